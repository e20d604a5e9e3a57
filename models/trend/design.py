"""`WeatherAdjustedTrend`'s prepared data: the days at the fit's stations, and their terms."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import listing, warn
from exceedance.models import new_data
from exceedance.models.labels import Labels, Outcome
from exceedance.models.trend import weather
from exceedance.models.trend.training import TrendTraining, anomalies
from exceedance.monitoring.angles import annual_harmonics
from exceedance.monitoring.daily.calendar import calendar_inputs
from exceedance.monitoring.daily.months import monthly_means
from exceedance.monitoring.daily.statistic import daily_values
from exceedance.monitoring.network import require_variables, station_values
from exceedance.monitoring.quantities import MONTHLY_MEAN

WEATHER = "weather"
_ANNUAL_HARMONICS = 4
_WEEKDAYS = {0: "monday", 1: "tuesday", 3: "thursday", 4: "friday", 5: "saturday", 6: "sunday"}


@dataclass(frozen=True)
class TrendDesign:
    """`days` has the pollutant, and the weather's anomalies on (time, weather_term)."""

    training: TrendTraining
    pollutant: str
    days: xr.Dataset
    times: pd.DatetimeIndex  # those that were asked for
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.training.units, "statistic": self.training.statistic}

    @cached_property
    def measured(self) -> np.ndarray:
        return self.days[self.pollutant].reindex(time=self.times).values

    def logs(self, times: pd.DatetimeIndex) -> np.ndarray:
        """On (time, station), and NaN where there is no reading."""
        values = self.days[self.pollutant].reindex(time=times).values
        return np.log(np.maximum(values, self.training.floors))

    def spreads(self, times: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
        """The `scaling` of the noise at these times."""
        assert self.training.scaling is not None
        before = self.logs(times.shift(-1, self.training.step))
        return self.training.scaling.spreads(times, np.isnan(before).all(axis=1))

    def weather(self, times: pd.DatetimeIndex) -> np.ndarray:
        """On (time, term). Weather that is not known is the season's usual."""
        return self.days[WEATHER].reindex(time=times).fillna(0).values

    def labels(self) -> Labels:
        cells = np.arange(self.measured.size).reshape(self.measured.shape)
        outcome = Outcome(
            self.pollutant, self.attrs, self.measured, cells, np.exp, -self.logs(self.times),
            floor=np.array(self.training.floors),
        )  # fmt: skip
        return Labels(self.times, self.days, {self.pollutant: outcome})


def pollutant_by_day(network: xr.Dataset, name: str, statistic: str | None) -> xr.DataArray:
    """By month, if that is what the data hold or the statistic asks for."""
    require_variables(network, [name], "pollutant")
    values = xr.Variable(("time", "station"), station_values(network, name), network[name].attrs)
    coords = {dim: network[dim].variable for dim in values.dims}
    array = xr.DataArray(values, coords, name=name, attrs=values.attrs)
    if (statistic or array.attrs["statistic"]) == MONTHLY_MEAN:
        return monthly_means(array)
    return daily_values(array, statistic)


def fitted_days(training: TrendTraining, network: xr.Dataset, name: str) -> xr.Dataset:
    """A network by day, on the fit's stations and in its terms."""
    values = pollutant_by_day(network, name, training.statistic)
    new_data.require_fitted_units(name, values.attrs["units"], training.units)
    new_data.require_fitted_zone(network, training.timezone)
    unused = [each for each in values["station"].values if each in training.unused]
    if back := [each for each in unused if values.sel(station=each).max() > 0]:
        warn(f"Left out, since the fit has seen no value of theirs: {listing(back)}.")
    days = values.to_dataset().assign_coords(network["station"].coords).drop_sel(station=unused)
    regions = training.regions if any(training.regions) else None
    days = new_data.on_fitted_stations(days, training.stations, regions)
    held = {key: each for key, each in training.inputs.items() if key in network.data_vars}
    terms = weather.weather_terms(network, held, training.step).reindex(
        columns=list(training.climate)
    )
    days[WEATHER] = ("time", "weather_term"), anomalies(terms, training.climate).to_numpy()
    return days.assign_attrs({"timezone": training.timezone} if training.timezone else {})


def calendar_names(country: str | None, monthly: bool) -> list[str]:
    days = [*_WEEKDAYS.values(), "turn of the year", *(["holiday"] if country else [])]
    return weather.harmonic_names("season", _ANNUAL_HARMONICS) + ([] if monthly else days)


def calendar_terms(times: pd.DatetimeIndex, country: str | None, monthly: bool) -> np.ndarray:
    """The season, the weekday against Wednesday, public holidays and the turn of the year."""
    terms = [*annual_harmonics(times, _ANNUAL_HARMONICS).T]
    if not monthly:
        terms += [(times.day_of_week == number) - 1 / 7 for number in _WEEKDAYS]
        terms.append(((times.month == 12) & (times.day >= 24)) | (times.day_of_year == 1))
        if country:
            holiday = np.asarray(calendar_inputs(times, country, [], {})["holiday"]) > 0.5
            terms.append(holiday & (times.day_of_week != 6))
    return np.transpose(terms).astype(float)


def between_knots(years: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Weights on (time, knot) that join the knots by lines, and hold the level beyond them."""
    return np.array([np.interp(years, knots, each) for each in np.eye(len(knots))]).T


def contrasts(among: np.ndarray) -> np.ndarray:
    """Orthonormal rows that sum to zero over the marked stations. Any that are left are zero."""
    count = among.sum()
    rows = np.zeros((len(among) - 1, len(among)))
    own = np.eye(count - 1) - 1 / (count + np.sqrt(count))
    rows[: count - 1, among] = np.c_[own, np.full(count - 1, -1 / np.sqrt(count))]
    return rows
