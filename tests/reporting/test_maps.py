"""What a map draws, read back from its pixels, and which place it names."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from map_cases import feature, ring, write_features
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from pyproj import Geod

from exceedance.monitoring.places.boundaries import read_boundaries
from exceedance.monitoring.places.grid import grid_within
from exceedance.reporting.plots.maps import CHANCE, MapSheet
from exceedance.reporting.sections.maps.answer import _highest


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    """Certain in the west and impossible in the east, with a hole. The north is not trusted."""
    area = feature(ring(15, 60, 17, 61), ring(15.42, 60.32, 15.52, 60.37))
    path = write_features(tmp_path_factory.mktemp("map") / "b.geojson", area)
    layout = grid_within(read_boundaries(path), 20, 1000)
    stations = xr.Dataset(
        coords={"longitude": ("station", [15.3]), "latitude": ("station", [60.1])}
    )
    sheet = MapSheet(layout, stations, (layout.places["latitude"] < 60.7).to_numpy())
    figure = sheet.plot(1.0 * (layout.places["longitude"] < 16), "$a_", "%", CHANCE)
    figure.set_dpi(200)
    (canvas := FigureCanvasAgg(figure)).draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255

    def around(longitude, latitude, size=1):
        spot = layout.plane.metres(longitude, latitude)
        x, y = figure.axes[0].transData.transform(spot).round().astype(int)
        return pixels[y - size : y + size, x - size : x + size].reshape(-1, 3)

    return layout, figure.axes[0], around


def test_values_holes_and_stations_are_where_they_belong(drawn):
    *_, around = drawn
    for spot, colour in (
        ((15.15, 60.25), colormaps[CHANCE](1.0)[:3]),
        ((16.8, 60.25), colormaps[CHANCE](0.0)[:3]),
        ((15.47, 60.345), (1, 1, 1)),
        ((15.3, 60.1), (1, 1, 1)),
    ):
        np.testing.assert_allclose(around(*spot).mean(axis=0), colour, atol=0.02)


def test_only_untrusted_places_are_hatched(drawn):
    *_, around = drawn
    assert np.ptp(around(16.6, 60.87, 15), axis=0).max() > 0.3
    assert np.ptp(around(16.6, 60.3, 15), axis=0).max() < 0.02


def test_the_scale_is_as_long_as_it_says(drawn):
    layout, ax, _ = drawn
    (bar,) = (line for line in ax.lines if line.get_gid() == "scale")
    (label,) = (text.get_text() for text in ax.texts if text.get_text().endswith(" km"))
    metres = Geod(ellps="WGS84").line_length(*layout.plane.degrees(*bar.get_data()))
    assert metres / 1000 == pytest.approx(float(label.removesuffix(" km")), rel=1e-3)


@pytest.mark.parametrize(
    ("shares", "paths", "named"),
    [
        ([0.04, 0.035, 0.01], 400, ", and about as high at 2 places, such as A"),
        ([0.035, 0.04, 0.01], 400, ", and about as high at 2 places, such as A"),
        ([0.04, 0.035, 0.01], 40_000, ", at A"),
        ([0.04, 0.035, 0.03], 400, ""),
        ([1, 1, 0.99], 400, ", at 2 places, such as B"),
    ],
)
def test_the_noise_of_a_share_of_paths_picks_no_place(shares, paths, named):
    """Two standard errors of 4% of 400 paths are 2 points."""
    places = pd.DataFrame({"station": [*"ABC"], "level": [30, 31, 20], "days": [9, 8, 2]})
    places = places.assign(trusted=True, latitude=47, longitude=15)
    summary = SimpleNamespace(places=places, has_pattern=True)
    mapped = SimpleNamespace(summary=summary, places=places, layout=SimpleNamespace(grid=None))
    assert _highest(mapped, pd.Series(shares), paths=paths) == (max(shares), named)
