"""From a zone's clocks to UTC, across the days on which they change."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.reading.cells.dates import DAY, HOUR, show
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.table import RawTable
from exceedance.monitoring.timeaxis import standard_offset, zone


def standard_seconds(timezone: str, moment: float) -> int:
    """A zone's standard offset from UTC around a time."""
    return int(standard_offset(timezone, pd.Timestamp(int(moment), unit="s")).total_seconds())


@dataclass(frozen=True)
class _ClockFit:
    """Times taken as a zone's clock time, and how well they fit that."""

    utc: np.ndarray  # NaN in the hour that the clocks skip
    skipped: np.ndarray  # rows with values in that hour
    doubled: int  # rows in the repeated hour that are there twice
    single: int  # and those that are there once
    clashes: int  # times that still occur twice


def to_utc(
    table: RawTable,
    wall: np.ndarray,
    shift: np.ndarray,
    groups: Sequence[np.ndarray],
    measured: np.ndarray,
    timezone: str,
    clock: str | None,
    notes: Notes,
) -> np.ndarray:
    """The start of each interval in UTC, for stamps that stand `shift` seconds after it.

    `clock` is "standard", "local" or, for None, whichever the days of change show.
    """
    standard = wall - shift - standard_seconds(timezone, wall.min())
    if clock == "standard" or zone(timezone).utcoffset(None) is not None:
        return standard
    # Hour-ending clock time is written in two ways: the clock at the end of the hour, or the
    # clock at its start plus one hour. They differ in which stamp is skipped and which doubled.
    candidates = [_as_clock_time(wall, shift, groups, measured, timezone)]
    if shift.any():
        candidates.append(_as_clock_time(wall - shift, 0 * shift, groups, measured, timezone))
    best = min(candidates, key=lambda r: (r.skipped.sum() + r.clashes, np.isnan(r.utc).sum()))
    if best.skipped.any():
        if clock is None and not best.doubled:
            notes.add(table.name, "the times run through the change of clocks: standard time.")
            notes.shown(table.name, "clock", table.header, "standard")
            return standard
        row = int(np.argmax(best.skipped))
        raise ExceedanceError(
            f"{table.place(row)}: the clocks of {timezone} skip {show(wall[row])}, yet it has a "
            'value. If the file is in standard time all year, give clock="standard".'
        )
    if np.array_equal(best.utc, standard):
        return standard
    if clock is None and not best.doubled and not _skips_an_hour(best.utc, standard, groups):
        if before := notes.recalled(table.name, "clock", table.header):
            return standard if before == "standard" else best.utc
        empty_row = np.isnan(best.utc).any()
        use_standard = empty_row or best.single > 0
        assumed = "standard" if use_standard else "local"
        notes.inferences.add("clock", table.header, assumed, sure=False)
        taken, other = ("standard", "local") if use_standard else ("clock", "standard")
        notes.add(
            table.name,
            f"nothing shows for sure whether the times follow summer time. They were taken as "
            f'{taken} time; if they are not, give clock="{other}".',
            serious=True,
        )
        return standard if use_standard else best.utc
    notes.add(table.name, f"the times follow the clocks of {timezone}, and became standard time.")
    if clock is None:
        notes.shown(table.name, "clock", table.header, "local")
    if best.single:
        text = "where the hour that the clocks repeat is there once, it was taken as the first."
        unsure = clock is None and not best.doubled
        if unsure:
            text += ' If the times are standard time with a gap in spring, give clock="standard".'
        notes.add(table.name, text, serious=unsure)
    if best.doubled and any(0.1 < _falling(wall[rows]) < 0.9 for rows in groups):
        text = "the rows are unsorted, so the two values of the repeated hour may be swapped."
        notes.add(table.name, text, serious=True)
    return best.utc


def _as_clock_time(
    wall: np.ndarray,
    shift: np.ndarray,
    groups: Sequence[np.ndarray],
    measured: np.ndarray,
    timezone: str,
) -> _ClockFit:
    times = pd.DatetimeIndex(wall.astype(np.int64).astype("M8[s]"))
    either = []
    for summer in (True, False):
        aware = times.tz_localize(
            zone(timezone), ambiguous=np.full(len(times), summer), nonexistent="NaT"
        )
        seconds = aware.tz_convert(None).to_numpy().astype(np.int64)
        either.append(np.where(aware.isna(), np.nan, seconds))
    utc = np.minimum(*either)
    late = np.maximum(*either)
    repeated = utc < late
    doubled = 0
    single = 0
    clashes = 0
    for rows in groups:
        twice = rows[repeated[rows]]
        if len(twice):
            falling = _falling(wall[rows]) > 0.75
            stamps = pd.Series(wall[twice]).groupby(wall[twice])
            size = stamps.transform("size").to_numpy()
            second = stamps.cumcount(ascending=not falling).to_numpy() >= size / 2
            # Rows that are all there twice say nothing about the clocks.
            if len(np.unique(wall[rows])) > 0.6 * len(rows) or (size > 2).all():
                utc[twice[second]] = late[twice[second]]
                doubled += int(second.sum())
            single += int((size == 1).sum())
        clashes += len(rows) - len(np.unique(utc[rows], equal_nan=False))
    return _ClockFit(utc - shift, np.isnan(utc) & measured, doubled, single, clashes)


def _falling(wall: np.ndarray) -> float:
    """The share of steps from row to row that go back in time."""
    steps = np.diff(wall)
    return int(np.count_nonzero(steps < 0)) / max(1, int(np.count_nonzero(steps)))


def _skips_an_hour(utc: np.ndarray, standard: np.ndarray, groups: Sequence[np.ndarray]) -> bool:
    """Whether neighbouring rows lie an hour further apart on paper than they really do."""
    for rows in groups:
        ordered = rows[np.argsort(standard[rows])]
        real = np.diff(utc[ordered])
        written = np.diff(standard[ordered])
        if ((real <= HOUR) & (written - real == HOUR)).any():
            return True
    return False


def looks_like_clock_time(wall: np.ndarray) -> float | None:
    """The time before a lone missing hour on a Sunday night in spring, if there is one."""
    times = np.unique(wall)
    gaps = np.diff(times) == 2 * HOUR
    for time in times[:-1][gaps] if gaps.sum() <= 1 + len(times) / 2000 else []:
        moment = pd.Timestamp(int(time), unit="s")
        if moment.day_of_week == 6 and moment.month in (3, 4) and time % DAY <= 2 * HOUR:
            return float(time)
    return None
