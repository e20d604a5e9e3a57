"""Phases that the files call already, and alerts that a forecast cannot assess."""

import json

import numpy as np
import pytest
from commands import run_command, write_tidy_csv

import exceedance as ex

pytestmark = pytest.mark.filterwarnings("ignore::exceedance.ExceedanceWarning")
START = "2023-03-05 20:00"


def calm_city():
    city = ex.simulate_city(days=64, stations=3, gaps=False)[["o3", "pm10"]].reset_coords(drop=True)
    no2 = np.random.default_rng(1).uniform(15, 40, city["o3"].shape)
    city["no2"] = city["o3"].copy(data=no2)
    city["o3"] = city["o3"].copy(data=city["o3"] / 4)
    return city


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    path = tmp_path_factory.mktemp("called") / "fit.nc"
    past = calm_city().sel(time=slice("2023-02-28")).isel(station=[0, 1])
    ex.fit(ex.NetworkForecaster(pollutants=["o3", "pm10"], covariates=[]), past, seed=1).save(path)
    return path


@pytest.fixture
def evening(fit, tmp_path, capsys):
    def run(city, *flags, rules="eu-2008-alerts"):
        file = write_tidy_csv(city.sel(time=slice("2023-02-20", None)), tmp_path / "fresh.csv")
        flags = "--rules", rules, "--start", START, "--stamps", "start", "--draws", 40, *flags
        outcome = run_command(capsys, "forecast", fit, file, "--json", *flags)
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.out)

    return run


def episode(first, last, name="no2", levels=(230, 300), stations=slice(None)):
    """For NO₂, 209 ppb is the threshold of 400 µg/m³."""
    city = calm_city()
    part = city[name].loc[f"2023-03-05 {first}:00" : f"2023-03-05 {last}:00", stations]
    part[:] = np.random.default_rng(2).uniform(*levels, part.shape)
    return city


def test_a_pollutant_that_is_not_forecast_calls_its_phase(evening, tmp_path):
    alerts = "--alert", "today:phase2=50%", "--alert", "phase1=30%"
    found = evening(episode(12, 19), *alerts, "--out", tmp_path / "out")
    assert found["verdict"] == "ALERT: the measurements already call phase II."
    assert [alert["state"] for alert in found["alerts"]] == ["raised", "undecided"]
    # The third hour running is the first to call it.
    assert {(c["pollutant"], c["phase"], c["first"], c["last"]) for c in found["called"]} == {
        ("no2", 2, "2023-03-05T14:00:00", "2023-03-05T19:00:00")
    }
    assert sorted(name for c in found["called"] for name in c["stations"]) == ["CE1", "NE1", "SW1"]
    today = [row for row in found["days"] if row["time"] < "2023-03-06" and not row["region"]]
    assert {row["event"]: row["probability"] for row in today} == {
        "phase 0": 0, "phase 1": 0, "phase 2": 1, "phase 1 or above": 1,
    }  # fmt: skip
    assert not any("data have no no2" in doubt for doubt in found["doubts"])
    assert "calls phase II from 2023-03-05 14:00" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("city", "verdict"),
    [
        (episode(12, 19), "ALERT: the measurements already call phase II."),
        (episode(12, 19, "o3", (95, 110)), "ALERT: the measurements already call phase I."),
        (
            episode(10, 15),
            "No alert rule is applied, but the measurements called phase II earlier.",
        ),
        (episode(18, 19), "No alert rule is applied, so this forecast raises no alert."),
        (episode(20, 23), "No alert rule is applied, so this forecast raises no alert."),
    ],
    ids=["now", "a forecast pollutant", "over", "two hours are no run", "after the start"],
)
def test_without_an_alert_rule(evening, city, verdict):
    assert evening(city, "--keep-suspect")["verdict"] == verdict


def test_a_station_that_the_fit_does_not_know_calls_a_phase_too(evening):
    city = episode(12, 19, "o3", (125, 140), "SW1")
    (call,) = evening(city, "--keep-suspect")["called"]
    assert (call["stations"], call["phase"]) == (["SW1"], 2)
    assert evening(city, "--exclude", "SW1:o3")["called"] == []


def test_a_call_by_suspect_readings_is_neither_raised_nor_dropped(evening):
    city = calm_city()
    city["no2"].loc["2023-03-04":, "CE1"] = 480.0  # a stuck instrument
    found = evening(city)
    assert found["verdict"] == "Undecided: suspect readings already call phase II."
    assert [call["suspect"] for call in found["called"]] == [True]


def test_only_an_alert_that_was_assessed_is_clear(evening):
    found = evening(calm_city(), "--alert", "phase1=30%")
    assert (found["verdict"], found["alerts"][0]["state"]) == ("Undecided.", "undecided")
    assert [text[:3] for text in found["not_assessed"]] == ["NO₂", "SO₂"]
    whole = evening(calm_city(), "--alert", "phase1=30%", rules="mexico-city-2016")
    assert (whole["verdict"], whole["not_assessed"]) == ("No alert.", [])


def test_the_library_reports_the_call_too(fit):
    city = episode(12, 19).isel(station=[0, 1])
    paths = ex.load(fit).forecast(city, START, steps=28, draws=10, seed=1)
    risk = ex.posterior.forecast_risk(paths, observed=city, rules="eu-2008-alerts")
    assert [(call.pollutant, call.phase, call.ongoing) for call in risk.called] == [
        ("no2", 2, True)
    ]
    assert risk.on_day("2023-03-05").loc["phase 2", "Anywhere"] == 1
