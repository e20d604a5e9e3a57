"""The network's stations: their order, regions and coordinates."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing
from exceedance.monitoring.geography import misplaced_stations
from exceedance.monitoring.quantities import ONLY_STATION, POLLUTANTS, WEATHER_UNITS
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.series import Extract
from exceedance.monitoring.reading.stations.tables import StationAttributes, name_key


def names_in(extracts: list[Extract]) -> set[str]:
    """The codes and names that the data give their stations."""
    found = {name: attrs for extract in extracts for name, attrs in extract.stations.items()}
    return {*found, *(attrs["name"] for attrs in found.values() if "name" in attrs)}


def match_stations(
    extracts: list[Extract],
    listed: StationAttributes | None,
    hints: StationAttributes,
    separate: bool,
    notes: Notes,
) -> StationAttributes:
    """Give every series its final station, drop those not listed, and describe the rest.

    `hints` come from a station table that was among the files. It adds facts but selects nothing.
    """
    _name_lone_stations(extracts, listed, notes)
    spelled = {name_key(name): name for name in listed or {}}
    hinted = {name_key(name): attrs for name, attrs in hints.items()}
    found: StationAttributes = {}
    final: dict[str | None, str | None] = {None: None}
    for extract in extracts:
        sizes: Counter[str] = Counter()
        for series in extract.series:
            if series.station is not None:
                sizes[series.station] += len(series.times)
        usual = {name_key(name): name for name, _ in reversed(sizes.most_common())}
        for name in sizes:
            attrs = extract.stations.get(name, {})
            by_name = spelled.get(name_key(attrs.get("name", ""))) if listed else None
            station = spelled.setdefault(name_key(name), by_name or usual[name_key(name)])
            final[name] = station
            found[station] = attrs | found.get(station, {}) | hinted.get(name_key(name), {})
            if station != name:
                notes.add(extract.name, f"station {name!r} was taken to be {station!r}.")
    if listed is not None:
        found = _select(found, listed, notes)
    elif not all(extract.from_frame for extract in extracts):
        found = dict(sorted(found.items()))
    for extract in extracts:
        extract.series = [
            series
            if final[series.station] == series.station
            else replace(series, station=final[series.station])
            for series in extract.series
            if series.station is None or final[series.station] in found
        ]
    unify_spellings(found, notes)
    _report_misplaced(found, notes)
    return _separate_monitors(extracts, found) if separate else found


def unify_spellings(found: StationAttributes, notes: Notes) -> None:
    """One spelling for each region or kind of site, since a second would be one of its own."""
    titles = dict.fromkeys(title for attrs in found.values() for title in attrs)
    for title in (title for title in titles if title not in ("name", "code")):
        having = [attrs for attrs in found.values() if isinstance(attrs.get(title), str)]
        written = Counter(attrs[title] for attrs in having)
        usual = {name_key(text): text for text, _ in reversed(written.most_common())}
        for attrs in having:
            if (text := attrs[title]) != usual[name_key(text)]:
                attrs[title] = usual[name_key(text)]
                notes.add("", f"{title} {text!r} was taken to be {attrs[title]!r}.")


def _report_misplaced(found: StationAttributes, notes: Notes) -> None:
    stations = xr.Dataset(coords=coordinates(found))
    for name, fault in misplaced_stations(stations).items():
        notes.add("", f"Station {name} {fault}. Correct its coordinates.", serious=True)


def _name_lone_stations(
    extracts: list[Extract], listed: StationAttributes | None, notes: Notes
) -> None:
    """Tables that name no station hold either one station's pollutants or the area's weather."""
    with_pollutants = [e for e in extracts if any(series.name in POLLUTANTS for series in e.series)]
    named = {name for extract in with_pollutants for name in extract.stations}
    for extract in extracts:
        if extract.from_frame or any(extract is other for other in with_pollutants):
            name = ONLY_STATION
            if listed and not extract.stations:
                inside = [
                    n
                    for n in listed
                    if re.search(rf"(?i)(?<![a-z\d]){re.escape(n)}(?![a-z\d])", extract.name)
                ]
                choices = list(listed) if len(listed) == 1 else inside
                name = choices[0] if len(choices) == 1 else name
            # Beside columns of stations, a column of weather is the area's.
            extract.series = [
                s
                if s.station or (extract.stations and s.name not in POLLUTANTS)
                else replace(s, station=name)
                for s in extract.series
            ]
        elif (
            with_pollutants
            and len(extract.stations) == 1
            and _is_weather_station(extract, extracts, named)
        ):
            (name,) = extract.stations
            if name_key(name) not in map(name_key, listed or {}):
                notes.add(extract.name, f"the weather of {name} stands for the whole network.")
                extract.series = [replace(series, station=None) for series in extract.series]


def _is_weather_station(extract: Extract, extracts: list[Extract], named: set[str]) -> bool:
    """Whether a table's one station is the only source of its weather, and has no pollutants."""
    weather = {series.name for series in extract.series} & WEATHER_UNITS.keys()
    places = {s.station for e in extracts for s in e.series if s.name in weather} - {None}
    return len(places) == 1 and not set(map(name_key, extract.stations)) & set(map(name_key, named))


def _select(found: StationAttributes, listed: StationAttributes, notes: Notes) -> StationAttributes:
    if not listed.keys() & found.keys():
        raise ExceedanceError(
            f"None of the listed stations ({listing(listed, 5)}) is in the files, which have "
            f"{listing(found) or 'no station'}. Check the spelling, or name the "
            'column that holds them, as in columns={"its header": "station"}.'
        )
    if left := sorted(found.keys() - listed.keys()):
        text = f"Stations left out, since the station table lacks them: {listing(left, 100)}."
        notes.add("", text, serious=True)
    if absent := [name for name in listed if name not in found]:
        text = f"Listed stations that no file has were left out: {listing(absent, 100)}."
        notes.add("", text, serious=True)
    return {name: found[name] | attrs for name, attrs in listed.items() if name in found}


def _separate_monitors(extracts: list[Extract], found: StationAttributes) -> StationAttributes:
    """Make a station of each monitor, where a station has several for one variable."""
    monitors: dict[tuple[str | None, str], set[str]] = {}
    for series in (series for extract in extracts for series in extract.series):
        monitors.setdefault((series.station, series.name), set()).add(series.monitor)
    names: dict[str | None, set[str]] = {station: set() for station in (None, *found)}
    for extract in extracts:
        for position, series in enumerate(extract.series):
            name = series.station or ""
            if name and series.monitor and len(monitors[name, series.name]) > 1:
                name = f"{name}/{series.monitor}"
                extract.series[position] = replace(series, station=name)
            names[series.station].add(name)
    return {name: attrs for station, attrs in found.items() for name in sorted(names[station])}


def coordinates(described: StationAttributes) -> dict[str, Any]:
    """The stations and their attributes as xarray coordinates. Missing text is empty."""
    coords: dict[str, Any] = {"station": np.array(list(described), dtype=object)}
    for title in dict.fromkeys(title for attrs in described.values() for title in attrs):
        cells = [attrs.get(title) for attrs in described.values()]
        if any(isinstance(cell, str) for cell in cells):
            values = np.array(["" if cell is None else str(cell) for cell in cells], dtype=object)
        else:
            values = np.array(cells, dtype=float)
        coords.setdefault(title.replace("/", "_"), ("station", values))
    coords.pop("time", None)
    return coords
