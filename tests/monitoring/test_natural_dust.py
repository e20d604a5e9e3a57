import numpy as np
import pandas as pd
import plain_rules as plain
import pytest

import exceedance as ex
from exceedance.monitoring.deductions.dust import natural_dust
from exceedance.monitoring.deductions.dust_days import listed_days, read_days
from exceedance.monitoring.reading.options import FileOptions

DAYS = pd.date_range("2021-03-01", periods=60)
STORM = listed_days(["2021-03-20..2021-03-21"])


def network(regions=None):
    """Outside the storm the first station reads 1, 2, 3 and so on, and the third reads 10."""
    rising = np.arange(1.0, 61)
    rising[19:21] = 100, 3
    values = np.c_[rising, np.full(60, 90), np.r_[[10] * 19, 30, 14, [10] * 39]]
    return plain.network(DAYS, regions, "daily mean", pm10=values)


def dust(data, background, percentile=40, days=STORM):
    table, _, notes = natural_dust(data, days, background, percentile, "pm10")
    return {(row.time.day, row.station): row.amount for row in table.itertuples()}, notes


@pytest.mark.parametrize(("percentile", "usual"), [(40, 16.2), (30, 13.4)])
def test_dust_is_the_background_less_its_percentile_of_the_month(percentile, usual):
    # Around the 20th, the 29 days without dust read 5 to 19 and 22 to 35. The 40th percentile lies
    # 0.4 × 28 places above the lowest. On the 21st the station is below its usual.
    found, notes = dust(network(), ["s0"], percentile)
    assert found == pytest.approx({(20, name): 100 - usual for name in ("s0", "s1", "s2")})
    assert notes == []


def test_background_stations_are_averaged_and_stand_in_for_each_other():
    data = network()
    assert dust(data, ["s0", "s2"])[0][20, "s1"] == pytest.approx((83.8 + 20) / 2)
    data["pm10"][19, 0] = np.nan
    assert dust(data, ["s0", "s2"])[0][20, "s1"] == 20
    found, notes = dust(data, ["s0"])
    assert found == {}
    assert "No dust is deducted for 2021-03-20" in notes[0]


def test_a_background_station_serves_its_own_region_unless_told():
    data = network({"a": "North", "b": "South", "c": "South"})
    found, notes = dust(data, ["c"])
    assert found == {(20, "b"): 20, (20, "c"): 20, (21, "b"): 4, (21, "c"): 4}
    assert "No dust is deducted at a," in notes[0]
    assert dust(data, {"*": ["c"]})[0][21, "a"] == 4
    only_north = dust(data, ["a", "c"], days=STORM.assign(region="North"))[0]
    assert only_north == pytest.approx({(20, "a"): 83.8})


def test_hourly_data_need_eighteen_hours_of_a_day():
    values = network()["pm10"].values.repeat(24, axis=0)
    values[19 * 24 : 19 * 24 + 6, 2] = values[20 * 24 : 20 * 24 + 7, 2] = np.nan
    found, _ = dust(plain.network(plain.hours(DAYS[0], 1440), pm10=values), ["s2"])
    assert found == {(20, "s0"): 20, (20, "s1"): 20, (20, "s2"): 20}


def test_slips_are_named():
    with pytest.raises(ex.ExceedanceError, match="there is no station 'far'"):
        dust(network(), ["far"])
    with pytest.raises(ex.ExceedanceError, match="None of the days of dust lies within the data"):
        dust(network(), ["s0"], days=listed_days(["2012-03-20"]))


@pytest.mark.parametrize(
    "text",
    [
        "2021-03-20\n2021-03-21",
        "Dust in 2021\r\ndate\r\n20/03/2021\r\n\r\n21/03/2021\r\n",
        "fecha;origen\n20.03.2021;Sáhara\n21.03.2021;Sáhara\n",
        "start,end\n2021-03-20,2021-03-21\n2021-03-21,\n",
    ],
)
def test_a_list_of_days_in_its_usual_forms(tmp_path, text):
    (tmp_path / "days.csv").write_text(text)
    assert read_days(tmp_path / "days.csv", FileOptions()).values.tolist() == STORM.values.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,dust\n2021-03-19,0\n2021-03-20,1\n2021-03-21,0", "'dust' seems to say otherwise"),
        ("2021-03-20\n2021-13-45", "line 2: cannot read"),
        ("date\n", "lists no day"),
        ("03/04/2021\n04/04/2021", "date_order"),
    ],
)
def test_a_list_that_could_be_misread_is_refused(tmp_path, text, message):
    (tmp_path / "days.csv").write_text(text)
    with pytest.raises(ex.ExceedanceError, match=message):
        read_days(tmp_path / "days.csv", FileOptions())
