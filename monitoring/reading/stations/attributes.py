"""The columns that describe stations, as numbers wherever that is unambiguous."""

import re
from typing import Any

import numpy as np

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.reading.cells.numbers import BLANK, NUMBER, decimal_mark, parse_numbers
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.table import Column, RawTable, tidy
from exceedance.monitoring.reading.vocabulary import tokens

_BOUNDS = {"latitude": 90, "longitude": 360}
_MISSING_CODES = (-999, -999.9, -9999, -32768, -99999)
_LENGTH = re.compile(
    r"(?i)(?<=\d)\s*(m|km|ft|km2|km²)\.?(\s*(a\.? ?[sg]\.? ?l|s\.? ?n\.? ?m|ü\.? ?(nn|m))\.?)?$"
)
_AMOUNT = re.compile(r"(?i)(ca\.?|[~<>≈])?\s*[-+−]?\d[\d.,'’\s]*")


def station_attributes(
    table: RawTable, titles: dict[int, str], decimal: str | None, notes: Notes
) -> dict[str, list[Any]]:
    """Each row's cell by title: a number, a text or None."""
    degrees = [table.columns[index] for index, title in titles.items() if title in _BOUNDS]
    # Between semicolons a point may mark thousands, even where the coordinates have decimal points.
    points = table.separator != ";" and not any(column.matching(",").any() for column in degrees)
    attrs = {}
    for index, title in titles.items():
        column = table.columns[index]
        texts = [tidy(column.text(row)) or None for row in range(len(table.lines))]
        if title in _BOUNDS:
            attrs[title] = _degrees(table, column, title)
        elif title in ("name", "region"):
            attrs[title] = texts
        else:
            attrs[title] = _numbers(table, texts, title, decimal, points) or texts
            if cell := malformed_number(attrs[title]):
                notes.add(
                    table.name, f"{title} is kept as text, since {cell!r} is no plain number."
                )
    return attrs


def malformed_number(cells: list[Any]) -> str | None:
    """The cell that keeps a column of amounts from being numbers, if it is such a column."""
    texts = [cell for cell in cells if isinstance(cell, str) and cell]
    if sum(bool(_AMOUNT.fullmatch(_LENGTH.sub("", text))) for text in texts) <= len(texts) / 2:
        return None
    return least_numeric(texts)


def least_numeric(cells: list[Any]) -> str | None:
    """The text that an error should quote: the one least like a number."""
    others = (cell for cell in cells if isinstance(cell, str) and cell and not cell.isdecimal())
    return min(others, key=lambda t: bool(re.fullmatch(r"-?\d+([.,]\d\d?)?", t)), default=None)


def _degrees(table: RawTable, column: Column, title: str) -> list[Any]:
    numbers = parse_numbers(column, "," if column.matching(",").any() else ".")
    faulty = ~np.isin(numbers.kinds, (NUMBER, BLANK)) | (np.abs(numbers.values) > _BOUNDS[title])
    if faulty.any():
        row = int(np.argmax(faulty))
        raise ExceedanceError(
            f"{table.place(row)}: {tidy(column.text(row))!r} is not a {title}. "
            "Give decimal degrees."
        )
    return [None if np.isnan(value) else float(value) for value in numbers.values]


def _numbers(
    table: RawTable, texts: list[Any], title: str, decimal: str | None, points: bool
) -> list[Any] | None:
    column = Column.of_texts(_without_length([text or "" for text in texts], title))
    mark = decimal_mark(table, [column], decimal)
    if mark is None and points and not column.matching(r",(\d\d?|\d{4,})$").any():
        mark = "."
    numbers = parse_numbers(column, mark)
    several_units = numbers.units is not None and len(set(numbers.units) - {""}) > 1
    if several_units or not np.isin(numbers.kinds, (NUMBER, BLANK)).all():
        return None
    absent = np.isnan(numbers.values) | np.isin(numbers.values, _MISSING_CODES)
    return [
        None if gap else float(value) for gap, value in zip(absent, numbers.values, strict=True)
    ]


def _without_length(texts: list[str], title: str) -> list[str]:
    """Cells such as "700 m" without their unit, if it is that of the whole column."""
    found = [_LENGTH.search(text) for text in texts if text]
    written = {match[1].lower() for match in found if match}
    in_title = {"m", "km", "ft", "km2"}.intersection(tokens(title.replace("feet", "ft")))
    if len(written) == 1 and (all(found) or written == (in_title or {"m"})):
        return [_LENGTH.sub("", text) for text in texts]
    return texts
