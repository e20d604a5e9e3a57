"""The network's stations: their order, regions and coordinates."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from exceedance.core.errors import ExceedanceError, listing
from exceedance.monitoring.quantities import ONLY_STATION, POLLUTANTS, WEATHER_UNITS
from exceedance.monitoring.reading.formats import tables_in
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.numbers import BLANK, NUMBER, decimal_mark, parse_numbers
from exceedance.monitoring.reading.options import FileOptions
from exceedance.monitoring.reading.rows import name_in
from exceedance.monitoring.reading.series import Extract
from exceedance.monitoring.reading.sources import expand, unpack
from exceedance.monitoring.reading.table import RawTable, table_of_frame, tidy
from exceedance.monitoring.reading.vocabulary import key, role_of

type Stations = str | os.PathLike[str] | pd.DataFrame | Iterable[str] | None
Described = dict[str, dict[str, Any]]


def listed_stations(stations: Stations, notes: Notes) -> tuple[Described | None, list[str]]:
    """The stations to keep, from a file, a DataFrame or a list of names; and the files read."""
    if stations is None:
        return None, []
    if isinstance(stations, pd.DataFrame):
        return describe_stations(table_of_frame(stations, "The station table", by_hand=True)), []
    if isinstance(stations, dict) and all(isinstance(each, dict) for each in stations.values()):
        return {name: dict(facts) for name, facts in stations.items()}, []  # as a fit remembers it
    if not isinstance(stations, str | os.PathLike):
        if not isinstance(stations, Iterable):
            raise ExceedanceError("stations= takes a path, a DataFrame or a list of names.")
        return listed_stations(pd.DataFrame({"station": [str(s) for s in stations]}), notes)
    paths = expand(stations)
    described: Described = {}
    for source in (source for path in paths for source in unpack(path, notes)):
        described |= describe_stations(tables_in(source, FileOptions(), notes, of_stations=True)[0])
    return described, [str(path.resolve()) for path in paths]


def describe_stations(table: RawTable) -> Described:
    """A table with a row for each station. Its other columns become coordinates."""
    ranked = sorted((found, i) for i, text in enumerate(table.header) if (found := role_of(text)))
    roles: dict[str, int] = {}
    for (role, _), index in ranked:
        roles.setdefault(role, index)
    names = roles.get("station", roles.get("name", 0 if table.header[:1] == [""] else None))
    if names is None:
        raise ExceedanceError(
            f"{table.name} has no column 'station' among {listing(table.header)}. Add one."
        )
    titles = {i: title for i, title in enumerate(table.header) if title and i != names}
    known = ("name", "region", "latitude", "longitude")
    titles |= {index: role for role, index in roles.items() if role in known and index != names}
    totals = [key(table.columns[names].text(row)) in ("total", "sum") for row in _rows(table)]
    table = table.take(np.flatnonzero(~np.array(totals, dtype=bool)))
    fields = {title: _field(table, index, title) for index, title in titles.items()}
    described: Described = {}
    for row in _rows(table):
        name = name_in(table.columns[names], row)
        if not name:
            continue
        facts = {title: cells[row] for title, cells in fields.items() if cells[row] is not None}
        if described.setdefault(name, facts) != facts:
            raise ExceedanceError(f"{table.place(row)}: station {name!r} is listed twice.")
    if not described:
        raise ExceedanceError(f"{table.name} lists no station.")
    return described


def _rows(table: RawTable) -> range:
    return range(len(table.lines))


def _field(table: RawTable, index: int, title: str) -> list[Any]:
    column = table.columns[index]
    texts = [tidy(column.text(row)) or None for row in _rows(table)]
    degrees = title in ("latitude", "longitude")
    mark = "," if column.matching(",").any() else "."
    numbers = parse_numbers(column, mark if degrees else decimal_mark(table, [column], None))
    faulty = ~np.isin(numbers.kinds, (NUMBER, BLANK))
    if degrees:
        faulty |= np.abs(numbers.values) > (90 if title == "latitude" else 360)
        if faulty.any():
            row = int(np.argmax(faulty))
            raise ExceedanceError(
                f"{table.place(row)}: {texts[row]!r} is not a {title}. Give decimal degrees."
            )
    elif faulty.any() or title in ("name", "region"):
        return list(texts)
    return [None if np.isnan(value) else float(value) for value in numbers.values]


def _same(name: str) -> str:
    """What two spellings of a station's name share. Spreadsheets drop leading zeros."""
    return re.sub(r"^0+(?=\d+$)", "", name.casefold().rstrip("."))


def settle_stations(
    extracts: list[Extract],
    listed: Described | None,
    hints: Described,
    separate: bool,
    notes: Notes,
) -> Described:
    """Give every series its final station, drop those not listed, and describe the rest.

    `hints` come from a station table that was among the files. It adds facts but selects nothing.
    """
    _name_lone_stations(extracts, listed, notes)
    spelled = {_same(name): name for name in listed or {}}
    hinted = {_same(name): facts for name, facts in hints.items()}
    found: Described = {}
    final: dict[str | None, str | None] = {None: None}
    for extract in extracts:
        sizes: Counter[str] = Counter()
        for series in extract.series:
            if series.station is not None:
                sizes[series.station] += len(series.times)
        usual = {_same(name): name for name, _ in reversed(sizes.most_common())}
        for name in sizes:
            facts = extract.stations.get(name, {})
            by_name = spelled.get(_same(facts.get("name", ""))) if listed else None
            final[name] = station = spelled.setdefault(_same(name), by_name or usual[_same(name)])
            found[station] = facts | found.get(station, {}) | hinted.get(_same(name), {})
            if station != name:
                notes.add(extract.name, f"station {name!r} was taken to be {station!r}.")
    if listed is not None:
        found = _select(found, listed, notes)
    elif not all(extract.by_hand for extract in extracts):
        found = dict(sorted(found.items()))
    for extract in extracts:
        extract.series = [
            series
            if final[series.station] == series.station
            else replace(series, station=final[series.station])
            for series in extract.series
            if series.station is None or final[series.station] in found
        ]
    _unify_regions(found, notes)
    return _separate_monitors(extracts, found) if separate else found


def _unify_regions(found: Described, notes: Notes) -> None:
    """One spelling for each region, since a second would be a region of its own in an alert."""
    written = Counter(facts["region"] for facts in found.values() if facts.get("region"))
    usual = {_same(name): name for name, _ in reversed(written.most_common())}
    for facts in found.values():
        if (name := facts.get("region")) and usual[_same(name)] != name:
            facts["region"] = usual[_same(name)]
            notes.add("", f"region {name!r} was taken to be {facts['region']!r}.")


def _name_lone_stations(extracts: list[Extract], listed: Described | None, notes: Notes) -> None:
    """Tables that name no station hold either one station's pollutants or the area's weather."""
    polluted = [e for e in extracts if any(series.name in POLLUTANTS for series in e.series)]
    named = {name for extract in polluted for name in extract.stations}
    for extract in extracts:
        if extract.by_hand or any(extract is other for other in polluted):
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
            polluted
            and len(extract.stations) == 1
            and _is_weather_station(extract, extracts, named)
        ):
            (name,) = extract.stations
            if _same(name) not in map(_same, listed or {}):
                notes.add(extract.name, f"the weather of {name} stands for the whole network.")
                extract.series = [replace(series, station=None) for series in extract.series]


def _is_weather_station(extract: Extract, extracts: list[Extract], named: set[str]) -> bool:
    """Whether a table's one station is the only source of its weather, and has no pollutants."""
    weather = {series.name for series in extract.series} & WEATHER_UNITS.keys()
    places = {s.station for e in extracts for s in e.series if s.name in weather} - {None}
    return len(places) == 1 and not set(map(_same, extract.stations)) & set(map(_same, named))


def _select(found: Described, listed: Described, notes: Notes) -> Described:
    if not listed.keys() & found.keys():
        raise ExceedanceError(
            f"None of the listed stations ({listing(listed, 5)}) is in the files, which have "
            f"{listing(found) or 'no station'}. Check the spelling in the station table."
        )
    if left := sorted(found.keys() - listed.keys()):
        text = f"Stations left out, since the station table lacks them: {listing(left, 100)}."
        notes.add("", text, serious=True)
    if absent := [name for name in listed if name not in found]:
        text = f"Listed stations that no file has were left out: {listing(absent, 100)}."
        notes.add("", text, serious=True)
    return {name: found[name] | facts for name, facts in listed.items() if name in found}


def _separate_monitors(extracts: list[Extract], found: Described) -> Described:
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
    return {name: facts for station, facts in found.items() for name in sorted(names[station])}


def coordinates(described: Described) -> dict[str, Any]:
    """The stations and their facts as xarray coordinates. Missing text is empty."""
    coords: dict[str, Any] = {"station": np.array(list(described), dtype=object)}
    for title in dict.fromkeys(title for facts in described.values() for title in facts):
        cells = [facts.get(title) for facts in described.values()]
        if any(isinstance(cell, str) for cell in cells):
            values = np.array(["" if cell is None else str(cell) for cell in cells], dtype=object)
        else:
            values = np.array(cells, dtype=float)
        coords.setdefault(title.replace("/", "_"), ("station", values))
    coords.pop("time", None)
    return coords
