"""Fitting `NetworkForecaster`: without a sampler, or by NUTS on its graphs."""

from typing import Any

import xarray as xr

from exceedance.core.errors import require_choice
from exceedance.inference import generic
from exceedance.inference.family import Family, Request
from exceedance.inference.finishing import sampled_fit
from exceedance.inference.fit import Fit, Groups
from exceedance.inference.forecaster import fast_fit
from exceedance.inference.forecaster.fit import ForecasterFit, GraphFit
from exceedance.inference.graph import quiet_pymc
from exceedance.inference.options import Options, method_options
from exceedance.inference.probes import added_potentials
from exceedance.inference.progress import progress_bar
from exceedance.models.forecaster.design import ForecasterDesign, horizons_of
from exceedance.models.forecaster.hours.learning import PASSES

_METHODS = {"conjugate": fast_fit.OPTIONS} | generic.METHODS


def fit_forecaster(request: Request) -> Fit:
    require_choice("method for NetworkForecaster", request.method, ("auto", *_METHODS))
    if request.method == "nuts":
        return _by_nuts(request)
    options = method_options("conjugate", _METHODS, request.options)
    design = request.model.prepare(request.data, request.period)
    shape = options["chains"], options["draws"]
    steps = len(horizons_of(request.model, design.training).hours)
    steps += 0 if design.training.daily else PASSES
    with progress_bar("Fitting", steps, request.progress) as advance:
        hours = fast_fit.fitted_hours(design, shape, request.seed, advance)
        days = fast_fit.fitted_days(design, shape, request.seed, advance)
    idata = xr.DataTree.from_dict(fast_fit.both(hours, days))
    record = request.record("conjugate", options, design.notes)
    return ForecasterFit(request.model, idata, design.training, record)


def _by_nuts(request: Request) -> Fit:
    """A subclass that changes the days alone keeps the fast fit of the hours."""
    model = request.model
    options = method_options("nuts", _METHODS, request.options)
    design = model.prepare(request.data, request.period)
    if model._accelerated or not model._keeps_hours:
        graph = generic.training_graph(request, design)
        return _sampled(request, design, generic.sample_graph(request, graph, options), options)
    hours = fast_fit.fitted_hours(design, (options["chains"], options["draws"]), request.seed)
    with quiet_pymc():
        graph = model._require_graph(model.graph(design.table, design.training))
    if added_potentials(graph):  # the checks take both stages' graphs, which is slow
        generic.training_graph(request, design)
    days = generic.sample_graph(request, graph, options)
    return _sampled(request, design, fast_fit.both(hours, days), options)


def _from_draws(request: Request, design: ForecasterDesign, groups: Groups) -> Fit:
    return _sampled(request, design, groups, request.options, request.method)


def _sampled(
    request: Request,
    design: ForecasterDesign,
    groups: Groups,
    options: Options,
    method: str = "nuts",
) -> Fit:
    """What the graphs took as fixed is kept beside the draws."""
    groups = groups | design.estimates.groups
    if not request.model._keeps_hours:
        return generic.finished(request, design, groups, method, options, GraphFit)
    return sampled_fit(ForecasterFit, request, design, groups, method, options)


def _changed_fit(model: Any, *parts: Any) -> Fit:
    return (ForecasterFit if model._keeps_hours else GraphFit)(model, *parts)


_CHANGED = Family(_changed_fit, generic.METHODS, _by_nuts, _from_draws)
FAMILY = Family(ForecasterFit, _METHODS, fit_forecaster, _from_draws, _CHANGED)
