"""Cells as numbers: decimal marks, units, missing codes and detection limits."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring import units
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.table import Column, RawTable, tidy
from exceedance.monitoring.reading.vocabulary import cell_words

# What a cell turned out to be.
NUMBER, BLANK, WORD, UNREADABLE, DOUBTFUL, BELOW, ABOVE, CODE = range(8)

_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"  # 1.234 and 1,234
_DECIMAL = r"^[-+<>]?\s*((\d*{0}(\d\d?|\d{{4,}}))|(0|\d{{4,}}|\d{{1,3}}({1}\d{{3}})+){0}\d+)(\s|$)"
_CELL = re.compile(
    r"(?P<bound>[<>≤≥]=?)?\s*(?P<sign>[-+]?)\s*(?P<digits>[.,]?\d(?:[\d.,]|[\s'’]\d{3})*)"
    r"(?P<exponent>[eE][-+]?\d{1,2})?\s*(?P<unit>.*)"
)


@dataclass(frozen=True)
class Numbers:
    """For each row its value, what kind of cell it was, and the unit written in the cell."""

    values: np.ndarray
    kinds: np.ndarray
    units: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Numbers":
        written = None if self.units is None else self.units.take(rows)
        return Numbers(self.values.take(rows), self.kinds.take(rows), written)


def decimal_mark(
    table: RawTable, columns: Iterable[Column], given: str | None, notes: Notes | None = None
) -> str | None:
    """The decimal mark that a table's numbers show, or None if 1,234 could be read either way."""
    if given:
        return given
    texts = [column.cells for column in columns if column.native is None]
    cells = pa.concat_arrays(texts or [pa.array([], pa.string())])
    shown = [
        mark
        for mark, other in ((".", ","), (",", "."))
        if _contains(cells, mark)
        and _any(cells, _DECIMAL.format(re.escape(mark), re.escape(other)))
    ]
    if notes and len(shown) == 1:
        notes.shown(table.name, "decimal", table.header, shown[0])
    if shown:
        return shown[0] if len(shown) == 1 else None
    remembers = notes is not None and notes.inferences.earlier("decimal", table.header)
    if notes and remembers and _any(cells, _EITHER):
        return notes.recalled(table.name, "decimal", table.header)
    # Semicolons are usual among those who write a thousand as 1.000.
    doubtful = _any(cells, r"\d,\d") or (table.separator == ";" and _any(cells, r"^\d+$"))
    return None if doubtful else "."


def refuse_joined_codes(table: RawTable, index: int) -> None:
    """Refuse cells such as "+0034,1": a padded whole number, and its quality code."""
    column = table.columns[index]
    if column.native is not None or not _contains(column.cells, ","):
        return
    if not _any(column.cells, r"^[-+]?0\d{2,},\w$"):
        return
    joined = column.matching(r"^[-+]?\d{3,},\w$")
    cells = column.take(np.flatnonzero(joined)).cells.to_pylist()
    codes = {cell[-1] for cell in cells}
    signed = any(cell[0] == "+" for cell in cells)
    if cells and (signed or (len(codes) <= 3 and codes != {"0"})):
        row = int(np.argmax(joined))
        raise ExceedanceError(
            f"{table.place(row)}: {column.text(row)!r} in {table.header[index]} looks like a whole "
            "number and a quality code, as in NOAA's ISD files, whose numbers are tenths. Give "
            'values and codes their own columns. Only if the comma is decimal, give decimal=",".'
        )


def parse_numbers(column: Column, mark: str | None, missing: Iterable[object] = ()) -> Numbers:
    """A column's numbers. The decimal mark `mark` applies only to ambiguous cells."""
    if column.native is not None and column.native.dtype.kind != "M":
        values = column.native.to_numpy(dtype=float, na_value=np.nan, copy=True)
        kinds = np.where(np.isnan(values), BLANK, NUMBER).astype(np.int8)
        kinds[np.isinf(values)] = UNREADABLE
        values[np.isinf(values)] = np.nan
        return Numbers(values, kinds)
    cells = column.cells
    values = column.plain_numbers.copy()
    if mark != ".":
        values[pc.match_substring_regex(cells, _EITHER).to_numpy(zero_copy_only=False)] = np.nan
    kinds = np.full(len(cells), NUMBER, dtype=np.int8)
    if not len(others := np.flatnonzero(np.isnan(values))):
        return Numbers(values, kinds).take(column.codes)
    written = np.full(len(cells), "", dtype=object)
    codes = {str(code).strip().casefold() for code in missing}
    for index, text in zip(others, cells.take(others).to_pylist(), strict=True):
        if text.casefold() in codes:
            kinds[index] = CODE
        else:
            values[index], kinds[index], written[index] = parse_cell(text, mark)
    return Numbers(values, kinds, written if written[others].any() else None).take(column.codes)


def parse_cell(text: str, mark: str | None) -> tuple[float, int, str]:
    """(value, kind, unit) of a cell that is not a plain number."""
    if not text or text.casefold() in cell_words("missing"):
        return np.nan, BLANK, ""
    match = _CELL.fullmatch(re.sub("[−–]", "-", tidy(text)))
    if match is None:
        return np.nan, UNREADABLE if re.search(r"\d", text) and text != "#DIV/0!" else WORD, ""
    unit = units.canonical(match["unit"]) if match["unit"] else ""
    digits = re.sub(r"[\s'’]", "", match["digits"])
    if re.fullmatch(_EITHER, digits) and not match["exponent"]:
        if mark is None:
            return np.nan, DOUBTFUL, ""
    elif re.fullmatch(r"\d{1,3}((\.\d{3}){2,}|(,\d{3}){2,})", digits):
        mark = "," if "." in digits else "."
    else:
        mark = "," if digits.rfind(",") > digits.rfind(".") else "."
    whole, _, fraction = digits.partition(mark)
    if unit is None or not re.fullmatch(r"(\d*|\d{1,3}([.,]\d{3})+) \d*", f"{whole} {fraction}"):
        return np.nan, UNREADABLE, ""
    value = float(
        f"{match['sign']}{re.sub('[.,]', '', whole)}.{fraction}0{match['exponent'] or ''}"
    )
    if not np.isfinite(value):
        return np.nan, UNREADABLE, ""
    bound = match["bound"]
    return value, NUMBER if not bound else BELOW if bound[0] in "<≤" else ABOVE, unit


def _contains(cells: pa.Array, text: str) -> bool:
    """Far quicker than a regular expression, which Arrow compiles at each call."""
    return bool(pc.any(pc.match_substring(cells, text)).as_py())


def _any(cells: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(cells, pattern)).as_py())
