"""Checks of a fitted HMM, averaged over parameter vectors `thetas`."""

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp, ndtri

from exceedance.models.hmm.design import CountDesign
from exceedance.models.hmm.forward_backward import forward, log_backward
from exceedance.models.hmm.kernels import CountArrays, emissions, log_coefficients
from exceedance.models.hmm.parameters import ParameterLayout
from exceedance.models.hmm.predict import (
    chain_terms,
    count_probabilities,
    draw_counts,
    simulate,
    state_weights,
)


def given_all_others(
    theta: np.ndarray, series: CountArrays, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """On (time, pollutant): each count's log probability given every other count, and a draw."""
    log_moves, log_emit = chain_terms(theta, series)
    smoothed = forward(log_moves, log_emit)[1] + log_backward(log_moves, log_emit) + log_emit
    terms, draws = np.empty(series.y.T.shape), np.empty(series.y.T.shape)
    for i, only in enumerate(np.eye(len(series.y))[..., None]):
        alone = series._replace(y=series.y * only, n=series.n * only)
        own = emissions(theta, alone)[0]
        weights = smoothed - own - logsumexp(smoothed - own, axis=1, keepdims=True)
        terms[:, i] = logsumexp(weights + own, axis=1) + log_coefficients(alone)
        states = (rng.random((len(own), 1)) >= np.exp(weights).cumsum(axis=1)[:, :-1]).sum(axis=1)
        draws[:, i] = draw_counts(theta, series, states, series.n, rng)[:, i]
    return terms, draws


def pseudo_residuals(
    thetas: np.ndarray, design: CountDesign, rng: np.random.Generator
) -> np.ndarray:
    """Randomised normal quantiles of the counts in their one-step distributions."""
    series = design.series
    tails = np.zeros((3, *series.y.shape))  # below, at and above the count
    for theta in thetas:
        weights = state_weights(theta, series, "one-step").T[:, None]
        for count, masses in enumerate(count_probabilities(theta, series, series.n)):
            side = np.sign(count - series.y) + 1 == np.arange(3)[:, None, None]
            tails += side * (weights * masses).sum(axis=0) / len(thetas)
    below, at, above = tails
    share = rng.random(at.shape)
    lower, upper = below + share * at, above + (1 - share) * at
    # From the smaller tail, which keeps its digits.
    residuals = ndtri(np.minimum(lower, upper).clip(1e-300)) * np.where(lower < upper, 1, -1)
    return np.where(series.n > 0, residuals, np.nan).T


def dispersion(thetas: np.ndarray, design: CountDesign, rng: np.random.Generator) -> pd.DataFrame:
    """The counts' spread within states, against that of one simulation from each vector."""
    seen = np.array([_spread(theta, design.series, design.wanted) for theta in thetas])
    simulated = np.array(
        [_spread(theta, simulate(theta, design.series, rng), design.wanted) for theta in thetas]
    )
    as_large = (simulated[:, 0] >= seen[:, 0]).sum(axis=0)
    columns = {
        "variance_ratio": seen[:, 0].mean(axis=0),
        "p_value": np.where(np.isnan(seen[0, 0]), np.nan, (as_large + 1) / (len(thetas) + 1)),
        "all_or_none": seen[0, 1],
        "all_or_none_expected": simulated[:, 1].mean(axis=0),
    }
    return pd.DataFrame(columns, pd.Index(design.training.pollutants, name="pollutant"))


def _spread(theta: np.ndarray, series: CountArrays, wanted: np.ndarray) -> np.ndarray:
    """By pollutant: squared errors over variances, and the share of all-or-none days."""
    layout, y, n = ParameterLayout.of(series), series.y, series.n
    weights = state_weights(theta, series, "smoothed").T[:, None] * wanted
    logits = layout.logits(theta, series.x)
    inflation = 1 + (n - 1) * layout.correlations(theta)[..., None]
    variance = (weights * n * expit(logits) * expit(-logits) * inflation).sum(axis=(0, 2))
    squares = (weights * (y - n * expit(logits)) ** 2).sum(axis=(0, 2))
    several = (n > 1) & wanted
    with np.errstate(invalid="ignore", divide="ignore"):
        alike = (several & ((y == 0) | (y == n))).sum(axis=1) / several.sum(axis=1)
        return np.array([squares / variance, alike])
