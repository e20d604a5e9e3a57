"""Limits on size. Input beyond them is refused before it takes time or memory."""

import io
import re
import zipfile
from collections.abc import Callable
from typing import BinaryIO

from exceedance.core.errors import ExceedanceError

MAX_FILE_BYTES = 4 * 2**30
MAX_EXPANSION = 200  # tables of measurements compress by 3 to 80 times
FREE_EXPANSION_BYTES = 64 * 2**20
MAX_MEMBERS = 20_000
MAX_DEPTH = 3
MAX_COLUMNS = 20_000
MAX_TIME_COLUMNS = 500
MAX_SHEET_CELLS = 100_000_000
MAX_CELLS = 1_000_000_000
FREE_CELLS = 25_000_000  # a network of this size may be as empty as it likes
MAX_SPARSENESS = 200  # and a larger one has at most this many cells for each value


def require_size(name: str, size: int) -> None:
    """Refuse a file that is too large."""
    if size > MAX_FILE_BYTES:
        raise ExceedanceError(
            f"{name} is larger than the limit of {MAX_FILE_BYTES // 2**30} GB a file. "
            "Split it by year or station."
        )


def require_cells(name: str, rows: int, columns: int, most: int = MAX_CELLS) -> None:
    """Refuse a table that is too large."""
    if rows * columns > most or columns > MAX_COLUMNS:
        raise ExceedanceError(
            f"{name} has {rows:,} rows and {columns:,} columns, beyond the limit of {most:,} cells "
            f"or {MAX_COLUMNS:,} columns. Remove stray cells, or split it."
        )


def require_few_time_columns(name: str, count: int) -> None:
    """Refuse a table that repeats its times so often that comparing them would take too long."""
    if count > MAX_TIME_COLUMNS:
        raise ExceedanceError(
            f"{name} has {count:,} columns of times, beyond the limit of {MAX_TIME_COLUMNS}. "
            "Keep one, or split the file."
        )


def require_small_sheets(name: str, workbook: zipfile.ZipFile) -> None:
    """Refuse a sheet with a stray cell so far out that its rectangle would fill the memory."""
    for member in workbook.infolist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member.filename):
            with workbook.open(member) as stream:
                sheet = stream.read(member.file_size)
            far = set(re.findall(rb'<c r="([A-Z]{2,3})\d+"[^>/]*>', sheet))
            last = re.match(rb'<c r="[A-Z]+(\d+)', sheet[max(sheet.rfind(b'<c r="'), 0) :])
            if far and last:
                letters = max(far, key=lambda letters: (len(letters), letters))
                columns = sum((c - 64) * 26**i for i, c in enumerate(reversed(letters)))
                require_cells(name, int(last[1]), columns, MAX_SHEET_CELLS)


class ExpansionBudget:
    """How much one archive may still expand."""

    def __init__(self, name: str, size: int) -> None:
        self._name = name
        self._members = 0
        self._limit = min(max(FREE_EXPANSION_BYTES, MAX_EXPANSION * size), MAX_FILE_BYTES)
        self._left = self._limit

    def spend(self, size: int, members: int = 0) -> None:
        self._left -= size
        self._members += members
        if self._left < 0:
            self._refuse(f"expands to more than {self._limit // 2**20:,} MB")
        if self._members > MAX_MEMBERS:
            self._refuse(f"holds more than {MAX_MEMBERS:,} files")

    def require_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            self._refuse(f"holds archives more than {MAX_DEPTH} deep")

    def read(self, opener: Callable[[BinaryIO], BinaryIO], content: bytes) -> bytes:
        """Unpack a stream whose size is not known, and stop as soon as it outgrows its source."""
        packed = io.BytesIO(content)
        unpacked = io.BytesIO()
        with opener(packed) as stream:
            while part := stream.read(2**22):
                self.spend(unpacked.write(part))
                if unpacked.tell() > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * packed.tell()):
                    self._refuse(f"expands more than {MAX_EXPANSION} times")
        return unpacked.getvalue()

    def _refuse(self, fault: str) -> None:
        raise ExceedanceError(
            f"{self._name} {fault}, which is beyond the limit for an archive of its size. "
            "If it really holds measurements, unpack it yourself."
        )
