"""Metropolis steps for a few parameters whose conditional is close to normal.

A point holds one parameter for each group, and then those that all groups share. The log density
has a term for each group, which depends on its own parameter and on the shared ones.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

# From points on (chain, parameter) to terms on (chain, group).
type LogDensity = Callable[[np.ndarray], np.ndarray]

# The proposal's tails are heavier than the target's, so no chain stays stuck far out.
_DEGREES_OF_FREEDOM = 12
_DIFFERENCE = 1e-3
_NEWTON_STEPS = 50
_LEAST_CURVATURE = 0.1
_RANDOM_WALK_SCALE = 2.4


@dataclass(frozen=True)
class LaplaceProposal:
    """A multivariate t with the target's mode and curvature."""

    mode: np.ndarray
    precision: np.ndarray

    @classmethod
    def of(cls, density: LogDensity, start: np.ndarray) -> Self:
        """By Newton's method. A poor result slows the chains, and leaves them exact."""
        point = start
        for _ in range(_NEWTON_STEPS):
            value, gradient, hessian = _derivatives(density, point)
            values, vectors = np.linalg.eigh(-hessian)
            precision = (vectors * np.maximum(np.abs(values), _LEAST_CURVATURE)) @ vectors.T
            step = np.linalg.solve(precision, gradient)
            if step @ gradient < 1e-3:
                break
            step /= max(1, np.abs(step).max())
            while density((point + step)[None]).sum() < value and np.abs(step).max() > 1e-6:
                step /= 2
            point = point + step
        return cls(point, precision)

    def move(
        self,
        density: LogDensity,
        points: np.ndarray,
        autocorrelations: Sequence[float],
        rng: np.random.Generator,
    ) -> np.ndarray:
        """A step for each autocorrelation: 0 proposes independently, and near 1 close by.

        Each is an autoregressive proposal that leaves the t distribution invariant. Several
        groups then take a random-walk step each, which serves those that have few data.
        """
        terms = density(points)
        root = np.linalg.cholesky(np.linalg.inv(self.precision))
        power = _DEGREES_OF_FREEDOM + len(self.mode)
        for autocorrelation in autocorrelations:
            quadratic = self._t_quadratic(points)
            scale = np.sqrt(
                (1 - autocorrelation**2) * quadratic / rng.chisquare(power, len(points))
            )
            noise = scale[:, None] * rng.standard_normal(points.shape) @ root.T
            proposed = self.mode + autocorrelation * (points - self.mode) + noise
            new = density(proposed)
            log_ratio = (new - terms).sum(axis=1) + power / 2 * np.log(
                self._t_quadratic(proposed) / quadratic
            )
            accepted = (log_ratio > -rng.standard_exponential(len(points)))[:, None]
            points = np.where(accepted, proposed, points)
            terms = np.where(accepted, new, terms)
        if (groups := terms.shape[1]) > 1:
            sd = _RANDOM_WALK_SCALE / np.sqrt(np.diag(self.precision)[:groups])
            proposed = points.copy()
            proposed[:, :groups] += sd * rng.standard_normal(terms.shape)
            accepted = density(proposed) - terms > -rng.standard_exponential(terms.shape)
            points[:, :groups] = np.where(accepted, proposed[:, :groups], points[:, :groups])
        return points

    def _t_quadratic(self, points: np.ndarray) -> np.ndarray:
        """The degrees of freedom plus the squared Mahalanobis distance from the mode."""
        centred = points - self.mode
        return _DEGREES_OF_FREEDOM + ((centred @ self.precision) * centred).sum(axis=1)


def _derivatives(density: LogDensity, point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The value, gradient and Hessian by central differences, which move all groups at once."""
    centre = density(point[None])[0]
    groups = len(centre)
    size = len(point)
    # For each direction, the position in the point that moves each group's term.
    positions = [np.arange(groups), *(np.full(groups, k) for k in range(groups, size))]
    shifts = [_DIFFERENCE * np.isin(np.arange(size), moved) for moved in positions]

    def at(shift: np.ndarray) -> np.ndarray:
        return density((point + shift)[None])[0]

    gradient = np.zeros(size)
    hessian = np.zeros((size, size))
    for moved, shift in zip(positions, shifts, strict=True):
        np.add.at(gradient, moved, (at(shift) - at(-shift)) / (2 * _DIFFERENCE))
    for (rows, a), (columns, b) in itertools.product(zip(positions, shifts, strict=True), repeat=2):
        second = (at(a + b) - at(a - b) - at(b - a) + at(-a - b)) / (2 * _DIFFERENCE) ** 2
        np.add.at(hessian, (rows, columns), second)
    return centre.sum(), gradient, hessian
