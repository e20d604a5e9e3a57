"""The form of an archive of forecasts: a row for each time forecast and each issue.

`time` is sorted and repeats where there are several issues; `issued` is a coordinate along it.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.quantities import ONLY_STATION

ISSUED = "issued"
KIND = "guidance"
# A variable's cells: the time, the issue time, the station's position (None for the city), values.
type Cells = tuple[np.ndarray, np.ndarray, np.ndarray | None, np.ndarray]


def archive_of(
    cells: Mapping[Hashable, Cells],
    described: Mapping[Hashable, Mapping[Any, Any]],
    stations: Mapping[Any, Any],
    attrs: Mapping[Any, Any],
) -> xr.Dataset:
    """An archive from its variables' cells and attributes, and its stations' coordinates."""
    if not any(len(values) for *_, values in cells.values()):
        raise ExceedanceError("The guidance holds no values.")
    time_codes, times = pd.factorize(np.concatenate([c[0] for c in cells.values()]), sort=True)
    issue_codes, issues = pd.factorize(np.concatenate([c[1] for c in cells.values()]), sort=True)
    if (time_codes < 0).any():
        raise ExceedanceError("The guidance has values without a time.")
    if (issue_codes < 0).any():
        raise ExceedanceError(
            f"The guidance for {pd.Timestamp(times[time_codes[np.argmin(issue_codes)]])} has no "
            "issue time. Give every forecast one, or leave out those that have none."
        )
    rows, pairs = pd.factorize(time_codes * len(issues) + issue_codes, sort=True)
    coords = {
        "time": times[pairs // len(issues)].astype("M8[ns]"),
        ISSUED: ("time", issues[pairs % len(issues)].astype("M8[ns]")),
    }
    archive = xr.Dataset(coords=coords | dict(stations), attrs={**attrs, "kind": KIND})
    for name, (_, _, places, values) in cells.items():
        own = rows[: len(values)]
        rows = rows[len(values) :]
        dims = ("time",) if places is None else ("time", "station")
        index = (own,) if places is None else (own, places)
        grid = np.full([archive.sizes[dim] for dim in dims], np.nan)
        grid[index] = values
        if (conflict := ~np.isclose(grid[index], values, rtol=1e-9, atol=0)).any():
            raise _conflict(archive, name, [part[np.argmax(conflict)] for part in index])
        archive[name] = (dims, grid, dict(described[name]))
    return archive


def _conflict(archive: xr.Dataset, name: Hashable, place: list[int]) -> ExceedanceError:
    time, issued = (pd.Timestamp(archive[axis].values[place[0]]) for axis in ("time", ISSUED))
    where = f" at {archive['station'].values[place[1]]}" if len(place) > 1 else ""
    return ExceedanceError(
        f"The guidance has several values of {name}{where} for {time}, all issued at {issued}. "
        "Keep one of them, or give each model or ensemble member a column of its own."
    )


def in_order(archive: xr.Dataset) -> bool:
    """Whether the rows are sorted by time and then by issue, with no pair twice."""
    times, issues = (np.diff(archive[axis].values.view("i8")) for axis in ("time", ISSUED))
    return bool(((times > 0) | ((times == 0) & (issues > 0))).all())


def station_coordinates(data: xr.Dataset) -> dict[Hashable, Any]:
    coords = data.coords.variables.items()
    return {name: v for name, v in coords if v.dims == ("station",) and name != ISSUED}


def for_the_city(data: xr.Dataset) -> xr.Dataset:
    """Guidance at one station that has no name is the city's, and so on time alone."""
    if list(data["station"].values) != [ONLY_STATION]:
        return data
    return data.squeeze("station", drop=True).assign_coords(station_coordinates(data))
