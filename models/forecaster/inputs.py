"""Which variables `NetworkForecaster` reads, on what scale, and the checks on new data."""

from typing import Protocol, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from exceedance.core.errors import ExceedanceError, listing, warn
from exceedance.core.spec import Spec
from exceedance.models import new_data
from exceedance.models.inputs.guidance import GUIDANCE
from exceedance.models.inputs.limits import Limits
from exceedance.models.transforms import POWERS, root
from exceedance.monitoring.angles import wind_components
from exceedance.monitoring.daily.months import refuse_monthly
from exceedance.monitoring.daily.statistic import network_of_days
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import (
    NetworkLike,
    as_network,
    last_measured,
    own_values,
    require_variables,
    station_values,
)
from exceedance.monitoring.quantities import POLLUTANTS, WEATHER_UNITS
from exceedance.monitoring.timeaxis import DAY, HOUR, Period, times_of, within

LEAST_CAPTURE = 0.5
# Season terms would extrapolate wildly from less than this many days of the year.
SEASON_DAYS = 300
_WIND = ("wind from east", "wind from north")
_CANDIDATES = (*WEATHER_UNITS, *POLLUTANTS)
# A signal's bounds lie this many times further from its median than all but 1% of its values.
_BOUNDS = 5


class SignalSettings(Protocol):
    """What choosing the signals needs to know of a `NetworkForecaster`."""

    pollutants: list[str]
    covariates: list[str] | None
    powers: dict[str, float]


class Signal(Spec):
    """One network-wide series: a variable raised to `power`, or a component of the wind."""

    variable: str
    power: float
    units: str
    statistic: str
    mean: float = 0.0
    # On the model's scale. Lagged readings are clipped to them.
    bounds: tuple[float, float] | None = None
    spread_power: float = 0.7  # of a pollutant's recent volatility, in the sd of its errors
    limits: Limits | None = None  # of guidance: values outside them are not used

    @property
    def attrs(self) -> dict[str, str]:
        """Those of its variable in a network, or in draws."""
        return {"units": self.units, "statistic": self.statistic}

    def widened(self, values: np.ndarray) -> Self:
        """With bounds that also suit these values."""
        values = values[~np.isnan(values)]
        distances = np.abs(values - (centre := np.median(values) if values.size else 0))
        if not distances.any():
            return self
        reach = _BOUNDS * np.quantile(distances[distances > 0], 0.99, method="lower")
        ends = [centre - reach, centre + reach, *(self.bounds or ())]
        return self.replace(bounds=(float(min(ends)), float(max(ends))))


class ForecasterTraining(Spec):
    """What a fit keeps of its training data. The pollutants are the last signals."""

    stations: list[str]
    first: str
    last: str
    signals: dict[str, Signal]
    pollutants: list[str]
    timezone: str | None = None
    guidance: dict[str, Signal] = Field(default_factory=dict)
    perfect: bool = False  # whether the guidance was the weather as measured
    # Whether the days' regressions have seen the whole year, and whether with guidance.
    seasonal: bool = False
    seasonal_guidance: bool = False

    @property
    def daily(self) -> bool:
        return self.signals[self.pollutants[0]].statistic.startswith("daily")

    @property
    def step(self) -> pd.Timedelta:
        return DAY if self.daily else HOUR

    @property
    def variables(self) -> dict[str, Signal]:
        return {signal.variable: signal for signal in self.signals.values()}

    @property
    def inputs(self) -> dict[str, Signal]:
        """The measured variables, and the guidance that the hourly equations read."""
        guided = [] if self.daily else [self.guidance[name] for name in self.guided_pollutants]
        return self.variables | {signal.variable: signal for signal in guided}

    @property
    def guided_pollutants(self) -> list[str]:
        """Those that have guidance of their own."""
        return [name for name in self.pollutants if name in self.guidance]

    @property
    def powers(self) -> list[float]:
        return [self.signals[name].power for name in self.pollutants]

    def widened(self, found: dict[str, np.ndarray]) -> Self:
        """With bounds that also suit these `readings`, which may be of another season."""
        signals = {
            name: signal.widened(transformed(found[signal.variable], name, signal))
            for name, signal in self.signals.items()
        }
        return self.replace(signals=signals)


def network_for(model: SignalSettings, data: NetworkLike) -> xr.Dataset:
    """The measured values, by the day if the pollutants are."""
    network = measured_only(as_network(data))
    refuse_monthly(network, model.pollutants)
    require_variables(network, model.pollutants, "pollutant")
    daily = [name for name in model.pollutants if _is_daily(network[name])]
    if not daily:
        return network
    if hourly := [name for name in model.pollutants if name not in daily]:
        raise ExceedanceError(
            f"The values of {listing(daily)} are daily, and those of {listing(hourly)} hourly. "
            "Fit a model to each."
        )
    names = [*model.pollutants, *(_CANDIDATES if model.covariates is None else model.covariates)]
    return _by_day(network, {name: None for name in names if name in network})


def _is_daily(values: xr.DataArray) -> bool:
    return values.attrs["statistic"].startswith("daily")


def _by_day(network: xr.Dataset, statistics: dict[str, str | None]) -> xr.Dataset:
    require_variables(network, statistics)
    return network_of_days(network[list(statistics)], statistics)


def choose_signals(
    model: SignalSettings, network: xr.Dataset, period: Period
) -> tuple[ForecasterTraining, list[str]]:
    """Check that the model suits the network, and choose its signals. Also what was left out."""
    window = network.isel(time=within(times_of(network), period))
    for name in model.pollutants:
        if "station" not in network[name].dims and network.sizes["station"] > 1:
            raise ExceedanceError(f"The pollutant {name} has no station dimension. Give it one.")
        if fault := why_unusable(window, name, 0):
            raise ExceedanceError(f"{name} {fault}. Leave it out of the model.")
    last = last_measured(window, model.pollutants)
    window = window.sel(time=slice(None, last))
    covariates, notes = _covariates(model, window)
    signals: dict[str, Signal] = {}
    for variable in (*covariates, *model.pollutants):
        signals |= signals_of(model, window, variable, variable)
    training = ForecasterTraining(
        stations=list(network["station"].values),
        first=str(times_of(window)[0]),
        last=str(last),
        signals=signals,
        pollutants=model.pollutants,
        timezone=network.attrs.get("timezone"),
    )
    return training, notes


def signals_of(
    model: SignalSettings, window: xr.Dataset, variable: str, quantity: str
) -> dict[str, Signal]:
    """The signal of a variable that holds `quantity`, or the wind's two."""
    power = POWERS.get(quantity, 0.5 if quantity in model.pollutants else 1.0)
    power = model.powers.get(quantity, power)
    units = str(window[variable].attrs["units"])
    statistic = str(window[variable].attrs["statistic"])
    signal = Signal(variable=variable, power=power, units=units, statistic=statistic)
    signals = {}
    for name in _WIND if quantity == "wind_direction" else [quantity]:
        values = transformed(own_values(window, variable), name, signal)
        signals[name] = signal.replace(mean=float(np.nanmean(values))).widened(values)
    return signals


def _covariates(model: SignalSettings, window: xr.Dataset) -> tuple[list[str], list[str]]:
    if model.covariates is not None:
        require_variables(window, model.covariates, "covariate")
        for name in model.covariates:
            if fault := why_unusable(window, name, 0):
                raise ExceedanceError(f"{name} {fault}. Leave it out of the covariates.")
        return model.covariates, []
    present = [name for name in _CANDIDATES if name in window and name not in model.pollutants]
    faults = {name: why_unusable(window, name, LEAST_CAPTURE) for name in present}
    notes = [f"{name} is not used: it {fault}." for name, fault in faults.items() if fault]
    return [name for name, fault in faults.items() if not fault], notes


def why_unusable(window: xr.Dataset, name: str, capture: float) -> str | None:
    """Why a variable cannot be a signal."""
    if window[name].dtype.kind not in "fiub":
        return "holds text or dates, not numbers"
    if _is_daily(window[name]) and not all(map(_is_daily, window.values())):
        return f"is a {window[name].attrs['statistic']}, which is not known until its day is over"
    values = own_values(window, name)
    known = ~np.isnan(values)
    if not known.any():
        return "has no values in the period"
    if values[known].min() == values[known].max():
        return "is constant in the period"
    share = known.any(axis=1).mean()
    return f"covers only {share:.0%} of the period" if share < capture else None


def transformed(values: np.ndarray, name: str, signal: Signal) -> np.ndarray:
    """Readings on the model's scale. Under a root, a negative reading is zero."""
    if name in _WIND:
        return wind_components(values)[_WIND.index(name)]
    return root(values, signal.power)


def conform(training: ForecasterTraining, data: NetworkLike) -> xr.Dataset:
    """New data on the fit's stations and in its units, without the variables that it ignores."""
    network = measured_only(as_network(data))
    require_variables(network, training.pollutants, "pollutant")
    if training.daily:
        wanted = {
            name: None if name not in training.pollutants else signal.statistic
            for name, signal in training.variables.items()
        }
        network = _by_day(network, {name: wanted[name] for name in wanted if name in network})
    if absent := [name for name in training.variables if name not in network]:
        warn(
            f"The data have no {listing(absent)}, which the fit uses. They are treated as gaps, "
            "which makes forecasts less sharp."
        )
    for name in training.pollutants:
        statistic = network[name].attrs["statistic"]
        new_data.require_fitted_statistic(name, statistic, training.signals[name].statistic)
    network = in_fit_units(training, network, training.variables)
    return new_data.on_fitted_stations(network, training.stations)


def in_fit_units(
    training: ForecasterTraining, network: xr.Dataset, signals: dict[str, Signal]
) -> xr.Dataset:
    """Those of the variables in `signals` that the network holds."""
    require_variables(network, names := [name for name in signals if name in network])
    new_data.require_fitted_zone(network, training.timezone)
    network = network.drop_vars([name for name in network.data_vars if name not in names])
    for name in names:
        attrs = network[name].attrs
        then = signals[name].units
        if _is_daily(network[name]) and not training.daily:
            raise ExceedanceError(f"{name} is a {attrs['statistic']}. Give it by the hour.")
        if name in training.pollutants:  # Draws would not be in the units of the user's data.
            new_data.require_fitted_units(name, attrs["units"], then)
        network[name] = new_data.in_fitted_units(name.removeprefix(GUIDANCE), network[name], then)
    return network


def readings(
    training: ForecasterTraining, sources: list[xr.Dataset], times: pd.DatetimeIndex
) -> dict[str, np.ndarray]:
    """Each input on (time, station). A later source replaces an earlier one where it reaches.

    Guidance is kept where a later source lacks it.
    """
    shape = len(times), len(training.stations)
    found = {name: np.full(shape, np.nan) for name in training.inputs}
    for source in sources:
        own = times_of(source)
        part = source.isel(time=slice(*own.slice_locs(times[0], times[-1])))
        rows = times.get_indexer(times_of(part))
        for name in found.keys() & part.data_vars.keys() if len(rows) else ():
            values = station_values(part, name)
            if name not in training.variables:
                values = np.where(np.isnan(values), found[name][rows], values)
            found[name][rows] = values
    return found


def bounded(values: np.ndarray, name: str, signal: Signal) -> np.ndarray:
    """Readings as the terms take them: on the model's scale, and within the signal's bounds."""
    values = transformed(values, name, signal)
    return values if signal.bounds is None else np.clip(values, *signal.bounds)


def places_of(training: ForecasterTraining, sources: list[xr.Dataset]) -> xr.Dataset:
    """The stations' coordinates and the time zone, from the last source that has them."""
    coords: dict[str, xr.Variable] = {}
    for source in sources:
        for key, coord in source.coords.items():
            if coord.dims == ("station",) and not (key in coords and coord.isnull().any()):
                coords[str(key)] = coord.variable
    return xr.Dataset(
        {}, coords, {"timezone": sources[-1].attrs.get("timezone", training.timezone)}
    )
