import numpy as np
import pytest

from exceedance.models.forecaster.days import imputation

COVARIANCE = np.array([[1, 0.6, 0.3], [0.6, 1, 0.5], [0.3, 0.5, 1]])
PRECISION = np.linalg.inv(COVARIANCE)


def drawn(inputs, errors):
    return imputation.drawn(np.array(inputs), PRECISION, errors, 40_000, np.random.default_rng(1))


def test_gaps_have_the_conditional_normal_distribution():
    found = drawn([2, np.nan, np.nan], np.zeros((1, 3)))
    np.testing.assert_allclose(found.mean(0), [2, 1.2, 0.6], atol=0.02)
    np.testing.assert_allclose(np.cov(found[:, 1:].T), [[0.64, 0.32], [0.32, 0.91]], atol=0.02)
    rows = np.array([[2, np.nan, np.nan], [1, 2, 3], [np.nan, 1, np.nan]])
    expected = [[2, 1.2, 0.6], [1, 2, 3], [0.6, 1, 0.5]]
    np.testing.assert_allclose(imputation.expected(rows, PRECISION), expected)


@pytest.mark.parametrize("sd", [0.3, 1, 5])
def test_a_forecast_counts_by_its_past_errors_and_loses_its_bias(sd):
    errors = np.zeros((5000, 3))
    errors[:, 1] = np.random.default_rng(2).normal(1, sd, len(errors))
    found = drawn([0, 3, np.nan], errors)[:, 1]
    gain = 0.64 / (0.64 + sd**2)
    assert found.mean() == pytest.approx(gain * (3 - 1), abs=0.03)
    assert found.var() == pytest.approx(0.64 * (1 - gain), rel=0.05)
