"""A user's boundaries on a plane, with their regions and populations, and without overlaps."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd
import shapely

from exceedance.core.errors import ExceedanceError, listing, suggest, warn
from exceedance.monitoring.places.geojson import Feature, read_features
from exceedance.monitoring.places.plane import Plane, polygons_in

# Of the smaller feature. Neighbours that were drawn or simplified apart overlap by slivers.
_SLIVER = 0.02
_FARTHEST = 5e6  # metres from the centre, where the plane stretches distances by a tenth
# "12.345" is twelve thousand in much of Europe.
_PLAIN_NUMBER = re.compile(r"\d+(\.\d\d?)?")


@dataclass(frozen=True)
class Boundaries:
    """Each array has an entry for each feature."""

    plane: Plane
    shapes: np.ndarray
    regions: np.ndarray | None  # "" for none
    population: np.ndarray | None

    def outlines(self) -> dict[str, shapely.Geometry]:
        """The shape of each region. What lies in none is under ""."""
        names = np.full(len(self.shapes), "") if self.regions is None else self.regions
        groups = pd.Series(self.shapes).groupby(names)
        return {str(name): shapely.union_all(shapes.to_numpy()) for name, shapes in groups}

    def containing(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """Each point's feature, or −1. A point on a border goes to the earlier feature."""
        points = shapely.points(*self.plane.metres(longitude, latitude))
        # Projecting an edge moves it by up to a metre.
        point, feature = shapely.STRtree(self.shapes).query(points, "dwithin", 2.0)
        first = pd.Series(feature).groupby(point).min()
        return first.reindex(range(len(points)), fill_value=-1).to_numpy()


def read_boundaries(
    path: Path, region: str | None = None, population: str | None = None
) -> Boundaries:
    """`region` and `population` name properties. By default those so called serve; "" is none."""
    features = read_features(path)
    region, population = (
        _property(path, features, asked, usual)
        for asked, usual in ((region, "region"), (population, "population"))
    )
    regions = _regions(path, features, region) if region else None
    people = np.array([_populations(path, x, population) for x in features]) if population else None
    in_degrees = np.array([feature.polygons for feature in features])
    plane = Plane.around(*shapely.get_coordinates(in_degrees).T)
    if not (np.hypot(*plane.metres(*shapely.get_coordinates(in_degrees).T)) < _FARTHEST).all():
        raise ExceedanceError(
            f"The boundaries in {path} span over {2 * _FARTHEST / 1000:,.0f} km, which no one map "
            "can show. Keep the features around the stations."
        )
    shapes = plane.flattened(in_degrees)
    if regions is not None or people is not None:
        shapes = _without_overlaps(path, features, shapes, regions if people is None else None)
    return Boundaries(plane, shapes, regions, people)


def _property(path: Path, features: list[Feature], asked: str | None, usual: str) -> str:
    names = list(dict.fromkeys(name for feature in features for name in feature.properties))
    if asked is None:
        return next((name for name in names if name.casefold() == usual), "")
    if asked and asked not in names:
        raise ExceedanceError(
            f"{path} has no property {asked!r} for the {usual}. {suggest(asked, names)}"
        )
    return asked


def _regions(path: Path, features: list[Feature], name: str) -> np.ndarray:
    values = [feature.properties.get(name) for feature in features]
    codes = [int(v) if isinstance(v, float) and v.is_integer() else v for v in values]
    regions = [
        "" if code is None else " ".join(normalize("NFC", str(code)).split()) for code in codes
    ]
    if unnamed := [x.number for x, region in zip(features, regions, strict=True) if not region]:
        warn(
            f"{path}: feature(s) {listing(unnamed)} have no {name}, and count only toward the "
            "whole map."
        )
    return np.array(regions, dtype=object)


def _populations(path: Path, feature: Feature, name: str) -> float:
    value = feature.properties.get(name)
    if isinstance(value, str) and _PLAIN_NUMBER.fullmatch(value.strip()):
        return float(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < math.inf:
        found = "missing" if value is None else repr(value)
        raise ExceedanceError(
            f"{path}, feature {feature.number}: {name} is {found}. "
            'Give a plain number of people, with 0 for none, or do without by population = "".'
        )
    return float(value)


def _without_overlaps(
    path: Path, features: list[Feature], shapes: np.ndarray, regions: np.ndarray | None
) -> np.ndarray:
    """A small overlap goes to the earlier feature. Only those of one region may overlap more."""
    later, earlier = shapely.STRtree(shapes).query(shapes, "intersects")
    ordered = later > earlier
    later = later[ordered]
    earlier = earlier[ordered]
    areas = shapely.area(shapes)
    shared = shapely.intersection(shapes[later], shapes[earlier])
    shares = shapely.area(shared) / np.minimum(areas[later], areas[earlier])
    found = shapes.copy()
    for second, first, share in zip(later, earlier, shares, strict=True):
        if share > _SLIVER and (regions is None or regions[first] != regions[second]):
            raise ExceedanceError(
                f"{path}: features {features[first].number} and {features[second].number} overlap "
                f"by {share:.0%} of the smaller, which would be counted twice. Keep one level of "
                "boundaries, and cut a hole for an enclave."
            )
        if share > 0:
            found[second] = polygons_in(found[second].difference(shapes[first]))
    return found
