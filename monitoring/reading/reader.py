"""Files or a DataFrame to a network."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, suggest, warn
from exceedance.monitoring.issues import for_the_city
from exceedance.monitoring.quantities import POLLUTANTS, WEATHER_UNITS
from exceedance.monitoring.reading.assembly.archive import assemble_archive
from exceedance.monitoring.reading.assembly.network import assemble
from exceedance.monitoring.reading.assembly.wind import with_wind
from exceedance.monitoring.reading.extraction.extract import extract
from exceedance.monitoring.reading.files.formats import tables_in
from exceedance.monitoring.reading.files.header import names_stations
from exceedance.monitoring.reading.files.sources import Paths, expand, unpack
from exceedance.monitoring.reading.inferences import Inferences
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.options import FileLayout, FileOptions, ReadOptions
from exceedance.monitoring.reading.previous_runs import of_previous_runs, previous_runs
from exceedance.monitoring.reading.series import Extract
from exceedance.monitoring.reading.settings import by_source, layout_of, settings_for
from exceedance.monitoring.reading.stations.matching import match_stations, names_in
from exceedance.monitoring.reading.stations.tables import (
    StationList,
    Stations,
    StationTable,
    station_list,
)
from exceedance.monitoring.reading.table import NoTableError, RawTable, table_of_frame
from exceedance.monitoring.reading.vocabulary import describe


def read(
    data: Paths | pd.DataFrame,
    stations: Stations = None,
    **options: Any,
) -> xr.Dataset:
    r"""Read monitoring files into a network.

    The keyword options say what the files do not say themselves. A column, `quantity` or file that
    they name and that is not there is an error.

    Parameters
    ----------
    data : str, Path, list or pandas.DataFrame
        A path, folder or pattern, or a list of them: CSV, TSV, Excel or Parquet, also zipped or
        gzipped. Or a DataFrame, which may also be in the list.
    stations : str, Path, pandas.DataFrame or list of str, optional
        The stations to keep, in order: a table with a column `station` and optionally `region`,
        `latitude` and `longitude`, as a path or a DataFrame; or a list of names. Another column
        serves if it holds the data's stations, and `columns` can name any of these four.
    stamps : {"start", "end"}, optional
        The end of its interval that a stamp marks. If nothing says, the start, with a warning.
    timezone : str, optional
        The stations' zone, as "Europe/Berlin" or "UTC+01:00".
    clock : str, optional
        Of stamps without an offset: "standard", "local", "UTC" or another zone.
    date_order : {"dmy", "mdy", "ymd"}, optional
        For dates that could be read in several ways.
    columns : dict of str to str, optional
        Header to meaning, as `{"Messort": "station", "Feinstaub": "pm10"}`: a quantity, a name of
        your own, "time", "start", "end", "year", "month", "day", "hour", "station", "variable",
        "value", "unit", "flag", "monitor", "period" or "ignore". `*` is a wildcard.
    quantity, station : str, optional
        For files that do not name theirs.
    units : dict of str to str, optional
        For columns that state none, as `{"o3": "ppb"}`.
    statistic : str or dict of str to str, optional
        What the values are, as "daily mean" or `{"pm10": "running 24-hour mean"}`. With "monthly
        mean", each value is put on the first day of its month, for a trend.
    decimal : {".", ","}, optional
        The decimal mark.
    missing : list, optional
        Further codes for missing values.
    valid_flags : list, optional
        The flags of valid values. Values with others are dropped.
    provisional : bool, optional
        Whether to keep provisional values. By default they are kept, with a warning.
    below_limit : {"half", "limit", "zero", "missing"}, optional
        What a value written as <2 becomes. By default half the limit, with a warning.
    unreadable : {"error", "missing"}, default "error"
        What a spoiled number gives.
    duplicates : {"error", "mean", "max", "first", "last", "missing", "separate"}, default "error"
        For values that conflict, as from monitors that disagree. "separate" makes each monitor a
        station.
    resolution : {"hourly", "daily"}, optional
        Where the files differ: "daily" averages the hours, and "hourly" leaves out daily
        pollutants.
    reference : str or dict, optional
        The conditions for merging ppb with µg/m³: a standard's name, or
        `{"kelvin": 293, "kilopascal": 101.3}`.
    min_capture : float, default 0.75
        The share of an hour or day that shorter intervals must cover.
    separator, encoding, sheet : str, optional
        The character between cells, the text's encoding and the worksheet, if they are not found.
    header_line : int, optional
        The line of the header, from 1, if it is not found.
    station_line : int, optional
        The line that names the stations, in a header of several rows.
    layout : str, optional
        A built-in layout's name, "general" for none, or a TOML file with options of your own. By
        default it is recognised from the columns.
    per_file : dict of str to dict, optional
        Options by file name or pattern, where files differ: `{"weather*.csv": {"clock": "UTC"}}`.

    Returns
    -------
    xarray.Dataset
        On (time, station). Times are the start of each hour or day in local standard time. What was
        assumed or dropped is in `attrs["notes"]`, and whatever could change an answer is also a
        warning.

    Examples
    --------
    >>> from pathlib import Path
    >>> import exceedance as ex
    >>> text = "time,station,pm10\n2024-02-01 09:00,Markt,41\n2024-02-01 10:00,Markt,39\n"
    >>> _ = Path("town.csv").write_text(text)
    >>> town = ex.read("town.csv", stamps="end", units={"pm10": "ug/m3"})
    >>> town["pm10"].to_pandas()
    station              Markt
    time
    2024-02-01 08:00:00   41.0
    2024-02-01 09:00:00   39.0
    """
    network, warnings = read_with_warnings(data, stations, **options)
    _warn_of(warnings)
    return network


def read_with_warnings(
    data: Paths | pd.DataFrame, stations: Stations = None, **options: Any
) -> tuple[xr.Dataset, list[str]]:
    """As `read`, with the warnings returned and not issued.

    Unless the options say otherwise, a DataFrame's times are taken as the network keeps them, and
    one without a column of stations is one station.
    """
    if isinstance(data, pd.DataFrame):
        reader = _Reader(stations, _options_in_attrs(data) | options)
        reader.add_frame(data)
        return reader.result()
    reader = _Reader(stations, options)
    items = list(data) if isinstance(data, list | tuple) else []
    frames = [item for item in items if isinstance(item, pd.DataFrame)]
    if not frames:
        reader.add_files(data)
    elif files := [item for item in items if not isinstance(item, pd.DataFrame)]:
        reader.add_files(files)
    for number, frame in enumerate(frames, 1):
        own = {
            name: value
            for name, value in _options_in_attrs(frame).items()
            if options.get(name) is None
        }
        reader.add_frame(frame, f"DataFrame {number}", own)
    return reader.result()


def read_guidance(
    data: Paths | pd.DataFrame, stations: Stations = None, **options: Any
) -> xr.Dataset:
    r"""Read others' forecasts, of weather or concentrations, for `guidance=`.

    A column `issued` says when each row's forecast was issued, and a time may then have several.
    Of Open-Meteo's previous runs, the columns `*_previous_dayN` are kept and the latest run is not.

    Parameters
    ----------
    data : str, Path, list or pandas.DataFrame
        As in `read`. A file that names no station is for the whole city.
    stations : str, Path, pandas.DataFrame or list of str, optional
        The stations to keep, as in `read`.
    **options
        Those of `read`. Give the network's `timezone`. `columns={"Run": "issued"}` names the issue
        times, which are on the clock of the other stamps unless they state their own.

    Returns
    -------
    xarray.Dataset
        With issue times, `time` has a row for each issue, and `issued` is a coordinate along it.
        Without them it is a network.

    Examples
    --------
    >>> from pathlib import Path
    >>> import exceedance as ex
    >>> rows = "2024-06-30 12:00,2024-07-02 15:00,27\n2024-07-01 12:00,2024-07-02 15:00,29\n"
    >>> _ = Path("runs.csv").write_text("issued,time,temperature (degC)\n" + rows)
    >>> ex.read_guidance("runs.csv", stamps="start")["temperature"].values
    array([27., 29.])
    """
    if isinstance(data, pd.DataFrame):
        reader = _Reader(stations, _options_in_attrs(data) | options, guidance=True)
        reader.add_frame(data)
    else:
        reader = _Reader(stations, options, guidance=True)
        reader.add_files(data)
    archive, warnings = reader.result()
    _warn_of(warnings)
    return archive


def read_as_before(
    paths: Paths, earlier: dict[str, Any], given: dict[str, Any], *, guidance: bool = False
) -> tuple[xr.Dataset, dict[str, Any]]:
    """Read with the options of an earlier read, under those given now. Also the options used.

    An earlier option may fit nothing, since fresh files are often only some of the first ones.
    The options' key "inferred" holds what the files showed, and the network's attribute "doubts"
    the warnings, one to a line.
    """
    options = dict(earlier)
    inferences = Inferences(options.pop("inferred", None))
    inherited = [name for name in options if name not in given]
    for name, value in given.items():
        both = isinstance(value, dict) and isinstance(options.get(name), dict)
        options[name] = options[name] | value if both else value
    others = {name: value for name, value in options.items() if name != "stations"}
    try:
        reader = _Reader(options.get("stations"), others, guidance)
        if earlier:
            reader.strict_options = ReadOptions(
                **{name: given[name] for name in given.keys() & others}
            )
        reader.notes.inferences = inferences
        reader.add_files(paths)
        network, warnings = reader.result()
    except ExceedanceError as error:
        if not inherited:
            raise
        raise ExceedanceError(
            f"{error} (Remembered from before: {listing(inherited)}. --afresh leaves that out.)"
        ) from None
    _warn_of(warnings)
    network.attrs["doubts"] = "\n".join(" ".join(line.split()) for line in warnings)
    return network, options | {"inferred": inferences.stored()}


def _warn_of(warnings: list[str]) -> None:
    for line in warnings:
        warn(line)


def _options_in_attrs(frame: pd.DataFrame) -> dict[str, Any]:
    return {name: frame.attrs[name] for name in ("units", "timezone") if name in frame.attrs}


class _Reader:
    """The tables read so far."""

    def __init__(self, stations: Stations, options: dict[str, Any], guidance: bool = False) -> None:
        self.guidance = guidance
        given = {name: value for name, value in options.items() if value is not None}
        self.options = ReadOptions.from_mapping(given, "Read options")
        self.strict_options = self.options  # those that are an error if they match nothing
        self.notes = Notes(provisional_wanted=self.options.provisional is not None)
        self.listed = station_list(stations, self.notes, self.options)
        self.files = self.listed.files
        self.data_files: list[str] = []
        self.used_patterns: set[str] = set(self.listed.patterns)
        self._station_tables: list[StationTable] = []
        self._extracts: list[Extract] = []
        self._words: set[str] = set()
        self._matched: set[tuple[str, str]] = set()
        self._deferred: list[tuple[int, RawTable, FileLayout, list[str], bool]] = []

    def add_files(self, paths: Paths) -> None:
        files = expand(paths, self.notes)
        # A pattern may match the station table too.
        files = [path for path in files if str(path.resolve()) not in self.files]
        notes = Notes()  # of the other thread, so that their order does not depend on its pace
        tables = self._tables_in(files, notes)
        # Arrow parses the next file, without Python's lock, while this thread interprets the last.
        with ThreadPoolExecutor(1) as pool:
            coming = pool.submit(next, tables, None)
            while found := coming.result():
                coming = pool.submit(next, tables, None)
                self.add(*found)
        self.notes.prepend(notes)
        self.data_files += [str(path.resolve()) for path in files]

    def _tables_in(
        self, files: list[Path], notes: Notes
    ) -> Iterator[tuple[RawTable, list[str], bool]]:
        """The arguments of `add`."""
        for path in files:
            for source in unpack(path, notes):
                patterns = self.options.patterns_for(source.name, str(path), path.as_posix())
                self.used_patterns.update(patterns)
                try:
                    tables = tables_in(source, self.options.for_file(patterns), notes)
                except NoTableError as error:
                    if not source.packed:
                        raise
                    notes.add(source.name, f"not read: no table was found. {error}", serious=True)
                    continue
                for table in tables:
                    yield table, patterns, source.packed or len(tables) > 1

    def add_frame(
        self, frame: pd.DataFrame, name: str = "The DataFrame", own: dict[str, Any] | None = None
    ) -> None:
        """Add a DataFrame, with any options that hold for it alone."""
        if own:
            per_file = self.options.per_file | {name: FileOptions.from_mapping(own, name)}
            self.options = self.options.model_copy(update={"per_file": per_file})
        self.add(
            table_of_frame(frame, name, from_frame=True), [name] if own else [], optional=False
        )

    def add(self, table: RawTable, patterns: list[str], optional: bool) -> None:
        """Add a table. An optional one, such as a workbook's sheet of remarks, may be none."""
        for part, layout in by_source(table, layout_of(table, self.options.for_file(patterns))):
            place = len(self._extracts) + len(self._deferred)
            if any(getattr(self.options, option) for option in layout.fixed):
                # Whether the option is meant for this table depends on the files still to come.
                self._deferred.append((place, part, layout, patterns, optional))
            else:
                self._extract(place, part, layout, patterns, optional, alone=False)

    def _extract(
        self,
        place: int,
        table: RawTable,
        layout: FileLayout,
        patterns: list[str],
        optional: bool,
        alone: bool,
    ) -> None:
        settings = settings_for(
            table, layout, self.options, patterns, self.notes, guidance=self.guidance, alone=alone
        )
        if not table.from_frame and not settings.columns and names_stations(table.header):
            self._station_tables.append(StationTable(table))
            self.notes.add(table.name, "a list of stations, used for their regions and places.")
            return
        try:
            self._extracts.insert(place, extract(table, settings, self.notes))
        except NoTableError:
            if not optional:
                raise
            self.notes.add(table.name, "not read: no table was found.", serious=True)
        self._words.update(table.header)
        self._matched |= settings.matched

    def result(self) -> tuple[xr.Dataset, list[str]]:
        """The network, or for guidance the archive, and the warnings that go with it."""
        network = self._network()
        if not self.guidance:
            return network, self.notes.warnings()
        archive, warnings = of_previous_runs(for_the_city(network))
        return archive, self.notes.warnings() + warnings

    def _network(self) -> xr.Dataset:
        alone = not self._extracts
        for deferred in self._deferred:
            self._extract(*deferred, alone=alone)
        for each in self.listed.tables:
            self._words.update(each.table.header)
            self._matched.update(each.named_columns().values())
        self._require_options_used()
        if not any(extract.series for extract in self._extracts):
            raise ExceedanceError(f"No measurements were found. {self.notes.text()}")
        separate = self.options.duplicates == "separate"
        in_data = names_in(self._extracts)
        listed = self.listed.described(in_data, self.notes)
        hints = StationList(self._station_tables).described(in_data, self.notes) or {}
        stations = match_stations(self._extracts, listed, hints, separate, self.notes)
        issued = any(s.issued is not None for e in self._extracts for s in e.series)
        join = assemble_archive if issued else assemble
        network = with_wind(join(self._extracts, stations, self.options, self.notes), self.notes)
        if not any(values.notnull().any() for values in network.values()):
            raise ExceedanceError(f"No value was kept. {self.notes.text()}")
        names = {*network.data_vars, *(n for n, _ in previous_runs(network.data_vars).values())}
        if self.data_files and not {*POLLUTANTS, *WEATHER_UNITS} & names:
            placed = any(extract.stations or extract.by_row for extract in self._extracts)
            advice = "Name" if placed else "If these are stations, give quantity=; otherwise name"
            self.notes.add(
                "",
                f"No known quantity is among {listing(network.data_vars)}. {advice} them, as in "
                'columns={"its name": "pm10"}.',
                serious=True,
            )
        network.attrs["notes"] = self.notes.text()
        network.attrs["files"] = "\n".join(self.data_files + self.files)
        return network

    def _require_options_used(self) -> None:
        """A name in an option that matches nothing would leave the file misread."""
        if unused := [
            name for name in self.strict_options.per_file if name not in self.used_patterns
        ]:
            raise ExceedanceError(f"per_file names {unused[0]!r}, which matches none of the files.")
        names = {n for e in self._extracts for s in e.series for n in (s.name, s.alias)}
        for options in (self.strict_options, *self.strict_options.per_file.values()):
            for first, second in options.columns.items():
                if first != "*" and not {(first, second), (second, first)} & self._matched:
                    raise ExceedanceError(
                        f"columns names {first!r}, which no file has. "
                        + suggest(first, sorted(filter(None, self._words)))
                    )
            quantity = describe(options.quantity or "")
            if options.quantity and names and (quantity.quantity or quantity.name) not in names:
                raise ExceedanceError(
                    f"quantity={options.quantity!r} fits no file, since the columns name their own "
                    f'({listing(sorted(names))}). Rename them: columns={{"its header": "o3"}}.'
                )
            for name in (*options.units, *options.statistic):
                if names and "*" not in name and name not in names and not describe(name).quantity:
                    raise ExceedanceError(
                        f"units or statistic names {name!r}, which no file has. "
                        + suggest(name, sorted(names))
                    )
