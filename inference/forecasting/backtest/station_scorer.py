"""A backtest's scores at each station, beside that station's persistence."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.inference.forecasting.backtest.law_scorer import LawScorer
from exceedance.inference.forecasting.backtest.schedule import Schedule
from exceedance.posterior.verification import fairmode
from exceedance.posterior.verification.scores import crps, score_draws
from exceedance.posterior.verification.stations import (
    BRIER_COLUMNS,
    StationPersistence,
    chance_above,
    day_statistic,
)


@dataclass(frozen=True)
class StationScorer:
    """One pollutant's. Its event is the standard's exceedance, or else a day above `threshold`."""

    schedule: Schedule
    stations: np.ndarray
    persistence: StationPersistence
    series: fairmode.DaySeries | None
    threshold: float | None
    exceeded: xr.DataArray | None = None  # as measured, on (time, station)
    limit_persistence: StationPersistence | None = None

    @classmethod
    def of(
        cls,
        measured: xr.Dataset,
        name: str,
        schedule: Schedule,
        law: LawScorer | None,
        threshold: float | None,
    ) -> "StationScorer":
        values = measured[name]
        persistence = StationPersistence.of_statistic(values, schedule.statistic, schedule.notice)
        series = fairmode.DaySeries.of(measured, name)
        shared = schedule, values["station"].values, persistence, series
        if law is None or law.standard is None or name not in law.seen.exceeded:
            return cls(*shared, threshold)
        limits = law.seen.limits_on(name)
        of_limits = StationPersistence.of_limits(values, limits, law.standard, schedule.notice)
        return cls(*shared, None, law.seen.exceeded[name], of_limits)

    @property
    def event(self) -> str:
        """In words; empty if there is none."""
        if self.exceeded is not None:
            return "exceedance"
        return "" if self.threshold is None else f"above {self.threshold:g}"

    def reduced(self, day: pd.Timestamp, paths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of paths on (draw, step, station), the day's statistic and FAIRMODE's terms."""
        schedule = self.schedule
        drawn = day_statistic(paths[:, -schedule.per_day :], schedule.statistic)
        if self.series is None:
            return drawn, np.full((len(fairmode.TERMS), len(self.stations)), np.nan)
        expected = self.series.expected(day, paths, day - schedule.notice)
        return drawn, self.series.terms(day, expected, schedule.notice)

    def scores(
        self,
        reduced: Mapping[pd.Timestamp, tuple[np.ndarray, np.ndarray]],
        exceeding: np.ndarray | None,
    ) -> xr.Dataset:
        """From some days' `reduced` paths, and their probabilities of the standard's exceedance."""
        days = pd.DatetimeIndex(list(reduced), name="time").as_unit("ns")
        drawn, terms = (np.stack(each, axis=1) for each in zip(*reduced.values(), strict=True))
        repeated = np.stack([self.persistence.members(day) for day in days], axis=1)
        seen = np.stack([self.persistence.on(day) for day in days])
        if self.exceeded is not None:
            assert self.limit_persistence is not None
            ratios = np.stack([self.limit_persistence.members(day) for day in days], axis=1)
            occurred = self.exceeded.reindex(time=days).transpose("time", "station").values
            event = [exceeding, chance_above(ratios, 1), occurred]
        elif self.threshold is not None:
            event = [chance_above(each, self.threshold) for each in (drawn, repeated, seen[None])]
        else:
            event = [np.full_like(seen, np.nan)] * len(BRIER_COLUMNS)

        dims = ("time", "station")
        observed = xr.DataArray(seen, {"time": days, "station": self.stations}, dims)
        model = xr.DataArray(drawn, observed.coords, ("draw", *dims))
        persistence = xr.DataArray(repeated, observed.coords, ("draw", *dims))
        others = zip([*fairmode.TERMS, *BRIER_COLUMNS], [*terms, *event], strict=True)
        scores = score_draws(model, observed).assign({name: (dims, each) for name, each in others})
        return scores.assign(observed=observed, persistence_crps=crps(persistence, observed))
