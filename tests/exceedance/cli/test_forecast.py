"""An agency's routine: a forecast study, then `exceedance forecast` and `exceedance update`."""

import hashlib
import json

import pandas as pd
import pytest
from commands import run_command, write_tidy_csv
from conftest import ROOT

import exceedance as ex
from exceedance.studies.running import run_study

pytestmark = pytest.mark.filterwarnings("default::exceedance.ExceedanceWarning")
STUDY = """
kind = "forecast"
data = { files = "past.csv", stamps = "start", timezone = "UTC" }
model = { pollutants = ["o3", "pm10"], covariates = ["temperature"] }
backtest = { period = ["2024-03-12", "2024-03-31"], thresholds = { o3 = 95 } }

[analysis]
rules = "mexico-city-2016"
standard = "mexico-2014"
outlook = "eu-2008"
draws = 50
"""
NOW = "2024-04-10 20:00"
READ = ("--stamps", "start", "--timezone", "UTC")
LAW = ("--rules", "mexico-city-2016", "--standard", "mexico-2014", "--draws", 200, *READ)


@pytest.fixture(scope="module")
def city():
    return ex.simulate_city(days=467, stations=3)


@pytest.fixture(scope="module")
def folder(city, tmp_path_factory):
    folder = tmp_path_factory.mktemp("agency")
    write_tidy_csv(city.sel(time=slice("2024-03-31")), folder / "past.csv")
    write_tidy_csv(city.sel(time=slice("2024-04-01", "2024-04-10 19:00")), folder / "fresh.csv")
    (folder / "study.toml").write_text(STUDY)
    run_study(folder / "study.toml", folder / "study")
    return folder


@pytest.fixture
def forecast(folder, capsys, monkeypatch):
    def run(*flags, now=NOW):
        monkeypatch.setattr(
            "exceedance.inference.forecasting.operation.clock.now", lambda _: pd.Timestamp(now)
        )
        files = folder / "study" / "fit.nc", folder / "fresh.csv"
        return run_command(capsys, "forecast", *files, *LAW, *flags)

    return run


def test_the_study_opens_with_tomorrow_and_tests_on_days_that_it_did_not_fit(folder):
    page = (folder / "study" / "report.html").read_text().split("<main>")[1]
    order = ["s risk", "Monday 1 April 2024", "How past forecasts fared", "s outlook"]
    places = [page.index(text) for text in order]
    assert places == sorted(places)
    assert "flatters" not in page
    scored = pd.read_csv(folder / "study/tables/backtest_warnings.csv")
    assert {"phase 1 or above", "o3 exceedance"} <= set(scored["event"])
    assert "Backtested on 20 days" in page[: places[2]]
    assert set(pd.read_csv(folder / "study/tables/backtest.csv")["days"]) == {20}
    assert ex.load(folder / "study/fit.nc").period[1] == "2024-03-31 23:00:00"


@pytest.mark.parametrize("error", [0, 40])
def test_a_study_that_loses_to_persistence_says_so(error, tmp_path, capsys, monkeypatch):
    """The backtest's paths are the measurements themselves, plus the error."""
    city = ex.simulate_city(days=60, stations=3, gaps=False)[["o3"]]

    def drawn(replay, fit, day):
        hours = pd.date_range(end=replay.days[day] + pd.Timedelta(hours=23), periods=28, freq="h")
        truth = replay.measured["o3"].reset_coords(drop=True).sel(time=hours)
        paths = (truth + error).assign_attrs(truth.attrs).expand_dims(draw=replay.draws)
        return paths.to_dataset().assign_attrs(kind="paths")

    monkeypatch.setattr("exceedance.inference.forecasting.backtest.replay.Replay.forecast", drawn)
    monkeypatch.chdir(tmp_path)
    write_tidy_csv(city, tmp_path / "past.csv")
    (tmp_path / "study.toml").write_text(
        'kind = "forecast"\ndata = { files = "past.csv", stamps = "start" }\n'
        'model = { pollutants = ["o3"] }\nanalysis = { standard = "eu-2008", draws = 20 }\n'
        'backtest = { period = ["2023-02-21", "2023-02-28"] }\n'
    )
    outcome = run_command(capsys, "run", "study.toml", "--out", "study")
    assert outcome.status == 0, outcome.err
    opening = (tmp_path / "study/report.html").read_text().split("chance of")[0]
    remembered = " ".join(ex.load(tmp_path / "study/fit.nc").record.study.tested)
    for text in (outcome.out, opening, remembered):
        assert ("loses to persistence" in text) == bool(error)
    assert ("lower CRPS: 3 of 3" if error else "lower CRPS: none") in remembered


def test_the_users_own_laws_are_among_the_checksums(city, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_tidy_csv(city.isel(time=slice(24 * 30)), tmp_path / "past.csv")
    law = (ROOT / "monitoring/presets/mexico-2014.toml").read_bytes()
    (tmp_path / "own.toml").write_bytes(law)
    (tmp_path / "study.toml").write_text(
        'kind = "forecast"\ndata = { files = "past.csv", stamps = "start", timezone = "UTC" }\n'
        'model.pollutants = ["o3", "pm10"]\nanalysis = { standard = "own.toml", draws = 20 }\n'
    )
    run_study(tmp_path / "study.toml", tmp_path / "study")
    flags = "--standard", "own.toml", "--draws", 20, "--out", "today"
    run_command(capsys, "forecast", "study/fit.nc", "past.csv", *flags)
    for out in ("study", "today"):
        inputs = json.loads((tmp_path / out / "run.json").read_text())["inputs"]
        assert inputs["own.toml"] == hashlib.sha256(law).hexdigest()


def test_the_json_holds_the_probabilities_of_the_paths(forecast, folder, city):
    outcome = forecast("--json", "--alert", "o3=1%", "--alert", "phase2=0.9")
    document = json.loads(outcome.out)
    assert (outcome.status, document["stale"], document["tomorrow"]) == (0, False, "2024-04-11")
    assert [alert["state"] for alert in document["alerts"]] == ["raised", "clear"]

    fit = ex.load(folder / "study" / "fit.nc")
    paths = fit.forecast(city.drop_attrs(deep=False), NOW, steps=28, draws=200, seed=1)
    ozone = paths["o3"][0].round()
    eight = ozone.rolling(time=8, min_periods=6).mean().round()
    above = ((ozone > 95) | (eight > 70)).sel(time="2024-04-11").any(["time", "station"])
    days = pd.DataFrame(document["days"]).query("event == 'o3 exceedance' and region.isna()")
    assert days["probability"].iloc[-1] == pytest.approx(float(above.mean()), abs=0.03)


def test_stale_input_has_a_message_and_its_own_status(forecast, tmp_path):
    outcome = forecast("--out", tmp_path, now="2024-04-11 09:00")
    assert outcome.status == 3
    assert "The input is stale" in outcome.err
    assert "The input is stale" in (tmp_path / "report.html").read_text().split("<main>")[0]
    assert json.loads((tmp_path / "forecast.json").read_text())["stale"]
    assert forecast("--start", NOW, now="2030-01-01").status == 0


def test_a_day_that_the_hours_do_not_finish_is_not_reported(forecast):
    document = json.loads(forecast("--json", "--hours", 20).out)
    assert {day["time"][:10] for day in document["days"]} == {"2024-04-10"}
    outcome = forecast("--hours", 20, "--alert", "phase1=0.3")
    assert outcome.status == 2
    assert "the whole of 2024-04-11" in outcome.err


@pytest.mark.parametrize("hours", [1, 6, 15])
def test_the_rest_of_today_is_forecast_from_the_morning(forecast, tmp_path, hours):
    morning = ("--start", "2024-04-10 09:00")
    outcome = forecast(*morning, "--hours", hours, "--out", tmp_path / "out")
    assert outcome.status == 0, outcome.err
    assert "does not cover all of 2024-04-11" in (tmp_path / "out" / "report.html").read_text()
    short, whole = (
        json.loads(forecast(*morning, "--json", *more).out)["hours"]
        for more in (("--hours", hours), ())
    )
    end = f"2024-04-10T{8 + hours:02}:00:00"
    assert short == [row for row in whole if row["time"] <= end] != []


def test_a_forecast_never_replaces_a_studys_fit(forecast, folder):
    assert forecast("--out", folder / "study").status == 2
    assert (folder / "study" / "fit.nc").exists()


def test_the_update_command_takes_in_new_hours_once(folder, capsys, tmp_path):
    earlier, later = folder / "study" / "fit.nc", tmp_path / "later.nc"
    run_command(capsys, "update", earlier, folder / "fresh.csv", *READ, "--out", later)
    assert ex.load(later).period[1] == "2024-04-10 19:00:00"
    assert ex.load(earlier).period[1] == "2024-03-31 23:00:00"
    content = later.read_bytes()
    assert "unchanged" in run_command(capsys, "update", later, folder / "fresh.csv", *READ).out
    assert later.read_bytes() == content
