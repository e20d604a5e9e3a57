"""The maps of a map's report."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from exceedance.reporting.document import Block, Pictures, Section
from exceedance.reporting.plots.maps import CHANCE, DAYS, LEVEL, SPREAD, MapSheet
from exceedance.reporting.sections.maps.mapped import Mapped, date

# Its scale starts at 0, or small differences would look like a pattern.
_UNCERTAINTY = "Its uncertainty (standard deviation)"
_HALF_INTERVAL = 1.645  # of 90%, in standard deviations
_FLAT = ": no pattern can be told"


def maps_section(mapped: Mapped) -> Section:
    sheet = MapSheet(mapped.layout, mapped.stations, mapped.places["trusted"].to_numpy())
    places = mapped.places
    law = mapped.summary.law
    blocks = list[Block]()
    patterned = mapped.summary.has_pattern
    counted = []
    if law.daily and len(mapped.times) > 1:
        most = max(1, places["days" if patterned else "days_upper"].max())
        counted = [
            sheet.plot(places["days"], f"Expected days {mapped.above}", "days", DAYS, (0, most)),
            sheet.plot(places["probability"], "Chance of at least one such day", "%", CHANCE),
        ]
    if mapped.by_day:
        for day in mapped.times:
            caption = f"The {mapped.quantity} on {day:%A} {date(day)}"
            blocks.append(Pictures(_day(mapped, sheet, day, mapped.times), caption))
        blocks += [Pictures(counted, f"All of {mapped.span}")] if counted else []
        return Section("Maps", blocks)
    levels = [
        sheet.plot(
            places["level"],
            "Mean level" + ("" if patterned else _FLAT),
            mapped.units,
            LEVEL,
            _span(places, patterned),
        ),
        sheet.plot(places["level_sd"], _UNCERTAINTY, mapped.units, SPREAD, (0, None)),
    ]
    blocks.append(Pictures(levels + counted, f"The {mapped.quantity}, {mapped.span}"))
    if law.annual:
        years = [
            sheet.plot(
                places[f"noncompliance_{year}"], f"Chance of {mapped.failing(year)}", "%", CHANCE
            )
            for year in law.years
        ]
        limits = "; ".join(limit.description for limit in law.annual.limits)
        blocks.append(Pictures(years, f"Against {law.annual.name}: {limits}"))
    worst = mapped.worst_day
    blocks.append(Pictures(_day(mapped, sheet, worst, [worst]), f"The worst day, {date(worst)}"))
    return Section("Maps", blocks)


def _day(
    mapped: Mapped, sheet: MapSheet, day: pd.Timestamp, shown: pd.DatetimeIndex
) -> list[Figure]:
    """The days that are `shown` share their colour scales."""
    summary = mapped.summary
    figures = []
    own = summary.days.sel(time=day)
    every = summary.days.sel(time=shown)
    if summary.law.daily:
        title = f"Chance of being {mapped.above}"
        figures.append(sheet.plot(own["probability"].values, title, "%", CHANCE))
    title = "Expected level" + ("" if summary.day_has_pattern[day] else _FLAT)
    span = _span(every, summary.day_has_pattern[shown].any())
    most = float(every["level_sd"].max())
    return [
        *figures,
        sheet.plot(own["level"].values, title, mapped.units, LEVEL, span),
        sheet.plot(own["level_sd"].values, _UNCERTAINTY, mapped.units, SPREAD, (0, most)),
    ]


def _span(figures: Any, patterned: bool) -> tuple[float, float]:
    """The levels' range. Without a pattern the colours also span a place's 90% interval."""
    margin = 0 if patterned else _HALF_INTERVAL * float(np.median(figures["level_sd"]))
    return max(0, float(figures["level"].min()) - margin), float(figures["level"].max()) + margin
