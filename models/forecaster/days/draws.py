"""Joint draws of the coming days' summaries.

Each error has the distribution that the graph gives it. Between stations, days and pollutants they
are multivariate Student-t, with the correlations of the training days' errors.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from exceedance.models.forecaster.days import imputation
from exceedance.models.forecaster.days.estimates import DayEstimates
from exceedance.models.forecaster.days.scaling import MAX_SCALE, MAX_Z, Design

# The correlations are shrunk toward zero, with the weight of so many days.
_UNCORRELATED_DAYS = 5


@dataclass(frozen=True)
class ComingDay:
    """What is known of one day at a forecast's start, by pollutant."""

    date: pd.Timestamp
    lead: int
    horizon: int  # its position
    inputs: np.ndarray
    station_inputs: np.ndarray
    errors: np.ndarray  # (earlier day, input): as for `imputation.drawn`, but not standardised
    level: np.ndarray  # (pollutant, summary)
    offsets: np.ndarray  # (pollutant, summary, station)
    _fixed: dict[int, list[Design]] = field(default_factory=dict)  # by the number of paths

    def designs(self, days: DayEstimates, count: int, rng: np.random.Generator) -> list[Design]:
        """Each pollutant's terms for `count` paths. They differ where an input is uncertain."""
        seed = rng.integers(2**63)
        if count in self._fixed:
            return self._fixed[count]
        found = []
        uncertain = False
        for p, inputs in enumerate(self.inputs):
            scaling = days.scaling(p, self.horizon)
            errors = np.where(scaling.factor > 0, self.errors * scaling.factor, 0)
            scaled = scaling.standardised(inputs)
            uncertain |= bool(imputation.uncertain(scaled, errors).any())
            # With one seed, the pollutants draw the same weather as far as their inputs agree.
            own_rng = np.random.default_rng(seed)
            scaled = imputation.drawn(scaled, scaling.precision, errors, count, own_rng)
            found.append(
                scaling.design(days.terms, scaled, self.station_inputs[[p]], np.zeros(count))
            )
        if not uncertain:  # every batch of paths then has the same terms
            self._fixed[count] = found
        return found

    def roots(
        self, days: DayEstimates, network: np.ndarray, stations: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From the graph's two variables, on (pollutant, draw, ...), to the summaries themselves.

        They are the stations' on (·, ·, summary, station), and the network's shape.
        """
        count = stations.shape[2]
        network_sd = days.arrays["network_sd"][:, None, self.horizon]
        station_sd = days.arrays["station_sd"][:, None, self.horizon]
        common = self.level[:, None] + network * network_sd
        own = common[..., :count, None] + self.offsets[:, None] + stations * station_sd[..., None]
        return own, np.where(network_sd > 0, common, np.nan)[..., count:]


@dataclass(frozen=True)
class PathNoise:
    """What all of a path's days and pollutants share."""

    weights: np.ndarray  # (draw, training day)
    tails: dict[str, np.ndarray]  # on (draw,), for the network and for the stations

    @classmethod
    def of(cls, days: DayEstimates, count: int, rng: np.random.Generator) -> Self:
        weights = rng.standard_normal((count, days.stored.sizes["day"]), dtype=np.float32)
        tails = {
            n: np.sqrt(nu / rng.chisquare(nu, count)) for n, nu in _degrees_of_freedom(days).items()
        }
        return cls(weights, tails)


def _degrees_of_freedom(days: DayEstimates) -> dict[str, float]:
    return {"network": days.priors.day_nu, "station": days.priors.station_nu}


def drawn_departures(
    days: DayEstimates,
    parameters: Mapping[str, np.ndarray],
    day: ComingDay,
    noise: PathNoise,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The graph's `network` and `stations` on (pollutant, draw, ...), in NumPy.

    `parameters` has each variable on (draw, pollutant, horizon, ...).
    """
    network = []
    stations = []
    for p, design in enumerate(day.designs(days, len(noise.weights), rng)):
        own = {name: values[:, p, day.horizon] for name, values in parameters.items()}
        common, local_errors = (
            _errors(days.arrays[f"{part}_scores"][p, day.horizon], day.lead, noise, part, nu, rng)
            for part, nu in _degrees_of_freedom(days).items()
        )
        mean = _dot(own["network_beta"], design.network_terms)
        spread = _dot(own["network_delta"], design.network_spread_terms)
        network.append(mean + _scale(own["network_log_sigma"] + spread) * common)

        shared = np.clip(network[-1][:, : local_errors.shape[1], None], -MAX_Z, MAX_Z)
        pooled = own["pooled_beta"]
        local = own["local_beta"]
        delta = own["station_delta"]
        loading = pooled[..., -1:] * design.station_spread_terms[:, None, :, 0] + local[..., -1]
        mean = pooled[..., :-1] @ design.pooled_terms.mT + loading * shared
        mean += _dot(local[..., :-1], design.local_terms[:, None])
        spread = delta[..., :-1] @ design.station_spread_terms.mT + delta[..., -1:] * shared
        stations.append(mean + _scale(own["station_log_sigma"] + spread) * local_errors)
    return np.stack(network), np.stack(stations)


def _scale(logarithm: np.ndarray) -> np.ndarray:
    return np.minimum(np.exp(logarithm), MAX_SCALE)


def _dot(coefficients: np.ndarray, terms: np.ndarray) -> np.ndarray:
    return (coefficients @ terms[..., None].astype(coefficients.dtype))[..., 0]


def _errors(
    scores: np.ndarray, lead: int, noise: PathNoise, part: str, nu: float, rng: np.random.Generator
) -> np.ndarray:
    """A normally weighted sum of the days' scores has their covariance, and needs no matrix."""
    scores = np.roll(scores, -lead, axis=0)
    normal = np.tensordot(noise.weights, scores, 1)
    normal += np.sqrt(_UNCORRELATED_DAYS) * rng.standard_normal(normal.shape)
    errors = normal * noise.tails[part].reshape(-1, *[1] * (normal.ndim - 1))
    # A Latin hypercube: each error takes one value from each of as many equally likely strata.
    strata = (np.arange(len(errors)) + rng.random(len(errors))) / len(errors)
    return special.stdtrit(nu, strata)[errors.argsort(axis=0).argsort(axis=0)]
