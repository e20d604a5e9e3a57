import numpy as np
import pandas as pd
import pytest

import exceedance as ex


def hours(network, name="pm10"):
    series = network[name].isel(station=0).to_series().dropna()
    return {f"{time:%m-%d %H}": value for time, value in series.items()}


@pytest.mark.parametrize(
    "stamp",
    [
        "2020-03-13T14:00:00.000",
        "2020/3/13 14:00",
        "13.03.2020 14.00.00",
        "13.03.2020 14:00 Uhr",
        "3/13/20 2:00 PM",
        '"Friday, March 13, 2020 2:00 p.m."',
        "Fri 13 Mar 2020 14:00",
        "13 de marzo de 2020 14h",
        "13. März 2020 14:00",
        "13. Mrz 2020 14:00",
        "13 mrt. 2020 14:00",
        "13 de março de 2020 14:00",
        "13MAR2020:14:00:00",
        "14:00 13-03-2020",
        "2020031314",
        "202003131400",
        "20200313T140000",
        "2020年3月13日 14时",
        "43903.583333",
        "2020-03-13 14:00 - 15:00",
        "'2020-03-13 14:00'",
    ],
)
def test_spellings_of_a_time(read, stamp):
    assert hours(read(f"time,pm10\n{stamp},5\n")) == {"03-13 14": 5}


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("23", "24", [22, 23]),
        ("23:00", "24:00:00", [22, 23]),
        ("100", "200", [1, 2]),
        ("0100", "0200", [1, 2]),
        ("12 AM", "1 PM", [0, 13]),
        ("0.25", "0.5", [6, 12]),
        ("22:00-23:00", "23:00-24:00", [22, 23]),
        ("0-1", "1-2", [0, 1]),
        ("H01", "H24", [0, 23]),
    ],
)
def test_spellings_of_an_hour(read, first, second, expected):
    network = read(f"date,hour,pm10\n2020-01-05,{first},1\n2020-01-05,{second},2\n")
    assert list(hours(network)) == [f"01-05 {hour:02}" for hour in expected]


def test_a_span_is_not_an_offset(read):
    network = read("period,pm10\n2020-01-05 00:00-01:00,1\n2020-01-05 01:00-02:00,2\n")
    assert hours(network) == {"01-05 00": 1, "01-05 01": 2}
    assert "timezone" not in network.attrs


def test_day_or_month_first_is_asked_only_when_open(read):
    text = "date,pm10\n01/02/2020,1\n02/02/2020,2\n"
    with pytest.raises(ex.ExceedanceError, match=r"line 2.*01/02/2020.*date_order"):
        read(text)
    assert list(hours(read(text, date_order="dmy"))) == ["02-01 00", "02-02 00"]
    assert list(hours(read(text, date_order="mdy"))) == ["01-02 00", "02-02 00"]
    assert next(iter(hours(read(text + "13/02/2020,3\n")))) == "02-01 00"


def test_a_layouts_habit_does_not_scatter_resaved_dates(read):
    rows = "".join(f"1/{day}/2020,1,5\n" for day in range(1, 8))
    with pytest.raises(ex.ExceedanceError, match="date_order"):
        read("FECHA,HORA,MER\n" + rows, "2020O3.csv")


def test_dates_half_swapped_by_a_spreadsheet_are_refused(read):
    with pytest.raises(ex.ExceedanceError, match="swapped"):
        read("date,pm10\n2020-11-03,1\n2020-12-03,2\n13/03/2020,3\n14/03/2020,4\n")


@pytest.mark.parametrize("bad", ["2020-02-30 00:00", "2020-01-01 25:00", "2020-01-O1 00:00", ""])
@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_value_never_loses_its_time_silently(write, bad, place):
    rows = ["2020-01-01 00:00,A,1", "2020-01-01 01:00,A,2"]
    rows.insert(place, f"{bad},A,7")
    path = write("time,station,pm10\n" + "\n".join(rows))
    if not bad and place != 1:
        with pytest.warns(ex.ExceedanceWarning, match="no time were left out"):
            ex.read(path, stamps="start")
    else:
        with pytest.raises(ex.ExceedanceError, match=r"line \d|first row"):
            ex.read(path, stamps="start")


def test_assumed_stamps_warn_and_declared_ones_do_not(write):
    path = write("time,pm10\n2020-01-01 01:00,1\n2020-01-01 02:00,2\n")
    with pytest.warns(ex.ExceedanceWarning, match='stamps="end"'):
        assert "assumed to mark the start" in ex.read(path).attrs["notes"]
    assert hours(ex.read(path, stamps="end")) == {"01-01 00": 1, "01-01 01": 2}


@pytest.mark.parametrize(
    "text",
    [
        "Values are hour ending\ntime,pm10\n2020-01-01 01:00,1\n",
        "date,Hour Ending,pm10\n2020-01-01,1,1\n",
        "End time,pm10\n2020-01-01 01:00,1\n",
        "From,To,pm10\n2020-01-01 00:00,2020-01-01 00:59,1\n",
    ],
)
def test_files_that_say_which_end_they_stamp(write, text):
    assert hours(ex.read(write(text))) == {"01-01 00": 1}


def test_dates_are_never_shifted(read):
    network = read("date,pm10\n2020-07-01,1\n2020-07-02,2\n", stamps="end", timezone="Asia/Tokyo")
    assert hours(network) == {"07-01 00": 1, "07-02 00": 2}
    assert network["pm10"].statistic == "daily mean"


def test_local_midnights_written_in_utc_are_days(read):
    rows = "".join(f"2020-03-{d}T{23 if d < 29 else 22}:00Z,{d}\n" for d in range(26, 32))
    network = read("time,pm10\n" + rows, timezone="Europe/Berlin")
    assert network["pm10"].statistic == "daily mean"
    assert list(hours(network).items())[::5] == [("03-27 00", 26), ("04-01 00", 31)]


def test_monthly_values_are_not_taken_for_days(read):
    with pytest.raises(ex.ExceedanceError, match="first of a month"):
        read("date,pm10\n" + "".join(f"2020-0{month}-01,9\n" for month in range(1, 7)))


SPRING = "time,pm10\n2021-03-28 01:00,1\n2021-03-28 02:00,2\n2021-03-28 03:00,3\n"
AUTUMN = "time,pm10\n" + "".join(
    f"2021-10-31 0{hour}:00,{value}\n" for value, hour in enumerate([0, 1, 2, 2, 3, 4])
)


def test_a_value_in_the_skipped_hour_shows_standard_time(write):
    network = ex.read(write(SPRING), timezone="Europe/Berlin", stamps="start")
    assert hours(network) == {"03-28 01": 1, "03-28 02": 2, "03-28 03": 3}
    with pytest.raises(ex.ExceedanceError, match=r'line 3.*clock="standard"'):
        ex.read(write(SPRING), timezone="Europe/Berlin", stamps="start", clock="local")


def test_clock_time_without_a_zone_asks_for_one(read, write):
    with pytest.raises(ex.ExceedanceError, match="clocks went back then, give timezone="):
        read(AUTUMN)
    with pytest.warns(ex.ExceedanceWarning, match="clocks go forward"):
        ex.read(write(SPRING.replace("2021-03-28 02:00,2\n", "")), stamps="start")


def test_summer_stamps_that_show_nothing_warn(write):
    path = write("time,pm10\n2021-07-01 12:00,1\n")
    with pytest.warns(ex.ExceedanceWarning, match='clock="standard"'):
        assert hours(ex.read(path, timezone="Europe/Berlin", stamps="start")) == {"07-01 11": 1}


def test_quarter_hours_through_the_repeated_hour(read):
    times = pd.date_range("2021-10-30 22:00Z", periods=24, freq="15min").tz_convert("Europe/Berlin")
    rows = "".join(f"{time:%Y-%m-%d %H:%M},{index // 4}\n" for index, time in enumerate(times))
    network = read("time,pm10\n" + rows, timezone="Europe/Berlin")
    np.testing.assert_array_equal(network["pm10"].squeeze(), range(6))
    assert network.indexes["time"][0] == pd.Timestamp("2021-10-30 23:00")


@pytest.mark.parametrize("header", ["Time (UTC)", "time_utc", "datetimeUtc", "Zeit GMT"])
def test_a_zone_in_the_header_is_converted_not_relabelled(read, header):
    network = read(f"{header},pm10\n2021-07-01 12:00,1\n", timezone="Asia/Tokyo")
    assert hours(network) == {"07-01 21": 1}


def test_a_layouts_zone_is_converted_to_the_one_asked_for(read):
    network = read("FECHA,HORA,MER\n2020-07-01,1,5\n", "2020PM10.csv", timezone="UTC")
    assert hours(network) == {"07-01 06": 5}


def test_offsets_alone_give_standard_time_and_utc_alone_warns(write):
    path = write("time,pm10\n2021-01-01T12:00+01:00,1\n2021-07-01T12:00+02:00,2\n")
    assert hours(ex.read(path, stamps="start")) == {"01-01 12": 1, "07-01 11": 2}
    with pytest.warns(ex.ExceedanceWarning, match="Give timezone="):
        ex.read(write("time,pm10\n2021-01-01T12:00Z,1\n"), stamps="start")
    with pytest.raises(ex.ExceedanceError, match="Write them all one way"):
        ex.read(write("time,pm10\n2021-01-01T12:00Z,1\n2021-01-01T13:00,1\n"))


def test_short_intervals_of_rain_add_up_and_of_wind_go_round(read):
    network = read("time,pm10,rain,wd\n2020-01-01 00:00,1,1,350\n2020-01-01 00:30,2,2,30\n")
    assert [float(network[name].squeeze()) for name in network] == pytest.approx([1.5, 3, 10])


def test_a_running_mean_at_short_intervals_is_not_averaged_again(read):
    network = read("time,PM10 24h mean\n2020-01-01 00:00,10\n2020-01-01 00:30,20\n")
    assert (hours(network), network["pm10"].statistic) == ({"01-01 00": 20}, "running 24-hour mean")


def test_a_station_that_changes_from_hours_to_quarters(read):
    rows = [f"2020-01-01 {hour:02}:00,{hour}" for hour in range(10)]
    rows += [f"2020-01-01 10:{minute:02},{minute}" for minute in (0, 15, 30, 45)]
    found = read("time,pm10\n" + "\n".join(rows))["pm10"].squeeze()
    np.testing.assert_array_equal(found, [*range(10), 22.5])


def test_hourly_stamps_off_the_hour_move_with_a_warning(write):
    path = write("time,pm10\n2020-01-01 00:53,1\n2020-01-01 01:53,2\n")
    with pytest.warns(ex.ExceedanceWarning, match="nearest hour"):
        assert hours(ex.read(path, stamps="end")) == {"01-01 00": 1, "01-01 01": 2}


def test_a_usual_order_that_scatters_two_days_is_a_warning(write):
    path = write("time;pm10\n01.01.2024 23:00;1\n01.02.2024 00:00;2\n")
    with pytest.warns(ex.ExceedanceWarning, match="closer together in another"):
        ex.read(path, stamps="start")
    assert ex.read(path, stamps="start", date_order="mdy").sizes["time"] == 2


def test_hours_with_exponents(read):
    network = read("date,hour,pm10\n2022-05-13,9E+00,1\n2022-05-13,1.1E+01,2\n")
    assert hours(network) == {"05-13 09": 1, "05-13 11": 2}
