"""Whether a year has enough values: by its parts, its sampling schedule and its season."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from exceedance.monitoring.limit_rules import Limit
from exceedance.monitoring.rounding import reaches
from exceedance.monitoring.year_capture import PartsCapture, YearCapture
from exceedance.posterior.law.years import totals
from exceedance.posterior.law.years.totals import CYCLE, YearTotals

# The share of its samples that must fall on a schedule's days. The others make up for missed ones.
_ON_SCHEDULE = 0.75


class Capture(NamedTuple):
    """A year's data, each on (..., station) unless stated."""

    valid: np.ndarray  # (month, ..., station)
    possible: np.ndarray  # (month, 1, ..., 1)
    credited: np.ndarray  # the values, less those beyond what a schedule asks for
    complete: np.ndarray
    enough_to_fail: np.ndarray


def year_capture(valid: np.ndarray, parts: list[YearTotals], limit: Limit, year: int) -> Capture:
    """From the number of values in each month."""
    rule = limit.year_capture
    size = valid.sum(axis=0)
    possible = totals.possible(limit, year).reshape(-1, *[1] * size.ndim)
    found = _by_part(valid, rule)
    due = _by_part(possible, rule)
    credited = size
    if rule.schedules:
        due = _scheduled(found, due, parts, limit, year)
        credited = size - np.maximum(found - due, 0).sum(axis=0)
    complete = size >= (rule.total or 0)
    if not rule.shortest_season:  # which takes all the years together
        complete &= _satisfies(rule, found, due, rule.whole_percent)
    least = np.inf if rule.count_if_exceeded is None else rule.count_if_exceeded
    enough_to_fail = (found >= least).all(axis=0)
    if second := rule.to_pass:
        enough_to_fail |= complete
        complete &= _satisfies(second, _by_part(valid, second), _by_part(possible, second))
    return Capture(valid, possible, credited, complete, enough_to_fail)


def _by_part(by_month: np.ndarray, rule: PartsCapture) -> np.ndarray:
    return np.array([by_month[np.array(months) - 1].sum(axis=0) for months in rule.parts])


def _satisfies(
    rule: PartsCapture, found: np.ndarray, due: np.ndarray, whole_percent: bool = False
) -> np.ndarray:
    """From the values found and due in each part."""
    share = rule.share - 0.005 if whole_percent else rule.share
    enough = [
        have >= (count or np.maximum(1, np.ceil(of * share - 1e-9)))
        for have, of, count in zip(found, due, rule.counts, strict=True)
    ]
    return np.sum(enough, axis=0) >= (rule.at_least or len(enough))


def _scheduled(
    found: np.ndarray, due: np.ndarray, parts: list[YearTotals], limit: Limit, year: int
) -> np.ndarray:
    """The samples due in each part of the year, by the sparsest schedule that its days follow."""
    in_cycle = np.zeros((*found.shape[1:-1], len(found) * CYCLE, found.shape[-1]), np.float32)
    for part in parts:
        assert part.in_cycle is not None
        in_cycle += part.in_cycle
    in_cycle = np.moveaxis(in_cycle, -2, 0)
    days = totals.cycle_days(pd.date_range(f"{year}-01-01", f"{year}-12-31"), limit).sum(axis=1)
    days *= 1 if limit.averaging.daily else 24
    for every in sorted(limit.year_capture.schedules):
        taken, offered = (
            each.reshape(len(found), -1, every, *each.shape[1:]).sum(axis=1)
            for each in (in_cycle, days)
        )
        rows = np.arange(len(found)).reshape(-1, *[1] * (found.ndim - 1))
        follows = taken.max(axis=1) >= _ON_SCHEDULE * np.maximum(found, 1)
        due = np.where(follows, offered[rows, taken.argmax(axis=1)], due)
    return due


def in_season(years: list[Capture], rule: YearCapture) -> tuple[np.ndarray, list[np.ndarray]]:
    """Which years have enough of their season, and their shares of each season that is checked.

    All are on (year, ..., station).
    """
    valid, possible = (np.stack(each) for each in zip(*(y[:2] for y in years), strict=True))
    month = np.arange(1, 13).reshape(possible.shape[1:])
    seasons = [np.isin(month, rule.shortest_season or rule.months)]
    if rule.shortest_season:
        # A few days beyond its ends do not make a season longer.
        ran = seasons[0] | (2 * valid >= possible).any(axis=0)
        seasons.append((ran.cumsum(axis=0) > 0) & (ran[::-1].cumsum(axis=0)[::-1] > 0))
    shares = [(valid * each).sum(axis=1) / (possible * each).sum(axis=1) for each in seasons]
    needed = rule.share if rule.shortest_season else 0
    return np.all([reaches(share, needed, strict=False) for share in shares], axis=0), shares
