"""The column that says when each row's forecast was issued."""

from dataclasses import replace

import numpy as np
import pandas as pd

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.reading.cells import dates
from exceedance.monitoring.reading.cells.dates import DAY
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.series import Extract
from exceedance.monitoring.reading.settings import Settings
from exceedance.monitoring.reading.table import RawTable
from exceedance.monitoring.reading.times import offsets
from exceedance.monitoring.reading.times.intervals import Intervals
from exceedance.monitoring.reading.times.stamps import Stamps
from exceedance.monitoring.timeaxis import zone


def add_issue_times(
    extract: Extract,
    table: RawTable,
    index: int,
    stamps: Stamps,
    intervals: Intervals,
    settings: Settings,
    notes: Notes,
) -> None:
    """Give each series its issue times. Those that name no zone are on the clock of the stamps."""
    title = table.header[index]
    zones = offsets.abbreviations(settings.zone)
    order = settings.options.date_order
    parsed = dates.parse_datetimes(
        table, table.columns[index], order, settings.layout.date_order, zones, notes
    )
    wall = parsed.day + np.nan_to_num(parsed.clock)
    offset = parsed.offset
    if np.isnan(parsed.clock).all():
        text = f"{title} has no time of day, so each forecast counts as known from that midnight."
        notes.add(table.name, text, serious=not table.from_frame)
    if np.isnan(offset).all() and (named := offsets.named_offset([title], zones)) is not None:
        offset = np.full(len(wall), named)
    if np.isnan(offset).all():
        offset = _offsets_of_stamps(wall, stamps, intervals, extract, settings)
    extract.issued_in_utc = not np.isnan(offset).all()
    issued = wall - offset if extract.issued_in_utc else wall
    by_line = np.argsort(table.lines, kind="stable")
    for position, series in enumerate(extract.series):
        rows = by_line[np.searchsorted(table.lines[by_line], series.lines)]
        if (lacking := np.isnan(issued[rows]) & ~np.isnan(series.values)).any():
            row = int(rows[np.argmax(lacking)])
            raise ExceedanceError(
                f"{table.place(row)} has no issue time that can be read: {title} is "
                f"{table.columns[index].text(row)!r}. Write all one way, or remove the row."
            )
        extract.series[position] = replace(series, issued=issued[rows])


def leave_out_issue_times(
    extract: Extract, table: RawTable, index: int, settings: Settings, notes: Notes
) -> None:
    """A network has one value for each time, and no place for issue times."""
    remedy = "Read an archive of forecasts with ex.read_guidance."
    repeated = any(
        len(times := s.times[~np.isnan(s.values)]) > len(np.unique(times)) for s in extract.series
    )
    if repeated and len(table.columns[index].cells) > 1 and not settings.merges_duplicates:
        raise ExceedanceError(
            f"{table.name} has several forecasts for one time, as {table.header[index]} shows. "
            + remedy
        )
    merged = ", and forecasts for one time were merged" if repeated else ""
    text = f"the issue times in {table.header[index]} were left out{merged}. {remedy}"
    notes.add(table.name, text, serious=True)


def _offsets_of_stamps(
    wall: np.ndarray, stamps: Stamps, intervals: Intervals, extract: Extract, settings: Settings
) -> np.ndarray:
    """The offset from UTC that the stamps have around each of the times; NaN if none is known."""
    if intervals.in_utc and len(set(intervals.steps)) == 1:
        own = stamps.wall - intervals.start - intervals.steps[0] * intervals.ending
        known = np.flatnonzero(~np.isnan(own))
        known = known[np.argsort(stamps.wall[known], kind="stable")]
        return own[known[np.searchsorted(stamps.wall[known], wall).clip(max=len(known) - 1)]]
    if intervals.in_utc and min(intervals.steps) < DAY and not np.isnan(stamps.offset).any():
        return stamps.offset
    clock = settings.get("clock")
    name = (extract.zone or settings.zone) if clock == "local" else clock
    if name in (None, "standard"):
        return np.full(len(wall), np.nan)
    # Of the two meanings of a repeated hour, the later cannot leak.
    local = pd.to_datetime(wall, unit="s").tz_localize(
        zone(name), ambiguous=np.zeros(len(wall), bool), nonexistent="shift_forward"
    )
    return wall - (local - pd.Timestamp(0, tz="UTC")).total_seconds().to_numpy()
