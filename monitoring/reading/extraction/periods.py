"""A column that says which averaging period each row has, in words or in codes."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from exceedance.core.errors import ExceedanceError, listing
from exceedance.monitoring.reading.columns.structure import Structure
from exceedance.monitoring.reading.extraction.rows import Group
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.settings import Settings
from exceedance.monitoring.reading.table import RawTable
from exceedance.monitoring.reading.times.intervals import usual_length
from exceedance.monitoring.reading.times.stamps import Stamps
from exceedance.monitoring.reading.vocabulary import describe

OTHER_STATISTIC = re.compile(
    r"^var|week|fortnight|month|season|year|annu|mensu|median\b|percentil|^p\d\d|count|^(std|sd)$|dev",
    flags=re.IGNORECASE,
)


def named_periods(
    table: RawTable,
    structure: Structure,
    groups: list[Group],
    stamps: Stamps,
    settings: Settings,
    notes: Notes,
) -> list[Group]:
    """The groups with their periods as `columns` names them, and without those that it ignores."""
    if (index := structure.first("period")) is None:
        return groups
    title = table.header[index]
    kept = []
    by_series: dict[tuple[object, ...], list[Group]] = defaultdict(list)
    for group in groups:
        name = f"{title} {group.period}"
        meaning = settings.meaning_of(name) if group.period and settings.is_users(name) else None
        if meaning == "ignore":
            notes.add(table.name, f"the rows with {name} were ignored.")
            continue
        group = replace(group, period=meaning or group.period)
        kept.append(group)
        length = 0 if stamps.length is None else usual_length(stamps.length[group.rows])
        label = describe(group.period)
        if label.window == 1 and not label.qualifiers and not OTHER_STATISTIC.search(group.period):
            by_series[group.station, group.variable, group.monitor, length].append(group)
    for alike in by_series.values():
        unknown = [group for group in alike if describe(group.period).rest]
        if unknown and len(alike) > 1 and _may_differ(alike, stamps):
            raise ExceedanceError(
                f"{table.name}: {title} holds {listing(group.period for group in alike)}, and it "
                "is not known which averaging period each stands for. Name each, as in "
                f'columns={{"{title} {unknown[0].period}": "..."}}, with "hourly mean", '
                '"running 8-hour mean", "daily mean" or "ignore".'
            )
    return kept


def _may_differ(groups: list[Group], stamps: Stamps) -> bool:
    """Words that never share a time are taken for spellings of one period. Codes never are."""
    times = np.concatenate([np.unique(stamps.wall[group.rows]) for group in groups])
    return any(group.period.isdigit() for group in groups) or len(np.unique(times)) < len(times)
