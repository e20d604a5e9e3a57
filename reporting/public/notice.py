"""A forecast as it is given out, and the sentences that its page and its summary share."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from exceedance.monitoring.quantities import label
from exceedance.monitoring.timeaxis import offset_name, standard_offset, zone
from exceedance.posterior.law.risk.measured import Call
from exceedance.reporting.public.language import Language
from exceedance.reporting.public.levels import Level
from exceedance.reporting.sections.bulletin import Bulletin
from exceedance.reporting.wording import phase_name

_MOST_STATIONS_NAMED = 5


@dataclass(frozen=True)
class Audience:
    """Who is told, and by whom. Without an index there are no levels."""

    language: Language
    agency: str = ""
    levels: Sequence[Level] = ()


@dataclass(frozen=True, kw_only=True)
class Notice:
    """One forecast for one audience. Its times are in local standard time."""

    bulletin: Bulletin
    audience: Audience
    issued_at: pd.Timestamp
    timezone: str | None
    observed: xr.Dataset
    last_readings: Mapping[str, pd.Timestamp | None]
    silent: Sequence[Mapping[str, Any]] = field(default_factory=list)

    @property
    def language(self) -> Language:
        return self.audience.language

    def on_the_clock(self, time: pd.Timestamp) -> pd.Timestamp:
        """As local clocks show it, in summer too, if the zone is known."""
        if self.timezone is None:
            return time
        utc = (time - standard_offset(self.timezone, time)).tz_localize("UTC")
        return utc.tz_convert(zone(self.timezone))

    @property
    def today(self) -> pd.Timestamp:
        """The day of issue. Midnight ends a day, as it does for the forecast's tomorrow."""
        clock = self.on_the_clock(self.issued_at).tz_localize(None)
        return (clock - pd.Timedelta(1, "us")).normalize()

    @property
    def station_names(self) -> dict[str, str]:
        """By code, the name from the table of stations, or else the code."""
        codes = self.observed["station"].values
        given = self.observed["name"].values if "name" in self.observed.coords else codes
        return {
            str(code): str(code if pd.isna(name) or not name else name)
            for code, name in zip(codes, given, strict=True)
        }

    @property
    def issued(self) -> str:
        say = self.language.say
        clock = self.on_the_clock(self.issued_at)
        offset = clock.utcoffset()
        which = say("local standard time") if offset is None else offset_name(offset)
        return say("Issued on {when} ({zone}).", when=self.language.end(clock), zone=which)

    @property
    def verdict(self) -> str:
        say = self.language.say
        return {
            "raised": say("Air pollution alert."),
            "undecided": say("An air pollution alert is possible, but not yet certain."),
            "clear": say("There is no air pollution alert."),
            None: "",
        }[self.bulletin.state]

    def reasons(self, with_clear: bool = False) -> list[str]:
        """What is measured already, and the alerts that are raised or undecided."""
        risk = self.bulletin.risk
        say = self.language.say
        alerts = [each for each in risk.alerts.itertuples() if with_clear or each.state != "clear"]
        lines = [*map(self._call, risk.called), *map(self._alert, alerts)]
        if risk.unjudged:
            lines.append(say("Some alert rules could not be checked."))
        if self.bulletin.disputed:
            lines.append(say("Some readings have yet to be checked, and could change this."))
        return list(dict.fromkeys(lines))

    @property
    def staleness(self) -> list[str]:
        """Nothing if the input is fresh."""
        if not self.bulletin.stale:
            return []
        language = self.language
        say = self.language.say
        lines = [say("This forecast rests on old measurements, and may be wrong.")]
        for last in dict.fromkeys(self.last_readings.values()):
            names = language.pollutants(n for n, time in self.last_readings.items() if time == last)
            if last is None:
                lines.append(say("There are no recent readings of {pollutants}.", pollutants=names))
            else:
                when = self._when(last, self.bulletin.risk.step == "day")
                lines.append(
                    say("Last readings of {pollutants}: {when}.", pollutants=names, when=when)
                )
        return lines

    def advice(self, level: Level, day: pd.Timestamp) -> str:
        """An alert's limit can lie within a clean band, whose advice must not contradict it."""
        alerted = self.bulletin.state in ("raised", "undecided")
        if level.carefree and alerted and day <= self.bulletin.risk.tomorrow:
            return self.language.say("Follow any advice that comes with the alert.")
        return level.advice

    def likelihood(self, event: str, when: str, probability: float) -> str:
        say = self.language.say
        chance = self.language.chance(probability)
        if phase := _phase_in(event):
            return say(
                "The chance of reaching alert phase {phase} on {when} is {chance}.",
                phase=phase, when=when, chance=chance,
            )  # fmt: skip
        return say(
            "The chance that {pollutant} exceeds its limit on {when} is {chance}.",
            pollutant=_pollutant_in(event), when=when, chance=chance,
        )  # fmt: skip

    def _when(self, time: pd.Timestamp, whole_day: bool) -> str:
        language = self.language
        return language.date(time) if whole_day else language.moment(self.on_the_clock(time))

    def _alert(self, alert: Any) -> str:
        language = self.language
        say = self.language.say
        when = self._when(alert.time, alert.per == "day")
        if alert.state != "undecided":
            threshold = language.percent(alert.threshold)
            rule = say("An alert is issued from {threshold}.", threshold=threshold)
            text = language.sentences([self.likelihood(alert.event, when, alert.probability), rule])
        elif phase := _phase_in(alert.event):
            text = say("Alert phase {phase} cannot be ruled out on {when}.", phase=phase, when=when)
        else:
            text = say(
                "It cannot be ruled out that {pollutant} exceeds its limit on {when}.",
                pollutant=_pollutant_in(alert.event), when=when,
            )  # fmt: skip
        if pd.isna(alert.region):
            return text
        return say("Area {region}: {text}", region=alert.region, text=text)

    def _call(self, call: Call) -> str:
        language = self.language
        say = self.language.say
        values = {
            "pollutant": label(call.pollutant),
            "phase": _numeral(call.phase),
            "when": self._when(call.last, call.daily),
        }
        if call.suspect:
            text = say(
                "Unchecked readings of {pollutant} point to alert phase {phase} on {when}.",
                **values,
            )
        elif call.ongoing:
            text = say(
                "Measured {pollutant} has already reached alert phase {phase}, as of {when}.",
                **values,
            )
        else:
            text = say("Measured {pollutant} was last in alert phase {phase} on {when}.", **values)
        if not call.stations:
            return text
        known = self.station_names
        names = language.listed([known.get(s, s) for s in call.stations], _MOST_STATIONS_NAMED)
        return language.sentences([text, say("Measured at: {stations}.", stations=names)])


def _numeral(phase: int) -> str:
    return phase_name(phase).removeprefix("Phase ")


def _phase_in(event: str) -> str:
    match = re.match(r"phase (\d+)", event)
    return _numeral(int(match[1])) if match else ""


def _pollutant_in(event: str) -> str:
    return label(event.removesuffix(" exceedance"))
