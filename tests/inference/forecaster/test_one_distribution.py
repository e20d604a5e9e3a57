"""The hourly equations' paths, one-step draws and densities are of one model."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from forecaster_cases import CITY, forecast, usual_fit
from scipy import stats

POWERS = np.repeat([1 / 2, 1 / 3], 4)


def gappy_before(start):
    data, start = CITY.copy(deep=True), pd.Timestamp(start)
    hours = slice(start - pd.Timedelta("5h"), start - pd.Timedelta("1h"))
    data["o3"].loc[hours, "CE1"] = data["pm10"].loc[hours] = data["humidity"].loc[hours] = np.nan
    return data


def roots(draws):
    """Of the first hour, on (draw, deviation)."""
    return np.hstack(draws.isel(chain=0, time=0).to_dataarray().values) ** POWERS


@pytest.mark.parametrize("start", ["2024-03-12 18:00", "2024-04-02 23:00"])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_first_hour_of_an_evenings_forecast_is_the_one_step_prediction(start, gaps):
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


def test_no_prediction_reads_its_own_hour_or_a_later_one():
    fit, day = usual_fit(), "2024-03-12"
    known = CITY["time"] < pd.Timestamp(f"{day} 09:00")
    changed = CITY.where(known, 1.5 * CITY).assign_attrs(CITY.attrs)
    first, second = (fit.predict(data, day, draws=20, seed=1).compute() for data in (CITY, changed))
    xr.testing.assert_allclose(*(d.isel(time=slice(10)) for d in (first, second)), rtol=1e-6)
    assert not np.allclose(first["o3"][..., 10, :], second["o3"][..., 10, :])
