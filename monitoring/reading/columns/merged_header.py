"""A header whose merged cells span several columns, which a row below tells apart."""

from dataclasses import replace

from exceedance.monitoring.reading.cells.numbers import BLANK, WORD, parse_numbers
from exceedance.monitoring.reading.table import Column, RawTable
from exceedance.monitoring.reading.vocabulary import describe, role_of


def with_merged_names(table: RawTable) -> RawTable:
    """The table with a name over each column of a span: a grade, a flag, a mean or a station."""
    header = list(table.header)
    width = len(header)
    below = [row + [""] * (width - len(row)) for row in table.subheader]
    for first, title in enumerate(table.header if below else []):
        if not describe(title).quantity:
            continue
        end = next((i for i in range(first + 1, width) if table.header[i]), width)
        span = [first, *(i for i in range(first + 1, end) if any(row[i] for row in below))]
        distinguishing = [row for row in below if len({row[i] for i in span} - {""}) > 1]
        if not distinguishing:
            continue
        parts = {i: " ".join(filter(None, (row[i] for row in distinguishing))) for i in span}
        measured = [i for i in span if _names_the_value(parts[i])] or [
            i for i in span if _may_be_a_station(parts[i], table.columns[i])
        ]
        for index in span:
            header[index] = title if index in measured else f"{describe(title).name} {parts[index]}"
        for row in below:
            shared = "" if row in distinguishing else next(filter(None, (row[i] for i in span)), "")
            for index in span:
                row[index] = (row[index] or shared) if index in measured else ""
    return table if header == table.header else replace(table, header=header, subheader=below)


def _names_the_value(text: str) -> bool:
    """Whether a text says only that a column holds values, or which statistic they are."""
    label = describe(text)
    role = role_of(text)
    if role and role[0] == "value":
        return True
    return bool(text) and not (label.rest or label.quantity or "index" in label.qualifiers)


def _may_be_a_station(text: str, column: Column) -> bool:
    kinds = parse_numbers(column, ".").kinds
    words = (kinds == WORD).sum() > (kinds != BLANK).sum() / 2
    return not (words or role_of(text) or "index" in describe(text).qualifiers)
