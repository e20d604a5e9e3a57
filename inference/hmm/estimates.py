"""An HMM's parameters with their labels: as Datasets, and as the rows of a summary."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, ndtr, ndtri

from exceedance.models.hmm.design import CountTraining
from exceedance.models.hmm.model import ExceedanceHMM
from exceedance.models.hmm.parameters import ParameterLayout


def labelled(
    thetas: np.ndarray,
    model: ExceedanceHMM,
    layout: ParameterLayout,
    pollutants: list[str],
    lead: tuple[str, ...] = (),
) -> xr.Dataset:
    """The model's variables, from parameter vectors on the dimensions `lead`."""
    variables = {name: (lead + model.dims[name], v) for name, v in layout.named(thetas).items()}
    numbered = {dim: np.arange(size) for dim, size in zip(lead, thetas.shape, strict=False)}
    result = xr.Dataset(variables, numbered | model.coords(pollutants))
    return result.assign(rho=expit(result["logit_rho"])) if layout.dispersed else result


def coefficient_index(model: ExceedanceHMM, pollutants: list[str]) -> pd.MultiIndex:
    """(state, response, term) for each element of the parameter vector but the initial ones."""
    states = range(model.states)
    terms = [*model.terms, "logit_rho"] if model.emission == "beta-binomial" else model.terms
    rows = [(k, name, term) for k in states for name in pollutants for term in terms]
    verb = "stay" if model.memory else "weight"
    for j in states if model.memory else [0]:
        names = [verb if model.states == 2 else f"{verb} against {k}" for k in states if k != j]
        rows += [(j, name, term) for name in names for term in model.transition_terms]
    return pd.MultiIndex.from_tuples(rows, names=["state", "response", "term"])


def to_own_scale(index: pd.MultiIndex, training: CountTraining) -> np.ndarray:
    """The matrix that turns coefficients per standard deviation into ones per unit."""
    matrix = np.eye(len(index))
    intercept = 0
    for row, term in enumerate(index.get_level_values("term")):
        if term == "intercept":
            intercept = row
        elif term in training.scales:
            matrix[row, row] = 1 / training.scales[term]
            matrix[intercept, row] = -training.centres[term] / training.scales[term]
    return matrix


def from_information(estimate: np.ndarray, covariance: np.ndarray, prob: float) -> dict[str, Any]:
    """Wald intervals."""
    se = np.sqrt(np.diag(covariance))
    half_width = ndtri((1 + prob) / 2) * se
    return {
        "estimate": estimate,
        "se": se,
        "lower": estimate - half_width,
        "upper": estimate + half_width,
    }


def from_replicates(estimate: np.ndarray, replicates: np.ndarray, prob: float) -> dict[str, Any]:
    """Equation 25, and bias-corrected percentile intervals (Efron and Tibshirani)."""
    below = ((replicates < estimate).sum(axis=0) + 0.5) / (len(replicates) + 1)
    levels = ndtr(2 * ndtri(below)[:, None] + ndtri((1 + prob) / 2) * np.array([-1, 1]))
    bounds = np.array([np.quantile(r, at) for r, at in zip(replicates.T, levels, strict=True)])
    se = replicates.std(axis=0, ddof=1)
    return {"estimate": estimate, "se": se, "lower": bounds[:, 0], "upper": bounds[:, 1]}


def from_draws(draws: np.ndarray, prob: float) -> dict[str, Any]:
    """Posterior means, standard deviations and central intervals, from (chain, draw, row)."""
    from arviz_stats.base import array_stats

    lower, upper = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=(0, 1))
    rows = np.moveaxis(draws, -1, 0)
    return {
        "estimate": draws.mean(axis=(0, 1)),
        "se": draws.std(axis=(0, 1), ddof=1),
        "lower": lower,
        "upper": upper,
        "r_hat": array_stats.rhat(rows) if len(draws) > 1 else np.nan,
        "ess_bulk": array_stats.ess(rows),
    }
