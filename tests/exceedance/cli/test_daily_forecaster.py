"""The routine of a simulated daily network with two pollutants and a chemical model."""

import json

import numpy as np
import pandas as pd
import pytest
from commands import run_command, write_tidy_csv
from field_cases import daily_network

import exceedance as ex
from exceedance.studies.running import run_study

pytestmark = pytest.mark.filterwarnings("default::exceedance.ExceedanceWarning")
PM10 = daily_network(days=130, stations=4, gaps=0)["pm10"].reset_coords(drop=True)
NETWORK = PM10.to_dataset().assign(pm25=(0.6 * PM10).assign_attrs(PM10.attrs))
STUDY = """
kind = "forecast"
data = { files = "past.csv" }
guidance = "runs.csv"
model = { pollutants = ["pm10", "pm25"] }
analysis = { standard = "who-2021", alerts = ["pm10=50%"], draws = 100 }
"""
EVENING, TOMORROW = "2023-04-25 20:00", "2023-04-26"


def write_runs(path, tomorrow=None):
    """A run at noon that is rough, and one at 22:00 that is exact."""
    exact = PM10.to_dataframe().reset_index().rename(columns={"pm10": "pm10 (ug/m3)"})
    rough = exact.assign(issued=exact["time"] - pd.Timedelta("12h"))
    rough["pm10 (ug/m3)"] *= np.random.default_rng(1).lognormal(0, 0.15, len(rough))
    if tomorrow is not None:
        rough.loc[rough["time"] == TOMORROW, "pm10 (ug/m3)"] = tomorrow
    late = exact.assign(issued=exact["time"] - pd.Timedelta("2h"))
    pd.concat([rough, late]).to_csv(path, index=False)
    return rough


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("daily")
    write_tidy_csv(NETWORK.sel(time=slice("2023-04-20")), folder / "past.csv")
    write_tidy_csv(NETWORK, folder / "all.csv")
    write_runs(folder / "runs.csv")
    (folder / "study.toml").write_text(STUDY)
    run_study(folder / "study.toml", folder / "study")
    return folder


def test_the_study_fits_the_forecaster_to_the_runs_of_its_evening(folder, tmp_path):
    fit = ex.load(folder / "study/fit.nc")
    assert fit.model == ex.NetworkForecaster(["pm10", "pm25"])
    rough = write_runs(tmp_path / "runs.csv").groupby("time")["pm10 (ug/m3)"]
    learnt = fit.idata["guidance"]["stations"].isel(notice=0, pollutant=0, summary=0) ** 3
    np.testing.assert_allclose(learnt.mean("station"), rough.mean()[: len(learnt)], rtol=1e-4)
    stations = pd.read_csv(folder / "study/tables/backtest_by_station.csv")
    assert len(stations) == 8
    assert (stations["crps"] < stations["persistence_crps"]).all()


def test_an_episode_raises_the_alert_and_a_code_is_named(folder, tmp_path, capsys):
    def evening(value):
        write_runs(tmp_path / "runs.csv", value)
        files = folder / "study/fit.nc", folder / "all.csv", "--guidance", tmp_path / "runs.csv"
        flags = "--start", EVENING, "--json", "--archive", tmp_path / "record"
        outcome = run_command(capsys, "forecast", *files, *flags)
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.out)

    episode, absent = evening(120), evening(np.nan)
    assert episode["alerts"][0]["state"] == "raised"
    assert not any("Set aside" in doubt for doubt in episode["doubts"])
    assert episode["alerts"][0]["probability"] > absent["alerts"][0]["probability"]
    for code in (0, -1, -32767, 9.97e36):
        faulty = evening(code)
        assert faulty["alerts"] == absent["alerts"]
        assert any("Set aside" in doubt and TOMORROW in doubt for doubt in faulty["doubts"])
    verified = run_command(capsys, "verify", tmp_path / "record", folder / "all.csv", "--json")
    assert {row["pollutant"] for row in json.loads(verified.out)["stations"]} == {"pm10", "pm25"}


def test_a_corrected_file_updates_the_fit_once(folder, tmp_path, capsys):
    ex.load(folder / "study/fit.nc").save(tmp_path / "fit.nc")
    wrong = NETWORK.assign(pm25=(2 * NETWORK["pm25"]).assign_attrs(PM10.attrs))
    said = []
    for network in (wrong, NETWORK, NETWORK):
        fresh = write_tidy_csv(network.sel(time=slice("2023-04-21", None)), tmp_path / "fresh.csv")
        said.append("unchanged" in run_command(capsys, "update", tmp_path / "fit.nc", fresh).out)
    assert said == [False, False, True]
    history = ex.load(tmp_path / "fit.nc").idata["history"]["pm25"]
    np.testing.assert_allclose(history, NETWORK["pm25"], rtol=1e-5)


def test_the_public_page_of_late_days_begins_today(folder, tmp_path, capsys):
    files = folder / "study/fit.nc", folder / "past.csv"
    flags = "--start", "2023-04-23 20:00", "--standard", "india-2009", "--agency", "Board"
    outcome = run_command(capsys, "forecast", *files, *flags, "--draws", 50, "--out", tmp_path)
    page = (tmp_path / "public.html").read_text("utf-8")
    assert (outcome.status, "uses the index india" in outcome.err) == (3, True)
    assert "Last readings of PM10 and PM2.5: April 20, 2023." in page
    assert [day for day in range(21, 26) if f"day, April {day}, 2023" in page] == [23, 24]
