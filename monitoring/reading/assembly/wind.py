"""Wind given by its eastward and northward components."""

import re

import numpy as np
import xarray as xr

from exceedance.monitoring import units
from exceedance.monitoring.quantities import UNKNOWN_UNITS
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.vocabulary import key

_COMPONENT = re.compile(
    r"(?:10m?|wind)?(u|v|eastward|northward|zonal|meridional)"
    r"(?:comp|component)?(?:of)?(?:wind|wnd|grd|as)?(?:comp|component)?(?:10m?)?"
)


def with_wind(network: xr.Dataset, notes: Notes) -> xr.Dataset:
    """The network with the speed and direction that u and v give, unless it has its own."""
    found = {
        match[1] in ("u", "eastward", "zonal"): str(name)
        for name in network.data_vars
        if (match := _COMPONENT.fullmatch(key(str(name))))
    }
    lacking = [name for name in ("wind_speed", "wind_direction") if name not in network]
    if len(found) < 2 or not lacking:
        return network
    parts = [network[found[True]], network[found[False]]]
    stated = [part.attrs["units"] for part in parts]
    if any(unit != UNKNOWN_UNITS and units.dimension(unit) != "speed" for unit in stated):
        return network
    east, north = (
        part * (1 if unit == UNKNOWN_UNITS else units.conversion("wind_speed", unit, "m/s")[0])
        for part, unit in zip(parts, stated, strict=True)
    )
    speed = xr.apply_ufunc(np.hypot, east, north)
    # A direction is where the wind comes from, and a calm has none.
    angle = xr.apply_ufunc(np.arctan2, -east, -north) * 180 / np.pi
    wind = {
        "wind_speed": (speed, "m/s"),
        "wind_direction": ((angle.round(10) % 360).where(speed > 0), "°"),
    }
    text = f"{' and '.join(lacking)} come from {found[True]} (eastward) and {found[False]}"
    if assumed := UNKNOWN_UNITS in stated:
        text += ", which were taken to be in m/s. If they are not, give units="
    notes.add("", f"{text}.", serious=assumed)
    attrs = {"statistic": parts[0].attrs["statistic"]}
    return network.assign(
        {n: (speed.dims, wind[n][0].values, {"units": wind[n][1]} | attrs) for n in lacking}
    )
