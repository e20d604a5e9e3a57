import hmm_by_hand as hand
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hmmlearn.hmm import CategoricalHMM
from scipy import optimize, stats
from scipy.special import expit, log_expit, logsumexp
from space_time_cases import INTERPRETED

import exceedance as ex
from exceedance.models.hmm.chain import HiddenChain
from exceedance.models.hmm.design import make_design
from exceedance.models.hmm.kernels import log_coefficients, value_and_gradient
from exceedance.models.hmm.model import LIKELIHOODS

PAPER = ex.ExceedanceHMM(covariates=["wind"], transition_covariates=["sun"])
MODELS = {
    "paper": PAPER,
    "three states, beta-binomial": PAPER.replace(states=3, emission="beta-binomial"),
    "mixture": PAPER.replace(states=3, memory=False),
    "one state": PAPER.replace(states=1),
}


def case(model, counts, spread=1.0):
    design = make_design(model, counts)
    return design, np.random.default_rng(1).normal(0, spread, design.layout.size)


def graph(model, design, by, gradient=True):
    """The log-likelihood without binomial coefficients as PyMC's graph has it."""
    built, theta = model.pymc_model(design, by), pt.dvector(shape=(design.layout.size,))
    emission, gamma, initial = design.layout.split(theta)
    values = {
        "beta": emission[..., : design.layout.terms],
        "logit_rho": emission[..., -1],
        "gamma": gamma if model.memory else gamma[0],
        "initial": pt.special.softmax(-pt.concatenate([pt.zeros(1), initial])),
    }
    value = pm.logp(built["exceeding"], built["successes"], warn_rvs=False).sum()
    value = pytensor.graph.clone_replace(
        value, {rv: values[rv.name] for rv in built.free_RVs}, rebuild_strict=False
    )
    value -= log_coefficients(design.series).sum()
    outputs = [value, pt.grad(value, theta)] if gradient else value
    return pytensor.function([theta], outputs, mode=INTERPRETED)


@pytest.mark.parametrize("sequences", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_kernel_and_scan_equal_the_sum_over_all_paths(name, sequences):
    model, counts = MODELS[name], hand.small_counts(sequences=sequences)
    design, theta = case(model, counts)

    def brute(vector):
        return hand.log_likelihood(model, counts, design.layout.named(vector))

    value = brute(theta) - log_coefficients(design.series).sum()
    gradient = optimize.approx_fprime(theta, brute, 1e-7)
    found = [value_and_gradient(theta, design.series)]
    found += [graph(model, design, by)(theta) for by in LIKELIHOODS] if sequences else []
    for own_value, own_gradient in found:
        assert own_value == pytest.approx(value, abs=1e-10)
        np.testing.assert_allclose(own_gradient, gradient, atol=1e-5)
        np.testing.assert_allclose(own_gradient, found[0][1], atol=1e-9)


@pytest.mark.parametrize("name", ["paper", "three states, beta-binomial"])
def test_decoding_and_daily_terms_equal_enumeration(name):
    model, counts = MODELS[name], hand.small_counts(sequences=True)
    design, theta = case(model, counts)
    values, days = design.layout.named(theta), np.arange(6)
    moves = hand.log_transitions(model, counts, values)
    emit = hand.log_emissions(model, counts, values)

    def given(known):
        return emit * known[:, None]

    def evidence(known):
        return logsumexp(hand.every_path(moves, given(known))[1])

    knowledge = {
        "smoothed": lambda t: days >= 0,
        "filtered": lambda t: days <= t,
        "one-step": lambda t: days < t,
        "weather": lambda t: days < 0,
    }
    chain, constants = HiddenChain.of(theta, design.series), log_coefficients(design.series)
    for using, known in knowledge.items():
        expected = [hand.state_probabilities(moves, given(known(t)))[t] for t in days]
        np.testing.assert_allclose(chain.weights(using), expected)

    one_step = [evidence(days <= t) - evidence(days < t) for t in days]
    left_out = [evidence(days >= 0) - evidence(days != t) for t in days]
    np.testing.assert_allclose(chain.one_step() + constants, one_step, atol=1e-12)
    np.testing.assert_allclose(chain.leave_one_out() + constants, left_out, atol=1e-12)
    paths, joint = hand.every_path(moves, emit)
    np.testing.assert_array_equal(chain.viterbi(), paths[joint.argmax()])


def test_sampled_paths_have_their_joint_posterior():
    counts = hand.small_counts()
    design, theta = case(PAPER, counts, spread=0.4)
    values, rng = design.layout.named(theta), np.random.default_rng(1)
    chain = hand.log_transitions(PAPER, counts, values), hand.log_emissions(PAPER, counts, values)
    joint = hand.every_path(*chain)[1]
    ours = HiddenChain.of(theta, design.series)
    drawn = np.array([ours.draw_states("smoothed", rng) for _ in range(8000)])
    seen = np.bincount(drawn @ 2 ** np.arange(5, -1, -1), minlength=64)
    assert stats.chisquare(seen, 8000 * np.exp(joint - logsumexp(joint))).pvalue > 0.01


def test_without_covariates_it_is_hmmlearns_categorical_model():
    counts = hand.small_counts(days=300).isel(pollutant=[0])
    counts["operating"][:] = 6
    model = ex.ExceedanceHMM(states=3)
    design, theta = case(model, counts)
    values, theirs = design.layout.named(theta), CategoricalHMM(3, n_features=7)
    theirs.startprob_ = values["initial"]
    theirs.transmat_ = np.exp(hand.log_transitions(model, counts, values)[1])
    theirs.emissionprob_ = stats.binom.pmf(np.arange(7), 6, expit(values["beta"][:, 0]))
    y, series = counts["exceeding"].values, design.series

    ours = value_and_gradient(theta, series)[0] + log_coefficients(series).sum()
    assert ours == pytest.approx(theirs.score(y))
    chain = HiddenChain.of(theta, series)
    np.testing.assert_allclose(chain.weights("smoothed"), theirs.predict_proba(y))
    np.testing.assert_array_equal(chain.viterbi(), theirs.predict(y))


@pytest.mark.slow
@pytest.mark.parametrize("spread", [1, 500])
def test_ten_thousand_days_and_extreme_logits_stay_exact(spread):
    counts = hand.small_counts(days=10_000)
    design, theta = case(PAPER, counts, spread)
    theta[-1] = 0.3
    values = design.layout.named(theta)
    x, z = hand.regressors(counts, ["wind"]), hand.regressors(counts, ["sun"])
    eta, stay = np.einsum("td,kpd->tkp", x, values["beta"]), z @ values["gamma"][:, 0].T
    y, n = (counts[name].values[:, None] for name in ("exceeding", "operating"))
    emit = (y * log_expit(eta) + (n - y) * log_expit(-eta)).sum(axis=-1).astype(np.longdouble)
    alpha = np.log(values["initial"]) + emit[0]
    for t in range(1, len(emit)):
        alpha = np.logaddexp(alpha + log_expit(stay[t]), (alpha + log_expit(-stay[t]))[::-1])
        alpha += emit[t]
    exact = float(np.logaddexp(*alpha))

    value, gradient = value_and_gradient(theta, design.series)
    assert value == pytest.approx(exact, rel=1e-12)
    assert np.isfinite(gradient).all()
    assert graph(PAPER, design, "scan", gradient=False)(theta) == pytest.approx(exact, rel=1e-12)


def test_gradients_agree_under_extreme_logits():
    design, theta = case(
        model := PAPER.replace(emission="beta-binomial"), hand.small_counts(40), 60
    )
    ours, scanned = value_and_gradient(theta, design.series), graph(model, design, "scan")(theta)
    assert ours[0] == pytest.approx(scanned[0], rel=1e-9)
    np.testing.assert_allclose(ours[1], scanned[1], rtol=1e-6, atol=1e-6)


def test_renaming_the_states_changes_nothing():
    design, theta = case(MODELS["three states, beta-binomial"], hand.small_counts())
    renamed = design.layout.permuted(theta, order := np.array([2, 0, 1]))
    before, after = (
        HiddenChain.of(each, design.series).weights("smoothed") for each in (theta, renamed)
    )
    np.testing.assert_allclose(after, before[:, order])


def test_pymc_has_the_density_and_draws_counts():
    counts = hand.small_counts()
    design, theta = case(PAPER, counts)
    values, built = design.layout.named(theta), PAPER.build(counts)
    fixed = pm.do(built, values)
    density = fixed.compile_logp(mode=INTERPRETED)({})
    assert density == pytest.approx(hand.log_likelihood(PAPER, counts, values))

    options = {"random_seed": 1, "compile_kwargs": {"mode": INTERPRETED}}
    drawn = pm.sample_prior_predictive(1500, fixed, **options)["prior_predictive"]["exceeding"]
    weights = hand.state_probabilities(
        hand.log_transitions(PAPER, counts, values), np.zeros((6, 2))
    )
    chance = expit(np.einsum("td,kpd->tkp", hand.regressors(counts, ["wind"]), values["beta"]))
    mean = np.einsum("tk,tkp->tp", weights, chance) * counts["operating"].values
    np.testing.assert_allclose(drawn.mean(("chain", "draw")), mean, atol=0.2)


def test_new_counts_must_be_of_the_fitted_thresholds():
    city = ex.simulate_city(days=20, stations=3)

    def counted(**levels):
        daily = {"statistic": "daily mean", "units": "µg/m³"}
        limits = [daily | {"pollutant": name, "level": level} for name, level in levels.items()]
        reference = {"kelvin": 293, "kilopascal": 101.3}
        return ex.daily_counts(city, standard={"limits": limits, "reference": reference})

    model = ex.ExceedanceHMM(pollutants=["pm10"])
    training = model.prepare(counted(pm10=50, o3=60)).training
    model.prepare(counted(pm10=50, o3=80), training=training)  # ozone is not modelled
    with pytest.raises(ex.ExceedanceError, match=r"> 35 µg/m³, but the fit is of .* > 50 µg/m³"):
        model.prepare(counted(pm10=35), training=training)
