"""The projection in which a map is measured and drawn."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import shapely
from pyproj import CRS, Transformer

# GeoJSON's edges are straight in degrees, so long ones curve on the plane.
_STEP_DEGREES = 0.05


@dataclass(frozen=True)
class Plane:
    """Lambert's azimuthal equal-area projection of WGS 84 about a centre, in metres."""

    longitude: float
    latitude: float

    @classmethod
    def around(cls, longitude: np.ndarray, latitude: np.ndarray) -> Self:
        """Centred on some points, which may lie on both sides of the 180th meridian."""
        east = _near(longitude, longitude[0])
        middle = _near((east.min() + east.max()) / 2, 0), (latitude.min() + latitude.max()) / 2
        return cls(*(round(float(each), 2) for each in middle))

    @cached_property
    def crs(self) -> CRS:
        return CRS(proj="laea", lon_0=self.longitude, lat_0=self.latitude, datum="WGS84", units="m")

    @cached_property
    def _transformer(self) -> Transformer:
        return Transformer.from_crs("OGC:CRS84", self.crs, always_xy=True)

    def metres(self, longitude: Any, latitude: Any) -> tuple[np.ndarray, np.ndarray]:
        return self._transformer.transform(longitude, latitude)

    def degrees(self, x: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
        """Longitudes run on past 180°, so that no shape wraps around the globe."""
        longitude, latitude = self._transformer.transform(x, y, direction="INVERSE")
        return _near(np.asarray(longitude), self.longitude), np.asarray(latitude)

    def flattened(self, shapes: np.ndarray) -> np.ndarray:
        """Polygons in degrees as polygons on the plane."""
        dense = shapely.segmentize(shapes, _STEP_DEGREES)
        return repaired(shapely.transform(dense, self.metres, interleaved=False))

    def unflattened(self, shapes: np.ndarray) -> np.ndarray:
        """Polygons on the plane as valid polygons in degrees, to about a centimetre."""
        found = shapely.transform(shapes, self.degrees, interleaved=False)
        return repaired(shapely.transform(found, lambda points: points.round(7)))


def repaired(shapes: Any) -> Any:
    """Valid polygons. Where parts overlap they are joined; holes stay holes."""
    return shapely.make_valid(shapes, method="structure", keep_collapsed=False)


def polygons_in(shape: Any) -> shapely.MultiPolygon:
    """Without the lines and points that a collection or an intersection can hold."""
    found = []
    for part in shapely.get_parts(shape):
        if isinstance(part, shapely.Polygon):
            found.append(part)
        elif isinstance(part, shapely.MultiPolygon | shapely.GeometryCollection):
            found += polygons_in(part).geoms
    return shapely.MultiPolygon(found)


def wrapped(longitude: Any) -> Any:
    """From −180° to 180°."""
    return _near(longitude, 0)


def _near(longitude: Any, centre: float) -> Any:
    return longitude - 360 * np.round((longitude - centre) / 360)
