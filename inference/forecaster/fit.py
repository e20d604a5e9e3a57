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
from exceedance.inference.fit import Fit, Groups
from exceedance.inference.forecaster import forecasting
from exceedance.inference.forecaster.conjugate import posterior
from exceedance.inference.forecaster.migration import migrated
from exceedance.inference.guided_fit import GuidedFit
from exceedance.inference.network_fit import NetworkFit
from exceedance.models.draws import resolve_seed, spread_draws
from exceedance.models.forecaster import inputs
from exceedance.models.forecaster.days import SUMMARIES
from exceedance.models.forecaster.design import ForecasterDesign, places_of
from exceedance.models.forecaster.dynamics import BATCH, ParameterDraws
from exceedance.models.forecaster.equations import name_part
from exceedance.models.forecaster.inputs import ForecasterTraining
from exceedance.models.forecaster.learning import GROUPS, Learnt, learn_hours
from exceedance.models.forecaster.model import NetworkForecaster
from exceedance.models.forecaster.predict import OneStep
from exceedance.models.forecaster.series import MEMORY
from exceedance.models.guidance import archive_of
from exceedance.models.labels import labelled_draws
from exceedance.monitoring.network import NetworkLike, last_measured
from exceedance.monitoring.quantities import label
from exceedance.monitoring.timeaxis import HOUR, Period, times_of, within

CONJUGATE = {"draws": 100, "chains": 2}
_SUMMARISED = ("beta_city", "pooled_station")


class LearntFit(Fit):
    """A fit of the forecaster's graph, or of a changed one, with what it takes as known."""

    @cached_property
    def _learnt(self) -> Learnt:
        kept = {name: self.idata[name].to_dataset() for name in GROUPS}
        return Learnt(self.training, self.model.priors, kept)


class ForecasterFit(LearntFit, GuidedFit, NetworkFit):
    """A fitted `NetworkForecaster`."""

    model: NetworkForecaster
    training: ForecasterTraining

    _learns_on = True

    @property
    def covariates(self) -> list[str]:
        """The variables that the fit uses besides its pollutants."""
        return [name for name in self.training.variables if name not in self.model.pollutants]

    @property
    def guidance_worth(self) -> pd.DataFrame:
        """The guided regression's share in each pollutant's level and peak; 0 if it is useless."""
        worth = self._learnt.groups["constant_data"]["guidance_worth"].values.T
        return pd.DataFrame(worth, self.model.pollutants, list(SUMMARIES))

    def summary(self) -> pd.DataFrame:
        """Each pollutant's coefficients, averaged over the day: the city's, and the stations' mean.

        They are in standard deviations of the hourly change, per standard deviation of the term.

        Returns
        -------
        pandas.DataFrame
        """
        import arviz_stats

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
        weather: NetworkLike | None = None,
        guidance: Any = None,
    ) -> xr.Dataset:
        """Joint paths on (chain, draw, time, station). Nothing from `start` on is read in `data`.

        A station that has never measured a pollutant has NaN for it.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            The network, at the fit's stations or some of them.
        start : str or datetime, optional
            The first time; by default the one after the last reading of a pollutant.
        steps : int, optional
            How many times; by default 48 hours' worth.
        until : str or datetime, optional
            The last time, or the last whole day, in place of `steps`.
        draws : int
            How many, over all chains.
        seed : int, optional
            Makes the result repeatable.
        weather : xarray.Dataset or pandas.DataFrame, optional
            A forecast of any of the fit's weather variables, for any of the hours, by station or
            for the whole network. It is taken as exact, with a warning.
        guidance : xarray.Dataset or pandas.DataFrame, optional
            The latest forecasts of the kind that the fit has learnt from, or their whole archive.
            Nothing issued after `start` is read. Days without it are forecast without it, with a
            warning.

        Returns
        -------
        xarray.Dataset
        """
        require_count("draws", draws)
        network, seed = inputs.conform(self.training, data), resolve_seed(seed)
        network, times = forecasting.known_and_coming(network, self.model, start, steps, until)
        origin = forecasting.origin_of(
            self._learnt, self._draws, self.model, network, times, weather, guidance
        )
        paths = forecasting.paths(origin, draws, seed)
        return self._labelled(paths, network, times, {"kind": "paths", "seed": seed})

    def predict(
        self,
        data: NetworkLike,
        period: Period = None,
        *,
        draws: int = 1000,
        seed: int | None = None,
        guidance: Any = None,
    ) -> xr.Dataset:
        """Lazy one-step draws on (chain, draw, time, station), `draws` in all.

        Each time conditions on the observations before it, so the period may include the one
        hour after the data end. Draws are wider after a gap.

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
        network, seed = inputs.conform(self.training, data), resolve_seed(seed)
        times = times_of(network)
        if period is not None:
            times = times.insert(len(times), times[-1] + HOUR)
        design = self._design(network, times[within(times, period)], archive_of(guidance, data))
        return self._predicted(design, self._draws, draws, seed)

    def update(self, data: NetworkLike, *, guidance: Any = None) -> Self:
        """A new fit that has also learnt from the hours of `data` after this fit's last.

        `data` may hold the new hours alone. Changes to hours that it has seen are not relearnt.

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
        network = inputs.conform(self.training, data)
        latest = last_measured(network, self.model.pollutants)
        first = pd.Timestamp(self.training.last) + HOUR
        if latest is None or latest < first:
            return type(self)(self.model, self.idata, self.training, self.record)
        new = pd.date_range(max(first, times_of(network)[0]), latest, freq="h")
        sources = self._design(network, new, archive_of(guidance, data)).sources
        lately = pd.date_range(min(new[0], latest - MEMORY * HOUR), latest, freq="h", unit="ns")
        training = self.training.widened(inputs.readings(self.training, sources, lately))
        training = training.replace(last=str(latest))
        learnt, solutions = learn_hours(training, self.model.priors, sources, first, self._learnt)
        record = self.record
        if record.method != "conjugate":  # a sampler's draws cannot be carried forward
            record = record.replace(method="conjugate", options=CONJUGATE, convergence=None)
        shape = record.options["chains"], record.options["draws"]
        drawn = {"posterior": posterior(learnt, solutions, shape, record.seed)}
        return type(self)(
            self.model, xr.DataTree.from_dict(drawn | learnt.groups), training, record
        )

    @property
    def _recent(self) -> xr.Dataset:
        return self.idata["recent_data"].to_dataset()

    @property
    def _variables(self) -> list[str]:
        return list(self.training.variables)

    def _conformed(self, network: xr.Dataset) -> xr.Dataset:
        if present := [name for name in self.model.pollutants if name in network]:
            # When all its monitors are down, a pollutant's column is often absent too.
            for name in (name for name in self.model.pollutants if name not in present):
                described = self.training.variables[name].attrs
                blank = xr.full_like(network[present[0]], np.nan, float).drop_attrs(deep=False)
                network = network.assign({name: blank.assign_attrs(described)})
                warn(f"The files have no {label(name)} at all.")
        return inputs.conform(self.training, network)

    def _design(
        self, network: xr.Dataset, times: pd.DatetimeIndex, guidance: Any = None
    ) -> ForecasterDesign:
        """With the fit's own last weeks, which supply the history that `network` lacks."""
        learnt, hour = self._learnt, self.model.issue_hour
        guided = forecasting.guidance_sources(self.training, network, guidance, times, hour)
        sources = [self._recent, *guided, network]
        forecasting.warn_of_missing_guidance(self.training, sources, times)
        return ForecasterDesign(self.training, learnt.priors, sources, times, [], learnt)

    def _design_in(self, data: NetworkLike, period: Period) -> ForecasterDesign:
        network = inputs.conform(self.training, data)
        return self._design(network, times_of(network)[within(times_of(network), period)])

    def _parameters(self, drawn: xr.Dataset) -> ParameterDraws:
        return ParameterDraws.of(drawn, self._learnt.equations, self._learnt.dynamics.days)

    @cached_property
    def _draws(self) -> ParameterDraws:
        return self._parameters(spread_draws(self.posterior, BATCH))

    def _predicted(
        self, design: ForecasterDesign, parameters: ParameterDraws, draws: int, seed: int
    ) -> xr.Dataset:
        step = OneStep(self._learnt.dynamics, parameters, design.conditions, seed)
        attrs = {"kind": "one-step", "seed": seed}
        return self._labelled(
            step.lazy_draws(design.hours, draws), design.network, design.times, attrs
        )

    def _hourly_terms(self, design: ForecasterDesign) -> np.ndarray:
        """On (hour, pollutant, draw), in units of concentration; 0 where nothing was measured."""
        if np.isnan(design.roots).all():
            first, last = design.times[[0, -1]]
            raise ExceedanceError(f"No pollutant was measured from {first} to {last}.")
        step = OneStep(self._learnt.dynamics, self._parameters(self.posterior), design.conditions)
        jacobians = np.nansum(design.log_jacobians(), axis=-1).T
        return step.log_densities(design.hours, design.roots) + jacobians[..., None]

    def _by_day(self, design: ForecasterDesign, terms: np.ndarray, drawn: xr.Dataset) -> Groups:
        """From terms on (hour, draw)."""
        measured = ~np.isnan(design.roots).all(axis=1)
        hourly = np.c_[terms, np.nansum(design.measured, axis=(0, 2))][measured]
        daily = pd.DataFrame(hourly).groupby(design.times[measured].normalize()).sum()
        values, totals = daily.to_numpy()[:, :-1].T, daily.iloc[:, -1].to_numpy()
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
        design, parameters = self._design_in(data, period), self._parameters(self.posterior)
        drawn = self._predicted(design, parameters, parameters.count, seed)
        groups.require_room(drawn.nbytes, f"{parameters.count} predictive draws", groups.FEWER)
        names = self.model.pollutants
        shape = self.posterior.sizes["chain"], -1, *design.measured[0].shape
        by_chain = {name: drawn[name].values.reshape(shape) for name in names}
        described = {name: drawn[name].attrs for name in names}
        labels, terms = design.labels(), self._hourly_terms(design)
        drawn = labelled_draws(by_chain, described, design.times, labels.places, **drawn.attrs)
        terms[np.isnan(design.measured).all(axis=-1).T] = np.nan
        each = [dict(zip(names, draw[..., None], strict=True)) for draw in terms.T]
        return groups.pointwise_groups(each, set(names), labels, drawn, network=True)

    def _with_prior(self, data: Any, period: Period) -> Self:
        """The priors do not depend on the data, so the graph of one hour serves."""
        network = inputs.hourly_network(data).isel(time=[-1])
        return super()._with_prior(network, None)

    def _upgraded(self) -> Self:
        if "days" in self.idata:
            return self
        stored = {name: group.to_dataset() for name, group in self.idata.children.items()}
        training, changed = migrated(self.training, self.model.priors, stored, self.record.seed)
        return replace(self, training=training)._with_groups(**changed)

    def _labelled(
        self, values: Any, network: xr.Dataset, times: pd.DatetimeIndex, attrs: dict[str, Any]
    ) -> xr.Dataset:
        names, signals = self.model.pollutants, self.training.signals
        variables = {name: values[k][None] for k, name in enumerate(names)}
        described = {name: signals[name].attrs for name in names}
        places = places_of(self.training, [self._recent, network])
        return labelled_draws(variables, described, times, places, **attrs)
