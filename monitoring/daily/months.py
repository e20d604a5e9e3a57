"""Monthly means, which a network holds on the first day of each month."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.daily.statistic import DAILY_MEAN, daily_values
from exceedance.monitoring.quantities import MONTHLY_MEAN
from exceedance.monitoring.rounding import DEFAULT_CAPTURE
from exceedance.monitoring.timeaxis import times_of


def monthly_means(values: xr.DataArray) -> xr.DataArray:
    """On the months' first days. Days are averaged if the month has 75% of them."""
    stated = values.attrs["statistic"] == MONTHLY_MEAN
    days = values if stated else daily_values(values, DAILY_MEAN)
    by_month = pd.DataFrame(days.transpose("time", "station").to_pandas()).resample("MS")
    means = by_month.mean()
    counts = by_month.count()
    if (most := counts.max(axis=None)) > 1:
        if stated:
            raise ExceedanceError(
                f"{values.name} is said to hold monthly means, but a station has {most} values in "
                f"{counts.max(axis=1).idxmax():%B %Y}."
            )
        means = means.where(counts.ge(DEFAULT_CAPTURE * counts.index.days_in_month, axis=0))
    coords = {name: coord for name, coord in values.coords.items() if "time" not in coord.dims}
    attrs = values.attrs | {"statistic": MONTHLY_MEAN}
    return xr.DataArray(
        means.to_numpy(), coords | {"time": means.index}, ("time", "station"), values.name, attrs
    )


def refuse_monthly(network: xr.Dataset, names: Iterable[str]) -> None:
    """For a model that would take each month's mean for its first day's value."""
    for name in names:
        if name in network and network[name].attrs["statistic"] == MONTHLY_MEAN:
            raise ExceedanceError(
                f"{name} holds monthly means, and this model needs hours or days. "
                "WeatherAdjustedTrend takes months."
            )


def days_of(months: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Every day of the months that begin at these times."""
    lengths = np.asarray(months.days_in_month)
    within = np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths)
    return (months.repeat(lengths) + pd.to_timedelta(within, "D")).rename("time")


def spread_over_days(data: xr.Dataset) -> xr.Dataset:
    """With each monthly mean on every day of its month. Other data are returned as they are."""
    monthly = [name for name, v in data.items() if v.attrs.get("statistic") == MONTHLY_MEAN]
    if not monthly:
        return data
    days = days_of(times_of(data).to_period("M").unique().to_timestamp().as_unit("ns"))
    means = data[monthly].resample(time="MS").first(keep_attrs=True)
    spread = means.reindex(time=days, method="ffill")
    return (
        data.drop_vars(monthly).reindex(time=days).assign(spread.transpose(..., "time", "station"))
    )
