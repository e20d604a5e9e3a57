import numpy as np
import pandas as pd
import pytest
import xarray as xr

import exceedance as ex
from exceedance.monitoring.network import as_network

TIMES = pd.date_range("2020-07-01", periods=3, freq="h")


def test_a_frame_without_stations_is_one_station_and_keeps_its_columns():
    columns = {
        "o3": pd.array([1, None, 3], "Int64"),
        "temperature_max": [1.0, 2, 3],
        "weekend": [True, False, True],
        "month": [7, 7, 7],
        "cars (north)": [4, 5, 6],
        "value": [7, 8, 9],
    }
    frame = pd.DataFrame(columns, index=TIMES)
    before = frame.copy()
    network = as_network(frame)
    assert dict(network.sizes) == {"time": 3, "station": 1}
    assert set(network) == set(columns)
    for name in columns:
        np.testing.assert_array_equal(network[name].values[:, 0], frame[name].astype(float))
    pd.testing.assert_frame_equal(frame, before)


def test_station_facts_become_coordinates_and_the_order_is_kept():
    frame = pd.DataFrame(
        {
            "time": TIMES[1],
            "station": ["B", "A"],
            "region": ["N", None],
            "lat": [1, 2],
            "o3": [3, 4],
        }
    )
    network = as_network(frame)
    assert list(network["station"].values) == ["B", "A"]
    assert (list(network["region"].values), list(network["latitude"].values)) == (["N", ""], [1, 2])


def test_aware_times_become_standard_time_but_dates_stay():
    hours = as_network(pd.DataFrame({"o3": [1, 2, 3]}, TIMES.tz_localize("Europe/Berlin")))
    assert hours.indexes["time"][0] == pd.Timestamp("2020-06-30 23:00")
    assert hours.attrs["timezone"] == "Europe/Berlin"
    days = pd.date_range("2020-07-01", periods=3, tz="Europe/Berlin")
    assert as_network(pd.DataFrame({"o3": [1, 2, 3]}, days)).indexes["time"][0].day == 1


def test_a_frame_in_a_list_keeps_its_own_units_and_zone():
    air = pd.DataFrame({"o3": [1, 2, 3]}, TIMES)
    weather = pd.DataFrame({"temperature": [50, 59, 68]}, TIMES)
    air.attrs = {"units": {"o3": "ppb"}, "timezone": "Europe/Berlin"}
    weather.attrs = {"units": {"temperature": "°F"}, "timezone": "UTC"}
    network = ex.read([air, weather])
    assert (network["o3"].units, network.attrs["timezone"]) == ("ppb", "Europe/Berlin")
    np.testing.assert_allclose(network["temperature"].values[:, 0], [np.nan, 10, 15, 20])


def test_stations_as_a_level_of_the_columns():
    columns = pd.MultiIndex.from_product([["o3", "pm10"], ["A", "B"]], names=[None, "station"])
    network = as_network(pd.DataFrame(np.arange(12.0).reshape(3, 4), TIMES, columns))
    assert list(network["pm10"].sel(station="A").values) == [2, 6, 10]


def test_filled_values_stay_marked_through_a_frame():
    frame = pd.DataFrame({"pm10": [1, np.nan, 3]}, TIMES)
    again = as_network(ex.fill_from_neighbours(frame).to_dataframe())
    xr.testing.assert_equal(ex.measured_only(again)["pm10"], as_network(frame)["pm10"])


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame({"o3": [1]}), "no column of dates"),
        (pd.DataFrame({"time": [], "o3": []}), "no rows"),
        (pd.DataFrame({"time": [TIMES[0], pd.NaT], "o3": [1, 2]}), "time is missing"),
        (pd.DataFrame({"o3": [1, np.inf, 2]}, TIMES), "'inf' in o3"),
        (pd.DataFrame({"o3": [1, 2]}, TIMES[[0, 0]]), "conflicting duplicates"),
    ],
)
def test_faulty_frames(frame, message):
    with pytest.raises(ex.ExceedanceError, match=message):
        as_network(frame)
