"""Tables with a row for each station or place: which column names them, and their attributes."""

import os
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from exceedance.core.errors import ExceedanceError, listing
from exceedance.monitoring.reading.extraction.rows import name_in
from exceedance.monitoring.reading.files.formats import tables_in
from exceedance.monitoring.reading.files.sources import expand, unpack
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.options import FileOptions, ReadOptions
from exceedance.monitoring.reading.settings import is_called
from exceedance.monitoring.reading.stations.attributes import station_attributes
from exceedance.monitoring.reading.table import RawTable, table_of_frame
from exceedance.monitoring.reading.vocabulary import key, role_of

type Stations = str | os.PathLike[str] | pd.DataFrame | Iterable[str] | None
StationAttributes = dict[str, dict[str, Any]]

_ATTRIBUTES = ("name", "region", "latitude", "longitude")
_GIVEN = -1  # the rank of a role that `columns` gives, ahead of all in the vocabulary


def name_key(name: str) -> str:
    """What two spellings of a station's name share. Spreadsheets drop leading zeros."""
    return re.sub(r"^0+(?=\d+$)", "", name.casefold().rstrip("."))


@dataclass(frozen=True)
class StationTable:
    """A table as it was read, with the options that hold for it."""

    table: RawTable
    options: FileOptions = field(default_factory=FileOptions)

    def named_columns(self) -> dict[int, tuple[str, str]]:
        """The pairs of `columns` that fit, by the column that they name."""
        return {
            index: (pattern, meaning)
            for pattern, meaning in self.options.columns.items()
            for index, title in enumerate(self.table.header)
            if pattern != "*" and is_called(title, pattern)
        }

    def described(self, in_data: Collection[str] | None, notes: Notes) -> StationAttributes:
        """Each station's attributes. Its name is in the column that best matches the data.

        Without `in_data` the data are still to come, and any column that tells all apart serves.
        """
        meanings = {index: meaning for index, (_, meaning) in self.named_columns().items()}
        roles = {i: found for i, text in enumerate(self.table.header) if (found := role_of(text))}
        roles |= {index: (meaning, _GIVEN) for index, meaning in meanings.items()}
        table = _without_remarks(self.table, roles)
        names = _naming_column(table, roles, in_data, notes)
        titles = {i: meanings.get(i, title) for i, title in enumerate(table.header) if title}
        for role in _ATTRIBUTES:
            if ranked := sorted((rank, i) for i, (own, rank) in roles.items() if own == role):
                titles |= {i: f"other {role}" for i, title in titles.items() if title == role}
                titles[ranked[0][1]] = role
        titles = {
            index: "code" if title == "station" else title
            for index, title in titles.items()
            if index != names and title != "ignore"
        }
        fields = station_attributes(table, titles, self.options.decimal, notes)
        described: StationAttributes = {}
        for row in range(len(table.lines)):
            if not (name := name_in(table.columns[names], row)):
                _report_unnamed(table, row, names, notes)
                continue
            attrs = {title: cells[row] for title, cells in fields.items() if cells[row] is not None}
            if described.setdefault(name, attrs) != attrs:
                raise ExceedanceError(f"{table.place(row)}: station {name!r} is listed twice.")
        if not described:
            raise ExceedanceError(f"{table.name} lists no station.")
        return described


@dataclass(frozen=True)
class StationList:
    """The stations to keep, as they were given."""

    tables: list[StationTable] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    patterns: list[str] = field(default_factory=list)  # the keys of `per_file` that fit the files
    remembered: StationAttributes | None = None  # by a fit

    def described(self, in_data: Collection[str] | None, notes: Notes) -> StationAttributes | None:
        """The stations and their attributes, or None if all are to be kept."""
        if self.remembered is not None:
            return _remembered(self.remembered, in_data or (), notes)
        each = [table.described(in_data, notes) for table in self.tables]
        return {name: attrs for part in each for name, attrs in part.items()} or None


def station_list(
    stations: Stations, notes: Notes, options: ReadOptions | None = None
) -> StationList:
    """From a file, a DataFrame or a list of names."""
    options = options or ReadOptions()
    if stations is None:
        return StationList()
    if isinstance(stations, pd.DataFrame):
        table = table_of_frame(stations, "The station table", from_frame=True)
        return StationList([StationTable(table, options_for_stations(options, []))])
    if isinstance(stations, dict) and all(isinstance(each, dict) for each in stations.values()):
        return StationList(remembered={name: dict(attrs) for name, attrs in stations.items()})
    if not isinstance(stations, str | os.PathLike):
        if not isinstance(stations, Iterable):
            raise ExceedanceError("stations= takes a path, a DataFrame or a list of names.")
        return station_list(pd.DataFrame({"station": [str(s) for s in stations]}), notes)
    paths = expand(stations)
    found = StationList(files=[str(path.resolve()) for path in paths])
    for path in paths:
        for source in unpack(path, notes):
            patterns = options.patterns_for(source.name, str(path), path.as_posix())
            own = options_for_stations(options, patterns)
            found.tables.append(
                StationTable(tables_in(source, own, notes, of_stations=True)[0], own)
            )
            found.patterns.extend(patterns)
    return found


def options_for_stations(options: ReadOptions, patterns: list[str]) -> FileOptions:
    """Of the options that all files share, only the naming of a station's columns applies."""
    columns = {
        title: meaning
        for title, meaning in options.columns.items()
        if meaning in ("station", *_ATTRIBUTES)
    }
    # A pattern such as "*.csv" is meant for the measurements.
    own = [pattern for pattern in patterns if not re.fullmatch(r"\*(\.\w+)?", pattern)]
    return ReadOptions(columns=columns, per_file=options.per_file).for_file(own)


def _remembered(
    described: StationAttributes, in_data: Collection[str], notes: Notes
) -> StationAttributes:
    """A fit keeps its table under the names that the table alone suggests."""
    frame = pd.DataFrame(list(described.values()))
    frame.insert(0, "station", list(described), allow_duplicates=True)
    table = table_of_frame(frame, "The station table", from_frame=True)
    if _naming_column(table, {0: ("station", 0)}, in_data, Notes()) == 0:
        return described
    return StationTable(table).described(in_data, notes)


def _without_remarks(table: RawTable, roles: dict[int, tuple[str, int]]) -> RawTable:
    """Without totals and repeated headers."""
    rows = [[column.text(row) for column in table.columns] for row in range(len(table.lines))]
    naming = [0, *(index for index, (role, _) in roles.items() if role in ("station", "name"))]
    header = list(map(key, table.header))
    kept = [
        number
        for number, row in enumerate(rows)
        if not any(key(row[index]) in ("total", "sum") for index in naming)
        and (len(header) == 1 or list(map(key, row)) != header)
    ]
    return table.take(np.array(kept, dtype=int))


def _naming_column(
    table: RawTable,
    roles: dict[int, tuple[str, int]],
    in_data: Collection[str] | None,
    notes: Notes,
) -> int:
    headed = sorted(
        (role != "station", rank, index)
        for index, (role, rank) in roles.items()
        if role in ("station", "name")
    )
    likely = [index for *_, index in headed] or [0][: table.header[:1] == [""]]
    placing = [
        index for index, (role, _) in roles.items() if role in _ATTRIBUTES or role == "ignore"
    ]
    rest = [index for index in range(len(table.header)) if index not in (*likely, *placing)]
    wanted = set(map(name_key, in_data or ()))
    cells = {
        index: [name_key(name_in(table.columns[index], row)) for row in range(len(table.lines))]
        for index in (*likely, *rest)
    }
    matches = {index: len(wanted.intersection(own)) for index, own in cells.items()}
    if in_data is None:
        filled = sum(map(any, zip(*cells.values(), strict=True)))
        likely = [i for i, own in cells.items() if len(set(own) - {""}) == filled] or likely
    first = matches[likely[0]] if likely else 0
    given = bool(likely) and roles.get(likely[0]) == ("station", _GIVEN)
    numbered = {index for index in rest if all(map(str.isdigit, filter(None, cells[index])))}

    def is_better(index: int) -> bool:
        """Under a header that says nothing, one name or the rows' numbers may match by chance."""
        least = 2 * first if index in numbered else first
        enough = bool(likely) or matches[index] >= min(2, len(wanted))
        return matches[index] > least and enough

    if (better := list(filter(is_better, matches))) and not (given and first):
        best = max(better, key=matches.__getitem__)
        text = f"the stations are those under {table.header[best]}, which match the data's."
        unsure = best in numbered and first > 0
        notes.add(table.name, f"{text} To choose another column, give columns=.", serious=unsure)
        return best
    if not likely:
        raise ExceedanceError(
            f"{table.name} has no column 'station' among {listing(table.header)}"
            + '. Add one, or name it, as in columns={"its header": "station"}.'
        )
    return likely[0]


def _report_unnamed(table: RawTable, row: int, names: int, notes: Notes) -> None:
    if any(re.search(r"\d", column.text(row)) for column in table.columns):
        text = f"left out, as it has nothing under {table.header[names]}."
        notes.add(table.place(row), text, serious=True)
