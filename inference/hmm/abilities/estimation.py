"""A fitted HMM's parameters: estimates, their uncertainty, modes and information criteria."""

from dataclasses import replace
from functools import cached_property
from math import prod
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import (
    ExceedanceError,
    held_warnings,
    require_choice,
    require_count,
    require_probability,
    warn,
)
from exceedance.inference.fit import Fit
from exceedance.inference.groups import SAMPLE
from exceedance.inference.hmm import estimates as hmm_estimates
from exceedance.inference.hmm.bootstrap import replicate_estimates
from exceedance.inference.hmm.cautions import RIVAL, UNDETERMINED
from exceedance.inference.hmm.chains import HiddenChains
from exceedance.inference.hmm.em import Penalty
from exceedance.models.draws import resolve_seed, spread_draws
from exceedance.models.hmm.design import CountDesign, CountTraining
from exceedance.models.hmm.model import ExceedanceHMM
from exceedance.models.labels import Labels
from exceedance.monitoring.daily.counts import CountsLike
from exceedance.monitoring.timeaxis import Period

type Data = CountsLike | None
_BOOTSTRAP = "Bootstrap:"
_STUCK = (
    'If R-hat stays high, chains sit in different modes: try emission="beta-binomial" or fewer '
    "states."
)


class HMMEstimation(Fit):
    """The part of `HMMFit` that concerns its parameters."""

    model: ExceedanceHMM
    training: CountTraining

    @property
    def counts(self) -> xr.Dataset:
        """The days that were fitted, with their covariates and `sequence` labels."""
        return self._stored

    @property
    def estimates(self) -> xr.Dataset:
        """EM's estimates, or the posterior means."""
        if self.method == "em":
            return self.idata["estimates"].to_dataset().drop_vars("covariance").drop_attrs()
        return self.posterior.drop_vars(self.model._derived(), errors="ignore").mean(SAMPLE)

    @property
    def modes(self) -> pd.DataFrame:
        """The best modes that the search found; with priors, `below_best` includes them.

        A sampled fit also has `share_of_draws`: those that lie nearest to each mode.
        """
        return self.idata["modes"].to_dataset().to_dataframe()

    @property
    def cautions(self) -> list[str]:
        """What was warned of: competing modes, nearly empty states and separation."""
        return self.idata["modes"].attrs["cautions"].splitlines()

    @property
    def problems(self) -> list[str]:
        """Why the fit cannot be trusted yet. Empty if it converged."""
        if self.method == "em" and not self.idata["estimates"].attrs["converged"]:
            return ["EM was still climbing at its last step"]
        return super().problems

    @property
    def log_likelihood(self) -> float:
        """At EM's estimates, binomial coefficients included."""
        self._require_em("The maximised log-likelihood", "Compare NUTS fits with az.loo.")
        return float(self.modes["log_likelihood"].iloc[0])

    @property
    def parameter_count(self) -> int:
        """How many are free, the initial distribution's included."""
        return self._fitted.layout.size

    @property
    def aic(self) -> float:
        """Akaike's criterion, at EM's estimates."""
        return 2 * self.parameter_count - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """With the number of days that have a count as the sample size."""
        days = int(self._fitted.observed.sum())
        return float(self.parameter_count * np.log(days) - 2 * self.log_likelihood)

    def summary(self, *, prob: float = 0.95, scale: str = "standardised") -> pd.DataFrame:
        """The paper's Table 1: `estimate`, `se` and an interval, by (state, response, term).

        A response is a pollutant, or "stay": the log-odds of staying in the state.

        Parameters
        ----------
        prob : float
            The probability of the interval.
        scale : {"standardised", "original"}
            Coefficients per standard deviation of a covariate, or per unit.

        Returns
        -------
        pandas.DataFrame
            Its attribute `uncertainty` says where `se` and the interval come from.
        """
        require_choice("scale", scale, ("standardised", "original"))
        require_probability(prob)
        index = hmm_estimates.coefficient_index(self.model, self.training.pollutants)
        change = np.eye(len(index))
        if scale == "original":
            change = hmm_estimates.to_own_scale(index, self.training)

        def rows(values: xr.Dataset) -> np.ndarray:
            return self._vectors(values)[..., : len(index)] @ change.T

        if self.method != "em":
            source = "posterior"
            columns = hmm_estimates.from_draws(rows(self.posterior), prob)
        elif "bootstrap" in self.idata:
            source = "parametric bootstrap"
            replicates = rows(self.idata["bootstrap"].to_dataset())
            columns = hmm_estimates.from_replicates(rows(self.estimates), replicates, prob)
        else:
            source = "observed information"
            estimates = self.idata["estimates"].to_dataset()
            covariance = change @ estimates["covariance"].values @ change.T
            columns = hmm_estimates.from_information(rows(self.estimates), covariance, prob)
        table = pd.DataFrame(columns, index).sort_index(
            level="state", sort_remaining=False, kind="stable"
        )
        table.attrs = {"uncertainty": source, "prob": prob, "scale": scale}
        return table

    def with_bootstrap(
        self, replicates: int = 500, *, seed: int | None = None, progress: bool | None = None
    ) -> Self:
        """A copy with a `bootstrap` group, from which `summary` then takes its errors.

        Parameters
        ----------
        replicates : int
            How many sets of counts are simulated and fitted.
        seed : int, optional
            Makes the result repeatable.
        progress : bool, optional
            Whether to show a progress bar; by default in terminals and notebooks.

        Returns
        -------
        HMMFit
        """
        self._require_em("The bootstrap", "A NUTS fit has its posterior instead.")
        require_count("bootstrap replicates", replicates, least=2)
        design = self._fitted
        seed = resolve_seed(seed)
        layout = design.layout
        penalty = Penalty.vanishing(design.layout.size)
        if self.record.options["penalised"]:
            penalty = Penalty.of_priors(self.model.priors, layout)
        thetas, converged = replicate_estimates(
            self._vectors(self.estimates), design.series, penalty,
            replicates=replicates, seed=seed, progress=progress,
        )  # fmt: skip
        names = self.training.pollutants
        group = hmm_estimates.labelled(thetas, self.model, layout, names, ("replicate",))
        group["converged"] = ("replicate", converged.astype(np.int8))
        slopes = [np.abs(group[name].values) for name in ("beta", "gamma") if name in group]
        largest = np.max([each.reshape(replicates, -1).max(axis=1) for each in slopes], axis=0)
        notes = []
        if separated := int((largest > 2 * UNDETERMINED).sum()):
            notes.append(
                f"{_BOOTSTRAP} {separated} of {replicates} replicates show separation, which "
                "inflates the standard errors concerned. Rely on the intervals instead."
            )
        if not converged.all():
            notes.append(f"{_BOOTSTRAP} EM did not finish in {(~converged).sum()} replicate(s).")
        for text in notes:
            warn(text)
        record = self.record.replace(
            notes=[note for note in self.notes if not note.startswith(_BOOTSTRAP)] + notes,
            options=self.record.options | {"bootstrap": int(replicates), "bootstrap_seed": seed},
        )
        return replace(self._with_groups(bootstrap=group), record=record)

    def warn_unless_converged(self, remedy: str) -> None:
        """Issue a `ConvergenceWarning` if the fit has `problems`, naming any rival modes.

        Parameters
        ----------
        remedy : str
            What to try.
        """
        if self.method != "em":
            rivals = [note for note in self.notes if note.startswith(RIVAL)]
            remedy = " ".join([remedy, *rivals, _STUCK])
        super().warn_unless_converged(remedy)

    def _upgraded(self) -> Self:
        if self.method == "em" or not self.model.dims.keys() <= self.posterior.keys():
            return self
        free = {name: self.posterior[name].values for name in self.model.dims}
        uncentred = self.model._uncentred(free, self.training)
        added = {name: ((*SAMPLE, *dims), values) for name, (dims, values) in uncentred.items()}
        return self._with_groups(posterior=self.posterior.assign(added))

    @property
    def _stored(self) -> xr.Dataset:
        """The default for `data`: the fitted counts."""
        attrs = {"standard": self.training.standard, "thresholds": self.training.thresholds}
        return self.idata["constant_data"].to_dataset().assign_attrs(attrs)

    @cached_property
    def _fitted(self) -> CountDesign:
        with held_warnings():  # the fit has issued them already
            return self.model.prepare(self._stored, None, self.training)

    def _design(self, data: Data, period: Period) -> CountDesign:
        if data is None and period is None:
            return self._fitted
        return self.model.prepare(self._stored if data is None else data, period, self.training)

    def _graph(self, data: Data, period: Period) -> tuple[Any, Labels]:
        return super()._graph(self._stored if data is None else data, period)

    def _chains(self, data: Data, period: Period) -> HiddenChains:
        return HiddenChains(self._design(data, period))

    def _vectors(self, values: xr.Dataset) -> np.ndarray:
        """The paper's parameters, in the kernel's order."""
        return self.model._layout(self.training.pollutants).vector(values)

    def _drawn(self, chains: HiddenChains, draws: int) -> np.ndarray:
        """`draws` parameter vectors on (chain, draw, parameter). EM's are all its estimates."""
        require_count("draws", draws)
        if self.method == "em":
            return np.tile(chains.vectors(self.estimates), (1, draws, 1))
        return chains.vectors(spread_draws(self.posterior, draws))

    def _averaged(self, chains: HiddenChains, most: int = 400) -> np.ndarray:
        """The parameter vectors to average a probability over, on (vector, parameter)."""
        held = 1 if self.method == "em" else prod(self.posterior.sizes[dim] for dim in SAMPLE)
        return np.concatenate(self._drawn(chains, min(most, held)))

    def _require_em(self, what: str, remedy: str) -> None:
        if self.method != "em":
            raise ExceedanceError(f'{what} needs method="em". {remedy}')
