"""A fit remembers what its study inferred from the files, which short ones do not show."""

import json

import numpy as np
import pandas as pd
import pytest
from commands import run_command

import exceedance as ex
from exceedance.monitoring.reading.reader import read_as_before
from exceedance.studies.running import run_study

pytestmark = pytest.mark.filterwarnings("default::exceedance.ExceedanceWarning")
quiet = pytest.mark.filterwarnings("ignore::exceedance.ExceedanceWarning")
STUDY = """
kind = "forecast"
model = { pollutants = ["o3"], covariates = [] }
backtest = { skip = true }
analysis = { standard = "eu-2008", alerts = ["o3=30%"], draws = 20 }
data = { files = "past.csv", timezone = "Europe/Berlin" }
"""
OZONE = ex.simulate_city(days=95, stations=2)["o3"].reset_coords(drop=True)


def write(path, first, last, header="o3 (ppb)"):
    """In standard time all year, and with the day first."""
    table = OZONE.sel(time=slice(first, last)).to_series().rename(header)
    table.to_csv(path, date_format="%d/%m/%Y %H:%M")
    return path


@pytest.fixture(scope="module", params=["o3 (ppb)", "o3"])
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("inferred")
    write(folder / "past.csv", None, "2023-03-31", request.param)
    (folder / "study.toml").write_text(STUDY)
    run_study(folder / "study.toml", folder)
    return folder


@pytest.fixture(autouse=True)
def _evening(monkeypatch):
    now = pd.Timestamp("2023-04-04 20:10")
    monkeypatch.setattr("exceedance.inference.forecasting.operation.clock.now", lambda _: now)


def forecast(folder, capsys, header, *flags):
    fresh = write(folder / "fresh.csv", "2023-04-01", "2023-04-04 19:00", header)
    flags = "--json", "--draws", 50, *flags
    outcome = run_command(capsys, "forecast", folder / "fit.nc", fresh, *flags)
    assert outcome.status == 0, outcome.err
    document = json.loads(outcome.out)
    warned = [line.removeprefix("Warning: ") for line in outcome.err.splitlines()]
    assert set(warned) <= set(document["doubts"])
    return document


def test_four_days_of_april_are_read_as_the_study_was(folder, capsys):
    document = forecast(folder, capsys, "o3")
    assert document["last_readings"] == {"o3": "2023-04-04T19:00:00"}
    assert any("mark the start" in doubt for doubt in document["doubts"])
    assert any(
        "mark the start" in d for d in json.loads((folder / "forecast.json").read_text())["doubts"]
    )


@pytest.mark.parametrize("law", [(), ("--rules", "mexico-city-2016")])
def test_ozone_without_a_unit_has_one_unit_under_every_law(folder, capsys, law):
    unit = "ppb" if "ppb" in (folder / "past.csv").read_text() else "µg/m³"
    bare = forecast(folder, capsys, "o3", *law)
    stated = forecast(folder, capsys, f"o3 ({unit})", *law)
    assert (bare["days"], bare["meanings"]) == (stated["days"], stated["meanings"])
    (told,) = (doubt for doubt in bare["doubts"] if "not stated" in doubt)
    assert f"taken to be {unit}" in told


def later(tmp_path, first, second, **options):
    (tmp_path / "first.csv").write_text(first)
    (tmp_path / "second.csv").write_text(second)
    _, used = read_as_before(tmp_path / "first.csv", {}, options)
    return read_as_before(tmp_path / "second.csv", json.loads(json.dumps(used)), {})[0]


def rows(times, header="time,pm10"):
    return "\n".join([header, *(f"{time},{n + 10}" for n, time in enumerate(times))]) + "\n"


SPRING = pd.date_range("2023-03-25", "2023-03-27", freq="h", tz="Europe/Berlin")
HOURS = [f"2023-07-01 {hour}:00" for hour in (10, 11, 12)]


@quiet
@pytest.mark.parametrize(
    ("first", "second", "options", "start"),
    [
        (SPRING.tz_localize(None), HOURS, {"timezone": "Europe/Berlin"}, "2023-07-01 09:00"),
        (SPRING, [f"{hour}+02:00" for hour in HOURS], {}, "2023-07-01 09:00"),
        ([f"2023-06-30 {hour:02}:00" for hour in range(1, 25)], HOURS, {}, "2023-07-01 09:00"),
        (["03/30/2023", "03/31/2023"], ["04/01/2023", "04/02/2023"], {}, "2023-04-01"),
        (["30/03/23", "31/03/23", "01/04/23"], ["01/04/23"], {}, "2023-04-01"),
        (["30/03/2023", "31/03/2023"], ["04/13/2023", "04/14/2023"], {}, "2023-04-13"),
    ],
    ids=["clock", "zone", "stamps", "month first", "short years", "the file shows otherwise"],
)
def test_times_are_read_as_before(tmp_path, first, second, options, start):
    network = later(tmp_path, rows(first), rows(second), **options)
    assert network.indexes["time"][0] == pd.Timestamp(start)


@quiet
def test_one_day_at_midnight_is_still_a_day(tmp_path):
    days = pd.date_range("2023-03-01", periods=9)
    assert later(tmp_path, rows(days), rows(days[:1]))["pm10"].attrs["statistic"] == "daily mean"


@quiet
def test_numbers_and_units_are_read_as_before(tmp_path):
    first = "time;co (mg/m3);temperature (degF)\n2023-03-01;0,52;50\n2023-03-02;0,6;59\n"
    network = later(tmp_path, first, "time;co;temperature\n2023-03-03;1,234;68\n")
    assert network["co"].attrs["units"] == "mg/m³"
    np.testing.assert_allclose([network["co"].item(), network["temperature"].item()], [1.234, 20])
    assert "decimal=','" in network.attrs["doubts"]  # the columns are not quite the same


def test_files_that_differed_settle_nothing(tmp_path):
    (tmp_path / "a.csv").write_text(rows(["30/03/2023", "31/03/2023"]))
    (tmp_path / "b.csv").write_text(rows(["03/28/2023", "03/29/2023"]))
    _, used = read_as_before(tmp_path / "*.csv", {}, {})
    (tmp_path / "c.csv").write_text(rows(["01/04/2023", "02/04/2023"]))
    with pytest.raises(ex.ExceedanceError, match="no date settles it"):
        read_as_before(tmp_path / "c.csv", used, {})
