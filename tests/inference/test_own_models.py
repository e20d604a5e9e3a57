"""Models of the user's own: subclasses of ours, and new ones that supply only a graph."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from daily_cases import INPUTS, simulated_days
from rome_table import rome_counts
from scipy import stats
from space_time_cases import model_of, simulate

import exceedance as ex
from exceedance.inference import nuts

pytestmark = pytest.mark.filterwarnings("ignore::exceedance.ExceedanceWarning")
SHORT = {"draws": 200, "tune": 200, "chains": 2, "seed": 1}
DAILY = {"target": "pm10", "covariates": INPUTS}
DAYS = simulated_days("gamma", 500)
WEEKENDS = DAYS.assign(pm10=DAYS["pm10"] * np.where(DAYS.index.day_of_week > 4, 0.4, 1))


class LogNormal(ex.Model):
    target: str = "pm10"
    covariates: tuple[str, ...] = ("wind",)

    def learn(self, days):
        return {"centre": days["wind"].mean()}

    def inputs(self, days, learnt):
        return days["wind"].to_numpy() - learnt["centre"]

    def observe(self, mean, sd, days):
        pm.LogNormal(
            "pm10", mean, sd, observed=pm.Data("y", days["pm10"], dims="time"), dims="time"
        )

    def graph(self, days, learnt):
        with pm.Model(coords={"time": days.index}) as graph:
            x = pm.Data("x", self.inputs(days, learnt), dims="time")
            mean = pm.Deterministic("mean", pm.Normal("a", 4, 2) + pm.Normal("b") * x, dims="time")
            self.observe(mean, pm.HalfNormal("sd"), days)
        return graph


@pytest.fixture(scope="module")
def own():
    return ex.fit(
        LogNormal(), DAYS.assign(wind=DAYS["wind"].mask(DAYS.index == "2019-01-05")), **SHORT
    )


def test_a_new_model_has_the_density_and_the_draws_of_its_equations(own):
    assert own.notes == ["1 of 500 days were left out (missing: wind on 1)."]
    new = simulated_days("gamma", 40, seed=1)
    a, b, sd = (own.posterior[name].values[..., None] for name in ("a", "b", "sd"))
    mean = a + b * (new["wind"].to_numpy() - own.training.learnt["centre"])
    terms = own.with_log_likelihood(new).idata["log_likelihood"]["pm10"]
    np.testing.assert_allclose(terms, stats.lognorm.logpdf(new["pm10"], sd, 0, np.exp(mean)))
    draws = own.predict(new.drop(columns="pm10"), draws=400, seed=1)
    assert draws["pm10"].attrs == {"units": "µg/m³", "statistic": "daily mean", "kind": "one-step"}
    errors = (np.log(draws["pm10"].values[..., 0]) - mean) / sd
    assert stats.kstest(errors.ravel(), "norm").pvalue > 0.01


def test_a_day_without_an_input_has_no_draws(own):
    new = DAYS[:3].assign(wind=[1, np.nan, 3])
    with pytest.warns(ex.ExceedanceWarning, match="no prediction .* 2019-01-02"):
        draws = own.predict(new, draws=2, seed=1)["pm10"]
    assert draws.isnull().all(("chain", "draw", "station")).values.tolist() == [False, True, False]


def test_a_new_model_is_evaluated_like_a_shipped_one_and_compiled_once(own):
    models, compiled = (
        {"own": LogNormal(), "gamma": ex.GammaGLM(**DAILY)},
        list(map(id, nuts._compiled)),
    )
    result = ex.evaluate({"own": LogNormal()}, DAYS, threshold=50, **SHORT)
    assert list(map(id, nuts._compiled)) == compiled
    train, test = DAYS.loc["2019"], DAYS.loc["2020"]
    line = stats.linregress(train["wind"], np.log(train["pm10"]))
    sd = np.std(np.log(train["pm10"]) - line.slope * train["wind"])
    expected = stats.norm.sf(np.log(50), line.intercept + line.slope * test["wind"], sd)
    np.testing.assert_allclose(result.probabilities["own"].loc["2020"], expected, atol=0.04)
    fits = {name: ex.fit(model, DAYS, **SHORT) for name, model in models.items()}
    assert list(ex.compare(fits).index) == ["gamma", "own"]


def test_loading_needs_the_class_and_the_same_graph(own, tmp_path):
    own.save(path := tmp_path / "own.nc")
    loaded = ex.load(path, model=LogNormal)
    assert (loaded.model, loaded.training) == (own.model, own.training)
    xr.testing.assert_identical(*(fit.predict(DAYS[:5], draws=4, seed=1) for fit in (own, loaded)))
    for supplied, message in [
        (None, r"ex\.load\(path, model=LogNormal\)"),
        (ex.GammaGLM, "your own LogNormal, which .*GammaGLM is not"),
        ("LogNormal", "takes the model's class"),
    ]:
        with pytest.raises(ex.ExceedanceError, match=message):
            ex.load(path, model=supplied)

    def observe(self, mean, sd, days):
        LogNormal.observe(self, mean + pm.Normal("more"), sd, days)

    edited = type("LogNormal", (LogNormal,), {"observe": observe, "__module__": __name__})
    with pytest.raises(ex.ExceedanceError, match="lacks more"):
        ex.load(path, model=edited).predict(DAYS)


class CentresOnNewDays(LogNormal):
    def inputs(self, days, learnt):
        return (days["wind"] - days["wind"].mean()).to_numpy()


class ObservesTheLog(LogNormal):
    def observe(self, mean, sd, days):
        pm.Normal("pm10", mean, sd, observed=np.log(days["pm10"]), dims="time")


class OtherName(LogNormal):
    def observe(self, mean, sd, days):
        pm.LogNormal("y", mean, sd, observed=days["pm10"], dims="time")


class NoDims(LogNormal):
    def observe(self, mean, sd, days):
        pm.LogNormal("pm10", mean, sd, observed=days["pm10"])


class Discrete(LogNormal):
    def observe(self, mean, sd, days):
        super().observe(mean + pm.Bernoulli("switch", 0.5), sd, days)


class LearnsAnObject(LogNormal):
    def learn(self, days):
        return {"centre": object()}


class Empty(ex.Model):
    target: str = "pm10"


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (CentresOnNewDays(), {}, "new data would change its predictions.*learn"),
        (ObservesTheLog(), {}, "as measured"),
        (OtherName(), {}, "no observed variable 'pm10'; it observes y"),
        (NoDims(), {}, 'dims="time"'),
        (Discrete(), {}, "discrete switch.*from_pymc"),
        (LearnsAnObject(), {}, "learn must return"),
        (Empty(), {}, "has no graph"),
        (LogNormal, {}, "not the class LogNormal"),
        (LogNormal(), {"method": "ml"}, 'only method="nuts"'),
        (LogNormal(), {"thin": 2}, "Unknown option"),
    ],
)
def test_a_graph_that_would_mislead_is_refused(model, options, message):
    with pytest.raises(ex.ExceedanceError, match=message):
        ex.fit(model, DAYS, **SHORT | options)


def test_a_value_that_the_distribution_cannot_have_is_named():
    with pytest.raises(ex.ExceedanceError, match="pm10 is not finite"):
        ex.fit(LogNormal(), DAYS.assign(pm10=[0, *DAYS["pm10"][1:]]), **SHORT)


class WeekendGamma(ex.GammaGLM):
    def observe(self, name, predictor, spread, design, **labels):
        weekend = pm.Data("is_weekend", 1.0 * (design.days.times.day_of_week > 4), dims="time")
        effect = pm.Normal("weekend")
        return super().observe(name, predictor + effect * weekend, spread, design, **labels)


def test_a_term_that_a_subclass_adds_reaches_every_result(tmp_path):
    ex.fit(WeekendGamma(**DAILY), WEEKENDS, **SHORT).save(tmp_path / "fit.nc")
    fit = ex.load(tmp_path / "fit.nc", model=WeekendGamma)
    effect = fit.summary().loc["weekend"]
    assert effect["lower"] < np.log(0.4) < effect["upper"]
    alike = pd.DataFrame({"wind": 3, "temperature": 10}, pd.date_range("2024-01-05", periods=2))
    friday, saturday = fit.point_forecast(alike)
    assert saturday / friday == pytest.approx(np.exp(effect["estimate"]), rel=0.05)
    assert fit.probability(alike, 40).diff().iloc[1] < -0.2
    table = ex.compare({"own": fit, "plain": ex.fit(ex.GammaGLM(**DAILY), WEEKENDS, **SHORT)})
    assert table.loc["plain", "elpd_diff"] < -50
    with pytest.raises(ex.ExceedanceError, match="graph"):
        fit.model.given({}, None, None)


class PinnedByBuild(ex.GammaGLM):
    def build(self, data, period=None):
        with super().build(data, period) as graph:
            pm.Potential("pinned", -1e4 * (graph["shape"] - 30) ** 2)
        return graph


def test_a_subclass_may_override_build_itself():
    fit = ex.fit(PinnedByBuild(**DAILY), DAYS, **SHORT)
    assert float(fit.posterior["shape"].mean()) == pytest.approx(30, abs=0.1)
    assert "pinned" in fit.idata["log_prior"]
    new = DAYS[:4]
    draws = [fit.predict(days, draws=400, seed=1) for days in (new, new.assign(pm10=1e4))]
    xr.testing.assert_identical(*draws)
    spread = draws[0]["pm10"].std(("chain", "draw")) / draws[0]["pm10"].mean(("chain", "draw"))
    np.testing.assert_allclose(spread, 30**-0.5, rtol=0.15)


def test_a_subclass_that_changes_no_equation_keeps_the_accelerators(tmp_path):
    class GammaGLM(ex.GammaGLM):
        target: str = "pm10"

        def describe(self):
            return "ours"

    fit = ex.fit(GammaGLM(covariates=INPUTS), DAYS, method="ml")
    pd.testing.assert_frame_equal(
        fit.summary(), ex.fit(ex.GammaGLM(**DAILY), DAYS, method="ml").summary()
    )
    fit.save(tmp_path / "fit.nc")
    assert ex.load(tmp_path / "fit.nc", model=GammaGLM).model.describe() == "ours"
    with pytest.raises(ex.ExceedanceError, match="your own GammaGLM"):
        ex.load(tmp_path / "fit.nc", model=ex.GammaGLM)


def test_a_prior_of_another_making_turns_the_accelerators_off():
    class Shifted(ex.Prior):
        def rescaled(self, scale, shift=0.0):
            return super().rescaled(scale, shift + 1)

    model = model_of("o3", priors={"gamma_mean": Shifted("Normal", mu=0, sigma=1)})
    with pytest.raises(ex.ExceedanceError, match='only method="nuts"'):
        ex.fit(model, simulate().network, method="gibbs")


class StationMeans(ex.Model):
    """It names no target, and leaves its gaps to PyMC."""

    def graph(self, network, learnt):
        coords = {"time": network["time"].values, "station": network["station"].values}
        with pm.Model(coords=coords) as graph:
            level, sd = pm.Normal("level", 4, 1, dims="station"), pm.HalfNormal("sd")
            pm.LogNormal("o3", level, sd, observed=network["o3"].values, dims=("time", "station"))
        return graph


def test_a_new_model_of_a_network_with_gaps():
    network = simulate(stations=3, hours=120).network
    fit = ex.fit(StationMeans(), network, **SHORT)
    level, sd = (fit.posterior[name] for name in ("level", "sd"))
    terms = xr.apply_ufunc(stats.lognorm.logpdf, network["o3"], sd, 0, np.exp(level))
    daily = terms.sum("station").resample(time="D").sum().transpose("chain", "draw", "time")
    np.testing.assert_allclose(fit.idata["log_likelihood"]["concentration"], daily)

    draws = fit.predict(network.isel(station=[2, 0]), "2021-01-29", draws=200, seed=1)
    assert dict(draws.sizes) == {"chain": 2, "draw": 100, "time": 24, "station": 3}
    found = np.log(draws["o3"]).mean(("chain", "draw", "time"))
    np.testing.assert_allclose(found, level.mean(("chain", "draw")), atol=0.02)
    assert ex.posterior.regional_maxima(draws, "o3")["region"].values.tolist() == ["north", "south"]
    assert fit.for_checks(network, seed=1)["observed_data"]["o3"].size == network["o3"].count()
    with pytest.raises(ex.ExceedanceError, match="o3 is in ppm, but the fit was made in ppb"):
        fit.predict(network.assign(o3=network["o3"].assign_attrs(units="ppm")))


class TightSpaceTime(ex.SpaceTimeAR):
    def graph(self, data, learnt):
        with super().graph(data, learnt) as graph:
            pm.Potential("tight", -1e7 * (graph["sigma2_o3"] - 0.04) ** 2)
        return graph


def test_a_changed_space_time_model_is_not_given_to_the_gibbs_sampler():
    network, plain = simulate(stations=2, hours=200).network, model_of("o3", spatial=False)
    fit, usual = (ex.fit(m, network, **SHORT) for m in (TightSpaceTime(**dict(plain)), plain))
    assert (fit.method, usual.method) == ("nuts", "gibbs")
    spread = np.sqrt(fit.predict(network, draws=200, seed=1)["o3"]).std(("chain", "draw")).mean()
    assert float(spread) == pytest.approx(float(fit.posterior["sigma2_o3"].mean()) ** 0.5, rel=0.05)
    assert spread < 0.25
    assert list(ex.compare({"tight": fit, "usual": usual}, network).index) == ["usual", "tight"]
    first = np.sqrt(fit.forecast(network.fillna(49), steps=1, draws=400, seed=1)["o3"])
    assert float(first.std(("chain", "draw")).mean()) == pytest.approx(float(spread), rel=0.15)


class SundayHMM(ex.ExceedanceHMM):
    def emission_logits(self, x, beta):
        sunday = pd.DatetimeIndex(pm.modelcontext(None).coords["time"]).day_of_week == 6
        return super().emission_logits(x, beta) + pm.Normal("sunday", 0, 3) * sunday[:, None, None]


def test_a_changed_hidden_markov_model_is_not_given_to_the_kernel():
    counts, settings = (
        rome_counts(210),
        {"covariates": ["temperature"], "transition_covariates": []},
    )
    sundays = counts["time"].dt.dayofweek == 6
    counts["exceeding"] = counts["exceeding"].where(~sundays, 0)
    fit, usual = (ex.fit(m(**settings), counts, **SHORT) for m in (SundayHMM, ex.ExceedanceHMM))
    # The unchanged model gives Sundays a state, so the chains may number the new states either way.
    assert (fit.posterior["sunday"].mean("draw") < -2).all()
    drawn = fit.predict(counts, draws=200, seed=1)["exceeding"]
    assert drawn.where(sundays).mean() < 0.2 * drawn.where(~sundays).mean()
    assert list(ex.compare({"own": fit, "usual": usual}).index) == ["own", "usual"]
    assert fit.for_checks(counts, seed=1)["log_likelihood"]["exceeding"].shape == (2, 200, 210, 3)
    with pytest.raises(ex.ExceedanceError, match='Use likelihood="scan"'):
        fit.model.build(counts, likelihood="compiled")
