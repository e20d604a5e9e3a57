"""Others' forecasts as inputs of `NetworkForecaster`: which it learns from, and what was known."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing
from exceedance.models.forecaster.days.runs import runs_of
from exceedance.models.forecaster.inputs import (
    LEAST_CAPTURE,
    SEASON_DAYS,
    ForecasterTraining,
    Signal,
    SignalSettings,
    in_fit_units,
    signals_of,
    transformed,
    why_unusable,
)
from exceedance.models.inputs.guidance import (
    GUIDANCE,
    LEAST_DAYS,
    PERFECT,
    archive_of,
    guidance_for,
    is_as_measured,
    measured_weather,
)
from exceedance.models.inputs.limits import Limits, screened
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.guidance.archive import as_archive
from exceedance.monitoring.issues import ISSUED
from exceedance.monitoring.network import NetworkLike, as_network, own_values
from exceedance.monitoring.quantities import WEATHER_UNITS
from exceedance.monitoring.timeaxis import times_of

# An archive travels with a network as this attribute, since its times are its own.
_ARCHIVE = "guidance_archive"


def with_archive(data: NetworkLike, guidance: Any) -> xr.Dataset:
    network = as_network(data)
    archive = as_archive(archive_of(guidance, network), network.attrs.get("timezone"))
    return network.assign_attrs({_ARCHIVE: archive})


def without_archive(data: NetworkLike) -> tuple[xr.Dataset, xr.Dataset | None]:
    """The measured values, and the archive that came with them."""
    if not isinstance(data, xr.Dataset) or _ARCHIVE not in data.attrs:
        return measured_only(as_network(data)), None
    network = data.copy()
    archive = network.attrs.pop(_ARCHIVE)
    return measured_only(as_network(network)), archive


@dataclass(frozen=True)
class Guidance:
    """An archive at a fit's stations on some days. Nothing issued after `now` is read."""

    training: ForecasterTraining
    archive: xr.Dataset
    days: pd.DatetimeIndex
    notice: int  # the hours from the model's issue hour to midnight
    now: pd.Timestamp | None = None

    def raw(self, notice: int) -> xr.Dataset:
        """By the hour, as it was known `notice` hours before each day."""
        zone = {"timezone": self.training.timezone} if self.training.timezone else {}
        places = xr.Dataset(coords={"station": self.training.stations}, attrs=zone)
        days, hours = divmod(notice, 24)
        first, last = self.days[[0, -1]]
        return guidance_for(self.archive, places, first, last, 24 - hours, self.now, days + 1)

    def known(self, notice: int) -> xr.Dataset:
        """`raw`, in the fit's units and screened."""
        signals = {signal.variable: signal for signal in self.training.guidance.values()}
        source = in_fit_units(self.training, self.raw(notice), signals)
        return _screened(source, {name: signals[str(name)].limits for name in source})

    @cached_property
    def hourly(self) -> xr.Dataset:
        """As it was known at the issue hour."""
        return self.known(self.notice)

    def runs(self, notices: np.ndarray) -> xr.Dataset:
        dated = ISSUED in self.archive.coords
        sources = {
            notice: self.known(notice) if dated and notice != self.notice else self.hourly
            for notice in np.unique(notices).tolist()
        }
        return runs_of(self.training, sources, self.days)


def _screened(source: xr.Dataset, limits: dict[Any, Limits | None]) -> xr.Dataset:
    source = source.copy()
    for name, own in limits.items():
        if own is not None:
            values = own_values(source, name)
            values = screened(values, own, name.removeprefix(GUIDANCE), times_of(source))
            source[name] = source[name].copy(data=values.reshape(source[name].shape))
    return source


def as_measured(training: ForecasterTraining, network: xr.Dataset) -> xr.Dataset | None:
    """The weather in the data, as an archive, for a fit that has learnt from such."""
    signals = {signal.variable: signal for signal in training.guidance.values()}
    weather = measured_weather(network)
    names = [
        name
        for name, values in weather.items()
        if (signal := signals.get(f"{GUIDANCE}{name}"))
        # A day's mean does not tell what its hours were.
        and (signal.statistic.startswith("daily") or "daily" not in values.attrs["statistic"])
    ]
    if not (training.perfect and names and weather.sizes["time"]):
        return None
    return as_archive(weather[names], training.timezone)


def with_limits(training: ForecasterTraining, source: xr.Dataset) -> ForecasterTraining:
    """With limits and bounds that also suit this guidance, which is whole days by the hour."""
    signals = dict(training.guidance)
    for name, signal in training.guidance.items():
        if signal.variable in source and source[signal.variable].count():
            limits = _limits(source, signal)
            limits = signal.limits.joined(limits) if signal.limits else limits
            values = transformed(own_values(source, signal.variable), name, signal)
            signals[name] = signal.widened(values).replace(limits=limits)
    return training.replace(guidance=signals)


def _limits(source: xr.Dataset, signal: Signal) -> Limits:
    values = own_values(source, signal.variable)
    quantity = signal.variable.removeprefix(GUIDANCE)
    whole_year = _days_with(source, signal.variable).day_of_year.nunique() >= SEASON_DAYS
    return Limits.of(values.reshape(-1, 24, values.shape[1]), quantity, signal.power, whole_year)


def _days_with(source: xr.Dataset, name: str) -> pd.DatetimeIndex:
    return times_of(source)[~np.isnan(own_values(source, name)).all(axis=1)].normalize().unique()


def choose_guidance(
    model: SignalSettings, network: xr.Dataset, offered: Guidance
) -> tuple[ForecasterTraining, list[str]]:
    """The training with the guidance that can be learnt from, and what was left out."""
    training = offered.training
    source = offered.raw(offered.notice)
    days = {str(name): len(_days_with(source, str(name))) for name in source}
    signals: dict[str, Signal] = {}
    faults = {}
    perfect = False
    for variable, count in days.items():
        quantity = variable.removeprefix(GUIDANCE)
        measured = matches_measurements(source, network, quantity)
        fault = why_unusable(source, variable, 0)
        if measured and quantity not in WEATHER_UNITS:
            fault = "is the measurement itself, which no forecast knows"
        elif not fault and count < max(LEAST_DAYS, LEAST_CAPTURE * max(days.values())):
            fault = f"covers only {count} days of the period"
        if fault:
            faults[quantity] = fault
        else:
            signals |= _guidance_signals(model, source, variable)
            perfect |= measured
    if not signals:
        raise ExceedanceError(
            f"No guidance can be learnt from {training.first} to {training.last}: "
            f"{listing(f'{name} {fault}' for name, fault in faults.items())}. It takes forecasts "
            f"of {LEAST_DAYS} days or more, issued by the model's issue_hour on the day before."
        )
    notes = [f"The guidance's {name} is not used: it {fault}." for name, fault in faults.items()]
    if perfect:
        notes.append(PERFECT)
    return training.replace(guidance=signals, perfect=perfect), notes


def _guidance_signals(model: SignalSettings, source: xr.Dataset, name: str) -> dict[str, Signal]:
    """With limits, and with the bounds of the values that are within them."""
    quantity = name.removeprefix(GUIDANCE)
    limits = _limits(source, next(iter(signals_of(model, source, name, quantity).values())))
    days = own_values(source, name).reshape(source.sizes["time"] // 24, 24, -1)
    plausible = np.where(limits.faulty(days), np.nan, days)
    by_day = not (np.fmax.reduce(days, 1) > np.fmin.reduce(days, 1)).any()
    kept = source[name].copy(data=plausible.reshape(source[name].shape))
    kept = kept.assign_attrs(statistic="daily mean" if by_day else "hourly mean")
    signals = signals_of(model, source.assign({name: kept}), name, quantity)
    return {key: signal.replace(limits=limits) for key, signal in signals.items()}


def matches_measurements(source: xr.Dataset, network: xr.Dataset, quantity: str) -> bool:
    if quantity not in network or GUIDANCE + quantity not in source:
        return False
    measured = network[[quantity]].reset_coords(drop=True)
    if "station" in measured.dims:
        measured = measured.reindex(station=source["station"].values)
    both = source.assign({quantity: measured[quantity].reindex(time=times_of(source)).variable})
    return is_as_measured(both, GUIDANCE + quantity, quantity)
