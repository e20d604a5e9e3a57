"""Which rules judge which variable, and in what order."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from exceedance.monitoring.network import step_of_network
from exceedance.monitoring.quantities import CUT, MONTHLY_MEAN, POLLUTANTS
from exceedance.monitoring.screening.bounds import POSSIBLE, impossible_faults, to_common_units
from exceedance.monitoring.screening.collapse import collapses
from exceedance.monitoring.screening.jumps import drops, weather_jumps
from exceedance.monitoring.screening.levels import common_steps, far_levels
from exceedance.monitoring.screening.readings import Fault, Readings, nearest_stations
from exceedance.monitoring.screening.scale import ozone_out_of_scale, scale_changes
from exceedance.monitoring.screening.spikes import spikes
from exceedance.monitoring.screening.stuck import frozen, stuck
from exceedance.monitoring.timeaxis import DAY, times_of

type Rule = Callable[[Readings], Iterator[Fault]]

_LEVELS = (common_steps, far_levels)
_RULES: dict[str, tuple[Rule, ...]] = {
    **dict.fromkeys(POLLUTANTS, (collapses, stuck, spikes)),
    **dict.fromkeys(
        ("pm10", "pm25", "no2"), (collapses, frozen, stuck, *_LEVELS, scale_changes, spikes, drops)
    ),
    "o3": (collapses, frozen, stuck, *_LEVELS, scale_changes, ozone_out_of_scale, spikes, drops),
    **dict.fromkeys(("temperature", "dew_point", "pressure"), (stuck, weather_jumps)),
    "humidity": (collapses, stuck),
    "wind_speed": (stuck, spikes),
}
_MOST_PASSES = 12
_OTHER_FRACTIONS = {"pm10": "pm25", "pm25": "pm10"}


def faults_and_doubts(
    measured: xr.Dataset, names: Iterable[str]
) -> tuple[dict[str, list[Fault]], dict[str, list[Fault]]]:
    """Each variable's faults, whose values are removed, and its doubtful values, which are kept."""
    found = {name: _faults_of(measured, name) for name in names}
    return (
        {name: [each for each in faults if not each.doubted] for name, faults in found.items()},
        {name: [each for each in faults if each.doubted] for name, faults in found.items()},
    )


def _faults_of(measured: xr.Dataset, name: str) -> list[Fault]:
    """A variable's faults, the doubted ones included. No reading is in two of them."""
    array = measured[name]
    if "time" not in array.dims or array.dtype.kind not in "fiu":
        return []
    if name not in POSSIBLE:
        return list(_cut_short(array))
    readings = _readings(measured, name)
    faults = impossible_faults(array)
    readings.remove(faults)
    faults += _apply(readings, lambda _: _cut_short(array))
    if array.attrs["statistic"] == MONTHLY_MEAN:  # the other rules know only hours and days
        return faults
    if readings.per_day == 1 or not array.attrs["statistic"].startswith("daily"):
        return faults + _apply_rules(readings)
    # Daily values in an hourly network are judged by the day.
    daily = readings.by_day(np.fmax, readings.values)
    dates = readings.times.normalize().unique()
    days = replace(readings, values=daily, times=dates, per_day=1, other_fraction=None)
    for fault in _apply_rules(days):
        present = ~np.isnan(readings.values[:, fault.station])
        rows = np.flatnonzero(np.isin(readings.days, fault.rows) & present)
        factor = np.asarray(fault.factor)[np.searchsorted(fault.rows, readings.days[rows])]
        faults.append(replace(fault, rows=rows, factor=factor))
    return faults


def _apply_rules(readings: Readings) -> list[Fault]:
    faults = []
    for rule in _RULES.get(readings.name, ()):
        # Spikes that recur raise the usual high, and so hide the later ones until they are gone.
        for _ in range(_MOST_PASSES if rule is spikes else 1):
            found = _apply(readings, rule)
            faults += found
            if all(fault.doubted for fault in found):
                break
    return _without_overlaps(faults, readings.values.shape)


def _apply(readings: Readings, rule: Rule) -> list[Fault]:
    """A rule's faults, without those that neighbours confirm. Removes all but doubtful ones."""
    raised = list(rule(readings))
    if not raised:
        return []
    references = readings.values.copy()
    taken = np.isnan(readings.values)
    found = []
    for fault in (each for each in raised if not each.doubted):
        cells = fault.rows, fault.station
        # Coarse instruments in steady air repeat an ordinary value together.
        ordinary = fault.kind == "stuck" and not fault.certain
        ordinary &= not (readings.values[cells] > readings.high[cells]).any()
        references[cells] = references[cells] if ordinary else np.nan
    for fault in raised:
        confirmed = np.zeros(len(fault.rows), dtype=bool)
        doubtful = np.zeros(len(fault.rows), dtype=bool)
        if readings.name in POLLUTANTS and fault.kind != "cut" and not np.any(fault.factor):
            confirmed, doubtful = readings.compare_with_neighbours(fault, references)
        fresh = ~taken[fault.rows, fault.station] & ~confirmed
        taken[fault.rows[fresh], fault.station] = True
        doubted = doubtful | fault.doubted
        found += [fault.part(fresh & ~doubted), replace(fault.part(fresh & doubted), doubted=True)]
    found = [fault for fault in found if len(fault.rows)]
    readings.remove([fault for fault in found if not fault.doubted])
    return found


def _without_overlaps(faults: list[Fault], shape: tuple[int, ...]) -> list[Fault]:
    """Doubtful readings stay in the data, so a later rule may flag them again."""
    taken = np.zeros(shape, dtype=bool)
    found = []
    for fault in sorted(faults, key=lambda each: (each.doubted, not np.any(each.factor))):
        found.append(fault.part(~taken[fault.rows, fault.station]))
        taken[fault.rows, fault.station] = True
    return [fault for fault in found if len(fault.rows)]


def _cut_short(array: xr.DataArray) -> Iterator[Fault]:
    """The values that the reader marked, if the network still holds them."""
    times = times_of(array)
    stations = list(array["station"].values) if array.ndim == 2 else [None]
    for station, time, value, reason in json.loads(array.attrs.get(CUT, "[]")):
        rows = np.flatnonzero(times == time)
        if len(rows) and (station in stations or station is None):
            held = array.values.reshape(len(times), -1)[rows[0]]
            for place in np.flatnonzero(np.isclose(held, value)):
                if station in (None, stations[place]):
                    yield Fault("cut", int(place), rows, reason, certain=True)


def _readings(measured: xr.Dataset, name: str) -> Readings:
    array = measured[name]
    times = times_of(measured)
    conversion = to_common_units(name, array.attrs["units"])
    other_fraction = measured.get(_OTHER_FRACTIONS.get(name, ""))
    if other_fraction is not None and (
        other_fraction.dims != array.dims
        or other_fraction.dtype.kind not in "fiu"
        or any(other_fraction.attrs[key] != array.attrs[key] for key in ("units", "statistic"))
    ):
        other_fraction = None
    return Readings(
        name=name,
        values=np.array(array.values, dtype=float).reshape(len(times), -1),
        times=times,
        per_day=1 if step_of_network(measured) == DAY else 24,
        neighbours=nearest_stations(measured) if array.ndim == 2 else np.empty((1, 0), dtype=int),
        unit_size=conversion[0] if conversion else None,
        smoothed=array.attrs["statistic"].startswith("running"),
        other_fraction=None
        if other_fraction is None
        else other_fraction.values.reshape(len(times), -1),
    )
