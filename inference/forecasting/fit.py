"""What the fits that draw joint paths of a network share, and offer the daily routine."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.inference.fit import Fit
from exceedance.inference.forecasting.request import ForecastRequest
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import as_network, station_values, step_of_network
from exceedance.monitoring.timeaxis import DAY, HOUR, Period


class NetworkFit(Fit):
    """A fit that can forecast every station, and so be backtested and run every day."""

    forecast: Any  # takes the data, `start`, `steps`, `until`, `draws` and `seed`

    # Whether it takes `guidance`. Its training then has `guidance` and `perfect`.
    _takes_guidance: ClassVar[bool] = False

    @property
    def stations(self) -> list[str]:
        """The stations that were fitted, in the order of the draws."""
        return list(self.training.stations)

    @property
    def period(self) -> tuple[str, str]:
        """The first and the last time that the fit has seen."""
        return self.training.first, self.training.last

    @property
    def _pollutants(self) -> list[str]:
        return list(self.model.pollutants)

    @property
    def _step(self) -> pd.Timedelta:
        """That of its paths: an hour or a day."""
        return HOUR

    @property
    def _recent(self) -> xr.Dataset | None:
        """The measurements that the fit carries, which give fresh files a past."""
        return None

    @property
    def _variables(self) -> list[str]:
        """What it reads in the data."""
        return [*self._pollutants, *self.training.covariates]

    @property
    def _caveat(self) -> str:
        """Why its paths do not serve for tomorrow's risk; empty if they do."""
        return ""

    def _conformed(self, network: xr.Dataset) -> xr.Dataset:
        """New data on the fit's stations and step, in the form of `_recent`."""
        if self._step == DAY and step_of_network(network) != DAY:
            raise ExceedanceError("This fit is of daily values, and these data are hourly.")
        return network.reindex(station=self.stations)

    def _request(self, network: xr.Dataset, **arguments: Any) -> ForecastRequest:
        """From conformed data and the arguments of `forecast`."""
        zone = getattr(self.training, "timezone", None)
        return ForecastRequest.of(network, self._pollutants, self._step, timezone=zone, **arguments)

    def _forecast_at(self, moment: pd.Timestamp, data: xr.Dataset, **settings: Any) -> xr.Dataset:
        """`forecast` as it is issued at a moment, which for hourly paths is their start."""
        issued = {"issued_by": moment} if self._takes_guidance else {}
        return self.forecast(data, **issued, **settings)

    def _measured(
        self, data: Any, period: Period, times: pd.Index, filled: bool = False
    ) -> dict[str, np.ndarray]:
        network = as_network(data) if filled else measured_only(as_network(data))
        network = network.reindex(time=times, station=self.stations)
        return {name: station_values(network, name) for name in self._pollutants}
