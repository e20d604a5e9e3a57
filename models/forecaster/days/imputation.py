"""Inputs that are missing or have errors, given the others. All are taken as jointly normal."""

import numpy as np
from scipy import linalg

# The inputs' correlations are shrunk as if by this many days without any.
_UNCORRELATED_DAYS = 20
# Until a forecast's errors have been seen, they have this share of the variance that the past
# leaves unexplained. That guess is worth so many days.
_ERROR_SHARE, _GUESS_DAYS = 0.5, 3


def precision_of(inputs: np.ndarray) -> np.ndarray:
    """From standardised inputs on (day, input). A constant among them serves as their mean."""
    filled, size = np.nan_to_num(inputs), inputs.shape[1]
    products = filled.T @ filled + _UNCORRELATED_DAYS * np.eye(size)
    return linalg.inv(products / (len(inputs) + _UNCORRELATED_DAYS), assume_a="pos")


def expected(inputs: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """`inputs` on (day, input), with each gap set to its conditional mean."""
    gaps, filled = np.isnan(inputs), np.nan_to_num(inputs)
    alike: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(gaps.any(axis=1)).tolist():
        alike.setdefault(gaps[row].tobytes(), []).append(row)
    for rows in alike.values():
        missing = gaps[rows[0]]
        pull = precision[missing] @ filled[rows].T
        filled[np.ix_(rows, missing)] = -np.linalg.solve(precision[missing][:, missing], pull).T
    return filled


def uncertain(inputs: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Which inputs are missing, or have had errors."""
    return np.isnan(inputs) | (errors != 0).any(axis=0)


def drawn(
    inputs: np.ndarray,
    precision: np.ndarray,
    errors: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draws on (draw, input) of what one day's inputs really are.

    `errors` holds their errors on earlier days, on (day, input): all zero for an exact input, and
    NaN where they are not known.
    """
    unsure = uncertain(inputs, errors)
    noisy = unsure & ~np.isnan(inputs)
    found = expected(np.where(unsure, np.nan, inputs)[None], precision).repeat(count, axis=0)
    if not unsure.any():
        return found
    prior = np.linalg.inv(precision[unsure][:, unsure])
    values = found[:, unsure] + rng.multivariate_normal(
        np.zeros(len(prior)), prior, count, method="cholesky"
    )
    if noisy.any():
        # By Matheron's rule, a draw moved by its regression on the forecast is one given it.
        given = noisy[unsure]
        bias, noise = _error_moments(errors[:, noisy], prior[given][:, given])
        simulated = values[:, given] + rng.multivariate_normal(
            bias, noise, count, method="cholesky"
        )
        gain = np.linalg.solve(prior[given][:, given] + noise, prior[given])
        values += (inputs[noisy] - simulated) @ gain
    found[:, unsure] = values
    return found


def _error_moments(errors: np.ndarray, unexplained: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    days = (~np.isnan(errors)).sum(axis=0)
    bias = np.nansum(errors, axis=0) / (days + 1)
    centred = np.nan_to_num(errors - bias)
    products = centred.T @ centred + _GUESS_DAYS * _ERROR_SHARE * unexplained
    return bias, products / np.sqrt(np.outer(days + _GUESS_DAYS, days + _GUESS_DAYS))
