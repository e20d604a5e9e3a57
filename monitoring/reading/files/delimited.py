"""Tables in text: the separator and the rows."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice, pairwise, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.csv

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.reading import limits
from exceedance.monitoring.reading.files.header import (
    SEARCHED_ROWS,
    Heading,
    find_heading,
    holds_data,
)
from exceedance.monitoring.reading.files.last_line import with_cut_cell
from exceedance.monitoring.reading.files.text import as_utf8
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.options import FileOptions
from exceedance.monitoring.reading.table import Column, NoTableError, RawTable, tidy, tidy_row
from exceedance.monitoring.reading.vocabulary import role_of

_SEPARATORS = ",;\t| "
_USUAL_ROWS = 30
_HEAD_BYTES = 2**20
_BATCH_ROWS = 20_000


def text_table(
    name: str, content: bytes, options: FileOptions, notes: Notes, of_stations: bool
) -> RawTable:
    """The table in a text file."""
    content = as_utf8(name, content, options.encoding, notes)
    found = _find_separator(content, options, of_stations)
    if found is None:
        raise no_table(name, of_stations)
    heading, separator, rows, ends = found
    header = heading.names or rows[heading.row]
    if separator == " " and not heading.names:
        _line_up(content, rows, ends, heading)
    limits.require_cells(name, 1, len(header))
    skipped = ends[heading.first_data_row - 1]
    start = sum(map(len, islice(io.BytesIO(content), skipped)))
    body = memoryview(content)[start:]
    columns = _regular_columns(body, separator, len(header))
    if columns is None:
        columns, lines = _ragged_columns(name, body, separator, header, skipped, notes)
    else:
        lines = skipped + 1 + np.arange(len(columns[0].codes))
    header = header + [""] * (len(columns) - len(header))
    below = rows[heading.row + 1 : heading.first_data_row]
    table = RawTable(name, header, columns, lines, rows[: heading.row], below, separator=separator)
    return with_cut_cell(table, content)


def _find_separator(
    content: bytes, options: FileOptions, of_stations: bool
) -> tuple[Heading, str, list[list[str]], list[int]] | None:
    """The separator that gives the best header, with the first rows and the lines they end on."""
    for count in (_USUAL_ROWS, SEARCHED_ROWS):
        found: list[tuple[Heading, str, list[list[str]], list[int]]] = []
        for separator in options.separator or _SEPARATORS:
            # Spaces are the last resort. Only a comma can be part of their cells, as a decimal.
            if separator == " " and any(
                h.score[0] or h.score[2] > 2 or s != "," for h, s, *_ in found
            ):
                break
            rows, ends = _first_rows(content, separator, count)
            heading = find_heading(rows, options, of_stations)
            if heading and heading.score > (0, 0, 1):
                found.append((heading, separator, rows, ends))
        best = max(found, key=lambda item: item[0].score, default=None)
        if best and best[0].score[0] and all(map(holds_data, best[2][-5:])):
            break
    return best


def _line_up(content: bytes, rows: list[list[str]], ends: list[int], heading: Heading) -> None:
    """Spaces cannot mark empty cells. Put those of a short row under the names above them."""
    lines = list(islice(io.BytesIO(content), ends[heading.first_data_row - 1]))

    def words(row: int) -> list[re.Match[str]]:
        return list(re.finditer(r"\S+", lines[ends[row] - 1].decode().expandtabs()))

    names = words(heading.row)
    if len(names) != sum(map(bool, rows[heading.row])):
        return
    owner = {at: index for index, name in enumerate(names) for at in range(*name.span())}
    for row in range(heading.row + 1, heading.first_data_row):
        cells = words(row)
        under = [{owner[at] for at in range(*cell.span()) if at in owner} for cell in cells]
        # A row that starts at the margin has not been laid out, and fits only by chance.
        if cells and cells[0].start() and all(len(found) == 1 for found in under):
            placed = {min(found): tidy(cell[0]) for found, cell in zip(under, cells, strict=True)}
            if len(placed) == len(cells) < len(names):
                rows[row] = [placed.get(index, "") for index in range(len(names))]


def no_table(name: str, of_stations: bool = False) -> NoTableError:
    """The error for a file in which no header was found."""
    if of_stations:
        return NoTableError(f"{name} has no column 'station'. Add a header that names one.")
    return NoTableError(
        f"{name} holds no table of measurements: no header with rows of dates below it was found "
        f"in the first {SEARCHED_ROWS} rows. If there is one, give header_line=, separator= or "
        "encoding=. If the file has no header, add one. Means of years are not read, and "
        'those of months only with statistic="monthly mean".'
    )


def _first_rows(content: bytes, separator: str, count: int) -> tuple[list[list[str]], list[int]]:
    """The first rows of a text, and the line on which each ends."""
    head = content[:_HEAD_BYTES]
    if separator != "," and separator.encode() not in head:
        return [], []
    lines = (line.decode(errors="replace") for line in io.BytesIO(head))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = []
    ends = []
    try:
        for row in islice(reader, count):
            rows.append(tidy_row(row))
            ends.append(reader.line_num)
    except csv.Error:
        pass  # a quote that never closes; reading the body says so
    for index, (row, below) in enumerate(pairwise(rows)):
        words = row[0].lstrip("# ").split() if len(row) == 1 else []
        if len(words) == len(below) > 1 and any(map(role_of, words)) and holds_data(below):
            rows[index] = words  # a header with spaces, over rows with another separator
    return rows, ends


def _regular_columns(body: memoryview, separator: str, width: int) -> list[Column] | None:
    """The columns, if every line has as many cells as the header."""
    if separator == " " or not separator.isascii():
        return None
    names = [str(index) for index in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**22),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.dictionary(pa.int32(), pa.string())),
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows < np.count_nonzero(np.frombuffer(body, np.uint8) == ord("\n")):
        return None  # a quoted cell runs over several lines
    return [Column(column.combine_chunks()) for column in table.columns]


def _ragged_columns(
    name: str, body: memoryview, separator: str, header: list[str], skipped: int, notes: Notes
) -> tuple[list[Column], np.ndarray]:
    """The columns of rows of any length. Cells beyond the header go into one more column."""
    width = len(header)
    lines: list[int] = []
    short: list[int] = []

    def rows() -> Iterator[list[str]]:
        text = io.TextIOWrapper(io.BytesIO(body), encoding="utf-8")
        reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
        line = skipped + 1
        try:
            for row in reader:
                if skipped + reader.line_num > line and any(
                    cell.partition("\n")[2].count(separator) >= width - 1 for cell in row
                ):
                    raise csv.Error
                if len(row) > width:
                    row[width:] = ["".join(row[width:])]
                elif 1 < len(row) < named and row[0][:1].isdigit() | row[1][:1].isdigit():
                    short.append(line)
                lines.append(line)
                line = skipped + reader.line_num + 1
                yield row
        except csv.Error:
            raise ExceedanceError(
                f"{name}, line {line}: a quotation mark opens and does not close. Remove it."
            ) from None

    named = max((index + 1 for index, title in enumerate(header) if title), default=0)
    chunks: list[list[pa.Array]] = [[] for _ in range(width + 1)]
    kind = pa.dictionary(pa.int32(), pa.string())
    stream = rows()
    while batch := list(islice(stream, _BATCH_ROWS)):
        limits.require_cells(name, len(lines), width)
        for chunk, cells in zip(chunks, zip_longest(*batch, chunks, fillvalue=""), strict=True):
            chunk.append(pa.array(cells[:-1], pa.string()).dictionary_encode())
    if short:
        notes.add(
            name,
            f"{len(short)} rows have fewer cells than the header, first line {short[0]}. "
            "The cells that they lack were taken to be the last ones.",
            serious=True,
        )
    columns = [Column(pa.chunked_array(chunk, kind).combine_chunks()) for chunk in chunks]
    return columns, np.array(lines)
