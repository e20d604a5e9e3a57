import os
import subprocess
import sys

import pytest
from conftest import ROOT

import exceedance as ex
from exceedance.models.trend.interventions import Intervention
from exceedance.monitoring.timeaxis import period_bounds
from exceedance.studies.running import load_study
from exceedance.studies.trend import _control_count


def test_importing_help_and_summaries_do_not_load_pymc(tmp_path):
    script = """
import sys, exceedance.posterior, exceedance.cli
try:
    exceedance.cli.app(["--help"])
except SystemExit:
    assert not {"pymc", "pytensor", "nutpie"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert b"demo" in done.stdout


@pytest.mark.parametrize("module", [ex, ex.posterior, ex.reporting])
def test_every_public_name_exists_and_is_documented(module):
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.toml")), ids=lambda path: path.stem)
def test_the_example_studies_are_valid_and_credit_their_data(path):
    assert load_study(path).credit


def test_make_says_so_when_there_is_no_recent_python():
    environment = os.environ | {"PYTHON": "false"}
    script = ["sh", ROOT / "scripts/find-python"]
    done = subprocess.run(script, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "")
    assert "needs Python 3.12 or later" in done.stderr


def test_output_that_cannot_hold_a_units_sign_is_still_printed(tmp_path):
    (tmp_path / "a.csv").write_text("time,pm10 (ug/m3)\n2020-01-01 00:00,1\n2020-01-01 01:00,2\n")
    command = [sys.executable, "-m", "exceedance", "inspect", "a.csv"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert b"?g/m?" in done.stdout


@pytest.mark.parametrize("written", ['"2009"', "2009", '["2009-01-01", 2009-12-31]'])
def test_a_studys_periods_may_be_one_year(tmp_path, written):
    (path := tmp_path / "study.toml").write_text(
        'kind = "forecast"\ndata.files = "a.csv"\nmodel.pollutants = ["o3"]\n'
        f'analysis.standard = "eu-2008"\nfit.period = {written}\nbacktest.period = {written}\n'
    )
    study = load_study(path)
    assert period_bounds(study.fit.period) == period_bounds("2009")
    assert period_bounds(study.backtest.period) == period_bounds("2009")


@pytest.mark.parametrize(
    ("named", "count"),
    [({"stations": ["A", "Shut"]}, 2), ({"controls": ["A", "Shut"]}, 1), ({}, 0)],
)
def test_a_trend_report_counts_only_fitted_stations_as_controls(named, count):
    assert _control_count(Intervention(start="2020-01-01", **named), ["A", "B", "C"]) == count
