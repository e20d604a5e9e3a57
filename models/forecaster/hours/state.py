"""What each hour's distribution takes from the data before it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from exceedance.models.forecaster.hours.dynamics import Dynamics
from exceedance.models.forecaster.hours.rows import EquationRows
from exceedance.models.forecaster.hours.series import MEMORY, NetworkSeries
from exceedance.models.forecaster.hours.terms import REACH, Lags


@dataclass(frozen=True)
class HourlyState:
    """Whole days, each hour given the hours before it."""

    rows: EquationRows
    spread: np.ndarray  # (time, series): r, widened after a gap
    monitored: np.ndarray  # (time, deviation): whether the station has ever measured its pollutant

    @classmethod
    def of(cls, dynamics: Dynamics, series: NetworkSeries) -> Self:
        rows = EquationRows.of(series, dynamics.training, dynamics.climatology)
        sd = dynamics.mean.sd[rows.hours, :, 0]
        lately = ~np.isnan(Lags(1, REACH).mean(series.stations.measured)[MEMORY:])
        return cls(
            rows,
            np.hypot(rows.spread, np.sqrt(rows.last_variance) / np.where(sd > 0, sd, np.inf)),
            dynamics.climatology.seen[len(dynamics.training.signals) :] | lately,
        )
