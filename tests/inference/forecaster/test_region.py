"""A simulated region whose stations live by different rules. None may lose to persistence."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import exceedance as ex

STATIONS = ["mountain", "road 1", "road 2", "town 1", "town 2", "village"]


def region(days=500):
    rng, times = np.random.default_rng(1), pd.date_range("2021-01-01", periods=24 * days, freq="h")

    def wandering(memory, *shape):
        noise = rng.normal(0, np.sqrt(1 - memory**2), (len(times), *shape))
        return lfilter([1], [1, -memory], noise, axis=0)

    hour, winter = times.hour.values, np.cos(2 * np.pi * times.day_of_year.values / 365)
    stagnation, sun = wandering(0.98), np.maximum(np.sin(np.pi * (hour - 7) / 13), 0)
    rush = np.exp(-((hour - 8) ** 2) / 4) + np.exp(-((hour - 18) ** 2) / 4)
    traffic = rush * (times.day_of_week < 5) * np.linspace(1.3, 0.7, len(times))
    road, plain = np.array([0, 1, 0.8, 0.3, 0.3, 0.1]), np.array([0, 1, 1, 1, 1, 1])
    no2 = 2 + 3 * road + np.outer(2 * traffic, road) + np.outer(winter + stagnation, plain)
    # The mountain lies above the winter's inversions, and has the region's highest ozone then.
    o3 = 9 + np.outer(3 * sun - 2.5 - 2 * winter - 0.8 * stagnation * winter, plain) - road
    o3[:, 0] += 0.8 * wandering(0.99) + np.linspace(0, 1, len(times))
    variables = {
        name: (
            ("time", "station"),
            np.maximum(v + 0.4 * wandering(0.8, 6), 0) ** 2,
            {"units": "ppb"},
        )
        for name, v in (("o3", o3), ("no2", no2))
    }
    return xr.Dataset(variables, {"time": times, "station": STATIONS})


@pytest.fixture(scope="module")
def fitted():
    network = region()
    model = ex.NetworkForecaster(["o3", "no2"])
    return ex.fit(model, network, period=(None, "2021-12-30"), seed=1), network


@pytest.mark.parametrize("statistic", ["mean", "maximum"])
def test_no_station_loses_to_persistence(fitted, statistic):
    tested = ex.backtest(*fitted, statistic=statistic, every=2, draws=200, seed=1)
    stations = tested.by_station()
    assert len(stations) == 12
    assert (stations["crps"] < stations["persistence_crps"]).all(), stations
    assert stations["coverage"].min() > 0.8
