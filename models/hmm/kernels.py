"""The compiled log-likelihood and its gradient: the accelerator of `ExceedanceHMM`'s graph.

The parameters are one vector, which `ParameterLayout` labels:

    for each state and pollutant   the coefficients β, then logit ρ if beta-binomial
    for each state left            for each other state, the coefficients γ
    for each state but the first   log(δ_0 / δ_k)

Without memory there is one set of γ, against state 0, and no δ.
"""

from math import exp, log
from typing import NamedTuple

import numpy as np

from exceedance.models import compiling
from exceedance.models.hmm.forward_backward import forward_backward, kernel

_RULED_OUT = -1e6


class CountArrays(NamedTuple):
    """The data as the kernel takes them: floats, with time as the last axis."""

    x: np.ndarray  # (term, time): the emissions' regressors, a row of ones first
    z: np.ndarray  # (term, time): the transitions'
    y: np.ndarray  # (pollutant, time): stations exceeding
    n: np.ndarray  # (pollutant, time): stations operating
    first: np.ndarray  # (time): 1 where a sequence starts
    states: int
    memory: bool
    dispersed: bool


@compiling.kernel(fastmath={"reassoc", "contract"})
def _weighted_dot(weights: np.ndarray, rows: np.ndarray, a: int, b: int) -> float:
    total = 0.0
    for t in range(len(weights)):
        total += weights[t] * rows[a, t] * rows[b, t]
    return total


@kernel
def _predictor(theta: np.ndarray, at: int, rows: np.ndarray, out: np.ndarray) -> None:
    for t in range(len(out)):
        out[t] = theta[at]
    for d in range(1, len(rows)):
        coefficient = theta[at + d]
        for t in range(len(out)):
            out[t] += coefficient * rows[d, t]


@kernel
def _emission_parameters(theta: np.ndarray, series: CountArrays) -> tuple[np.ndarray, np.ndarray]:
    """The logits η on (state, pollutant, time), and logit ρ on (state, pollutant)."""
    pollutants, days = series.y.shape
    width = len(series.x) + series.dispersed
    logits = np.empty((series.states, pollutants, days))
    logit_rho = np.empty((series.states, pollutants))
    for k in range(series.states):
        for i in range(pollutants):
            at = (k * pollutants + i) * width
            _predictor(theta, at, series.x, logits[k, i])
            logit_rho[k, i] = theta[at + width - 1]
    return logits, logit_rho


@kernel
def emissions(
    logits: np.ndarray, logit_rho: np.ndarray, series: CountArrays
) -> tuple[np.ndarray, np.ndarray]:
    """Equation 4 without its binomial coefficients, on (time, state), and its derivatives.

    The derivatives are on (3, state, pollutant, time): the first by the logit η, minus the second
    by η, and the first by logit ρ. With c = ρ / (1 − ρ) the beta-binomial is

        ∏_{r<y} (π + rc) ∏_{r<n−y} (1 − π + rc) / ∏_{r<n} (1 + rc),

    which, unlike gamma functions, stays accurate as ρ or π nears zero.
    """
    y = series.y
    n = series.n
    pollutants, days = y.shape
    log_emit = np.zeros((days, series.states))
    derivatives = np.empty((3, series.states, pollutants, days))
    for k in range(series.states):
        for i in range(pollutants):
            eta = logits[k, i]
            c = exp(logit_rho[k, i]) if series.dispersed else 0.0
            cached_n = -1.0
            log_divisor = 0.0
            divisor_by_rho = 0.0
            for t in range(days):
                small = exp(-abs(eta[t]))
                large = 1 / (1 + small)
                softplus = log(1 + small)
                p, q = (large, small * large) if eta[t] > 0 else (small * large, large)
                above = y[i, t]
                below = n[i, t] - y[i, t]
                # The powers of π and 1 − π: in the beta-binomial, its factors with r = 0.
                a, b = (min(above, 1.0), min(below, 1.0)) if series.dispersed else (above, below)
                value = a * (min(eta[t], 0.0) - softplus) + b * (min(-eta[t], 0.0) - softplus)
                by_logit = a * q - b * p
                curvature = (a + b) * p * q
                if series.dispersed:
                    if n[i, t] != cached_n:
                        cached_n = n[i, t]
                        log_divisor = 0.0
                        divisor_by_rho = 0.0
                        for r in range(1, int(cached_n)):
                            log_divisor += log(1 + r * c)
                            divisor_by_rho += r * c / (1 + r * c)
                    product = 1.0
                    signed = 0.0
                    squared = 0.0
                    by_rho = -divisor_by_rho
                    for share, count, sign in ((p, above, 1.0), (q, below, -1.0)):
                        for r in range(1, int(count)):
                            product *= share + r * c
                            inverse = 1 / (share + r * c)
                            signed += sign * inverse
                            squared += inverse * inverse
                            by_rho += r * c * inverse
                            if not 1e-100 < product < 1e100:
                                value = value + log(product)
                                product = 1.0
                    value += log(product) - log_divisor
                    by_logit += p * q * signed
                    curvature = max(
                        curvature + p * q * (p * q * squared - (q - p) * signed), curvature / 4
                    )
                    derivatives[2, k, i, t] = by_rho
                log_emit[t, k] += value
                derivatives[0, k, i, t] = by_logit
                derivatives[1, k, i, t] = curvature
    return log_emit, derivatives


@kernel
def transitions(theta: np.ndarray, series: CountArrays) -> tuple[np.ndarray, np.ndarray]:
    """Equations 5 to 7: log q and q on (time, from, to), with δ on the first day of a sequence."""
    z = series.z
    states = series.states
    days = z.shape[1]
    log_trans = np.empty((days, states, states))
    trans = np.empty((days, states, states))
    at = states * len(series.y) * (len(series.x) + series.dispersed)
    initial = len(theta) - states
    staying = np.empty((states, days))
    for j in range(states):
        for k in range(states if series.memory or j == 0 else 0):
            if k != j:
                _predictor(theta, at, z, staying[k])
                at += len(z)
        for t in range(days):
            if j and (series.first[t] or not series.memory):
                for k in range(states):
                    log_trans[t, j, k] = log_trans[t, 0, k]
                    trans[t, j, k] = trans[t, 0, k]
                continue
            starts = series.first[t] > 0 and series.memory
            top = 0.0
            total = 0.0
            for k in range(states):
                logit = 0.0 if k == j else -theta[initial + k] if starts else -staying[k, t]
                log_trans[t, j, k] = logit
                top = max(top, logit)
            for k in range(states):
                below = log_trans[t, j, k] - top
                trans[t, j, k] = exp(below) if below != 0 else 1.0
                total += trans[t, j, k]
            shift = top + log(total)
            for k in range(states):
                log_trans[t, j, k] -= shift
                trans[t, j, k] /= total
    return log_trans, trans


@kernel
def score(
    theta: np.ndarray, series: CountArrays, path: np.ndarray, information: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-likelihood, its gradient (Equations 23 and 24), and its daily terms.

    They lack the binomial coefficients.

    A `path` that is not empty is taken as known. An `information` that is not empty receives the
    curvature of Equation 17, which is block diagonal: its element (r, c ≤ r) at [r, r − c].
    """
    x = series.x
    z = series.z
    states = series.states
    pollutants, days = series.y.shape
    logits, logit_rho = _emission_parameters(theta, series)
    log_emit, derivatives = emissions(logits, logit_rho, series)
    log_trans, trans = transitions(theta, series)
    for t in range(len(path)):
        for k in range(states):
            log_emit[t, k] += 0.0 if k == path[t] else _RULED_OUT
    value, smoothed, pairs, daily = forward_backward(log_trans, log_emit)

    gradient = np.zeros(len(theta))
    weights = np.empty(days)
    with_information = len(information) > 0
    at = np.int64(0)  # typed, or Numba compiles a version for the literal
    ones = np.int64(0)
    for k in range(states):
        for i in range(pollutants):
            for t in range(days):
                weights[t] = smoothed[t, k] * derivatives[0, k, i, t]
            for a in range(len(x)):
                gradient[at + a] = _weighted_dot(weights, x, a, ones)
            if with_information:
                for t in range(days):
                    weights[t] = smoothed[t, k] * derivatives[1, k, i, t]
                for a in range(len(x)):
                    for b in range(a + 1):
                        information[at + a, a - b] = _weighted_dot(weights, x, a, b)
            at += len(x)
            if series.dispersed:
                squares = 0.0
                for t in range(days):
                    gradient[at] += smoothed[t, k] * derivatives[2, k, i, t]
                    squares += smoothed[t, k] * derivatives[2, k, i, t] ** 2
                if with_information:
                    information[at, 0] = squares
                at += 1

    # One multinomial regression for each state left, and a last one, of no covariates, for δ.
    leaving = np.empty(days)
    for row in range(states + 1 if series.memory else 1):
        j, terms = (0, 1) if row == states else (row, len(z))
        for t in range(days):
            leaving[t] = 0.0
            if not series.memory or (series.first[t] > 0) == (row == states):
                leaving[t] = smoothed[t - 1, j] if series.memory and row < states else 1.0
        for m in range(states - 1):
            k = m + (m >= j)
            for t in range(days):
                arrived = pairs[t, j, k] if series.memory and row < states else smoothed[t, k]
                weights[t] = leaving[t] * trans[t, j, k] - arrived if leaving[t] else 0.0
            for a in range(terms):
                gradient[at + m * terms + a] = _weighted_dot(weights, z, a, ones)
            for other in range(m + 1 if with_information else 0):
                for t in range(days):
                    spread = (other == m) - trans[t, j, other + (other >= j)]
                    weights[t] = leaving[t] * trans[t, j, k] * spread
                for a in range(terms):
                    for b in range(a + 1 if other == m else terms):
                        offset = (m - other) * terms + a - b
                        information[at + m * terms + a, offset] = _weighted_dot(weights, z, a, b)
        at += (states - 1) * terms
    return value, gradient, daily


def value_and_gradient(theta: np.ndarray, series: CountArrays) -> tuple[float, np.ndarray]:
    """`score` with the states unknown."""
    return score(theta, series, np.empty(0, np.int64), np.empty((0, 0)))[:2]


def log_coefficients(series: CountArrays) -> np.ndarray:
    """Each day's sum of log binomial coefficients."""
    from scipy.special import gammaln

    y = series.y
    n = series.n
    return (gammaln(n + 1) - gammaln(y + 1) - gammaln(n - y + 1)).sum(axis=0)
