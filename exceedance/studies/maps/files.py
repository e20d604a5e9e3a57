"""A map study's tables, and its files for a GIS."""

from importlib.metadata import version

import pandas as pd
import xarray as xr

from exceedance.monitoring.places.layout import Layout
from exceedance.posterior.law.maps.summary import MapSummary
from exceedance.reporting.gis import geojson_bytes, netcdf_bytes

_OF_PLACES = {
    "distance_km": ("distance to the nearest monitor", "km"),
    "trusted": ("1 if near enough to a monitor to be trusted, else 0", "1"),
    "area_km2": ("area within the boundaries", "km2"),
    "population": ("number of people", "1"),
}
# Days that get their own columns in the table of places, since a forecast is read day by day.
_MOST_DAYS = 7


def place_values(summary: MapSummary, paths: xr.Dataset) -> xr.Dataset:
    """The period's figures at each place, with what describes the place."""
    described = {
        name: ("station", paths[name].values, {"long_name": meaning, "units": units})
        for name, (meaning, units) in _OF_PLACES.items()
        if name in paths.coords
    }
    return summary.places.assign(described)


def place_table(layout: Layout, values: xr.Dataset, days: xr.Dataset) -> pd.DataFrame:
    """A row for each place. A column of the user's gives way to a result of the same name."""
    columns = {str(name): each.values for name, each in values.items()}
    if 1 < days.sizes["time"] <= _MOST_DAYS:
        columns |= {
            f"{name}_{day:%Y%m%d}": each.sel(time=day).values
            for day in days.indexes["time"]
            for name, each in days.items()
        }
    return layout.places.drop(columns=list(columns), errors="ignore").assign(**columns)


def map_tables(summary: MapSummary, places: pd.DataFrame) -> dict[str, pd.DataFrame]:
    tables = {
        "places": places,
        "exposure": summary.exposure.join(summary.totals.rename("total")),
        "exposure_by_day": summary.exposure_by_day,
        "maxima": summary.maxima,
        "maxima_by_day": summary.maxima_by_day,
        "compliance": summary.compliance and summary.compliance.table,
    }
    return {name: table for name, table in tables.items() if table is not None}


def gis_files(
    layout: Layout, table: pd.DataFrame, values: xr.Dataset, days: xr.Dataset, about: dict[str, str]
) -> dict[str, bytes]:
    """`about` has the netCDF files' global attributes."""
    first, last = days.indexes["time"][[0, -1]].strftime("%Y-%m-%d")
    attrs = about | {
        "source": f"SpaceTimeGP, exceedance {version('exceedance')}",
        "history": "exceedance run",
        "time_coverage_start": first,
        "time_coverage_end": last,
    }
    return {
        "map.geojson": geojson_bytes(layout, table),
        "map.nc": netcdf_bytes(layout, values, attrs),
        "map_days.nc": netcdf_bytes(layout, days.assign(trusted=values["trusted"]), attrs),
    }
