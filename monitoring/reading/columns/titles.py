"""What the rows around a header say about the table."""

import re
from functools import cached_property

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring import units
from exceedance.monitoring.reading.files.header import holds_data
from exceedance.monitoring.reading.table import RawTable
from exceedance.monitoring.reading.vocabulary import key, role_of
from exceedance.monitoring.reading.written_units import unit_within

_METADATA_ROLES = (
    "station",
    "name",
    "latitude",
    "longitude",
    "variable",
    "unit",
    "timezone",
    "period",
)
_FOOTER_ROWS = 10


class Titles:
    """Metadata written as "Site Name,,Dundee", as "Station: Dundee", or in a small table above."""

    def __init__(self, table: RawTable) -> None:
        self.text = " ".join(cell for row in table.preamble for cell in row if cell)
        self.remarks = [" ".join(row) for row in (*table.preamble, *table.subheader)]
        self.remarks += _footer(table)
        self._rows: dict[str, list[str]] = {}
        filled = [row for row in table.preamble if any(row)]
        for row, below in zip(filled, [*filled[1:], []], strict=False):
            roles = [role_of(cell) for cell in row]
            if sum(map(bool, roles)) > 1 and below:
                for role, cell in zip(roles, below, strict=False):
                    if role and cell and role[0] in ("offset", "timezone"):
                        self._rows.setdefault(role[0], [cell])
            else:
                self._take(row)
        for row in table.subheader:
            _refuse_data(table, row)
            self._take(row)

    def _take(self, row: list[str]) -> None:
        if metadata := metadata_in(row):
            role, cells = metadata
            filled = [cell for cell in cells[1:] if cell]
            self._rows.setdefault(role, filled if len(filled) == 1 else forward_filled(cells))

    @cached_property
    def unit(self) -> str | None:
        """The one unit of concentration that the text around the table mentions."""
        return unit_within(" ".join(self.remarks))

    def of_column(self, role: str, index: int) -> str | None:
        """What stands over a column in the row for `role`. A blank takes the cell to its left."""
        row = self._rows.get(role) or (self._rows.get("name") if role == "station" else None)
        return row[min(index, len(row) - 1)] or None if row else None

    def of_table(self, role: str) -> str | None:
        return self.of_column(role, 1)

    def stamps(self, headers: list[str]) -> str | None:
        """The mark "start" or "end", if the titles or the headers of the times say which."""
        text = " ".join(map(key, (*self.remarks, *headers)))
        ends = re.search(r"(hour|time|period|interval)end|endof(the)?(hour|interval|period)", text)
        starts = re.search(r"(hour|time|period)(beginning|starting)|startof(the)?(hour|inte)", text)
        return "end" if ends and not starts else "start" if starts and not ends else None

    def says_standard_time(self, headers: list[str]) -> bool:
        text = " ".join((*self.remarks, *headers))
        standard = r"standard time|\bLST\b|winterzeit|normalzeit|heure normale|ora solare"
        summer = r"daylight|summer time|sommerzeit|ora legale"
        return bool(re.search(standard, text, re.I)) and not re.search(summer, text, re.I)


def forward_filled(row: list[str]) -> list[str]:
    """A row without its first cell, and with the blanks that merged cells leave filled in."""
    cells = [""]
    for cell in row[1:]:
        cells.append(cell or cells[-1])
    return cells


def metadata_in(row: list[str]) -> tuple[str, list[str]] | None:
    """The role that a row's first cell names, and the row with the role's name first."""
    if row and not any(row[1:]):
        row = [part.strip() for part in re.split(r":|\s\w+:", row[0].lstrip("# "))[:2]]
    role = role_of(row[0]) if row else None
    return (role[0], row) if role and role[0] in _METADATA_ROLES and any(row[1:]) else None


def _footer(table: RawTable) -> list[str]:
    lines: list[str] = []
    if table.separator or table.sheet:
        for row in range(len(table.lines))[::-1][:_FOOTER_ROWS]:
            cells = [column.text(row) for column in table.columns]
            if holds_data(cells):
                break
            lines.append(" ".join(cells))
    return lines


def _refuse_data(table: RawTable, row: list[str]) -> None:
    """A row between header and data that looks like data with a spoiled date."""
    cells = [cell for cell in row[:3] if not units.canonical(cell)]
    if any(re.match(r"\d+\w*[-/.]\w+[-/.]\w", cell) for cell in cells):
        raise ExceedanceError(
            f"{table.name}: cannot read the date in the first row below the header "
            f"({', '.join(row[:4])}). Correct or remove the row."
        )
