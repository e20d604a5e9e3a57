"""From series with issue times to an archive of forecasts."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.issues import Cells, archive_of
from exceedance.monitoring.quantities import ONLY_STATION
from exceedance.monitoring.reading.assembly.combining import on_whole_hours
from exceedance.monitoring.reading.assembly.harmonising import (
    in_one_unit,
    in_standard_time,
    network_zone,
)
from exceedance.monitoring.reading.assembly.network import variables_of
from exceedance.monitoring.reading.cells.dates import DAY, HOUR
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.options import ReadOptions
from exceedance.monitoring.reading.series import Extract, MonitorSeries
from exceedance.monitoring.reading.stations.matching import coordinates
from exceedance.monitoring.reading.stations.tables import StationAttributes
from exceedance.monitoring.reading.times.clocks import standard_seconds


def assemble_archive(
    extracts: list[Extract], stations: StationAttributes, options: ReadOptions, notes: Notes
) -> xr.Dataset:
    """Put every series in a row for each time and issue."""
    extracts = [extract for extract in extracts if extract.series]
    zone = network_zone(extracts, options, notes)
    extracts = [_with_standard_issues(extract, zone) for extract in extracts]
    everything = [on_whole_hours(s, notes) for s in in_standard_time(extracts, zone, notes)]
    if short := [series for series in everything if series.step < HOUR]:
        raise ExceedanceError(
            f"{short[0].source} has forecasts {short[0].step / 60:g} minutes apart. "
            "Average each issue to hours."
        )
    hourly = any(series.step == HOUR for series in everything)
    from_frame = all(extract.from_frame for extract in extracts)
    stations = stations or {ONLY_STATION: {}}
    places = {name: position for position, name in enumerate(stations)}
    cells: dict[Hashable, Cells] = {}
    described: dict[Hashable, Any] = {}
    for name, series in variables_of(everything, HOUR, notes).items():
        series, unit = in_one_unit(series[0].name, series, options, from_frame, notes)
        described[name] = {"units": unit, "statistic": series[0].statistic}
        parts = [_cells(part, places.get(part.station or "", 0), hourly) for part in series]
        times, issued, where, values = map(np.concatenate, zip(*parts, strict=True))
        cells[name] = (times, issued, None if series[0].station is None else where, values)
    return archive_of(cells, described, coordinates(stations), {"timezone": zone} if zone else {})


def _with_standard_issues(extract: Extract, zone: str | None) -> Extract:
    if extract.series[0].issued is None:
        raise ExceedanceError(
            f"{extract.name} has no issue times, though other files have. Add a column named "
            'issued, or name yours as in columns={"its header": "issued"}.'
        )
    if not extract.issued_in_utc:
        return extract
    if zone is None:
        raise ExceedanceError(
            f"The issue times of {extract.name} have a time zone, and the times forecast have "
            'none. Give theirs, as in timezone="Europe/Berlin".'
        )
    offset = standard_seconds(zone, extract.series[0].times.min())
    moved = [replace(s, issued=np.asarray(s.issued) + offset) for s in extract.series]
    return replace(extract, series=moved, issued_in_utc=False)


def _cells(series: MonitorSeries, place: int, hourly: bool) -> list[np.ndarray]:
    """Beside hourly values, a daily one stands at all its hours, as it does in a network."""
    has = ~np.isnan(series.values)
    hours = np.arange(0, DAY if hourly and series.step == DAY else HOUR, HOUR)
    times = (series.times[has, None] + hours).ravel()
    issued = np.asarray(series.issued)[has].astype(np.int64).repeat(len(hours))
    values = series.values[has].repeat(len(hours))
    return [times.astype("M8[s]"), issued.astype("M8[s]"), np.full(len(times), place), values]
