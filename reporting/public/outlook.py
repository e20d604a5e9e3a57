"""Each day's likeliest level at each place, with its pollutant and its doubt, in words."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import pandas as pd

from exceedance.core.errors import held_warnings
from exceedance.monitoring.indices import Index
from exceedance.monitoring.quantities import UNKNOWN_UNITS, Statistic, label
from exceedance.monitoring.timeaxis import DAY
from exceedance.posterior.law.risk.concentrations import concentration_table, daily_measures
from exceedance.posterior.source import Source
from exceedance.reporting.public.language import Language
from exceedance.reporting.public.levels import Level
from exceedance.reporting.public.notice import Notice

type Key = tuple[pd.Timestamp, str | None]  # a day and a station, or None for the whole area


@dataclass(frozen=True)
class Outlook:
    level: Level
    pollutant: str
    concentrations: list[str]
    doubt: str  # the chance of a worse level, or that the day is measured


def shown_days(notice: Notice) -> list[pd.Timestamp]:
    """From the day of issue on. If all have passed, those from the forecast's own today."""
    risk = notice.bulletin.risk
    assert risk.index is not None
    days = sorted(risk.index.table["time"].unique())
    first = notice.today if days and days[-1] >= notice.today else risk.tomorrow - DAY
    return [day for day in days if day >= first]


def outlooks(notice: Notice, days: list[pd.Timestamp]) -> dict[Key, Outlook]:
    risk = notice.bulletin.risk
    language = notice.language
    levels = notice.audience.levels
    assert risk.index is not None
    amounts = defaultdict(list)
    for row in _of_places(_concentrations(notice, days), days):
        amounts[_key(row), row.pollutant].append(row)
    names = _pollutant_names(language)
    found = {}
    statistics = _statistics(risk.index.index)
    for row in _of_places(risk.index.likeliest(), days):
        own = amounts[_key(row), row.pollutant]
        used = [each for each in own if (each.pollutant, each.statistic) in statistics] or own
        if row.time + DAY <= risk.start:
            doubt = language.say("Measured.")
        else:
            doubt = _worse(language, row.worse) if row.band < len(levels) else ""
        found[_key(row)] = Outlook(
            level=levels[row.band - 1],
            pollutant=names.get(row.pollutant, label(row.pollutant)),
            concentrations=[_amount(language, each) for each in used],
            doubt=doubt,
        )
    return found


def basis(notice: Notice, station: str | None = None) -> str:
    """The pollutants behind the area's level if the index has more, or a station's if it has."""
    forecast = notice.bulletin.risk.index
    language = notice.language
    assert forecast is not None
    anywhere = list(dict.fromkeys(name for own in forecast.pollutants.values() for name in own))
    own = anywhere if station is None else forecast.pollutants[station]
    if not own or len(own) == len(forecast.index.pollutants if station is None else anywhere):
        return ""
    return language.say(
        "The level rests only on {pollutants}. Other pollutants could make it worse.",
        pollutants=language.pollutants(own),
    )


def _of_places(table: pd.DataFrame, days: list[pd.Timestamp]) -> list[Any]:
    """The rows of these days for the stations and the whole area."""
    wanted = table["time"].isin(days) & (table["station"].notna() | table["region"].isna())
    return list(table[wanted].itertuples())


def _key(row: Any) -> Key:
    return row.time, None if pd.isna(row.station) else row.station


def _statistics(index: Index) -> set[tuple[str, str]]:
    return {
        (each.pollutant, str(Statistic(each.averaging.window, each.averaging.daily or "maximum")))
        for each in index.scales
    }


def _concentrations(notice: Notice, days: list[pd.Timestamp]) -> pd.DataFrame:
    """The forecast's, and those of a day that was over before its paths begin."""
    risk = notice.bulletin.risk
    assert risk.index is not None
    over = pd.DatetimeIndex([day for day in days if day + DAY <= risk.start])
    if over.empty:
        return risk.concentrations
    source = Source(notice.observed[list(notice.last_readings)])
    with held_warnings():  # the forecast has given them
        measures = daily_measures(source, None, None, risk.index.index)
        return pd.concat([concentration_table(source, measures, over), risk.concentrations])


def _amount(language: Language, row: Any) -> str:
    say = language.say
    median, lower, upper = (language.number(max(v, 0)) for v in (row.median, row.lower, row.upper))
    amount = median if row.units == UNKNOWN_UNITS else f"{median}\u00a0{row.units}"
    if lower != upper:
        amount = say(
            "about {amount} (probably {lower} to {upper})", amount=amount, lower=lower, upper=upper
        )
    statistic = Statistic.parse(row.statistic)
    if statistic is None:
        return amount
    if statistic.daily == "mean":
        return say("Daily mean: {amount}", amount=amount)
    if statistic.window == 1:
        return say("Highest hour: {amount}", amount=amount)
    return say("Highest {hours}-hour mean: {amount}", hours=statistic.window, amount=amount)


def _worse(language: Language, probability: float) -> str:
    say = language.say
    chance = language.chance(probability)
    shown = round(probability, 2)
    if shown < 0.05:
        return say("A worse level is very unlikely ({chance}).", chance=chance)
    if shown < 0.2:
        return say("A worse level is unlikely ({chance}).", chance=chance)
    if shown <= 0.5:
        return say("A worse level is quite possible ({chance}).", chance=chance)
    return say("A worse level is more likely than not ({chance}).", chance=chance)


def _pollutant_names(language: Language) -> dict[str, str]:
    say = language.say
    return {
        "pm25": say("fine particles (PM2.5)"),
        "pm10": say("particles (PM10)"),
        "o3": say("ozone (O₃)"),
        "no2": say("nitrogen dioxide (NO₂)"),
        "so2": say("sulphur dioxide (SO₂)"),
        "co": say("carbon monoxide (CO)"),
    }
