"""The group in which a fit of a network keeps its training data."""

import xarray as xr

HISTORY = "history"


def storable(network: xr.Dataset) -> xr.Dataset:
    """The network as netCDF can hold it: no None among labels, and only plain attributes."""
    texts = {
        n: c.fillna("").astype(str).variable for n, c in network.coords.items() if c.dtype == object
    }
    stored = network.assign_coords(texts).drop_attrs()
    for name, values in network.items():
        stored[name].attrs = {key: values.attrs[key] for key in ("units", "statistic")}
    return stored
