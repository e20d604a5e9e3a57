import json

import numpy as np
import pandas as pd
import plain_rules as plain
import pytest
from commands import run_command, write_tidy_csv

from exceedance.monitoring.indices import Index
from exceedance.reporting.plots.index_days import plot_days_by_band
from exceedance.studies.index_days import days_by_band

STUDY = """
kind = "compliance"

[data]
files = "town.csv"
stamps = "start"

[analysis]
standard = "eu-2008"
index = "own.toml"
"""
INDEX = """
needs = [["PM10"], ["NO2"]]
bands = [{ name = "<b>clean</b>" }, { name = "$dirty$" }]
scales = [
    { pollutant = "PM10", statistic = "daily mean", units = "ug/m3", upper = [50] },
    { pollutant = "NO2", statistic = "daily mean", units = "ug/m3", upper = [50] },
]
"""


def town():
    """From 1 February 2020 to 10 January 2021. The second station closes at the end of 2020."""
    pm10, no2 = np.full((2, 345, 2), 20.0)
    pm10[:4, 0] = 80
    no2[3:6, 0] = np.nan  # one dirty day and two clean ones are incomplete
    pm10[10:12, 0] = no2[10:12, 0] = np.nan
    pm10[335:, 1] = no2[335:, 1] = np.nan
    hourly = {"pm10": pm10.repeat(24, axis=0), "no2": no2.repeat(24, axis=0)}
    return plain.network(plain.hours("2020-02", 345 * 24), {"<i>": "A", "=1+1": "A"}, **hourly)


@pytest.fixture
def study(tmp_path):
    write_tidy_csv(town(), tmp_path / "town.csv")
    (tmp_path / "own.toml").write_text(INDEX)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def test_each_day_of_a_year_is_counted_once(study):
    table = days_by_band(town(), Index.load(study.with_name("own.toml")), [2020, 2021])
    assert table["band"].tolist() == [1, 2, 0] * 4
    assert table["days"].tolist() == [329, 4, 33, 335, 0, 31, 10, 0, 0, 0, 0, 10]
    assert table["incomplete"].tolist() == [2, 1] + [0] * 10


def test_a_study_counts_days_without_the_excluded_ones_and_keeps_names_as_text(study, capsys):
    exclusion = 'station = "<i>", first = "2020-02-01", last = "2020-02-01", reason = "a fault"'
    study.write_text(f"{STUDY}[screening]\nexclude = [{{ {exclusion} }}]")
    out = study.parent / "out"
    outcome = run_command(capsys, "run", study, "--out", out)
    assert outcome.status == 0, outcome.err
    assert pd.read_csv(out / "tables" / "index_days.csv")["days"][:3].tolist() == [329, 3, 34]
    page = (out / "report.html").read_text()
    assert "Days by band of the index" in page
    assert "&lt;b&gt;clean" in page
    assert "<b>clean" not in page
    assert "own.toml" in json.dumps(json.loads((out / "run.json").read_text())["inputs"])


def test_a_mistyped_index_is_refused_before_the_data_are_read(study, capsys):
    study.write_text(STUDY.replace("own.toml", "indai"))
    study.with_name("town.csv").unlink()
    outcome = run_command(capsys, "run", study, "--out", study.parent / "out")
    assert outcome.status == 2
    assert "india" in outcome.err


def test_the_picture_numbers_the_bands_and_hatches_the_incomplete_days():
    days = pd.DataFrame([[200, 100, 40, 5, 0, 0, 20]], ["a"], [1, 2, 3, 4, 5, 6, 0])
    (ax,) = plot_days_by_band(days, days // 10, Index.load("us"), "").axes
    assert [(text.get_text(), text.get_position()[0]) for text in ax.texts] == [
        ("1", 100),
        ("2", 250),
        ("3", 320),
        ("–", 355),
    ]
    hatched = [(bar.get_x(), bar.get_width()) for bar in ax.patches if bar.get_hatch()]
    assert hatched[:3] == [(0, 20), (200, 10), (300, 4)]
