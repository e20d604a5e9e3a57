"""Proposals for Metropolis steps: mixtures of Student's t, fitted to a posterior."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import optimize

_DEGREES = 12  # of freedom
# A small share of wide proposals keeps a chain from sticking in a tail that the fit has missed.
_WIDE_SHARE, _WIDE_SCALE = 0.08, 1.5
_MOST_COMPONENTS, _POINTS_PER_DIMENSION = 5, 25
_EM_STEPS = 12
_WIDEST_SD = 2.0  # where the curvature at the mode says nothing


@dataclass(frozen=True)
class Mixture:
    """Each array starts with the component. `roots` are Cholesky factors of the scale matrices."""

    weights: np.ndarray
    means: np.ndarray
    roots: np.ndarray

    @cached_property
    def _whiten(self) -> np.ndarray:
        return np.linalg.inv(self.roots).mT

    def log_terms(self, points: np.ndarray) -> np.ndarray:
        """Each component's weighted log density on (component, point), up to one constant."""
        squares = (((points - self.means[:, None]) @ self._whiten) ** 2).sum(axis=2)
        heights = np.log(self.weights) - np.log(self.roots.diagonal(0, 1, 2)).sum(axis=1)
        return heights[:, None] - (_DEGREES + points.shape[1]) / 2 * np.log1p(squares / _DEGREES)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce(self.log_terms(points), axis=0)

    def draws(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Points on (count, dimension), and their departures from their components' means."""
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        steps = rng.standard_normal((count, self.means.shape[1]))
        steps *= np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
        for component, root in enumerate(self.roots):
            steps[chosen == component] = steps[chosen == component] @ root.T
        return self.means[chosen] + steps, steps

    def widened(self) -> Self:
        return type(self)(
            np.r_[(1 - _WIDE_SHARE) * self.weights, _WIDE_SHARE * self.weights],
            np.r_[self.means, self.means],
            np.r_[self.roots, _WIDE_SCALE * self.roots],
        )


def at_mode(log_density: Callable[[np.ndarray], float], start: np.ndarray) -> Mixture:
    """Laplace's approximation, by finite differences."""
    height = log_density(start)
    worst = 1e3 * (1 + abs(height))  # the line search cannot step back from infinity
    found = optimize.minimize(
        lambda point: min(height - log_density(point), worst),
        start,
        method="BFGS",
        options={"eps": 1e-6, "gtol": 0.05, "maxiter": 200},
    )
    curvatures, axes = np.linalg.eigh(_curvature(log_density, found.x))
    covariance = axes / np.maximum(np.abs(curvatures), _WIDEST_SD**-2) @ axes.T
    return Mixture(np.ones(1), found.x[None], np.linalg.cholesky(covariance)[None])


def _curvature(log_density: Callable[[np.ndarray], float], mode: np.ndarray) -> np.ndarray:
    step, height = 3e-3, log_density(mode)
    axes = step * np.eye(len(mode))

    def along(move: np.ndarray) -> float:
        return (2 * height - log_density(mode + move) - log_density(mode - move)) / step**2

    found = np.diag([along(axis) for axis in axes])
    for i, j in zip(*np.triu_indices(len(mode), 1), strict=True):
        found[i, j] = found[j, i] = (along(axes[i] + axes[j]) - found[i, i] - found[j, j]) / 2
    return np.where(np.isfinite(found), found, 0)


def fitted(points: np.ndarray, laplace: Mixture) -> Mixture:
    """A mixture for a chain's points, with more components the more distinct points there are.

    Few points say little of a covariance. So the whole one is shrunk to Laplace's, and each
    component's to the whole one.
    """
    points, counts = np.unique(points, axis=0, return_counts=True)
    size, effective = points.shape[1], counts.sum() ** 2 / (counts**2).sum()
    weights = counts * effective / counts.sum()
    whole = _component(points, weights, laplace.means[0], laplace.roots[0], 2 * size)
    components = int(np.clip(effective / (_POINTS_PER_DIMENSION * size), 1, _MOST_COMPONENTS))
    if components == 1:
        return Mixture(np.ones(1), whole[0][None], whole[1][None])
    shares = _slices(np.linalg.solve(whole[1], (points - whole[0]).T).T, weights, components)
    for _ in range(_EM_STEPS):
        means, roots = zip(
            *(_component(points, weights * share, *whole, size / 2) for share in shares),
            strict=True,
        )
        totals = shares @ weights + 1
        mixture = Mixture(totals / totals.sum(), np.array(means), np.array(roots))
        terms = mixture.log_terms(points)
        shares = np.exp(terms - np.logaddexp.reduce(terms, axis=0))
    return mixture


def _component(
    points: np.ndarray, weights: np.ndarray, mean: np.ndarray, root: np.ndarray, count: float
) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean and root of the covariance, as if with `count` points of another's."""
    mean = (weights @ points + mean) / (weights.sum() + 1)
    scatter = (weights * (points - mean).T) @ (points - mean) + count * root @ root.T
    return mean, np.linalg.cholesky(scatter / (weights.sum() + count))


def _slices(white: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """On (slice, point): equal parts along the direction in which the points are least normal."""
    third = np.stack([(weights * column * white.T) @ white for column in white.T])
    direction = np.linalg.svd(third.reshape(len(third), -1), full_matrices=False)[0][:, 0]
    ranks = np.argsort(np.argsort(white @ direction))
    return np.equal.outer(np.arange(count), ranks * count // len(ranks)).astype(float)
