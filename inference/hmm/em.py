"""EM for `ExceedanceHMM`, from one starting point to a local mode.

The E-step is the forward-backward kernel, and the M-step one Newton step on Equations 23 and 24.
After a few such steps, L-BFGS corrects them for the missing information, which makes plain EM
slow. A backtracking line search keeps the objective from falling.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from exceedance.models.hmm.forward_backward import kernel
from exceedance.models.hmm.kernels import CountArrays, score, value_and_gradient
from exceedance.models.hmm.model import HMMPriors
from exceedance.models.hmm.parameters import ParameterLayout

_MEMORY = 8
_MAX_BACKTRACKS = 25
_UNKNOWN_PATH = np.empty(0, np.int64)


class Penalty(NamedTuple):
    """Independent normal priors on the parameter vector."""

    mean: np.ndarray
    precision: np.ndarray

    @classmethod
    def ridge(cls, size: int, precision: float) -> "Penalty":
        return cls(np.zeros(size), np.full(size, precision))

    @classmethod
    def vanishing(cls, size: int) -> "Penalty":
        """For maximum likelihood: just enough to keep separated coefficients finite."""
        return cls.ridge(size, 1e-7)

    @classmethod
    def of_priors(cls, priors: HMMPriors, layout: ParameterLayout) -> "Penalty":
        mean, deviation = priors.moments(layout)
        return cls(mean, deviation**-2.0)

    def at_least(self, precision: float) -> "Penalty":
        return Penalty(self.mean, np.maximum(self.precision, precision))


class Optimum(NamedTuple):
    """Where EM ended. `objective` is the penalised log-likelihood, without its constant."""

    theta: np.ndarray
    objective: float
    converged: bool


def run_em(
    theta: np.ndarray,
    series: CountArrays,
    penalty: Penalty,
    *,
    tolerance: float = 1e-7,
    steps: int = 2000,
    plain_steps: int = 0,
    path: np.ndarray = _UNKNOWN_PATH,
) -> Optimum:
    """Iterate until three steps in a row gain less than `tolerance`. A `path` is taken as known."""
    layout = ParameterLayout.of(series)
    band = max(layout.terms, (layout.states - 1) * layout.transition_terms)
    found = _iterate(theta.copy(), series, path, *penalty, band, tolerance, steps, plain_steps)
    return Optimum(*found)


def covariance(theta: np.ndarray, series: CountArrays, penalty: Penalty) -> np.ndarray:
    """The inverse of the observed information, by central differences of the exact gradient."""
    step = 1e-5
    rows = [
        value_and_gradient(theta - shift, series)[1] - value_and_gradient(theta + shift, series)[1]
        for shift in step * np.eye(len(theta))
    ]
    information = np.array(rows) / (2 * step)
    values, vectors = np.linalg.eigh((information + information.T) / 2 + np.diag(penalty.precision))
    return (vectors / values.clip(penalty.precision.min())) @ vectors.T


@kernel
def _solve(band: np.ndarray, vector: np.ndarray) -> None:
    """Solve a positive definite band system by Cholesky's method, overwriting both."""
    size, width = band.shape
    for r in range(size):
        low = max(0, r - width + 1)
        for c in range(low, r + 1):
            rest = band[r, r - c]
            for m in range(low, c):
                rest -= band[r, r - m] * band[c, c - m]
            band[r, r - c] = rest / band[c, 0] if c < r else sqrt(max(rest, 1e-12))
        for c in range(low, r):
            vector[r] -= band[r, r - c] * vector[c]
        vector[r] /= band[r, 0]
    for r in range(size - 1, -1, -1):
        vector[r] /= band[r, 0]
        for c in range(max(0, r - width + 1), r):
            vector[c] -= band[r, r - c] * vector[r]


@kernel
def _direction(
    gradient: np.ndarray,
    band: np.ndarray,
    step_history: np.ndarray,
    gradient_history: np.ndarray,
    kept: int,
) -> np.ndarray:
    """L-BFGS's two-loop recursion over the last `kept` steps, preconditioned by the M-step."""
    size = len(gradient)
    direction = gradient.copy()
    alpha = np.zeros(_MEMORY)
    curvatures = np.zeros(_MEMORY)
    for age in range(min(kept, _MEMORY)):
        m = (kept - 1 - age) % _MEMORY
        for r in range(size):
            curvatures[m] += step_history[m, r] * gradient_history[m, r]
            alpha[m] += step_history[m, r] * direction[r]
        for r in range(size):
            direction[r] -= alpha[m] / curvatures[m] * gradient_history[m, r]
    _solve(band, direction)
    for age in range(min(kept, _MEMORY) - 1, -1, -1):
        m = (kept - 1 - age) % _MEMORY
        for r in range(size):
            alpha[m] -= gradient_history[m, r] * direction[r]
        for r in range(size):
            direction[r] += alpha[m] / curvatures[m] * step_history[m, r]
    return direction


@kernel
def _iterate(
    theta: np.ndarray,
    series: CountArrays,
    path: np.ndarray,
    mean: np.ndarray,
    precision: np.ndarray,
    width: int,
    tolerance: float,
    steps: int,
    plain_steps: int,
) -> tuple[np.ndarray, float, bool]:
    size = len(theta)
    step_history = np.zeros((_MEMORY, size))
    gradient_history = np.zeros((_MEMORY, size))
    direction = np.zeros(size)
    gradient = np.zeros(size)
    trial = np.zeros(size)
    value = -np.inf
    kept = np.int64(0)
    stalled = 0
    for step in range(steps + 1):
        length = 1.0
        for r in range(size):
            length = min(length, (5 + abs(theta[r])) / (abs(direction[r]) + 1e-300))
        for _ in range(_MAX_BACKTRACKS):
            for r in range(size):
                trial[r] = theta[r] + length * direction[r]
            band = np.zeros((size, width))
            trial_value, trial_gradient, _ = score(trial, series, path, band)
            for r in range(size):
                trial_value -= precision[r] * (trial[r] - mean[r]) ** 2 / 2
                trial_gradient[r] -= precision[r] * (trial[r] - mean[r])
                # Levenberg damping for flat regions, which vanishes at the mode.
                band[r, 0] += precision[r] + abs(trial_gradient[r]) / (8 + 4 * abs(trial[r]))
            if trial_value >= value:
                break
            length /= 3
        if not trial_value >= value:
            # No step improves: converged, unless the L-BFGS history was misleading.
            if kept == 0:
                return theta, value, value > -np.inf
            kept = np.int64(0)
            for r in range(size):
                direction[r] = 0.0
            continue
        curvature = 0.0
        for r in range(size):
            curvature += (trial[r] - theta[r]) * (gradient[r] - trial_gradient[r])
        if curvature <= 1e-14:
            kept = np.int64(0)
        elif step > plain_steps:
            for r in range(size):
                step_history[kept % _MEMORY, r] = trial[r] - theta[r]
                gradient_history[kept % _MEMORY, r] = gradient[r] - trial_gradient[r]
            kept += 1
        stalled = stalled + 1 if trial_value - value < tolerance else 0
        theta, trial = trial, theta
        value = trial_value
        gradient = trial_gradient
        if stalled == 3:
            return theta, value, True
        direction = _direction(gradient, band, step_history, gradient_history, kept)
    return theta, value, False
