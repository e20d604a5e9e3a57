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
PANELS = 6  # of a figure that fits a phone
_LEAST_DAYS = 274  # of a year whose mean is shown


def in_batches(stations: list[str]) -> list[list[str]]:
    return [stations[first : first + PANELS] for first in range(0, len(stations), PANELS)]


def station_panels(names: list[str]) -> tuple[Figure, list[Axes]]:
    """A panel for each station, on shared axes."""
    figure, axes = _grid(len(names), sharex=True, sharey=True)
    for ax, name in zip(axes, names, strict=True):
        title = style.wrapped(name, 48 if len(names) == 1 else 24)
        ax.set_title(title, fontsize=8.5)
    return figure, axes


def _grid(count: int, **shared: bool) -> tuple[Figure, list[Axes]]:
    """As narrow as a phone, unless the panels are many."""
    columns = min(count, 2 if count <= PANELS else _COLUMNS)
    rows = -(-count // columns)
    width = style.WIDE if count > PANELS else style.NARROW
    height = 3.4 if count == 1 else 1.1 + 1.55 * rows
    figure, axes = style.panels(rows, columns, width=width, height=height, **shared)
    for number in range(count, len(axes)):
        axes[number].remove()
        axes[number - columns].tick_params(labelbottom=True)
    return figure, axes[:count]


def year_axis(ax: Axes, panels: int) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(3 if panels > 1 else 6, integer=True, min_n_ticks=1))
    ax.ticklabel_format(axis="x", useOffset=False)


def _band(ax: Axes, x: Any, rows: pd.DataFrame) -> tuple:
    band = ax.fill_between(x, rows["lower"], rows["upper"], color=style.BLUE, alpha=0.25, lw=0)
    return ax.plot(x, rows["mean"], color=style.BLUE)[0], band


def plot_trend(trend: pd.DataFrame) -> Figure:
    """The trend, beside the months as they were measured.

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
    figure, axes = station_panels(list(parts))
    for ax, rows in zip(axes, parts.values(), strict=True):
        times = rows.index.get_level_values("time")
        years = times.year + times.day_of_year / 365
        (raw,) = ax.plot(years, rows["measured"], color=style.GREY, linewidth=0.7)
        line, band = _band(ax, years, rows)
        year_axis(ax, len(axes))
    axes[0].set_ylim(bottom=0)
    figure.supylabel(style.axis_label(trend.attrs["pollutant"], trend.attrs["units"]), fontsize=10)
    style.legend(figure, [(raw, "measured months"), (line, "trend"), (band, "its interval")])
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
    figure, axes = _grid(max(len(parts), 1), sharey=True)
    for ax, (name, rows) in zip(axes, parts.items(), strict=False):
        _band(ax, rows.index.get_level_values("value"), rows)
        ax.axhline(0, color=style.INK, linewidth=0.7)
        ax.set_xlabel(style.wrapped(with_units(name, effects.attrs["units"][name]), 20))
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        if name.endswith("wind_direction"):
            ax.set_xticks(np.arange(0, 361, 90), ["N", "E", "S", "W", "N"])
            ax.set_xlabel("wind from")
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
    figure, axes = station_panels(list(data["station"].values))
    for station, ax in zip(data["station"].values, axes, strict=True):
        rows = coming.xs(station, level="station")
        line, band = _band(ax, rows.index, rows)
        (dots,) = ax.plot(measured["year"], measured.sel(station=station), ".", color=style.INK)
        lines = [
            (ax.axhline(level, color=style.RED, linestyle=dash, linewidth=1), name)
            for (name, level), dash in zip((limits or {}).items(), cycle(style.DASHES))
        ]
        year_axis(ax, len(axes))
    axes[0].set_ylim(bottom=0)
    figure.supylabel(style.axis_label(str(data.name), data.attrs.get("units")), fontsize=10)
    entries = [(dots, "measured"), (line, "extrapolated, median"), (band, "90% interval"), *lines]
    style.legend(figure, entries, columns=2)
    return figure
