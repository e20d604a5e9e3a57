"""`WeatherAdjustedTrend`'s paths: levels carried on, other years' weather, and resampled noise.

The fit takes the noise to be normal, which is enough for means and their intervals. Real noise is
skewed, each pollutant in its own way, and counts of high days depend on that. So paths run the
model's equations on the fit's own innovations, in runs from the same season (a block bootstrap).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from exceedance.models.draws import stream
from exceedance.models.trend.design import WEATHER, TrendDesign, between_knots, contrasts
from exceedance.models.trend.errors import lags, split
from exceedance.models.trend.model import (
    KNOTS_PER_YEAR,
    Parameters,
    WeatherAdjustedTrend,
    expected_errors,
)

# How far from its date a run may be taken.
_REACH_DAYS = 15
# The spread changes as the level does, so a run of noise is half as likely for each year of age.
_NOISE_HALF_LIFE = 1.0
# Innovations differ little between draws, so those of a few serve all paths.
_POOLED_DRAWS = 16
# Keeps a covariance invertible when a subclass sets scales to zero.
_JITTER = 1e-10


@dataclass(frozen=True)
class TrendDraws:
    """Draws of the parameters, along each array's first axis, with the fit's own days.

    A part of the equations whose parameters are not among them is zero.
    """

    model: WeatherAdjustedTrend
    design: TrendDesign
    parameters: Parameters
    count: int
    further_terms: bool = False  # of a subclass, whose effect is then left in the innovations

    def __len__(self) -> int:
        return self.count

    def _one(self, draw: int) -> Parameters:
        return {name: values[draw] for name, values in self.parameters.items()}

    def _each(self) -> Iterator[Parameters]:
        return map(self._one, range(len(self)))

    @cached_property
    def coefficients(self) -> dict[str, np.ndarray]:
        """Each on (draw, column, station)."""
        return self.model._coefficients(self.design.training, self.parameters)

    @property
    def of_weather(self) -> np.ndarray:
        """The last of the terms' coefficients."""
        beta = self.coefficients["beta"]
        return beta[:, beta.shape[1] - len(self.design.training.climate) :]

    def logs(self, x: dict[str, np.ndarray]) -> np.ndarray:
        """The parts of Equation 1 whose regressors are given, on (draw, row, station)."""
        return np.sum([x[n] @ each for n, each in self.coefficients.items() if n in x], axis=0)

    @cached_property
    def transient(self) -> np.ndarray:
        """Draws of the network level's transient component on (draw, knot), given the level."""
        if "passing_sd" not in self.parameters:
            return np.zeros_like(self.parameters["level"])
        rng = stream(0, "passing")
        found = []
        for p in self._each():
            own = p["passing_sd"] ** 2 * np.eye(len(p["level"]))
            gain = np.linalg.solve(self._covariance("level", p), own)
            root = np.linalg.cholesky(own - gain @ own + _JITTER * np.eye(len(own)))
            departure = p["level"] - self.model._mean("level", self.design.training, p)
            found.append(gain @ departure + root @ rng.standard_normal(len(own)))
        return np.array(found)

    def _covariance(self, name: str, p: Parameters, knots: np.ndarray | None = None) -> np.ndarray:
        covariance = self.model._covariance(name, self.design.training, p, knots)
        return covariance + _JITTER * np.eye(len(covariance))

    def runs(self, times: pd.DatetimeIndex) -> list[slice]:
        """Stretches of four weeks, which keep the weather's spells whole, or single months."""
        length = 1 if self.design.training.monthly else 28
        return [slice(first, first + length) for first in range(0, len(times), length)]

    def _analogue_rows(
        self,
        times: pd.DatetimeIndex,
        known: np.ndarray,
        rng: np.random.Generator,
        half_life: float = np.inf,
    ) -> np.ndarray:
        """For each draw a run of the fit's rows from the same season, preferring few gaps."""
        past = self.design.times[: len(known) - len(times) + 1]
        cover = np.convolve(known, np.ones(len(times)) / len(times), "valid")
        years = self.design.training.years(past)
        chance = (cover**4 + 1e-9) * 0.5 ** ((years[-1] - years) / half_life)
        apart = np.abs(past.day_of_year - times[0].day_of_year)
        if (near := np.minimum(apart, 365 - apart) <= _REACH_DAYS).any():
            chance *= near
        first = rng.choice(len(past), len(self), p=chance / chance.sum())
        return first[:, None] + np.arange(len(times))

    def resampled_weather(self, times: pd.DatetimeIndex, rng: np.random.Generator) -> np.ndarray:
        """The effect on a run of days of the weather in the same season of any fitted year."""
        past = self.design.days[WEATHER].values
        if not past.size or "beta" not in self.coefficients:
            return np.zeros((len(self), len(times), 1))
        rows = self._analogue_rows(times, (~np.isnan(past)).mean(axis=1), rng)
        return np.nan_to_num(past[rows]) @ self.of_weather

    @cached_property
    def _innovations(self) -> np.ndarray:
        """The residuals of Equations 1 to 4, on (pooled draw, time, station)."""
        design = self.design
        training = self.design.training
        rng = stream(0, "gaps")
        times = training.with_lags(design.times)
        now = slice(training.window + 1, None)
        x = self.model._regressors(design, times)
        logs = design.logs(times) - training.centre
        seen = ~np.isnan(logs)
        found = []
        for draw in np.linspace(0, len(self) - 1, _POOLED_DRAWS).astype(int):
            mean = sum(x[name] @ each[draw] for name, each in self.coefficients.items())
            errors = np.nan_to_num(logs - mean)
            past = [lags(part, training.window) for part in split(errors, seen, training.loading)]
            residuals = errors[now] - expected_errors(training, self._one(draw), *past)
            found.append(_without_gaps(residuals * seen[now], design, rng))
        if self.further_terms:
            return np.array(found, np.float32)
        # Resampling favours recent years. Centring keeps their chance mean out of the projection.
        weights = seen[now].any(axis=1) * 0.5 ** (-training.years(design.times) / _NOISE_HALF_LIFE)
        weights /= np.bincount(design.times.month, weights)[design.times.month] + 1e-300
        return (found - np.average(found, 1, weights, keepdims=True)).astype(np.float32)

    def _resampled_noise(self, times: pd.DatetimeIndex, rng: np.random.Generator) -> np.ndarray:
        read = ~np.isnan(self.design.measured).all(axis=1)
        rows = self._analogue_rows(times, read, rng, _NOISE_HALF_LIFE)
        return self._innovations[rng.integers(_POOLED_DRAWS, size=(len(self), 1)), rows]

    def levels_until(
        self, years: float, rng: np.random.Generator
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each level its knots, and its draws on (draw, knot, station), by Equation 2."""
        training = self.design.training
        found = []
        for name in (name for name in KNOTS_PER_YEAR if name in self.parameters):
            knots = training.knots(KNOTS_PER_YEAR[name])
            known = len(knots)
            more = max(int(np.ceil((years - knots[-1]) / knots[1])), 0)
            knots = knots[1] * np.arange(known + more)
            series = []
            # Antithetic pairs steady the median of a few hundred draws.
            count = len(np.atleast_2d(self.parameters[name][0]))
            half = rng.standard_normal((-(-len(self) // 2), more, count))
            steps = np.stack([half, -half], axis=1).reshape(2 * len(half), more, count)
            mean = self.model._mean(name, training, self.parameters, knots)[:, None]
            for p, step in zip(self._each(), steps, strict=False):
                root = np.linalg.cholesky(self._covariance(name, p, knots))
                past = np.linalg.solve(
                    root[:known, :known], np.atleast_2d(p[name]).T - mean[:known]
                )
                series.append(mean + root @ np.r_[past, step])
            if name == "level":
                found.append((knots, training.centre + np.array(series)))
            else:
                found.append((knots, series @ contrasts(np.ones(len(training.stations), bool))))
        return found

    def paths(
        self,
        before: TrendDesign,
        times: pd.DatetimeIndex,
        rng: np.random.Generator,
        noise: Callable[[pd.DatetimeIndex, np.random.Generator], np.ndarray] | None = None,
    ) -> np.ndarray:
        """Logs on (draw, time, station), whose errors go on from the readings `before`.

        `noise` gives that of a run of times, in place of the fit's own.
        """
        training = self.design.training
        window = self.design.training.window
        levels = self.levels_until(training.years(times)[-1], rng)

        lead = training.with_lags(times[:1])[1:-1]
        whole = lead.append(times)
        x = self.model._regressors(before, whole)
        weights = [between_knots(training.years(whole), knots) for knots, _ in levels]

        def mean(rows: slice) -> np.ndarray:
            moved = [w[rows] @ each for w, (_, each) in zip(weights, levels, strict=True)]
            return self.logs({name: x[name][rows] for name in ("beta", "effect")}) + sum(moved)

        logs = before.logs(lead)
        residuals = np.nan_to_num(logs - mean(slice(window))).swapaxes(0, 1)
        # Ring buffers of the last days, on their first axis.
        recent = split(residuals, ~np.isnan(logs)[:, None], training.loading)
        totals = [part.sum(axis=0) for part in recent]
        loading = training.loading
        found = np.empty((len(self), len(times), len(loading)), np.float32)
        for run in self.runs(times):
            days = times[run]
            usual = mean(slice(window + run.start, window + run.stop))
            usual = usual + self.resampled_weather(days, rng)
            innovations = (noise or self._resampled_noise)(days, rng)
            for day in range(len(days)):
                now = run.start + day
                past = [
                    (ring[(now - 1) % window], total / window)
                    for ring, total in zip(recent, totals, strict=True)
                ]
                drawn = expected_errors(training, self.parameters, *past) + innovations[:, day]
                found[:, now] = usual[:, day] + drawn
                for ring, total, part in zip(recent, totals, split(drawn, 1, loading), strict=True):
                    total += part - ring[now % window]
                    ring[now % window] = part
        return found


def _without_gaps(
    innovations: np.ndarray, design: TrendDesign, rng: np.random.Generator
) -> np.ndarray:
    """As they would have been had every station reported every day. What was not seen is normal."""
    training = design.training
    seen = ~np.isnan(design.measured)
    assert training.scaling is not None
    shared_sd, own_sd = training.scaling.spreads(design.times, np.zeros(len(seen), bool))
    innovations = innovations * (shared_sd / design.spreads(design.times)[0])[:, None]
    variances = (shared_sd[:, None] * training.loading) ** 2 + own_sd**2
    scale = np.sqrt(np.mean((innovations**2 / variances)[seen]))
    shared = split(innovations, seen, training.loading)[0][:, 0]
    shared = np.where(seen.any(axis=1), shared, rng.normal(0, scale * shared_sd))
    filled = shared[:, None] * training.loading + rng.normal(0, scale * own_sd)
    return np.where(seen, innovations, filled)
