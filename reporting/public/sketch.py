"""Where the stations, their names and a scale bar lie on the page's small map."""

from collections.abc import Mapping
from dataclasses import dataclass
from unicodedata import east_asian_width

import numpy as np
import shapely
import xarray as xr

from exceedance.monitoring.places.plane import Plane

_WIDTH = 300
_TALLEST = 240
_MARGIN = 28
_FONT = 10
_LONGEST_NAME = 16
_MOST_NAMED = 40


@dataclass(frozen=True)
class Sketch:
    """In the SVG's units, with north at the top."""

    width: int
    height: int
    radius: int
    points: dict[str, tuple[float, float]]  # by station
    labels: list[tuple[float, float, str]]  # the middle of each, and its text
    bar: float  # the length of so many `kilometres`
    kilometres: float


def sketch_of(network: xr.Dataset, names: Mapping[str, str]) -> Sketch | None:
    """Of the stations in `names` that have coordinates, unless they are all in one place."""
    if not {"longitude", "latitude"} <= set(network.coords):
        return None
    places = network["station"].reset_coords()[["longitude", "latitude"]].to_dataframe()
    places = places[places.index.isin(names)].dropna()
    if len(places.drop_duplicates()) < 2:
        return None
    longitude, latitude = places.to_numpy(float).T
    east, north = Plane.around(longitude, latitude).metres(longitude, latitude)
    per_unit = max(np.ptp(east) / (_WIDTH - 2 * _MARGIN), np.ptp(north) / _TALLEST)
    x = _WIDTH / 2 + (east - (east.min() + east.max()) / 2) / per_unit
    y = _MARGIN + (north.max() - north) / per_unit
    points = dict(zip(places.index, zip(x.round(1), y.round(1), strict=True), strict=True))
    radius = 9 if len(points) <= _MOST_NAMED else 6
    longest = _WIDTH / 4 * per_unit / 1000
    power = 10 ** np.floor(np.log10(longest))
    kilometres = max(step * power for step in (1, 2, 5) if step * power <= longest)
    return Sketch(
        width=_WIDTH,
        height=round(y.max()) + _MARGIN + 2 * _FONT,
        radius=radius,
        points=points,
        labels=_labels(points, names, radius) if len(points) <= _MOST_NAMED else [],
        bar=round(1000 * kilometres / per_unit, 1),
        kilometres=kilometres,
    )


def _labels(
    points: Mapping[str, tuple[float, float]], names: Mapping[str, str], radius: int
) -> list[tuple[float, float, str]]:
    """Each name on the first free side of its station. One without any is left out."""

    def box(x: float, y: float, across: float, up: float) -> shapely.Polygon:
        return shapely.box(x - across, y - up, x + across, y + up)

    taken = [box(x, y, radius, radius) for x, y in points.values()]
    labels = []
    for station, (x, y) in points.items():
        name = names[station]
        text = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
        half = _FONT / 2 * sum(1 if east_asian_width(c) == "W" else 0.64 for c in text)
        beside = radius + half + 2
        over = radius + _FONT / 2 + 2
        for at in ((x, y + over), (x, y - over), (x + beside, y), (x - beside, y)):
            room = box(*at, half, _FONT / 2)
            if half <= at[0] <= _WIDTH - half and not shapely.intersects(room, taken).any():
                taken.append(room)
                labels.append((round(at[0], 1), round(at[1], 1), text))
                break
    return labels
