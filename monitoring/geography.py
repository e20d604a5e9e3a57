"""Distances between stations."""

import numpy as np
import xarray as xr

from exceedance.core.errors import ExceedanceError

_EARTH_RADIUS_KM = 6371.0088
_LEAST_RADIUS_KM = 50  # of a network, since one city's may well have a station that far out


def unlocated_stations(network: xr.Dataset) -> list[str]:
    """Stations that lack a latitude or a longitude."""
    names = network["station"].values
    if "latitude" not in network.coords or "longitude" not in network.coords:
        return list(names)
    return list(names[(network["latitude"].isnull() | network["longitude"].isnull()).values])


def misplaced_stations(network: xr.Dataset) -> dict[str, str]:
    """Stations far from all others, each with the coordinate error that would explain it."""
    located = network.drop_sel(station=unlocated_stations(network))
    if located.sizes["station"] < 3:
        return {}
    north, east = (located[name].values.astype(float) for name in ("latitude", "longitude"))
    if np.abs(north).max() > 90 or np.abs(east).max() > 360:
        return {}  # no distance can be taken, and whatever needs one says so
    middle = int(np.argmin(distances_km(located).sum(axis=1)))
    centre = located.isel(station=[middle])

    def from_centre(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        coords = {"latitude": ("station", latitude), "longitude": ("station", longitude)}
        return chords_km(xr.Dataset(coords=coords), centre)[:, 0]

    km = from_centre(north, east)
    radius = max(km[km <= 3 * np.median(km)].max(), _LEAST_RADIUS_KM)
    slips = {
        "its longitude seems to have the wrong sign": (north, -east),
        "its latitude seems to have the wrong sign": (-north, east),
        "both its coordinates seem to have the wrong sign": (-north, -east),
        "its latitude and longitude seem to be swapped": (east.clip(-90, 90), north),
    }
    explained = {text: from_centre(*turned) <= 1.5 * radius for text, turned in slips.items()}
    explained = {"0 seems to stand for a missing coordinate": north * east == 0} | explained
    found = {}
    for index in np.flatnonzero(km > 2 * radius):
        for text in [text for text, where in explained.items() if where[index]][:1]:
            name = str(located["station"].values[index])
            found[name] = f"lies {km[index]:,.0f} km from the middle of the network, and {text}"
    return found


def distances_km(network: xr.Dataset) -> np.ndarray:
    """Great-circle distances on (station, station)."""
    latitude, longitude = _radians(network)
    haversine = (
        np.sin((latitude[:, None] - latitude) / 2) ** 2
        + np.outer(np.cos(latitude), np.cos(latitude))
        * np.sin((longitude[:, None] - longitude) / 2) ** 2
    )
    return 2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def chords_km(first: xr.Dataset, second: xr.Dataset) -> np.ndarray:
    """Straight distances through the globe, on (first's station, second's station).

    Any correlation function that is valid in space is valid with these. Up to 1,000 km they are
    within 0.11% of those along the ground.
    """

    def points(places: xr.Dataset) -> np.ndarray:
        north, east = _radians(places)
        return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])

    differences = map(np.subtract.outer, points(first), points(second))
    return _EARTH_RADIUS_KM * np.sqrt(sum(each**2 for each in differences))


def inverse_distance_weights(km: np.ndarray) -> np.ndarray:
    """Weights by inverse squared distance. Anything within a metre counts as that far."""
    return np.maximum(km, 1e-3) ** -2.0


def _radians(places: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    for name, bound in (("latitude", 90), ("longitude", 360)):
        if (outside := np.abs(places[name].values) > bound).any():
            raise ExceedanceError(
                f"Station {places['station'].values[outside][0]} has {name} "
                f"{places[name].values[outside][0]}. Give coordinates in decimal degrees, and see "
                "whether latitude and longitude are swapped."
            )
    north, east = (np.radians(places[n].values.astype(float)) for n in ("latitude", "longitude"))
    return north, east
