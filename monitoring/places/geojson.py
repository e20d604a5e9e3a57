"""From a GeoJSON file to valid polygons in degrees, each with its properties."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError
from shapely.errors import ShapelyError
from shapely.geometry import shape

from exceedance.core.errors import ExceedanceError, listing, warn
from exceedance.monitoring.places.plane import polygons_in, repaired

_EXPORT = "Export the boundaries from a GIS as GeoJSON, in WGS 84 (EPSG:4326)."


@dataclass(frozen=True)
class Feature:
    number: int  # in the file, from 1
    polygons: shapely.MultiPolygon
    properties: dict[str, Any]


def read_features(path: Path) -> list[Feature]:
    """The features that have an area. Others are left out and invalid rings fixed, with a note."""
    document = _document(path)
    to_degrees = _stated_system(path, document)
    found = []
    without_area = []
    mended = []
    for number, feature in enumerate(_listed(path, document), start=1):
        place = f"{path}, feature {number}"
        polygons, properties = _parsed(place, feature)
        if to_degrees:
            polygons = shapely.transform(polygons, to_degrees.transform, interleaved=False)
        _require_degrees(place, polygons)
        valid = polygons if polygons.is_valid else polygons_in(repaired(polygons))
        if valid.is_empty:
            without_area.append(number)
            continue
        if valid is not polygons:
            mended.append(f"{number} ({shapely.is_valid_reason(polygons)})")
        found.append(Feature(number, valid, properties))
    if not found:
        raise ExceedanceError(
            f"{path} has no polygon. Boundaries are areas; a GIS can make them from closed lines."
        )
    if without_area:
        warn(f"{path}: left out, since they are no areas: feature(s) {listing(without_area)}.")
    if mended:
        warn(
            f"{path}: the rings of feature(s) {listing(mended, 3)} were not valid, and were "
            "mended. Check their outlines on the map."
        )
    return found


def _document(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise ExceedanceError(
            f"Cannot read the boundaries {path.absolute()}: {error.strerror}."
        ) from None
    except (ValueError, RecursionError) as error:
        raise ExceedanceError(f"{path} is not JSON in UTF-8: {error}. {_EXPORT}") from None
    if not isinstance(document, dict) or document.get("type") in (None, "Topology"):
        raise ExceedanceError(f"{path} is JSON, but not GeoJSON. {_EXPORT}")
    return document


def _listed(path: Path, document: dict[str, Any]) -> list[Any]:
    if document["type"] != "FeatureCollection":
        return [document if document["type"] == "Feature" else {"geometry": document}]
    if not isinstance(features := document.get("features"), list):
        raise ExceedanceError(f"{path} has no list of features. {_EXPORT}")
    return features


def _stated_system(path: Path, document: dict[str, Any]) -> Transformer | None:
    """The member `crs` has left the standard, but GIS programs still write it."""
    if (stated := document.get("crs")) is None:
        return None
    try:
        named = stated["properties"]
        system = CRS.from_user_input(named.get("name") or f"EPSG:{named['code']}")
        return Transformer.from_crs(system, "OGC:CRS84", always_xy=True)
    except (ProjError, KeyError, TypeError, AttributeError):
        raise ExceedanceError(
            f"{path} names a coordinate system that is not known: {stated}. {_EXPORT}"
        ) from None


def _parsed(place: str, feature: Any) -> tuple[shapely.MultiPolygon, dict[str, Any]]:
    try:
        geometry = feature["geometry"]
        properties = dict(feature.get("properties") or {})
        with np.errstate(invalid="ignore"):
            return polygons_in(geometry and shapely.force_2d(shape(geometry))), properties
    except (ShapelyError, ValueError, TypeError, LookupError, AttributeError) as error:
        raise ExceedanceError(f"{place} cannot be read: {error}. {_EXPORT}") from None


def _require_degrees(place: str, polygons: shapely.MultiPolygon) -> None:
    points = shapely.get_coordinates(polygons)
    if len(outside := points[~(np.abs(points) <= (360, 90)).all(axis=1)]):
        swapped = (np.abs(points) <= (90, 360)).all()
        cause = (
            "Latitude and longitude are swapped: GeoJSON has the longitude first."
            if swapped
            else "The coordinates may be projected, or in another system than the file names."
        )
        raise ExceedanceError(
            f"{place} has the point ({outside[0, 0]:.8g}, {outside[0, 1]:.8g}), which is no "
            f"longitude and latitude. {cause} {_EXPORT}"
        )
    for ring in shapely.get_rings(shapely.get_parts(polygons)):
        if (np.abs(np.diff(shapely.get_coordinates(ring)[:, 0])) > 180).any():
            raise ExceedanceError(
                f"{place} has an edge that spans over 180° of longitude. Cut it at the 180th "
                "meridian, as GeoJSON asks."
            )
