"""What the model makes of awkward data, and what it refuses."""

import datetime as dt
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from changed_fits import SAVED
from trend_cases import fit_at, years_of_days

import exceedance as ex

DATA = years_of_days()
WEATHER = ["wind_speed", "wind_direction"]


def prepared(data=DATA, **settings):
    return ex.WeatherAdjustedTrend("no2", **settings).prepare(data)


def test_sound_data_raise_no_doubt_and_without_weather_it_says_so():
    assert prepared(covariates=WEATHER, interventions={"a": ("2016-01", "2016-02")}).notes == []
    assert "nothing was adjusted" in prepared().notes[0]


def test_short_records():
    (doubt,) = prepared(DATA.isel(time=slice(600))).doubts
    assert "less than two years" in doubt
    assert prepared(DATA.isel(time=slice(731))).doubts == []
    with pytest.raises(ex.ExceedanceError, match="in 7 month"):
        prepared(DATA.isel(time=slice(200)))


@pytest.mark.parametrize(
    ("dates", "words"),
    [
        (("2015-01-10", "2015-02-20"), "before it"),
        (("2018-11-01", "2018-12-31"), "0 day(s) of readings after it"),
        ("2018-12-10", "since it began"),
    ],
)
def test_an_intervention_at_the_edge_is_doubted(dates, words):
    (doubt,) = prepared(interventions={"ban": dates}).doubts
    assert "edge of the data" in doubt
    assert words in doubt


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"a": "2014"}, "both during"),
        ({"a": ("2020", "2021")}, "give forecast a scenario"),
        ({"a": ("2017", "2016")}, "after it ends"),
        ({"a": ("2016", "2017", "2018")}, "a date or"),
        ({"a": "16/03/2017"}, "Cannot read"),
        ({"a": {"start": "2016", "controls": ["S9"]}}, "Unknown station"),
        ({"a": {"start": "2016", "controls": ["S0", "S1", "S2"]}}, "No station"),
        ({"a": {"start": "2016", "controls": "S0", "stations": "S1"}}, "either"),
        ({"a": ("2016", "2016"), "b": ("2016-01-01", "2016-12-31")}, "same days"),
        (["2016"], "must map names"),
    ],
)
def test_faulty_interventions_are_refused(given, words):
    with pytest.raises(ex.ExceedanceError, match=words):
        prepared(interventions=given)


def test_dates_may_be_written_in_any_usual_way():
    ways = [
        ("2016-03", "2016-04"),
        [dt.date(2016, 3, 1), pd.Timestamp("2016-04-30")],
        {"start": np.datetime64("2016-03-01"), "end": "2016-04-30"},
    ]
    first, *others = (ex.WeatherAdjustedTrend("no2", interventions={"a": way}) for way in ways)
    assert others == [first, first]
    assert first.interventions["a"].in_force(DATA.indexes["time"]).sum() == 61


@pytest.mark.parametrize("name", WEATHER)
def test_a_step_in_the_weather_is_named_with_its_month(name):
    data = DATA.copy(deep=True)
    data["wind_direction"][:] = np.random.default_rng(1).normal(240, 60, 1461) % 360
    data[name].loc["2017-03":] *= 0.7
    (doubt,) = prepared(data, covariates=WEATHER).doubts
    assert re.search(f"{name.replace('_', ' ')} has a step around (February|March) 2017", doubt)


def test_steady_weather_is_seldom_doubted():
    doubted = [prepared(years_of_days(seed=s), covariates=WEATHER).doubts for s in range(12)]
    assert not any(doubted)


def test_weather_that_is_missing_is_the_seasons_usual_and_much_of_it_is_named():
    data = DATA.copy(deep=True)
    data["wind_speed"].loc["2015"] = np.nan
    design = prepared(data, covariates=["wind_speed"])
    assert "have no wind speed" in design.doubts[0]
    assert not design.weather(design.times[:365]).any()
    data["wind_speed"][data["time"].dt.month > 6] = np.nan
    with pytest.raises(ex.ExceedanceError, match=r"6 month.*needs 10"):
        prepared(data, covariates=["wind_speed"])


def test_hours_give_the_same_days_and_weather_may_come_from_a_station_of_its_own():
    hours = pd.date_range("2015-01-01", periods=24 * 1461, freq="h")
    hourly = DATA.reindex(time=hours, method="ffill")
    mast = hourly[WEATHER].isel(time=slice(None, None, 3)).expand_dims(station=["mast"], axis=1)
    hourly = xr.merge([hourly["no2"], mast], join="outer")
    for values in hourly.values():
        values.attrs["statistic"] = "hourly mean"
    ours, plain = (prepared(each, covariates=WEATHER) for each in (hourly, DATA))
    assert ours.training.unused == ["mast"]
    xr.testing.assert_allclose(ours.days, plain.days)


def test_a_station_that_stops_reporting_weather_puts_no_step_into_it():
    speeds = DATA["wind_speed"].values[:, None] ** 0.5 + [0, 1, 2]
    speeds[700:, 2] = np.nan
    data = DATA.assign(wind_speed=(("time", "station"), speeds**2, DATA["wind_speed"].attrs))
    ours, plain = (prepared(each, covariates=["wind_speed"]) for each in (data, DATA))
    np.testing.assert_allclose(ours.days["weather"], plain.days["weather"], atol=0.02)


@pytest.fixture(scope="module")
def fit():
    return fit_at(ex.WeatherAdjustedTrend("no2", covariates=WEATHER), DATA.sel(time=slice("2017")))


def test_a_projection_needs_no_weather_and_says_what_it_has_not_learnt(fit):
    past = DATA[["no2"]].sel(time=slice("2017"))
    paths = fit.forecast(past, draws=2, seed=1)
    assert [f"{t:%F}" for t in paths.indexes["time"][[0, -1]]] == ["2018-01-01", "2019-12-31"]
    with pytest.warns(ex.ExceedanceWarning, match="Fit again"):
        fit.forecast(DATA, steps=1, draws=2)
    with pytest.warns(ex.ExceedanceWarning, match="has seen the days until"):
        fit.forecast(past, "2017-06-01", steps=1, draws=2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"change_per_year": -3}, "a share"),
        ({"until": "2100"}, "at most"),
        ({"until": "2016"}, "before the start"),
        ({"draws": 0}, "draws"),
        ({"draws": 10**5, "until": "2050"}, "GB"),
    ],
)
def test_faulty_requests_are_refused(fit, options, words):
    with pytest.raises(ex.ExceedanceError, match=words):
        fit.forecast(DATA.sel(time=slice("2017")), **options)


def test_other_units_are_refused(fit):
    with pytest.raises(ex.ExceedanceError, match="made in µg/m³"):
        fit.forecast(DATA.assign(no2=DATA["no2"].assign_attrs(units="ppb")))


def test_a_fit_of_format_2_gives_its_effects_and_projections():
    fit, data = ex.load(SAVED / "format-2" / "trend.nc"), years_of_days(days=350, stations=2)
    effect = np.expm1(fit.posterior["effect"].values).mean()
    assert fit.effects().loc["ban", "mean"] == pytest.approx(effect)
    own = fit.posterior["own_noise_sd"].mean(["chain", "draw"]) / fit.posterior["noise_sd"].mean()
    np.testing.assert_allclose(fit.training.scaling.own, own)
    paths = fit.forecast(data, steps=60, draws=100, seed=1)["no2"]
    assert float(paths.median()) == pytest.approx(float(data["no2"][:45].median()), rel=0.3)
    assert "own_passing_sd" not in fit.with_log_likelihood(data).idata["log_prior"]
