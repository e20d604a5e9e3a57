import numpy as np
import pytest
from scipy import optimize, stats

from exceedance.models.forecaster.day_regression import CURVES, VARIANCE_DAYS, solve_days

NU = 6


def test_it_finds_the_mode_of_the_student_t_posterior_despite_gross_errors():
    rng = np.random.default_rng(1)
    terms = rng.normal(5, 2, size=(500, 3))
    outcome = terms @ [0.5, -0.2, 0] + rng.standard_t(NU, 500)
    outcome[:3] += 40
    sd = np.array([3, 0.3, 0.3, 0.3])
    found = solve_days(terms, outcome, sd, NU)
    fitted = found.regression
    x, y = fitted.design(fitted.standardised(terms)), (outcome - fitted.centre) / fitted.scale

    def minus_log_posterior(point):
        theta, variance, half = point[:-1], np.exp(point[-1]), VARIANCE_DAYS / 2
        density = stats.t.logpdf(y, NU, x @ theta, np.sqrt(variance * (NU - 2) / NU)).sum()
        prior = stats.norm.logpdf(theta, 0, sd).sum() + stats.invgamma.logpdf(
            variance, half, 0, half
        )
        return -density - prior - point[-1]

    mode = optimize.minimize(minus_log_posterior, np.zeros(5)).x
    errors = np.sqrt(np.square(found.root).sum(axis=0))
    assert np.abs((fitted.theta - mode[:-1]) / errors).max() < 0.1
    assert fitted.tau2 == pytest.approx(np.exp(mode[-1]), rel=0.03)


def test_curves_find_what_no_line_can():
    rng = np.random.default_rng(2)
    terms = rng.normal(size=(800, 2))
    outcome = terms[:, 0] * terms[:, 1] + rng.normal(0, 0.3, 800)
    groups = np.repeat([0, 1, 2], [1, 2, CURVES])
    found = solve_days(terms[:400], outcome[:400], np.ones(len(groups)), NU, groups, np.arange(2))
    fitted = found.regression
    predicted = fitted.design(fitted.standardised(terms[400:])) @ fitted.theta
    misses = outcome[400:] - fitted.centre - fitted.scale * predicted
    assert misses.std() < 0.4
    assert found.misses.std() == pytest.approx(misses.std(), rel=0.15)
