"""How much of a year must have values before a limit is judged on it."""

import calendar
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from exceedance.core.spec import Spec
from exceedance.monitoring.rounding import DEFAULT_CAPTURE

Share = Annotated[float, Field(ge=0, le=1)]
Month = Annotated[int, Field(ge=1, le=12)]
Months = Annotated[list[Month], Field(min_length=1)]
_ALL_MONTHS = list(range(1, 13))
_MONTHS_IN = {"year": 12, "quarter": 3, "month": 1}


class PartsCapture(Spec):
    """How much of each part of a year must have values.

    The year's `months` are split by `each`. A part needs `share` of its hours or days, or
    `count` values if that is given, and the year needs `at_least` such parts (by default, all).
    """

    share: Share = DEFAULT_CAPTURE
    count: PositiveInt | list[PositiveInt] | None = None
    each: Literal["year", "quarter", "month"] = "year"
    months: Months = _ALL_MONTHS
    at_least: PositiveInt | None = None

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        parts = len(self.parts)
        if (self.at_least or 0) > parts:
            raise ValueError(f"at_least is more than the {parts} part(s) of the year.")
        if isinstance(self.count, list) and len(self.count) != parts:
            raise ValueError(f"count is one number, or one for each of the {parts} part(s).")
        return self

    @property
    def parts(self) -> list[list[int]]:
        """The months of each part."""
        size = _MONTHS_IN[self.each]
        parts = [
            [month for month in range(first, first + size) if month in self.months]
            for first in range(1, 13, size)
        ]
        return [part for part in parts if part]

    @property
    def counts(self) -> Sequence[int | None]:
        """The number of values that each part needs; None where it needs a share."""
        return self.count if isinstance(self.count, list) else [self.count] * len(self.parts)

    @property
    def _amount(self) -> str:
        if not self.count:
            return f"{100 * self.share:g}% of"
        usual = max(self.counts, key=self.counts.count)
        parts = zip(self.parts, self.counts, strict=True)
        others = [f"{n} in {_month_names(months)}" for months, n in parts if n != usual]
        return f"{usual} values" + (f" ({'; '.join(others)}) in" if others else " in")

    @property
    def _where(self) -> str:
        season = _month_names(sorted(set(self.months)))
        if self.each == "year":
            return season or "the year"
        some = self.at_least and f"{self.at_least} of the {len(self.parts)} {self.each}s"
        return (some or f"each {self.each}") + (season and f" of {season}")

    def __str__(self) -> str:
        return f"{self._amount} {self._where}"


class YearCapture(PartsCapture):
    """How much of a year must have values.

    Beside what its parts need, the year needs `total` values, and the years of a multi-year
    statistic need `mean_share` on average.

    Where a part's days follow one of the `schedules`, the share is of the days scheduled. With
    `shortest_season`, it is of the months in which the station measures, and of those months too.
    A figure that breaks the limit stands on `count_if_exceeded` values in each part.

    With `whole_percent`, a part's share is rounded half up to a whole percent. `to_pass` is a
    second rule: a year that fails only that one can break the limit, but cannot help to meet it.
    """

    mean_share: Share = 0
    total: PositiveInt | None = None
    schedules: list[Literal[2, 3, 6, 12]] = Field(default_factory=list)
    shortest_season: Months | None = None
    count_if_exceeded: NonNegativeInt | None = None
    whole_percent: bool = False
    to_pass: PartsCapture | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.count and (self.schedules or self.shortest_season):
            raise ValueError("schedules and shortest_season go with a share, not with a count.")
        if season := self.shortest_season:
            if self.parts != [_ALL_MONTHS] or self.schedules:
                raise ValueError("shortest_season excludes months, each and schedules.")
            if season != list(range(season[0], season[-1] + 1)):
                raise ValueError("shortest_season is a run of months within one year, in order.")
        return self

    def __str__(self) -> str:
        amount = self._amount + (" the days scheduled in" if self.schedules else "")
        where = self._where
        if self.shortest_season:
            where = f"the months measured and of {_month_names(self.shortest_season) or 'the year'}"
        total = f", and {self.total} in all" if self.total else ""
        mean = f", and {100 * self.mean_share:g}% on average" if self.mean_share else ""
        second = f", and for a pass {self.to_pass}" if self.to_pass else ""
        return f"{amount} {where}{total}{mean}{second}"


def _month_names(months: Sequence[int]) -> str:
    names = [calendar.month_name[month] for month in months]
    if len(months) > 2 and months[-1] - months[0] == len(months) - 1:
        return "" if len(months) == 12 else f"{names[0]} to {names[-1]}"
    return ", ".join(names)
