"""A user's own model through the study and the daily commands, which `--model` alone runs."""

import json
import shutil
from pathlib import Path

import numpy as np
import own_models
import pytest
from commands import run_command, write_tidy_csv

import exceedance as ex

pytestmark = pytest.mark.filterwarnings("default::exceedance.ExceedanceWarning")
NETWORK = own_models.simulated(steps=24 * 70, stations=2, gaps=0.02)[["o3"]]
MODEL = """
from pathlib import Path

import pymc as pm
from my_parts import Autoregression

Path("was-run").touch()


class Peaks(Autoregression):
    statistic: str = "daily maximum"
    spread: float = 1

    def more(self, network):
        return pm.Normal("level", 0, self.spread)
"""
STUDY = """
kind = "forecast"
[data]
files = "city.csv"
[model]
spread = 2
[fit]
draws = 100
tune = 100
chains = 1
[analysis]
standard = "limit.toml"
draws = 50
[backtest]
every = 4
"""
LIMIT = """
title = "A limit"
[[limits]]
pollutant = "o3"
statistic = "daily maximum"
level = 70
units = "ppb"
"""
FLAG = "--model", "mine.py:Peaks"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "nothing")  # so that the path is restored
    shutil.copy(own_models.__file__, "my_parts.py")
    for name, text in {"mine.py": MODEL, "study.toml": STUDY, "limit.toml": LIMIT}.items():
        Path(name).write_text(text)
    write_tidy_csv(NETWORK.isel(time=slice(24 * 65)), "city.csv")
    write_tidy_csv(NETWORK.isel(time=slice(24 * 65, None)), "fresh.csv")


@pytest.mark.usefixtures("folder", "interpreted")
def test_the_study_the_evening_and_the_update(capsys):
    ran = run_command(capsys, "run", "study.toml", "--out", "out", *FLAG)
    assert ran.status == 0, ran.err
    assert "Peaks" in Path("out/tables/backtest.csv").read_text()
    assert "mine.py" in json.loads(Path("out/run.json").read_text())["inputs"]

    Path("was-run").unlink()
    evening = "forecast", "out/fit.nc", "fresh.csv", "--start", "2021-03-11 20:00", "--json"
    for command in (evening, ("update", "out/fit.nc", "fresh.csv")):
        refused = run_command(capsys, *command)
        assert refused.status == 2
        assert "--model FILE.py:Peaks" in refused.err
    assert not Path("was-run").exists()

    issued = run_command(capsys, *evening, "--archive", "record", *FLAG)
    assert issued.status == 0, issued.err
    assert "2021-03-12" in issued.out
    assert list(Path("record").iterdir())

    updated = run_command(capsys, "update", "out/fit.nc", "fresh.csv", *FLAG)
    assert "to 2021-03-11" in updated.out, updated.err
    assert "unchanged" in run_command(capsys, "update", "out/fit.nc", "fresh.csv", *FLAG).out
    from exceedance.cli.own_model import model_class

    fit = ex.load("out/fit.nc", model=model_class(FLAG[1]))
    assert (fit.model.spread, fit.record.study.standard.title) == (2, "A limit")
    peaks = NETWORK["o3"].resample(time="D").max()
    np.testing.assert_allclose(fit.idata["history"]["o3"], peaks)


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize(
    ("flag", "study", "message"),
    [
        ("mine.py", STUDY, "takes FILE.py:CLASS"),
        ("other.py:Peaks", STUDY, "no file other.py"),
        ("mine.py:Peak", STUDY, "no subclass of ex.Model named 'Peak'"),
        ("mine.py:Path", STUDY, "no subclass of ex.Model named 'Path'"),
        ("broken.py:Peaks", STUDY, "broken.py fails at line 2: ZeroDivisionError"),
        (FLAG[1], STUDY.replace("spread", "spred"), "spred: unknown key"),
        (FLAG[1], STUDY.replace("forecast", "trend"), "subclass of WeatherAdjustedTrend"),
        (FLAG[1], STUDY.replace("forecast", "compliance"), "takes no --model"),
    ],
)
def test_a_wrong_flag_is_named(capsys, flag, study, message):
    Path("broken.py").write_text("import os\n1 / 0\n")
    Path("study.toml").write_text(study)
    refused = run_command(capsys, "run", "study.toml", "--out", "out", "--model", flag)
    assert refused.status == 2
    assert message in refused.err


@pytest.mark.usefixtures("folder")
def test_a_study_file_cannot_name_code(capsys):
    Path("study.toml").write_text(
        'model = "mine.py:Peaks"\n' + STUDY.replace("[model]\nspread = 2", "")
    )
    assert run_command(capsys, "run", "study.toml", "--out", "out").status == 2
    assert not Path("was-run").exists()
