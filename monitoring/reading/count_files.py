"""Files of daily counts, through the table reader that measurements go through."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.reading.cells import numbers
from exceedance.monitoring.reading.files.formats import tables_in
from exceedance.monitoring.reading.files.sources import unpack
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.options import FileOptions
from exceedance.monitoring.reading.table import NoTableError, RawTable
from exceedance.monitoring.reading.times.dated_rows import columns_with, dated_rows
from exceedance.monitoring.reading.vocabulary import describe

_COUNT = re.compile(r"(?:(.+?)[\s_.-]+)?(exceeding|operating)", re.IGNORECASE)


def read_counts(path: Path) -> pd.DataFrame | None:
    """The file's table of counts, with a column `date`; None if it holds no such table."""
    notes = Notes()
    try:
        tables = [
            t for source in unpack(path, notes) for t in tables_in(source, FileOptions(), notes)
        ]
    except NoTableError:
        return None
    frames = [_frame(table, notes) for table in tables if any(map(_COUNT.fullmatch, table.header))]
    if not frames:
        return None
    notes.finish()
    return pd.concat(frames, ignore_index=True)


def _frame(table: RawTable, notes: Notes) -> pd.DataFrame:
    if not (timed := columns_with(table, "time", "day")):
        raise ExceedanceError(f"{table.name} has no column 'date'. Counts need one.")
    dated = min(timed)
    table, times = dated_rows(table, dated, None, notes)
    others = [i for i, title in enumerate(table.header) if title and i != dated]
    mark = numbers.decimal_mark(table, (table.columns[i] for i in others), None)
    columns = [pd.Series(pd.to_datetime(times.day, unit="s"), name="date")]
    columns += [pd.Series(_values(table, i, mark), name=_name(table.header[i])) for i in others]
    return pd.concat(columns, axis=1)


def _name(title: str) -> str:
    if not (match := _COUNT.fullmatch(title)):
        return title
    pollutant = match[1]
    role = match[2].lower()
    return f"{describe(pollutant).quantity or pollutant}_{role}" if pollutant else role


def _values(table: RawTable, index: int, mark: str | None) -> np.ndarray:
    """Numbers, or text if any cell is no number: that is a fault only if a model uses them."""
    column = table.columns[index]
    parsed = numbers.parse_numbers(column, mark)
    if np.isin(parsed.kinds, (numbers.NUMBER, numbers.BLANK)).all():
        return parsed.values
    return np.array(column.cells.to_pylist(), dtype=object)[column.codes]
