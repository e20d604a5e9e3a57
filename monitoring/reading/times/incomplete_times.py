"""Times that only the cells around them complete: merged cells, AM or PM, a late midnight."""

from dataclasses import replace

import numpy as np

from exceedance.monitoring.reading.cells.dates import DAY, HOUR, ParsedTimes
from exceedance.monitoring.reading.columns.structure import Structure
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.table import RawTable
from exceedance.monitoring.reading.vocabulary import key


def fill_merged_dates(
    table: RawTable, used: list[int], day: np.ndarray, clock: np.ndarray, notes: Notes
) -> np.ndarray:
    """Carry a date down the hours of its day, where it is written only once."""
    written = ~np.isnan(day)
    if len(used) > 1 or written.all() or (np.diff(day[written]) == 0).any():
        return day
    blank = ~table.columns[used[0]].matching(".") & ~np.isnan(clock)
    if not blank.any():
        return day
    notes.add(table.name, "each date is written once, and was carried down to the hours below it.")
    last = last_written(blank)
    return day[last]


def fill_merged_times(
    table: RawTable, structure: Structure, index: int, datetimes: ParsedTimes, notes: Notes
) -> ParsedTimes:
    """Carry a time down the stations or variables below it, where it is written only once."""
    others = [i for role in ("station", "variable") for i in structure.roles.get(role, [])]
    if table.from_frame or not others or np.isnan(datetimes.day).mean() < 0.3:
        return datetimes
    column = table.columns[index]
    blank = ~column.matching(".")
    varied = [i for i in others if len(set(table.columns[i].cells.to_pylist()) - {""}) > 1]
    if blank[0] or not varied or (np.diff(column.codes[~blank]) == 0).any():
        return datetimes
    last = last_written(blank & table.columns[varied[-1]].matching("."))
    notes.add(table.name, "each time is written once, and was carried down to the rows below it.")
    day, clock, offset = (part[last] for part in (datetimes.day, datetimes.clock, datetimes.offset))
    return replace(datetimes, day=day, clock=clock, offset=offset)


def last_written(blank: np.ndarray) -> np.ndarray:
    """For each row, the nearest row at or above it that is not blank."""
    return np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))


def with_half_days(table: RawTable, clock: np.ndarray) -> np.ndarray:
    """The times of day, where another column says AM or PM."""
    if (clock >= 13 * HOUR).any():
        return clock
    for column in table.columns:
        if column.native is None and len(column.cells) <= 6:
            halves = [key(cell) for cell in column.cells.to_pylist()]
            after, before = (np.isin(halves, half)[column.codes] for half in ("pm", "am"))
            if (after | before).mean() > 0.8 and set(halves) <= {"am", "pm", "ampm", ""}:
                return np.where(after | before, clock % (12 * HOUR) + 12 * HOUR * after, np.nan)
    return clock


def with_late_midnights(
    table: RawTable, day: np.ndarray, clock: np.ndarray, notes: Notes
) -> np.ndarray:
    """The times of day, with 24:00 where 00:00 closes each date, as spreadsheets show it."""
    if table.from_frame or not (clock == 0).any():
        return clock
    wall = day + clock
    new = np.flatnonzero(np.r_[True, wall[1:] != wall[:-1]] & ~np.isnan(wall))
    places = np.flatnonzero(clock[new] == 0)
    if not len(places) or places[0] < 2:
        return clock
    before, earlier = (wall[new[places - back]] - wall[new[places]] for back in (1, 2))
    closing = (before >= 23 * HOUR) & (before < DAY) & (earlier >= 22 * HOUR) & (earlier < before)
    if closing.mean() < 0.8:
        return clock
    text = "00:00 comes last under each date, and was read as 24:00, the end of that day."
    notes.add(table.name, text, serious=True)
    return np.where(clock == 0, DAY, clock)
