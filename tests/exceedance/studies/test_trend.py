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


@pytest.mark.parametrize("city", ["london", "madrid"])
def test_the_examples_are_valid_studies(city):
    assert load_study(ROOT / "examples" / f"{city}-trend.toml").model.pollutant == "no2"
