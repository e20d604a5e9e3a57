"""The rows of a small table that have a date, without its empty rows and totals."""

import numpy as np

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.reading.cells.dates import ParsedTimes, parse_datetimes
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.table import RawTable
from exceedance.monitoring.reading.times.offsets import abbreviations
from exceedance.monitoring.reading.vocabulary import role_of


def columns_with(table: RawTable, *roles: str) -> list[int]:
    """The columns whose headers name one of these roles, the likeliest first."""
    found = [(role, index) for index, role in enumerate(map(role_of, table.header)) if role]
    ranked = [(roles.index(role), rank, index) for (role, rank), index in found if role in roles]
    return [index for *_, index in sorted(ranked)]


def dated_rows(
    table: RawTable, index: int, order: str | None, notes: Notes
) -> tuple[RawTable, ParsedTimes]:
    """The rows with a date in the column `index`, and their times."""
    column = table.columns[index]
    times = parse_datetimes(table, column, order, None, abbreviations(None), notes)
    undated = np.isnan(times.day)
    # Empty rows and totals have no digit in place of a date.
    if (spoiled := undated & column.matching(r"\d")).any():
        row = int(np.argmax(spoiled))
        raise ExceedanceError(f"{table.place(row)}: cannot read {column.text(row)!r} as a date.")
    filled = np.any([each.matching(r"\d") for each in table.columns], axis=0)
    if len(left := np.flatnonzero(undated & filled)):
        notes.add(table.place(left[0]), "left out, as it has no date.", serious=True)
    rows = np.flatnonzero(~undated)
    return table.take(rows), ParsedTimes(times.day[rows], times.clock[rows], times.offset[rows])
