"""Compiled loops that draw what `SpaceTimeAR` does not observe: gaps, and truncated-away values.

Station i's equation at time t has the residual r_t = y_t − μ_t, with μ_t = x_tᵀβ + Σ_j γ_j
(y_(t−l_j) − centre). Missing values enter their own equations and those that have them as lags,
always linearly. So for a block m of them, with A = ∂r / ∂y_m and W = diag(1 / σ²_t),

    y_m | everything else ~ N(y_m − P⁻¹ AᵀW r, P⁻¹),      P = AᵀW A.

For one value this is Appendix C of White et al., with the 1 / σ² that its first term lacks.

A normal truncated at zero is what is left when draws below zero are rejected. Given the rejected
draws, which are further observations of μ_t, every conditional is conjugate again (the scheme of
Rao, Lin and Dunson).
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from exceedance.models.compiling import kernel

# Beyond 3 σ, hundreds are rejected for one accepted, and their sums are drawn in one go.
_FAR_BELOW_ZERO = -3.0
_LEAST_ACCEPTANCE = 1e-12
# Sums over so many times lose little in single precision.
_TIMES_AT_ONCE = 4096


class Equations(NamedTuple):
    """What stays fixed of one pollutant's series. Arrays begin with (station, time)."""

    covariates: np.ndarray  # (..., term): 1 and the centred covariates of each equation
    active: np.ndarray  # whether the equation is part of the likelihood
    prior_mean: np.ndarray  # the prior mean of a missing value that has no equation of its own
    prior_sd: float  # and its standard deviation
    groups: np.ndarray  # (time,): position of the error variance
    lags: np.ndarray
    centre: float


@njit(inline="always")
def _mean(y: np.ndarray, equations: Equations, theta: np.ndarray, station: int, time: int) -> float:
    terms = equations.covariates.shape[2]
    total = 0.0
    for k in range(terms):
        total += theta[station, k] * equations.covariates[station, time, k]
    for j in range(len(equations.lags)):
        total += theta[station, terms + j] * (
            y[station, time - equations.lags[j]] - equations.centre
        )
    return total


@kernel
def redraw_gaps(
    y: np.ndarray,
    equations: Equations,
    theta: np.ndarray,
    weights: np.ndarray,
    shared: np.ndarray,
    blocks: np.ndarray,
    rejected: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw each block (station, first time, length) of `y` from its conditional, in place.

    An error has the mean `shared`, on (time,), and the precision `weights`, on (station or 1,
    time). `rejected` is empty, or comes from `draw_rejected`; blocks must then be single values.
    """
    terms = equations.covariates.shape[2]
    lags = equations.lags
    longest = 1
    for b in range(len(blocks)):
        longest = max(longest, blocks[b, 2])
    precision = np.empty((longest, longest))
    linear = np.empty(longest)
    for b in range(len(blocks)):
        station = blocks[b, 0]
        first = blocks[b, 1]
        size = blocks[b, 2]
        for i in range(size):
            linear[i] = 0.0
            for k in range(i + 1):
                precision[i, k] = 0.0
        done = first
        for reach in range(len(lags) + 1):
            begin = first + (lags[reach - 1] if reach else 0)
            for time in range(max(begin, done), min(begin + size, y.shape[1])):
                own = time - first
                if not equations.active[station, time]:
                    if own < size:
                        precision[own, own] += equations.prior_sd**-2
                        linear[own] += (
                            equations.prior_mean[station, time] - y[station, time]
                        ) / equations.prior_sd**2
                    continue
                weight = weights[min(station, len(weights) - 1), time]
                mean = _mean(y, equations, theta, station, time) + shared[time]
                residual = y[station, time] - mean
                count = 1.0
                if own < size:
                    precision[own, own] += weight
                    linear[own] -= weight * residual
                if rejected.size:
                    count += rejected[station, time, 0]
                    residual += rejected[station, time, 1] - rejected[station, time, 0] * mean
                for j in range(len(lags)):
                    at = own - lags[j]
                    slope = weight * theta[station, terms + j]
                    if not 0 <= at < size:
                        continue
                    linear[at] += slope * residual
                    if own < size:
                        precision[own, at] -= slope
                    for k in range(j, len(lags)):
                        if own >= lags[k]:
                            precision[at, own - lags[k]] += (
                                count * slope * theta[station, terms + k]
                            )
            done = begin + size
        if rejected.size:
            sd = precision[0, 0] ** -0.5
            mean = y[station, first] + linear[0] * sd**2
            y[station, first] = mean + sd * _normal_above(-mean / sd, rng)
        else:
            _draw_gaussian(precision, linear, size, rng)
            for i in range(size):
                y[station, first + i] += linear[i]


@kernel
def _draw_gaussian(
    lower: np.ndarray, linear: np.ndarray, size: int, rng: np.random.Generator
) -> None:
    """Overwrite b with a draw from N(P⁻¹ b, P⁻¹). At this size LAPACK's overhead would dominate."""
    for i in range(size):
        for k in range(i + 1):
            rest = lower[i, k]
            for j in range(k):
                rest -= lower[i, j] * lower[k, j]
            lower[i, k] = math.sqrt(rest) if k == i else rest / lower[k, k]
        for k in range(i):
            linear[i] -= lower[i, k] * linear[k]
        linear[i] /= lower[i, i]
    for i in range(size - 1, -1, -1):
        linear[i] += rng.standard_normal()
        for k in range(i + 1, size):
            linear[i] -= lower[k, i] * linear[k]
        linear[i] /= lower[i, i]


@kernel
def _normal_above(bound: float, rng: np.random.Generator) -> float:
    """A standard normal draw above `bound`; far out, by rejection from an exponential."""
    z = 0.0
    accepted = False
    while not accepted:
        if bound < 0.5:
            z = rng.standard_normal()
            accepted = z >= bound
        else:
            z = bound - math.log(1 - rng.random()) / bound
            accepted = rng.random() <= math.exp(-((z - bound) ** 2) / 2)
    return z


@kernel
def draw_rejected(
    y: np.ndarray,
    equations: Equations,
    theta: np.ndarray,
    sigma2: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """The number, sum and sum of squares of each equation's rejected draws."""
    rejected = np.zeros((y.shape[0], y.shape[1], 3))
    for station in range(y.shape[0]):
        for time in range(y.shape[1]):
            if not equations.active[station, time]:
                continue
            mean = _mean(y, equations, theta, station, time)
            sd = math.sqrt(sigma2[equations.groups[time]])
            z = mean / sd
            count = 0.0
            total = 0.0
            squares = 0.0
            if z > _FAR_BELOW_ZERO:
                value = mean + sd * rng.standard_normal()
                while value < 0:
                    count = count + 1
                    total = total + value
                    squares = squares + value**2
                    value = mean + sd * rng.standard_normal()
            else:
                accepted = max(math.erfc(-z / math.sqrt(2)) / 2, _LEAST_ACCEPTANCE)
                count = np.floor(math.log(1 - rng.random()) / math.log1p(-accepted))
                if count:  # normal draws with the mean and variance of the rejected ones
                    shift = math.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) / (1 - accepted)
                    variance = sd**2 * (1 + z * shift - shift**2)
                    total = count * (mean - sd * shift)
                    total += math.sqrt(count * variance) * rng.standard_normal()
                    scatter = max(count - 1 + math.sqrt(2 * (count - 1)) * rng.standard_normal(), 0)
                    squares = total**2 / count + variance * scatter
            rejected[station, time, 0] = count
            rejected[station, time, 1] = total
            rejected[station, time, 2] = squares
    return rejected


@kernel
def add_to_gram(
    gram: np.ndarray, y: np.ndarray, equations: Equations, rows: np.ndarray, rejected: np.ndarray
) -> None:
    """Add the rows (station, time) to the upper triangle of [X y]ᵀ[X y] on (group, station)."""
    terms = equations.covariates.shape[2]
    size = gram.shape[2] - 1
    x = np.empty(size)
    for row in range(len(rows)):
        station = rows[row, 0]
        time = rows[row, 1]
        group = equations.groups[time]
        count = 1.0
        total = y[station, time]
        squares = y[station, time] ** 2
        if rejected.size:
            count += rejected[station, time, 0]
            total += rejected[station, time, 1]
            squares += rejected[station, time, 2]
        for k in range(terms):
            x[k] = equations.covariates[station, time, k]
        for j in range(len(equations.lags)):
            x[terms + j] = y[station, time - equations.lags[j]] - equations.centre
        for i in range(size):
            for k in range(i, size):
                gram[group, station, i, k] += count * x[i] * x[k]
            gram[group, station, i, size] += x[i] * total
        gram[group, station, size, size] += squares


@kernel(fastmath=True)
def weighted_products(rows: np.ndarray, residuals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """XᵀW [X r] on (chain, station, term, term + 1).

    `rows` is [X y] on (chain or 1, station, term + 1, time), and `weights` is on (chain, station
    or 1, time).
    """
    chains, stations, times = residuals.shape
    size = rows.shape[2] - 1
    products = np.zeros((chains, stations, size, size + 1))
    for station in range(stations):
        for chain in range(chains):
            x = rows[min(chain, len(rows) - 1), station]
            r = residuals[chain, station]
            weight = weights[chain, min(station, weights.shape[1] - 1)]
            out = products[chain, station]
            for first in range(0, times, _TIMES_AT_ONCE):
                part = slice(first, first + _TIMES_AT_ONCE)
                for i in range(size):
                    for k in range(i, size + 1, 4):
                        a = _column(x, r, k)[part]
                        b = _column(x, r, k + 1)[part]
                        c = _column(x, r, k + 2)[part]
                        d = _column(x, r, k + 3)[part]
                        sums = _four_sums(weight[part], x[i][part], a, b, c, d)
                        for j in range(min(4, size + 1 - k)):
                            out[i, k + j] += sums[j]
            for i in range(size):
                for k in range(i):
                    out[i, k] = out[k, i]
    return products


@njit(inline="always")
def _column(x: np.ndarray, residuals: np.ndarray, k: int) -> np.ndarray:
    return x[k] if k < len(x) - 1 else residuals


@njit(inline="always")
def _four_sums(
    weight: np.ndarray, x: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray
) -> tuple[np.float32, ...]:
    """Four at a time, since reading the values costs more than multiplying them."""
    of_a = np.float32(0)
    of_b = np.float32(0)
    of_c = np.float32(0)
    of_d = np.float32(0)
    for time in range(len(x)):
        weighted = weight[time] * x[time]
        of_a += weighted * a[time]
        of_b += weighted * b[time]
        of_c += weighted * c[time]
        of_d += weighted * d[time]
    return of_a, of_b, of_c, of_d
