"""A backtest hands guidance to the model as it was known, and says what it assumed."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import exceedance as ex
from exceedance.core.errors import held_warnings

MODEL, TRAINING = ex.NetworkForecaster(pollutants=["o3"]), (None, "2023-04-25")
REQUEST = {"period": ("2023-04-29", "2023-05-02"), "draws": 30, "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def city():
    return ex.simulate_city(days=124, stations=3, gaps=False, seed=5)


@pytest.fixture(scope="module")
def archive(city):
    """A chemical model that is right to within 10%, issued at noon on the day before."""
    table = city[["o3"]].reset_coords(drop=True).to_dataframe().reset_index()
    table["o3"] *= np.random.default_rng(1).lognormal(0, 0.1, len(table))
    return table.assign(issued=table["time"].dt.normalize() - pd.Timedelta(hours=12))


@pytest.fixture(scope="module")
def fit(city, archive):
    return ex.fit(MODEL, city, period=TRAINING, guidance=archive, seed=1)


@pytest.mark.parametrize("update", [False, True])
def test_nothing_issued_after_a_forecasts_start_is_read(fit, city, archive, update):
    late = archive.assign(o3=500.0, issued=archive["issued"] + pd.Timedelta(hours=8, minutes=1))
    late = late[late["time"] >= "2023-05-02"]
    plain, tempted, other = (
        ex.backtest(fit, city, guidance=each, update=update, **REQUEST)
        for each in (archive, pd.concat([archive, late]), archive.assign(o3=archive["o3"] * 1.5))
    )
    xr.testing.assert_identical(plain.daily, tempted.daily)
    assert other.summary()["bias"].iloc[0] > plain.summary()["bias"].iloc[0]
    assert "perfect" not in repr(plain)


def test_days_without_guidance_give_one_warning(fit, city, archive):
    with pytest.warns(ex.ExceedanceWarning, match=r"On 2 of the 4 days.*2023-05-01") as given:
        ex.backtest(fit, city, guidance=archive[archive["time"] < "2023-05-01"], **REQUEST)
    assert len(given) == 1


def test_measured_weather_is_labelled_as_a_perfect_forecast(city):
    weather = city[["temperature"]]
    with held_warnings() as given:
        fit = ex.fit(MODEL, city, period=TRAINING, guidance=weather, seed=1)
        tested = ex.backtest(fit, city, guidance=weather, **REQUEST)
    assert "perfect forecast" in repr(tested)
    assert not [text for text, _ in given if "absent" in text]
