"""Each station's forecast beside its own persistence, for backtests and for the record alike.

Both give tables with a row for each day and station. Scores of a concentration have the columns
`CRPS_COLUMNS`, and forecasts of an event have `BRIER_COLUMNS`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import held_warnings
from exceedance.monitoring.averaging import captured_maximum, captured_mean
from exceedance.monitoring.limit_rules import Limit
from exceedance.monitoring.rounding import DEFAULT_CAPTURE, required_count
from exceedance.monitoring.standards import Standard
from exceedance.monitoring.timeaxis import DAY, HOUR, times_of
from exceedance.posterior.draw_arrays import is_hourly
from exceedance.posterior.law.limit_values import limit_values
from exceedance.posterior.law.risk.windows import overhang
from exceedance.posterior.source import Source
from exceedance.posterior.verification import baselines

CRPS_COLUMNS = ["crps", "error", "covered", "persistence_crps"]
BRIER_COLUMNS = ["probability", "persistence_probability", "occurred"]
MEMBERS = 100  # evenly spaced quantiles, which stand for a distribution


def day_statistic(values: np.ndarray, statistic: str) -> np.ndarray:
    """The "mean" or "maximum" of a day on (..., step, station); NaN without 75% of its steps."""
    reducer = captured_mean if statistic == "mean" else captured_maximum
    return reducer(values, values.ndim - 2, required_count(values.shape[-2], DEFAULT_CAPTURE))


@dataclass(frozen=True)
class StationPersistence:
    """A daily value at each station, and that of the last 24 hours before each day's forecast."""

    days: pd.DatetimeIndex
    observed: np.ndarray  # (day, station)
    persisted: np.ndarray  # (day, station); a gap takes the day before's
    notice: pd.Timedelta  # from a forecast's start to its day
    overhang: int = 0  # the hours of the next day that a day's value takes in

    @classmethod
    def of_statistic(cls, values: xr.DataArray, statistic: str, notice: pd.Timedelta) -> Self:
        """For the `day_statistic` of one pollutant's measurements."""
        days, measured, repeated = _by_day(values, notice)
        persisted = _forward_filled(day_statistic(repeated, statistic))
        return cls(days, day_statistic(measured, statistic), persisted, notice)

    @classmethod
    def of_limits(
        cls, values: xr.DataArray, limits: Sequence[Limit], standard: Standard, notice: pd.Timedelta
    ) -> Self:
        """For a day's highest ratio to any of a pollutant's limits, which exceeds above 1."""
        further = overhang(standard.replace(limits=list(limits)), _step(values))
        return cls.of(values.to_dataset(), lambda s: _ratio(s, limits, standard), notice, further)

    @classmethod
    def of(
        cls,
        network: xr.Dataset,
        daily: Callable[[Source], xr.DataArray],
        notice: pd.Timedelta,
        overhang: int = 0,
    ) -> Self:
        """For any `daily` value at each station, of measurements and of paths alike."""
        repeats = xr.Dataset(attrs={"kind": "paths"})
        for name, values in network.items():
            days, _, repeated = _by_day(values, notice)
            # Running means reach into the days on either side, so each day is repeated three times.
            paths = np.tile(repeated, (1, 3, 1))
            times = pd.date_range(days[0] - DAY, periods=paths.shape[1], freq=_step(values))
            coords = {"time": times, "station": values["station"].values}
            repeats[name] = xr.DataArray(paths, coords, ("draw", *coords), attrs=values.attrs)
        persisted = daily(Source(repeats)).sel(time=days[0]).transpose("draw", "station")
        observed = daily(Source(network)).reindex(time=days).transpose("time", "station")
        return cls(days, observed.values, _forward_filled(persisted.values), notice, overhang)

    def on(self, day: pd.Timestamp) -> np.ndarray:
        """What was measured at each station."""
        return self.observed[self.days.get_loc(day)]

    def members(self, day: pd.Timestamp) -> np.ndarray:
        """The forecast on (member, station). With few past days, errors are pooled."""
        known = self.days.searchsorted((day - self.notice - self.overhang * HOUR).floor(DAY))
        past = baselines.error_days(int(known))
        latest = self.persisted[self.days.get_loc(day)]
        pairs = self.persisted[past], self.observed[past]
        members = baselines.persistence(latest, *pairs, MEMBERS)
        if (new := np.isnan(members[0]) & ~np.isnan(latest)).any():
            persisted, observed = (each.reshape(-1, 1) for each in pairs)
            members[:, new] = baselines.persistence(latest[new], persisted, observed, MEMBERS)
        return members


def chance_above(members: np.ndarray, level: float) -> np.ndarray:
    """The share of members, on the first axis, above a level; NaN where there are none."""
    return np.where(np.isnan(members).all(axis=0), np.nan, (members > level).mean(axis=0))


def crps_beside_persistence(scores: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """For each group, persistence's mean CRPS and the share of it that the forecast saves."""
    return beside_persistence(scores, "crps", by).drop(columns="crps")


def brier_beside_persistence(cases: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """For each group, the days on which the event occurred, both Brier scores, and the skill."""
    scored = cases.assign(
        brier=(cases["probability"] - cases["occurred"]) ** 2,
        persistence_brier=(cases["persistence_probability"] - cases["occurred"]) ** 2,
        occurred=(cases["occurred"] == 1) & cases["probability"].notna(),
    )
    occurred = scored.groupby(by, sort=False)["occurred"].sum()
    return occurred.to_frame().join(beside_persistence(scored, "brier", by))


def beside_persistence(scores: pd.DataFrame, name: str, by: list[str]) -> pd.DataFrame:
    """The skill rests on the days that both have."""
    other = f"persistence_{name}"
    both = scores[name].notna() & scores[other].notna()
    paired = scores.assign(own=scores[name].where(both), **{other: scores[other].where(both)})
    means = paired.groupby(by, sort=False)[[name, other, "own"]].mean()
    skill = 1 - means.pop("own") / means[other].replace(0, np.nan)
    return means.assign(**{f"{name}_skill": skill})


def _step(values: xr.DataArray) -> pd.Timedelta:
    return HOUR if is_hourly(values) else DAY


def _by_day(
    values: xr.DataArray, notice: pd.Timedelta
) -> tuple[pd.DatetimeIndex, np.ndarray, np.ndarray]:
    """The days, with what was measured and what persistence repeats on (day, step, station)."""
    first, last = times_of(values)[[0, -1]].normalize()
    days = pd.date_range(first, last)
    times = pd.date_range(first, last + DAY, freq=_step(values), inclusive="left")
    shape = len(days), -1, values.sizes["station"]
    measured, repeated = (
        values.transpose("time", "station").reindex(time=each).values.reshape(shape)
        for each in (times, baselines.repeated_times(times, notice))
    )
    return days, measured, repeated


def _forward_filled(repeats: np.ndarray) -> np.ndarray:
    return pd.DataFrame(repeats).ffill().to_numpy()


def _ratio(source: Source, limits: Sequence[Limit], standard: Standard) -> xr.DataArray:
    with held_warnings():  # of units: judging the measurements has given the same
        ratios = [
            limit_values(source, each, standard, by_day=True) / each.cutoff[0] for each in limits
        ]
    return xr.concat(ratios, "limit", join="outer").max("limit").transpose(..., "time", "station")
