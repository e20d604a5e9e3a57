"""A regression of a day's level or peak v with Student-t errors, and optionally with curves.

    v − b = θ · (1, z, k(z)) + τ e,    θ[i] ~ Normal(0, s[i]),    τ² ~ InverseGamma

b is its mean over the last four weeks, z holds standardised terms, and k(z) the leading
eigenfunctions of a Gaussian kernel, so that their sum is close to a Gaussian process.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import xarray as xr
from scipy import linalg
from scipy.spatial.distance import cdist

from exceedance.models.forecaster.solver import inverse_root
from exceedance.models.gap_filling import mean_present

# The prior of τ² has the weight of so many days, and lies at half the variance of v − b.
VARIANCE_DAYS = 4
# A term far outside its training range, such as the first rain of a year, is not extrapolated.
_MOST_SDS = 4
CURVES, _LANDMARKS = 60, 400
_PASSES = 15
# The inverse gamma prior of a group's factor on s², as twice its scale and twice its shape.
_FACTOR_PRIOR = 0.04, 0.12


@dataclass(frozen=True)
class DayRegression:
    """What was learnt of the days. θ and τ are in units of `scale`."""

    centres: np.ndarray  # of the terms
    factors: np.ndarray  # one over their sds, or 0
    centre: np.ndarray  # of the outcome
    scale: np.ndarray
    prior_sd: np.ndarray
    theta: np.ndarray  # the estimates of θ and τ²
    tau2: np.ndarray
    curved: np.ndarray | None = None  # the terms of the kernel
    landmarks: np.ndarray | None = None
    projection: np.ndarray | None = None
    curve_centres: np.ndarray | None = None

    def standardised(self, terms: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.clip((terms - self.centres) * self.factors, -_MOST_SDS, _MOST_SDS))

    def design(self, z: np.ndarray) -> np.ndarray:
        """From standardised terms to the columns of θ."""
        parts = [np.ones((len(z), 1)), z]
        if self.landmarks is not None:
            near = _kernel(z[:, self.curved], self.landmarks)
            parts.append(near @ self.projection - self.curve_centres)
        return np.hstack(parts)

    def stored(self, name: str) -> dict[str, xr.Variable]:
        arrays = {f"{field.name}_{name}": getattr(self, field.name) for field in fields(self)}
        return {
            key: xr.Variable([f"{key}_{axis}" for axis in range(np.ndim(values))], values)
            for key, values in arrays.items()
            if values is not None
        }

    @classmethod
    def restored(cls, group: xr.Dataset, name: str) -> Self:
        keys = {field.name: f"{field.name}_{name}" for field in fields(cls)}
        return cls(**{field: group[key].values for field, key in keys.items() if key in group})


@dataclass(frozen=True)
class DaySolution:
    """θ is normal with the covariance rootᵀ root, and τ² inverse gamma."""

    regression: DayRegression
    root: np.ndarray
    freedom: float
    misses: np.ndarray  # each day's error when it is left out, in the outcome's units
    weights: np.ndarray


def _kernel(z: np.ndarray, landmarks: np.ndarray) -> np.ndarray:
    return np.exp(-cdist(z, landmarks, "sqeuclidean") / (2 * z.shape[1]))


def _with_curves(regression: DayRegression, z: np.ndarray, curved: np.ndarray) -> DayRegression:
    """Nyström's method, on evenly spaced days."""
    landmarks = z[np.unique(np.linspace(0, len(z) - 1, _LANDMARKS).astype(int))][:, curved]
    values, vectors = linalg.eigh(_kernel(landmarks, landmarks))
    kept = np.flatnonzero(values > 1e-8 * values[-1])[::-1][:CURVES]
    projection = vectors[:, kept] / np.sqrt(values[kept])
    centres = (_kernel(z[:, curved], landmarks) @ projection).mean(axis=0)
    return replace(
        regression, curved=curved, landmarks=landmarks, projection=projection, curve_centres=centres
    )


def solve_days(
    terms: np.ndarray,
    outcome: np.ndarray,
    prior_sd: np.ndarray,
    nu: float,
    groups: np.ndarray | None = None,
    curved: np.ndarray | None = None,
) -> DaySolution:
    """`prior_sd` and `groups` run over the intercept, the terms and CURVES curves.

    The prior sds of each group from 1 on are rescaled to where the days' evidence is highest. A
    term whose prior sd is zero is left out.
    """
    centres = np.nan_to_num(mean_present(terms, 0))
    sds = np.sqrt(np.nan_to_num(mean_present((terms - centres) ** 2, 0)))
    used = (sds > 1e-6 * np.abs(centres)) & (prior_sd[1 : 1 + len(sds)] > 0)
    centre, scale, unknown = outcome.mean(), outcome.std() / np.sqrt(2), np.empty(0)
    found = DayRegression(
        centres, 1 / np.where(used, sds, np.inf), centre, scale, unknown, unknown, unknown
    )
    z = found.standardised(terms)
    found = found if curved is None else _with_curves(found, z, curved)
    x, y = found.design(z), (outcome - centre) / scale
    stated = np.where(prior_sd > 0, prior_sd, 1)[: x.shape[1]]
    sd, weights, variance = stated, np.ones(len(y)), 1.0
    for step in range(_PASSES):
        root = inverse_root((x.T * weights) @ x / variance + np.diag(sd**-2))
        theta = root.T @ (root @ (x.T @ (weights * y))) / variance
        errors, fit_variances = y - x @ theta, np.square(x @ root.T).sum(axis=1)
        leverage = weights * fit_variances / variance
        if step == _PASSES - 1:
            break
        freedom = VARIANCE_DAYS + len(y) - leverage.sum()
        variance = (VARIANCE_DAYS + weights @ errors**2) / freedom
        weights = (nu + 1) / (nu - 2 + (errors**2 + fit_variances) / variance)
        if groups is not None:  # MacKay's update
            learnt = 1 - np.square(root).sum(axis=0) / sd**2
            sums = (np.bincount(groups[: len(sd)], v) for v in ((theta / stated) ** 2, learnt))
            squares, counts = (a + b for a, b in zip(sums, _FACTOR_PRIOR, strict=True))
            sd = stated * np.sqrt(np.r_[1, (squares / counts)[1:]])[groups[: len(sd)]]
    misses = scale * errors / (1 - leverage)
    found = replace(found, prior_sd=sd, theta=theta, tau2=np.array(variance))
    return DaySolution(found, root, freedom, misses, weights)
