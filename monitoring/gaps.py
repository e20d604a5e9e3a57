"""Filling gaps from neighbouring stations, and undoing it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, require_count
from exceedance.monitoring.geography import distances_km, unlocated_stations
from exceedance.monitoring.network import (
    NetworkLike,
    as_network,
    require_variables,
    station_regions,
    station_values,
    step_of_network,
)
from exceedance.monitoring.quantities import FILLED_SUFFIX
from exceedance.monitoring.timeaxis import HOUR

SOURCES = ("not_filled", "same_region", "nearest_anywhere", "carried_forward")
_SAME_REGION = 1
_ANYWHERE = 2
_CARRIED = 3


def fill_from_neighbours(
    data: NetworkLike,
    variables: Sequence[str] | None = None,
    *,
    carry_hours: int = 24,
) -> xr.Dataset:
    """Fill gaps from the nearest stations, and mark what was filled.

    A missing value is taken from the nearest station of the same region that measured at that time,
    else from the nearest anywhere; of equally near stations, the first listed. No later value is
    ever used.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        A network whose stations have a latitude and a longitude.
    variables : sequence of str, optional
        The variables to fill; by default all that hold numbers.
    carry_hours : int, default 24
        When no station measured, the station's last value is carried forward for at most so many
        hours.

    Returns
    -------
    xarray.Dataset
        A filled copy. The coordinate `<variable>_filled` records each value's source: 0 not filled,
        1 same region, 2 nearest anywhere, 3 carried forward.

    References
    ----------
    White et al., "Pollution State Modeling for Mexico City", footnote 1.

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=30, stations=3)
    >>> filled = ex.fill_from_neighbours(city, ["o3"])
    >>> int(city["o3"].isnull().sum()), int(filled["o3"].isnull().sum())
    (33, 0)
    """
    network = as_network(data)
    require_count("carry_hours", carry_hours, least=0)
    measured = measured_only(network)
    if variables is None:
        variables = [str(name) for name, values in measured.items() if values.dtype.kind in "fiu"]
    names = [variables] if isinstance(variables, str) else list(variables)
    require_variables(network, names)
    neighbours = _neighbours(network)
    step = step_of_network(network)
    filled = network.set_coords([name + FILLED_SUFFIX for name in _marks(network)])
    for name in names:
        values = station_values(measured, name)
        by_station = "station" in network[name].dims
        values, source = _fill(values, neighbours) if by_station else _fill(values[:, :1], [[]])
        # Among hourly values, a daily one must not be carried into the hours of its own day.
        daily = network[name].attrs["statistic"].startswith("daily")
        if (carry_steps := carry_hours * HOUR // step) and not (daily and step == HOUR):
            carried = pd.DataFrame(values).ffill(limit=carry_steps).to_numpy(copy=True)
            source[np.isnan(values) & ~np.isnan(carried)] = _CARRIED
            values = carried
        dims = network[name].dims
        shape = network[name].shape
        filled[name] = (dims, values.reshape(shape), network[name].attrs)
        flags = {"flag_values": list(range(len(SOURCES))), "flag_meanings": " ".join(SOURCES)}
        filled.coords[name + FILLED_SUFFIX] = (dims, source.reshape(shape), flags)
    return filled


def measured_only(data: NetworkLike) -> xr.Dataset:
    """Turn filled values back into gaps.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        A network, filled by `fill_from_neighbours` or not.

    Returns
    -------
    xarray.Dataset
        The network with NaN for the filled values, and without their marks.
    """
    network = data if isinstance(data, xr.Dataset) else as_network(data)
    marks = _marks(network)
    measured = network.drop_vars([name + FILLED_SUFFIX for name in marks])
    for name, mark in marks.items():
        if name in measured:
            measured[name] = measured[name].where(~(mark.variable > 0))
    return measured


def has_filled(network: xr.Dataset) -> bool:
    """Whether the network has been through `fill_from_neighbours`."""
    return bool(_marks(network))


def filled_counts(data: NetworkLike) -> pd.DataFrame:
    """How many values were measured, were filled from each source, and are still missing.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        The result of `fill_from_neighbours`.

    Returns
    -------
    pandas.DataFrame
        For each filled variable: `measured`, `same_region`, `nearest_anywhere`, `carried_forward`
        and `missing`.
    """
    network = data if isinstance(data, xr.Dataset) else as_network(data)
    rows = {}
    for name, mark in _marks(network).items():
        if name in network:
            missing = int(network[name].isnull().sum())
            sources = mark.fillna(0).values[network[name].notnull().transpose(*mark.dims).values]
            rows[name] = [*np.bincount(sources.astype(int), minlength=len(SOURCES)), missing]
    columns = ["measured", *SOURCES[1:], "missing"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("variable")


def _marks(network: xr.Dataset) -> dict[str, xr.DataArray]:
    """Marks by variable. A trip through a DataFrame turns them from coordinates into variables."""
    marks = [str(name) for name in network.variables if str(name).endswith(FILLED_SUFFIX)]
    return {
        mark.removesuffix(FILLED_SUFFIX): network[mark]
        for mark in marks
        if mark in network.coords or mark.removesuffix(FILLED_SUFFIX) in network.data_vars
    }


def _neighbours(network: xr.Dataset) -> list[list[tuple[int, int]]]:
    """For each station, the others in the order they are tried, each with its source code."""
    if network.sizes["station"] == 1:
        return [[]]
    if unlocated := unlocated_stations(network):
        raise ExceedanceError(
            f"Finding neighbours needs a latitude and longitude for {listing(unlocated)}. "
            "Pass ex.read a station table with stations=, or fit without filling."
        )
    regions = station_regions(network)
    neighbours = []
    for station, distances in enumerate(distances_km(network)):
        own = regions[station]
        ranked = sorted(
            (_SAME_REGION if own is not None and region == own else _ANYWHERE, distances[i], i)
            for i, region in enumerate(regions)
            if i != station
        )
        neighbours.append([(other, source) for source, _, other in ranked])
    return neighbours


def _fill(
    measured: np.ndarray, neighbours: list[list[tuple[int, int]]]
) -> tuple[np.ndarray, np.ndarray]:
    values = measured.copy()
    sources = np.zeros(measured.shape, dtype=np.int8)
    present = ~np.isnan(measured)
    anywhere = present.any(axis=1)
    for station, ranked in enumerate(neighbours):
        gaps = np.flatnonzero(~present[:, station] & anywhere)
        for other, source in ranked:
            if not gaps.size:
                break
            found = present[gaps, other]
            values[gaps[found], station] = measured[gaps[found], other]
            sources[gaps[found], station] = source
            gaps = gaps[~found]
    return values, sources
