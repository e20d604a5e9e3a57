"""From hours to the estimates of the hourly equations. Fits and updates share this code.

Student-t errors are normal errors with a weight for each hour. The weights and the estimates are
found in turn, so that an hour with an outlier ends with almost no weight.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from exceedance.models.forecaster.hours import statistics
from exceedance.models.forecaster.hours.dynamics import Dynamics, parameters_in
from exceedance.models.forecaster.hours.equations import Equation
from exceedance.models.forecaster.hours.parameters import Parameters
from exceedance.models.forecaster.hours.rows import EquationRows
from exceedance.models.forecaster.hours.series import NetworkSeries
from exceedance.models.forecaster.hours.solver import Solution, solve
from exceedance.models.forecaster.inputs import ForecasterTraining
from exceedance.models.forecaster.priors import ForecasterPriors

GROUPS = ("sufficient_statistics", "constant_data")
PASSES = 4
# New hours that are less than this share of all barely move the estimates, and need one pass.
_FEW = 0.1

type Chunk = tuple[pd.Timestamp, pd.Timestamp]


@dataclass(frozen=True)
class HourlyEstimates:
    """The training, with the GROUPS of a fit."""

    training: ForecasterTraining
    priors: ForecasterPriors
    groups: dict[str, xr.Dataset]

    @cached_property
    def equations(self) -> list[Equation]:
        return statistics.equations(
            self.training, self.priors, self.groups["sufficient_statistics"]
        )

    @cached_property
    def dynamics(self) -> Dynamics:
        estimates = self.groups["constant_data"]
        return Dynamics(
            self.training,
            self.priors.nu,
            parameters_in(estimates, self.equations),
            statistics.error_correlation(estimates),
            statistics.climatology(self.groups["sufficient_statistics"]),
        )


# On matrices this small, BLAS's threads cost more than they save.
@threadpool_limits.wrap(limits=1, user_api="blas")
def learn_hours(
    training: ForecasterTraining,
    priors: ForecasterPriors,
    sources: list[xr.Dataset],
    first: pd.Timestamp,
    earlier: HourlyEstimates | None = None,
    advance: Callable[[], None] = lambda: None,
) -> tuple[HourlyEstimates, list[Solution]]:
    """Learn from the hours from `first` to the training's last, and from those of `earlier`."""
    last = pd.Timestamp(training.last)
    chunks = statistics.chunks(first, last)
    before = earlier.groups if earlier else {}

    def total(parts: list[xr.Dataset], group: str) -> xr.Dataset:
        return reduce(add, [*parts, before[group][list(parts[0])]] if before else parts)

    @lru_cache(3)
    def series_of(chunk: Chunk) -> tuple[NetworkSeries, slice]:
        series = NetworkSeries.of(training, sources, *chunk)
        return series, series.times.slice_indexer(*chunk)

    @lru_cache(3)
    def rows_of(chunk: Chunk) -> EquationRows:
        rows = EquationRows.of(series_of(chunk)[0], training, climatology)
        return rows[rows.times.slice_indexer(*chunk)]

    count = len(training.pollutants)
    moments = [statistics.moment_sums(*series_of(chunk), count) for chunk in chunks]
    sums = total(moments, "sufficient_statistics")
    climatology = statistics.climatology(sums)
    mean = earlier.dynamics.mean if earlier else None
    few = earlier and last - first < _FEW * (last - pd.Timestamp(training.first))
    for _ in range(1 if few else PASSES):
        grams = []
        products = []
        weights = []
        for rows in map(rows_of, chunks):
            weight, errors = _weights(rows, mean, priors.nu)
            grams.append(statistics.equation_sums(training, rows, weight))
            products.append(statistics.error_sums(errors[:, len(training.signals) :]))
            weights.append(weight[rows.known.any(axis=1)])
        if not few and (given := np.concatenate(weights)).size:
            # At the solution the weights have this mean. Imposing it saves many passes.
            factor = priors.nu / (priors.nu - 2) / given.mean()
            grams = [g.assign({k: v * factor for k, v in g.items() if v.ndim == 3}) for g in grams]
        sums = sums.assign(total(grams, "sufficient_statistics"))
        equations = statistics.equations(training, priors, sums)
        estimates = _estimates(training, solutions := [solve(each) for each in equations])
        mean = parameters_in(estimates, equations)
        advance()

    estimates = estimates.assign(total(products, "constant_data"))
    groups = dict(zip(GROUPS, (sums, estimates), strict=True))
    return HourlyEstimates(training, priors, groups), solutions


def _weights(
    rows: EquationRows, mean: Parameters | None, nu: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each hour's expected weight, and its weighted standardised errors, 0 where unknown."""
    if mean is None:
        return np.ones(len(rows.times)), np.zeros_like(rows.change)
    sd = mean.sd[rows.hours, :, 0] * rows.spread
    known = rows.known & (sd > 0)
    errors = mean.residuals(rows) / np.where(known, sd, np.inf)
    weights = (nu + known.sum(axis=1)) / (nu - 2 + (errors**2).sum(axis=1))
    return weights, errors * np.sqrt(weights)[:, None]


def _estimates(training: ForecasterTraining, solutions: list[Solution]) -> xr.Dataset:
    coords: dict[str, Any] = {"station": np.array(training.stations, object), "hour": np.arange(24)}
    means = {}
    for solution in solutions:
        equation = solution.equation
        name = solution.equation.layout.name
        coords[f"term_{name}"] = np.array(equation.labels, object)
        units, pick = (("station",), slice(None)) if equation.pooled else ((), 0)
        means[f"beta_{name}"] = (*units, f"term_{name}"), solution.coefficients.mean[pick]
        means[f"sigma2_{name}"] = (*units, "hour"), solution.variance[pick]
    return xr.Dataset(means, coords)
