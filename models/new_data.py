"""Checks that new data have the units, time zone, statistics and stations of the training data."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing
from exceedance.monitoring.network import station_regions
from exceedance.monitoring.timeaxis import standard_offset, times_of
from exceedance.monitoring.units import canonical, conversion, same_units


def require_fitted_units(name: str, now: str | None, then: str | None) -> None:
    if not same_units(now, then):
        raise ExceedanceError(f"{name} is in {now}, but the fit was made in {then}. Convert it.")


def in_fitted_units(quantity: str, values: xr.DataArray, then: str) -> xr.DataArray:
    if same_units(values.attrs["units"], then):
        return values
    now, then = (canonical(units) or units for units in (values.attrs["units"], then))
    factor, offset = conversion(quantity, now, then)
    return (values * factor + offset).assign_attrs(values.attrs, units=then)


def require_fitted_zone(network: xr.Dataset, then: str | None) -> None:
    zones = then, network.attrs.get("timezone")
    if all(zones) and len({standard_offset(str(z), times_of(network)[0]) for z in zones}) > 1:
        raise ExceedanceError(
            f"The data are in the time zone {zones[1]}, but the fit was made in {zones[0]}. "
            "Read them in the fit's zone."
        )


def require_fitted_statistic(name: str, now: str, then: str) -> None:
    if now != then:
        raise ExceedanceError(f"{name} holds the {now}, but the fit was made for the {then}.")


def on_fitted_stations(
    network: xr.Dataset, stations: list[str], regions: Sequence[str | None] | None = None
) -> xr.Dataset:
    """The network on the fit's stations, in their order. Those that it lacks are all gaps."""
    present = list(network["station"].values)
    if unknown := [name for name in present if name not in stations]:
        raise ExceedanceError(
            f"The fit does not know the station(s) {listing(unknown)}. Refit with them, or "
            "select the fit's with network.sel(station=fit.stations)."
        )
    if present != stations:
        network = network.reindex(station=stations)
    # Fresh files seldom come with the table of stations.
    if regions and None in (given := station_regions(network)):
        known = [now or then for now, then in zip(given, regions, strict=True)]
        network = network.assign_coords(region=("station", np.array(known, dtype=object)))
    return network
