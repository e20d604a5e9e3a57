"""Impossible values are no measurements, and an exclusion never changes a verdict unseen."""

import numpy as np
import pandas as pd
import plain_rules as plain
import pytest

import exceedance as ex
from exceedance.posterior import compliance

YEAR = pd.date_range("2021-01-01", "2021-12-31")


@pytest.mark.parametrize("units", ["µg/m³", "unknown"])
@pytest.mark.filterwarnings("ignore:The units")
def test_two_error_codes_do_not_save_an_annual_mean(units):
    # Counted, they would give (8758 × 45 − 65534) / 8760 = 37.5.
    values = np.tile([[40.0], [50.0]], (4380, 2))
    values[100:102, 0] = -32767
    data = plain.network(plain.hours("2021", 8760), units={"no2": units}, no2=values)
    result = compliance(data, standard="eu-2008", pollutants="no2")
    means = result.table.query("statistic == 'annual mean'")
    assert means[["value", "verdict"]].values.tolist() == [[45, "exceeded"]] * 2
    assert means["capture"].tolist() == [8758 / 8760, 1]
    assert ["-32767" in text for text in means["caveat"]] == [True, False]
    assert "Left out: NO₂ at s0, -32767" in repr(result)
    assert data["no2"].min() == -32767


def test_an_impossible_value_exceeds_nothing_and_calls_no_alert():
    values = np.full(72, 50.0)
    values[30] = 99999
    data = plain.network(plain.hours("2021-06-01", 72), o3=values, units={})
    law = {"standard": "eu-2008"}
    for result in (
        lambda: ex.posterior.exceedances(data, **law).sum(),
        lambda: ex.posterior.daily_statistic(data, "o3", **law).max() - 50,
        lambda: len(ex.posterior.episodes(data, min_days=1, **law)),
        lambda: ex.posterior.phases(data, rules="mexico-city-2019").sum(),
    ):
        with pytest.warns(ex.ExceedanceWarning) as caught:
            assert result() == 0
        assert any("99999" in str(each.message) for each in caught)


def test_paths_do_not_inherit_impossible_measurements():
    observed = plain.network(YEAR, statistic="daily mean", pm10=np.r_[-9999, np.full(364, 45)])
    paths = plain.as_draws([observed.isel(time=slice(-3, None))], "paths")
    table = compliance(paths, standard="eu-2008", observed=observed, pollutants="pm10").table
    assert table["value"].tolist() == [0, 45]


def test_an_exclusion_that_changes_a_verdict_gives_both():
    values = np.where(np.arange(365)[:, None] < np.array([37, 10]), 60, 20)
    data = plain.network(YEAR, statistic="daily mean", pm10=values)
    options = {"standard": "eu-2008", "pollutants": "pm10"}
    result = compliance(data, exclude="*@2021-01-01..2021-01-04", **options)
    days = result.table.query("statistic == 'daily mean'")
    both = days[["value", "verdict", "value_with_excluded", "verdict_with_excluded"]]
    assert both.values.tolist() == [[33, "met", 37, "exceeded"], [6, "met", 10, "met"]]
    assert ["exceeded (37 days)" in text for text in days["caveat"]] == [True, False]
    assert result.by_year.values.tolist() == [["met", "exceeded"]]
    assert repr(result).startswith("eu-2008: met (exceeded with the excluded values)")
    assert "from met (33 days) to exceeded (37 days)" in result.caveats[0]
    # Excluding the last days does not reopen the year.
    assert compliance(data.isel(station=[1]), exclude="*@2021-12", **options).verdict == "met"


def test_the_outlook_does_not_draw_on_impossible_values():
    city = ex.simulate_city(days=600, stations=2)[["pm10"]]
    options = {"standard": "eu-2008", "pollutants": "pm10", "draws": 20, "seed": 1}
    city["pm10"][-300:-290, 0] = np.nan
    expected = ex.year_outlook(city, **options).table
    city["pm10"][-300:-290, 0] = 99999
    with pytest.warns(ex.ExceedanceWarning, match="99999"):
        pd.testing.assert_frame_equal(ex.year_outlook(city, **options).table, expected)
