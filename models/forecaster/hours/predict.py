"""One step ahead with `NetworkForecaster`: draws as a Dask array, and densities."""

from dataclasses import dataclass
from uuid import uuid4

import dask.array as da
import numpy as np
from scipy.special import gammaln

from exceedance.models.draws import hour_numbers, stream
from exceedance.models.forecaster.hours.dynamics import Dynamics
from exceedance.models.forecaster.hours.parameters import Parameters
from exceedance.models.forecaster.hours.state import HourlyState

_CHUNK_VALUES = 2**19
_BATCHES_PER_CHUNK = 10


@dataclass(frozen=True)
class OneStep:
    """The distribution of any hour of `state`, given the hours before it."""

    dynamics: Dynamics
    draws: Parameters
    state: HourlyState
    seed: int = 0

    def _roots(self, time: int, errors: np.ndarray) -> np.ndarray:
        """On (deviation, draw). It is linear in the standardised errors, on (series, draw)."""
        rows = self.state.rows
        hourly = self.draws
        signals = self.dynamics.owner[-1] + 1
        terms, own, last, spread = (
            values[time, ..., None].astype(errors.dtype)
            for values in (rows.shared[:, :-signals], rows.own, rows.last, self.state.spread)
        )
        terms = terms.repeat(errors.shape[-1], -1)
        errors = hourly.sd[time % 24] * spread * errors
        return self.dynamics.roots(last + hourly.change(time % 24, terms, own, errors))

    def __call__(self, draws: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Concentrations on (pollutant, draw, time, station)."""
        dynamics = self.dynamics
        batches = np.unique(draws // self.draws.count).tolist()
        keys = hour_numbers(self.state.rows.times[times])
        mixing = dynamics.mixing.astype("f4")
        roots = np.empty((len(times), len(dynamics.owner), len(draws)), np.float32)
        for time, key, out in zip(times.tolist(), keys.tolist(), roots, strict=True):
            parts = []
            for batch in batches:
                noise = dynamics.noise(stream(self.seed, "one-step", key, batch), self.draws.count)
                parts.append(self._roots(time, mixing @ noise))
            out[:] = np.hstack(parts)[:, : len(draws)]
            out[~self.state.monitored[time]] = np.nan
        return dynamics.concentrations(roots)

    def lazy_draws(self, times: np.ndarray, draws: int) -> da.Array:
        """On (pollutant, draw, time, station)."""
        training = self.dynamics.training
        per_chunk = min(draws, self.draws.count * _BATCHES_PER_CHUNK)
        hours = max(1, _CHUNK_VALUES // (len(self.dynamics.owner) * per_chunk))
        return da.blockwise(
            self, "pdts",
            da.arange(draws, chunks=per_chunk), "d",
            da.from_array(times, chunks=hours), "t",
            new_axes={"p": len(training.pollutants), "s": len(training.stations)},
            meta=np.empty((0, 0, 0, 0), dtype=np.float32),
            name=f"one-step-{uuid4().hex}",
        )  # fmt: skip

    def moments(self, time: int) -> tuple[np.ndarray, np.ndarray]:
        """The roots' mean on (draw, deviation) and their covariance, for each posterior draw."""
        size = len(self.dynamics.mixing)
        signals = len(self.dynamics.training.signals)
        no_errors = np.zeros((size, self.draws.count))
        mean = self._roots(time, no_errors)
        # A station's own error moves no other station, so all are moved at once.
        errors = np.c_[np.eye(size, signals), np.arange(size) >= signals]
        moved = np.stack(
            [(self._roots(time, no_errors + e[:, None]) - mean).T for e in errors.T], -1
        )
        city, own = np.split(moved, [signals], axis=-1)
        return mean.T, city @ city.mT + own * own.mT * self.dynamics.station_correlation

    def log_densities(self, times: np.ndarray, roots: np.ndarray) -> np.ndarray:
        """Of `roots` on (time, deviation), with gaps. The result is on (time, pollutant, draw).

        Each pollutant's term is given the earlier ones', so that they sum to the joint density.
        """
        count = len(self.dynamics.training.pollutants)
        nu = self.dynamics.nu
        joint = np.zeros((len(times), count + 1, self.draws.count))
        for time, row, out in zip(times.tolist(), roots, joint, strict=True):
            if not (known := ~np.isnan(row)).any():
                continue
            mean, covariance = self.moments(time)
            factor = np.linalg.cholesky(covariance[:, known][:, :, known])
            errors = np.linalg.solve(factor, (row - mean)[:, known, None])[..., 0]
            sizes = known.reshape(count, -1).sum(axis=1).cumsum()[:, None]
            first = np.arange(known.sum()) < sizes
            scales = first @ np.log(factor.diagonal(axis1=1, axis2=2)).T
            out[1:] = student_t(first @ errors.T**2, sizes, nu) - scales
        return np.diff(joint, axis=1)


def student_t(squares: np.ndarray, size: np.ndarray, nu: float) -> np.ndarray:
    """The log density of `size` uncorrelated errors with unit variances, from their sum of squares.

    `squares` may be a PyTensor variable.
    """
    constant = gammaln((nu + size) / 2) - gammaln(nu / 2) - size / 2 * np.log((nu - 2) * np.pi)
    return np.log1p(squares / (nu - 2)) * (-(nu + size) / 2) + constant
