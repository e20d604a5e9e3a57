"""Plots that check a sampler and a predictive distribution."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy  # which loads its slow `stats` only on use
import xarray as xr
from matplotlib.figure import Figure

from exceedance.reporting import style


def plot_traces(traces: Mapping[str, xr.DataArray]) -> Figure:
    """Each named scalar on (chain, draw), a line for each chain."""
    figure, axes = style.panels(len(traces), height=0.7 + 1.1 * len(traces), sharex=True)
    for ax, (name, trace) in zip(axes, traces.items(), strict=True):
        ax.plot(trace.transpose("draw", "chain").values, linewidth=0.4, alpha=0.7)
        ax.set_title(style.plain(name), size=9, loc="left")
        ax.margins(x=0)
    axes[-1].set_xlabel("Draw (a colour for each chain)")
    return figure


def plot_ranks(ranks: pd.DataFrame, title: str) -> Figure:
    """Each column's distribution function minus the uniform one, in a pointwise 99% band."""
    trials = len(ranks)
    grid = np.linspace(0, 1, 101)
    figure, (ax,) = style.panels(height=2.9 + 0.21 * ((ranks.shape[1] + 1) // 2))
    lower, upper = np.array(scipy.stats.binom.interval(0.99, trials, grid)) / trials - grid
    ax.fill_between(grid, lower, upper, color=style.GREY, alpha=0.2, linewidth=0)
    entries = []
    for i, (name, values) in enumerate(ranks.items()):
        below = (values.to_numpy()[:, None] <= grid).mean(axis=0)
        dashes = style.DASHES[i % len(style.DASHES)]
        entries.append((ax.plot(grid, below - grid, dashes, linewidth=1.1)[0], name))
    ax.set(xlim=(0, 1), xlabel="Rank of the true value (0 to 1)", ylabel="Excess share of trials")
    ax.set_title(style.plain(title), size=10, loc="left")
    style.legend(figure, entries, columns=2)
    return figure


def plot_pit(pit: Mapping[str, np.ndarray], bins: int = 20) -> Figure:
    """Histograms of where observations fell among their draws. Calibrated ones are flat.

    Parameters
    ----------
    pit : mapping of str to numpy.ndarray
        Each panel's title, and its values from `ex.posterior.pit`. NaN is left out.
    bins : int, default 20
        The number of bars.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each entry.
    """
    figure, axes = style.panels(len(pit), height=0.8 + 1.4 * len(pit), sharex=True)
    for ax, (name, values) in zip(axes, pit.items(), strict=True):
        values = np.asarray(values)[~np.isnan(values)]
        ax.hist(values, bins, range=(0, 1), density=bool(values.size), color=style.SKY, ec="white")
        ax.axhline(1, color=style.INK, linewidth=1, linestyle="--")
        ax.set_title(style.plain(name), size=9, loc="left")
        ax.set(xlim=(0, 1), ylabel="Density")
    axes[-1].set_xlabel("Share of draws below the observation (PIT)")
    return figure


def plot_reliability(tables: Mapping[str, pd.DataFrame], event: str = "") -> Figure:
    """How often an event occurred against its forecast probability.

    Parameters
    ----------
    tables : mapping of str to pandas.DataFrame
        Each forecaster's name, and its `ex.posterior.reliability`.
    event : str, optional
        The title.

    Returns
    -------
    matplotlib.figure.Figure
        A line for each forecaster, with 90% intervals.
    """
    figure, (ax,) = style.panels(height=4.2 + 0.2 * ((len(tables) + 1) // 2))
    ax.plot([0, 1], [0, 1], color=style.GREY, linewidth=1, linestyle="--")
    entries = []
    for i, (name, table) in enumerate(tables.items()):
        look = style.series_style(i)
        ax.vlines(table["forecast"], table["lower"], table["upper"], look["color"], alpha=0.4)
        (line,) = ax.plot(table["forecast"], table["observed"], linewidth=1, ms=4, **look)
        entries.append((line, name))
    ax.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
    ax.set(xlabel="Forecast probability", ylabel="Observed frequency")
    ax.set_title(style.plain(event), size=10, loc="left")
    style.legend(figure, entries, columns=2)
    return figure
