"""Short days and capture in the US, China and the EU, and the alert rules in force."""

import numpy as np
import pandas as pd
import plain_rules as plain
import pytest

import exceedance as ex
from exceedance.posterior import compliance

DAYS = pd.date_range("2019", "2021-12-31")
MDA8 = "daily maximum 8-hour mean"


def last_row(data, standard, statistic):
    table = compliance(data, standard=standard, pollutants=list(data.data_vars), years=2021).table
    return table.query("statistic == @statistic")[["value", "verdict"]].values.tolist()


def hourly(days, name, units="µg/m³"):
    """From values on (day, hour), ending with 2021."""
    times = pd.date_range(end="2021-12-31 23:00", periods=days.size, freq="h")
    return plain.network(times, units={name: units}, **{name: days.ravel()})


@pytest.mark.parametrize(
    ("name", "rank", "peaks", "value"),
    [("no2", 8, [110, 110, 95], 105), ("so2", 4, [85, 85, 70], 80)],
)
def test_us_percentiles_count_short_days_below_the_level_too(name, rank, peaks, value):
    # Each year's figure is its peak, which in 2021 was measured on days of six hours.
    days = np.full((1096, 24), 20.0)
    for first, peak in zip((0, 365, 731), peaks, strict=True):
        days[first : first + rank, 3] = peak
    days[731 : 731 + rank, 6:] = np.nan
    assert last_row(hourly(days, name, "ppb"), "us-naaqs", "daily maximum") == [[value, "exceeded"]]


def test_us_percentiles_are_not_lowered_by_short_days():
    # 350 whole days take the 7th highest, and all 365 the 8th.
    days = np.full((1096, 24), 20.0)
    for first in (0, 365, 731):
        days[first : first + 7, 3] = 120
        days[first + 100 : first + 116, 6:] = np.nan
    assert last_row(hourly(days, "no2", "ppb"), "us-naaqs", "daily maximum") == [[120, "exceeded"]]


@pytest.mark.parametrize(("high", "row"), [(71, [9.1, "exceeded"]), (70.9, [8.8, "met"])])
def test_a_short_day_of_fine_particles_counts_in_the_annual_mean(high, row):
    # Twelve hours of 71 make 35.5. One such day a quarter adds 26.7 / 91.3 = 0.29 to 8.8.
    days = np.full((1096, 24), 8.8)
    days[DAYS.is_quarter_start] = np.r_[np.full(12, high), np.full(12, np.nan)]
    assert last_row(hourly(days, "pm25"), "us-naaqs", "annual mean") == [row]


def test_fine_particles_capture_is_rounded_to_a_whole_percent():
    # The second quarter has 91 days: 68 are 74.7%, and 67 are 73.6%.
    data = plain.network(DAYS, statistic="daily mean", pm25=np.full((1096, 2), 5))
    data["pm25"].loc["2021-04-01":"2021-04-23"] = np.nan
    data["pm25"].loc["2021-04-24", "s1"] = np.nan
    for statistic in ("daily mean", "annual mean"):
        assert last_row(data, "us-naaqs", statistic) == [[5, "met"], [5, "not assessed"]]


@pytest.mark.parametrize("standard", ["china-2012", "china-2026", "china-2031"])
def test_a_short_day_of_chinese_ozone_counts_if_it_exceeds(standard):
    # The 90th percentile of 365 days lies between the 37th and the 38th highest.
    days = np.full((365, 24), 100.0)
    days[:30, 8:20] = 200
    days[40:360:40] = np.nan
    days[40:360:40, 10:18] = 200
    assert last_row(hourly(days, "o3"), standard, MDA8) == [[200, "exceeded"]]
    # Five hours make no window, however high they are.
    days[40:360:40, 10:18] = [*[300] * 5, *[np.nan] * 3]
    assert last_row(hourly(days, "o3"), standard, MDA8) == [[100, "met"]]


def test_european_ozone_of_2030_needs_its_summer_to_pass_but_not_to_fail():
    values = np.where(np.arange(365)[:, None] < np.array([5, 19]), 130, 80)
    data = plain.network(DAYS[-365:], statistic=MDA8, units={}, o3=values)
    assert last_row(data, "eu-2030", MDA8) == [[5, "met"], [19, "exceeded"]]
    data["o3"].loc["2021-06-20":"2021-08-11"] = np.nan  # which leaves 85.5% of the year
    assert last_row(data, "eu-2030", MDA8) == [[5, "not assessed"], [19, "exceeded"]]


def test_a_year_without_its_summer_does_not_dilute_the_others():
    data = plain.network(DAYS, statistic=MDA8, units={}, o3=np.full(1096, 80))
    data["o3"].loc["2019-06-20":"2019-08-11"] = np.nan
    data["o3"].loc["2020-07-01":"2020-07-20"] = 130
    data["o3"].loc["2021-07-01":"2021-07-20"] = 130
    assert last_row(data, "eu-2030", MDA8) == [[20, "exceeded"]]


def test_repealed_alert_rules_name_those_in_force():
    times = plain.hours("2026-12-11", 25)
    data = plain.network(times, units={}, **dict.fromkeys(("o3", "no2", "so2"), np.ones(25)))
    ex.posterior.phases(data.isel(time=slice(24)), rules="eu-2008-alerts")
    with pytest.warns(ex.ExceedanceWarning, match="repealed on 12 December 2026.*eu-2030-alerts"):
        ex.posterior.phases(data, rules="eu-2008-alerts")


@pytest.mark.filterwarnings("ignore:The (data have|forecast has) no")
def test_the_days_of_a_particle_alert_can_be_chosen():
    data = plain.network(DAYS[:4], statistic="daily mean", pm10=[20, 95, 95, 95])
    rules = ex.AlertRules.load("eu-2030-alerts")
    for chosen, phases in (
        (rules, [0, 1, 1, 2]),
        (rules.amend("pm10", 2, consecutive=2), [0, 1, 2, 2]),
    ):
        assert ex.posterior.phases(data, rules=chosen, level="city").values.tolist() == phases
    with pytest.raises(ex.ExceedanceError, match="Unknown phase of PM10 3"):
        rules.amend("pm10", 3, consecutive=2)
