"""The posterior of one hourly equation, given its rows' weights, without a sampler.

Given the variances the coefficients are normal, and given the coefficients the variances are
inverse gamma. A few passes between the two settle the variances.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from exceedance.models.forecaster.hours.equations import Equation
from exceedance.models.forecaster.hours.terms import HARMONICS

_PASSES = 2


class Coefficients:
    """The normal posterior given the variances, in units of each column's prior sd."""

    def __init__(self, equation: Equation, variance: np.ndarray) -> None:
        self.sd = equation.columns[2]
        precision, linear = _normal_equations(equation, variance)
        self.shrinkage = equation.priors.station_share**-2 if equation.pooled else 1.0
        identity = np.eye(len(self.sd))
        # Each unit's covariance given the pooled coefficients is rootᵀ root.
        self.root = np.stack([inverse_root(p + self.shrinkage * identity) for p in precision])
        self.base = (self.root.mT @ (self.root @ linear[..., None]))[..., 0]
        self.dof = len(self.sd) - self.shrinkage * np.square(self.root).sum(axis=(1, 2))
        self.pooled = np.zeros(len(self.sd))
        if equation.pooled:
            self.slope = self.shrinkage * self.root.mT @ self.root
            self.pooled_root = inverse_root(
                identity + self.shrinkage * (identity - self.slope).sum(0)
            )
            total = self.shrinkage * self.base.sum(axis=0)
            self.pooled = self.pooled_root.T @ (self.pooled_root @ total)
        self.mean = (self.base + (self.slope @ self.pooled if equation.pooled else 0)) * self.sd
        self.is_pooled = equation.pooled

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray | None]:
        """On (draw, unit, column), and the pooled coefficients if there are any."""
        units, size = self.base.shape
        draws = self.base[:, None] + rng.standard_normal((units, count, size)) @ self.root
        if not self.is_pooled:
            return draws.swapaxes(0, 1) * self.sd, None
        pooled = self.pooled + rng.standard_normal((count, size)) @ self.pooled_root
        return (draws + pooled @ self.slope).swapaxes(0, 1) * self.sd, pooled * self.sd


@dataclass(frozen=True)
class Solution:
    equation: Equation
    coefficients: Coefficients
    variance: np.ndarray  # (unit, hour)


def inverse_root(precision: np.ndarray) -> np.ndarray:
    """The lower triangle whose rootᵀ root is the inverse."""
    factor = linalg.cholesky(precision, lower=True, check_finite=False)
    return linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]


def _normal_equations(equation: Equation, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """XᵀX / σ² and Xᵀy / σ² of the columns, from the hourly Gram matrices of the terms."""
    term, harmonic, sd = equation.columns
    gram = equation.gram / variance[..., None, None]
    factors = HARMONICS[:, harmonic] * sd
    precision = np.empty((len(gram), len(term), len(term)))
    for own in np.unique(term):
        mine = np.flatnonzero(term == own)
        precision[:, mine] = factors[:, mine].T @ (gram[:, :, own, term] * factors)
    return precision, (gram[:, :, -1, term] * factors).sum(axis=1)


def solve(equation: Equation) -> Solution:
    rows = equation.rows
    weight = equation.priors.variance_rows
    variance = np.broadcast_to(equation.variance_scale, rows.shape)
    for _ in range(_PASSES):
        normal = Coefficients(equation, variance)
        # The degrees of freedom are shared between the hours in proportion to their rows.
        used = rows * (normal.dof / np.maximum(rows.sum(axis=1), 1))[:, None]
        squares = weight * equation.variance_scale + equation.squared_errors(normal.mean[None])[0]
        variance = squares / (weight + np.maximum(rows - used, 0))
    return Solution(equation, normal, variance)
