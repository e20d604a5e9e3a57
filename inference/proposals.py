"""Proposals for Metropolis steps: mixtures of Student's t, fitted to a posterior.

The log of a variance is skewed, so each parameter is first made more normal by Yeo and Johnson's
power transformation.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import optimize

_DEGREES_OF_FREEDOM = 20
# A small share of wide proposals keeps a chain from sticking in a tail that the fit has missed.
_WIDE_SHARE = 0.06
_WIDE_SCALE = 1.6
_MAX_COMPONENTS = 5
_POINTS_PER_DIMENSION = 80
_EM_STEPS = 12
_MAX_SKEW = 0.8  # how far a power may be from 1
_WIDEST_SD = 2.0  # for directions that are flat at the mode


@dataclass(frozen=True)
class YeoJohnson:
    """Standardises each parameter, and takes the power 1 + skew above 0 and 1 − skew below."""

    centre: np.ndarray
    scale: np.ndarray
    skew: np.ndarray

    def forward(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The transformed points, and the log of the Jacobian up to a constant."""
        scores = (points - self.centre) / self.scale
        signs = np.sign(scores)
        logs = np.log1p(np.abs(scores))
        powers = 1 + signs * self.skew
        return signs * np.expm1(powers * logs) / powers, ((powers - 1) * logs).sum(axis=1)

    def back(self, transformed: np.ndarray) -> np.ndarray:
        signs = np.sign(transformed)
        powers = 1 + signs * self.skew
        return self.centre + self.scale * signs * np.expm1(
            np.log1p(powers * abs(transformed)) / powers
        )

    def to_normal(self, points: np.ndarray, weights: np.ndarray) -> Self:
        """With the skews under which the points are likeliest to be jointly normal."""
        scores = (points - self.centre) / self.scale
        signs = np.sign(scores)
        logs = np.log1p(np.abs(scores))
        total = weights.sum()
        size = len(self.skew)

        def loss(skew: np.ndarray) -> tuple[float, np.ndarray]:
            transformed, jacobians = replace(self, skew=skew).forward(points)
            powers = 1 + signs * skew
            by_skew = (logs * np.exp(powers * logs) - np.abs(transformed)) / powers
            transformed = transformed - weights @ transformed / total
            scatter = (weights * transformed.T) @ transformed + 1e-3 * np.eye(size)
            value = total * np.linalg.slogdet(scatter)[1] / 2 - weights @ jacobians
            gradient = weights @ (
                total * transformed @ np.linalg.inv(scatter) * by_skew - signs * logs
            )
            # A prior of sd 0.3 keeps a few points from suggesting much skew.
            return (value + 5 * skew @ skew) / total, (gradient + 10 * skew) / total

        bounds = [(-_MAX_SKEW, _MAX_SKEW)] * size
        found = optimize.minimize(loss, self.skew, jac=True, bounds=bounds, options={"maxiter": 20})
        return replace(self, skew=found.x)


@dataclass(frozen=True)
class Mixture:
    """Of transformed points. Arrays start with the component; `roots` are Cholesky factors."""

    transform: YeoJohnson
    weights: np.ndarray
    means: np.ndarray
    roots: np.ndarray

    @cached_property
    def _whiten(self) -> np.ndarray:
        return np.linalg.inv(self.roots).mT

    def log_terms(self, transformed: np.ndarray) -> np.ndarray:
        """Each component's weighted log density on (component, point), up to one constant."""
        squares = (((transformed - self.means[:, None]) @ self._whiten) ** 2).sum(axis=2)
        constants = np.log(self.weights) - np.log(self.roots.diagonal(0, 1, 2)).sum(axis=1)
        return constants[:, None] - (_DEGREES_OF_FREEDOM + transformed.shape[1]) / 2 * np.log1p(
            squares / _DEGREES_OF_FREEDOM
        )

    def log_density(self, points: np.ndarray) -> np.ndarray:
        transformed, jacobians = self.transform.forward(points)
        return np.logaddexp.reduce(self.log_terms(transformed), axis=0) + jacobians

    def draws(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Points on (count, dimension), and as many symmetric steps of a like size."""
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        steps = rng.standard_normal((count, self.means.shape[1]))
        steps *= np.sqrt(_DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM, (count, 1)))
        for component, root in enumerate(self.roots):
            steps[chosen == component] = steps[chosen == component] @ root.T
        return self.transform.back(self.means[chosen] + steps), self.transform.scale * steps

    def widened(self) -> Self:
        return type(self)(
            self.transform,
            np.r_[(1 - _WIDE_SHARE) * self.weights, _WIDE_SHARE * self.weights],
            np.r_[self.means, self.means],
            np.r_[self.roots, _WIDE_SCALE * self.roots],
        )


def at_mode(log_density: Callable[[np.ndarray], float], start: np.ndarray) -> Mixture:
    """Laplace's approximation, by finite differences."""
    peak = log_density(start)
    worst = 1e3 * (1 + abs(peak))  # the line search cannot step back from infinity
    found = optimize.minimize(
        lambda point: min(peak - log_density(point), worst),
        start,
        method="BFGS",
        options={"eps": 1e-6, "gtol": 0.05, "maxiter": 200},
    )
    curvatures, axes = np.linalg.eigh(_negative_hessian(log_density, found.x))
    covariance = axes / np.maximum(np.abs(curvatures), _WIDEST_SD**-2) @ axes.T
    scale = np.sqrt(covariance.diagonal())
    zeros = np.zeros(len(start))
    root = np.linalg.cholesky(covariance / np.outer(scale, scale))
    return Mixture(YeoJohnson(found.x, scale, zeros), np.ones(1), zeros[None], root[None])


def _negative_hessian(log_density: Callable[[np.ndarray], float], mode: np.ndarray) -> np.ndarray:
    step = 3e-3
    peak = log_density(mode)
    axes = step * np.eye(len(mode))

    def along(move: np.ndarray) -> float:
        return (2 * peak - log_density(mode + move) - log_density(mode - move)) / step**2

    found = np.diag([along(axis) for axis in axes])
    for i, j in zip(*np.triu_indices(len(mode), 1), strict=True):
        found[i, j] = found[j, i] = (along(axes[i] + axes[j]) - found[i, i] - found[j, j]) / 2
    return np.where(np.isfinite(found), found, 0)


def fitted(points: np.ndarray, laplace: Mixture) -> Mixture:
    """A mixture for a chain's points, with more components the more distinct points there are.

    The overall covariance is shrunk towards the Laplace approximation's, and each component's
    towards the overall one.
    """
    points, counts = np.unique(points, axis=0, return_counts=True)
    size = points.shape[1]
    effective = counts.sum() ** 2 / (counts**2).sum()
    weights = counts * effective / counts.sum()
    start = laplace.transform
    centre, root = _component(points, weights, start.centre, np.diag(start.scale), 2)
    transform = YeoJohnson(centre, np.linalg.norm(root, axis=1), start.skew).to_normal(
        points, weights
    )
    points = transform.forward(points)[0]
    prior = (start.scale / transform.scale)[:, None] * laplace.roots[0]
    whole = _component(points, weights, laplace.means[0], prior, 2 * size)
    components = int(np.clip(effective / (_POINTS_PER_DIMENSION * size), 1, _MAX_COMPONENTS))
    if components == 1:
        return Mixture(transform, np.ones(1), whole[0][None], whole[1][None])
    responsibilities = _slices(
        np.linalg.solve(whole[1], (points - whole[0]).T).T, weights, components
    )
    for _ in range(_EM_STEPS):
        means, roots = zip(
            *(
                _component(points, weights * responsibility, *whole, size / 2)
                for responsibility in responsibilities
            ),
            strict=True,
        )
        totals = responsibilities @ weights + 1
        mixture = Mixture(transform, totals / totals.sum(), np.array(means), np.array(roots))
        terms = mixture.log_terms(points)
        responsibilities = np.exp(terms - np.logaddexp.reduce(terms, axis=0))
    return mixture


def _component(
    points: np.ndarray, weights: np.ndarray, mean: np.ndarray, root: np.ndarray, count: float
) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean and Cholesky factor, shrunk towards `root` by `count` pseudo-points."""
    mean = (weights @ points + mean) / (weights.sum() + 1)
    scatter = (weights * (points - mean).T) @ (points - mean) + count * root @ root.T
    return mean, np.linalg.cholesky(scatter / (weights.sum() + count))


def _slices(whitened: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """On (slice, point): equal parts along the direction in which the points are least normal."""
    third = np.stack([(weights * column * whitened.T) @ whitened for column in whitened.T])
    direction = np.linalg.svd(third.reshape(len(third), -1), full_matrices=False)[0][:, 0]
    ranks = np.argsort(np.argsort(whitened @ direction))
    return np.equal.outer(np.arange(count), ranks * count // len(ranks)).astype(float)
