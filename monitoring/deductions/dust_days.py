"""A user's list of the days with natural dust."""

import os
from collections.abc import Iterable

import numpy as np
import pandas as pd

from exceedance.core.errors import ExceedanceError, listing
from exceedance.monitoring.reading.extraction.rows import name_in
from exceedance.monitoring.reading.files.formats import parquet_frame, sheets, tables_in
from exceedance.monitoring.reading.files.header import holds_data
from exceedance.monitoring.reading.files.sources import InputFile, expand, is_workbook, unpack
from exceedance.monitoring.reading.files.text import as_utf8
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.options import FileOptions
from exceedance.monitoring.reading.table import Column, NoTableError, RawTable, tidy
from exceedance.monitoring.reading.times.dated_rows import columns_with, dated_rows
from exceedance.monitoring.timeaxis import period_bounds

_NO = r"(?i)^(0|0\.0|no|n|false|nein|non)$"


def listed_days(periods: Iterable[str]) -> pd.DataFrame:
    """Rows of time and region, from texts such as "2022-03-15" and "2022-03-14..2022-03-17"."""
    bounds = [period_bounds(text.split("..") if ".." in text else text) for text in periods]
    return _each_day(pd.DataFrame(bounds, columns=["first", "last"]).assign(region=""))


def read_days(path: str | os.PathLike[str], options: FileOptions) -> pd.DataFrame:
    """The same from a file of dates, or of starts and ends. A row without a region is for all."""
    notes = Notes()
    files = [file for each in expand(path) for file in unpack(each, notes)]
    tables = [table for file in files for table in _tables(file, options, notes)]
    episodes = pd.concat([_episodes(table, options, notes) for table in tables], ignore_index=True)
    notes.finish()
    if episodes.empty:
        raise ExceedanceError(f"{path} lists no day. Give a date on each line, as 2022-03-15.")
    return _each_day(episodes)


def _each_day(episodes: pd.DataFrame) -> pd.DataFrame:
    days = [
        (day, episode.region)
        for episode in episodes.itertuples()
        for day in pd.date_range(episode.first, episode.last, normalize=True)
    ]
    return pd.DataFrame(days, columns=["time", "region"]).drop_duplicates()


def _tables(file: InputFile, options: FileOptions, notes: Notes) -> list[RawTable]:
    """A table of measurements has two columns or more, and a list of days may have one."""
    try:
        tables = tables_in(file, options, Notes())
        if all(columns_with(table, "start", "time", "day") for table in tables):
            return tables_in(file, options, notes)
    except NoTableError:
        pass
    if is_workbook(file.content):
        found = sheets(file, options.sheet)
        return [_list(name, [" ".join(row) for row in rows]) for name, _, rows in found]
    if file.content.startswith(b"PAR1"):
        raise ExceedanceError(
            f"{file.name} has no column 'date' among {listing(parquet_frame(file))}."
        )
    text = as_utf8(file.name, file.content, options.encoding, notes).decode()
    return [_list(file.name, text.splitlines())]


def _list(name: str, lines: list[str]) -> RawTable:
    cells = [tidy(line.strip(",;| \t")) for line in lines]
    first = next((row for row, cell in enumerate(cells) if holds_data([cell, ""])), len(cells))
    numbers = np.arange(first, len(cells)) + 1
    return RawTable(name, ["date"], [Column.of_texts(cells[first:])], numbers, separator=",")


def _episodes(table: RawTable, options: FileOptions, notes: Notes) -> pd.DataFrame:
    start = columns_with(table, "start", "time", "day")[0]
    table, times = dated_rows(table, start, options.date_order, notes)
    episodes = pd.DataFrame({"first": times.day, "last": times.day, "region": ""}, table.lines)
    if ends := columns_with(table, "end"):
        ended, times = dated_rows(table, ends[0], options.date_order, Notes())
        episodes.loc[ended.lines, "last"] = times.day
    if (backward := episodes["last"] < episodes["first"]).any():
        raise ExceedanceError(f"{table.place(int(np.argmax(backward)))}: it ends before it starts.")
    if regions := columns_with(table, "region"):
        episodes["region"] = [name_in(table.columns[regions[0]], i) for i in range(len(episodes))]
    for index, title in enumerate(table.header):
        says_no = index not in regions and table.columns[index].matching(_NO).sum() > 1
        if says_no or index in columns_with(table, "station"):
            raise ExceedanceError(
                f"{table.name}: every row is taken for a day of dust in all of its region, but the "
                f"column {title!r} seems to say otherwise. List only such days, without it."
            )
    return episodes.assign(
        first=pd.to_datetime(episodes["first"], unit="s"),
        last=pd.to_datetime(episodes["last"], unit="s"),
    )
