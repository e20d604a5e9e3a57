"""The records that policy studies have: monthly means, summers alone, and a few months."""

import numpy as np
import pandas as pd
import pytest
from trend_cases import years_of_days

import exceedance as ex

pytestmark = pytest.mark.filterwarnings("ignore::exceedance.ExceedanceWarning")
QUICK = {"seed": 1, "chains": 2, "draws": 100, "tune": 60}
DATA = years_of_days(days=2192)
EIGHT_HOURS = "daily maximum 8-hour mean"
ZONE = {"zone": {"start": "2018-03-16", "stations": ["S0"]}}


def holds(row, true):
    return row["lower"] < true < row["upper"]


@pytest.fixture(scope="module")
def months():
    data = DATA[["no2", "wind_speed"]].copy(deep=True)
    data["no2"].loc["2018-03-16":, "S0"] *= 0.8
    return data, data.resample(time="MS").mean()


def test_monthly_means_give_the_effect_the_slope_and_annual_means(months):
    days, means = months
    for values in means.values():
        values.attrs["statistic"] = "monthly mean"
    model = ex.WeatherAdjustedTrend("no2", covariates=["wind_speed"], interventions=ZONE)
    fit = ex.fit(model, means, period=("2015", "2019"), **QUICK)
    assert holds(effect := fit.effects(prob=0.99).loc["zone"], -0.2)
    assert effect["upper"] < -0.05
    assert holds(fit.slope(interventions=False, prob=0.99).iloc[0], -0.05)
    assert len(fit.trend()) == 60
    assert fit.changes().empty
    paths = fit.forecast(means.sel(time=slice("2019")), steps=12, seed=1)
    assert paths.indexes["time"].equals(pd.date_range("2020", periods=12, freq="MS"))
    true = days["no2"].sel(time="2020").mean("time")
    np.testing.assert_allclose(paths["no2"].mean(["chain", "draw", "time"]), true, rtol=0.1)

    chances = ex.posterior.attainment(paths, standard="eu-2008", year=2020)
    annual = paths["no2"].weighted(paths["time"].dt.days_in_month).mean("time")
    met = (annual < 40.5).mean(["chain", "draw"])
    np.testing.assert_allclose(chances["probability"], met, atol=0.005)
    with pytest.raises(ex.ExceedanceError, match="cannot tell how many days"):
        fit.exceedance_days(50)
    with pytest.raises(ex.ExceedanceError, match="first of a month"):
        fit.forecast(means, "2021-01-15")


def test_days_are_averaged_by_month_when_the_model_asks(months):
    days, means = months[0].copy(deep=True), months[1]
    days["no2"].loc["2016-02-01":"2016-02-10", "S1"] = np.nan
    model = ex.WeatherAdjustedTrend("no2", "monthly mean", interventions=ZONE)
    design = model.prepare(days)
    expected = means["no2"].copy()
    expected.loc["2016-02-01", "S1"] = np.nan
    np.testing.assert_allclose(design.measured, expected)
    shares = model.interventions["zone"].in_force(design.times, monthly=True)
    np.testing.assert_allclose(shares[37:40], [0, 16 / 31, 1])


def test_a_summer_monitor_is_fitted_with_weather_and_projected_in_summer():
    summers = DATA.where(DATA["time"].dt.month.isin(range(4, 11)))
    model = ex.WeatherAdjustedTrend("no2", covariates=["wind_speed"])
    fit = ex.fit(model, summers, period=("2015", "2019"), **QUICK)
    assert holds(fit.slope(prob=0.99).iloc[0], -0.05)
    assert "no readings in January, February, March, November" in fit.notes[0]
    curve = np.log1p(fit.weather_effects().loc["wind_speed", "mean"])
    np.testing.assert_allclose(curve, -0.5 * np.log(curve.index / 3), atol=0.06)
    paths = fit.forecast(summers.sel(time=slice("2019")), until="2020", seed=1)["no2"]
    true, paths = summers["no2"].sel(time="2020"), paths.sel(time="2020")
    assert (paths.notnull() == paths["time"].dt.month.isin(range(4, 11))).all()
    np.testing.assert_allclose(paths.mean(["chain", "draw", "time"]), true.mean("time"), rtol=0.1)

    # The ozone target needs only the summer.
    ozone = (2.6 * paths).rename("o3").assign_attrs(paths.attrs, statistic=EIGHT_HOURS)
    met = ((ozone.round() > 120).sum("time") <= 25).mean(["chain", "draw"])
    chances = ex.posterior.attainment(ozone.to_dataset(), standard="eu-2008")["probability"]
    np.testing.assert_allclose(chances, met)
    assert 0 < chances.mean() < 1


def test_a_season_is_told_from_an_outage_and_from_a_new_station():
    data = years_of_days(days=1096, stations=4)
    data["no2"][~data["time"].dt.month.isin(range(4, 11)), 0] = np.nan
    data["no2"].loc["2016-03-30":"2016-03-31", "S0"] = 40
    data["no2"].loc[:"2017-07", "S1"] = np.nan
    data["no2"].loc[:"2016-09", "S2"] = data["no2"].loc["2017-02":"2017-05", "S2"] = np.nan
    assert ex.WeatherAdjustedTrend("no2").learn(data).off_season == {"S0": [1, 2, 3, 11, 12]}


def test_a_few_months_with_controls_give_an_effect_and_nothing_else(months):
    data = months[0].sel(time=slice("2018-01", "2018-05"))
    model = ex.WeatherAdjustedTrend("no2", covariates=["wind_speed"], interventions=ZONE)
    fit = ex.fit(model, data, **QUICK)
    assert holds(effect := fit.effects(prob=0.99).loc["zone"], -0.2)
    assert effect["upper"] < 0
    with pytest.raises(ex.ExceedanceError, match="no slope and no projection"):
        fit.forecast(data)
    with pytest.raises(ex.ExceedanceError, match="needs a year"):
        fit.slope()
    with pytest.raises(ex.ExceedanceError, match="with control stations"):
        model.replace(interventions={"zone": "2018-03-16"}).prepare(data)
