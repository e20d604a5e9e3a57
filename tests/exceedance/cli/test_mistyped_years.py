"""A mistyped year is refused before any fit, wherever it stands."""

import pytest
from commands import run_command, write_tidy_csv
from trend_cases import years_of_days

import exceedance as ex

pytestmark = pytest.mark.filterwarnings("ignore::exceedance.ExceedanceWarning")
YEARS = ["0023", "1023", "1723", "2123", "2300", "3023"]
CITY = ex.simulate_city(days=60, stations=4)[["pm10"]]
FORECAST = 'kind = "forecast"\nmodel = { pollutants = ["pm10"] }\nanalysis.standard = "eu-2008"\n'
MAP = """kind = "map"
model = { pollutant = "pm10" }
places = { table = "stations.csv" }
analysis.threshold = 50
"""
TREND = 'kind = "trend"\nmodel = { pollutant = "no2", covariates = [] }\n'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("years")
    write_tidy_csv(CITY.reset_coords(drop=True), folder / "city.csv")
    write_tidy_csv(years_of_days().reset_coords(drop=True), folder / "town.csv")
    CITY.drop_dims("time").to_dataframe().to_csv(folder / "stations.csv")
    ex.fit(ex.NetworkForecaster(pollutants=["pm10"]), CITY, seed=1).save(folder / "fit.nc")
    return folder


@pytest.mark.parametrize("year", YEARS)
def test_the_evenings_start(folder, capsys, year):
    files = folder / "fit.nc", folder / "city.csv"
    outcome = run_command(capsys, "forecast", *files, "--start", f"{year}-04-04")
    assert outcome.status == 2
    assert "mistyped year" in outcome.err


@pytest.mark.parametrize("year", YEARS)
@pytest.mark.parametrize(
    "study",
    [
        FORECAST + 'analysis.start = "YEAR-02-04 20:00"',
        FORECAST + 'fit.period = "YEAR"',
        FORECAST + 'backtest.period = ["YEAR-02-01", "YEAR-02-10"]',
        MAP + "analysis.start = YEAR-02-04",
        MAP + 'analysis.period = "YEAR"',
        TREND + "analysis.year = NUMBER",
    ],
    ids=["start", "fit", "backtest", "map's start", "map's period", "trend"],
)
def test_a_studys_years(folder, capsys, monkeypatch, study, year):
    monkeypatch.setattr("exceedance.inference.fitting.family_of", lambda _: pytest.fail("fitted"))
    data = '"town.csv"' if "trend" in study else '"city.csv", stations = "stations.csv"'
    text = study.replace("YEAR", year).replace("NUMBER", year.lstrip("0"))
    (folder / "study.toml").write_text(f"data = {{ files = {data} }}\n{text}")
    outcome = run_command(capsys, "run", folder / "study.toml", "--out", folder / "out")
    assert outcome.status == 2
    assert year.lstrip("0") in outcome.err.splitlines()[-1]


@pytest.mark.parametrize("year", YEARS)
def test_in_python(folder, year):
    fit, day = ex.load(folder / "fit.nc"), f"{year}-04-04"
    for call in (
        lambda: fit.forecast(CITY, day, steps=2, draws=2),
        lambda: fit.forecast(CITY, until=day, draws=2),
        lambda: fit.predict(CITY, period=year),
        lambda: ex.backtest(fit, CITY, year),
        lambda: ex.year_outlook(CITY, standard="eu-2008", start=day),
    ):
        with pytest.raises(ex.ExceedanceError):
            call()


def test_a_far_end_still_leaves_a_period_open():
    fit = ex.fit(ex.NetworkForecaster(pollutants=["pm10"]), CITY, period=("0001", "9999"), seed=1)
    assert (fit.period[0][:10], fit.period[1][:10]) == ("2023-01-01", "2023-03-01")
