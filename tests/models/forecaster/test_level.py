"""The hour-by-hour form of the daily level, against the day's normal distribution written out."""

import numpy as np
import pytest
from scipy import linalg

from exceedance.models.forecaster.level import HourErrors, Level

HOURS, SERIES, POLLUTANTS = 5, 3, 2


@pytest.mark.parametrize("ratio", [0.05, 1, 30])
@pytest.mark.parametrize("seed", range(4))
def test_stepping_through_the_hours_gives_the_days_distribution(seed, ratio):
    rng = np.random.default_rng(seed)
    loadings = rng.normal(size=(HOURS, SERIES, POLLUTANTS))
    loadings[-1] *= seed % 2  # the last hour may have no say in the peak
    basis, root = np.linalg.qr(loadings)
    remaining = np.cumsum((root.mT @ root)[::-1], axis=0)[::-1]
    level = Level(loadings, basis, root, remaining, np.zeros(POLLUTANTS))
    scales = np.sqrt([ratio, 2])
    mean, wanted = rng.normal(size=POLLUTANTS), remaining[0] * np.outer(scales, scales)

    # The errors are linear in the noise, so no noise and each unit of it give their distribution.
    noise = np.c_[np.zeros(HOURS * SERIES), np.eye(HOURS * SERIES)].reshape(HOURS, SERIES, -1)
    so_far, errors = np.zeros((noise.shape[-1], POLLUTANTS)), []
    for hour in range(HOURS):
        distribution = HourErrors.of(level, hour, linalg.inv(wanted)[None])
        errors.append(distribution.errors(noise[hour], mean, so_far))
        so_far = so_far + errors[-1].T @ loadings[hour]
    errors = np.concatenate(errors)
    factor = errors[:, 1:] - errors[:, :1]

    # Independent errors given their sum u, with u then drawn from its own distribution.
    sums = loadings.reshape(-1, POLLUTANTS)
    gain = sums @ linalg.inv(sums.T @ sums)
    covariance = np.eye(len(sums)) - gain @ sums.T + gain @ wanted @ gain.T
    np.testing.assert_allclose(errors[:, 0], gain @ mean, atol=1e-5)
    np.testing.assert_allclose(factor @ factor.T, covariance, atol=1e-4)
