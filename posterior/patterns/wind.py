"""The chance of exceeding in each wind: the conditional bivariate probability function."""

from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, require_choice, warn
from exceedance.monitoring.averaging import on_days
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.geography import distances_km, unlocated_stations
from exceedance.monitoring.network import (
    NetworkLike,
    as_network,
    require_variables,
    station_values,
)
from exceedance.monitoring.quantities import UNKNOWN_UNITS, WEATHER_UNITS, label
from exceedance.monitoring.screening.result import blank_impossible
from exceedance.monitoring.standards import Standard, StandardLike
from exceedance.monitoring.timeaxis import times_of
from exceedance.monitoring.units import conversion
from exceedance.posterior.draw_arrays import is_hourly
from exceedance.posterior.law.limit_values import chosen_limit, exceeds, limit_values
from exceedance.posterior.patterns.record import (
    effective_weeks,
    measurements,
    period_text,
    week_numbers,
)
from exceedance.posterior.source import Source

WIND = ["wind_speed", "wind_direction"]
SECTORS = 16
SPEEDS = (0.5, 1.5, 3, 5, 8)  # m/s, where each class begins. Below the first is calm.
LEAST_WEEKS = 5
ASSUMED_UNITS = "The units of the wind speed are not stated, and are taken to be m/s."
_Z = 1.959964
_CELLS = pd.DataFrame(
    [(np.nan, 0, SPEEDS[0])]
    + [
        (360 * sector / SECTORS, slowest, fastest)
        for slowest, fastest in zip(SPEEDS, (*SPEEDS[1:], np.inf), strict=True)
        for sector in range(SECTORS)
    ],
    columns=["direction", "speed_from", "speed_to"],
)


def exceedance_by_wind(
    data: NetworkLike,
    pollutant: str,
    *,
    level: float | None = None,
    percentile: float | None = None,
    standard: StandardLike | None = None,
    statistic: str | None = None,
    wind_from: str | None = None,
) -> pd.DataFrame:
    """Each station's chance of exceeding by wind direction and speed, with 95% intervals.

    Give one of `level`, `percentile` and `standard`. With none it is the 90th percentile.

    Parameters
    ----------
    data : xarray.Dataset or pandas.DataFrame
        A network with `wind_speed` and `wind_direction`. Filled and impossible values are left out.
    pollutant : str
        The variable.
    level : float, optional
        A level for the values as they are held, in their units.
    percentile : float, optional
        Makes the level this percentile of each station's values, such as 95.
    standard : str, Path, dict or Standard, optional
        Takes its hourly or daily limit, with its units, averaging and rounding. Each hour's wind
        gets the outcome of its day, or the mean outcome of the running means that it is part of.
    statistic : str, optional
        Chooses among the standard's limits on the pollutant, if it has several.
    wind_from : str, optional
        The station whose wind serves for all. By default each has its own, or else the nearest.

    Returns
    -------
    pandas.DataFrame
        A row for each `station`, `direction` (a sector's middle; NaN for calm) and class of speed
        in m/s. It has the `probability`, its `lower` and `upper` bounds, the `count` of hours or
        days, and the effective number of `weeks` that they come from. With fewer than five the cell
        is `sparse`. `event` says what is exceeded, and `wind` where the wind was measured.

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=60, stations=1)
    >>> city["wind_direction"] = city["time"].dt.dayofyear * 47 % 360
    >>> table = ex.posterior.exceedance_by_wind(city, "pm10", standard="eu-2008")
    >>> table["event"][0]
    'PM10 daily mean > 50 µg/m³ (eu-2008)'
    """
    if sum(each is not None for each in (level, percentile, standard)) > 1:
        raise ExceedanceError("Give only one of level, percentile and standard.")
    if statistic is not None and standard is None:
        raise ExceedanceError("statistic chooses among a standard's limits, so give a standard.")
    network = as_network(data)
    source = measurements(network, pollutant)
    if standard is None:
        outcomes, events = _above_level(source.values(pollutant), level, percentile)
    else:
        outcomes, events = _above_limit(source, pollutant, Standard.load(standard), statistic)
    times = times_of(network)
    outcome = _at(times, outcomes).values
    cells = _cells(network)
    weeks = week_numbers(times)
    tables = []
    for index, (mast, wind) in _masts(network, ~np.isnan(outcome), cells >= 0, wind_from).items():
        both = ~np.isnan(outcome[:, index]) & (cells[:, mast] >= 0)
        table = _chances(outcome[both, index], cells[both, mast], weeks[both])
        table.insert(0, "station", network["station"].values[index])
        tables.append(table.assign(period=period_text(times[both]), event=events[index], wind=wind))
    if not tables:
        raise ExceedanceError(f"{label(pollutant)} and the wind are never known at the same time.")
    return pd.concat(tables, ignore_index=True)


def _above_level(
    values: xr.DataArray, level: float | None, percentile: float | None
) -> tuple[xr.DataArray, list[str]]:
    """1, 0 or NaN on (time, station), and each station's event in words."""
    if level is None:
        percentile = 90 if percentile is None else percentile
        if not (isinstance(percentile, Real) and 1 <= percentile < 100):
            raise ExceedanceError(f"percentile must be from 1 to below 100, not {percentile!r}.")
        levels = values.to_pandas().quantile(percentile / 100).to_numpy()
        origin = f"the station's percentile {percentile:g}"
    elif isinstance(level, Real) and np.isfinite(level):
        levels = np.full(values.sizes["station"], level, values.dtype)
        origin = "a chosen level"
    else:
        raise ExceedanceError(f"level must be a number, in the data's units, not {level!r}.")
    units = "" if values.attrs["units"] == UNKNOWN_UNITS else f" {values.attrs['units']}"
    measure = f"{label(str(values.name))} {values.attrs['statistic']}"
    outcomes = values.copy(data=np.where(values.isnull(), np.nan, values.values > levels))
    return outcomes, [f"{measure} > {each:g}{units} ({origin})" for each in levels]


def _above_limit(
    source: Source, pollutant: str, standard: Standard, statistic: str | None
) -> tuple[xr.DataArray, list[str]]:
    """The same for a limit. An hour has the share that exceed of the running means it is in."""
    limit = chosen_limit(standard, pollutant, statistic)
    values = limit_values(source, limit, standard, by_day=not is_hourly(source.values(pollutant)))
    outcome = np.where(values.isnull(), np.nan, exceeds(source, limit)(values.values))
    if is_hourly(values):
        ahead = pd.api.indexers.FixedForwardWindowIndexer(window_size=limit.averaging.window)
        outcome = pd.DataFrame(outcome).rolling(ahead, min_periods=1).mean().to_numpy()
    return values.copy(data=outcome), [f"{limit} ({standard.name})"] * values.sizes["station"]


def _at(times: pd.DatetimeIndex, values: xr.DataArray) -> xr.DataArray:
    """On the network's times. A day's value stands for each of its hours."""
    if is_hourly(values):
        return values
    return on_days(values).reindex(time=times.normalize()).assign_coords(time=times)


def _cells(network: xr.Dataset) -> np.ndarray:
    """The wind's row of `_CELLS` on (time, station), or -1 where it is not known."""
    require_variables(network, WIND)
    wind, _ = blank_impossible(measured_only(network.drop_vars(set(network) - {*WIND})), WIND)
    parts = []
    for name in WIND:
        units = wind[name].attrs["units"]
        wanted = WEATHER_UNITS[name]
        if units == UNKNOWN_UNITS and name == "wind_speed":
            warn(ASSUMED_UNITS)
        factor, _ = conversion(name, wanted if units == UNKNOWN_UNITS else units, wanted)
        wind[name] = _at(times_of(wind), wind[name])
        # Rounded, so that 10.8 km/h is in the class that begins at 3 m/s.
        parts.append((station_values(wind, name) * factor).round(5))
    speed, direction = parts
    sector = np.floor(direction * SECTORS / 360 + 0.5) % SECTORS
    cells = np.where(speed < SPEEDS[0], 0, 1 + SECTORS * (np.digitize(speed, SPEEDS) - 1) + sector)
    return np.where(np.isnan(speed + cells), -1, cells).astype(int)


def _masts(
    network: xr.Dataset, measured: np.ndarray, has_wind: np.ndarray, wind_from: str | None
) -> dict[int, tuple[int, str]]:
    """For each station that can have a wind: whose it takes, and that in words."""
    names = list(network["station"].values)
    shared = measured.T.astype(float) @ has_wind
    if wind_from is not None:
        require_choice("station with wind", wind_from, np.compress(has_wind.any(axis=0), names))
        shared *= np.equal(names, wind_from)
    located = ~np.isin(names, unlocated_stations(network))
    km = distances_km(network) if located.any() else np.full(shared.shape, np.nan)
    masts = {}
    for index in np.flatnonzero(shared.any(axis=1)).tolist():
        # A vane that ran for a short while must not displace one that covers the record.
        usable = np.flatnonzero(shared[index] >= shared[index].max() / 2)
        mast = usable[np.lexsort((-shared[index, usable], km[index, usable], usable != index))[0]]
        away = "" if np.isnan(km[index, mast]) else f", {km[index, mast]:.0f} km away"
        words = "of the station's data" if mast == index else f"at {names[mast]}{away}"
        masts[index] = mast, words if "station" in network[WIND[1]].dims else "of the whole network"
    return masts


def _chances(outcome: np.ndarray, cells: np.ndarray, weeks: np.ndarray) -> pd.DataFrame:
    """Each cell's share, with Wilson's interval at the sample size that its weeks imply."""
    shape = (weeks.max() + 1, len(_CELLS))
    place = np.ravel_multi_index((weeks, cells), shape)
    counts = np.bincount(place, minlength=np.prod(shape)).reshape(shape)
    above = np.bincount(place, outcome, np.prod(shape)).reshape(shape)
    effective = effective_weeks(counts)
    total = np.where(counts.any(axis=0), counts.sum(axis=0), np.nan)
    share = above.sum(axis=0) / total
    # The variance takes in one more week that exceeds throughout and one that never does, so that
    # a cell whose few weeks happen to agree is worth about as many observations as it has weeks.
    week = total / effective
    padded = total + 2 * week
    centre = (above.sum(axis=0) + week) / padded
    squares = ((above - centre * counts) ** 2).sum(axis=0) + week**2 * (
        centre**2 + (1 - centre) ** 2
    )
    size = np.minimum(centre * (1 - centre) * padded * total / squares, total)
    middle = (share * size + _Z**2 / 2) / (size + _Z**2)
    margin = _Z * np.sqrt(size * share * (1 - share) + _Z**2 / 4) / (size + _Z**2)
    return _CELLS.assign(
        probability=share,
        lower=(middle - margin).clip(0, share),
        upper=(middle + margin).clip(share, 1),
        count=counts.sum(axis=0),
        weeks=effective,
        sparse=effective < LEAST_WEEKS,
    )
