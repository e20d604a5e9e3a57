"""Measurements against limits: stations' yearly figures, and the days that exceed."""

import calendar
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from exceedance.monitoring.limit_rules import Limit
from exceedance.monitoring.quantities import label
from exceedance.posterior.law.limit_check import EXCEEDED, MET, NOT_ASSESSED, UNDECIDED
from exceedance.reporting import style

_BARS = {MET: style.BLUE, EXCEEDED: style.RED, UNDECIDED: style.ORANGE, NOT_ASSESSED: "#c3c9d1"}
_MOST_STATIONS = 30
_NONE = "#e3f0f8"
_NO_DATA = "#b4bac2"


def plot_limit(rows: pd.DataFrame, limit: Limit, year: int) -> Figure:
    """One limit's rows of the compliance table: a bar for each station in `year`, highest first."""
    own = rows[rows["year"] == year].sort_values("value", ascending=False, kind="stable")
    shown = own.head(_MOST_STATIONS).reset_index(drop=True)
    figure, (ax,) = style.panels(height=1.7 + 0.19 * max(len(shown), 3))
    entries: list = [
        (ax.barh(bars.index, bars["value"], 0.7, color=colour), f"{year}: {verdict}")
        for verdict, colour in _BARS.items()
        if len(bars := shown[shown["verdict"] == verdict])
    ]
    place = rows["station"].map(dict(zip(shown["station"], shown.index, strict=True)))
    if (earlier := place.notna() & (rows["year"] < year) & (rows["verdict"] != NOT_ASSESSED)).any():
        (dots,) = ax.plot(rows["value"][earlier], place[earlier], ".", color=style.INK, ms=3)
        entries.append((dots, "earlier years"))
    allowed = ax.axvline(rows["allowed"].iloc[0], color=style.INK, linestyle="--", linewidth=1)
    ax.set_yticks(shown.index, [style.plain(name) for name in shown["station"]], size=8)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.set_xlim(min(0, shown["value"].min()), max(ax.get_xlim()[1], 1))
    ax.grid(False, axis="y")
    units = rows["units"].iloc[0]
    ax.set_xlabel(style.plain(f"{units} above the level" if limit.form == "count" else units))
    highest = f"\nThe highest {len(shown)} of {len(own)} stations" if len(own) > len(shown) else ""
    figure.suptitle(style.plain(f"{limit}\n{limit.allowance}".strip() + highest), fontsize=9.5)
    style.legend(figure, [*entries, (allowed, "allowed")], columns=2)
    return figure


def plot_calendar(events: xr.DataArray, year: int) -> Figure:
    """One pollutant's daily exceedances on (time, station): how many stations, by month and day."""
    days = pd.date_range(str(year), f"{year}-12-31")
    stations = events.sizes["station"]
    exceeding = events.sum("station", min_count=1).to_series().reindex(days)
    grid = np.full((12, 31), np.nan)
    grid[days.month - 1, days.day - 1] = exceeding.fillna(-1)
    figure, (ax,) = style.panels(height=2.9)
    most = max(int(events.count("station").max()), 1)
    reds = colormaps["OrRd"](np.linspace(0.9, 0.3, most)[::-1])
    edges = np.arange(32) + 0.5, np.arange(13) - 0.5
    cells: dict[str, Any] = {"edgecolors": "white", "linewidth": 0.5}
    others = ListedColormap([_NO_DATA, _NONE])
    ax.pcolormesh(*edges, np.where(grid < 1, grid, np.nan), cmap=others, vmin=-1, vmax=0, **cells)
    mesh = ax.pcolormesh(
        *edges, np.where(grid >= 1, grid, np.nan), cmap=ListedColormap(reds), vmin=0.5,
        vmax=most + 0.5, **cells,
    )  # fmt: skip
    ax.set_yticks(range(12), calendar.month_abbr[1:], size=8)
    ax.set(xticks=[1, 10, 20, 31], ylim=(11.5, -0.5))
    ax.grid(False)
    title = f"{label(events['pollutant'].item())} in {year}: {(exceeding > 0).sum()} of "
    ax.set_title(style.plain(f"{title}{exceeding.count()} days"), size=10)
    entries = [(Patch(color=_NONE), "no exceedance"), (Patch(color=_NO_DATA), "too little data")]
    if stations > 1:
        ticks = MaxNLocator(5, integer=True, min_n_ticks=1)
        figure.colorbar(mesh, ticks=ticks, pad=0.02, label="Stations exceeding")
    else:
        entries.append((Patch(color=reds[0]), "exceedance"))
    style.legend(figure, entries)
    return figure


def plot_stations_exceeding(events: xr.DataArray) -> Figure:
    """For each pollutant and day, the stations that exceed among those that can be judged."""
    names = events["pollutant"].values
    height = 0.8 + 1.2 * len(names)
    figure, axes = style.panels(len(names), width=style.WIDE, height=height, sharex=True)
    days = events["time"].values
    edges = np.append(days, days[-1] + np.timedelta64(1, "D"))
    for ax, name in zip(axes, names, strict=True):
        own = events.sel(pollutant=name)
        judged = ax.stairs(own.count("station"), edges, fill=True, color="#dde1e6")
        exceeding = ax.stairs(own.sum("station"), edges, fill=True, color=style.RED)
        ax.set_ylabel(style.plain(label(name)))
        ax.set_ylim(0, events.sizes["station"])
        ax.yaxis.set_major_locator(MaxNLocator(3, integer=True, min_n_ticks=1))
    style.date_axis(axes[-1])
    style.legend(figure, [(exceeding, "stations exceeding"), (judged, "stations with enough data")])
    return figure
