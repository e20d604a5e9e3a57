import json

import numpy as np
import pandas as pd
import plain_rules as plain
import pytest
from commands import run_command, write_tidy_csv
from conftest import ROOT

import exceedance as ex
from exceedance.core.errors import held_warnings
from exceedance.reporting.document import Table
from exceedance.reporting.sections.compliance.answer import verdict
from exceedance.reporting.sections.compliance.judged import Judged
from exceedance.reporting.wording import station_names
from exceedance.studies.running import load_study, run_study

STUDY = """
kind = "compliance"

[data]
files = "town.csv"
stamps = "start"

[analysis]
standard = "own.toml"
"""
STANDARD = """
title = "<i>Own</i> limits"

[[limits]]
pollutant = "pm10"
statistic = "daily mean"
level = 50
units = "ug/m3"
allowed = 3

[[limits]]
pollutant = "pm25"
statistic = "annual mean"
level = 10
units = "ug/m3"
"""


@pytest.fixture
def folder(tmp_path):
    values = np.full((8760, 2), 20)
    values[24 * 31 : 24 * 35, 0] = 80
    town = plain.network(plain.hours("2021", 8760), {"<img src=x>": "A", "=1+1": "A"}, pm10=values)
    write_tidy_csv(town, tmp_path / "town.csv")
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "own.toml").write_text(STANDARD)
    return tmp_path


def test_a_study_reports_verdicts_and_episodes_and_keeps_names_as_text(folder, capsys):
    outcome = run_command(capsys, "run", folder / "study.toml", "--out", folder / "out")
    assert outcome.status == 0
    assert "In 2021, 1 of 2 stations, <img src=x>, broke a limit of own" in outcome.out
    assert "4 days against 3 allowed" in outcome.out
    tables = {path.stem: pd.read_csv(path) for path in (folder / "out" / "tables").iterdir()}
    assert tables["verdicts"].values.tolist() == [
        ["<img src=x>", 2021, "exceeded"],
        ["'=1+1", 2021, "not assessed"],
    ]
    assert tables["compliance"]["value"].dropna().tolist() == [4, 0]
    assert tables["episodes"][["start", "days", "peak"]].values.tolist() == [["2021-02-01", 4, 80]]
    page = (folder / "out" / "report.html").read_text()
    assert "<img src=x>" not in page
    assert "&lt;i&gt;Own" in page
    assert "no verdict on PM2.5, which the data do not hold" in page
    assert "own.toml" in json.loads((folder / "out" / "run.json").read_text())["inputs"]


@pytest.mark.parametrize(
    ("old", "new", "episodes"),
    [
        ("level = 50", "level = 500", True),
        (
            '"daily mean"\nlevel = 50\nunits = "ug/m3"\nallowed = 3',
            '"annual mean"\nlevel = 50\nunits = "ug/m3"',
            False,
        ),
    ],
)
def test_clean_air_and_annual_limits_alone_give_reports(folder, old, new, episodes):
    (folder / "own.toml").write_text(STANDARD.replace(old, new))
    (folder / "study.toml").write_text(STUDY + 'pollutants = "pm10"\nyears = 2021')
    results = run_study(folder / "study.toml", folder / "out")
    assert results.verdict.startswith("In 2021, both stations met the limits of own on PM10.")
    assert results.sections[0].blocks[0].tone == "open"  # such constant values are suspect
    assert ("episodes" in results.tables) == episodes


def test_a_fault_in_the_standard_leaves_no_output(folder, capsys):
    (folder / "own.toml").write_text(STANDARD.replace("allowed", "alowed"))
    outcome = run_command(capsys, "run", folder / "study.toml", "--out", folder / "out")
    assert outcome.status == 2
    assert "own.toml: limits.0.alowed" in outcome.err
    assert not (folder / "out").exists()


def test_the_beijing_example_is_a_valid_study():
    assert load_study(ROOT / "examples" / "beijing-compliance.toml").analysis.standard == "eu-2008"


def test_caveats_stand_above_the_answer_and_a_study_can_amend_its_preset(folder):
    no2 = np.full(8760, 10)
    no2[: 499 * 12 : 12] = 110
    stamps = pd.Index(plain.hours("2021", 8760), name="time")
    pd.DataFrame({"NO2": no2}, stamps).to_csv(folder / "town.csv")
    study = (
        STUDY.replace("own.toml", "eu-2030") + 'pollutants = "no2"\namend.no2.year_capture = 0.9'
    )
    (folder / "study.toml").write_text(study)
    with pytest.warns(ex.ExceedanceWarning):
        results = run_study(folder / "study.toml", folder / "out")
    assert "499 hours" in results.tables["compliance"]["caveat"][0]
    assert "499 hours" in results.verdict
    top, rest = (folder / "out" / "report.html").read_text().split("</header>")
    assert "to exceeded (499 hours)" in top
    assert "not checked against the legal text" in top
    assert "90% of the year" in rest


@pytest.fixture
def years(tmp_path):
    """PM10 alone. North has 40 days of 60 in 2022 and 20 in 2023; the data end in January 2024."""
    days = pd.date_range("2022", "2024-01-10")
    table = pd.DataFrame({"North": 15.0, "South": 15.0}, days)
    table.loc["2022-01-01":"2022-02-09", "North"] = table.loc[
        "2023-03-01":"2023-03-20", "North"
    ] = 60
    table.loc[table["North"] == 60, "South"] = 35
    table += np.random.default_rng(1).uniform(0, 3, table.shape)
    table = table.rename_axis(index="date", columns="station").stack().rename("PM10 (ug/m3)")
    table.to_csv(tmp_path / "town.csv")
    return tmp_path


def report(folder, standard):
    (folder / "study.toml").write_text(STUDY.replace('"own.toml"', standard))
    with held_warnings():
        return run_study(folder / "study.toml", folder / "out")


def test_pm10_alone_gets_a_verdict_on_pm10_for_the_latest_year_that_has_one(years):
    results = report(years, '"eu-2008"')
    lead, absent, begun, *_ = results.sections[0].blocks
    assert (lead.text, lead.tone) == (
        "In 2023, both stations met the limits of eu-2008 on PM10.",
        "clear",
    )
    assert begun.text.startswith("In 2024 until 10 January, the data are too few")
    assert "PM2.5, NO₂ and O₃" in absent.text
    assert "not measured" not in (years / "out" / "report.html").read_text()
    assert results.tables["verdicts"].loc[("South", 2023), "verdict"] == "not assessed"
    assert results.tables["verdicts_on_measured"].loc[("South", 2023), "verdict"] == "met"
    grid = next(block for block in results.sections[1].blocks if isinstance(block, Table))
    assert grid.header == ["station", "2024", "2023", "2022"]
    assert grid.rows[0] == ["North", "0 of 0\nnot assessed", "0 of 2\nmet", "1 of 2\nexceeded"]
    assert grid.tones.loc["North"].tolist() == ["unknown", "good", "bad"]


def test_two_standards_stand_side_by_side(years):
    results = report(years, '["eu-2008", "eu-2030"]')
    blocks = results.sections[0].blocks
    assert blocks[1].text.startswith(
        "In 2023, 1 of 2 stations, North, was above a limit of eu-2030"
    )
    assert "20 days against 18 allowed" in blocks[1].text
    grid = next(block for block in blocks if isinstance(block, Table))
    assert [name[:7] for name in grid.header[1:]] == ["eu-2008", "eu-2030"] * 2
    assert grid.rows[0][:3] == ["North", "20\nmet", "20\nexceeded"]
    assert results.tables["compliance_2"]["allowed"][0] == 18


def test_the_charts_name_the_stations_and_mark_the_days(years):
    _, limits, days, *_ = report(years, '"eu-2008"').sections
    bars = limits.blocks[0].figures[0].axes[0]
    assert [tick.get_text() for tick in bars.get_yticklabels()] == ["North", "South"]
    assert [bar.get_width() for bar in bars.patches] == [20, 0]
    marked = days.blocks[0].figures[0].axes[0].collections[1].get_array()
    assert np.argwhere(~marked.mask).tolist() == [[2, day] for day in range(20)]


def test_a_station_that_fell_silent_is_named(years):
    rows = pd.read_csv(years / "town.csv")
    rows.query("station == 'North' or date < '2023'").to_csv(years / "town.csv", index=False)
    lead, *_ = report(years, '"eu-2008"').sections[0].blocks
    assert lead.text.startswith("In 2023, North met the limits")
    assert lead.text.endswith("nothing was measured at South.")


@pytest.mark.parametrize(("level", "tone"), [(400, "open"), (60, "raised")])
def test_suspect_values_leave_the_answer_open_only_if_no_limit_is_broken_without_them(level, tone):
    city = ex.simulate_city(days=365, stations=3)[["o3"]]
    city["o3"][4000:4002, 0] = [20, 600]
    limit = {"pollutant": "o3", "statistic": "hourly mean", "units": "ppb"}
    limits = [limit | {"level": 500}, limit | {"statistic": "running 8-hour mean", "level": level}]
    result = ex.posterior.compliance(city, standard={"limits": limits})
    answer = verdict(Judged(result, [], "", station_names(city), city.indexes["time"][-1]), 2023)
    assert "broke a limit" in answer.text
    assert "Suspect values decide some of this" in answer.text
    assert answer.tone == tone


def test_an_unfinished_year_gets_no_pass_but_its_allowance(years):
    pd.read_csv(years / "town.csv").query("date < '2023-11-21'").to_csv(
        years / "town.csv", index=False
    )
    blocks = report(years, '"eu-2008"').sections[0].blocks
    assert blocks[0].tone == "open"
    assert "until 20 November, the verdict on eu-2008 on PM10 is undecided" in blocks[0].text
    assert "15 days at North and 35 days at South" in blocks[0].text
    grid = next(block for block in blocks if isinstance(block, Table))
    assert grid.rows[0][:2] == ["North", "20\nundecided; 15 left"]


@pytest.mark.parametrize(
    ("excluded", "without"),
    [("North@2023-03-01..2023-03-04", "met (16 days)"), ("North", "not assessed")],
)
def test_an_exclusion_that_saves_a_station_stands_in_the_answer(years, excluded, without):
    results = report(years, f'"eu-2030"\n[screening]\nexclude = ["{excluded}"]')
    lead = results.sections[0].blocks[0]
    assert lead.tone == "open"
    assert f"is {without} without the excluded values and exceeded (20 days) with" in lead.text
    assert lead.text in results.verdict
    row = results.tables["verdicts_on_measured"].loc[("North", 2023)]
    assert row["verdict_with_excluded"] == "exceeded"


def test_deductions_stand_after_the_measured_verdict(years):
    (years / "salt.csv").write_text("time,station,pollutant,amount\n2023-03-20,North,pm10,20\n")
    dust = 'dust = { days = ["2023-03-01..2023-03-19"], background = "South" }'
    results = report(years, f'"eu-2030"\n[deductions]\nfile = "salt.csv"\n{dust}')
    measured, after, *blocks = results.sections[0].blocks
    assert measured.text.startswith("In 2023, as measured, 1 of 2 stations, North, was above")
    assert after.text.startswith("In 2023, after deductions, both stations met the limits")
    # South stands some 20 above its usual, which takes North from about 61 to below 45.
    assert "is exceeded (20 days) as measured and met (0 days) after them" in after.text
    assert results.verdict.index(measured.text) < results.verdict.index(after.text)
    grid = next(block for block in blocks if isinstance(block, Table))
    assert grid.rows[0][:2] == ["North", "20\nexceeded; after deductions: 0, met"]
    assert results.tables["verdicts_on_measured"].loc[("North", 2023)].tolist() == [
        "exceeded",
        "met",
    ]
    assert len(results.tables["deductions"]) == 1 + 2 * 19
    assert "salt.csv" in json.loads((years / "out" / "run.json").read_text())["inputs"]
    assert "Nothing is deducted" not in (years / "out" / "report.html").read_text()


def test_a_year_from_2026_above_the_limits_of_2030_calls_for_a_roadmap(years):
    town = years / "town.csv"
    town.write_text(town.read_text().replace("2022-", "2025-").replace("2023-", "2026-"))
    (years / "salt.csv").write_text("time,station,pollutant,amount\n2026-03-01,North,pm10,1\n")
    blocks = report(years, '"eu-2030"\n[deductions]\nfile = "salt.csv"').sections[0].blocks
    assert blocks[2].text.startswith(
        "Do the measurements call for a roadmap? Yes, by the end of 2028"
    )
    assert blocks[2].text.endswith("After deductions: Yes, by the end of 2028.")
