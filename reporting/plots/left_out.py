"""Predictions at left-out stations against what they measured."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from exceedance.reporting import style


def plot_left_out_days(observed: xr.DataArray, predicted: Mapping[str, xr.DataArray]) -> Figure:
    """Each method's days as dots, the first on top."""
    figure, (ax,) = style.panels(height=4.4)
    entries = []
    highest = float(observed.max())
    for index, (name, values) in enumerate(predicted.items()):
        pair = xr.align(observed, values.transpose(*observed.dims))
        colour = style.COLOURS[index]
        opacity = np.clip(2000 / observed.size, 0.15, 0.6)
        x, y = (each.values.ravel() for each in pair)
        ax.plot(x, y, ".", color=colour, ms=3, mew=0, alpha=opacity, zorder=3 - index / 10)
        entries.append((Line2D([], [], color=colour, marker="o", ls=""), name))
        highest = max(highest, float(values.max()))
    quantity = style.axis_label(str(observed.name), observed.attrs.get("units"))
    ax.set(xlabel=f"Measured {quantity}", ylabel="Predicted")
    _square(ax, highest)
    style.legend(figure, entries)
    return figure


def plot_left_out_counts(counts: pd.DataFrame) -> Figure:
    """Each station's and year's days above a threshold, with their interval."""
    figure, (ax,) = style.panels(height=4.4)
    entries = []
    for covered, colour, marker, name in (
        (True, style.BLUE, "o", "within the 90% interval"),
        (False, style.RED, "X", "outside it"),
    ):
        rows = counts[counts["covered"] == covered]
        ax.vlines(rows["observed"], rows["lower"], rows["upper"], color=colour, lw=1, alpha=0.4)
        (dots,) = ax.plot(rows["observed"], rows["mean"], marker, color=colour, ms=4, clip_on=False)
        entries.append((dots, name))
    ax.set(xlabel="Measured days above the threshold", ylabel="Predicted days")
    _square(ax, max(1, counts[["observed", "upper"]].to_numpy().max()))
    style.legend(figure, entries)
    return figure


def _square(ax: Axes, highest: float) -> None:
    ax.axline((0, 0), slope=1, color=style.INK, lw=0.8, zorder=4)
    ax.set(xlim=(0, 1.04 * highest), ylim=(0, 1.04 * highest), aspect="equal")
