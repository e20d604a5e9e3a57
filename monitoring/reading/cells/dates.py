"""Cells as dates and times of day, in any usual spelling. Times are whole seconds since 1970."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.reading.cells.no_year import refuse_hours_as_years
from exceedance.monitoring.reading.cells.ordinary_stamps import ordinary_stamps
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.table import Column, RawTable
from exceedance.monitoring.reading.vocabulary import key

MINUTE = 60
HOUR = 3600
DAY = 86400
YEARS = (1850, 2200)

# Latin, Greek and Cyrillic. All of Unicode's letters would take longer to compile than to match.
LETTER = r"[a-zA-Z\x{c0}-\x{52f}]"
_CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:.h时時]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:\.\d+)?))?)?"
    r"\s*(?:h|hrs?|uhr|时|時|分)?\s*(?P<half>[ap]\.? ?m\.?)?"
    r"(?P<until>\s*(?:–|- |to |bis )\s*\d{1,2}[:.]\d\d)?"
    r"\s*(?P<zone>[a-z]{1,4})?\s*(?P<offset>[-+]\d{1,2}(?::?\d\d)?)?"
)
_STAMP = (
    rf"^(?:{LETTER}{{2,}}\.?,?\s+)??(?P<a>\d{{1,4}}|{LETTER}{{3,}})(?:st|nd|rd|th)?"
    rf"(?P<mark>[-/. 年년])[ ]*(?:de )?(?P<b>\d\d?|{LETTER}{{3,}})(?:st|nd|rd|th)?"
    r"[-/., 月월]+(?:de )?(?P<c>\d{4}|\d{1,2})[日일.]?"
    rf"(?:(?:t|[\s,_:-]+|\s*at\s*){_CLOCK})?z?$"
)
_REPEATED_HOUR = (r"(^| )(0?\d)[ab]:", r"\1\2:")  # 2A:00 and 2B:00, when the clocks go back
_REWRITES = (
    (r'^="', ""),
    (r"^((?:19|20)\d\d)(\d\d)(\d\d)(?:[t _]?(\d.*))?$", r"\1-\2-\3 \4"),
    _REPEATED_HOUR,
    (r"^(\d\d)(\d\d)(\d\d)$", r"\1-\2-\3"),
    (r"^(\d\d)([a-z]{3})(\d{4})", r"\1-\2-\3"),
    (r"^(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?),? (.*\d{4}.*)$", r"\2 \1"),
    (r"\s+$", ""),
)
FOR_TRENDS = 'For a trend of monthly means, give statistic="monthly mean".'
_MONTH_OR_BLANK = r"^((19|20)\d\d(0[1-9]|1[0-2]))?$"
_DAYS_FROM_1900 = 25569  # of 1970-01-01, as spreadsheets count


@dataclass(frozen=True)
class ParsedTimes:
    """For each row its day and its time of day in seconds, and its offset from UTC.

    Each is NaN where the cell does not give it. `spans` says that cells name both ends of an
    interval, of which the first was taken.
    """

    day: np.ndarray
    clock: np.ndarray
    offset: np.ndarray
    spans: bool = False
    zone: str | None = None


def parse_datetimes(
    table: RawTable,
    column: Column,
    order: str | None,
    usual_order: str | None,
    zones: dict[str, float],
    notes: Notes,
) -> ParsedTimes:
    """A column of dates, with or without times. `usual_order` is for ambiguous dates."""
    if column.native is not None and column.native.dtype.kind == "M":
        return _typed_datetimes(pd.DatetimeIndex(column.native))
    if (ordinary := ordinary_stamps(column.cells, order)) is not None:
        seconds, shown = ordinary
        if shown:
            notes.shown(table.name, "date_order", table.header, shown)
        day, clock, offset = (part[column.codes] for part in seconds)
        return ParsedTimes(day, clock, offset)
    cells = _normalised(column)
    if order is None and len(cells) > 2 and column.matching(_MONTH_OR_BLANK).all():
        raise ExceedanceError(
            f"{table.name}: dates such as {column.text(0)!r} seem to be months, but a network is "
            'hourly or daily. If they are days with a year of two digits, give date_order="ymd". '
            + FOR_TRENDS
        )
    parts = pc.extract_regex(cells, _STAMP)
    if parts.null_count:
        for pattern, replacement in _REWRITES:
            cells = pc.replace_substring_regex(cells, pattern, replacement)
        parts = pc.coalesce(parts, pc.extract_regex(cells, _STAMP))
    fields = dict(zip([field.name for field in parts.type], parts.flatten(), strict=True))
    day = _days(table, column, fields, order, usual_order, notes)
    clock, offset, spans, readable = _clock(fields, zones)
    day[~readable | (clock >= DAY + HOUR)] = np.nan
    if np.isnan(day).any():  # A count of seconds can look like a date by chance.
        counted = _numeric_datetimes(cells)
        if np.isfinite(counted[0]).sum() > 2 * np.isfinite(day).sum():
            day, clock, offset = counted
    return ParsedTimes(day[column.codes], clock[column.codes], offset[column.codes], spans)


def parse_clock(column: Column, zones: dict[str, float]) -> ParsedTimes:
    """A column of times of day: 13, 13:00, 1300, 1 PM, 13:00-14:00 or a fraction of a day.

    It may reach 25:00, which is for the caller to accept or not.
    """
    cells = _normalised(column)
    numbers = _floats(cells)
    for pattern, replacement in (
        _REPEATED_HOUR,
        (r"^(?:1899-12-31|1900-01-01)(?: 00:00:00)?$", "24:00"),  # how spreadsheets keep 24:00
        (r"^(?:1899-12-3[01]|1900-01-01)[ t]", ""),
        (r"^(?:h|hr|hour|hora)\s*(\d)", r"\1"),
        (r"^(\d\d?)\.0+$", r"\1"),
        (r"^(\d)(\d\d)$", r"0\1\2"),
        (r"^(\d\d?)\s*[-–]\s*(\d\d?)\s*(?:h|uhr)?$", r"\1:00 - \2:00"),
        (r"^(\d\d?:\d\d)-(\d\d?:\d\d)$", r"\1 - \2"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    parts = pc.extract_regex(cells, f"^{_CLOCK}$")
    fields = dict(zip([field.name for field in parts.type], parts.flatten(), strict=True))
    clock, offset, spans, readable = _clock(fields, zones)
    clock[~readable] = np.nan
    offset[~np.isnan(numbers)] = np.nan  # the exponent of 1e+00 is no offset
    clock = np.where((numbers % 1 == 0) & (numbers <= 25), numbers * HOUR, clock)
    written = numbers[column.codes]
    written = written[written > 0]
    if np.count_nonzero(written >= 100) > len(written) / 2:  # 0, 15, 30, 45, 100 are minutes too
        joined = np.where((numbers <= 2400) & (numbers % 100 < 60), numbers, np.nan)
        clock = np.where(np.isnan(numbers), clock, joined // 100 * HOUR + joined % 100 * MINUTE)
    elif np.count_nonzero(written < 1) > len(written) / 2:
        clock = np.where(numbers <= 1, np.round(numbers * DAY / MINUTE) * MINUTE, np.nan)
    elif (numbers % 1 == 0.5).any() and not (numbers % 0.25 > 0).any():  # 13.5 is half past one
        clock = np.where(numbers <= 24, numbers * HOUR, np.nan)
    nothing = np.full(len(column.codes), np.nan)
    return ParsedTimes(nothing, clock[column.codes], offset[column.codes], spans)


def calendar_part(column: Column) -> np.ndarray:
    """A column of years, months, days or minutes; months may be named."""
    return _month_or_number(_normalised(column))[0][column.codes]


def day_seconds(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """The start of each date, or NaN if there is no such date."""
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (year >= 0) & (year <= 9999)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    first = int(months.min(initial=0))
    starts = np.arange(first, months.max(initial=0) + 2).astype("M8[M]").astype("M8[D]")
    days = starts.astype(np.int64)
    dates = days[months - first] + day - 1
    return np.where(valid & (dates < days[months - first + 1]), dates * DAY, np.nan)


def full_year(year: np.ndarray) -> np.ndarray:
    """Years of two digits as 1970 to 2069."""
    return np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)


def show(seconds: float) -> str:
    """A time for a message."""
    return str(np.datetime64(int(seconds), "s").astype("M8[m]")).replace("T", " ")


def _normalised(column: Column) -> pa.Array:
    """A column's distinct texts in lower case, with ordinary digits and spaces."""
    return pc.utf8_lower(pc.utf8_normalize(column.cells, "NFKC"))


def _typed_datetimes(times: pd.DatetimeIndex) -> ParsedTimes:
    def seconds(naive: pd.DatetimeIndex) -> np.ndarray:
        milliseconds = naive.as_unit("ms").to_numpy().astype(np.int64)
        return np.where(naive.isna(), np.nan, np.round(milliseconds / 1000))

    wall = seconds(times.tz_localize(None))
    offset = wall - seconds(times.tz_convert(None)) if times.tz else np.full(len(wall), np.nan)
    clock = wall % DAY
    day = wall - clock
    if not (clock > 0).any() and len(np.unique(day)) > 1:
        clock = np.full(len(wall), np.nan)
    name = getattr(times.tz, "key", None) or getattr(times.tz, "zone", None)
    return ParsedTimes(day, clock, offset, zone=None if name == "UTC" else name)


def _numeric_datetimes(cells: pa.Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times held as numbers: a spreadsheet's days, or seconds or milliseconds since 1970."""
    numbers = _floats(cells)
    serial = (numbers > 18_000) & (numbers < 80_000)
    unix = np.where(numbers > 1e11, numbers / 1000, numbers)
    unix[(unix < 1e8) | (unix > 5e9)] = np.nan
    wall = np.where(serial, np.round((numbers - _DAYS_FROM_1900) * 1440) * MINUTE, np.round(unix))
    clock = wall % DAY
    offset = np.where(np.isnan(unix), np.nan, 0.0)
    dates_only = serial.any() and not (clock > 0).any()
    return wall - clock, np.full(len(wall), np.nan) if dates_only else clock, offset


def _floats(texts: pa.Array) -> np.ndarray:
    texts = pc.replace_substring(texts, ",", ".")
    numeric = pc.match_substring_regex(texts, r"^\d+(\.\d*)?(e[-+]?\d\d?)?$")
    return pc.if_else(numeric, texts, None).cast(pa.float64()).to_numpy(False, writable=True)


def _each_distinct(texts: pa.Array, read: Callable[[str], float]) -> np.ndarray:
    encoded = texts.fill_null("").dictionary_encode()
    values = np.array([read(text) for text in encoded.dictionary.to_pylist()], dtype=float)
    return values[encoded.indices.to_numpy()]


def _number(text: str) -> float:
    return float(text) if re.fullmatch(r"[0-9]+(\.[0-9]*)?(e\+?[0-9]{1,2})?", text) else np.nan


@cache
def _month_numbers() -> dict[str, int]:
    from babel.dates import get_month_names

    numbers = {"mrz": 3}  # as German Windows abbreviates März
    for locale in ("en", "de", "de_AT", "es", "fr", "it", "nl", "pt"):
        for width in ("wide", "abbreviated"):
            names = get_month_names(width, locale=locale)
            numbers |= {key(name): month for month, name in names.items()}
    return numbers


def _month_or_number(texts: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of a part of a date, and which were a month's name."""

    def read(text: str) -> float:
        month = _month_numbers().get(key(text)) if text and not text.isdigit() else None
        return -month if month else _number(text)

    values = _each_distinct(texts, read)
    return np.abs(values), values < 0


def _days(
    table: RawTable,
    column: Column,
    fields: dict[str, pa.Array],
    order: str | None,
    usual_order: str | None,
    notes: Notes,
) -> np.ndarray:
    (a, a_named), (b, b_named), (c, _) = (_month_or_number(fields[part]) for part in "abc")
    year_first, year_last = (_each_distinct(fields[part], len) > 2 for part in "ac")
    year_first &= ~a_named
    refuse_hours_as_years(table, column, np.c_[a, b, c], ~(year_first | year_last), order)
    candidates = {
        "dmy": day_seconds(np.where(year_last, c, full_year(c)), b, a),
        "mdy": day_seconds(np.where(year_last, c, full_year(c)), a, b),
        "ymd": day_seconds(np.where(year_first, a, full_year(a)), b, c),
    }
    days = np.where(year_first, candidates["ymd"], candidates["mdy"])
    days = np.where(b_named & ~year_first, candidates["ymd" if order == "ymd" else "dmy"], days)
    ambiguous = ~(year_first | a_named | b_named | np.isnan(a + b + c))
    if not ambiguous.any():
        return days
    if order is None:
        if year_last[ambiguous].any():
            del candidates["ymd"]
        first = int(np.argmax(ambiguous))
        dotted = fields["mark"][first].as_py() == "."
        row = int(np.argmax(ambiguous[column.codes]))
        options = {name: candidate[ambiguous] for name, candidate in candidates.items()}
        preferred = usual_order or ("dmy" if dotted else "")
        order = _choose_order(table, row, column, options, preferred, notes)
    days[ambiguous] = candidates[order][ambiguous]
    typed = year_first & ~np.isnan(days)
    if typed.any() and (c[typed] <= 12).all() and (np.maximum(a, b)[ambiguous] > 12).all():
        swapped = day_seconds(a, c, b)[typed]
        if np.ptp(np.r_[swapped, days[ambiguous]]) < np.ptp(np.r_[days[typed], days[ambiguous]]):
            raise ExceedanceError(
                f"{table.name}: the dates up to the 12th of each month are spelled differently "
                "from the rest, and seem to have day and month swapped, as spreadsheets do with "
                "foreign dates. Read the original file."
            )
    return days


def _choose_order(
    table: RawTable,
    row: int,
    column: Column,
    candidates: dict[str, np.ndarray],
    usual: str,
    notes: Notes,
) -> str:
    """The order in which most dates exist. Where two orders do equally well, convention decides."""
    failures = {name: np.isnan(days).sum() for name, days in candidates.items()}
    best = [name for name in candidates if failures[name] == min(failures.values())]
    if "ymd" in best and len(best) > 1:  # years of two digits: the wrong order scatters the dates
        spans = {name: np.ptp(np.nan_to_num(candidates[name])) for name in best}
        best = [name for name in best if spans[name] < min(spans.values()) + 365 * DAY]
        if len(best) > 1 and spans["ymd"] == 0:
            best.remove("ymd")
    if list(failures.values()).count(failures[best[0]]) == 1:
        notes.shown(table.name, "date_order", table.header, best[0])
        return best[0]
    before = notes.inferences.earlier("date_order", table.header)
    if before and failures.get(before.value) == min(failures.values()):
        notes.recalled(table.name, "date_order", table.header)
        return before.value
    if len(best) == 1:
        notes.inferences.add("date_order", table.header, best[0])
    if all(np.array_equal(candidates[best[0]], candidates[name], equal_nan=True) for name in best):
        return best[0]
    scatter = {name: np.ptp(np.nan_to_num(candidates[name])) for name in best}
    compact = usual in best and scatter[usual] < 10 * min(scatter.values()) + DAY
    if compact or (usual in best and len(candidates[usual]) < 3):
        text = f"the dates were read in the order {usual}, as is usual for them."
        doubt = "" if compact else " They lie closer together in another; see date_order=."
        notes.add(table.name, text + doubt, serious=not compact)
        notes.inferences.add("date_order", table.header, usual, sure=compact)
        return usual
    raise ExceedanceError(
        f"{table.place(row)}: in dates such as {column.text(row)!r} the day or the month may come "
        'first, and no date settles it. Give date_order="dmy" (day first) or "mdy" (month first)'
        + (', or "ymd".' if "ymd" in best else ".")
    )


def _clock(
    fields: dict[str, pa.Array], zones: dict[str, float]
) -> tuple[np.ndarray, np.ndarray, bool, np.ndarray]:
    """(time of day, offset, whether cells are spans, which cells make sense)."""
    hour, minute, second = (
        _each_distinct(fields[p], _number) for p in ("hour", "minute", "second")
    )
    half = _each_distinct(fields["half"], lambda text: "ap".index(text[0]) if text else np.nan)
    hour = np.where(np.isnan(half) | (hour > 12), hour, hour % 12 + 12 * half)
    clock = hour * HOUR + np.nan_to_num(minute) * MINUTE + np.round(np.nan_to_num(second))
    named = _each_distinct(fields["zone"], lambda t: zones.get(t, np.inf) if t else np.nan)
    written = _each_distinct(fields["offset"], offset_seconds)
    offset = np.where(np.isnan(written), named * HOUR, written)
    faulty = (clock > DAY + HOUR) | (minute > 59) | (second > 60) | (np.abs(offset) > 14 * HOUR)
    spans = bool(_each_distinct(fields["until"], len).any())
    # In "13:00-14:00" the second time ends the interval, and is no offset.
    lengths = ((-written - clock) % DAY)[~np.isnan(clock)]
    if len(lengths) > 1 and (lengths <= HOUR).all() and np.ptp(written[~np.isnan(clock)]) > 0:
        return clock, np.full(len(clock), np.nan), True, clock < DAY
    return clock, offset, spans, ~faulty


def offset_seconds(text: str) -> float:
    """An offset such as +01:00 or -5, or NaN."""
    match = re.fullmatch(r"([-+])(\d\d?):?(\d\d)?", text)
    if match is None:
        return np.nan
    return (int(match[2]) * HOUR + int(match[3] or 0) * MINUTE) * (-1 if match[1] == "-" else 1)
