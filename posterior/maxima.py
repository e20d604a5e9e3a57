"""Regional maxima: Z and W of White et al., Equation 5."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, require_choice, require_count
from exceedance.monitoring import averaging
from exceedance.monitoring.network import NetworkLike
from exceedance.monitoring.quantities import Statistic
from exceedance.monitoring.rounding import DEFAULT_CAPTURE, required_count
from exceedance.monitoring.timeaxis import times_of
from exceedance.posterior.draw_arrays import is_hourly, sample_dims
from exceedance.posterior.places import STATION_CAPTURE, Places
from exceedance.posterior.source import Source, over_time


def regional_maxima(
    data: NetworkLike,
    pollutant: str,
    *,
    observed: NetworkLike | None = None,
    window: int = 1,
    per: str = "hour",
    level: str = "region",
    hours: Sequence[int] | None = None,
    min_capture: float = STATION_CAPTURE,
) -> xr.DataArray:
    """The highest `window`-hour running mean in each region.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        Predictive draws on (chain, draw, time, station), or a network of observations, for which
        the result has no chain or draw.
    pollutant : str
        The variable of `data`.
    observed : xarray.Dataset, optional
        The observations that running means reach back to, used as they are given. They also say
        which stations measure each pollutant.
    window : int, default 1
        The hours in the trailing mean.
    per : {"hour", "day"}, default "hour"
        "hour" gives Z. "day" gives W, the day's highest Z, and needs 75% of the day's `hours`.
    level : {"region", "city"}, default "region"
        "city" takes all stations, those without a region too, and leaves no dimension.
    hours : sequence of int, optional
        The hours of day to use, by their start, from 0 to 23; all by default.
    min_capture : float, default 0.5
        The share of a region's monitors that must report, or the maximum is NaN.

    Returns
    -------
    xarray.DataArray
        On (chain, draw, time, region). The coordinate `stations_reporting` counts the stations
        behind each maximum; for a day, in its best-covered hour.

    References
    ----------
    White et al., "Pollution State Modeling for Mexico City", Equation 5.

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=30, stations=3)
    >>> ex.posterior.regional_maxima(city, "o3", window=8, per="day").sizes
    Frozen({'time': 30, 'region': 3})
    """
    require_choice("period", per, ("hour", "day"))
    require_choice("level", level, ("region", "city"))
    require_count("window", window)
    wanted = set(range(24) if hours is None else hours)
    if not wanted or not wanted <= set(range(24)):
        raise ExceedanceError(f"hours must be starts of hours, from 0 to 23, not {hours!r}.")

    def keep(times: pd.DatetimeIndex) -> np.ndarray:
        return times.hour.isin(wanted)

    source = Source(data, observed)
    values = source.values(pollutant)
    held = Statistic.parse(values.attrs["statistic"])
    by_day = not is_hourly(values) and per == "day" and window in (1, held and held.window)
    if not by_day:
        midnight = times_of(values)[0].normalize() if per == "day" else None
        values = source.hourly(pollutant, window, keep=keep, since=midnight)
    places = Places.of(source, pollutant, level, min_capture)

    def captured(block: np.ndarray) -> np.ndarray:
        return np.where(places.reporting(block) >= places.needed, places.maxima(block), np.nan)

    maxima = places.apply(captured, [values], level, values.dtype)
    reporting = places.apply(places.reporting, [values], level, np.int16)
    reporting = reporting.min(sample_dims(values)) if sample_dims(values) else reporting
    maxima.attrs = values.attrs | {"kind": source.kind}
    if per == "day" and not by_day:
        needed = required_count(len(wanted), DEFAULT_CAPTURE)
        maxima = over_time(averaging.per_day(maxima, averaging.captured_maximum, needed))
        maxima = source.without_open_days(maxima, overhang=max(wanted) - 23)
        maxima.attrs["statistic"] = str(Statistic(window, "maximum"))
        reporting = averaging.per_day(reporting, averaging.captured_maximum, 1).astype(np.int16)
    return maxima.assign_coords(stations_reporting=reporting.variable).rename(pollutant)
