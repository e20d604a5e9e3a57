import numpy as np
import pandas as pd
import pytest
import xarray as xr

import exceedance as ex

TRAINING, TESTED = (None, "2023-12-30"), ("2024-01-01", "2024-04-30")


@pytest.fixture(scope="module")
def city():
    return ex.simulate_city(days=487, stations=3, seed=2)


@pytest.fixture(scope="module")
def fit(city):
    return ex.fit(ex.NetworkForecaster(pollutants=["o3"]), city, period=TRAINING, seed=1)


@pytest.fixture(scope="module")
def tested(fit, city):
    return ex.backtest(fit, city, TESTED, thresholds={"o3": 95}, draws=200, seed=1)


def test_the_forecaster_is_calibrated_and_beats_climatology(tested):
    table = tested.summary().loc["o3"]
    own = table.loc["NetworkForecaster"]
    assert own["coverage"] == pytest.approx(0.9, abs=0.08)
    assert abs(own["bias"]) < 3
    assert own["crps"] < table["crps"].iloc[1:].min()
    assert table.loc["climatology", "model is"] == "better"


def test_a_day_is_the_forecast_of_that_evening_over_the_reported_hours(tested, fit, city):
    reported = city["o3"].notnull().sel(time=slice(*TESTED)).resample(time="D").mean()
    day = f"{reported.mean('station').to_series().loc[lambda s: s > 0.6].idxmin():%Y-%m-%d}"
    start = pd.Timestamp(day) - pd.Timedelta(hours=4)
    paths = fit.forecast(city, start, steps=28, draws=200, seed=1)["o3"].sel(time=day)
    measured, found = city["o3"].sel(time=day), tested.daily.sel(pollutant="o3", time=day)
    assert measured.isnull().any()
    expected = paths.where(measured.notnull()).max(["time", "station"])
    np.testing.assert_allclose(found["draws"][0], expected[0])
    assert found["observed"] == measured.max()


def test_scores_equal_a_plain_calculation(tested):
    own = tested.daily.sel(pollutant="o3")
    y = own["observed"].values
    for name in own["forecaster"].values:
        x = own["draws"].sel(forecaster=name).values.astype(float)
        crps = abs(x - y).mean() - abs(x[:, None] - x).mean() / 2
        assert tested.summary().loc["o3", name]["crps"] == pytest.approx(crps)
        brier = (((x > 95).mean(axis=0) - (y > 95)) ** 2).mean()
        assert tested.events().xs(name, level="forecaster")["brier"].item() == pytest.approx(brier)
    assert len(tested.by_horizon()) == 28 * 3


@pytest.mark.parametrize("update", [False, True])
def test_neither_the_model_nor_a_baseline_sees_the_future(fit, city, update):
    known = city["time"] < pd.Timestamp("2024-02-09 20:00")
    request = {"period": "2024-02-10", "thresholds": {}, "update": update, "draws": 50, "seed": 1}
    first, second = (
        ex.backtest(fit, data, **request).daily for data in (city, city.where(known, city + 40))
    )
    xr.testing.assert_identical(first["draws"], second["draws"])
    assert second["observed"] == first["observed"] + 40


def test_the_papers_model_can_be_backtested_and_does_worse(tested, city):
    model = ex.SpaceTimeAR(pollutants={"o3": "sqrt"}, lags=[1, 2, 24])
    fit = ex.fit(model, city, period=TRAINING, seed=1)
    theirs = ex.backtest(fit, city, TESTED, every=4, draws=100, seed=1).summary()
    assert theirs["crps"].iloc[0] > tested.summary()["crps"].iloc[0]


def test_days_that_were_fitted_are_warned_of(fit, city):
    with pytest.warns(ex.ExceedanceWarning, match="fitted to 1 of the 1 days"):
        ex.backtest(fit, city, "2023-06-01", draws=10, seed=1)
    with pytest.raises(ex.ExceedanceError, match="must be a fit"):
        ex.backtest(fit.model, city)
