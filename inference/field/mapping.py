"""The maps of a fitted `SpaceTimeGP`, and their validation."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from exceedance.core.errors import ExceedanceError, require_count
from exceedance.inference.field import interpolation, known, left_out, marginals
from exceedance.inference.field.base import FieldBase
from exceedance.inference.forecasting.request import require_room
from exceedance.models.draws import resolve_seed
from exceedance.models.field import places
from exceedance.models.field.design import FieldDesign
from exceedance.models.field.parameters import FieldParameters
from exceedance.monitoring.network import NetworkLike, as_network
from exceedance.monitoring.timeaxis import DAY, Period, period_bounds


class FieldMaps(FieldBase):
    """The methods that predict at places without a monitor."""

    @property
    def reach_km(self) -> float:
        """The farthest that a station lies from its nearest, remote stations apart."""
        places.require_map(self.training)
        return places.reach_km(self.training)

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
            design = self._past(data, period, guidance)
            analogues = None
            first = None
        parameters = self._parameters(marginals.parameter_draws(design))
        work, located = interpolation.Interpolation.of(
            design, parameters, at, resolve_seed(seed), True, analogues
        )
        return marginals.marginals(work, located, threshold, draws).sel(time=slice(first, None))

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

    def _past(self, data: Any, period: Period, guidance: Any) -> FieldDesign:
        places.require_same_sites(self.training, as_network(data))
        design = self._design(data, period, guidance)
        known.require_readings(design.days.isel(time=design.rows), design.pollutant)
        return design

    def _mapping(self, draws: int) -> FieldParameters:
        return self._parameters(interpolation.parameter_draws(draws))
