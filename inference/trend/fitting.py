"""Fitting `WeatherAdjustedTrend`: with its linear part integrated out, or by NUTS on its graph."""

from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from exceedance.core.errors import warn
from exceedance.inference import collapsed, generic
from exceedance.inference.family import Family, Request
from exceedance.inference.finishing import MORE_DRAWS, sampled_fit
from exceedance.inference.fit import Fit, Groups
from exceedance.inference.nuts import LOW_RANK
from exceedance.inference.options import Options, method_options
from exceedance.inference.record import Record
from exceedance.inference.trend.base import CARRIED
from exceedance.inference.trend.changed import GraphChanges
from exceedance.inference.trend.fit import TrendFit
from exceedance.inference.trend.marginal import Marginal
from exceedance.inference.trend.migration import with_scaling
from exceedance.models.draws import stream
from exceedance.models.trend.design import TrendDesign
from exceedance.models.trend.model import LINEAR, MEMORIES, SCALES, WeatherAdjustedTrend
from exceedance.models.trend.training import TrendTraining

_METHODS: dict[str, Options] = {
    "collapsed": {"draws": 400, "tune": 150, "chains": 4},
    "nuts": {"draws": 1000, "tune": 400, "chains": 4, "target_accept": 0.85},
}


def _fit(request: Request) -> Fit:
    unchanged = request.model._accelerated and request.model._inherits(
        "priors", WeatherAdjustedTrend
    )
    method = collapsed.chosen_method(request, "WeatherAdjustedTrend", unchanged)
    options = method_options(method, _METHODS, request.options)
    design = request.model.prepare(request.data, request.period)
    sample = sample_collapsed if method == "collapsed" else sample_nuts
    return _finished(request, design, sample(request, design, options), method, options)


def sample_nuts(request: Request, design: TrendDesign, options: Options) -> Groups:
    graph = generic.training_graph(request, design)
    return generic.sample_graph(request, graph, options, **LOW_RANK)


def sample_collapsed(request: Request, design: TrendDesign, options: Options) -> Groups:
    model = request.model
    training = design.training
    rng = stream(request.seed, "linear part")
    with threadpool_limits(1, "blas"):  # its matrices are too small to gain from threads
        marginal = Marginal(model, design)
        chains = collapsed.sample(
            marginal.log_density, marginal.start, seed=request.seed, progress=request.progress,
            **options,
        )  # fmt: skip
        # While a chain stays at a point, one factorisation serves.
        stays = groupby(np.concatenate(chains.points), key=np.ndarray.tobytes)
        drawn = [marginal.draws(next(stay), 1 + len(list(stay)), rng) for _, stay in stays]
    dims = LINEAR | dict.fromkeys(MEMORIES, ("lag",))
    stats = chains.sample_stats()
    variables = {}
    for name in sorted(drawn[0], key=[*SCALES, *LINEAR, "noise_sd", *MEMORIES].index):
        values = np.concatenate([each[name] for each in drawn])
        values = values.reshape(*chains.points.shape[:2], *values.shape[1:])
        variables[name] = ("chain", "draw", *dims.get(name, ())), values
    posterior = xr.Dataset(variables, stats.coords)
    posterior["intercept"] = training.centre + posterior["level"].isel(knot=0)
    labels = {
        dim: np.array(v) for dim, v in model._coords(training).items() if dim in posterior.dims
    }
    labels |= {dim: v.astype(object) for dim, v in labels.items() if v.dtype.kind == "U"}
    return {"posterior": posterior.assign_coords(labels), "sample_stats": stats}


def _from_draws(request: Request, design: TrendDesign, groups: Groups) -> Fit:
    return _finished(request, design, groups, request.method, request.options)


def _finished(
    request: Request, design: TrendDesign, groups: Groups, method: str, options: Options
) -> Fit:
    for doubt in design.doubts:
        warn(doubt)
    days = design.days.reset_coords(drop=True).drop_attrs(deep=False)
    if not request.model._accelerated:
        graph = generic.unchecked_graph(request, design)
        days.attrs = GraphChanges.of(
            request.model, design.training, graph, groups["posterior"]
        ).attrs
    groups = groups | {CARRIED: days}
    remedy = "Raise draws." if method == "collapsed" else MORE_DRAWS
    return sampled_fit(TrendFit, request, design, groups, method, options, remedy=remedy)


def _loaded(model: Any, idata: xr.DataTree, training: TrendTraining, record: Record) -> Fit:
    """A subclass's fit of format 2 did not keep its days, and stays a graph's."""
    kind = TrendFit if CARRIED in idata else Fit
    return kind(model, idata, with_scaling(training, idata["posterior"].to_dataset()), record)


_CHANGED = Family(_loaded, {"nuts": _METHODS["nuts"]}, _fit, _from_draws)
FAMILY = Family(_loaded, _METHODS, _fit, _from_draws, _CHANGED)
