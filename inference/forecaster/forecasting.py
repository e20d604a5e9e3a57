"""From a user's data, weather and guidance to the origin of `NetworkForecaster`'s paths."""

from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, warn
from exceedance.inference.forecast_request import LONGEST_HORIZON, times_from
from exceedance.models.forecaster import inputs
from exceedance.models.forecaster.dynamics import BATCH, ParameterDraws
from exceedance.models.forecaster.inputs import ForecasterTraining
from exceedance.models.forecaster.learning import Learnt
from exceedance.models.forecaster.model import NetworkForecaster
from exceedance.models.forecaster.paths import ForecastOrigin
from exceedance.models.forecaster.series import MEMORY, NetworkSeries, whole_days
from exceedance.models.forecaster.terms import USUAL, USUAL_DAYS
from exceedance.models.forecaster.weather import weather_signals
from exceedance.models.guidance import GUIDANCE, UNUSED, guidance_for, require_forecasts
from exceedance.monitoring.network import NetworkLike, last_measured
from exceedance.monitoring.timeaxis import DAY, HOUR, hours_between, instant

# Paths of more values than this are lazy.
_EAGER_VALUES = 2**25
_STALE_HOURS = 48
# After so many silent hours, paths start at the last reading and not from stand-ins.
_SIMULATED_SILENCE = 12


def known_and_coming(
    network: xr.Dataset, model: NetworkForecaster, start: Any, steps: int | None, until: Any
) -> tuple[xr.Dataset, pd.DatetimeIndex]:
    """The network with no reading from the start on, and the times to forecast."""
    start = None if start is None else instant(start)
    known = network if start is None else network.sel(time=slice(None, start - HOUR))
    if (latest := last_measured(known, model.pollutants)) is None:
        before = "" if start is None else f" before {start}"
        raise ExceedanceError(f"The data have no reading of a pollutant{before} to start from.")
    times = times_from(latest + HOUR if start is None else start, steps, until)
    if (silence := (times[0] - latest) // HOUR - 1) > LONGEST_HORIZON // HOUR:
        raise ExceedanceError(f"The data end at {latest}, years before the start, {times[0]}.")
    if silence > _STALE_HOURS:
        warn(f"The last reading of a pollutant is at {latest}, {silence} hours before the start.")
    return network.sel(time=slice(None, times[0] - HOUR)), times


def origin_of(
    learnt: Learnt,
    draws: ParameterDraws,
    model: NetworkForecaster,
    network: xr.Dataset,
    times: pd.DatetimeIndex,
    weather: NetworkLike | None,
    guidance: Any,
) -> ForecastOrigin:
    training, given = learnt.training, None
    require_forecasts(guidance)
    if weather is not None and guidance is not None:
        raise ExceedanceError("Give either guidance or weather, which assumes a perfect forecast.")
    history = [learnt.groups["recent_data"].sel(time=slice(None, times[0] - HOUR)), network]
    if weather is not None:
        if training.perfect:
            guidance = weather
        else:
            given = weather_signals(training, weather, history, times)
        warn(
            "weather= assumes a perfect forecast, so the paths are too narrow for a real one. To "
            "learn what yours is worth, fit and forecast with guidance=."
        )
    latest, origin = last_measured(network, model.pollutants), times[0]
    if origin - latest > _SIMULATED_SILENCE * HOUR:
        origin = latest + HOUR
    ends = pd.DatetimeIndex([origin, times[-1]])
    guided = guidance_sources(training, network, guidance, ends, model.issue_hour, times[0])
    sources = [*(source.sel(time=slice(None, origin - HOUR)) for source in history), *guided]
    # A last few hours of today hardly feel its guidance, which the latest run may not hold.
    warn_of_missing_guidance(training, sources, times[min(len(times) // 2, 8) :])
    _warn_beyond_bounds(training, sources, origin)
    series = NetworkSeries.of(training, sources, origin, times[-1])
    first = (times[0] - origin.normalize()) // HOUR
    asked = range(first, first + len(times))
    return ForecastOrigin.of(learnt.dynamics, draws, series, origin.hour, asked, given)


def guidance_sources(
    training: ForecasterTraining,
    network: xr.Dataset,
    guidance: Any,
    times: pd.DatetimeIndex,
    issue_hour: int,
    now: pd.Timestamp | None = None,
) -> list[xr.Dataset]:
    """The guidance of the times and of the weeks before them, as a source of readings."""
    if guidance is None:
        return []
    if not training.guidance:
        warn(UNUSED)
        return []
    source = guidance_for(guidance, network, times[0] - MEMORY * HOUR, times[-1], issue_hour, now)
    return [inputs.in_fit_units(training, source, list(training.inputs))]


def warn_of_missing_guidance(
    training: ForecasterTraining, sources: list[xr.Dataset], times: pd.DatetimeIndex
) -> None:
    if not training.guidance:
        return
    hours = hours_between(
        times[0].normalize() - USUAL_DAYS * DAY, times[-1].normalize() + 23 * HOUR
    )
    found, lacking = inputs.readings(training, sources, hours), {}
    for variable in dict.fromkeys(signal.variable for signal in training.guidance.values()):
        name, values = variable.removeprefix(GUIDANCE), whole_days(found[variable])
        if name in training.pollutants:
            name += " (or all of it in the two weeks before)"
            values = values - USUAL.mean(values)
        if (missing := np.isnan(values).all(axis=1)[24 * USUAL_DAYS :: 24]).any():
            lacking[name] = missing
    if lacking:
        days = hours[24 * USUAL_DAYS :: 24][np.any(list(lacking.values()), axis=0)].strftime(
            "%Y-%m-%d"
        )
        warn(
            f"The guidance of {listing(lacking)} is missing or incomplete on {listing(days, 4)}. "
            "The model does without it there, with less skill and wider intervals."
        )


def _warn_beyond_bounds(
    training: ForecasterTraining, sources: list[xr.Dataset], origin: pd.Timestamp
) -> None:
    found = inputs.readings(training, sources, hours_between(origin - DAY, origin - HOUR))
    for name, signal in training.signals.items():
        values = found[signal.variable]
        excess = np.abs(
            inputs.transformed(values, name, signal) - inputs.bounded(values, name, signal)
        )
        if (excess > 0).any():
            warn(
                f"{name} reached {values.flat[np.nanargmax(excess)]:g} in the last day, far beyond "
                "all that the fit has seen. It counts as less extreme. Check the instrument."
            )


def paths(origin: ForecastOrigin, draws: int, seed: int) -> Any:
    """On (pollutant, draw, time, station): in memory, or lazy if they are large."""
    training, numbers = origin.background.dynamics.training, range(-(-draws // BATCH))
    shape = len(training.pollutants), BATCH, len(origin.asked), len(training.stations)
    if len(numbers) * np.prod(shape) <= _EAGER_VALUES:
        return np.concatenate([origin.batch(seed, n) for n in numbers], axis=1)[:, :draws]
    batch = dask.delayed(origin.batch, traverse=False)
    batches = [da.from_delayed(batch(seed, n), shape, np.float32) for n in numbers]
    return da.concatenate(batches, axis=1)[:, :draws]
