"""Paths, one-step draws and densities are of one model, whose peaks are the regression's."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from forecaster_cases import CITY, forecast, usual_fit
from scipy import stats

import exceedance as ex
from exceedance.models.forecaster.hours.predict import OneStep

POWERS = np.repeat([1 / 2, 1 / 3], 4)


def gappy_before(start):
    data, start = CITY.copy(deep=True), pd.Timestamp(start)
    hours = slice(start - pd.Timedelta("5h"), start - pd.Timedelta("1h"))
    data["o3"].loc[hours, "CE1"] = data["pm10"].loc[hours] = data["humidity"].loc[hours] = np.nan
    return data


def roots(draws):
    """Of the first hour, on (draw, deviation)."""
    return np.hstack(draws.isel(chain=0, time=0).to_dataarray().values) ** POWERS


@pytest.mark.parametrize("start", ["2024-03-10 00:00", "2024-03-12 15:00", "2024-04-02 23:00"])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_first_hour_of_a_forecast_is_the_one_step_prediction(start, gaps):
    fit, data = usual_fit(), gappy_before(start) if gaps else CITY
    paths = roots(forecast(fit, data, start=start, steps=1, draws=6000))
    steps = roots(fit.predict(data, (start, start), draws=6000, seed=2))
    for ours, theirs in (*zip(paths.T, steps.T, strict=True), (paths.max(1), steps.max(1))):
        assert stats.ks_2samp(ours, theirs).pvalue > 1e-4


def test_the_log_likelihood_is_the_density_of_the_draws():
    fit, hour = usual_fit(), "2024-01-20 14:00"
    data = gappy_before(hour)
    data["pm10"].loc[hour, "NE1"] = np.nan
    drawn = roots(fit.predict(data, (hour, hour), draws=30_000, seed=1))
    values = data[["o3", "pm10"]].sel(time=hour).to_dataarray().values.ravel()
    known, nu = ~np.isnan(values), fit.model.priors.nu
    shape = np.cov(drawn[:, known].T) * (nu - 2) / nu
    expected = stats.multivariate_t(drawn.mean(0)[known], shape, nu).logpdf((values**POWERS)[known])
    expected += np.log(POWERS * values ** (POWERS - 1))[known].sum()
    terms = fit.with_log_likelihood(data, (hour, hour)).idata["log_likelihood"]["concentration"]
    assert np.log(np.exp(terms.values).mean()) == pytest.approx(expected, abs=0.15)


def test_every_hour_of_a_path_is_a_one_step_draw_given_the_path_so_far():
    """A path is fed back as data, and its hours are standardised by their own predictions."""
    city, start = CITY[["o3"]].isel(time=slice(24 * 120)), pd.Timestamp("2023-04-20 20:00")
    fit = ex.fit(ex.NetworkForecaster("o3", priors={"nu": 200}), city, period="2023-02", seed=1)
    paths, scores = forecast(fit, city, start=start, draws=60)["o3"][0], []
    for number, path in enumerate(paths):
        data = city.copy(deep=True)
        data["o3"].loc[path["time"][0] : path["time"][-1]] = path.values
        design = fit._design_in(data, (start, path.indexes["time"][-1]))
        step, root = OneStep(fit._learnt.dynamics, fit._draws, design.conditions), path.values**0.5
        moments = (step.moments(time) for time in design.hours)
        scores.append(
            [
                (seen - mean[number]).sum() / covariance[number].sum() ** 0.5
                for seen, (mean, covariance) in zip(root, moments, strict=True)
            ]
        )
    scores = np.array(scores)
    assert scores.std() == pytest.approx(1, abs=0.06)
    # A level that the predictions knew nothing of would shift or spread each day's total.
    totals = scores[:, 4:].sum(axis=1) / np.sqrt(24)
    assert stats.kstest(totals, "norm").pvalue > 0.01


def test_no_prediction_reads_its_own_hour_or_a_later_one():
    fit, day = usual_fit(), "2024-03-12"
    known = CITY["time"] < pd.Timestamp(f"{day} 09:00")
    changed = CITY.where(known, 1.5 * CITY).assign_attrs(CITY.attrs)
    first, second = (fit.predict(data, day, draws=20, seed=1).compute() for data in (CITY, changed))
    xr.testing.assert_allclose(*(d.isel(time=slice(10)) for d in (first, second)), rtol=1e-6)
    assert not np.allclose(first["o3"][..., 10, :], second["o3"][..., 10, :])


@pytest.mark.parametrize("shift", [-1.5, 0, 1.5])
def test_level_and_peak_of_the_paths_have_the_regressions_means_and_spreads(shift):
    fit, day = usual_fit(), "2024-03-15"
    assert CITY["o3"].sel(time="2024-03-14").notnull().any("time").all()
    posterior = fit.posterior.copy(deep=True)
    for name in ("theta_level_o3", "theta_peak_o3"):
        posterior[name].loc[..., "intercept"] += shift
    fit = fit._with_groups(posterior=posterior)
    days, drawn = fit._design_in(CITY, day).conditions.days, fit._draws
    paths = forecast(fit, start=day, steps=24, draws=2000)["o3"] ** 0.5
    for k, found in ((0, paths.mean(["time", "station"])), (2, paths.max(["time", "station"]))):
        mean, variance = days.moments(k, drawn.theta, drawn.tau2)
        sd = np.sqrt(variance.mean() + mean.var())
        assert float(found.mean()) == pytest.approx(mean.mean(), abs=0.25 * sd)
        assert float(found.std()) == pytest.approx(sd, rel=0.1)
