"""Checks of a fitted HMM, averaged over parameter vectors `thetas`."""

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp, ndtri

from exceedance.inference.hmm.chains import Chains
from exceedance.models.hmm.chain import HiddenChain
from exceedance.models.hmm.forward_backward import forward, log_backward
from exceedance.models.hmm.kernels import log_coefficients


def given_all_others(chain: HiddenChain, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """On (time, pollutant): each count's log probability given every other count, and a draw."""
    series, log_moves, log_emit = chain.series, chain.log_moves, chain.log_emit
    smoothed = forward(log_moves, log_emit)[1] + log_backward(log_moves, log_emit) + log_emit
    terms, draws = np.empty(series.y.T.shape), np.empty(series.y.T.shape)
    for i, only in enumerate(np.eye(len(series.y))[..., None]):
        alone = chain.with_counts(series.y * only, series.n * only)
        own = alone.log_emit
        weights = smoothed - own - logsumexp(smoothed - own, axis=1, keepdims=True)
        terms[:, i] = logsumexp(weights + own, axis=1) + log_coefficients(alone.series)
        states = (rng.random((len(own), 1)) >= np.exp(weights).cumsum(axis=1)[:, :-1]).sum(axis=1)
        draws[:, i] = chain.draw_counts(states, series.n, rng)[:, i]
    return terms, draws


def pseudo_residuals(chains: Chains, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Randomised normal quantiles of the counts in their one-step distributions."""
    series = chains.design.series
    tails = np.zeros((3, *series.y.shape))  # below, at and above the count
    for chain in map(chains.at, thetas):
        weights = chain.weights("one-step").T[:, None]
        for count, masses in enumerate(chain.count_probabilities(series.n)):
            side = np.sign(count - series.y) + 1 == np.arange(3)[:, None, None]
            tails += side * (weights * masses).sum(axis=0) / len(thetas)
    below, at, above = tails
    share = rng.random(at.shape)
    lower, upper = below + share * at, above + (1 - share) * at
    # From the smaller tail, which keeps its digits.
    residuals = ndtri(np.minimum(lower, upper).clip(1e-300)) * np.where(lower < upper, 1, -1)
    return np.where(series.n > 0, residuals, np.nan).T


def dispersion(chains: Chains, thetas: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """The counts' spread within states, against that of one simulation from each vector."""
    design = chains.design
    seen = np.array([_spread(chain, design.wanted) for chain in map(chains.at, thetas)])
    simulated = np.array(
        [_spread(chain.simulated(rng), design.wanted) for chain in map(chains.at, thetas)]
    )
    as_large = (simulated[:, 0] >= seen[:, 0]).sum(axis=0)
    columns = {
        "variance_ratio": seen[:, 0].mean(axis=0),
        "p_value": np.where(np.isnan(seen[0, 0]), np.nan, (as_large + 1) / (len(thetas) + 1)),
        "all_or_none": seen[0, 1],
        "all_or_none_expected": simulated[:, 1].mean(axis=0),
    }
    return pd.DataFrame(columns, pd.Index(design.training.pollutants, name="pollutant"))


def _spread(chain: HiddenChain, wanted: np.ndarray) -> np.ndarray:
    """By pollutant: squared errors over variances, and the share of all-or-none days."""
    y, n, logits = chain.series.y, chain.series.n, chain.logits
    weights = chain.weights("smoothed").T[:, None] * wanted
    inflation = 1 + (n - 1) * expit(chain.logit_rho)[..., None] * chain.series.dispersed
    variance = (weights * n * expit(logits) * expit(-logits) * inflation).sum(axis=(0, 2))
    squares = (weights * (y - n * expit(logits)) ** 2).sum(axis=(0, 2))
    several = (n > 1) & wanted
    with np.errstate(invalid="ignore", divide="ignore"):
        alike = (several & ((y == 0) | (y == n))).sum(axis=1) / several.sum(axis=1)
        return np.array([squares / variance, alike])
