"""What a changed hidden Markov graph must satisfy, checked before it is sampled."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from exceedance.core.errors import ExceedanceError, held_warnings
from exceedance.inference import graph as graphs
from exceedance.inference.hmm.changed.chains import GraphChains
from exceedance.inference.probes import Probe
from exceedance.models.hmm.chain import HiddenChain
from exceedance.models.hmm.design import CountTraining
from exceedance.models.hmm.model import ExceedanceHMM
from exceedance.models.labels import labels_of

_WEEK = 7  # days that are tested, so that a term for any one weekday is detected


def require_valid_chain(
    model: ExceedanceHMM, counts: xr.Dataset, training: CountTraining, sampled: Any
) -> None:
    """Raise unless the states and forecasts of the graph `sampled` on `counts` would be right."""

    def chains_of(days: xr.Dataset) -> GraphChains:
        with held_warnings(), graphs.quiet_pymc():
            graph = model._rebuilt(training, days)
            return GraphChains.of(graph, model.prepare(days, None, training))

    name = type(model).__name__
    chains = chains_of(counts)
    point = Probe.of(model, chains.design, sampled).point
    theta = chains.vectors(point)[0, 0]
    chain = chains.at(theta)
    if not np.allclose(logsumexp(chain.log_trans, axis=-1), 0, atol=1e-6):
        raise ExceedanceError(
            f"The transitions of {name} out of a state do not add up to 1. Normalise them, as "
            "with pytensor.tensor.special.log_softmax(..., axis=-1)."
        )
    terms = graphs.LikelihoodTerms(sampled, labels_of(sampled), graphs.INTERPRETED)
    density = np.nansum(next(terms.each_draw(point))["exceeding"])
    if not np.isclose(density, chain.log_likelihood(), rtol=1e-7):
        raise ExceedanceError(
            f"The graph of {name} has another density than the hidden chain that it predicts "
            "with. Change the data in `prepare`, and not in `build`. With memory=False, the "
            "transitions must not depend on the state that is left."
        )
    _require_no_look_ahead(name, chains, theta, chains_of(_other_counts(counts)))

    later = chains_of(_later_days(counts, model.all_covariates))
    if later.shapes == chains.shapes:  # else it has parameters for these very days
        last = slice(-min(_WEEK, max(1, len(later.design.times) // 2)), None)
        if not _same_equations(later.at(theta), chain, last):
            raise ExceedanceError(
                f"The graph of {name} gives a day other probabilities when the data start later, "
                "so new data would change its predictions. Take a trend from the dates, and not "
                "from the rows' numbers, and make anything that needs scaling a covariate."
            )


def _require_no_look_ahead(
    name: str, chains: GraphChains, theta: np.ndarray, other: GraphChains
) -> None:
    """`other` is of the same days with other counts."""
    series = chains.design.series
    changed = other.design.series
    chain = chains.at(theta)
    if not _same_equations(chains.given(theta, changed.y, changed.n), other.at(theta), slice(None)):
        raise ExceedanceError(
            f"The equations of {name} hold a copy of the counts, so a forecast could not feed its "
            'own draws back. Read them from the graph: pm.modelcontext(None)["successes"].'
        )
    counted = np.flatnonzero(series.n.any(axis=0))
    for day in counted[len(counted) // 2 :][:_WEEK]:
        y = np.where(np.arange(series.y.shape[1]) < day, series.y, changed.y)
        if not _same_equations(chains.given(theta, y, series.n), chain, slice(day + 1)):
            raise ExceedanceError(
                f"The equations of {name} for a day read the counts of that day or a later one, "
                "which it is to predict. Use the counts of earlier days alone."
            )


def _same_equations(first: HiddenChain, second: HiddenChain, days: slice) -> bool:
    pairs = [
        (first.logits[..., days], second.logits[..., days]),
        (first.log_trans[days], second.log_trans[days]),
        (first.logit_rho, second.logit_rho),
    ]
    return all(np.allclose(a, b, rtol=1e-9, atol=1e-9) for a, b in pairs)


def _other_counts(counts: xr.Dataset) -> xr.Dataset:
    other = (counts["exceeding"] + 1) % (counts["operating"] + 1)
    return counts.assign(exceeding=counts["exceeding"].copy(data=other.values))


def _later_days(counts: xr.Dataset, covariates: list[str]) -> xr.Dataset:
    """Without the first days, and with a new maximum of each covariate where they now start."""
    days = counts.isel(time=slice(counts.sizes["time"] * 3 // 7, None)).copy(deep=True)
    for name in covariates:
        if name in days:
            days[name] = days[name].astype(float)
            days[name][0] = counts[name].max() + counts[name].std()
    return days
