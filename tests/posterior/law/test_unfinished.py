"""A year is undecided while its rest could change the verdict."""

import numpy as np
import pandas as pd
import plain_rules as plain
import pytest

from exceedance.posterior import compliance

MDA8 = "daily maximum 8-hour mean"


def until(end, *high_days, first="2021", low=20, high=60, name="pm10", statistic="daily mean"):
    """Daily values with a station for each number of high days."""
    days = pd.date_range(first, end)
    values = np.where(np.arange(len(days))[:, None] < np.array(high_days), high, low)
    return plain.network(days, statistic=statistic, units={}, **{name: values})


def judged(data, standard="eu-2008", **options):
    return compliance(data, standard=standard, pollutants=list(data.data_vars), **options)


@pytest.mark.parametrize("form", ["days", "hours", "padded"])
def test_files_that_end_on_20_november_leave_the_year_undecided(form):
    data = until("2021-11-20", 29, 31, 36)
    if form == "hours":
        data = plain.network(plain.hours("2021", 324 * 24), pm10=data["pm10"].values.repeat(24, 0))
    if form == "padded":
        data = data.reindex(time=pd.date_range("2021", "2021-12-31"))
    result = judged(data)
    days = result.table.query("statistic == 'daily mean'")
    assert days["verdict"].tolist() == ["undecided", "undecided", "exceeded"]
    np.testing.assert_array_equal(days["allowance_left"], [6, 4, np.nan])
    assert days["note"].iloc[0] == "undecided with 41 days to come: 6 days of the allowance left"
    assert result.by_station["verdict"].tolist() == ["undecided", "undecided", "exceeded"]
    assert judged(data.isel(station=[0, 1])).verdict == "undecided"


def test_a_limit_is_met_once_the_remaining_days_cannot_break_it():
    # Five days remain: 30 + 5 is allowed, and 31 + 5 is not.
    table = judged(until("2021-12-26", 30, 31)).table
    assert table["verdict"].tolist() == ["met", "met", "undecided", "met"]


def test_an_annual_mean_is_undecided_on_either_side_of_its_limit():
    # 40.5 × 365 = 14,782.5. After 324 days of 39, the other 41 may average 52.35; after 45, 4.94.
    data = until("2021-11-20", 0, 0, 0, low=np.array([39, 45, 46]))
    means = judged(data).table.query("statistic == 'annual mean'")
    assert means["verdict"].tolist() == ["undecided", "undecided", "exceeded"]
    assert means["note"].iloc[0].endswith("met if the rest averages under 52.3 µg/m³")
    assert means["note"].iloc[1].endswith("under 4.9 µg/m³")


def test_one_missing_hour_decides_only_what_it_can():
    values = np.where(np.arange(8759)[:, None] < np.array([17, 18]), 250, 20)
    table = judged(plain.network(plain.hours("2021", 8759), no2=values)).table
    assert table["verdict"].tolist() == ["met", "met", "undecided", "met"]
    assert table["note"][2] == "undecided with 1 hour to come: 0 hours of the allowance left"


def test_gaps_in_a_year_that_is_over_are_left_to_the_capture_rules():
    data = until("2021-12-31", 29, 0)
    data["pm10"][324:, 0] = np.nan
    assert judged(data).verdict == "met"
    data = until("2022-01-05", 29)
    data["pm10"][324:365] = np.nan
    assert judged(data, years=2021).verdict == "met"


def test_half_a_year_is_not_assessed_and_has_its_allowance():
    row = judged(until("2021-06-30", 29)).table.iloc[0]
    assert (row["verdict"], row["allowance_left"]) == ("not assessed", 6)
    assert row["note"].endswith("undecided with 184 days to come: 6 days of the allowance left")


def test_the_allowance_of_three_years_is_shared_and_rounded():
    # 76 days in three years are 25.33, and 77 are 25.67. So 30 + 20 + 10 leave 16.
    data = until("2021-10-15", 30, first="2019", high=130, name="o3", statistic=MDA8)
    data["o3"].loc["2020-06-01":"2020-06-20"] = 130
    data["o3"].loc["2021-06-01":"2021-06-10"] = 130
    table = judged(data).table
    assert table["verdict"].tolist() == ["exceeded", "met", "undecided"]
    assert table["allowance_left"].iloc[-1] == 16


def test_a_percentile_has_an_allowance_too():
    # The 99th percentile of 365 days is the fourth highest, so three may exceed.
    row = judged(until("2021-11-20", 1, low=5), "who-2021").table.query("statistic == 'daily mean'")
    assert row[["verdict", "allowance_left"]].values.tolist() == [["undecided", 2]]


def test_a_year_ends_with_its_last_scheduled_sample_or_its_season():
    sampled = until("2021-12-28", 0, first="2019-01-01")
    sampled["pm10"][np.arange(sampled.sizes["time"]) % 6 > 0] = np.nan
    assert judged(sampled, "us-naaqs", years=2021).verdict == "met"
    assert judged(sampled.isel(time=slice(-6)), "us-naaqs", years=2021).verdict == "undecided"
    ozone = until("2021-10-31", 0, first="2019", name="o3", statistic=MDA8)
    summers = ozone.where(ozone["time"].dt.month.isin(range(3, 11)))
    assert judged(summers, "us-naaqs", years=2021).verdict == "met"
    assert judged(ozone, "us-naaqs", years=2021).verdict == "undecided"
