import pandas as pd
import pytest
from commands import run_command, write_tidy_csv
from conftest import ROOT
from trend_cases import years_of_days

from exceedance.studies.running import load_study

pytestmark = pytest.mark.filterwarnings("default::exceedance.ExceedanceWarning")
STUDY = """
kind = "trend"

[data]
files = "town.csv"

[model]
pollutant = "no2"
covariates = ["wind_speed"]
interventions = { "<b>ban" = [2016-05-01, 2016-06-30] }

[fit]
chains = 2
draws = 100
tune = 200

[analysis]
year = 2021
draws = 100
"""


@pytest.fixture
def folder(tmp_path):
    town = years_of_days(slope=-0.1).assign_coords(station=["Centre", "<img src=x>", "Closed"])
    town["no2"].loc["2017":, "Closed"] = float("nan")
    write_tidy_csv(town, tmp_path / "town.csv")
    return tmp_path


def run(folder, capsys, study):
    (folder / "study.toml").write_text(study)
    return run_command(capsys, "run", folder / "study.toml", "--out", folder / "out")


def test_the_report_opens_with_the_two_answers(folder, capsys):
    outcome = run(folder, capsys, STUDY)
    assert outcome.status == 0, outcome.err
    page = (folder / "out" / "report.html").read_text()
    answer = page.split("<section")[1]
    assert "Is the air getting better? Yes." in answer
    assert (
        "Will eu-2008 be met in 2021? Very likely at 2 stations, but not known at Closed" in answer
    )
    assert "Will eu-2030 be met in 2021? Very unlikely." in answer
    assert "extrapolated" in answer
    assert "With &lt;b&gt;ban from 2016-05-01 to 2016-06-30" in answer
    assert "That includes the interventions. Apart from them, it fell by" in answer
    assert "roadmap? Not yet." in answer
    assert "Is the air getting better? Yes." in outcome.out
    assert "Not projected, with no reading in the last twelve months: Closed" in page
    assert "<img src=x>" not in page
    assert "<b>ban" not in page
    table = pd.read_csv(folder / "out" / "tables" / "attainment_2.csv")
    assert table["station"].tolist() == ["<img src=x>", "Centre", "every station"]
    assert table["cut"].between(0.1, 0.6).all()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("year = 2021", "year = 2017", "a year still to come"),
        ("year = 2021", 'standards = "mexico-2014"', "does not limit no2"),
        ("year = 2021", "change_per_year = -3", "change_per_year"),
        ('"wind_speed"', '"wind"', "wind_speed"),
    ],
)
def test_faults_are_found_before_the_fit(folder, capsys, old, new, words):
    outcome = run(folder, capsys, STUDY.replace(old, new))
    assert outcome.status == 2
    assert words in outcome.err


def test_monthly_means_are_judged_by_their_annual_mean(tmp_path, capsys):
    town = years_of_days(slope=-0.1)[["no2", "wind_speed"]].resample(time="MS").mean()
    rows = town.to_dataframe().round(1).reset_index()
    rows.assign(time=rows["time"].dt.strftime("%Y-%m")).to_csv(tmp_path / "town.csv", index=False)
    options = 'statistic = "monthly mean"\nunits = { no2 = "ug/m3", wind_speed = "m/s" }\n[model]'
    outcome = run(tmp_path, capsys, STUDY.replace("[model]", options))
    assert outcome.status == 0, outcome.err
    assert "Is the air getting better? Yes." in outcome.out
    assert "Will eu-2030 be met in 2021? Very unlikely." in outcome.out
    assert "Suspect" not in outcome.out
    table = pd.read_csv(tmp_path / "out" / "tables" / "projection_2.csv")
    assert table["limit"].str.contains("annual mean").all()


def test_summers_give_a_trend_and_no_verdict_on_an_annual_mean(tmp_path, capsys):
    town = years_of_days(slope=-0.1)
    write_tidy_csv(town.where(town["time"].dt.month.isin(range(4, 11))), tmp_path / "town.csv")
    outcome = run(
        tmp_path, capsys, STUDY.replace("year = 2021", 'year = 2021\nstandards = "eu-2008"')
    )
    assert outcome.status == 0, outcome.err
    assert "Is the air getting better? Yes." in outcome.out
    assert "Will eu-2008 be met in 2021? It is not known." in outcome.out


def test_a_few_months_with_controls_give_the_effect(tmp_path, capsys):
    town = years_of_days(seed=1).sel(time=slice("2016-02", "2016-08")).copy(deep=True)
    town["no2"].loc["2016-05":, "S0"] *= 0.7
    write_tidy_csv(town, tmp_path / "town.csv")
    zone = '{ start = 2016-05-01, stations = ["S0"] }'
    outcome = run(tmp_path, capsys, STUDY.replace("[2016-05-01, 2016-06-30]", zone))
    assert outcome.status == 0, outcome.err
    assert "at S0, against 2 control stations" in outcome.out
    assert "no slope and no projection" in outcome.out
    (row,) = pd.read_csv(tmp_path / "out" / "tables" / "effects.csv").itertuples()
    assert row.lower < -0.3 < row.upper < 0


@pytest.mark.parametrize("city", ["london", "madrid"])
def test_the_examples_are_valid_studies(city):
    assert load_study(ROOT / "examples" / f"{city}-trend.toml").model.pollutant == "no2"
