"""Inputs that the calendar gives: days off, months, the heating season and annual harmonics."""

import datetime as dt
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.angles import (
    harmonics,
)

MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_HARMONICS = [f"annual{order}_{part}" for order in ("", 2, 3) for part in ("sin", "cos")]
DAYS_OFF = ("weekend", "saturday", "sunday", "holiday")
CALENDAR_INPUTS = (
    *DAYS_OFF, "day_of_week", "day_index", "heating", *MONTHS, *_HARMONICS,
)  # fmt: skip
# The activity of Brno's heating plants by month (Stadlober et al., Section 2.2).
BRNO_HEATING = {10: 0.08, 11: 0.14, 12: 0.17, 1: 0.19, 2: 0.16, 3: 0.14}
# What all of the United Kingdom shares lacks Easter Monday and the summer bank holiday.
_ENGLAND = dict.fromkeys(("GB", "GBR", "UK"), "GB-ENG")


def calendar_inputs(
    days: pd.DatetimeIndex,
    country: str | None,
    extra_holidays: Sequence[dt.date],
    heating: Mapping[int, float],
) -> pd.DataFrame:
    """Every one of `CALENDAR_INPUTS` for the days.

    `weekend` is any day off, `sunday` a Sunday or holiday, and `saturday` any other day off.
    """
    holiday, off = _days_off(days, country)
    holiday |= days.isin(pd.DatetimeIndex(extra_holidays))
    sunday = holiday | (off & (days.day_of_week == 6))
    angle = 2 * np.pi * days.day_of_year / (365 + days.is_leap_year)
    columns = {
        "weekend": off | holiday,
        "saturday": off & ~sunday,
        "sunday": sunday,
        "holiday": holiday,
        "day_of_week": days.day_of_week + 1,
        "day_index": (days - pd.Timestamp("2000-01-01")).days,
        "heating": [heating.get(month, 0) for month in days.month],
    }
    columns |= {name: days.month == number for number, name in enumerate(MONTHS, start=1)}
    columns |= dict(zip(_HARMONICS, harmonics(np.asarray(angle), 3).T, strict=True))
    return pd.DataFrame({name: np.asarray(v, float) for name, v in columns.items()}, index=days)


def _days_off(days: pd.DatetimeIndex, country: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Which days are public holidays, and which are not worked."""
    if country is None:
        return np.zeros(len(days), bool), np.asarray(days.day_of_week >= 5)
    calendar = _calendar(_ENGLAND.get(country.upper(), country), set(days.year))
    # The library knows weekends that are worked in exchange for a holiday, as in China.
    worked = np.array([calendar.is_working_day(day) for day in days.date])
    return np.array([day in calendar for day in days.date]), ~worked


@cache
def subdivision_note(country: str, year: int) -> str:
    """What to know if a country is named whole and its parts have other holidays; else empty."""
    if "-" in country:
        return ""
    whole = _calendar(country, {year})
    parts = (f"{whole.country}-{part}" for part in whole.subdivisions)
    other = next((part for part in parts if set(_calendar(part, {year})) != set(whole)), None)
    if other is None:
        return ""
    used = "England's" if country.upper() in _ENGLAND else "only the national ones"
    example = "GB-SCT" if country.upper() in _ENGLAND else other
    return (
        f"Public holidays in {country} depend on the subdivision, and {used} are used. "
        f'Name yours, as in country="{example}".'
    )


def _calendar(country: str, years: set[int]) -> Any:
    import holidays

    code, _, part = country.partition("-")
    # Some subdivisions go by a name, which is not in capitals.
    for spelling in (part.upper(), part):
        try:
            return holidays.country_holidays(code.upper(), subdiv=spelling or None, years=years)
        except NotImplementedError:
            continue
    raise ExceedanceError(
        f"There is no holiday calendar for {country!r}. Give an ISO 3166 code such as 'AT' "
        "or 'DE-BE', or list the dates under holidays."
    )
