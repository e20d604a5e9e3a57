"""Finding the header among a file's first rows, below any titles."""

import re
from dataclasses import dataclass
from itertools import pairwise, zip_longest

from exceedance.monitoring.reading.options import FileOptions
from exceedance.monitoring.reading.vocabulary import TIME_ROLES, describe, key, role_of

SEARCHED_ROWS = 300
_ROWS_ABOVE_DATA = 6
_MOST_HEADER_ROWS = 30
_DATE = re.compile(
    r"(\w{2,9}\.?,? |\d\d?:\d\d )?"
    r"(\d{1,4}(st|nd|rd|th)?[-/. 年년]+(de )?\w{1,10}[-/., 月월]+(de )?\d{1,4}"
    r"|\w{3,9}\.? \d\d?(st|nd|rd|th)?,? \d{4}|\d\d[a-z]{3}\d{4})"
    r"|((19|20)\d\d(\d{4,10}([T _]\d.*)?|\.0)?|[2-5]\d{4}(\.\d+)?|\d{6}|\d{9,13})$",
    flags=re.IGNORECASE,
)
FULL_DATE = re.compile(r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\w{1,3}\3\d{2,4})([T ]\d.*)?")
DAY_OF_MONTH = re.compile(r"(?i)(?:d|day|d[ií]a|tag|jour|giorno|value)?[ _]?(\d\d?)\.?\s?[日일]?")
MONTH = re.compile(r"(\d{4})[-/. 年]*(\d\d?)月?|(\w+)\.?[-/. ]+(\d{4})")
MONTH_ALONE = re.compile(
    r"((?:19|20)\d\d)(?:[-/.M]|年 ?)?(0?[1-9]|1[0-2])月?"
    r"|([^\W\d]{3,10}|0?[1-9]|1[0-2])\.?[-/. ]((?:19|20)\d\d)"
)
_HIGHEST = {"month": 12, "day": 366, "hour": 25, "minute": 60, "time": 31, "start": 25, "end": 25}
_LEGEND = re.compile(r"(?i)[#\s]*(?:col\w*\.?\s*)?(\d{1,3})\s*[.:)=]?\s+(\D.*?)[\s-]*")
NUMBER = re.compile(r"[-+]?\d[\d.,]*")


@dataclass(frozen=True)
class Heading:
    """Where a table's header and first row of data stand, and how convincing they are."""

    row: int
    first_data_row: int
    score: tuple[int, ...]
    names: list[str] | None = None  # where a legend gives them, and no one row


def find_heading(rows: list[list[str]], options: FileOptions, of_stations: bool) -> Heading | None:
    """The likeliest header: one that names times and values, just above rows with dates."""
    if of_stations:
        return _listing_heading(rows, options)
    named = {key(name) for pair in options.columns.items() for name in pair}
    filled = [index for index, row in enumerate(rows) if any(row)]
    is_data = {index: holds_data(rows[index], options.monthly) for index in filled}
    across = _heading_across(rows, filled, is_data)
    if across and options.header_line == across.row + 1:
        return across
    if options.header_line:
        header = options.header_line - 1
        first = next((i for i in filled if i > header and is_data[i]), None)
        return None if first is None else Heading(header, first, (1, 0, _width(rows[header])))
    best = None
    above: list[int] = []
    for index in filled:
        if not is_data[index]:
            above.append(index)
            continue
        if best is None and (legend := _legend(rows, above, index)):
            return legend
        # Rows that leave the time's column empty continue the header, however many they are.
        reach = _ROWS_ABOVE_DATA + sum(
            not (rows[r][0] and rows[r][-1]) for r in above[-_MOST_HEADER_ROWS:]
        )
        for candidate in above[-reach:]:
            score = _score(rows[candidate], rows[index], named)
            if len(rows[candidate]) > 1 and (best is None or score > best.score):
                best = Heading(candidate, index, score)
        above = []
    if across and (best is None or not best.score[0] or best.first_data_row == across.row):
        return across
    if best is not None and any(best.score[:2]):
        return best
    return _station_heading(rows) or best


def _heading_across(
    rows: list[list[str]], filled: list[int], is_data: dict[int, bool]
) -> Heading | None:
    """A header that holds the dates itself, or their days."""
    for index, below in pairwise(filled):
        if any(has(rows[index], rows[below]) for has in (_has_dates_across, _has_days_across)):
            return Heading(index, index + 1, (1, 0, _width(rows[index])))
        if is_data[index] and is_data[below]:
            break
    return None


def _has_dates_across(row: list[str], below: list[str]) -> bool:
    dated = [index for index, cell in enumerate(row) if FULL_DATE.fullmatch(cell)]
    # Two dates can be a title's period, unless the row begins as a header does.
    least = 2 if row and (role_of(row[0]) or ("",))[0] in ("station", "name", "variable") else 3
    if len(dated) < least or not dated[0] or len({row[index] for index in dated}) < len(dated):
        return False
    cells = [below[index] for index in dated if index < len(below)]
    timed = any(map(FULL_DATE.fullmatch, below)) or _names_time(below[0], first=True)
    return not timed and len(dated) >= len(row) / 3 and any(map(NUMBER.fullmatch, cells))


def _has_days_across(row: list[str], below: list[str]) -> bool:
    """Whether the rows are months written as 2024-02, which `holds_data` takes for no dates."""
    days = {match[1] for cell in row[:100] if (match := DAY_OF_MONTH.fullmatch(cell))}
    return 28 <= len(days) <= 31 and any(
        _names_time(title, first=True) and MONTH.fullmatch(cell)
        for title, cell in zip(row, below, strict=False)
    )


def _legend(rows: list[list[str]], above: list[int], first: int) -> Heading | None:
    """Numbered lines that name the columns, in a file without a header."""
    width = _width(rows[first])
    if len(above) < width or (_width(rows[above[-1]]) == width and not _entry(rows[above[-1]])):
        return None
    entries = [match for row in above if (match := _entry(rows[row]))][-width:]
    if width < 2 or [int(match[1]) for match in entries] != list(range(1, width + 1)):
        return None
    names = [match[2] for match in entries]
    return Heading(first - 1, first, _score(names, rows[first], set()), names)


def _entry(row: list[str]) -> re.Match[str] | None:
    return _LEGEND.fullmatch(" ".join(row))


def names_stations(header: list[str]) -> bool:
    """Whether a header is that of a list of stations, without times or measurements."""
    roles = {role[0] for role in map(role_of, header) if role}
    measured = any(describe(cell).quantity for cell in header) or "value" in roles
    placed = roles & {"latitude", "region"} and not roles & {"time", "year", "offset"}
    return bool(roles & {"station", "name"} and placed and not measured)


def _station_heading(rows: list[list[str]]) -> Heading | None:
    index = next((index for index, row in enumerate(rows) if names_stations(row)), None)
    if index is None:
        return None
    return Heading(index, index + 1, (1, 0, sum(bool(role_of(cell)) for cell in rows[index])))


def _listing_heading(rows: list[list[str]], options: FileOptions) -> Heading | None:
    """In a file that is known to list stations: the row that names the most of their columns."""
    named = {key(title): meaning for title, meaning in options.columns.items()}
    found = []
    for index, row in enumerate(rows):
        roles = {named.get(key(cell)) or (role_of(cell) or ("",))[0] for cell in row}
        roles &= {"station", "name", "region", "latitude", "longitude"}
        if options.header_line == index + 1 or (roles and not options.header_line):
            found.append(Heading(index, index + 1, (1, len(roles), _width(row))))
    # Under headers that say nothing, a column may still hold the data's stations.
    for index, row in enumerate([] if found else rows):
        if _width(row) > 1:
            worded = not any(map(NUMBER.fullmatch, row))
            return Heading(index, index + 1, (1, 0, _width(row))) if worded else None
    return max(found, key=lambda heading: heading.score[1], default=None)


def holds_data(row: list[str], monthly: bool = False) -> bool:
    """Whether a row has a date, and so is no title or header."""
    if not any(_DATE.match(cell) or (monthly and MONTH_ALONE.fullmatch(cell)) for cell in row):
        return False
    # A header can name its stations by numbers, but it also names its time.
    return len(row) > 1 and not any(_names_time(cell, not i) for i, cell in enumerate(row[:3]))


def _names_time(cell: str, first: bool) -> bool:
    role = None if NUMBER.match(cell) else role_of(cell)
    if role is None or key(cell) in ("hour", "day", "to"):
        return False
    # Further right, a word for an hour or a day may be the row's averaging period.
    return role[0] in TIME_ROLES and (first or role[0] not in ("hour", "day"))


def can_be(role: str, cell: str) -> bool:
    """Whether a cell can be what its header's role says. 71.5 under "Hr" is no hour."""
    most = _HIGHEST.get(role)
    if most is None or not re.fullmatch(r"-?\d{1,4}([.,]\d+)?", cell):
        return True
    number = float(cell.replace(",", "."))
    clock = role not in ("day", "month", "minute") and number % 1 == 0  # as in 1330
    return 0 <= number <= most or (
        clock and (number >= 100 or cell[0] == "0") and number % 100 < 60
    )


def _width(row: list[str]) -> int:
    return sum(map(bool, row))


def _score(header: list[str], data: list[str], named: set[str]) -> tuple[int, ...]:
    found = zip_longest(map(role_of, header), data, fillvalue="")
    roles = [role[0] for role, cell in found if role and can_be(role[0], str(cell))]
    given = any(key(cell) in named for cell in header)
    timed = given or any(role in TIME_ROLES for role in roles)
    measured = given or "value" in roles or any(describe(cell).quantity for cell in header)
    dated = any(
        (_DATE.match(cell) or MONTH_ALONE.fullmatch(cell)) and title
        for cell, title in zip(data, header, strict=False)
    )
    wide = _width(header) > 1 and len(header) >= _width(data) / 2
    return wide and timed and (dated or len(header) > 2), wide and measured, _width(header)
