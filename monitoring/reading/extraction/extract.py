"""The one general reader: any table to series."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring import units
from exceedance.monitoring.quantities import MONTHLY_MEAN, POLLUTANTS
from exceedance.monitoring.reading.cells.compass import with_compass_points
from exceedance.monitoring.reading.cells.dates import DAY, HOUR, MINUTE
from exceedance.monitoring.reading.cells.numbers import (
    DOUBTFUL,
    Numbers,
    decimal_mark,
    parse_numbers,
    refuse_joined_codes,
)
from exceedance.monitoring.reading.columns.across import with_times_in_rows
from exceedance.monitoring.reading.columns.epa_summaries import with_one_row_a_day
from exceedance.monitoring.reading.columns.header_rows import with_names_as_header
from exceedance.monitoring.reading.columns.labelling import (
    file_name,
    label_values,
    statistic_in_titles,
)
from exceedance.monitoring.reading.columns.merged_header import with_merged_names
from exceedance.monitoring.reading.columns.monthly import on_first_days, with_months_as_dates
from exceedance.monitoring.reading.columns.structure import (
    Structure,
    ValueColumn,
    find_structure,
    renamed,
)
from exceedance.monitoring.reading.columns.titles import Titles
from exceedance.monitoring.reading.extraction.accounting import (
    account_for_columns,
    account_for_rows_around_header,
    unused_columns,
)
from exceedance.monitoring.reading.extraction.periods import OTHER_STATISTIC, named_periods
from exceedance.monitoring.reading.extraction.rows import (
    Group,
    data_rows,
    group_rows,
    split_by_interval,
)
from exceedance.monitoring.reading.extraction.station_metadata import StationMetadata
from exceedance.monitoring.reading.extraction.values import RowFlags, clean_values, read_flags
from exceedance.monitoring.reading.files.last_line import sign_of_cut
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.series import Extract, MonitorSeries
from exceedance.monitoring.reading.settings import Settings, is_called
from exceedance.monitoring.reading.table import RawTable
from exceedance.monitoring.reading.times.intervals import Intervals, find_intervals, usual_length
from exceedance.monitoring.reading.times.issue_times import add_issue_times, leave_out_issue_times
from exceedance.monitoring.reading.times.long_periods import (
    ONE_A_MONTH,
    is_one_a_month,
    refuse_long_periods,
)
from exceedance.monitoring.reading.times.stamps import Stamps, read_stamps
from exceedance.monitoring.reading.vocabulary import Label, describe, fits, statistic_of
from exceedance.monitoring.reading.written_units import states_a_size, unit_of_any_header


def extract(table: RawTable, settings: Settings, notes: Notes) -> Extract:
    """Read a table's series, and what it says of its stations and their time zone."""
    if not len(table.lines):
        raise ExceedanceError(f"{table.name} has no rows.")
    account_for_rows_around_header(table, settings, notes)
    if settings.layout.epa_summaries:
        table = with_one_row_a_day(table, settings, notes)
    table = with_merged_names(with_names_as_header(table))
    table = with_times_in_rows(table, settings, notes)
    if settings.options.monthly:
        table = with_months_as_dates(table)
    titles = Titles(table)
    structure = find_structure(table, settings, notes)
    stamps = read_stamps(table, titles, structure, settings, notes)
    label_values(table, titles, structure, settings, notes)
    if table.from_frame:
        structure.values += _calendar_features(table, structure, stamps)
    account_for_columns(table, structure, stamps, notes)
    columns = [table.columns[value.index] for value in structure.values]
    if settings.get("decimal") != ",":
        for value in structure.values:
            refuse_joined_codes(table, value.index)
    mark = decimal_mark(table, columns, settings.get("decimal"), notes)
    missing = [*settings.options.missing, *settings.layout.missing]
    numbers = [parse_numbers(column, mark, missing) for column in columns]
    measured = np.any([~np.isnan(n.values) | (n.kinds == DOUBTFUL) for n in numbers], axis=0)
    kept = data_rows(table, stamps, measured, notes)
    if len(kept) < len(measured):
        table = table.take(kept)
        stamps = stamps.take(kept)
        measured = measured[kept]
        numbers = [parsed.take(kept) for parsed in numbers]
    return _Extraction(table, titles, structure, stamps, settings, notes).run(numbers, measured)


class _Extraction(StationMetadata):
    """Reads the rows of data into series."""

    def run(self, numbers: list[Numbers], measured: np.ndarray) -> Extract:
        table = self.table
        stamps = self.stamps
        values = self.structure.values
        whole = group_rows(table, self.structure, measured)
        whole = named_periods(table, self.structure, whole, stamps, self.settings, self.notes)
        groups = [part for group in whole for part in split_by_interval(group, stamps.wall)]
        result = Extract(table.name, zone=self.zone(groups), from_frame=table.from_frame)
        result.by_row = "variable" in self.structure.roles
        if not np.isnan(stamps.offset).any() and not stamps.dates_only:
            result.offsets = np.unique(stamps.offset)
        if not groups:
            return result
        titled = (
            None if _tells_statistics_apart(values) else statistic_in_titles(table, self.titles)
        )
        labels = [[self._label(value, group, titled) for value in values] for group in groups]
        daily = self._called_daily(groups, labels)
        members = [group.rows for group in groups]
        if not any(daily) and stamps.length is None:
            around = " ".join((self.titles.text, table.sheet, file_name(table)))
            refuse_long_periods(table, stamps.wall, members, around, self.notes)
        intervals = find_intervals(
            table, stamps, members, daily, measured, result.zone, self.settings, self.notes
        )
        for position, value in enumerate(values):
            if any(row[position].quantity == "wind_direction" for row in labels):
                numbers[position] = with_compass_points(
                    table.columns[value.index], numbers[position]
                )
        marks = [
            read_flags(table, self.structure, value, parsed, self.settings, self.notes)
            for value, parsed in zip(values, numbers, strict=True)
        ]
        for group, step, row in zip(groups, intervals.steps, labels, strict=True):
            group = replace(group, rows=group.rows[~np.isnan(intervals.start[group.rows])])
            if len(group.rows):
                columns = list(zip(values, row, numbers, marks, strict=True))
                self._add_group(result, group, intervals, step, columns)
        if (issued := self.structure.first("issued")) is not None:
            if self.settings.guidance:
                add_issue_times(result, table, issued, stamps, intervals, self.settings, self.notes)
            else:
                leave_out_issue_times(result, table, issued, self.settings, self.notes)
        return result

    def _add_group(
        self,
        result: Extract,
        group: Group,
        intervals: Intervals,
        step: int,
        columns: list[tuple[ValueColumn, Label, Numbers, RowFlags]],
    ) -> None:
        table = self.table
        settings = self.settings
        notes = self.notes
        rows = group.rows
        times = intervals.start[rows].astype(np.int64)
        lines = table.lines[rows]
        usable = any(self._is_monthly(label) for _, label, _, _ in columns)
        usable = usable or self._has_usable_period(group, step)
        differs_by = self._column_that_tells_apart(rows, times)
        caveats = self._caveats(rows)
        for value, label, numbers, marks in columns:
            if (name := label.quantity or label.name) == "ignore":
                notes.drop(group.variable, np.isfinite(numbers.values[rows]).sum(), "ignored.")
                continue
            values = clean_values(table, value.index, rows, name, numbers, marks, settings, notes)
            if not usable:
                reason = "other statistics, or periods other than an hour or less, or a day."
                notes.drop(name, np.count_nonzero(~np.isnan(values)), reason, serious=True)
                continue
            daily = step == DAY
            doubtful = daily and label.quantity in POLLUTANTS and not self._states_periods()
            if doubtful and is_one_a_month(times, values) and not self._is_called_daily(label):
                notes.drop(name, np.isfinite(values).sum(), ONE_A_MONTH, serious=True)
                continue
            statistic = settings.stated_statistic(label, daily) or statistic_of(label, daily)
            at_stamp = statistic == "instantaneous" and intervals.ending and not daily
            station = self.station(value, group)
            if station is not None and station not in result.stations:
                result.stations[station] = self.coordinates(value, group)
            elif station is None and not result.series:
                self.coordinates(value, group)  # for its warning of several places
            is_provisional = marks.provisional.take(rows)
            cut = table.cut if table.cut and table.cut.column == value.index else None
            series = MonitorSeries(
                name=name,
                alias=label.name,
                station=station,
                monitor=group.monitor,
                unit=label.unit,
                statistic=statistic,
                step=step,
                times=times + step if at_stamp else times,
                in_utc=intervals.in_utc and not daily,
                values=values,
                provisional=is_provisional if is_provisional.any() else None,
                source=table.name,
                lines=lines,
                cut=sign_of_cut(cut, values, lines) if cut else "",
                column=value.index,
                caveats=tuple(t for t, where in caveats if np.isfinite(values[where]).any()),
                differs_by=differs_by,
            )
            if self._is_monthly(label):
                lengths = None if self.stamps.length is None else self.stamps.length[rows]
                series = on_first_days(series, lengths)
            written = None if marks.units is None else marks.units[rows]
            result.series += _by_unit(series, written, settings, notes)

    def _states_periods(self) -> bool:
        """Whether the file or its publisher says what each value covers."""
        return self.stamps.length is not None or bool(self.settings.layout.title)

    @cached_property
    def _unused(self) -> list[int]:
        return unused_columns(self.table, self.structure, self.stamps)

    def _column_that_tells_apart(self, rows: np.ndarray, times: np.ndarray) -> str:
        """Where times repeat, a column of few names with which they would not."""
        if not self._unused or (np.diff(times) > 0).all():
            return ""
        distinct, codes = np.unique(times, return_inverse=True)
        if len(distinct) > 0.8 * len(rows) or self.settings.layout.title:
            return ""
        for index in self._unused:
            column = self.table.columns[index]
            pairs = np.unique(codes * len(column.cells) + column.codes[rows])
            if len(column.cells) <= 0.7 * len(column.codes) and len(pairs) > 0.95 * len(rows):
                return self.table.header[index]
        return ""

    def _caveats(self, rows: np.ndarray) -> list[tuple[str, np.ndarray]]:
        """The layout's caveats, each with those of the rows that it holds for."""
        return [
            (text, self.table.columns[index].matching(f"^{cell}$")[rows])
            for pattern, texts in self.settings.layout.caveats.items()
            for index, title in enumerate(self.table.header)
            if is_called(title, pattern)
            for cell, text in texts.items()
        ]

    def _label(self, value: ValueColumn, group: Group, titled: Label | None) -> Label:
        """What a column holds in one group of rows."""
        label = value.label
        others = [describe(group.period)]
        if label is None:
            label = self._label_of_row(group.variable)
        if value.index == self.structure.first("value"):
            others.append(describe(self.table.header[value.index]))
            unit = others[-1].unit or ""
            if "/" in unit or units.canonical(unit):
                label = replace(label, unit=label.unit or unit)
            elif not label.unit and label.quantity:
                label = replace(label, unit=unit_of_any_header(self.table.header[value.index]))
        qualifiers = label.qualifiers.union(*(other.qualifiers for other in others))
        window = max(other.window for other in (label, *others))
        unstated = not qualifiers and window == 1 and not group.period
        if (
            titled
            and unstated
            and label.quantity in POLLUTANTS
            and not self.settings.options.statistic
        ):
            qualifiers = titled.qualifiers
            window = titled.window
            text = (
                f"the statistic was taken from {titled.name[:80]!r}. If wrongly, give statistic=."
            )
            self.notes.add(self.table.name, text, serious=True)
        if label.unit is None and label.quantity in POLLUTANTS and value.unit is None:
            label = replace(label, unit=self._unit_in_remarks(label.quantity))
        if (qualifiers, window) == (label.qualifiers, label.window):
            return label
        return replace(label, qualifiers=qualifiers, window=window)

    def _label_of_row(self, cell: str) -> Label:
        """What a cell in the column of variables names."""
        settings = self.settings
        index = self.structure.roles["variable"][0]
        header = self.table.header[index]
        label = describe(cell)
        name = f"{header} {cell}" if cell.isdigit() else cell
        meaning = settings.meaning_of(cell) or settings.meaning_of(name)
        if not label.quantity and len(self.table.columns[index].cells) == 1:
            meaning = meaning or settings.options.quantity
        if meaning:
            return renamed(cell, meaning)
        if cell.isdigit():
            text = f'{header} holds codes. Name each, as in columns={{"its code": "no2"}}.'
            self.notes.add(self.table.name, text, serious=not settings.layout.title)
            return Label(name)
        if label.method and any(
            other.quantity == label.quantity and other.method != label.method
            for other in map(describe, self.table.columns[index].cells.to_pylist())
        ):
            return replace(label, quantity=None)
        return label

    def _unit_in_remarks(self, quantity: str) -> str | None:
        """The one unit of concentration that titles or footers mention, if nothing else tells."""
        if self.settings.layout.title or self.settings.unit_for(quantity, None):
            return None
        unit = self.titles.unit
        if unit is None or (units.canonical(unit) and not fits(unit, quantity)):
            return None
        text = f"the unit {unit} was taken from the text around the table. If wrongly, give units=."
        self.notes.add(self.table.name, text, serious=True)
        return unit

    def _called_daily(self, groups: list[Group], labels: list[list[Label]]) -> list[bool]:
        """Whether each group's labels speak of days. A 24-hour mean beside its hour does not."""
        wall = self.stamps.wall
        one_hour = not np.ptp(wall) and bool(wall[0] % DAY)
        hourly = {
            (group.station, label.quantity)
            for group, row in zip(groups, labels, strict=True)
            for label in row
            if label.quantity in POLLUTANTS and not self._is_called_daily(label)
            if not label.qualifiers and label.window == 1
        }
        stations = {station for station, _ in hourly}

        def runs(label: Label, station: str | None) -> bool:
            stated = self.settings.stated_statistic(label, daily=True)
            beside = (station, label.quantity) in hourly or (one_hour and station in stations)
            return beside and label.window == 24 and not (label.qualifiers or stated)

        return [
            any(self._is_called_daily(label) and not runs(label, group.station) for label in row)
            for group, row in zip(groups, labels, strict=True)
        ]

    def _is_called_daily(self, label: Label) -> bool:
        stated = self.settings.stated_statistic(label, daily=True) or ""
        labelled_daily = "daily" in label.qualifiers or label.window == 24
        by_date = stated.startswith("daily") or self._is_monthly(label)
        return by_date or (labelled_daily and "running" not in label.qualifiers)

    def _is_monthly(self, label: Label) -> bool:
        return self.settings.stated_statistic(label, daily=True) == MONTHLY_MEAN

    def _has_usable_period(self, group: Group, step: int) -> bool:
        """Whether the values cover an hour or less, or a day. Reports intervals of odd length."""
        lengths = np.empty(0) if self.stamps.length is None else self.stamps.length[group.rows]
        if not (usual := usual_length(lengths)):
            return not OTHER_STATISTIC.search(group.period)
        if odd := np.count_nonzero(np.abs(lengths - usual) > (HOUR if step == DAY else MINUTE)):
            text = f"intervals not of the usual length ({odd}) were placed by their start."
            self.notes.add(self.table.name, text, serious=True)
        gaps = np.diff(np.unique(self.stamps.wall[group.rows]))
        return usual <= HOUR or (abs(usual - DAY) <= HOUR and not (gaps <= HOUR).any())


def _tells_statistics_apart(values: list[ValueColumn]) -> bool:
    """Whether a pollutant has one column that states its statistic, and one that does not."""
    labels = [value.label for value in values if value.label and value.label.quantity in POLLUTANTS]
    kinds = {(label.quantity, bool(label.qualifiers) or label.window > 1) for label in labels}
    return len(kinds) > len({label.quantity for label in labels})


def _calendar_features(table: RawTable, structure: Structure, stamps: Stamps) -> list[ValueColumn]:
    """A frame's columns such as `month`, which are covariates when another column is the time."""
    return [
        ValueColumn(index, Label(table.header[index]))
        for role in ("year", "month", "day", "hour", "minute", "ignore")
        for index in structure.roles.get(role, [])
        if index not in stamps.columns
        and (native := table.columns[index].native) is not None
        and native.dtype.kind != "M"
        and table.header[index] != "index"
    ]


def _by_unit(
    series: MonitorSeries, written: np.ndarray | None, settings: Settings, notes: Notes
) -> Iterator[MonitorSeries]:
    """A series for each unit that the rows state, with the options filling in where none is."""
    present = ~np.isnan(series.values)
    found = [] if written is None else list(pd.unique(written[present]))
    stated = [unit for unit in found if unit]
    for unit in stated or [series.unit or ""]:
        taken = settings.unit_for(series.name, unit)
        if taken != unit and not units.canonical(unit) and states_a_size(unit):
            text = f"{series.name} is written in {unit!r}, and was taken to be {taken} by units=."
            notes.add(series.source, text, serious=True)
    # A unit written beside some of the numbers holds for the others, too.
    default = series.unit or (stated[0] if len(stated) == 1 else None)
    default = settings.unit_for(series.name, default)
    if written is None or len(found) <= 1:
        only = settings.unit_for(series.name, stated[0]) if stated else default
        yield series if only == series.unit else replace(series, unit=only)
        return
    for unit in found:
        rows = (written == unit) & present | (~present if unit == found[0] else False)
        yield replace(
            series,
            unit=settings.unit_for(series.name, unit) if unit else default,
            times=series.times[rows],
            values=series.values[rows],
            provisional=None if series.provisional is None else series.provisional[rows],
            lines=series.lines[rows],
        )
