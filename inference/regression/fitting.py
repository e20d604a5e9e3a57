"""Fitting the daily regressions: by NUTS on their graph, or by the papers' own estimates."""

from dataclasses import replace

import numpy as np
import xarray as xr

from exceedance.core.errors import ExceedanceError, held_warnings, require_choice, warn
from exceedance.inference import generic
from exceedance.inference.diagnostics import check_convergence
from exceedance.inference.family import Family, Request
from exceedance.inference.finishing import sampled_fit
from exceedance.inference.fit import Groups
from exceedance.inference.nuts import without_garbage_collection
from exceedance.inference.options import Options, method_options
from exceedance.inference.regression.estimates import flat_samples
from exceedance.inference.regression.fit import RegressionFit
from exceedance.inference.regression.map import regularised_optimum
from exceedance.inference.regression.ml import (
    Optimum,
    graph_maximum,
    maximum_likelihood,
    separation,
)
from exceedance.inference.regression.objective import Objective
from exceedance.models.regression.design import RegressionDesign
from exceedance.models.regression.effects import own_covariance, own_scale
from exceedance.models.regression.predictor import Regression

_LOG_LIKELIHOOD = {"log_likelihood": True}
_METHODS: dict[str, Options] = {
    "nuts": {"draws": 1000, "tune": 500, "chains": 4, "target_accept": 0.8, "backend": "numba"}
    | _LOG_LIKELIHOOD,
    "map": {"starts": 3} | _LOG_LIKELIHOOD,
    "ml": _LOG_LIKELIHOOD,
}
# Rare events say little about the scales of the weights, whose funnel needs short steps.
_NETWORK_TUNE = 400
_NETWORK_ACCEPT = 0.95
_EVENT_NETWORK_ACCEPT = 0.99
# Predictions decorrelate long before the weights make a U-turn.
_NETWORK_DEPTH = 9
_FIRST_SCALE = 0.05
_PROBE_DAYS = 50


def _chosen_method(request: Request) -> str:
    model = request.model
    method = request.method
    require_choice("method", method, ("auto", "nuts", "ml", "map", "paper"))
    papers = "map" if model.hidden_units else "ml"
    if method in ("ml", "map") and method != papers:
        kind = "A network's" if model.hidden_units else "A linear model's"
        raise ExceedanceError(f'{kind} point estimate is method="{papers}", not "{method}".')
    return "nuts" if method in ("auto", "nuts") else papers


def fit_regression(request: Request) -> RegressionFit:
    """Fit by "nuts", "ml" (linear models), "map" (networks), or "paper" for whichever suits."""
    model = request.model
    method = _chosen_method(request)
    defaults = dict(_METHODS)
    if model.hidden_units:
        accept = _EVENT_NETWORK_ACCEPT if model.likelihood == "bernoulli" else _NETWORK_ACCEPT
        defaults["nuts"] = defaults["nuts"] | {"tune": _NETWORK_TUNE, "target_accept": accept}
    options = method_options(method, defaults, request.options)
    pointwise = options.pop("log_likelihood")
    design = model.prepare(request.data, request.period)
    design = replace(design, notes=design.notes + _cautions(model, design, method))
    if method == "nuts":
        groups = sample_posterior(request, design, options)
        return _posterior_fit(request, design, groups, method, options, pointwise)
    groups = _point_groups(model, design, _optimum(request, design, options))
    idata = xr.DataTree.from_dict(groups | _observed_data(model, design))
    record = request.record(method, options, design.notes)
    return RegressionFit(model, idata, design.training, record)


@without_garbage_collection()  # while PyMC loads, too
def sample_posterior(request: Request, design: RegressionDesign, options: Options) -> Groups:
    """A network starts with small weights, and so near the target's mean and variance.

    From a dispersed start, a chain can stick in a mode with a wrong mean and a huge variance.
    """
    import pymc as pm

    # Single precision halves a network's time, and its rounding is far below what NUTS notices.
    layer = "float32" if options["backend"] == "numba" else None
    graph = generic.training_graph(request, replace(design, for_fitting=True, layer_dtype=layer))
    model = request.model
    if not model.hidden_units:
        return generic.sample_graph(request, graph, options)
    starts = {}
    for variable in graph.free_RVs:
        dims = graph.named_vars_to_dims.get(variable.name, ())
        jitter = pm.Uniform.dist(-0.5, 0.5, size=[graph.dim_lengths[dim] for dim in dims])
        if variable.name.removesuffix("_scale") in model.weight_classes:
            starts[variable.name] = _FIRST_SCALE * np.exp(jitter)
        elif variable.name.removesuffix("_raw") in model.parameter_dims:
            starts[variable.name] = np.exp(jitter) if variable.name == model.noise else jitter
    return generic.sample_graph(request, graph, options, starts=starts, maxdepth=_NETWORK_DEPTH)


def _from_draws(request: Request, design: RegressionDesign, groups: Groups) -> RegressionFit:
    design = replace(design, notes=design.notes + _cautions(request.model, design, "nuts"))
    return _posterior_fit(request, design, groups, request.method, request.options, True)


def _posterior_fit(
    request: Request,
    design: RegressionDesign,
    groups: Groups,
    method: str,
    options: Options,
    pointwise: bool,
) -> RegressionFit:
    model = request.model
    sampled = groups["posterior"]
    diagnosed = [str(name) for name in sampled if name not in model._derived()]
    if model.parameter_dims.keys() <= sampled.keys():
        groups = groups | {"posterior": _with_effects(model, design, sampled)}
        if model.hidden_units:
            # Its weights are not identified, so its convergence is judged on what it predicts.
            others = [name for name in diagnosed if name not in model._standardised_variables()]
            diagnosed = [f"{output}predictor" for output in model.outputs] + others
    groups = groups | _observed_data(model, design)
    convergence = check_convergence(groups, diagnosed)
    fit = sampled_fit(
        RegressionFit, request, design, groups, method, options, convergence=convergence
    )
    with held_warnings():
        return fit.with_log_likelihood(design.days) if pointwise else fit


def _cautions(model: Regression, design: RegressionDesign, method: str) -> list[str]:
    if model.likelihood == "gamma" and (zeros := int((design.y <= 0).sum())):
        return [f"{zeros} value(s) of zero or less were taken as {design.training.floor:g}."]
    if model.likelihood != "bernoulli" or method == "ml":
        return []
    events = model.standardised(design)
    if (reason := separation(design.x, events)) is None:
        return []
    if method == "map" and np.ptp(events) == 0:
        raise ExceedanceError(f'{reason}, so there is no optimum. Use method="nuts".')
    note = f"{reason}, so the size of the coefficients rests on the priors."
    warn(note)
    return [note]


def _with_effects(model: Regression, design: RegressionDesign, sampled: xr.Dataset) -> xr.Dataset:
    posterior = sampled.assign_coords(term=_terms(model))
    samples = flat_samples(posterior, model)
    shape = (sampled.sizes["chain"], sampled.sizes["draw"])
    for name, values in own_scale(model, samples, design.x, design.training).items():
        dims = ("chain", "draw", "term")[: values.ndim + 1]
        posterior[name] = dims, values.reshape(*shape, *values.shape[1:])
    if model.hidden_units:
        rows = np.unique(np.linspace(0, len(design.x) - 1, _PROBE_DAYS).astype(int))
        posterior = posterior.assign_coords(probe_day=design.days.times[rows].values)
        # The base's, since a subclass's predictors may work only inside a graph.
        predictors = Regression.predictors(model, samples, design.x[rows].T)
        for output, values in zip(model.outputs, predictors, strict=True):
            dims = ("chain", "draw", "probe_day")
            posterior[f"{output}predictor"] = dims, values.reshape(*shape, -1)
    return posterior


def _optimum(request: Request, design: RegressionDesign, options: Options) -> Optimum:
    if request.model.hidden_units:
        return regularised_optimum(Objective(request, design), options["starts"], request.seed)
    if request.model._accelerated:
        return maximum_likelihood(request.model, design)
    return graph_maximum(Objective(request, design))


def _point_groups(model: Regression, design: RegressionDesign, optimum: Optimum) -> Groups:
    point = optimum.parameters
    estimates = xr.Dataset(
        {name: (dims, point[name]) for name, dims in model.parameter_dims.items()},
        {"term": _terms(model)},
    )
    for name in (name for name in point if name not in estimates):  # which a subclass adds
        estimates[name] = [f"{name}_dim_{axis}" for axis in range(point[name].ndim)], point[name]
    sample = {name: values[None] for name, values in point.items()}
    for name, values in own_scale(model, sample, design.x, design.training).items():
        estimates[name] = ("term",)[: values.ndim - 1], values[0]
    if optimum.covariance is not None:
        covariance = own_covariance(model, optimum.covariance, design.training)
        estimates["covariance"] = ("row", "column"), covariance
    statistics = xr.Dataset({name: float(value) for name, value in optimum.statistics.items()})
    return {"estimates": estimates, "statistics": statistics}


def _terms(model: Regression) -> np.ndarray:
    return np.array(model.covariates, dtype=object if model.covariates else str)


def _observed_data(model: Regression, design: RegressionDesign) -> Groups:
    observed = {model.outcome_name: ("time", model.outcome(design.y))}
    return {"observed_data": xr.Dataset(observed, {"time": design.days.times})}


_FOR_ANY_GRAPH = Family(RegressionFit, _METHODS, fit_regression, _from_draws, nuts_only=False)
FAMILY = replace(_FOR_ANY_GRAPH, changed=_FOR_ANY_GRAPH)
