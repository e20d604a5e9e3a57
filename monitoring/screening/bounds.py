"""Values that outdoor air cannot have."""

import numpy as np
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring import units
from exceedance.monitoring.quantities import WEATHER_UNITS
from exceedance.monitoring.screening.readings import Fault, runs

# Beyond anything measured in outdoor air: pollutants in µg/m³, weather in its metric units.
# Sound analysers read a little below zero in clean air.
POSSIBLE = {
    "o3": (-50, 2_000),
    "no2": (-50, 5_000),
    "no": (-50, 10_000),
    "nox": (-50, 15_000),
    "so2": (-50, 30_000),
    "co": (-2_000, 150_000),
    "pm10": (-50, 50_000),
    "pm25": (-50, 10_000),
    "temperature": (-90, 60),
    "dew_point": (-100, 40),
    "humidity": (0, 105),
    "pressure": (450, 1_090),
    "radiation": (-20, 1_600),
    "wind_speed": (0, 115),
    "wind_direction": (0, 360),
    "precipitation": (0, 2_000),
    "cloud_cover": (0, 100),
}
_ROOM_AIR = (293.0, 101.3)


def to_common_units(name: str, unit: str) -> tuple[float, float] | None:
    """(factor, offset) to the units of `POSSIBLE`, or None if the unit is not known."""
    try:
        return units.conversion(name, unit, WEATHER_UNITS.get(name, "µg/m³"), _ROOM_AIR)
    except ExceedanceError:
        return None


def impossible_faults(array: xr.DataArray) -> list[Fault]:
    """The runs of a variable's values that are impossible."""
    if array.name not in POSSIBLE or "time" not in array.dims or array.dtype.kind not in "fiu":
        return []
    values = array.values.reshape(array.sizes["time"], -1)
    beyond = impossible(str(array.name), values, array.attrs["units"])
    return [
        Fault("impossible", station, rows, "beyond anything measured outdoors")
        for station, rows in runs(values, beyond)
    ]


def impossible(name: str, values: np.ndarray, unit: str) -> np.ndarray:
    """Where values are impossible. Without a unit, they must be so in every unit."""
    low, high = POSSIBLE[name]
    candidates = [unit] if units.canonical(unit) else _usual_units(name)
    ends = [
        ((low - offset) / factor, (high - offset) / factor)
        for factor, offset in filter(None, (to_common_units(name, one) for one in candidates))
    ]
    if not ends:
        return np.isinf(values)
    return (values < min(end[0] for end in ends)) | (values > max(end[1] for end in ends))


def _usual_units(name: str) -> tuple[str, ...]:
    if name in ("radiation", "precipitation"):  # sums come in too many units
        return ()
    return units.KNOWN_UNITS if name in WEATHER_UNITS else ("µg/m³", "mg/m³", "ppb", "ppm")
