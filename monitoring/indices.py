"""Air-quality indices as data. The presets are TOML files, and users can write their own."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from exceedance.core.spec import Spec
from exceedance.monitoring.limit_rules import Limit, Measure
from exceedance.monitoring.quantities import label
from exceedance.monitoring.rounding import DEFAULT_CAPTURE, EXACT, Rounding, reaches
from exceedance.monitoring.standards import Regulation, Standard
from exceedance.monitoring.year_capture import Share

_JUST_INSIDE = 1e-6  # the position within a band of its lowest value


class Band(Spec):
    """One band of an index. `advice` names one of the public page's levels of health advice."""

    name: Annotated[str, Field(min_length=1)]
    colour: Annotated[str, Field(pattern=r"^#[0-9a-fA-F]{6}$")] | None = None
    advice: Annotated[int, Field(ge=1, le=6)] | None = None


class Scale(Measure):
    """The bands of one statistic of a pollutant.

    `upper` has the upper ends of the bands from `first_band` on, and each belongs to its band.
    Higher values are in the band after the last of these. Values up to `above` do not count.
    The keys for days and rounding are those of a `Limit`.
    """

    upper: Annotated[list[PositiveFloat], Field(min_length=1)]
    first_band: PositiveInt = 1
    above: NonNegativeFloat = 0

    day_capture: Share = DEFAULT_CAPTURE
    day_of: Literal["end", "start"] = "end"
    first_hour: int = 0
    round_hours: Rounding | float | None = None
    round_values: Rounding | float | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(low >= high for low, high in pairwise([self.above, *self.upper])):
            raise ValueError("upper must rise from band to band, and lie over above.")
        self.as_limit()
        return self

    def as_limit(self) -> Limit:
        """The limit that is averaged alike, and exceeded in this scale's worst band."""
        shared = {key: value for key, value in self if key in Limit.model_fields}
        return Limit(**shared, level=self.upper[-1])

    def position(self, values: np.ndarray, error: float = EXACT) -> np.ndarray:
        """Where rounded values lie in the index: band n reaches from just over n − 1 to n."""
        # The worst band has no end. Twice its start stands for one, which only breaks ties.
        edges = [self.above, *self.upper, 2 * self.upper[-1]]
        position = np.full_like(values, np.nan, dtype=float)
        for band, (low, high) in enumerate(pairwise(edges), self.first_band):
            inside = reaches(values, low, True, error) if low else ~np.isnan(values)
            share = np.clip((values.astype(float) - low) / (high - low), _JUST_INSIDE, 1)
            position = np.where(inside, band - 1 + share, position)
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
