"""The days of an HMM's forecast: the counts before its start, and the weather to come."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, require_choice, require_count
from exceedance.monitoring.daily.counts import COUNTS, CountsLike, as_counts, as_daily_dataset
from exceedance.monitoring.network import require_variables
from exceedance.monitoring.timeaxis import DAY, instant, times_of


def forecast_days(
    fitted: xr.Dataset,
    data: CountsLike,
    covariates: list[str],
    *,
    start: Any,
    steps: int | None,
    until: Any,
    operating: int | Mapping[str, int] | None,
) -> tuple[xr.Dataset, pd.Timestamp]:
    """The counts before the start, then the coming days with weather and no counts; and the start.

    The earlier counts are those in `data`, preceded by the `fitted` ones.
    """
    days = as_daily_dataset(data)
    pollutants = fitted["pollutant"].values.tolist()
    days = days.reset_coords([name for name in covariates if name in days.coords])
    require_variables(days, covariates, "covariate")
    times = times_of(days)
    has_counts = "exceeding" in days.variables
    if start is not None:
        first = instant(start)
    elif has_counts and (known := as_counts(days)["exceeding"].notnull().any("pollutant")).any():
        first = times[known.values][-1] + DAY
    else:
        first = times[0]
    coming = _coming_days(first, times, steps, until)

    own = [*COUNTS, *covariates]
    history = []
    if has_counts and times[0] < first:
        given = as_counts(days.sel(time=times < first))
        for name in pollutants:
            require_choice("pollutant", name, given["pollutant"].values.tolist())
        history.append(given.sel(pollutant=pollutants))
    elif times[0] < first:  # weather alone, which carries the state up to the start
        between = days.sel(time=(times < first) & (times > times_of(fitted)[-1]))
        history += [_uncounted(between, covariates, dict.fromkeys(pollutants, 0))]
    begins = min([first, *(times_of(part)[0] for part in history if part.sizes["time"])])
    history.insert(0, fitted.sel(time=times_of(fitted) < begins))
    past = _joined([part.reset_coords()[own] for part in history])
    future = _uncounted(days.sel(time=coming), covariates, _stations(past, fitted, operating))
    whole = _joined([past, future])
    for name in covariates:
        whole[name].attrs = days[name].attrs
    labels = _sequences(times_of(whole), [fitted, days], first)
    return whole.assign_coords(sequence=("time", labels)).assign_attrs(days.attrs), first


def _coming_days(
    first: pd.Timestamp, times: pd.DatetimeIndex, steps: int | None, until: Any
) -> pd.DatetimeIndex:
    if steps is not None and until is not None:
        raise ExceedanceError("Give steps or until, not both.")
    if first != first.normalize():
        raise ExceedanceError(f"Counts are daily, so start must be a date, not {first}.")
    if steps is not None:
        require_count("steps", steps)
        last = first + (min(steps, len(times) + 1) - 1) * DAY
    else:
        last = max(first, times[-1]) if until is None else instant(until)
    if last < first:
        raise ExceedanceError(f"until ({last:%Y-%m-%d}) is before the start ({first:%Y-%m-%d}).")
    coming = pd.date_range(first, last, freq="D")
    if len(lacking := coming.difference(times)):
        raise ExceedanceError(
            f"A forecast needs each coming day's weather, and the data have no row for "
            f"{lacking[0]:%Y-%m-%d}. Add it, or choose other days with start= and steps=."
        )
    return coming


def _stations(
    past: xr.Dataset, fitted: xr.Dataset, operating: int | Mapping[str, int] | None
) -> dict[str, int]:
    """As given, or else as many as on the last day when any operated."""
    numbers = {}
    for name in fitted["pollutant"].values.tolist():
        held = np.r_[fitted["operating"].sel(pollutant=name).max(), past["operating"].loc[:, name]]
        numbers[name] = held[held > 0][-1]
    if operating is not None:
        given = operating if isinstance(operating, Mapping) else dict.fromkeys(numbers, operating)
        for name, number in given.items():
            require_choice("pollutant", name, numbers)
            require_count("operating", number)
        numbers |= given
    return numbers


def _uncounted(days: xr.Dataset, covariates: list[str], stations: dict[str, int]) -> xr.Dataset:
    n = np.tile(list(stations.values()), (days.sizes["time"], 1))
    dims = ("time", "pollutant")
    counts = {"exceeding": (dims, np.full(n.shape, np.nan)), "operating": (dims, n)}
    weather = {name: days[name].variable for name in covariates}
    return xr.Dataset(counts | weather, {"time": times_of(days), "pollutant": list(stations)})


def _joined(parts: list[xr.Dataset]) -> xr.Dataset:
    return xr.concat(parts, "time", join="override", combine_attrs="drop")


def _sequences(times: pd.DatetimeIndex, sources: list[xr.Dataset], first: pd.Timestamp) -> Any:
    """Labels that keep the sources' breaks, and those of earlier gaps, which need no warning."""
    breaks = np.r_[False, times[1:] - times[:-1] > DAY] & (times < first)
    for source in sources:
        if "sequence" in source.variables:
            changed = np.diff(pd.factorize(source["sequence"].values)[0]) != 0
            breaks |= times.isin(times_of(source)[1:][changed])
    return breaks.cumsum()
