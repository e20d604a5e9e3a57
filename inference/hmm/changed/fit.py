"""`ChangedHMMFit`: the methods of `HMMFit`, computed from a subclass's own graph."""

from dataclasses import replace
from functools import partial
from math import prod
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import (
    ExceedanceError,
    held_warnings,
    require_choice,
    require_probability,
    warn,
)
from exceedance.inference import graph as graphs
from exceedance.inference.fit import Fit, Groups
from exceedance.inference.groups import SAMPLE
from exceedance.inference.hmm.abilities.estimation import Data
from exceedance.inference.hmm.abilities.scoring import LEAVE_ONE_OUT, ONE_STEP
from exceedance.inference.hmm.changed.chains import GraphChains, reads_counts
from exceedance.inference.hmm.estimates import from_draws
from exceedance.inference.hmm.fit import HMMFit
from exceedance.models.draws import stream
from exceedance.models.hmm.model import chain_variables
from exceedance.models.labels import graph_times
from exceedance.monitoring.daily.counts import COUNTS, CountsLike, as_daily_dataset
from exceedance.monitoring.timeaxis import Period

ONE_STEP_ONLY = (
    "This graph has one-step terms alone, and az.compare would set them against another model's "
    "leave-one-out terms, which are higher. Use ex.compare(fits, counts)."
)


class ChangedHMMFit(HMMFit):
    """A fitted subclass of `ExceedanceHMM`. Its states and counts follow its own graph."""

    @property
    def counts(self) -> xr.Dataset:
        """The days that were fitted, with their covariates and `sequence` labels."""
        return self._fitted.counts

    @property
    def modes(self) -> pd.DataFrame:
        """The best modes that the search found, if the subclass has the paper's posterior."""
        if "modes" not in self.idata or not self.idata["modes"].data_vars:
            raise ExceedanceError(
                f"The search for modes maximises the paper's posterior, which "
                f"{type(self.model).__name__} has changed. See whether its chains agree, in "
                "fit.record.convergence."
            )
        return super().modes

    @property
    def cautions(self) -> list[str]:
        """What was warned of, such as nearly empty states."""
        return super().cautions if "modes" in self.idata else []

    @property
    def parameter_count(self) -> int:
        """How many are free, the added ones included."""
        sizes = graphs.shapes(graphs.parameters(self._built(None)))
        return sum(map(prod, sizes.values())) - ("initial" in sizes)  # which adds up to 1

    def summary(self, *, prob: float = 0.95, scale: str = "standardised") -> pd.DataFrame:
        """The paper's Table 1, and then what the subclass adds, under ("all", "added").

        Parameters
        ----------
        prob : float
            The probability of the interval.
        scale : {"standardised", "original"}
            The paper's coefficients per standard deviation of a covariate, or per unit.

        Returns
        -------
        pandas.DataFrame
        """
        require_choice("scale", scale, ("standardised", "original"))
        require_probability(prob)
        tables = []
        shown = {"initial", *self.model._derived()}
        if self.model.dims.keys() <= self.posterior.keys():
            tables.append(super().summary(prob=prob, scale=scale))
            shown |= {*self.model.dims, "rho"}
        elif scale == "original":
            raise ExceedanceError("The subclass lacks some of the paper's coefficients to rescale.")
        for name, values in self.posterior.drop_vars(shown, errors="ignore").items():
            labels = pd.MultiIndex.from_product([[name], *map(values.get_index, values.dims[2:])])
            terms = [f"{n}[{', '.join(map(str, at))}]" if at else n for n, *at in labels]
            index = pd.MultiIndex.from_product([["all"], ["added"], terms])
            columns = from_draws(values.values.reshape(*values.shape[:2], -1), prob)
            tables.append(pd.DataFrame(columns, index))
        table = pd.concat(tables).rename_axis(["state", "response", "term"])
        table.attrs = {"uncertainty": "posterior", "prob": prob, "scale": scale}
        return table

    def predict(
        self,
        data: Data = None,
        period: Period = None,
        *,
        using: str = "one-step",
        draws: int = 1000,
        seed: int | None = None,
    ) -> xr.Dataset:
        """As for `HMMFit`. A graph without hidden states gives its own draws."""
        if using in ("one-step", "weather") and not self._has_states(data):
            return Fit.predict(self, data, period, draws=draws, seed=seed)
        return super().predict(data, period, using=using, draws=draws, seed=seed)

    def with_log_likelihood(
        self, data: Data = None, period: Period = None, *, terms: str | None = None
    ) -> Self:
        """As for `HMMFit`. By default the terms are leave-one-out ones if the graph has those."""
        if terms is None:
            terms = self._best_terms(data)
            if terms == ONE_STEP:
                warn(ONE_STEP_ONLY)
        return super().with_log_likelihood(data, period, terms=terms)

    def _best_terms(self, data: Data) -> str:
        if (data is None and "constant_data" not in self.idata) or not self._has_states(data):
            return ONE_STEP
        return ONE_STEP if reads_counts(self._built(data)) else LEAVE_ONE_OUT

    def _daily_terms(self, data: Data, period: Period, terms: str) -> np.ndarray:
        if terms == LEAVE_ONE_OUT and self._best_terms(data) == ONE_STEP:
            raise ExceedanceError(
                "Leave-one-out terms need the hidden states, and equations that read no earlier "
                f'counts, which {type(self.model).__name__} has changed. Use terms="one-step".'
            )
        with held_warnings():  # the design has issued them already
            if self._has_states(data):
                return super()._daily_terms(data, period, terms)
            return self._likelihood_groups(data, period)["log_likelihood"]["exceeding"].values

    def _check_groups(self, data: Data, period: Period, seed: int) -> Groups:
        if self._best_terms(data) == ONE_STEP:
            return Fit._check_groups(self, data, period, seed)
        return super()._check_groups(data, period, seed)

    def _forecast_inputs(self, data: CountsLike) -> list[str]:
        """The subclass may read more of the data than the covariates."""
        held = set(as_daily_dataset(data).variables) - {*COUNTS, "sequence"}
        more = [str(name) for name in self._stored.data_vars if name in held]
        return list(dict.fromkeys(self.model.all_covariates + more))

    def _require_em(self, what: str, remedy: str) -> None:
        name = type(self.model).__name__
        raise ExceedanceError(f"{what} needs EM, which cannot fit the graph of {name}. {remedy}")

    @property
    def _stored(self) -> xr.Dataset:
        if "constant_data" not in self.idata:
            raise ExceedanceError(
                "An earlier release saved this fit without its counts. Pass them as `data`, or "
                "renew it: ex.from_pymc(fit.model, counts, fit.idata)."
            )
        return super()._stored

    def _built(self, data: Data, period: Period = None) -> Any:
        with held_warnings():  # the design issues them
            return self._graph(data, period)[0]

    def _has_states(self, data: Data) -> bool:
        return chain_variables(self._built(data)) is not None

    def _chains(self, data: Data, period: Period) -> GraphChains:
        design = self._design(data, period)
        graph = self._built(data, period)
        self._parameters_of(graph, self.posterior.isel(chain=[0], draw=[0]))  # validates them
        chains = GraphChains.of(graph, design)
        if not graphs.of_other_times(graph, self.posterior):
            return chains
        return replace(chains, with_new_days=partial(_with_new_days, graph, self.record.seed))

    def _parameters_of(
        self, graph: Any, posterior: xr.Dataset, seed: int | None = None
    ) -> xr.Dataset:
        # An effect may add up along time, so the new days must follow the fitted ones.
        days = posterior.indexes.get("time", pd.DatetimeIndex([]))
        follow = graph_times(graph)[: len(days)].equals(days)
        if follow and not graphs.joined_along_time(graph, posterior):
            posterior = _with_new_days(graph, self.record.seed, posterior)
        return super()._parameters_of(graph, posterior, seed)


def _with_new_days(graph: Any, seed: int, values: xr.Dataset) -> xr.Dataset:
    """Draws or estimates, with the parameters of new days drawn from their priors."""
    rng = stream(seed, "new days")
    if "chain" in values.dims:
        return graphs.drawn_anew(graph, values, rng)
    return graphs.drawn_anew(graph, values.expand_dims(SAMPLE), rng).squeeze(SAMPLE)
