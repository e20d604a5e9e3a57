"""Air-quality indices as data. The presets are TOML files, and users can write their own."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from exceedance.core.spec import Spec
from exceedance.monitoring.limit_rules import Limit, Measure
from exceedance.monitoring.quantities import label, network_name
from exceedance.monitoring.rounding import DEFAULT_CAPTURE, EXACT, Rounding, reaches
from exceedance.monitoring.standards import Regulation, Standard
from exceedance.monitoring.year_capture import Share

_JUST_INSIDE = 1e-6  # the share of a band's width at which its lowest values stand


class Band(Spec):
    """One band of an index. `advice` names one of the public page's levels of health advice."""

    name: Annotated[str, Field(min_length=1)]
    colour: Annotated[str, Field(pattern=r"^#[0-9a-fA-F]{6}$")] | None = None
    advice: Annotated[int, Field(ge=1, le=6)] | None = None


class Scale(Measure):
    """The bands of one statistic of a pollutant.

    `upper` has the upper ends of the bands from `first_band` on, and each belongs to its band.
    Higher values are in the band after the last of these. Values up to `above` do not count.
    `top` is where the index's table ends that band, which only decides between pollutants in it.
    A day's highest value can only be too low for want of hours, so from the band `stands_from` on
    it counts however few they are. The keys for days and rounding are those of a `Limit`.
    """

    upper: list[PositiveFloat] = Field(default_factory=list)
    first_band: PositiveInt = 1
    above: NonNegativeFloat = 0
    top: PositiveFloat | None = None
    stands_from: Annotated[int, Field(ge=2)] = 3

    day_capture: Share = DEFAULT_CAPTURE
    day_of: Literal["end", "start"] = "end"
    first_hour: int = 0
    round_hours: Rounding | float | None = None
    round_values: Rounding | float | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.upper and not self.above:
            raise ValueError("upper is required: the upper ends of all bands but the last.")
        if any(low >= high for low, high in pairwise(self.edges)):
            raise ValueError("upper must rise from band to band, over above and under top.")
        if (self.first_band > 1) != (self.above > 0):
            raise ValueError("above and a first_band after 1 go together: it begins above that.")
        self.as_limit()
        return self

    @property
    def edges(self) -> list[float]:
        """Where each of its bands begins, and then the top: by default twice the last of these."""
        starts = [self.above, *self.upper]
        return [*starts, self.top or 2 * starts[-1]]

    def as_limit(self) -> Limit:
        """The limit that is averaged alike, and exceeded from the band `stands_from` on."""
        shared = Limit.model_fields.keys() - {"stands_from"}
        level = self.edges[min(max(self.stands_from - self.first_band, 0), len(self.upper))]
        return Limit(
            **{key: value for key, value in self if key in shared},
            level=level,
            exceeds_anyway="day" if self.averaging.daily == "maximum" else False,
        )

    def position(self, values: np.ndarray, error: float = EXACT) -> np.ndarray:
        """Where rounded values lie in the index: those of band n are over n − 1, and up to n.

        Within a band, the positions of all scales are in the order of their index points.
        """
        edges = np.array(self.edges)
        passed = np.zeros(values.shape, np.intp)
        for edge in self.upper:
            passed += reaches(values, edge, True, error)
        share = np.maximum((values - edges[passed]) / np.diff(edges)[passed], _JUST_INSIDE)
        # Values beyond the top keep their order, and yet stay in their band.
        position = self.first_band + passed - 1 / (1 + share)
        if self.above:
            return np.where(reaches(values, self.above, True, error), position, np.nan)
        return position


class Index(Regulation):
    """An air-quality index, whose band is that of the worst pollutant.

    It needs a pollutant from each list in `needs`, and `least_pollutants` in all.
    """

    bands: Annotated[list[Band], Field(min_length=2, max_length=20)]
    scales: Annotated[list[Scale], Field(min_length=1)]
    needs: list[Annotated[list[str], Field(min_length=1)]] = Field(default_factory=list)
    least_pollutants: PositiveInt = 1
    caveat: str = ""

    _marker = "scales"

    @field_validator("needs")
    @classmethod
    def _network_names(cls, groups: list[list[str]]) -> list[list[str]]:
        return [list(map(network_name, group)) for group in groups]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for scale in self.scales:
            if (worst := scale.first_band + len(scale.upper)) > len(self.bands):
                raise ValueError(
                    f"the scale of {label(scale.pollutant)} reaches band {worst}, but there are "
                    f"{len(self.bands)}. Leave out the last band's upper end."
                )
        for name in (name for group in self.needs for name in group):
            if name not in self.pollutants:
                raise ValueError(f"needs names {name}, which has no scale.")
        if partial := set(self.pollutants) - {s.pollutant for s in self.scales if not s.above}:
            raise ValueError(f"{label(min(partial))} needs a scale that begins with band 1.")
        if len({band.name for band in self.bands}) < len(self.bands):
            raise ValueError("two bands have the same name.")
        if self.least_pollutants > len(self.pollutants):
            raise ValueError("least_pollutants is more than have a scale.")
        measures = [(scale.pollutant, scale.statistic) for scale in self.scales]
        if len(set(measures)) < len(measures):
            raise ValueError("two scales have the same pollutant and statistic.")
        return self

    @property
    def pollutants(self) -> list[str]:
        """The pollutants that have a scale."""
        return list(dict.fromkeys(scale.pollutant for scale in self.scales))

    def as_standard(self, scales: Iterable[Scale] | None = None) -> Standard:
        """A standard with a limit for each scale, or for these."""
        limits = [scale.as_limit() for scale in scales or self.scales]
        return Standard(name=self.name, reference=self.reference, limits=limits)


type IndexLike = str | Path | Mapping[str, Any] | Index
