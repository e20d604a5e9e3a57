"""Which rows of a table are data, and which of them belong together."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from exceedance.core.errors import ExceedanceError, listing
from exceedance.monitoring.reading.cells.dates import DAY, HOUR, MINUTE, YEARS, show
from exceedance.monitoring.reading.columns.structure import Structure
from exceedance.monitoring.reading.columns.titles import metadata_in
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.table import Column, RawTable, tidy
from exceedance.monitoring.reading.times.incomplete_times import last_written
from exceedance.monitoring.reading.times.stamps import Stamps
from exceedance.monitoring.reading.vocabulary import TIME_ROLES, cell_words, key, role_of

_FIRST, _LAST = (np.datetime64(str(year), "s").astype(np.int64) for year in YEARS)


@dataclass(frozen=True)
class Group:
    """The rows of one station, variable, monitor and averaging period."""

    rows: np.ndarray
    station: str | None
    variable: str
    monitor: str
    period: str


def data_rows(table: RawTable, stamps: Stamps, measured: np.ndarray, notes: Notes) -> np.ndarray:
    """The rows with a time. Others may be blank, a repeated header, a footer or a summary."""
    timed = ~np.isnan(stamps.wall)
    if (out_of_range := timed & ((stamps.wall < _FIRST) | (stamps.wall > _LAST + DAY))).any():
        row = int(np.argmax(out_of_range))
        raise ExceedanceError(
            f"{table.place(row)}: the time {_written(table, stamps, row)!r} is not between "
            f"{YEARS[0]} and {YEARS[1]}. Look for a mistyped year."
        )
    rows = np.flatnonzero(timed)
    if len(rows) < len(timed):
        _check_untimed(table, stamps, measured, rows[-1] if len(rows) else len(timed), notes)
    if not len(rows):
        raise ExceedanceError(f"{table.name} has no row with a date that can be read.")
    aware = ~np.isnan(stamps.offset[rows])
    if aware.any() and not aware.all() and not stamps.dates_only:
        row = int(rows[np.argmax(aware != (aware.mean() > 0.5))])
        raise ExceedanceError(
            f"{table.place(row)}: some times have an offset from UTC and others, such as "
            f"{show(stamps.wall[rows[np.argmin(aware)]])}, have none. Write them all one way."
        )
    return rows


def _written(table: RawTable, stamps: Stamps, row: int) -> str:
    return " ".join(table.columns[index].text(row) for index in stamps.columns).strip()


def _check_untimed(
    table: RawTable, stamps: Stamps, measured: np.ndarray, last: int, notes: Notes
) -> None:
    untimed = np.isnan(stamps.wall)
    filled = np.any([column.matching(".") for column in table.columns], axis=0)
    header = [key(title) for title in table.header]
    skipped = []
    summaries = []
    for row in np.flatnonzero(untimed & filled).tolist():
        written = _written(table, stamps, row)
        if not measured[row]:
            skipped.append(table.lines[row])
            cells = [tidy(column.text(row)) for column in table.columns]
            if row < last and not table.from_frame:
                _check_new_block(table, row, cells, notes)
            if re.search(r"\d", written):
                continue
            timed = any((role_of(cell) or ("",))[0] in TIME_ROLES for cell in cells[:4])
            if timed and row < last and [key(cell) for cell in cells] != header:
                raise ExceedanceError(
                    f"{table.place(row)}: a second table with other columns begins here. "
                    "Put each table in a file of its own."
                )
        elif not table.from_frame and (
            re.match(r"\W*[^\W\d]{3}", written)
            and not re.search(r"\d[-/.:]\w+[-/.:]\d|:\d\d", written)
            if row > last
            else re.fullmatch(r"\D*[^\W\d]{3}\D*", written)
        ):
            summaries.append(written)
        elif not table.from_frame and (is_summary(table, row) or (row > last and not written)):
            summaries.append(f"line {table.lines[row]}")
        else:
            fault = f"cannot read {written!r} as a time" if written else "the time is missing"
            hint = "if day and month are the other way round, give date_order="
            if re.search(r"\d [A-Z]{3,4}$|\s25(:00)*$", written):
                hint = "for a zone's abbreviation or a day of 25 hours, give timezone="
            raise ExceedanceError(
                f"{table.place(row)}: {fault}. Correct or remove the row; {hint}."
            )
    if skipped:
        notes.add(table.name, f"lines without data were skipped: {listing(skipped, most=5)}.")
    if summaries:
        notes.add(
            table.name,
            f"rows with numbers but no time were left out: {listing(dict.fromkeys(summaries), 5)}.",
            serious=True,
        )


def _check_new_block(table: RawTable, row: int, cells: list[str], notes: Notes) -> None:
    """Text amid the data may begin another station's or pollutant's rows."""
    text = key(" ".join(cells))
    known = (table.header, *table.preamble, *table.subheader)
    if not text or any(text == key(" ".join(other)) for other in known):
        return
    if metadata := metadata_in(cells):
        raise ExceedanceError(
            f"{table.place(row)}: a second table begins here, with another {metadata[0]}. "
            "Put each table in a file of its own."
        )
    if sum(map(bool, cells)) == 1 and text not in cell_words("missing"):
        shown = " ".join(cells).strip()[:60]
        note = f"the text {shown!r} amid the data was skipped, and the rows below read as before."
        notes.add(table.name, note, serious=True)


def name_in(column: Column, row: int) -> str:
    """A cell that names something. A code that has passed through a float loses its ".0"."""
    return re.sub(r"^(\d+)\.0$", r"\1", tidy(column.text(row)))


def is_summary(table: RawTable, row: int) -> bool:
    """Whether a row is labelled as a total or the like."""
    return any(key(column.text(row)) in cell_words("summary") for column in table.columns)


def group_rows(table: RawTable, structure: Structure, measured: np.ndarray) -> list[Group]:
    """Split the rows by station, variable, monitor and averaging period."""
    fields = [
        [_filled_down(table, index, measured) for index in structure.roles.get("station", [])],
        [_filled_down(table, i, measured) for i in structure.roles.get("variable", [])[:1]],
        [table.columns[index] for index in structure.roles.get("monitor", [])],
        [table.columns[index] for index in structure.roles.get("period", [])[:1]],
    ]
    codes = np.zeros(len(table.lines), dtype=np.int64)
    for column in (column for columns in fields for column in columns):
        if len(column.cells) > 1:  # texts that differed only in their padding are one
            same = column.cells.dictionary_encode().indices.to_numpy()[column.codes]
            codes = pd.factorize(codes * len(column.cells) + same)[0]
    order = np.argsort(codes, kind="stable")
    groups = []
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        station, variable, monitor, period = (
            "-".join(name_in(column, rows[0]) for column in columns) for columns in fields
        )
        # A footer with a date in it has no values, and is alone under its "station".
        stray = len(rows) == 1 and len(order) > 2 * (codes.max() + 1) and not measured[rows[0]]
        if not stray and (station or not fields[0]) and (variable or not fields[1]):
            groups.append(Group(rows, station or None, variable, monitor, period))
    return groups


def split_by_interval(group: Group, wall: np.ndarray) -> list[Group]:
    """A series that is hourly for a while and more frequent at other times, as one of each."""
    if not (wall[group.rows].astype(np.int64) % HOUR).any():
        return [group]
    times, position = np.unique(wall[group.rows], return_inverse=True)
    gaps = np.diff(times, prepend=-np.inf, append=np.inf)
    alone = np.minimum(gaps[:-1], gaps[1:]) > 45 * MINUTE
    run = np.cumsum(~alone)
    hourly = (alone & (np.bincount(run, alone & (gaps[1:] == HOUR))[run] >= 5))[position]
    if alone.all() or not hourly.any():
        return [group]
    return [replace(group, rows=group.rows[part]) for part in (hourly, ~hourly)]


def _filled_down(table: RawTable, index: int, measured: np.ndarray) -> Column:
    """A column of names. One written only atop its block, as in merged cells, holds for all."""
    column = table.columns[index]
    blank = ~column.matching(".")
    if not (blank & measured).any():
        return column
    if blank[0] or (np.diff(column.codes[~blank]) == 0).any():
        raise ExceedanceError(
            f"{table.place(int(np.argmax(blank & measured)))} has a value but nothing under "
            f"{table.header[index]}. Fill it in, or remove the row."
        )
    return column.take(last_written(blank))
