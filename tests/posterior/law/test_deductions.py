import numpy as np
import pandas as pd
import plain_rules as plain
import pytest

import exceedance as ex

DAYS = pd.date_range("2021", "2021-12-31")


def amounts(times, amount, station="s0", pollutant="pm10", **more):
    columns = {"time": times, "station": station, "pollutant": pollutant, "amount": amount}
    return pd.DataFrame(columns | more)


def town(high=60.0, usual=20.0):
    """Two stations, each with 40 high days."""
    values = np.full((365, 2), usual)
    values[:40] = high
    return plain.network(DAYS, statistic="daily mean", pm10=values)


def judged(network, table, pollutants="pm10", **options):
    options = {"standard": "eu-2008", "pollutants": pollutants} | options
    return ex.posterior.compliance(network, deductions=table, **options)


def test_the_measured_verdict_stays_and_the_other_follows_it():
    network = town()
    result = judged(network, amounts(DAYS[:6], [10, 10, 10, 10, 9.6, 9.5]))
    # 50.4 rounds to 50, and 50.5 to 51. The means are 8,900 and 8,840.9 over 365 days.
    columns = ["value", "verdict", "value_after_deductions", "verdict_after_deductions"]
    assert result.table[columns].values.tolist() == [
        [40, "exceeded", 35, "met"],
        [24, "met", 24, "met"],
        [40, "exceeded", 40, "exceeded"],
        [24, "met", 24, "met"],
    ]
    assert result.by_station.values.tolist() == [["exceeded", "met"], ["exceeded", "exceeded"]]
    assert result.table["caveat"][0].startswith("After deductions the verdict is met (35 days).")
    assert "from exceeded (40 days) to met (35 days)" in result.caveats[0]
    assert network.identical(town())
    everywhere = judged(network, amounts(DAYS[:5], 10, "*"))
    assert repr(everywhere).startswith("eu-2008: exceeded as measured, met after deductions")


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_value_that_lands_on_the_level_does_not_exceed_it(dtype):
    network = town(high=70.4)
    network["pm10"] = network["pm10"].astype(dtype)
    result = judged(network, amounts(DAYS[:40], 20.4), rounding=False)
    assert result.table["value_after_deductions"][0] == 0


def test_a_days_amount_lowers_its_mean_by_all_of_it_and_never_below_zero():
    values = np.full((365, 24), 20.0)
    values[:2] = [2] * 12 + [158] * 12  # means of 80, with hours far below the amount
    values[2, :7] = np.nan
    network = plain.network(plain.hours("2021", 8760), pm10=values.ravel())
    table = amounts([*DAYS[:2], DAYS[9], pd.Timestamp("2020-05-05")], [30, 29, 500, 5])
    result = judged(network, table, rounding=False)
    days, mean = result.table["value_after_deductions"]
    assert days == 1
    assert mean == pytest.approx((24 * (50 + 51 + 0) + (8753 - 72) * 20) / 8753)
    np.testing.assert_equal(result.deductions["deducted"].values, [30, 29, 20, np.nan])
    assert result.after_deductions.table["capture"].tolist() == result.table["capture"].tolist()
    said = " ".join(result.caveats)
    assert "no measurement to deduct from for 1 of the 4 amounts" in said
    assert "cuts 1 of the 4 amounts, such as that of PM10 at s0 on 2021-01-10" in said


def test_hours_are_deducted_one_by_one_in_the_networks_standard_time():
    hours, values = plain.hours("2021", 8760), np.full(8760, 10.0)
    plume = (hours >= "2021-07-01 12:00") & (hours <= "2021-07-02 13:00")
    values[plume] = 400  # 26 hours, where 24 are allowed
    network = plain.network(hours, so2=values).assign_attrs(timezone="Europe/Rome")
    utc = pd.to_datetime(["2021-07-01 22:00", "2021-07-01 23:00"], utc=True)
    result = judged(network, amounts(utc, 390, pollutant="SO₂"), "so2")
    assert result.deductions["time"].dt.hour.tolist() == [23, 0]
    assert result.table.loc[0, ["value", "value_after_deductions"]].tolist() == [26, 24]
    by_day = judged(network, amounts(["2021-07-02"], 60, pollutant="so2"), "so2")
    assert by_day.table["value_after_deductions"][0] == 12
    assert "taken off each of its hours" in " ".join(by_day.caveats)


def test_sources_add_up_and_units_are_converted():
    table = amounts(DAYS[:5].repeat(2), [6, 0.004] * 5, source=["dust", "salt"] * 5)
    result = judged(town(), table.assign(units=["ug/m3", "mg/m3"] * 5))
    assert result.table["value_after_deductions"][0] == 35
    assert judged(town(), result.deductions).table.equals(result.table)


def test_deductions_and_exclusions_each_stand_both_ways():
    result = judged(town(), amounts(DAYS[:3], 15), exclude="s0@2021-01-03..2021-01-05")
    row = result.table.iloc[0]
    assert [row["value"], row["value_with_excluded"], row["value_after_deductions"]] == [37, 40, 35]
    assert result.after_deductions.table["value_with_excluded"][0] == 37


def test_an_unfinished_year_gains_allowance_and_no_pass():
    result = judged(town().sel(time=slice(None, "2021-11-30")), amounts(DAYS[:9], 15))
    after = result.after_deductions.table.iloc[0]
    assert (result.verdict, after["verdict"], after["allowance_left"]) == (
        "exceeded",
        "undecided",
        4,
    )


def test_with_paths_the_year_so_far_is_deducted():
    network = town()
    december = [network.sel(time="2021-12") + rise for rise in (0, 0, 0, 40)]
    paths = plain.as_draws(december, "paths")
    row = judged(paths, amounts(DAYS[:5], 10), observed=network).table.iloc[0]
    assert (row["probability"], row["probability_after_deductions"]) == (1, 0.25)
    with pytest.raises(ex.ExceedanceError, match="observed="):
        judged(paths, amounts(DAYS[:5], 10))


def test_an_empty_table_changes_nothing():
    result = judged(town(), amounts(DAYS[:0], 1.0))
    assert result.table["value_after_deductions"].equals(result.table["value"])


def test_a_spreadsheets_file_names_stations_by_name(tmp_path):
    rows = [f"{day:%d.%m.%Y};Nord;PM 10;9,6" for day in DAYS[10:15]]
    lines = ["Salz 2021;;;", "Datum;Station;Schadstoff;amount (µg/m³)", *rows, ";;;", ""]
    (tmp_path / "salt.csv").write_text("\r\n".join(lines), encoding="cp1252")
    network = town().assign_coords(name=("station", ["Süd", "Nord"]))
    result = judged(network, tmp_path / "salt.csv")
    assert result.by_station["verdict_after_deductions"].tolist() == ["exceeded", "met"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (amounts(DAYS[:1], 5, "s2"), "row 0: there is no station 's2'"),
        (amounts(DAYS[:1], 5, pollutant="pm100"), "no pollutant 'pm100'. Did you mean 'pm10'"),
        (amounts(DAYS[:2], [5, -5]), "row 1 .* negative"),
        (amounts(DAYS[:2], [5, np.nan]), "row 1 .* no number"),
        (amounts(DAYS[[0, 0]], 5), "row 1: PM10 at s0 has an amount .* already"),
        (amounts(DAYS[[0, 0]], 5, ["*", "s1"]), "PM10 at s1 has an amount .* already"),
        (amounts(["2021-01-01", "2021-01-01 05:00"], 5), "already"),
        (amounts(["2021-01-01 05:00"], 5), "by the hour, and the data hold the daily mean"),
        (amounts(["2021-01-01 05:30"], 5), "the start of an hour"),
        (amounts(["2021-02-30"], 5), "cannot read '2021-02-30' as a date"),
        (amounts(DAYS[:1], 5, units="ppb"), "Give it in the data's µg/m³"),
        (amounts(DAYS[:1], 5).drop(columns="pollutant"), "lacks pollutant"),
        ({"time": []}, "a DataFrame or a file's path"),
    ],
)
def test_a_faulty_table_is_refused_with_its_row(table, message):
    with pytest.raises(ex.ExceedanceError, match=message):
        judged(town(), table)
