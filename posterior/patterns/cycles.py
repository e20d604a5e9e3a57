"""The mean by hour, weekday and month, adjusted for gaps, with cluster-robust intervals."""

from typing import Literal

import numpy as np
import pandas as pd
import scipy  # which loads its subpackages only on use

from exceedance.core.errors import ExceedanceError, require_choice
from exceedance.monitoring.network import NetworkLike
from exceedance.monitoring.timeaxis import clock_times, offset_name, standard_offset, times_of
from exceedance.posterior.draw_arrays import is_hourly
from exceedance.posterior.patterns.record import (
    effective_weeks,
    measurements,
    period_text,
    week_numbers,
)

# Where the data cannot tell a year from its months, this gives the difference to the months.
_YEAR_PENALTY = 1e-3
_LEAST_WEEKS = 2


def cycles(
    data: NetworkLike, pollutant: str, *, clock: Literal["standard", "local"] = "standard"
) -> pd.DataFrame:
    """Each station's mean by hour of the day, day of the week and month, with 95% intervals.

    Without gaps these are the plain means. Gaps take the values of a least-squares fit of hour,
    weekday, month and year, so that an hour which is missing in winter does not look clean. The
    intervals are cluster-robust, with whole weeks as clusters, and allow for neighbouring weeks.

    Parameters
    ----------
    data : xarray.Dataset or pandas.DataFrame
        A network of hours or days. Filled and impossible values are left out.
    pollutant : str
        The variable.
    clock : {"standard", "local"}, default "standard"
        "local" follows summer time, as traffic does, and needs the network's time zone.

    Returns
    -------
    pandas.DataFrame
        A row for each `station`, `cycle` and `position` that has values: the hour's start from 0,
        the weekday from 1 for Monday, or the month. Daily data have no hours. It has the `mean`,
        its `lower` and `upper` bounds, the `count` of values, and the effective number of `weeks`
        that they come from. With fewer than two there is no interval.

    Examples
    --------
    >>> import exceedance as ex
    >>> table = ex.posterior.cycles(ex.simulate_city(days=59, stations=1), "o3")
    >>> table.groupby("cycle").size().to_dict()
    {'hour': 24, 'month': 2, 'weekday': 7}
    """
    require_choice("clock", clock, ("standard", "local"))
    source = measurements(data, pollutant)
    values = source.values(pollutant)
    hourly = is_hourly(values)
    times, clock_name = _on_clock(times_of(values), source.timezone, hourly and clock == "local")
    calendar = {"hour": times.hour} if hourly else {}
    calendar |= {"weekday": times.day_of_week + 1, "month": times.month, "year": times.year}
    positions = pd.DataFrame(calendar).assign(week=week_numbers(times))
    tables = []
    for station, series in zip(values["station"].values, values.values.T, strict=True):
        if len(held := np.flatnonzero(~np.isnan(series))):
            span = slice(held[0], held[-1] + 1)
            table = _adjusted_means(series[span].astype(float), positions[span])
            table.insert(0, "station", station)
            tables.append(table.assign(period=period_text(times[span])))
    return pd.concat(tables, ignore_index=True).assign(
        pollutant=pollutant,
        statistic=values.attrs["statistic"],
        units=values.attrs["units"],
        clock=clock_name,
    )


def _on_clock(
    times: pd.DatetimeIndex, timezone: str | None, local: bool
) -> tuple[pd.DatetimeIndex, str]:
    """The times on the chosen clock, and its name."""
    if timezone is None:
        if local:
            raise ExceedanceError('clock="local" needs a time zone. Give ex.read a timezone=.')
        return times, "local standard time"
    if local:
        return clock_times(times, timezone), f"clock time in {timezone}"
    return times, f"standard time, {offset_name(standard_offset(timezone, times[0]))}"


def _adjusted_means(series: np.ndarray, positions: pd.DataFrame) -> pd.DataFrame:
    """One station's table, from its values and their places in the calendar."""
    held = ~np.isnan(series)
    factors = {
        name: np.unique(positions[name].values[held]) for name in positions.columns.drop("week")
    }
    table = pd.DataFrame(
        [(name, level) for name, levels in factors.items() for level in levels],
        columns=["cycle", "position"],
    )
    # An hour, weekday, month or year that was never measured is not made up.
    known = np.all([np.isin(positions[name], factors[name]) for name in factors], axis=0)
    codes = {name: factors[name].searchsorted(positions[name].values[known]) for name in factors}
    grid = _indicators(*codes.values())
    design = grid[held[known]]
    week = positions["week"].values[held]
    by_week = _indicators(week).T

    # Each mean is `targets @ effects`. A year counts by its capture, lest a few days stand for it.
    capture = np.bincount(codes["year"], held[known]) / np.bincount(codes["year"])
    targets = (grid.T @ (grid * capture[codes["year"], None])).toarray()
    targets /= targets.diagonal()[:, None].copy()
    gram = (design.T @ design).toarray() + np.diag(_YEAR_PENALTY * (table["cycle"] == "year"))
    inverse = np.linalg.pinv(gram, rcond=1e-12, hermitian=True)
    effects = inverse @ (design.T @ series[held])

    # A week pulls its month's mean toward itself. Undoing that approximates the jackknife.
    counts = (by_week @ design).toarray()
    months = counts[:, table["cycle"] == "month"]
    leverage = (months / months.sum(axis=0))[week, codes["month"][held[known]]]
    residuals = (series[held] - design @ effects) / np.where(leverage < 1, 1 - leverage, 1)
    influence = (by_week @ (design * residuals[:, None])).toarray() @ inverse @ targets.T
    weeks = effective_weeks(counts)
    quantile = scipy.special.stdtrit(np.where(weeks >= _LEAST_WEEKS, weeks - 1, np.nan), 0.975)
    # Episodes run on into the next week, so neighbours' covariance is added where it is positive.
    neighbours = (influence[1:] * influence[:-1]).sum(axis=0).clip(min=0)
    margin = quantile * np.sqrt((influence**2).sum(axis=0) + 2 * neighbours)
    mean = targets @ effects
    return table.assign(
        mean=mean,
        lower=mean - margin,
        upper=mean + margin,
        count=counts.sum(axis=0).astype(int),
        weeks=weeks,
    )[table["cycle"] != "year"]


def _indicators(*codes: np.ndarray) -> "scipy.sparse.csr_array":
    """The dummy variables of each factor, side by side."""
    starts = np.cumsum([0, *(each.max() + 1 for each in codes)])
    columns = (np.column_stack(codes) + starts[:-1]).ravel()
    rows = np.arange(0, columns.size + 1, len(codes))
    return scipy.sparse.csr_array((np.ones(columns.size), columns, rows))
