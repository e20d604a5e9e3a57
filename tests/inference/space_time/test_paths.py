import numpy as np
import pandas as pd
import pytest
import xarray as xr
from space_time_cases import model_of, simulate

import exceedance as ex

START = pd.Timestamp("2021-03-01 20:00")
HOUR = pd.Timedelta(hours=1)
SAMPLES = ("chain", "draw")


@pytest.fixture(scope="module")
def network():
    return simulate(hours=1000, gaps=0).network


@pytest.fixture(scope="module")
def fit(network):
    model = model_of("no2", "o3", spatial=False)
    return ex.fit(
        model, network, period=(None, "2021-02-27"), draws=300, diagnose="predictive", seed=1
    )


def gaussian_law(fit, network, first, steps):
    """NO2 at S1 from `first` on, given all before it and the weather: mean and covariance."""
    at = fit.posterior.mean(SAMPLES).sel(station="S1")
    (first_lag, third_lag), slope = at["gamma_no2"].values, float(at["beta_no2"][1])
    table, begin = network.sel(station="S1").to_dataframe(), network.indexes["time"].get_loc(first)
    y, weather = table["no2"].to_numpy(copy=True), table["temperature"].to_numpy()
    for t in range(begin, begin + steps):
        y[t] = at["uncentred_level_no2"] + slope * weather[t - 1]
        y[t] += first_lag * y[t - 1] + third_lag * y[t - 3]
    root = np.linalg.inv(
        np.eye(steps) - first_lag * np.eye(steps, k=-1) - third_lag * np.eye(steps, k=-3)
    )
    return y[begin : begin + steps], float(at["sigma2_no2"]) * root @ root.T


@pytest.mark.parametrize("missing", [[], [1, 2, 3], [2, 3, 5]], ids=["none", "last", "inner"])
def test_paths_have_the_joint_law_given_what_was_measured(fit, network, missing):
    gappy = network.copy(deep=True)
    gappy["no2"].loc[[START - back * HOUR for back in missing], "S1"] = np.nan
    gappy["temperature"][:] = 25  # so that the days which the paths replay are all alike
    paths = fit.forecast(gappy, start=START, steps=6, draws=6000, seed=1)
    drawn = paths["no2"].sel(station="S1").values.reshape(-1, 6)

    mean, covariance = gaussian_law(
        fit, network.assign(temperature=gappy["temperature"]), START - 5 * HOUR, 11
    )
    before = gappy["no2"].sel(station="S1", time=slice(START - 5 * HOUR, START - HOUR)).values
    seen = np.flatnonzero(~np.isnan(before))
    gain = covariance[5:, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
    np.testing.assert_allclose(
        drawn.mean(0), mean[5:] + gain @ (before[seen] - mean[seen]), atol=0.25
    )
    np.testing.assert_allclose(
        np.cov(drawn.T), covariance[5:, 5:] - gain @ covariance[seen, 5:], atol=1.3
    )


def test_nothing_from_the_start_on_is_read(fit, network):
    before = network["time"] < START
    variants = [
        network,
        network.sel(time=before),
        network.where(before, -1e6),
        network.where(before),
    ]
    first, *others = (
        fit.forecast(v, start=START, until="2021-03-02", draws=8, seed=1) for v in variants
    )
    for other in others:
        xr.testing.assert_identical(first, other)
    xr.testing.assert_identical(first, fit.forecast(variants[-1], steps=28, draws=8, seed=1))
    assert first.attrs["kind"] == "paths"
    assert list(first.indexes["time"][[0, -1]]) == [START, pd.Timestamp("2021-03-02 23:00")]


def test_recent_days_stand_in_for_the_coming_weather(fit, network):
    hot = network.assign(temperature=network["temperature"] + 30)

    def level(data):
        paths = fit.forecast(data, start=START, steps=48, draws=200, seed=1)
        return float(paths["no2"][:, :, 24:].mean())

    usual = level(network)
    assert usual == pytest.approx(float(network["no2"].mean()), abs=1)
    # The slope is 0.2 a degree, and lags that sum to 0.7 multiply it by 1 / 0.3.
    assert level(hot) - usual == pytest.approx(20, rel=0.25)


def test_paths_take_their_regions_from_the_fit_if_the_data_lack_them(fit, network):
    paths = fit.forecast(network.drop_vars("region").isel(station=[0, 1]), steps=1, draws=4)
    assert paths["region"].values.tolist() == network["region"].values.tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2021-03-01 20:30"}, "beginning of an hour"),
        ({"start": "2020-01-01"}, "no reading of no2, o3 before"),
        ({"start": "2022-01-01"}, "Give more recent data"),
        ({"steps": 3, "until": "2021-03-09"}, "not both"),
        ({"until": "2021-02-01"}, "before the start"),
        ({"steps": 10**6}, "at most 17,568 steps"),
        ({"steps": 17_000, "draws": 100_000}, "fewer draws or steps"),
    ],
)
@pytest.mark.filterwarnings("ignore:The last reading")
def test_impossible_requests_say_why(fit, network, options, message):
    with pytest.raises(ex.ExceedanceError, match=message):
        fit.forecast(network, **options)
