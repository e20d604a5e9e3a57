"""A grid within boundaries. Its cells are cut at them, so that areas and populations add up."""

import math

import numpy as np
import pandas as pd
import shapely

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.places.boundaries import Boundaries
from exceedance.monitoring.places.layout import Grid, Layout
from exceedance.monitoring.places.plane import polygons_in, wrapped

_USUAL_PLACES = 1500
# In the rectangle around the boundaries, all of which a raster holds for every day.
_MOST_CELLS = 100_000
_SPECK = 1.0  # m²


def grid_within(boundaries: Boundaries, spacing_km: float | None, most: int) -> Layout:
    """At most `most` places. By default the spacing is a round one that gives up to about 1,500."""
    outlines = boundaries.outlines()
    regions = np.array(list(outlines.values()))
    west, south, east, north = shapely.total_bounds(regions) / 1000
    area = shapely.area(regions).sum() / 1e6
    box = (east - west) * (north - south)
    spacing_km = spacing_km or _rounded_up(max(area / _USUAL_PLACES, 2 * box / _MOST_CELLS) ** 0.5)
    finest = max(area / most, box / _MOST_CELLS) ** 0.5
    if spacing_km < finest:
        raise ExceedanceError(
            f"Cells of {spacing_km:g} km are too many for these boundaries. A map has at most "
            f"{most:,} places, and {_MOST_CELLS:,} cells in the rectangle around them. Try "
            f"spacing_km = {_rounded_up(1.1 * finest):g}, or map the area in parts."
        )
    step = 1000 * spacing_km
    x = _centres(west, east, spacing_km)
    y = _centres(south, north, spacing_km)
    across, up = (each.ravel() for each in np.meshgrid(x, y))
    squares = shapely.box(across - step / 2, up - step / 2, across + step / 2, up + step / 2)
    region, cell, shapes = _pieces(regions, squares)
    if not 0 < len(shapes) <= most:
        raise ExceedanceError(
            f"Cells of {spacing_km:g} km, cut at the boundaries of {len(regions):,} region(s), "
            f"give {len(shapes):,} places, and a map takes 1 to {most:,}. Use a larger spacing_km, "
            "or fewer regions."
        )
    centred = shapely.contains_xy(shapes, across[cell], up[cell])
    inner = shapely.get_coordinates(shapely.point_on_surface(shapes))
    points = np.where(centred[:, None], np.c_[across[cell], up[cell]], inner)
    longitude, latitude = boundaries.plane.degrees(*points.T)
    places = pd.DataFrame(
        {
            "station": _names(cell, len(x)),
            "latitude": latitude,
            "longitude": wrapped(longitude),
            "area_km2": shapely.area(shapes) / 1e6,
        }
    )
    if boundaries.regions is not None:
        places["region"] = np.array(list(outlines), dtype=object)[region]
    if boundaries.population is not None:
        places["population"] = _population(boundaries, shapes)
    return Layout(places, boundaries.plane, outlines, Grid(spacing_km, x, y, cell, shapes))


def _rounded_up(km: float) -> float:
    decade = 10.0 ** math.floor(math.log10(km))
    steps = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
    return round(next(each * decade for each in steps if each * decade >= km), 9)


def _centres(low: float, high: float, spacing_km: float) -> np.ndarray:
    """In metres. There are at least two, from which a GIS takes the size of a cell."""
    first = math.floor(low / spacing_km)
    last = max(math.ceil(high / spacing_km), first + 2)
    return 1000 * spacing_km * (np.arange(first, last) + 0.5)


def _pieces(regions: np.ndarray, squares: np.ndarray) -> tuple[np.ndarray, ...]:
    """The region, the cell and the shape of each piece, in the order of the cells."""
    region, cell = shapely.STRtree(squares).query(regions, "intersects")
    order = np.lexsort((region, cell))
    region = region[order]
    cell = cell[order]
    shapely.prepare(regions)
    shapes = squares[cell]
    cut = ~shapely.contains(regions[region], squares[cell])
    parts = shapely.intersection(regions[region[cut]], shapes[cut])
    shapes[cut] = [polygons_in(part) for part in parts]
    kept = shapely.area(shapes) > _SPECK
    return region[kept], cell[kept], shapes[kept]


def _names(cells: np.ndarray, columns: int) -> list[str]:
    """Row from the south and column from the west, and a number for a cell's further pieces."""
    pieces = pd.Series(cells).groupby(cells).cumcount()
    return [
        f"r{cell // columns + 1}c{cell % columns + 1}" + (f"-{piece + 1}" if piece else "")
        for cell, piece in zip(cells, pieces, strict=True)
    ]


def _population(boundaries: Boundaries, shapes: np.ndarray) -> np.ndarray:
    """Each feature's people, spread evenly over its area."""
    assert boundaries.population is not None
    features = boundaries.shapes
    feature, place = shapely.STRtree(shapes).query(features, "intersects")
    shapely.prepare(features)
    areas = shapely.area(shapes[place])
    cut = ~shapely.contains(features[feature], shapes[place])
    areas[cut] = shapely.area(shapely.intersection(features[feature[cut]], shapes[place[cut]]))
    whole = np.bincount(feature, areas, len(features))
    if (lost := boundaries.population[whole == 0].sum()) > 0:
        raise ExceedanceError(
            f"The boundaries put {lost:,.0f} people in features of less than a square metre. Draw "
            "the areas in which they live."
        )
    shares = np.divide(areas, whole[feature], out=np.zeros_like(areas), where=areas > 0)
    return np.bincount(place, boundaries.population[feature] * shares, len(shapes))
