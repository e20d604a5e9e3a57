"""Plots of a backtest."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from exceedance.core.errors import require_choice
from exceedance.monitoring.quantities import label
from exceedance.reporting import style

_MOST_LARGE_LABELS = 40


def plot_backtest(daily: xr.Dataset, pollutant: str) -> Figure:
    """Each day's forecast against what was measured.

    Parameters
    ----------
    daily : xarray.Dataset
        A backtest's `daily`.
    pollutant : str
        One of its pollutants.

    Returns
    -------
    matplotlib.figure.Figure
        The model's median and 90% interval, with a dot for each measurement.
    """
    require_choice("pollutant", pollutant, daily.indexes["pollutant"])
    own = daily.sel(pollutant=pollutant).isel(forecaster=0)
    times = own["time"].values
    draws = own["draws"]
    observed = own["observed"].values
    figure, (ax,) = style.panels(width=style.WIDE)
    lower, upper = style.interval(draws, 0.9)
    band = ax.fill_between(times, lower, upper, color=style.SKY, alpha=0.45, linewidth=0)
    (median,) = ax.plot(times, np.median(draws, draws.get_axis_num("draw")), linewidth=0.8)
    (dots,) = ax.plot(times, observed, ".", color=style.INK, markersize=3.5)
    ax.set_ylabel(style.axis_label(pollutant, own["units"].item()))
    ax.set_ylim(bottom=0)
    style.date_axis(ax)
    style.legend(figure, [(median, "Forecast median"), (band, "90% interval"), (dots, "Measured")])
    return figure


def plot_horizons(
    scores: pd.DataFrame, pollutant: str, units: str | None = None, step: str = "hour"
) -> Figure:
    """CRPS by lead.

    Parameters
    ----------
    scores : pandas.DataFrame
        A backtest's `by_horizon()`.
    pollutant : str
        One of its pollutants.
    units : str, optional
        The pollutant's units, for the axis.
    step : str, default "hour"
        What a lead counts, "hour" or "day", for the axis.

    Returns
    -------
    matplotlib.figure.Figure
        A line for each forecaster.
    """
    require_choice("pollutant", pollutant, scores.index.unique("pollutant"))
    figure, (ax,) = style.panels(height=3.5)
    entries = []
    own = scores.loc[pollutant]["crps"]
    for i, (name, crps) in enumerate(own.groupby("forecaster", sort=False)):
        leads = crps.index.get_level_values("lead")
        (line,) = ax.plot(leads, crps.to_numpy(), linewidth=1, ms=3, **style.series_style(i))
        entries.append((line, name))
    ax.set(
        xlabel=f"{step.capitalize()}s ahead", ylabel=f"CRPS, {style.axis_label(pollutant, units)}"
    )
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    style.legend(figure, entries, columns=2)
    return figure


def plot_fairmode(indicator: pd.Series) -> Figure:
    """FAIRMODE's indicator, by pollutant and station, against its objective."""
    figure = _by_station(indicator, 1, "Objective: at most 1")
    figure.axes[0].set(ylabel="Forecast indicator", ylim=(0, 1.15 * max(1, indicator.max())))
    return figure


def plot_station_skill(skill: pd.Series) -> Figure:
    """The share of persistence's CRPS that is saved, by pollutant and station."""
    figure = _by_station(100 * skill, 0, "Persistence")
    figure.axes[0].set(ylabel="CRPS saved (%)")
    return figure


def _by_station(values: pd.Series, reference: float, meaning: str) -> Figure:
    table = values.unstack("pollutant").reindex(
        index=values.index.unique("station"), columns=values.index.unique("pollutant")
    )
    figure, (ax,) = style.panels(width=style.WIDE, height=3.2)
    entries = []
    for i, (name, own) in enumerate(table.items()):
        (dots,) = ax.plot(range(len(table)), own.to_numpy(), ms=6, **style.series_style(i))
        dots.set_linestyle("none")
        entries.append((dots, label(name)))
    line = ax.axhline(reference, color=style.INK, linewidth=1, linestyle="--")
    ax.set_xticks(range(len(table)), table.index, rotation=90 if len(table) > 8 else 0)
    if len(table) > _MOST_LARGE_LABELS:
        ax.tick_params(axis="x", labelsize="x-small")
    style.legend(figure, [*entries, (line, meaning)])
    return figure
