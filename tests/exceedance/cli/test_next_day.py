"""`exceedance forecast` with a saved regression."""

import json

import pandas as pd
import pytest
from commands import run_command, write_tidy_csv

import exceedance as ex
from exceedance.studies.running import run_study

pytestmark = pytest.mark.filterwarnings("default::exceedance.ExceedanceWarning")
STUDY = """
kind = "next-day"
data = { files = "city.csv", stamps = "start" }
models = { LM = { type = "SqrtRegression" } }
fit = { method = "paper", period = ["2023-01-01", "2024-01-31"] }
analysis = { threshold = 70, miss_cost = 3, test = ["2023-12-01", "2024-01-31"] }

[features]
target = "pm10"
paper = "graz"
without = ["rain", "frost_lag", "temperature_difference"]
"""
CITY = ex.simulate_city(days=410, stations=1)[["pm10", "wind_speed"]].reset_coords(drop=True)
DAY = "2024-02-11"


@pytest.fixture(scope="module", params=["hourly", "daily"])
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    city = CITY if request.param == "hourly" else CITY.resample(time="D").mean(keep_attrs=True)
    write_tidy_csv(city, folder / "city.csv")
    write_tidy_csv(city[["wind_speed"]].sel(time=slice(DAY, "2024-02-12")), folder / "wind.csv")
    (folder / "study.toml").write_text(STUDY)
    run_study(folder / "study.toml", folder / "study")
    return folder


@pytest.fixture
def forecast(folder, capsys):
    def run(*flags, start="2024-02-10 12:00" if "hourly" in folder.name else f"{DAY} 06:00"):
        files = folder / "study/fit.nc", folder / "city.csv"
        return run_command(
            capsys, "forecast", *files, *(("--start", start) if start else ()), *flags
        )

    return run


@pytest.mark.parametrize("flag", ["--weather", "--guidance"])
def test_the_probability_is_the_fits_own_for_that_day(forecast, folder, tmp_path, flag):
    fit = ex.load(folder / "study/fit.nc")
    days = fit.features(ex.read(folder / "city.csv", stamps="start")).loc[[DAY]]
    outcome = forecast(flag, folder / "wind.csv", "--json", "--out", tmp_path)
    document = json.loads(outcome.out)
    assert (outcome.status, document["tomorrow"]) == (0, DAY)
    (alert,) = document["alerts"]
    assert alert["probability"] == pytest.approx(fit.probability(days, 70).item())
    assert (alert["threshold"], alert["borderline"]) == (0.25, False)
    page = (tmp_path / "report.html").read_text()
    assert "PM10 daily mean above 70 µg/m³" in page
    assert "held-out days of its study" in page
    assert pd.read_csv(tmp_path / "tables/forecast_stations.csv")["station"].tolist() == ["CE1"]
    other = json.loads(forecast(flag, folder / "wind.csv", "--json", "--standard", "who-2021").out)
    assert other["days"][0]["probability"] == pytest.approx(fit.probability(days, 45).item(), 0.01)


@pytest.mark.parametrize("flags", [(), ("--guidance", "absent.csv")])
def test_without_a_weather_forecast_the_latest_weather_stands_in(forecast, flags):
    outcome = forecast(*flags)
    assert outcome.status == 0
    assert "the latest weather stands in" in outcome.out


def test_old_files_are_stale(forecast):
    assert forecast(start=None).status == 3


@pytest.mark.parametrize(
    ("flags", "start", "cause"),
    [
        ((), "2023-07-10 12:00", "outside the fit's season"),
        (("--standard", "mexico-2014"), DAY, "no limit on the daily mean"),
        (("--hours", 5), DAY, "do not apply"),
    ],
)
def test_what_cannot_be_forecast_is_refused_with_its_cause(forecast, flags, start, cause):
    outcome = forecast(*flags, start=start)
    assert outcome.status == 2
    assert cause in outcome.err


def test_a_regression_has_a_public_page_if_the_index_can_judge_its_days(forecast, tmp_path):
    outcome = forecast("--language", "fr", "--out", tmp_path)
    assert (outcome.status, "There is no public page" in outcome.err) == (0, True)
    assert "le 11 février 2024" in outcome.out.splitlines()[0]
    forecast("--language", "fr", "--index", "us", "--out", tmp_path)
    assert "Moyenne journalière" in (tmp_path / "public.html").read_text("utf-8")
