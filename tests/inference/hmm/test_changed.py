"""Subclasses keep every ability, and the terms for ArviZ are right. The draws here are made up."""

import pickle
from dataclasses import replace
from functools import cache
from itertools import product

import arviz as az
import cloudpickle
import hmm_by_hand as hand
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import stats
from scipy.special import expit, log_softmax, logsumexp

import exceedance as ex

pytestmark = pytest.mark.filterwarnings(
    "ignore::exceedance.ExceedanceWarning", "ignore:Estimated shape", "ignore::FutureWarning"
)
SAMPLE = ("chain", "draw")
SETTINGS = {"covariates": ["wind"], "transition_covariates": ["sun"]}
COUNTS = hand.small_counts(days=10)
DAYS, FITTED = np.arange(8), COUNTS.isel(time=slice(8))
WEEKEND = (COUNTS["time"].dt.dayofweek >= 5).values


class Trivial(ex.ExceedanceHMM):
    def emission_logits(self, x, beta):
        return super().emission_logits(x, beta)


class Weekends(ex.ExceedanceHMM):
    """Each state has an effect of the weekend, and the states are stickier."""

    def emission_logits(self, x, beta):
        weekend = pd.DatetimeIndex(pm.modelcontext(None).coords["time"]).day_of_week >= 5
        effect = pm.Normal("weekend", dims="state")
        pm.Deterministic("contrast", effect[1] - effect[0])
        return super().emission_logits(x, beta) + weekend[:, None, None] * effect[:, None]

    def log_transitions(self, z, first, gamma, initial):
        usual = super().log_transitions(z, first, gamma, initial)
        extra = pm.Normal("sticky") * np.eye(2) * (1 - first[:, None, None])
        return pt.special.log_softmax(usual + extra, axis=-1)


class Lagged(ex.ExceedanceHMM):
    def emission_logits(self, x, beta):
        counts = pm.modelcontext(None)["successes"]
        yesterday = pt.concatenate([pt.zeros_like(counts[:1]), counts[:-1]])
        return super().emission_logits(x, beta) + pm.Normal("lag") * yesterday[:, None]


class DailyEffect(ex.ExceedanceHMM):
    def emission_logits(self, x, beta):
        daily = pm.Normal("daily", pm.Normal("centre"), 2, dims="time")
        return super().emission_logits(x, beta) + daily[:, None, None]


class Stateless(ex.ExceedanceHMM):
    def graph(self, data, learnt):
        with pm.Model(coords={"time": data.times, "pollutant": learnt.pollutants}) as graph:
            share, dims = pm.math.sigmoid(pm.Normal("level")), ("time", "pollutant")
            pm.Binomial("exceeding", data.operating.T, share, observed=data.series.y.T, dims=dims)
        return graph


def made_up(model, counts=FITTED, draws=3, spread=0.15, **centres):
    """Two chains of draws around one point, whose state 0 is the cleaner."""
    graph, rng = model.build(counts), np.random.default_rng(1)
    centres = {"beta": np.array([[[-1.2, 0.4]], [[0.8, -0.3]]]), "gamma": 0.9} | centres
    posterior = xr.Dataset(coords={"chain": range(2), "draw": range(draws)})
    for name in (variable.name for variable in graph.free_RVs):
        dims = graph.named_vars_to_dims.get(name, ())
        shape = (2, draws, *(len(graph.coords[dim]) for dim in dims))
        values = centres.get(name, 0) + spread * rng.normal(size=shape)
        values = np.exp(log_softmax(values, axis=-1)) if name == "initial" else values
        coords = {dim: pd.Index(graph.coords[dim]) for dim in dims}
        posterior[name] = xr.DataArray(values, coords, (*SAMPLE, *dims))
    if "weekend" in posterior:
        posterior["contrast"] = posterior["weekend"].diff("state").squeeze("state", drop=True)
    return posterior


def fit_of(model, posterior, counts=FITTED):
    return ex.from_pymc(model, counts, xr.DataTree.from_dict({"posterior": posterior}), seed=1)


@cache
def fitted(kind, **centres):
    model = kind(**SETTINGS)
    return fit_of(model, made_up(model, **centres))


def weekends():
    return fitted(Weekends, weekend=(1.5, -2), sticky=1)


def each_draw(fit):
    for place in np.ndindex(2, fit.posterior.sizes["draw"]):
        yield {name: values.values[place] for name, values in fit.posterior.items()}


def by_hand(values, counts=COUNTS):
    """The transitions and each station's chance on all ten days, scaled on the fitted eight."""

    def regressors(name):
        values = COUNTS[name].values
        scaled = (values - values[:8].mean()) / values[:8].std(ddof=1)
        return np.column_stack([np.ones(10), scaled])

    logits = np.einsum("td,kpd->tkp", regressors("wind"), values["beta"])
    logits += WEEKEND[:, None, None] * values.get("weekend", np.zeros(2))[:, None]
    logits[1:] += values.get("lag", 0) * counts["exceeding"].values[:-1, None]
    staying = regressors("sun") @ values["gamma"][:, 0].T + values.get("sticky", 0)
    moves = log_softmax(staying[..., None] * np.eye(2), axis=-1)
    moves[0] = np.log(values["initial"])
    y, n = (counts[name].values[:, None] for name in ("exceeding", "operating"))
    return moves, stats.binom.logpmf(y, n, expit(logits)).sum(axis=-1), expit(logits)


@cache
def fitted_chains(fit):
    return [by_hand(values) for values in each_draw(fit)]


def evidence(fit, known):
    """log p(the known days' counts) by summing over every path, on (chain, draw)."""
    chains = fitted_chains(fit)
    found = [logsumexp(hand.every_path(m[:8], e[:8] * known[:, None])[1]) for m, e, _ in chains]
    return np.reshape(found, (2, -1))


ABILITIES = {
    "counts": lambda fit: fit.counts,
    "estimates": lambda fit: fit.estimates,
    "modes": lambda fit: fit.modes,
    "summary": lambda fit: fit.summary(scale="original"),
    "parameter_count": lambda fit: xr.DataArray(fit.parameter_count),
    "state_probabilities": lambda fit: fit.state_probabilities(COUNTS, using="filtered"),
    "viterbi": lambda fit: fit.viterbi(period=("2020-01-03", None)),
    "log_odds": lambda fit: fit.log_odds(),
    "sample_states": lambda fit: fit.sample_states(draws=6, seed=1),
    "exceedance_probabilities": lambda fit: fit.exceedance_probabilities(using="weather"),
    "predict": lambda fit: fit.predict(COUNTS, draws=6, seed=1),
    "forecast": lambda fit: fit.forecast(COUNTS, start="2020-01-09", draws=6, seed=1),
    "expected_days": lambda fit: fit.expected_days(draws=20, seed=1),
    "pseudo_residuals": lambda fit: fit.pseudo_residuals(seed=1),
    "dispersion": lambda fit: fit.dispersion(draws=6, seed=1),
    "log_likelihood": lambda fit: fit.idata["log_likelihood"].to_dataset(),
    "with_posterior_predictive": lambda fit: (
        fit.with_posterior_predictive(draws=6, seed=1).idata["posterior_predictive"].to_dataset()
    ),
    "for_checks": lambda fit: fit.for_checks(seed=1)["log_likelihood"].to_dataset(),
}


@pytest.mark.parametrize(
    "changes", [{}, {"emission": "beta-binomial", "memory": False}], ids=["paper", "mixture"]
)
def test_a_trivial_subclass_agrees_with_its_parent_in_everything(changes, tmp_path):
    model = ex.ExceedanceHMM(**SETTINGS, **changes)
    posterior = made_up(model, draws=4)
    parent = fit_of(model, posterior)
    fit_of(Trivial(**SETTINGS, **changes), posterior).save(tmp_path / "fit.nc")
    child = ex.load(tmp_path / "fit.nc", model=Trivial)
    assert (child.cautions, child.notes) == (parent.cautions, parent.notes)
    for name, ability in ABILITIES.items():
        ours, theirs = ability(child), ability(parent)
        if isinstance(ours, pd.DataFrame):
            pd.testing.assert_frame_equal(ours, theirs, obj=name)
        else:
            xr.testing.assert_allclose(ours, theirs)


@pytest.mark.parametrize("make", [weekends, lambda: fitted(Lagged, lag=0.6)])
def test_changed_states_and_chances_equal_the_sum_over_all_paths(make):
    fit, days = make(), np.arange(10)
    chains = [by_hand(values) for values in each_draw(fit)]
    smoothed = np.mean([hand.state_probabilities(m, e) for m, e, _ in chains], axis=0)
    np.testing.assert_allclose(fit.state_probabilities(COUNTS), smoothed)
    ahead = [
        [hand.state_probabilities(m, e * (days < t)[:, None])[t] @ chance[t] for t in days]
        for m, e, chance in chains
    ]
    np.testing.assert_allclose(fit.exceedance_probabilities(COUNTS)["station"], np.mean(ahead, 0))
    moves, emit, chance = by_hand({name: v.values for name, v in fit.estimates.items()})
    paths, joint = hand.every_path(moves, emit)
    np.testing.assert_array_equal(fit.viterbi(COUNTS), paths[joint.argmax()])
    np.testing.assert_allclose(expit(fit.log_odds(COUNTS)), chance)
    terms = fit.with_log_likelihood(terms="one-step").idata["log_likelihood"]["exceeding"]
    np.testing.assert_allclose(terms.sum("time"), evidence(fit, DAYS >= 0))


@pytest.mark.parametrize("make", [weekends, lambda: fitted(Lagged, lag=0.6)])
def test_a_changed_forecast_has_the_joint_distribution_of_enumeration(make):
    fit = make()
    paths = fit.forecast(COUNTS, start="2020-01-09", operating=1, draws=1200, seed=1)
    drawn = paths["exceeding"].values.reshape(-1, 4) @ [8, 4, 2, 1]
    exact = []
    for outcome in product((0, 1), repeat=4):
        counts = COUNTS.copy(deep=True)
        counts["operating"][8:] = 1
        counts["exceeding"][8:] = np.reshape(outcome, (2, 2))
        chains = (by_hand(values, counts) for values in each_draw(fit))
        whole = np.array([logsumexp(hand.every_path(m, e)[1]) for m, e, _ in chains])
        exact.append(np.exp(whole - evidence(fit, DAYS >= 0).ravel()).mean())
    assert stats.chisquare(np.bincount(drawn, minlength=16), 1200 * np.array(exact)).pvalue > 0.01


@pytest.mark.parametrize("kind", [ex.ExceedanceHMM, Weekends])
def test_loo_and_power_scaling_both_equal_brute_force(kind):
    model = kind(**SETTINGS)
    fit = fit_of(model, made_up(model, draws=80, gamma=2))
    whole = evidence(fit, DAYS >= 0)
    left_out = np.stack([whole - evidence(fit, t != DAYS) for t in DAYS if t != 4], axis=-1)

    def holding(terms):
        group = xr.Dataset({"exceeding": ((*SAMPLE, "time"), terms)})
        return fit._with_groups(log_likelihood=group).idata

    terms = fit.idata["log_likelihood"]["exceeding"].values
    np.testing.assert_allclose(logsumexp(-terms, axis=(0, 1)), logsumexp(-left_out, axis=(0, 1)))
    np.testing.assert_allclose(
        az.loo(fit.idata).elpd_i, az.loo(holding(left_out)).elpd_i, atol=2e-3
    )

    def sensitivity(idata):
        return az.psense(idata, group="likelihood", var_names=["beta", "gamma"]).to_dataarray()

    true = sensitivity(holding(whole[..., None]))
    assert (sensitivity(holding(left_out)) / true).max() > 1.3
    xr.testing.assert_allclose(sensitivity(fit.idata), true, rtol=1e-4)
    xr.testing.assert_allclose(sensitivity(fit.for_checks(seed=1)), true, rtol=1e-4)


def test_the_terms_that_an_earlier_release_stored_are_mended_on_loading(tmp_path):
    fit = fitted(ex.ExceedanceHMM)
    terms = fit.idata["log_likelihood"].to_dataset()
    old = terms * 1.1
    old.attrs = {"terms": "leave-one-out", "of_fitted_days": 1}
    fit._with_groups(log_likelihood=old).save(tmp_path / "fit.nc")
    xr.testing.assert_allclose(
        ex.load(tmp_path / "fit.nc").idata["log_likelihood"].to_dataset(), terms
    )


def test_a_changed_fit_that_was_saved_without_its_counts_takes_them_as_data():
    fit = weekends()
    old = replace(fit, idata=fit.idata.drop_nodes(["constant_data", "modes"]))
    xr.testing.assert_allclose(old.state_probabilities(FITTED), fit.state_probabilities())
    with pytest.raises(ex.ExceedanceError, match="without its counts"):
        old.viterbi()


def test_chains_that_number_the_states_otherwise_are_put_in_order():
    fit = weekends()
    swapped = fit.posterior.drop_vars(fit.model._derived()).copy(deep=True)
    for name in ("beta", "gamma", "initial", "weekend"):
        swapped[name].values[1] = swapped[name].values[1, :, ::-1].copy()
    swapped["contrast"][1] *= -1
    xr.testing.assert_allclose(fit_of(fit.model, swapped).posterior, fit.posterior)


def test_states_that_the_change_tells_apart_keep_their_numbers():
    class FirstStateHigher(ex.ExceedanceHMM):
        def emission_logits(self, x, beta):
            return super().emission_logits(x, beta) + np.array([[5], [0]])

    model = FirstStateHigher(**SETTINGS)
    posterior = made_up(model)
    np.testing.assert_array_equal(fit_of(model, posterior).posterior["beta"], posterior["beta"])


def test_a_changed_fit_shows_what_was_added_and_nothing_of_the_papers_search():
    fit = weekends()
    added = fit.summary().xs("added", level="response").droplevel("state")
    assert set(added.index) == {"weekend[0]", "weekend[1]", "sticky", "contrast"}
    assert added.loc["sticky", "estimate"] == pytest.approx(float(fit.posterior["sticky"].mean()))
    assert fit.parameter_count == fitted(ex.ExceedanceHMM).parameter_count + 3
    with pytest.raises(ex.ExceedanceError, match="the paper's posterior"):
        _ = fit.modes
    draws = fit.predict(draws=4, seed=1)
    xr.testing.assert_identical(pickle.loads(cloudpickle.dumps(draws)).compute(), draws.compute())


def test_a_daily_effect_is_drawn_anew_on_coming_days():
    model = DailyEffect(**SETTINGS)
    fit = fit_of(model, made_up(model, spread=0, beta=0, centre=1.5, daily=-9))
    paths = fit.forecast(COUNTS, start="2020-01-09", operating=1000, draws=300, seed=1)
    share = (paths["exceeding"].isel(pollutant=0).values.reshape(-1, 2) + 0.5) / 1001
    effects = np.log(share / (1 - share))
    assert stats.kstest(effects.ravel(), stats.norm(1.5, 2).cdf).pvalue > 0.01
    assert abs(np.corrcoef(effects.T)[0, 1]) < 0.15
    np.testing.assert_allclose(fit.log_odds(COUNTS)[:8], -9)
    with pytest.raises(ex.ExceedanceError, match="daily has other sizes or labels"):
        fit.predict(COUNTS.isel(time=slice(2, None)))


def test_a_subclass_may_read_and_prepare_more_of_the_data():
    class Holidays(ex.ExceedanceHMM):
        def prepare(self, data, period=None, training=None):
            return super().prepare(data.assign(wind=np.exp(data["wind"])), period, training)

        @property
        def all_covariates(self):
            return [*super().all_covariates, "holiday"]

    counts = COUNTS.assign(holiday=("time", WEEKEND * 1.0))
    posterior, first = made_up(ex.ExceedanceHMM(**SETTINGS)), counts.isel(time=slice(8))
    child = fit_of(Holidays(**SETTINGS), posterior, first)
    steep = counts.assign(wind=np.exp(counts["wind"]))
    parent = fit_of(ex.ExceedanceHMM(**SETTINGS), posterior, steep.isel(time=slice(8)))
    xr.testing.assert_allclose(child.log_odds(), parent.log_odds())
    request = {"start": "2020-01-09", "draws": 6, "seed": 1}
    xr.testing.assert_equal(child.forecast(counts, **request), parent.forecast(steep, **request))


def test_equations_that_read_earlier_counts_are_compared_one_step_ahead():
    lagged, usual = (
        fit_of(kind(**SETTINGS), made_up(ex.ExceedanceHMM(**SETTINGS), draws=60).assign(added))
        for kind, added in [(Lagged, {"lag": (SAMPLE, np.zeros((2, 60)))}), (ex.ExceedanceHMM, {})]
    )
    assert "log_likelihood" not in lagged.idata  # so that az.compare cannot mix the two kinds
    assert ex.compare({"a": lagged, "b": usual}, FITTED)["elpd_diff"].abs().max() < 1e-9
    with pytest.raises(ex.ExceedanceError, match='Use terms="one-step"'):
        lagged.with_log_likelihood(terms="leave-one-out")
    with pytest.raises(ex.ExceedanceError, match="no formula for the weather alone"):
        lagged.exceedance_probabilities(using="weather")


def test_paths_under_the_weather_alone_read_their_own_counts_and_no_others():
    fit = fitted(Lagged, lag=0.6)
    none = COUNTS.assign(exceeding=COUNTS["exceeding"] * 0)
    ours, again = (fit.predict(c, using="weather", draws=200, seed=1) for c in (COUNTS, none))
    xr.testing.assert_equal(ours, again)
    options = {"random_seed": 1, "progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    unfed = pm.sample_posterior_predictive(fit.idata, fit.build(none), **options)
    assert ours["exceeding"].mean() > 1.2 * unfed["posterior_predictive"]["exceeding"].mean()


def test_a_graph_without_states_predicts_and_is_scored_but_refuses_the_states():
    fit = fitted(Stateless, spread=0, level=-1)
    drawn = fit.predict(draws=400, seed=1)
    share = drawn["exceeding"].mean(SAMPLE).sum() / FITTED["operating"].sum()
    assert share == pytest.approx(expit(-1), abs=0.02)
    exact = stats.binom.logpmf(FITTED["exceeding"], FITTED["operating"], expit(-1)).sum()
    np.testing.assert_allclose(fit.idata["log_likelihood"]["exceeding"].sum("time"), exact)
    assert list(fit.summary().index) == [("all", "added", "level")]
    with pytest.raises(ex.ExceedanceError, match="needs the hidden states"):
        fit.viterbi()


def with_term(term):
    class Changed(ex.ExceedanceHMM):
        def emission_logits(self, x, beta):
            added = pm.Normal("added") * term(pm.modelcontext(None), x)
            return super().emission_logits(x, beta) + added[:, None, None]

    return Changed


class Unnormalised(ex.ExceedanceHMM):
    def log_transitions(self, z, first, gamma, initial):
        return super().log_transitions(z, first, gamma, initial) + np.eye(2)


class ChangedInBuild(ex.ExceedanceHMM):
    def build(self, data, period=None):
        return super().build(data.assign(wind=np.exp(data["wind"])), period)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (
            with_term(lambda g, x: g["successes"][:, 0]),
            "it predicts|a later one",
        ),
        (with_term(lambda g, x: pt.roll(g["successes"][:, 0], -1)), "it predicts|a later one"),
        (with_term(lambda g, x: np.r_[0, g["successes"].get_value()[:-1, 0]]), "a copy of"),
        (with_term(lambda g, x: pt.arange(x.shape[0]) / 365), "when the data start later"),
        (with_term(lambda g, x: x[:, 1] / x[:, 1].max()), "when the data start later"),
        (Unnormalised, "do not add up to 1"),
        (ChangedInBuild, "another density"),
    ],
)
def test_graphs_that_would_predict_wrongly_are_refused_before_sampling(kind, message):
    with pytest.raises(ex.ExceedanceError, match=message):
        ex.fit(kind(**SETTINGS), hand.small_counts(days=40), seed=1)


@pytest.mark.parametrize("kind", [ex.ExceedanceHMM, Weekends])
def test_the_default_prior_covers_a_table_of_counts_and_is_never_absurd(kind):
    counts = hand.small_counts(days=40).sel(pollutant="o3", drop=True).to_dataframe()
    table = counts.rename(columns={name: f"o3_{name}" for name in ("exceeding", "operating")})
    check = ex.prior_check(kind(**SETTINGS), table.reset_index(names="date"), draws=100, seed=1)
    assert check.problems == []
    assert check.table.loc[("exceeding", "maximum"), "95%"] == counts["operating"].max()
