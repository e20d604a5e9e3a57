"""Fitting a subclass. Its chains start at the paper's model's best mode, and share its labels."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from exceedance.inference import generic
from exceedance.inference.family import Family, Request
from exceedance.inference.fit import Fit, Groups
from exceedance.inference.hmm import cautions, sampling
from exceedance.inference.hmm.best_mode import BestMode
from exceedance.inference.hmm.changed.chains import GraphChains, reads_counts
from exceedance.inference.hmm.changed.draws import GraphPosterior
from exceedance.inference.hmm.changed.fit import ONE_STEP_ONLY, ChangedHMMFit
from exceedance.inference.hmm.changed.guards import require_valid_chain
from exceedance.inference.options import Options, method_options
from exceedance.models.draws import spread_draws
from exceedance.models.hmm.design import CountDesign
from exceedance.models.hmm.model import chain_variables
from exceedance.monitoring.daily.counts import COUNTS, as_counts
from exceedance.monitoring.timeaxis import times_of, within

_COMPARED = 20  # draws at which the log posterior is compared with the paper's


def _fit(request: Request) -> Fit:
    usual = sampling.NUTS | ({} if request.model._has_kernel_equations else {"likelihood": "scan"})
    options = method_options("nuts", {"nuts": usual}, request.options)
    design = request.model.prepare(request.data, request.period)
    graph = sampling.graph_to_sample(request, design, options["likelihood"])
    target = _checked(request, design, graph)
    best = BestMode.search(request, design, options)
    sample = partial(_sample, design, graph, target, best)
    groups, options, notes = sampling.until_converged(sample, request, options)
    own = best if target and _has_papers_posterior(request, target, groups["posterior"]) else None
    return _finished(request, design, target, own, groups, options | best.search_options, notes)


def _from_draws(request: Request, design: CountDesign, groups: Groups) -> Fit:
    graph = generic.unchecked_graph(request, replace(design, own_scaling=False, likelihood="scan"))
    target = _checked(request, design, graph)
    posterior = groups["posterior"].drop_vars(request.model._derived(), errors="ignore")
    best = None
    options = request.options
    if target and _has_papers_posterior(request, target, posterior):
        best = BestMode.search(request, design, {})
        posterior = target.with_vectors(posterior, best.in_order(design, posterior))
        options = options | best.search_options
    elif target:
        posterior = target.ordered(posterior)
    groups = groups | {"posterior": target.with_deterministics(posterior) if target else posterior}
    return _finished(request, design, target, best, groups, options, [])


def _checked(request: Request, design: CountDesign, graph: Any) -> GraphPosterior | None:
    """The posterior of a validated graph. None if it has no hidden states."""
    cautions.require_estimable(design)
    if chain_variables(graph) is None:
        return None
    require_valid_chain(request.model, _as_given(request), design.training, graph)
    return GraphPosterior(graph, GraphChains.of(graph, design), request.model.dims)


def _sample(
    design: CountDesign,
    graph: Any,
    target: GraphPosterior | None,
    best: BestMode,
    request: Request,
    options: Options,
) -> Groups:
    groups = sampling.run_nuts(request, design, graph, best, options)
    if not (target and target.has_papers_parameters):
        return groups
    draws = groups["posterior"]
    unchanged = _has_papers_posterior(request, target, draws)
    thetas = best.in_order(design, draws) if unchanged else design.layout.vector(draws)
    # The paper's modes only propose the jumps. The changed graph's density decides on them.
    thetas, stats = sampling.after_mode_jumps(
        thetas, groups["sample_stats"],
        lambda thetas: target.log_density(target.with_vectors(draws, thetas)),
        design, best, request.seed,
    )  # fmt: skip
    moved = target.with_vectors(draws, thetas)
    posterior = target.with_deterministics(moved if unchanged else target.ordered(moved))
    return {"posterior": posterior, "sample_stats": stats}


def _finished(
    request: Request,
    design: CountDesign,
    target: GraphPosterior | None,
    best: BestMode | None,
    groups: Groups,
    options: Options,
    notes: list[str],
) -> Fit:
    """`best` is given only if its modes are those of this very posterior."""
    posterior = groups["posterior"]
    if best:
        thetas = design.layout.vector(posterior)
        modes = best.group(thetas)
        notes = notes + best.rivals(thetas)
    else:
        last = posterior.isel(chain=0, draw=-1)
        sparse = (
            cautions.sparse_states(target.chains.at(target.chains.vectors(last))) if target else []
        )
        modes = xr.Dataset(attrs={"cautions": "\n".join(sparse)})
    one_step_only = target and reads_counts(target.graph)
    if one_step_only:
        notes = [*notes, f"The fit holds no log_likelihood. {ONE_STEP_ONLY}"]
    groups = groups | {"constant_data": _as_given(request).drop_attrs(deep=False), "modes": modes}
    fit = sampling.finished(ChangedHMMFit, request, design, groups, options, notes)
    return replace(fit, idata=fit.idata.drop_nodes("log_likelihood")) if one_step_only else fit


def _has_papers_posterior(request: Request, target: GraphPosterior, draws: xr.Dataset) -> bool:
    """Whether the subclass has the paper's posterior after all, so that the modes are its own."""
    design = target.chains.design
    if not target.has_papers_parameters or target.chains.shapes.keys() != target.dims.keys():
        return False
    draws = spread_draws(draws, _COMPARED)
    papers = sampling.papers_density(request.model.priors, design)(design.layout.vector(draws))
    return bool(np.ptp(target.log_density(draws) - papers) < 1e-6)


def _as_given(request: Request) -> xr.Dataset:
    """The period's counts and daily numbers, before the subclass has prepared them."""
    counts = as_counts(request.data).reset_coords()
    counts = counts.isel(time=within(times_of(counts), request.period))
    if "sequence" in counts:
        counts["sequence"] = ("time", np.unique(counts["sequence"], return_inverse=True)[1])
    daily = [n for n, v in counts.items() if v.dims == ("time",) and v.dtype.kind in "biuf"]
    return counts[[*COUNTS, *daily]].compute()


FAMILY = Family(ChangedHMMFit, {"nuts": sampling.NUTS}, _fit, _from_draws)
