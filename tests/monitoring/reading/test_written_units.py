"""A unit is understood whole or refused, wherever it is written."""

import pytest

import exceedance as ex
from exceedance.monitoring import units

N = 46.0055 / 14.0067
PLACES = {
    "header": ("time,NO2 ({})", "10", {}),
    "row": ("time,NO2\n,{}", "10", {}),
    "column": ("time,variable,unit,value", "NO2,{},10", {}),
    "title": ("Nitrogen dioxide in {}\ntime,NO2", "10", {}),
    "renamed": ("time,Gas [{}]", "10", {"columns": {"Gas": "no2"}}),
    "value": ("time,variable,value [{}]", "NO2,10", {}),
    "stations": ("time,A [{0}],B [{0}]", "10,10", {"quantity": "no2"}),
}


def hours(header, cells="10"):
    return header + "\n" + "".join(f"2021-01-01 0{hour}:00,{cells}\n" for hour in range(4))


def written(read, place, unit):
    header, cells, options = PLACES[place]
    return read(hours(header.format(unit), cells.format(unit)), **options)["no2"]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("unit", "value", "plain"),
    [
        ("ug N m-3", 10 * N, "µg/m³"),
        ("µgN/m³", 10 * N, "µg/m³"),
        ("ug/m3 as N", 10 * N, "µg/m³"),
        ("mg/m3 (as N)", 10 * N, "mg/m³"),
        ("µg/Nm³", 10, "µg/m³"),
        ("0.001ppm", 0.01, "ppm"),
        ("0.1 ug/m3", 1, "µg/m³"),
    ],
)
def test_a_unit_is_understood_whole(read, place, unit, value, plain):
    no2 = written(read, place, unit)
    assert (float(no2.mean()), no2.units) == (pytest.approx(value), plain)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("unit", ["pptv", "pg/m3", "ug/m3 x10", "mol/mol", "ug/l"])
def test_another_unit_is_refused_and_none_is_suggested(read, place, unit):
    with pytest.raises(ex.ExceedanceError, match="not a known unit") as refusal:
        written(read, place, unit)
    assert "Did you mean" not in str(refusal.value)
    assert 'units={"no2": "..."}' in str(refusal.value)


@pytest.mark.parametrize(
    ("header", "name", "value"),
    [
        ("NO2-N (ug/m3)", "no2", 10 * N),
        ("NO2 as N (ug/m3)", "no2", 10 * N),
        ("SO2 (ug S/m3)", "so2", 19.98),
        ("NOx (ug/m3 as NO2)", "nox", 10),
        ("NO (ug/m3 as NO2)", "no", 6.522),
        ("NO2 (ug/m3N)", "no2", 10),
        ("PM10 (ug/m3 N)", "pm10", 10),
        ("PM 10 ug/m3", "pm10", 10),
        ("temperature (0.1 °C)", "temperature", 1),
        ("temperature (1/10 °F)", "temperature", -17.222),
        ("wind speed in 0.1 m/s", "wind_speed", 1),
        ("CO (0.1ppm)\ntime,CO", "co", 1),
        ("Ozone (ppb) / 10 stations\ntime,O3", "o3", 10),
        ("In ug/m3 at sites such as N Street\ntime,NO2", "no2", 10),
        ("From report.ppt, beside deposition in ug/m2\ntime,PM10", "pm10", 10),
        ("Detection limit 0.1 ug/m3\ntime,NO2", "no2", 10),
        ("time,NO2\nDetection limit,0.1 ug/m3", "no2", 10),
    ],
)
def test_what_stands_beside_a_unit_counts(read, header, name, value):
    network = read(hours(header if "\n" in header else f"time,{header}"))
    assert float(network[name].mean()) == pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize("header", ["NO2 (ug/m3) x10", "NO2 (10 ppb)", "O3 (ug N/m3)"])
def test_a_factor_that_could_go_either_way_is_refused(read, header):
    with pytest.raises(ex.ExceedanceError, match=r"not a known unit|not measured as N"):
        read(hours(f"time,{header}"))


def test_an_n_that_may_be_nitrogen_or_normal_is_settled_by_the_user(read):
    text = hours("time,NO2 (ug/m3 N)")
    with pytest.raises(ex.ExceedanceError, match="nitrogen, or a normal cubic metre"):
        read(text)
    for unit, value in {"ug/m3": 10, "ug/m3 as N": 10 * N}.items():
        assert read(text, units={"no2": unit})["no2"].mean() == pytest.approx(value)


def test_an_option_that_overrules_a_written_unit_is_a_warning(write):
    with pytest.warns(ex.ExceedanceWarning, match="written in 'pptv', and was taken to be ppb"):
        ex.read(write(hours("time,NO2 (pptv)")), units={"no2": "ppb"}, stamps="start")


def test_nitrogen_breaks_the_annual_limit_in_a_network_made_by_hand():
    assert units.conversion("no2", "ug N m-3", "µg/m³")[0] * 15 == pytest.approx(49.268, abs=1e-3)
    assert not units.same_units("ug N m-3", "ug m-3")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time,pm10,sunshine (min)", "1,10"),
        ("time,pm10,traffic (veh/day)", "1,10"),
        ("time,pm10,traffic veh/24h", "1,10"),
        ("time,pm10,flow [l/min]", "1,10"),
        ("time,pm10,sunshine\n,ug/m3,min", "1,10"),
        ("Deposition in mm/24h and mean dust\ntime,pm10,other", "1,10"),
    ],
)
def test_a_unit_is_no_statistic(read, header, cells):
    network = read(hours(header, cells))
    assert [values.statistic for values in network.values()] == ["hourly mean"] * 2


def test_a_statistic_in_brackets_stays_one(read):
    network = read(hours("time,PM10 (min),benzene (max)", "1,2"))
    assert [v.statistic for v in network.values()] == ["hourly minimum", "hourly maximum"]


@pytest.mark.parametrize(
    ("minutes", "unit", "total"), [(15, "mm/h", 2), (15, "mm", 8), (60, "mm/h", 2)]
)
def test_a_rate_of_rain_is_not_summed_as_amounts(read, minutes, unit, total):
    rows = (f"2021-01-01 {at // 60:02}:{at % 60:02},2\n" for at in range(0, 180, minutes))
    rain = read(f"time,rain ({unit})\n" + "".join(rows))["precipitation"]
    assert (rain.values.ravel().tolist(), rain.units) == ([total] * 3, "mm")
