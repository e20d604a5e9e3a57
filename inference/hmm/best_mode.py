"""The search's result as a fit needs it: the best mode, its rivals, and where chains start."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.inference.family import Request
from exceedance.inference.hmm import cautions as hmm_cautions
from exceedance.inference.hmm.em import Climb, Penalty, climb, covariance
from exceedance.inference.hmm.estimates import coefficient_index
from exceedance.inference.hmm.jumps import NormalMixture
from exceedance.inference.hmm.search import default_starts, find_modes
from exceedance.inference.options import Options
from exceedance.models.hmm.chain import HiddenChain
from exceedance.models.hmm.design import CountDesign
from exceedance.models.hmm.parameters import in_order, matched

_OUT_OF_REACH = 30.0  # in log density. A mode so far below the best holds none of the posterior.


@dataclass(frozen=True)
class BestMode:
    """The best mode of the paper's equations with its states in order, and what to know of it."""

    top: Climb
    spread: np.ndarray  # the covariance of the normal approximation there
    table: pd.DataFrame
    cautions: list[str]
    effort: Options
    mixture: NormalMixture  # this mode and its neighbours, with their states numbered alike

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
        table = hmm_cautions.mode_table(search.modes, series)
        sampled = request.method != "em"
        reached = (table["below_best"] < _OUT_OF_REACH).sum() if sampled else 1
        tops = [top, *(mode.top for mode in search.modes[1:reached])]
        centres = matched(np.array([each.theta for each in tops]), top.theta, series)
        spreads = np.array([covariance(centre, series, penalty) for centre in centres])

        index = coefficient_index(model, design.training.pollutants)
        bare = spreads[0]
        if has_priors:
            bare = covariance(climb(top.theta, series, flat).theta, series, flat)
        errors = pd.Series(np.sqrt(np.diag(bare))[: len(index)], index)
        cautions = [
            *hmm_cautions.rival_modes(table, search.settled, sampled),
            *hmm_cautions.thin_states(HiddenChain.of(top.theta, series)),
            *hmm_cautions.separation(errors, has_priors),
        ]
        mixture = NormalMixture.of(centres, spreads, np.array([each.objective for each in tops]))
        effort = {"starts": starts, "runs": search.runs}
        return cls(top, spreads[0], table, cautions, effort, mixture)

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

    def in_order(self, design: CountDesign, posterior: xr.Dataset) -> np.ndarray:
        """The draws' vectors, with their states named after this mode's."""
        return matched(design.layout.vector(posterior), self.top.theta, design.series)

    def group(self, thetas: np.ndarray | None = None) -> xr.Dataset:
        """A fit's `modes`, with the shares of any draws."""
        table = self.table
        if thetas is not None:
            nearest = self.mixture.nearest(thetas).ravel()
            counts = np.bincount(nearest, minlength=len(table))
            table = table.assign(share_of_draws=counts / len(nearest))
        return table.to_xarray().assign_attrs(cautions="\n".join(self.cautions))

    def rivals(self, thetas: np.ndarray, index: pd.MultiIndex) -> list[str]:
        """A note on each mode that holds draws and lies outside the best one's intervals."""
        nearest, notes = self.mixture.nearest(thetas), []
        errors = np.sqrt(np.diag(self.spread))
        for number, centre in zip(self.mixture.numbers, self.mixture.centres, strict=True):
            shares = (nearest == number).mean(axis=1)
            distances = (np.abs(centre - self.top.theta) / errors)[: len(index)]
            if shares.max() >= 0.01 and distances.max() > 2:
                state, response, term = index[at := distances.argmax()]
                notes.append(
                    f"{hmm_cautions.RIVAL} {number} of fit.modes holds {shares.mean():.0%} of the "
                    f"draws ({shares.min():.0%} to {shares.max():.0%} by chain). It differs most "
                    f"in {term} for {response} in state {state}: {centre[at]:.1f}, against "
                    f"{self.top.theta[at]:.1f} in the best."
                )
        return notes
