"""A limit's yearly figure at each station, as measured and as projected."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from exceedance.monitoring.limit_rules import Limit
from exceedance.reporting import style
from exceedance.reporting.plots.trend import station_panels, year_axis
from exceedance.reporting.wording import limit_figure

_MOST_STATIONS = 30
_LONGEST_NAME = 26
_WIDTH = np.array([-0.2, 0.2])


def _title(limit: Limit) -> str:
    name = limit_figure(limit)
    allowed = f"{limit.most:g}" if limit.form == "count" else f"{limit.most:g} {limit.units}"
    return style.wrapped(f"{name[0].upper()}{name[1:]}: {allowed} allowed", 52)


def plot_standing(today: pd.DataFrame, coming: pd.DataFrame, limit: Limit, year: int) -> Figure:
    """By station: `value` and `year` as measured, and `median`, `lower` and `upper` in `year`."""
    rows = today[["value", "year"]].join(coming, how="outer")
    rows = rows.loc[rows["median"].fillna(rows["value"]).sort_values(ascending=False).index]
    shown = rows.head(_MOST_STATIONS).reset_index(names="station")
    figure, (ax,) = style.panels(height=1.7 + 0.19 * max(len(shown), 3))
    band = ax.hlines(shown.index, shown["lower"], shown["upper"], style.SKY, linewidth=4, alpha=0.6)
    (median,) = ax.plot(shown["median"], shown.index, "D", color=style.BLUE, ms=4, clip_on=False)
    (now,) = ax.plot(shown["value"], shown.index, "o", color=style.INK, ms=4, clip_on=False)
    allowed = ax.axvline(limit.most, color=style.RED, linestyle="--", linewidth=1)
    names = [style.shortened(name, _LONGEST_NAME) for name in shown["station"]]
    ax.set_yticks(shown.index, names, size=8)
    ax.set(ylim=(len(shown) - 0.4, -0.6), xlim=(0, max(ax.get_xlim()[1], 1)))
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=limit.form == "count"))
    cut = f"\nThe highest {len(shown)} of {len(rows)} stations" if len(rows) > len(shown) else ""
    figure.suptitle(_title(limit) + cut, fontsize=9.5)
    years = shown["year"].dropna().unique()
    when = f"{years[0]:.0f}, measured" if len(years) == 1 else "last measured"
    entries = [
        (now, when),
        (allowed, "allowed"),
        (median, f"{year}, median"),
        (band, "90% interval"),
    ]
    style.legend(figure, entries, columns=2)
    return figure


def plot_years(
    measured: pd.DataFrame, coming: pd.DataFrame, limit: Limit, stations: list[str]
) -> Figure:
    """From rows of the compliance table, and `median`, `lower` and `upper` by station and year."""
    figure, axes = station_panels(stations)
    for station, ax in zip(stations, axes, strict=True):
        rows = coming.loc[station]
        past = measured[measured["station"] == station]
        # A single year has no width of its own.
        edges = rows if len(rows) > 1 else pd.concat([rows, rows]).set_axis(rows.index[0] + _WIDTH)
        band = ax.fill_between(
            edges.index, edges["lower"], edges["upper"], color=style.SKY, alpha=0.45, lw=0
        )
        (line,) = ax.plot(rows.index, rows["median"], ".-", color=style.BLUE, ms=3)
        (dots,) = ax.plot(past["year"], past["value"], ".", color=style.INK, clip_on=False)
        allowed = ax.axhline(limit.most, color=style.RED, linestyle="--", linewidth=1)
        year_axis(ax, len(axes))
    axes[0].set_ylim(0, max(axes[0].get_ylim()[1], 1))
    figure.suptitle(_title(limit), fontsize=9.5)
    entries = [(dots, "measured"), (allowed, "allowed"), (line, "extrapolated, median")]
    style.legend(figure, [*entries, (band, "90% interval")], columns=2)
    return figure
