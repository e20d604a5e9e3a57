"""Quantities that go round: the wind's direction, and the time of year."""

import numpy as np
import pandas as pd


def wind_components(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The east and north components of the unit vector to where the wind comes from."""
    angle = np.radians(degrees)
    return np.sin(angle), np.cos(angle)


def wind_direction(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """The inverse of `wind_components`. Of their means, it gives the mean direction."""
    return np.degrees(np.arctan2(east, north)) % 360


def harmonics(angle: np.ndarray, count: int) -> np.ndarray:
    """sin θ, cos θ, sin 2θ, cos 2θ and so on up to `count` θ, along a new last axis."""
    return np.stack([f(k * angle) for k in range(1, count + 1) for f in (np.sin, np.cos)], axis=-1)


def annual_harmonics(times: pd.DatetimeIndex, count: int, *, mean_year: bool = False) -> np.ndarray:
    """On (time, 2 × count). The period is each calendar year, or else 365.25 days."""
    day = times.day_of_year.to_numpy() + times.hour.to_numpy() / 24
    if mean_year:
        return harmonics(2 * np.pi * day / 365.25, count)
    return harmonics(2 * np.pi * (day / (365 + times.is_leap_year)), count)
