"""From a user's data to the days and parameters that a fitted `SpaceTimeGP` works with."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import held_warnings
from exceedance.inference.field import changed, forecasting, known
from exceedance.inference.forecasting.fit import NetworkFit
from exceedance.inference.forecasting.request import ForecastRequest
from exceedance.inference.guided_fit import GuidedFit
from exceedance.models.field.analogues import Analogues
from exceedance.models.field.design import FieldDesign
from exceedance.models.field.model import SpaceTimeGP
from exceedance.models.field.parameters import FieldParameters
from exceedance.models.field.priors import Normal
from exceedance.models.field.training import FieldTraining
from exceedance.models.inputs.limits import Limits
from exceedance.monitoring.network import NetworkLike
from exceedance.monitoring.timeaxis import DAY, Period


class FieldBase(GuidedFit, NetworkFit):
    """What maps, forecasts and updates share."""

    model: SpaceTimeGP
    training: FieldTraining

    _takes_guidance = True

    @property
    def covariates(self) -> list[str]:
        """The variables that the fit uses besides its pollutant."""
        static = {term.name for term in self.training.places}
        return [name for name in self.model.covariates if name not in static]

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

    def _parameters(self, about: int | None = None) -> FieldParameters:
        return FieldParameters.of(self.model, self.training, self.posterior, about)

    def _own_period(self, data: Any, period: Period) -> Period:
        with held_warnings():  # whatever uses the period gives them
            return super()._own_period(self.daily_values(data), period)

    def _measured(
        self, data: Any, period: Period, times: pd.Index, filled: bool = False
    ) -> dict[str, np.ndarray]:
        return super()._measured(self.daily_values(data), period, times, filled)
