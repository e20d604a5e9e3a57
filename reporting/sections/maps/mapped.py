"""What a map's sections are written from, and the phrases that they share."""

from dataclasses import dataclass

import pandas as pd
import xarray as xr

from exceedance.monitoring.places.layout import Layout
from exceedance.monitoring.quantities import UNKNOWN_UNITS, label
from exceedance.posterior.law.maps.summary import WHOLE, MapSummary, failing_in

NOUNS = {"population": "people", "area_km2": "km²", "places": "places"}
_FEW_DAYS = 3


@dataclass(frozen=True)
class Mapped:
    summary: MapSummary
    layout: Layout
    places: pd.DataFrame  # the layout's, with the figures, `distance_km` and `trusted`
    stations: xr.Dataset  # a daily network of those that the map rests on
    pollutant: str
    ahead: bool  # whether it is a forecast
    reach_km: float
    site_kinds: str

    @property
    def times(self) -> pd.DatetimeIndex:
        return self.summary.days.indexes["time"]

    @property
    def by_day(self) -> bool:
        """Whether each day is shown by itself."""
        return self.ahead or len(self.times) <= _FEW_DAYS

    @property
    def measures(self) -> list[str]:
        """The most telling first. Places are counted only if they stand for nothing else."""
        totals = self.summary.totals.xs(WHOLE, level="region")
        return [name for name in ("population", "area_km2") if totals.get(name)] or ["places"]

    @property
    def units(self) -> str:
        units = self.stations[self.pollutant].attrs["units"]
        return "units not stated" if units == UNKNOWN_UNITS else units

    @property
    def quantity(self) -> str:
        return f"{self.stations[self.pollutant].attrs['statistic']} of {label(self.pollutant)}"

    @property
    def above(self) -> str:
        """Such as "above 50 µg/m³". Of several daily limits the lowest decides."""
        assert self.summary.law.daily is not None
        limits = self.summary.law.daily.limits
        texts = [f"{'' if x.strict else 'at or '}above {x.level:g} {x.units}" for x in limits]
        return " or ".join(dict.fromkeys(texts))

    @property
    def span(self) -> str:
        first, last = self.times[[0, -1]]
        return date(first) if first == last else f"{date(first)} to {date(last)}"

    @property
    def worst_day(self) -> pd.Timestamp:
        """With the widest expected exceedance, and among equals the highest mean level."""
        days = self.summary.days
        weights = self.places.get(self.measures[0], 1)
        keys = [name for name in ("probability", "level") if name in days]
        sums = {
            key: (days[key].to_pandas() * pd.Series(weights, self.places.index).values).sum(axis=1)
            for key in keys
        }
        return pd.DataFrame(sums).sort_values(keys).index[-1]

    def is_early(self, year: int) -> bool:
        """Whether the standard's limits were still to come, so that nothing was broken."""
        annual = self.summary.law.annual
        return bool(annual and annual.applies_from and year < annual.applies_from)

    def failing(self, year: int) -> str:
        return f"being above future limits in {year}" if self.is_early(year) else failing_in(year)

    def with_units(self, level: float) -> str:
        units = self.stations[self.pollutant].attrs["units"]
        return amount(level) + ("" if units == UNKNOWN_UNITS else f" {units}")

    def total(self, measure: str) -> float:
        return self.summary.totals[measure, WHOLE]


def date(day: pd.Timestamp) -> str:
    return f"{day.day} {day:%B %Y}"


def amount(value: float) -> str:
    """To three significant figures, with commas."""
    if pd.isna(value):
        return "unknown"
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{round(rounded, 2 if rounded < 1 else 1):g}"


def share(value: float) -> str:
    if pd.isna(value):
        return "an unknown share"
    return (
        "under 1%"
        if 0 < value < 0.01
        else "over 99%"
        if 0.99 < value < 1 - 1e-9
        else f"{value:.0%}"
    )


def between(row: pd.Series) -> str:
    return f"{amount(row['lower'])} to {amount(row['upper'])}"


def is_certain(row: pd.Series) -> bool:
    """Whether the interval's ends read the same."""
    return amount(row["lower"]) == amount(row["upper"])
