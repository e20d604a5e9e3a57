"""Fitting `SpaceTimeGP`: with its linear part integrated out, or by NUTS on its graph."""

from typing import Any

import xarray as xr

from exceedance.inference import generic
from exceedance.inference.collapsed import chosen_method
from exceedance.inference.diagnostics import check_convergence
from exceedance.inference.family import Family, Request
from exceedance.inference.field import changed
from exceedance.inference.field.fit import FieldFit
from exceedance.inference.field.known import CARRIED, carried
from exceedance.inference.field.posterior_density import sample_collapsed
from exceedance.inference.finishing import MORE_DRAWS, sampled_fit
from exceedance.inference.fit import Fit, Groups
from exceedance.inference.nuts import LOW_RANK
from exceedance.inference.options import Options, method_options
from exceedance.models.field.design import FieldDesign

_METHODS: dict[str, Options] = {
    "collapsed": {"draws": 400, "tune": 150, "chains": 4},
    "nuts": {"draws": 600, "tune": 300, "chains": 4, "target_accept": 0.8},
}
_REMEDY = 'Raise draws, or try method="nuts".'


def _fit(request: Request) -> Fit:
    method = chosen_method(request, "SpaceTimeGP", changed.has_shipped_priors(request.model))
    options = method_options(method, _METHODS, request.options)
    design = request.model.prepare(request.data, request.period)
    if method == "collapsed":
        groups = sample_collapsed(request.model, design, request.seed, request.progress, **options)
        return _finished(request, design, groups, method, options)
    graph = generic.training_graph(request, design)
    groups = sample_posterior(request, graph, options)
    return _finished(request, design, groups, method, options, graph)


def sample_posterior(request: Request, graph: Any, options: Options) -> Groups:
    """Weather's coefficients are strongly correlated, and so are noise and local variation.

    The many gaps make a U-turn early, which would end a trajectory before those had moved.
    """
    return generic.sample_graph(request, graph, options, mindepth=5, **LOW_RANK)


def _from_draws(request: Request, design: FieldDesign, groups: Groups) -> Fit:
    graph = generic.unchecked_graph(request, design)
    return _finished(request, design, groups, request.method, request.options, graph)


def _finished(
    request: Request, design: FieldDesign, groups: Groups, method: str, options: Options,
    graph: Any = None,
) -> Fit:  # fmt: skip
    posterior = groups["posterior"]
    # A constant has nothing to converge to.
    derived = {variable.name for variable in graph.deterministics} if graph else set()
    judged = [str(n) for n, v in posterior.items() if n not in derived or (v != v[0, 0]).any()]
    convergence = check_convergence(groups, judged)
    if graph:
        groups = groups | {"posterior": changed.with_constants(posterior, graph, design.training)}
    if changed.follows_the_equations(request.model, design, groups["posterior"]):
        groups = groups | carried(design.days)
    return sampled_fit(
        _fit_for, request, design, groups, method, options,
        convergence=convergence, remedy=_REMEDY if method == "collapsed" else MORE_DRAWS,
    )  # fmt: skip


def _fit_for(model: Any, idata: xr.DataTree, *rest: Any) -> Fit:
    kind = FieldFit if CARRIED in idata else changed.OtherLikelihoodFit
    return kind(model, idata, *rest)


_CHANGED = Family(_fit_for, _METHODS, _fit, _from_draws)
FAMILY = Family(FieldFit, _METHODS, _fit, _from_draws, _CHANGED)
