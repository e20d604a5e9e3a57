from fractions import Fraction

import numpy as np
import pandas as pd
import plain_rules as plain
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import exceedance as ex
from exceedance.monitoring.indices import Index
from exceedance.posterior import air_quality_index

pytestmark = pytest.mark.filterwarnings("ignore:The index .* lacks what it needs")
nan = np.nan
MASS = "µg/m³"
# Index, pollutant, units, the values that end each band, and the least that are in the next.
EDGES = [
    ("eu", "pm25", MASS, [5, 15, 50, 90, 140], [5.01, 15.01, 50.01, 90.01, 140.01]),
    ("eu", "pm10", MASS, [15, 45, 120, 195, 270], [15.01, 45.01, 120.01, 195.01, 270.01]),
    ("eu", "o3", MASS, [60, 100, 120, 160, 180], [60.01, 100.01, 120.01, 160.01, 180.01]),
    ("eu", "no2", MASS, [10, 25, 60, 100, 150], [10.01, 25.01, 60.01, 100.01, 150.01]),
    ("eu", "so2", MASS, [20, 40, 125, 190, 275], [20.01, 40.01, 125.01, 190.01, 275.01]),
    # Truncated.
    ("us", "pm25", MASS, [9.09, 35.49, 55.49, 125.49, 225.49], [9.1, 35.5, 55.5, 125.5, 225.5]),
    ("us", "pm10", MASS, [54.9, 154.9, 254.9, 354.9, 424.9], [55, 155, 255, 355, 425]),
    ("us", "o3", "ppm", [0.0549, 0.0709, 0.0859, 0.1059, 0.4049],
     [0.055, 0.071, 0.086, 0.106, 0.405]),
    ("us", "no2", "ppb", [53.9, 100.9, 360.9, 649.9, 1249.9], [54, 101, 361, 650, 1250]),
    ("us", "so2", "ppb", [35.9, 75.9, 185.9, 304.9, 604.9], [36, 76, 186, 305, 605]),
    ("us", "co", "ppm", [4.49, 9.49, 12.49, 15.49, 30.49], [4.5, 9.5, 12.5, 15.5, 30.5]),
    # Halves go to the even number.
    ("china", "pm25", MASS, [35.49, 60.5, 115.49, 150.5, 250.5],
     [35.5, 60.51, 115.5, 150.51, 250.51]),
    ("china", "pm10", MASS, [50.5, 120.5, 250.5, 350.5, 420.5],
     [50.51, 120.51, 250.51, 350.51, 420.51]),
    ("china", "o3", MASS, [100.5, 160.5, 215.49, 265.49, 900], [100.51, 160.51, 215.5, 265.5]),
    ("china", "no2", MASS, [40.5, 80.5, 180.5, 280.5, 565.49],
     [40.51, 80.51, 180.51, 280.51, 565.5]),
    ("china", "so2", MASS, [50.5, 150.5, 475.49, 800.5, 1600.5],
     [50.51, 150.51, 475.5, 800.51, 1600.51]),
    ("china", "co", MASS, [2050, 4050, 14050, 24050, 36050], [2051, 4051, 14051, 24051, 36051]),
    # Halves go up.
    ("india", "pm25", MASS, [30.49, 60.49, 90.49, 120.49, 250.49],
     [30.5, 60.5, 90.5, 120.5, 250.5]),
    ("india", "pm10", MASS, [50.49, 100.49, 250.49, 350.49, 430.49],
     [50.5, 100.5, 250.5, 350.5, 430.5]),
    ("india", "o3", MASS, [50.49, 100.49, 168.49, 208.49, 748.49],
     [50.5, 100.5, 168.5, 208.5, 748.5]),
    ("india", "no2", MASS, [40.49, 80.49, 180.49, 280.49, 400.49],
     [40.5, 80.5, 180.5, 280.5, 400.5]),
    ("india", "so2", MASS, [40.49, 80.49, 380.49, 800.49, 1600.49],
     [40.5, 80.5, 380.5, 800.5, 1600.5]),
    ("india", "co", "mg/m³", [1.049, 2.049, 10.049, 17.049, 34.049],
     [1.05, 2.05, 10.05, 17.05, 34.05]),
    ("india", "nh3", MASS, [200.49, 400.49, 800.49, 1200.49, 1800.49],
     [200.5, 400.5, 800.5, 1200.5, 1800.5]),
    ("india", "pb", MASS, [0.549, 1.049, 2.049, 3.049, 3.549], [0.55, 1.05, 2.05, 3.05, 3.55]),
]  # fmt: skip


def steady(units=MASS, **levels):
    """Two days, with a station for each of a pollutant's levels."""
    values = {name: np.tile(level, (48, 1)) for name, level in levels.items()}
    return plain.network(plain.hours("2021", 48), units=dict.fromkeys(levels, units), **values)


def first_day(data, index):
    return air_quality_index(data, index, per="day").isel(time=0)


def band_of(index, name, *spells, units=MASS):
    """The first day's band, from spells of (value, hours). The last value goes on for two days."""
    hours = np.concatenate([np.repeat(*spell) for spell in spells])
    hours = np.pad(hours, (0, 48 - len(hours)), "edge")
    data = plain.network(plain.hours("2021", 48), units={name: units}, **{name: hours})
    return first_day(data, index)["band"].item()


@pytest.mark.parametrize(("index", "name", "units", "ends", "starts"), EDGES)
def test_the_edges_of_each_band(index, name, units, ends, starts):
    data = steady(units, **{name: [0, *ends, *starts]})
    expected = [1, 1, 2, 3, 4, 5, *range(2, 2 + len(starts))]
    assert_array_equal(first_day(data, index)["band"], expected)
    assert_array_equal(first_day(plain.as_draws([data], "paths"), index)["band"][0, 0], expected)


def test_every_scale_has_its_edges_tested():
    scales = {(name, each) for name in Index.presets() for each in Index.load(name).pollutants}
    assert scales == {row[:2] for row in EDGES}


@pytest.mark.parametrize(
    ("index", "name", "units", "levels"),
    [
        ("eu", "o3", "ppb", [30.0, 30.1]),  # 1.996 µg/m³ a ppb at 20 °C: 59.9 and 60.1
        ("us", "o3", MASS, [107.8, 108.0]),  # 1.962 at 25 °C: 54.9 and 55.05 ppb
        ("us", "co", "mg/m³", [5.14, 5.16]),  # 1.145: 4.49 and 4.51 ppm
        ("china", "no2", "ppb", [21.5, 21.6]),  # 1.880: 40.4 and 40.6 µg/m³
        ("india", "so2", "ppb", [15.4, 15.5]),  # 2.619: 40.3 and 40.6 µg/m³
    ],
)
def test_gases_are_converted_at_the_indexs_own_conditions(index, name, units, levels):
    assert_array_equal(first_day(steady(units, **{name: levels}), index)["band"], [1, 2])


@pytest.mark.parametrize(
    ("index", "name", "units", "spells", "band"),
    [
        # One hour sets the European day. The others take the mean of 24, which is 36.25.
        ("eu", "pm25", MASS, [(20, 5), (410, 1), (20, 1)], 6),
        ("us", "pm25", MASS, [(20, 5), (410, 1), (20, 1)], 3),
        ("china", "pm25", MASS, [(20, 5), (410, 1), (20, 1)], 2),
        ("india", "pm25", MASS, [(20, 5), (410, 1), (20, 1)], 2),
        # Hours are truncated first: the mean of 9.09 and 9.19 would be 9.1.
        ("us", "pm25", MASS, [(9.09, 12), (9.19, 1)], 1),
        # NO2 is of the worst hour in the United States, and of the mean, 41, in China and India.
        ("us", "no2", "ppb", [(104, 1), (10, 1)], 3),
        ("china", "no2", MASS, [(294, 1), (30, 1)], 2),
        ("india", "no2", MASS, [(294, 1), (30, 1)], 2),
        # Four high hours make an 8-hour mean of 70, 160 and 100; five make more.
        ("us", "o3", "ppb", [(40, 12), (100, 4), (40, 1)], 2),
        ("us", "o3", "ppb", [(40, 12), (100, 5), (40, 1)], 3),
        ("china", "o3", MASS, [(80, 12), (240, 4), (80, 1)], 2),
        ("china", "o3", MASS, [(80, 12), (240, 5), (80, 1)], 3),
        ("india", "o3", MASS, [(50, 12), (150, 4), (50, 1)], 2),
        ("india", "o3", MASS, [(50, 12), (150, 5), (50, 1)], 3),
        ("us", "co", "ppm", [(1, 12), (8, 4), (1, 1)], 2),
        ("india", "co", "mg/m³", [(1, 12), (3.2, 4), (1, 1)], 3),
        ("china", "co", "mg/m³", [(1, 12), (7, 4), (1, 1)], 1),
        # American windows begin from 07:00 to 23:00, and Chinese ones end from 08:00 to 24:00.
        ("us", "o3", "ppb", [(100, 7), (20, 1)], 1),
        ("us", "o3", "ppb", [(20, 23), (80, 8), (20, 1)], 3),
        ("china", "o3", MASS, [(200, 6), (20, 1)], 2),  # 155; the six hours alone would be 200
        ("china", "o3", MASS, [(20, 23), (200, 1)], 1),
        # Hourly ozone counts from 125 ppb, and alone reaches the last band.
        *[
            ("us", "o3", "ppb", [(0, 12), (peak, 1), (0, 1)], band)
            for peak, band in [(124.9, 1), (125, 3), (164.9, 3), (165, 4), (204.9, 4), (205, 5)]
        ],
        ("india", "o3", MASS, [(0, 12), (700, 1), (0, 1)], 2),
        ("india", "o3", MASS, [(300, 12), (749, 1), (300, 1)], 6),
        # An hour of SO2 is at most "unhealthy".
        ("us", "so2", "ppb", [(900, 1), (0, 1)], 4),
        # A day needs 18, 18, 20 and 16 hours.
        *[
            case
            for index, hours in [("eu", 18), ("us", 18), ("china", 20), ("india", 16)]
            for case in [
                (index, "pm10", MASS, [(10, hours), (nan, 1)], 1),
                (index, "pm10", MASS, [(10, hours - 1), (nan, 1)], nan),
            ]
        ],
        # Too few hours can hide no high maximum, but they make no mean.
        ("eu", "no2", MASS, [(25, 2), (nan, 1)], nan),
        ("eu", "no2", MASS, [(26, 2), (nan, 1)], 3),
        ("us", "o3", "ppb", [(nan, 10), (70.9, 8), (nan, 1)], nan),
        ("us", "o3", "ppb", [(nan, 10), (71, 8), (nan, 1)], 3),
        ("china", "o3", MASS, [(nan, 10), (160, 8), (nan, 1)], nan),
        ("china", "o3", MASS, [(nan, 10), (161, 8), (nan, 1)], 3),
        ("china", "pm25", MASS, [(300, 19), (nan, 1)], nan),
    ],
)
def test_a_day_worked_out_by_hand(index, name, units, spells, band):
    assert_array_equal(band_of(index, name, *spells, units=units), band)


def test_the_pollutant_with_the_most_index_points_sets_the_band():
    # PM2.5 and PM10 have 112 and 73 points, 112 and 141, 449 and 324, 449 and 745, and none.
    data = steady(pm25=[40, 40, 300, 300, nan], pm10=[100, 235, 446, 825, nan])
    day = first_day(data, "us")
    assert_array_equal(day["band"], [3, 3, 6, 6, nan])
    assert day["pollutant"].values.tolist() == ["pm25", "pm10", "pm25", "pm10", ""]
    assert day["complete"].values.tolist() == [True, True, True, True, False]
    # 467 points against 490, though PM2.5 is the larger multiple of its band's start.
    assert first_day(steady(pm25=[450], pm10=[590]), "china")["pollutant"].item() == "pm10"


@pytest.mark.filterwarnings("error")
def test_an_index_that_lacks_a_pollutant_says_so():
    data = steady(no2=[30, 30, 30], o3=[10, nan, 10], pm10=[10, 10, nan], pm25=[nan] * 3)
    with pytest.warns(ex.ExceedanceWarning, match="O₃ at s1; PM2.5 or PM10 at s2"):
        day = first_day(data, "eu")
    assert day["band"].values.tolist() == [3, 3, 3]
    assert day["complete"].values.tolist() == [True, False, False]
    with pytest.warns(ex.ExceedanceWarning, match="at least 3 pollutants at s1; PM2.5 or PM10 at"):
        assert first_day(data, "india")["complete"].values.tolist() == [True, False, False]
    with pytest.warns(ex.ExceedanceWarning, match="SO₂ at every station"):
        assert not first_day(data, "china")["complete"].any()
    with pytest.raises(ex.ExceedanceError, match=r"is of pm25.*the data hold nox"):
        air_quality_index(steady(nox=[1]))


def test_a_gap_makes_only_its_own_hour_incomplete():
    data = steady(no2=[30], o3=[10], pm10=[10])
    data["no2"][5] = nan
    hours = air_quality_index(data).isel(station=0, time=slice(4, 7))
    assert hours["band"].values.tolist() == [3, 1, 3]
    assert hours["complete"].values.tolist() == [True, False, True]
    assert hours.attrs["bands"][2] == "moderate"
    assert "traffic" in hours.attrs["caveat"]


def test_daily_data_serve_where_they_hold_the_statistic():
    days = pd.date_range("2021", periods=3)
    data = plain.network(days, statistic="daily mean", pm25=[9, 35.5, nan], o3=[200, 200, 200])
    with pytest.warns(ex.ExceedanceWarning, match="cannot use O₃: the data hold the daily mean"):
        assert_array_equal(air_quality_index(data, "us")["band"].squeeze(), [1, 3, nan])
    with pytest.raises(ex.ExceedanceError, match="not the hourly mean"):
        air_quality_index(data, "eu")
    data["o3"].attrs["statistic"] = "daily maximum"  # which says nothing of cleaner days
    with pytest.warns(ex.ExceedanceWarning, match="O₃: .* Only values above 124 ppb count"):
        assert_array_equal(air_quality_index(data, "us")["band"].squeeze(), [4, 4, 4])
    with pytest.raises(ex.ExceedanceError, match=r"per.*hour"):
        air_quality_index(data[["o3"]], "eu", per="hour")


def test_daily_particles_beside_hourly_gases():
    data = steady(no2=[50], pm10=[nan])
    data["pm10"][[0, 24], 0] = [20, 130]
    data["pm10"].attrs["statistic"] = "daily mean"
    found = air_quality_index(data, "china").squeeze()
    assert found["band"].values.tolist() == [2, 3]
    assert found["pollutant"].values.tolist() == ["no2", "pm10"]
    with pytest.warns(ex.ExceedanceWarning, match="cannot use PM10"):
        assert air_quality_index(data, "eu")["band"].squeeze().values.tolist() == [3] * 48


def test_a_small_negative_value_is_clean_air_and_a_code_is_a_gap():
    for index in Index.presets():
        assert band_of(index, "pm10", (-2, 1)) == 1
    with pytest.warns(ex.ExceedanceWarning, match="Left out"):
        assert np.isnan(band_of("eu", "pm10", (-999, 1)))


def test_filled_values_count_only_on_request():
    data = steady(pm10=[50, 50]).assign_coords(
        latitude=("station", [50, 50.1]), longitude=("station", [4, 4.1])
    )
    data["pm10"][:24, 0] = nan
    filled = ex.fill_from_neighbours(data)
    assert_array_equal(air_quality_index(filled, "us")["band"][0], [nan, 1])
    assert_array_equal(air_quality_index(filled, "us", use_filled=True)["band"][0], [1, 1])


def test_running_means_of_every_kind_of_input_against_a_loop(scene):
    scene = scene(1, o3=[50, 60], pm10=[30, 40])
    ends = {"o3": [50, 60], "pm10": [30, 40]}
    windows = {"o3": 8, "pm10": 24}
    own = {
        "bands": [{"name": name} for name in "abc"],
        "scales": [
            {"pollutant": name, "statistic": f"running {size}-hour mean", "upper": ends[name]}
            | {"units": plain.UNITS.get(name, MASS)}
            for name, size in windows.items()
        ],
    }

    def expected(sample):
        means = {name: scene.means(sample, name, size) for name, size in windows.items()}

        def band(station, time):
            values = {name: means[name][station][time] for name in ends}
            bands = [
                1 + sum(value > Fraction(end) for end in ends[name])
                for name, value in values.items()
                if value is not None
            ]
            return max(bands, default=None)

        return [[band(station, time) for station in plain.REGIONS] for time in scene.times]

    bands = scene.check(
        lambda data, **options: air_quality_index(data, own, **options)["band"], expected
    )
    assert {1, 2, 3} <= set(bands.values.ravel())


@pytest.mark.parametrize("index", Index.presets())
def test_draws_and_lazy_draws_agree_with_measurements(index):
    city = ex.simulate_city(days=6, stations=3)[["o3", "no2", "pm10"]]
    samples = [city.copy(data={n: v.values * factor for n, v in city.items()}) for factor in (1, 2)]
    draws = plain.as_draws(samples, "paths", float)
    eager = air_quality_index(draws, index, per="day")
    lazy = air_quality_index(draws.chunk(draw=1, time=50), index, per="day")
    assert all(values.chunks for values in lazy.values())
    xr.testing.assert_identical(lazy.compute(), eager)
    assert eager["band"].dims == ("chain", "draw", "time", "station")
    for number, sample in enumerate(samples):
        measured = air_quality_index(sample, index, per="day")
        for name in measured:
            assert_array_equal(eager[name][0, number, :-1], measured[name][:-1])


def test_a_day_that_paths_leave_open_for_one_pollutant_has_no_band():
    data = steady(pm10=[10], o3=[10])
    paths = plain.as_draws([data], "paths")
    assert_array_equal(air_quality_index(paths, "china")["band"].squeeze(), [1, 1])
    # The American day's last window of ozone ends at 07:00 on the next.
    assert_array_equal(air_quality_index(paths, "us")["band"].squeeze(), [1, nan])
    assert_array_equal(air_quality_index(data, "us")["band"].squeeze(), [1, 1])


def test_paths_that_begin_within_a_day_take_its_measured_hours():
    observed = steady(pm10=[300])
    paths = plain.as_draws([steady(pm10=[20]).isel(time=slice(12, None))], "paths")
    found = air_quality_index(paths, "us", observed=observed)
    assert_array_equal(found["band"].squeeze(), [3, 1])  # a mean of 160, and then of 20


def test_days_of_one_step_draws_carry_a_caveat():
    draws = plain.as_draws([steady(pm10=[20])], "one-step")
    assert "one-step" not in air_quality_index(draws).attrs["caveat"]
    assert "one-step" in air_quality_index(draws, per="day").attrs["caveat"]


@pytest.mark.filterwarnings("ignore:Provisional values")
@pytest.mark.parametrize(("file", "name"), [("ozone", "o3"), ("pm25", "pm25")])
def test_the_us_index_agrees_with_the_agencys_own_column(real_data, file, name):
    path = real_data / "formats" / f"epa_daily_{file}.csv"
    rows = pd.read_csv(path, dtype=str)
    agency = 1 + np.searchsorted([50, 100, 150, 200, 300], rows["DAILY_AQI_VALUE"].astype(int))
    stations = rows["Site ID"] + "/" + rows["POC"] if name == "pm25" else rows["Site ID"]
    cells = pd.MultiIndex.from_arrays([pd.to_datetime(rows["Date"], format="%m/%d/%Y"), stations])
    network, us = ex.read(path, duplicates="separate"), Index.load("us")

    def bands(index):
        return air_quality_index(network, index)["band"].to_series()[cells].to_numpy()

    moved = np.zeros(len(rows), bool)
    if name == "pm25":
        until_2024 = us.scales[0].replace(upper=[12.0, 35.4, 55.4, 150.4, 250.4])
        assert_array_equal(bands(us.replace(scales=[until_2024])), agency)
        moved = rows["Daily Mean PM2.5 Concentration"].astype(float).between(9.1, 12.0)
    assert_array_equal(bands(us), agency + moved)
    assert len(set(agency)) >= 3
