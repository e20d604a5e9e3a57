"""Subclasses keep the abilities that their graph's named variables still give."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from trend_cases import fit_at, years_of_days

import exceedance as ex

pytestmark = pytest.mark.filterwarnings("ignore::exceedance.ExceedanceWarning")
DATA = years_of_days(days=800, stations=2)
DATA["no2"].loc["2016-03":"2016-04"] *= 0.7
DATA["no2"][5, 0] = 0.1  # below the floor
SETTINGS = {"covariates": ["wind_speed"], "interventions": {"ban": ("2016-03", "2016-04")}}


class Same(ex.WeatherAdjustedTrend):
    def graph(self, data, learnt):
        return super().graph(data, learnt)


class Fixed(ex.WeatherAdjustedTrend):
    def graph(self, data, learnt):
        values = {"effect": np.log([0.5]), "memory": np.array([0.5, 0, 0.5]), "slope_sd": 0.01}
        return pm.do(super().graph(data, learnt), values)


class Plain(ex.WeatherAdjustedTrend):
    """Written anew: heavy tails, a level of independent knots, and no weather or memory."""

    def graph(self, data, learnt):
        coords = super().graph(data, learnt).coords
        knots = np.eye(len(coords["knot"]))
        weights = np.transpose(
            [np.interp(learnt.years(data.times), coords["knot"], k) for k in knots]
        )
        in_force = self.interventions["ban"].in_force(data.times)
        with pm.Model(coords=coords) as graph:
            mean = learnt.centre + weights @ self.level(learnt)
            mean += in_force * pm.Normal("effect", dims="intervention")[0]
            pm.StudentT(
                "no2", nu=pm.Gamma("nu", 2, 0.1), mu=mean[:, None], sigma=pm.HalfNormal("sigma"),
                observed=data.logs(data.times), dims=("time", "station"),
            )  # fmt: skip
        return graph

    def level(self, learnt):
        return pm.Normal("level", 0, 0.2, dims="knot")


class HeavyTails(Plain):
    def level(self, learnt):
        covariance = self._covariance("level", learnt, {"drift": pm.HalfNormal("drift", 0.1)})
        return pm.MvNormal("level", 0, covariance, dims="knot")


class OtherPriors(ex.WeatherAdjustedTrend):
    def priors(self, learnt):
        return {name: pm.HalfNormal(name, 0.05) for name in ("drift", "slope_sd", "own_drift")}


@pytest.fixture(scope="module")
def parent():
    return ex.fit(ex.WeatherAdjustedTrend("no2", **SETTINGS), DATA, seed=1, chains=2, draws=50)


def test_a_trivial_subclass_has_every_answer_of_its_parent(parent, tmp_path):
    ex.from_pymc(Same("no2", **SETTINGS), DATA, parent.idata).save(tmp_path / "fit.nc")
    fit = ex.load(tmp_path / "fit.nc", model=Same)
    for name in ("trend", "slope", "effects", "changes", "weather_effects", "summary"):
        pd.testing.assert_frame_equal(
            getattr(fit, name)(), getattr(parent, name)(), check_index_type=False
        )
    for ability in (
        lambda each: each.forecast(DATA, steps=40, draws=4, seed=1),
        lambda each: each.adjusted(draws=4, seed=1),
    ):
        xr.testing.assert_identical(ability(fit), ability(parent))


def test_variables_that_a_subclass_fixes_keep_their_values(tmp_path):
    fit_at(Fixed("no2", **SETTINGS), DATA, own_effect=0).save(tmp_path / "fit.nc")
    fit = ex.load(tmp_path / "fit.nc", model=Fixed)
    assert "effect" not in fit.posterior
    assert fit.effects().loc["ban", "mean"] == pytest.approx(-0.5)
    assert fit.forecast(DATA, steps=40, draws=4)["no2"].notnull().all()


def test_a_graph_written_anew_loses_only_what_it_lacks():
    whole = DATA.fillna(40)
    fit = fit_at(Plain("no2", **SETTINGS), whole, effect=np.log(0.7), level=np.arange(10) / -40)
    assert fit.effects().loc["ban", "mean"] == pytest.approx(-0.3)
    slope = fit.slope(interventions=False).loc["network", "mean"]
    assert slope == pytest.approx(np.expm1(-9 / 40 * 365.25 / 799))
    for ability, words in (
        (fit.weather_effects, "variable beta"),
        (fit.changes, "variable noise_sd"),
        (lambda: fit.forecast(whole), "gives level another distribution"),
    ):
        with pytest.raises(ex.ExceedanceError, match=words):
            ability()


def test_other_errors_still_project_and_say_what_is_not_carried_forward():
    whole = DATA.fillna(40)
    fit = fit_at(HeavyTails("no2", **SETTINGS), whole, effect=np.log(0.7), level=0, drift=1e-3)
    paths = fit.forecast(whole, steps=365, draws=20, seed=1)["no2"]
    assert paths.values.mean() == pytest.approx(whole["no2"].values[-365:].mean(), rel=0.08)
    assert "nu and sigma" in paths.attrs["caveat"].replace(",", " and")


def test_other_priors_are_left_to_nuts_and_keep_the_projection():
    model = OtherPriors("no2", **SETTINGS)
    with pytest.raises(ex.ExceedanceError, match="priors of its own"):
        ex.fit(model, DATA, method="collapsed")
    fit = fit_at(model, DATA)
    assert fit.trend().notna().all(axis=None)
    assert fit.forecast(DATA, steps=40, draws=4)["no2"].notnull().all()
