"""What every registered model promises, on simulated data with zeros and gaps."""

import inspect
import warnings
from dataclasses import replace
from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from changed_fits import ALL_CASES
from daily_cases import INPUTS, simulated_days
from field_cases import daily_network
from matplotlib import pyplot as plt
from rome_table import rome_counts
from scipy import stats
from space_time_cases import INTERPRETED, model_of, simulate
from trend_cases import years_of_days

import exceedance as ex
from exceedance.inference.fit import Fit
from exceedance.inference.registry import MODELS

pytestmark = pytest.mark.filterwarnings(
    "ignore::exceedance.ExceedanceWarning", "ignore:Estimated shape", "ignore::FutureWarning"
)
QUICK = {"progressbar": False, "compile_kwargs": {"mode": INTERPRETED}}


def days_with_zeros_and_gaps():
    days = simulated_days("gamma", 80)
    days.iloc[[3, 40], days.columns.get_loc("pm10")] = 0
    days.iloc[[5, 6], days.columns.get_loc("pm10")] = np.nan
    days.iloc[9, days.columns.get_loc("wind")] = np.nan
    return days


def network_with_zeros_and_gaps():
    network = simulate(stations=3, hours=120, gaps=0.05).network
    for name in ("o3", "pm10"):
        network[name][[20, 77], 1] = 0
    network["temperature"][50, 0] = np.nan
    return network


def city_with_zeros_and_gaps():
    city = ex.simulate_city(days=14, stations=3)
    city["o3"][[28, 100], 1] = 0
    city["pm10"][150:153] = city["temperature"][200:204] = np.nan
    return city


def daily_network_with_zeros_and_gaps():
    network = daily_network(days=40, stations=4)
    network["pm10"][20, 1] = 0
    network["pm10"][12] = network["temperature"][25, 0] = np.nan
    return network


def years_with_zeros_and_gaps():
    network = years_of_days(days=350, stations=2)
    network["no2"][20, 1] = 0
    network["no2"][12] = network["wind_speed"][25] = np.nan
    return network


def counts_with_gaps():
    counts = rome_counts(70).drop_vars("true_state").astype(float)
    counts["exceeding"][10, 0] = counts["exceeding"][30] = np.nan
    counts["exceeding"][12, 1] = counts["operating"][12, 1] = 0
    return counts.drop_isel(time=[45, 46])


DAYS, NETWORK, COUNTS = (
    days_with_zeros_and_gaps(),
    network_with_zeros_and_gaps(),
    counts_with_gaps(),
)
DAILY = {"target": "pm10", "covariates": INPUTS}
CASES = {
    type(model).__name__: (model, data)
    for model, data in [
        (model_of(variance="hour"), NETWORK),
        (
            ex.NetworkForecaster(pollutants=["o3", "pm10"], covariates=["temperature"]),
            city_with_zeros_and_gaps(),
        ),
        (
            ex.SpaceTimeGP(pollutant="pm10", covariates=["temperature", "altitude"]),
            daily_network_with_zeros_and_gaps(),
        ),
        (ALL_CASES["trend"][0], years_with_zeros_and_gaps()),  # one shape, so one compiling
        (ex.ExceedanceHMM(covariates=["temperature"], emission="beta-binomial"), COUNTS),
        (ex.GammaGLM(**DAILY, zeros="half"), DAYS),
        (ex.SqrtRegression(**DAILY), DAYS),
        (ex.GaussianRegression(**DAILY), DAYS),
        (ex.HeteroscedasticRegression(**DAILY, hidden=2), DAYS),
        (ex.LogisticRegression(**DAILY, threshold=40), DAYS),
        (ex.StudentTRegression(**DAILY), DAYS),
        (ex.DoubleGammaGLM(**DAILY, zeros="half"), DAYS),
    ]
}


@cache
def fitted(name):
    model, data = CASES[name]
    tune = {} if name == "NetworkForecaster" else {"tune": 200}
    return ex.fit(model, data, seed=1, draws=100, chains=2, **tune), data


def test_every_registered_model_is_public_and_has_a_case():
    assert set(CASES) == set(MODELS) <= set(ex.__all__)
    assert all(isinstance(model, ex.Model) for model, _ in CASES.values())


@pytest.mark.parametrize("name", CASES)
def test_the_default_prior_is_seldom_absurd(name):
    check = ex.prior_check(*CASES[name], draws=200, seed=1)
    # The trend's prior is of logs, and a little too wide by the check's own 1%.
    assert check.tails["absurd"].max() < (0.03 if name == "WeatherAdjustedTrend" else 0.01)
    assert check.table["95%"].xs("mean", level="statistic").gt(0).all()


@pytest.mark.parametrize("name", CASES)
def test_the_log_likelihood_is_the_graphs(name):
    fit, data = fitted(name)
    if name == "SpaceTimeGP":  # Its graph samples gaps; field/test_exactness.py integrates them.
        data = data.fillna(30)
    kind = {"terms": "one-step"} if name == "ExceedanceHMM" else {}
    (ours,) = fit.with_log_likelihood(data, **kind).idata["log_likelihood"].values()
    few = xr.DataTree.from_dict({"posterior": fit.posterior.isel(draw=[0, 50])})
    graph = fit.build(data) if name == "SpaceTimeGP" else fit.model.build(data)
    terms = pm.compute_log_likelihood(few, model=graph, extend_inferencedata=False, **QUICK)
    total = sum(values.sum(values.dims[2:]) for values in terms.values())
    if name == "SpaceTimeAR":  # Its graph is of √o3 and log pm10; a zero is read at the floor.
        seen = {p: graph[f"values_{p}"].get_value() for p in ("o3", "pm10")}
        root = np.where(seen["o3"] > 0, seen["o3"], np.sqrt(fit.training.pollutants["o3"].floor))
        total -= np.log(2 * root).sum() + seen["pm10"].sum()
    if name == "SpaceTimeGP":
        total -= np.log(
            3 * data["pm10"].where(data["pm10"] > 0, fit.training.floor) ** (2 / 3)
        ).sum()
    if name == "WeatherAdjustedTrend":  # Its graph is of logs.
        total -= np.log(np.maximum(data["no2"], np.array(fit.training.floors))).sum()
    rtol = 1e-9
    if name == "NetworkForecaster":  # Its graph is of roots, and of the covariates too.
        total = terms["o3"].sum("time") + terms["pm10"].sum("time")  # and of the days
        for key, power in (("o3", 1 / 2), ("pm10", 1 / 3)):
            seen = data[key].values[data[key].notnull()]
            seen = np.where(seen > 0, seen, seen[seen > 0].min() / 2)
            total += np.log(power * seen ** (power - 1)).sum()
        rtol = 1e-6  # its draws are in single precision
    np.testing.assert_allclose(ours.isel(draw=[0, 50]).sum(ours.dims[2:]), total, rtol=rtol)


@pytest.mark.parametrize("name", ["SpaceTimeAR", "ExceedanceHMM", "SqrtRegression"])
def test_a_fit_without_accelerators_has_the_same_terms(name):
    fit, data = fitted(name)
    kind = {"terms": "one-step"} if name == "ExceedanceHMM" else {}
    (fast,) = fit.with_log_likelihood(data, **kind).idata["log_likelihood"].values()
    plain = Fit(fit.model, fit.idata, fit.training, fit.record).with_log_likelihood(data)
    xr.testing.assert_allclose(*plain.idata["log_likelihood"].values(), fast, rtol=1e-9)


def other_forms(name):
    model, data = CASES[name]
    if name == "SpaceTimeAR":
        return model.build(data), model.build(data, likelihood="sufficient")
    if name == "ExceedanceHMM":
        return model.build(data), model.build(data, likelihood="compiled")
    if name == "SpaceTimeGP":
        return model.build(data, likelihood="scan"), model.build(data)
    design = replace(model.prepare(data), layer_dtype="float32")
    return model.build(data), model.graph(design, design.training)


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("SpaceTimeAR", 1e-8),
        ("SpaceTimeGP", 1e-8),
        ("ExceedanceHMM", 1e-8),
        ("HeteroscedasticRegression", 1e-4),
    ],
)
@pytest.mark.usefixtures("interpreted")
def test_what_nuts_samples_has_the_graphs_density_and_gradient(name, tolerance):
    graphs, rng = other_forms(name), np.random.default_rng(1)
    point = {k: v + rng.normal(0, 0.2, v.shape) for k, v in graphs[0].initial_point(1).items()}
    plain, fast = (
        np.r_[g.compile_logp(mode=INTERPRETED)(point), g.compile_dlogp(mode=INTERPRETED)(point)]
        for g in graphs
    )
    np.testing.assert_allclose(fast, plain, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("name", CASES)
def test_the_draws_are_the_graphs(name):
    fit, data = fitted(name)
    using = {"using": "weather"} if name == "ExceedanceHMM" else {}
    ours = fit.predict(data, draws=600, seed=1, **using).compute()
    thrice = xr.concat([fit.posterior] * 3, "draw").assign_coords(draw=range(300))
    graph = fit.build(data)
    theirs = ex.draws_from_pymc(
        graph, pm.sample_posterior_predictive(thrice, graph, random_seed=2, **QUICK)
    )
    assert theirs.attrs["kind"] == ours.attrs["kind"]
    pooled = ["chain", "draw"] if name == "NetworkForecaster" else []  # its draws are one chain
    xr.testing.assert_equal(*(d.coords.to_dataset().drop_vars(pooled) for d in (theirs, ours)))
    for key in (key for key in ours if "draw" in ours[key].dims):
        assert theirs[key].attrs == ours[key].attrs
        a, b = (draws[key].values.reshape(600, -1) for draws in (ours, theirs))
        # SpaceTimeAR's graph lacks the rows whose own value is missing.
        drawn = ~np.isnan(b[0])
        gaps = data[key].isnull().values.ravel() if name == "SpaceTimeAR" else False
        np.testing.assert_array_equal(drawn, ~np.isnan(a[0]) & ~np.asarray(gaps))
        a, b = a[:, drawn], b[:, drawn]
        edges = [0, *np.quantile(np.r_[a, b], [0.1, 0.5, 0.9], axis=0)]
        for edge in edges:
            p, q = (a <= edge).mean(axis=0), (b <= edge).mean(axis=0)
            error = np.sqrt((p + q) / 2 * (1 - (p + q) / 2) * 2 / 600) + 1e-9
            assert np.abs((p - q) / error).max() < 4.5
            assert abs(np.mean(p - q)) < 0.012


@pytest.mark.parametrize("name", CASES)
def test_a_saved_fit_is_the_same_fit(name, tmp_path):
    fit, data = fitted(name)
    fit.save(tmp_path / "fit.nc")
    loaded = ex.load(tmp_path / "fit.nc")
    assert (type(loaded), loaded.model, loaded.training) == (type(fit), fit.model, fit.training)
    xr.testing.assert_identical(loaded.idata, fit.idata)
    first, second = (each.predict(data, draws=4, seed=1).compute() for each in (fit, loaded))
    xr.testing.assert_identical(first, second)


@pytest.mark.parametrize("name", CASES)
def test_arviz_works_on_the_released_groups(name):
    fit, data = fitted(name)
    idata = fit.with_log_likelihood(data).with_posterior_predictive(data, draws=40, seed=1).idata
    assert np.isfinite(az.loo(idata).elpd)
    with warnings.catch_warnings(action="ignore"):  # ArviZ would rather plot counts otherwise
        assert az.plot_ppc_dist(idata, num_samples=3, kind="ecdf").viz["figure"].item().axes
    plt.close("all")
    assert az.psense_summary(idata)[["prior", "likelihood"]].notna().all(axis=None)


@pytest.mark.parametrize("name", CASES)
def test_the_groups_for_checks_match(name):
    fit, data = fitted(name)
    idata = fit.for_checks(data, draws=150, seed=1)
    for group in ("posterior", "log_prior", "log_likelihood", "posterior_predictive"):
        assert (idata[group].sizes["chain"], idata[group].sizes["draw"]) == (2, 75)
        assert all(isinstance(values.data, np.ndarray) for values in idata[group].values())
    for key, seen in idata["observed_data"].items():
        for group in ("log_likelihood", "posterior_predictive"):
            values = idata[group][key]
            assert values.notnull().all()
            assert values.dims[2:] == seen.dims
            xr.align(values, seen, join="exact")
    assert az.psense_summary(idata)[["prior", "likelihood"]].notna().all(axis=None)
    for values in az.loo_pit(idata, random_state=1).values():
        assert np.isfinite(values).all()
        # These cannot describe skewed data, or zeros among high values.
        if name not in (
            "SpaceTimeAR",
            "GaussianRegression",
            "HeteroscedasticRegression",
            "StudentTRegression",
        ):
            # The forecaster has no usual values on its first two days, and does not fit them.
            first = 48 if name == "NetworkForecaster" else 0
            assert stats.kstest(values.values.ravel()[first:], "uniform").pvalue > 0.01


@pytest.mark.parametrize("name", CASES)
def test_the_log_prior_is_pymcs(name):
    fit, data = fitted(name)
    idata = fit.for_checks(data, draws=4, seed=1)
    few = xr.DataTree.from_dict({"posterior": idata["posterior"].to_dataset()})
    graph = fit.model.build(data)
    if name == "SpaceTimeGP":  # A fit does not keep the gaps that were sampled.
        graph = fit.build(data.fillna(30))
    theirs = pm.stats.compute_log_prior(few, model=graph, extend_inferencedata=False, **QUICK)
    theirs = theirs.drop_vars(fit.model._derived(), errors="ignore")  # tied to the others
    assert set(theirs) == set(idata["log_prior"])
    for key, values in theirs.items():
        np.testing.assert_allclose(idata["log_prior"][key], values.sum(values.dims[2:]))


def abilities(fit, data, folder):
    """What each public name of a fit gives with the least arguments, or else its error."""
    places = pd.DataFrame({"latitude": [50.1], "longitude": [8.1], "altitude": [200.0]})
    needed = {"data": data, "at": places, "threshold": 40, "terms": ["wind"], "remedy": ""}
    needed["path"] = folder / "fit.nc"
    found = {}
    for name in (name for name in dir(fit) if not name.startswith("_")):
        try:
            found[name] = getattr(fit, name)
            if inspect.ismethod(found[name]):
                taken = inspect.signature(found[name]).parameters
                given = {
                    k: needed[k] for k, p in taken.items() if k in needed and p.default is p.empty
                }
                given |= {k: v for k, v in {"draws": 8, "seed": 1}.items() if k in taken}
                given |= {"threshold": 40} if name == "probability" else {}
                found[name] = found[name](**given)
        except ex.ExceedanceError as error:
            found[name] = error
    if hasattr(fit, "stations") and not isinstance(fit.model, ex.WeatherAdjustedTrend):
        last = f"{data.indexes['time'][-1]:%Y-%m-%d}"
        found["backtest"] = ex.backtest(fit, data, last, draws=8, seed=1, progress=False)
    return found


@pytest.mark.parametrize("name", CASES)
@pytest.mark.usefixtures("interpreted")
def test_a_trivial_subclass_has_every_ability(name, tmp_path):
    parent, data = fitted(name)

    class Trivial(type(parent.model)):
        def graph(self, data, learnt):
            return super().graph(data, learnt)

    few = xr.DataTree.from_dict({"posterior": parent.posterior.isel(draw=slice(4))})
    parent, child = (
        ex.from_pymc(model, data, few, seed=1)
        for model in (parent.model, Trivial(**dict(parent.model)))
    )
    assert not child.model._accelerated
    theirs, ours = (abilities(fit, data, tmp_path) for fit in (parent, child))
    assert sum(not isinstance(each, Exception) for each in theirs.values()) > 15
    lost = {
        key: ours.get(key)
        for key, value in theirs.items()
        if not isinstance(value, Exception) and isinstance(ours.get(key, KeyError()), Exception)
    }
    assert not lost
    for key, value in theirs.items():
        if isinstance(value, xr.Dataset | xr.DataArray):
            assert ours[key].sizes == value.sizes, key
