"""A simulated city, for the demo, the notebooks and the tests. No value in it was measured.

It is generated from weather, traffic and stagnant spells, not from any of the package's models,
so that fitting it shows the kinds of misfit that real data show.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

from exceedance.core.errors import require_count
from exceedance.monitoring.quantities import WEATHER_UNITS
from exceedance.monitoring.timeaxis import instant

# Region centres in km east and north of the city's, which lies in the open Atlantic.
_REGIONS = {"CE": (0, 0), "NE": (11, 12), "SW": (-11, -11), "NW": (-11, 11), "SE": (12, -12)}
_LATITUDE = 20.0
_LONGITUDE = -45.0
_KM_PER_DEGREE = 111.2
_UNITS = {"o3": "ppb", "pm10": "µg/m³", "no2": "ppb"} | WEATHER_UNITS


def simulate_city(
    days: int = 365,
    stations: int = 10,
    *,
    start: str = "2023-01-01",
    gaps: bool = True,
    seed: int = 1,
) -> xr.Dataset:
    """A simulated hourly network with daily cycles, seasons, gaps and a few episodes.

    Ozone peaks in spring, downwind in the south-west; PM10 in winter, in the north-east.

    Parameters
    ----------
    days : int, default 365
        The length of the record.
    stations : int, default 10
        The number of stations, placed in five regions in turn.
    start : str, default "2023-01-01"
        The first hour.
    gaps : bool, default True
        Whether some values are missing: single hours, failures of a day or two, and a few hours
        without any station.
    seed : int, default 1
        The same arguments give the same city.

    Returns
    -------
    xarray.Dataset
        o3, pm10, no2, temperature, humidity and wind_speed on (time, station).

    Examples
    --------
    >>> import exceedance as ex
    >>> ex.simulate_city(days=2, stations=3)["o3"].sizes
    Frozen({'time': 48, 'station': 3})
    """
    for name, value, least in (("days", days, 1), ("stations", stations, 1), ("seed", seed, 0)):
        require_count(name, value, least)
    rng = np.random.default_rng(seed)
    times = pd.date_range(instant(start), periods=24 * days, freq="h", name="time", unit="ns")
    regions = [list(_REGIONS)[i % len(_REGIONS)] for i in range(stations)]
    km = np.array([_REGIONS[region] for region in regions]) + rng.normal(0, 3.5, (stations, 2))
    variables = {}
    for name, values in _measurements(times, km, rng).items():
        values = values.round(0 if name in ("o3", "pm10", "no2", "humidity") else 1)
        if gaps:
            values[_outages(values.shape, rng)] = np.nan
        attrs = {"units": _UNITS[name], "statistic": "hourly mean"}
        variables[name] = (("time", "station"), values, attrs)
    names = [f"{region}{i // len(_REGIONS) + 1}" for i, region in enumerate(regions)]
    east = km[:, 0] / (_KM_PER_DEGREE * np.cos(np.radians(_LATITUDE)))
    coords = {
        "time": times,
        "station": np.array(names, dtype=object),
        "region": ("station", np.array(regions, dtype=object)),
        "latitude": ("station", (_LATITUDE + km[:, 1] / _KM_PER_DEGREE).round(4)),
        "longitude": ("station", (_LONGITUDE + east).round(4)),
    }
    attrs = {"timezone": "UTC-03:00", "notes": f"Simulated from seed {seed}; nothing was measured."}
    return xr.Dataset(variables, coords, attrs)


def _measurements(
    times: pd.DatetimeIndex, km: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    hour = times.hour.values[:, None]
    day = times.day_of_year.values[:, None]
    distances = np.linalg.norm(km[:, None] - km, axis=-1)
    mixing = np.linalg.cholesky(0.6 * np.exp(-distances / 25) + 0.4 * np.eye(len(km)))
    north_east = np.tanh(km.sum(axis=1) / 25)

    def city_wide(hours: float) -> np.ndarray:
        return _autoregression((len(times), 1), hours, rng)

    def local(hours: float) -> np.ndarray:
        return _autoregression((len(times), len(km)), hours, rng) @ mixing.T

    def season(peak_day: int) -> np.ndarray:
        return np.cos(2 * np.pi * (day - peak_day) / 365.25)

    def around(peak_hour: float | np.ndarray, width: float) -> np.ndarray:
        return np.exp(-(((hour - peak_hour + 12) % 24 - 12) ** 2) / (2 * width**2))

    smog = _episodes(times, 125, 0.42, rng)
    dust = _episodes(times, 5, 1.0, rng)
    stagnation = city_wide(55) + 2 * smog
    damp = city_wide(70) + 0.9 * season(225)
    afternoon = around(14.5, 4)
    temperature = 11 + 3 * season(140) + 11 * afternoon + stagnation - 0.8 * damp + 0.8 * local(8)
    humidity = 66 + 10 * damp - 4 * stagnation - 32 * afternoon + 4 * local(6)
    wind = np.exp(0.3 + 0.7 * around(17, 3.5) - 0.16 * stagnation + 0.2 * local(3))
    traffic = (around(8, 2) + 0.7 * around(20, 2.5)) * np.where(times.day_of_week < 5, 1, 0.6)[
        :, None
    ]

    strength = 0.17 * season(120) + 0.13 * stagnation - 0.05 * damp - 0.14 * north_east + smog / 2
    daytime = 70 * np.exp(strength) * around(14 - 0.6 * north_east, 2.9)
    root_o3 = np.sqrt(13 - 7 * traffic + daytime) + 0.5 * local(3)
    log_pm10 = 3.55 + 0.2 * season(15) + 0.3 * traffic + 0.25 * north_east + 0.13 * stagnation
    log_pm10 += dust * (1 + 0.4 * north_east) - 0.12 * damp + 0.3 * local(3)
    log_no2 = 2.8 + 0.8 * traffic + 0.15 * season(10) + 0.17 * stagnation + 0.25 * local(4)
    return {
        "o3": np.maximum(root_o3, 0) ** 2,
        "pm10": np.maximum(np.exp(log_pm10), 1),
        "no2": np.exp(log_no2),
        "temperature": temperature,
        "humidity": humidity.clip(3, 100),
        "wind_speed": wind,
    }


def _autoregression(shape: tuple[int, int], hours: float, rng: np.random.Generator) -> np.ndarray:
    """Stationary AR(1) series of variance 1 with this correlation time in hours."""
    memory = np.exp(-1 / hours)
    shocks = rng.standard_normal(shape)
    shocks[1:] *= np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks, axis=0)


def _episodes(
    times: pd.DatetimeIndex, peak_day: int, height: float, rng: np.random.Generator
) -> np.ndarray:
    """Three spells of a few days in each year, in the weeks around `peak_day`."""
    spells = np.zeros(len(times))
    for year in range(times[0].year, times[-1].year + 2):
        days = np.asarray((times - pd.Timestamp(year, 1, 1)) / pd.Timedelta(days=1))
        for centre in peak_day + np.array([-30, 0, 25]) + rng.uniform(-8, 8, 3):
            spells += height * rng.uniform(0.8, 1.2) * np.exp(-(((days - centre) / 2) ** 2))
    return spells[:, None]


def _outages(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Single hours, failures of a day or two, and a few hours without any station."""
    missing = rng.random(shape) < 0.01
    for hour, station in np.argwhere(rng.random(shape) < 1 / 900):
        missing[hour : hour + rng.geometric(1 / 36), station] = True
    for hour in np.flatnonzero(rng.random(shape[0]) < 1 / 1500):
        missing[hour : hour + 2] = True
    return missing
