"""One value for each time: duplicates resolved, and shorter intervals averaged to longer ones."""

from dataclasses import replace

import numpy as np
import pandas as pd

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.quantities import ONLY_STATION
from exceedance.monitoring.reading.cells.dates import DAY, HOUR, show
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.series import MonitorSeries
from exceedance.monitoring.rounding import required_count


def on_whole_hours(series: MonitorSeries, notes: Notes) -> MonitorSeries:
    """Hourly values whose stamps are off the hour, moved to the hour that they overlap most."""
    # NumPy divides whole numbers several times as fast as it takes their remainders.
    if series.step != HOUR or np.array_equal(series.times // HOUR * HOUR, series.times):
        return series
    minutes = series.times % HOUR
    notes.add(
        series.source,
        "hourly values that do not start on the hour were moved to the nearest hour.",
        serious=bool((np.minimum(minutes, HOUR - minutes) > 60).any()),
    )
    return replace(series, times=(series.times + HOUR // 2 - 1) // HOUR * HOUR)


def merge(parts: list[MonitorSeries], rule: str, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """The times and values of one variable at one station, in order, without gaps or repeats."""
    only = parts[0]
    if len(parts) == 1 and only.provisional is None and (only.times[1:] > only.times[:-1]).all():
        present = ~np.isnan(only.values)
        return only.times[present], only.values[present]
    if rule in ("first", "last"):  # the lowest monitor, and within it the order of reading
        parts = sorted(parts, key=lambda part: (len(part.monitor), part.monitor))
    times, values = (np.concatenate([getattr(p, f) for p in parts]) for f in ("times", "values"))
    rows = np.flatnonzero(~np.isnan(values))
    if not (np.diff(times[rows]) > 0).all():
        rows = rows[np.argsort(times[rows], kind="stable")]
    name = parts[0].name
    if any(part.provisional is not None for part in parts):
        is_provisional = np.concatenate(
            [
                np.zeros(len(p.times), bool) if p.provisional is None else p.provisional
                for p in parts
            ]
        )
        replaced = is_provisional[rows] & np.isin(times[rows], times[rows][~is_provisional[rows]])
        notes.drop(name, np.count_nonzero(replaced), "provisional, and there is a verified value.")
        rows = rows[~replaced]
        notes.keep_provisional(name, int(np.count_nonzero(is_provisional[rows])))
    times = times[rows]
    values = values[rows]
    repeated = np.diff(times) == 0
    if not repeated.any():
        return times, values
    starts = np.flatnonzero(np.r_[True, ~repeated])
    sizes = np.diff(np.r_[starts, len(times)])
    high = np.maximum.reduceat(values, starts)
    conflict = ~np.isclose(high, np.minimum.reduceat(values, starts), rtol=1e-9, atol=0)
    notes.drop(name, int((sizes[~conflict] - 1).sum()), "repeats of the same value.")
    if not conflict.any():
        return times[starts], high
    if rule in ("error", "separate"):
        first = starts[np.argmax(conflict)]
        other = first + np.argmax(values[first:] != values[first])
        raise _conflict(parts, rows[first], rows[other], int(conflict.sum()))
    resolved = {
        "mean": np.add.reduceat(values, starts) / sizes,
        "max": high,
        "first": values[starts],
        "last": values[starts + sizes - 1],
        "missing": np.full(len(starts), np.nan),
    }[rule]
    columns = {(part.source, part.column) for part in parts}
    if len(columns) > len({part.source for part in parts}):
        text = f"duplicates={rule!r} merged different columns of {name}. Are they one station's?"
        notes.add(parts[0].source, text, serious=True)
    if parts[0].differs_by:
        text = f"duplicates={rule!r} merged rows that differ in {parts[0].differs_by}."
        notes.add(parts[0].source, f"{text} Are they of one station and period?", serious=True)
    lost = int((sizes[conflict] - (rule != "missing")).sum())
    notes.drop(name, lost, f"conflicting duplicates, settled by duplicates={rule!r}.")
    values = np.where(conflict, resolved, high)
    return times[starts][~np.isnan(values)], values[~np.isnan(values)]


def _conflict(parts: list[MonitorSeries], first: int, second: int, count: int) -> ExceedanceError:
    ends = np.cumsum([len(part.times) for part in parts])
    found = [parts[np.searchsorted(ends, row, side="right")] for row in (first, second)]
    places = []
    for part, row in zip(found, (first, second), strict=True):
        row -= ends[np.searchsorted(ends, row, side="right")]
        monitor = f"monitor {part.monitor}, " if part.monitor else ""
        places.append(f"{part.values[row]:g} ({monitor}{part.source}, line {part.lines[row]})")
    one, other = found
    time = int(other.times[row])
    moment = pd.Timestamp(time, unit="s")
    where = f" at {one.station}" if one.station not in (None, ONLY_STATION) else ""
    return ExceedanceError(
        f"{one.name}{where} has conflicting duplicates at {count} times, first for {show(time)}: "
        f"{' and '.join(places)}. {_remedy(one, other, moment, count)}"
    )


def _remedy(one: MonitorSeries, other: MonitorSeries, moment: pd.Timestamp, count: int) -> str:
    """How to resolve a conflict. To average what may be different things is never advised."""
    rules = 'duplicates="mean", "max", "first", "last" or "missing".'
    keep = f"Say which to keep with {rules}"
    if one.monitor != other.monitor:
        return f'{keep} Or keep the monitors apart with duplicates="separate".'
    if one.source == other.source and one.column != other.column:
        if one.unit != other.unit:
            return 'They are one quantity in two units: keep one with duplicates="first" or "last".'
        return (
            f"They are in columns {one.column + 1} and {other.column + 1}. If a line of the header "
            "names their stations, give its number as station_line=. Otherwise give the columns "
            'different names, in the file or with columns=, where "ignore" leaves one out.'
        )
    if one.differs_by:
        return (
            f"The rows differ in {one.differs_by}. Say what that is: "
            f'columns={{"{one.differs_by}": "station"}}, or "variable", "monitor" or "period".'
        )
    if one.step < DAY and moment.day_of_week == 6 and moment.hour < 4 and count < 50:
        return f'If the clocks went back then, give timezone= and clock="local". If not: {keep}'
    if one.station not in (None, ONLY_STATION):
        return keep
    apart = (
        'name the column with columns={"its header": "station"}'
        if one.source == other.source
        else 'give station="{file}" or station="{sheet}"'
    )
    return f"If they are different stations, {apart}. Only if they are one, give {rules}"


def coarsen(
    series: MonitorSeries,
    times: np.ndarray,
    values: np.ndarray,
    step: int,
    min_capture: float,
    notes: Notes,
) -> tuple[np.ndarray, np.ndarray]:
    """Values for whole hours or days, where enough of each is covered."""
    if not len(times):
        return times, values
    longer = times // step * step
    starts = np.flatnonzero(np.r_[True, np.diff(longer) > 0])
    counts = np.diff(np.r_[starts, len(times)])
    kind = series.statistic.rpartition(" ")[2]
    if series.statistic.startswith("running"):  # already a mean: the last one stands for the whole
        result = values[starts + counts - 1]
        enough = times[starts + counts - 1] % step == step - series.step
    else:
        expected = max(1, round(step / series.step))
        enough = counts >= required_count(expected, min_capture)
        if series.name == "wind_direction":
            total = np.add.reduceat(np.exp(1j * np.radians(values)), starts)
            result = np.round(np.degrees(np.angle(total)), 10) % 360
        else:
            reducer = {"maximum": np.maximum, "minimum": np.minimum}.get(kind, np.add)
            result = reducer.reduceat(values, starts)
            if kind not in ("maximum", "minimum", "sum"):
                result = np.round(result / counts, 10)
    period = "day" if step == DAY else "hour"
    every = "Hourly values" if series.step == HOUR else f"Values {series.step / 60:g} minutes apart"
    notes.add("", f"{every} were combined into {period}s.")
    reason = f"in {period}s that are less than {min_capture:.0%} covered; see min_capture=."
    lost = int(counts[~enough].sum())
    notes.drop(series.name, lost, reason, serious=lost > len(times) / 10)
    return longer[starts][enough], result[enough]
