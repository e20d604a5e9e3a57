"""What a network holds, what its reading dropped, and which values look wrong."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, printable
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import NetworkLike, as_network, step_of_network
from exceedance.monitoring.quantities import MONTHLY_MEAN, POLLUTANTS
from exceedance.monitoring.reading.files.sources import Paths
from exceedance.monitoring.reading.notes import dropped_values
from exceedance.monitoring.reading.reader import read_with_warnings
from exceedance.monitoring.screening.bounds import POSSIBLE
from exceedance.monitoring.screening.findings import AREA, DOUBTED, findings_table, summaries
from exceedance.monitoring.screening.readings import Fault
from exceedance.monitoring.screening.rules import faults_and_doubts
from exceedance.monitoring.screening.stuck import STUCK_DAYS, STUCK_HOURS
from exceedance.monitoring.timeaxis import DAY, time_format, times_of

_MAY_STAND_STILL = ("precipitation", "radiation", "cloud_cover", "humidity", "wind_direction")


@dataclass(frozen=True, repr=False)
class Inspection:
    """The tables of an inspection. Printing it shows them all.

    Attributes
    ----------
    network : xarray.Dataset
        What was read.
    stations : pandas.DataFrame
        Each station's coordinates, and the `first` and `last` time with a value.
    variables : pandas.DataFrame
        Each variable's units, statistic, number of values, capture, median and range.
    capture : pandas.DataFrame
        Station by variable: the share of the whole period's hours, days or months with a value.
    dropped : pandas.DataFrame
        What the reader dropped: `variable`, `count` and `reason`.
    suspects : pandas.DataFrame
        `variable`, `kind`, `station`, `count`, and the first such `value` and its `time`.
    is_suspect : xarray.Dataset
        True at each suspect value.
    notes : list of str
        What the reader assumed or dropped.
    warnings : list of str
        Those of the notes that could change an answer.
    findings : pandas.DataFrame
        Those of the suspect values that `ex.screen` sets aside, as in its `findings`.
    doubts : pandas.DataFrame
        The readings that it believes but doubts, as in its `doubts`.
    """

    network: xr.Dataset
    stations: pd.DataFrame
    variables: pd.DataFrame
    capture: pd.DataFrame
    dropped: pd.DataFrame
    suspects: pd.DataFrame
    is_suspect: xr.Dataset
    notes: list[str]
    warnings: list[str]
    findings: pd.DataFrame
    doubts: pd.DataFrame

    def __repr__(self) -> str:
        times = times_of(self.network)
        step = step_of_network(self.network)
        form = time_format(step)
        zone = self.network.attrs.get("timezone")
        stations = self.stations.assign(
            **{end: self.stations[end].dt.strftime(form) for end in ("first", "last")}
        )
        files = self.network.attrs.get("files", "").splitlines()
        count = len(times)
        unit = "day" if step == DAY else "hour"
        if (self.variables["statistic"] == MONTHLY_MEAN).all():
            count = times.to_period("M").nunique()
            unit = "month"
        others = [n for n in self.notes if n not in self.warnings and not dropped_values(n)]
        sections = {
            "Files": listing((Path(file).name for file in files), most=6),
            "Period": f"{times[0]:{form}} to {times[-1]:{form}}: {count:,} {unit}s, each "
            f"stamped at its start, in standard time ({zone or 'zone not known'})",
            "Warnings": "\n".join(f"- {text}" for text in self.warnings),
            "Variables": _show(
                self.variables.assign(capture=self.variables["capture"].map(_percent))
            ),
            f"Stations ({len(stations)})": _show(stations, digits=7),
            "Capture over the whole period": _show(self.capture.map(_percent)),
            "Dropped": "\n".join(
                f"- {count:,} of {name}: {reason}" for name, count, reason in self.dropped.values
            )
            or "Nothing.",
            "Suspect values (kept)": self._suspects_by_kind(form) or "None.",
            "Of those, forecasts and fits set aside": "\n".join(
                f"- {text}" for text in summaries(self.findings, most=10)
            ),
            DOUBTED: "\n".join(f"- {text}" for text in summaries(self.doubts, most=10)),
            "Notes": "\n".join(f"- {text}" for text in others),
        }
        text = "\n\n".join(
            title + "".join(f"\n  {line}".rstrip(" ") for line in body.split("\n"))
            for title, body in sections.items()
            if body
        )
        return "\n".join(map(printable, text.split("\n")))

    def _suspects_by_kind(self, form: str) -> str:
        lines = []
        for (name, kind), rows in self.suspects.groupby(["variable", "kind"], sort=False):
            rows = rows.sort_values("count", ascending=False, kind="stable")
            worst = rows.iloc[0]
            lines.append(
                f"- {name}, {kind}: {rows['count'].sum():,} at {listing(rows['station'], most=3)}; "
                f"for example {worst['value']:g} on {worst['time']:{form}}"
            )
        return "\n".join(lines)


def inspect(data: Paths | NetworkLike, **read_options: Any) -> Inspection:
    """What files or a network hold, what reading dropped, and which values look wrong.

    Capture counts measured values against the whole period. Suspect values are flagged and never
    removed. The reader's warnings are collected in the result instead of being issued.

    Parameters
    ----------
    data : str, Path, list, pandas.DataFrame, xarray.Dataset or xarray.DataArray
        Files or a DataFrame, read as `ex.read` would with the same options; or a network, which
        takes none.
    stations : str, Path, pandas.DataFrame or list of str, optional
        The stations to keep, as in `ex.read`.
    stamps, timezone, clock, date_order : optional
        How times are written, as in `ex.read`.
    columns, quantity, station, units, statistic : optional
        What the columns hold, as in `ex.read`.
    decimal, missing, valid_flags, provisional, below_limit, unreadable : optional
        How values are written and which are kept, as in `ex.read`.
    duplicates, resolution, reference, min_capture : optional
        How series are merged, as in `ex.read`.
    separator, encoding, sheet, header_line, station_line, layout, per_file : optional
        How files are laid out, as in `ex.read`.

    Returns
    -------
    Inspection
        The tables. Print it to see them all.

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=30, stations=3)
    >>> ex.inspect(city).capture[["o3", "pm10"]].round(2)
               o3  pm10
    station
    CE1      0.98  0.91
    NE1      0.99  0.94
    SW1      0.99  0.96
    """
    if not isinstance(data, xr.Dataset | xr.DataArray):
        network, warnings = read_with_warnings(data, **read_options)
    elif read_options:
        raise ExceedanceError(
            f"A network is already read, so {listing(read_options)} cannot apply."
        )
    else:
        network = as_network(data)
        warnings = []
    notes = network.attrs.get("notes", "").splitlines()
    measured = measured_only(network)
    measured = measured[[name for name, values in measured.items() if values.dtype.kind in "fiub"]]
    if not any("time" in values.dims for values in measured.values()):
        raise ExceedanceError("The network holds no numbers over time to inspect.")
    measured = measured.assign_coords(station=network["station"]).astype(float)
    faults, doubted = faults_and_doubts(measured, map(str, measured))
    suspects, is_suspect = _suspects(measured, faults)
    dropped = [row for note in notes for row in dropped_values(note)]
    return Inspection(
        network=network,
        stations=_stations(network, measured),
        variables=_variables(measured),
        capture=pd.DataFrame(
            {n: _capture(v).values for n, v in measured.items() if v.ndim == 2},
            index=network.indexes["station"],
        ),
        dropped=pd.DataFrame(dropped, columns=["variable", "count", "reason"]),
        suspects=suspects,
        is_suspect=is_suspect,
        notes=notes,
        warnings=[" ".join(message.split()) for message in warnings],
        findings=findings_table(measured, faults.items()),
        doubts=findings_table(measured, doubted.items()),
    )


def _capture(values: xr.DataArray) -> xr.DataArray:
    """Each station's. A monthly mean stands on one day, and counts for its month."""
    present = values.notnull()
    if values.attrs["statistic"] == MONTHLY_MEAN:
        present = present.resample(time="MS").any()
    return present.mean("time") if "time" in present.dims else present


def _percent(share: float) -> str:
    """Rounded down, so that a gap never shows as 100% nor 89.96% as a legal 90%."""
    return f"{np.floor(share * 1000 + 1e-9) / 10:.1f}%"


def _show(table: pd.DataFrame, digits: int = 5) -> str:
    if table.empty:
        return ""
    form = f"{{:.{digits}g}}".format
    return table.rename_axis(None).to_string(float_format=form, na_rep="", line_width=110)


def _stations(network: xr.Dataset, measured: xr.Dataset) -> pd.DataFrame:
    facts = {n: c.values for n, c in network.coords.items() if c.dims == ("station",)}
    table = pd.DataFrame(facts).set_index("station")
    present = np.zeros((network.sizes["time"], network.sizes["station"]), dtype=bool)
    for values in measured.values():
        if values.ndim == 2:
            present |= values.notnull().values
    times = times_of(network)
    ever = present.any(axis=0)
    table["first"] = times[present.argmax(axis=0)].where(ever)
    table["last"] = times[::-1][present[::-1].argmax(axis=0)].where(ever)
    return table


def _variables(measured: xr.Dataset) -> pd.DataFrame:
    rows = {}
    for name, array in measured.items():
        values = pd.Series(array.values.ravel())
        rows[name] = {
            "units": array.attrs["units"],
            "statistic": array.attrs["statistic"],
            "values": values.count(),
            "capture": float(_capture(array).mean()),
            "minimum": values.min(),
            "median": values.dropna().median(),
            "maximum": values.max(),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("variable")


def _suspects(
    measured: xr.Dataset, faults: dict[str, list[Fault]]
) -> tuple[pd.DataFrame, xr.Dataset]:
    times = times_of(measured)
    rows = []
    flags = {}
    for name, array in measured.items():
        values = array.values.reshape(len(times), -1)
        stations = measured["station"].values if array.ndim == 2 else [AREA]
        anything = np.zeros(values.shape, dtype=bool)
        for kind, mask in _kinds(str(name), values, measured, faults[str(name)]).items():
            anything |= mask
            for place in np.flatnonzero(mask.any(axis=0)):
                first = mask[:, place].argmax()
                count = mask[:, place].sum()
                rows.append(
                    (name, kind, stations[place], count, values[first, place], times[first])
                )
        flags[name] = xr.DataArray(anything.reshape(array.shape), array.coords, array.dims)
    columns = ["variable", "kind", "station", "count", "value", "time"]
    return pd.DataFrame(rows, columns=columns), xr.Dataset(flags)


def _kinds(
    name: str, values: np.ndarray, measured: xr.Dataset, faults: list[Fault]
) -> dict[str, np.ndarray]:
    """Where each kind of suspicion applies: the screening's faults, and the milder signs."""
    kinds: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(values.shape, dtype=bool))
    for fault in faults:
        kinds[fault.kind][fault.rows, fault.station] = True
    dead = kinds["collapse"] | kinds["scale"]
    for kind, mask in _checks(name, values, measured):
        kinds[kind] |= mask & ~dead if kind in ("stuck", "at a floor") else mask
    kinds["spike"] &= ~kinds["at a ceiling"]
    return kinds


def _checks(
    name: str, values: np.ndarray, measured: xr.Dataset
) -> Iterator[tuple[str, np.ndarray]]:
    """Signs that need no past and no neighbour, with where they apply on (time, station)."""
    if name not in POSSIBLE:
        return
    attrs = measured[name].attrs
    floor = np.zeros(values.shape, dtype=bool)
    if name in POLLUTANTS:
        yield "negative", values < 0
        floor = np.column_stack([_at_floor(series) for series in values.T])
        yield "at a floor", floor
        ceiling = np.column_stack([_at_ceiling(series) for series in values.T])
        yield "at a ceiling", ceiling | _at_ceiling(values)
    if name not in _MAY_STAND_STILL and not attrs["statistic"].startswith("running"):
        if step_of_network(measured) == DAY:
            yield "stuck", _in_runs(values, STUCK_DAYS) & ~floor
        elif not attrs["statistic"].startswith("daily"):
            yield "stuck", _in_runs(values, STUCK_HOURS) & ~floor
    if name == "pm25" and "pm10" in measured:
        coarse = measured["pm10"]
        alike = all(coarse.attrs[key] == attrs[key] for key in ("units", "statistic"))
        if alike and coarse.dims == measured[name].dims:
            yield "above PM10", values > coarse.values.reshape(values.shape)


def _at_floor(values: np.ndarray) -> np.ndarray:
    """Where values pile up on one low number, as they do at a detection limit."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(levels) > 2:
        low = np.cumsum(counts) - counts <= 0.1 * counts.sum()
        top = int(np.argmax(counts * low))
        piled = counts[top] >= max(10, 0.02 * counts.sum(), 2 * np.delete(counts, top).max())
        if piled:
            return values == levels[top]
    return np.zeros(values.shape, dtype=bool)


def _at_ceiling(values: np.ndarray) -> np.ndarray:
    """Where the highest value recurs far more than those just below it."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(levels) > 2 and counts[-1] >= max(4, 3 * counts[-6:-1].max()):
        return values == levels[-1]
    return np.zeros(values.shape, dtype=bool)


def _in_runs(values: np.ndarray, length: int) -> np.ndarray:
    """Where a station reports one value at least `length` times in a row."""
    changed = np.ones(values.shape, dtype=bool)
    changed[1:] = values[1:] != values[:-1]
    run = np.cumsum(changed.ravel(order="F"))
    return (np.bincount(run)[run] >= length).reshape(values.shape, order="F")
