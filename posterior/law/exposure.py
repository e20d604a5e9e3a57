"""The area and the population where a standard's limits are exceeded."""

import numpy as np
import pandas as pd
import scipy  # which loads its subpackages only on use
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, require_choice
from exceedance.monitoring.network import NetworkLike, region_members
from exceedance.monitoring.standards import StandardLike
from exceedance.posterior.law.compliance import ComplianceCase
from exceedance.posterior.law.limits import exceedances
from exceedance.posterior.source import Source

# What a place can stand for, with its units.
WEIGHTS = {"area_km2": "km2", "population": "1"}


def exposure(
    data: NetworkLike,
    *,
    standard: StandardLike,
    observed: NetworkLike | None = None,
    level: str = "region",
    per: str = "day",
    rounding: bool = True,
) -> xr.Dataset:
    """The places, the area and the population where a pollutant's limits are exceeded.

    A place counts with all of the area and the people that it stands for. Each draw is summed by
    itself, so `summarise` gives intervals that allow for neighbours exceeding together.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        Draws that are joint over the places, or observations, for which the result has no chain or
        draw. The weights are the coordinates `area_km2` and `population`, along `station`.
    standard : str, Path, dict or Standard
        A preset's name, a TOML file, or the standard itself.
    observed : xarray.Dataset, optional
        What was measured at the same places before `data` start.
    level : {"region", "city"}, default "region"
        "city" takes all places, those without a region too, and leaves no dimension.
    per : {"day", "year"}, default "day"
        "day" sums where any hourly or daily limit is exceeded, as in `exceedances`. "year" sums
        where the calendar year does not comply, as in `compliance`.
    rounding : bool, default True
        Whether to round as the standard says.

    Returns
    -------
    xarray.Dataset
        `places`, and `area_km2` and `population` if the places have them, on (chain, draw, time,
        pollutant, region), or with `year` in place of `time`. A sum is NaN if any place that
        weighs in it cannot be decided. The coordinates `total_places`, `total_area_km2` and
        `total_population` give the whole. By day it is lazy if the draws are.

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=30, stations=3, gaps=False)
    >>> city = city.assign_coords(population=("station", [1000, 2000, 4000]))
    >>> above = ex.posterior.exposure(city, standard="eu-2008", level="city")
    >>> float(above["population"].sel(pollutant="pm10").max())
    7000.0
    """
    require_choice("period", per, ("day", "year"))
    require_choice("level", level, ("region", "city"))
    places = Source(data, observed).data
    if per == "day":
        events = exceedances(
            data, standard=standard, observed=observed, level="station", per="day",
            rounding=rounding,
        )  # fmt: skip
    else:
        place_weights(places)  # a fault in them is known before the draws are made
        case = ComplianceCase.of(data, standard, observed, rounding=rounding)
        events = case.judged()[1]
    return weighed(events, places, level)


def weighed(events: xr.DataArray, places: xr.Dataset, level: str) -> xr.Dataset:
    """Events of 1, 0 or NaN at `places`, summed with each of their weights."""
    everywhere = {"city": list(range(places.sizes["station"]))}
    groups = region_members(places) if level == "region" else everywhere
    rows = np.concatenate(list(groups.values()))
    columns = np.repeat(np.arange(len(groups)), [len(members) for members in groups.values()])
    events = events.reset_coords(drop=True)
    events = events if events.chunks is None else events.chunk(station=-1)
    result = xr.Dataset(coords={"region": list(groups)}, attrs=events.attrs)
    for name, weights in place_weights(places).items():
        matrix = scipy.sparse.csc_array(
            (weights[rows], (rows, columns)), (len(weights), len(groups))
        )
        # Sparse, so that an undecided place spoils only the sums in which it has a weight.
        matrix.eliminate_zeros()
        sums = xr.apply_ufunc(
            _summed,
            events,
            kwargs={"matrix": matrix},
            input_core_dims=[["station"]],
            output_core_dims=[["region"]],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": {"region": len(groups)}},
            keep_attrs=False,
        )
        result[name] = sums.assign_attrs(events.attrs, units=WEIGHTS.get(name, "1"))
        result.coords[f"total_{name}"] = ("region", matrix.sum(axis=0))
    return result if level == "region" else result.squeeze("region").drop_vars("region")


def _summed(block: np.ndarray, matrix: "scipy.sparse.csc_array") -> np.ndarray:
    return (block.reshape(-1, block.shape[-1]) @ matrix).reshape(*block.shape[:-1], -1)


def place_weights(places: xr.Dataset) -> dict[str, np.ndarray]:
    """One for each place, and its area and population where those are given."""
    found = {"places": np.ones(places.sizes["station"])}
    for name in (name for name in WEIGHTS if name in places.variables):
        if places[name].dims != ("station",):
            raise ExceedanceError(f'{name} must have one value for each place, along "station".')
        values = np.asarray(pd.to_numeric(places[name].values, errors="coerce"), float)
        if (faulty := ~np.isfinite(values) | (values < 0)).any():
            raise ExceedanceError(
                f"The {name} of {listing(places['station'].values[faulty], 5)} is missing, "
                "negative or not a number. Give every place one, with 0 for none."
            )
        found[name] = values
    return found
