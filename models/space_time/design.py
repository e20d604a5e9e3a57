"""From a network to the rows of a lagged regression, and to their sufficient statistics."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.core.spec import Spec
from exceedance.models import new_data, transforms
from exceedance.models.gap_filling import mean_present
from exceedance.monitoring.network import (
    first_place,
    require_variables,
    station_regions,
    station_values,
    step_of_network,
)
from exceedance.monitoring.timeaxis import HOUR, Period, times_of, within

VARIANCE_GROUPS = {"constant": [0], "hour": list(range(24)), "month": list(range(1, 13))}


class LagSettings(Protocol):
    """What the design needs to know of a `SpaceTimeAR`."""

    pollutants: dict[str, transforms.Transform]
    covariates: list[str]
    covariate_lag: int
    variance: Any
    negative: Any
    priors: Any

    @property
    def longest_lag(self) -> int: ...

    def lags_of(self, pollutant: str) -> list[int]: ...


class Scaling(Spec):
    """One variable's training mean and standard deviation; a pollutant's after its transform."""

    units: str
    statistic: str
    mean: float
    sd: float
    floor: float = 1.0
    highest: float | None = None  # a pollutant's, as a concentration

    @property
    def described(self) -> dict[str, str]:
        return {"units": self.units, "statistic": self.statistic}


class SpaceTimeTraining(Spec):
    """What a fit keeps of its training data, so that predictions never depend on new data."""

    stations: list[str]
    step_hours: int
    first: str
    last: str
    pollutants: dict[str, Scaling]
    covariates: dict[str, Scaling]
    regions: list[str | None] | None = None
    timezone: str | None = None

    @property
    def step(self) -> pd.Timedelta:
        return self.step_hours * HOUR


@dataclass(frozen=True)
class LaggedRows:
    """One pollutant's regression at some times: NaN wherever a value or a lag is missing."""

    regressors: np.ndarray  # (time, station, term): 1, covariates, lags
    target: np.ndarray  # (time, station)
    groups: np.ndarray  # (time,): position of the error variance

    @cached_property
    def complete(self) -> np.ndarray:
        return ~(np.isnan(self.target) | np.isnan(self.regressors).any(axis=-1))

    @property
    def network_means(self) -> np.ndarray:
        """Of the covariates and lags, over the stations that have them, on (time, term − 1)."""
        return mean_present(self.regressors[..., 1:], axis=1)

    def with_network_means(self) -> "LaggedRows":
        """With those as further regressors of every station."""
        means = np.broadcast_to(self.network_means[:, None], self.regressors[..., 1:].shape)
        return LaggedRows(np.concatenate([self.regressors, means], -1), self.target, self.groups)

    def with_target(self, placeholder: float) -> "LaggedRows":
        """With a value wherever the target is missing."""
        return LaggedRows(self.regressors, np.nan_to_num(self.target, nan=placeholder), self.groups)

    def joined(self) -> np.ndarray:
        """[X y] on (time, station, term + 1), with incomplete rows set to zero."""
        joined = np.concatenate([self.regressors, self.target[..., None]], axis=-1)
        joined[~self.complete] = 0
        return joined

    def gram(self, group_count: int) -> np.ndarray:
        """[X y]ᵀ[X y] on (group, station, term + 1, term + 1). Its first entry counts the rows."""
        joined = self.joined()
        parts = (joined[self.groups == group].transpose(1, 0, 2) for group in range(group_count))
        return np.stack([part.mT @ part for part in parts])


def training_window(model: LagSettings, network: xr.Dataset, period: Period) -> xr.Dataset:
    """The network in the period, after checking that the model suits it."""
    require_variables(network, model.pollutants, "pollutant")
    require_variables(network, model.covariates, "covariate")
    times = times_of(network)
    step = step_of_network(network)
    inside = within(times, period)
    require_history(model, times[0], times[inside][-1], step)
    if model.variance == "hour" and step != HOUR:
        raise ExceedanceError('variance="hour" needs hourly data, and these are daily.')
    return network.isel(time=inside)


def measure_training(model: LagSettings, window: xr.Dataset) -> SpaceTimeTraining:
    """The training period's centring and scaling."""
    for name in model.covariates:
        if name.endswith("wind_direction"):
            raise ExceedanceError(
                f"{name} is an angle, and covariates are linear, so 359° would be far from 1°. "
                "Add its sine and cosine to the network, and give those."
            )
    pollutants = {}
    for name, transform in model.pollutants.items():
        values = _concentrations(model, window, name)
        floor = transforms.zero_floor(values)
        pollutants[name] = _scaling(window[name], transforms.forward(values, transform, floor))
        pollutants[name] = pollutants[name].replace(floor=floor, highest=np.nanmax(values))
    return SpaceTimeTraining(
        stations=list(window["station"].values),
        step_hours=step_of_network(window) // HOUR,
        first=str(times_of(window)[0]),
        last=str(times_of(window)[-1]),
        pollutants=pollutants,
        covariates={
            name: _scaling(window[name], station_values(window, name)) for name in model.covariates
        },
        regions=station_regions(window) if "region" in window.coords else None,
        timezone=window.attrs.get("timezone"),
    )


def require_history(
    model: LagSettings, first: pd.Timestamp, last: pd.Timestamp, step: pd.Timedelta
) -> None:
    """Raise if data that start at `first` cannot supply the lags of any time up to `last`."""
    if model.longest_lag > (available := (last - first) // step):
        raise ExceedanceError(
            f"The lag {model.longest_lag} is longer than the data, which have {available} "
            f"{'hours' if step == HOUR else 'days'} before {last}. "
            "Give earlier data too, or use a model without that lag."
        )


def _scaling(variable: xr.DataArray, values: np.ndarray) -> Scaling:
    present = values[~np.isnan(values)]
    if present.size == 0 or present.min() == present.max():
        state = "is constant" if present.size else "has no values"
        raise ExceedanceError(f"{variable.name} {state} in the period. Leave it out of the model.")
    described = {key: variable.attrs[key] for key in ("units", "statistic")}
    return Scaling(**described, mean=present.mean(), sd=present.std())


def _concentrations(model: LagSettings, network: xr.Dataset, name: str) -> np.ndarray:
    if "station" not in network[name].dims and network.sizes["station"] > 1:
        raise ExceedanceError(
            f"The pollutant {name} has no station dimension, so every station would repeat it. "
            "Give it by station, or use it as a covariate."
        )
    values = station_values(network, name)
    negative = values < 0
    if model.pollutants[name] == "identity" or not negative.any():
        return values
    if model.negative == "error":
        raise ExceedanceError(
            f"{name} has {negative.sum()} negative value(s), which the {model.pollutants[name]} "
            f"transform cannot take; the first is {values[negative][0]:g} at "
            f'{first_place(network, negative)}. Give the model negative="zero" or '
            'negative="missing", or use the identity transform.'
        )
    return np.where(negative, 0.0 if model.negative == "zero" else np.nan, values)


def conform(model: LagSettings, training: SpaceTimeTraining, network: xr.Dataset) -> xr.Dataset:
    """New data on the training stations, after checking that they mean the same."""
    require_variables(network, training.pollutants, "pollutant")
    require_variables(network, training.covariates, "covariate")
    for name, scaling in (training.pollutants | training.covariates).items():
        new_data.require_fitted_units(name, network[name].attrs["units"], scaling.units)
    for name, scaling in training.pollutants.items():
        new_data.require_fitted_statistic(name, network[name].attrs["statistic"], scaling.statistic)
    if model.variance == "hour":  # nothing else in the model reads the clock
        new_data.require_fitted_zone(network, training.timezone)
    network = new_data.on_fitted_stations(network, training.stations, training.regions)
    zone = {"timezone": training.timezone} if training.timezone else {}
    return network.assign_attrs(zone | network.attrs)


def centres(model: LagSettings, training: SpaceTimeTraining, name: str) -> np.ndarray:
    """What is subtracted from each of a pollutant's regressors: 1, covariates, lags."""
    own = training.pollutants[name].mean if model.priors.standardised else 0.0
    weather = [training.covariates[covariate].mean for covariate in model.covariates]
    return np.array([0.0, *weather, *[own] * len(model.lags_of(name))])


def lagged_window(
    model: LagSettings,
    training: SpaceTimeTraining,
    network: xr.Dataset,
    name: str,
    times: pd.DatetimeIndex,
) -> xr.Dataset:
    """A pollutant and the covariates at every step from its longest lag before `times` on."""
    reach = max(*model.lags_of(name), model.covariate_lag)
    grid = pd.date_range(times[0] - reach * training.step, times[-1], freq=training.step)
    wanted = list(dict.fromkeys([name, *model.covariates]))
    window = network[wanted].reset_coords(drop=True).reindex(time=grid)
    return window.assign_coords(station=network["station"].values)


def regression_rows(
    model: LagSettings,
    training: SpaceTimeTraining,
    network: xr.Dataset,
    name: str,
    times: pd.DatetimeIndex,
) -> LaggedRows:
    """The rows for pollutant `name` at `times`. Lags reach back as far as the network does."""
    window = lagged_window(model, training, network, name, times)
    positions = times_of(window).get_indexer(times)
    series = transformed_values(model, training, window, name)
    columns = [np.ones_like(series[positions])]
    for covariate in model.covariates:
        columns.append(station_values(window, covariate)[positions - model.covariate_lag])
    columns += [series[positions - lag] for lag in model.lags_of(name)]
    regressors = np.stack(columns, axis=-1)
    regressors -= centres(model, training, name)
    return LaggedRows(regressors, series[positions], variance_groups(model, times))


def transformed_values(
    model: LagSettings, training: SpaceTimeTraining, network: xr.Dataset, name: str
) -> np.ndarray:
    """A pollutant on the model's scale, on (time, station)."""
    values = _concentrations(model, network, name)
    return transforms.forward(values, model.pollutants[name], training.pollutants[name].floor)


def variance_groups(model: LagSettings, times: pd.DatetimeIndex) -> np.ndarray:
    """The position of each time's error variance."""
    if model.variance == "constant":
        return np.zeros(len(times), dtype=int)
    return np.array(times.hour if model.variance == "hour" else times.month - 1, dtype=int)
