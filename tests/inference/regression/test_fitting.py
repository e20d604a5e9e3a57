"""Estimates of the daily regressions, and the data that they refuse."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from daily_cases import INPUTS, TRUTH, simulated_days
from scipy import stats

import exceedance as ex
from exceedance.core.errors import held_warnings
from exceedance.inference import nuts

SHARED = {"target": "pm10", "covariates": INPUTS}
WEATHER = ["temperature", "wind_speed", "dew_point", "rain", "weekend"]
# From R's glm and lm: estimates, standard errors, and measures of fit.
DONGSI = {
    "gamma": (
        ex.GammaGLM(target="pm10", covariates=["log(pm10_lag)", *WEATHER]),
        [4.722237, 0.208906, -0.041974, -0.198482, 0.049747, -0.510271, 0.124733],
        [0.141750, 0.028100, 0.006287, 0.033685, 0.005151, 0.094507, 0.052047],
        {"deviance": 260.0739, "dispersion": 0.396020},
    ),
    "sqrt": (
        ex.SqrtRegression(target="pm10", covariates=["pm10_lag", *WEATHER]),
        [15.104825, 0.008303, -0.281151, -1.016240, 0.305859, -3.477203, 0.409411],
        [0.354960, 0.001211, 0.031020, 0.165704, 0.025265, 0.466036, 0.256702],
        {"r_squared": 0.448657, "sigma": 3.103097},
    ),
}


@pytest.mark.parametrize("name", DONGSI)
def test_dongsi_matches_r(real_data, name):
    days = pd.read_csv(real_data.parent / "reference" / "dongsi_cold_season.csv")
    model, estimates, errors, measures = DONGSI[name]
    point = ex.fit(model, days, method="ml")
    # R's are printed to six decimals.
    np.testing.assert_allclose(point.summary()["estimate"], estimates, rtol=5e-5, atol=5e-7)
    np.testing.assert_allclose(point.summary()["se"], errors, rtol=5e-5, atol=5e-7)
    assert point.statistics[list(measures)].to_dict() == pytest.approx(measures, rel=5e-5)
    means = ex.fit(model, days, seed=1).summary()["estimate"]
    assert (abs(means - estimates) / errors).max() < 0.5


@pytest.mark.parametrize(
    ("kind", "model"),
    [("gamma", ex.GammaGLM), ("sqrt", ex.SqrtRegression), ("gaussian", ex.GaussianRegression)],
)
def test_the_posterior_recovers_the_coefficients(kind, model):
    table = ex.fit(model(**SHARED), simulated_days(kind), seed=1).summary()
    assert (abs(table["estimate"] - TRUTH[kind]) / table["se"]).max() < 3


def test_point_estimates_agree_with_other_libraries():
    days = simulated_days("gaussian")
    ours = ex.fit(ex.GaussianRegression(**SHARED), days, method="ml")
    theirs = sm.OLS(days["pm10"], sm.add_constant(days[INPUTS])).fit()
    np.testing.assert_allclose(ours.summary()[["lower", "upper"]], theirs.conf_int())
    assert ours.log_likelihood == pytest.approx(theirs.llf)
    assert ours.wald_test(INPUTS)["wald"] == pytest.approx(2 * theirs.fvalue)

    ours = ex.fit(ex.LogisticRegression(**SHARED, threshold=90), days, method="ml")
    theirs = sm.Logit(days["pm10"] > 90, sm.add_constant(days[INPUTS])).fit(disp=False)
    np.testing.assert_allclose(ours.probability(days), theirs.predict(), atol=1e-4)


def test_the_gammas_measures_of_fit_follow_their_formulas():
    days = simulated_days("gamma")
    fit = ex.fit(ex.GammaGLM(**SHARED), days, method="ml")
    y, mean = days["pm10"], fit.point_forecast(days)
    anscombe = ((3 * (np.cbrt(y) - np.cbrt(mean)) / np.cbrt(mean)) ** 2).sum()
    assert fit.statistics["anscombe"] == pytest.approx(anscombe)
    shape = stats.gamma.fit(y / mean, floc=0)[0]
    assert fit.log_likelihood == pytest.approx(stats.gamma.logpdf(y, shape, 0, mean / shape).sum())


@pytest.mark.parametrize("method", ["ml", "nuts"])
def test_a_spread_that_grows_with_an_input_is_recovered(method):
    days = simulated_days("curved")
    days["bend"] = abs(days["temperature"] - 10)
    model = ex.HeteroscedasticRegression(target="pm10", covariates=[*INPUTS, "bend"])
    table = ex.fit(model, days, method=method, seed=1).summary()
    truth = pd.Series({"bend": 2.5, "log sd: temperature": 0.07, "log sd: wind": 0})
    assert (abs(table["estimate"] - truth) / table["se"]).max() < 3


@pytest.mark.filterwarnings("ignore::exceedance.ConvergenceWarning")
@pytest.mark.parametrize("options", [{"method": "map"}, {"draws": 150, "tune": 200, "chains": 2}])
def test_a_network_learns_a_bend_and_a_spread(options):
    days, new = simulated_days("curved", 300), simulated_days("curved", seed=1)
    settings = {"target": "pm10", "covariates": [*INPUTS, "noise"]}
    network = ex.fit(ex.HeteroscedasticRegression(**settings, hidden=4), days, seed=1, **options)
    linear = ex.fit(ex.GaussianRegression(**settings), days, method="ml")
    ours, theirs = (np.log(np.exp(f.log_densities(new)).mean(1)).mean() for f in (network, linear))
    assert ours > theirs + 0.5
    if network.method == "map":
        assert network.statistics["weights_kept"] < 0.8 * network.statistics["weights"]


@pytest.mark.filterwarnings("ignore::exceedance.ConvergenceWarning")
def test_heavy_tails_and_a_dispersion_with_covariates_are_recovered():
    days, rng = simulated_days("gaussian", 1500), np.random.default_rng(1)
    spread, short = (
        np.exp(0.05 * (days["temperature"] - 10)),
        {"draws": 300, "chains": 2, "seed": 1},
    )
    heavy = days.assign(pm10=200 - 6 * days["wind"] + 5 * spread * rng.standard_t(4, len(days)))
    skewed = days.assign(pm10=rng.gamma(4 / spread, np.exp(4 - 0.2 * days["wind"]) * spread / 4))
    for model, data, truth in [
        (ex.StudentTRegression, heavy, {"wind": -6, "log sd: temperature": 0.05, "nu": 4}),
        (ex.DoubleGammaGLM, skewed, {"wind": -0.2, "log dispersion: temperature": 0.05}),
    ]:
        table = ex.fit(model(**SHARED), data, **short).summary().loc[list(truth)]
        assert (abs(table["estimate"] - pd.Series(truth)) < 3 * table["se"]).all()
        assert (table["se"] < 0.2 * abs(table["estimate"])).all()


def test_a_refit_to_other_days_compiles_nothing_and_uses_them():
    days = simulated_days("gamma")
    ex.fit(ex.GammaGLM(**SHARED), days, seed=1)
    other = days[100:].assign(pm10=7 * days["pm10"], wind=-days["wind"])
    compiled = list(map(id, nuts._compiled))
    refit = ex.fit(ex.GammaGLM(**SHARED), other, seed=1).summary()
    assert list(map(id, nuts._compiled)) == compiled
    point = ex.fit(ex.GammaGLM(**SHARED), other, method="ml").summary()
    assert (abs(refit["estimate"] - point["estimate"]) / point["se"]).max() < 0.3


@pytest.mark.filterwarnings("ignore::exceedance.ConvergenceWarning")
def test_a_model_without_covariates_fits_on_either_backend():
    days = simulated_days("gamma", 100)
    for backend in ("numba", "pymc"):
        fit = ex.fit(ex.GammaGLM(target="pm10", covariates=[]), days, seed=1, backend=backend)
        assert fit.point_forecast(days).iloc[0] == pytest.approx(days["pm10"].mean(), rel=0.02)


def test_selection_drops_noise_and_keeps_groups_together():
    days = simulated_days("gamma")
    angle, sunday = np.random.default_rng(1).uniform(0, 7, len(days)), days.index.day_of_week == 6
    days = days.assign(wind_sin=np.sin(angle), wind_cos=np.cos(angle), sunday=sunday)
    days = days.assign(
        weekend=days.index.day_of_week > 4, pm10=days["pm10"] * np.exp(0.3 * np.sin(angle))
    )
    terms = [*INPUTS, "noise", "wind_sin", "wind_cos", "weekend", "sunday"]
    chosen = ex.select_terms(ex.GammaGLM(target="pm10", covariates=terms), days, alpha=0.01)
    assert chosen.model.covariates == [*INPUTS, "wind_sin", "wind_cos"]
    assert chosen.full.summary().loc["wind_cos", "p_value"] > 0.05
    assert chosen.test["df"] == 3
    assert chosen.test["p_value"] > 0.05


@pytest.mark.parametrize("method", ["ml", "nuts"])
def test_the_direction_of_highest_pollution_is_the_papers(method):
    rng = np.random.default_rng(1)
    days = pd.DataFrame(rng.normal(size=(2000, 2)), columns=["wind_sin", "wind_cos"])
    days["pm10"] = rng.gamma(
        50, np.exp(3 + 0.268 * days["wind_sin"] - 0.089 * days["wind_cos"]) / 50
    )
    model = ex.GammaGLM(target="pm10", covariates=["wind_sin", "wind_cos"])
    found = ex.fit(model, days, method=method, seed=1).direction(prob=0.99)
    assert found["lower"] < 108.4 < found["upper"] < found["lower"] + 5
    assert found["strength"] == pytest.approx(0.282, abs=0.01)


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        (
            ex.GammaGLM(**SHARED),
            {"pm10": lambda d: d["pm10"].mask(d.index == "2019-01-04", 0)},
            "zero or negative on 2019-01-04.*zeros=",
        ),
        (ex.SqrtRegression(**SHARED), {"pm10": lambda d: d["pm10"] - 20}, "negative on"),
        (ex.GammaGLM(**SHARED), {"wind": 3}, "wind: constant"),
        (
            ex.GammaGLM(**SHARED),
            {"wind": lambda d: 2 - d["temperature"]},
            "wind, temperature are collinear",
        ),
        (ex.GammaGLM(**SHARED), {"wind": "calm"}, "holds text"),
        (ex.GammaGLM(target="pm10", covariates=["wnd"]), {}, "Did you mean 'wind'"),
        (
            ex.LogisticRegression(**SHARED, threshold=50),
            {"pm10": lambda d: 17 * d["wind"]},
            "separation.*nuts",
        ),
        (ex.LogisticRegression(**SHARED, threshold=5000), {}, "No training day exceeds"),
    ],
)
def test_data_that_cannot_be_fitted_say_why(model, change, message):
    with pytest.raises(ex.ExceedanceError, match=message):
        ex.fit(model, simulated_days("gamma", 100).assign(**change), method="ml")


def test_zeros_and_separation_follow_their_stated_rules():
    days = simulated_days("gamma", 100)
    half = days["pm10"].iloc[1:].min() / 2
    zero, halved = (days.assign(pm10=[first, *days["pm10"].iloc[1:]]) for first in (0, half))
    ruled = ex.fit(ex.GammaGLM(**SHARED, zeros="half"), zero, method="ml")
    pd.testing.assert_frame_equal(
        ruled.summary(), ex.fit(ruled.model, halved, method="ml").summary()
    )
    assert "1 value(s) of zero" in ruled.notes[0]

    model = ex.LogisticRegression(**SHARED, threshold=50)
    with held_warnings() as said:
        fit = ex.fit(model, days.assign(pm10=17 * days["wind"]), seed=1)
    assert "(separation), so the size of the coefficients rests on the priors" in said[0][0]
    assert ((fit.probability(days) > 0.5) == (17 * days["wind"] > 50)).mean() > 0.95
