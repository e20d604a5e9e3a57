"""Columns of validity flags whose headers are not in the vocabulary."""

import re

from exceedance.core.errors import listing
from exceedance.monitoring.quantities import POLLUTANTS
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.table import Column, RawTable
from exceedance.monitoring.reading.vocabulary import FLAG_ROLES, describe, lookup, tokens

_HINT = r"\b((in)?valid(ity|ation|ez|ite)?|flags?|qa|qc|qualifiers?|status|(un)?gultig\w*)\b"


def flag_or_unit_role(title: str) -> str | None:
    """The role of a column such as "O3 flag", which belongs to another."""
    words = tokens(title)
    for cut in (1, 2)[: len(words) - 1]:
        for own, others in ((words[-cut:], words[:-cut]), (words[:cut], words[cut:])):
            role = lookup("roles").get("".join(own))
            if not role and own not in (["f"], ["q"], ["qf"]):
                continue
            quantity = describe(" ".join(others)).quantity
            if quantity and role and role[0] in (*FLAG_ROLES, "unit"):
                return role[0]
            if quantity in POLLUTANTS and not role:
                return "flag"
    return None


def report_unused_flags(
    table: RawTable, measured: list[int], texts: list[int], numbers: list[int], notes: Notes
) -> None:
    """Warn of columns that look like flags by their name, or as short codes beside values."""
    beside = set(texts) & {index + 1 for index in measured}
    titles = [
        table.header[index]
        for index in (*texts, *numbers)
        if re.search(_HINT, " ".join(tokens(table.header[index])))
        or (index in beside and _holds_codes(table.columns[index]))
    ]
    if titles:
        notes.add(
            table.name,
            f"{listing(dict.fromkeys(titles))} may hold validity flags, which were not applied. "
            f'To apply them, give columns={{"{titles[0]}": "flag"}} and valid_flags=.',
            serious=True,
        )


def _holds_codes(column: Column) -> bool:
    return 1 < len(column.cells) <= 30 and bool(column.matching("^.{0,3}$").mean() > 0.9)
