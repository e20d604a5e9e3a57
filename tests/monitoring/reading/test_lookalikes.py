"""Cells and columns that look like something that they are not."""

import pandas as pd
import pytest

import exceedance as ex


def hours(header, *rows):
    return header + "\n" + "".join(f"2021-01-01 {h:02}:00,{row}\n" for h, row in enumerate(rows))


@pytest.mark.parametrize("days", [2, 12, 40])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "form", ["%m-%d-%H", "%d.%m.%H", "%m/%d %H", "%m-%d %H:%M", "%d %b %H:%M", "%m%d%H"]
)
def test_hours_without_a_year_are_refused(read, form, days, order):
    times = pd.date_range("2023-03-01", periods=24 * days, freq="h")[::order]
    with pytest.raises(ex.ExceedanceError, match="no year"):
        read("date,pm10\n" + "".join(f"{time},20\n" for time in times.strftime(form)))


def test_a_header_can_say_that_there_is_no_year(read):
    with pytest.raises(ex.ExceedanceError, match="no year"):
        read("date (MM-DD-HH),pm10\n03-01-01,20\n03-01-02,21\n")


@pytest.mark.parametrize("form", ["%y-%m-%d", "%d.%m.%y", "%m/%d/%y", "%d %b %y", "%d/%m/%y %H:%M"])
def test_years_of_two_digits_are_still_years(read, form):
    days = pd.date_range("2019-12-10", periods=400)
    network = read("date,pm10\n" + "".join(f"{day},20\n" for day in days.strftime(form)))
    assert network.indexes["time"].equals(days)


@pytest.mark.parametrize(
    "cells", [["+0034,1", "-0012,5"], ["0034,1", "0120,1"], ["+0000,A", "+0012,1"]]
)
def test_a_quality_code_is_no_decimal(read, cells):
    with pytest.raises(ex.ExceedanceError, match="quality code"):
        read(hours("time,temperature", *(f'"{cell}"' for cell in cells)))


def test_padded_decimals_are_read(read):
    text = hours("time,pm10", *(f'"01{n},{n}"' for n in range(5)))
    assert read(text)["pm10"].mean() == pytest.approx(12.2)
    assert read(hours("time,pm10", '"+034,1"', '"+035,1"'), decimal=",")["pm10"].max() == 35.1


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,PM10,,O3,\n,(ug/m3),,(ppm),\n,grade,1h,grade,1h", "good,25,good,0.03"),
        ("time,PM10,,O3,\n,ug/m3,,ppm,\n,AQI,value,AQI,value", "2,25,1,0.03"),
        ("time,PM10,,O3,\n,ug/m3,,ppm,\n,Stufe,Wert,Stufe,Wert", "2,25,1,0.03"),
        ("time,PM10,,O3 (ppm),\n,value,grade,flag,value", "25,2,valid,0.03"),
        ("time,PM10,,,O3 (ppm)\n,등급,24시간,1시간,", "2,40,25,0.03"),
        (",PM10,,O3 (ppm),\ntime,grade,value,grade,value", "2,25,1,0.03"),
        (",PM10,,O3 (ppm),\ntime,grade,1h,grade,1h", "good,25,good,0.03"),
    ],
)
def test_the_value_under_a_merged_header_is_found(read, header, row):
    network = read(hours(header, row, row, row))
    assert network["pm10"].values.tolist() == [[25]] * 3
    assert (network["o3"].values.tolist(), network["o3"].units) == ([[0.03]] * 3, "ppm")


def test_stations_under_a_merged_header(read):
    network = read(hours("time,PM10,,NO2,\n,Elm,Oak,Elm,Oak", "1,2,3,4", "1,2,3,4"))
    assert network.isel(time=0).to_pandas()[["pm10", "no2"]].to_dict("index") == {
        "Elm": {"pm10": 1, "no2": 3},
        "Oak": {"pm10": 2, "no2": 4},
    }


@pytest.mark.parametrize(
    ("header", "cells", "says"),
    [
        ("time,pm10", "good", "text in place"),
        ("time,pm10", "-999", "missing code"),
        ("time,pm10,flag", "20,invalid", "not valid"),
        ("time,pm10", "", "no values"),
    ],
)
@pytest.mark.parametrize("reader", [ex.read, ex.read_guidance])
def test_a_read_that_keeps_no_value_is_an_error(write, reader, header, cells, says):
    with pytest.raises(ex.ExceedanceError, match=f"(?s)No value was kept.*{says}"):
        reader(write(hours(header, cells, cells)), stamps="start")


def test_files_of_one_hour_keep_their_running_means_apart(write, quietly, tmp_path):
    for hour in range(24):
        rows = "".join(f"2023-03-14 {hour:02}:00,{name},{hour},41\n" for name in "AB")
        write(f"time,station,pm10,pm10_24h\n{rows}", f"{hour}.csv")
    network = quietly(tmp_path)
    assert network["pm10"].sel(station="A").values.tolist() == list(range(24))
    assert network["pm10_24h"].statistic == "running 24-hour mean"
    assert quietly(tmp_path / "0.csv")["pm10"].statistic == "hourly mean"


def test_one_hour_in_rows_and_one_day_alone(read):
    rows = "2023-03-14 13:00,PM2.5,60\n2023-03-14 13:00,PM2.5_24h,41\n"
    assert read(f"time,variable,value\n{rows}")["pm25"].to_series().to_dict() == {
        (pd.Timestamp("2023-03-14 13:00"), "station"): 60
    }
    assert read("time,pm10_24h,no2\n2023-03-14 00:00,41,9\n")["pm10"].statistic == "daily mean"


CODED = "time,site,variable,kind,value\n" + "".join(
    f"2022-02-07 0{hour}:00,a,o3,{code},{value}\n"
    for hour in range(4)
    for code, value in ((1, 50), (101, 44))
)


@pytest.mark.parametrize("duplicates", ["error", "mean"])
def test_codes_of_periods_are_never_mixed(read, duplicates):
    with pytest.raises(ex.ExceedanceError, match=r'kind holds 1, 101.*"kind 1": '):
        read(CODED, columns={"kind": "period"}, duplicates=duplicates)


def test_codes_of_periods_can_be_named(read):
    columns = {"kind": "period", "kind 1": "hourly mean", "kind 101": "running 8-hour mean"}
    found = {v.statistic: float(v.mean()) for v in read(CODED, columns=columns).values()}
    assert found == {"hourly mean": 50, "running 8-hour mean": 44}
    network = read(CODED, columns={"kind": "period", "kind 101": "ignore"})
    assert {name: float(values.mean()) for name, values in network.items()} == {"o3": 50}
    assert "merged rows that differ in kind" in read(CODED, duplicates="mean").notes


@pytest.mark.parametrize(
    "points",
    [
        "北 北北東 東 南西 西北西",
        "北风 东北偏北风 东风 西南风 西北偏西风",
        "북 북북동 동 남서 서북서",
        "С ССВ В ЮЗ ЗСЗ",
        "N NNO O ZW WNW",
        "N NNE E SO ONO",
        "North North-northeast East Southwest West-northwest",
        "Nord Nordnordost Ost Südwest Westnordwest",
    ],
)
def test_points_of_the_compass(read, points):
    network = read(hours("time,WD (16Dir)", *points.split()))
    assert network["wind_direction"].values.ravel().tolist() == [0, 22.5, 90, 225, 292.5]


def test_numbered_points_of_the_compass_are_not_degrees(read):
    with pytest.raises(ex.ExceedanceError, match="'16Dir' is not a known unit"):
        read(hours("time,WD (16Dir)", 4, 16))
