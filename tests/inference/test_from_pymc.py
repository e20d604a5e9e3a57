"""From `build` through PyMC's own sampling to `ex.posterior`, against the default route."""

from functools import cache

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from changed_fits import CASES, SAVED
from daily_cases import INPUTS, simulated_days
from rome_table import rome_counts
from space_time_cases import INTERPRETED, model_of, simulate

import exceedance as ex

pytestmark = pytest.mark.filterwarnings(
    "ignore::exceedance.ExceedanceWarning", "ignore:Estimated shape", "ignore::FutureWarning"
)
QUICK = {"progressbar": False, "compile_kwargs": {"mode": INTERPRETED}}
DAILY = {"target": "pm10", "covariates": INPUTS}
NETWORK, COUNTS = simulate(stations=3, hours=480, gaps=0).network, rome_counts(400)
GAMMA, CURVED = simulated_days("gamma", 400), simulated_days("curved", 400)
# Each paper's model, the data to fit, and new data.
PAPERS = {
    "Mexico City": (
        model_of("o3"),
        NETWORK.isel(time=slice(360)),
        NETWORK.isel(time=slice(357, None)),
    ),
    "Rome": (
        ex.ExceedanceHMM(covariates=["temperature"], transition_covariates=[]),
        COUNTS.isel(time=slice(300)),
        COUNTS.isel(time=slice(300, None)),
    ),
    "Brno": (ex.GammaGLM(**DAILY), GAMMA[:300], GAMMA[300:]),
    "Graz": (ex.SqrtRegression(**DAILY), GAMMA[:300], GAMMA[300:]),
    "Berlin": (ex.HeteroscedasticRegression(**DAILY, hidden=4), CURVED[:300], CURVED[300:]),
}
SHORT = {"draws": 300, "tune": 300, "chains": 2}


@cache
def trace_of(paper):
    model, data, _ = PAPERS[paper]
    return pm.sample(**SHORT, model=model.build(data), random_seed=1, quiet=True)


@cache
def fit_of(paper):
    return ex.from_pymc(*PAPERS[paper][:2], trace_of(paper), seed=1)


def exceedances(paper, draws):
    """The number of days or hours above a level, in each draw."""
    if paper == "Rome":
        return ex.posterior.exceedance_counts(draws, level="city").sum("pollutant")
    if paper == "Mexico City":
        return (ex.posterior.regional_maxima(draws, "o3", level="city") > 65).sum("time")
    return ex.posterior.days_above(draws, 100 if paper == "Berlin" else 50)


@pytest.mark.parametrize("paper", PAPERS)
def test_pymcs_route_agrees_with_the_default_one(paper, tmp_path):
    model, data, new = PAPERS[paper]
    fit_of(paper).save(tmp_path / "fit.nc")
    fit, usual = ex.load(tmp_path / "fit.nc"), ex.fit(model, data, seed=1, **SHORT)
    assert (type(fit), fit.method, fit.training) == (type(usual), "pymc", usual.training)
    assert set(fit.posterior) == set(usual.posterior)
    assert list(fit.summary().index) == list(usual.summary().index)

    graph = fit.build(new)
    predictive = pm.sample_posterior_predictive(fit.idata, model=graph, random_seed=1, **QUICK)
    using = {"using": "weather"} if paper == "Rome" else {}
    both = ex.draws_from_pymc(graph, predictive), usual.predict(new, draws=600, seed=1, **using)
    ours, theirs = (exceedances(paper, draws).squeeze().values.astype(float) for draws in both)
    error = np.hypot(*(az.mcse(each) for each in (ours, theirs)))
    assert abs(ours.mean() - theirs.mean()) < 3.5 * error < 0.1 * theirs.mean()
    assert ours.std() == pytest.approx(theirs.std(), rel=0.2)


def test_the_chains_of_a_hidden_markov_model_get_one_order_of_the_states():
    model, data, _ = PAPERS["Rome"]
    trace, swapped = trace_of("Rome"), trace_of("Rome").copy(deep=True)
    for name in ("beta", "gamma", "initial"):
        swapped["posterior"][name].values[1] = trace["posterior"][name].values[1, :, ::-1]
    fit = ex.from_pymc(model, data, swapped, seed=1)
    xr.testing.assert_allclose(fit.posterior, fit_of("Rome").posterior)
    assert fit.record.convergence.r_hat["beta"] < 1.05


@pytest.mark.parametrize("likelihood", ["scan", "compiled"])
def test_pymc_gives_a_hidden_markov_model_a_term_for_each_day(likelihood):
    model, data, _ = PAPERS["Rome"]
    fit = fit_of("Rome")
    idata = xr.DataTree.from_dict({"posterior": fit.posterior.isel(draw=slice(0, None, 6))})
    pm.compute_log_likelihood(idata, model=model.build(data, likelihood=likelihood), **QUICK)
    ours = fit.with_log_likelihood(terms="one-step").idata["log_likelihood"]["exceeding"]
    np.testing.assert_allclose(idata["log_likelihood"]["exceeding"], ours[:, ::6], atol=1e-9)
    assert az.loo(idata).n_data_points == 300


def changed(trace, **variables):
    posterior = trace["posterior"].to_dataset()
    for name, values in variables.items():
        posterior = (
            posterior.drop_vars(name) if values is None else posterior.assign({name: values})
        )
    return xr.DataTree.from_dict({"posterior": posterior})


def test_a_posterior_of_another_graph_or_of_other_data_is_refused():
    (model, data, new), trace = PAPERS["Brno"], trace_of("Brno")
    shape = trace["posterior"]["shape"]
    refusals = [
        (model, data, changed(trace, weekend_effect=shape), "weekend_effect.*would ignore it"),
        (model, data, changed(trace, shape=None), "lacks shape"),
        (model, data, changed(trace, shape=shape.where(shape["draw"] > 0)), "not finite"),
        (model.replace(covariates=INPUTS[::-1]), data, changed(trace), "beta_z has other"),
        (ex.SqrtRegression(**DAILY), data, trace, "other data|shape"),
        (model, new, trace, "other data"),
        (model, data.assign(wind=data["wind"] ** 2), trace, "standardised_inputs differs"),
        (model, data, trace["posterior"].to_dataset(), "what pm.sample returned"),
        (model, data, trace.isel(chain=0, missing_dims="ignore"), "chain and draw"),
    ]
    for *arguments, message in refusals:
        with pytest.raises(ex.ExceedanceError, match=message):
            ex.from_pymc(*arguments)


def test_the_log_prior_is_of_the_priors_that_were_used(tmp_path):
    (model, data, _), trace = PAPERS["Brno"], trace_of("Brno").copy()
    # The trace is of the default priors, which are not this model's.
    tight = model.replace(priors={"coefficient": ex.Prior("Normal", mu=0, sigma=0.02)})
    ex.from_pymc(tight, data, trace).save(tmp_path / "fit.nc")
    assert "priors or its likelihood differ" in ex.load(tmp_path / "fit.nc").notes[-1]
    for fit in (ex.load(tmp_path / "fit.nc"), ex.from_pymc(model, data, changed(trace))):
        assert "compute_log_prior" in fit.notes[-1]
        assert "log_prior" not in fit.with_log_likelihood(data).idata
        assert "log_prior" not in fit.for_checks(data, draws=4)

    pm.stats.compute_log_prior(trace, model=model.build(data), **QUICK)
    told, truth = (
        az.psense_summary(fit.idata, var_names=["beta_z"])["prior"]
        for fit in (ex.from_pymc(tight, data, trace), fit_of("Brno"))
    )
    np.testing.assert_allclose(told, truth, atol=1e-3)


@pytest.mark.parametrize("paper", PAPERS)
def test_a_trace_of_the_models_own_priors_is_recognised(paper):
    assert "log_prior" in fit_of(paper).for_checks(PAPERS[paper][1], draws=4, seed=1)


def test_a_period_serves_like_the_data_cut_to_it():
    model, data, _ = PAPERS["Brno"]
    fit = ex.from_pymc(model, GAMMA, trace_of("Brno"), period=(None, data.index[-1]))
    assert fit.training == fit_of("Brno").training


def test_a_fits_graph_ignores_the_answers_and_does_without_them():
    fit, new = fit_of("Graz"), PAPERS["Graz"][2]

    def drawn(days):
        graph = fit.build(days)
        predictive = pm.sample_posterior_predictive(fit.idata, graph, random_seed=1, **QUICK)
        return ex.draws_from_pymc(graph, predictive)

    for other in (new.assign(pm10=10 * new["pm10"]), new.drop(columns="pm10")):
        xr.testing.assert_identical(drawn(other), drawn(new))


def stored_network():
    return ex.load(SAVED / "format-1" / "heteroscedastic.nc"), CASES["heteroscedastic"][1]


@pytest.mark.parametrize("paper", ["Brno", "Berlin", "Rome", "stored"])
def test_a_graph_with_another_scaling_refuses_the_posterior(paper):
    fit, data = stored_network() if paper == "stored" else (fit_of(paper), PAPERS[paper][1])
    few = fit.idata.isel(draw=[0, 1], missing_dims="ignore")
    pm.sample_posterior_predictive(few, fit.model.build(data), **QUICK)
    others = [data.assign(temperature=data["temperature"] + 5)]
    others += [] if paper == "Rome" else [data.assign(pm10=10 * data["pm10"])]
    for other in others:
        with pytest.raises(ex.ExceedanceError, match=r"Use fit\.build\(new_data\)"):
            pm.sample_posterior_predictive(few, fit.model.build(other), **QUICK)
        if paper != "Rome":
            with pytest.raises(ex.ExceedanceError, match=r"Use fit\.build\(new_data\)"):
                pm.compute_log_likelihood(
                    few, model=fit.model.build(other), extend_inferencedata=False, **QUICK
                )


@pytest.mark.parametrize("own", [True, False])
def test_do_on_beta_predicts_by_the_reported_equation(own):
    fit, data = fit_of("Brno"), PAPERS["Brno"][1]
    graph = fit.build(data) if own else fit.model.build(data)
    fixed = pm.do(graph, {"beta": np.array([-0.1, 0.0]), "shape": 1e8})
    few = fit.idata.isel(draw=[0, 1], missing_dims="ignore")
    drawn = pm.sample_posterior_predictive(few, fixed, random_seed=1, **QUICK)
    expected = np.exp(few["posterior"]["intercept"].values[..., None] - 0.1 * data["wind"].values)
    np.testing.assert_allclose(drawn["posterior_predictive"]["pm10"], expected, rtol=1e-3)


def test_a_network_fits_graph_keeps_to_its_period_only_where_the_data_hold_it():
    fit = fit_of("Mexico City")
    lengths = [NETWORK, NETWORK.isel(time=slice(300, None))]
    assert [len(fit.build(data)["station_o3"].get_value()) for data in lengths] == [
        357 * 3,
        177 * 3,
    ]


def test_set_data_gives_the_space_time_graph_another_number_of_rows():
    (model, data, new), fit = PAPERS["Mexico City"], fit_of("Mexico City")
    graph, wanted = model.build(data), fit.build(new)
    names = [f"{stem}_o3" for stem in ("regressors", "station", "group", "values")]
    pm.set_data({name: wanted[name].get_value() for name in names}, graph)
    first, second = (
        pm.sample_posterior_predictive(fit.idata, each, random_seed=1, **QUICK)
        for each in (graph, wanted)
    )
    np.testing.assert_allclose(*(each["posterior_predictive"]["y_o3"] for each in (first, second)))
    with pytest.raises(ex.ExceedanceError, match="their times are unknown"):
        ex.draws_from_pymc(graph, first)


def test_draws_are_labelled_only_by_their_own_graph():
    fit, (_, data, new) = fit_of("Brno"), PAPERS["Brno"]
    few, graph = fit.idata.isel(draw=[0, 1], missing_dims="ignore"), fit.build(new)
    predictive = pm.sample_posterior_predictive(few, graph, **QUICK)
    refusals = [
        (fit.build(data[:100]), predictive, "other times"),
        (graph.copy(), predictive, "not a copy"),
        (predictive, graph, "not DataTree"),
        (graph, fit.idata, "no predictive draws"),
    ]
    for *arguments, message in refusals:
        with pytest.raises(ex.ExceedanceError, match=message):
            ex.draws_from_pymc(*arguments)


def test_compare_takes_a_plain_datatree():
    model, data, _ = PAPERS["Brno"]
    trace = trace_of("Brno").copy()
    fits = {"tree": trace, "root": fit_of("Graz")}
    with pytest.raises(ex.ExceedanceError, match=r"pm\.compute_log_likelihood"):
        ex.compare(fits)
    pm.compute_log_likelihood(trace, model=model.build(data), **QUICK)
    for period in (None, ("2019-03-01", "2019-06-30")):
        plain, own = (
            ex.compare(fits | {"tree": each}, data, period=period)
            for each in (trace, fit_of("Brno"))
        )
        np.testing.assert_allclose(plain["elpd"], own["elpd"])
    trace["observed_data"] = np.log(trace["observed_data"].to_dataset())
    with pytest.raises(ex.ExceedanceError, match="their values differ"):
        ex.compare(fits)


def test_the_forecaster_forecasts_from_a_posterior_of_its_graph():
    city = ex.simulate_city(days=20, stations=2)
    usual = ex.fit(ex.NetworkForecaster(pollutants=["o3"], covariates=[]), city, seed=1)
    fit = ex.from_pymc(usual.model, city, changed(usual.idata))
    ours, theirs = (each.forecast(city, draws=400, seed=1)["o3"] for each in (fit, usual))
    assert float(ours.mean()) == pytest.approx(float(theirs.mean()), rel=0.02)
