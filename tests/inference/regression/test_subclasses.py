"""A changed regression keeps its point estimates, which then come from its graph."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from daily_cases import INPUTS, simulated_days
from scipy import stats

import exceedance as ex

DAYS = simulated_days("gamma", 300)
NEW = simulated_days("gamma", 30, seed=1)
TERMS = [*INPUTS, "noise"]
PARENTS = [
    ex.GammaGLM("pm10", TERMS),
    ex.SqrtRegression("pm10", TERMS),
    ex.GaussianRegression("pm10", TERMS),
    ex.HeteroscedasticRegression("pm10", TERMS),
    ex.LogisticRegression("pm10", TERMS, threshold=50),
    ex.StudentTRegression("pm10", TERMS),
    ex.DoubleGammaGLM("pm10", TERMS),
]


def redefining(method, model):
    """The same model, of a class whose `method` only calls its parent's."""

    def same(self, *arguments, **options):
        return getattr(type(model), method)(self, *arguments, **options)

    return type("Same", (type(model),), {method: same, "__module__": __name__})(**dict(model))


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize(
    ("method", "model"),
    [*(("observe", m) for m in PARENTS), ("graph", PARENTS[0]), ("build", PARENTS[1])],
    ids=lambda each: each if isinstance(each, str) else type(each).__name__,
)
def test_a_trivial_subclass_agrees_with_its_parent(method, model, tmp_path):
    child = redefining(method, model)
    assert not child._accelerated
    theirs, ours = (ex.select_terms(each, DAYS, alpha=0.01) for each in (model, child))
    assert ours.model.covariates == theirs.model.covariates == INPUTS
    ours.fit.save(tmp_path / "fit.nc")
    ours, theirs = ex.load(tmp_path / "fit.nc", model=type(child)), theirs.fit
    assert ours.aic == pytest.approx(theirs.aic, abs=1e-4)
    table = theirs.summary()
    assert (abs(ours.summary()["estimate"] - table["estimate"]) < 1e-3 * table["se"]).all()
    # The papers' errors rest on the expected information and on Pearson's dispersion.
    np.testing.assert_allclose(ours.summary()["se"], table["se"], rtol=0.2)
    assert ours.direction(*INPUTS)["angle"] == pytest.approx(theirs.direction(*INPUTS)["angle"])
    assert ours.log_densities(DAYS).sum() == pytest.approx(theirs.log_likelihood)
    np.testing.assert_allclose(ours.probability(NEW, 50), theirs.probability(NEW, 50), atol=0.04)
    assert ours.predict(NEW, draws=8, seed=1).sizes == theirs.predict(NEW, draws=8, seed=1).sizes


@pytest.mark.usefixtures("interpreted")
def test_a_trivial_subclass_of_a_network_finds_its_parents_optimum():
    days = simulated_days("curved", 100)
    model = ex.GaussianRegression("pm10", INPUTS, hidden=2, linear=False)
    theirs, ours = (
        ex.fit(each, days, method="paper", starts=1, seed=1)
        for each in (model, redefining("graph", model))
    )
    pd.testing.assert_series_equal(ours.statistics, theirs.statistics)
    np.testing.assert_allclose(ours.log_densities(days), theirs.log_densities(days))
    np.testing.assert_allclose(ours.point_forecast(days), theirs.point_forecast(days), rtol=0.02)


class AddsNoise(ex.GaussianRegression):
    def effect(self):
        return pm.Normal("effect", 0, 1e-3)

    def observe(self, name, predictor, spread, design, **labels):
        more = self.effect() * design.days.values("noise")
        return super().observe(name, predictor + more, spread, design, **labels)


def test_an_added_term_is_estimated_like_a_covariate_whatever_its_prior():
    ours = ex.fit(AddsNoise("pm10", INPUTS), DAYS, method="ml")
    theirs = ex.fit(ex.GaussianRegression("pm10", TERMS), DAYS, method="ml")
    assert list(ours.summary().index) == ["intercept", *INPUTS, "effect"]
    np.testing.assert_allclose(ours.summary()["estimate"], theirs.summary()["estimate"], rtol=1e-5)
    np.testing.assert_allclose(ours.covariance(), theirs.covariance() * 296 / 300, rtol=1e-4)
    assert ours.aic == pytest.approx(theirs.aic)


def test_student_t_errors_are_estimated_as_scipy_does():
    values = stats.t.rvs(4, 0, 5, 400, random_state=1)
    fit = ex.fit(ex.StudentTRegression("y", []), pd.DataFrame({"y": values}), method="ml")
    nu, centre, scale = stats.t.fit(values)
    np.testing.assert_allclose(fit.summary()["estimate"], [centre, np.log(scale), nu], rtol=1e-3)


class Hierarchical(AddsNoise):
    def effect(self):
        return pm.Normal("effect", 0, pm.HalfNormal("effect_sd"))


class Penalised(AddsNoise):
    def effect(self):
        effect = super().effect()
        pm.Potential("penalty", -abs(effect))
        return effect


@pytest.mark.parametrize(
    ("kind", "message"), [(Hierarchical, "no single maximum.*nuts"), (Penalised, "Potential.*nuts")]
)
def test_a_graph_without_a_maximum_likelihood_says_why(kind, message):
    with pytest.raises(ex.ExceedanceError, match=message):
        ex.fit(kind("pm10", INPUTS), DAYS, method="ml")
