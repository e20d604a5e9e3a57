"""Imputation, the truncated normal and hold-out scores. They share the compiled loops."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats
from space_time_cases import SPREADS, model_of, simulate

import exceedance as ex
from exceedance.inference.space_time import kernels
from exceedance.inference.space_time.gaps import SeriesWithGaps
from exceedance.models.gap_filling import with_expected_weather

pytestmark = pytest.mark.filterwarnings("ignore::exceedance.ConvergenceWarning")
SHORT = {"draws": 150, "tune": 50, "chains": 2, "thin": 1, "diagnose": "predictive", "seed": 1}
SAMPLES = ("chain", "draw")


def test_gaps_are_drawn_from_their_exact_joint_conditional():
    network, gaps = simulate(1, 40, gaps=0).network, [10, 11, 12, 14, 39]
    network["no2"][gaps] = np.nan
    problem = model_of("no2", variance="hour", spatial=False).prepare(network)
    series = SeriesWithGaps.of(problem, network, "no2", impute=True)
    theta, sigma2 = np.array([30, 0.4, 0.6, 0.25]), np.linspace(1, 9, 24)
    measured, weather = network["no2"].values[:, 0], network["temperature"].values[:, 0]

    def whitened(missing):
        y = measured.copy()
        y[gaps] = missing
        lags = [y[2:-1] - np.nanmean(measured), y[:-3] - np.nanmean(measured)]
        mean = theta @ [np.ones(37), weather[2:-1] - weather.mean(), *lags]
        return (y[3:] - mean) / np.sqrt(sigma2[np.arange(3, 40) % 24])

    best = optimize.least_squares(whitened, np.full(5, 30.0))
    y, rng, drawn = np.nan_to_num(series.values), np.random.default_rng(1), []
    weights, shared = 1 / sigma2[None, series.equations.groups], np.zeros(len(series.times))
    for _ in range(10_000):
        blocks = np.array([[0, 13, 3], [0, 17, 1], [0, 42, 1]])  # the series begins 3 hours early
        kernels.redraw_gaps(
            y, series.equations, theta[None], weights, shared, blocks, np.empty((0, 0, 3)), rng
        )
        drawn.append(y[series.latent])
    np.testing.assert_array_equal(series.blocks(24), blocks)
    np.testing.assert_allclose(np.mean(drawn[20:], axis=0), best.x, atol=0.1)
    covariance = np.linalg.inv(best.jac.T @ best.jac)
    np.testing.assert_allclose(np.cov(drawn[20:], rowvar=False), covariance, atol=0.25)


def test_imputing_recovers_the_parameters_and_covers_the_missing_values(tmp_path):
    case, rng = simulate(6, 1200, gaps=0), np.random.default_rng(2)
    hidden = rng.random((1200, 6)) < 0.35
    hidden[:3], hidden[500:700, 0] = False, True
    network = case.network.assign(o3=case.network["o3"].where(~hidden))
    network["temperature"][100:110, 1] = np.nan
    fit = ex.fit(model_of("o3"), network, impute=True, imputed_draws=120, **SHORT)
    gamma = fit.posterior["gamma_o3"]
    z = (gamma.mean(SAMPLES) - case.truth["o3"][:, 2:]) / gamma.std(SAMPLES)
    assert abs(z).max() < 3.5
    assert float(fit.posterior["sigma2_o3"].mean()) == pytest.approx(SPREADS["o3"] ** 2, rel=0.06)
    assert fit.rows["used"].sum() > 2 * ex.fit(model_of("o3"), network, **SHORT).rows["used"].sum()

    imputed = fit.idata["imputed"]["o3"]
    truth = case.network["o3"].sel(time=imputed["time_o3"], station=imputed["station_o3"])
    low, high = imputed.quantile([0.05, 0.95], SAMPLES)
    assert float(((low < truth) & (truth < high)).mean()) == pytest.approx(0.89, abs=0.025)
    # The outage of 200 hours is left out.
    assert hidden.sum() - 220 < imputed.sizes["gap_o3"] <= hidden.sum() - 200
    assert "10 rows use expected weather" in fit.notes[0]

    fit.save(tmp_path / "fit.nc")
    loaded = ex.load(tmp_path / "fit.nc")
    xr.testing.assert_equal(loaded.idata["imputed"]["o3"], imputed)
    assert (loaded.record, loaded.training) == (fit.record, fit.training)


def test_missing_weather_is_the_stations_cycle_plus_the_networks_anomaly():
    times, rng = pd.date_range("2021-01-01", periods=960, freq="h"), np.random.default_rng(1)
    cycle, anomaly = 5 * np.sin(times.hour.values / 24 * 2 * np.pi), rng.normal(0, 3, 960)
    truth = (cycle + anomaly)[:, None] + np.array([10.0, 12, 17])
    gappy = truth.copy()
    gappy[100:300, 2], gappy[600:700] = np.nan, np.nan
    filled = with_expected_weather(gappy, times, fallback=0)
    np.testing.assert_allclose(filled[:600], truth[:600], atol=0.1)
    # Long after the last report anywhere, only the cycle is left.
    usual = np.nanmean(gappy[699 % 24 :: 24, :2], axis=0)
    np.testing.assert_allclose(filled[699, :2], usual, atol=0.1)


def test_the_truncated_normal_agrees_with_maximum_likelihood():
    rng, y = np.random.default_rng(3), np.ones((700, 8))
    for t in range(1, 700):
        while (below := (y[t] == 1) | (y[t] < 0)).any():
            y[t, below] = rng.normal(-0.3 + 0.6 * y[t - 1, below], 1)
    network = simulate(8, 700).network
    network["no2"].values = y
    model = ex.SpaceTimeAR({"no2": "truncated"}, lags=[1], spatial=False)
    fit = ex.fit(model, network, **SHORT)

    def loss(p):
        mean = p[0] + p[1] * y[:-1]
        return (stats.norm.logcdf(mean / p[2]) - stats.norm.logpdf(y[1:], mean, p[2])).sum()

    best = optimize.minimize(loss, [0, 0.5, 1]).x
    found = [fit.posterior[n].mean() for n in ("uncentred_level_no2", "gamma_no2", "sigma2_no2")]
    np.testing.assert_allclose(found, [best[0], best[1], best[2] ** 2], atol=0.09)
    assert fit.predict(network, "2021-02-01", draws=50, seed=1)["no2"].min() >= 0
    assert fit.forecast(network, steps=24, draws=50, seed=1)["no2"].min() >= 0
    terms = fit.with_log_likelihood(network).idata["log_likelihood"]["concentration"]
    assert float(terms.sum("block").mean()) == pytest.approx(-loss(best), abs=12)


def test_holdout_scores_are_those_of_the_best_interpolation():
    network = simulate(6, 1500, gaps=0).network
    models = {"true": model_of("no2"), "poor": model_of("no2", lags=[7], covariates=[])}
    table = ex.holdout_scores(models, network, share=0.08, draws=120, tune=30, seed=1)
    # With lag coefficients γ, a value given all others has the variance σ² / (1 + Σγ²).
    sd = SPREADS["no2"] / np.sqrt(1 + 0.5**2 + 0.2**2)
    true = table.loc["true"]
    assert true["rmse_no2"] == pytest.approx(sd, rel=0.07)
    assert true["crps_no2"] == pytest.approx(sd / np.sqrt(np.pi), rel=0.07)
    assert true["coverage_no2"] == pytest.approx(0.89, abs=0.035)
    assert true["energy_score"] == pytest.approx(
        true["crps_no2"] / np.std(network["no2"].values), rel=0.08
    )
    assert table.loc["poor", "crps_no2"] > 1.2 * true["crps_no2"]
    assert 700 < true["cases_no2"] == table.loc["poor", "cases_no2"] <= 720


def test_filled_values_are_scored_only_if_asked():
    filled = ex.fill_from_neighbours(simulate(gaps=0.5).network)
    quick = {"draws": 40, "tune": 20, "seed": 1}
    measured, everything = (
        ex.holdout_scores(model_of("o3"), filled, use_filled=asked, **quick)["cases_o3"].item()
        for asked in (False, True)
    )
    assert measured == pytest.approx(100, abs=10)
    assert everything == pytest.approx(200, abs=5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda n: ex.fit(model_of(), n, impute=True, method="nuts"), "needs the Gibbs sampler"),
        (lambda n: ex.fit(ex.SpaceTimeAR({"o3": "truncated"}), n, method="nuts"), "sufficient"),
        (lambda n: ex.holdout_scores([model_of("o3"), model_of("no2")], n), "same pollutants"),
        (lambda n: ex.holdout_scores(ex.NetworkForecaster("o3"), n), "Give a SpaceTimeAR"),
        (lambda n: ex.holdout_scores(model_of(), n, share=10), "between 0 and 1"),
        (lambda n: ex.holdout_scores(model_of(), n, share=1e-6), "no value to hide"),
    ],
)
def test_what_cannot_be_done_says_why(call, message):
    with pytest.raises(ex.ExceedanceError, match=message):
        call(simulate().network)
