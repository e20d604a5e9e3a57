"""A file that was copied while it was being written, and ends in the middle of a number."""

import re
from dataclasses import replace

import numpy as np

from exceedance.monitoring.reading.table import CutCell, RawTable

_COMPARED = 50
_NUMBER = re.compile(r"[-+]?\d+(?:[.,](\d*))?")


def with_cut_cell(table: RawTable, content: bytes) -> RawTable:
    """The table, knowing of its last cell if the text may have been cut there."""
    tail = 2**16 + 200 * len(table.columns)
    rows = [line.decode(errors="replace") for line in content[-tail:].splitlines()[-4:]]
    if (
        min(len(table.lines), len(rows)) < 2
        or table.separator == " "
        or not _NUMBER.fullmatch(last := rows[-1].rpartition(table.separator)[2].strip(' "'))
    ):
        return table
    filled = [index for index, column in enumerate(table.columns) if column.text(-1)]
    if not filled or table.columns[filled[-1]].text(-1) != last:
        return table
    column = table.columns[filled[-1]]
    cells = [row.count(table.separator) for row in rows]
    ended = content.endswith((b"\n", b"\r"))
    sign = ""
    if cells[-1] < min(cells[:-1]) and len(set(cells[:-1])) == 1 and not ended:
        sign = "has too few cells and no line end"
    elif not ended and _lacks_decimals(last, [column.text(r) for r in _rows_above(table)]):
        sign = "has no line end, and fewer decimals than the lines above"
    elif ended and cells[-1] >= min(cells[:-1]):
        return table
    return replace(table, cut=CutCell(int(table.lines[-1]), filled[-1], sign, ended))


def _rows_above(table: RawTable) -> range:
    return range(max(0, len(table.lines) - 1 - _COMPARED), len(table.lines) - 1)


def _lacks_decimals(last: str, above: list[str]) -> bool:
    own, *others = [len(m[1] or "") for m in map(_NUMBER.fullmatch, [last, *above]) if m]
    return len(others) >= 5 and own < min(others)


def sign_of_cut(cut: CutCell, values: np.ndarray, lines: np.ndarray) -> str:
    """Why the last of a series' values looks cut short; empty if it does not.

    Many sound files lack the last line end. Unless the line's form gives it away, the number must
    also fit the one before it better with another digit.
    """
    present = ~np.isnan(values)
    own = values[present & (lines == cut.line)]
    earlier = values[present & (lines < cut.line)]
    if not len(own) or cut.sign:
        return cut.sign if len(own) else ""
    before = np.append(earlier, own[:-1])
    if len(before) >= 5 and own[-1] % 1 == 0 and 0 < abs(own[-1]) * 10**0.5 < abs(before[-1]):
        fault = "too few cells" if cut.ended else "no line end"
        return f"has {fault}, and the value before is {before[-1]:g}"
    return ""
