"""Student-t and correlated errors, against SciPy's distributions and the PyMC graph."""

from functools import cache

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from space_time_cases import INTERPRETED, SPREADS, log_density, model_of, one_step_mean, simulate

import exceedance as ex
from exceedance.inference.fit import Fit
from exceedance.inference.space_time.errors import ErrorConditionals
from exceedance.inference.space_time.gamma import standard_gamma
from exceedance.inference.space_time.gaps import SeriesWithGaps
from exceedance.inference.space_time.gibbs import sweep

pytestmark = pytest.mark.filterwarnings("ignore::exceedance.ConvergenceWarning")
SAMPLES = ("chain", "draw")
NU, RHO, STATIONS = 5, 0.4, 5
KINDS = {
    "student-t": {"errors": "student-t"},
    "correlated": {"correlated": True},
    "both": {"errors": "student-t", "correlated": True},
}
SHORT = {"draws": 150, "tune": 60, "chains": 2, "thin": 1, "seed": 1}
each_kind = pytest.mark.parametrize("kind", KINDS)


def law(kind, size, nu=NU, rho=RHO, sigma2=1.0):
    """Of one time's errors."""
    if kind == "student-t":
        return stats.t(np.full(size, nu), scale=np.sqrt(sigma2))
    matrix = sigma2 * ((1 - rho) * np.eye(size) + rho)
    if kind == "correlated":
        return stats.multivariate_normal(cov=matrix)
    return stats.multivariate_t(shape=matrix, df=nu)


@cache
def fitted(kind):
    errors = law(kind, STATIONS)
    case = simulate(STATIONS, 1500, errors=lambda rng: errors.rvs(random_state=rng))
    return ex.fit(model_of("no2", "pm10", **KINDS[kind]), case.network, **SHORT), case


@each_kind
@pytest.mark.parametrize("impute", [False, True])
def test_the_parameters_are_recovered(kind, impute):
    fit, case = fitted(kind)
    if impute:
        fit = ex.fit(model_of("no2", **KINDS[kind]), case.network, impute=True, **SHORT)
    truth = {"sigma2": SPREADS["no2"] ** 2, "gamma": case.truth["no2"][:, 2:]}
    truth |= {} if kind == "correlated" else {"nu": NU}
    truth |= {} if kind == "student-t" else {"correlation": RHO}
    for name, value in truth.items():
        drawn = fit.posterior[f"{name}_no2"]
        assert abs((drawn.mean(SAMPLES) - value) / drawn.std(SAMPLES)).max() < 3.5, name
        assert (drawn.std(SAMPLES) < 0.16 * value).all(), name
        assert name == "gamma" or f"{name}_no2" in fit.summary().index


@each_kind
def test_the_log_likelihood_is_scipys_and_the_graphs(kind):
    fit, case = fitted(kind)
    fit, network = fit._thinned(2), case.network.isel(time=slice(60)).copy(deep=True)
    network["no2"][30:33] = np.nan
    network["pm10"][:, 1] = np.nan
    filled = ex.fill_from_neighbours(network)
    expected = 0
    for name, seen in (("no2", network["no2"]), ("pm10", np.log(network["pm10"]))):
        at = {key.removesuffix(f"_{name}"): v[0, 0].values for key, v in fit.posterior.items()}
        for row in (seen - one_step_mean(fit, filled, name)[0, 0]).values:
            if (row := row[~np.isnan(row)]).size:
                errors = law(kind, len(row), at.get("nu"), at.get("correlation"), at["sigma2"])
                expected += errors.logpdf(row).sum()
    expected -= float(np.log(network["pm10"][3:]).sum())
    for by in ("day", "station-day", "station-hour"):
        terms = fit._likelihood_groups(filled, (None, None), by)["log_likelihood"]
        assert float(terms["concentration"][0, 0].sum()) == pytest.approx(expected, rel=1e-9)
    plain = Fit(fit.model, fit.idata, fit.training, fit.record)
    object.__setattr__(plain, "_mode", INTERPRETED)
    for group in ("_likelihood_groups", "_check_groups"):
        extra = (1,) if group == "_check_groups" else ()
        ours, theirs = (getattr(each, group)(filled, (None, None), *extra) for each in (fit, plain))
        xr.testing.assert_allclose(ours["log_likelihood"], theirs["log_likelihood"], rtol=1e-8)


@each_kind
def test_the_metropolis_target_is_the_graphs_density(kind):
    model = model_of("o3", variance="hour", spatial=False, **KINDS[kind])
    problem, rng = model.prepare(simulate(3, 100, gaps=0.1).network), np.random.default_rng(1)
    series = SeriesWithGaps.of(problem, problem.network, "o3", impute=False)
    of = ErrorConditionals(problem, "o3", series, chains=1, tune=5)
    values, graph, differences = of.start(1, rng), log_density(problem.pymc_model()), []
    sweep({"o3": of}, None, {"o3": values}, rng)
    for point in rng.normal(size=(3, 1, 24 + len(KINDS[kind]))):
        rho = 1 / (1 + np.exp(-point[:, -1]))
        values |= {"sigma2": np.exp(point[:, :24]), "nu": np.exp(point[:, 24]), "correlation": rho}
        jacobian = point[0, : 24 + (kind != "correlated")].sum()
        jacobian += np.log(rho * (1 - rho)).sum() * (kind != "student-t")
        ours = of.log_density(of.sums(of.residuals(values), values), point).sum()
        differences.append(graph({f"{k}_o3": v[0] for k, v in values.items()}) + jacobian - ours)
    assert np.ptp(differences) < 1e-3


@each_kind
@pytest.mark.parametrize("source", ["predict", "forecast", "graph"])
def test_draws_have_the_errors_joint_law(kind, source):
    fit, case = fitted(kind)
    network = case.network.isel(time=slice(400)).fillna(30)
    time, count = str(network.indexes["time"][-1]), 6000
    fixed = fit.posterior.isel(chain=[0], draw=[0] * count).assign_coords(draw=range(count))
    fit = fit._with_groups(posterior=fixed)
    if source == "predict":
        draws = fit.predict(network, (time, time), draws=count, seed=1)
    elif source == "forecast":
        draws = fit.forecast(network, start=time, steps=1, draws=count, seed=1)
    else:
        graph, quick = fit.build(network, (time, time)), {"mode": INTERPRETED}
        drawn = pm.sample_posterior_predictive(
            fixed,
            graph,
            var_names=["y_no2", "y_pm10"],
            random_seed=1,
            progressbar=False,
            compile_kwargs=quick,
        )
        draws = ex.draws_from_pymc(graph, drawn)
    at = {key.removesuffix("_no2"): values[0, 0].values for key, values in fixed.items()}
    mean = one_step_mean(fit._thinned(1), network, "no2")[0, 0, -1].values
    ours = draws["no2"].values.reshape(count, STATIONS) - mean
    errors = law(kind, STATIONS, at.get("nu"), at.get("correlation"), at["sigma2"])
    theirs = errors.rvs((20_000, STATIONS) if kind == "student-t" else 20_000, random_state=2)
    for summary in (lambda e: e[:, 0], lambda e: e.sum(1), lambda e: e.std(1), lambda e: e.max(1)):
        assert stats.ks_2samp(summary(ours), summary(theirs)).pvalue > 0.001


def test_draws_do_not_depend_on_the_times_that_are_asked_for():
    fit, case = fitted("both")
    whole, part = (
        fit.predict(case.network, period, draws=8, seed=1) for period in ("2021-02", "2021-02-11")
    )
    xr.testing.assert_identical(whole.sel(time="2021-02-11").compute(), part.compute())


def test_the_true_errors_win_on_later_days():
    errors = law("both", STATIONS)
    later = simulate(STATIONS, 2200, errors=lambda rng: errors.rvs(random_state=rng)).network
    fits = {
        name: ex.fit(model_of("no2", **settings), later, period=(None, "2021-03"), **SHORT)
        for name, settings in (KINDS | {"paper": {}}).items()
    }
    terms = {
        n: fit._likelihood_groups(later, "2021-04")["log_likelihood"] for n, fit in fits.items()
    }
    ranked = sorted(terms, key=lambda name: -float(terms[name]["concentration"].mean()))
    assert (ranked[0], ranked[-1]) == ("both", "paper")


def test_heavy_tails_of_a_logarithm_stop_at_ten_times_the_highest_reading():
    fit, case = fitted("student-t")
    fit = fit._with_groups(posterior=fit.posterior.assign(nu_pm10=0 * fit.posterior["nu_pm10"] + 1))
    for draws in (fit.predict(case.network, draws=20, seed=1), fit.forecast(case.network, seed=1)):
        highest = float(draws["pm10"].max().compute())
        assert highest == pytest.approx(10 * float(case.network["pm10"].max()), rel=1e-5)


@each_kind
def test_silent_stations_and_unseen_months_are_fitted(kind):
    network = simulate(3, 300).network
    network["o3"][:, 1] = network["o3"][100:120] = np.nan
    fit = ex.fit(model_of("o3", variance="month", **KINDS[kind]), network, **SHORT)
    assert fit.rows.loc["o3", "used"].tolist()[1] == 0
    assert fit.record.convergence.table()["r_hat"].max() < 1.15
    seen = fit.posterior["sigma2_o3"].sel(month=[1, 2]).mean()
    assert float(seen) == pytest.approx(SPREADS["o3"] ** 2, rel=0.25)


def test_what_cannot_be_fitted_says_why():
    with pytest.raises(ex.ExceedanceError, match="normal and independent"):
        ex.SpaceTimeAR(pollutants={"o3": "truncated"}, errors="student-t")
    network = simulate(2, 300, gaps=0).network
    with pytest.raises(ex.ExceedanceError, match="Only normal, independent errors"):
        model_of(correlated=True).build(network, likelihood="sufficient")
    network["o3"][:, 1] = network["o3"].values[:, 0]
    with pytest.raises(ex.ExceedanceError, match="all but identical"):
        ex.fit(model_of("o3", correlated=True, covariates=[]), network, **SHORT)


@pytest.mark.parametrize("shape", [0.2, 0.7, 1.0, 2.3, 40.0])
def test_the_gamma_draws_are_gamma(shape):
    rng, size = np.random.default_rng(1), 100_001
    (same,) = standard_gamma(np.array([[shape]]), size, rng)
    shapes = rng.uniform(shape, 3 * shape, (1, size))
    for levels in (
        stats.gamma.cdf(same, shape),
        stats.gamma.cdf(standard_gamma(shapes, size, rng), shapes)[0],
    ):
        assert stats.kstest(levels, "uniform").pvalue > 0.001
