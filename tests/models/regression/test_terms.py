"""Interactions, priors for single coefficients, and the network without linear terms."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.formula.api as smf
from daily_cases import INPUTS, simulated_days
from scipy import stats
from space_time_cases import INTERPRETED

import exceedance as ex

pytestmark = pytest.mark.filterwarnings("ignore::exceedance.ConvergenceWarning")
DAYS = simulated_days("gaussian", 300)
DAYS["pm10"] += 0.8 * (DAYS["wind"] - 3) * (DAYS["temperature"] - 10)
BOTH = [*INPUTS, "wind:temperature"]


@pytest.mark.parametrize(
    "terms",
    [
        BOTH,
        ["temperature:log(wind)", "noise"],
        ["sqrt(wind):log(wind)", "log(wind)"],
        ["wind:temperature:noise", *BOTH, "noise", "noise:wind"],
    ],
)
def test_interactions_are_estimated_as_by_a_formula(terms):
    ours = ex.fit(ex.GaussianRegression("pm10", terms), DAYS, method="ml")
    products = [f"I({term.replace(':', ' * ')})" for term in terms]
    formula = "pm10 ~ " + " + ".join(products).replace("log", "np.log").replace("sqrt", "np.sqrt")
    theirs = smf.ols(formula, DAYS).fit()
    np.testing.assert_allclose(ours.summary()["estimate"], theirs.params)
    np.testing.assert_allclose(ours.covariance(), theirs.cov_params())
    new = simulated_days("gaussian", 20, seed=1).drop(columns="pm10")
    np.testing.assert_allclose(ours.point_forecast(new), theirs.predict(new))


def test_the_prior_of_an_interaction_is_the_same_in_kelvin():
    model = ex.GammaGLM("pm10", BOTH)
    kelvin = DAYS.assign(temperature=DAYS["temperature"] + 273.15)
    first, second = (ex.prior_check(model, days, draws=100, seed=1) for days in (DAYS, kelvin))
    pd.testing.assert_frame_equal(first.table, second.table)


def test_a_column_may_have_a_colon_in_its_name():
    days = DAYS.rename(columns={"wind": "wind:10m"})
    fits = [
        ex.fit(ex.GammaGLM("pm10", [term]), table, method="ml")
        for term, table in (("log(wind:10m)", days), ("log(wind)", DAYS))
    ]
    assert fits[0].aic == fits[1].aic


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (["wind:log(pm10)"], "target 'pm10' cannot be part"),
        (["wind:temprature"], "Did you mean 'temperature'"),
        (["wind:temperature", "temperature:wind"], "collinear"),
        (["wind:log(temperature)"], r"log\(temperature\) is undefined"),
    ],
)
def test_an_interaction_that_cannot_be_fitted_says_why(terms, message):
    with pytest.raises(ex.ExceedanceError, match=message):
        ex.fit(ex.GammaGLM("pm10", terms), DAYS, method="ml")


def test_selection_keeps_the_factors_of_an_interaction_that_stays():
    days = DAYS.assign(pm10=100 + 3 * DAYS["noise"] * DAYS["wind"] + DAYS["pm10"].values[::-1] / 9)
    priors = {"terms": {"temperature": ex.Prior("Normal", mu=0, sigma=1)}}
    model = ex.GaussianRegression("pm10", [*BOTH, "noise", "wind:noise"], priors=priors)
    chosen = ex.select_terms(model, days, alpha=0.001)
    assert chosen.model.covariates == ["wind", "noise", "wind:noise"]
    assert chosen.fit.summary().loc["noise", "p_value"] > 0.001


def test_single_priors_are_in_the_units_of_the_summary():
    stated = {
        "wind": (ex.Prior("Normal", mu=-5, sigma=2), stats.norm(-5, 2)),
        "wind:temperature": (ex.Prior("Gamma", alpha=3, beta=4), stats.gamma(3, scale=1 / 4)),
        "log sd: temperature": (ex.Prior("Laplace", mu=0.1, b=0.02), stats.laplace(0.1, 0.02)),
    }
    priors = {"terms": {name: prior for name, (prior, _) in stated.items()}}
    graph = ex.HeteroscedasticRegression("pm10", BOTH, priors=priors).build(DAYS)
    beta, log_sd = pm.draw(
        [graph["beta"], graph["log_sd_beta"]], 1000, random_seed=1, mode=INTERPRETED
    )
    drawn = beta[:, 0], beta[:, 2], log_sd[:, 1]
    for values, (_, distribution) in zip(drawn, stated.values(), strict=True):
        assert stats.kstest(values, distribution.cdf).pvalue > 0.01


@pytest.mark.slow
def test_a_single_prior_and_the_data_combine_as_two_normals_do(tmp_path):
    plain = ex.fit(ex.GaussianRegression("pm10", BOTH), DAYS, method="ml").summary()
    estimate, se = plain.loc["wind:temperature", ["estimate", "se"]]
    prior = ex.Prior("Normal", mu=estimate + 3 * se, sigma=se)
    model = ex.GaussianRegression("pm10", BOTH, priors={"terms": {"wind:temperature": prior}})
    ex.fit(model, DAYS, seed=1).save(tmp_path / "fit.nc")
    fit = ex.load(tmp_path / "fit.nc")
    assert fit.model == model
    assert list(fit.summary().index) == ["intercept", *BOTH]
    found = fit.summary().loc["wind:temperature"]
    assert found["estimate"] == pytest.approx(estimate + 1.5 * se, abs=0.1 * se)
    assert found["se"] == pytest.approx(se / np.sqrt(2), rel=0.05)
    by_hand = stats.norm.logpdf(fit.posterior["beta"][..., 2], estimate + 3 * se, se)
    assert np.ptp(fit.idata["log_prior"]["beta_z_2"].values - by_hand) < 1e-8


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"priors": {"terms": {"wnd": ex.Prior("HalfNormal", sigma=1)}}}, "Did you mean 'wind'"),
        ({"priors": {"terms": {"wind": ex.Prior("LKJ", eta=1, sigma=1)}}}, "LKJ does not suit"),
        ({"priors": {"terms": {"wind": ex.Prior("HalfNormal", sigma=1)}}, "hidden": 2}, "linear"),
        ({"linear": False}, "needs a hidden layer"),
    ],
)
def test_settings_that_mean_nothing_are_refused(settings, message):
    with pytest.raises(ex.ExceedanceError, match=message):
        ex.GaussianRegression("pm10", INPUTS, **settings)


def test_the_plain_network_is_its_hidden_layer_alone():
    days = simulated_days("curved", 300)
    model = ex.HeteroscedasticRegression("pm10", INPUTS, hidden=4, linear=False)
    assert not [name for name in model.build(days).named_vars if "beta" in name]
    fit = ex.fit(model, days, method="map", starts=1, seed=1)
    p = {name: values.values for name, values in fit.idata["estimates"].items()}

    def mean(table):
        x = (table[INPUTS] - days[INPUTS].mean()) / days[INPUTS].std(ddof=0)
        total = p["hidden_bias"] + x.to_numpy() @ p["input_weights"].T
        hidden = total / np.hypot(1, total)
        y = days["pm10"]
        return y.mean() + y.std(ddof=0) * (p["intercept_z"] + hidden @ p["output_weights"])

    np.testing.assert_allclose(fit.point_forecast(days), mean(days))
    slope = (mean(days.assign(wind=days["wind"] + 1e-6)) - mean(days)).mean() / 1e-6
    assert fit.summary().loc["wind", "estimate"] == pytest.approx(slope, rel=1e-4)
    assert slope == pytest.approx(-6, abs=1)
    assert fit.log_likelihood == pytest.approx(fit.log_densities(days).sum())
