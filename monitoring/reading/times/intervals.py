"""From stamps as written to the start and the length of each interval."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from exceedance.monitoring.reading.cells.dates import DAY, HOUR, MINUTE, show
from exceedance.monitoring.reading.inferences import Inference
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.settings import Settings
from exceedance.monitoring.reading.table import RawTable
from exceedance.monitoring.reading.times.clocks import (
    looks_like_clock_time,
    standard_seconds,
    to_utc,
)
from exceedance.monitoring.reading.times.stamps import Stamps

_SHORTEST_DAY = 23 * HOUR


@dataclass(frozen=True)
class Intervals:
    """When each row's interval starts: in UTC if `in_utc`, else as written. Days are dates."""

    start: np.ndarray  # NaN for an empty row in an hour that the clocks skip
    steps: list[int]  # for each group of rows
    ending: bool
    in_utc: bool


def find_intervals(
    table: RawTable,
    stamps: Stamps,
    groups: Sequence[np.ndarray],
    called_daily: Sequence[bool],
    measured: np.ndarray,
    own_zone: str | None,
    settings: Settings,
    notes: Notes,
) -> Intervals:
    """Apply the stamp convention and the time zone to groups of rows, each a series."""
    zone = own_zone or settings.network_zone
    local = stamps.wall
    if zone and not np.isnan(stamps.offset).any():
        local = stamps.wall - stamps.offset + standard_seconds(zone, stamps.wall.min())
    were_daily = notes.inferences.earlier("resolution", table.header) == Inference("daily")
    steps = [
        _step(table, stamps, local, rows, daily or were_daily, notes)
        for rows, daily in zip(groups, called_daily, strict=True)
    ]
    notes.inferences.add("resolution", table.header, "daily" if min(steps) == DAY else "hourly")
    step = np.empty(len(stamps.wall))
    for rows, seconds in zip(groups, steps, strict=True):
        step[rows] = seconds
    ending = _marks_end(table, stamps, settings, min(steps) < DAY, notes)
    shift = step * ending
    start = stamps.wall - shift
    in_utc = False
    if min(steps) < DAY:
        hourly = [rows for rows, seconds in zip(groups, steps, strict=True) if seconds < DAY]
        start, in_utc = _localised(table, stamps, shift, hourly, measured, zone, settings, notes)
    if max(steps) == DAY:
        # Midnight in clock time or in another zone is an hour or so off.
        written = np.where(stamps.wall % DAY == 0, stamps.wall, local)
        near = np.abs(written - np.round(written / DAY) * DAY) <= HOUR
        days = np.where(near, np.round(written / DAY) * DAY - shift, written // DAY * DAY)
        start = np.where(step == DAY, days, start)
    return Intervals(start, steps, ending, in_utc)


def _step(
    table: RawTable, stamps: Stamps, local: np.ndarray, rows: np.ndarray, daily: bool, notes: Notes
) -> int:
    """The seconds that each value of a series covers."""
    wall = stamps.wall[rows]
    if stamps.dates_only:
        return DAY
    gaps = np.diff(np.unique(wall))
    sparse = not (gaps < _SHORTEST_DAY).any()
    if stamps.length is not None and (length := usual_length(stamps.length[rows])):
        return DAY if length >= _SHORTEST_DAY else HOUR if length >= 59 * MINUTE else length
    if sparse:
        several = len(gaps) >= 4 or (len(gaps) > 0 and not (stamps.wall % DAY).any())
        off_midnight = np.abs((local[rows] + HOUR) % DAY - HOUR)
        at_midnight = not (wall % DAY).any() or (
            off_midnight.min() == 0 and off_midnight.max() <= HOUR
        )
        if daily or (several and at_midnight):
            return DAY
    if len(gaps) >= 4 and gaps.min() >= 2 * HOUR - MINUTE:
        notes.add(
            table.name,
            f"some values are {gaps.min() / HOUR:.0f} or more hours apart. Each was taken to cover "
            'one hour; for values that cover a day, give statistic="daily mean".',
            serious=not table.from_frame,
        )
    if not len(gaps) or gaps.min() >= HOUR:
        return HOUR
    sizes, counts = np.unique(gaps, return_counts=True)
    usual = sizes[np.argmax(counts)] if counts.max() > len(gaps) / 2 else np.median(gaps)
    if not (wall % (5 * MINUTE)).any() and sizes[0] < usual and counts[0] >= 3:
        usual = sizes[0] if usual < HOUR else usual
    return HOUR if usual > 45 * MINUTE else int(usual)


def usual_length(lengths: np.ndarray) -> int:
    """The commonest length of an interval, to the minute, or 0 if none is given."""
    sizes, counts = np.unique(np.ceil(lengths[lengths > 0] / MINUTE), return_counts=True)
    return int(sizes[np.argmax(counts)]) * MINUTE if len(sizes) else 0


def _marks_end(
    table: RawTable, stamps: Stamps, settings: Settings, hourly: bool, notes: Notes
) -> bool:
    if stamps.dates_only:
        return False
    given = settings.options.stamps
    if stamps.certain:
        if given and given != stamps.marks:
            notes.add(table.name, f"stamps= does not apply: the file gives each {stamps.marks}.")
        return stamps.marks == "end"
    marks = given or settings.layout.stamps or stamps.marks
    if marks is None:
        marks = notes.recalled(table.name, "stamps", table.header) if hourly else None
    elif not given and not settings.layout.stamps:
        notes.shown(table.name, "stamps", table.header, marks)
    if given == "start" and stamps.marks == "end" and not settings.layout.stamps:
        notes.add(
            table.name, 'stamps="start" was given, but the times look hour-ending.', serious=True
        )
    if marks == "end":
        notes.add(
            table.name, "the stamps mark the end of each interval, and were moved to its start."
        )
    elif marks is None and hourly and not table.from_frame:
        first = stamps.wall.min() % DAY
        last = stamps.wall.max() % DAY
        hint = ", though they run from 01:00 to midnight" if (first, last) == (HOUR, 0) else ""
        notes.add(
            table.name,
            f"the stamps were assumed to mark the start of each interval{hint}. "
            'Give stamps="start" to confirm that, or stamps="end" if they are hour-ending.',
            serious=True,
        )
    return marks == "end"


def _localised(
    table: RawTable,
    stamps: Stamps,
    shift: np.ndarray,
    groups: Sequence[np.ndarray],
    measured: np.ndarray,
    zone: str | None,
    settings: Settings,
    notes: Notes,
) -> tuple[np.ndarray, bool]:
    """Starts in UTC if the zone is known, and whether it is."""
    if not np.isnan(stamps.offset).any():
        if stamps.named and (time := looks_like_clock_time(stamps.wall)):
            notes.add(
                table.name,
                f"the hour after {show(time)} is absent, as when clocks go forward, though the "
                'file names one offset. If the times are clock time, give clock="local".',
                serious=True,
            )
        return stamps.wall - stamps.offset - shift, True
    clock = settings.get("clock") or ("standard" if stamps.standard else None)
    if clock not in (None, "standard", "local"):
        zone = clock
        clock = "local"
    if zone is None:
        if clock is None and not table.from_frame and (time := looks_like_clock_time(stamps.wall)):
            notes.add(
                table.name,
                f"the hour after {show(time)} is absent, as when clocks go forward. If the times "
                "are clock time, give timezone=; as it is, they are taken as standard time.",
                serious=True,
            )
        elif clock == "local":
            text = 'clock="local" needs timezone=. Without it, the times were left as they are.'
            notes.add(table.name, text, serious=True)
        return stamps.wall - shift, False
    if clock is None and table.from_frame and stamps.zone is None:
        clock = "standard"
    return to_utc(table, stamps.wall, shift, groups, measured, zone, clock, notes), True
