"""Complete days of `SpaceTimeGP`, turned into independent standard normal errors.

The correlation's eigenvectors make the stations independent series, each with a filter of three
states. The kernels run through the days, and treat all series of a day at once.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from exceedance.models.compiling import kernel
from exceedance.models.field.kalman import Process

_FAST: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


@dataclass(frozen=True)
class Whitening:
    """The matrix W for one draw of the parameters, where WᵀW is the precision of all days."""

    vectors: np.ndarray  # (station, series)
    gains: np.ndarray  # (time, 4, series): each part's, and last the error's inverse sd
    persistence: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, process: Process) -> Self:
        values, vectors = np.linalg.eigh(process.correlation[0])
        variances = process.shared_sd.T**2 * values + process.local_sd.T**2
        rho = process.persistence[0]
        spread = process.spread[0]
        return cls(vectors, _gains(variances, rho, spread, process.noise_sd[0] ** 2), rho, spread)

    def log_determinant(self) -> float:
        return np.log(self.gains[:, 3]).sum()

    def times(self, departures: np.ndarray) -> np.ndarray:
        """W times values on (time, station)."""
        return _forward(departures @ self.vectors, self.gains, self.persistence, self.spread)

    def transposed_times(self, errors: np.ndarray) -> np.ndarray:
        return _backward(errors, self.gains, self.persistence, self.spread) @ self.vectors.T

    def products(self, day: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """XᵀWᵀWX, for terms of the `day` on (time, term) and `columns` on (term, time, station)."""
        rotated = (columns.reshape(-1, len(self.vectors)) @ self.vectors).reshape(columns.shape)
        ones = self.vectors.sum(axis=0)
        return _products(day, ones, rotated, self.gains, self.persistence, self.spread)


@kernel(**_FAST)
def _gains(variances: np.ndarray, rho: np.ndarray, spread: np.ndarray, noise: float) -> np.ndarray:
    """f, d and o are the field, the drift and the offset, and `fd` is a covariance of two."""
    count = variances.shape[1]
    gains = np.empty((len(spread), 4, count))
    ff = variances[0].copy()
    dd = variances[1].copy()
    oo = variances[2].copy()
    fd = np.zeros(count)
    fo = np.zeros(count)
    do = np.zeros(count)
    a = rho[0]
    b = rho[1]
    for t, w in enumerate(spread):
        for n in range(count):
            f = w * ff[n] + fd[n] + fo[n]
            d = w * fd[n] + dd[n] + do[n]
            o = w * fo[n] + do[n] + oo[n]
            precision = 1 / (w * f + d + o + noise * w * w)
            gains[t, 0, n] = f * precision
            gains[t, 1, n] = d * precision
            gains[t, 2, n] = o * precision
            gains[t, 3, n] = np.sqrt(precision)
            ff[n] = a * a * (ff[n] - f * f * precision) + (1 - a * a) * variances[0, n]
            dd[n] = b * b * (dd[n] - d * d * precision) + (1 - b * b) * variances[1, n]
            oo[n] -= o * o * precision
            fd[n] = a * b * (fd[n] - f * d * precision)
            fo[n] = a * (fo[n] - f * o * precision)
            do[n] = b * (do[n] - d * o * precision)
    return gains


@kernel(**_FAST)
def _step(
    values: np.ndarray, state: np.ndarray, gains: np.ndarray, rho: np.ndarray, w: float
) -> None:
    """A day of the filter, in place. The `values` become their standardised errors."""
    a = rho[0]
    b = rho[1]
    for n in range(len(values)):
        error = values[n] - w * state[0, n] - state[1, n] - state[2, n]
        state[0, n] = a * (state[0, n] + gains[0, n] * error)
        state[1, n] = b * (state[1, n] + gains[1, n] * error)
        state[2, n] += gains[2, n] * error
        values[n] = error * gains[3, n]


@kernel(**_FAST)
def _forward(
    series: np.ndarray, gains: np.ndarray, rho: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    state = np.zeros((3, series.shape[1]))
    for t, w in enumerate(spread):
        _step(series[t], state, gains[t], rho, w)
    return series


@kernel(**_FAST)
def _backward(
    errors: np.ndarray, gains: np.ndarray, rho: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """The transpose of `_forward`."""
    found = np.empty(errors.shape)
    count = errors.shape[1]
    f = np.zeros(count)
    d = np.zeros(count)
    o = np.zeros(count)
    a = rho[0]
    b = rho[1]
    for t in range(len(spread) - 1, -1, -1):
        w = spread[t]
        gain = gains[t]
        for n in range(count):
            later = gain[0, n] * f[n] + gain[1, n] * d[n] + gain[2, n] * o[n]
            found[t, n] = value = errors[t, n] * gain[3, n] + later
            f[n] = a * (f[n] - w * value)
            d[n] = b * (d[n] - value)
            o[n] -= value
    return found


@kernel(**_FAST)
def _products(
    day: np.ndarray, ones: np.ndarray, columns: np.ndarray, gains: np.ndarray, rho: np.ndarray,
    spread: np.ndarray,
) -> np.ndarray:  # fmt: skip
    shared = day.shape[1]
    count = len(ones)
    size = shared + len(columns)
    states = np.zeros((size, 3, count))
    errors = np.empty((size, count))
    products = np.zeros((size, size))
    for t, w in enumerate(spread):
        for i in range(size):
            row = errors[i]
            factor, values = (day[t, i], ones) if i < shared else (1.0, columns[i - shared, t])
            for n in range(count):
                row[n] = factor * values[n]
            _step(row, states[i], gains[t], rho, w)
            for j in range(i + 1):
                total = 0.0
                for n in range(count):
                    total += row[n] * errors[j, n]
                products[j, i] = products[i, j] = products[i, j] + total
    return products
