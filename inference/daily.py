"""Each day's predictive distribution from a graph alone, in the form that the scores take."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from exceedance.core.errors import held_warnings
from exceedance.inference.fit import Fit
from exceedance.inference.graph import LikelihoodTerms
from exceedance.models.regression.predict import Bernoulli, Distribution
from exceedance.monitoring.daily.days import Days

_DRAWS = 4000


@dataclass(frozen=True)
class Drawn(Distribution):
    """`location` holds draws. `densities` gives those of the days' own outcomes."""

    densities: Callable[[], np.ndarray] = lambda: np.empty(0)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return self.densities()

    def above(self, threshold: float) -> np.ndarray:
        return _share(self.location > threshold, self.location)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return self.location


def _share(events: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """On (day, 1), under Jeffreys's prior, so that no probability is exactly 0 or 1."""
    share = (events.sum(axis=1, keepdims=True) + 0.5) / (events.shape[1] + 1)
    return np.where(np.isnan(draws[:, :1]), np.nan, share)


def graph_distribution(fit: Fit, days: Days) -> Distribution:
    """On (day, sample). The fit's seed makes it the same every time."""
    (drawn,) = fit.predict(days, draws=_DRAWS, seed=fit.record.seed).sel(time=days.times).values()
    draws = drawn.values.reshape(_DRAWS, -1).T
    if fit._scope.threshold is not None:
        return Bernoulli(special.logit(_share(draws > 0, draws)), np.ones(1))
    return Drawn(draws, np.ones(1), densities=partial(graph_densities, fit, days))


def graph_densities(fit: Fit, days: Days) -> np.ndarray:
    """log p(outcome | parameters) on (day, sample); NaN where the day is incomplete."""
    with held_warnings():
        graph, labels = fit._graph(days, None)
    each = LikelihoodTerms(graph, labels).each_draw(fit._parameters_of(graph, fit.posterior))
    densities = np.hstack([grid for grids in each for grid in grids.values()])
    return densities[labels.times.get_indexer(days.times)]
