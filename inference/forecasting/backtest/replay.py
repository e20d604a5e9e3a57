"""Making a month's forecasts again, and keeping only what their scores need."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import HeldWarning, held_warnings
from exceedance.inference.forecasting.backtest.law_scorer import Forecast, LawScorer, LawScores
from exceedance.inference.forecasting.backtest.schedule import Schedule
from exceedance.inference.forecasting.backtest.station_scorer import StationScorer
from exceedance.monitoring.network import station_values
from exceedance.monitoring.timeaxis import DAY, times_of
from exceedance.posterior.law.index import Positions
from exceedance.posterior.source import Source
from exceedance.posterior.verification import bands, baselines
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
    stations: dict[str, StationScorer]  # by pollutant
    band_scorer: bands.BandScorer | None
    given: dict[str, xr.Dataset]  # the guidance as a keyword, if there is any

    @property
    def overhang(self) -> int:
        """The hours of the next day that the paths must also cover."""
        scorers = self.law, self.band_scorer and self.band_scorer.persistence
        return max(each.overhang if each else 0 for each in scorers)

    def before(self, day: int) -> xr.Dataset:
        """The data known when a day's forecast is issued. No model is handed any more."""
        origin = self.schedule.origins(self.days)[day]
        return self.network.isel(time=slice(times_of(self.network).searchsorted(origin)))

    def forecast(self, fit: Any, day: int) -> xr.Dataset:
        """The paths where there was a reading."""
        paths = fit._forecast_at(
            self.schedule.issued(self.days[day]),
            self.before(day),
            start=self.schedule.origins(self.days)[day],
            steps=self.schedule.steps + self.overhang,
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
        return xr.Dataset(masked, coords, {"kind": "paths"})

    def band_cases(self, day: pd.Timestamp, paths: xr.Dataset) -> pd.DataFrame:
        if (scorer := self.band_scorer) is None:
            return pd.DataFrame(columns=bands.COLUMNS)
        before = self.measured[self.names].sel(time=slice(times_of(paths)[0] - 3 * DAY, day + DAY))
        with held_warnings():  # the measurements have given the same
            positions = Positions(
                Positions.of(Source(paths, before), scorer.index).each.sel(time=day)
            )
        band = positions.band.transpose("draw", "station").values
        shares = (band[..., None] == np.arange(1, len(scorer.index.bands) + 1)).mean(axis=0)
        counted = positions.each.notnull().all("draw").transpose("station", "pollutant").values
        return scorer.cases(
            day, shares, [list(compress(positions.pollutants, own)) for own in counted]
        )


@dataclass(frozen=True)
class Month:
    """Some days of a `Backtest`, and the warnings that their forecasts gave."""

    daily: xr.Dataset
    hourly: xr.Dataset
    stations: xr.Dataset
    limits: xr.Dataset
    cases: list[Case]
    bands: pd.DataFrame
    warnings: list[tuple[pd.Timestamp, HeldWarning]]


def replay_month(
    chosen: list[int], replay: Replay, records: list[tuple[np.ndarray, np.ndarray]]
) -> Month:
    """Forecast and score the days at the positions `chosen`."""
    fit = replay.fit
    days = replay.days
    count = replay.draws
    schedule = replay.schedule
    values = np.empty((3, len(records), count, len(chosen), schedule.steps + 1), np.float32)
    reduced: dict[str, dict[pd.Timestamp, Any]] = {name: {} for name in replay.names}
    law = _LawBatches(replay.law)
    warnings = []
    banded = []
    for position, day in enumerate(chosen):
        with held_warnings() as held:
            if replay.update and not position:
                fit = fit.update(replay.before(day), **replay.given)
            paths = replay.forecast(fit, day)
        warnings += [(days[day], each) for each in held]
        known = max(day - schedule.lead, 0)
        for k, (observed, persisted) in enumerate(records):
            name = replay.names[k]
            own = paths[name].values[:, : schedule.steps]
            values[:, k, :, position] = (
                schedule.cases(own),
                _persistence(observed, persisted, day, known, count),
                baselines.quantiles(
                    baselines.climatology(observed[:known], days[:known], days[day]), count
                ),
            )
            reduced[name][days[day]] = replay.stations[name].reduced(days[day], own)
        law.add((days[day], paths))
        banded.append(replay.band_cases(days[day], paths))
    seen = np.stack([observed[chosen] for observed, _ in records])
    daily, hourly = _city_scores(replay, days[chosen], values, seen)
    legal = law.scores()
    stations = [
        scorer.scores(reduced[name], legal.exceeding.get(name)).expand_dims(pollutant=[name])
        for name, scorer in replay.stations.items()
    ]
    limits = _limit_scores(replay.law, legal.statistics, days[chosen])
    by_station = xr.concat(stations, "pollutant")
    return Month(daily, hourly, by_station, limits, legal.cases, pd.concat(banded), warnings)


def _persistence(
    observed: np.ndarray, persisted: np.ndarray, day: int, known: int, count: int
) -> np.ndarray:
    """Of persistence's rules on (rule, day, case), each case takes that with the least error."""
    past = baselines.error_days(known)
    sizes = np.ma.masked_invalid(np.abs(observed[past] - persisted[:, past])).mean(axis=1)
    best = np.take_along_axis(persisted, sizes.argmin(axis=0)[None, None], axis=0)[0]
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


class _LawBatches:
    """Phases, limits and alerts, which are judged in batches of forecasts."""

    def __init__(self, scorer: LawScorer | None) -> None:
        self.scorer = scorer
        self.waiting: list[Forecast] = []
        self.judged: list[LawScores] = []

    def add(self, issued: Forecast) -> None:
        if self.scorer is not None:
            if self.waiting and not self.scorer.can_join(self.waiting, issued):
                self.judged.append(self.scorer.score(self.waiting))
                self.waiting = []
            self.waiting.append(issued)

    def scores(self) -> LawScores:
        if self.scorer is None:
            return LawScores([], {}, {})
        return LawScores.joined([*self.judged, self.scorer.score(self.waiting)])


def _limit_scores(
    law: LawScorer | None, statistics: dict[str, np.ndarray], days: pd.DatetimeIndex
) -> xr.Dataset:
    if law is None or not statistics:
        return xr.Dataset()
    coords = {"limit": list(statistics), "time": days}
    drawn = xr.DataArray(list(statistics.values()), coords, ("limit", "time", "draw"))
    seen = xr.DataArray([law.statistics[name].reindex(time=days) for name in statistics], coords)
    return score_draws(drawn, seen).assign(observed=seen)
