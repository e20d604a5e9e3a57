"""The solver of the days' regressions, against simulation and a dense calculation."""

import numpy as np
import pytest

from exceedance.models.forecaster.days.solver import Coefficients, solve

DAYS, UNITS, NU = 1500, 4, 6


@pytest.fixture(scope="module")
def simulated():
    rng = np.random.default_rng(1)
    x, q = rng.normal(size=(DAYS, UNITS, 24)), rng.normal(size=(DAYS, 3))
    z = rng.normal(size=(DAYS, UNITS, 2))
    truth = {
        "theta": np.r_[rng.normal(0, 0.5, 12), np.zeros(12)],
        "gamma": rng.normal(0, 0.3, (UNITS, 3)),
        "a": np.log([0.3, 0.5, 0.8, 1.0]),
        "delta": np.array([0.3, -0.1]),
    }
    scale = np.exp(truth["a"] + z @ truth["delta"])
    y = x @ truth["theta"] + q @ truth["gamma"].T + scale * rng.standard_t(NU, scale.shape)
    y[rng.random(y.shape) < 0.2] = np.nan
    pooled = Coefficients(x, np.repeat([0, 1], 12), np.full(2, 0.05))
    local = Coefficients(q, np.zeros(3, int), np.full(1, 0.05))
    return truth, (y, pooled, local, z)


def draws(regression, weight=1.0):
    solution = solve(*regression, nu=NU, weight=weight, spread_sd=0.5)
    return solution.draws(4000, np.random.default_rng(2))


def test_it_recovers_coefficients_and_spreads_with_honest_uncertainty(simulated):
    truth, regression = simulated
    drawn = draws(regression)
    apart = np.concatenate(
        [((drawn[n].mean(0) - v) / drawn[n].std(0)).ravel() for n, v in truth.items()]
    )
    assert np.abs(apart).max() < 3.5
    assert 0.6 < apart.std() < 1.3


def test_each_groups_scale_is_learnt(simulated):
    truth, regression = simulated
    useful, useless = np.sqrt(np.median(draws(regression)["tau2"], axis=0))
    assert useful == pytest.approx(np.sqrt(np.mean(truth["theta"][:12] ** 2)), rel=0.15)
    assert useless < 0.03


def test_a_quarter_of_the_weight_doubles_the_uncertainty(simulated):
    whole, quarter = (draws(simulated[1], weight)["theta"].std(0)[:12] for weight in (1, 0.25))
    np.testing.assert_allclose(quarter / whole, 2, rtol=0.1)
