"""Which limits and years a map judges."""

import numpy as np
import pandas as pd
import plain_rules as plain
import pytest

import exceedance as ex
from exceedance.posterior.law.maps.law import MapLaw

EIGHT_HOURS = "daily maximum 8-hour mean"


def law(name, standard, first, last, statistic="daily mean", units="µg/m³", threshold=None):
    times = pd.date_range(first, last)
    days = plain.network(times, None, statistic, {name: units}, **{name: np.ones(len(times))})
    return MapLaw.of(days, name, times, standard and ex.Standard.load(standard), threshold)


@pytest.mark.parametrize(
    ("first", "last", "years"),
    [
        ("2020-01-01", "2020-12-31", [2020]),
        ("2020-01-02", "2020-12-31", []),
        ("2019-07-01", "2022-12-30", [2020, 2021]),
    ],
)
def test_only_whole_calendar_years_are_judged(first, last, years):
    assert law("pm10", "eu-2008", first, last).years == years


def test_a_limit_on_three_years_waits_for_the_third():
    short = law("o3", "us-naaqs", "2020", "2021-12-31", EIGHT_HOURS, "ppb")
    assert (short.annual, short.years) == (None, [])
    assert "needs 3 whole years" in short.notes[0]
    assert law("o3", "us-naaqs", "2020", "2023-12-31", EIGHT_HOURS, "ppb").years == [2022, 2023]


def test_an_hourly_limit_is_named_as_left_out_of_an_annual_verdict():
    found = law("no2", "eu-2008", "2020", "2020-12-31")
    assert (found.daily, [limit.statistic for limit in found.annual.limits]) == (
        None,
        ["annual mean"],
    )
    assert "leaves out NO₂ hourly mean" in found.notes[0]
    with pytest.raises(ex.ExceedanceError, match="map a whole calendar year"):
        law("no2", "eu-2008", "2020", "2020-06-30")


def test_the_threshold_is_in_the_datas_units_and_allows_for_rounding():
    # Values are truncated to whole ppb, so 0.071 ppm is the first to exceed 70 ppb.
    assert 0.07099 < law("o3", "us-naaqs", "2020", "2020", EIGHT_HOURS, "ppm").threshold < 0.071
    assert law("pm10", "eu-2008", "2020", "2020", threshold=30).threshold == 30
    with pytest.raises(ex.ExceedanceError, match="units of O₃"):
        law("o3", None, "2020", "2020", units="unknown", threshold=30)
