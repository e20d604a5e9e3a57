"""FAIRMODE's series and objective, on cases worked out by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import exceedance as ex
from exceedance.monitoring.network import as_network
from exceedance.posterior.verification import fairmode

HOUR = pd.Timedelta(hours=1)


def test_no2_is_judged_on_its_daily_maximum():
    hours = pd.date_range("2023-01-01", periods=72, freq="h")
    no2 = xr.DataArray(20.0, [("time", hours), ("station", ["A"])], attrs={"units": "µg/m³"})
    no2.loc["2023-01-01 08:00"], no2.loc["2023-01-03 18:00"] = 100, 130
    series, day = fairmode.DaySeries.of(as_network(no2.rename("no2")), "no2"), hours[48]
    paths = np.full((2, 28, 1), 20.0)
    paths[0, 10], paths[1, 20] = 80, 120  # at different hours, so the mean path peaks at 70
    expected = series.expected(day, paths, day - 4 * HOUR)
    allowed = 30 + 0.24 * np.sqrt(0.96 * 100**2 + 0.04 * 200**2)
    assert series.terms(day, expected, 4 * HOUR)[:, 0] == pytest.approx([30**2, allowed**2, 1])


def test_daily_no2_counts_only_as_a_maximum():
    no2 = ex.simulate_city(days=30, stations=2)["no2"]
    days = no2.resample(time="D").max()
    for statistic, counts in (("daily maximum", True), ("daily mean", False)):
        network = as_network(days.assign_attrs(no2.attrs, statistic=statistic))
        assert (fairmode.DaySeries.of(network, "no2") is not None) == counts


@pytest.mark.parametrize(
    ("good", "bad", "patchy", "expected"),
    [(9, 1, 5, [10, 9, True]), (8, 1, 0, [9, 8, False]), (0, 0, 2, [0, 0, None])],
)
def test_the_objective_asks_for_90_percent_of_the_stations_with_enough_data(
    good, bad, patchy, expected
):
    stations = [(1.0, 3)] * good + [(1.1, 4)] * bad + [(9.0, 2)] * patchy
    rows = [
        ("no2", station, *((error, 1.0, 1) if day < measured else (np.nan, np.nan, 0)))
        for station, (error, measured) in enumerate(stations)
        for day in range(4)
    ]
    terms = pd.DataFrame(rows, columns=["pollutant", "station", *fairmode.TERMS])
    found = fairmode.objective(terms, ["pollutant"]).to_dict("index")["no2"]
    assert list(found.values()) == expected
