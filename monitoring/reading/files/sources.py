"""From paths, patterns and archives to the bytes of each file."""

import bz2
import glob
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from exceedance.core.errors import ExceedanceError, listing
from exceedance.monitoring.reading import limits
from exceedance.monitoring.reading.notes import Notes

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".xls", ".xlsx", ".xlsm", ".xlsb", ".ods"}
_SUFFIXES |= {".parquet", ".zip", ".gz", ".bz2", ".xz"}
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, RuntimeError)


@dataclass(frozen=True)
class InputFile:
    """One file's contents, unpacked."""

    name: str
    content: bytes
    packed: bool = False  # one of several members of an archive


def expand(paths: Paths, notes: Notes | None = None) -> list[Path]:
    """The files that a path, folder, pattern or list of these names, each once."""
    items = [paths] if isinstance(paths, str | os.PathLike) else paths
    if not isinstance(items, Iterable) or isinstance(items, io.IOBase | bytes):
        items = [items]
    found: dict[Path, Path] = {}
    for item in items:
        if not isinstance(item, str | os.PathLike):
            raise ExceedanceError(
                f"Expected a path, a pattern or a list of them, not {type(item).__name__}."
            )
        if "://" in str(item):
            raise ExceedanceError(f"{item} is an address. Download the file and give its path.")
        path = Path(item).expanduser()
        if os.path.isdir(path):
            inside = [file for file in sorted(path.iterdir()) if not _is_hidden(file.name)]
            files = [file for file in inside if _may_hold_data(file.name)]
            others = [file.name for file in inside if not _may_hold_data(file.name)]
            if others and not files:
                raise ExceedanceError(
                    f"No file matches {str(item)!r}: the folder holds no CSV, Excel or Parquet "
                    f"file, only {listing(others, 5)}."
                )
            if others and notes:
                notes.add(path.name, f"not read, since they are no tables: {listing(others)}.")
        elif os.path.exists(path):
            files = [path]
        else:
            files = [Path(name) for name in sorted(glob.glob(str(path), recursive=True))]
            files = [file for file in files if not file.name.startswith("~$")]
        if not (files := [file for file in files if file.is_file()]):
            raise ExceedanceError(f"No file matches {str(item)!r}. Check the path.")
        for file in files:
            found.setdefault(file.resolve(), file)
    if not found:
        raise ExceedanceError("No files were given.")
    return list(found.values())


def unpack(path: Path, notes: Notes) -> Iterator[InputFile]:
    """The file itself or, if it is compressed or an archive, what it holds."""
    try:
        size = path.stat().st_size
        limits.require_size(path.name, size)
        content = path.read_bytes()
    except OSError as error:
        raise ExceedanceError(f"Cannot read {path}: {error.strerror}.") from None
    try:
        yield from _unpack(
            InputFile(path.name, content), limits.ExpansionBudget(path.name, size), notes
        )
    except _DAMAGE as error:
        raise ExceedanceError(
            f"Cannot unpack {path.name}: {error}. Download it again, or unpack it yourself."
        ) from None


def is_workbook(content: bytes) -> bool:
    """Whether the bytes are an Excel or OpenDocument workbook."""
    if not content.startswith(b"PK"):
        return content.startswith(b"\xd0\xcf\x11\xe0")
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return False
    names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    return bool({"xl/workbook.xml", "xl/workbook.bin", "content.xml"}.intersection(names))


def _unpack(
    source: InputFile, budget: limits.ExpansionBudget, notes: Notes, depth: int = 0
) -> Iterator[InputFile]:
    budget.require_depth(depth)
    for magic, opener in _COMPRESSED.items():
        if source.content.startswith(magic):
            content = budget.read(opener, source.content)
            inner = InputFile(source.name, content, source.packed)
            yield from _unpack(inner, budget, notes, depth + 1)
            return
    if not source.content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        yield source
        return
    archive = zipfile.ZipFile(io.BytesIO(source.content))
    members = [member for member in archive.infolist() if not member.is_dir()]
    budget.spend(sum(member.file_size for member in members), len(members))
    if is_workbook(source.content):
        limits.require_small_sheets(source.name, archive)
        yield source
        return
    members = [member for member in members if not _is_hidden(member.filename)]
    for member in sorted(members, key=lambda member: member.filename):
        name = f"{source.name}/{member.filename}"
        if len(members) == 1 or _may_hold_data(member.filename):
            with archive.open(member) as stream:
                inner = InputFile(name, stream.read(member.file_size), len(members) > 1)
            yield from _unpack(inner, budget, notes, depth + 1)
        else:
            notes.add(name, "not read, since it is not a table.")


def _is_hidden(name: str) -> bool:
    return name.startswith("__MACOSX") or PurePosixPath(name).name.startswith((".", "~$"))


def _may_hold_data(name: str) -> bool:
    return PurePosixPath(name).suffix.lower() in _SUFFIXES and not _is_hidden(name)
