import numpy as np
import pandas as pd
import pytest
import xarray as xr

import exceedance as ex
from exceedance.inference.outlook import year_paths

DAYS = pd.date_range("2019-01-01", "2022-12-31")
START = "2022-07-01"
PM10 = {"pollutant": "pm10", "units": "µg/m³"}


def daily(values):
    attrs = {"units": "µg/m³", "statistic": "daily mean"}
    coords = {"time": DAYS, "station": [f"S{i}" for i in range(values.shape[1])]}
    return xr.Dataset({"pm10": (("time", "station"), values, attrs)}, coords)


def outlook(network, *limits, **options):
    standard = {"limits": [PM10 | limit for limit in limits]}
    return ex.year_outlook(network, standard=standard, **({"start": START, "seed": 1} | options))


def wandering(drift, stations, seed):
    """Each station's own random walk, with so much drift in a year, under daily noise."""
    rng, shape = np.random.default_rng(seed), (len(DAYS), stations)
    walks = rng.normal(0, drift / np.sqrt(365), shape).cumsum(axis=0)
    return daily(40 * np.exp(walks + rng.normal(0, 0.2, shape)))


def test_a_steady_station_is_certain():
    limits = [{"statistic": "annual mean", "level": level} for level in (39, 41)]
    table = outlook(daily(np.full((len(DAYS), 1), 40.0)), *limits, draws=100).table
    assert table["probability"].tolist() == [1, 0]


@pytest.mark.parametrize(("drift", "since"), [(0.02, "2019"), (0.15, "2019"), (0.1, "2021-07")])
def test_the_width_follows_how_much_the_levels_wander(drift, since):
    network = wandering(drift, 100, seed=1)
    paths = year_paths(network.sel(time=slice(since, None)), START, 100, seed=1)["pm10"]
    drawn = paths.sel(time="2022").mean("time").values[0]
    true = network["pm10"].sel(time=slice(START, None)).mean("time").values
    assert 0.7 < np.std((true - drawn.mean(axis=0)) / drawn.std(axis=0)) < 1.3


def test_the_year_so_far_counts_and_the_season_to_come_is_that_of_earlier_years():
    values = np.full((len(DAYS), 3), 10.0)
    values[DAYS.month == 12, 0] = 200  # every December
    values[(DAYS.year == 2022) & (DAYS.month < 3), 1] = 60  # 59 days, this year only
    limit = {"statistic": "daily mean", "level": 50, "allowed": 10}
    table = outlook(daily(values), limit, draws=200).table.set_index("station")
    assert table["exceedances_so_far"].tolist() == [0, 59, 0]
    np.testing.assert_allclose(table["probability"], [1, 1, 0], atol=0.05)
    np.testing.assert_allclose(table["value"], [28, 59, 0], atol=4)


def test_nothing_from_the_start_on_is_read_and_the_seed_repeats():
    network = ex.simulate_city(days=400, stations=2, start="2021-12-01")[["o3", "pm10"]]
    before = network["time"] < pd.Timestamp("2022-12-20 15:00")
    options = {"standard": "eu-2008", "draws": 30, "seed": 1}
    spoilt = ex.year_outlook(network.where(before, 900), start="2022-12-20 15:00", **options)
    pd.testing.assert_frame_equal(
        spoilt.table, ex.year_outlook(network.where(before), **options).table
    )
    assert spoilt.table.query("pollutant == 'pm10'")["probability"].notna().all()


def test_a_gap_in_earlier_years_is_filled_from_a_similar_station():
    common = np.random.default_rng(1).lognormal(3, 0.1, (len(DAYS), 1))
    values = common * [1, 3]
    values[DAYS.month > 6, 1] = np.nan
    paths = year_paths(daily(values), START, 400, seed=1)["pm10"].mean(
        ["chain", "draw", "time"], skipna=False
    )
    assert float(paths[1] / paths[0]) == pytest.approx(3, rel=0.03)


def test_a_new_level_is_carried_on():
    noise = np.random.default_rng(1).lognormal(0, 0.1, (len(DAYS), 1))
    fallen = np.where(DAYS < "2021-01-01", 40.0, 10)[:, None] * noise
    drawn = year_paths(daily(fallen), START, 200, seed=1)["pm10"].sel(time="2022-10")
    assert np.median(drawn.values) == pytest.approx(10, rel=0.15)


def test_a_station_that_was_silent_follows_the_network_and_is_known_less_well():
    falling = 0.8 ** np.linspace(0, 4, len(DAYS))[:, None]
    network = wandering(0.15, 40, seed=2)
    network["pm10"].values *= falling
    true = network["pm10"].sel(time=slice(START, None)).mean("time").values
    # The first twenty last measured in August 2021.
    network["pm10"].loc["2021-09":, network["station"][:20]] = np.nan
    drawn = year_paths(network, START, 100, seed=1)["pm10"].sel(time="2022").mean("time").values[0]
    errors, spread = np.log(true) - np.log(drawn).mean(axis=0), np.log(drawn).std(axis=0)
    assert abs(errors[:20].mean()) < 0.1  # their own last months stood 25% higher
    assert spread[:20].mean() > 1.4 * spread[20:].mean()
    assert 0.6 < np.std(errors[:20] / spread[:20]) < 1.4


def test_pollutants_that_rise_together_do_so_in_the_paths():
    network = wandering(0.1, 1, seed=1)
    paths = year_paths(network.assign(pm25=network["pm10"].copy()), START, 100, seed=1)
    means = paths.sel(time="2022").mean("time")
    assert np.corrcoef(means["pm10"].values.ravel(), means["pm25"].values.ravel())[0, 1] > 0.8


def test_a_monitor_that_mostly_reads_zero_gets_finite_paths():
    rng = np.random.default_rng(1)
    values = rng.exponential(20, (len(DAYS), 2)) * (rng.random((len(DAYS), 2)) < [0.03, 0])
    paths = year_paths(daily(values), START, 50, seed=1)["pm10"].values
    assert np.isfinite(paths).all()
    assert (paths[..., 1] == 0).all()


def test_too_little_history_says_what_is_needed():
    network, limit = daily(np.full((len(DAYS), 2), 40.0)), {"statistic": "annual mean", "level": 42}
    with pytest.raises(ex.ExceedanceError, match=r"too little pm10 around .* twelve months"):
        outlook(network.sel(time="2022"), limit)
    network["pm10"].loc["2021":, "S1"] = np.nan
    with pytest.warns(ex.ExceedanceWarning, match="No outlook for pm10 at S1"):
        table = outlook(network, limit, draws=20).table
    assert table["probability"].isna().tolist() == [False, True]
    with pytest.raises(ex.ExceedanceError, match="the data hold benzene"):
        outlook(network.rename(pm10="benzene"), limit)
