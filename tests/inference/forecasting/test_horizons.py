"""Every model with paths forecasts from any start, for any number of steps."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st
from rome_table import rome_counts

import exceedance as ex

pytestmark = pytest.mark.filterwarnings("ignore::exceedance.ExceedanceWarning")
CITY, DAY = ex.simulate_city(days=45, stations=2), pd.Timestamp("2023-02-11")
LONG = 50
MODELS = {
    "forecaster": ex.NetworkForecaster(pollutants=["o3"], covariates=["temperature"]),
    "space-time": ex.SpaceTimeAR(
        pollutants={"o3": "sqrt"}, covariates=["temperature"], lags=[1, 24]
    ),
}


@cache
def fitted(name):
    return ex.fit(MODELS[name], CITY, period=(None, "2023-02-09"), seed=1, draws=20)


def paths(name, hour, steps, silence=0):
    start = DAY + pd.Timedelta(hours=hour)
    known = CITY.sel(time=slice(None, start - pd.Timedelta(hours=1 + silence)))
    return fitted(name).forecast(known, start=start, steps=steps, draws=10, seed=1)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("hour", range(24))
def test_a_horizon_that_ends_today_is_the_start_of_a_longer_one(name, hour):
    longer = paths(name, hour, LONG)
    for steps in {1, max(1, (24 - hour) // 2), 24 - hour, 25 - hour}:
        xr.testing.assert_allclose(paths(name, hour, steps), longer.isel(time=slice(steps)))


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    hour=st.integers(0, 23),
    steps=st.integers(1, LONG),
    silence=st.sampled_from([0, 1, 30, 49, 55]),
)
@example(hour=9, steps=6, silence=50)
def test_any_horizon_has_its_hours_and_a_value_in_each(name, hour, steps, silence):
    found = paths(name, hour, steps, silence)["o3"]
    hours = pd.date_range(DAY + pd.Timedelta(hours=hour), periods=steps, freq="h")
    assert list(found["time"].values) == list(hours)
    assert np.isfinite(found).all()


@pytest.mark.parametrize("steps", [1, 2, 9])
def test_a_forecast_of_counts_is_the_start_of_a_longer_one(steps):
    counts = rome_counts(80)
    fit = ex.fit(
        ex.ExceedanceHMM(covariates=["temperature"]), counts, method="em", starts=2, seed=1
    )
    short, longer = (
        fit.forecast(counts, start="2000-03-01", steps=n, draws=10, seed=1) for n in (steps, 15)
    )
    xr.testing.assert_identical(short.compute(), longer.isel(time=slice(steps)).compute())
