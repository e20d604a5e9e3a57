"""Sampling a hidden Markov model: NUTS from the best mode, and then jumps between modes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import log_softmax

from exceedance.core.errors import warn
from exceedance.inference import generic
from exceedance.inference.diagnostics import Convergence, check_convergence
from exceedance.inference.family import Request
from exceedance.inference.fit import Fit, Groups
from exceedance.inference.groups import SAMPLE
from exceedance.inference.hmm.best_mode import BestMode
from exceedance.inference.hmm.jumps import LogDensity
from exceedance.inference.options import Options
from exceedance.models.draws import stream
from exceedance.models.hmm.chain import HiddenChain
from exceedance.models.hmm.design import CountDesign
from exceedance.models.hmm.model import HMMPriors
from exceedance.models.hmm.parameters import matched

NUTS = generic.METHODS["nuts"] | {"starts": None, "likelihood": "compiled", "thin": 1}
_STUCK_R_HAT = 1.1
_CAREFUL_ACCEPT = 0.98


def graph_to_sample(request: Request, design: CountDesign, likelihood: str) -> Any:
    prepared = replace(design, own_scaling=False, likelihood=likelihood)
    return generic.training_graph(request, prepared)


def run_nuts(
    request: Request, design: CountDesign, graph: Any, best: BestMode, options: Options
) -> Groups:
    longer = options | {"draws": options["draws"] * options["thin"]}
    # Weather variables are strongly correlated, which a diagonal mass matrix does not undo.
    groups = generic.sample_graph(
        request, graph, longer, starts=best.chain_starts(design, graph), adaptation="low_rank"
    )
    # A kept draw counts as divergent if one that is thinned out after it was.
    diverging = groups["sample_stats"]["diverging"].values
    diverging = diverging.reshape(options["chains"], options["draws"], -1).any(-1)
    kept = slice(None, None, options["thin"])
    labels = np.arange(options["draws"])
    groups = {name: g.isel(draw=kept).assign_coords(draw=labels) for name, g in groups.items()}
    return groups | {"sample_stats": groups["sample_stats"].assign(diverging=(SAMPLE, diverging))}


def until_converged(
    sample: Callable[[Request, Options], Groups], request: Request, options: Options
) -> tuple[Groups, Options, list[str]]:
    """The groups, the options that gave them, and a note if a failed run was repeated."""
    groups = sample(request, options)
    if any(request.options.get(name) is not None for name in ("draws", "thin")):
        return groups, options, []
    convergence = check_convergence(groups)
    if not convergence.problems:
        return groups, options, []
    change = _remedy(convergence, options)
    note = f"Sampled again with {change}, as {'; '.join(convergence.problems)}."
    options = options | change
    return sample(replace(request, seed=request.seed + 1), options), options, [note]


def _remedy(convergence: Convergence, options: Options) -> Options:
    """A longer run for chains that mix slowly. Stuck or diverging ones need shorter steps."""
    if convergence.divergences or not convergence.table()["r_hat"].max() < _STUCK_R_HAT:
        return {"target_accept": max(_CAREFUL_ACCEPT, options["target_accept"])}
    return {"thin": 4 * options["thin"]}


def papers_density(priors: HMMPriors, design: CountDesign) -> LogDensity:
    """The unchanged graph's log posterior, up to a constant, of vectors on (chain, draw)."""
    mean, deviation = priors.moments(design.layout)
    design.layout.split(deviation)[2][:] = np.inf  # `initial` is uniform

    def log_density(thetas: np.ndarray) -> np.ndarray:
        each = [HiddenChain.of(t, design.series).one_step().sum() for t in np.concatenate(thetas)]
        log_prior = -(((thetas - mean) / deviation) ** 2).sum(axis=-1) / 2
        return np.reshape(each, thetas.shape[:2]) + log_prior

    return log_density


def after_mode_jumps(
    thetas: np.ndarray,
    stats: xr.Dataset,
    log_density: LogDensity,
    design: CountDesign,
    best: BestMode,
    seed: int,
) -> tuple[np.ndarray, xr.Dataset]:
    """Vectors on (chain, draw, parameter) after a jump between modes, and their `sample_stats`."""
    if len(best.mixture.numbers) == 1:
        return thetas, stats

    def target(points: np.ndarray) -> np.ndarray:
        # The vector has the logits of `initial`, and the graph's density is of the probabilities.
        logits = np.insert(design.layout.split(points)[2], 0, 0, axis=-1)
        log_jacobian = log_softmax(-logits, axis=-1).sum(axis=-1)
        # A jump that renamed the states would count the same model twice.
        same_labels = (matched(points, best.optimum.theta, design.series) == points).all(axis=-1)
        density = log_density(points.reshape(thetas.shape)).ravel() + log_jacobian
        return np.where(same_labels, density, -np.inf)

    moved, change = best.mixture.jump(np.concatenate(thetas), target, stream(seed, "jumps"))
    lp = stats["lp"] + change.reshape(thetas.shape[:2])
    return moved.reshape(thetas.shape), stats.assign(lp=lp)


def finished(
    kind: type[Fit],
    request: Request,
    design: CountDesign,
    groups: Groups,
    options: Options,
    notes: list[str],
) -> Fit:
    """`groups` hold the counts as `constant_data`, and the `modes` with their cautions."""
    cautions = groups["modes"].attrs["cautions"].splitlines()
    for caution in cautions:
        warn(caution)
    design = replace(design, notes=design.notes + cautions + notes)
    method = "pymc" if request.method == "pymc" else "nuts"
    # No day outside the period may inform the terms of those within it.
    request = replace(request, data=groups["constant_data"], period=None)
    fit = generic.finished(request, design, groups, method, options, kind)
    fit.idata["log_likelihood"].attrs["of_fitted_days"] = 1
    return fit._upgraded()
