"""Bringing series from several tables to one time zone and one unit a variable."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from exceedance.core.errors import ExceedanceError, listing
from exceedance.monitoring import units
from exceedance.monitoring.quantities import (
    GASES,
    PARTICLES,
    POLLUTANTS,
    UNKNOWN_UNITS,
    WEATHER_UNITS,
)
from exceedance.monitoring.reading.cells.dates import DAY, HOUR
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.options import ReadOptions
from exceedance.monitoring.reading.series import Extract, MonitorSeries
from exceedance.monitoring.reading.settings import unit_in
from exceedance.monitoring.reading.times.clocks import standard_seconds
from exceedance.monitoring.reading.vocabulary import fits
from exceedance.monitoring.timeaxis import offset_name

_METRIC = {"°F": "°C", "mph": "m/s", "km/h": "m/s", "kn": "m/s", "inch": "mm", "inHg": "hPa"}
_PLAIN_UNITS = ("humidity", "wind_direction", "cloud_cover", *PARTICLES)


def network_zone(extracts: list[Extract], options: ReadOptions, notes: Notes) -> str | None:
    """The zone whose standard time the network keeps: as given, else that of the pollutants."""
    if options.timezone:
        return options.timezone
    leading = [e for e in extracts if any(s.name in POLLUTANTS for s in e.series)] or extracts
    first = min(int(series.times.min()) for extract in extracts for series in extract.series)
    zones = {standard_seconds(e.zone, first): e.zone for e in reversed(leading) if e.zone}
    if len(zones) > 1:
        raise ExceedanceError(
            f"The files are from different time zones ({listing(zones.values())}). "
            "Give the network's own as timezone=."
        )
    if zones:
        return zones.popitem()[1]
    placed = [e for e in leading if any(series.in_utc for series in e.series)]
    if not placed:
        timed = [e.name for e in extracts if any(series.in_utc for series in e.series)]
        if timed and any(series.step < DAY for e in leading for series in e.series):
            raise ExceedanceError(
                f"The time zone of {leading[0].name} is not known, so it cannot be lined up with "
                f'{timed[0]}. Give it, as in timezone="Europe/Berlin".'
            )
        return next((e.zone for e in extracts if e.zone), None)
    if before := notes.recalled("", "timezone", ""):
        return before
    offsets = {float(o) for e in placed for o in ([] if e.offsets is None else e.offsets)} or {0.0}
    offsets = offsets - {0.0} if max(offsets) - min(offsets) > HOUR else offsets
    zone = offset_name(pd.Timedelta(seconds=min(offsets)).to_pytimedelta())
    summer_shown = max(offsets) - min(offsets) == HOUR
    notes.inferences.add("timezone", "", zone, sure=summer_shown)
    notes.add(
        "",
        f"No time zone is named, so {zone} was taken as local standard time, from the stamps. "
        "Days begin at midnight in it. Give timezone= to name the stations' zone.",
        serious=not summer_shown and not all(extract.from_frame for extract in placed),
    )
    return zone


def in_standard_time(
    extracts: list[Extract], zone: str | None, notes: Notes
) -> list[MonitorSeries]:
    """Every series, with its times in the network's standard time."""
    all_series = [series for extract in extracts for series in extract.series]
    if zone is None:
        if any(series.step < DAY for series in all_series) and not extracts[0].from_frame:
            notes.add("", "No time zone is known. The times were taken as local standard time.")
        return all_series
    offset = standard_seconds(zone, min(int(series.times.min()) for series in all_series))
    for extract in extracts:
        if any(not series.in_utc and series.step < DAY for series in extract.series):
            notes.add(
                extract.name,
                f"no time zone is stated, so the times were taken as standard time in {zone}. "
                "Give timezone=, or this file's clock= under per_file=.",
                serious=True,
            )
        elif extract.zone and standard_seconds(extract.zone, extract.series[0].times[0]) != offset:
            if any(series.step == DAY for series in extract.series):
                text = (
                    f"the days are those of {extract.zone}, and were kept, as days cannot be moved."
                )
                notes.add(extract.name, text, serious=True)
            else:
                notes.add(extract.name, f"the times were converted from {extract.zone} to {zone}.")
    # The variables of a table share their times, and go on sharing them.
    shared = {id(series.times): series.times for series in all_series if series.in_utc}
    moved = {identity: times + offset for identity, times in shared.items()}
    return [
        replace(series, times=moved[id(series.times)], in_utc=False) if series.in_utc else series
        for series in all_series
    ]


def in_one_unit(
    name: str, series: list[MonitorSeries], options: ReadOptions, from_frame: bool, notes: Notes
) -> tuple[list[MonitorSeries], str]:
    """The series of one variable in a common unit: metric for weather, else as given or found."""
    series = _with_earlier_unit(name, series, notes)
    counts: Counter[str | None] = Counter()
    for item in series:
        if count := np.count_nonzero(~np.isnan(item.values)):
            counts[item.unit] += int(count)
            _require_fitting_unit(item)
    stated = [unit for unit, _ in counts.most_common() if unit]
    stated = stated or [item.unit for item in series if item.unit and fits(item.unit, name)]
    target = unit_in(options.units, name) or next(iter(stated), None)
    if name in WEATHER_UNITS and not (target and units.dimension(target) == "energy"):
        target = WEATHER_UNITS[name]
    elif name in PARTICLES:
        target = target or "µg/m³"
    elif not unit_in(options.units, name):
        target = _METRIC.get(target or "", target)
    if target and (name in POLLUTANTS or name in WEATHER_UNITS):
        target = units.plain(target)
    if None in counts:
        unstated = [item.source for item in series if item.unit is None]
        # Meteostat's name, whose values are in km/h.
        sure = from_frame and all(item.alias != "wspd" for item in series)
        _report_unstated(name, unstated, stated, target, sure, notes)
    if target is None:
        return series, UNKNOWN_UNITS
    rules = {}
    for unit in counts:
        if unit and unit != target:
            rules[unit] = _conversion(name, unit, target, options)
            notes.add("", f"{name} was converted from {unit} to {target}.")
    converted = []
    for item in series:
        if item.unit in rules:
            factor, offset = rules[item.unit]
            # Rounding keeps 0.07 ppm at 70 ppb exactly, which matters at a limit.
            if name == "precipitation" and units.plain(item.unit) == "mm/h":
                factor *= item.step / HOUR
            item = replace(item, values=np.round(item.values * factor + offset, 10))
        converted.append(item)
    return converted, target


def _with_earlier_unit(name: str, series: list[MonitorSeries], notes: Notes) -> list[MonitorSeries]:
    """Values without a unit have the one that the fit's files wrote for them."""
    held = [item for item in series if not np.isnan(item.values).all()]
    for unit in {item.unit for item in held if item.unit}:
        notes.inferences.add("units", name, unit)
    if (earlier := notes.inferences.earlier("units", name)) is None:
        return series
    for source in dict.fromkeys(item.source for item in held if item.unit is None):
        text = (
            f"the unit of {name} is not stated, and was taken to be {earlier.value}, as for the "
            f'fit. Give it as units={{"{name}": "..."}}.'
        )
        notes.add(source, text, serious=name not in _PLAIN_UNITS)
    return [item if item.unit else replace(item, unit=earlier.value) for item in series]


def _require_fitting_unit(series: MonitorSeries) -> None:
    if series.unit and not fits(series.unit, series.name):
        choices = [unit for unit in units.KNOWN_UNITS if fits(unit, series.name)]
        # A unit that is spelled alike is often of another size, so none is suggested.
        remedy = (
            f'If the column is something else, rename it: columns={{"{series.alias}": "..."}}.'
            if units.canonical(series.unit)
            else f"Convert the values to a known unit ({listing(choices)}). Only if they are in "
            f'one already, say which: units={{"{series.name}": "..."}}.'
        )
        if not series.unit.isascii() and not units.canonical(series.unit):
            remedy += " If its letters are garbled, give encoding=."
        raise ExceedanceError(
            f"{series.source}: {series.unit!r} is not a known unit of {series.name}. {remedy}"
        )


def _report_unstated(
    name: str,
    sources: list[str],
    stated: list[str],
    target: str | None,
    from_frame: bool,
    notes: Notes,
) -> None:
    remedy = f'Give it as units={{"{name}": "..."}}.'
    if name in GASES and stated:
        raise ExceedanceError(
            f"{sources[0]} does not state the unit of {name}, which elsewhere is {stated[0]}. "
            + remedy
        )
    for source in sources:
        if name in GASES:
            text = f"the unit of {name} is not stated, so a limit's will be assumed. {remedy}"
            notes.add(source, text, serious=not from_frame)
        elif name in PARTICLES or name in WEATHER_UNITS:
            text = f"the unit of {name} is not stated, and was assumed to be {target}. {remedy}"
            notes.add(source, text, serious=not from_frame and name not in _PLAIN_UNITS)


def _conversion(name: str, source: str, target: str, options: ReadOptions) -> tuple[float, float]:
    kinds = {units.dimension(source), units.dimension(target)}
    if kinds == {"mass", "mixing"} and name in GASES and options.reference is None:
        raise ExceedanceError(
            f"{name} has to go from {source} to {target}, which depends on temperature and "
            'pressure. Name the standard whose conditions apply, as in reference="eu-2008", or '
            'give reference={"kelvin": 293, "kilopascal": 101.3}.'
        )
    return units.conversion(name, source, target, _conditions(options.reference))


def _conditions(reference: str | dict[str, float] | None) -> tuple[float, float] | None:
    from exceedance.monitoring.standards import Reference, Standard

    if isinstance(reference, dict):
        conditions = Reference(**reference)
        return conditions.kelvin, conditions.kilopascal
    return None if reference is None else Standard.load(reference).conditions
