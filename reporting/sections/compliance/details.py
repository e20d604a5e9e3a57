"""The compliance report below its answer: each limit, the days that exceed, and the rules."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.monitoring.limit_rules import Limit
from exceedance.monitoring.standards import Standard
from exceedance.posterior.law.limit_check import NOT_ASSESSED, UNDECIDED
from exceedance.reporting.document import Block, Bullets, Pictures, Section, Table, Text, cell
from exceedance.reporting.plots.compliance import plot_calendar, plot_limit, plot_stations_exceeding
from exceedance.reporting.sections.compliance.grids import limit_grid, years_grid
from exceedance.reporting.sections.compliance.judged import Judged, figure
from exceedance.reporting.wording import counted

_MOST_EPISODES = 15


def limits_section(judged: Judged) -> Section:
    """Each limit's figures by station and year, and what could not be assessed."""
    table = judged.table
    year = judged.latest
    figures = []
    grids = []
    for limit in judged.result.standard.limits:
        rows = table[table["limit"] == limit.description].dropna(subset="value")
        if (rows["year"] == year).any() and rows["value"].any():
            figures.append(plot_limit(rows, limit, year))
        if len(rows):
            grids.append(replace(limit_grid(rows), folded=True))
    blocks: list[Block] = [] if grids else [Text("The data give a figure for none of the limits.")]
    if figures:
        caption = "Highest first. A figure that is not assessed rests on the values present"
        blocks.append(Pictures(figures, caption))
    blocks += [years_grid(judged), *grids] if len(table) else []
    if len(reasons := table[table["verdict"] == NOT_ASSESSED]["note"]):
        reasons = reasons.str.replace(rf"; {UNDECIDED}.*", "; the year is not over", regex=True)
        causes = [f"{text} ({count})" for text, count in reasons.value_counts().items()]
        summary = "None of these counts as a pass."
        if any(limit.optional for limit in judged.result.standard.limits):
            summary += " A limit that counts only where measured does not withhold one."
        title = "Why a limit was not assessed, and for how many stations and years"
        blocks += [Bullets(causes, title), Text(summary, "note")]
    return Section("Limit by limit", blocks)


def days_section(
    judged: Judged, episodes: pd.DataFrame, events: xr.DataArray, min_days: int
) -> Section:
    """From the network's episodes, and the daily exceedances on (time, pollutant, station)."""
    year = events.sel(time=str(judged.latest))
    exceeded = [name for name in year["pollutant"].values if year.sel(pollutant=name).sum() > 0]
    calendars = [plot_calendar(year.sel(pollutant=name), judged.latest) for name in exceeded]
    blocks: list[Block] = [
        Pictures(calendars, "The days above an hourly or daily level")
        if calendars
        else Text(f"No day of {judged.latest} is known to be above an hourly or daily level."),
        Pictures([plot_stations_exceeding(events)], "Stations above such a level, in all years"),
        Text(
            f"An episode is a run of at least {counted(min_days, 'day')} on each of which some "
            f"station is above the same hourly or daily level. These years have {len(episodes)}."
        ),
    ]
    if len(episodes):
        longest = episodes.sort_values("days", ascending=False, kind="stable")[:_MOST_EPISODES]
        table = pd.DataFrame(
            {
                "limit": longest["limit"],
                "from": longest["start"],
                "to": longest["end"],
                "days": longest["days"].astype(str) + np.where(longest["open_ended"], "+", ""),
                "peak": longest["peak"].map(figure) + "\n" + longest["peak_day"].map(cell),
                "peak at": longest["peak_station"].map(judged.station_names),
                "most stations": longest["stations"],
            }
        )
        caption = "The longest episodes. One marked + borders on missing data, and may be longer."
        blocks.append(Table(table.set_index("limit"), caption))
    return Section("Days and episodes", blocks)


def rules_section(standard: Standard, rounding: bool, deductions: bool) -> Section:
    """The rules as they were applied, and where they come from."""
    rules = pd.DataFrame(
        {
            "limit": [_described(limit) for limit in standard.limits],
            "a year needs": [str(limit.year_capture) for limit in standard.limits],
            "rounding": [_rounding(limit) for limit in standard.limits],
        }
    )
    notes = [
        "Years are calendar years and days run from midnight to midnight, in local standard time.",
        "The capture shown is that of the whole year. On too little data a limit is never met. It "
        "is exceeded if no values in place of the missing ones could save it, or if its rule lets "
        "a figure above the level stand.",
        "An unfinished year is undecided while its remaining hours could change the verdict.",
        "Values that no outdoor air can have are left out and named. Suspect values count.",
        "Deductions are made before any rounding, and leave the capture as it is."
        if deductions
        else "Nothing is deducted for natural sources, winter salting or exceptional events.",
    ]
    if standard.reference:
        notes.append(
            f"Gases are converted between ppb and µg/m³ at {standard.reference.kelvin:g} K and "
            f"{standard.reference.kilopascal:g} kPa. Values given by mass are taken as they are."
        )
    if not rounding:
        notes.append("The standard's rounding rules are switched off.")
    source = Text(f"Source: {standard.source or 'not stated.'}", "note")
    return Section(
        "The rules", [source, Table(rules, standard.title or standard.name), Bullets(notes)]
    )


def _described(limit: Limit) -> str:
    details = {
        limit.allowance: True,
        "counts only where measured": limit.optional,
        "scaled up for the days not sampled": limit.scale_count,
        "periods do not overlap": limit.no_overlap,
        "stands on incomplete years": limit.year_capture.count_if_exceeded is not None,
        "the higher figure with or without the short days": limit.rank_short_days,
    }
    return f"{limit}\n" + "; ".join(text for text, holds in details.items() if text and holds)


def _rounding(limit: Limit) -> str:
    stages = {
        "hours": limit.round_hours,
        "values": limit.round_values,
        "result": limit.round_result,
    }
    return "; ".join(f"{stage} {rule}" for stage, rule in stages.items() if rule) or "none"
