"""The collapsed sampler against a dense normal and against NUTS, and subclasses' graphs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from field_cases import daily_network, dense_covariance, km_between, known_fit
from scipy import stats

import exceedance as ex
from exceedance.core.errors import held_warnings
from exceedance.inference.field import posterior_density as density
from exceedance.inference.graph import INTERPRETED
from exceedance.models.field.model import initial_values

NETWORK = daily_network(days=25, stations=5, gaps=0.15)
MODEL = ex.SpaceTimeGP(pollutant="pm10", covariates=["altitude", "temperature"], lags=1)
PLACES = pd.DataFrame({"latitude": [47.2, 47.4], "longitude": [15.4, 15.6]})


def seasonal(network):
    design = MODEL.prepare(network)
    return replace(design, training=design.training.replace(seasonal_spread=True))


def dense(problem, point):
    """The mean and covariance of all roots, with β integrated out, and their terms."""
    x = np.concatenate([problem.terms.rows(day) for day in range(25)])
    values = problem.values(problem.scores(point))
    covariance = dense_covariance(km_between(NETWORK), 25, values, seasonal=True)
    return x @ problem.prior.mu, covariance + x * problem.prior.sigma**2 @ x.T, x


def test_the_density_is_that_of_one_normal_of_all_days():
    problem = density.Problem(MODEL, seasonal(NETWORK.fillna(30)))
    ours = density.Completed.of(problem, problem.roots)
    differences = [
        ours(point)
        - stats.multivariate_normal(*dense(problem, point)[:2]).logpdf(problem.roots.ravel())
        - stats.norm.logpdf(problem.scores(point)).sum()
        for point in np.random.default_rng(1).normal(size=(4, problem.size))
    ]
    assert np.ptp(differences) < 0.01  # the correlation has a jitter
    point = np.linspace(-1, 1, problem.size)
    moved = problem.scores(point + 1e-6 * np.eye(problem.size)) - problem.scores(point)
    assert np.linalg.det(moved / 1e-6) == pytest.approx(1, abs=1e-4)


def test_the_coefficients_and_gaps_are_drawn_from_their_conditional_normal():
    problem, rng = density.Problem(MODEL, seasonal(NETWORK)), np.random.default_rng(2)
    point, known = rng.normal(0, 0.5, problem.size), ~np.isnan(problem.roots.ravel())
    state, draws = density.Completed.of(problem, initial_values(problem.roots, 3)), []
    for _ in range(2000):
        state, beta = state.redrawn(point, rng)
        draws.append(np.r_[beta[:-1], state.roots.ravel()[~known]])
    mean, covariance, x = dense(problem, point)
    cross = np.r_[problem.prior.sigma[:, None] ** 2 * x.T, covariance[~known]][:, known]
    gain = cross @ np.linalg.inv(covariance[np.ix_(known, known)])
    centre = np.r_[problem.prior.mu, mean[~known]] + gain @ (problem.roots.ravel() - mean)[known]
    before = np.r_[problem.prior.sigma**2, covariance.diagonal()[~known]]
    scores = (draws - centre) / np.sqrt(before - (gain * cross).sum(axis=1))
    assert abs(scores.mean(axis=0)).max() < 0.15
    np.testing.assert_allclose(scores.std(axis=0), 1, atol=0.1)


def test_the_samplers_priors_are_the_graphs():
    design = seasonal(NETWORK)
    graph, scores = MODEL.graph(design, design.training), np.array([-2, 0.3, 1.5])
    for name, prior in density.Problem(MODEL, design).priors.items():
        for score in scores:
            log_share = pm.logcdf(graph[name], prior.at(score)).eval(mode=INTERPRETED)
            np.testing.assert_allclose(log_share, stats.norm.logcdf(score), rtol=1e-6)


@pytest.mark.usefixtures("interpreted")
def test_the_graphs_gradient_by_the_season_is_that_of_its_density():
    design = seasonal(NETWORK)
    graph, rng = MODEL.graph(design, design.training), np.random.default_rng(3)
    point = {k: v + rng.normal(0, 0.2, v.shape) for k, v in graph.initial_point(1).items()}
    logp, flat = graph.compile_logp(mode=INTERPRETED), graph.compile_dlogp(mode=INTERPRETED)(point)
    way = {each.name: rng.normal(size=point[each.name].shape) for each in graph.value_vars}
    up, down = (logp({k: v + h * way[k] for k, v in point.items()}) for h in (1e-6, -1e-6))
    along = flat @ np.concatenate([np.ravel(each) for each in way.values()])
    assert along == pytest.approx((up - down) / 2e-6, rel=1e-5)


def test_the_default_fit_converges_to_what_nuts_finds_on_the_graph():
    ours = ex.fit(MODEL, NETWORK, seed=1)
    assert (ours.method, ours.converged) == ("collapsed", True)
    with held_warnings():
        nuts = ex.fit(MODEL, NETWORK, seed=1, draws=300, chains=2, target_accept=0.9)
    assert nuts.method == "nuts"
    assert set(nuts.posterior) == set(ours.posterior)
    for name, values in ours.posterior.items():
        assert values.dims == nuts.posterior[name].dims
        for share in (0.15, 0.5, 0.85):
            below = (nuts.posterior[name] < values.quantile(share, ("chain", "draw"))).mean(
                ("chain", "draw")
            )
            sizes = [
                array_stats.ess(fit.posterior[name].transpose(..., "chain", "draw").values)
                for fit in (ours, nuts)
            ]
            error = np.sqrt(share * (1 - share) * (1 / sizes[0] + 1 / np.minimum(sizes[1], 600)))
            assert (abs(below - share) < 4 * error).all(), name


def test_the_spread_follows_the_season():
    year = daily_network(days=365, stations=4, gaps=0)
    factor = np.exp(0.4 * np.cos(2 * np.pi * np.arange(1, 366) / 365.25))[:, None]
    roots = 3 + factor * np.random.default_rng(1).normal(0, 0.2, (365, 4))
    year["pm10"] = year["pm10"].copy(data=roots**3)
    with held_warnings():
        fit = ex.fit(ex.SpaceTimeGP(pollutant="pm10"), year, seed=1, draws=30, tune=30, chains=1)
    found = fit.posterior["spread_season"].mean(("chain", "draw"))
    np.testing.assert_allclose(found, [0, 0.4], atol=0.08)
    winter, summer = (
        float(
            np.cbrt(fit.forecast(year, day, steps=1, seed=1)["pm10"]).std(("chain", "draw")).mean()
        )
        for day in ("2023-12-31", "2023-07-01")
    )
    assert winter / summer == pytest.approx(np.exp(0.8), rel=0.15)


class Trivial(ex.SpaceTimeGP):
    def graph(self, data, learnt):
        return super().graph(data, learnt)


class Exponential(ex.SpaceTimeGP):
    """With the smoothness fixed, and a further belief."""

    def graph(self, data, learnt):
        with pm.do(super().graph(data, learnt), {"smoothness": 1.0}) as graph:
            pm.Potential("belief", -graph["noise_sd"])
        return graph


class Shifted(ex.SpaceTimeGP):
    """Its mean has other terms than the fit would know of."""

    def graph(self, data, learnt):
        graph = super().graph(data, learnt)
        graph["x_day"].set_value(graph["x_day"].get_value() + 0.3)
        return graph


class NoTerms(ex.SpaceTimeGP):
    def parameters(self, learnt):
        level = pm.Normal("level", learnt.own.centre, 1)
        with pm.Model(model=None, coords=pm.modelcontext(None).coords):
            shipped = super().parameters(learnt)
        fixed = {name: pm.draw(v, random_seed=1, mode=INTERPRETED) for name, v in shipped.items()}
        return fixed | {"beta": level * (np.arange(len(fixed["beta"])) == 0)}


def of_known_draws(kind, *dropped):
    known = known_fit(NETWORK)
    trace = xr.DataTree.from_dict({"posterior": known.posterior.drop_vars(dropped)})
    with held_warnings():
        return ex.from_pymc(kind(pollutant="pm10"), NETWORK, trace), known


def abilities(fit):
    with held_warnings():
        return [
            fit.interpolate(NETWORK, PLACES, draws=8, seed=1),
            fit.forecast(NETWORK, draws=8, seed=1),
            fit.forecast(NETWORK, at=PLACES, draws=8, seed=1),
            fit.predict(NETWORK, draws=8, seed=1),
        ]


@pytest.mark.parametrize(("kind", "fixed"), [(Trivial, ()), (Exponential, ("smoothness",))])
def test_a_subclass_keeps_what_its_graph_has_not_removed(kind, fixed, tmp_path):
    fit, parent = of_known_draws(kind, *fixed)
    for name in fixed:
        parent.idata["posterior"][name].values[:] = 1.0
    fit.save(tmp_path / "fit.nc")
    fit = ex.load(tmp_path / "fit.nc", model=kind)
    for ours, theirs in zip(abilities(fit), abilities(parent), strict=True):
        xr.testing.assert_allclose(ours, theirs)
    ours, theirs = (each.cross_validate(NETWORK, seed=1).scores() for each in (fit, parent))
    np.testing.assert_allclose(ours["rmse"], theirs["rmse"], rtol=0.03)
    later = NETWORK.assign_coords(time=NETWORK.indexes["time"] + pd.Timedelta(days=25))
    ours, theirs = (each.update(later).posterior["beta"] for each in (fit, parent))
    np.testing.assert_allclose(ours, theirs, atol=0.03)


@pytest.mark.usefixtures("interpreted")
def test_a_graph_of_other_equations_is_not_mapped_as_if_unchanged(tmp_path):
    of_known_draws(Shifted)[0].save(tmp_path / "fit.nc")
    fit = ex.load(tmp_path / "fit.nc", model=Shifted)
    assert np.isfinite(fit.predict(NETWORK.fillna(30), draws=8, seed=1)["pm10"]).all()
    for ability in (fit.interpolate, fit.cross_validate, fit.update):
        with pytest.raises(ex.ExceedanceError, match="Shifted gives the readings another density"):
            ability(NETWORK)


def test_a_subclasss_priors_need_nuts_and_hold_in_an_update():
    model = NoTerms(pollutant="pm10")
    with pytest.raises(ex.ExceedanceError, match="priors of its own"):
        ex.fit(model, NETWORK, method="collapsed")
    graph = model.build(NETWORK)
    names = [each.name for each in [graph["level"], *graph.deterministics]]
    with graph:
        prior = pm.sample_prior_predictive(8, var_names=names, compile_kwargs={"mode": INTERPRETED})
    with held_warnings():
        fit = ex.from_pymc(model, NETWORK, xr.DataTree.from_dict({"posterior": prior["prior"]}))
    later = NETWORK.assign_coords(time=NETWORK.indexes["time"] + pd.Timedelta(days=25))
    np.testing.assert_allclose(fit.update(later).posterior["beta"][..., 1:], 0, atol=1e-4)
    assert all(np.isfinite(each["pm10"]).all() for each in abilities(fit))
