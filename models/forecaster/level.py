"""The latent term of each day, through which the regressions of the day act on its hours.

To first order a day's level and peak are what the hourly equations expect at midnight, plus
weighted sums u of the day's errors. Left alone, u has the mean 0 and the covariance T. The model
gives it the mean δ and the covariance V with which level and peak have the regressions' means and
variances, and leaves all else as it is.

Given the sums c so far, and the covariance R of their rest, an hour's errors then have

    the mean  B G (V⁻¹ δ − Λ c)    and the covariance  C − B G Λ Bᵀ,

where Λ = V⁻¹ − T⁻¹, G = (I + Λ R)⁻¹, C is their own correlation and B their covariance with u.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from exceedance.models.forecaster.day_forecast import DayInputs

# u keeps at least this share of the peak's variance, however rough the stations are.
_LEAST_SHARE = 0.25
# Level and peak are pulled apart by at most so many sds. Further, stations would spread out so
# far that the peak rose again.
_MOST_APART = 2.0


@dataclass(frozen=True)
class Level:
    """What u is made of on one day. With uncorrelated errors z, it sums rootᵀ basisᵀ z."""

    gradient: np.ndarray  # (hour, series, summary): of u, by the errors in the series' units
    basis: np.ndarray  # (hour, series, summary), orthonormal
    root: np.ndarray  # (hour, summary, summary)
    remaining: np.ndarray  # R before each hour; the first is T
    scatter: np.ndarray  # (summary,): its variance beyond that of u

    def precision(self, days: DayInputs, parameters: Any) -> np.ndarray:
        total = self.remaining[0]
        return level_precision(total, level_stretch(days, total, self.scatter, parameters))


def level_mean(
    days: DayInputs, expected: np.ndarray, total: np.ndarray, parameters: Any, xp: Any = np
) -> Any:
    """δ on (·, summary), from T, and from θ and τ² by regression. `xp` is NumPy or PyTensor.

    A summary without a regression keeps the mean 0, and the variance in T.
    """
    means = [
        (days.moments(k, *parameters)[0] - expected[:, k]) * (1.0 if regressions else 0.0)
        for k, regressions in enumerate(days.parts)
    ]
    for level in range(count := len(means) // 2):
        peak = level + count
        slope = total[..., level, peak] / total[..., peak, peak]
        reach = _MOST_APART * np.sqrt(total[..., level, level] - slope * total[..., level, peak])
        implied = means[peak] * slope
        means[level] = implied + xp.tanh((means[level] - implied) / reach) * reach
    return xp.stack(xp.broadcast_arrays(*means), axis=-1)


def level_stretch(
    days: DayInputs, total: np.ndarray, scatter: np.ndarray, parameters: Any, xp: Any = np
) -> Any:
    """The sds of V over those of T, on (·, summary)."""
    ratios = []
    for k, regressions in enumerate(days.parts):
        variance = days.moments(k, *parameters)[1]
        wanted = xp.maximum(variance - scatter[..., k], _LEAST_SHARE * variance)
        ratios.append(wanted / total[..., k, k] if regressions else 1 + wanted * 0)
    return xp.stack(xp.broadcast_arrays(*ratios), axis=-1) ** 0.5


def level_precision(total: np.ndarray, stretch: Any) -> Any:
    """V⁻¹. V has the correlations of T."""
    return np.linalg.inv(total) / (stretch[..., None] * stretch[..., None, :])


def feedback(precision: Any, total: np.ndarray, remaining: np.ndarray, xp: Any = np) -> Any:
    """G V⁻¹ and G Λ."""
    tilt = precision - np.linalg.inv(total)
    gain = xp.linalg.inv(np.eye(total.shape[-1]) + tilt @ remaining)
    return gain @ precision, gain @ tilt


@dataclass(frozen=True)
class HourErrors:
    """How the level moves and stretches an hour's errors along its basis, on (draw, ·, ·)."""

    basis: np.ndarray
    toward: np.ndarray
    against: np.ndarray
    stretch: np.ndarray

    @classmethod
    def of(cls, level: Level, hour: int, precision: np.ndarray) -> Self:
        root, identity = level.root[hour], np.eye(len(level.scatter))
        toward, against = feedback(precision, level.remaining[0], level.remaining[hour])
        stretch = np.linalg.cholesky(identity - root @ against @ root.T) - identity
        return cls(level.basis[hour].astype(np.float32), root @ toward, root @ against, stretch)

    def errors(self, noise: np.ndarray, mean: np.ndarray, so_far: np.ndarray) -> np.ndarray:
        """Uncorrelated errors on (series, draw), from `Dynamics.noise`, δ and c."""
        along = self.toward @ mean[..., None] - self.against @ so_far[..., None]
        along = along + self.stretch @ (noise.T @ self.basis)[..., None]
        return noise + self.basis @ along[..., 0].T.astype(noise.dtype)
