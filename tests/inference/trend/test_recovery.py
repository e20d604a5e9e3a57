"""One fit to simulated years, in which everything that it reports is known."""

import numpy as np
import pandas as pd
import pytest
from trend_cases import years_of_days

import exceedance as ex

INTERVENTIONS = {
    "lockdown": ("2017-03-16", "2017-05-10"),
    "zone": {"start": "2017-09-01", "stations": ["S0"]},
    "nothing": ("2016-02-01", "2016-03-15"),
}


@pytest.fixture(scope="module")
def network():
    data = years_of_days(stations=4)
    data["no2"].loc["2017-03-16":"2017-05-10"] *= 0.7
    data["no2"].loc["2017-09-01":, "S0"] *= 0.8
    data["no2"].loc[:"2015-12", "S2"] = data["no2"].loc["2018":, "S3"] = np.nan
    # A calm year, which must not pass for a dirty one.
    data["wind_speed"].loc["2016-06":"2016-12"] *= 0.8
    data["no2"].loc["2016-06":"2016-12"] *= 0.8**-0.5
    return data


@pytest.fixture(scope="module")
def fit(network):
    model = ex.WeatherAdjustedTrend(
        "no2", covariates=["wind_speed", "wind_direction"], interventions=INTERVENTIONS
    )
    return ex.fit(model, network, seed=1)


def test_the_default_fit_converges(fit):
    assert (fit.method, fit.problems) == ("collapsed", [])


def test_each_interventions_effect_comes_back(fit):
    effects, true = fit.effects(prob=0.99), pd.Series([-0.3, -0.2, 0], list(INTERVENTIONS))
    assert ((effects["lower"] < true) & (true < effects["upper"])).all()
    np.testing.assert_allclose(effects["mean"], true, atol=0.06)
    widths = effects["upper"] - effects["lower"]
    assert widths["zone"] < widths["nothing"] / 1.5  # control stations share the errors
    by_station = fit.effects(level="station").index
    assert [s for name, s in by_station if name == "zone"] == ["S0"]


def test_the_trend_is_the_yearly_mean_without_the_weather(fit):
    trend = fit.trend(level="station", prob=0.99).loc["S1"]
    quiet = trend.drop(trend.loc["2017-03":"2017-05"].index).drop(
        trend.loc["2016-02":"2016-03"].index
    )
    years = (quiet.index - pd.Timestamp("2015")).days / 365.25
    # What the season, the weather and the errors add to a mean: half their variance.
    added = (0.02 + 0.005 + 0.03 + 0.02 + 0.019 + 0.005) / 2 - 0.2 / 7
    calm = 1 + 7 / 48 * (0.8**-0.5 - 1)  # typical weather includes the calm months
    true = 45 * 0.95**years * np.exp(added) * calm
    assert ((quiet["lower"] < true) & (true < quiet["upper"])).all()
    assert np.abs(quiet["mean"] / true - 1).mean() < 0.05
    opened, closed = (fit.trend(level="station").loc[name].index for name in ("S2", "S3"))
    assert (opened[0].year, closed[-1].year) == (2016, 2017)


def test_the_slope_comes_back_where_nothing_else_acted(fit):
    slopes = fit.slope(("2015", "2016"), level="station", prob=0.99)
    assert slopes.loc["S1", "lower"] < -0.05 < slopes.loc["S1", "upper"]
    assert fit.slope().loc["network", "falling"] > 0.99
    assert fit.slope("2015", level="station").loc["S2"].isna().all()
    assert fit.changes().empty
    with pytest.raises(ex.ExceedanceError, match="needs a year"):
        fit.slope("2016-03")


def test_the_slope_is_given_with_and_without_the_interventions(fit):
    with_them, without = (
        fit.slope(level="station", prob=0.99, interventions=each) for each in (True, False)
    )
    assert with_them.loc["S0", "upper"] < -0.09
    assert without.loc["S0", "lower"] < -0.05 < without.loc["S0", "upper"]
    assert [each.attrs["interventions"] for each in (with_them, without)] == [[*INTERVENTIONS], []]
    trends = [fit.trend(level="station", interventions=each)["mean"] for each in (True, False)]
    assert (trends[0] / trends[1])["S0", "2018-06-15"] == pytest.approx(0.8, abs=0.05)


def test_the_weathers_curves_come_back(fit):
    effects = fit.weather_effects()
    speed, direction = (np.log1p(effects.loc[name, "mean"]) for name in fit.model.covariates)
    for found, true in (
        (speed, -0.5 * np.log(speed.index)),
        (direction, 0.2 * np.cos(np.radians(direction.index - 90))),
    ):
        assert np.ptp(found - true) < 0.08


def test_typical_weather_takes_days_from_the_calm_year_and_keeps_the_gaps(fit, network):
    days = fit.exceedance_days(55, seed=1)
    assert days.loc[("S1", 2016), "measured"] == (network["no2"].loc["2016", "S1"] > 55).sum()
    assert days.loc[("S1", 2016), "mean"] < days.loc[("S1", 2016), "measured"]
    assert days["mean"].sum() == pytest.approx(days["measured"].sum(), rel=0.05)
    assert ("S2", 2015) not in days.index
    drawn = fit.adjusted(draws=2, seed=1)["no2"]
    assert (drawn.isnull() == network["no2"].isnull()).all()


def test_a_projection_holds_the_years_that_follow(fit, network):
    paths = fit.forecast(network, until="2020", seed=1)
    true = years_of_days(days=2192, stations=4)["no2"].sel(time="2020") * [0.8, 1, 1, 1]
    drawn = paths["no2"].sel(time="2020")
    lower, upper = drawn.mean("time").quantile([0.05, 0.95], ("chain", "draw"))
    assert ((lower < true.mean("time")) & (true.mean("time") < upper)).all()
    spread = np.log(drawn).std("time").mean() / np.log(true).std("time").mean()
    assert spread == pytest.approx(1, abs=0.1)
    result = ex.posterior.compliance(paths, standard="eu-2030", pollutants="no2", years=2020)
    assert "extrapolated" in " ".join(result.caveats)
