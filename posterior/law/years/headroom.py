"""How much of a limit an unfinished year has left, from the two ways of completing it."""

from collections.abc import Mapping

import numpy as np

from exceedance.monitoring.limit_rules import PEAK_SEASON, Limit
from exceedance.posterior.law.years import totals
from exceedance.posterior.law.years.figures import Year


def exceedances_left(best: Mapping[int, Year], limit: Limit, year: int) -> np.ndarray:
    """How many more days or hours may exceed; NaN where no such number decides the limit."""
    own = best[year]
    if limit.form == "count":
        room, at_it_too = _headroom(best, limit, year, limit.allowed, strict=True)
        left = np.ceil(room - 1e-9) - 1 if at_it_too else np.floor(room + 1e-9)
    elif limit.form != "mean" and limit.years == 1:
        left = np.floor(totals.position(limit, own.data.credited)) - 1 - own.exceedances
    else:
        left = np.full(own.figure.shape, np.nan)
    return np.maximum(left, 0)


def share_of_the_worst(
    best: Mapping[int, Year], worst: Mapping[int, Year], limit: Limit, year: int
) -> np.ndarray:
    """For an annual mean, the share of the worst values at which the rest reaches the limit."""
    span = worst[year].figure - best[year].figure
    if limit.form != "mean" or limit.statistic == PEAK_SEASON:
        return np.full(span.shape, np.nan)
    room, _ = _headroom(best, limit, year, limit.level, limit.strict)
    return np.maximum(room, 0) / np.where(span > 0, span, np.nan)


def _headroom(
    best: Mapping[int, Year], limit: Limit, year: int, level: float, strict: bool
) -> tuple[np.ndarray, bool]:
    """What the year's figure may gain, and whether gaining just that much already exceeds."""
    if limit.round_result:
        level, strict = limit.round_result.cutoff(level, strict)
    room = level - best[year].figure
    for earlier in (best[each] for each in range(year - limit.years + 1, year)):
        room = room + np.where(earlier.complete, level - earlier.figure, 0)
    return room, not strict
