"""Running and daily statistics with capture rules, for observations and draws alike.

Capture is always counted against the whole window or day, never against the rows present.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, require_count
from exceedance.monitoring.network import step_of_network
from exceedance.monitoring.quantities import FILLED_SUFFIX, SINGLE_HOURS, Statistic
from exceedance.monitoring.rounding import DEFAULT_CAPTURE, required_count
from exceedance.monitoring.timeaxis import DAY, HOUR, regular_grid, times_of

Reducer = Callable[[np.ndarray, int], np.ndarray]
ValueTest = Callable[[np.ndarray], np.ndarray]


def require_hourly_means(values: xr.DataArray, wanted: Statistic) -> None:
    """Refuse to average what is already an average over more than an hour."""
    default = "daily mean" if step_of_network(values) == DAY else "hourly mean"
    held = values.attrs.get("statistic", default)
    if held not in SINGLE_HOURS:
        raise ExceedanceError(
            f"{values.name} holds the {held}, from which the {wanted} cannot be computed. "
            "Use hourly means."
        )


@dataclass(frozen=True)
class MeanRule:
    """The mean of `size` hours, of which `needed` must have a value.

    With fewer it is NaN, unless `keep_if` holds for the mean with zeros for the missing hours.
    """

    size: int
    needed: int
    keep_if: ValueTest | None = None

    @classmethod
    def of(cls, size: int, min_capture: float, keep_if: ValueTest | None = None) -> "MeanRule":
        return cls(size, required_count(size, min_capture), keep_if)

    def __call__(self, total: np.ndarray, count: np.ndarray) -> np.ndarray:
        mean = total / np.where(count >= self.needed, count, total.dtype.type(np.nan)).astype(
            total.dtype, copy=False
        )
        if self.keep_if is None:
            return mean
        least = total / self.size
        return np.where((count < self.needed) & self.keep_if(least), least, mean)

    def along(self, block: np.ndarray, axis: int) -> np.ndarray:
        """The mean over an axis that holds at most `size` hours."""
        total = np.nansum(block, axis, dtype=float).astype(block.dtype)
        return self(total, np.sum(~np.isnan(block), axis))


def running_mean(
    values: xr.DataArray, window: int, min_capture: float = DEFAULT_CAPTURE
) -> xr.DataArray:
    """The trailing mean over `window` hours, stamped with the start of its last hour.

    Parameters
    ----------
    values : xarray.DataArray
        Hourly means along `time`: one variable of a network, or of draws.
    window : int
        The number of hours.
    min_capture : float, default 0.75
        The share of the window's hours that must have a value. Hours before the data begin count as
        missing.

    Returns
    -------
    xarray.DataArray
        Like `values`, with NaN where too few hours have a value. Lazy if they are.

    Examples
    --------
    >>> import exceedance as ex
    >>> ozone = ex.simulate_city(days=1, stations=1, gaps=False)["o3"]
    >>> ex.running_mean(ozone, 8).values[:8, 0].round(1)
    array([ nan,  nan,  nan,  nan,  nan, 12.3, 11.9, 11.5])
    """
    require_count("window", window)
    if not isinstance(values, xr.DataArray):
        raise ExceedanceError('Pass one variable of the network, such as network["o3"].')
    return running(values, MeanRule.of(window, min_capture))


def running(values: xr.DataArray, rule: MeanRule) -> xr.DataArray:
    """`running_mean` under any rule. Lazy arrays stay lazy, and keep their chunks small."""
    require_hourly_means(values, Statistic(rule.size))
    times = times_of(values)
    if times.empty or not times.is_unique:
        raise ExceedanceError("A running mean needs hourly values, each hour at most once.")
    grid = regular_grid(times, HOUR)
    if not times.isin(grid).all():
        raise ExceedanceError("A running mean needs times that lie whole hours apart.")
    # A filled value's mark would not describe the mean that takes its place.
    marks = [name for name in values.coords if str(name).endswith(FILLED_SUFFIX)]
    regular = as_floats(values.drop_vars(marks))
    regular = regular if times.equals(grid) else regular.reindex(time=grid)
    axis = regular.get_axis_num("time")

    def mean(block: np.ndarray) -> np.ndarray:
        sums = trailing_sums(np.moveaxis(block, axis, -1), rule.size)
        return np.moveaxis(rule(*sums), -1, axis)

    if regular.chunks is None:
        data = mean(regular.values)
    else:
        whole = len(regular.chunks[axis]) == 1 or len(grid) <= rule.size
        depth = {axis: (0 if whole else rule.size - 1, 0)}
        lazy = regular.data.rechunk({axis: -1}) if whole else regular.data
        data = lazy.map_overlap(mean, depth, boundary="none", dtype=lazy.dtype)
    result = regular.copy(data=data)
    result = result if times.equals(grid) else result.sel(time=times)
    return result.assign_attrs(values.attrs, statistic=str(Statistic(rule.size)))


def as_floats(values: xr.DataArray) -> xr.DataArray:
    """The values in a type that can hold NaN."""
    return values if values.dtype.kind == "f" else values.astype(float)


def trailing_sums(values: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray]:
    """Sum and number of the values present in the last `window` places of the last axis."""
    present = ~np.isnan(values)
    counter = np.promote_types(np.int16, np.min_scalar_type(window))
    return _summed(np.where(present, values, 0), window), _summed(present.astype(counter), window)


def _summed(values: np.ndarray, window: int) -> np.ndarray:
    # By halves: few passes, and unlike a cumulative sum no error from outside the window.
    if window == 1:
        return values
    part = _summed(values, window // 2)
    total = part.copy(order="K")
    total[..., window // 2 :] += part[..., : -(window // 2)]
    if window % 2:
        total[..., window - 1 :] += values[..., : -(window - 1)]
    return total


def captured_mean(block: np.ndarray, axis: int, needed: int) -> np.ndarray:
    """The mean of the values present, or NaN if they are fewer than `needed`."""
    return MeanRule(block.shape[axis], needed).along(block, axis)


def captured_maximum(
    block: np.ndarray, axis: int, needed: int, keep_if: ValueTest | None = None
) -> np.ndarray:
    """The highest value present; NaN if there are fewer than `needed`, unless `keep_if` holds."""
    highest = np.fmax.reduce(block, axis)
    enough = np.sum(~np.isnan(block), axis) >= needed
    return np.where(enough | keep_if(highest) if keep_if else enough, highest, np.nan)


def highest_level(block: np.ndarray, axis: int, needed: int) -> np.ndarray:
    """The highest of events or phases. One that occurred is kept; a zero needs `needed` values."""
    return captured_maximum(block, axis, needed, keep_if=lambda highest: highest > 0)


def per_day(values: xr.DataArray, reducer: Callable[..., np.ndarray], needed: int) -> xr.DataArray:
    """Apply one of the three capture-aware reducers above to each calendar day."""
    return reduce_periods(values, times_of(values).normalize(), partial(reducer, needed=needed))


def reduce_periods(values: xr.DataArray, labels: pd.Index, reducer: Reducer) -> xr.DataArray:
    """Reduce each run of equal labels along time to one value. Lazy arrays stay lazy."""
    values = as_floats(values)
    axis = values.get_axis_num("time")
    starts = np.flatnonzero(np.r_[True, labels[1:] != labels[:-1]])
    if not labels[starts].is_unique:
        raise ExceedanceError("The times are out of order. Sort them with .sortby('time').")

    def reduce(block: np.ndarray, offset: int = 0) -> np.ndarray:
        size = block.shape[axis]
        edges = np.r_[starts[(starts >= offset) & (starts < offset + size)] - offset, size]
        before = (slice(None),) * axis
        parts = [reducer(block[(*before, slice(a, b))], axis) for a, b in pairwise(edges)]
        return np.stack(parts, axis).astype(block.dtype, copy=False)

    if values.chunks is None:
        data = reduce(values.values)
    else:
        # Move each chunk's edge to the start of its period, so that none is split.
        first = np.unique(starts.searchsorted(np.cumsum((0, *values.chunks[axis][:-1])), "right"))
        edges = np.r_[starts[first - 1], len(labels)]
        whole = values.data.rechunk({axis: tuple(np.diff(edges).tolist())})
        chunks = list(whole.chunks)
        chunks[axis] = tuple(np.diff(np.r_[first - 1, len(starts)]).tolist())
        data = whole.map_blocks(
            lambda block, block_id: reduce(block, edges[block_id[axis]]),
            chunks=tuple(chunks),
            meta=np.empty((0,) * values.ndim, values.dtype),
        )
    coords = {name: coord for name, coord in values.coords.items() if "time" not in coord.dims}
    coords["time"] = labels[starts].rename("time")
    return xr.DataArray(data, coords, values.dims, values.name, dict(values.attrs))


def on_days(values: xr.DataArray) -> xr.DataArray:
    """Daily values stamped at midnight, also when they share a network with hourly ones."""
    times = times_of(values)
    if (times == times.normalize()).all():
        return values

    def only_value(block: np.ndarray, axis: int) -> np.ndarray:
        highest = np.fmax.reduce(block, axis)
        if (np.fmin.reduce(block, axis) < highest).any():
            raise ExceedanceError(
                f"{values.name} is said to be a {values.attrs['statistic']}, but changes within "
                'a day. Correct its attribute "statistic".'
            )
        return highest

    return reduce_periods(values, times.normalize(), only_value)
