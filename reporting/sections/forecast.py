"""Tomorrow's risk, as a report's sections."""

import re
from typing import Any

import pandas as pd

from exceedance.monitoring.network import WHOLE_NETWORK
from exceedance.monitoring.quantities import label
from exceedance.posterior.law.probability_alerts import phase_event
from exceedance.posterior.law.risk.measured import Call
from exceedance.posterior.law.risk.result import ForecastRisk
from exceedance.posterior.places import ANYWHERE
from exceedance.reporting.document import Block, Bullets, Pictures, Section, Table, Text
from exceedance.reporting.plots.forecast import plot_fan
from exceedance.reporting.wording import chance, joined, phase_name

_MOST_REGIONS_DRAWN = 10
_MOST_STATIONS_SHOWN = 30
_OPEN = (
    "Where a lack of monitors or readings leaves some paths undecided, ≥ marks the share of paths "
    "in which the event is certain."
)


def event_name(event: str) -> str:
    if match := re.fullmatch(r"phase (\d+)( or above)?", event):
        return phase_name(int(match[1])) + (match[2] or "")
    return f"{label(event.removesuffix(' exceedance'))} exceedance"


def day_title(risk: ForecastRisk, day: pd.Timestamp) -> str:
    title = f"{day:%A} {day.day} {day:%B %Y}"
    if day < risk.start:
        return f"{title}, measured until {risk.start:%H:%M} and forecast from then"
    return title


def _texts(risk: ForecastRisk, per: str) -> pd.DataFrame:
    rows = risk.table[risk.table["per"] == per].fillna({"region": ANYWHERE})
    texts = [chance(*pair) for pair in zip(rows["probability"], rows["undecided"], strict=True)]
    return rows.assign(text=texts, name=rows["event"].map(event_name))


def _grid(rows: pd.DataFrame, index: str) -> pd.DataFrame:
    """The texts by region, the whole city first."""
    regions = sorted(rows["region"].unique(), key=lambda region: region != ANYWHERE)
    if regions == [ANYWHERE, WHOLE_NETWORK]:
        regions = [ANYWHERE]
    grid = rows.pivot(index=index, columns="region", values="text")
    return grid.reindex(index=rows[index].unique(), columns=regions).rename_axis(columns=None)


def day_table(risk: ForecastRisk, day: pd.Timestamp) -> pd.DataFrame:
    rows = _texts(risk, "day")
    return _grid(rows[rows["time"] == day], "name").rename_axis("Event")


def main_events(risk: ForecastRisk) -> list[str]:
    events = [event for event in risk.table["event"].unique() if event.endswith(" exceedance")]
    first_phase = [phase_event(1, risk.rules.highest_phase)] if risk.rules else []
    return first_phase + events


def hour_name(time: pd.Timestamp) -> str:
    return f"{time:%d %b %H:%M}"


def hour_table(risk: ForecastRisk) -> pd.DataFrame:
    """The main events anywhere in the city. Phases are blank between their decision hours."""
    rows = _texts(risk, "hour")
    rows = rows[(rows["region"] == ANYWHERE) & rows["event"].isin(main_events(risk))]
    grid = rows.pivot(index="time", columns="name", values="text").fillna("")
    hours = pd.Index(map(hour_name, grid.index), name="Hour beginning")
    return grid.set_axis(hours).rename_axis(columns=None)


def alert_lines(risk: ForecastRisk) -> list[str]:
    """A sentence for each phase that is called already, and for each alert."""

    def line(alert: Any) -> str:
        place = "anywhere" if pd.isna(alert.region) else f"in {alert.region}"
        place = place if risk.draws else f"at {risk.stations['station'].iloc[0]}"
        when = f"on {alert.time:%Y-%m-%d}" + (
            f" at {alert.time:%H:%M}" if alert.per == "hour" else ""
        )
        return (
            f"Alert {alert.state}: {event_name(alert.event)} {place} {when} has probability "
            f"{chance(alert.probability)}, against a threshold of {100 * alert.threshold:.3g}%"
            + (", which is within simulation error." if alert.borderline else ".")
        )

    lines = [*map(_call_line, risk.called), *map(line, risk.alerts.itertuples())]
    if risk.not_assessed and risk.alerts["event"].str.startswith("phase").any():
        lines.append(
            f"Not assessed: whether {unassessed(risk)} will call a phase. Forecast that too, or "
            "use rules without it."
        )
    return lines + [f"Not assessed: the alert {alert}." for alert in risk.unjudged]


def unassessed(risk: ForecastRisk) -> str:
    """The triggers that the forecast leaves out, as alternatives."""
    names = (f"{label(each.pollutant)} ({each.statistic})" for each in risk.not_assessed)
    return " or ".join(dict.fromkeys(names))


def _call_line(call: Call) -> str:
    form = "%Y-%m-%d" if call.daily else "%Y-%m-%d %H:%M"
    first = format(call.first, form)
    last = format(call.last, form)
    when = f"{'on' if call.daily else 'at'} {last}" if first == last else f"from {first} to {last}"
    where = f" at {joined(call.stations, 12)}" if call.stations else ""
    phase = phase_name(call.phase).replace("Phase", "phase")
    return (
        f"{'Suspect readings' if call.suspect else 'Measured'}: {label(call.pollutant)}{where} "
        f"{'calls' if call.ongoing else 'called'} {phase} {when}."
    )


def station_table(risk: ForecastRisk, day: pd.Timestamp) -> pd.DataFrame:
    """The main events at each station, blank where it does not measure."""
    rows = risk.stations[(risk.stations["time"] == day)]
    rows = rows[rows["event"].isin(main_events(risk))].fillna({"region": ""})
    rows = rows.assign(text=rows["probability"].map(chance), name=rows["event"].map(event_name))
    grid = rows.pivot(index=["region", "station"], columns="name", values="text").fillna("")
    grid = grid[rows["name"].unique()].rename_axis(["Region", "Station"]).rename_axis(columns=None)
    if len(grid) > _MOST_STATIONS_SHOWN and not rows["region"].any():  # too many to scan
        ranked = (
            rows.groupby("station")["probability"].max().sort_values(ascending=False, kind="stable")
        )
        return grid.droplevel("Region").loc[ranked.index].rename_axis("Station")
    return grid if rows["region"].any() else grid.droplevel("Region")


def basis(risk: ForecastRisk) -> list[str]:
    """What the probabilities rest on, and what they leave open."""
    if not risk.draws:
        return []
    lines = [
        f"From {risk.draws:,} joint paths of daily values, which begin on {risk.start:%Y-%m-%d} "
        "and use no measurement from that day on."
        if risk.step == "day"
        else f"From {risk.draws:,} joint paths that begin at {risk.start:%Y-%m-%d %H:%M} local "
        "standard time, and use no later measurement."
    ]
    if (last := risk.last.normalize()) not in risk.days:
        lines.append(f"{last:%Y-%m-%d} is covered only in part, so only its hours are given.")
    return [*lines, _OPEN] if risk.table["undecided"].any() else lines


def detail_sections(risk: ForecastRisk) -> list[Section]:
    """What lies behind the bulletin: tomorrow by region and station, then other days and hours."""
    if not risk.draws:
        return []
    fans = [plot_fan(risk, fan.pollutant) for fan in risk.fans]
    day: list[Block] = [Pictures(fans, "The highest value at any station. Tomorrow is shaded.")]
    if risk.tomorrow in risk.days:
        title = f"Probabilities for {day_title(risk, risk.tomorrow)}"
        stations = station_table(risk, risk.tomorrow)
        own_value = ". For a phase, that the station's own value reaches it" if risk.rules else ""
        day += [
            Table(day_table(risk, risk.tomorrow), title),
            Table(stations, f"By station{own_value}", folded=len(stations) > _MOST_STATIONS_SHOWN),
        ]
    day.append(Text(" ".join(basis(risk)), "note"))
    coming = Section(f"The coming {risk.step}s", _details(risk))
    return [Section("Regions and stations", day), coming]


def _day_by_day(risk: ForecastRisk, event: str) -> pd.DataFrame:
    rows = _texts(risk, "day")
    rows["Day"] = [f"{day:%a} {day.day} {day:%b}" for day in rows["time"]]
    return _grid(rows[rows["event"] == event], "Day")


def _details(risk: ForecastRisk) -> list[Block]:
    blocks: list[Block] = []
    if 1 < risk.fans[0].quantiles.sizes["region"] - 1 <= _MOST_REGIONS_DRAWN:
        fans = [plot_fan(risk, fan.pollutant, by_region=True) for fan in risk.fans]
        blocks.append(Pictures(fans, "The highest value in each region. Tomorrow is shaded."))
    if risk.step == "day":
        blocks += [
            Table(_day_by_day(risk, e), f"{event_name(e)}, day by day") for e in main_events(risk)
        ]
    for day in risk.days.drop(risk.tomorrow, errors="ignore"):
        if risk.step == "hour" or risk.rules:  # or else the tables above say it all
            blocks.append(Table(day_table(risk, day), day_title(risk, day), folded=True))
    hours = _texts(risk, "hour")
    hours["Hour beginning"] = hours["time"].dt.strftime("%Y-%m-%d %H:%M")
    for event in main_events(risk):
        if len(own := hours[hours["event"] == event]):
            caption = f"{event_name(event)}, hour by hour"
            blocks.append(Table(_grid(own, "Hour beginning"), caption, folded=True))
    judged = [f"Phases, {risk.rules.name}: {t}" for t in risk.rules.triggers] if risk.rules else []
    if risk.standard:
        judged += [f"Limit, {risk.standard.name}: {limit}" for limit in risk.standard.limits]
    judged += [law.caveat for law in (risk.rules, risk.standard) if law and law.caveat]
    return [*blocks, Bullets(judged)]
