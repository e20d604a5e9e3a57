"""From events in time to probabilities, counts and intervals."""

from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, require_choice, require_probability
from exceedance.monitoring.timeaxis import times_of
from exceedance.posterior.draw_arrays import sample_dims
from exceedance.posterior.source import over_time

_GROUPINGS = ("hour", "month", "year", "winter")
_TIMES_PER_PARTIAL_SUM = 24


def event(happened: np.ndarray, values: np.ndarray) -> np.ndarray:
    """1 or 0 in the type of `values`, and NaN where they are."""
    events = happened.astype(values.dtype)
    np.copyto(events, np.nan, where=np.isnan(values))
    return events


def probabilities(events: xr.DataArray) -> xr.DataArray:
    """The share of draws with the event; NaN if any draw is undecided. Lazy if `events` is."""
    dims = sample_dims(events)
    mean = events.mean(dims, skipna=False, dtype=float) if dims else events.astype(float)
    return mean.assign_attrs(events.attrs).rename("probability")


def counts(events: xr.DataArray, by: str | None = None) -> xr.DataArray:
    """How many times have the event, with the number decided as the coordinate `assessed`.

    It is NaN where none was decided, and lazy if `events` is.
    """
    groups, labels = pd.factorize(_group_labels(events, by), sort=True)
    first = events.transpose("time", ...)

    def partial_sums(block: np.ndarray, members: np.ndarray) -> np.ndarray:
        sums = np.zeros((1, *block.shape[1:], len(labels), 2), dtype=np.int32)
        for group in np.unique(members):
            inside = members.ravel() == group
            part = block if inside.all() else block[inside]
            sums[0, ..., group, 0] = np.sum(part > 0, axis=0, dtype=np.int32)
            sums[0, ..., group, 1] = np.sum(part >= 0, axis=0, dtype=np.int32)
        return sums

    if first.chunks is None:
        sums = partial_sums(first.values, groups)[0]
    else:
        import dask.array as da

        data = first.data.rechunk({0: _merged(first.chunks[0])})
        axes = tuple(range(data.ndim))
        sums = da.blockwise(
            partial_sums, (*axes, -1, -2),
            data, axes,
            da.from_array(groups, chunks=data.chunks[:1]), axes[:1],
            new_axes={-1: len(labels), -2: 2},
            adjust_chunks={0: 1},
            meta=np.empty((0,) * (data.ndim + 2), np.int32),
        ).sum(axis=0)  # fmt: skip
    dims = (*first.dims[1:], by or "group")
    coords = {name: coord for name, coord in first.coords.items() if "time" not in coord.dims}
    assessed = sums[..., 1]
    result = xr.DataArray(np.where(assessed > 0, sums[..., 0], np.nan), coords, dims, "count")
    result = result.assign_coords(assessed=(dims, assessed)).assign_attrs(events.attrs)
    return over_time(result.assign_coords({by: labels}) if by else result.squeeze("group"))


def _group_labels(events: xr.DataArray, by: str | None) -> np.ndarray:
    times = times_of(events)
    if by is None:
        return np.zeros(len(times))
    require_choice("grouping", by, _GROUPINGS)
    if by == "hour" and events.attrs.get("per") == "day":
        raise ExceedanceError('Days cannot be split by hour. Use per="hour".')
    if by == "winter":
        return np.array(
            [f"{year}/{(year + 1) % 100:02}" for year in times.year - (times.month < 7)]
        )
    return np.asarray(getattr(times, by))


def _merged(chunks: tuple[int, ...]) -> tuple[int, ...]:
    """Neighbouring chunks joined until each is worth a partial sum."""
    edges = np.cumsum((0, *chunks))
    _, kept = np.unique(edges[:-1] // _TIMES_PER_PARTIAL_SUM, return_index=True)
    return tuple(int(b - a) for a, b in pairwise([*edges[kept], edges[-1]]))


def proportions(counted: xr.DataArray) -> xr.DataArray:
    """Counts as shares of the times that were decided."""
    share = counted / counted["assessed"].variable.clip(min=1)
    return share.assign_attrs(counted.attrs).rename("proportion")


def summarise(values: xr.DataArray, prob: float = 0.95) -> pd.DataFrame:
    """The mean over draws and a central interval.

    Parameters
    ----------
    values : xarray.DataArray
        Any result with `chain` and `draw`. Observations give their value in all three columns.
    prob : float, default 0.95
        The interval's probability.

    Returns
    -------
    pandas.DataFrame
        `mean`, `lower` and `upper`, a row for each other label. The bounds are values that draws
        took, so those of a count are whole numbers. A row is NaN if any draw is.

    Examples
    --------
    >>> import xarray as xr
    >>> import exceedance as ex
    >>> ex.posterior.summarise(xr.DataArray(range(1, 101), dims="draw"), prob=0.9)
       mean  lower  upper
    0  50.5    5.0   95.0
    """
    require_probability(prob)
    values = values.reset_coords(drop=True).astype(float)
    if not sample_dims(values):
        values = values.expand_dims("draw")
    dims = sample_dims(values)
    if values.chunks is not None:
        values = values.chunk(dict.fromkeys(dims, -1))
    # Rounded, since a tail a hair above 0.025 would skip to the next draw.
    tails = [round((1 - prob) / 2, 12), round((1 + prob) / 2, 12)]
    bounds = values.quantile(tails, dims, method="inverted_cdf", skipna=False)
    lower, upper = (bounds.isel(quantile=end, drop=True) for end in (0, 1))
    columns = {"mean": values.mean(dims, skipna=False), "lower": lower, "upper": upper}
    table = xr.Dataset(columns).compute()
    frame = table.to_dataframe() if table.dims else table.to_pandas().to_frame().T
    frame.attrs = {str(key): value for key, value in values.attrs.items()}
    return frame
