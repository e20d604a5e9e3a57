"""Rules on the order of exceedances: windows that overlap, and two days running."""

import numpy as np

from exceedance.posterior.law.years.totals import YearTotals


def without_overlap(parts: list[YearTotals], window: int, shape: tuple[int, ...]) -> np.ndarray:
    """The most exceeding windows that share no hour. Taking each earliest one gives that."""
    count, free_from = np.zeros((2, *shape))
    for part in _in_order(parts):
        assert part.states is not None
        above = np.moveaxis(part.states == 1, -2, 0)
        for at in np.flatnonzero(above.reshape(len(above), -1).any(axis=1)):
            counts = above[at] & (free_from <= part.hours[at])
            count += counts
            free_from[counts] = part.hours[at] + window
    return count


def two_days_running(
    parts: list[YearTotals], shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Whether two calendar days running exceed, and whether two successive days with values do."""
    days = np.full((366, *shape), -1, np.int8)
    for part in parts:
        assert part.states is not None
        numbers, firsts = np.unique(part.hours // 24, return_index=True)
        highest = np.maximum.reduceat(part.states, firsts, axis=-2)
        highest = np.broadcast_to(highest, (*shape[:-1], *highest.shape[-2:]))
        days[numbers] = np.maximum(days[numbers], np.moveaxis(highest, -2, 0))
    successive = np.zeros(shape, bool)
    last = days[0]
    for day in days[1:]:
        successive |= (day == 1) & (last == 1)
        last = np.where(day < 0, last, day)
    return ((days[1:] == 1) & (days[:-1] == 1)).any(axis=0), successive


def _in_order(parts: list[YearTotals]) -> list[YearTotals]:
    return sorted(parts, key=lambda part: part.hours[0])
