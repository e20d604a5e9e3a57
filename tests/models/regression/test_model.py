"""The regressions' graphs and their NumPy distributions, against SciPy."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from daily_cases import INPUTS, simulated_days
from scipy import special, stats
from space_time_cases import INTERPRETED

import exceedance as ex
from exceedance.models.regression import predict as distributions
from exceedance.models.regression.predictor import _laplace

SHARED = {"target": "pm10", "covariates": INPUTS}
MODELS = [ex.GammaGLM(**SHARED), ex.SqrtRegression(**SHARED)]
DAYS = simulated_days("gamma", 50).assign(pm10=lambda days: [0, *days["pm10"][1:]])
X = ((DAYS[INPUTS] - DAYS[INPUTS].mean()) / DAYS[INPUTS].std(ddof=0)).to_numpy()
Y, FLOOR = DAYS["pm10"].to_numpy(), DAYS["pm10"][1:].min() / 2
MEAN, SPREAD = 0.1 + X @ [-0.4, 0.2], np.exp(-0.3 + X @ [0.1, 0.2])
POINT = {"intercept_z": 0.1, "beta_z": [-0.4, 0.2], "sigma_z": 0.8, "shape": 3.0, "nu": 4.0}
for output in ("log_sd_", "log_dispersion_"):
    POINT |= {f"{output}intercept_z": -0.3, f"{output}beta_z": [0.1, 0.2]}


def with_zeros(distribution, root=False):
    """A zero has the mean density up to the floor."""
    y, floor = (np.sqrt(Y), np.sqrt(FLOOR)) if root else (Y, FLOOR)
    density = distribution.logpdf(y) - root * np.log(2 * np.where(Y > 0, y, 1))
    return np.where(Y > 0, density, distribution.logcdf(floor) - np.log(FLOOR))


def gamma(shape):
    halved = np.maximum(Y, FLOOR)
    return stats.gamma.logpdf(halved, shape, 0, halved.mean() * np.exp(MEAN) / shape)


def scaled(y, spread):
    return y.mean() + y.std() * MEAN, y.std() * spread


def terms_at(graph, point):
    fixed = pm.do(
        graph, {rv: np.array(point[rv.name]) for rv in graph.free_RVs if rv.name in point}
    )
    tied = {value.name: np.array(0.0) for value in fixed.value_vars}  # the intercept, if it is free
    (terms,) = fixed.compile_logp(fixed.observed_RVs, sum=False, mode=INTERPRETED)(tied)
    return terms


BY_HAND = [
    (ex.GammaGLM(**SHARED, zeros="half"), gamma(3)),
    (ex.DoubleGammaGLM(**SHARED, zeros="half"), gamma(1 / SPREAD)),
    (ex.SqrtRegression(**SHARED), with_zeros(stats.norm(*scaled(np.sqrt(Y), 0.8)), root=True)),
    (ex.GaussianRegression(**SHARED), with_zeros(stats.norm(*scaled(Y, 0.8)))),
    (ex.HeteroscedasticRegression(**SHARED), with_zeros(stats.norm(*scaled(Y, SPREAD)))),
    (ex.StudentTRegression(**SHARED), with_zeros(stats.t(4, *scaled(Y, SPREAD)))),
    (
        ex.LogisticRegression(**SHARED, threshold=40),
        stats.bernoulli.logpmf(Y > 40, special.expit(MEAN)),
    ),
]


@pytest.mark.parametrize(("model", "expected"), BY_HAND, ids=[type(m).__name__ for m, _ in BY_HAND])
def test_the_graphs_density_is_scipys(model, expected):
    np.testing.assert_allclose(terms_at(model.build(DAYS), POINT), expected, rtol=1e-6)


def test_a_target_that_has_been_negative_is_not_clipped():
    graph = ex.GaussianRegression(**SHARED).build(DAYS.assign(pm10=Y - 20))
    assert pm.draw(graph["pm10"], 20, random_seed=1, mode=INTERPRETED).min() < 0


@pytest.mark.parametrize(
    ("given", "reference"),
    [
        (distributions.Gamma(np.full((1, 20_000), 40.0), np.array(3.0)), stats.gamma(3, 0, 40 / 3)),
        (distributions.Normal(np.full((1, 20_000), 40.0), np.array(9.0)), stats.norm(40, 9)),
        (
            distributions.SquaredNormal(np.full((1, 20_000), 7.0), np.array(1.2), 0.5),
            stats.ncx2(1, (7 / 1.2) ** 2, 0, 1.2**2),
        ),
    ],
)
def test_densities_tails_and_draws_are_scipys(given, reference):
    assert given.log_density(np.array([[55.0]]))[0, 0] == pytest.approx(reference.logpdf(55))
    assert given.above(50)[0, 0] == pytest.approx(reference.sf(50))
    draws = given.day(0).sample(np.random.default_rng(1))
    assert stats.kstest(draws, reference.cdf).pvalue > 0.01


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_prior_predictions_are_the_same_in_any_units(model):
    days = simulated_days("gamma", 50)
    other = days.assign(pm10=days["pm10"] / 1000, temperature=32 + 1.8 * days["temperature"])
    options = {"random_seed": 1, "compile_kwargs": {"mode": INTERPRETED}}
    first, second = (
        pm.sample_prior_predictive(50, model.build(table), **options)["prior_predictive"]["pm10"]
        for table in (days, other)
    )
    np.testing.assert_allclose(first, 1000 * second, rtol=1e-6, atol=1e-9)
    assert 10 < first.median() < 200


@pytest.mark.parametrize(("model", "expected"), BY_HAND, ids=[type(m).__name__ for m, _ in BY_HAND])
def test_a_zero_from_set_data_has_the_density_of_any_other_zero(model, expected):
    training = model.prepare(DAYS).training
    graph = model._rebuilt(training, DAYS.assign(pm10=np.maximum(Y, 1)))
    pm.set_data({"pm10_values": model.outcome(Y).astype(graph["pm10_values"].dtype)}, graph)
    np.testing.assert_allclose(terms_at(graph, POINT), expected, rtol=1e-6)


@pytest.mark.parametrize(("model", "value"), [(MODELS[0], 0), (MODELS[1], -1)])
def test_a_value_from_set_data_that_a_model_refuses_is_impossible(model, value):
    graph = model.build(DAYS[1:])
    pm.set_data({"pm10_values": np.r_[value, Y[2:]]}, graph)
    terms = terms_at(graph, POINT | {"shape": 0.5})
    assert terms[0] == -np.inf
    assert np.isfinite(terms[1:]).all()


def test_do_sets_the_parameters_that_a_summary_reports():
    model = ex.HeteroscedasticRegression(**SHARED)
    graph = model._rebuilt(model.prepare(DAYS).training, DAYS)
    inputs = DAYS[INPUTS].to_numpy()
    given = {"intercept": 60.0, "beta": np.array([-4.0, 0.5])}
    spread = {"log_sd_intercept": 3.0, "log_sd_beta": np.array([0.1, -0.02])}
    mean = 60 + inputs @ given["beta"]
    expected = with_zeros(stats.norm(mean, np.exp(3 + inputs @ spread["log_sd_beta"])))
    np.testing.assert_allclose(terms_at(pm.do(graph, given | spread), POINT), expected)

    model = ex.GaussianRegression(**SHARED)
    graph = model._rebuilt(model.prepare(DAYS).training, DAYS)
    found = terms_at(pm.do(graph, given | {"sigma": 25.0}), POINT)
    np.testing.assert_allclose(found, with_zeros(stats.norm(mean, 25)))


DEFAULTS = [
    (ex.GammaGLM, {}),
    (ex.DoubleGammaGLM, {}),
    (ex.SqrtRegression, {}),
    (ex.GaussianRegression, {}),
    (ex.HeteroscedasticRegression, {}),
    (ex.HeteroscedasticRegression, {"hidden": 16}),
    (ex.HeteroscedasticRegression, {"hidden": 16, "linear": False}),
    (ex.StudentTRegression, {}),
]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "settings"), DEFAULTS)
def test_the_default_prior_is_seldom_absurd_with_many_inputs(kind, settings):
    days = simulated_days("gamma", 200)
    more = {f"x{i}": v for i, v in enumerate(np.random.default_rng(1).normal(size=(16, 200)))}
    model = kind("pm10", [*INPUTS, *more], **settings)
    assert ex.prior_check(model, days.assign(**more), seed=1).problems == []


@pytest.mark.parametrize(("kind", "settings"), DEFAULTS)
def test_the_default_prior_is_seldom_absurd_at_dongsi(kind, settings, real_data):
    days = pd.read_csv(real_data.parent / "reference" / "dongsi_cold_season.csv")
    model = kind("pm10", list(days.columns[2:]), **settings)
    assert ex.prior_check(model, days, seed=1).problems == []


def test_a_networks_weights_are_laplace_quantiles_far_into_the_tails():
    normal = pt.dvector()
    outputs = [_laplace(normal), pt.grad(_laplace(normal).sum(), normal)]
    z = np.array([-30, -3, -1e-6, 0.5, 8])
    values, derivatives = pytensor.function([normal], outputs, mode=INTERPRETED)(z)
    expected = np.sign(z) * stats.laplace.isf(stats.norm.sf(np.abs(z)))
    np.testing.assert_allclose(values, expected, rtol=1e-8)
    np.testing.assert_allclose(derivatives, stats.norm.pdf(z) / stats.laplace.pdf(expected))
