"""`Fit`: predictions and log-likelihoods from the graph. A family may accelerate them."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import (
    held_warnings,
    require_count,
)
from exceedance.inference import graph as graphs
from exceedance.inference import groups
from exceedance.inference.result import Result
from exceedance.models.base import Scope
from exceedance.models.draws import resolve_seed, spread_draws
from exceedance.models.labels import Labels, labels_of
from exceedance.models.prepared import as_frame
from exceedance.monitoring.daily.days import as_days
from exceedance.monitoring.network import as_network
from exceedance.monitoring.timeaxis import Period, times_of

type Groups = dict[str, xr.Dataset]


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A fitted model. Methods never change it; those named `with_...` return a new one.

    Attributes
    ----------
    model : Model
        The specification.
    idata : xarray.DataTree
        The posterior and the other groups, for ArviZ.
    training : object
        What the model learnt of its training data, such as their scaling.
    record : Record
        The seed, options, diagnostics and versions.
    """

    _mode: ClassVar[str | None] = None  # PyTensor's, for the graph's draws and densities

    def build(self, data: Any, period: Period = None) -> Any:
        """The PyMC model of any data, with this fit's own centring and scaling.

        Parameters
        ----------
        data : pandas.DataFrame or xarray.Dataset
            Days or a network, as the model takes them. A day's target may be missing.
        period : str or (first, last), optional
            The times to use. By default a network model keeps to the fit's period where the
            data hold all of it, and any other takes all the data.

        Returns
        -------
        pymc.Model
            For `pm.sample_posterior_predictive(fit.idata, model=graph)`, and then
            `ex.draws_from_pymc`.
        """
        if self._scope.network:
            period = self._own_period(data, period)
        return self.model._rebuilt(self._estimates, data, period)

    def predict(
        self, data: Any, period: Period = None, *, draws: int = 1000, seed: int | None = None
    ) -> xr.Dataset:
        """Draws from the posterior predictive distribution, for `ex.posterior`.

        Parameters
        ----------
        data : pandas.DataFrame or xarray.Dataset
            Days or a network, as the model takes them.
        period : str or (first, last), optional
            The times to predict; by default all.
        draws : int
            How many, over all chains.
        seed : int, optional
            Makes the draws repeatable.

        Returns
        -------
        xarray.Dataset
            On (chain, draw, time, station), in concentration units, and NaN where an input is
            missing. Each time's draws know the observations before it.
        """
        picked = spread_draws(self.posterior, draws)
        seed = resolve_seed(seed)
        if target := self._scope.target:
            # The target is set to one constant, so that it cannot leak into the predictions.
            (seen,) = self.idata["observed_data"].to_dataset().values()
            data = as_frame(as_days(data)).assign(**{target: float(seen.max())})
        graph, labels = self._graph(data, period)
        size = sum(outcome.measured.size for outcome in labels.outcomes.values())
        groups.require_room(8 * draws * size, f"{draws} predictive draws", groups.FEWER)
        return graphs.predictive_draws(
            graph, labels, self._parameters_of(graph, picked, seed), seed, self._mode
        )

    def with_log_likelihood(self, data: Any, period: Period = None) -> Self:
        """A copy with the groups for `az.loo`, `az.psense_summary` and `ex.compare`.

        Parameters
        ----------
        data : pandas.DataFrame or xarray.Dataset
            The days or the network to score.
        period : str or (first, last), optional
            The times to score; by default as for `build`.

        Returns
        -------
        Fit
            Its `log_likelihood` has a term for each day, on the scale of the concentration.
        """
        return self._with_groups(**self._likelihood_groups(data, period))._with_prior(data, period)

    def with_posterior_predictive(
        self, data: Any, period: Period = None, *, draws: int = 100, seed: int | None = None
    ) -> Self:
        """A copy with `posterior_predictive` and `observed_data` groups, for ArviZ's checks.

        Parameters
        ----------
        data : pandas.DataFrame or xarray.Dataset
            The days or the network to check against.
        period : str or (first, last), optional
            By default the fit's own where the data hold it, and else all.
        draws : int
            How many, over all chains.
        seed : int, optional
            Makes the draws repeatable.

        Returns
        -------
        Fit
        """
        period = self._own_period(data, period)
        drawn = self.predict(data, period, draws=draws, seed=seed)
        groups.require_room(drawn.nbytes, f"{draws} predictive draws", groups.FEWER)
        measured = self._measured(data, period, times_of(drawn))
        network = self._scope.network
        return self._with_groups(**groups.matched_groups(drawn, measured, network=network))

    def for_checks(
        self, data: Any, period: Period = None, *, draws: int = 400, seed: int | None = None
    ) -> xr.DataTree:
        """A thinned posterior with groups that match, for all of ArviZ, `loo_pit` included.

        Parameters
        ----------
        data : pandas.DataFrame or xarray.Dataset
            What the model was fitted to.
        period : str or (first, last), optional
            By default the fit's own where the data hold it, and else all.
        draws : int
            At most so many posterior draws are kept, the same number from each chain.
        seed : int, optional
            Makes the predictive draws repeatable.

        Returns
        -------
        xarray.DataTree
            `posterior`, `log_prior`, `log_likelihood`, `posterior_predictive` and
            `observed_data`, in memory. The last three have an entry for each measured value.
        """
        thin = self._thinned(draws)
        period = self._own_period(data, period)
        matched = thin._check_groups(data, period, resolve_seed(seed))
        return thin._with_groups(**matched)._with_prior(data, period).idata

    @property
    def _estimates(self) -> Any:
        """What the graph of other data keeps from the training."""
        return self.training

    @property
    def _scope(self) -> Scope:
        return self.model._scope(self.training)

    def _own_period(self, data: Any, period: Period) -> Period:
        """`period`, or else the fit's if the data hold it."""
        if period is not None or (own := self._scope.period) is None:
            return period
        times = times_of(as_network(data)) if self._scope.network else as_days(data).times
        holds = times.min() <= pd.Timestamp(own[0]) and pd.Timestamp(own[1]) <= times.max()
        return own if holds else None

    def _graph(self, data: Any, period: Period) -> tuple[Any, Labels]:
        with graphs.quiet_pymc():
            graph = self.model._rebuilt(self._estimates, data, period)
        return graph, labels_of(graph)

    def _parameters_of(
        self, graph: Any, posterior: xr.Dataset, seed: int | None = None
    ) -> xr.Dataset:
        """The draws for a graph. `seed` is for any parameters that are drawn for new times."""
        return graphs.parameter_draws(graph, posterior, self.model._derived())

    def _measured(self, data: Any, period: Period, times: pd.Index) -> dict[str, np.ndarray]:
        """The values to check against, on (time, place)."""
        with held_warnings():  # the prediction has issued them already
            _, labels = self._graph(data, period)
        rows = labels.times.get_indexer(times)
        return {name: outcome.measured[rows] for name, outcome in labels.outcomes.items()}

    def _likelihood_groups(self, data: Any, period: Period) -> Groups:
        network = self._scope.network
        graph, labels = self._graph(data, self._own_period(data, period) if network else period)
        posterior = self._parameters_of(graph, self.posterior)
        return groups.daily_groups(
            graphs.LikelihoodTerms(graph, labels, self._mode), labels, posterior, network
        )

    def _held_out_groups(self, data: Any, period: Period) -> Groups:
        """`log_likelihood` of a network, with each day's predictive density as its only draw."""
        graph, labels = self._graph(data, period)
        terms = graphs.LikelihoodTerms(graph, labels, self._mode)
        # A parameter that is drawn for a new day is shared by its hours.
        by_day = bool(graphs.of_other_times(graph, self.posterior))
        draws = self._parameters_of(graph, self.posterior)
        return groups.held_out_groups(terms, labels, draws, by_day)

    def _for_comparison(self, others: list["Fit"], data: Any, period: Period) -> Self:
        """With terms of a kind that the other fits can give too."""
        if data is None:
            return self
        return self._with_groups(**self._likelihood_groups(data, period))

    def _check_groups(self, data: Any, period: Period, seed: int) -> Groups:
        count = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]
        drawn = self.predict(data, period, draws=count, seed=seed)
        with held_warnings():
            graph, labels = self._graph(data, period)
        terms = graphs.LikelihoodTerms(graph, labels, self._mode)
        each = list(terms.each_draw(self._parameters_of(graph, self.posterior)))
        return groups.pointwise_groups(each, terms.joint, labels, drawn, self._scope.network)

    def _with_prior(self, data: Any, period: Period) -> Self:
        """With `log_prior`, unless the priors are unknown or rest on what these data lack."""
        if "log_prior" in self.idata or not self.record.options.get("log_prior", True):
            return self
        with held_warnings(), graphs.quiet_pymc():
            graph = self.build(data, period)
            if graphs.unknown_terms(graph, self.posterior, self.model._derived()):
                return self
            draws = self._parameters_of(graph, self.posterior)
            return self._with_groups(log_prior=graphs.log_prior(graph, draws))

    def _thinned(self, draws: int) -> Self:
        """With evenly spaced draws of each chain, and without the pointwise groups."""
        chains, length = (self.posterior.sizes[dim] for dim in groups.SAMPLE)
        require_count("draws", draws, least=chains)
        kept = min(draws // chains, length)
        rows = np.arange(kept) * length // kept
        labels = {"chain": range(chains), "draw": range(kept)}
        thinned = {
            name: self.idata[name].to_dataset().isel(draw=rows).assign_coords(labels)
            for name in ("posterior", "sample_stats", "log_prior")
            if name in self.idata
        }
        fixed = {n: g.to_dataset() for n, g in self.idata.children.items() if "draw" not in g.dims}
        return replace(self, idata=xr.DataTree.from_dict(fixed | thinned))
