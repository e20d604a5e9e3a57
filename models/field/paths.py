"""Joint draws of `SpaceTimeGP` given all the readings, at stations and at other places.

Each path is simulated without any data, and then corrected by kriging its residuals at the
readings. That is an exact draw given those readings (Matheron's rule).
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # which loads its subpackages only on use

from exceedance.models.field import kalman
from exceedance.models.field.terms import Terms

_BLOCK = 2**21  # values simulated at once


@dataclass(frozen=True)
class Conditioned:
    """Paths for one draw of the parameters. `process` is of the stations."""

    process: kalman.Process
    shared: np.ndarray  # (time, station, path): the shared parts, before they are correlated
    weights: np.ndarray  # Σ⁻¹ times the residuals
    at_stations: np.ndarray  # the departures from the mean

    def kriged(self, cross: np.ndarray, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """The shared parts' conditional mean at places whose correlations with them are `cross`.

        That is on (time, place, path). With it come the places' rows of the correlation's
        Cholesky factor, which give the conditional covariance.
        """
        process = self.process
        root = np.linalg.cholesky(process.correlation[0])
        white = (
            self.shared[rows]
            + root.T @ _covariance_times(self.weights, process, process.shared_sd)[rows]
        )
        loadings = scipy.linalg.solve_triangular(root, cross.T, lower=True, check_finite=False).T
        return loadings.astype(np.float32) @ white.astype(np.float32), loadings

    def at_places(
        self, correlation: np.ndarray, rows: slice, local: bool, rng: np.random.Generator
    ) -> np.ndarray:
        """The departures on (time, place, path). Without `local`, the shared parts alone.

        `correlation` has the stations first, and then the places.
        """
        process = self.process.during(rows)
        known = self.process.stations
        found, loadings = self.kriged(correlation[known:, :known], rows)
        conditional = correlation[known:, known:] - loadings @ loadings.T
        root = scipy.linalg.cholesky(conditional, lower=True, overwrite_a=True, check_finite=False)
        root = root.astype(np.float32)
        days, places, paths = found.shape
        step = max(1, _BLOCK // (days * places))
        for first in range(0, paths, step):
            shape = days, min(step, paths - first), places
            fresh = _simulated(process, False, shape, rng).reshape(-1, places)
            fresh = (fresh @ root.T).reshape(shape)
            if local:
                fresh += _simulated(process, True, shape, rng)
            found[..., first : first + step] += fresh.mT
        return found


def conditioned(
    process: kalman.Process,
    departures: np.ndarray,
    count: int,
    rng: np.random.Generator,
    terms: Terms | None = None,
    coefficient_sd: np.ndarray | None = None,
    antithetic: bool = False,
) -> Conditioned:
    """From the readings' departures on (time, station). With `terms`, β is learnt afresh too.

    If `antithetic`, the second half of the paths mirrors the first about the conditional mean.
    """
    stations = departures.shape[1]
    own = replace(process, correlation=process.correlation[:, :stations, :stations])
    shape = *departures.shape, count // 2 if antithetic else count
    shared = _simulated(own, False, shape, rng)
    local = _simulated(own, True, shape, rng)
    if antithetic:
        shared = mirrored(shared)
        local = mirrored(local)
    field_values = np.linalg.cholesky(own.correlation[0]) @ shared + local
    if terms is not None and coefficient_sd is not None:
        x = np.stack([terms.rows(time) for time in range(len(departures))])
        field_values += x @ (
            coefficient_sd[:, None] * rng.normal(size=(len(coefficient_sd), count))
        )
    residuals = (departures[..., None] - field_values)[:, None]
    weights, along = kalman.solved(own, residuals, own.start(count, coefficient_sd), terms)
    weights = weights[:, 0]
    field_values += own.correlation[0] @ _covariance_times(weights, own, own.shared_sd)
    field_values += _covariance_times(weights, own, own.local_sd)
    field_values += (own.noise_sd[0] * own.spread[0, :, None, None]) ** 2 * weights
    if coefficient_sd is not None:
        field_values += x @ (coefficient_sd[:, None] ** 2 * along[0])
    return Conditioned(own, shared, weights, field_values)


def mirrored(paths: np.ndarray) -> np.ndarray:
    return np.concatenate([paths, -paths], axis=-1)


def autoregression(rho: float, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Independent series of variance 1 along the first axis. With ρ = 1 there is one row."""
    values = rng.standard_normal((1 if rho == 1 else shape[0], *shape[1:]), np.float32)
    values[1:] *= (1 - rho**2) ** 0.5
    for time in range(1, len(values) if rho else 0):
        values[time] += rho * values[time - 1]
    return values


def _simulated(
    process: kalman.Process, local: bool, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """Independent series: sums of the shared parts, or of the `local` parts and the noise."""
    sizes = (process.local_sd if local else process.shared_sd)[0].tolist()
    field, *slower = zip(sizes, process.persistence[0].tolist(), strict=True)
    total = field[0] * autoregression(field[1], shape, rng)
    if local:
        total += float(process.noise_sd[0]) * autoregression(0, shape, rng)
    total *= process.spread[0, :, None, None].astype(np.float32)
    for size, rho in slower:
        total += size * autoregression(rho, shape, rng)
    return total


def _covariance_times(weights: np.ndarray, process: kalman.Process, sd: np.ndarray) -> np.ndarray:
    """The covariance over time of parts with that `sd`, times `weights`, without forming it."""
    total = np.zeros_like(weights)
    factors = process.spread[0, :, None, None], 1, 1
    for factor, size, rho in zip(factors, sd[0], process.persistence[0], strict=True):
        scaled = factor * weights
        earlier = scipy.signal.lfilter([1], [1, -rho], scaled, axis=0)
        later = scipy.signal.lfilter([1], [1, -rho], scaled[::-1], axis=0)
        total += factor * size**2 * (earlier + later[::-1] - scaled)
    return total
