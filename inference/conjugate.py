"""The three conjugate distributions, batched over any leading axes."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Gaussian:
    """N(P⁻¹ b, P⁻¹), from its precision P and its linear term b."""

    precision: np.ndarray
    linear: np.ndarray
    covariance: np.ndarray | None = None  # P⁻¹, if it is already known

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        noise = np.linalg.cholesky(self.precision) @ rng.standard_normal((*self.linear.shape, 1))
        perturbed = self.linear[..., None] + noise
        if self.covariance is None:
            return np.linalg.solve(self.precision, perturbed)[..., 0]
        return (self.covariance @ perturbed)[..., 0]


@dataclass(frozen=True)
class InverseGamma:
    shape: np.ndarray | float
    scale: np.ndarray

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self.scale / rng.standard_gamma(self.shape, self.scale.shape)


@dataclass(frozen=True)
class Wishart:
    """The precision whose inverse is InverseWishart(`scatter`, `df`)."""

    df: float
    scatter: np.ndarray

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        # The sum of df outer products is exact, as df is whole, and faster than Bartlett's form.
        factor = np.linalg.cholesky(np.linalg.inv(self.scatter))
        root = factor @ rng.standard_normal((*self.scatter.shape[:-1], int(self.df)))
        return root @ root.mT
