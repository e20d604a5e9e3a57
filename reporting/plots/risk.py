"""Predicted risks beside what was observed: White et al., Figures 3 to 5."""

import calendar
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from exceedance.monitoring.quantities import label
from exceedance.reporting import style
from exceedance.reporting.wording import phase_name


def plot_phase_probabilities(
    probabilities: xr.DataArray, observed: xr.DataArray | None = None, *, phase: int = 1
) -> Figure:
    """The probability of each phase over time, or with regions, of one phase in each region.

    Parameters
    ----------
    probabilities : xarray.DataArray
        `ex.posterior.phase_probabilities` of draws.
    observed : xarray.DataArray, optional
        The same of observations, to mark the times at which the conditions were met.
    phase : int, default 1
        The phase to show, if there are regions.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each phase from I up, or for each region.
    """
    if "region" in probabilities.dims:
        rows = {str(r): {"region": r, "phase": phase} for r in probabilities["region"].values}
    else:
        rows = {phase_name(p): {"phase": p} for p in probabilities["phase"].values[1:].tolist()}
    height = 0.9 + len(rows) * (0.8 if "region" in probabilities.dims else 1.2)
    figure, axes = style.panels(len(rows), width=style.WIDE, height=height, sharex=True)
    for ax, (name, place) in zip(axes, rows.items(), strict=True):
        chance = probabilities.sel(place)
        times = chance["time"].values
        (line,) = ax.plot(times, chance, color=style.BLUE, linewidth=1, drawstyle="steps-mid")
        ax.fill_between(times, chance, step="mid", color=style.BLUE, alpha=0.3, linewidth=0)
        entries = [(line, "Predicted probability")]
        if observed is not None:
            met = observed["time"].values[observed.sel(place).values == 1]
            (marks,) = ax.plot(met, np.full(len(met), 1.14), "v", color=style.RED, markersize=4)
            entries.append((marks, "Conditions met in the observations"))
        ax.set(ylim=(0, 1.28), yticks=[0, 0.5, 1])
        ax.text(1.005, 0.5, style.plain(name), transform=ax.transAxes, va="center")
        style.date_axis(ax)
    named = phase_name(phase).replace("Phase", "phase")
    what = f" of {named}" if "region" in probabilities.dims else ""
    figure.supylabel(f"Probability{what}", size=10)
    style.legend(figure, entries)
    return figure


def plot_exceedance_shares(
    predicted: xr.DataArray, observed: xr.DataArray | None, pollutant: str
) -> Figure:
    """The share of time in exceedance, by month or hour of day.

    Parameters
    ----------
    predicted : xarray.DataArray
        `ex.posterior.exceedance_proportions` of draws, with `by="month"` or `by="hour"`.
    observed : xarray.DataArray or None
        The same of observations.
    pollutant : str
        One of their pollutants.

    Returns
    -------
    matplotlib.figure.Figure
        For each region or for the city, a line for the predicted mean and marks for what was
        observed.
    """
    by = "month" if "month" in predicted.dims else "hour"
    figure, (ax,) = style.panels(height=3.7)
    mean = predicted.sel(pollutant=pollutant).mean(["chain", "draw"])
    every = {by: np.arange(int(mean[by].min()), int(mean[by].max()) + 1)}
    places: Mapping[str, Any] = {"any station": {}}
    if "region" in mean.dims:
        places = {str(region): {"region": region} for region in mean["region"].values}
    entries = []
    for i, (name, place) in enumerate(places.items()):
        look = style.series_style(i)
        ax.plot(every[by], mean.sel(place).reindex(every), color=look["color"], linewidth=1.4)
        if observed is not None:
            seen = observed.sel(pollutant=pollutant, **place)
            ax.plot(seen[by], seen, linestyle="", markersize=4, markerfacecolor="none", **look)
        entries.append((ax.plot([], [], markerfacecolor="none", **look)[0], name))
    _calendar_axis(ax, by, every[by])
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    ax.set_ylim(bottom=0)
    ax.set_ylabel(style.plain(f"{predicted.attrs['per'].title()}s exceeding, {label(pollutant)}"))
    style.legend(figure, entries, columns=5 if max(map(len, places)) < 4 else 3)
    return figure


def _calendar_axis(ax: Axes, by: str, values: np.ndarray) -> None:
    if by == "month":
        ax.set_xticks(values, [calendar.month_abbr[month] for month in values], size=8)
        ax.set_xlabel("Month")
    else:
        ax.set(xticks=range(0, 24, 3), xlabel="Hour beginning (standard time)")


def plot_maxima(predicted: xr.DataArray, observed: xr.DataArray | None = None) -> Figure:
    """Maxima over time, with their 95% interval.

    Parameters
    ----------
    predicted : xarray.DataArray
        `ex.posterior.regional_maxima` of draws.
    observed : xarray.DataArray, optional
        The same of observations, drawn as dots.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each region, or one for the city.
    """
    if "region" not in predicted.dims:
        predicted = predicted.expand_dims(region=[""])
        observed = None if observed is None else observed.expand_dims(region=[""])
    predicted = predicted.compute()
    regions = predicted["region"].values
    height = 1.5 + 1.3 * len(regions)
    figure, axes = style.panels(len(regions), width=style.WIDE, height=height, sharex=True)
    for ax, region in zip(axes, regions, strict=True):
        band = ax.fill_between(
            predicted["time"].values,
            *style.interval(predicted.sel(region=region)),
            color=style.SKY,
            step="mid",
            linewidth=0,
        )
        entries: list[Any] = [(band, "Predicted, 95% interval")]
        if observed is not None:
            seen = observed.sel(region=region).reindex(time=predicted["time"])
            entries.append((ax.plot(seen["time"], seen, ".", color=style.INK, ms=3)[0], "Observed"))
        ax.text(1.005, 0.5, style.plain(region), transform=ax.transAxes, va="center")
        ax.set_ylim(bottom=0)
        style.date_axis(ax)
    figure.supylabel(style.axis_label(str(predicted.name), predicted.attrs.get("units")), size=10)
    style.legend(figure, entries)
    return figure
