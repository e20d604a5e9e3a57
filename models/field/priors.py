"""`SpaceTimeGP`'s priors, for the graph and for the collapsed sampler alike."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from exceedance.models.field.lags import lag_columns
from exceedance.models.field.terms import term_labels
from exceedance.models.field.training import FieldTraining

PARTS = ("field", "drift", "offset")


@dataclass(frozen=True)
class Normal:
    mu: Any
    sigma: Any
    dims: tuple[str, ...] = ()

    def variable(self, name: str) -> Any:
        """In the open graph."""
        import pymc as pm

        return getattr(pm, type(self).__name__)(name, **vars(self) | {"dims": self.dims or None})

    def at(self, scores: np.ndarray) -> np.ndarray:
        """The values that have the same quantiles as these standard normal scores."""
        return self.mu + self.sigma * scores


@dataclass(frozen=True)
class LogNormal(Normal):
    def at(self, scores: np.ndarray) -> np.ndarray:
        return np.exp(super().at(scores))


@dataclass(frozen=True, kw_only=True)
class TruncatedNormal(Normal):
    lower: float
    upper: float

    def at(self, scores: np.ndarray) -> np.ndarray:
        below = special.ndtr((self.lower - self.mu) / self.sigma)
        within = special.ndtr((self.upper - self.mu) / self.sigma)
        return super().at(special.ndtri(below + (within - below) * special.ndtr(scores)))


def coefficient_prior(training: FieldTraining) -> Normal:
    """Of β, whose first element is the level."""
    is_level = np.arange(len(term_labels(training))) == 0
    sd = np.where(is_level, 1, 0.5)
    sd[lag_columns(training)] = 0.2  # so that the autoregression stays stable
    return Normal(is_level * training.own.centre, sd * training.own.scale, ("term",))


def covariance_priors(training: FieldTraining) -> dict[str, Normal]:
    """`scale` is the standard deviation of the roots."""
    scale = training.own.scale
    priors: dict[str, Normal] = {
        "shared_sd": LogNormal(np.log(scale * np.array([0.7, 0.3, 0.3])), 0.7, ("part",)),
        "local_sd": LogNormal(np.log(scale * np.array([0.2, 0.15, 0.3])), 0.7, ("part",)),
        "noise_sd": LogNormal(np.log(0.2 * scale), 0.7),
        "memory": LogNormal(np.log([2, 60]), 0.7, ("passing_part",)),
    }
    if not training.unmapped:
        priors["range_km"] = LogNormal(np.log(training.km().max()), 1.5)
        priors["smoothness"] = TruncatedNormal(1, 0.3, lower=0.3, upper=1.9)
    if training.seasonal_spread:
        priors["spread_season"] = Normal(np.zeros(2), 0.2, ("harmonic",))
    return priors


def parameter_labels(training: FieldTraining) -> dict[str, list[str]]:
    labels = {"term": term_labels(training), "part": [*PARTS], "passing_part": [*PARTS[:2]]}
    return labels | ({"harmonic": ["sin", "cos"]} if training.seasonal_spread else {})
