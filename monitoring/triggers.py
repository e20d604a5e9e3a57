"""One trigger of alert rules: the levels of a pollutant that call each phase."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from exceedance.monitoring.limit_rules import Measure
from exceedance.monitoring.quantities import label
from exceedance.monitoring.rounding import DEFAULT_CAPTURE
from exceedance.monitoring.year_capture import Share


class Trigger(Measure):
    """The levels of one pollutant that call phase I, II and so on.

    Parameters
    ----------
    pollutant : str
        The network's variable.
    statistic : str, default "hourly mean"
        "hourly mean", "running N-hour mean", "daily mean", "daily maximum" or
        "daily maximum N-hour mean". A day's value calls its phase for the whole of that day.
    units : str
        Of the levels.
    window_capture : float, default 0.75
        The share of a running mean's hours that must have a value.
    levels : list of float
        The concentration that calls each phase, rising.
    strict : bool, default False
        Whether a value must lie above a level, and not only reach it.
    regions_for_city : int or "never", default 1
        A phase that is reached in so many regions holds in all. With "never" it stays in its
        region, and regions that do not measure the pollutant are judged without it.
    first_phase : int, default 1
        The phase that the first level calls.
    consecutive : int, default 1
        The hours running, or days for a daily statistic, on which one station must reach a level.
        The phase is called from the last of them.
    day_capture : float, default 0.75
        The share of a day's hours or windows that must have a value.
    """

    levels: Annotated[list[PositiveFloat], Field(min_length=1)]
    strict: bool = False
    regions_for_city: PositiveInt | Literal["never"] = 1
    first_phase: Annotated[int, Field(ge=1, le=20)] = 1
    consecutive: Annotated[int, Field(ge=1, le=24)] = 1
    day_capture: Share = DEFAULT_CAPTURE

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sorted(set(self.levels)) != self.levels:
            raise ValueError("levels must rise from phase to phase.")
        return self

    @property
    def by_phase(self) -> dict[int, float]:
        """The level that calls each phase."""
        return dict(enumerate(self.levels, self.first_phase))

    @property
    def reach(self) -> int:
        """How many hours before its own hour, or day, a decision takes in."""
        return super().reach + (self.consecutive - 1) * (24 if self.averaging.daily else 1)

    @property
    def duration(self) -> str:
        """How long a level must be reached, as words that follow it; empty for once."""
        unit = "days" if self.averaging.daily else "hours"
        return f" for {self.consecutive} {unit} running" if self.consecutive > 1 else ""

    def __str__(self) -> str:
        levels = " / ".join(f"{level:g}" for level in self.levels)
        scope = {1: "city-wide", "never": "regional"}.get(
            self.regions_for_city, f"regional, and city-wide from {self.regions_for_city} regions"
        )
        if self.first_phase > 1:
            scope = f"{'from ' if len(self.levels) > 1 else ''}phase {self.first_phase}, {scope}"
        reached = f"{'>' if self.strict else '≥'} {levels} {self.units}{self.duration}"
        return f"{label(self.pollutant)} {self.statistic} {reached} ({scope})"
