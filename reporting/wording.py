"""Phrases that the reports share."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from exceedance.monitoring.limit_rules import Limit
from exceedance.monitoring.quantities import UNKNOWN_UNITS, label

_ROMAN = ("I", "II", "III", "IV", "V", "VI")


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def joined(names: Sequence[str], most: int | None = None) -> str:
    """As "a, b and c", or with "and 4 more" after the first `most`."""
    if most is not None and len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def percent(share: float) -> str:
    """A change's size, without its sign."""
    return f"{abs(share):.1%}" if abs(share) < 0.1 else f"{abs(share):.0%}"


def limit_figure(limit: Limit) -> str:
    """The yearly figure that a limit judges, such as "days above 50 µg/m³"."""
    if limit.form != "count":
        return f"{limit.statistic} ({limit.allowance})" if limit.allowance else limit.statistic
    years = f" (mean of {limit.years} years)" if limit.years > 1 else ""
    return f"{limit.counted}s above {limit.level:g} {limit.units}{years}"


def station_names(network: xr.Dataset) -> dict[str, str]:
    """With the name from the table of stations, where that has one beside the code."""
    codes = network["station"].values
    given = network["name"].values if "name" in network.coords else codes
    return {
        code: code if pd.isna(name) or name in ("", code) else f"{name} ({code})"
        for code, name in zip(codes, given, strict=True)
    }


def anywhere(stations: Sequence[str], word: str = "some") -> str:
    """Where an event at any of these stations is."""
    return f"at {stations[0]}" if len(stations) == 1 else f"at {word} station"


def with_units(name: str, units: str) -> str:
    """A quantity's label, with its units if they are stated."""
    return label(name) if units == UNKNOWN_UNITS else f"{label(name)} ({units})"


def phase_name(phase: int) -> str:
    if phase == 0:
        return "No phase"
    return f"Phase {_ROMAN[phase - 1] if phase <= len(_ROMAN) else phase}"


def chance(probability: float, undecided: float = 0) -> str:
    """A probability as text. A share of paths is never shown as impossible or certain."""
    if pd.isna(probability):
        return "unknown"
    if undecided >= 0.005:
        return f"≥{int(100 * probability)}%" if probability >= 0.01 else "unknown"
    return "<1%" if probability < 0.01 else ">99%" if probability > 0.99 else f"{probability:.0%}"
