"""Headers of several rows: which row names the stations, which the quantities, which the units."""

import re
from dataclasses import dataclass, replace

from exceedance.core.errors import ExceedanceError, listing
from exceedance.monitoring import units
from exceedance.monitoring.quantities import GASES, POLLUTANTS
from exceedance.monitoring.reading.columns.structure import Structure, ValueColumn
from exceedance.monitoring.reading.columns.titles import Titles, forward_filled
from exceedance.monitoring.reading.files.header import NUMBER
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.settings import Settings, unit_in
from exceedance.monitoring.reading.table import RawTable
from exceedance.monitoring.reading.vocabulary import Label, cell_words, describe, key, role_of
from exceedance.monitoring.reading.written_units import states_a_size

_OF_THE_INSTRUMENT = re.compile(r"(?i)limit|detect|resol|precis|accura|grenze|\b(lod|loq|mdl)\b")


@dataclass(frozen=True)
class _Row:
    """A row of the header, as it stands over each column of values."""

    line: int
    cells: list[str]
    forward_filled: list[str]  # where merged cells leave all but their first blank


def with_names_as_header(table: RawTable) -> RawTable:
    """The table under the row of names, where the row that names the time holds only units."""
    others = [i for i, title in enumerate(table.header) if title and not role_of(title)]
    if table.from_frame or not others or not table.preamble:
        return table
    above = table.preamble[-1] + [""] * len(table.header)
    if not all(_is_unit(table.header[i]) and above[i] for i in others):
        return table
    header = list(table.header)
    below = [""] * len(table.header)
    for index in others:
        below[index] = header[index]
        header[index] = above[index]
    subheader = [below, *table.subheader]
    return replace(table, header=header, preamble=table.preamble[:-1], subheader=subheader)


def use_header_rows(
    table: RawTable, titles: Titles, structure: Structure, settings: Settings, notes: Notes
) -> None:
    """Take quantities, stations, units and statistics from the rows around the header."""
    values = structure.values
    line = len(table.preamble) + 1
    under = _lined_up(table, structure, settings, notes)
    above = _rows_above(table, values, settings.layout.stations_above)
    header = _row(line, table.header, values)
    below = [_row(line + 1 + n, row, values) for n, row in enumerate(under)]
    has_stations = "station" in structure.roles
    named = [value for value in values if value.label and value.label.quantity]
    lines = [line] * len(named)
    renamed = set()
    for at, value in enumerate(values):
        if value.label and (value.label.quantity or "index" in value.label.qualifiers):
            continue
        cells = [(row.line, row.cells[at]) for row in below]
        cells.append((line + 1, titles.of_column("variable", value.index) or ""))
        if not named:
            cells += [
                (r.line, (r.cells if has_stations else r.forward_filled)[at]) for r in above[::-1]
            ]
        for number, cell in cells:
            if cell and (label := describe(settings.meaning_of(cell) or cell)).quantity:
                own = describe(header.cells[at]).unit or ""  # as in "Elm (ppb)"
                value.label = replace(label, unit=label.unit or units.canonical(own))
                renamed.add(value.index)
                lines.append(number)
                break
    # The other columns have their names in the row that names most quantities.
    quantity_line = max(sorted(set(lines)), key=lines.count, default=0)
    row_of_names = next((row for row in (*above, *below) if row.line == quantity_line), None)
    for at, value in enumerate(values):
        settled = value.index in renamed or value.index in structure.declared
        if row_of_names and not settled and (cell := row_of_names.cells[at]):
            grade = value.label and "index" in value.label.qualifiers
            cell = f"{cell} {header.cells[at]}" if grade else cell
            value.label = describe(settings.meaning_of(cell) or cell)
    unit_rows = [row for row in below if any(map(units.canonical, row.cells))]
    for at, value in enumerate(values):
        cells_below = [row.cells[at] for row in below]
        label = value.label or Label("")
        stated = [*cells_below, titles.of_column("unit", value.index) or ""]
        stated += [row.cells[at] for row in (header, *above) if _is_unit(row.cells[at])]
        label = _with_unit(label, stated, cells_below, [row.cells[at] for row in unit_rows])
        period = titles.of_column("period", value.index) or ""
        minutes = [r.cells[at] for r in unit_rows if key(r.cells[at]) == "min"]
        cells_below = [cell for cell in cells_below if cell not in minutes]
        value.label = _with_statistic(label, [*cells_below, period, *(r.cells[at] for r in above)])
    if not has_stations:
        rows = [row for row in (*above, header, *below) if row.line != quantity_line]
        _name_stations(table, titles, values, rows, quantity_line, renamed, settings, notes)
    names = [value.label.name if value.label else "" for value in values]
    structure.ignored.update(v.index for v, n in zip(values, names, strict=True) if n == "ignore")
    structure.values = [v for v, n in zip(values, names, strict=True) if n not in ("", "ignore")]


def _row(line: int, row: list[str], values: list[ValueColumn]) -> _Row:
    row = row + [""] * (max((value.index for value in values), default=0) + 1 - len(row))
    if _OF_THE_INSTRUMENT.search(row[0]):  # 0.1 ppm is then an amount, and no unit
        row = list(map(units.plain, row))
    merged = (
        forward_filled(["", *row])[1:]
        if any(not v.index for v in values[:1])
        else forward_filled(row)
    )
    return _Row(line, [row[v.index] for v in values], [merged[v.index] for v in values])


def _rows_above(table: RawTable, values: list[ValueColumn], expected: bool) -> list[_Row]:
    """The rows just above the header that say something of single columns, and are no titles."""
    rows: list[_Row] = []
    for line, cells in reversed(list(enumerate(table.preamble, 1))):
        if not any(cells[1:]) and not (rows and any(cells)):
            continue
        row = _row(line, cells, values)
        full = len(values) > 1 and all(row.cells) and len(cells) <= len(table.header)
        title = cells[0] if values and values[0].index else ""
        if expected and not rows and title and not full:
            continue  # the layout has its row of stations further up
        if not any(cells[1:]) or (title and not full):
            break
        if not role_of(title):  # a row that says what it holds is metadata, which `Titles` reads
            rows.insert(0, row)
    return rows


def _lined_up(
    table: RawTable, structure: Structure, settings: Settings, notes: Notes
) -> list[list[str]]:
    """The rows below the header. Units that may have slipped to other columns are not used."""
    width = max((value.index + 1 for value in structure.values), default=0)
    others = [i for role, found in structure.roles.items() if role != "value" for i in found]
    named = max(width, *(i + 1 for i, title in enumerate(table.header) if title), 0)
    kept = []
    for line, row in enumerate(table.subheader, len(table.preamble) + 2):
        amounts = {i for i, cell in enumerate(row) if _is_concentration(cell)}
        short = len(row) < width and (table.separator == " " or amounts.intersection(others))
        long = table.separator == " " and any(row[len(table.header) :])
        long = long or any(i >= named for i in amounts)
        shifted = len(amounts) > 1 and amounts.intersection(others) and not any(row[width - 1 :])
        if not ((short or long or shifted) and any(map(units.canonical, row))):
            kept.append(row)
            continue
        names = [v.label.quantity for v in structure.values if v.label and v.label.quantity]
        without_unit = [name for name in names if not unit_in(settings.options.units, name)]
        if set(without_unit) & set(GASES) or not (
            settings.options.units or settings.options.quantity
        ):
            example = ", ".join(
                f'"{name}": "..."' for name in dict.fromkeys(without_unit or ["o3"])
            )
            raise ExceedanceError(
                f"{table.name}, line {line}: the units ({listing(filter(None, row))}) do not line "
                f"up with the columns. Say which is whose: units={{{example}}}."
            )
        notes.add(table.name, f"the units in line {line} do not line up, and were not used.")
        kept.append([])
    return kept


def _is_unit(cell: str) -> bool:
    """Whether a cell can only be a unit. "C" and "KN" may be stations."""
    return not (len(cell) < 3 and cell.isalpha()) and bool(units.canonical(cell))


def _is_concentration(cell: str) -> bool:
    return units.dimension(units.canonical(cell) or "") in ("mass", "mixing")


def _with_unit(label: Label, stated: list[str], below: list[str], among_units: list[str]) -> Label:
    """A known unit, else what looks like one, which is then refused rather than passed over."""
    unit = label.unit or next(filter(None, map(units.canonical, filter(None, stated))), None)
    if unit is None and label.quantity:
        odd = [c for c in below if re.search(r"\w/\w|^[(\[].+[)\]]$", c) or states_a_size(c)]
        odd += [c for c in among_units if c and c.casefold() not in cell_words("missing")]
        unit = next(iter(odd), None)
    if unit == "%" and label.name.casefold() == "hr":  # elsewhere it is the hour
        label = replace(label, quantity="humidity")
    return label if unit == label.unit else replace(label, unit=unit)


def _with_statistic(label: Label, cells: list[str]) -> Label:
    for stated in map(describe, filter(None, cells)):
        if not (label.qualifiers or label.window > 1 or stated.quantity or stated.rest):
            label = replace(label, qualifiers=stated.qualifiers, window=stated.window)
    return label


def _name_stations(
    table: RawTable,
    titles: Titles,
    values: list[ValueColumn],
    rows: list[_Row],
    quantity_line: int,
    renamed: set[int],
    settings: Settings,
    notes: Notes,
) -> None:
    if line := settings.options.station_line:
        every = [*table.preamble, table.header, *table.subheader]
        if line > len(every):
            raise ExceedanceError(f"station_line={line} is below the header of {table.name}.")
        for value, name in zip(
            values, _row(line, every[line - 1], values).forward_filled, strict=True
        ):
            value.station = name or None
        return
    for value in values:
        value.station = titles.of_column("station", value.index)
    places = [at for at, v in enumerate(values) if v.label and v.label.name and not v.station]
    labels = [values[at].label or Label("") for at in places]
    kinds = [(k.quantity or k.name, k.unit, k.qualifiers, k.window, k.method) for k in labels]
    # Weather often has several columns for one quantity, as precipitation and rain.
    alike = zip(labels, kinds, strict=True)
    distinct = {(kind[0], *kind[2:]) if k.quantity in POLLUTANTS else k.name for k, kind in alike}
    repeated = len(distinct) < len(labels)
    if not quantity_line or not places:
        return
    choices = {row.line: [row.forward_filled[at] for at in places] for row in rows}
    choices = {line: names for line, names in choices.items() if _may_be_stations(names)}
    if not (repeated or renamed or settings.layout.stations_above):
        varied = [n for n, names in choices.items() if n < quantity_line and len(set(names)) > 1]
        for line in varied[-1:]:
            text = f"the columns were taken as one station's. If line {line} names several, give "
            notes.add(table.name, f"{text}station_line={line}.", serious=True)
        return
    distinguishing = {
        line: names
        for line, names in choices.items()
        if len(set(zip(names, kinds, strict=True))) == len(kinds)
    }
    needed = len(set(kinds)) < len(kinds)
    # Below the quantities, rows tell of methods and states, unless only they tell columns apart.
    higher = {line: names for line, names in choices.items() if line < quantity_line}
    choices = {n: names for n, names in distinguishing.items() if n in higher or needed} or higher
    if choices:
        for at, name in zip(places, _choose(table, choices, settings, notes), strict=True):
            values[at].station = name or None


def _may_be_stations(cells: list[str]) -> bool:
    def says_something_else(cell: str) -> bool:
        label = describe(cell)
        state = cell.casefold() in cell_words("valid") and len(cell) > 2
        decimal = NUMBER.fullmatch(cell) and not cell.isdigit()
        return bool(label.quantity or not label.rest or _is_unit(cell) or state or decimal)

    names = set(cells) - {""}
    return bool(names) and sum(map(says_something_else, names)) <= len(names) / 2


def _choose(
    table: RawTable, choices: dict[int, list[str]], settings: Settings, notes: Notes
) -> list[str]:
    """The row of stations. Rows that group the columns alike differ only in the names they give."""
    line, names = next(iter(choices.items()))
    if len({tuple(other) for other in choices.values()}) == 1:
        return names
    shown = " or ".join(
        f"line {number} ({listing(dict.fromkeys(other), 3)})" for number, other in choices.items()
    )
    if any(
        not len(set(names)) == len(set(other)) == len(set(zip(names, other, strict=True)))
        for other in choices.values()
    ):
        raise ExceedanceError(
            f"{table.name}: the stations may be named in {shown}. "
            "Give the number of their line as station_line=."
        )
    text = f"the stations may be named in {shown}. Line {line} was taken; see station_line=."
    notes.add(table.name, text, serious=not settings.options.station)
    return names
