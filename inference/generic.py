"""Fitting a model by its graph alone, with the checks that a user's graph needs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from exceedance.core.errors import ExceedanceError, held_warnings, listing
from exceedance.inference import graph as graphs
from exceedance.inference import probes
from exceedance.inference.family import Request
from exceedance.inference.finishing import sampled_fit
from exceedance.inference.fit import Fit, Groups
from exceedance.inference.nuts import sample_nuts
from exceedance.inference.options import Options, for_nuts
from exceedance.models.labels import labels_of
from exceedance.models.prepared import PreparedData, as_frame
from exceedance.monitoring.daily.days import as_days

METHODS = {"nuts": {"draws": 1000, "tune": 1000, "chains": 4, "target_accept": 0.9}}


def require_nuts(request: Request) -> None:
    if request.method not in ("auto", "nuts"):
        raise ExceedanceError(
            f'{type(request.model).__name__} has a graph of its own, which only method="nuts" '
            f"fits. The other methods stand for the papers' graphs, so {request.method!r} cannot."
        )


def unchecked_graph(request: Request, prepared: Any) -> Any:
    """For a model whose `training_graph` has passed, since its checks take seconds."""
    with graphs.quiet_pymc():
        return request.model._training_graph(request.data, request.period, prepared)


def training_graph(request: Request, prepared: Any) -> Any:
    graph = unchecked_graph(request, prepared)
    if not request.model._accelerated:
        _require_own_units(graph)
        _require_no_leakage(request, prepared, graph)
    return graph


def _require_no_leakage(request: Request, prepared: Any, graph: Any) -> None:
    """Refuse a changed graph whose predictions would depend on which days are asked for, or on
    their outcomes. A new model is examined more closely, in `own/`."""
    if isinstance(prepared, PreparedData):
        return
    data = request.data
    period = request.period
    probe = probes.Probe.of(request.model, prepared, graph)
    whole = probe.built(data, period)
    probes.require_priors_only(probe, whole, data, period)
    if probe.targets:
        days = as_frame(as_days(data).during(period).in_order())
        probes.days_are_independent(probe, whole, days)
    elif whole[1].outcomes:  # a daily forecaster's graph observes no reading itself
        probes.require_no_lookahead(probe, whole, data, period)
        probes.require_same_if_truncated(probe, whole, data)


def sample_graph(request: Request, graph: Any, options: Options, **settings: Any) -> Groups:
    if not request.model._accelerated:
        require_fit_for_nuts(graph)
    settings |= for_nuts(options)
    return sample_nuts(graph, seed=request.seed, progress=request.progress, **settings)


def finished(
    request: Request,
    prepared: Any,
    groups: Groups,
    method: str,
    options: Options,
    kind: Callable[..., Fit] = Fit,
) -> Fit:
    """`sampled_fit`, with the log-likelihood and the log prior of the training data."""
    fit = sampled_fit(kind, request, prepared, groups, method, options)
    with held_warnings():  # the notes already name the days that were left out
        if isinstance(prepared, PreparedData):  # which lack the times before the period
            fit = fit._with_prior(prepared.data, None)
        return fit.with_log_likelihood(request.data, request.period)


def _require_own_units(graph: Any) -> None:
    """Draws and densities are taken to be of the data as measured."""
    labels = labels_of(graph)
    described = []
    for name, outcome in labels.outcomes.items():
        variable, cells = graphs.observed_variable(graph, outcome)
        described.append(variable)
        seen = outcome.back(graph.rvs_to_values[variable].eval(mode=graphs.INTERPRETED))
        measured = np.where(cells >= 0, outcome.measured.flat[cells], np.nan)
        above = measured > outcome.floor  # A model may have a rule of its own for zeros.
        if seen.shape != cells.shape or not np.allclose(seen[above], measured[above]):
            raise ExceedanceError(
                f"The graph's {outcome.variable} does not observe the data's {name} as measured. "
                "Put the transform into the distribution, as pm.LogNormal does, so that draws and "
                "densities are of the concentration."
            )
    others = [v.name for v in graph.observed_RVs if v not in described]
    if others := [name for name in others if name not in labels.inputs]:
        raise ExceedanceError(
            f"The graph also observes {listing(others)}, which is not among the model's targets."
        )


def require_fit_for_nuts(graph: Any) -> None:
    import pytensor

    if discrete := [value.name for value in graph.discrete_value_vars]:
        raise ExceedanceError(
            f"NUTS cannot sample the discrete {listing(discrete)}. Run pm.sample on "
            "model.build(data), and give its result to ex.from_pymc."
        )
    if not graph.free_RVs:
        raise ExceedanceError("The graph has no free variable, so there is nothing to fit.")
    interpreted = pytensor.config.change_flags(mode=graphs.INTERPRETED)
    with graphs.PYMC_LOCK, interpreted, np.errstate(all="ignore"):
        densities = graph.point_logps(graph.initial_point(random_seed=0))
    if broken := [name for name, value in densities.items() if not np.isfinite(value)]:
        raise ExceedanceError(
            f"The density of {listing(broken)} is not finite at the start. Either an input has "
            "gaps (a table's days are left out if the setting `covariates` names it), or the data "
            "hold a value that the distribution cannot have, such as a zero."
        )
