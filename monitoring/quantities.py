"""The quantities that the package knows by name, and the statistics that values can be."""

import re
from dataclasses import dataclass
from typing import Literal

GASES = ("o3", "no2", "no", "nox", "so2", "co")
PARTICLES = ("pm10", "pm25")
POLLUTANTS = PARTICLES + GASES
WEATHER_UNITS = {
    "temperature": "°C",
    "humidity": "%",
    "dew_point": "°C",
    "pressure": "hPa",
    "radiation": "W/m²",
    "wind_speed": "m/s",
    "wind_direction": "°",
    "precipitation": "mm",
    "cloud_cover": "%",
}
UNKNOWN_UNITS = "unknown"
SINGLE_HOURS = ("hourly mean", "instantaneous")  # the statistics that average no hours
ONLY_STATION = "station"  # the name of a station that the data do not name
FILLED_SUFFIX = "_filled"
CAVEAT = "caveat"  # a variable's attribute: sentences to stand beside any verdict, one a line
CUT = "cut_short"  # a variable's attribute: JSON rows of station, time, value and reason

_LABELS = {
    "o3": "O₃",
    "no2": "NO₂",
    "no": "NO",
    "nox": "NOx",
    "so2": "SO₂",
    "co": "CO",
    "pm10": "PM10",
    "pm25": "PM2.5",
}


def label(name: str) -> str:
    """A quantity's name as people write it."""
    return _LABELS.get(name, name.replace("_", " ") if name in WEATHER_UNITS else name)


def network_name(text: str) -> str:
    """The variable of a pollutant as people write it: pm25 for "PM2.5". Other names stay."""
    plain = "".join(filter(str.isalnum, text.lower()))
    return next((name for name in POLLUTANTS if plain == name or text == label(name)), text)


def assumed_units(name: object) -> str:
    """The units of a variable that states none. Only those of particles are beyond doubt."""
    return "µg/m³" if name in PARTICLES else UNKNOWN_UNITS


def usual_slope(name: str, peaks: bool) -> float:
    """The yearly change that is expected of a pollutant before any data.

    Where emissions are regulated they fall. With less NO to consume it, a city's mean ozone then
    rises, though its `peaks` need not.
    """
    if name == "o3":
        return 0 if peaks else 0.01
    return -0.02 if name in (*POLLUTANTS, "benzene") else 0


# Held on the first day of each month. Only trends and annual means are made of these.
MONTHLY_MEAN = "monthly mean"


@dataclass(frozen=True)
class Statistic:
    """A running mean over `window` hours, then optionally its mean or maximum over each day."""

    window: int = 1
    daily: Literal["mean", "maximum"] | None = None

    @classmethod
    def parse(cls, text: str) -> "Statistic | None":
        """The statistic that `text` names, or None for one that limits are never written for."""
        fixed = {
            "hourly mean": cls(),
            "daily mean": cls(daily="mean"),
            "daily maximum": cls(daily="maximum"),
        }
        if match := re.fullmatch(r"(running|daily maximum) ([1-9]\d{0,2})-hour mean", text):
            return cls(int(match[2]), None if match[1] == "running" else "maximum")
        return fixed.get(text)

    def __str__(self) -> str:
        if self.window == 1:
            return f"daily {self.daily}" if self.daily else "hourly mean"
        return f"{'daily maximum' if self.daily else 'running'} {self.window}-hour mean"
