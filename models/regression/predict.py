"""The likelihoods of `model.py` in NumPy: an accelerator for the five models of the papers.

Parameters are arrays on (day, sample). Averaging over samples gives the predictive distribution.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy import special

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class Distribution:
    """`floor` is half the least positive value seen, or None if values can be negative."""

    location: np.ndarray
    spread: np.ndarray
    floor: float | None = None

    def day(self, row: int) -> Self:
        spread = np.broadcast_to(self.spread, self.location.shape)
        return replace(self, location=self.location[row], spread=spread[row])

    def resampled(self, count: int) -> Self:
        """With `count` samples, evenly spaced among its own, and repeated if there are too few."""
        spread = np.broadcast_to(self.spread, self.location.shape)
        picks = np.arange(count) * spread.shape[1] // count
        return replace(self, location=self.location[:, picks], spread=spread[:, picks])

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """Of `values` on (day, 1)."""
        raise NotImplementedError

    def above(self, threshold: float) -> np.ndarray:
        raise NotImplementedError

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        raise NotImplementedError

    def point(self) -> np.ndarray:
        """The papers' point forecast: the linear predictor transformed back."""
        return self.location


class Normal(Distribution):
    """Mean `location` and standard deviation `spread`. A concentration drawn below zero is zero."""

    power: ClassVar[int] = 1

    def log_density(self, values: np.ndarray) -> np.ndarray:
        zeros = (values <= 0) & (self.floor is not None)
        root = np.where(zeros, 1, values) ** (1 / self.power)
        errors = (root - self.location) / self.spread
        jacobian = self.power * root ** (self.power - 1)
        density = -0.5 * errors**2 - np.log(self.spread * jacobian) - LOG_ROOT_TWO_PI
        if self.floor is None or not zeros.any():
            return density
        mass = special.log_ndtr((self.floor ** (1 / self.power) - self.location) / self.spread)
        return np.where(zeros, mass - np.log(self.floor), density)

    def above(self, threshold: float) -> np.ndarray:
        return special.ndtr((self.location - threshold) / self.spread)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        values = self.location + self.spread * rng.standard_normal(self.location.shape)
        return values if self.floor is None else np.maximum(values, 0)

    def point(self) -> np.ndarray:
        return self.location if self.floor is None else np.maximum(self.location, 0)


class SquaredNormal(Normal):
    """The square of a normal root."""

    power = 2

    def above(self, threshold: float) -> np.ndarray:
        return super().above(np.sqrt(threshold))

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return super().sample(rng) ** 2

    def point(self) -> np.ndarray:
        return super().point() ** 2


class Gamma(Distribution):
    """Mean `location` and shape `spread`, which is one over the dispersion."""

    def log_density(self, values: np.ndarray) -> np.ndarray:
        values = np.where(values > 0, values, self.floor or np.nan)
        ratio = values / self.location
        shape = self.spread
        constant = shape * np.log(shape) - special.gammaln(shape)
        return constant + shape * (np.log(ratio) - ratio) - np.log(values)

    def above(self, threshold: float) -> np.ndarray:
        return special.gammaincc(self.spread, self.spread * threshold / self.location)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return rng.standard_gamma(self.spread) * self.location / self.spread


class Bernoulli(Distribution):
    """An exceedance with log odds `location`. Values are 1 and 0."""

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return special.log_expit((2 * values - 1) * self.location)

    def above(self, threshold: float) -> np.ndarray:
        return special.expit(self.location)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        return (rng.random(self.location.shape) < special.expit(self.location)).astype(float)
