"""A user's table of amounts to deduct, checked against the network that it is for."""

import os

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, suggest
from exceedance.monitoring import units
from exceedance.monitoring.quantities import POLLUTANTS, UNKNOWN_UNITS, label
from exceedance.monitoring.reading.cells import numbers
from exceedance.monitoring.reading.cells.dates import DAY, HOUR, ParsedTimes, parse_clock
from exceedance.monitoring.reading.extraction.rows import name_in
from exceedance.monitoring.reading.files.formats import tables_in
from exceedance.monitoring.reading.files.sources import expand, unpack
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.options import FileOptions
from exceedance.monitoring.reading.stations.tables import name_key
from exceedance.monitoring.reading.table import NoTableError, RawTable, table_of_frame
from exceedance.monitoring.reading.times.dated_rows import columns_with, dated_rows
from exceedance.monitoring.reading.vocabulary import describe, key
from exceedance.monitoring.screening.exclusions import EVERY_STATION
from exceedance.monitoring.timeaxis import standard_offset, times_of

type Amounts = pd.DataFrame | str | os.PathLike[str]
_NEEDED = "Deductions need the columns time, station, pollutant and amount."


def read_amounts(
    given: Amounts, network: xr.Dataset, options: FileOptions | None = None
) -> pd.DataFrame:
    """Rows of time, period ("day" or "hour"), station, pollutant, amount and source.

    The times, the stations' codes and the units are the network's.
    """
    options = options or FileOptions()
    notes = Notes()
    rows = pd.concat(
        [_rows(table, network, options, notes) for table in _tables(given, options, notes)],
        ignore_index=True,
    )
    notes.finish()
    rows = rows.explode("station", ignore_index=True)
    _refuse_overlaps(rows)
    return rows.drop(columns="place")


def station_code(name: str, network: xr.Dataset) -> str:
    """The network's code for a station that is given by its code or by its name."""
    codes = network["station"].values
    if name in codes:
        return name
    for known in (codes, network["name"].values if "name" in network.coords else codes):
        same = codes[[name_key(str(each)) == name_key(name) for each in known]]
        if len(same) == 1:
            return str(same[0])
    raise ExceedanceError(f"there is no station {name!r}. {suggest(name, codes)}")


def _tables(given: Amounts, options: FileOptions, notes: Notes) -> list[RawTable]:
    if isinstance(given, pd.DataFrame):
        return [table_of_frame(given, "The table of deductions", from_frame=True)]
    if not isinstance(given, str | os.PathLike):
        raise ExceedanceError(f"deductions= takes a DataFrame or a file's path. {_NEEDED}")
    files = [file for path in expand(given) for file in unpack(path, notes)]
    try:
        return [table for file in files for table in tables_in(file, options, notes)]
    except NoTableError:
        raise ExceedanceError(f"{given} has no header with dated rows below. {_NEEDED}") from None


def _rows(table: RawTable, network: xr.Dataset, options: FileOptions, notes: Notes) -> pd.DataFrame:
    columns = _columns(table)
    table, times = dated_rows(table, columns["time"], options.date_order, notes)
    places = [table.place(row) for row in range(len(table.lines))]
    cells = {
        name: [name_in(table.columns[index], row) for row in range(len(places))]
        for name, index in columns.items()
    }
    texts = pd.DataFrame(cells, dtype=str).reindex(
        columns=["station", "pollutant", "source", "unit", "period"], fill_value=""
    )
    if "hour" in columns:
        clock = parse_clock(table.columns[columns["hour"]], {}).clock
        _refuse(table, np.isnan(clock) & (np.array(cells["hour"]) != ""), "cannot read its hour")
        times = ParsedTimes(times.day, clock, times.offset)
    amounts, written = _amounts(table, columns["amount"], options, notes)
    written = texts["unit"].where(texts["unit"] != "", written)
    rows = texts[["station", "pollutant", "source"]].assign(unit=written)
    found = {}
    for row, station, pollutant, unit in rows.drop(columns="source").drop_duplicates().itertuples():
        try:
            found[station, pollutant, unit] = _in_network(station, pollutant, unit, network)
        except ExceedanceError as error:
            raise ExceedanceError(f"{places[row]}: {error}") from None
    matched = pd.DataFrame(
        [found[row.station, row.pollutant, row.unit] for row in rows.itertuples()],
        columns=["station", "pollutant", "factor"],
    )
    daily = _whole_days(table, times, texts, notes)
    return pd.DataFrame(
        {
            "time": _standard_times(table, times, daily, network),
            "period": np.where(daily, "day", "hour"),
            "station": matched["station"],
            "pollutant": matched["pollutant"],
            "amount": amounts * matched["factor"].to_numpy(float),
            "source": texts["source"],
            "place": places,
        }
    )


def _columns(table: RawTable) -> dict[str, int]:
    def titled(*titles: str) -> list[int]:
        names = [key(describe(title).name) for title in table.header]
        return [index for index, name in enumerate(names) if name in titles]

    timed = columns_with(table, "time", "day")
    # Of two such columns, as in "date, time", one holds the day and the other the hour.
    timed.sort(key=lambda index: table.columns[index].matching(r"^\d\d?(:|$)").any())
    found = {
        "time": timed,
        "station": columns_with(table, "station", "name"),
        "pollutant": columns_with(table, "variable"),
        "amount": titled("amount", "deduction") or columns_with(table, "value"),
    }
    if absent := [name for name, indices in found.items() if not indices]:
        raise ExceedanceError(
            f"{table.name} lacks {listing(absent)}, among {listing(table.header)}. {_NEEDED}"
        )
    clocks = [index for index in timed[1:] if table.columns[index].matching(r"^\d\d?:").any()]
    found |= {
        "hour": columns_with(table, "hour") or clocks,
        "source": titled("source", "reason"),
        "period": titled("period"),
        "unit": columns_with(table, "unit"),
    }
    return {name: indices[0] for name, indices in found.items() if indices}


def _refuse(table: RawTable, faulty: np.ndarray, fault: str) -> None:
    if faulty.any():
        row = int(np.argmax(faulty))
        cells = listing(filter(None, (column.text(row) for column in table.columns)))
        raise ExceedanceError(f"{table.place(row)} ({cells}): {fault}.")


def _amounts(
    table: RawTable, index: int, options: FileOptions, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """The numbers, and the unit that each one's cell or header states."""
    column = table.columns[index]
    found = numbers.parse_numbers(column, numbers.decimal_mark(table, [column], options.decimal))
    doubtful = found.kinds == numbers.DOUBTFUL
    _refuse(table, doubtful, 'the amount can be read in two ways. Give decimal="." or ","')
    _refuse(table, found.kinds != numbers.NUMBER, "the amount is no number. Write 0 for none")
    _refuse(table, found.values < 0, "the amount is negative. Give what is to be subtracted")
    if table.cut and table.cut.sign:
        notes.add(table.name, f"the last line {table.cut.sign}. It may be cut short.", serious=True)
    below = [row[index] for row in table.subheader if index < len(row)]
    stated = describe(table.header[index]).unit or next(filter(units.canonical, below), "")
    written = np.full(len(found.values), "", object) if found.units is None else found.units
    return found.values, np.where(written == "", stated, written)


def _in_network(
    station: str, pollutant: str, unit: str, network: xr.Dataset
) -> tuple[list[str], str, float]:
    """A row's stations and variable, and the factor from its unit to the variable's."""
    name = pollutant if pollutant in network.data_vars else describe(pollutant).quantity
    if name is None or name not in (*network.data_vars, *POLLUTANTS):
        raise ExceedanceError(
            f"there is no pollutant {pollutant!r}. {suggest(pollutant, network.data_vars)}"
        )
    factor = 1.0
    if unit and name in network.data_vars:
        if (own := network[name].attrs["units"]) == UNKNOWN_UNITS:
            raise ExceedanceError(
                f"the amount is in {unit}, and the units of the measured {label(name)} are not "
                "stated. State them with units=."
            )
        if units.dimension(unit) != units.dimension(own):
            raise ExceedanceError(f"the amount is in {unit}. Give it in the data's {own}.")
        factor, _ = units.conversion(name, unit, own)
    if station != EVERY_STATION:
        return [station_code(station, network)], name, factor
    codes = network["station"].values
    measuring = name in network.data_vars and network[name].notnull().any("time").values
    return list(codes[measuring] if np.any(measuring) else codes), name, factor


def _whole_days(
    table: RawTable, times: ParsedTimes, texts: pd.DataFrame, notes: Notes
) -> np.ndarray:
    """Which rows are for a day. Midnight is an hour only among the same series' other hours."""
    period = texts["period"].str.lower().to_numpy(object)
    _refuse(table, ~np.isin(period, ["", "day", "hour"]), 'the period must be "day" or "hour"')
    clock = pd.Series(times.clock)
    series = [texts[name] for name in ("station", "pollutant", "source")]
    by_hour = (clock > 0).groupby(series).transform("any").to_numpy(bool)
    daily = np.where(period == "", clock.isna() | ~by_hour, period == "day")
    _refuse(table, daily & (times.clock > 0), "a day's amount has a time of day")
    seconds = times.day + times.clock
    alone = ~np.isin(seconds - HOUR, seconds) & ~np.isin(seconds + HOUR, seconds)
    if (unclear := ~daily & (period == "") & (times.clock == 0) & alone).any():
        text = (
            "midnight is taken for one hour, since the station has other amounts by the hour. "
            'Give a column "period" with "day" or "hour" to settle it.'
        )
        notes.add(table.place(int(np.argmax(unclear))), text, serious=True)
    return daily


def _standard_times(
    table: RawTable, times: ParsedTimes, daily: np.ndarray, network: xr.Dataset
) -> pd.DatetimeIndex:
    seconds = times.day + np.nan_to_num(times.clock)
    if (with_offset := ~daily & ~np.isnan(times.offset)).any():
        if not (zone := network.attrs.get("timezone")):
            _refuse(table, with_offset, "the time has an offset, and the data have no time zone")
        own = standard_offset(str(zone), times_of(network)[0]).total_seconds()
        seconds = np.where(with_offset, seconds - times.offset + own, seconds)
    off_grid = (seconds % HOUR > 0) | (times.clock >= DAY)
    _refuse(table, off_grid, "give a date, or the start of an hour from 00:00 to 23:00")
    return pd.to_datetime(seconds, unit="s")


def _refuse_overlaps(rows: pd.DataFrame) -> None:
    """A row that was pasted twice would be deducted twice."""
    same = ["station", "pollutant", "source"]
    days = rows.assign(day=rows["time"].dt.normalize(), daily=rows["period"] == "day")
    covered = days.groupby([*same, "day"])["daily"].transform("any").astype(bool)
    if (
        again := rows.duplicated([*same, "time"]) | (covered & days.duplicated([*same, "day"]))
    ).any():
        row = days[again].iloc[0]
        raise ExceedanceError(
            f"{row['place']}: {label(row['pollutant'])} at {row['station']} has an amount for that "
            f"time of {row['day']:%Y-%m-%d} already. Remove one, or tell them apart in a column "
            '"source", and they are added up.'
        )
