"""One input of a next-day model: which hours of which variable, and how they are summarised."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from exceedance.core.errors import ExceedanceError, require_choice
from exceedance.core.spec import Spec
from exceedance.monitoring.network import require_variables, station_values, step_of_network
from exceedance.monitoring.rounding import required_count
from exceedance.monitoring.timeaxis import DAY, times_of

Hour = Annotated[int, Field(ge=0, le=24)]
_SUMMARIES: dict[str, Any] = {
    "mean": np.nanmean,
    "max": np.nanmax,
    "min": np.nanmin,
    "sum": np.nansum,
}
DAILY_STATISTICS = {"max": "daily maximum", "min": "daily minimum", "sum": "daily sum"}


class Feature(Spec):
    """A summary of some hours of one variable, for each target day t.

    Hours are numbered by their end, 1 to 24, as in both papers, and lie on day t − `delay`.
    If the first is after the last it lies on the day before, so `hours=(13, 12), delay=1` runs
    from noon of t − 2 to noon of t − 1.
    """

    variable: str
    how: Literal["mean", "max", "min", "sum"] = "mean"
    hours: tuple[Hour, Hour] = (1, 24)
    every: PositiveInt = 1  # 6 takes every sixth hour, from the first
    delay: Annotated[NonNegativeInt, Field(le=366)] = 0
    station: str | None = None  # if not the target's
    minus: str | None = None  # a station whose values are subtracted, hour by hour
    component: Literal["sin", "cos"] | None = None  # times that of the wind's direction
    above: float | None = None  # makes it a flag: 1 if the summary is above this
    at_most: float | None = None
    forecast: bool = False  # it reaches past the issue time, so in operation it is a forecast

    if TYPE_CHECKING:

        def __init__(self, variable: str, how: str = ..., **settings: Any) -> None: ...

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.variable == "wind_direction" and self.component is None:
            raise ValueError('degrees cannot be averaged. Set component to "sin" or "cos".')
        if self.above is not None and self.at_most is not None:
            raise ValueError("above and at_most exclude each other.")
        return self

    @property
    def variables(self) -> list[str]:
        direction = ["wind_direction"] if self.component else []
        return list(dict.fromkeys([self.variable, *direction]))

    @property
    def is_flag(self) -> bool:
        return self.above is not None or self.at_most is not None

    @property
    def ends(self) -> np.ndarray:
        """When each of its hours ends, in hours from the start of the target day."""
        first, last = self.hours
        return np.arange(first - 24 * (first > last), last + 1, self.every) - 24 * self.delay

    def known_at(self, network: xr.Dataset) -> np.ndarray:
        """When each hour's value is complete: for a daily variable, at the end of its day."""
        return 24 * -(-self.ends // 24) if self.is_daily(network) else self.ends

    def is_daily(self, network: xr.Dataset) -> bool:
        """Whether the network holds any of its variables by the day."""
        return any(name in network and _is_daily(network[name]) for name in self.variables)

    def values(
        self,
        network: xr.Dataset,
        station: str,
        days: pd.DatetimeIndex,
        min_capture: float,
        not_after: int | None = None,
    ) -> np.ndarray:
        """The feature on each day; NaN with less than `min_capture` of its hours.

        With `not_after`, an hour that is known only later is replaced by the same hour of the
        latest day on which it is known.
        """
        require_variables(network, self.variables)
        ends = self.ends
        if not_after is not None:
            ends = ends - 24 * np.maximum(0, -(-(self.known_at(network) - not_after) // 24))
        starts = days.values[:, None] + (ends - 1) * np.timedelta64(1, "h")
        own = self.station or station

        def at(name: str, place: str) -> np.ndarray:
            return _hourly(network, name, place, starts)

        hours = at(self.variable, own)
        if self.minus is not None:
            hours = hours - at(self.variable, self.minus)
        if self.component is not None:
            part = getattr(np, self.component)(np.radians(at("wind_direction", own)))
            # A calm has no direction, and needs none.
            calm = hours == 0
            hours = part if self.variable == "wind_direction" else np.where(calm, 0, hours * part)
        return self._summarised(hours, self._how(network[self.variable]), min_capture)

    def _how(self, variable: xr.DataArray) -> str:
        if not _is_daily(variable):
            return self.how
        held = variable.attrs["statistic"]
        if self.hours != (1, 24) and self.every == 1:
            raise ExceedanceError(
                f"{self.variable} holds the {held}, which cannot be split into the hours "
                f"{self.hours[0]} to {self.hours[1]}. Use hourly data, or whole days."
            )
        if self.how != "mean" and not held.startswith(DAILY_STATISTICS[self.how]):
            raise ExceedanceError(
                f"{self.variable} holds the {held}, which does not give the "
                f"{DAILY_STATISTICS[self.how]}. Use hourly data."
            )
        return "mean"

    def _summarised(self, hours: np.ndarray, how: str, min_capture: float) -> np.ndarray:
        present = (~np.isnan(hours)).sum(axis=1)
        summary = np.full(len(hours), np.nan)
        summary[present > 0] = _SUMMARIES[how](hours[present > 0], axis=1)
        enough = present >= required_count(hours.shape[1], min_capture)
        if self.above is not None:
            summary = summary > self.above
        elif self.at_most is not None:
            summary = summary <= self.at_most
        return np.where(enough, summary, np.nan)


def _is_daily(variable: xr.DataArray) -> bool:
    return variable.attrs["statistic"].startswith("daily")


def _hourly(network: xr.Dataset, name: str, station: str, starts: np.ndarray) -> np.ndarray:
    """A variable's values in the hours that begin at `starts`; NaN outside the data."""
    stations = list(network["station"].values)
    if "station" in network[name].dims:
        require_choice("station", station, stations)
    column = station_values(network, name)[:, stations.index(station) if station in stations else 0]
    wanted = starts.astype("datetime64[D]") if step_of_network(network) == DAY else starts
    rows = times_of(network).get_indexer(pd.DatetimeIndex(wanted.ravel()))
    return np.append(column, np.nan)[rows].reshape(starts.shape)
