"""Paths of the hourly equations: each hour is drawn given the path so far."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from exceedance.models.forecaster.hours.dynamics import Dynamics
from exceedance.models.forecaster.hours.parameters import Parameters
from exceedance.models.forecaster.hours.recursion import Recursion
from exceedance.models.forecaster.hours.rows import EquationRows
from exceedance.models.forecaster.hours.series import MEMORY, NetworkSeries
from exceedance.models.forecaster.hours.state import HourlyState

_SPREAD_FADE_HOURS = 24 * 21


def _spreads_ahead(dynamics: Dynamics, state: HourlyState, origin: int) -> np.ndarray:
    """r from the origin on. After the first day it fades to its long-run mean."""
    usual = dynamics.climatology.spread[state.rows.hours[origin:]]
    ratio = state.rows.spread[origin:] / np.maximum(usual, 1e-300)
    ahead = np.arange(len(usual))
    fade = np.exp(-(ahead // 24 * 24) / _SPREAD_FADE_HOURS)[:, None]
    spreads = usual * (1 + fade * (ratio[ahead % 24] - 1))
    spreads[0] = state.spread[origin]
    return spreads


@dataclass(frozen=True)
class HourlyPaths:
    """What all paths from one origin share."""

    dynamics: Dynamics
    draws: Parameters
    baseline: EquationRows  # from the origin to the end of the last day
    shares: np.ndarray  # (pollutant, station): each station's weight in the signal
    monitored: np.ndarray  # (pollutant, station)

    @classmethod
    def of(cls, dynamics: Dynamics, draws: Parameters, series: NetworkSeries, origin: int) -> Self:
        """`series` has no reading from the hour `origin` of its first day on."""
        state = HourlyState.of(dynamics, series)
        count = len(dynamics.training.pollutants)
        rows = replace(state.rows[origin:], spread=_spreads_ahead(dynamics, state, origin))
        names = "shared", "own", "last", "change", "spread"
        rows = replace(rows, **{name: getattr(rows, name).astype(np.float32) for name in names})
        last_day = series.stations.measured[MEMORY + origin - 24 : MEMORY + origin]
        reported = ~np.isnan(last_day).all(axis=0).reshape(count, -1)
        monitored = state.monitored[origin].reshape(count, -1)
        live = np.where(reported.any(axis=1, keepdims=True), reported, monitored)
        shares = (live / live.sum(axis=1, keepdims=True)).astype(np.float32)
        return cls(dynamics, draws, rows, shares, monitored)

    def days(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Each day's roots in turn, on (hour, pollutant, station, draw)."""
        dynamics = self.dynamics
        base = self.baseline
        draws = self.draws
        signals = len(dynamics.training.signals)
        mixing = dynamics.mixing.astype(np.float32)
        recursion = Recursion(len(base.times), signals, self.shares.size, draws.count, np.float32)
        hours = []
        for time, hour in enumerate(base.hours):
            errors = mixing @ dynamics.noise(rng, draws.count)
            errors *= draws.sd[hour] * base.spread[time, :, None]
            terms = recursion.terms(time, base.shared[time], base.own[time])
            change = self._centred(draws.change(hour, *terms, errors))
            departures = recursion.advance(time, change - base.change[time, :, None])
            values = departures + (base.last[time] + base.change[time])[:, None]
            hours.append(dynamics.roots(values).reshape(*self.shares.shape, -1))
            if hour == 23:
                yield np.stack(hours)
                hours = []

    def _centred(self, change: np.ndarray) -> np.ndarray:
        """The same change of the readings, with the signal as their mean, as it is in the data."""
        signals = len(change) - self.shares.size
        deviations = change[signals:].reshape(*self.shares.shape, -1)
        common = self.shares[:, None] @ deviations
        change[signals - len(common) : signals] += common[:, 0]
        change[signals:] = (deviations - common).reshape(self.shares.size, -1)
        return change
