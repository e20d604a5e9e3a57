"""Fitting `ExceedanceHMM`: EM from many starts, and NUTS from the best mode."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import require_choice, require_count, warn
from exceedance.inference import generic
from exceedance.inference.diagnostics import Convergence, check_convergence
from exceedance.inference.family import Family, Request
from exceedance.inference.fit import Fit, Groups
from exceedance.inference.groups import SAMPLE
from exceedance.inference.hmm import cautions as hmm_cautions
from exceedance.inference.hmm.em import Climb, Penalty, climb, covariance
from exceedance.inference.hmm.estimates import coefficient_index, labelled
from exceedance.inference.hmm.fit import HMMFit
from exceedance.inference.hmm.search import default_starts, find_modes
from exceedance.inference.options import Options, method_options
from exceedance.models.hmm.design import CountDesign
from exceedance.models.hmm.parameters import in_order, matched

_STUCK_R_HAT, _CAREFUL_ACCEPT = 1.1, 0.98
_NUTS = generic.METHODS["nuts"] | {"starts": None, "likelihood": "compiled"}
_METHODS: dict[str, Options] = {
    "em": {"starts": None, "bootstrap": 0, "penalised": False},
    "nuts": _NUTS | {"thin": 1},
}
_STUCK = (
    "Raise draws and target_accept. If R-hat stays high, chains sit in different modes "
    '(see fit.modes): try emission="beta-binomial" or fewer states.'
)


@dataclass(frozen=True)
class _BestMode:
    """The search's result: the best mode with its states in order, and what to know of it."""

    top: Climb
    spread: np.ndarray  # the covariance of the normal approximation there
    table: pd.DataFrame
    cautions: list[str]
    effort: Options

    @classmethod
    def search(cls, request: Request, design: CountDesign, options: Options) -> Self:
        model, series, layout = request.model, design.series, design.layout
        hmm_cautions.require_estimable(design)
        hmm_cautions.require_independent(series.x, model.terms)
        hmm_cautions.require_independent(series.z, model.transition_terms)

        starts = options.get("starts") or default_starts(model.states)
        has_priors, flat = options.get("penalised", True), Penalty.vanishing(layout.size)
        penalty = Penalty.of_priors(model.priors, layout) if has_priors else flat
        search = find_modes(
            series, penalty, starts=starts, seed=request.seed, progress=request.progress
        )
        top = climb(in_order(search.modes[0].top.theta, series), series, penalty)
        spread = covariance(top.theta, series, penalty)

        table = hmm_cautions.mode_table(search.modes, series)
        index = coefficient_index(model, design.training.pollutants)
        bare = (
            covariance(climb(top.theta, series, flat).theta, series, flat) if has_priors else spread
        )
        errors = pd.Series(np.sqrt(np.diag(bare))[: len(index)], index)
        cautions = [
            *hmm_cautions.rival_modes(table, search.settled),
            *hmm_cautions.thin_states(top.theta, series),
            *hmm_cautions.separation(errors, has_priors),
        ]
        for caution in cautions:
            warn(caution)
        return cls(top, spread, table, cautions, {"starts": starts, "runs": search.runs})

    def chain_starts(self, design: CountDesign, graph: Any) -> dict[str, Any]:
        """Each chain starts at its own draw from the normal approximation."""
        import pymc as pm
        import pytensor
        import pytensor.tensor as pt

        layout, root = design.layout, pytensor.shared(np.linalg.cholesky(self.spread), "root")
        start = pytensor.shared(self.top.theta, "mode") + root @ pm.Normal.dist(size=layout.size)
        emission, gamma, _ = layout.split(start)
        values = {
            "beta": emission[..., : layout.terms],
            "logit_rho": emission[..., -1],
            "gamma": gamma if layout.memory else gamma[0],
            "initial": pt.full((layout.states,), 1 / layout.states),
        }
        free = {variable.name: variable.type.shape for variable in graph.free_RVs}
        return {name: pt.specify_shape(v, free[name]) for name, v in values.items() if name in free}

    def ordered(self, request: Request, design: CountDesign, posterior: xr.Dataset) -> xr.Dataset:
        """The draws with their states named after this mode's."""
        thetas = matched(design.layout.vector(posterior), self.top.theta, design.series)
        return labelled(thetas, request.model, design.layout, design.training.pollutants, SAMPLE)


def fit_hmm(request: Request) -> HMMFit:
    """By NUTS unless the method is "em". docs/hmm.md lists the options."""
    require_choice("method", request.method, ("auto", *_METHODS))
    model, method = request.model, "nuts" if request.method == "auto" else request.method
    options = method_options(method, _METHODS, request.options)
    require_count("draws", options.get("draws", 4), least=4)
    design = model.prepare(request.data, request.period)
    best = _BestMode.search(request, design, options)
    if method == "em":
        return _em_fit(request, design, best, options)
    own_length = any(request.options.get(name) is not None for name in ("draws", "thin"))
    # Chains move slowly between neighbouring modes, and so need a longer run.
    if not own_length and (best.table["below_best"] < hmm_cautions.CLOSE).sum() > 1:
        options["thin"] = 3
    notes = []
    for attempt in range(2):
        groups = _sample(replace(request, seed=request.seed + attempt), design, best, options)
        convergence = check_convergence(xr.DataTree.from_dict(groups), model.dims)
        if attempt or own_length or not convergence.problems:
            break
        change = _remedy(convergence, options)
        notes.append(f"Sampled again with {change}, as {'; '.join(convergence.problems)}.")
        options |= change
    fit = _assembled(request, design, best, groups, method, options, notes, convergence)
    fit.warn_unless_converged(_STUCK)
    return fit._upgraded().with_log_likelihood()


def _from_draws(request: Request, design: CountDesign, groups: Groups) -> HMMFit:
    best = _BestMode.search(request, design, {})
    groups = groups | {"posterior": best.ordered(request, design, groups["posterior"])}
    convergence = check_convergence(xr.DataTree.from_dict(groups), request.model.dims)
    fit = _assembled(
        request, design, best, groups, request.method, request.options, [], convergence
    )
    fit.warn_unless_converged(f"{_STUCK} ex.fit starts every chain at the best mode.")
    return fit._upgraded().with_log_likelihood()


def _em_fit(request: Request, design: CountDesign, best: _BestMode, options: Options) -> HMMFit:
    pollutants = design.training.pollutants
    size = len(coefficient_index(request.model, pollutants))
    estimates = labelled(best.top.theta, request.model, design.layout, pollutants)
    estimates["covariance"] = (("row", "column"), best.spread[:size, :size])
    groups = {"estimates": estimates.assign_attrs(converged=int(best.top.converged))}
    fit = _assembled(request, design, best, groups, "em", options, [], None)
    fit.warn_unless_converged("Use fewer states or covariates, or penalised=True.")
    if replicates := options["bootstrap"]:
        return fit.with_bootstrap(replicates, seed=request.seed, progress=request.progress)
    return fit


def _assembled(
    request: Request,
    design: CountDesign,
    best: _BestMode,
    groups: Groups,
    method: str,
    options: Options,
    notes: list[str],
    convergence: Convergence | None,
) -> HMMFit:
    searched = {
        "constant_data": design.counts.drop_attrs(deep=False),
        "modes": best.table.to_xarray().assign_attrs(cautions="\n".join(best.cautions)),
    }
    notes = design.notes + best.cautions + notes
    record = request.record(method, options | best.effort, notes, convergence=convergence)
    return HMMFit(request.model, xr.DataTree.from_dict(searched | groups), design.training, record)


def _remedy(convergence: Convergence, options: Options) -> Options:
    """A longer run for chains that mix slowly. Stuck or diverging ones need shorter steps."""
    if convergence.divergences or not convergence.table()["r_hat"].max() < _STUCK_R_HAT:
        return {"target_accept": max(_CAREFUL_ACCEPT, options["target_accept"])}
    return {"thin": 4 * options["thin"]}


def _run(request: Request, design: CountDesign, best: _BestMode, options: Options) -> Groups:
    prepared = replace(design, own_scaling=False, likelihood=options["likelihood"])
    graph = generic.training_graph(request, prepared)
    # Weather variables are strongly correlated, which a diagonal mass matrix does not undo.
    starts = best.chain_starts(design, graph)
    return generic.sample_graph(request, graph, options, starts=starts, adaptation="low_rank")


def _sample(request: Request, design: CountDesign, best: _BestMode, options: Options) -> Groups:
    groups = _run(request, design, best, options | {"draws": options["draws"] * options["thin"]})
    kept, stats = slice(None, None, options["thin"]), groups["sample_stats"]
    # A kept draw answers for the divergences of those dropped after it.
    diverging = stats["diverging"].values.reshape(options["chains"], options["draws"], -1).any(-1)
    stats = stats.isel(draw=kept).assign_coords(draw=np.arange(options["draws"]))
    return {
        "posterior": best.ordered(request, design, groups["posterior"].isel(draw=kept)),
        "sample_stats": stats.assign(diverging=(SAMPLE, diverging)),
    }


def _fit_changed(request: Request) -> Fit:
    """A subclass's chains start at the paper's model's best mode, and so label the states alike."""
    usual = _NUTS | ({} if request.model._has_kernel_equations else {"likelihood": "scan"})
    options = method_options("nuts", {"nuts": usual}, request.options)
    design = request.model.prepare(request.data, request.period)
    best = _BestMode.search(request, design, options)
    groups = _run(request, design, best, options)
    return generic.finished(request, design, groups, "nuts", options | best.effort)


_CHANGED = Family(Fit, {"nuts": _NUTS}, _fit_changed, generic.from_draws)
FAMILY = Family(HMMFit, _METHODS, fit_hmm, _from_draws, _CHANGED)
