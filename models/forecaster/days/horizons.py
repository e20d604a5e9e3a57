"""The horizons that have regressions: the hours from a forecast's start to a day's midnight."""

from dataclasses import dataclass
from typing import Self

import numpy as np

DAYS_AHEAD = 4
# Starts through the day, for the rest of that day and for the next.
_OTHER_STARTS = (-14, -9, -4, 0, 4, 9, 15)
# From this hour on, the rest of today is left to the hourly equations.
_EVENING = 18


@dataclass(frozen=True)
class Horizons:
    """`notices` say how many hours before its day each horizon's guidance was issued."""

    hours: np.ndarray
    notices: np.ndarray

    @classmethod
    def of(cls, issue_hour: int, daily: bool) -> Self:
        notice = 24 - issue_hour
        if daily:
            # A day's value comes after its end, so an evening's forecast starts with today.
            hours = 24 * np.arange(DAYS_AHEAD + 1)
            return cls(hours, notice + np.maximum(hours - 24, 0))
        issued = notice + 24 * np.arange(DAYS_AHEAD)
        others = [hours for hours in _OTHER_STARTS if np.abs(hours - issued).min() > 2]
        hours = np.sort(np.r_[others, issued])
        return cls(hours, np.maximum(hours, notice))

    def serving(self, hours: int) -> int | None:
        """The position of the horizon that serves a day so many hours after the start."""
        return None if hours <= -_EVENING else int(np.abs(self.hours - hours).argmin())


def start_and_lead(hours: int) -> tuple[int, int]:
    """A horizon's hour of start, and the days from the start's day to the one forecast."""
    start = -hours % 24
    return start, (hours + start) // 24


def weight(hours: np.ndarray) -> np.ndarray:
    """A day's weight in the likelihood.

    An error that builds up over n days shares them with its neighbours, and so has weight 1 / n.
    """
    return 24 / (24 + np.maximum(hours, 0))
