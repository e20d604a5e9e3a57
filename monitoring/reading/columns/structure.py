"""What each column of a table is for."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from exceedance.core.errors import ExceedanceError, listing
from exceedance.monitoring import units
from exceedance.monitoring.reading.cells.dates import LETTER
from exceedance.monitoring.reading.cells.numbers import BLANK, CODE, NUMBER, parse_numbers
from exceedance.monitoring.reading.columns.flag_columns import (
    flag_or_unit_role,
    report_unused_flags,
)
from exceedance.monitoring.reading.files.header import can_be
from exceedance.monitoring.reading.limits import require_few_time_columns
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.settings import Settings
from exceedance.monitoring.reading.table import Column, RawTable, cell_text
from exceedance.monitoring.reading.vocabulary import (
    TIME_ROLES,
    Label,
    cell_words,
    describe,
    key,
    role_of,
)
from exceedance.monitoring.reading.written_units import split_unit, unit_of_any_header

_MOST_KINDS = 200
_NAMED_DATE = rf"\d[-/.年]\s?\w{{1,10}}[-/.月]\s?\d|\d {LETTER}{{3,}}\.? \d{{4}}|\d, \d{{4}}"
# Names that are parts of a date only beside a year.
_SHORT_PARTS = {"m": "month", "mm": "month", "mo": "month", "d": "day", "dd": "day", "h": "hour"}
_SHORT_PARTS |= dict.fromkeys(("doy", "dayofyear", "julianday", "jday"), "day of year")


@dataclass(eq=False)
class ValueColumn:
    """A column of values, and what goes with it."""

    index: int
    label: Label | None  # None where the column `variable` says it, row by row
    station: str | None = None
    flags: list[int] = field(default_factory=list)
    unit: int | None = None


@dataclass
class Structure:
    """The columns in each role, likeliest first, and the columns of values."""

    roles: dict[str, list[int]]
    values: list[ValueColumn]
    declared: set[int]  # columns whose role an option or a layout gave
    ignored: set[int] = field(default_factory=set)
    reported: set[int] = field(default_factory=set)  # left out, and already named in a note

    def first(self, role: str) -> int | None:
        return next(iter(self.roles.get(role, [])), None)


def find_structure(table: RawTable, settings: Settings, notes: Notes) -> Structure:
    """Give each column a role, from the options, the layout, its header or its contents."""
    timed = sum(role[0] in TIME_ROLES for role in map(role_of, table.header) if role)
    require_few_time_columns(table.name, timed)
    ranked: dict[str, list[tuple[int, int]]] = defaultdict(list)
    values = []
    declared = set()
    ignored = set()
    flags_and_units = []
    names = Counter(describe(title).name for title in set(table.header))
    for index, title in enumerate(table.header):
        meaning = settings.meaning_of(title)
        role = ("period", 0) if meaning == "period" else role_of(meaning or title)
        if meaning is None and settings.layout.station_columns and role:
            role = role if role[0] in ("time", "hour") else None
        if table.from_frame and role and role[0] == "period" and meaning is None:
            role = role if table.columns[index].native is None else None  # a numeric `duration`
        if role and meaning is None and role[1] and _holds_measurements(table, index, role[0]):
            role = None
        if role and role[0] == "value" and table.preamble and table.header.count(title) > 1:
            role = role if meaning else None  # a row above says what each holds
        if role and role[0] == "issued" and meaning is None:
            plain = settings.guidance and "issue" in key(title)  # also as a spreadsheet's numbers
            role = role if plain or holds_a_date(table.columns[index]) else None
        if meaning == "ignore" or (meaning is None and _counts_rows(title, table.columns[index])):
            ignored.add(index)
        elif meaning is not None and meaning != "measurement":
            declared.add(index)
            if role:
                ranked[role[0]].append((settings.rank_of(title), index))
            else:
                values.append(ValueColumn(index, renamed(title, meaning)))
        elif role and meaning is None:
            ranked[role[0]].append((role[1], index))
        elif not table.from_frame and (kind := flag_or_unit_role(title)):
            flags_and_units.append((kind, index))
        elif settings.layout.station_columns and title:
            values.append(ValueColumn(index, Label(title)))
        elif meaning or describe(title).quantity or not settings.ignores_others:
            values.append(ValueColumn(index, _label(table, title, names)))
        else:
            ignored.add(index)
    for kind, index in flags_and_units:
        ranked[kind].append((0, index))
    roles = {role: [index for _, index in sorted(found)] for role, found in ranked.items()}
    structure = Structure(roles, values, declared, ignored)
    _find_valid_times(table, structure)
    _find_times_by_content(table, structure)
    if settings.guidance and "issued" not in roles:
        _refuse_unnamed_dates(table, structure)
    texts = _keep_numbers(table, structure, settings)
    _find_roles_by_content(table, structure, texts)
    _find_stations(table, structure, texts, notes)
    if texts:
        structure.reported.update(texts)
        left = listing((table.header[index] for index in texts), 100)
        notes.add(table.name, f"columns of text were left out: {left}.")
    if not table.from_frame and not settings.layout.title:
        measured = [v.index for v in structure.values if v.label and v.label.quantity]
        others = sorted({v.index for v in structure.values} - {*measured, *declared})
        report_unused_flags(table, measured + roles.get("value", []), texts, others, notes)
    return structure


def _holds_measurements(table: RawTable, index: int, role: str) -> bool:
    """Whether a column called "Hr" or "To" holds measurements, by its unit or its numbers."""
    if role not in TIME_ROLES:
        return False
    below = [row[index] for row in table.subheader if index < len(row)]
    column = table.columns[index]
    rows = np.linspace(0, len(table.lines) - 1, min(len(table.lines), 20)).astype(int)
    if column.native is not None:
        cells = [cell_text(cell) for cell in column.native.iloc[rows]]
    else:
        cells = [column.text(row) for row in rows]
    cells = [cell for cell in cells if cell]
    if {split_unit(table.header[index])[1], *map(units.canonical, below)} & {"%", "°C", "°F"}:
        return all(len(cell) < 8 and ":" not in cell for cell in cells)
    return sum(not can_be(role, cell) for cell in cells) > len(cells) / 2


def _label(table: RawTable, title: str, names: Counter[str]) -> Label:
    label = describe(title)
    if (
        table.from_frame
        and title.isidentifier()
        and (label.qualifiers or label.window > 1 or label.method)
    ):
        return Label(title)  # a feature that the user made, such as temperature_max
    twin = names[label.name] > 1  # as "traffic (cars)" and "traffic (lorries)"
    if label.quantity is None and label.name != title and (table.from_frame or twin):
        return replace(label, name=title, unit=units.canonical(label.unit or ""))
    return label


def renamed(title: str, meaning: str) -> Label:
    """What the user calls a column, with the unit and statistic that its header states."""
    stated = describe(title)
    given = describe(meaning)
    unit = stated.unit if units.canonical(stated.unit or "") else None
    if given.quantity and not unit:
        unknown = unit_of_any_header(title)
        unit = None if units.canonical(unknown or "") else unknown
    return replace(
        given,
        unit=given.unit or unit,
        qualifiers=given.qualifiers or stated.qualifiers,
        window=given.window if given.window > 1 else stated.window,
        mentions=None,
    )


def _counts_rows(title: str, column: Column) -> bool:
    """Whether a column such as "No." numbers the rows, rather than holding nitric oxide."""
    if key(title) not in ("no", "nr", "n", "id", "") or title == "NO":
        return False
    if len(column.codes) > 2000 and column.native is None and len(column.cells) > 2000:
        return len(column.cells) > 0.9 * len(column.codes) and not column.matching(r"[.,]").any()
    numbers = parse_numbers(column, ".").values
    numbers = np.sort(numbers[~np.isnan(numbers)])
    return len(numbers) > 2 and bool((np.diff(numbers) == 1).all())


def _is_numeric(column: Column) -> bool:
    return column.native is None and not np.isnan(column.plain_numbers).any()


def _holds(column: Column, pattern: str) -> bool:
    return column.native is None and column.matching(pattern).mean() > 0.5


def holds_a_date(column: Column) -> bool:
    """Whether most cells are dates, typed or written."""
    typed = column.native is not None and column.native.dtype.kind == "M"
    return typed or _holds(column, _NAMED_DATE)


def _find_valid_times(table: RawTable, structure: Structure) -> None:
    """The time forecast may be called `valid`. Beside GRIB's `valid_time`, `time` is the issue."""
    roles = structure.roles
    named = {key(table.header[i]): i for i in roles.get("time", []) if i not in structure.declared}
    if "issued" not in roles and {"time", "validtime"} <= named.keys():
        time, valid = (table.columns[named[name]] for name in ("time", "validtime"))
        if holds_a_date(time) and holds_a_date(valid) and time.cells != valid.cells:
            roles["time"].remove(named["time"])
            roles["issued"] = [named["time"]]
    for index in roles.get("validity", [])[:] if "issued" in roles else ():
        if holds_a_date(table.columns[index]):
            roles["validity"].remove(index)
            roles.setdefault("time", []).append(index)


def _refuse_unnamed_dates(table: RawTable, structure: Structure) -> None:
    """Further dates among forecasts may be issue times, and to leave those out would leak."""
    for value in structure.values:
        if holds_a_date(table.columns[value.index]):
            title = table.header[value.index]
            raise ExceedanceError(
                f"{table.name}: it is not clear what the dates in {title} are. Name them, as in "
                f'columns={{"{title}": "issued"}}, or "time", or "ignore".'
            )


def _find_times_by_content(table: RawTable, structure: Structure) -> None:
    """Dates and times under headers that the vocabulary lacks."""
    timed = [index for role in TIME_ROLES for index in structure.roles.get(role, [])]
    dated = any(role in structure.roles for role in ("time", "start", "end", "year", "day"))
    for role, indexes in list(structure.roles.items()):
        # In a header of several rows, the cell over the dates says what its own row holds.
        if (
            not dated
            and role != "issued"
            and 0 in indexes
            and _holds(table.columns[0], _NAMED_DATE)
        ):
            indexes.remove(0)
            if not indexes:
                del structure.roles[role]
            structure.roles["time"] = [0]
            dated = True
    in_parts = "year" in structure.roles and "day" not in structure.roles
    in_parts = in_parts and not any(holds_a_date(table.columns[index]) for index in timed)
    for value in list(structure.values):
        column = table.columns[value.index]
        if in_parts and (part := _SHORT_PARTS.get(key(table.header[value.index]))):
            structure.roles.setdefault(part, []).append(value.index)
            structure.values.remove(value)
            continue
        if (value.label and value.label.quantity) or (dated and len(timed) > 1):
            continue
        if _is_numeric(column):
            continue
        if not dated and holds_a_date(column):
            dated = True
        elif len(timed) > 1 or not _holds(column, r"^\d\d?:\d\d(:\d\d)?\D{0,6}$"):
            continue
        structure.roles.setdefault("time", []).append(value.index)
        structure.values.remove(value)
        timed.append(value.index)


def _find_roles_by_content(table: RawTable, structure: Structure, texts: list[int]) -> None:
    """Columns of text that hold flags, quantities or statistics, under any header."""
    wide = any(value.label and value.label.quantity for value in structure.values)
    for index in list(texts):
        cells = table.columns[index].cells
        labels = [describe(cell) for cell in cells[:_MOST_KINDS].to_pylist() if cell]
        if len(cells) > _MOST_KINDS or not labels:
            continue
        words = {cell.casefold() for cell in cells.to_pylist() if cell}
        if words <= cell_words("valid") | cell_words("invalid") and max(map(len, words)) > 3:
            role = "flag"
        elif not wide and sum(bool(label.quantity) for label in labels) > len(labels) / 4:
            role = "variable"
        elif any(label.window > 1 or label.qualifiers - {"sum"} for label in labels):
            role = "period"
            if any(label.rest or label.quantity for label in labels):
                continue
        else:
            continue
        if role not in structure.roles:
            structure.roles[role] = [index]
            texts.remove(index)


def _distinct_rows(table: RawTable, indexes: list[int]) -> int:
    codes = np.zeros(len(table.lines), dtype=np.int64)
    for column in (table.columns[index] for index in indexes):
        codes = pd.factorize(codes * len(column.cells) + column.codes)[0]
    return int(codes.max()) + 1


def _find_stations(table: RawTable, structure: Structure, texts: list[int], notes: Notes) -> None:
    """The column that names stations: by its header, else the text that tells the rows apart."""
    roles = structure.roles
    if "station" in roles:
        declared = [index for index in roles["station"] if index in structure.declared]
        roles["station"] = declared or roles["station"][:1]
    elif "name" in roles or "monitor" in roles:
        roles["station"] = roles.get("name", roles.get("monitor", []))[:1]
    elif texts:
        keys = [
            i for role in (*TIME_ROLES, "issued", "variable", "period") for i in roles.get(role, [])
        ]
        rows = len(table.lines)
        if _distinct_rows(table, keys) > 0.8 * rows:
            return
        for index in texts:
            few = len(table.columns[index].cells) <= 0.7 * rows
            if few and _distinct_rows(table, [*keys, index]) > 0.95 * rows:
                roles["station"] = [index]
                texts.remove(index)
                text = (
                    f"{table.header[index]} was taken to name the stations. If not, give columns=."
                )
                notes.add(table.name, text, serious=True)
                return


def _keep_numbers(table: RawTable, structure: Structure, settings: Settings) -> list[int]:
    """Set aside and return the columns of text, and refuse numbers that stand under no header."""
    kept = []
    texts = []
    for value in structure.values:
        title = table.header[value.index]
        column = table.columns[value.index]
        known = (value.label and value.label.quantity) or value.index in structure.declared
        if known or (title and _is_numeric(column)):
            kept.append(value)
            continue
        if title and column.native is None and len(column.cells) > 2000:  # a sample will do
            column = column.take(np.linspace(0, len(table.lines) - 1, 2000).astype(int))
        kinds = parse_numbers(column, ".", settings.options.missing).kinds
        filled = np.count_nonzero((kinds != BLANK) & (kinds != CODE))
        numeric = np.count_nonzero(kinds == NUMBER) > filled / 2
        if not title and not table.subheader:
            _refuse_unnamed(table, value.index, kinds == NUMBER)
        elif (
            numeric
            or (title and not filled)
            or (settings.layout.station_columns and (kinds == NUMBER).any())
        ):
            kept.append(value)
        elif title:
            texts.append(value.index)
    structure.values = kept
    return texts


def _refuse_unnamed(table: RawTable, index: int, numbers: np.ndarray) -> None:
    if index == 0 or not numbers.any():
        return
    first = next(column for column in table.columns if column.matching(".").any())
    numbers = numbers & (first.matching(r"\d") | table.columns[1].matching(r"\d"))
    if numbers.any() and table.separator and not any(table.header[index:]):
        raise ExceedanceError(
            f"{table.place(int(np.argmax(numbers)))} has more cells than the header has names. "
            "If numbers have decimal commas, quote them or separate the cells by semicolons."
        )
