"""A fitted `SpaceTimeGP`: its forecasts, one-step predictions and updates."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import require_count
from exceedance.inference import groups
from exceedance.inference.field import forecasting, interpolation, known, one_step
from exceedance.inference.field.mapping import FieldMaps
from exceedance.inference.field.updating import moved_posterior
from exceedance.inference.fit import Groups
from exceedance.inference.forecasting.corrections import with_corrections, without_cut_day
from exceedance.inference.forecasting.request import require_room
from exceedance.models.draws import resolve_seed
from exceedance.models.field import places
from exceedance.models.field.design import FieldDesign
from exceedance.models.field.parameters import FieldParameters
from exceedance.models.labels import labelled_draws
from exceedance.monitoring.network import NetworkLike, as_network, station_values
from exceedance.monitoring.timeaxis import DAY, Period, times_of

_MOST_PARAMETER_DRAWS = 200
_UPDATED = (
    "The coefficients have been updated with later days. The covariance parameters, and the "
    "diagnostics, are those of the first fit."
)


class FieldFit(FieldMaps):
    """A fitted `SpaceTimeGP`."""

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
        model = self.model
        training = self.training
        kept = self._carried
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
        before = FieldDesign(training, model.pollutant, seen)
        after = FieldDesign(training, model.pollutant, days)
        posterior = moved_posterior(model, before, after, self.posterior, self._prior)
        return type(self)(
            model,
            xr.DataTree.from_dict({"posterior": posterior} | known.carried(days)),
            training.replace(last=str(last)),
            self.record.replace(notes=list(dict.fromkeys([*self.notes, _UPDATED]))),
        )

    @cached_property
    def _forecaster(self) -> forecasting.StationForecaster:
        """A small network can afford more draws of the parameters, and knows them less well."""
        size = min(one_step.batch_size(len(self.stations)), _MOST_PARAMETER_DRAWS)
        size = max(size, interpolation.LEAST_PARAMETER_DRAWS)
        return forecasting.StationForecaster(self._parameters(size))

    def _likelihood_groups(self, data: NetworkLike, period: Period) -> Groups:
        design = self._design(data, self._own_period(data, period))
        days = design.days.isel(time=design.rows)
        known.require_readings(days, design.pollutant)
        terms = one_step.log_densities(design, self._parameters())
        used = ~np.isnan(terms[0])
        totals = days[design.pollutant].sum("station").values
        terms = terms[:, used].reshape(self.posterior.sizes["chain"], -1, used.sum())
        blocks = groups.block_terms(terms, self.posterior, design.times[used], totals[used])
        return {"log_likelihood": blocks}

    def _check_groups(self, data: Any, period: Period, seed: int) -> Groups:
        design = self._design(data, period)
        parameters = self._parameters()
        drawn = _predicted(design, parameters, len(parameters), seed)
        name = design.pollutant
        terms = one_step.log_densities(design, parameters)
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
