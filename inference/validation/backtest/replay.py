"""Making a month's forecasts again, and keeping only what their scores need."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import HeldWarning, held_warnings
from exceedance.inference.validation.backtest.law_scorer import Evening, LawScorer
from exceedance.inference.validation.backtest.schedule import Schedule
from exceedance.monitoring.network import station_values
from exceedance.monitoring.timeaxis import times_of
from exceedance.posterior.verification import baselines, fairmode
from exceedance.posterior.verification.differences import BASELINES
from exceedance.posterior.verification.scores import score_draws
from exceedance.posterior.verification.warning_scores import Case


@dataclass(frozen=True)
class Replay:
    """What all of a backtest's months share."""

    fit: Any
    network: xr.Dataset
    measured: xr.Dataset
    names: list[str]
    schedule: Schedule
    days: pd.DatetimeIndex
    update: bool
    draws: int
    seed: int
    law: LawScorer | None
    given: dict[str, xr.Dataset]  # the guidance as a keyword, if there is any

    def before(self, day: int) -> xr.Dataset:
        """The data known when a day's forecast is issued. No model is handed any more."""
        origin = self.schedule.origins(self.days)[day]
        return self.network.isel(time=slice(times_of(self.network).searchsorted(origin)))

    def forecast(self, fit: Any, day: int) -> tuple[xr.Dataset, list[np.ndarray]]:
        """The paths where there was a reading, and each pollutant's readings over their hours."""
        paths = fit._forecast_at(
            self.schedule.issued(self.days[day]),
            self.before(day),
            start=self.schedule.origins(self.days)[day],
            steps=self.schedule.steps + (self.law.overhang if self.law else 0),
            draws=self.draws,
            seed=self.seed,
            **self.given,
        ).reindex(station=self.measured["station"].values, copy=False)
        later = self.measured[self.names].reindex(time=times_of(paths))
        readings = [station_values(later, name) for name in self.names]
        masked = {}
        for name, seen in zip(self.names, readings, strict=True):
            values = paths[name].transpose("chain", "draw", "time", "station").values
            # With the draws innermost, maxima and sums over hours or stations are much faster.
            values = np.moveaxis(values.reshape(self.draws, *seen.shape), 0, -1).copy()
            values[np.isnan(seen)] = np.nan
            values = np.moveaxis(values, -1, 0)
            masked[name] = (("draw", "time", "station"), values, paths[name].attrs)
        coords = {dim: paths[dim].values for dim in ("time", "station")}
        return xr.Dataset(masked, coords, {"kind": "paths"}), readings


@dataclass(frozen=True)
class Month:
    """Some days of a `Backtest`, and the warnings that their forecasts gave."""

    daily: xr.Dataset
    hourly: xr.Dataset
    stations: xr.Dataset
    limits: xr.Dataset
    cases: list[Case]
    warnings: list[tuple[pd.Timestamp, HeldWarning]]


def replay_month(
    chosen: list[int], replay: Replay, records: list[tuple[np.ndarray, np.ndarray]]
) -> Month:
    """Forecast and score the days at the positions `chosen`."""
    fit, days, count, schedule = replay.fit, replay.days, replay.draws, replay.schedule
    values = np.empty((3, len(records), count, len(chosen), schedule.steps + 1), np.float32)
    stations, law, warnings = _Stations(replay, days[chosen]), _Law(replay.law), []
    for position, day in enumerate(chosen):
        with held_warnings() as held:
            if replay.update and not position:
                fit = fit.update(replay.before(day), **replay.given)
            paths, readings = replay.forecast(fit, day)
        warnings += [(days[day], each) for each in held]
        known = max(day - schedule.lead, 0)
        for k, (observed, guesses) in enumerate(records):
            own = paths[replay.names[k]].values[:, : schedule.steps]
            values[:, k, :, position] = (
                schedule.cases(own),
                _persistence(observed, guesses, day, known, count),
                baselines.quantiles(
                    baselines.climatology(observed[:known], days[:known], days[day]), count
                ),
            )
            stations.add(k, position, own, readings[k][: schedule.steps])
        law.add((days[day], paths))
    seen = np.stack([observed[chosen] for observed, _ in records])
    daily, hourly = _city_scores(replay, days[chosen], values, seen)
    cases, limits = law.scores(days[chosen])
    return Month(daily, hourly, stations.scores(), limits, cases, warnings)


def _persistence(
    observed: np.ndarray, guesses: np.ndarray, day: int, known: int, count: int
) -> np.ndarray:
    """Of the guesses on (rule, day, case), each case takes the rule that has erred least."""
    past = baselines.error_days(known)
    sizes = np.ma.masked_invalid(np.abs(observed[past] - guesses[:, past])).mean(axis=1)
    best = np.take_along_axis(guesses, sizes.argmin(axis=0)[None, None], axis=0)[0]
    return baselines.persistence(best[day], best[past], observed[past], count)


def _city_scores(
    replay: Replay, days: pd.DatetimeIndex, values: np.ndarray, observed: np.ndarray
) -> tuple[xr.Dataset, xr.Dataset]:
    coords = {
        "forecaster": [type(replay.fit.model).__name__, *BASELINES],
        "pollutant": replay.names,
        "time": days,
        "lead": np.arange(1, replay.schedule.steps + 2),
    }
    drawn = xr.DataArray(values, coords, ("forecaster", "pollutant", "draw", "time", "lead"))
    seen = xr.DataArray(observed, {dim: coords[dim] for dim in ("pollutant", "time", "lead")})
    daily = xr.Dataset({"draws": drawn, "observed": seen}).isel(lead=-1, drop=True)
    hourly = score_draws(*xr.broadcast(drawn, seen[..., :-1], exclude=["draw", "lead"]))
    return daily.copy(deep=True), hourly.transpose("forecaster", "pollutant", "time", "lead")


class _Law:
    """Phases, limits and alerts, which are judged some evenings at a time."""

    def __init__(self, scorer: LawScorer | None) -> None:
        self.scorer = scorer
        self.waiting: list[Evening] = []
        self.cases: list[Case] = []
        self.statistics: list[list[np.ndarray]] = []

    def add(self, evening: Evening) -> None:
        if self.scorer is not None:
            if self.waiting and not self.scorer.can_join(self.waiting, evening):
                self._judge(self.scorer)
            self.waiting.append(evening)

    def _judge(self, scorer: LawScorer) -> None:
        cases, statistics = scorer.score(self.waiting)
        self.cases += cases
        self.statistics += statistics
        self.waiting = []

    def scores(self, days: pd.DatetimeIndex) -> tuple[list[Case], xr.Dataset]:
        if self.scorer is not None:
            self._judge(self.scorer)
        if self.scorer is None or not self.scorer.statistics:
            return self.cases, xr.Dataset()
        coords = {"time": days, "limit": list(self.scorer.statistics)}
        drawn = xr.DataArray(np.array(self.statistics), coords, ("time", "limit", "draw"))
        values = [each.reindex(time=days).values for each in self.scorer.statistics.values()]
        seen = xr.DataArray(np.transpose(values), coords)
        return self.cases, score_draws(drawn, seen).assign(observed=seen).transpose("limit", "time")


class _Stations:
    """Each station's statistic and FAIRMODE's terms. The draws last only until the month's end."""

    def __init__(self, replay: Replay, days: pd.DatetimeIndex) -> None:
        self.schedule, self.days = replay.schedule, days
        self.series = [fairmode.DaySeries.of(replay.measured, name) for name in replay.names]
        stations = replay.measured["station"].values
        self.coords = {"pollutant": replay.names, "time": days, "station": stations}
        shape = tuple(map(len, self.coords.values()))
        self.drawn = np.empty((*shape, replay.draws), np.float32)
        self.seen, self.terms = np.empty(shape), np.full((2, *shape), np.nan)

    def add(self, k: int, position: int, paths: np.ndarray, readings: np.ndarray) -> None:
        schedule, day = self.schedule, self.days[position]
        self.drawn[k, position] = schedule.at_stations(paths[:, -schedule.per_day :]).T
        self.seen[k, position] = schedule.at_stations(readings[-schedule.per_day :])
        if series := self.series[k]:
            expected = series.expected(day, paths, day - schedule.notice)
            self.terms[:, k, position] = series.terms(day, expected, schedule.notice)

    def scores(self) -> xr.Dataset:
        dims = tuple(self.coords)
        seen = xr.DataArray(self.seen, self.coords, dims)
        scores = score_draws(xr.DataArray(self.drawn, self.coords, (*dims, "draw")), seen)
        terms = {name: (dims, sums) for name, sums in zip(fairmode.TERMS, self.terms, strict=True)}
        return scores.assign({"observed": seen, **terms})
