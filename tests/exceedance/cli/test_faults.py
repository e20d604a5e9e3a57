"""The faults of raw telemetry, put into real files and given to the commands."""

import json

import numpy as np
import pandas as pd
import pytest
from commands import run_command, write_tidy_csv

import exceedance as ex
from exceedance.core.errors import held_warnings
from exceedance.studies.running import run_study

pytestmark = pytest.mark.filterwarnings("default::exceedance.ExceedanceWarning")
STUDY = """
kind = "forecast"
data = { files = "past.csv", stamps = "start", timezone = "UTC-06:00" }
model = { pollutants = ["o3", "pm10"] }
backtest = { skip = true }

[analysis]
rules = "mexico-city-2016"
standard = "mexico-2014"
alerts = ["phase1=0.3", "today:phase1=0.5"]
draws = 20
"""
NOW, LAST = "2017-04-27 20:00", "2017-04-27 19:00"
EVERY = slice(None)


@pytest.fixture(scope="module")
def city(real_data):
    folder = real_data / "mexico-city"
    files = [folder / f"2017{name}.csv" for name in ("O3", "PM10", "TMP", "RH")]
    with held_warnings():
        network = ex.read(files, stations=folder / "stations.csv")
    return network.drop_vars("name").sel(time=slice(LAST))


@pytest.fixture(scope="module")
def fit(city, tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    write_tidy_csv(city.sel(time=slice("2017-02-10", "2017-04-22 19:00")), folder / "past.csv")
    (folder / "study.toml").write_text(STUDY)
    run_study(folder / "study.toml", folder / "study")
    return folder / "study" / "fit.nc"


@pytest.fixture
def fresh(city):
    return city.sel(time=slice("2017-04-23", None)).copy(deep=True)


@pytest.fixture
def evening(fit, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(
        "exceedance.inference.forecasting.operation.clock.now", lambda _: pd.Timestamp(NOW)
    )

    def run(data, *flags, statuses=(0,)):
        path = data if hasattr(data, "suffix") else write_tidy_csv(data, tmp_path / "fresh.csv")
        outcome = run_command(capsys, "forecast", fit, path, "--json", "--draws", 100, *flags)
        assert outcome.status in statuses, outcome.err
        return json.loads(outcome.out) if outcome.out else outcome.err

    return run


def tomorrow(document):
    days = pd.DataFrame(document["days"]).fillna({"region": ""})
    return days[days["time"].str.startswith("2017-04-28")].set_index(["event", "region"])


def assert_same_answer(faulty, blank):
    gaps = (tomorrow(faulty)["probability"] - tomorrow(blank)["probability"]).abs()
    assert gaps.notna().all()
    assert gaps.max() <= 0.05


FAULTS = {
    "a temperature of 850": ("temperature", LAST, "MER", lambda _: 850),
    "PM10 stuck at 985": ("pm10", slice("2017-04-27 08:00", None), "MER", lambda _: 985),
    "an ozone hour of 500": ("o3", LAST, "PED", lambda _: 500),
    "a humidity of 6999": ("humidity", LAST, "MER", lambda _: 6999),
    "one station's ozone in ppm": ("o3", EVERY, "PED", lambda values: values / 1000),
    "all ozone in ppm": ("o3", EVERY, EVERY, lambda values: values / 1000),
    "four days of zeros": ("pm10", slice("2017-04-24", None), "XAL", lambda values: 0 * values),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_answered_as_if_blank(evening, fresh, fault):
    name, time, station, spoil = FAULTS[fault]
    place = {"time": time, "station": station}
    fresh[name].loc[place] = spoil(fresh[name].loc[place])
    statuses = (3,) if station == EVERY else (0,)
    faulty = evening(fresh, statuses=statuses)
    named = {(found["variable"], found["station"]) for found in faulty["suspect"]}
    assert (name, "PED" if station == EVERY else station) in named
    assert any(doubt.startswith("Set aside") for doubt in faulty["doubts"])
    fresh[name].loc[place] = np.nan
    assert_same_answer(faulty, evening(fresh, statuses=statuses))


def test_a_last_line_that_is_cut_short_is_set_aside(evening, fresh, tmp_path):
    stations = [*(name for name in fresh["station"].values if name != "XAL"), "XAL"]
    fresh = fresh.sel(station=stations).reset_coords(drop=True)
    fresh = fresh[["o3", "temperature", "humidity", "pm10"]]
    fresh["pm10"][-3:, -1] = [171, 180, 187]
    text = write_tidy_csv(fresh, tmp_path / "cut.csv").read_text()
    (tmp_path / "cut.csv").write_text(text.removesuffix("7.0\n"))
    faulty = evening(tmp_path / "cut.csv")
    assert any("XAL" in doubt and "18 " in doubt for doubt in faulty["doubts"])
    fresh["pm10"][-1, -1] = np.nan
    assert_same_answer(faulty, evening(fresh))


def test_files_in_ppm_throughout_are_no_clean_air(evening, city):
    whole = city.sel(time=slice("2017-02-01", None))
    document = evening(whole.assign(o3=whole["o3"].copy(data=whole["o3"] / 1000)), statuses=(3,))
    assert any("another unit" in doubt for doubt in document["doubts"])
    assert tomorrow(document)["probability"]["o3 exceedance", ""] > 0.3


def test_both_answers_are_shown_where_a_suspect_value_would_raise_an_alert(
    evening, fresh, tmp_path
):
    fresh["o3"].loc[LAST, "PED"] = 500
    document = evening(fresh, "--out", tmp_path / "out")
    assert document["alerts"][1]["state"] == "clear"
    assert document["if_believed"]["alerts"][1]["state"] == "raised"
    assert "suspect readings would change that" in document["verdict"]
    assert "Both answers" in (tmp_path / "out/report.html").read_text()
    kept = evening(fresh, "--keep-suspect")
    assert kept["alerts"] == document["if_believed"]["alerts"]
    assert any(doubt.startswith("Kept as asked") for doubt in kept["doubts"])


def test_monitors_that_are_down_leave_no_alert_undecided(evening, fresh):
    down = ["BJU", "HGM", "IZT"]
    fresh["pm10"].loc["2017-04-26":, down] = np.nan
    document = evening(fresh)
    assert [alert["state"] for alert in document["alerts"]] == ["clear", "clear"]
    rows = pd.DataFrame(document["days"] + document["hours"])
    assert rows["probability"].notna().all()
    assert not rows["undecided"].any()
    silent = {each["station"] for each in document["silent"] if each["pollutant"] == "pm10"}
    assert silent >= set(down)


def test_an_excluded_period_is_answered_as_if_blank(evening, fresh):
    excluded = evening(fresh, "--exclude", "XAL:pm10@2017-04-26..")
    assert "Choose from" in evening(fresh, "--exclude", "XAX", statuses=(2,))
    fresh["pm10"].loc["2017-04-26":, "XAL"] = np.nan
    assert excluded["days"] == evening(fresh)["days"]


def test_an_update_learns_nothing_from_a_fault(fit, fresh, tmp_path, capsys):
    learnt = []
    for value in (8888, np.nan):
        fresh["o3"].loc["2017-04-25 14:00", "PED"] = value
        path, out = write_tidy_csv(fresh, tmp_path / "week.csv"), tmp_path / f"{value}.nc"
        outcome = run_command(capsys, "update", fit, path, "--out", out)
        assert ("8888" in outcome.err) == (value == 8888)
        learnt.append(ex.load(out).posterior)
    assert learnt[0].equals(learnt[1])


def test_a_fall_to_a_tenth_at_all_stations_is_believed_and_shown_both_ways(
    evening, fresh, tmp_path
):
    fresh["pm10"].loc["2017-04-25":] *= 3
    true = evening(fresh)
    fresh["pm10"].loc["2017-04-26 20:00":] /= 10
    document = evening(fresh, "--out", tmp_path / "out")
    assert any(doubt.startswith("Believed, but doubtful: PM10") for doubt in document["doubts"])
    expected, issued, other = (
        tomorrow(each)["probability"]["pm10 exceedance", ""]
        for each in (true, document, document["if_faulty"])
    )
    assert issued < expected - 0.25
    assert other == pytest.approx(expected, abs=0.1)
    assert "If faulty" in (tmp_path / "out/report.html").read_text()
