"""Joint draws of the coming days' summaries.

Each error has the distribution that the graph gives it. Between stations, days and pollutants they
have the correlations of the training days' errors. A pollutant's stations also share the heavy tail
of a day, as a multivariate Student-t does.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from exceedance.models.forecaster.days import imputation
from exceedance.models.forecaster.days.estimates import DayEstimates
from exceedance.models.forecaster.days.scaling import FARTHEST, Design

# The correlations are shrunk as if by this many days without any.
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

    def designs(self, days: DayEstimates, count: int, rng: np.random.Generator) -> list[Design]:
        """Each pollutant's terms for `count` paths. They differ where an input is uncertain."""
        found, seed = [], rng.integers(2**63)
        for p, inputs in enumerate(self.inputs):
            scaling = days.scaling(p, self.horizon)
            errors = np.where(scaling.factor > 0, self.errors * scaling.factor, 0)
            # The pollutants draw the same weather, as nearly as their inputs agree.
            scaled = imputation.drawn(
                scaling.standardised(inputs),
                scaling.precision,
                errors,
                count,
                np.random.default_rng(seed),
            )
            found.append(
                scaling.design(days.terms, scaled, self.station_inputs[[p]], np.zeros(count))
            )
        return found

    def roots(
        self, days: DayEstimates, network: np.ndarray, stations: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From the graph's two variables, on (pollutant, draw, ...), to the summaries themselves.

        They are the stations' on (·, ·, summary, station), and the network's shape.
        """
        count = stations.shape[2]
        network_sd, station_sd = (days.arrays[n][:, None, self.horizon] for n in _SDS)
        common = self.level[:, None] + network * network_sd
        own = common[..., :count, None] + self.offsets[:, None] + stations * station_sd[..., None]
        return own, np.where(network_sd > 0, common, np.nan)[..., count:]


_SDS = ("network_sd", "station_sd")


def day_weights(days: DayEstimates, count: int, rng: np.random.Generator) -> np.ndarray:
    """Each path's weights of the training days, which all its coming days share."""
    return rng.standard_normal((count, days.stored.sizes["day"]), dtype=np.float32)


def drawn_departures(
    days: DayEstimates,
    parameters: Mapping[str, np.ndarray],
    day: ComingDay,
    weights: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The graph's `network` and `stations` on (pollutant, draw, ...), in NumPy.

    `parameters` has each variable on (draw, pollutant, horizon, ...).
    """
    network, stations = [], []
    tails = {"network_scores": days.priors.day_nu, "station_scores": days.priors.station_nu}
    for p, design in enumerate(day.designs(days, len(weights), rng)):
        own = {name: values[:, p, day.horizon] for name, values in parameters.items()}
        common, apart = (
            _errors(days.arrays[name][p, day.horizon], day.lead, weights, nu, rng)
            for name, nu in tails.items()
        )
        mean = _times(own["network_beta"], design.network_terms)
        spread = _times(own["network_delta"], design.network_spread_terms)
        network.append(mean + np.exp(own["network_log_sigma"] + spread) * common)

        shared = np.clip(network[-1][:, : apart.shape[1], None], -FARTHEST, FARTHEST)
        pooled, local, delta = own["pooled_beta"], own["local_beta"], own["station_delta"]
        loading = pooled[..., -1:] * design.station_spread_terms[:, None, :, 0] + local[..., -1]
        mean = pooled[..., :-1] @ design.pooled_terms.mT + loading * shared
        mean += _times(local[..., :-1], design.local_terms[:, None])
        spread = delta[..., :-1] @ design.station_spread_terms.mT + delta[..., -1:] * shared
        stations.append(mean + np.exp(own["station_log_sigma"] + spread) * apart)
    return np.stack(network), np.stack(stations)


def _times(coefficients: np.ndarray, terms: np.ndarray) -> np.ndarray:
    return (coefficients @ terms[..., None].astype(coefficients.dtype))[..., 0]


def _errors(
    scores: np.ndarray, lead: int, weights: np.ndarray, nu: float, rng: np.random.Generator
) -> np.ndarray:
    """A normally weighted sum of the days' scores has their covariance, and needs no matrix."""
    scores = np.roll(scores, -lead, axis=0)
    normal = np.tensordot(weights, scores, 1)
    normal += np.sqrt(_UNCORRELATED_DAYS) * rng.standard_normal(normal.shape)
    normal /= np.sqrt(np.square(scores).sum(axis=0) + _UNCORRELATED_DAYS)
    tails = np.sqrt(nu / rng.chisquare(nu, len(normal)))
    return normal * tails.reshape(-1, *[1] * (normal.ndim - 1))
