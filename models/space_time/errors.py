"""The errors of `SpaceTimeAR` in units of σ: normal or Student-t, independent or correlated.

Correlated errors of one time are multivariate, with the matrix (1 − ρ) I + ρ 11ᵀ. Any of them
have that same form, so gaps need no care, and their density depends only on their number, their
sum and their sum of squares. `nu` is None for normal errors, and `rho` for independent ones.

The densities take NumPy arrays and PyTensor variables alike.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special


def distance(count: Any, total: Any, squares: Any, rho: Any) -> Any:
    """The squared Mahalanobis distance of correlated errors."""
    return (squares - rho * total**2 / (1 + (count - 1) * rho)) / (1 - rho)


def log_kernel(count: Any, squared_distance: Any, nu: Any) -> Any:
    """The part of the log density of `count` errors that depends on their values."""
    if nu is None:
        return -squared_distance / 2
    return -(nu + count) / 2 * np.log1p(squared_distance / nu)


def log_constant(
    count: Any, nu: Any, rho: Any, gammaln: Callable[[Any], Any] = special.gammaln
) -> Any:
    """The rest of that log density."""
    if nu is None:
        constant = -count / 2 * np.log(2 * np.pi)
    else:
        constant = gammaln((nu + count) / 2) - gammaln(nu / 2) - count / 2 * np.log(np.pi * nu)
    if rho is None:
        return constant
    return constant - ((count - 1) * np.log1p(-rho) + np.log1p((count - 1) * rho)) / 2


def from_normal(
    normal: np.ndarray, nu: np.ndarray | None, rho: np.ndarray | None, rng: np.random.Generator
) -> np.ndarray:
    """One time's errors on (station, ...), from independent standard normal draws."""
    errors = normal
    mixed = normal.shape
    if rho is not None:
        mixed = normal.shape[1:]
        shared = np.sqrt(rho) * rng.standard_normal(mixed)
        errors = np.sqrt(1 - rho, dtype=normal.dtype) * normal + shared.astype(normal.dtype)
    if nu is not None:
        errors = errors * np.sqrt(nu / rng.chisquare(nu, mixed), dtype=normal.dtype)
    return errors


def correlated_variable(
    name: str, mean: Any, sigma: Any, first: Any, nu: Any, rho: Any, **options: Any
) -> Any:
    """A PyMC variable over rows in order of time. `first` gives the first row of each one's time.

    A row's log density is given the earlier rows of its time, so they add up to the joint one.
    """
    import pymc as pm
    import pytensor.tensor as pt

    def dist(mean: Any, sigma: Any, first: Any, rho: Any, *rest: Any) -> Any:
        maybe_nu = rest[:-1]
        size = first.shape  # PyMC adds a size, which may be empty
        own = pm.Normal.dist(size=size)
        shared = pm.Normal.dist(size=size)[first]
        errors = pt.sqrt(1 - rho) * own + pt.sqrt(rho) * shared
        if maybe_nu:
            errors *= pt.sqrt(maybe_nu[0] / pm.ChiSquared.dist(maybe_nu[0], size=size)[first])
        return mean + sigma * errors

    def logp(value: Any, mean: Any, sigma: Any, first: Any, rho: Any, nu: Any = None) -> Any:
        errors = (value - mean) / sigma
        own = [pt.ones_like(errors), errors, errors**2]
        running = [pt.cumsum(each) - each for each in own]
        before = [each - each[first] for each in running]

        def joint(count: Any, total: Any, squares: Any) -> Any:
            kernel = log_kernel(count, distance(count, total, squares, rho), nu)
            return kernel + log_constant(count, nu, rho, pt.gammaln)

        return joint(*map(pt.add, before, own)) - joint(*before) - pt.log(sigma)

    maybe_nu = () if nu is None else (nu,)
    return pm.CustomDist(name, mean, sigma, first, rho, *maybe_nu, dist=dist, logp=logp, **options)
