"""Maps that need no tiles: the places' values, the boundaries, the stations and a scale."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import PercentFormatter

from exceedance.monitoring.places.layout import Layout
from exceedance.monitoring.places.plane import polygons_in
from exceedance.reporting import style

# Each runs from light to dark, so that it reads in grey and with any colour blindness.
LEVEL = "YlGnBu"
SPREAD = "Purples"
CHANCE = "YlOrRd"
DAYS = "YlOrBr"
_MOST_NAMED = 12
_NEAREST = 3  # stations, which are shown even if they lie outside the mapped area
_HALO = [withStroke(linewidth=2, foreground="white")]


class MapSheet:
    """Draws maps of one set of places. `stations` has their latitudes and longitudes."""

    def __init__(self, layout: Layout, stations: xr.Dataset, trusted: np.ndarray) -> None:
        self.layout = layout
        self.trusted = trusted
        self.points = np.column_stack(layout.metres)
        degrees = stations["longitude"].values, stations["latitude"].values
        self.stations = np.column_stack(layout.plane.metres(*degrees))

    def plot(
        self,
        values: np.ndarray,
        title: str,
        units: str,
        colours: str,
        span: tuple[float | None, float | None] = (None, None),
    ) -> Figure:
        """One value for each place. The units "%" are for probabilities, from 0 to 1."""
        (west, south), (east, north) = self._view
        height = np.clip(style.NARROW * (north - south) / (east - west), 2, 5.2)
        figure, (ax,) = style.panels(height=height + 1.35)
        scale = Normalize(*((0, 1) if units == "%" else span))
        look: dict[str, Any] = {"cmap": colours, "norm": scale}
        if self.layout.grid:
            drawn = PathCollection(self._cells, array=values, edgecolors="face", lw=0.3, **look)
            ax.add_collection(drawn)
        else:
            size = np.clip(12_000 / len(values), 4, 90)
            x, y = self.points.T
            drawn = ax.scatter(
                x, y, size, values, edgecolors=style.GREY, lw=0.4, plotnonfinite=True, **look
            )
        drawn.set_cmap(drawn.get_cmap().with_extremes(bad="#c3c9d1"))
        entries = self._overlays(ax)
        ax.set(xlim=(west, east), ylim=(south, north), aspect="equal")
        ax.set_axis_off()
        ax.set_title(style.plain(title), fontsize=10)
        self._scale_bar(ax)
        bar = figure.colorbar(drawn, ax=ax, location="bottom", aspect=30, shrink=0.85, pad=0.02)
        bar.ax.tick_params(labelsize=9)
        if units == "%":
            bar.ax.xaxis.set_major_formatter(PercentFormatter(1))
        bar.set_label("probability" if units == "%" else style.plain(units), fontsize=9)
        style.legend(figure, entries)
        return figure

    def _overlays(self, ax: Axes) -> list[tuple[Artist, object]]:
        (stations,) = ax.plot(
            *self.stations.T, "^", ms=4.5, mfc="white", mec="k", mew=0.8, zorder=5
        )
        entries: list[tuple[Artist, object]] = [(stations, "monitor")]
        if not self.trusted.all():
            if self.layout.grid:
                far: Artist = ax.add_artist(
                    PathPatch(self._far, fc="#ffffff55", ec="#525c69", lw=0, hatch="////", zorder=2)
                )
            else:
                (far,) = ax.plot(*self.points[~self.trusted].T, "x", ms=4, color=style.INK, mew=0.8)
                far.set_path_effects(list(_HALO))
            entries.append((far, "too far from a monitor to trust"))
        width = 0.7 if len(self._borders) <= 50 else 0.2
        ax.add_collection(
            PathCollection(self._borders, fc="none", ec=style.INK, lw=width, zorder=3)
        )
        named = {name: shape for name, shape in self.layout.outlines.items() if name}
        for name, shape in named.items() if 1 < len(named) <= _MOST_NAMED else ():
            spot = shape.point_on_surface()
            short = name if len(name) <= 20 else f"{name[:19]}…"
            text = ax.text(spot.x, spot.y, style.plain(short), size=7.5, ha="center", va="center")
            text.set(path_effects=_HALO, zorder=6, in_layout=False)
        return entries

    def _scale_bar(self, ax: Axes) -> None:
        (west, south), (east, north) = self._view
        decade = 10 ** math.floor(math.log10((east - west) / 3))
        length = max(each * decade for each in (1, 2, 5) if each * decade <= (east - west) / 3)
        x = west + 0.03 * (east - west)
        y = south + 0.02 * (north - south)
        ax.plot(
            [x, x + length], [y, y], color=style.INK, lw=2.5, solid_capstyle="butt", gid="scale"
        )
        where: dict[str, Any] = {"textcoords": "offset points", "size": 8, "va": "center"}
        ax.annotate(f"{length / 1000:g} km", (x + length, y), (4, 0), **where)
        ax.annotate("↑ N", (east, y), (-2, 0), ha="right", **where)

    @cached_property
    def _view(self) -> tuple[np.ndarray, np.ndarray]:
        """The south-western and north-eastern corners, with room for the scale below."""
        corners = shapely.bounds(list(self.layout.outlines.values())).reshape(-1, 2)
        mapped = np.concatenate([self.points, corners])
        middle = (mapped.min(axis=0) + mapped.max(axis=0)) / 2
        nearest = np.argsort(np.hypot(*(self.stations - middle).T))[:_NEAREST]
        shown = np.concatenate([mapped, self.stations[nearest]])
        low = shown.min(axis=0)
        high = shown.max(axis=0)
        size = max(*(high - low), 100)
        return low - size * np.array([0.03, 0.08]), high + 0.03 * size

    @cached_property
    def _cells(self) -> list[Path]:
        assert self.layout.grid
        return [_path(shape) for shape in self.layout.grid.shapes]

    @cached_property
    def _far(self) -> Path:
        assert self.layout.grid
        return _path(shapely.union_all(self.layout.grid.shapes[~self.trusted]))

    @cached_property
    def _borders(self) -> list[Path]:
        return [_path(shape) for shape in self.layout.outlines.values()]


def _path(shape: shapely.Geometry) -> Path:
    """Matplotlib leaves a hole open only if its ring runs the other way."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(polygons_in(shape))))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(r), closed=True) for r in rings))
