"""Jumps between modes, which NUTS makes too seldom to weigh them.

A mode that lies well below the best can still be wide enough to hold some of the posterior. A
chain then enters it once in thousands of draws and stays, so that a longer run is no cure.

Each draw therefore takes one further Gibbs step. It has an image in every mode: the point with
the same standardised coordinates under that mode's Laplace approximation. The step picks an image
by its posterior density. That leaves the posterior invariant however poor the approximations
are; poor ones only make jumps rare. This is Ding et al.'s Warp-U step (arXiv:2401.00667).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_softmax

type LogDensity = Callable[[np.ndarray], np.ndarray]
_LEAST_MASS = 0.005  # by the normal approximations; each mode costs a likelihood for every draw


@dataclass(frozen=True)
class NormalMixture:
    """The modes that hold some of the posterior, each with its normal approximation."""

    numbers: np.ndarray  # their rows in the table of modes
    centres: np.ndarray
    roots: np.ndarray  # square roots of the covariances
    log_densities: np.ndarray

    @classmethod
    def of(cls, centres: np.ndarray, covariances: np.ndarray, log_densities: np.ndarray) -> Self:
        """The first mode is the best, and is always kept."""
        first = np.linalg.cholesky(covariances[0])
        whiten = np.linalg.inv(first)
        # Symmetric roots after whitening by the first, which leave shared directions unchanged.
        values, vectors = np.linalg.eigh(whiten @ covariances @ whiten.T)
        roots = first @ (vectors * np.sqrt(np.abs(values))[:, None]) @ vectors.swapaxes(1, 2)
        masses = np.exp(log_softmax(log_densities + np.linalg.slogdet(roots)[1]))
        kept = np.union1d([0], np.flatnonzero(masses >= _LEAST_MASS))
        return cls(kept, centres[kept], roots[kept], log_densities[kept])

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The mode with the highest responsibility for each point."""
        flat = points.reshape(-1, points.shape[-1])
        return self.numbers[self._log_responsibilities(flat).argmax(axis=0)].reshape(
            points.shape[:-1]
        )

    def jump(
        self, points: np.ndarray, log_density: LogDensity, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Points on (draw, parameter) after one step, and the change in their log density.

        A point whose own density is zero stays where it is.
        """
        draws = np.arange(len(points))
        own = _pick(self._log_responsibilities(points), rng)
        scores = self._standardised(points)[own, draws]
        images = self.centres[:, None] + scores @ self.roots.swapaxes(1, 2)
        images[own, draws] = points
        densities = np.array([log_density(image) for image in images])
        densities[~np.isfinite(densities)] = -np.inf
        responsibilities = np.array(
            [self._log_responsibilities(image)[k] for k, image in enumerate(images)]
        )
        chosen = _pick(
            densities + responsibilities + np.linalg.slogdet(self.roots)[1][:, None], rng
        )
        moves = (chosen != own) & np.isfinite(densities[own, draws])
        change = np.zeros(len(points))
        change[moves] = densities[chosen, draws][moves] - densities[own, draws][moves]
        return np.where(moves[:, None], images[chosen, draws], points), change

    def _standardised(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centres[:, None]) @ np.linalg.inv(self.roots).swapaxes(1, 2)

    def _log_responsibilities(self, points: np.ndarray) -> np.ndarray:
        """Each mode's log responsibility, on (mode, draw)."""
        squares = (self._standardised(points) ** 2).sum(axis=-1)
        return log_softmax(self.log_densities[:, None] - squares / 2, axis=0)


def _pick(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=0)
