"""What a fit remembers of its study, and that the daily commands lose nothing."""

import json
import os
import shutil
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from commands import run_command, write_tidy_csv

import exceedance as ex
from exceedance.core.files import locked, shown_path
from exceedance.studies.running import run_study

pytestmark = pytest.mark.filterwarnings("default::exceedance.ExceedanceWarning")
STUDY = """
kind = "forecast"
title = "Air in <Ours>"
model = { pollutants = ["o3", "pm10"], covariates = [] }
backtest = { skip = true }
analysis = { standard = "ours.toml", alerts = ["pm10=30%"], draws = 20 }
screening = { exclude = ["CE1:o3@2023-02-18"] }

[data]
files = "past.csv"
stations = "stations.csv"
stamps = "start"
timezone = "UTC+02:00"
clock = "UTC"
missing = [7777]
per_file = { "past.csv" = { decimal = "." } }
"""
OURS = 'limits = [{ pollutant = "pm10", statistic = "daily mean", level = 60, units = "ug/m3" }]'
NOW = "2023-02-18 20:00"
CITY = ex.simulate_city(days=75, stations=3)[["o3", "pm10"]].reset_coords(drop=True)


def write(path, first, last, city=CITY):
    """With stamps in UTC, two hours behind the city."""
    part = city.sel(time=slice(first, last)).fillna(7777)
    return write_tidy_csv(part.assign_coords(time=part["time"] - np.timedelta64(2, "h")), path)


def study_in(folder, text=STUDY, city=CITY):
    write(folder / "past.csv", None, "2023-02-14", city)
    rows = [f"{name},Region {name}" for name in CITY["station"].values]
    (folder / "stations.csv").write_text("\n".join(["station,region", *rows]))
    (folder / "ours.toml").write_text(OURS)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("routine")
    run_study(study_in(folder), folder / "study")
    for name in ("ours.toml", "stations.csv", "study.toml"):
        (folder / name).unlink()
    return folder / "study/fit.nc"


@pytest.fixture
def run(saved, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        "exceedance.inference.forecasting.operation.clock.now", lambda _: pd.Timestamp(NOW)
    )
    shutil.copy(saved, "fit.nc")
    write(tmp_path / "fresh.csv", "2023-02-15", "2023-02-18 19:00")

    def command(name, *flags, file="fresh.csv", fit="fit.nc"):
        few = ("--draws", 50) if name == "forecast" and "--draws" not in flags else ()
        return run_command(capsys, name, fit, file, *few, *flags)

    return command


def test_the_daily_command_needs_no_flag(run, tmp_path):
    holed = CITY.copy(deep=True)
    holed["pm10"].loc["2023-02-18 12:00":, "NE1"] = np.nan
    write(tmp_path / "fresh.csv", "2023-02-15", "2023-02-18 19:00", holed)
    assert run("update").status == 0
    document = json.loads(run("forecast", "--json", "--out", "out").out)
    assert (document["standard"], document["rules"]) == ("ours", None)
    assert document["start"] == "2023-02-18T20:00:00"
    assert [alert["rule"] for alert in document["alerts"]] == ["pm10=0.3"]
    assert [(row["kind"], row["station"]) for row in document["suspect"]] == [("excluded", "CE1")]
    assert {(row["station"], row["pollutant"]) for row in document["silent"]} >= {("NE1", "pm10")}
    assert {row["region"] for row in document["stations"]} >= {"Region CE1"}
    assert "<h1>Air in &lt;Ours&gt;</h1>" in (tmp_path / "out/report.html").read_text()
    assert len(pd.read_csv("out/tables/forecast_stations.csv")) == len(document["stations"])


def test_flags_override_what_is_remembered(run):
    flags = "--clock", "standard", "--standard", "eu-2008", "--alert", "o3=0.5"
    document = json.loads(run("forecast", "--json", *flags).out)
    assert (document["standard"], document["start"]) == ("eu-2008", "2023-02-18T18:00:00")
    assert [alert["rule"] for alert in document["alerts"]] == ["o3=0.5"]


def test_a_network_takes_no_weather_forecast_as_exact(run):
    outcome = run("forecast", "--weather", "fresh.csv")
    assert (outcome.status, outcome.out) == (2, "")
    assert "Fit with guidance" in outcome.err
    assert "--guidance" in outcome.err


def test_a_remembered_alert_that_the_hours_do_not_reach_is_a_warning(run):
    outcome = run("forecast", "--hours", 3)
    assert outcome.status == 0
    assert "alert pm10=30% is not judged" in outcome.err
    assert "Undecided.\nNot assessed: the alert pm10=30%." in outcome.out


def test_a_fit_without_a_study_behaves_as_one_that_forgets_it(run):
    fit = ex.load("fit.nc")
    replace(fit, record=fit.record.replace(study=None)).save("bare.nc")
    flags = "--json", "--stamps", "start", "--missing", 7777
    bare = run("forecast", *flags, fit="bare.nc")
    assert "Neither --rules nor --standard" in bare.err
    assert bare.out == run("forecast", *flags, "--afresh").out != ""


def test_a_file_without_one_pollutant_gives_a_stale_forecast(run, tmp_path):
    write(tmp_path / "fresh.csv", "2023-02-15", "2023-02-18 19:00", CITY[["o3"]])
    outcome = run("forecast", "--json")
    assert outcome.status == 3
    assert 0 <= json.loads(outcome.out)["alerts"][0]["probability"] <= 1


def test_a_study_flags_a_pollutant_that_has_been_silent_for_weeks(tmp_path, capsys):
    city = CITY.copy(deep=True)
    city["pm10"].loc["2023-01-25":] = np.nan
    outcome = run_command(capsys, "run", study_in(tmp_path, city=city), "--out", tmp_path / "out")
    assert "the last PM10 is from 2023-01-24" in outcome.err
    assert "is stale" in (tmp_path / "out/report.html").read_text().split("<main>")[0]
    assert json.loads((tmp_path / "out/forecast.json").read_text())["stale"]


@pytest.mark.parametrize("now", [NOW, "2030-01-01"], ids=["live", "replayed"])
def test_a_misdated_row_moves_neither_tomorrow_nor_the_fit(run, tmp_path, monkeypatch, now):
    monkeypatch.setattr(
        "exceedance.inference.forecasting.operation.clock.now", lambda _: pd.Timestamp(now)
    )
    with (tmp_path / "fresh.csv").open("a") as file:
        file.write("2023-03-12 10:00:00,CE1,40,50\n")
    outcome = run("forecast", "--json")
    assert json.loads(outcome.out)["tomorrow"] == "2023-02-19"
    assert "Set aside: the readings dated 2023-03-12 12:00" in outcome.err
    assert "2023-03-12 12:00" in run("update").err
    assert ex.load("fit.nc").period[1] == "2023-02-18 19:00:00"


def test_the_first_hour_after_an_outage_is_no_misdated_row(run, tmp_path):
    write(tmp_path / "fresh.csv", "2023-02-18 19:00", "2023-02-18 19:00")
    assert json.loads(run("forecast", "--json").out)["start"] == "2023-02-18T20:00:00"


def test_files_from_the_future_alone_are_refused(run, tmp_path):
    write(tmp_path / "fresh.csv", "2023-03-01", "2023-03-02")
    for name in ("forecast", "update"):
        assert (outcome := run(name)).status == 2
        assert "in the future" in outcome.err


@pytest.mark.parametrize(("out", "cause"), [("fresh.csv", "is not a fit"), (".", "is a folder")])
def test_an_update_writes_only_over_a_fit(run, tmp_path, out, cause):
    content = (tmp_path / "fresh.csv").read_bytes()
    assert (outcome := run("update", "--out", out)).status == 2
    assert cause in outcome.err
    assert (tmp_path / "fresh.csv").read_bytes() == content


def test_an_update_replaces_earlier_states_of_its_fit_and_no_other_fit(run, tmp_path):
    (folder := tmp_path / "other").mkdir()
    other = ex.simulate_city(days=75, stations=3, seed=2)[["o3", "pm10"]].reset_coords(drop=True)
    run_study(study_in(folder, city=other), folder / "out")  # the same settings, on other air
    content = (folder / "out/fit.nc").read_bytes()
    assert "a different fit" in run("update", "--out", folder / "out/fit.nc").err
    assert (folder / "out/fit.nc").read_bytes() == content

    write(tmp_path / "early.csv", "2023-02-15", "2023-02-16")
    shutil.copy("fit.nc", "copy.nc")
    assert run("update", "--out", "copy.nc", file="early.csv").status == 0
    assert run("update").status == 0
    assert run("update", "--out", "copy.nc").status == 0
    assert ex.load("copy.nc").period[1] == "2023-02-18 19:00:00"


def test_a_study_spares_its_input_and_the_updated_fit(run, saved, tmp_path, capsys):
    shutil.copytree(saved.parent, "study")
    assert run("update", fit="study/fit.nc").status == 0
    table = write_tidy_csv(CITY, tmp_path / "study/tables/parameters.csv")
    before = [path.read_bytes() for path in (table, tmp_path / "study/fit.nc")]
    (tmp_path / "law.toml").write_text(
        'kind = "compliance"\nanalysis = { standard = "eu-2008" }\n'
        'data = { files = "study/tables/parameters.csv", stamps = "start" }'
    )
    outcome = run_command(capsys, "run", "law.toml", "--out", "study")
    assert outcome.status == 0
    assert "no part of this run: fit.nc." in outcome.err
    assert [path.read_bytes() for path in (table, tmp_path / "study/fit.nc")] == before


def test_a_linked_fit_stays_a_link_with_its_mode(run, tmp_path):
    (tmp_path / "current.nc").symlink_to("fit.nc")
    (tmp_path / "fit.nc").chmod(0o640)
    assert run("update", fit="current.nc").status == 0
    assert (tmp_path / "current.nc").is_symlink()
    assert (tmp_path / "fit.nc").stat().st_mode & 0o777 == 0o640
    assert ex.load("fit.nc").period[1] == "2023-02-18 19:00:00"


def test_two_updates_never_move_the_fit_backwards(run, tmp_path):
    write(tmp_path / "early.csv", "2023-02-15", "2023-02-16")
    run("update", "--out", "later.nc")
    assert "has learnt up to" in run("update", "--out", "later.nc", file="early.csv").err

    waiting = threading.Thread(target=run, args=["update"], kwargs={"file": "early.csv"})
    with locked(tmp_path / "fit.nc"):  # as the update with the later hours would
        waiting.start()
        waiting.join(timeout=2)
        shutil.copy("later.nc", "fit.nc")
    waiting.join()
    assert ex.load("fit.nc").period[1] == "2023-02-18 19:00:00"


def test_a_full_disk_is_an_error_and_leaves_the_fit(run, tmp_path):
    resource = pytest.importorskip("resource")
    content = (tmp_path / "fit.nc").read_bytes()
    command = [sys.executable, "-P", "-m", "exceedance", "update", "fit.nc", "fresh.csv"]
    ended = subprocess.run(
        command, capture_output=True, text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)),
    )  # fmt: skip
    assert ended.returncode == 2
    assert ended.stderr.splitlines()[-1].startswith("Error: Cannot write fit.nc")
    assert (tmp_path / "fit.nc").read_bytes() == content


def test_a_forecast_into_the_working_folder_keeps_what_is_there(run, tmp_path):
    for _ in range(2):
        assert run("forecast", "--out", ".").status == 0
    assert {"fit.nc", "fresh.csv", "report.html"} <= {path.name for path in tmp_path.iterdir()}


def test_a_report_or_record_that_cannot_be_written_costs_nothing_else(run, tmp_path):
    (tmp_path / "file").write_text("mine")
    for out, archive in (("file", "record"), ("today", "file")):
        outcome = run("forecast", "--json", "--out", out, "--archive", archive)
        assert (outcome.status, json.loads(outcome.out)["tomorrow"]) == (2, "2023-02-19")
    assert len(list((tmp_path / "record").glob("*.json"))) == 1
    assert (tmp_path / "today/report.html").exists()


def test_an_update_waits_for_guidance_that_cannot_be_read(run, tmp_path):
    content = (tmp_path / "fit.nc").read_bytes()
    assert run("update", "--guidance", "absent.csv").status == 2
    assert (tmp_path / "fit.nc").read_bytes() == content


def test_data_on_another_drive_are_named_by_their_whole_path(monkeypatch, tmp_path):
    def across_drives(path):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    monkeypatch.setattr(os.path, "relpath", across_drives)
    assert shown_path(tmp_path / "city.csv") == str(tmp_path / "city.csv")


@pytest.mark.parametrize("flags", [("--draws", 10**9), ("--hours", 10**6)])
def test_absurd_sizes_are_refused_against_a_limit(run, flags):
    assert (outcome := run("forecast", *flags)).status == 2
    assert "above the limit of" in outcome.err


@pytest.mark.parametrize("line", ["fit = { draws = 1000000000 }", "fit = { draws = 50000 }"])
def test_a_study_with_absurd_draws_is_refused_before_its_files_are_read(tmp_path, capsys, line):
    (tmp_path / "study.toml").write_text(line + STUDY)
    outcome = run_command(capsys, "run", tmp_path / "study.toml", "--out", tmp_path / "out")
    assert "above the limit of" in outcome.err


def test_the_record_takes_an_evening_once_and_the_bulletin_cites_it(run, tmp_path):
    for start in ("2023-02-16 20:00", "2023-02-16 20:00", NOW):
        outcome = run("forecast", "--start", start, "--archive", "record")
    assert len(list((tmp_path / "record").glob("*.json"))) == 2
    assert "of 1 recorded day" in outcome.out
    scored = run("verify", "--json", fit="record")
    assert json.loads(scored.out)["missed_evenings"] == ["2023-02-17"]


@pytest.mark.parametrize("name", ["forecast", "update"])
def test_files_on_another_scale_throughout_are_refused(run, tmp_path, name):
    """They replace the fit's last weeks, so screening has no past to hold them against."""
    city = CITY.assign(pm10=CITY["pm10"].copy(data=CITY["pm10"] / 150))
    write(tmp_path / "fresh.csv", None, "2023-02-18 19:00", city)
    assert (outcome := run(name)).status == 2
    assert "PM10 is on another scale than in the fit" in outcome.err
