"""The daily routine of a simulated network that reports by the day. Its fits are not sampled."""

import json
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from commands import run_command, write_tidy_csv
from field_cases import BETA, daily_network, dense_covariance, km_between, known_fit
from scipy import stats

import exceedance as ex
from exceedance.studies.running import run_study

pytestmark = pytest.mark.filterwarnings("default::exceedance.ExceedanceWarning")
DAY = pd.Timedelta(days=1)
NETWORK = daily_network(days=80, stations=5, gaps=0)
PM10 = NETWORK[["pm10"]].reset_coords(drop=True)
STUDY = """
kind = "forecast"
data = { files = "past.csv", stations = "stations.csv" }
model = { pollutants = ["pm10"], calendar = [] }
analysis = { standard = "ours.toml", alerts = ["pm10=30%"], draws = 50 }
"""
OURS = 'limits = [{ pollutant = "pm10", statistic = "daily mean", level = 40, units = "ug/m3" }]'
FIT_ENDS, NOW = "2023-03-01", "2023-03-06 20:00"


def unsampled(model, data, period, guidance=None, **_):
    return known_fit(data, model, period, guidance)


@pytest.fixture(scope="module", autouse=True)
def no_sampling():
    with mock.patch("exceedance.studies.forecast.study.fit", unsampled):
        yield


def write(path, first, last, network=PM10):
    return write_tidy_csv(network.sel(time=slice(first, last)), path)


def study_in(folder, text=STUDY, network=PM10, last=FIT_ENDS):
    write(folder / "past.csv", None, last, network)
    NETWORK.drop_dims("time").to_dataframe().to_csv(folder / "stations.csv")
    (folder / "ours.toml").write_text(OURS)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


@pytest.fixture(scope="module")
def studied(tmp_path_factory):
    folder = tmp_path_factory.mktemp("daily")
    run_study(study_in(folder), folder / "study")
    return folder / "study"


@pytest.fixture
def at(monkeypatch):
    def set_clock(time):
        monkeypatch.setattr(
            "exceedance.inference.forecasting.operation.clock.now", lambda _: pd.Timestamp(time)
        )

    set_clock(NOW)
    return set_clock


@pytest.fixture
def run(studied, tmp_path, capsys, monkeypatch, at):
    monkeypatch.chdir(tmp_path)
    shutil.copy(studied / "fit.nc", "fit.nc")
    write("fresh.csv", "2023-03-02", "2023-03-05")

    def command(name, *flags, file="fresh.csv", fit="fit.nc"):
        few = ("--draws", 50) if name == "forecast" and "--draws" not in flags else ()
        return run_command(capsys, name, fit, file, *few, *flags)

    return command


def days_of(document):
    return sorted({row["time"][:10] for row in document["days"]})


def test_a_study_with_a_key_of_the_field_gets_it_and_all_its_tests(studied):
    assert isinstance(ex.load(studied / "fit.nc").model, ex.SpaceTimeGP)
    document = json.loads((studied / "forecast.json").read_text())
    assert (document["step"], days_of(document)) == ("day", ["2023-03-02"])
    tables = {path.stem for path in (studied / "tables").iterdir()}
    assert {"forecast_stations", "backtest_warnings", "left_out", "left_out_counts"} <= tables
    assert "forecast_hours" not in tables
    assert "inverse-distance" in (studied / "report.html").read_text()


def test_the_evenings_probabilities_are_those_of_the_normal_distribution(run):
    document = json.loads(run("forecast", "--json", "--draws", 8000).out)
    assert (document["tomorrow"], document["stale"]) == ("2023-03-07", False)
    assert days_of(document) == ["2023-03-06", "2023-03-07"]
    roots = np.cbrt(PM10["pm10"].sel(time=slice("2023-03-05")).values).ravel() - BETA["level"]
    covariance, n = dense_covariance(km_between(NETWORK), len(roots) // 5 + 2), len(roots)
    weights = np.linalg.solve(covariance[:n, :n], covariance[:n, -5:])
    mean = BETA["level"] + roots @ weights
    spread = covariance[-5:, -5:] - covariance[-5:, :n] @ weights

    def anywhere(stations):
        normal = stats.multivariate_normal(
            mean[stations], spread[np.ix_(stations, stations)], seed=1
        )
        return 1 - normal.cdf(np.full(len(stations), np.cbrt(40)))

    days, stations = (
        pd.DataFrame(document[key]).query("time > '2023-03-07'") for key in ("days", "stations")
    )
    found = days.fillna({"region": "any"}).set_index("region")["probability"]
    expected = [anywhere(each) for each in ([0, 2, 4], [1, 3], [0, 1, 2, 3, 4])]
    np.testing.assert_allclose(found[["north", "south", "any"]], expected, atol=0.02)
    np.testing.assert_allclose(
        stations["probability"], [anywhere([s]) for s in range(5)], atol=0.02
    )
    assert "1 day(s) older than the backtest's" in document["fared"][-1]


def test_a_replay_is_the_forecast_of_that_evening(run, at):
    live = json.loads(run("forecast", "--json").out)
    write("all.csv", None, None)
    at("2030-01-01")
    replay = json.loads(run("forecast", "--json", "--start", NOW, file="all.csv").out)
    assert replay == live
    at_midnight = json.loads(run("forecast", "--json", "--start", "2023-03-07", file="all.csv").out)
    assert days_of(at_midnight) == ["2023-03-07"]


def test_the_horizon_is_in_days(run):
    document = json.loads(run("forecast", "--json", "--days", 3, "--out", "out").out)
    assert days_of(document)[-1] == "2023-03-09"
    for flags in (("--hours", 30), ("--hours", 30, "--days", 2)):
        assert (outcome := run("forecast", *flags)).status == 2
        assert "--days" in outcome.err


def test_a_missed_delivery_is_stale_and_still_about_tomorrow(run):
    write("fresh.csv", "2023-03-02", "2023-03-04")
    outcome = run("forecast", "--json")
    assert (outcome.status, json.loads(outcome.out)["tomorrow"]) == (3, "2023-03-07")
    assert "the last PM10 is from 2023-03-04, 44.0 hours old" in outcome.err
    assert run("forecast", "--max-age", 48).status == 0


def test_todays_value_is_used_with_a_warning_and_not_learnt(run):
    write("fresh.csv", "2023-03-02", "2023-03-06")
    outcome = run("forecast", "--json")
    assert days_of(json.loads(outcome.out)) == ["2023-03-07"]
    assert "taken as those of the whole day" in outcome.err
    assert "Took in the days after 2023-03-01, to 2023-03-05" in run("update").out


def test_a_suspect_value_is_set_aside_and_both_answers_are_given(run):
    faulty, absent = PM10.copy(deep=True), PM10.copy(deep=True)
    faulty["pm10"].loc["2023-03-05", "S2"] = 2500
    absent["pm10"].loc["2023-03-05", "S2"] = np.nan
    documents = []
    for network in (faulty, absent):
        write("fresh.csv", "2023-03-02", "2023-03-05", network)
        documents.append(json.loads(run("forecast", "--json").out))
    assert documents[0]["days"] == documents[1]["days"]
    assert [row["station"] for row in documents[0]["suspect"]] == ["S2"]
    assert documents[0]["if_believed"]["alerts"][0]["probability"] > 0.9
    assert documents[1]["silent"] == [
        {"pollutant": "pm10", "station": "S2", "last": "2023-03-04T00:00:00"}
    ]


def test_a_misdated_row_moves_neither_tomorrow_nor_the_fit(run, at):
    at("2030-01-01")
    with open("fresh.csv", "a") as file:
        file.write("2023-05-03,S1,40\n")
    outcome = run("forecast", "--json")
    assert json.loads(outcome.out)["tomorrow"] == "2023-03-06"
    assert "Set aside: the readings dated 2023-05-03 lie alone" in outcome.err
    run("update")
    assert ex.load("fit.nc").period[1].startswith("2023-03-05")


def test_a_few_days_long_after_the_fit_are_no_misdated_rows(run, at):
    at("2030-01-01")
    write("fresh.csv", "2023-03-19", "2023-03-20")
    assert json.loads(run("forecast", "--json").out)["tomorrow"] == "2023-03-21"
    assert "The 17 day(s) between are a gap" in run("update").err


def test_an_update_is_the_librarys_and_happens_once(run):
    expected = ex.load("fit.nc").update(NETWORK.sel(time=slice("2023-03-05")))
    assert run("update").status == 0
    np.testing.assert_allclose(ex.load("fit.nc").posterior["beta"], expected.posterior["beta"])
    assert "unchanged" in run("update").out


@pytest.mark.parametrize("factor", [2, 1000, np.nan], ids=["raw", "wrong unit", "missing"])
def test_a_corrected_file_undoes_the_first(run, factor):
    assert run("update", "--out", "right.nc").status == 0
    spoilt = PM10.copy(deep=True)
    spoilt["pm10"].loc["2023-03-02":"2023-03-04"] *= factor
    write("spoilt.csv", "2023-03-02", "2023-03-05", spoilt)
    assert run("update", "--keep-suspect", file="spoilt.csv").status == 0
    write("validated.csv", "2023-03-02", "2023-03-04")
    assert "corrected or late readings (at least 15)" in run("update", file="validated.csv").out
    found, right = (ex.load(name) for name in ("fit.nc", "right.nc"))
    assert found.period == right.period
    np.testing.assert_allclose(found.posterior["beta"], right.posterior["beta"], atol=1e-8)
    np.testing.assert_allclose(found.idata["daily_data"]["pm10"], right.idata["daily_data"]["pm10"])
    assert "unchanged" in run("update", file="validated.csv").out


def test_what_one_update_excludes_is_no_late_reading_for_the_next(run, at):
    assert run("update", "--exclude", "S1@2023-03-03..").status == 0
    at("2023-03-08 20:00")
    write("fresh.csv", "2023-03-02", "2023-03-07")
    assert "Relearnt" not in run("update").out
    days = ex.load("fit.nc").idata["daily_data"]["pm10"].sel(station="S1", time="2023-03")
    assert days.isnull().values.tolist() == [False] * 2 + [True] * 3 + [False] * 2


def test_the_record_of_a_week_of_evenings(run, at):
    issued, seen = {}, PM10["pm10"].to_pandas()
    for today in pd.date_range("2023-03-04", "2023-03-11").drop("2023-03-06"):
        at(today + 20 * DAY / 24)
        write("fresh.csv", today - 3 * DAY, today - DAY)
        document = json.loads(run("forecast", "--json", "--archive", "record").out)
        issued[today + DAY] = document["alerts"][0]["probability"]
    assert "of 5 recorded days" in document["fared"][0]
    write("all.csv", None, "2023-03-11")
    scored = json.loads(run("verify", "--json", fit="record", file="all.csv").out)
    chances = pd.Series(issued)[:"2023-03-11"]
    occurred = seen.max(axis=1)[chances.index] > 40
    alert = scored["alerts"][-1]
    assert (alert["days"], alert["hits"]) == (6, (occurred & (chances >= 0.3)).sum())
    assert alert["brier"] == pytest.approx(((chances - occurred) ** 2).mean())
    assert scored["missed_evenings"] == ["2023-03-06"]

    entries = [json.loads(p.read_text()) for p in sorted(Path("record").glob("*.json"))][:6]
    means = [entry["fairmode"]["pm10"][0][0] for entry in entries]
    outcome, last = (seen["S1"].shift(days)[chances.index] for days in (0, 2))
    allowed = (outcome - last).abs() + 0.28 * np.sqrt((1 - 0.25**2) * last**2 + (0.25 * 50) ** 2)
    (row,) = [r for r in scored["fairmode"] if (r["month"], r["station"]) == ("all", "S1")]
    assert row["fairmode"] == pytest.approx(
        np.sqrt(((outcome - means) ** 2).sum() / (allowed**2).sum())
    )


def test_guidance_is_read_up_to_the_evening(run, tmp_path):
    weather = NETWORK["temperature"].mean("station").to_series().rename("temperature (°C)")
    archive = weather.reset_index().assign(issued=weather.index - 1.5 * DAY)
    archive.to_csv("runs.csv", index=False)
    text = STUDY + 'guidance = "runs.csv"\nbacktest = { skip = true }'
    run_study(study_in(tmp_path, text), tmp_path / "study")

    def chance(cold_run_at=None):
        cold = pd.DataFrame([["2023-03-07", -20, cold_run_at]], columns=archive.columns)
        cold = cold.astype({"time": "M8[ns]", "issued": "M8[ns]"}).dropna()
        pd.concat([archive, cold]).to_csv("runs.csv", index=False)
        outcome = run("forecast", "--json", "--guidance", "runs.csv", fit="study/fit.nc")
        return json.loads(outcome.out)["alerts"][0]["probability"]

    assert chance() == chance("2023-03-06 21:00") < chance("2023-03-06 19:00")
    outcome = run("forecast", "--guidance", "absent.csv", fit="study/fit.nc")
    assert outcome.status == 0
    assert "The guidance is not used" in outcome.err


def test_hourly_data_may_choose_days_and_only_finished_days_count(run, tmp_path, at):
    city = ex.simulate_city(days=70, stations=5, gaps=False)[["pm10"]].reset_coords(drop=True)
    city = city.assign_coords(station=PM10["station"])
    text = STUDY.replace("calendar = []", 'statistic = "daily mean"')
    text = text.replace('"stations.csv"', '"stations.csv", stamps = "start"')
    run_study(study_in(tmp_path, text, city, "2023-03-01 19:00"), tmp_path / "study")
    shutil.copy("study/fit.nc", "fit.nc")
    assert ex.load("fit.nc").period[1].startswith("2023-02-28")
    assert ex.load("fit.nc").record.study.tested_delay == 1
    assert json.loads(Path("study/forecast.json").read_text())["tomorrow"] == "2023-03-02"

    write("fresh.csv", "2023-03-01", "2023-03-06 19:00", city)
    outcome = run("forecast", "--json", "--archive", "record")
    assert (outcome.status, days_of(json.loads(outcome.out))) == (0, ["2023-03-06", "2023-03-07"])
    assert "to 2023-03-05" in run("update").out
    write("cut.csv", "2023-03-03 04:00", "2023-03-06 19:00", city)  # 20 hours are no correction
    assert "unchanged" in run("update", file="cut.csv").out
    write("later.csv", None, "2023-03-07 19:00", city)
    assert "No day can be scored" in run("verify", fit="record", file="later.csv").err
    write("later.csv", None, "2023-03-07", city)
    scored = json.loads(run("verify", "--json", fit="record", file="later.csv").out)
    highest = city["pm10"].sel(time="2023-03-07").mean("time").max()
    assert scored["alerts"][-1]["occurred"] == int(highest > 40)


def test_stations_without_coordinates_forecast_and_are_not_left_out(tmp_path):
    text = STUDY.replace(', stations = "stations.csv"', "") + "backtest = { skip = true }"
    network = PM10.where((PM10["station"] != "S4") | (PM10["time"] < pd.Timestamp("2023-01-03")))
    text += '\nfit = { period = ["2023-01-05", "2023-03-01"] }'
    results = run_study(study_in(tmp_path, text, network), tmp_path / "out")
    assert "left_out" not in results.tables
    assert len(results.tables["forecast_stations"]) == 4
    assert "with no PM10 in the period: S4" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('["pm10"]', '["pm10", "temperature"]', "write a study for each"),
        ("calendar = []", "calendar = [], powers = {}", "powers is for NetworkForecaster"),
        ("calendar = []", "calendar = [], colour = 1", "colour: unknown key"),
        ('"ours.toml"', '"mexico-2014"', "the data hold the daily mean"),
        ("draws = 50", 'rules = "mexico-city-2016"', "is not assessed"),
    ],
)
def test_a_study_that_cannot_work_is_refused_before_its_fit(tmp_path, capsys, old, new, cause):
    study = study_in(tmp_path, STUDY.replace(old, new), NETWORK.reset_coords(drop=True))
    with mock.patch("exceedance.studies.forecast.study.fit", side_effect=AssertionError):
        outcome = run_command(capsys, "run", study, "--out", tmp_path / "out")
    assert outcome.status == 2
    assert cause in outcome.err


def test_a_slip_does_not_turn_a_study_of_hours_into_one_of_days(tmp_path, capsys):
    city = ex.simulate_city(days=20, stations=2)[["pm10"]].reset_coords(drop=True)
    text = STUDY.replace('pollutants = ["pm10"], calendar = []', 'pollutant = "pm10"')
    study = study_in(tmp_path, text.replace('stations = "stations.csv"', 'stamps = "start"'), city)
    assert "PM10 is hourly" in run_command(capsys, "run", study, "--out", tmp_path / "out").err
