"""From series to the network."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing
from exceedance.monitoring.quantities import (
    CAVEAT,
    CUT,
    FILLED_SUFFIX,
    ONLY_STATION,
    POLLUTANTS,
    WEATHER_UNITS,
    label,
)
from exceedance.monitoring.reading import limits
from exceedance.monitoring.reading.assembly.combining import coarsen, merge, on_whole_hours
from exceedance.monitoring.reading.assembly.harmonising import (
    in_one_unit,
    in_standard_time,
    network_zone,
)
from exceedance.monitoring.reading.cells.dates import DAY, HOUR, show
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.options import ReadOptions
from exceedance.monitoring.reading.series import Extract, MonitorSeries
from exceedance.monitoring.reading.stations.matching import coordinates
from exceedance.monitoring.reading.stations.tables import StationAttributes
from exceedance.monitoring.timeaxis import MAX_YEARS

_YEAR = 365.25 * DAY
_PLAIN_STATISTICS = ("hourly mean", "hourly sum", "instantaneous", "daily mean", "daily sum")
_LOWEST_CONCENTRATION = -50


def assemble(
    extracts: list[Extract], stations: StationAttributes, options: ReadOptions, notes: Notes
) -> xr.Dataset:
    """Put every series on one grid of times and stations."""
    extracts = [extract for extract in extracts if extract.series]
    zone = network_zone(extracts, options, notes)
    from_frame = all(extract.from_frame for extract in extracts)
    all_series = [on_whole_hours(s, notes) for s in in_standard_time(extracts, zone, notes)]
    all_series, step = _at_one_resolution(all_series, options, notes)
    variables = variables_of(all_series, step, notes)
    stations = stations or {ONLY_STATION: {}}
    first, size, span, has_outliers = _grid(all_series, step, notes)
    cells = size * sum(len(stations) if _by_station(v) else 1 for v in variables.values())
    if cells > limits.MAX_CELLS:
        raise ExceedanceError(
            f"The network would hold {size:,} times, {len(stations):,} stations and "
            f"{len(variables):,} variables, beyond the limit of {limits.MAX_CELLS:,} values. "
            "Check the years and the column of stations, or keep fewer with stations=."
        )
    held = sum(len(series.times) * max(series.step // step, 1) for series in all_series)
    if cells > limits.FREE_CELLS and (has_outliers or cells > limits.MAX_SPARSENESS * held):
        raise ExceedanceError(
            f"The times run {span}, so {held:,} values would be spread over {cells:,} cells. "
            "Look for a mistyped year, or read the periods or stations apart."
        )
    times = (first + step * np.arange(size)).astype("M8[s]").astype("M8[ns]")
    coords = {"time": pd.DatetimeIndex(times, name="time")} | coordinates(stations)
    places = {name: position for position, name in enumerate(stations)}
    arrays: dict[str, Any] = {}
    for name, series in variables.items():
        quantity = series[0].name
        series, unit = in_one_unit(quantity, series, options, from_frame, notes)
        grid = np.full((size, len(stations) if _by_station(series) else 1), np.nan)
        for station, parts in _grouped(series, lambda part: part.station).items():
            times, values = _on_step(parts, step, options, notes)
            grid[(times - first) // step, 0 if station is None else places[station]] = values
        if _check_values(name, quantity, grid, from_frame, notes):
            attrs = {"units": unit, "statistic": _statistic(series[0], step)}
            if cut := [
                _cut_value(s, name, grid, places, first, step, notes) for s in series if s.cut
            ]:
                attrs[CUT] = json.dumps(cut)
            if caveats := _caveats(name, series, notes):
                attrs[CAVEAT] = caveats
            by_station = _by_station(series)
            arrays[name] = (
                (("time", "station"), grid, attrs) if by_station else ("time", grid[:, 0], attrs)
            )
    if not arrays:
        raise ExceedanceError(f"{listing((e.name for e in extracts), 3)}: no value was found.")
    for name in [
        n for n in arrays if n.endswith(FILLED_SUFFIX) and n[: -len(FILLED_SUFFIX)] in arrays
    ]:
        dims, marks, _ = arrays[name]
        if np.isin(np.nan_to_num(marks), range(4)).all():  # a filled network, saved as a table
            coords[name] = (dims, np.nan_to_num(arrays.pop(name)[1]).astype(np.int8))
    coords = {name: values for name, values in coords.items() if name not in arrays}
    return xr.Dataset(arrays, coords, {"timezone": zone} if zone else {})


def _caveats(name: str, series: list[MonitorSeries], notes: Notes) -> str:
    """A variable's caveats, one a line, each with the stations that it holds for."""
    stations: dict[str, dict[str | None, None]] = defaultdict(dict)
    for part in series:
        for text in part.caveats:
            stations[text][part.station] = None
    lines = [f"{label(name)} at {listing(at, 30)}: {text}" for text, at in stations.items()]
    for line in lines:
        notes.add("", line, serious=True)
    return "\n".join(lines)


def _cut_value(
    series: MonitorSeries,
    name: str,
    grid: np.ndarray,
    places: dict[str, int],
    first: int,
    step: int,
    notes: Notes,
) -> tuple[str | None, str, float, str]:
    """Warn of a value that looks cut short. Gives its station, time and value, and the reason."""
    at = np.flatnonzero((series.lines == series.lines.max()) & ~np.isnan(series.values))[-1]
    row = (series.times[at] - first) // step
    place = "" if series.station is None else f" at {series.station}"
    notes.add(
        series.source,
        f"the last line {series.cut}, so {name}{place}, {series.values[at]:g}, may be cut short. "
        "It is marked as suspect. Copy the file again once it is complete.",
        serious=True,
    )
    value = grid[row, 0 if series.station is None else places[series.station]]
    time = np.datetime64(int(first + row * step), "s")
    reason = f"the last line of {series.source} {series.cut}"
    return series.station, str(time), float(value), reason


def _grouped(
    series: Iterable[MonitorSeries], by: Callable[[MonitorSeries], Hashable]
) -> dict[Any, list[MonitorSeries]]:
    groups = defaultdict(list)
    for item in series:
        groups[by(item)].append(item)
    return groups


def _by_station(series: list[MonitorSeries]) -> bool:
    return series[0].station is not None


def _at_one_resolution(
    all_series: list[MonitorSeries], options: ReadOptions, notes: Notes
) -> tuple[list[MonitorSeries], int]:
    """The network's step, which is that of the pollutants, and the series that can be put on it."""
    pollutants = [s for s in all_series if s.name in POLLUTANTS and not np.isnan(s.values).all()]
    daily = [series for series in pollutants or all_series if series.step == DAY]
    hourly = [series for series in pollutants or all_series if series.step < DAY]
    if pollutants and daily and hourly and options.resolution is None:
        raise ExceedanceError(
            f"{daily[0].source} has daily {daily[0].name} and {hourly[0].source} has hourly "
            f'{hourly[0].name}, but a network is one or the other. Give resolution="daily" to '
            'average the hours, or resolution="hourly" to leave out the days.'
        )
    step = DAY if options.resolution == "daily" or not hourly else HOUR
    if options.resolution == "hourly" and not hourly:
        raise ExceedanceError(f'{daily[0].source} is daily, so resolution="hourly" cannot be met.')
    kept = []
    for series in all_series:
        if step == HOUR and series.step == DAY and series.name in POLLUTANTS:
            reason = 'daily values, with resolution="hourly".'
            notes.drop(series.name, np.count_nonzero(~np.isnan(series.values)), reason)
        else:
            kept.append(series)
    return kept, step


def _statistic(series: MonitorSeries, step: int) -> str:
    """A series' statistic once it is on the network's step."""
    if series.step >= step:
        return series.statistic
    period = "daily" if step == DAY else "hourly"
    if series.statistic.startswith("running"):
        if step == DAY:
            whole_day = series.statistic == "running 24-hour mean"
            return "daily mean" if whole_day else f"daily last {series.statistic}"
        return series.statistic
    return re.sub("^hourly", period, series.statistic.replace("instantaneous", "hourly mean"))


def variables_of(
    all_series: list[MonitorSeries], step: int, notes: Notes
) -> dict[str, list[MonitorSeries]]:
    """Series by variable. Of a quantity's statistics, the plainest keeps the quantity's name."""
    variables: dict[str, list[MonitorSeries]] = {}
    for quantity, series in _grouped(all_series, lambda item: item.name).items():
        kinds = _grouped(series, lambda item: (_statistic(item, step), item.station is None))

        def rank(
            kind: tuple[str, bool], kinds: dict[Any, list[MonitorSeries]] = kinds
        ) -> tuple[Any, ...]:
            empty = all(np.isnan(item.values).all() for item in kinds[kind])
            statistic, for_area = kind
            return empty, for_area, (*_PLAIN_STATISTICS, statistic).index(statistic), statistic

        for position, (statistic, for_area) in enumerate(sorted(kinds, key=rank)):
            parts = kinds[statistic, for_area]
            name = quantity
            if position:
                name = parts[0].alias
                if name.casefold() == quantity or name in variables or not name.isidentifier():
                    suffix = "area" if for_area and (statistic, False) in kinds else statistic
                    name = f"{quantity}_{re.sub(r'\W+', '_', suffix)}"
                notes.add(
                    parts[0].source,
                    f"{quantity} ({statistic}) is kept as {name}, apart from the other {quantity}.",
                    serious=quantity in POLLUTANTS,
                )
            # netCDF takes a slash for a group, and the dimensions' names are taken.
            name = f"{name}_" if name in ("time", "station") else name.replace("/", "_")
            variables.setdefault(name, []).extend(parts)
    return variables


def _grid(all_series: list[MonitorSeries], step: int, notes: Notes) -> tuple[int, int, str, bool]:
    """The first time, the number of steps, the span in words, and whether outliers set it.

    A few times far from the rest are reported.
    """
    distinct = list({id(series.times): series for series in all_series}.values())
    ends = []
    for pick in (np.argmin, np.argmax):
        rows = [int(pick(series.times)) for series in distinct]
        which = int(pick([series.times[row] for series, row in zip(distinct, rows, strict=True)]))
        series = distinct[which]
        row = rows[which]
        ends.append((int(series.times[row]), f"{series.source}, line {series.lines[row]}"))
    (first, first_place), (last, last_place) = ends
    span = f"from {show(first)} ({first_place}) to {show(last)} ({last_place})"
    if last - first > MAX_YEARS * _YEAR:
        raise ExceedanceError(
            f"The times run {span}, more than the limit of {MAX_YEARS} years. "
            "Look for a mistyped year."
        )
    counts = np.zeros(last // DAY - first // DAY + 1, dtype=np.int64)
    for series in distinct:
        np.add.at(counts, series.times // DAY - first // DAY, 1)
    days = np.flatnonzero(counts)
    gaps = np.diff(days, append=days[-1])
    before = counts[: days[np.argmax(gaps)] + 1].sum() / counts.sum()
    isolated = len(days) > 1 and max(gaps[0], gaps[-2]) > 300
    has_outliers = gaps.max() > max(300, len(counts) / 2) and (
        isolated or min(before, 1 - before) < 0.01
    )
    if isolated or has_outliers:
        text = f"The times run {span}, and one end lies far from all others. Is a year mistyped?"
        notes.add("", text, serious=True)
    last = max(int(s.times.max()) + max(s.step - step, 0) for s in distinct)
    return first // step * step, last // step - first // step + 1, span, bool(has_outliers)


def _on_step(
    parts: list[MonitorSeries], step: int, options: ReadOptions, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """One variable at one station, with one value for each step that has any."""
    if all(part.step == step for part in parts):
        return merge(parts, options.duplicates, notes)
    placed = []
    for own_step, alike in _grouped(parts, lambda part: part.step).items():
        series = alike[0]
        times, values = merge(alike, options.duplicates, notes)
        for longer in (HOUR, DAY):
            if series.step < longer <= step:
                times, values = coarsen(series, times, values, longer, options.min_capture, notes)
                series = replace(series, step=longer)
        if own_step > step:
            times = (times[:, None] + np.arange(0, DAY, HOUR)).ravel()
            values = values.repeat(24)
            notes.add(
                series.source,
                "each daily value stands at all 24 hours of its day. As a covariate of an hourly "
                "model, it would tell of hours still to come.",
                serious=True,
            )
        lines = np.broadcast_to(series.lines[0], len(times))
        placed.append(replace(series, times=times, values=values, provisional=None, lines=lines))
    if len(placed) == 1:
        return placed[0].times, placed[0].values
    return merge(placed, options.duplicates, notes)


def _looks_like_a_code(negatives: np.ndarray) -> bool:
    """Instruments scatter a little below zero. A code lies far below, or is always the same."""
    lowest = negatives.min()
    alike = len(negatives) >= 5 and lowest == negatives.max() and lowest % 1 == 0
    return bool(alike or lowest < _LOWEST_CONCENTRATION)


def _check_values(
    name: str, quantity: str, grid: np.ndarray, from_frame: bool, notes: Notes
) -> bool:
    """Whether a variable is worth keeping. Reports one that is empty or holds an unknown code."""
    lowest = np.fmin.reduce(grid, axis=None)
    if np.isnan(lowest):
        known = from_frame or quantity in POLLUTANTS or quantity in WEATHER_UNITS
        notes.add("", f"{name} has no values{'' if known else ', and was left out'}.")
        return known
    if quantity in POLLUTANTS and lowest < 0 and _looks_like_a_code(grid[grid < 0]):
        notes.add(
            "",
            f"{name} holds {lowest:g}, which looks like a code. It was kept; "
            f"if it stands for a missing value, give missing=[{lowest:g}].",
            serious=True,
        )
    return True
