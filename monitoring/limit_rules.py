"""One limit of a standard: what is averaged, how it is rounded, and how a year is judged."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from exceedance.core.spec import Spec
from exceedance.monitoring import units as unit_table
from exceedance.monitoring.quantities import Statistic, label, network_name
from exceedance.monitoring.rounding import DEFAULT_CAPTURE, Rounding
from exceedance.monitoring.year_capture import Share, YearCapture

ANNUAL_MEAN = "annual mean"
PEAK_SEASON = "peak-season mean"


class Measure(Spec):
    """A statistic of one pollutant, in stated units."""

    pollutant: str
    statistic: str = "hourly mean"
    units: str
    window_capture: Share = DEFAULT_CAPTURE

    _other_statistics: ClassVar[tuple[str, ...]] = ()

    @field_validator("pollutant")
    @classmethod
    def _network_name(cls, text: str) -> str:
        # Otherwise "PM2.5" would be reported as not measured in a network that has pm25.
        return network_name(text)

    @field_validator("statistic")
    @classmethod
    def _known_statistic(cls, text: str) -> str:
        parsed = text if text in cls._other_statistics else Statistic.parse(text)
        if parsed is None:
            forms = ("hourly mean", "daily mean", "daily maximum", *cls._other_statistics)
            raise ValueError(
                f"unknown statistic {text!r}. Write {', '.join(map(repr, forms))}, "
                "'running N-hour mean' or 'daily maximum N-hour mean'."
            )
        return str(parsed)

    @field_validator("units")
    @classmethod
    def _known_units(cls, text: str) -> str:
        known = unit_table.canonical(text)
        if known is None:
            raise ValueError(f"unknown unit {text!r}. Known: {', '.join(unit_table.KNOWN_UNITS)}.")
        return known

    @property
    def averaging(self) -> Statistic:
        """The statistic's window, and how a day is summarised."""
        return Statistic.parse(self.statistic) or Statistic()

    @property
    def reach(self) -> int:
        """How many hours before its own hour, or day, a value takes in."""
        return self.averaging.window - 1


class Limit(Measure):
    """A level that a statistic should not exceed.

    Each year gives one figure: the annual mean, a `percentile`, the value of a given `rank` from
    the top, or else the number of exceedances, of which `allowed` are allowed. The mean of that
    figure over `years` years is what complies or not.

    Parameters
    ----------
    pollutant : str
        The network's variable.
    statistic : str, default "hourly mean"
        "hourly mean", "running N-hour mean", "daily mean", "daily maximum",
        "daily maximum N-hour mean", "annual mean", or "peak-season mean": that of the daily maximum
        8-hour means over the highest six months running.
    units : str
        Of the level.
    window_capture : float, default 0.75
        The share of a running mean's hours that must have a value.
    level : float
        The limit value.
    strict : bool, default True
        Whether it is exceeded only above the level; otherwise at it too.
    day_capture : float, default 0.75
        The share of a day's hours or windows that must have a value.
    day_of : {"end", "start"}, default "end"
        Whether a window belongs to the day of its last hour or of its first.
    first_hour : int, default 0
        That hour of day, for a day's first window. Earlier windows are not used.
    exceeds_anyway : bool or "day", default False
        Whether a value that surely exceeds stands on too little data. With "day", a day does, but
        a running mean does not.
    allowed : float, default 0
        The exceedances allowed in a year: days for a daily statistic, else hours.
    percentile : float, optional
        Makes the year's figure the k-th highest of its n values, with k = ⌈n (1 − p/100)⌉.
    rank : int, optional
        Makes it the k-th highest, for this k.
    mean_of : {"hours", "days", "quarters"}, default "hours"
        What an annual mean is the mean of.
    year_capture : float or dict, default 0.75
        The share of the year that must have values, or a table of the rules that
        docs/standards.md explains.
    years : int, default 1
        The figure is averaged over the valid ones of so many years.
    min_years : int, optional
        How many of them must be valid; by default all.
    round_hours, round_values, round_result : float or dict, optional
        The rounding of the hourly values, of the statistic and of the final figure: a step, with
        halves rounded up, or a table such as `{"to": 0.1, "method": "truncate"}`.
    in_verdict : {"always", "where measured", "never"}, default "always"
        Its part in `compliance`. "where measured" can fail a station, but withholds no pass for
        want of data. "never" is for a level that no year is judged on.
    percentile_method : {"rank", "share", "interpolated"}, default "rank"
        "share" lets 100 − p percent of the values lie higher, so k = ⌊n (1 − p/100)⌋ + 1.
        "interpolated" takes k = 1 + (n − 1)(1 − p/100), between two values.
    scale_count : bool, default False
        Whether a count is scaled up, quarter by quarter, for the days or hours without a value.
    no_overlap : bool, default False
        Whether only running means that share no hour are counted.
    never_two_days : bool, default False
        Whether exceedances on two successive days of monitoring break the limit by themselves.
    stands_from : float, optional
        With `exceeds_anyway`, the value from which a short day stands, if that is not the level.
    rank_short_days : bool, default False
        Whether a rank or percentile is the higher of two: that of the days with enough hours, and
        that of all days with any. Only the former count toward the year's capture.
    """

    level: PositiveFloat
    strict: bool = True

    day_capture: Share = DEFAULT_CAPTURE
    day_of: Literal["end", "start"] = "end"
    first_hour: Annotated[int, Field(ge=0, le=23)] = 0
    exceeds_anyway: bool | Literal["day"] = False

    allowed: NonNegativeFloat = 0
    percentile: Annotated[float, Field(ge=1, le=100)] | None = None
    rank: Annotated[int, Field(ge=1, le=366)] | None = None
    mean_of: Literal["hours", "days", "quarters"] = "hours"
    year_capture: YearCapture = YearCapture()
    years: Annotated[int, Field(ge=1, le=30)] = 1
    min_years: PositiveInt | None = None

    round_hours: Rounding | None = None
    round_values: Rounding | None = None
    round_result: Rounding | None = None

    in_verdict: Literal["always", "where measured", "never"] = "always"
    percentile_method: Literal["rank", "share", "interpolated"] = "rank"
    scale_count: bool = False
    no_overlap: bool = False
    never_two_days: bool = False
    stands_from: PositiveFloat | None = None
    rank_short_days: bool = False

    _other_statistics = (ANNUAL_MEAN, PEAK_SEASON)

    @field_validator("year_capture", mode="before")
    @classmethod
    def _share_alone(cls, value: Any) -> Any:
        return {"share": value} if isinstance(value, int | float) else value

    @field_validator("round_hours", "round_values", "round_result", mode="before")
    @classmethod
    def _step_alone(cls, value: Any) -> Any:
        plain = isinstance(value, int | float) and not isinstance(value, bool)
        return {"to": value} if plain else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        forms = {
            "a mean over months": self.form == "mean",
            "allowed": self.allowed,
            "percentile": self.percentile,
            "rank": self.rank,
        }
        if len(given := [name for name, used in forms.items() if used]) > 1:
            raise ValueError(f"{' and '.join(given)} exclude each other. Write a limit for each.")
        if self.mean_of != "hours" and self.statistic != ANNUAL_MEAN:
            raise ValueError("mean_of is for the statistic 'annual mean'.")
        if (self.min_years or 0) > self.years:
            raise ValueError("min_years cannot be more than years.")
        by_window = self.averaging.daily != "mean" and self.statistic != ANNUAL_MEAN
        if (self.day_of != "end" or self.first_hour) and not by_window:
            raise ValueError("day_of and first_hour do not apply to a daily or annual mean.")
        if self.percentile_method != "rank" and not self.percentile:
            raise ValueError("percentile_method needs a percentile.")
        if self.scale_count and self.no_overlap:
            raise ValueError("scale_count and no_overlap exclude each other.")
        if self.no_overlap and (self.form != "count" or not self.statistic.startswith("running")):
            raise ValueError("no_overlap is for a limit that counts running means.")
        if self.never_two_days and self.form == "mean":
            raise ValueError("never_two_days does not apply to a mean over months.")
        return self

    @property
    def optional(self) -> bool:
        """Whether a station can pass without it being assessed."""
        return self.in_verdict == "where measured"

    @property
    def most(self) -> float:
        """The most that a year's figure may be: the exceedances allowed, or else the level."""
        return float(self.allowed if self.form == "count" else self.level)

    @property
    def counted(self) -> str:
        """What its exceedances are counted in."""
        return "day" if self.averaging.daily else "period" if self.no_overlap else "hour"

    @property
    def form(self) -> Literal["mean", "percentile", "rank", "count"]:
        """Which figure a year gives."""
        if self.statistic in self._other_statistics:
            return "mean"
        return "percentile" if self.percentile else "rank" if self.rank else "count"

    @property
    def averaging(self) -> Statistic:
        """The hourly or daily values that the year's figure is made from."""
        if self.statistic == PEAK_SEASON:
            return Statistic(8, "maximum")
        return Statistic(daily="mean") if self.mean_of != "hours" else super().averaging

    @property
    def cutoff(self) -> tuple[float, bool]:
        """(level, strict) that finds the exceedances among values that are not yet rounded."""
        level = self.level
        strict = self.strict
        for rounding in (None if self.form == "count" else self.round_result, self.round_values):
            if rounding is not None:
                level, strict = rounding.cutoff(level, strict)
        return level, strict

    @property
    def allowance(self) -> str:
        """How a year is judged, in words; empty for one year's mean."""
        plural = "" if self.allowed == 1 else "s"
        words = {
            "mean": "",
            "count": f"{self.allowed:g} {self.counted}{plural} a year allowed",
            "percentile": f"{_ordinal(self.percentile or 0)} percentile",
            "rank": f"{_ordinal(self.rank or 0)} highest of the year",
        }[self.form]
        mean = f"mean of {self.years} years" if self.years > 1 else ""
        running = "never on two days running" if self.never_two_days else ""
        return ", ".join(filter(None, (words, mean, running)))

    def __str__(self) -> str:
        sign = ">" if self.strict else "≥"
        return f"{label(self.pollutant)} {self.statistic} {sign} {self.level:g} {self.units}"

    @property
    def description(self) -> str:
        """The limit and how a year is judged, in words."""
        return f"{self} ({self.allowance})" if self.allowance else str(self)


def _ordinal(number: float) -> str:
    regular = number % 1 or number % 100 in (11, 12, 13)
    return f"{number:g}" + (
        "th" if regular else {1: "st", 2: "nd", 3: "rd"}.get(int(number) % 10, "th")
    )
