"""A graph's inputs for many paths, from building it once on all their recent pasts.

A graph takes its lags in NumPy or xarray, so they cannot be fed to it afterwards. Instead the
paths' windows are concatenated, and the arrays that the graph then holds are split again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from exceedance.core.errors import ExceedanceError, warn
from exceedance.inference import graph as graphs

type Builder = Callable[[xr.Dataset], Any]


@dataclass(frozen=True)
class Windows:
    """The same few times of several paths. `like` gives the dimensions and attributes."""

    like: xr.Dataset
    times: pd.DatetimeIndex
    values: dict[str, np.ndarray]  # on (path, time, ...)

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def network(self, paths: slice) -> xr.Dataset:
        """With those paths end to end, so that its times repeat."""
        variables = {
            name: (self.like[name].dims, v[paths].reshape(-1, *v.shape[2:]), self.like[name].attrs)
            for name, v in self.values.items()
        }
        coords = {n: c.variable for n, c in self.like.coords.items() if "time" not in c.dims}
        times = np.tile(self.times.values, len(range(len(self))[paths]))
        return xr.Dataset(variables, coords | {"time": times}, self.like.attrs)


def inputs_by_path(
    build: Builder, windows: Windows, graph: Any, targets: list[str]
) -> dict[Any, np.ndarray]:
    """For the arrays in the first path's `graph` that differ between paths, each path's."""
    own = _arrays(graph, targets)
    if len(windows) == 1:
        return {}
    try:
        together = _arrays(build(windows.network(slice(None))), targets)
        pairs = zip(own.values(), together.values(), strict=True)
        parts = [_split_by_path(first, whole, len(windows)) for first, whole in pairs]
    except Exception:  # the user's code may fail in any way on times that repeat
        parts = _one_by_one(build, windows, own, targets)
    return {
        variable: values
        for variable, values in zip(own, parts, strict=True)
        if values is not None and not _same_for_all(values)
    }


def _arrays(graph: Any, targets: list[str]) -> dict[Any, np.ndarray]:
    """The constants and data from which the graph draws, in an order that its code fixes."""
    from pytensor.graph import Constant, graph_inputs
    from pytensor.tensor import TensorType

    inputs = graph_inputs([*(graph[name] for name in targets), *graphs.parameters(graph)])
    return {
        v: v.data if isinstance(v, Constant) else v.get_value(borrow=True)
        for v in inputs
        if isinstance(v.type, TensorType)
    }


def _split_by_path(first: np.ndarray, whole: np.ndarray, count: int) -> np.ndarray | None:
    """On (path, the shape of `first`); None for what does not run along time, and for sizes."""
    if first.shape == whole.shape and (first.dtype.kind in "iu" or _same(first, whole)):
        return None
    (axis,) = np.flatnonzero(np.subtract(whole.shape, first.shape)).tolist()
    stride, rest = divmod(whole.shape[axis] - first.shape[axis], count - 1)
    views = np.moveaxis(sliding_window_view(whole, first.shape[axis], axis), axis, 0)[::stride]
    parts = np.moveaxis(views, -1, axis + 1)
    # Nothing precedes the first window, so it shows whether the paths have been mixed.
    if rest or not _same(parts[0], first):
        raise ValueError
    return parts


def _one_by_one(
    build: Builder, windows: Windows, own: dict[Any, np.ndarray], targets: list[str]
) -> list[np.ndarray | None]:
    warn(
        "The graph has to be built for each path, which is slow. It is built once for all if it "
        "takes its lags by position, with shift and rolling, and not by date, with resample or sel."
    )
    paths = (windows.network(slice(path, path + 1)) for path in range(len(windows)))
    each = [list(_arrays(build(network), targets).values()) for network in paths]
    shapes = [values.shape for values in own.values()]
    if any([values.shape for values in arrays] != shapes for arrays in each):
        raise ExceedanceError(
            "The graph has other sizes or equations for other values of the data, so its paths "
            "cannot be drawn. Keep all rows, and choose between values with np.where."
        )
    return [np.stack(arrays) for arrays in zip(*each, strict=True)]


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    return np.allclose(first, second, rtol=1e-9, atol=1e-12, equal_nan=True)


def _same_for_all(values: np.ndarray) -> bool:
    """A mask or an index must stay one array. For other arrays the test is not worth its time."""
    is_long = values.dtype.kind == "f" and values.ndim > 1
    return not is_long and np.array_equal(values, np.broadcast_to(values[0], values.shape))
