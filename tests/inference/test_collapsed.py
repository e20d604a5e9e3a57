"""The sampler of a few parameters, on posteriors whose answers are known."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats

from exceedance import ExceedanceError
from exceedance.inference import collapsed


def converged(points):
    values = np.moveaxis(points, 2, 0)
    return array_stats.rhat(values).max() <= 1.01 and array_stats.ess(values).min() >= 400


def assert_follows(values, law):
    """With 400 effective draws, a quantile's share has a standard error of 0.025 at most."""
    assert stats.kstest(values.ravel(), law.cdf).statistic < 0.07


def test_a_correlated_normal_takes_few_evaluations():
    root = np.random.default_rng(0).normal(size=(12, 12)) * np.geomspace(0.003, 0.3, 12)[:, None]
    whiten = np.linalg.inv(root)
    found = collapsed.sample(lambda x: -0.5 * ((whiten @ (x - 1)) ** 2).sum(), np.zeros(12), seed=1)
    assert found.points.shape == (4, 400, 12)
    assert converged(found.points)
    assert found.evaluations < 12_000
    for column in ((found.points - 1) @ whiten.T).T:
        assert_follows(column, stats.norm)


def test_skewed_logs_of_variances():
    shapes = np.array([0.7, 1, 1, 2, 5, 50])
    found = collapsed.sample(lambda x: (shapes * x - np.exp(x)).sum(), np.ones(6), seed=2)
    assert converged(found.points)
    for column, shape in zip(found.points.T, shapes, strict=True):
        assert_follows(column, stats.loggamma(shape))


def test_a_funnel():
    def funnel(x):
        return -0.5 * x[0] ** 2 - 1.5 * x[0] - 0.5 * (x[1:] ** 2).sum() * np.exp(-x[0])

    found = collapsed.sample(funnel, np.ones(4), seed=3)
    assert converged(found.points)
    assert_follows(found.points[..., 0], stats.norm)
    assert_follows(found.points[..., 1] * np.exp(-found.points[..., 0] / 2), stats.norm)


def test_two_variances_of_which_only_the_sum_is_known():
    def ridge(x):
        return -0.5 * (x**2).sum(axis=0) - 0.5 * (np.logaddexp(2 * x[0], 2 * x[1]) / 0.1) ** 2

    found = collapsed.sample(ridge, np.zeros(2), seed=4)
    grid = np.linspace(-6, 1, 1400)
    shares = np.exp(ridge(np.array(np.meshgrid(grid, grid)))).sum(axis=0).cumsum()
    assert converged(found.points)
    assert_follows(np.interp(found.points[..., 0], grid, shares / shares[-1]), stats.uniform)


def test_latent_values_are_drawn_in_turn():
    """x is standard normal, and z is x plus as much noise."""

    def given(z):
        return lambda x: -0.5 * (x**2 + (z - x) ** 2).sum()

    def redraw(density, x, rng):
        z = x + rng.standard_normal(3)
        return given(z), z

    found = collapsed.sample(given(np.full(3, 4.0)), np.zeros(3), seed=5, redraw=redraw)
    assert converged(found.points)
    assert_follows(found.points, stats.norm)
    assert_follows(found.latent - found.points, stats.norm)


def test_chains_that_cannot_meet_stop_at_the_limit():
    def given(z):
        return lambda x: -0.5 * (((z - x) / 1e-3) ** 2).sum()

    def redraw(density, x, rng):
        return given(x + 1e-3 * rng.standard_normal(1)), np.empty(0)

    found = collapsed.sample(given(0), [0], seed=6, draws=200, tune=20, steps=1, redraw=redraw)
    assert not converged(found.points)
    assert found.points.shape == (4, 200, 1)
    assert found.evaluations == 2 * 4 * (20 + collapsed.LONGEST * 200)


def test_the_seed_decides_and_impossible_points_are_avoided():
    def half(x):
        return -0.5 * ((x - 1) ** 2).sum() if x[0] > 0 else np.nan

    runs = [collapsed.sample(half, np.ones(2), seed=seed, draws=50).points for seed in (1, 1, 2)]
    assert np.array_equal(runs[0], runs[1])
    assert not np.array_equal(runs[0], runs[2])
    assert runs[0][..., 0].min() > 0
    with pytest.raises(ExceedanceError, match="not finite"):
        collapsed.sample(half, -np.ones(2), seed=1)
