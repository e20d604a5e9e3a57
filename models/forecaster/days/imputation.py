"""Inputs that are missing or have errors, given the others. All are taken as jointly normal."""

import numpy as np
from scipy import linalg

# The inputs' correlations are shrunk toward zero, with the weight of so many days.
_UNCORRELATED_DAYS = 20
# A priori, a forecast's errors have this share of the variance that the past leaves unexplained.
# The prior has the weight of so many days.
_ERROR_SHARE = 0.5
_PRIOR_DAYS = 3


def precision_of(inputs: np.ndarray) -> np.ndarray:
    """From standardised inputs on (day, input). A constant among them serves as their mean."""
    filled = np.nan_to_num(inputs)
    size = inputs.shape[1]
    products = filled.T @ filled + _UNCORRELATED_DAYS * np.eye(size)
    return linalg.inv(products / (len(inputs) + _UNCORRELATED_DAYS), assume_a="pos")


def expected(inputs: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """`inputs` on (day, input), with each gap set to its conditional mean."""
    gaps = np.isnan(inputs)
    filled = np.nan_to_num(inputs)
    alike: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(gaps.any(axis=1)).tolist():
        alike.setdefault(gaps[row].tobytes(), []).append(row)
    for rows in alike.values():
        missing = gaps[rows[0]]
        cross = precision[missing] @ filled[rows].T
        filled[np.ix_(rows, missing)] = -np.linalg.solve(precision[missing][:, missing], cross).T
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
    unknown = uncertain(inputs, errors)
    noisy = unknown & ~np.isnan(inputs)
    found = expected(np.where(unknown, np.nan, inputs)[None], precision).repeat(count, axis=0)
    if not unknown.any():
        return found
    prior = np.linalg.inv(precision[unknown][:, unknown])
    values = found[:, unknown] + rng.multivariate_normal(
        np.zeros(len(prior)), prior, count, method="cholesky"
    )
    if noisy.any():
        # Matheron's rule turns the prior's draws into draws given the noisy forecast.
        given = noisy[unknown]
        bias, noise = _error_moments(errors[:, noisy], prior[given][:, given])
        simulated = values[:, given] + rng.multivariate_normal(
            bias, noise, count, method="cholesky"
        )
        gain = np.linalg.solve(prior[given][:, given] + noise, prior[given])
        values += (inputs[noisy] - simulated) @ gain
    found[:, unknown] = values
    return found


def _error_moments(errors: np.ndarray, unexplained: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    days = (~np.isnan(errors)).sum(axis=0)
    bias = np.nansum(errors, axis=0) / (days + 1)
    centred = np.nan_to_num(errors - bias)
    products = centred.T @ centred + _PRIOR_DAYS * _ERROR_SHARE * unexplained
    return bias, products / np.sqrt(np.outer(days + _PRIOR_DAYS, days + _PRIOR_DAYS))
