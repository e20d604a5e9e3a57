"""What a table says of its stations: their names, coordinates and time zone."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from exceedance.core.errors import ExceedanceError, listing
from exceedance.monitoring.reading.cells.numbers import parse_cell
from exceedance.monitoring.reading.columns.labelling import file_name
from exceedance.monitoring.reading.columns.structure import Structure, ValueColumn
from exceedance.monitoring.reading.columns.titles import Titles
from exceedance.monitoring.reading.extraction.rows import Group
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.settings import Settings
from exceedance.monitoring.reading.table import RawTable, tidy
from exceedance.monitoring.reading.times.clocks import standard_seconds
from exceedance.monitoring.reading.times.offsets import abbreviations, named_offset
from exceedance.monitoring.reading.times.stamps import Stamps
from exceedance.monitoring.reading.vocabulary import cell_words, key

_FAR_DEGREES = 0.05


@dataclass(frozen=True)
class StationMetadata:
    """A table that has only its rows of data left, and what is known of it."""

    table: RawTable
    titles: Titles
    structure: Structure
    stamps: Stamps
    settings: Settings
    notes: Notes

    def station(self, value: ValueColumn, group: Group) -> str | None:
        if group.station and (pattern := self.settings.layout.station_pattern):
            match = re.search(pattern, group.station)
            return next(filter(None, match.groups()), match[0]) if match else group.station
        if (name := self.settings.get("station")) and not group.station:
            file = file_name(self.table).partition(".")[0]
            return name.replace("{file}", file).replace("{sheet}", self.table.sheet)
        if value.station and self.settings.layout.capitals:
            return value.station.upper()
        return group.station or value.station

    def coordinates(self, value: ValueColumn, group: Group) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for role, bound in (("name", 0), ("region", 0), ("latitude", 90), ("longitude", 360)):
            index = self.structure.first(role)
            if index is None:
                text = self.titles.of_column(role, value.index) if bound else None
            else:
                column = self.table.columns[index]
                cells = column.cells.take(pd.unique(column.codes[group.rows])).to_pylist()
                text = next((tidy(cell) for cell in cells if cell), None)
                if role != "name" and _differ(cells, bool(bound)):
                    self.notes.add(
                        self.table.name,
                        f"{self.table.header[index]} changes within one station's rows. If they "
                        "are of several places, name the column of stations in columns=.",
                        serious=True,
                    )
            if not text or (bound and text.casefold() in cell_words("missing")):
                continue
            if not bound:
                if index not in self.structure.roles.get("station", []):
                    found[role] = text
            elif abs(degrees := parse_cell(text.replace(",", "."), ".")[0]) <= bound:
                found[role] = degrees
            else:
                text = f"a {role} that is not in decimal degrees was left out."
                self.notes.add(self.table.name, text, serious=True)
        return found

    def zone(self, groups: list[Group]) -> str | None:
        """The time zone of the table's stations, if an option, the layout or the file gives it."""
        if zone := self.settings.get("timezone") or self.stamps.zone:
            return zone
        written = [self.titles.of_table("timezone")]
        if (index := self.structure.first("timezone")) is not None:
            written = self.table.columns[index].cells.to_pylist()
        written += [self.settings.layout.zones.get((group.station or "")[:2]) for group in groups]
        # Names such as CEST are the stamps' offsets, and no place.
        known = abbreviations(self.settings.zone)
        if index is not None:
            written = [z for z in written if z and ("/" in z or named_offset([z], known) is None)]
        zones = sorted(set(filter(None, written)))
        try:
            offsets = {standard_seconds(zone, self.stamps.wall[0]) for zone in zones}
        except ExceedanceError:
            text = f"the time zone {listing(zones)} is not known, and was not used. Give timezone=."
            self.notes.add(self.table.name, text, serious=not self.settings.network_zone)
            return None
        if (
            len(offsets) > 1
            and np.isnan(self.stamps.offset).any()
            and not self.settings.get("clock")
        ):
            raise ExceedanceError(
                f"{self.table.name} has times in several zones ({listing(zones)}) and no offsets. "
                "Put each zone in a file of its own."
            )
        return zones[0] if len(offsets) == 1 else None


def _differ(cells: list[str], degrees: bool) -> bool:
    """Whether cells name different regions, or places some kilometres apart."""
    if not degrees:
        return len({key(cell) for cell in cells if cell}) > 1
    numbers = [parse_cell(cell.replace(",", "."), ".")[0] for cell in cells[:100]]
    return bool(np.fmax.reduce(numbers) - np.fmin.reduce(numbers) > _FAR_DEGREES)
