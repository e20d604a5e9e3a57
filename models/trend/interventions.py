"""Interventions: their dates and stations, and whether their effects are identified."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, field_validator, model_validator

from exceedance.core.errors import ExceedanceError, listing, require_choice
from exceedance.core.spec import Spec
from exceedance.monitoring.daily.months import days_of
from exceedance.monitoring.quantities import MONTHLY_MEAN
from exceedance.monitoring.timeaxis import DAY, period_bounds, times_of

# Days with readings that an effect needs on each side to be separated from the level.
_ENOUGH_DAYS = 60


class Intervention(Spec):
    """From `start` to `end`, both included, or for good. The other stations are controls."""

    start: str
    end: str | None = None
    stations: list[str] = Field(default_factory=list)  # those that it acts on; by default all
    controls: list[str] = Field(default_factory=list)

    @classmethod
    def of(cls, given: Any) -> Any:
        """The settings for a date, or for a pair of them."""
        if isinstance(given, Intervention | Mapping):
            return given
        if not isinstance(given, list | tuple):
            return {"start": given}
        if len(given) != 2:
            raise ValueError(f"an intervention is a date or (first, last), not {given!r}.")
        return dict(zip(("start", "end"), given, strict=True))

    @field_validator("start", "end", mode="before")
    @classmethod
    def _as_day(cls, day: Any, about: Any) -> str | None:
        try:
            bound = period_bounds((day, day))[about.field_name == "end"]
        except ExceedanceError as error:
            raise ValueError(str(error)) from None
        return bound and f"{bound:%Y-%m-%d}"

    @field_validator("stations", "controls", mode="before")
    @classmethod
    def _as_names(cls, names: Any) -> Any:
        return [str(name) for name in ([names] if isinstance(names, str | int) else names)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.end and self.end < self.start:
            raise ValueError(f"it starts ({self.start}) after it ends ({self.end}).")
        if self.stations and self.controls:
            raise ValueError("name either its stations or its controls. The rest are the others.")
        return self

    def acts_on(self, stations: np.ndarray) -> np.ndarray:
        return np.isin(stations, self.stations or stations) & ~np.isin(stations, self.controls)

    def in_force(self, times: pd.DatetimeIndex, monthly: bool = False) -> np.ndarray:
        """The share of each day, or of each month, that it lasts."""
        length = np.asarray(times.days_in_month) if monthly else 1
        before = np.asarray((pd.Timestamp(self.start) - times).days)
        through = np.asarray((pd.Timestamp(self.end) - times).days) + 1 if self.end else length
        return (np.clip(through, 0, length) - np.clip(before, 0, length)) / length

    def identified_by(self, times: pd.DatetimeIndex, seen: np.ndarray, monthly: bool) -> np.ndarray:
        """Which stations have readings both during it and outside it."""
        share = self.in_force(times, monthly)
        return seen[share > 0].any(axis=0) & seen[share == 0].any(axis=0)


def treated_stations(
    interventions: Mapping[str, Intervention], values: xr.DataArray, unused: list[str]
) -> tuple[dict[str, list[str]], list[str]]:
    """The stations at which each intervention's effect is identified, and any warnings."""
    treated: dict[str, list[str]] = {}
    doubts: list[str] = []
    stations = values["station"].values
    times = times_of(values)
    seen = values.notnull().values
    monthly = values.attrs["statistic"] == MONTHLY_MEAN
    taken: dict[tuple[bytes, bytes], str] = {}
    for name, each in interventions.items():
        for station in each.stations + each.controls:
            require_choice(f"station of the intervention {name!r}", station, [*stations, *unused])
        acts = each.acts_on(stations)
        during = each.in_force(times, monthly)
        identified = acts & each.identified_by(times, seen, monthly)
        if not identified.any():
            raise ExceedanceError(
                f"No station has readings both during the intervention {name!r} and outside it. It "
                f"starts on {each.start}, and the data run from {times[0]:%Y-%m-%d} to "
                f"{times[-1]:%Y-%m-%d}. For a measure still to come, give forecast a scenario."
            )
        if not acts.all() and not seen[during > 0][:, ~acts].any():
            doubts.append(f"No control station of {name!r} has a reading while it lasts.")
        other = taken.setdefault((during.tobytes(), identified.tobytes()), name)
        if other != name:
            raise ExceedanceError(
                f"The interventions {listing([other, name])} cover the same days and stations, so "
                "their effects cannot be told apart. Make them one."
            )
        # A permanent one acts on a station that opens later too, and is then part of its level.
        treated[name] = list(stations[acts if each.end is None else identified])
        read = times[seen[:, identified].any(axis=1)]
        doubts += _edge_warnings(name, each, days_of(read) if monthly else read)
    return treated, doubts


def _edge_warnings(name: str, each: Intervention, read: pd.DatetimeIndex) -> list[str]:
    last = pd.Timestamp(each.end) if each.end else pd.Timestamp(each.start) - DAY
    sides = {
        "before it": (read < each.start).sum(),
        "after it" if each.end else "since it began": (read > last).sum(),
    }
    return [
        f"The intervention {name!r} lies at the edge of the data, with {days} day(s) of readings "
        f"{side}. Its effect is hard to tell from a change of the level."
        for side, days in sides.items()
        if days < _ENOUGH_DAYS
    ]
