"""From stations to regions and to the city."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from exceedance.monitoring.network import region_members
from exceedance.monitoring.rounding import required_count
from exceedance.posterior.source import Source

STATION_CAPTURE = 0.5
ANYWHERE = "Anywhere"  # the city, in a table of regions
_SHORT_AXIS = 32


@dataclass(frozen=True)
class Places:
    """Groups of stations, and how many of each must report a pollutant."""

    names: list[str]
    members: list[list[int]]
    needed: np.ndarray
    monitored: np.ndarray

    @classmethod
    def of(cls, source: Source, pollutant: str, level: str, min_capture: float) -> "Places":
        stations = source.data["station"].values
        if level == "station":
            groups = {str(name): [position] for position, name in enumerate(stations)}
        elif level == "region":
            groups = region_members(source.data)
        else:
            groups = {"city": list(range(len(stations)))}
        measuring = source.measuring(pollutant)
        sizes = [int(measuring[members].sum()) for members in groups.values()]
        needed = [required_count(size, min_capture) for size in sizes]
        return cls(list(groups), list(groups.values()), np.array(needed), np.array(sizes) > 0)

    def renamed(self, names: list[str]) -> "Places":
        return replace(self, names=names)

    def maxima(self, block: np.ndarray) -> np.ndarray:
        """The highest value of the reporting stations: (..., station) to (..., place)."""
        return self._reduced(np.fmax, block, np.nan, block.dtype)

    def reporting(self, block: np.ndarray) -> np.ndarray:
        """The number of stations with a value."""
        return self._reduced(np.add, ~np.isnan(block), 0, np.dtype(np.int16))

    def anywhere(self, events: np.ndarray) -> np.ndarray:
        """1 if any station has the event, 0 if enough report and none has it, else NaN."""
        highest = self.maxima(events)
        return np.where((highest > 0) | (self.reporting(events) >= self.needed), highest, np.nan)

    def _reduced(
        self, ufunc: np.ufunc, block: np.ndarray, start: float, dtype: np.dtype
    ) -> np.ndarray:
        result = np.full_like(block, start, dtype, shape=(*block.shape[:-1], len(self.members)))
        for place, members in enumerate(self.members):
            if len(members) > _SHORT_AXIS:
                result[..., place] = ufunc.reduce(block.take(members, axis=-1), -1, dtype)
                continue
            # Station by station: NumPy reduces over a short axis many times slower.
            for station in members:
                ufunc(result[..., place], block[..., station], out=result[..., place])
        return result

    def apply(
        self,
        function: Callable[..., np.ndarray],
        arrays: Sequence[xr.DataArray],
        level: str,
        dtype: type | np.dtype,
    ) -> xr.DataArray:
        """Apply a function from (..., station) to (..., place). The city has no dimension."""
        result = xr.apply_ufunc(
            partial(_by_block, function, len(self.names), dtype),
            *(array.drop_vars("region", errors="ignore") for array in arrays),
            input_core_dims=[["station"]] * len(arrays),
            output_core_dims=[["region"]],
            dask="allowed",
            keep_attrs=False,
        )
        if level == "city":
            return result.squeeze("region")
        return result.assign_coords(region=self.names)


def _by_block(
    function: Callable[..., np.ndarray], places: int, dtype: type | np.dtype, *arrays: Any
) -> Any:
    """`dask="parallelized"` would copy each block into C order, where maxima are far slower."""
    if all(isinstance(array, np.ndarray) for array in arrays):
        return function(*arrays)
    import dask.array as da

    axes = tuple(range(max(array.ndim for array in arrays)))
    indexed = []
    for array in arrays:
        indexed += [da.asarray(array).rechunk({-1: -1}), axes[-array.ndim :]]
    meta = np.empty((0,) * len(axes), dtype)
    return da.blockwise(function, axes, *indexed, adjust_chunks={axes[-1]: places}, meta=meta)
