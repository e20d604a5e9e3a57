"""The options in force for one table: the user's, over those of its layout."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from exceedance.monitoring import units
from exceedance.monitoring.quantities import POLLUTANTS
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.options import (
    FileLayout,
    FileOptions,
    ReadOptions,
    matches,
    named_layout,
    recognise,
)
from exceedance.monitoring.reading.previous_runs import split_run
from exceedance.monitoring.reading.table import RawTable
from exceedance.monitoring.reading.vocabulary import Label, describe, key, role_of
from exceedance.monitoring.rounding import DEFAULT_CAPTURE


@dataclass(frozen=True)
class Settings:
    options: FileOptions
    layout: FileLayout
    network_zone: str | None
    columns: dict[str, str]  # the user's `columns`, from the file's word to its meaning
    matched: set[tuple[str, str]] = field(default_factory=set)  # the pairs that have applied
    merges_duplicates: bool = False
    guidance: bool = False  # whether issue times are kept
    min_capture: float = DEFAULT_CAPTURE
    bare_names: frozenset[str] = frozenset()  # names in `columns` that no header is in full

    def get(self, name: str) -> Any:
        """An option as the user gave it, else as the layout has it."""
        given = getattr(self.options, name)
        return getattr(self.layout, name) if given is None else given

    @property
    def zone(self) -> str | None:
        """The stations' time zone, as far as the options and the layout say."""
        return self.get("timezone") or self.network_zone

    @property
    def ignores_others(self) -> bool:
        return "ignore" in (self.columns.get("*"), self.layout.columns.get("*"))

    def is_users(self, header: str) -> bool:
        """Whether the user, rather than the layout, gave a column its meaning."""
        return any(self._fits(header, pattern) for pattern in self.columns)

    def rank_of(self, header: str) -> int:
        """Below zero: the user's columns first, then the layout's, in the layout's order."""
        patterns = list(self.layout.columns)
        places = (at for at, pattern in enumerate(patterns) if self._fits(header, pattern))
        return (-1 if self.is_users(header) else next(places, 0)) - len(patterns) - 1

    def _fits(self, text: str, pattern: str) -> bool:
        """Messages list names without their units, so `columns` takes those too."""
        bare = pattern in self.bare_names and is_called(describe(text).name, pattern)
        return pattern != "*" and (bare or is_called(text, pattern))

    def meaning_of(self, text: str) -> str | None:
        """What `columns` makes of a header, or of a cell in the column of variables."""
        for mapping in (self.columns, self.layout.columns):
            for pattern, meaning in mapping.items():
                if self._fits(text, pattern):
                    self.matched.add((pattern, meaning))
                    return meaning
        return None

    def unit_for(self, name: str, written: str | None) -> str | None:
        """The unit of a variable's values: the file's if it is one we know, else as given.

        What a layout knows of its publisher's pollutants counts as the file's, and the unit given
        is then the one to convert to.
        """
        known = units.canonical(written) if written else unit_in(self.layout.units, name)
        given = unit_in(self.options.units, name)
        if given and not written and name not in POLLUTANTS:
            return given
        if given and units.may_be_nitrogen(name, known or ""):
            return given
        return known or given or written

    def stated_statistic(self, label: Label, daily: bool) -> str | None:
        """The statistic that the user or the layout gives for a variable."""
        if (run := split_run(label.name))[1]:  # an earlier run has its variable's timing
            label = replace(describe(run[0]), name=run[0])
        # What a layout says of hours does not hold for the same publisher's daily files.
        known = {
            p: s for p, s in self.layout.statistic.items() if s.startswith("daily") or not daily
        }
        for mapping in (self.options.statistic, known):
            for pattern in sorted(mapping, key=lambda pattern: pattern == "*"):
                if matches(label.name, pattern) or (
                    label.quantity and describe(pattern).quantity == label.quantity
                ):
                    return mapping[pattern]
        return None


def unit_in(given: dict[str, str], name: str) -> str | None:
    """The unit that `units` gives for a variable, under any spelling of its name."""
    for written, unit in given.items():
        if name in (written, describe(written).quantity):
            return units.canonical(unit) or unit
    return None


def is_called(text: str, pattern: str) -> bool:
    """Whether a header is the one that an option names, whatever its case and punctuation."""
    if "*" in pattern:
        return matches(text, pattern.replace("[", "[[]"))
    if text.isdigit() and pattern.isdigit():  # spreadsheets drop a code's leading zeros
        return text.lstrip("0") == pattern.lstrip("0")
    return text == pattern or (bool(key(text)) and key(text) == key(pattern))


def layout_of(table: RawTable, options: FileOptions) -> FileLayout:
    """The layout that the options name, else the one that the table's columns show."""
    return (
        named_layout(options.layout) if options.layout else recognise(table.header, table.preamble)
    )


def by_source(table: RawTable, layout: FileLayout) -> Iterator[tuple[RawTable, FileLayout]]:
    """The table, or each source's rows with the layout as it holds for that source."""
    if layout.as_file:
        table = replace(table, from_frame=False)
    if layout.source_column not in table.header or not len(table.lines):
        yield table, layout
        return
    column = table.columns[table.header.index(layout.source_column)]
    for code in np.unique(column.codes):
        source = column.cells[code].as_py()
        own = [o.given() for names, o in layout.sources.items() if source in names.split()]
        rows = table.take(np.flatnonzero(column.codes == code))
        name = f"{table.name} [{source}]" if len(column.cells) > 1 else table.name
        yield replace(rows, name=name), layout.model_copy(update=own[0] if own else {})


def settings_for(
    table: RawTable,
    layout: FileLayout,
    options: ReadOptions,
    patterns: list[str],
    notes: Notes,
    *,
    guidance: bool,
    alone: bool,
) -> Settings:
    """Put the user's options over a layout. If `alone`, there are no files of other layouts."""
    own = options.for_file(patterns, skip=() if alone else layout.fixed)
    for option in layout.fixed:
        given = getattr(options, option)
        if given and not getattr(own, option) and given != getattr(layout, option):
            notes.add(
                table.name,
                f"{option}= was taken to be for the other files, since {layout.title} files say "
                "their own. To apply it here, give it under per_file=.",
            )
    if layout.title:
        notes.add(table.name, f"read as the layout {layout.title}.")
    for option in ("stamps", "clock"):
        known = getattr(layout, option)
        given = getattr(own, option)
        shared = not any(getattr(options.per_file[pattern], option) for pattern in patterns)
        if known and given and known != given and shared:
            notes.add(
                table.name,
                f"{option}={given!r} overrides {known!r}, which holds for {layout.title} files. "
                "If it was meant for other files only, give it under per_file=.",
                serious=True,
            )
    columns = dict(_oriented(table.header, *pair) for pair in own.columns.items())
    merges = options.duplicates not in ("error", "separate")
    bare_names = frozenset(
        p for p in columns if not any(is_called(title, p) for title in table.header)
    )
    return Settings(
        own,
        layout,
        options.timezone,
        columns,
        set(),
        merges,
        guidance,
        options.min_capture,
        bare_names,
    )


def _oriented(header: list[str], first: str, second: str) -> tuple[str, str]:
    """A pair from `columns` as (header, meaning), whichever way round it was written."""

    def present(name: str) -> bool:
        return any(is_called(title, name) for title in header)

    def meaningful(name: str) -> bool:
        return bool(role_of(name) or describe(name).quantity)

    turned = present(second) and not present(first) and meaningful(first)
    return (second, first) if turned else (first, second)
