"""A table as it is written in a file, before any cell is interpreted."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from exceedance.core.errors import ExceedanceError

_PADDING = " \t\r\n\u00a0\u202f\u200b\ufeff'\""
_TRIM = pc.TrimOptions(_PADDING)
_PLAIN = re.compile(r"^[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d{1,2})?$", flags=re.ASCII)
_FEW_CELLS = 50  # Arrow compiles a pattern at each call, which takes longer than matching these
_NOTHING = pa.scalar(None, pa.string())
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}


class Column:
    """A column's distinct texts, and which of them each row holds.

    Interpreting each distinct text once is what makes a tolerant reader fast. Numbers and times
    that came typed stay in `native`, and become text only if asked.
    """

    def __init__(self, values: pa.Array | pd.Series) -> None:
        self.native: pd.Series | None = None
        if isinstance(values, pd.Series) and values.dtype.kind in "fiubM":
            self.native = values
        self._values = values

    @classmethod
    def of_texts(cls, texts: Iterable[str]) -> "Column":
        return cls(pa.array(texts, pa.string()).dictionary_encode())

    @cached_property
    def _encoded(self) -> tuple[np.ndarray, pa.Array]:
        if isinstance(self._values, pd.Series):
            try:
                codes, distinct = pd.factorize(self._values, use_na_sentinel=False)
            except TypeError:  # cells that hold lists
                codes, distinct = pd.factorize(self._values.map(str))
            cells = pa.array([cell_text(cell) for cell in distinct], pa.string())
        else:
            codes = self._values.indices.to_numpy()
            cells = self._values.dictionary
        return codes, pc.utf8_trim(cells, options=_TRIM)

    @property
    def codes(self) -> np.ndarray:
        return self._encoded[0]

    @property
    def cells(self) -> pa.Array:
        return self._encoded[1]

    @cached_property
    def plain_numbers(self) -> np.ndarray:
        """For each distinct text its number, if it is only digits with a sign, point or power."""
        if len(self.cells) <= _FEW_CELLS:
            texts = self.cells.to_pylist()
            return np.array([float(t) if t and _PLAIN.fullmatch(t) else np.nan for t in texts])
        plain = pc.match_substring_regex(self.cells, _PLAIN.pattern)
        cells = self.cells if not plain.false_count else pc.if_else(plain, self.cells, _NOTHING)
        return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)

    def text(self, row: int) -> str:
        return self.cells[int(self.codes[row])].as_py()

    def matching(self, pattern: str) -> np.ndarray:
        """Which rows hold a text in which the pattern is found."""
        found = pc.match_substring_regex(self.cells, pattern)
        return found.to_numpy(zero_copy_only=False).take(self.codes)

    def take(self, rows: np.ndarray) -> "Column":
        if self.native is not None:
            return Column(self.native.iloc[rows])
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return Column(pa.DictionaryArray.from_arrays(codes.astype("int32"), self.cells.take(used)))


@dataclass(frozen=True)
class CutCell:
    """The last cell of a text that does not end as it should."""

    line: int
    column: int
    sign: str  # what in the line's form shows that it was cut, if anything does
    ended: bool  # whether the line has its line end


@dataclass(frozen=True)
class RawTable:
    """Columns under a header, with the rows above and just below it."""

    name: str
    header: list[str]
    columns: list[Column]
    lines: np.ndarray  # each row's line in its file
    preamble: list[list[str]] = field(default_factory=list)
    subheader: list[list[str]] = field(default_factory=list)
    sheet: str = ""
    separator: str = ""
    from_frame: bool = False  # a DataFrame, which follows the network's conventions unless told
    cut: CutCell | None = None

    def place(self, row: int) -> str:
        """A row's place, for a message."""
        return f"{self.name}, {'line' if self.separator else 'row'} {self.lines[row]}"

    def take(self, rows: np.ndarray) -> "RawTable":
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])


class NoTableError(ExceedanceError):
    """A file or sheet that holds no table of measurements."""


def cell_text(cell: Any) -> str:
    """A typed cell as text that reads back unambiguously."""
    if isinstance(cell, str):
        return cell
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, float | np.floating | Decimal):
        text = repr(float(cell)).removesuffix(".0")
        # With three decimals, the point could be taken for a thousands separator.
        return (
            "" if text == "nan" else text + "0" if text[-4:-3] == "." and "e" not in text else text
        )
    if isinstance(cell, dt.datetime):  # spreadsheets hold 01:00 as 00:59:59.997
        return (cell + dt.timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(cell, dt.time):
        cell = dt.datetime.combine(dt.date.min, cell.replace(tzinfo=None)) - dt.datetime.min
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell)


def tidy(text: str) -> str:
    """A text without padding, line breaks, wide letters, or the ="..." that guards it in Excel."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_NARROW)
    return " ".join(text.removeprefix('="').strip(_PADDING).split())


def tidy_row(row: Sequence[str]) -> list[str]:
    return [tidy(cell) for cell in row]


def table_of_frame(frame: pd.DataFrame, name: str, from_frame: bool) -> RawTable:
    """A DataFrame as a table. Levels of its index become columns."""
    if frame.columns.nlevels > 1 and "station" in frame.columns.names:
        frame = frame.stack("station")
    header = []
    columns = []
    for level, title in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        values = values.to_timestamp() if isinstance(values, pd.PeriodIndex) else values
        if title not in frame.columns and (title is not None or values.dtype.kind not in "iu"):
            unnamed = "station" if frame.index.nlevels == 2 else ""
            header.append(str(title or ("time" if values.dtype.kind == "M" else unnamed)))
            columns.append(Column(pd.Series(values)))
    for title, values in frame.items():
        header.append(" ".join(map(str, title)).strip() if isinstance(title, tuple) else str(title))
        columns.append(Column(values))
    return RawTable(
        name, header, columns, np.arange(len(frame)) + (not from_frame), from_frame=from_frame
    )
