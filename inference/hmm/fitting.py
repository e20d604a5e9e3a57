"""Fitting `ExceedanceHMM`: EM from many starts, and NUTS from the best mode."""

from functools import partial

import numpy as np
import xarray as xr

from exceedance.core.errors import require_choice, require_count, warn
from exceedance.inference.family import Family, Request
from exceedance.inference.fit import Fit, Groups
from exceedance.inference.groups import SAMPLE
from exceedance.inference.hmm import sampling
from exceedance.inference.hmm.best_mode import BestMode
from exceedance.inference.hmm.changed import fitting as changed
from exceedance.inference.hmm.estimates import labelled
from exceedance.inference.hmm.fit import HMMFit
from exceedance.inference.options import Options, method_options
from exceedance.models.hmm.design import CountDesign

_METHODS: dict[str, Options] = {
    "em": {"starts": None, "bootstrap": 0, "penalised": False},
    "nuts": sampling.NUTS,
}


def fit_hmm(request: Request) -> Fit:
    """By NUTS unless the method is "em". docs/hmm.md lists the options."""
    require_choice("method", request.method, ("auto", *_METHODS))
    method = "nuts" if request.method == "auto" else request.method
    options = method_options(method, _METHODS, request.options)
    require_count("draws", options.get("draws", 4), least=4)
    design = request.model.prepare(request.data, request.period)
    best = BestMode.search(request, design, options)
    if method == "em":
        return _em_fit(request, design, best, options | best.search_options)
    sample = partial(_sample, design, best)
    groups, options, notes = sampling.until_converged(sample, request, options)
    return _finished(request, design, best, groups, options | best.search_options, notes)


def _from_draws(request: Request, design: CountDesign, groups: Groups) -> Fit:
    best = BestMode.search(request, design, {})
    posterior = _labelled(request, design, best.in_order(design, groups["posterior"]))
    groups = groups | {"posterior": posterior}
    return _finished(request, design, best, groups, request.options | best.search_options, [])


def _em_fit(request: Request, design: CountDesign, best: BestMode, options: Options) -> HMMFit:
    for caution in best.cautions:
        warn(caution)
    model = request.model
    pollutants = design.training.pollutants
    size = len(best.index)
    estimates = labelled(best.optimum.theta, model, design.layout, pollutants)
    estimates["covariance"] = (("row", "column"), best.covariance[:size, :size])
    groups = {
        "constant_data": design.counts.drop_attrs(deep=False),
        "modes": best.group(),
        "estimates": estimates.assign_attrs(converged=int(best.optimum.converged)),
    }
    record = request.record("em", options, design.notes + best.cautions)
    fit = HMMFit(model, xr.DataTree.from_dict(groups), design.training, record)
    fit.warn_unless_converged("Use fewer states or covariates, or penalised=True.")
    if replicates := options["bootstrap"]:
        return fit.with_bootstrap(replicates, seed=request.seed, progress=request.progress)
    return fit


def _sample(design: CountDesign, best: BestMode, request: Request, options: Options) -> Groups:
    graph = sampling.graph_to_sample(request, design, options["likelihood"])
    groups = sampling.run_nuts(request, design, graph, best, options)
    thetas, stats = sampling.after_mode_jumps(
        best.in_order(design, groups["posterior"]), groups["sample_stats"],
        sampling.papers_density(request.model.priors, design), design, best, request.seed,
    )  # fmt: skip
    return {"posterior": _labelled(request, design, thetas), "sample_stats": stats}


def _labelled(request: Request, design: CountDesign, thetas: np.ndarray) -> xr.Dataset:
    return labelled(thetas, request.model, design.layout, design.training.pollutants, SAMPLE)


def _finished(
    request: Request,
    design: CountDesign,
    best: BestMode,
    groups: Groups,
    options: Options,
    notes: list[str],
) -> Fit:
    thetas = design.layout.vector(groups["posterior"])
    modes = best.group(thetas)
    groups = groups | {"constant_data": design.counts.drop_attrs(deep=False), "modes": modes}
    return sampling.finished(HMMFit, request, design, groups, options, notes + best.rivals(thetas))


FAMILY = Family(HMMFit, _METHODS, fit_hmm, _from_draws, changed.FAMILY)
