"""Fitting a user's own model."""

from typing import Any

import xarray as xr

from exceedance.inference import generic
from exceedance.inference import graph as graphs
from exceedance.inference.family import Family, Request
from exceedance.inference.fit import Fit, Groups
from exceedance.inference.forecasting.history import HISTORY, storable
from exceedance.inference.nuts import sample_nuts
from exceedance.inference.options import Options, for_nuts, method_options
from exceedance.inference.own.examining import examined
from exceedance.inference.own.fit import OwnFit, OwnNetworkFit
from exceedance.models.prepared import PreparedData, Training


def own_fit(model: Any, idata: xr.DataTree, training: Training, record: Any) -> OwnFit:
    return (OwnFit if training.table else OwnNetworkFit)(model, idata, training, record)


def fit_own(request: Request) -> Fit:
    options = method_options("nuts", generic.METHODS, request.options)
    prepared = request.model.prepare(request.data, request.period)
    graph = generic.training_graph(request, prepared)
    sampled = graphs.without_idle_gaps(graph)
    generic.require_fit_for_nuts(sampled)  # before the probes, which need a finite density
    prepared = examined(request.model, prepared, graph)
    groups = sample_nuts(sampled, seed=request.seed, progress=request.progress, **for_nuts(options))
    return _finished(request, prepared, groups, "nuts", options)


def own_from_draws(request: Request, prepared: PreparedData, groups: Groups) -> Fit:
    graph = generic.training_graph(request, prepared)
    prepared = examined(request.model, prepared, graph)
    return _finished(request, prepared, groups, request.method, request.options)


def _finished(
    request: Request,
    prepared: PreparedData,
    groups: Groups,
    method: str,
    options: Options,
) -> Fit:
    if isinstance(prepared.data, xr.Dataset):
        groups = groups | {HISTORY: storable(prepared.data[list(prepared.training.units)])}
    return generic.finished(request, prepared, groups, method, options, own_fit)


FAMILY = Family(own_fit, generic.METHODS, fit_own, own_from_draws)
