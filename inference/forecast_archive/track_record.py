"""How such forecasts have fared, for the bulletin, from the readings that the record holds."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import held_warnings
from exceedance.inference.forecast_archive.entries import Entry, entries, step_of
from exceedance.inference.forecast_archive.verification import verify
from exceedance.monitoring.quantities import label
from exceedance.monitoring.timeaxis import DAY
from exceedance.posterior.law.risk.forecast import ForecastRisk
from exceedance.posterior.places import ANYWHERE
from exceedance.posterior.verification.warning_scores import LIKELY, warning_scores


@dataclass(frozen=True)
class TrackRecord:
    """The scores of a forecast's alerts, or else of its events anywhere, and a sentence on each."""

    table: pd.DataFrame
    lines: list[str]


def track_record(directory: str | Path, risk: ForecastRisk, days: int = 90) -> TrackRecord | None:
    """How the recorded forecasts under the same standard and rules have fared lately.

    Call it after `keep`, whose entry brings the newest readings. Later forecasts are not read.

    Parameters
    ----------
    directory : str or Path
        The record's folder.
    risk : ForecastRisk
        The forecast that is being issued.
    days : int, default 90
        How far to look back.

    Returns
    -------
    TrackRecord or None
        None while no day can be scored.
    """
    first, last = (f"{day:%Y-%m-%d}" for day in (risk.tomorrow - days * DAY, risk.tomorrow))
    laws = [each and each.model_dump(mode="json") for each in (risk.rules, risk.standard)]
    record = [
        entry
        for entry in entries(directory, first, last)
        if [entry["setting"]["rules"], entry["setting"]["standard"]] == laws
        and entry["forecast"].get("step", "hour") == risk.step
        and pd.Timestamp(entry["forecast"]["start"]) <= risk.start
    ]
    newest = max(record, key=lambda e: (e["forecast"]["start"], e["kept"]), default=None)
    if newest is None:
        return None
    for key in ("units", "statistics"):
        record = [e for e in record if e["setting"][key] == newest["setting"][key]]
    readings = _readings(record)
    if readings.to_dataarray().isnull().all():
        return None
    with held_warnings():  # of units and limits: the forecast itself has given them
        cases = verify(record, readings).cases
    own = cases[cases["event"].isin(list(risk.alerts["rule"]))]
    if own.empty:
        own = cases[(cases["kind"] == "event") & (cases["region"] == ANYWHERE)]
    table = warning_scores(own, ["kind", "event"]).query("days > 0")
    lines = [_sentence(kind, event, row) for (kind, event), row in table.iterrows()]
    return TrackRecord(table.droplevel("kind"), lines) if lines else None


def _readings(record: list[Entry]) -> xr.Dataset:
    """The network that the entries hold between them. Where they overlap, the later one holds."""
    record = sorted(record, key=lambda entry: (entry["forecast"]["start"], entry["kept"]))
    setting = record[-1]["setting"]
    stations = pd.Index([name for e in record for name in e["setting"]["stations"]]).unique()
    first, end = record[0]["readings"]["first"], record[-1]["forecast"]["start"]
    times = pd.date_range(first, end, freq=step_of(setting), inclusive="left", name="time")
    network = xr.Dataset(coords={"time": times, "station": np.array(stations, dtype=object)})
    for name, units in setting["units"].items():
        grid = np.full((len(times), len(stations)), np.nan)
        for entry in record:
            values = np.array(entry["readings"]["values"][name], dtype=float)
            rows = times.get_loc(entry["readings"]["first"]) + np.arange(len(values))
            place = np.ix_(rows, stations.get_indexer(list(entry["setting"]["stations"])))
            grid[place] = np.where(np.isnan(values), grid[place], values)
        attrs = {"units": units, "statistic": setting["statistics"][name]}
        network[name] = (("time", "station"), grid, attrs)
    return network


def _sentence(kind: str, event: str, scores: pd.Series) -> str:
    days, occurred, hits, false = (
        int(scores[name]) for name in ("days", "occurred", "hits", "false_alarms")
    )
    first, _, rest = event.partition(" ")
    named = f"{label(first)} {rest}"
    subject = (
        f"The alert {event} was raised"
        if kind == "alert"
        else f"{named[0].upper()}{named[1:]} was given {LIKELY:.0%} or more"
    )
    return (
        f"{subject} on {hits + false} of {_count(days, 'recorded day')}: "
        f"{_count(hits, 'hit')}, {_count(false, 'false alarm')} and "
        f"{_count(occurred - hits, 'miss', 'es')}."
    )


def _count(number: int, noun: str, ending: str = "s") -> str:
    return f"{number} {noun}{'' if number == 1 else ending}"
