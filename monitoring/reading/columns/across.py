"""Tables with a column for each hour, day or state of validation, turned into a row for each."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from exceedance.monitoring.reading.cells.dates import LETTER, calendar_part, day_seconds
from exceedance.monitoring.reading.cells.numbers import parse_numbers
from exceedance.monitoring.reading.files.header import DAY_OF_MONTH, FULL_DATE, MONTH
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.settings import Settings
from exceedance.monitoring.reading.table import Column, RawTable
from exceedance.monitoring.reading.vocabulary import describe, key, lookup, role_of

_HOUR = re.compile(r"(?i)(?:h|hr|hour|hora)?[ _]?(\d\d?)(?:\.0|:00){0,2}\s?(?:h|uhr|時|时)?")
_REMARK = rf"^\W*{LETTER}{{2}}\D*(\d+\D*)?$"  # a date has two numbers at least
_FLAG = re.compile(r"(?i)(?:v|flag|f)[ _]?(\d\d?)")


def with_times_in_rows(table: RawTable, settings: Settings, notes: Notes) -> RawTable:
    """The table with a column of hours or days and one of values, if its times run across."""
    hours = _numbered(table, _HOUR)
    days = _numbered(table, DAY_OF_MONTH)
    if sorted(hours) in (list(range(24)), list(range(1, 25))):
        first = table.columns[0]
        if first.matching(r"\d:\d\d").any() and not first.matching("00:00").any():
            return table  # 24 stations that go by numbers
        return _stacked(table, "hour", hours, _numbered(table, _FLAG))
    if len(days) >= 28 and sorted(days) == list(range(1, min(len(days), 31) + 1)):
        return _with_days_in_rows(table, days, settings, notes)
    dates = {title: i for i, title in enumerate(table.header) if FULL_DATE.fullmatch(title)}
    if len(dates) > 1 and len(dates) == sum(title in dates for title in table.header):
        header = [title or f"column {index + 1}" for index, title in enumerate(table.header)]
        return _stacked(replace(table, header=header), "time", dates, {})
    return _with_states_in_rows(table, settings)


def _with_states_in_rows(table: RawTable, settings: Settings) -> RawTable:
    """Columns of validated and of preliminary values are one series, with a flag."""
    found = [lookup("states").get(key(title)) for title in table.header]
    states = {state[0]: index for index, state in enumerate(found) if state}
    if len(states) < 2 or any(settings.is_users(table.header[i]) for i in states.values()):
        return table
    if any(describe(title).quantity or role_of(title) == ("value", 0) for title in table.header):
        return table  # they are flags of another column
    table = _stacked(table, "status", states, {})
    filled = table.columns[-1].matching(".").reshape(-1, len(states))
    filled[:, 0] |= ~filled.any(axis=1)
    return table.take(np.flatnonzero(filled))


def _numbered(table: RawTable, pattern: re.Pattern[str]) -> dict[int, int]:
    found = (pattern.fullmatch(title.partition("//")[0]) for title in table.header)
    return {int(match[1]): index for index, match in enumerate(found) if match}


def _stacked[K](table: RawTable, title: str, places: dict[K, int], flags: dict[K, int]) -> RawTable:
    """The columns at `places` one below the other, with their flags, and their keys as `title`."""
    stacked = {"value": places} | ({"validity": flags} if flags.keys() == places.keys() else {})
    used = {index for columns in stacked.values() for index in columns.values()}
    kept = [index for index in range(len(table.header)) if index not in used]
    height = len(table.lines)
    width = len(places)
    rows = np.repeat(np.arange(height), width)
    columns = [table.columns[index].take(rows) for index in kept]
    keys = np.tile(np.arange(1, width + 1), height)
    keys[_is_blank_or_a_remark(table, kept if title in ("hour", "day") else [])[rows]] = 0
    columns.append(Column.of_texts(["", *map(str, places)]).take(keys))
    by_row = np.arange(width * height).reshape(width, height).T.ravel()
    for indexes in stacked.values():
        parts = [table.columns[indexes[place]] for place in places]
        texts = pa.concat_arrays([part.cells.take(part.codes) for part in parts])
        columns.append(Column(texts.take(by_row).dictionary_encode()))
    header = [*(table.header[index] for index in kept), title, *stacked]
    cut = table.cut if table.cut and table.cut.column in places.values() else None
    cut = cut and replace(cut, column=len(kept) + 1)
    lines = table.lines[rows]
    return replace(table, header=header, columns=columns, lines=lines, subheader=[], cut=cut)


def _is_blank_or_a_remark(table: RawTable, labels: list[int]) -> np.ndarray:
    """The rows with nothing, or one text among the columns `labels`. They must not gain a time."""
    filled = np.sum([column.matching(".") for column in table.columns], axis=0)
    remark = np.any([table.columns[index].matching(_REMARK) for index in labels], axis=0)
    return filled == remark


def _with_days_in_rows(
    table: RawTable, days: dict[int, int], settings: Settings, notes: Notes
) -> RawTable:
    """A row a month. Every month has all the columns, so some dates do not exist."""
    roles = _roles(table, settings)
    if "day" in roles:
        return table  # stations that go by numbers
    if "year" not in roles:
        index = roles.get("month", roles.get("time"))
        if index is None or (split := _with_year_and_month(table, index)) is None:
            return table
        table = split
    elif "month" not in roles or "time" in roles:
        return table
    table = _stacked(table, "day", days, _numbered(table, _FLAG))
    roles = _roles(table, settings)
    year, month, day = (calendar_part(table.columns[roles[p]]) for p in ("year", "month", "day"))
    absent = np.isnan(day_seconds(year, month, day)) & ~np.isnan(
        day_seconds(year, month, day * 0 + 1)
    )
    values = parse_numbers(table.columns[table.header.index("value")], ".").values[absent]
    if (~np.isnan(values)).any():
        text = "numbers under dates that do not exist, such as 30 February, were left out."
        notes.add(table.name, text, serious=bool((values > 0).any()))
    return table.take(np.flatnonzero(~absent))


def _roles(table: RawTable, settings: Settings) -> dict[str, int]:
    found = (role_of(settings.meaning_of(title) or title) for title in table.header)
    return {role[0]: index for index, role in enumerate(found) if role}


def _with_year_and_month(table: RawTable, index: int) -> RawTable | None:
    """The table with a column of months such as 2021-03 or Mar 2021 split in two, if it is one."""
    column = table.columns[index]
    found = [MONTH.fullmatch(cell) for cell in column.cells.to_pylist()]
    if np.array([match is None for match in found])[column.codes].mean() > 0.5:
        return None
    year, month = (
        Column.of_texts([(m[a] or m[b]) if m else "" for m in found]).take(column.codes)
        for a, b in ((1, 4), (2, 3))
    )
    header = [*table.header, "year"]
    columns = [*table.columns, year]
    header[index] = "month"
    columns[index] = month
    return replace(table, header=header, columns=columns)
