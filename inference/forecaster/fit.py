"""What a fitted `NetworkForecaster` can do: forecast, predict and update."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from exceedance.core.errors import ExceedanceError, require_count, warn
from exceedance.inference import groups
from exceedance.inference.fit import Groups
from exceedance.inference.forecaster import forecasting, migration, updating
from exceedance.inference.forecaster.day_draws import DayDraws, GraphDayDraws
from exceedance.inference.forecasting.fit import NetworkFit
from exceedance.inference.guided_fit import GuidedFit
from exceedance.models.draws import resolve_seed, spread_draws
from exceedance.models.forecaster import inputs
from exceedance.models.forecaster.days.explained import explained_by_guidance
from exceedance.models.forecaster.design import RECENT, Estimates, ForecasterDesign
from exceedance.models.forecaster.hours.design import HourlyDesign
from exceedance.models.forecaster.hours.dynamics import parameters_in
from exceedance.models.forecaster.hours.equations import name_part
from exceedance.models.forecaster.hours.parameters import Parameters
from exceedance.models.forecaster.hours.predict import OneStep
from exceedance.models.forecaster.inputs import ForecasterTraining, places_of
from exceedance.models.forecaster.model import NetworkForecaster
from exceedance.models.labels import labelled_draws
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import NetworkLike, as_network
from exceedance.monitoring.quantities import label
from exceedance.monitoring.timeaxis import Period

_SUMMARISED = ("beta_city", "pooled_station")


class GraphFit(GuidedFit):
    """A fit of the forecaster's graphs, or of changed ones, with what they take as fixed."""

    @cached_property
    def _estimates(self) -> Estimates:
        kept = {name: group.to_dataset() for name, group in self.idata.children.items()}
        return Estimates(self.model, self.training, kept)

    def _upgraded(self) -> Self:
        if migration.is_current(self.idata):
            return self
        training, record, changed = migration.migrated(self._estimates, self.record)
        return replace(self, training=training, record=record)._with_groups(**changed)


class ForecasterFit(GraphFit, NetworkFit):
    """A fitted `NetworkForecaster`."""

    model: NetworkForecaster
    training: ForecasterTraining

    _takes_guidance = True

    @property
    def covariates(self) -> list[str]:
        """The variables that the fit uses besides its pollutants."""
        return [name for name in self.training.variables if name not in self.model.pollutants]

    @property
    def guidance_worth(self) -> pd.DataFrame:
        """The share of the variance of tomorrow's errors that the guidance removes.

        It is given for each pollutant's `level` and `peak`: the stations' mean of their daily
        means, and of their highest hours. It is near 0 if the guidance is useless.
        """
        return explained_by_guidance(self._estimates.days, 24 - self.model.issue_hour)

    def summary(self) -> pd.DataFrame:
        """Each pollutant's coefficients, averaged over the day: the city's, and the stations' mean.

        They are in standard deviations of the hourly change, per standard deviation of the term.
        A daily network has no hours, and gets the network's coefficients for the next day.

        Returns
        -------
        pandas.DataFrame
        """
        import arviz_stats

        if self.training.daily:
            first = self.posterior[["network_beta"]].isel(horizon=0, summary=0, drop=True)
            linear = [term for term in first["network_term"].values if "basis" not in term]
            first = first.sel(network_term=linear)
            return arviz_stats.summary(first, kind="stats", ci_prob=0.95, round_to="none")
        names = [f"{stem}_{name_part(p)}" for p in self.model.pollutants for stem in _SUMMARISED]
        daily_means = {
            dim: [label for label in self.posterior[dim].values if "×" not in label]
            for name in names
            for dim in self.posterior[name].dims[2:]
        }
        means = self.posterior[names].sel(daily_means)
        return arviz_stats.summary(means, kind="stats", ci_prob=0.95, round_to="none")

    def forecast(
        self,
        data: NetworkLike,
        start: Any = None,
        *,
        steps: int | None = None,
        until: Any = None,
        draws: int = 1000,
        seed: int | None = None,
        guidance: Any = None,
        issued_by: Any = None,
    ) -> xr.Dataset:
        """Joint paths on (chain, draw, time, station). Nothing from `start` on is read in `data`.

        A station that has never measured a pollutant has NaN for it. Beyond four days the paths
        are little more than the season's usual, and a warning says so.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            The network, at the fit's stations or some of them.
        start : str or datetime, optional
            The first time; by default the one after the last reading of a pollutant.
        steps : int, optional
            How many hours, or days of a daily network; by default 48 hours' worth.
        until : str or datetime, optional
            The last time, or the last whole day, in place of `steps`.
        draws : int
            How many, over all chains.
        seed : int, optional
            Makes the result repeatable.
        guidance : xarray.Dataset or pandas.DataFrame, optional
            The latest forecasts of the kind that the fit has learnt from, or their whole archive.
            Values unlike those are set aside. Days without it are forecast without it. Both give
            a warning.
        issued_by : str or datetime, optional
            No guidance issued later is read; by default `start`.

        Returns
        -------
        xarray.Dataset
        """
        measured = measured_only(as_network(data))
        request = self._request(
            inputs.conform(self.training, measured), start=start, steps=steps, until=until,
            draws=draws, seed=seed, guidance=guidance, issued_by=issued_by,
        )  # fmt: skip
        hours = None if self.training.daily else self._hourly_draws
        origin = forecasting.origin_of(self._estimates, self._day_draws, hours, request, measured)
        attrs = {"kind": "paths", "seed": request.seed}
        return self._labelled(
            origin.paths(draws, request.seed), request.known, request.times, attrs
        )

    def predict(
        self,
        data: NetworkLike,
        period: Period = None,
        *,
        draws: int = 1000,
        seed: int | None = None,
        guidance: Any = None,
    ) -> xr.Dataset:
        """One-step draws on (chain, draw, time, station), `draws` in all. Those of hours are lazy.

        Each time conditions on the observations before it, so the period may include the one
        step after the data end. Draws are wider after a gap.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            The network, at the fit's stations or some of them.
        period : str or (first, last), optional
            The days to give; by default all.
        draws : int
            How many, over all chains.
        seed : int, optional
            Makes the result repeatable.
        guidance : xarray.Dataset, pandas.DataFrame or "measured", optional
            The archive of others' forecasts, if the fit has learnt from one.

        Returns
        -------
        xarray.Dataset
        """
        require_count("draws", draws)
        data = self._guided(data, guidance)
        seed = resolve_seed(seed)
        design = ForecasterDesign.of_new_data(self._estimates, data, period, ahead=True)
        if not self.training.daily:
            return self._predicted(design.hours, self._hourly_draws, draws, seed)
        values = forecasting.one_day_ahead(design, self._day_draws, draws, seed)
        attrs = {"kind": "one-step", "seed": seed}
        return self._labelled(values, design.sources[-1], design.times, attrs)

    def update(self, data: NetworkLike, *, guidance: Any = None) -> Self:
        """A new fit that has also learnt from `data`, which may hold the new times alone.

        A reading that is late, or differs from the one that the fit has seen, replaces it.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            The network, at the fit's stations or some of them.
        guidance : xarray.Dataset, pandas.DataFrame or "measured", optional
            The forecasts that were issued for those hours, if the fit has learnt from such.

        Returns
        -------
        ForecasterFit
        """
        found = updating.updated(self._estimates, self.record, self._guided(data, guidance))
        if found is None:
            return replace(self)
        training, record, stored = found
        return type(self)(self.model, xr.DataTree.from_dict(stored), training, record)

    @property
    def _step(self) -> pd.Timedelta:
        return self.training.step

    @property
    def _recent(self) -> xr.Dataset:
        return self.idata[RECENT].to_dataset()

    @property
    def _variables(self) -> list[str]:
        return list(self.training.variables)

    def _measured(self, data: Any, *arguments: Any, **options: Any) -> dict[str, np.ndarray]:
        data = inputs.conform(self.training, data) if self.training.daily else data
        return super()._measured(data, *arguments, **options)

    def _conformed(self, network: xr.Dataset) -> xr.Dataset:
        if present := [name for name in self.model.pollutants if name in network]:
            # When all its monitors are down, a pollutant's column is often absent too.
            for name in (name for name in self.model.pollutants if name not in present):
                described = self.training.variables[name].attrs
                blank = xr.full_like(network[present[0]], np.nan, float).drop_attrs(deep=False)
                network = network.assign({name: blank.assign_attrs(described)})
                warn(f"The files have no {label(name)} at all.")
        return inputs.conform(self.training, network)

    def _design_in(self, data: NetworkLike, period: Period) -> HourlyDesign:
        return ForecasterDesign.of_new_data(self._estimates, data, period).hours

    def _parameters(self, drawn: xr.Dataset) -> Parameters:
        return parameters_in(drawn, self._estimates.hours.equations)

    @cached_property
    def _hourly_draws(self) -> Parameters:
        names = [name for name in self.posterior if str(name).startswith(("beta_", "sigma2_"))]
        return self._parameters(spread_draws(self.posterior[names], forecasting.BATCH))

    @cached_property
    def _day_draws(self) -> DayDraws:
        if self.model._accelerated:
            return DayDraws.of(self._estimates.days, self.posterior, forecasting.BATCH)
        return GraphDayDraws.of_graph(self._estimates, self.posterior, forecasting.BATCH)

    def _predicted(
        self, design: HourlyDesign, parameters: Parameters, draws: int, seed: int
    ) -> xr.Dataset:
        step = OneStep(self._estimates.hours.dynamics, parameters, design.state, seed)
        attrs = {"kind": "one-step", "seed": seed}
        return self._labelled(
            step.lazy_draws(design.hours, draws), design.network, design.times, attrs
        )

    def _hourly_terms(self, design: HourlyDesign) -> np.ndarray:
        """On (hour, pollutant, draw), in units of concentration; 0 where nothing was measured."""
        if np.isnan(design.roots).all():
            first, last = design.times[[0, -1]]
            raise ExceedanceError(f"No pollutant was measured from {first} to {last}.")
        step = OneStep(
            self._estimates.hours.dynamics, self._parameters(self.posterior), design.state
        )
        jacobians = np.nansum(design.log_jacobians(), axis=-1).T
        return step.log_densities(design.hours, design.roots) + jacobians[..., None]

    def _by_day(self, design: HourlyDesign, terms: np.ndarray, drawn: xr.Dataset) -> Groups:
        """From terms on (hour, draw)."""
        measured = ~np.isnan(design.roots).all(axis=1)
        hourly = np.c_[terms, np.nansum(design.measured, axis=(0, 2))][measured]
        daily = pd.DataFrame(hourly).groupby(design.times[measured].normalize()).sum()
        values = daily.to_numpy()[:, :-1].T
        totals = daily.iloc[:, -1].to_numpy()
        values = values.reshape(drawn.sizes["chain"], drawn.sizes["draw"], -1)
        return {"log_likelihood": groups.block_terms(values, drawn, daily.index, totals)}

    def _likelihood_groups(self, data: NetworkLike, period: Period) -> Groups:
        design = self._design_in(data, period or self.period)
        return self._by_day(design, self._hourly_terms(design).sum(axis=1), self.posterior)

    def _held_out_groups(self, data: Any, period: Period) -> Groups:
        """`log_likelihood` with each day's predictive density as its only draw.

        The draws are averaged hour by hour: over a whole day, one would outweigh all others.
        """
        design = self._design_in(data, period)
        terms = self._hourly_terms(design).sum(axis=1)
        means = logsumexp(terms, axis=1, keepdims=True) - np.log(terms.shape[1])
        return self._by_day(design, means, self.posterior.isel(chain=[0], draw=[0]))

    def _check_groups(self, data: Any, period: Period, seed: int) -> Groups:
        design = self._design_in(data, period)
        parameters = self._parameters(self.posterior)
        drawn = self._predicted(design, parameters, parameters.count, seed)
        groups.require_room(drawn.nbytes, f"{parameters.count} predictive draws", groups.FEWER)
        names = self.model.pollutants
        shape = self.posterior.sizes["chain"], -1, *design.measured[0].shape
        by_chain = {name: drawn[name].values.reshape(shape) for name in names}
        described = {name: drawn[name].attrs for name in names}
        labels = design.labels()
        terms = self._hourly_terms(design)
        drawn = labelled_draws(by_chain, described, design.times, labels.places, **drawn.attrs)
        terms[np.isnan(design.measured).all(axis=-1).T] = np.nan
        each = [dict(zip(names, draw[..., None], strict=True)) for draw in terms.T]
        return groups.pointwise_groups(each, set(names), labels, drawn, network=True)

    def _with_prior(self, data: Any, period: Period) -> Self:
        """The priors do not depend on the data, so the graph of one hour serves."""
        return super()._with_prior(as_network(data).isel(time=[-1]), None)

    def _labelled(
        self, values: Any, network: xr.Dataset, times: pd.DatetimeIndex, attrs: dict[str, Any]
    ) -> xr.Dataset:
        names = self.model.pollutants
        signals = self.training.signals
        variables = {name: values[k][None] for k, name in enumerate(names)}
        described = {name: signals[name].attrs for name in names}
        places = places_of(self.training, [self._recent, network])
        return labelled_draws(variables, described, times, places, **attrs)
