"""Fan charts of a forecast."""

from typing import Any

import matplotlib.dates as mdates
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from exceedance.core.errors import require_choice
from exceedance.monitoring.timeaxis import DAY, times_of
from exceedance.posterior.fans import Fan
from exceedance.posterior.law.risk.result import ForecastRisk
from exceedance.reporting import style
from exceedance.reporting.wording import anywhere, phase_name

# A level further than this above everything drawn would squash the fan.
_HEADROOM = 1.6
_PALE = "#c4e3f5"


def plot_fan(risk: ForecastRisk, pollutant: str, *, by_region: bool = False) -> Figure:
    """The highest value at any station, or in each region: as measured, and the forecast's fan.

    Parameters
    ----------
    risk : ForecastRisk
        The result of `ex.posterior.forecast_risk`.
    pollutant : str
        One of the forecast's pollutants.
    by_region : bool, default False
        Whether to draw a panel for each region.

    Returns
    -------
    matplotlib.figure.Figure
        The median with 50% and 90% intervals, and the limits and phases that lie near. Tomorrow is
        shaded. Daily paths give a box for each day.
    """
    fans = {fan.pollutant: fan for fan in risk.fans}
    require_choice("pollutant", pollutant, fans)
    fan = fans[pollutant]
    regions = list(fan.quantiles["region"].values[:-1]) if by_region else [""]
    height = 1.7 + 1.05 * len(regions) if by_region else 3.7
    figure, axes = style.panels(len(regions), height=height, sharex=True, sharey=True)
    highest = max(float(each.fillna(0).max()) for each in (fan.quantiles, fan.measured))
    entries: dict[str, Any] = {}
    daily = risk.step == "day"
    draw = _draw_days if daily else _draw_hours
    for ax, region in zip(axes, regions, strict=True):
        ax.axvspan(risk.tomorrow, risk.tomorrow + DAY, color="#f1f3f5", linewidth=0, zorder=0)
        entries |= draw(ax, fan, region) | _levels(ax, fan, _HEADROOM * highest)
        ax.text(1.01, 0.5, style.plain(region), transform=ax.transAxes, va="center", rotation=-90)
    first = min(times_of(fan.measured)[0], risk.start)
    axes[-1].set(
        xlim=(first, risk.last.ceil(DAY) + DAY / 2 if daily else risk.last), ylim=(0, None)
    )
    every = (risk.last - first).days // (4 if daily else 6) + 1
    if daily:  # a tick stands under the middle of its day, and one under tomorrow
        ticks = pd.date_range(first, risk.last) + DAY / 2
        axes[-1].set_xticks(ticks[(ticks - risk.tomorrow).days % every == 0])
    else:
        axes[-1].xaxis.set_major_locator(mdates.DayLocator(interval=every))
        axes[-1].set_xlabel("Standard time; ticks mark midnight", size=9)
    axes[-1].xaxis.set_major_formatter(mdates.DateFormatter("%d %b"))
    place = "by region" if by_region else anywhere(list(risk.stations["station"].unique()), "any")
    axes[0].set_title(style.plain(f"Highest {fan.statistic} {place}"), size=10)
    figure.supylabel(style.axis_label(pollutant, fan.units), size=10)
    style.legend(figure, [(artist, name) for name, artist in entries.items()])
    return figure


def _draw_hours(ax: Axes, fan: Fan, region: str) -> dict[str, Any]:
    low, lower, median, upper, high = fan.quantiles.sel(region=region).values
    times = times_of(fan.quantiles)
    seen = fan.measured.sel(region=region).to_series()
    before = seen[seen.index < times[0]]
    after = seen[seen.index >= times[0]]
    entries = {
        "Measured": ax.plot(before.index, before, color=style.INK, linewidth=1.2)[0],
        "Median": ax.plot(times, median, color=style.BLUE, linewidth=1.4)[0],
        "50% interval": ax.fill_between(
            times, lower, upper, color=style.SKY, linewidth=0, zorder=1.2
        ),
        "90% interval": ax.fill_between(times, low, high, color=_PALE, linewidth=0, zorder=1.1),
    }
    if after.notna().any():
        entries["Measured later"] = ax.plot(after.index, after, ".", color=style.INK, ms=3)[0]
    return entries


def _draw_days(ax: Axes, fan: Fan, region: str) -> dict[str, Any]:
    low, lower, median, upper, high = fan.quantiles.sel(region=region).values
    noons = times_of(fan.quantiles) + DAY / 2
    seen = fan.measured.sel(region=region).to_series()
    seen.index += DAY / 2
    before = seen[seen.index < noons[0]]
    after = seen[seen.index >= noons[0]]
    half = 0.4 * DAY
    entries = {
        "Measured": ax.plot(before.index, before, ".-", color=style.INK, linewidth=1.2)[0],
        "Median": ax.hlines(median, noons - half, noons + half, style.BLUE, linewidth=1.8),
        "50% interval": ax.bar(noons, upper - lower, 0.8, lower, color=style.SKY, zorder=1.2),
        "90% interval": ax.bar(noons, high - low, 0.8, low, color=_PALE, zorder=1.1),
    }
    if after.notna().any():
        marks = ax.plot(after.index, after, "o", color=style.INK, markerfacecolor="white", ms=4)
        entries["Measured later"] = marks[0]
    return entries


def _levels(ax: Axes, fan: Fan, ceiling: float) -> dict[str, Any]:
    entries = {}
    for phase, levels in sorted(fan.levels.items()):
        colour = (style.GREEN, style.ORANGE, style.RED)[min(phase, 2)]
        dashes = style.DASHES[1 + phase % 3]
        for level in (level for level in levels if level <= ceiling):
            line = ax.axhline(level, color=colour, linestyle=dashes, linewidth=1.1)
            entries[phase_name(phase) if phase else "Limit"] = line
    return entries
