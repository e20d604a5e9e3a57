"""Small files in the shapes of real downloads, which lie beside the real data."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

import exceedance as ex


@pytest.fixture(scope="module")
def cases(real_data):
    return real_data.parent / "cases"


def outcome(quietly, path, case):
    """What is wrong with how a file is read, or nothing."""
    fair = case.get("says") or case.get("or_refusal_that_says")
    try:
        network = quietly(path, **case["options"])
    except ex.ExceedanceError as error:
        return None if fair and re.search(fair, str(error)) else str(error)
    if case.get("expect") == "refusal":
        return "not refused"
    if case["station"] and case["station"] not in network["station"]:
        warned = fair and any(fair in text for text in ex.inspect(path, **case["options"]).warnings)
        return None if warned else "the station is lost"
    values = network[case["quantity"]]
    series = (
        values.sel(station=case["station"]) if case["station"] else values.squeeze()
    ).to_series()
    series = series.dropna()
    if values.statistic == case.get("not_statistic"):
        return values.statistic
    found = (series.index[0], len(series), series.mean(), values.units)
    mean = pytest.approx(case["mean"], abs=1e-5)
    right = (pd.Timestamp(case["first"]), case["count"], mean, case.get("units", found[3]))
    return None if found == right else found


@pytest.mark.parametrize(("folder", "least"), [(".", 16), ("second", 8)])
def test_every_listed_case(cases, quietly, monkeypatch, folder, least):
    monkeypatch.chdir(cases / folder)
    listed = json.loads(Path("expected.json").read_text(encoding="utf-8"))
    faults = {name: outcome(quietly, name, case) for name, case in listed.items()}
    assert len(faults) >= least
    assert {name: fault for name, fault in faults.items() if fault} == {}


@pytest.mark.parametrize(
    ("file", "options", "name", "station", "first", "count", "value", "unit"),
    [
        ("airdata_daily_ozone.csv", {}, "o3", "06-037-1103", "2021-01-01", 1095, 0.085, "ppm"),
        ("airdata_daily_pm25.csv", {}, "pm25", "06-037-1103", "2021-01-01", 10, 8.3, "µg/m³"),
        ("airdata_partial_day.csv", {}, "pm10", "06-037-1103", "2021-01-01", 9, 20, "µg/m³"),
        ("ukair_unit_column.csv", {}, "pm10", "Cardiff Centre", "2025-01-01", 24, 11, "µg/m³"),
        ("eea_ireland.parquet", {"clock": "UTC"}, "pm10", "IE0098A", "2023-01-01", 48, 10, "µg/m³"),
        ("eea_null_validity.parquet", {}, "pm10", "DEBB021", "2023-01-01 01:00", 12, 11, "µg/m³"),
        ("simat_cve_station.csv", {}, "o3", "ACO", "2015-01-01", 24, 11, "ppb"),
        ("openaq_v2.csv", {}, "pm25", "x", "2023-07-01 00:00", 48, 10, "µg/m³"),
    ],
)  # fmt: skip
def test_publishers_layouts(
    cases, quietly, file, options, name, station, first, count, value, unit
):
    values = quietly(cases / file, **options)[name].sel(station=station).dropna("time")
    assert (values["time"][0], values.size) == (pd.Timestamp(first), count)
    assert (values[0], values.units) == (value, unit)
