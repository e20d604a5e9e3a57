"""NUTS and ArviZ. One model serves every test, because compiling it takes most of the time."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from rome_table import TRUTH, WEATHER, rome_counts
from space_time_cases import INTERPRETED

import exceedance as ex
from exceedance.core.errors import held_warnings
from exceedance.inference.hmm import fitting as hmm

MODEL = ex.ExceedanceHMM(covariates=WEATHER)


def sampled(counts, model=MODEL, **options):
    with held_warnings():
        return ex.fit(model, counts, seed=1, starts=10, **options)


class Trivial(ex.ExceedanceHMM):
    def graph(self, data, learnt):
        return super().graph(data, learnt)


@pytest.fixture(scope="module")
def fit():
    return sampled(rome_counts(600))


def test_chains_agree_and_recover_table_1(fit):
    assert fit.converged
    table = fit.summary().loc[TRUTH.index]
    assert TRUTH.between(table["lower"], table["upper"]).mean() >= 0.85
    assert (fit.viterbi() == rome_counts(600)["true_state"]).mean() > 0.85


def test_pymc_draws_counts_like_those_observed(fit):
    thinned = fit.idata.isel(draw=slice(None, None, 20), missing_dims="ignore")
    options = {"random_seed": 1, "progressbar": False, "compile_kwargs": {"mode": INTERPRETED}}
    drawn = pm.sample_posterior_predictive(thinned, fit.build(), **options)
    totals = drawn["posterior_predictive"]["exceeding"].sum("time")
    low, high = totals.quantile([0.005, 0.995], ("chain", "draw"))
    seen = fit.counts["exceeding"].sum("time")
    assert ((low <= seen) & (seen <= high)).all()


@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_arviz_prefers_the_true_number_of_states(fit):
    single = sampled(rome_counts(600), MODEL.replace(states=1), draws=300, tune=300)
    with held_warnings():
        table = ex.compare({"one": single, "two": fit})
    assert list(table.index) == ["two", "one"]
    assert abs(table.loc["one", "elpd_diff"]) > 4 * table.loc["one", "dse"]
    assert table.loc["two", "elpd"] == pytest.approx(az.loo(fit.idata).elpd, abs=0.5)


def test_leave_future_out_equals_the_scores_of_a_fit_to_the_earlier_days(fit):
    counts, short = rome_counts(600), {"draws": 300, "tune": 300}
    with held_warnings():
        stepwise = fit.with_log_likelihood(terms="one-step")
        found = az.lfo_cv(stepwise.idata, fit.lfo_wrapper(**short), 590, 1)
    earlier = sampled(counts.isel(time=slice(590)), **short)
    later = earlier.with_log_likelihood(counts, ("2001-08-15", None), terms="one-step")
    terms = later.idata["log_likelihood"]["exceeding"]
    assert terms.sizes["time"] == 10
    assert found.elpd == pytest.approx(np.log(np.exp(terms.values.sum(-1)).mean()), abs=0.3)


@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_a_trivial_subclass_is_sampled_and_scored_like_its_parent():
    counts, short = rome_counts(600), {"draws": 60, "tune": 150, "chains": 2}
    parent, child = (sampled(counts, m, **short) for m in (MODEL, Trivial(covariates=WEATHER)))
    xr.testing.assert_allclose(child.posterior, parent.posterior)
    table = az.compare({"parent": parent.idata, "child": child.idata}, round_to="none")
    assert table["elpd_diff"].abs().max() < 1e-6
    with held_warnings():
        ahead = [
            az.lfo_cv(
                each.with_log_likelihood(terms="one-step").idata,
                each.lfo_wrapper(), 598, 1, k_threshold=np.inf,
            ).elpd
            for each in (parent, child)
        ]  # fmt: skip
    assert ahead[1] == pytest.approx(ahead[0])


def test_a_run_with_a_stuck_chain_is_repeated_and_says_so(fit, monkeypatch):
    real = hmm._sample

    def stuck_at_first(design, best, request, options):
        groups = real(design, best, request, options)
        if options["target_accept"] == 0.9:
            groups["posterior"]["beta"][0] += 5
        return groups

    monkeypatch.setattr(hmm, "_sample", stuck_at_first)
    again = sampled(rome_counts(), tune=400)
    assert again.converged
    assert "Sampled again with {'target_accept': 0.98}, as R-hat reaches" in again.notes[-1]
