"""Whatever a table holds that does not reach the network is named in a note."""

import numpy as np

from exceedance.core.errors import ExceedanceError, listing
from exceedance.monitoring.reading.cells.numbers import NUMBER as PLAIN_NUMBER
from exceedance.monitoring.reading.cells.numbers import parse_numbers
from exceedance.monitoring.reading.columns.structure import Structure, holds_a_date
from exceedance.monitoring.reading.files.header import FULL_DATE, NUMBER, find_heading, holds_data
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.options import FileOptions
from exceedance.monitoring.reading.settings import Settings
from exceedance.monitoring.reading.table import Column, RawTable
from exceedance.monitoring.reading.times.stamps import Stamps
from exceedance.monitoring.reading.vocabulary import role_of

_USED_ONCE = ("variable", "period", "issued", "verification", "timezone")
_PLACE = ("name", "region", "latitude", "longitude")


def account_for_rows_around_header(table: RawTable, settings: Settings, notes: Notes) -> None:
    """Refuse a table above the one that was found, and report other numbers up there."""
    line = len(table.preamble) + 1
    dated = [
        number
        for number, row in enumerate(table.preamble, 1)
        if holds_data(row) and sum(cell[:1].isdigit() for cell in row) > 1 and _has_number(row)
    ]
    if len(dated) > 1 and not settings.options.header_line:
        other = find_heading(table.preamble, FileOptions(), of_stations=False)
        if other and all(other.score[:2]):
            raise ExceedanceError(
                f"{table.name}, line {line}: a second table with other columns begins here. "
                "Put each table in a file of its own."
            )
    if len(dated) == 1 and not any(map(FULL_DATE.fullmatch, table.preamble[dated[0] - 1])):
        dated = []  # an altitude or an offset can look like a spreadsheet's date
    if dated:
        text = f"lines above the header with dates and numbers were left out: {listing(dated, 5)}."
        notes.add(table.name, text, serious=True)
    for row in table.subheader:
        numbers = [cell for cell in row if NUMBER.fullmatch(cell)]
        if numbers and (
            not row[0] or (len(numbers) >= sum(map(bool, row)) / 2 and not role_of(row[0]))
        ):
            text = f"rows with numbers but no time were left out: {listing(filter(None, row), 5)}."
            notes.add(table.name, text, serious=True)
    around = [*enumerate(table.preamble, 1), *enumerate(table.subheader, line + 1)]
    if lines := [number for number, row in around if number not in dated and _has_number(row)]:
        text = f"lines with numbers that were taken for titles: {listing(lines, 300)}."
        notes.add(table.name, text)


def _has_number(row: list[str]) -> bool:
    return any(NUMBER.fullmatch(word) for cell in row for word in cell.split())


def account_for_columns(
    table: RawTable, structure: Structure, stamps: Stamps, notes: Notes
) -> None:
    """Name the columns that nothing uses."""
    ignored = []
    untitled = []
    others = []
    unused = unused_columns(table, structure, stamps)
    _report_tables_side_by_side(table, structure, stamps, unused, notes)
    for index in unused:
        title = table.header[index]
        column = table.columns[index]
        if index in structure.reported or not _is_filled(column):
            continue
        if index in structure.ignored:
            ignored.append(title or f"column {index + 1}")
        elif not title and index and (parse_numbers(column, ".").kinds == PLAIN_NUMBER).any():
            untitled.append(index + 1)
        else:
            others.append(title or f"column {index + 1}")
    if ignored:
        text = f"columns that are ignored, or only count the rows: {listing(ignored, 100)}."
        notes.add(table.name, text)
    for number in untitled:
        notes.add(table.name, f"column {number} has no name and was left out.", serious=True)
    if others:
        names_a_value = any((role_of(title) or ("",))[0] == "value" for title in others)
        notes.add(
            table.name,
            f"columns that were not needed for time, place or value: {listing(others, 100)}. "
            "To keep one, give it a name in columns=.",
            serious=names_a_value,
        )


def _report_tables_side_by_side(
    table: RawTable, structure: Structure, stamps: Stamps, unused: list[int], notes: Notes
) -> None:
    """Dates between columns of values may be those of the values to their right."""
    places = [value.index for value in structure.values]
    first = min(places, default=0)
    last = max(places, default=0)
    for index in unused:
        column = table.columns[index]
        if not first < index < last or index in structure.ignored or not holds_a_date(column):
            continue
        if not any(_repeats(column, table.columns[own]) for own in stamps.columns):
            title = table.header[index] or f"column {index + 1}"
            notes.add(
                table.name,
                f"the dates in {title} were not used. If they are those of the values to their "
                "right, put each table in a file of its own.",
                serious=True,
            )


def _repeats(column: Column, dates: Column) -> bool:
    """Whether each cell is blank or begins with its row's date, as the time of sunrise does."""
    rows = np.linspace(0, len(column.codes) - 1, min(len(column.codes), 200)).astype(int)
    cells = ((column.text(row), dates.text(row)) for row in rows)
    return all(not cell or (date and cell.startswith(date)) for cell, date in cells)


def unused_columns(table: RawTable, structure: Structure, stamps: Stamps) -> list[int]:
    """The columns that give neither values, nor their time, place, unit or validity."""
    used = {*stamps.columns, *map(structure.first, _USED_ONCE + _PLACE)}
    used.update(*(structure.roles.get(role, []) for role in ("station", "monitor")))
    if stamps.length is not None:
        used.update(structure.roles.get("end", []))
    for value in structure.values:
        used.update((value.index, value.unit, *value.flags))
    return [index for index in range(len(table.header)) if index not in used]


def _is_filled(column: Column) -> bool:
    if column.native is not None:
        return bool(column.native.notna().any())
    return len(column.cells) > 20 or any(column.cells.to_pylist())
