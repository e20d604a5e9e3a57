"""A season's number of days above any threshold, against the number that is allowed."""

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, require_count
from exceedance.monitoring.network import NetworkLike
from exceedance.posterior import summaries
from exceedance.posterior.draw_arrays import in_standard_form, is_hourly, sample_dims
from exceedance.posterior.law.left_out import mask_impossible
from exceedance.posterior.source import Source


def days_above(
    data: NetworkLike, threshold: float, *, pollutant: str | None = None, by: str | None = None
) -> xr.DataArray:
    """How many daily values lie above a threshold, without rounding.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        Daily draws or daily observations. Filled values do not count.
    threshold : float
        In the data's own units. For draws of an event, it must be the event's own.
    pollutant : str, optional
        The variable to count, if there are several.
    by : {"month", "year", "winter"}, optional
        Splits the count. A winter runs from July to June.

    Returns
    -------
    xarray.DataArray
        On (chain, draw, station), and `by`. The coordinate `assessed` counts the days that have a
        value.

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=30, stations=3)
    >>> daily = ex.posterior.daily_statistic(city, "pm10", standard="eu-2008")
    >>> ex.posterior.days_above(daily, 50).values
    array([15., 23.,  8.])
    """
    source = Source(data).without_filled()
    names = [str(name) for name in source.data.data_vars]
    if pollutant is None and len(names) > 1:
        raise ExceedanceError(f"Say which to count with pollutant=: {listing(names)}.")
    if not np.isfinite(threshold):
        raise ExceedanceError(f"The threshold must be a number, not {threshold!r}.")
    name = pollutant or names[0]
    source = mask_impossible(source, [name])
    if source.is_event(name):
        values = in_standard_form(source.data[name])
        events = values
        if (own := values.attrs["threshold"]) != threshold:
            raise ExceedanceError(f"These draws are events above {own:g}, not above {threshold:g}.")
    else:
        values = source.values(name)
        events = (values > threshold).astype("float32").where(values.notnull())
    if is_hourly(values):
        raise ExceedanceError("days_above takes daily values. Use daily_statistic first.")
    events.attrs = {"kind": source.kind, "per": "day", "threshold": threshold}
    return summaries.counts(events, by).compute()


def allowance_risk(counts: xr.DataArray, allowed: int, *, prob: float = 0.9) -> pd.DataFrame:
    """The probability that a count is above the number allowed.

    Parameters
    ----------
    counts : xarray.DataArray
        From `days_above` or `exceedance_counts`. Only the days assessed are in them.
    allowed : int
        The highest count that is allowed.
    prob : float, default 0.9
        The interval's probability.

    Returns
    -------
    pandas.DataFrame
        The count's `mean`, `lower` and `upper`; `over_allowance`, the share of draws above
        `allowed`; and `assessed`, if the counts have it.

    Examples
    --------
    >>> import xarray as xr
    >>> import exceedance as ex
    >>> counts = xr.DataArray([30, 34, 35, 41], dims="draw")
    >>> ex.posterior.allowance_risk(counts, allowed=35)
       mean  lower  upper  over_allowance
    0  35.0   30.0   41.0            0.25
    """
    require_count("allowed", allowed, least=0)
    table = summaries.summarise(counts, prob)
    over = (counts > allowed).where(counts.notnull())
    table["over_allowance"] = summaries.summarise(over)["mean"]
    if "assessed" in counts.coords:
        table["assessed"] = counts["assessed"].mean(sample_dims(counts["assessed"])).values.ravel()
    return table
