"""Which quantity, station, unit and flags go with each column of values."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from pathlib import PurePosixPath

from exceedance.core.errors import ExceedanceError, listing
from exceedance.monitoring import units
from exceedance.monitoring.quantities import POLLUTANTS, WEATHER_UNITS
from exceedance.monitoring.reading.columns.header_rows import use_header_rows
from exceedance.monitoring.reading.columns.structure import Structure, ValueColumn
from exceedance.monitoring.reading.columns.titles import Titles
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.previous_runs import split_run
from exceedance.monitoring.reading.settings import Settings
from exceedance.monitoring.reading.table import RawTable
from exceedance.monitoring.reading.vocabulary import (
    FLAG_ROLES,
    Label,
    describe,
    fits,
    key,
    names_long_period,
    quantity_within,
    statistic_within,
)
from exceedance.monitoring.reading.written_units import (
    states_a_size,
    unit_of_any_header,
    unit_within,
)


def label_values(
    table: RawTable, titles: Titles, structure: Structure, settings: Settings, notes: Notes
) -> None:
    """Complete what the header says of each column of values, from all that surrounds it."""
    use_header_rows(table, titles, structure, settings, notes)
    _name_quantities(table, titles, structure, settings, notes)
    _keep_methods_apart(structure)
    _keep_second_columns_apart(structure, table, notes)
    _attach_flags_and_units(table, structure, notes)
    labels = [value.label for value in structure.values if value.label]
    if unclear := [
        label.name
        for label in labels
        if label.mentions in POLLUTANTS and not (label.quantity or split_run(label.name)[1])
    ]:
        notes.add(
            table.name,
            f"kept under their own names, as they may be something else: {listing(unclear)}. "
            "To use one as a pollutant, name it in columns=.",
            serious=not table.from_frame
            and "variable" not in structure.roles
            and not any(label.quantity in POLLUTANTS for label in labels),
        )


def file_name(table: RawTable) -> str:
    """The name of a table's file, without its archive or sheet."""
    return PurePosixPath(table.name.partition(" [")[0]).name


def statistic_in_titles(table: RawTable, titles: Titles) -> Label | None:
    """A longer mean or a daily maximum that only the title, sheet or file name mentions."""
    for text in (titles.text, table.sheet, file_name(table)):
        qualifiers, window = statistic_within(text)
        averaged = window == 8 or (
            window > 1 and re.search("mean|av[eg]|mittel|moy|medi", key(text))
        )
        daily_maximum = {"daily", "maximum"} <= qualifiers
        if not table.from_frame and (
            averaged or daily_maximum or {"running", "daily"} <= qualifiers
        ):
            kept = qualifiers & {"daily", "running", "maximum"}
            return Label(
                text, qualifiers=kept if daily_maximum else kept - {"maximum"}, window=window
            )
    return None


def _name_quantities(
    table: RawTable, titles: Titles, structure: Structure, settings: Settings, notes: Notes
) -> None:
    """Settle what the values measure where no header says: long tables, and a column a station."""
    labels = [value.label for value in structure.values if value.label]
    named = dict.fromkeys(v for v in structure.values if v.label and v.label.quantity)
    by_row = "variable" in structure.roles
    column = structure.first("value")
    has_stations = "station" in structure.roles
    given = settings.options.quantity
    if column is not None:
        wide = not by_row and (table.from_frame or named)
        others = [
            v for v in structure.values if wide or v in named or v.index in structure.declared
        ]
        if left := sorted(v.index for v in set(structure.values).difference(others)):
            structure.reported.update(left)
            shown = listing((table.header[index] or f"column {index + 1}" for index in left), 100)
            notes.add(table.name, f"columns beside the values were left out: {shown}.")
        label = None
        if not by_row:
            required = not table.from_frame and not named
            sole = None if named else _sole_quantity(table, titles, settings, notes, required)
            label = sole or Label(table.header[column])
        station = None if has_stations else titles.of_column("station", column)
        structure.values = [ValueColumn(column, label, station), *others]
    elif any(split_run(label.name)[1] for label in labels):
        return  # "previous_day1" is no station, and the file's name says no more than the headers
    elif named and not has_stations and _stations_beside_weather(structure, named, settings):
        notes.add(table.name, "the columns that name no weather were taken for stations.")
    elif named:
        if not has_stations and _stations_in_brackets(named):
            notes.add(table.name, "the names in brackets were taken for stations.", serious=True)
    elif by_row and (len(labels) == 1 or not has_stations):
        for value in structure.values:
            value.station = table.header[value.index] if len(labels) > 1 else value.station
            value.label = None
    elif by_row and labels:
        raise ExceedanceError(
            f"{table.name}: it is not clear which of {listing(label.name for label in labels)} "
            'holds the values. Name it, as in columns={"its header": "value"}.'
        )
    elif not (has_stations or table.from_frame or given) and _split_headers(structure):
        notes.add(table.name, "each column was read as a station and a quantity.", serious=True)
    elif labels and (len(labels) == 1 or not has_stations):
        required = settings.layout.station_columns
        if sole := _sole_quantity(table, titles, settings, notes, required):
            for value, label in zip(structure.values, labels, strict=True):
                value.station = None if has_stations else value.station or label.name
                unit = units.canonical(label.unit or "") or _unknown_unit(table, value)
                if value.station == label.name and not unit:
                    value.station = table.header[value.index]
                value.label = replace(sole, unit=unit or sole.unit)
                if (table.subheader or titles.of_table("period")) and not (
                    sole.qualifiers or sole.window > 1 or describe(label.name).qualifiers
                ):  # a statistic from the header's other rows
                    value.label = replace(
                        value.label, qualifiers=label.qualifiers, window=label.window
                    )
            if len(labels) > 1 and not required:
                notes.add(table.name, f"each column was taken for a station's {sole.name}.")
    if not structure.values:
        raise ExceedanceError(
            f"{table.name} has no column of values among {listing(filter(None, table.header))}. "
            'Name one, as in columns={"its header": "pm10"}.'
        )


def _unknown_unit(table: RawTable, value: ValueColumn) -> str | None:
    """What looks like a unit in a station's header or below it."""
    cells = [row[value.index] for row in table.subheader if value.index < len(row)]
    return next(filter(None, map(unit_of_any_header, [table.header[value.index], *cells])), None)


def _stations_beside_weather(
    structure: Structure, named: Collection[ValueColumn], settings: Settings
) -> bool:
    """With quantity=, read "North, South, temperature" as two stations and their weather."""
    sole = describe(settings.options.quantity or "")
    others = [(value, value.label) for value in structure.values if value not in named]
    if sole.quantity not in POLLUTANTS or len(others) <= len(named):
        return False
    if any(value.label and value.label.quantity in POLLUTANTS for value in named):
        return False
    if any(not label or (label.unit and not fits(label.unit, "o3")) for _, label in others):
        return False
    for value, label in others:
        if label:
            value.station = label.name
            value.label = replace(sole, unit=label.unit or sole.unit)
    return True


def _stations_in_brackets(named: Collection[ValueColumn]) -> bool:
    """Read "O3 (Mitte)" and "O3 (Wedding)" as two stations."""
    labels = [value.label for value in named if value.label and not value.station]
    names = [label.unit or "/" for label in labels]
    if len(labels) < len(named) or any(
        "/" in name or states_a_size(name) or units.canonical(name) for name in names
    ):
        return False
    if len(set(names)) < 2 or len({label.quantity for label in labels}) == len(labels):
        return False
    for value, label in zip(named, labels, strict=True):
        value.station = label.unit
        value.label = replace(label, unit=None)
    return True


def _split_headers(structure: Structure) -> bool:
    """Read headers such as "MER O3" as a station and a quantity, if most are like that."""
    both = [(v, v.label) for v in structure.values if v.label and v.label.mentions and v.label.rest]
    both = [(value, label) for value, label in both if not names_long_period(label.rest)]
    if len({label.rest for _, label in both}) < 2 or len(both) < 0.6 * len(structure.values):
        return False
    for value, label in both:
        value.station = label.rest
        value.label = replace(label, quantity=label.mentions)
    return True


def _sole_quantity(
    table: RawTable, titles: Titles, settings: Settings, notes: Notes, required: bool
) -> Label | None:
    """The quantity of a table that holds only one: from the options, sheet, titles or file name."""
    if settings.options.quantity:
        label = describe(settings.options.quantity)
        return replace(label, unit=label.unit or unit_within(titles.text))
    file = file_name(table)
    for where, text in (("sheet", table.sheet), ("title", titles.text), ("file", file)):
        if not table.from_frame and (quantity := quantity_within(text)):
            told = "the title" if where == "title" else f"the {where}'s name"
            if not settings.layout.station_columns:
                notes.add(
                    table.name,
                    f"the values were taken to be {quantity}, from {told}. "
                    "If they are not, give quantity= or columns=.",
                    serious=True,
                )
            return Label(quantity, quantity, unit_within(titles.text))
    if required:
        raise ExceedanceError(
            f"Nothing in {table.name} or its name says what was measured. "
            'Give quantity=, as in quantity="o3".'
        )
    return None


def _keep_methods_apart(structure: Structure) -> None:
    """Columns such as "PM10 TEOM" keep their names where the quantity is measured in other ways."""
    methods = defaultdict(set)
    for value in structure.values:
        if value.label:
            methods[value.station, value.label.quantity].add(value.label.method)
    for value in structure.values:
        label = value.label
        if label and label.method and len(methods[value.station, label.quantity]) > 1:
            value.label = replace(label, quantity=None, mentions=label.quantity)


def _keep_second_columns_apart(structure: Structure, table: RawTable, notes: Notes) -> None:
    """Of two columns for one kind of weather, as precipitation and rain, the first is it."""
    seen: dict[tuple[object, ...], Label] = {}

    def rank(value: ValueColumn) -> tuple[bool, bool]:
        label = value.label or Label("")
        return value.index not in structure.declared, key(label.quantity or "") not in key(
            label.name
        )

    for value in sorted(structure.values, key=rank):
        if (label := value.label) and label.quantity in WEATHER_UNITS:
            first = seen.setdefault((value.station, label.quantity, label.qualifiers), label)
            if first != label:
                name = table.header[value.index] if first.name == label.name else label.name
                value.label = replace(label, name=name, quantity=None)
                notes.add(table.name, f"{label.quantity} is {first.name}; {name} keeps its name.")


def _attach_flags_and_units(table: RawTable, structure: Structure, notes: Notes) -> None:
    """Give each column of flags or units to the column that it names or follows, or to all."""
    values = sorted(structure.values, key=lambda value: value.index)
    measured = max((v.index for v in values if v.label and v.label.quantity), default=0)
    places = [value.index for value in values]
    by_quantity = defaultdict(list)
    for value in values:
        by_quantity[value.label and value.label.quantity].append(value)
    for role in (*FLAG_ROLES, "unit"):
        indexes = structure.roles.get(role, [])
        for index in indexes:
            mentioned = describe(table.header[index]).mentions
            at = bisect_left(places, index)
            before = values[max(at - 1, 0) : at]
            if mentioned:
                owners = before if len(by_quantity[mentioned]) > 1 else by_quantity[mentioned]
            elif structure.first("value") is not None:
                owners = structure.values[:1]
            else:
                between = role != "unit" and bool(before) and measured > index
                owners = before if len(indexes) > 1 or between else values
                if between and len(indexes) == 1:
                    flag = table.header[index]
                    owner_name = table.header[before[0].index]
                    text = f"{flag} was applied to {owner_name} alone, which it follows."
                    notes.add(table.name, text, serious=True)
            for owner in owners:
                if role == "unit":
                    owner.unit = index if owner.unit is None else owner.unit
                else:
                    owner.flags.append(index)
