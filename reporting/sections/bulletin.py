"""The first screen of a forecast's report: what a duty officer sends on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd
import xarray as xr

from exceedance.monitoring.network import WHOLE_NETWORK
from exceedance.monitoring.timeaxis import HOUR
from exceedance.posterior.law.probability_alerts import simulation_error
from exceedance.posterior.law.risk.result import ForecastRisk
from exceedance.posterior.places import ANYWHERE
from exceedance.posterior.verification.backtest import known_data
from exceedance.posterior.verification.warning_scores import LIKELY
from exceedance.reporting.document import Block, Bullets, Headlines, Section, Table, Text, Tone
from exceedance.reporting.sections.concentrations import overview
from exceedance.reporting.sections.forecast import (
    alert_lines,
    day_title,
    event_name,
    main_events,
    unassessed,
)
from exceedance.reporting.wording import chance

_NO_RECORD = (
    "There is no record yet. A study's backtest gives one, and so does keeping the forecasts with "
    "--archive."
)
# The hours around the likeliest count with it down to this share of its probability.
_NEAR_PEAK = 0.8


@dataclass(frozen=True)
class Bulletin:
    """A forecast with its doubts.

    `believed` is its other answer if the readings that were set aside are right, and `distrusted`
    that if the doubtful readings that it rests on are faulty.
    """

    risk: ForecastRisk
    doubts: Sequence[str] = ()
    fared: Sequence[str] = ()
    believed: ForecastRisk | None = None
    stale: bool = False
    distrusted: ForecastRisk | None = None

    @property
    def _others(self) -> dict[str, ForecastRisk]:
        others = {"If right": self.believed, "If faulty": self.distrusted}
        return {name: risk for name, risk in others.items() if risk is not None}

    @property
    def decides(self) -> bool:
        """Whether there is an alert rule to apply, or a phase that is called already."""
        return bool(self._word)

    @property
    def state(self) -> Literal["raised", "undecided", "clear"] | None:
        """Of the alerts and the measured phases together; None if nothing decides."""
        risk = self.risk
        states = set(self.risk.alerts["state"])
        ongoing = [call for call in risk.called if call.ongoing]
        if "raised" in states or any(not call.suspect for call in ongoing):
            return "raised"
        if "undecided" in states or ongoing or risk.unjudged:
            return "undecided"
        return "clear" if states else None

    @property
    def disputed(self) -> bool:
        """Whether suspect readings would change an alert's state."""
        return any(_states(other) != _states(self.risk) for other in self._others.values())

    @property
    def _word(self) -> str:
        if self.state is None:
            return "No alert rule is applied" if self.risk.called else ""
        return {"raised": "ALERT", "undecided": "Undecided", "clear": "No alert"}[self.state]

    @property
    def verdict(self) -> str:
        """Alert or no alert, with the probabilities that say so."""
        risk = self.risk
        word = self._word
        if not word:
            return "No alert rule is applied, so this forecast raises no alert."
        if risk.called:
            call = max(risk.called, key=lambda c: (c.ongoing, not c.suspect, c.phase))
            who = "suspect readings" if call.suspect else "the measurements"
            phase = _inline(f"phase {call.phase}")
            if call.ongoing:
                word += f": {who} already call {phase}"
            else:
                word += f", {'after' if self.state else 'but'} {who} called {phase} earlier"
        if self.disputed:
            word += ", but suspect readings would change that"
        return f"{word}{', from stale data' if self.stale else ''}."

    @property
    def all_doubts(self) -> list[str]:
        draws = self.risk.draws
        close = [
            f"The alert {alert.rule} lies within simulation error of its threshold: "
            f"{alert.probability:.1%} ± {100 * simulation_error(alert.threshold, draws):.1f}"
            " points. More draws would settle it."
            for alert in self.risk.alerts.itertuples()
            if alert.borderline
        ]
        return [*close, *self.doubts]

    def both_answers(self) -> pd.DataFrame | None:
        """The alerts and the city's main probabilities, as issued and the other way."""
        if not self._others:
            return None
        risks = {"As issued": self.risk} | self._others
        table = pd.DataFrame({name: _answers(risk) for name, risk in risks.items()}).fillna("")
        return table[table.nunique(axis=1) > 1].rename_axis("Suspect readings")

    def section(self) -> Section:
        risk = self.risk
        word = self._word
        calm = word == "No alert" and not (self.stale or self._others or risk.called)
        tone: Tone = "raised" if word == "ALERT" else "clear" if calm else "open"
        lines = alert_lines(risk)
        blocks: list[Block] = [
            Text("\n".join([self.verdict, *lines]), tone) if word else Text(self.verdict, "note")
        ]
        if risk.tomorrow in risk.days:
            blocks.append(Headlines([_headline(risk, event) for event in main_events(risk)]))
        else:
            text = f"The forecast does not cover all of {risk.tomorrow:%Y-%m-%d}."
            blocks.append(Text(text, "warning"))
        if (both := self.both_answers()) is not None:
            blocks.append(Table(both, "Both answers: check the suspect readings before you decide"))
        blocks += overview(risk)
        nothing = "The data are stale." if self.stale else "Nothing was found."
        blocks += [
            Bullets(self.all_doubts or [nothing], "What is doubtful"),
            Bullets(self.fared or [_NO_RECORD], "How such forecasts have fared"),
        ]
        return Section(f"Tomorrow's risk: {day_title(risk, risk.tomorrow)}", blocks)

    def answer(self) -> str:
        """The verdict and tomorrow's main probabilities, for a terminal."""
        risk = self.risk
        lines = [self.verdict, *alert_lines(risk)]
        for event in main_events(risk) if risk.tomorrow in risk.days else ():
            probability, what, details = _headline(risk, event)
            meaning, *others = details.split("\n")
            lines.append(f"{probability} {what}{f': {meaning}' if meaning else ''}")
            lines += [f"  {'. '.join(others)}"] if others else []
        if (both := self.both_answers()) is not None:
            lines.append(f"\nWith the suspect readings\n{both.rename_axis(None).to_string()}")
        return "\n".join(lines)


def backtest_lines(scores: pd.DataFrame, daily: xr.Dataset) -> list[str]:
    """How a backtest's alerts fared, or else its first phase and exceedances anywhere."""
    rows = scores.reset_index().query("days > 0")
    main = rows["event"].str.fullmatch(r"phase 1( or above)?|\S+ exceedance")
    alerts = rows[rows["kind"] == "alert"]
    days = daily.indexes["time"]
    weather = " with a perfect weather forecast" if daily.attrs.get("guidance") == "perfect" else ""
    known = f", each from {known_data(daily)}" if daily.attrs["step"] == "day" else ""
    lines = []
    for row in (alerts if len(alerts) else rows[main & (rows["region"] == ANYWHERE)]).itertuples():
        subject = f"the alert {row.event}"
        if row.kind != "alert":
            subject = f"a warning from {LIKELY:.0%} of {_inline(row.event)}"
        lines.append(
            f"Backtested{weather} on {row.days:.0f} days from {days[0]:%Y-%m-%d} to "
            f"{days[-1]:%Y-%m-%d}{known}, {subject} caught {row.hits:.0f} of "
            f"{row.occurred:.0f} events, with {row.false_alarms:.0f} false alarm(s)."
        )
    return lines


def _inline(event: str) -> str:
    return event_name(event).replace("Phase", "phase")


def _states(risk: ForecastRisk) -> list[str]:
    return list(risk.alerts["state"])


def _answers(risk: ForecastRisk) -> dict[str, str]:
    alerts = {
        f"Alert {alert.rule}": f"{alert.state}, {chance(alert.probability)}"
        for alert in risk.alerts.itertuples()
    }
    days = risk.table.query("per == 'day' and region.isna()")
    return alerts | {
        f"{event_name(row.event)} on {row.time.day} {row.time:%B}": chance(row.probability)
        for row in days[days["event"].isin(main_events(risk))].itertuples()
    }


def _headline(risk: ForecastRisk, event: str) -> tuple[str, str, str]:
    rows = risk.table[risk.table["event"] == event]
    days = rows[(rows["per"] == "day") & (rows["time"] == risk.tomorrow)]
    city = days[days["region"].isna()].iloc[0]
    details = [risk.meanings.get(event, "")]
    if city["probability"] >= 0.01 or not risk.draws:
        details += [_where(risk, event, days), _when(risk, rows)]
    if risk.not_assessed and event.startswith("phase"):
        details.append(f"It leaves out what {unassessed(risk)} would call")
    if city["undecided"] >= 0.005:
        details.append(f"Gaps leave {city['undecided']:.0%} of the paths undecided")
    meaning = f"chance of {_inline(event)} on {risk.tomorrow.day} {risk.tomorrow:%B}"
    return chance(city["probability"]), meaning, "\n".join(filter(None, details))


def _where(risk: ForecastRisk, event: str, days: pd.DataFrame) -> str:
    stations = risk.stations.query("event == @event and time == @risk.tomorrow")
    if not risk.draws:
        return f"At {stations['station'].iloc[0]}"
    regions = days[days["region"].notna() & (days["region"] != WHOLE_NETWORK)]
    places = []
    if regions["probability"].map(chance).nunique() > 1:
        top = regions.loc[regions["probability"].idxmax()]
        places.append(f"in {top['region']} ({chance(top['probability'])})")
    likeliest = stations[stations["probability"] > 0].nlargest(3, "probability")
    if len(likeliest) and len(stations) > 1:
        named = (f"{row.station} ({chance(row.probability)})" for row in likeliest.itertuples())
        places.append(f"at {', '.join(named)}")
    return f"Likeliest {'; '.join(places)}" if places else ""


def _when(risk: ForecastRisk, rows: pd.DataFrame) -> str:
    hours = rows[(rows["per"] == "hour") & rows["region"].isna()].set_index("time")["probability"]
    hours = hours[hours.index.normalize() == risk.tomorrow]
    if not hours.max() > 0:
        return ""
    near = hours.index[hours >= _NEAR_PEAK * hours.max()]
    first = last = hours.idxmax()
    while first - HOUR in near:
        first -= HOUR
    while last + HOUR in near:
        last += HOUR
    if (first.hour, last.hour) == (0, 23):
        return "About as likely at any hour"
    return f"Likeliest from {first:%H}:00 to {last.hour + 1:02d}:00"
