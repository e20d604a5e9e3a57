"""What a fitted `SpaceTimeGP` can do: interpolate, forecast, validate and update."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, held_warnings, require_count
from exceedance.inference import groups
from exceedance.inference.field import (
    changed,
    forecasting,
    interpolation,
    known,
    left_out,
    marginals,
    one_step,
)
from exceedance.inference.field.updating import moved_posterior
from exceedance.inference.fit import Groups
from exceedance.inference.forecasting.corrections import with_corrections, without_cut_day
from exceedance.inference.forecasting.fit import NetworkFit
from exceedance.inference.forecasting.request import ForecastRequest, require_room
from exceedance.inference.guided_fit import GuidedFit
from exceedance.models.draws import resolve_seed
from exceedance.models.field import places
from exceedance.models.field.analogues import Analogues
from exceedance.models.field.design import FieldDesign
from exceedance.models.field.model import SpaceTimeGP
from exceedance.models.field.parameters import FieldParameters
from exceedance.models.field.priors import Normal
from exceedance.models.field.training import FieldTraining
from exceedance.models.inputs.limits import Limits
from exceedance.models.labels import labelled_draws
from exceedance.monitoring.network import NetworkLike, as_network, station_values
from exceedance.monitoring.timeaxis import DAY, Period, period_bounds, times_of

_MOST_PARAMETER_DRAWS = 200
_UPDATED = (
    "The coefficients have been updated with later days. The covariance parameters, and the "
    "diagnostics, are those of the first fit."
)


class FieldFit(GuidedFit, NetworkFit):
    """A fitted `SpaceTimeGP`."""

    model: SpaceTimeGP
    training: FieldTraining

    _takes_guidance = True

    @property
    def covariates(self) -> list[str]:
        """The variables that the fit uses besides its pollutant."""
        lasting = {term.name for term in self.training.places}
        return [name for name in self.model.covariates if name not in lasting]

    @property
    def reach_km(self) -> float:
        """The farthest that a station lies from its nearest, remote stations apart."""
        places.require_map(self.training)
        return places.reach_km(self.training)

    def daily_values(self, data: NetworkLike) -> xr.Dataset:
        """The pollutant's daily statistic and the fit's inputs, at the fit's stations.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            An hourly or daily network.

        Returns
        -------
        xarray.Dataset
            A daily network, which serves as `observed` in `ex.posterior`.
        """
        return known.own_days(self.model, self.training, data)

    def interpolate(
        self,
        data: NetworkLike,
        at: Any = None,
        period: Period = None,
        *,
        draws: int = 200,
        seed: int | None = None,
        local: bool = True,
        guidance: Any = None,
    ) -> xr.Dataset:
        """Joint paths at any places, given all the readings in `data`, earlier and later.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            The network, at the fit's stations or some of them.
        at : pandas.DataFrame or xarray.Dataset, optional
            The places: station, latitude, longitude, the fit's covariates, and any other columns,
            such as region and population. A Dataset may hold covariates that change with time. A
            place with a station's name and position is that station, and keeps its readings. By
            default the stations, whose gaps are then filled.
        period : str or (first, last), optional
            The days to give; by default all.
        draws : int
            How many, over all chains.
        seed : int, optional
            Makes the result repeatable.
        local : bool
            Whether each place has its own offset and noise, as a monitor there would. Without
            them the paths are of the smooth field, whose maximum does not grow with the number
            of places.
        guidance : xarray.Dataset, pandas.DataFrame or "measured", optional
            The archive of others' forecasts, for days that the fit has not seen.

        Returns
        -------
        xarray.Dataset
            On (chain, draw, time, station), and lazy if large. The places' columns are its
            coordinates, with `distance_km` to the nearest station and whether that is `trusted`.
        """
        design = self._past(data, period, guidance)
        return interpolation.interpolated(
            design, self._mapping(draws), at, draws, resolve_seed(seed), local
        )

    def forecast(
        self,
        data: NetworkLike,
        start: Any = None,
        *,
        steps: int | None = None,
        until: Any = None,
        draws: int = 1000,
        seed: int | None = None,
        at: Any = None,
        local: bool = True,
        guidance: Any = None,
        issued_by: Any = None,
    ) -> xr.Dataset:
        """Joint daily paths on (chain, draw, time, station). `data` is not read from `start` on.

        The fit supplies the days before the data's first. An input that the coming days lack is
        drawn from past days of the season, with a warning.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            The network, at the fit's stations or some of them.
        start : str or datetime, optional
            The first day; by default the one after the last with a value.
        steps : int, optional
            How many days; by default two.
        until : str or datetime, optional
            The last day, in place of `steps`.
        draws : int
            How many, over all chains.
        seed : int, optional
            Makes the result repeatable.
        at : pandas.DataFrame or xarray.Dataset, optional
            The places, as for `interpolate`; by default the stations.
        local : bool
            Whether each place has its own offset and noise, as for `interpolate`.
        guidance : xarray.Dataset, pandas.DataFrame or "measured", optional
            The latest forecasts of the kind that the fit has learnt from, or their whole archive.
        issued_by : str or datetime, optional
            No guidance issued later is read; by default the beginning of `start`.

        Returns
        -------
        xarray.Dataset
        """
        request = self._request(
            self.daily_values(data), start=start, steps=steps, until=until, draws=draws, seed=seed,
            guidance=guidance, issued_by=issued_by,
        )  # fmt: skip
        seed = request.seed
        design, analogues = self._forecast_design(request)
        if at is not None or not local:
            places.require_same_sites(self.training, as_network(data))
            paths = interpolation.interpolated(
                design, self._mapping(draws), at, draws, seed, local, analogues
            )
        else:
            values = self._forecaster.paths(design, analogues, draws, seed)
            paths = _labelled(design, values, "paths", seed)
        return paths.sel(time=slice(request.times[0], None))

    def marginals(
        self,
        data: NetworkLike,
        at: Any,
        period: Period = None,
        *,
        forecast: bool = False,
        threshold: float | None = None,
        draws: int | None = None,
        seed: int | None = None,
        guidance: Any = None,
    ) -> xr.Dataset:
        """Each place's own distribution, for maps that show the data and not the seed.

        The paths are joint over time. All places share their random numbers, so for sums and
        maxima over places use `interpolate` or `forecast`.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            The network, at the fit's stations or some of them.
        at : pandas.DataFrame or xarray.Dataset
            The places, as for `interpolate`.
        period : str or (first, last), optional
            The days to give; by default all, or for a forecast the two after the last value.
        forecast : bool
            Whether `data` is left unread from the period's first day on.
        threshold : float, optional
            A daily level, in the units of the data.
        draws : int, optional
            At least so many paths. There are 400 to 4,000 anyway, the more the smaller the map.
        seed : int, optional
            Makes the result repeatable.
        guidance : xarray.Dataset, pandas.DataFrame or "measured", optional
            Others' forecasts, as for `interpolate` and `forecast`.

        Returns
        -------
        xarray.Dataset
            Lazy paths on (chain, draw, time, station). With a threshold, also the `probability`
            above it on (time, station), which is far more exact than a share of the paths.
        """
        places.require_map(self.training)
        if draws is not None:
            require_count("draws", draws)
        if threshold is not None and not 0 <= threshold < np.inf:
            raise ExceedanceError(f"threshold must be a number of 0 or more, not {threshold}.")
        if forecast:
            places.require_same_sites(self.training, as_network(data))
            start, until = period_bounds(period)
            request = self._request(
                self.daily_values(data), start=start, steps=None, until=until and until.floor(DAY),
                draws=draws or 1, seed=seed, guidance=guidance, issued_by=None,
            )  # fmt: skip
            design, analogues = self._forecast_design(request)
            first = request.times[0]
        else:
            design, analogues, first = self._past(data, period, guidance), None, None
        parameters = self._parameters(marginals.parameter_draws(design))
        work, located = interpolation.Interpolation.of(
            design, parameters, at, resolve_seed(seed), True, analogues
        )
        return marginals.marginals(work, located, threshold, draws).sel(time=slice(first, None))

    def predict(
        self,
        data: NetworkLike,
        period: Period = None,
        *,
        draws: int = 1000,
        seed: int | None = None,
        guidance: Any = None,
    ) -> xr.Dataset:
        """One-step draws: each day given the readings before it, and its own covariates.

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
            The archive of others' forecasts, for days that the fit has not seen.

        Returns
        -------
        xarray.Dataset
            On (chain, draw, time, station).
        """
        design = self._design(data, period, guidance)
        return _predicted(design, self._forecaster.parameters, draws, resolve_seed(seed))

    def cross_validate(
        self,
        data: NetworkLike,
        period: Period = None,
        *,
        draws: int = 200,
        seed: int | None = None,
        guidance: Any = None,
        progress: bool | None = None,
    ) -> left_out.LeftOutStations:
        """Predict each station from the others alone, beside inverse-distance weighting.

        The coefficients are learnt anew without the station. The covariance parameters are this
        fit's, which has seen it.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            The network, at the fit's stations or some of them.
        period : str or (first, last), optional
            The days to use; by default the fit's own where the data hold it, and else all.
        draws : int
            How many, over all chains.
        seed : int, optional
            Makes the result repeatable.
        guidance : xarray.Dataset, pandas.DataFrame or "measured", optional
            The archive of others' forecasts, for days that the fit has not seen.
        progress : bool, optional
            Whether to show a progress bar; by default in terminals and notebooks.

        Returns
        -------
        LeftOutStations
        """
        places.require_same_sites(self.training, as_network(data))
        days = self._guided(data, guidance)
        design = self._design(days, self._own_period(days, period))
        design = replace(design, days=design.days.isel(time=design.rows), rows=slice(None))
        require_count("draws", draws)
        require_room(draws * design.roots.size)
        parameters = self._parameters(left_out.PARAMETER_DRAWS)
        return left_out.left_out(
            design, parameters, self._prior, draws, resolve_seed(seed), progress
        )

    def update(self, data: NetworkLike, *, guidance: Any = None) -> Self:
        """A new fit that has also learnt from `data`.

        A value that is late, or differs from the one that the fit has seen, replaces it. The
        coefficients and the stations' offsets move. The covariance parameters do not.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            The network, at the fit's stations or some of them. It may hold the new days alone.
        guidance : xarray.Dataset, pandas.DataFrame or "measured", optional
            The forecasts that were issued for those days, if the fit has learnt from such.

        Returns
        -------
        FieldFit
        """
        model, training, kept = self.model, self.training, self._carried
        end = pd.Timestamp(training.last)
        new = without_cut_day(self.daily_values(data), as_network(data), end)
        read = known.reported(new.sel(time=slice(end + DAY, None)), model.pollutant)
        last = read[-1] if len(read) else end
        span = pd.date_range(training.first, last, name="time", unit="ns")
        days, differs = with_corrections(kept, new, span)
        if not differs:
            return replace(self)
        if len(read):
            days = known.with_guidance(
                model, training, days, guidance, data, self._limits, end + DAY
            )
            known.warn_of_missing_inputs(training, days.sel(time=read), "It is interpolated there.")
        seen = days.sel(time=times_of(kept))
        seen = seen.copy(data={name: station_values(kept, str(name)) for name in seen})
        before, after = (FieldDesign(training, model.pollutant, each) for each in (seen, days))
        posterior = moved_posterior(model, before, after, self.posterior, self._prior)
        return type(self)(
            model,
            xr.DataTree.from_dict({"posterior": posterior} | known.carried(days)),
            training.replace(last=str(last)),
            self.record.replace(notes=list(dict.fromkeys([*self.notes, _UPDATED]))),
        )

    @property
    def _carried(self) -> xr.Dataset:
        return self.idata[known.CARRIED].to_dataset()

    @cached_property
    def _limits(self) -> dict[str, Limits]:
        return known.input_limits(self.training, self._carried)

    @cached_property
    def _prior(self) -> Normal:
        """Of β."""
        return changed.prior_of_beta(self.model, self.training, self._carried)

    @property
    def _step(self) -> pd.Timedelta:
        return DAY

    @property
    def _recent(self) -> xr.Dataset:
        return self._carried

    @property
    def _variables(self) -> list[str]:
        return [self.model.pollutant, *self.covariates]

    def _conformed(self, network: xr.Dataset) -> xr.Dataset:
        return self.daily_values(network).drop_vars(self.training.guidance)

    def _guided(self, data: Any, guidance: Any) -> xr.Dataset:
        days = known.with_guidance(
            self.model, self.training, self.daily_values(data), guidance, data, self._limits
        )
        return known.with_carried_inputs(self.training, days, self._carried)

    def _design(self, data: Any, period: Period, guidance: Any = None) -> FieldDesign:
        design = self.model.prepare(self._guided(data, guidance), period, self.training)
        asked = design.days.isel(time=design.rows)
        known.warn_of_missing_inputs(self.training, asked, "It is interpolated there.")
        return design

    def _forecast_design(self, request: ForecastRequest) -> tuple[FieldDesign, Analogues]:
        return forecasting.forecast_design(
            self.model, self.training, self._carried, self._limits, request
        )

    def _past(self, data: Any, period: Period, guidance: Any) -> FieldDesign:
        places.require_same_sites(self.training, as_network(data))
        design = self._design(data, period, guidance)
        known.require_readings(design.days.isel(time=design.rows), design.pollutant)
        return design

    def _parameters(self, about: int | None = None) -> FieldParameters:
        return FieldParameters.of(self.model, self.training, self.posterior, about)

    def _mapping(self, draws: int) -> FieldParameters:
        return self._parameters(interpolation.parameter_draws(draws))

    @cached_property
    def _forecaster(self) -> forecasting.StationForecaster:
        """A small network can afford more draws of the parameters, and knows them less well."""
        size = min(one_step.batch_size(len(self.stations)), _MOST_PARAMETER_DRAWS)
        size = max(size, interpolation.LEAST_PARAMETER_DRAWS)
        return forecasting.StationForecaster(self._parameters(size))

    def _own_period(self, data: Any, period: Period) -> Period:
        with held_warnings():  # whatever uses the period gives them
            return super()._own_period(self.daily_values(data), period)

    def _measured(
        self, data: Any, period: Period, times: pd.Index, filled: bool = False
    ) -> dict[str, np.ndarray]:
        return super()._measured(self.daily_values(data), period, times, filled)

    def _likelihood_groups(self, data: NetworkLike, period: Period) -> Groups:
        design = self._design(data, self._own_period(data, period))
        days = design.days.isel(time=design.rows)
        known.require_readings(days, design.pollutant)
        terms = one_step.log_densities(design, self._parameters())
        used, totals = ~np.isnan(terms[0]), days[design.pollutant].sum("station").values
        terms = terms[:, used].reshape(self.posterior.sizes["chain"], -1, used.sum())
        blocks = groups.block_terms(terms, self.posterior, design.times[used], totals[used])
        return {"log_likelihood": blocks}

    def _check_groups(self, data: Any, period: Period, seed: int) -> Groups:
        design, parameters = self._design(data, period), self._parameters()
        drawn = _predicted(design, parameters, len(parameters), seed)
        name, terms = design.pollutant, one_step.log_densities(design, parameters)
        each = [{name: draw[:, None]} for draw in terms]
        return groups.pointwise_groups(each, {name}, design.labels(), drawn, network=True)


def _predicted(
    design: FieldDesign, parameters: FieldParameters, draws: int, seed: int
) -> xr.Dataset:
    require_count("draws", draws)
    require_room(draws * design.roots[design.rows].size)
    return _labelled(
        design, one_step.one_step_draws(design, parameters, draws, seed), "one-step", seed
    )


def _labelled(design: FieldDesign, values: np.ndarray, kind: str, seed: int) -> xr.Dataset:
    name = design.pollutant
    return labelled_draws(
        {name: values}, {name: design.attrs}, design.times, design.days, kind=kind, seed=seed
    )
