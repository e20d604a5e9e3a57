"""The tables of a backtest, from its `daily` and `hourly` Datasets.

The first forecaster is the model. In a baseline's row, `difference` is the model's mean score minus
that baseline's, with a 95% block-bootstrap interval, and `model is` says what the interval shows.
Every figure rests on the days that all forecasters have.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.quantities import label
from exceedance.posterior.places import ANYWHERE
from exceedance.posterior.verification import fairmode
from exceedance.posterior.verification.differences import score_differences
from exceedance.posterior.verification.scores import brier_score, score_draws
from exceedance.posterior.verification.stations import (
    brier_beside_persistence,
    crps_beside_persistence,
)
from exceedance.posterior.verification.warning_scores import LIKELY, Case

PERFECT = (
    "Measurements stood in for the guidance, as a perfect forecast. Real forecasts would do worse."
)


def description(daily: xr.Dataset) -> str:
    """The `subject`, with the caveat of a perfect forecast."""
    perfect = daily.attrs.get("guidance") == "perfect"
    return f"{subject(daily)} {PERFECT}" if perfect else subject(daily)


def subject(daily: xr.Dataset) -> str:
    """What was forecast, and when."""
    statistic = daily.attrs["statistic"]
    days = daily.indexes["time"]
    what = {"mean": "daily mean", "maximum": "hourly value"}.get(statistic, statistic)
    return (
        f"The highest {what} among the stations that reported, on {len(days)} days from "
        f"{days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}, each forecast from {known_data(daily)}."
        + (" The model also had each day's guidance." if "guidance" in daily.attrs else "")
    )


def known_data(daily: xr.Dataset) -> str:
    """What each forecast knew, in words."""
    attrs = daily.attrs
    ahead = attrs["days_ahead"] + attrs.get("delay", 0)
    until = f"{attrs['issue_hour']:02d}:00 on" if attrs["step"] == "hour" else "the end of"
    if ahead > 1 and attrs["step"] == "day":
        return f"the values up to {ahead} days before"
    return f"the data up to {until} the day {'' if ahead == 1 else f'{ahead} days '}before"


def _paired(losses: pd.DataFrame) -> pd.DataFrame:
    table = score_differences(losses, losses.columns[0]).iloc[1:]
    verdict = table["verdict"].replace({"better": "worse", "worse": "better"})
    turned = {"difference": "difference", "lower": "upper", "upper": "lower"}
    paired = pd.DataFrame({new: 0 - table[old] for new, old in turned.items()})
    return paired.assign(**{"model is": verdict})


def _frame(values: xr.DataArray) -> pd.DataFrame:
    return pd.DataFrame(
        values.transpose("time", "forecaster").values, None, values.indexes["forecaster"]
    ).dropna()


def _scored(scores: xr.Dataset) -> pd.DataFrame | None:
    """From scores on (forecaster, time), a row for each forecaster."""
    crps = _frame(scores["crps"])
    error = _frame(scores["error"])
    covered = _frame(scores["covered"])
    if crps.empty:
        return None
    columns = {
        "days": len(crps),
        "crps": crps.mean(),
        "bias": error.mean(),
        "rmse": np.sqrt((error**2).mean()),
        "coverage": covered.mean(),
    }
    return pd.DataFrame(columns).join(_paired(crps))


def _stacked(tables: dict, names: list[str]) -> pd.DataFrame:
    if all(table is None for table in tables.values()):
        raise ExceedanceError(
            "No day can be scored: persistence and climatology need a week of earlier data."
        )
    return pd.concat(tables, names=names)


def summary(daily: xr.Dataset) -> pd.DataFrame:
    """A row for each pollutant and forecaster."""
    scores = score_draws(*xr.broadcast(daily["draws"], daily["observed"], exclude=["draw"]))
    tables = {name: _scored(scores.sel(pollutant=name)) for name in daily.indexes["pollutant"]}
    return _stacked(tables, ["pollutant"])


def by_horizon(hourly: xr.Dataset) -> pd.DataFrame:
    """A row for each pollutant, lead and forecaster. Lead 1 is the forecast's first step."""
    tables = {
        (name, lead): _scored(hourly.sel(pollutant=name, lead=lead))
        for name in hourly.indexes["pollutant"]
        for lead in hourly.indexes["lead"]
    }
    return _stacked(tables, ["pollutant", "lead"])


def exceedances(daily: xr.Dataset) -> Iterator[tuple[str, float, xr.DataArray, xr.DataArray]]:
    """Each pollutant and threshold, with probabilities and outcomes on (forecaster, time)."""
    pairs = zip(daily["event_pollutant"].values, daily["threshold"].values, strict=True)
    for name, level in pairs:
        own = daily.sel(pollutant=name, drop=True)
        known = own["observed"].notnull() & own["draws"].notnull().all(["forecaster", "draw"])
        own = own.isel(time=known.values)
        if known.any():
            above = (own["draws"] > level).mean("draw"), own["observed"] > level
            yield str(name), float(level), *xr.broadcast(*above)


def events(daily: xr.Dataset) -> pd.DataFrame:
    """A row for each pollutant, threshold and forecaster; empty without thresholds.

    `occurred` and `expected` count days above the threshold. `skill` is the share of
    climatology's Brier score that the forecaster saves.
    """
    tables = {}
    for name, level, chance, occurred in exceedances(daily):
        losses = _frame(brier_score(chance, occurred))
        brier = losses.mean()
        columns = {
            "occurred": _frame(occurred).sum(),
            "expected": _frame(chance).sum(),
            "brier": brier,
            "skill": 1 - brier / (brier["climatology"] or np.nan),
        }
        tables[name, level] = pd.DataFrame(columns).join(_paired(losses))
    return pd.concat(tables, names=["pollutant", "threshold"]) if tables else pd.DataFrame()


def threshold_cases(daily: xr.Dataset) -> list[Case]:
    """The model's forecasts of the thresholds, as cases of warnings."""
    return [
        {
            "time": day,
            "kind": "event",
            "event": f"{label(name)} above {level:g}",
            "region": ANYWHERE,
            "threshold": LIKELY,
            "probability": probability,
            "warned": probability >= LIKELY,
            "occurred": float(outcome),
        }
        for name, level, chance, occurred in exceedances(daily)
        for day, probability, outcome in zip(
            chance.indexes["time"], chance.values[0], occurred.values[0], strict=True
        )
    ]


def mean_scores(scores: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """For each group of a table of `score_draws`, its days and mean scores."""
    groups = scores.assign(squared=scores["error"] ** 2).groupby(by, sort=False)
    columns = {
        "days": groups["crps"].count(),
        "crps": groups["crps"].mean(),
        "bias": groups["error"].mean(),
        "rmse": np.sqrt(groups["squared"].mean()),
        "coverage": groups["covered"].mean(),
    }
    return pd.DataFrame(columns)


def by_station(stations: xr.Dataset) -> pd.DataFrame:
    """A row for each pollutant and station that has a day to score."""
    if not stations.data_vars:
        return pd.DataFrame()
    scores = stations.to_dataframe(["pollutant", "station", "time"])
    by = ["pollutant", "station"]
    parts = [
        mean_scores(scores, by),
        fairmode.indicator(scores, by),
        crps_beside_persistence(scores, by),
        brier_beside_persistence(scores, by),
    ]
    return pd.concat(parts, axis=1).query("days > 0")


def fairmode_objective(stations: xr.Dataset) -> pd.DataFrame:
    """A row for each pollutant that has FAIRMODE's indicator."""
    if not stations.data_vars:
        return pd.DataFrame()
    return fairmode.objective(stations.to_dataframe(), ["pollutant"])


def by_limit(limits: xr.Dataset) -> pd.DataFrame:
    """A row for each limit; empty without any."""
    return mean_scores(limits.to_dataframe(), ["limit"]) if limits.data_vars else pd.DataFrame()
