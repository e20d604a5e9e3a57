"""The search's result as a fit needs it: the best mode, its rivals, and where chains start."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.inference.family import Request
from exceedance.inference.hmm import cautions as hmm_cautions
from exceedance.inference.hmm.em import Optimum, Penalty, covariance, run_em
from exceedance.inference.hmm.estimates import coefficient_index
from exceedance.inference.hmm.jumps import NormalMixture
from exceedance.inference.hmm.search import default_starts, find_modes
from exceedance.inference.options import Options
from exceedance.models.hmm.chain import HiddenChain
from exceedance.models.hmm.design import CountDesign
from exceedance.models.hmm.parameters import in_order, matched

_NEGLIGIBLE = 30.0  # in log density. A mode so far below the best holds none of the posterior.


@dataclass(frozen=True)
class BestMode:
    """The best mode of the paper's equations with its states in order, and its diagnostics."""

    optimum: Optimum
    covariance: np.ndarray  # of the Laplace approximation
    index: pd.MultiIndex  # the labels of the coefficients
    table: pd.DataFrame
    cautions: list[str]
    search_options: Options
    mixture: NormalMixture  # this mode and its neighbours, with their states labelled consistently

    @classmethod
    def search(cls, request: Request, design: CountDesign, options: Options) -> Self:
        model = request.model
        series = design.series
        layout = design.layout
        hmm_cautions.require_estimable(design)
        hmm_cautions.require_independent(series.x, model.terms)
        hmm_cautions.require_independent(series.z, model.transition_terms)

        starts = options.get("starts") or default_starts(model.states)
        has_priors = options.get("penalised", True)
        flat = Penalty.vanishing(layout.size)
        penalty = Penalty.of_priors(model.priors, layout) if has_priors else flat
        search = find_modes(
            series, penalty, starts=starts, seed=request.seed, progress=request.progress
        )
        optimum = run_em(in_order(search.modes[0].optimum.theta, series), series, penalty)
        table = hmm_cautions.mode_table(search.modes, series)
        sampled = request.method != "em"
        count = (table["below_best"] < _NEGLIGIBLE).sum() if sampled else 1
        optima = [optimum, *(mode.optimum for mode in search.modes[1:count])]
        centres = matched(np.array([each.theta for each in optima]), optimum.theta, series)
        covariances = np.array([covariance(centre, series, penalty) for centre in centres])

        index = coefficient_index(model, design.training.pollutants)
        unpenalised = covariances[0]
        if has_priors:
            unpenalised = covariance(run_em(optimum.theta, series, flat).theta, series, flat)
        errors = pd.Series(np.sqrt(np.diag(unpenalised))[: len(index)], index)
        cautions = [
            *hmm_cautions.rival_modes(table, search.converged, sampled),
            *hmm_cautions.sparse_states(HiddenChain.of(optimum.theta, series)),
            *hmm_cautions.separation(errors, has_priors),
        ]
        mixture = NormalMixture.of(
            centres, covariances, np.array([each.objective for each in optima])
        )
        search_options = {"starts": starts, "runs": search.runs}
        return cls(optimum, covariances[0], index, table, cautions, search_options, mixture)

    def chain_starts(self, design: CountDesign, graph: Any) -> dict[str, Any]:
        """Each chain starts at its own draw from the Laplace approximation."""
        import pymc as pm
        import pytensor
        import pytensor.tensor as pt

        layout = design.layout
        root = pytensor.shared(np.linalg.cholesky(self.covariance), "root")
        start = pytensor.shared(self.optimum.theta, "mode") + root @ pm.Normal.dist(
            size=layout.size
        )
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
        """The draws' vectors, with their states relabelled to match this mode's."""
        return matched(design.layout.vector(posterior), self.optimum.theta, design.series)

    def group(self, thetas: np.ndarray | None = None) -> xr.Dataset:
        """A fit's `modes`, with the shares of any draws."""
        table = self.table
        if thetas is not None:
            nearest = self.mixture.nearest(thetas).ravel()
            counts = np.bincount(nearest, minlength=len(table))
            table = table.assign(share_of_draws=counts / len(nearest))
        return table.to_xarray().assign_attrs(cautions="\n".join(self.cautions))

    def rivals(self, thetas: np.ndarray) -> list[str]:
        """A note on each mode that holds draws and lies outside the best one's intervals."""
        nearest = self.mixture.nearest(thetas)
        notes = []
        errors = np.sqrt(np.diag(self.covariance))
        for number, centre in zip(self.mixture.numbers, self.mixture.centres, strict=True):
            shares = (nearest == number).mean(axis=1)
            distances = (np.abs(centre - self.optimum.theta) / errors)[: len(self.index)]
            if shares.max() >= 0.01 and distances.max() > 2:
                at = distances.argmax()
                state, response, term = self.index[at]
                notes.append(
                    f"{hmm_cautions.RIVAL} {number} of fit.modes holds {shares.mean():.0%} of the "
                    f"draws ({shares.min():.0%} to {shares.max():.0%} by chain). It differs most "
                    f"in {term} for {response} in state {state}: {centre[at]:.1f}, against "
                    f"{self.optimum.theta[at]:.1f} in the best."
                )
        return notes
