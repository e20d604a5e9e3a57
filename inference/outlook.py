"""The year's outlook: the probability that a station will break an annual limit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, require_count, warn
from exceedance.inference.forecasting.request import last_reading, times_from
from exceedance.models.draws import resolve_seed, stream
from exceedance.models.labels import labelled_draws
from exceedance.models.outlook.levels import MOST_YEARS, YEAR, coming_means, network_shocks
from exceedance.models.outlook.months import MonthPool
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import (
    NetworkLike,
    as_network,
    require_variables,
    station_values,
    step_of_network,
)
from exceedance.monitoring.quantities import usual_slope
from exceedance.monitoring.standards import Standard, StandardLike
from exceedance.monitoring.timeaxis import DAY, instant, times_of
from exceedance.posterior.law.compliance import Compliance, compliance
from exceedance.posterior.law.left_out import mask_impossible
from exceedance.posterior.source import Source

_BATCH = 25


def year_outlook(
    data: NetworkLike,
    *,
    standard: StandardLike,
    start: Any = None,
    pollutants: str | Sequence[str] | None = None,
    draws: int = 500,
    seed: int | None = None,
) -> Compliance:
    """Given the year so far, the probability that each station breaks each limit by its end.

    Each coming month's mean is predicted from the months before, with their season, slope and
    drift. Its days are resampled from the same season of up to five earlier years. It needs no fit.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        An hourly or daily network that reaches back a year. Filled values do not count.
    standard : str, Path, dict or Standard
        A preset's name, a TOML file, or the standard itself.
    start : str or datetime, optional
        The first time that is not yet known; by default the one after the last reading. Nothing
        from then on is read.
    pollutants : str or sequence of str, optional
        Judge only these of the standard's pollutants.
    draws : int, default 500
        The number of paths.
    seed : int, optional
        For the resampling. Without one, one is drawn.

    Returns
    -------
    Compliance
        That of `ex.posterior.compliance` for paths: its `table` has `probability`, and the year's
        figure as `value`, `lower` and `upper`. It also has `exceedances_so_far`.

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=600, stations=2)
    >>> outlook = ex.year_outlook(city, standard="eu-2008", pollutants="pm10", draws=50, seed=1)
    >>> outlook.table[["station", "year", "statistic", "exceedances_so_far"]]
      station  year    statistic  exceedances_so_far
    0     CE1  2024   daily mean                67.0
    1     CE1  2024  annual mean                 NaN
    2     NE1  2024   daily mean                98.0
    3     NE1  2024  annual mean                 NaN
    """
    standard = Standard.load(standard).only(pollutants)
    network = measured_only(as_network(data))
    seed = resolve_seed(seed)
    if not (names := [name for name in standard.pollutants if name in network.data_vars]):
        raise ExceedanceError(
            f"{standard.name} limits {listing(standard.pollutants)}; the data hold "
            f"{listing(network.data_vars)}."
        )
    # An error code would be resampled into the paths.
    network = mask_impossible(Source(network), names).data
    paths = year_paths(network[names], start, draws, seed)
    first = times_of(paths)[0]
    past = network[names].sel(time=times_of(network) < first)
    outlook = compliance(paths, standard=standard, observed=past, years=first.year)
    so_far: Any = np.where(outlook.table["exceedances"].isna(), np.nan, 0)
    if times_of(past)[-1].year == first.year:
        so_far = compliance(past, standard=standard, years=first.year).table["exceedances"]
    table = outlook.table.copy()
    table.insert(list(table).index("exceedances"), "exceedances_so_far", so_far)
    return replace(outlook, table=table)


def year_paths(network: xr.Dataset, start: Any, draws: int, seed: int) -> xr.Dataset:
    """Lazy paths of each variable, until a day after the year, where its last windows may end."""
    require_count("draws", draws)
    require_variables(network, map(str, network), "pollutant")
    step = step_of_network(network)
    first = last_reading(network) + step if start is None else instant(start)
    if first <= (begin := times_of(network)[0]):
        raise ExceedanceError(
            f"A forecast from {first} needs earlier data, and these begin at {begin}."
        )
    times = times_from(first, None, f"{first.year + 1}-01-01", step)
    today = first.normalize()
    since = max(times_of(network)[0].normalize(), today - (MOST_YEARS + 1) * YEAR * DAY)
    since = min(since, today - YEAR * DAY)
    past = network.reindex(time=pd.date_range(since, today, freq=step, inclusive="left"))
    days = (times[-1] - today).days + 1
    stations = network.sizes["station"]
    kept = slice((first - today) // step, days * (DAY // step))
    pools = {}
    faults = []
    for name in map(str, network):
        values = station_values(past, name).reshape(-1, DAY // step, stations)
        # Ozone is judged on its afternoons, which its nights say little about.
        pool = MonthPool.of(values, days, peaks=name == "o3")
        if (day := pool.first_day_without) is not None:
            faults.append(f"{name} around {today + day * DAY:%d %B}")
            continue
        if unknown := list(network["station"].values[~pool.known]):
            warn(f"No outlook for {name} at {listing(unknown)}: too few values in the last year.")
        pools[name] = pool
    if faults:
        message = (
            f"The outlook from {first} draws on the same season of earlier years, and those have "
            f"too little {listing(faults)}. Give at least the twelve months before it."
        )
        if not pools:
            raise ExceedanceError(message)
        warn(message)
    count = -(-draws // _BATCH)
    months = len(next(iter(pools.values())).lengths)
    dailies = {name: pool.daily for name, pool in pools.items()}
    shocks = network_shocks(dailies, (count * _BATCH, months), stream(seed, "shocks"))
    batch = dask.delayed(_batch, traverse=False)
    shape = (_BATCH, len(times), stations)
    paths = {}
    for name, pool in pools.items():
        shared = dask.delayed(pool, traverse=False)
        slope = usual_slope(name, peaks=name == "o3")
        means = coming_means(pool.daily, slope, shocks[name], stream(seed, name))
        batches = [
            da.from_delayed(batch(shared, own, seed, number, kept), shape, np.float32)
            for number, own in enumerate(np.split(means, count))
        ]
        paths[name] = da.concatenate(batches)[None, :draws]
    attrs = {
        name: {key: network[name].attrs[key] for key in ("units", "statistic")} for name in paths
    }
    return labelled_draws(paths, attrs, times, network, kind="paths", seed=seed)


def _batch(pool: MonthPool, means: np.ndarray, seed: int, number: int, kept: slice) -> np.ndarray:
    return pool.paths(means, seed, number)[:, kept]
