"""Files of forecasts: issue times, their clocks, and Open-Meteo's previous runs."""

import numpy as np
import pandas as pd
import pytest

import exceedance as ex
from exceedance.monitoring.guidance.archive import as_archive, known_guidance

ROME = {"stamps": "start", "timezone": "Europe/Rome"}
RUNS = [
    ("2024-07-01 12:00", "2024-07-02 15:00", 80),
    ("2024-07-01 12:00", "2024-07-02 16:00", 81),
    ("2024-07-02 00:00", "2024-07-02 15:00", 90),
    ("2024-07-02 00:00", "2024-07-02 16:00", 91),
]


@pytest.fixture
def file(tmp_path):
    def write(header, row="{},{},{}", rows=RUNS, name="runs.csv"):
        path = tmp_path / name
        path.write_text("\n".join([header, *(row.format(*r) for r in rows)]), encoding="utf-8")
        return path

    return write


def listed(archive, name="o3"):
    times = (archive[axis].dt.strftime("%d %H").values for axis in ("time", "issued"))
    return list(zip(*times, archive[name].values.ravel(), strict=True))


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("issued,time,o3 (ppb)", "{},{},{}", {}),
        ("issued,valid,o3 (ppb)", "{},{},{}", {}),
        ("Init time,Target,Ozone (ppb)", "{},{},{}", {}),
        ("time,valid_time,o3 (ppb)", "{},{},{}", {}),
        ("Lauf;Zeit;Station;O3 [ppb]", "{};{};A;{}", {"columns": {"Lauf": "issued"}}),
        ("time,parameter,value,unit,issued", "{1},o3,{2},ppb,{0}", {}),
    ],
)
def test_each_issue_keeps_its_values(file, header, row, options):
    archive = ex.read_guidance(file(header, row), clock="standard", **ROME, **options)
    assert listed(as_archive(archive)) == [
        ("02 15", "01 12", 80),
        ("02 15", "02 00", 90),
        ("02 16", "01 12", 81),
        ("02 16", "02 00", 91),
    ]
    assert archive["o3"].attrs == {"units": "ppb", "statistic": "hourly mean"}
    assert ("station" in archive["o3"].dims) == ("Station" in header)


@pytest.mark.parametrize(
    ("header", "row", "options", "first"),
    [
        ("issued,time", "{},{},{}", {"clock": "UTC"}, ("02 16", "01 13")),
        ("issued,time", "{},{},{}", {"clock": "local"}, ("02 14", "01 11")),
        ("issued,time", "{},{},{}", {"clock": "UTC", "stamps": "end"}, ("02 15", "01 13")),
        ("issued,time", "{}Z,{}+02:00,{}", {}, ("02 14", "01 13")),
        ("issued (UTC),time", "{},{},{}", {"clock": "standard"}, ("02 15", "01 13")),
    ],
)
def test_issue_times_have_their_own_clock_or_that_of_the_stamps(file, header, row, options, first):
    archive = ex.read_guidance(file(f"{header},o3 (ppb)", row), **ROME | options)
    assert listed(archive)[0][:2] == first


def test_daily_and_hourly_files_make_one_archive(file):
    days = [("2024-07-01 19:00", "2024-07-02", 30), ("2024-07-01 19:30", "2024-07-02", 35)]
    files = [
        file("issued,time,o3 (ppb)"),
        file("issued,date,pm10 (ug/m3)", rows=days, name="d.csv"),
    ]
    hours = pd.date_range("2024-07-02", periods=24, freq="h")
    for own in (files, files[1:]):
        known = known_guidance(ex.read_guidance(own, clock="UTC", **ROME), hours, 20)
        np.testing.assert_array_equal(known["pm10"], [30] * 24)


def test_what_cannot_be_dated_is_refused(file):
    blank = [*RUNS, ("", "2024-07-02 17:00", 5)]
    with pytest.raises(ex.ExceedanceError, match="line 6 has no issue time"):
        ex.read_guidance(file("issued,time,o3 (ppb)", rows=blank), stamps="start")
    with pytest.raises(ex.ExceedanceError, match="timezone="):
        ex.read_guidance(file("issued,time,o3 (ppb)", "{}Z,{},{}"), stamps="start")
    with pytest.raises(ex.ExceedanceError, match="what the dates in Ziel are"):
        ex.read_guidance(file("Lauf,Ziel,o3 (ppb)"), stamps="start")
    plain = file("time,temperature (°C)", "{1},{2}", RUNS[:2], "plain.csv")
    with pytest.raises(ex.ExceedanceError, match=r"plain\.csv has no issue times"):
        ex.read_guidance([file("issued,time,o3 (ppb)"), plain], stamps="start")


def test_a_network_neither_mixes_nor_misdates_issues(file):
    path = file("issued,valid,o3 (ppb)")
    with pytest.raises(ex.ExceedanceError, match="read_guidance"):
        ex.read(path, stamps="start")
    with pytest.warns(ex.ExceedanceWarning, match="were merged"):
        ex.read(path, stamps="start", duplicates="mean")
    with pytest.warns(ex.ExceedanceWarning, match="left out"):
        one = ex.read(file("issued,valid,o3 (ppb)", rows=RUNS[:2]), stamps="start")
    assert list(one.indexes["time"].hour) == [15, 16]


def test_open_meteos_previous_runs(real_data):
    path = real_data.parent / "cases" / "open_meteo_previous_runs.csv"
    archive, table = ex.read_guidance(path), pd.read_csv(path, skiprows=3).set_index("time")
    assert {name: tuple(values.attrs.values()) for name, values in archive.items()} == {
        "temperature": ("°C", "instantaneous"),
        "precipitation": ("mm", "hourly sum"),
        "radiation": ("W/m²", "hourly mean"),
    }
    for name, hours in {"temperature": 16, "precipitation": 15, "radiation": 15}.items():
        held = archive[name].dropna("time")
        assert (held["time"] - held["issued"] == pd.Timedelta(hours=hours)).all()
    # 12:00 in summer time is 11:00 in standard time, and ends the hour from 10:00.
    noon = table.loc["2023-07-01T12:00"].to_numpy()
    hours = pd.date_range("2023-07-01 10:00", periods=2, freq="h")
    known = known_guidance(archive, hours, 20)
    assert [known["temperature"][1], known["precipitation"][0], known["radiation"][0]] == [
        *noon[1:]
    ]
    assert ex.read(path)["temperature"].sel(time=hours[1]) == noon[0]


@pytest.mark.parametrize("days", [[1], [1, 2]])
def test_previous_runs_need_no_latest_run_beside_them(file, days):
    header = ",".join(["time", *(f"wind_speed_10m_previous_day{n} (km/h)" for n in days)])
    row = "{1}" + "".join(f",{36 * n}" for n in days)
    archive = ex.read_guidance(file(header, row, RUNS[:2], "temperature.csv"), stamps="start")
    assert archive["wind_speed"].dims == ("time",)
    ages = (archive["time"] - archive["issued"]).dt.days + 1
    np.testing.assert_allclose(archive["wind_speed"], 10 * ages)
    assert set(ages.values) == set(days)


@pytest.mark.parametrize(("every", "delay"), [(6, "7h40min"), (12, "6h"), (3, "3h"), (1, "1h")])
def test_no_previous_run_is_known_before_it_was_published(tmp_path, every, delay):
    """Each simulated value is the hour at which its run started."""
    hours = np.arange(48, 120)
    zero = pd.Timestamp("2024-07-01")
    table = pd.DataFrame({"time": zero + pd.to_timedelta(hours, "h")})
    for name in ("temperature_2m", "precipitation"):
        for days in (1, 2):
            table[f"{name}_previous_day{days}"] = (hours - 24 * days) // every * every
    title = "latitude,longitude,utc_offset_seconds,timezone\n50,8,0,GMT\n\n"
    (tmp_path / "runs.csv").write_text(title + table.to_csv(index=False))
    archive = ex.read_guidance(tmp_path / "runs.csv")
    for name in ("temperature", "precipitation"):
        held = archive[name].dropna("time")
        published = zero + pd.to_timedelta(held.values, "h") + pd.Timedelta(delay)
        assert len(held) == 2 * len(hours)
        assert (published <= held["issued"].values).all()


def test_a_days_previous_run_is_dated_from_its_end():
    table = pd.DataFrame({"temperature_previous_day2": 1.0}, pd.date_range("2024-07-03", periods=6))
    assert as_archive(table)["issued"][0] == pd.Timestamp("2024-07-02 08:00")


def test_issue_times_may_be_a_spreadsheets_numbers(file):
    rows = [(45474.5, 45475.625, 80), (45475, 45475.625, 90)]
    archive = ex.read_guidance(file("issued,time,o3 (ppb)", rows=rows), stamps="start")
    assert listed(archive) == [("02 15", "01 12", 80), ("02 15", "02 00", 90)]
