"""Which limits a map of one daily statistic can speak of."""

from dataclasses import dataclass
from typing import Self

import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing
from exceedance.monitoring.limit_rules import Limit
from exceedance.monitoring.quantities import UNKNOWN_UNITS, label
from exceedance.monitoring.standards import Standard
from exceedance.posterior.law.limit_values import mismatch
from exceedance.posterior.source import Source, unit_change

# So that "above" takes in a value at a level that counts from there on, in 32 bits too.
_JUST_BELOW = 1 - 1e-6


@dataclass(frozen=True)
class MapLaw:
    """`daily` judges the days and `annual` the `years`. Either may be None."""

    daily: Standard | None
    threshold: float | None  # above which a day exceeds, in the data's units and before rounding
    annual: Standard | None
    years: list[int]
    notes: list[str]  # what is not judged, and why

    @classmethod
    def of(
        cls,
        days: xr.Dataset,
        pollutant: str,
        times: pd.DatetimeIndex,
        standard: Standard | None,
        threshold: float | None,
    ) -> Self:
        """For maps at `times` of a daily network's variable. A `threshold` judges the days."""
        source = Source(days[[pollutant]])
        standard = standard and standard.only(pollutant)
        daily = _own_limit(source, pollutant, threshold) if threshold else None
        annual, years, notes = _annual(source, standard, times) if standard else (None, [], [])
        if standard and not daily:
            daily = _with(
                standard, [x for x in standard.short_term if not mismatch(source, x, True)]
            )
        if not daily and not annual:
            assert standard is not None
            raise ExceedanceError(
                f"The model is of the {days[pollutant].attrs['statistic']}, and {standard.name} "
                f"has no daily limit on that. It has {listing(standard.limits)}. Set the model's "
                "statistic to match, map a whole calendar year for an annual mean, or give a "
                "threshold."
            )
        levels = [_in_data_units(source, x, daily) for x in daily.limits] if daily else []
        return cls(daily, min(levels, default=None), annual, years, notes)


def _with(standard: Standard, limits: list[Limit]) -> Standard | None:
    return standard.replace(limits=limits) if limits else None


def _own_limit(source: Source, pollutant: str, threshold: float) -> Standard:
    units, statistic = (source.data[pollutant].attrs[key] for key in ("units", "statistic"))
    if units == UNKNOWN_UNITS:
        raise ExceedanceError(
            f"The files do not state the units of {label(pollutant)}, which a threshold needs. "
            f'Give them under [data], such as units = {{ {pollutant} = "ppb" }}.'
        )
    limit = Limit(pollutant=pollutant, statistic=statistic, units=units, level=threshold)
    return Standard(name="the study's threshold", limits=[limit])


def _in_data_units(source: Source, limit: Limit, standard: Standard) -> float:
    level, strict = limit.cutoff
    factor, offset = unit_change(source.data[limit.pollutant].attrs["units"], limit, standard)
    return (level - offset) / factor * (1 if strict else _JUST_BELOW)


def _annual(
    source: Source, standard: Standard, times: pd.DatetimeIndex
) -> tuple[Standard | None, list[int], list[str]]:
    """The limits that the whole calendar years suffice for, the years they judge, and notes."""
    whole = [
        day.year for day in times[times.is_year_start] if day.replace(month=12, day=31) in times
    ]
    if not whole:
        return None, [], []
    limits = []
    notes = []
    for limit in (each for each in standard.limits if each.in_verdict != "never"):
        short = _years_needed(limit) > len(whole) and f"it needs {_years_needed(limit)} whole years"
        if reason := mismatch(source, limit, by_day=False) or short:
            notes.append(f"Compliance leaves out {limit.description}: {reason}.")
            continue
        limits.append(limit)
        if limit.years > len(whole):
            notes.append(f"{limit.description} is judged on the {len(whole)} year(s) mapped.")
    first = max(map(_years_needed, limits), default=len(whole) + 1) - 1
    return _with(standard, limits), whole[first:], notes


def _years_needed(limit: Limit) -> int:
    return limit.min_years or limit.years
