"""What cannot be told from real air is believed and named, and real episodes are not erased."""

import numpy as np
import pandas as pd
import plain_rules as plain
import pytest

import exceedance as ex
from exceedance.core.errors import held_warnings

DAYS = 70


def town(stations=6, name="pm10", levels=1.0):
    """Simulated hours: a daily cycle, weather that all stations share, and their own noise."""
    rng = np.random.default_rng(stations)
    times = plain.hours("2023-03-01", DAYS * 24)
    days = np.interp(np.arange(len(times)) / 24, np.arange(DAYS), rng.lognormal(0, 0.15, DAYS))
    shared = 50 * days * (1 + 0.3 * np.sin(2 * np.pi * times.hour.to_numpy() / 24))
    values = levels * shared[:, None] * rng.lognormal(0, 0.1, (len(times), stations))
    return plain.network(times, units={}, **{name: values.round(1)})


@pytest.mark.parametrize("stations", [1, 2, 6])
def test_ordinary_air_raises_no_doubt(stations):
    assert repr(ex.screen(town(stations))) == "No value is suspect."


@pytest.mark.parametrize("stations", [1, 2, 6])
@pytest.mark.parametrize(("hours", "factor"), [(1, 0.1), (30, 0.1), (400, 0.1), (30, 10)])
def test_a_step_at_all_stations_is_believed_and_can_be_undone(stations, hours, factor):
    true, network = town(stations), town(stations)
    network["pm10"][-hours:] *= factor
    screened = ex.screen(network)
    assert screened.findings.empty
    assert screened.is_doubted["pm10"][-hours:].all()
    assert not screened.is_doubted["pm10"][: -hours - 24].any()
    # The factor comes from one step, whose noise at a lone station is 14%.
    np.testing.assert_allclose(
        screened.distrusted["pm10"][-hours:], true["pm10"][-hours:], rtol=0.45
    )
    assert repr(screened).startswith("Believed, but doubtful: PM10 at s0")


@pytest.mark.parametrize(("stations", "drifting"), [(1, 1), (2, 1), (6, 1), (6, 6)])
@pytest.mark.parametrize("end", [10, 0.1])
@pytest.mark.parametrize("course", [np.linspace, np.geomspace])
def test_a_tenfold_drift_over_60_days_is_named(stations, drifting, end, course):
    network = town(stations)
    network["pm10"][-60 * 24 :, :drifting] *= course(1, end, 60 * 24)[:, None]
    screened = ex.screen(network)
    named = (screened.is_doubted | screened.is_suspect)["pm10"].values
    assert named[-48:, :drifting].all()
    assert stations == 2 or not named[:, drifting:].any()


@pytest.mark.parametrize("levels", [[4, 1], [4, 1, 1], [4, 4, 1, 1, 1, 1]])
def test_stations_at_four_times_the_others_for_a_season_are_named(levels):
    screened = ex.screen(town(len(levels), levels=np.array(levels)))
    assert screened.findings.empty
    assert sorted(screened.doubts["station"]) == [f"s{i}" for i in range(levels.count(4))]
    assert screened.distrusted["pm10"][-500:, 0].mean() == pytest.approx(50, rel=0.15)


def test_a_verdict_that_rests_on_such_a_station_is_given_both_ways():
    network = town(3, levels=np.array([2, 0.5, 0.5]))
    table = ex.posterior.compliance(network, standard="eu-2008", pollutants="pm10").table
    assert table["verdict"][0] == "exceeded"
    assert table["doubt"][0].startswith("not assessed")
    assert "times the other stations' level" in table["doubt"][0]


@pytest.mark.parametrize("daily", [False, True])
@pytest.mark.parametrize("name", ["pm10", "no2"])
@pytest.mark.parametrize("rise", [4.2, 6])
def test_a_background_site_vouches_for_a_roadside(daily, name, rise):
    network = town(2, name, np.array([1, 0.25]))
    network = network.resample(time="D").mean() if daily else network
    network[name].attrs["statistic"] = "daily mean" if daily else "hourly mean"
    network[name][-1] = rise * network[name][-2].values
    screened = ex.screen(network)
    assert screened.findings.empty
    assert "spike" not in set(screened.doubts["kind"])


@pytest.mark.parametrize(("stations", "held"), [(1, 1), (2, 1), (2, 2), (6, 1), (6, 3), (6, 6)])
@pytest.mark.parametrize("hours", [3, 14, 30])
def test_dust_may_hold_instruments_at_their_ceiling(stations, held, hours):
    network = town(stations)
    rng = np.random.default_rng(0)
    dust = np.r_[150, 400, np.full(hours, 400)][:, None] * rng.uniform(
        0.8, 1.2, (hours + 2, stations)
    )
    dust[2:, :held] = 985
    network["pm10"][-len(dust) :] = dust.round()
    assert ex.screen(network).findings.empty


def test_a_wall_of_dust_that_the_neighbours_see_may_reach_the_ceiling_at_once():
    network = town()
    network["pm10"][-14:] = np.random.default_rng(0).integers(250, 400, (14, 6))
    network["pm10"][-14:, :2] = 985
    screened = ex.screen(network)
    assert screened.findings.empty
    assert screened.is_doubted["pm10"][-14:, :2].all()


def test_a_stuck_value_that_neighbours_match_is_kept_and_named():
    network = town()
    network["pm10"][-60:, 0] = 50
    screened, others = ex.screen(network), network["pm10"].values[-60:, 1:]
    matched = (np.abs(others - 50) <= 15).sum(axis=1) >= 2
    assert 0 < matched.sum() < 60
    np.testing.assert_array_equal(screened.is_doubted["pm10"][-60:, 0], matched)
    np.testing.assert_array_equal(screened.is_suspect["pm10"][-60:, 0], ~matched)


@pytest.mark.parametrize("end", ["2005-03-27", "2005-12-31"])
def test_the_episode_of_27_march_2005_survives_in_pairs_of_german_stations(real_data, end):
    with held_warnings():
        network = ex.read(real_data / "germany/pm10.csv").sel(time=slice(end))
    day, named = pd.Timestamp("2005-03-27"), 0
    for station in ("DEMV017", "DENI058", "DEUB005", "DENI060"):
        for other in ("DERP014", "DEUB031", "DEBY013", "DETH061"):
            screened = ex.screen(network.sel(station=[station, other]))
            assert not screened.is_suspect["pm10"].sel(time=day).any()
            named += bool(screened.is_doubted["pm10"].sel(time=day, station=station))
    assert named
