"""Each row's time stamp as written, from one column or several."""

import re
from dataclasses import dataclass, replace

import numpy as np

from exceedance.core.errors import ExceedanceError, listing
from exceedance.monitoring.reading.cells import dates, no_year
from exceedance.monitoring.reading.cells.dates import DAY, HOUR, LETTER, MINUTE, ParsedTimes
from exceedance.monitoring.reading.columns.structure import Structure
from exceedance.monitoring.reading.columns.titles import Titles
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.settings import Settings
from exceedance.monitoring.reading.table import Column, NoTableError, RawTable
from exceedance.monitoring.reading.times import incomplete_times, offsets
from exceedance.monitoring.reading.vocabulary import WORDS, tokens

_NOT_A_DATE = (
    r"(?i)^(1899-12-3|1900-01-01|\d{1,4}$|\d\d?:\d\d\D*$|\d(\.\d+)?e[-+]?0?[0-3]$|(h|hr|hour|hora)\s*\d+$"
    rf"|\d\d?([:.,h]\d*)*\s*([-–]\s*[\d:]+)?\s*({LETTER}|[.时時]){{0,4}}$)"
)


@dataclass(frozen=True)
class Stamps:
    """Times as the file writes them, in seconds, NaN where a row has none."""

    wall: np.ndarray
    offset: np.ndarray  # from UTC, NaN where not written
    length: np.ndarray | None  # of the interval, where the file gives both its ends
    dates_only: bool
    marks: str | None  # "start" or "end", where the file itself shows which
    certain: bool  # the columns are the start or the end, whatever an option says
    zone: str | None
    columns: list[int]
    standard: bool  # the file says that it keeps standard time
    named: bool  # the offset is that of a name such as CET, which people also use for clock time

    def take(self, rows: np.ndarray) -> "Stamps":
        length = None if self.length is None else self.length[rows]
        return replace(self, wall=self.wall[rows], offset=self.offset[rows], length=length)


def read_stamps(
    table: RawTable, titles: Titles, structure: Structure, settings: Settings, notes: Notes
) -> Stamps:
    """Combine the columns that tell the time."""
    zones = offsets.abbreviations(settings.zone)
    dated, clocks = _time_columns(table, structure)
    for index in dated:
        no_year.refuse_by_header(table, table.columns[index], _above(table, index))
    parsed = {
        index: dates.parse_datetimes(
            table,
            table.columns[index],
            settings.options.date_order or _order_in_header(table, index),
            settings.layout.date_order,
            zones,
            notes,
        )
        for index in dated
    }
    _refuse_tables_side_by_side(table, parsed)
    if dated:
        chosen = min(dated, key=lambda index: _preference(table, index, dated, parsed[index]))
        datetimes = parsed[chosen]
        used = [chosen]
        role = dated[chosen]
        datetimes = incomplete_times.fill_merged_times(table, structure, chosen, datetimes, notes)
    else:
        datetimes, used = _from_calendar_parts(table, structure, clocks)
        role = "time"
    day = datetimes.day
    clock = datetimes.clock
    offset = datetimes.offset
    spans = datetimes.spans
    clocks = {index: kind for index, kind in clocks.items() if index not in used}
    length = None
    if (
        clocks
        and not (clock > 0).any()
        and not (table.from_frame and _is_feature(table, clocks, day))
    ):
        index = min(clocks, key=lambda index: index not in structure.declared)
        times = dates.parse_clock(table.columns[index], zones)
        day = incomplete_times.fill_merged_dates(table, used, day, times.clock, notes)
        clock = incomplete_times.with_half_days(table, times.clock)
        spans = times.spans
        offset = np.where(np.isnan(times.offset), offset, times.offset)
        role = role if clocks[index] in ("time", "hour") else clocks[index]
        used.append(index)
        if (minute := structure.first("minute")) is not None and not (clock % HOUR > 0).any():
            clock = clock + dates.calendar_part(table.columns[minute]) * MINUTE
            used.append(minute)
        if ends := [other for other in clocks if clocks[other] == "end" and other != index]:
            length = dates.parse_clock(table.columns[ends[0]], zones).clock - clock
            length = np.where(length > 0, length, length + DAY)
            role = "start"
        counted = None
        if settings.zone and settings.get("clock") in (None, "local") and np.isnan(offset).all():
            counted = offsets.offsets_of_counted_hours(day, clock, settings.zone)
        if counted is not None:
            offset = counted
            notes.add(table.name, "the hours are counted from each midnight of the local clocks.")
        # 25:00 exists only where the hours are counted.
        day = np.where(clock < DAY + HOUR if counted is None else clock <= DAY + HOUR, day, np.nan)
    clock = incomplete_times.with_late_midnights(table, day, clock, notes)
    dates_only = bool(np.isnan(clock[~np.isnan(day)]).all())
    wall = day + np.nan_to_num(clock)
    headers = [table.header[index] for index in used]
    in_utc = offsets.named_offset(headers, zones) == 0 and not np.nan_to_num(offset).any()
    for index, other in parsed.items():
        if index in used or (np.isnan(other.clock).all() != dates_only):
            continue
        difference = other.day + np.nan_to_num(other.clock) - wall
        if role != "end" and dated[index] == "end":
            length = difference - np.nan_to_num(other.offset - offset)
            role = "start"
        elif in_utc and "local" in tokens(table.header[index]):
            wall = wall + difference
            offset = difference
    named = False
    if np.isnan(offset).all() and not settings.options.clock and not dates_only:
        if (by_row := offsets.offsets_by_row(table, structure, zones)) is not None:
            offset = by_row
        else:
            stated = offsets.stated_offset(table, titles, headers, settings, notes)
            offset = np.full(len(wall), stated)
            named = abs(stated) > 0
    certain = spans or role in ("start", "end")
    marks = "start" if spans else role if certain else titles.stamps(headers) or _shown_end(clock)
    standard = titles.says_standard_time(headers)
    return Stamps(
        wall, offset, length, dates_only, marks, certain, datetimes.zone, used, standard, named
    )


def _time_columns(table: RawTable, structure: Structure) -> tuple[dict[int, str], dict[int, str]]:
    """The columns of dates and those of times of day, each with its role."""
    dated: dict[int, str] = {}
    clocks: dict[int, str] = {}
    for role in ("start", "time", "day", "end", "hour"):
        for index in structure.roles.get(role, []):
            if _holds_dates(table.columns[index]):
                dated[index] = role
            elif role != "day" and _is_filled(table.columns[index]):
                clocks[index] = role
    declared = {index: role for index, role in dated.items() if index in structure.declared}
    return declared or dated, clocks


def _above(table: RawTable, index: int) -> str:
    return " ".join(row[index] for row in (table.header, *table.subheader) if index < len(row))


def _order_in_header(table: RawTable, index: int) -> str | None:
    """The order that a header such as "Date (dd/mm/yyyy)" spells out, or the cell below it."""
    text = _above(table, index)
    day = "(?:dd|tt|jj|gg)"
    year = "(?:yy|aa|jj){1,2}"
    forms = {"dmy": (day, "mm", year), "mdy": ("mm", day, year), "ymd": (year, "mm", day)}
    found = [o for o, parts in forms.items() if re.search(r"\b" + r"\W?".join(parts), text.lower())]
    return found[0] if len(found) == 1 else None


def _refuse_tables_side_by_side(table: RawTable, parsed: dict[int, ParsedTimes]) -> None:
    seen: dict[str, np.ndarray] = {}
    for index, datetimes in parsed.items():
        wall = datetimes.day + np.nan_to_num(datetimes.clock)
        first = seen.setdefault(re.sub(r"\.\d+$", "", table.header[index].casefold()), wall)
        if (differ := np.abs(wall - first) > 0).any():
            raise ExceedanceError(
                f"{table.place(int(np.argmax(differ)))}: the columns named {table.header[index]} "
                "hold different times. Put each table in a file of its own."
            )


def _shown_end(clock: np.ndarray) -> str | None:
    """The mark "end" for times that run to 24:00, or that are all a minute before the hour."""
    clock = clock[~np.isnan(clock)]
    if not len(clock) or not clock.all():
        return None
    return "end" if clock.max() >= DAY or (clock % HOUR >= 59 * MINUTE).all() else None


def _is_filled(column: Column) -> bool:
    return column.native is not None or bool(column.matching(r"\d").any())


def _holds_dates(column: Column) -> bool:
    if column.native is not None and column.native.dtype.kind == "M":
        return True
    sample = column.take(np.arange(min(len(column.codes), 200)))
    digits = sample.matching(r"\d")
    dated = digits & ~sample.matching(_NOT_A_DATE)
    if not sample.matching(r"^\d\d?\.\d\d\.00$")[digits].all():  # 18.00.00 is a time of day
        dated |= sample.matching(r"^\d+\.\d+\.\d+$")
    return bool(dated.sum() > digits.sum() / 2)


def _is_feature(table: RawTable, clocks: dict[int, str], day: np.ndarray) -> bool:
    """Whether a frame's `hour` is a covariate of its one row a day, and no part of the time."""
    return len(np.unique(day)) == len(day) > 24 and set(clocks.values()) == {"hour"}


def _preference(
    table: RawTable, index: int, roles: dict[int, str], datetimes: ParsedTimes
) -> tuple[bool, ...]:
    """Sorts first the column that leaves least to assume."""
    aware = ~np.isnan(datetimes.offset)
    return (
        bool(np.isnan(datetimes.day).all()),
        bool(np.isnan(datetimes.clock).all()),
        roles[index] != "start",
        roles[index] == "end",
        not (datetimes.offset[aware] != 0).any(),
        not aware.any(),
        offsets.named_offset([table.header[index]], WORDS["zones"]) != 0,
    )


def _from_calendar_parts(
    table: RawTable, structure: Structure, clocks: dict[int, str]
) -> tuple[ParsedTimes, list[int]]:
    # Beside a year and a month, "date" is the day.
    dates_as_days = [i for i in clocks if tokens(table.header[i]) in (["date"], ["data"])]
    found = [structure.first(role) for role in ("year", "month", "day")]
    if found[0] is not None and (ordinal := structure.first("day of year")) is not None:
        year, count = (dates.calendar_part(table.columns[i]) for i in (found[0], ordinal))
        first, following = (dates.day_seconds(y, y * 0 + 1, y * 0 + 1) for y in (year, year + 1))
        day = first + (count - 1) * DAY
        day = np.where((count >= 1) & (count % 1 == 0) & (day < following), day, np.nan)
        return ParsedTimes(day, day * np.nan, day * np.nan), [found[0], ordinal]
    used = [index for index in found if index is not None]
    if found[2] is None:
        used += dates_as_days[:1]
    if len(used) < 3 and found[0] is not None and found[2] is None:
        raise NoTableError(
            f"{table.name} has no column of dates, and none of days beside its years. Means of "
            'months or years are not read. If there are days, name them: columns={"its header": '
            '"day"}. ' + dates.FOR_TRENDS
        )
    if len(used) < 3:
        raise NoTableError(
            f"{table.name} has no column of dates among {listing(filter(None, table.header))}. "
            'Name it, as in columns={"its header": "time"}, or its "year", "month" and "day".'
        )
    year, month, day = (dates.calendar_part(table.columns[index]) for index in used)
    year = dates.full_year(year)
    nothing = np.full(len(year), np.nan)
    return ParsedTimes(dates.day_seconds(year, month, day), nothing, nothing), used
