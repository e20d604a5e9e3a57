"""Warnings about an HMM's estimates: competing modes, nearly empty states and separation."""

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from exceedance.core.errors import ExceedanceError, listing
from exceedance.inference.hmm.search import Mode
from exceedance.models.hmm.chain import HiddenChain
from exceedance.models.hmm.design import CountDesign
from exceedance.models.hmm.kernels import CountArrays

# A rival is at most this much lower in log-likelihood, and puts this share of days elsewhere.
_CLOSE = 4.0
_DIFFERENT = 0.05
_DAYS_PER_COEFFICIENT = 2
# Log-odds, per standard deviation. No estimate that the data determine comes near this error.
UNDETERMINED = 25.0
RIVAL = "Rival mode"


def require_estimable(design: CountDesign) -> None:
    """Raise where no amount of searching could give an estimate."""
    series = design.series
    names = design.training.pollutants
    if empty := [name for name, n in zip(names, series.n, strict=True) if not n.any()]:
        raise ExceedanceError(
            f"No station has a count of {listing(empty)} on any day. Leave it out with pollutants=."
        )
    if design.observed.sum() < max(series.states, len(series.x), len(series.z)) + 1:
        raise ExceedanceError(
            f"{design.observed.sum()} day(s) with counts are too few for this model. "
            "Use more days, or fewer states and covariates."
        )
    if series.memory and series.states > 1 and series.first.all():
        raise ExceedanceError(
            "No two days follow one another, so there are no transitions to learn from. "
            "Give daily counts, or use memory=False."
        )


def require_independent(rows: np.ndarray, terms: list[str]) -> None:
    """Raise if a covariate is a linear function of the others."""
    for count in range(2, len(terms) + 1):
        if np.linalg.matrix_rank(rows[:count], rtol=1e-7) < count:
            raise ExceedanceError(
                f"The covariate {terms[count - 1]} is a linear function of "
                f"{listing(terms[: count - 1])}. Leave it out."
            )


def mode_table(modes: list[Mode], series: CountArrays) -> pd.DataFrame:
    """The best modes. `days_changed` is the share of days that one puts in other states."""
    chains = [HiddenChain.of(mode.optimum.theta, series) for mode in modes]
    best = np.eye(series.states)[chains[0].weights("smoothed").argmax(1)]
    rows = []
    for mode, chain in zip(modes, chains, strict=True):
        decoded = chain.weights("smoothed").argmax(1)
        shared = best.T @ np.eye(series.states)[decoded]
        agreed = shared[linear_sum_assignment(shared, maximize=True)].sum()
        rows.append(
            {
                "log_likelihood": chain.log_likelihood(),
                "below_best": modes[0].optimum.objective - mode.optimum.objective,
                "runs": mode.runs,
                "days_changed": 1 - agreed / len(decoded),
            }
        )
    return pd.DataFrame(rows).rename_axis("mode")


def rival_modes(modes: pd.DataFrame, converged: bool, sampled: bool) -> list[str]:
    found = []
    scope = "span those that the draws reach" if sampled else "describe the best mode alone"
    rivals = modes[(modes["below_best"] < _CLOSE) & (modes["days_changed"] > _DIFFERENT)]
    if len(rivals):
        found.append(
            f"{len(rivals)} competing mode(s) fit almost as well: the nearest is "
            f"{rivals['below_best'].iloc[0]:.2f} lower in log-likelihood and puts "
            f"{rivals['days_changed'].iloc[0]:.0%} of days in another state. The intervals "
            f"{scope}; see fit.modes."
        )
    if not converged:
        found.append(
            "The search for modes did not settle, so a better one may exist. Raise starts=, or "
            "use fewer states."
        )
    return found


def sparse_states(chain: HiddenChain) -> list[str]:
    series = chain.series
    days = chain.weights("smoothed")[series.n.any(axis=0)].sum(axis=0)
    needed = _DAYS_PER_COEFFICIENT * max(len(series.x), len(series.z), 2)
    return [
        f"State {state} is nearly empty: it holds about {count:.0f} day(s), too few for its "
        "coefficients. Use fewer states."
        for state, count in enumerate(days)
        if count < needed and series.states > 1
    ]


def separation(errors: pd.Series, has_priors: bool) -> list[str]:
    """From the likelihood's standard errors, indexed by (state, response, term)."""
    undetermined = errors.drop("logit_rho", level="term", errors="ignore") > UNDETERMINED
    where = dict.fromkeys(
        f"{name} in state {state}" for state, name, _ in undetermined.index[undetermined]
    )
    if not where:
        return []
    outcome = (
        "The priors, not the data, limit those coefficients."
        if has_priors
        else "Their estimates are arbitrarily large, though the fitted probabilities stand. "
        'Use method="nuts" or penalised=True, or fewer covariates.'
    )
    return [
        f"Separation in {listing(where)}: the event never happens, always does, or is predicted "
        f"perfectly by the covariates. {outcome}"
    ]
