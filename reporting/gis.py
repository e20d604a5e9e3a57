"""A map's values as files that a GIS opens: GeoJSON (RFC 7946) and netCDF (CF 1.8)."""

import json
from typing import Any

import numpy as np
import pandas as pd
import shapely
import shapely.affinity
import xarray as xr
from pyproj import CRS

from exceedance.core.netcdf import netcdf_content
from exceedance.monitoring.places.layout import Grid, Layout
from exceedance.monitoring.places.plane import polygons_in, wrapped
from exceedance.monitoring.quantities import UNKNOWN_UNITS

# As UDUNITS spells them. It knows ppb and ppm. GDAL would take anything in km for a height.
_CF_UNITS = {"km": "1000 m", "µg/m³": "ug m-3", "mg/m³": "mg m-3", "ng/m³": "ng m-3"}
_SUMMED = ("area_km2", "population")
_DEGREES = {"latitude": "degrees_north", "longitude": "degrees_east"}


def geojson_bytes(layout: Layout, table: pd.DataFrame) -> bytes:
    """A feature for each row of `table`: a grid's cells as polygons, and other places as points."""
    if layout.grid:
        cells = [_cut(shape) for shape in layout.plane.unflattened(layout.grid.shapes)]
        shapes = shapely.orient_polygons(cells)
    else:
        east, north = layout.places[["longitude", "latitude"]].to_numpy().T
        shapes = shapely.points(wrapped(east).round(7), north.round(7))
    rows = json.loads(table.to_json(orient="records", double_precision=7))
    features = [
        {
            "type": "Feature",
            "properties": row,
            "geometry": None if shape.is_empty else shapely.geometry.mapping(shape),
        }
        for row, shape in zip(rows, shapes, strict=True)
    ]
    collection = {"type": "FeatureCollection", "features": features}
    return json.dumps(collection, ensure_ascii=False, allow_nan=False).encode()


def _cut(shape: shapely.Geometry) -> shapely.MultiPolygon:
    """The plane's longitudes run on past 180°. RFC 7946 asks for a part on each side instead."""
    west, _, east, _ = shape.bounds
    if not (west < -180 or east > 180):
        return polygons_in(shape)
    parts = [
        shapely.affinity.translate(shape & shapely.box(turn - 180, -90, turn + 180, 90), -turn)
        for turn in (-360, 0, 360)
    ]
    whole = shapely.GeometryCollection(parts)
    return polygons_in(shapely.transform(whole, lambda points: points.round(7)))


def netcdf_bytes(layout: Layout, values: xr.Dataset, attrs: dict[str, str]) -> bytes:
    """Variables on (station) or (time, station), as rasters for a grid and else as points."""
    values = values.reset_coords(drop=True)
    data = _raster(layout, layout.grid, values) if layout.grid else _points(layout, values)
    crs = layout.plane.crs if layout.grid else CRS("EPSG:4326")
    encoding: dict[Any, dict[str, Any]] = {
        name: {"_FillValue": None} for name, each in data.coords.items() if each.dtype.kind == "f"
    }
    for name, each in values.items():
        units = each.attrs["units"]
        stated = {} if units == UNKNOWN_UNITS else {"units": _CF_UNITS.get(units, units)}
        data[name].attrs = {"long_name": each.attrs["long_name"], **stated, "grid_mapping": "crs"}
        kind = "float64" if name in _SUMMED else "float32"
        encoding[name] = {"dtype": kind, "zlib": True, "_FillValue": -9999.0}
    for name, units in _DEGREES.items():
        data[name].attrs = {"standard_name": name, "units": units}
    encoding |= {name: {"dtype": "S1", "zlib": True} for name in ("name", "day") if name in data}
    if "time" in values.dims:
        data["time"].attrs = {"standard_name": "time", "long_name": "start of the day", "axis": "T"}
        units = f"days since {values.indexes['time'][0]:%Y-%m-%d}"
        encoding["time"] = {"units": units, "calendar": "standard", "dtype": "int32"}
    data["crs"] = xr.Variable((), np.int32(0), crs.to_cf())
    data.attrs = {"Conventions": "CF-1.8"} | data.attrs | {k: v for k, v in attrs.items() if v}
    return netcdf_content(data, encoding)


def _raster(layout: Layout, grid: Grid, values: xr.Dataset) -> xr.Dataset:
    """A cell that regions share has the values of its largest piece, and the sums of all."""
    largest = layout.places["area_km2"].groupby(grid.cells).idxmax()
    shape = len(grid.y), len(grid.x)
    longitude, latitude = layout.plane.degrees(*np.meshgrid(grid.x, grid.y))
    coords: dict[Any, Any] = {
        "latitude": (("y", "x"), latitude),
        "longitude": (("y", "x"), longitude),
    }
    for axis, centres in (("x", grid.x), ("y", grid.y)):
        described = {"standard_name": f"projection_{axis}_coordinate", "axis": axis.upper()}
        coords[axis] = (axis, centres, described | {"units": "m"})
    data = xr.Dataset(coords=coords | ({"time": values["time"]} if "time" in values.dims else {}))
    for name, each in values.transpose(..., "station").items():
        cells = np.full((*each.shape[:-1], shape[0] * shape[1]), np.nan, np.result_type(each, "f4"))
        if name in _SUMMED:
            cells[largest.index] = np.bincount(grid.cells, each.values)[largest.index]
        else:
            cells[..., largest.index] = each.values[..., largest.to_numpy()]
        data[name] = ((*each.dims[:-1], "y", "x"), cells.reshape(*each.shape[:-1], *shape))
    return data


def _points(layout: Layout, values: xr.Dataset) -> xr.Dataset:
    """A point for each place and day, since GDAL opens no table of places by days."""
    places = layout.places
    coords = {name: ("station", places[name].to_numpy(float)) for name in _DEGREES}
    data = values.drop_vars("station").assign_coords(coords).astype(float)
    data["name"] = ("station", places["station"].to_numpy(str), {"long_name": "name of the place"})
    if "time" in data.dims:
        # GDAL shows no coordinate as a field.
        days = data.indexes["time"].strftime("%Y-%m-%d").to_numpy(str)
        data["day"] = ("time", days, {"long_name": "day"})
        data = data.stack(point=["station", "time"], create_index=False)
    else:
        data = data.rename(station="point")
    return data.drop_attrs(deep=False).assign_attrs(featureType="point")
