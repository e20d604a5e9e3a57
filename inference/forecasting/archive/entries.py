"""The record's files: one for each forecast, named by its day and its contents, never rewritten."""

import hashlib
import json
import re
import time
from collections.abc import Mapping, Sequence
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, warn
from exceedance.core.files import replacing
from exceedance.inference.forecasting.operation.clock import standard_time
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import NetworkLike, as_network, station_regions, station_values
from exceedance.monitoring.timeaxis import DAY, HOUR, times_of
from exceedance.posterior.law.risk.result import ForecastRisk
from exceedance.posterior.verification.baselines import quantiles
from exceedance.posterior.verification.fairmode import DaySeries
from exceedance.posterior.verification.stations import MEMBERS, day_statistic

# Format 2 added daily forecasts; format 3 the quantiles, concentrations, bands and the seal.
FORMAT = 3
_NAME = re.compile(r"(\d{4}-\d\d-\d\d)_([0-9a-f]{16})\.json")
# What differs when a command is merely repeated, and so is no part of a file's name.
# The seal is a second checksum, which covers these too.
_UNHASHED = ("kept", "in_advance", "seal")
_KEPT = "%Y-%m-%dT%H:%M:%S.%fZ"
_ANY_ZONE = 14 * HOUR  # the furthest that a clock is from UTC
# With these the bulletin can score the record, though an evening's files hold only a day or two.
_READINGS = 4 * DAY

type Entry = dict[str, Any]


def keep(
    directory: str | Path,
    risk: ForecastRisk,
    paths: xr.Dataset,
    observed: NetworkLike,
    *,
    facts: Mapping[str, Any] | None = None,
    inputs: Mapping[str, str] | None = None,
    reading: Mapping[str, Any] | None = None,
) -> Path:
    """Add a forecast to the record, unless the very same one is there.

    Parameters
    ----------
    directory : str or Path
        The record's folder. It is made if need be.
    risk : ForecastRisk
        The forecast as it was issued.
    paths : xarray.Dataset
        The paths behind it. Only each station's quantiles and mean for tomorrow are kept.
    observed : xarray.Dataset
        The measurements that it was made from, with the paths' own step.
    facts : mapping, optional
        Plain values on the issue, such as `stale` and `last_readings`.
    inputs : mapping of str to str, optional
        The checksum of the fit and of each file.
    reading : mapping, optional
        The options with which the files were read, which `exceedance verify` then uses.

    Returns
    -------
    Path
        The forecast's file.
    """
    names = list(map(str, paths.data_vars))
    stations = paths["station"].values
    step = DAY if risk.step == "day" else HOUR
    first = risk.start.normalize() - _READINGS
    known = pd.date_range(first, risk.start - step, freq=step, name="time")
    network = measured_only(as_network(observed))
    past = network.reindex(time=known, station=stations)
    past = past.assign({n: paths[n][0, 0].reindex(time=known) for n in names if n not in past})
    zone = paths.attrs.get("timezone") or network.attrs.get("timezone")
    regions = station_regions(paths if "region" in paths.coords else past)
    contents = {
        "format": FORMAT,
        "version": version("exceedance"),
        "facts": dict(facts or {}),
        "inputs": dict(inputs or {}),
        "reading": _with_absolute_paths(reading or {}),
        "setting": {
            "timezone": zone or None,
            "stations": dict(zip(map(str, stations), regions, strict=True)),
            "units": {name: paths[name].attrs["units"] for name in names},
            "statistics": {name: paths[name].attrs["statistic"] for name in names},
            "rules": risk.rules and risk.rules.model_dump(mode="json"),
            "standard": risk.standard and risk.standard.model_dump(mode="json"),
            "index": risk.index and risk.index.index.model_dump(mode="json"),
        },
        "forecast": risk.to_dict(),
        "fairmode": _station_means(risk, paths, past),
        "quantiles": _station_quantiles(risk, paths),
        "readings": {"first": known[0].isoformat()}
        | {"values": {name: _listed(station_values(past, name)) for name in names}},
    }
    entry = json.loads(json.dumps(contents, default=str))
    path = Path(directory) / f"{risk.tomorrow:%Y-%m-%d}_{_digest(entry)}.json"
    if _intact(path) is None:
        now = pd.Timestamp(time.time(), unit="s")
        local = standard_time(now, zone or None)
        entry |= {"kept": now.strftime(_KEPT), "in_advance": local < risk.tomorrow}
        entry["seal"] = _digest(entry, without=["seal"])
        # No lock is needed: equal names mean equal forecasts, and the write is atomic.
        with replacing(path) as temporary:
            temporary.write_text(json.dumps(entry, separators=(",", ":")) + "\n", encoding="utf-8")
    return path


def step_of(setting: Mapping[str, Any]) -> pd.Timedelta:
    """That of an entry's paths and readings."""
    return DAY if all(text.startswith("daily") for text in setting["statistics"].values()) else HOUR


def _with_absolute_paths(reading: Mapping[str, Any]) -> dict[str, Any]:
    """The options with absolute paths, since the record may be verified from another folder."""
    options = dict(reading)
    for name in ("stations", "layout"):
        if isinstance(given := options.get(name), str | Path) and Path(given).is_file():
            options[name] = str(Path(given).resolve())
    return options


def _station_means(risk: ForecastRisk, paths: xr.Dataset, past: xr.Dataset) -> dict[str, Any]:
    means = {}
    for name in map(str, paths.data_vars) if risk.last >= risk.tomorrow + 23 * HOUR else ():
        if series := DaySeries.of(past, name):
            values = paths[name].transpose(..., "time", "station").values
            drawn = values.reshape(-1, *values.shape[-2:])
            expected = series.expected(risk.tomorrow, drawn, times_of(paths)[0])
            means[name] = _listed(expected.round(3)[None])
    return means


def _station_quantiles(risk: ForecastRisk, paths: xr.Dataset) -> dict[str, Any]:
    """By pollutant and daily statistic, evenly spaced quantiles on (quantile, station)."""
    if not risk.start <= risk.tomorrow <= risk.last - 23 * HOUR:
        return {}
    found = {}
    for name, values in paths.sel(time=slice(risk.tomorrow, risk.tomorrow + 23 * HOUR)).items():
        hours = values.transpose(..., "time", "station").values
        hours = hours.reshape(-1, *hours.shape[-2:])
        if risk.step == "day":
            days = {values.attrs["statistic"]: hours[:, 0]}
        else:
            days = {f"daily {each}": day_statistic(hours, each) for each in ("mean", "maximum")}
        found[str(name)] = {
            statistic: _listed(np.char.mod("%.5g", quantiles(drawn, MEMBERS, 1)).astype(float))
            for statistic, drawn in days.items()
        }
    return found


def _listed(values: np.ndarray) -> list[Any]:
    return np.where(np.isnan(values), None, values).tolist()  # type: ignore[call-overload]


def _digest(entry: Entry, without: Sequence[str] = _UNHASHED) -> str:
    contents = {name: value for name, value in entry.items() if name not in without}
    return hashlib.sha256(json.dumps(contents, sort_keys=True).encode()).hexdigest()[:16]


def _intact(path: Path) -> Entry | None:
    """A file's entry, or None if it is absent or no longer what its name says."""
    try:
        entry = json.loads(path.read_text(encoding="utf-8"))
    except (FileNotFoundError, NotADirectoryError, ValueError, RecursionError):
        return None
    except OSError as error:
        raise ExceedanceError(f"Cannot read {path}: {error.strerror}.") from None
    if not isinstance(entry, dict):
        return None
    if isinstance(entry.get("format"), int) and entry["format"] > FORMAT:
        raise ExceedanceError(
            f"{path} has format {entry['format']}, and this version reads up to {FORMAT}. "
            "Upgrade exceedance."
        )
    # The checksum is tested first, since a changed file may lack any key.
    day, _, digest = path.stem.partition("_")
    if digest != _digest(entry) or day != entry["forecast"]["tomorrow"]:
        return None
    if entry["format"] < 3:
        return entry if _timing_agrees(entry) else None
    return entry if entry.get("seal") == _digest(entry, without=["seal"]) else None


def _timing_agrees(entry: Entry) -> bool:
    """For a file without a seal, whether `in_advance` follows from the time when it was kept."""
    day = pd.Timestamp(entry["forecast"]["tomorrow"])
    zone = entry["setting"]["timezone"]
    try:
        kept = pd.Timestamp(datetime.strptime(entry["kept"], _KEPT)).as_unit("ns")
        # Without a zone the clock was that of the computer that wrote the file.
        clocks = [standard_time(kept, zone)] if zone else [kept - _ANY_ZONE, kept + _ANY_ZONE]
    except (KeyError, TypeError, ValueError, OverflowError):
        return False
    return any(entry.get("in_advance") is (local < day) for local in clocks)


def entries(directory: str | Path, first: str = "", last: str = "9") -> list[Entry]:
    """The forecasts for the days from `first` to `last`. For each day, the one that counts leads.

    That is the last that was kept before the day began. Failing that it is the first replay from
    fresh data, so that none can be improved on with hindsight.
    """
    found = []
    damaged = []
    for path in sorted(Path(directory).glob("*.json")):
        if (match := _NAME.fullmatch(path.name)) and first <= match[1] <= last:
            if (entry := _intact(path)) is None:
                damaged.append(path.name)
            else:
                entry["forecast"].pop("hours", None)  # most of the size, and never scored
                found.append(entry)
    if damaged:
        warn(f"Left out of the record, as damaged or changed since: {listing(damaged, 5)}.")

    def order(entry: Entry) -> tuple[Any, ...]:
        kept = pd.Timestamp(entry["kept"]).value
        day = entry["forecast"]["tomorrow"]
        stale = bool(entry["facts"].get("stale"))
        return (day, 0, -kept) if entry["in_advance"] else (day, 1 + stale, kept)

    return sorted(found, key=order)


def remembered_reading(record: list[Entry]) -> dict[str, Any]:
    """The reading options of the newest forecast. The record itself knows the stations' regions."""
    options = dict(max(record, key=lambda e: (e["forecast"]["start"], e["kept"]))["reading"])
    if isinstance(table := options.get("stations"), str) and not Path(table).is_file():
        del options["stations"]
    return options
