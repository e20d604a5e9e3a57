"""Fitting `WeatherAdjustedTrend`, by NUTS on its graph."""

from typing import Any

import xarray as xr

from exceedance.core.errors import require_choice, warn
from exceedance.inference import generic
from exceedance.inference.diagnostics import check_convergence
from exceedance.inference.family import Family, Request
from exceedance.inference.fit import Fit, Groups
from exceedance.inference.nuts import LOW_RANK
from exceedance.inference.options import Options, method_options
from exceedance.inference.trend.fit import CARRIED, TrendFit
from exceedance.models.trend.design import TrendDesign

_METHODS = {"nuts": {"draws": 1000, "tune": 400, "chains": 4, "target_accept": 0.85}}
# One station has far fewer parameters, and they mix faster.
_DRAWS_OF_ONE_STATION = 600


def _by_nuts(request: Request) -> Fit:
    require_choice("method for WeatherAdjustedTrend", request.method, ("auto", *_METHODS))
    options = method_options("nuts", _METHODS, request.options)
    design = request.model.prepare(request.data, request.period)
    if len(design.training.stations) == 1 and request.options.get("draws") is None:
        options = options | {"draws": _DRAWS_OF_ONE_STATION}
    graph = generic.training_graph(request, design)
    return _sampled(request, design, sample_posterior(request, graph, options), "nuts", options)


def sample_posterior(request: Request, graph: Any, options: Options) -> Groups:
    return generic.sample_graph(request, graph, options, **LOW_RANK)


def _from_draws(request: Request, design: TrendDesign, groups: Groups) -> Fit:
    return _sampled(request, design, groups, request.method, request.options)


def _sampled(
    request: Request, design: TrendDesign, groups: Groups, method: str, options: Options
) -> Fit:
    for doubt in design.doubts:
        warn(doubt)
    convergence = check_convergence(xr.DataTree.from_dict(groups), map(str, groups["posterior"]))
    record = request.record(method, options, design.notes, convergence=convergence)
    carried = {CARRIED: design.days.reset_coords(drop=True).drop_attrs(deep=False)}
    kind, kept = (TrendFit, carried) if request.model._accelerated else (Fit, {})
    fit = kind(request.model, xr.DataTree.from_dict(groups | kept), design.training, record)
    fit.warn_unless_converged(generic.MORE_DRAWS)
    return fit


_CHANGED = Family(Fit, _METHODS, _by_nuts, _from_draws)
FAMILY = Family(TrendFit, _METHODS, _by_nuts, _from_draws, _CHANGED)
