"""The tables in a file, whatever its format. The contents decide, not the name."""

import io
from collections.abc import Iterator
from itertools import zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa

from exceedance.core.errors import ExceedanceError, suggest
from exceedance.monitoring.reading import limits
from exceedance.monitoring.reading.files.delimited import no_table, text_table
from exceedance.monitoring.reading.files.header import SEARCHED_ROWS, find_heading
from exceedance.monitoring.reading.files.other_formats import refuse_other_formats
from exceedance.monitoring.reading.files.sources import InputFile, is_workbook
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.options import FileOptions
from exceedance.monitoring.reading.table import (
    Column,
    RawTable,
    cell_text,
    table_of_frame,
    tidy_row,
)


def tables_in(
    source: InputFile, options: FileOptions, notes: Notes, *, of_stations: bool = False
) -> list[RawTable]:
    """One table for a text or Parquet file, and one for each sheet of a workbook that has one."""
    if source.content.startswith(b"PAR1"):
        return [table_of_frame(parquet_frame(source), source.name, from_frame=False)]
    if not is_workbook(source.content):
        refuse_other_formats(source.name, source.content)
        return [text_table(source.name, source.content, options, notes, of_stations)]
    tables = []
    for name, sheet, rows in sheets(source, options.sheet):
        head = [tidy_row(row) for row in rows[:SEARCHED_ROWS]]
        heading = find_heading(head, options, of_stations)
        if heading is None or heading.score <= (0, 0, 1):
            notes.add(name, "not read, since it holds no table.", serious=len(rows) > 50)
            continue
        first = heading.first_data_row
        columns = [Column.of_texts(cells) for cells in zip_longest(*rows[first:], fillvalue="")]
        lines = np.arange(first, len(rows)) + 1
        above = head[: heading.row]
        below = head[heading.row + 1 : first]
        header = heading.names or head[heading.row]
        tables.append(RawTable(name, header, columns, lines, above, below, sheet))
    if not tables:
        raise no_table(source.name, of_stations)
    return tables


def sheets(source: InputFile, wanted: str | None) -> Iterator[tuple[str, str, list[list[str]]]]:
    """(name for messages, sheet name, rows of text) for the wanted sheet, or for all."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(source.content))
        names = workbook.sheet_names
        chosen = [name for name in names if wanted is None or name.casefold() == wanted.casefold()]
        if not chosen:
            raise ExceedanceError(
                f"{source.name} has no sheet {wanted!r}. {suggest(wanted, names)}"
            )
        for name in chosen:
            if rows := workbook.get_sheet_by_name(name).to_python(skip_empty_area=False):
                shown = f"{source.name} [{name}]" if len(names) > 1 else source.name
                yield shown, name, [[cell_text(cell) for cell in row] for row in rows]
    except CalamineError as error:
        raise ExceedanceError(
            f"Cannot open the workbook {source.name}: {error}. Save it again, without a password."
        ) from None


def parquet_frame(source: InputFile) -> pd.DataFrame:
    """A Parquet file's contents."""
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(source.content))
        limits.require_cells(source.name, file.metadata.num_rows, file.metadata.num_columns)
        table = file.read(use_threads=False)
        for index, column in enumerate(table.schema):
            if pa.types.is_decimal(column.type):  # through text, since a direct cast is inexact
                numbers = table[index].cast(pa.string()).cast(pa.float64())
                table = table.set_column(index, column.name, numbers)
        return table.to_pandas(strings_to_categorical=True, date_as_object=False)
    except (pa.ArrowException, OSError) as error:
        raise ExceedanceError(
            f"Cannot read the Parquet file {source.name}: {error}. Download it again."
        ) from None
