"""The verdict on a year, from its figures and those of the years before it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from exceedance.monitoring.limit_rules import Limit
from exceedance.monitoring.rounding import reaches
from exceedance.posterior.law.years.capture import in_season
from exceedance.posterior.law.years.figures import Year, mean_where


class Judgement(NamedTuple):
    """Each on (..., station)."""

    value: np.ndarray  # what is compared with the level, or against the allowed exceedances
    exceeded: np.ndarray  # 1, 0 or NaN
    years: np.ndarray  # how many years `value` is the mean of
    complete: np.ndarray  # whether the year itself has enough data
    assessed: np.ndarray  # whether all capture rules are met
    surely: np.ndarray  # whether it is exceeded whatever is missing
    by_scaling: np.ndarray  # whether it is open because of how a count is scaled


def judge(figures: Mapping[int, Year], limit: Limit, year: int, error: float) -> Judgement:
    """A limit is met only on enough data.

    It is exceeded on too little data if no values in place of the missing ones could have saved
    it, or if its capture rule lets a figure above the level stand.
    """
    window = [figures[each] for each in range(year - limit.years + 1, year + 1)]
    rule = limit.year_capture

    def stacked(name: str) -> np.ndarray:
        return np.stack([getattr(each, name) for each in window])

    def legal(value: np.ndarray) -> np.ndarray:
        return limit.round_result(value, error) if limit.round_result else value

    def too_high(value: np.ndarray) -> np.ndarray:
        if limit.form == "count":
            return reaches(legal(value), limit.allowed, strict=True)
        return reaches(legal(value), limit.level, limit.strict, error)

    def enough(valid: np.ndarray) -> np.ndarray:
        return valid[-1] & (valid.sum(axis=0) >= (limit.min_years or limit.years))

    figure = stacked("figure")
    lenient = stacked("lenient")
    measured = window[-1].capture > 0
    seasonal, shares = in_season([each.data for each in window], rule)
    complete = stacked("complete") & seasonal
    assessed = enough(complete)
    for share in shares:
        assessed &= reaches(mean_where(share, complete), rule.mean_share, strict=False)
    usable = complete | (np.stack([y.data.enough_to_fail for y in window]) & ~np.isnan(figure))
    stands = enough(usable) & too_high(mean_where(lenient, usable))
    stands &= rule.count_if_exceeded is not None or rule.to_pass is not None
    surely = too_high(np.where(complete, lenient, stacked("least")).mean(axis=0)) & measured
    by_the_rules = assessed & too_high(mean_where(lenient, complete))
    fails = by_the_rules | stands | surely | window[-1].two_days
    by_scaling = assessed & ~fails & too_high(mean_where(figure, complete))
    as_ruled = by_the_rules | (assessed & ~surely & ~stands)
    used = np.where(as_ruled, complete, np.where(stands, usable, ~np.isnan(figure))) & measured
    return Judgement(
        value=legal(mean_where(figure, used)),
        exceeded=np.where(fails, 1, np.where(assessed & ~by_scaling, 0, np.nan)),
        years=used.sum(axis=0),
        complete=complete[-1],
        assessed=assessed,
        surely=surely,
        by_scaling=by_scaling,
    )
