import numpy as np
import pandas as pd
import pytest
import xarray as xr

import exceedance as ex

TIMES = pd.date_range("2021-01-04", periods=24 * 7 * 12, freq="h")
RNG = np.random.default_rng(1)
WEATHER = RNG.uniform(0, 1, (len(TIMES), 2))
EARLIER, NOISE = np.roll(WEATHER, 1, axis=0), RNG.normal(size=WEATHER.shape)


def network(values):
    dims = ("time", "station")
    variables = {"o3": (dims, values, {"units": "ppb"}), "weather": (dims, WEATHER)}
    return xr.Dataset(variables, {"time": TIMES, "station": ["A", "B"]})


def test_the_seasonality_is_what_the_weather_leaves():
    daily, sunday = np.cos(2 * np.pi * TIMES.hour.values / 24), TIMES.day_of_week == 6
    values = 50 + EARLIER * [30, -20] + (4 * daily + 7 * sunday)[:, None] + NOISE
    values[100:130, 0] = np.nan
    hours, days, lags = ex.reporting.plot_residual_seasonality(
        network(values), "o3", ["weather"]
    ).axes
    np.testing.assert_allclose(hours.lines[0].get_ydata(), 4 * daily[:24], atol=0.35)
    np.testing.assert_allclose(days.lines[0].get_ydata(), [-1] * 6 + [6], atol=0.2)
    # The cycle, the Sundays and the noise have the variances 8, 6 and 1.
    assert lags.lines[0].get_xydata()[167] == pytest.approx([7, 14 / 15], abs=0.02)


@pytest.mark.parametrize(
    ("flattest", "values"),
    [
        (0, 10 + 90 * EARLIER + NOISE),
        (1, (3 + 7 * EARLIER + 0.5 * NOISE) ** 2),
        (2, np.exp(2 + 2 * EARLIER + 0.2 * NOISE)),
    ],
)
def test_the_true_transform_has_the_flattest_variance(flattest, values):
    (ax,) = ex.reporting.plot_variance_against_mean(network(values), "o3", ["weather"]).axes
    spreads = [np.std(line.get_ydata()) for line in ax.lines[:3]]
    assert np.argmin(spreads) == flattest
    assert spreads[flattest] < 0.15


@pytest.mark.parametrize("name", ["plot_residual_seasonality", "plot_variance_against_mean"])
def test_odd_data_are_plotted_or_refused_with_the_reason(name):
    plot, data = getattr(ex.reporting, name), network(40 + NOISE)
    days = data.resample(time="D").mean()
    assert plot(days, "o3", lags=[1]).axes
    assert plot(data.assign(o3=-data["o3"]), "o3").axes
    with pytest.raises(ex.ExceedanceError, match="No station has enough values"):
        plot(data, "o3", lags=[10_000])
    with pytest.raises(ex.ExceedanceError, match="each lag"):
        plot(data, "o3", lags=[0])
