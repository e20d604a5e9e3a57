"""A year's figure: a count, a mean, a peak season's mean, a rank or a percentile."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from exceedance.monitoring.limit_rules import PEAK_SEASON, Limit
from exceedance.posterior.law.years import runs, totals
from exceedance.posterior.law.years.capture import Capture, year_capture
from exceedance.posterior.law.years.totals import YearTotals

_SEASON_MONTHS = 6

type Parts = Sequence[Mapping[int, YearTotals]]


class Year(NamedTuple):
    """A year's figures, each on (..., station)."""

    figure: np.ndarray  # from the values present; NaN without any
    lenient: np.ndarray  # the same, under the mildest reading of a scaled count
    least: np.ndarray  # what the figure is at least, whatever the missing values were
    exceedances: np.ndarray
    capture: np.ndarray
    complete: np.ndarray
    two_days: np.ndarray  # whether two days running exceed, where a limit forbids that
    data: Capture


def year_figures(every_year: Parts, limit: Limit, year: int, shape: tuple[int, ...]) -> Year:
    """A year's figures on `shape`, from the computed totals of the record's parts."""
    parts = _of_year(every_year, year)
    valid, total = totals.by_month(parts, shape)
    data = year_capture(valid, parts, limit, year)
    size = valid.sum(axis=0)
    possible = data.possible
    lenient = None
    exceedances = np.where((size > 0) & (limit.form != "mean"), total.sum(axis=0), np.nan)
    if limit.form == "count":
        figure = exceedances
        if limit.no_overlap:
            apart = runs.without_overlap(parts, limit.averaging.window, shape)
            figure = np.where(size > 0, apart, np.nan)
        least = figure
        if limit.scale_count:
            figure, lenient = _scaled(total, valid, possible, limit)
    elif limit.statistic == PEAK_SEASON:
        before = totals.by_month(_of_year(every_year, year - 1), shape)
        figure, least = _peak_season(total, data, before, limit)
    elif limit.form == "mean":
        groups = 4 if limit.mean_of == "quarters" else 1
        sums, counts, most = (_grouped(each, groups) for each in (total, valid, possible))
        figure = mean_where(sums / np.maximum(counts, 1), counts > 0)
        least = (sums / most).mean(axis=0)
    else:
        ordered = _ordered(parts, totals.depth(limit, year), shape)
        figure = _at(ordered, totals.position(limit, data.credited))
        full = totals.position(limit, np.full(shape, possible.sum()))
        least = _at(np.nan_to_num(ordered), full)
        if second := [part.with_short_days or part for part in parts if limit.rank_short_days]:
            days, above = (each.sum(axis=0) for each in totals.by_month(second, shape))
            ordered = _ordered(second, totals.depth(limit, year), shape)
            figure = np.fmax(figure, _at(ordered, totals.position(limit, days)))
            least = _at(np.nan_to_num(ordered), full)
            exceedances = np.where(days > 0, above, np.nan)
    complete = data.complete & ~np.isnan(figure)
    two_days = np.zeros(shape, bool)
    if limit.never_two_days:
        adjacent, successive = runs.two_days_running(parts, shape)
        two_days = np.where(complete, successive, adjacent)
    return Year(
        figure=figure,
        lenient=figure if lenient is None else lenient,
        least=np.nan_to_num(least),
        exceedances=exceedances,
        capture=size / possible.sum(),
        complete=complete,
        two_days=two_days,
        data=data,
    )


def _of_year(every_year: Parts, year: int) -> list[YearTotals]:
    return [part[year] for part in every_year if year in part]


def _grouped(by_month: np.ndarray, groups: int) -> np.ndarray:
    return by_month.reshape(groups, -1, *by_month.shape[1:]).sum(axis=1)


def _scaled(
    total: np.ndarray, valid: np.ndarray, possible: np.ndarray, limit: Limit
) -> tuple[np.ndarray, np.ndarray]:
    """The count with each quarter's scaled up to all its days, and with its first one exempt."""
    seen, sampled, days = (_grouped(each, 4) for each in (total, valid, possible))
    factor = days / np.maximum(sampled, 1)
    first = np.minimum(seen, 1)
    whole, lenient = (
        np.where(sampled.any(axis=0), each.sum(axis=0), np.nan)
        for each in (seen * factor, first + (seen - first) * factor)
    )
    rounding = limit.round_result
    return (rounding(whole), rounding(lenient)) if rounding else (whole, lenient)


def _peak_season(
    total: np.ndarray, data: Capture, before: tuple[np.ndarray, np.ndarray], limit: Limit
) -> tuple[np.ndarray, np.ndarray]:
    """The highest mean of six months running that end in the year, and what it is at least."""

    def seasons(earlier: np.ndarray, own: np.ndarray) -> np.ndarray:
        months = np.concatenate([earlier[1 - _SEASON_MONTHS :], own])
        return np.array([months[first : first + _SEASON_MONTHS].sum(axis=0) for first in range(12)])

    # A southern summer spans New Year. This year's last months stand in for any not measured then.
    measured = before[0] > 0
    sums = seasons(np.where(measured, before[1], total), total)
    counts = seasons(np.where(measured, before[0], data.valid), data.valid)
    days = seasons(data.possible, data.possible)
    enough = counts >= np.maximum(1, limit.year_capture.share * days)
    used = np.where(enough.any(axis=0), enough, counts == counts.max(axis=0))
    means = np.where(used & (counts > 0), sums / np.maximum(counts, 1), np.nan)
    return np.fmax.reduce(means), (seasons(before[1], total) / days).max(axis=0)


def _ordered(parts: list[YearTotals], depth: int, shape: tuple[int, ...]) -> np.ndarray:
    """The highest values, falling along the last axis but one; NaN where there are no more."""
    tops = [np.broadcast_to(part.top, (*shape[:-1], *part.top.shape[-2:])) for part in parts]
    padding = np.full((*shape[:-1], depth, shape[-1]), -np.inf)
    ordered = -np.sort(-np.concatenate([*tops, padding], axis=-2), axis=-2)
    return np.where(ordered == -np.inf, np.nan, ordered)


def _at(ordered: np.ndarray, position: np.ndarray) -> np.ndarray:
    """The value at a position that counts from 1, and may lie between two."""
    higher, lower = (
        np.take_along_axis(ordered, rank.astype(int)[..., None, :] - 1, axis=-2)[..., 0, :]
        for rank in (np.floor(position), np.ceil(position))
    )
    return higher + (lower - higher) * (position % 1)


def mean_where(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The mean over the first axis of the values used; NaN if none is."""
    count = used.sum(axis=0)
    return np.where(used, values, 0).sum(axis=0) / np.where(count > 0, count, np.nan)
