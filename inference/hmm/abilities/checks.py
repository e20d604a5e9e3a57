"""Checks of a fitted HMM, averaged over parameter vectors `thetas`."""

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp, ndtri

from exceedance.inference.hmm.chains import HiddenChains
from exceedance.models.hmm.chain import HiddenChain
from exceedance.models.hmm.forward_backward import forward, log_backward
from exceedance.models.hmm.kernels import log_coefficients


def given_all_others(chain: HiddenChain, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """On (time, pollutant): each count's log probability given every other count, and a draw."""
    series = chain.series
    log_trans = chain.log_trans
    log_emit = chain.log_emit
    smoothed = forward(log_trans, log_emit)[1] + log_backward(log_trans, log_emit) + log_emit
    terms = np.empty(series.y.T.shape)
    draws = np.empty(series.y.T.shape)
    for i, only in enumerate(np.eye(len(series.y))[..., None]):
        alone = chain.with_counts(series.y * only, series.n * only)
        own = alone.log_emit
        weights = smoothed - own - logsumexp(smoothed - own, axis=1, keepdims=True)
        terms[:, i] = logsumexp(weights + own, axis=1) + log_coefficients(alone.series)
        states = (rng.random((len(own), 1)) >= np.exp(weights).cumsum(axis=1)[:, :-1]).sum(axis=1)
        draws[:, i] = chain.draw_counts(states, series.n, rng)[:, i]
    return terms, draws


def pseudo_residuals(
    chains: HiddenChains, thetas: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Randomised normal quantiles of the counts in their one-step distributions."""
    series = chains.design.series
    tails = np.zeros((3, *series.y.shape))  # below, at and above the count
    for chain in map(chains.at, thetas):
        weights = chain.weights("one-step").T[:, None]
        for count, masses in enumerate(chain.count_probabilities(series.n)):
            side = np.sign(count - series.y) + 1 == np.arange(3)[:, None, None]
            tails += side * (weights * masses).sum(axis=0) / len(thetas)
    below, at, above = tails
    uniforms = rng.random(at.shape)
    lower = below + uniforms * at
    upper = above + (1 - uniforms) * at
    # From the smaller tail, for numerical accuracy.
    residuals = ndtri(np.minimum(lower, upper).clip(1e-300)) * np.where(lower < upper, 1, -1)
    return np.where(series.n > 0, residuals, np.nan).T


def dispersion(chains: HiddenChains, thetas: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """The counts' dispersion within states, against that of one simulation from each vector."""
    design = chains.design
    observed = np.array(
        [_dispersion_statistics(chain, design.wanted) for chain in map(chains.at, thetas)]
    )
    simulated = np.array(
        [
            _dispersion_statistics(chain.simulated(rng), design.wanted)
            for chain in map(chains.at, thetas)
        ]
    )
    as_large = (simulated[:, 0] >= observed[:, 0]).sum(axis=0)
    columns = {
        "variance_ratio": observed[:, 0].mean(axis=0),
        "p_value": np.where(np.isnan(observed[0, 0]), np.nan, (as_large + 1) / (len(thetas) + 1)),
        "all_or_none": observed[0, 1],
        "all_or_none_expected": simulated[:, 1].mean(axis=0),
    }
    return pd.DataFrame(columns, pd.Index(design.training.pollutants, name="pollutant"))


def _dispersion_statistics(chain: HiddenChain, wanted: np.ndarray) -> np.ndarray:
    """By pollutant: squared errors over variances, and the share of all-or-none days."""
    y = chain.series.y
    n = chain.series.n
    logits = chain.logits
    weights = chain.weights("smoothed").T[:, None] * wanted
    inflation = 1 + (n - 1) * expit(chain.logit_rho)[..., None] * chain.series.dispersed
    variance = (weights * n * expit(logits) * expit(-logits) * inflation).sum(axis=(0, 2))
    squares = (weights * (y - n * expit(logits)) ** 2).sum(axis=(0, 2))
    several = (n > 1) & wanted
    with np.errstate(invalid="ignore", divide="ignore"):
        all_or_none = (several & ((y == 0) | (y == n))).sum(axis=1) / several.sum(axis=1)
        return np.array([squares / variance, all_or_none])
