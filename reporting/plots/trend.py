"""Plots of a trend, of the weather's effects, and of a projection."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from exceedance.monitoring.network import NetworkLike, as_network
from exceedance.posterior.summaries import summarise
from exceedance.reporting import style
from exceedance.reporting.wording import with_units

_COLUMNS = 4
_LEAST_DAYS = 274  # of a year whose mean is shown


def _grid(names: list[str], **shared: bool) -> tuple[Figure, list[Axes]]:
    """A panel for each name, which is its title if there are several."""
    if len(names) == 1:
        return style.panels(width=style.WIDE, height=3.4)
    columns = min(len(names), _COLUMNS)
    rows = -(-len(names) // columns)
    figure, axes = style.panels(rows, columns, width=style.WIDE, height=0.7 + 1.9 * rows, **shared)
    for ax in axes[len(names) :]:
        ax.remove()
    for ax, name in zip(axes, names, strict=False):
        ax.set_title(style.plain(name), fontsize=9)
    return figure, axes[: len(names)]


def _band(ax: Axes, x: Any, rows: pd.DataFrame) -> tuple:
    band = ax.fill_between(x, rows["lower"], rows["upper"], color=style.BLUE, alpha=0.25, lw=0)
    return ax.plot(x, rows["mean"], color=style.BLUE)[0], band


def plot_trend(trend: pd.DataFrame) -> Figure:
    """The series under typical weather, beside the months as they were measured.

    Parameters
    ----------
    trend : pandas.DataFrame
        What a `WeatherAdjustedTrend` fit's `trend` returns, for the city or for each station.

    Returns
    -------
    matplotlib.figure.Figure
    """
    several = "station" in trend.index.names
    parts = dict(list(trend.groupby("station", sort=False))) if several else {"": trend}
    figure, axes = _grid(list(parts), sharex=True, sharey=True)
    for ax, rows in zip(axes, parts.values(), strict=True):
        times = rows.index.get_level_values("time")
        years = times.year + times.day_of_year / 365
        (raw,) = ax.plot(years, rows["measured"], color=style.GREY, linewidth=0.7)
        line, band = _band(ax, years, rows)
        ax.xaxis.set_major_locator(MaxNLocator(3 if len(parts) > 1 else 9, integer=True))
        ax.ticklabel_format(axis="x", useOffset=False)
    axes[0].set_ylim(bottom=0)
    figure.supylabel(style.axis_label(trend.attrs["pollutant"], trend.attrs["units"]), fontsize=10)
    style.legend(figure, [(raw, "monthly mean, measured"), (line, "trend"), (band, "its interval")])
    return figure


def plot_weather_effects(effects: pd.DataFrame) -> Figure:
    """How each covariate moves the value, against the average day.

    Parameters
    ----------
    effects : pandas.DataFrame
        What a `WeatherAdjustedTrend` fit's `weather_effects` returns.

    Returns
    -------
    matplotlib.figure.Figure
    """
    parts = dict(list(effects.groupby("covariate", sort=False)))
    figure, axes = _grid([""] * max(len(parts), 1), sharey=True)
    for ax, (name, rows) in zip(axes, parts.items(), strict=False):
        _band(ax, rows.index.get_level_values("value"), rows)
        ax.axhline(0, color=style.INK, linewidth=0.7)
        ax.set_xlabel(style.plain(with_units(name, effects.attrs["units"][name])))
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        if name.endswith("wind_direction"):
            ax.set_xticks(np.arange(0, 361, 90), ["N", "E", "S", "W", "N"])
            ax.set_xlabel("where the wind comes from")
    figure.supylabel("against the average day", fontsize=10)
    return figure


def plot_projection(
    data: xr.DataArray, observed: NetworkLike, limits: Mapping[str, float] | None = None
) -> Figure:
    """Each station's yearly means as measured, and as projected with 90% intervals.

    Parameters
    ----------
    data : xarray.DataArray
        One pollutant's daily paths.
    observed : xarray.Dataset or pandas.DataFrame
        The same daily statistic as measured. A year is shown if three quarters of it are there.
    limits : dict, optional
        Levels to draw, by their names.

    Returns
    -------
    matplotlib.figure.Figure
    """
    past = as_network(observed)[data.name].sel(station=data["station"].values)
    seen = past.sel(time=past["time"] < data["time"][0]).groupby("time.year")
    measured = seen.mean().where(seen.count() >= _LEAST_DAYS)
    # The paths' first year may have begun before them.
    ahead = data.groupby("time.year")
    total, days = (
        own + before.reindex(year=own["year"], fill_value=0)
        for own, before in ((ahead.sum(), seen.sum()), (ahead.count(), seen.count()))
    )
    means = (total / days).where(days >= _LEAST_DAYS)
    coming = summarise(means, 0.9)
    # The mean of a widening spread would rise even where the level falls.
    coming["mean"] = means.median(["chain", "draw"]).transpose(*coming.index.names).to_series()
    measured = measured.where(measured["year"] < total["year"][0])
    figure, axes = _grid(list(data["station"].values), sharex=True, sharey=True)
    for station, ax in zip(data["station"].values, axes, strict=True):
        rows = coming.xs(station, level="station")
        line, band = _band(ax, rows.index, rows)
        (dots,) = ax.plot(measured["year"], measured.sel(station=station), ".", color=style.INK)
        lines = [
            (ax.axhline(level, color=style.RED, linestyle=dash, linewidth=1), name)
            for (name, level), dash in zip((limits or {}).items(), cycle(style.DASHES))
        ]
        ax.xaxis.set_major_locator(MaxNLocator(3 if len(axes) > 1 else 9, integer=True))
    axes[0].set_ylim(bottom=0)
    figure.supylabel(style.axis_label(str(data.name), data.attrs.get("units")), fontsize=10)
    entries = [(dots, "measured"), (line, "extrapolated, median"), (band, "90% interval"), *lines]
    style.legend(figure, entries, columns=5)
    return figure
