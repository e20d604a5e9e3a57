"""Offsets from UTC that stand outside the stamps: in a header, a title or a column."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from exceedance.monitoring.reading.cells.dates import DAY, HOUR, offset_seconds
from exceedance.monitoring.reading.columns.structure import Structure
from exceedance.monitoring.reading.columns.titles import Titles
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.settings import Settings
from exceedance.monitoring.reading.table import RawTable
from exceedance.monitoring.reading.vocabulary import WORDS, tokens
from exceedance.monitoring.timeaxis import zone

_SIGNED = r"([-+]\d\d?(?::?\d\d)?)"


def abbreviations(timezone: str | None) -> dict[str, float]:
    """Hours from UTC by abbreviation. The stations' zone settles those such as CST and IST."""
    known = dict(WORDS["zones"])
    for month in (1, 7) if timezone else ():
        moment = dt.datetime(2020, month, 15, tzinfo=zone(str(timezone)))
        offset = moment.utcoffset() or dt.timedelta()
        known[str(moment.tzname()).lower()] = offset.total_seconds() / HOUR
    return known


def named_offset(texts: list[str], known: dict[str, float]) -> float | None:
    """The offset from UTC that a text such as "Time (MEZ)" or "UTC+1" names."""
    text = " ".join(texts)
    if match := re.search(rf"(?:UTC|GMT|^)\s?{_SIGNED}", text, flags=re.IGNORECASE):
        return offset_seconds(match[1])
    text = re.sub(r"(?i)(?<=utc|gmt)(?=hour|time|date)|(?<=hour|time|date)(?=utc|gmt)", " ", text)
    words = tokens(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{3})(?=[A-Z][a-z])", " ", text))
    found = {known[w] for w in words if w in known and w.isalpha() and w not in ("z", "west")}
    return found.pop() * HOUR if len(found) == 1 else None


def offsets_by_row(
    table: RawTable, structure: Structure, known: dict[str, float]
) -> np.ndarray | None:
    """The offsets in a column of their own, written as CEST or +02:00."""
    for index in structure.roles.get("timezone", []):
        column = table.columns[index]
        cells = [re.sub(r"^(?=\d\d?$)", "+", cell) for cell in column.cells.to_pylist()]
        found = [None if "/" in cell else named_offset([cell], known) for cell in cells]
        offsets = np.array(found, dtype=float)[column.codes]
        if np.isfinite(offsets).mean() > 0.5:
            return offsets
    return None


def stated_offset(
    table: RawTable, titles: Titles, headers: list[str], settings: Settings, notes: Notes
) -> float:
    """The one offset from UTC that the headers or the titles give all times, or NaN."""
    known = abbreviations(settings.zone)
    if re.fullmatch(r"[-+]?\d{1,5}(\.0)?", seconds := titles.of_table("offset") or ""):
        return float(seconds)
    if (named := named_offset(headers, known)) is not None:
        return named
    if settings.layout.clock:
        return np.nan
    # A title with a time in it says when the file was made.
    lines = [line for line in titles.remarks if not re.search(r"\d:\d\d(:\d\d)? ?[A-Z]", line)]
    capitals = re.findall(r"\b[A-Z]{3,4}\b(?:\s?[-+][\d:]+)?", " ".join(lines))
    if (named := named_offset(capitals, known)) is None:
        return np.nan
    notes.add(
        table.name,
        f"the times were taken to be UTC{named / HOUR:+g}, as the text around the table says. "
        "If they are not, give clock=.",
        serious=True,
    )
    return named


def offsets_of_counted_hours(
    day: np.ndarray, clock: np.ndarray, timezone: str
) -> np.ndarray | None:
    """Each day's offset at midnight, if hours count from there: to 23 or 25 when clocks change."""
    timed = ~np.isnan(day + clock)
    if not (clock[timed] == DAY).any() or (clock[timed] % HOUR).any() or not clock[timed].all():
        return None
    days, position = np.unique(day[timed], return_inverse=True)
    if not (days[0] > -(2**31) and days[-1] < 2**32):
        return None
    tz = zone(timezone)
    today, tomorrow = (
        pd.to_timedelta([tz.utcoffset(day) for day in pd.to_datetime(midnights, unit="s")])
        .total_seconds()
        .to_numpy()
        for midnights in (days, days + DAY)
    )
    changes = np.flatnonzero(today != tomorrow)
    for change in changes:
        hours = np.unique(clock[timed][position == change])
        length = DAY + today[change] - tomorrow[change]
        if not np.array_equal(hours, np.arange(HOUR, length + 1, HOUR)):
            return None
    offsets = np.full(len(day), np.nan)
    offsets[timed] = today[position]
    return offsets if len(changes) else None
