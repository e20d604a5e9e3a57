"""When, and in which wind, a station's measurements are high."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator, PercentFormatter

from exceedance.core.errors import ExceedanceError, listing, require_choice
from exceedance.monitoring.angles import (
    wind_components,
)
from exceedance.posterior.patterns.wind import LEAST_WEEKS, SECTORS, SPEEDS
from exceedance.reporting import style

_TICKS = {
    "hour": {hour: f"{hour:02d}" for hour in range(0, 24, 3)},
    "weekday": dict(enumerate(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"], start=1)),
    "month": dict(enumerate("JFMAMJJASOND", start=1)),
}
_POSITIONS = {"hour": range(24), "weekday": range(1, 8), "month": range(1, 13)}
_SPARSE = "#d5d8dc"
_WIDEST = 0.3  # of an interval that is not hatched


def plot_exceedance_by_wind(table: pd.DataFrame, station: str | None = None) -> Figure:
    """A station's chance of exceeding, by where the wind comes from and by its speed.

    Parameters
    ----------
    table : pandas.DataFrame
        From `ex.posterior.exceedance_by_wind`.
    station : str, optional
        Which to draw, if the table has several.

    Returns
    -------
    matplotlib.figure.Figure
        Calm is the centre, and each ring a class of speed. A sparse cell is grey, with a cross. One
        is hatched if its interval is wider than 30 points, or than half of the colour scale.
    """
    rows = _of_station(table, station, "exceedance_by_wind", "event")
    first = rows.iloc[0]
    cells = rows[rows["count"] > 0]
    sparse = cells[cells["sparse"]]
    shown = cells[~cells["sparse"]]
    top = max(np.ceil(10 * shown["probability"].to_numpy().max(initial=0)), 1) / 10
    widest = min(_WIDEST, top / 2)
    unsure = shown[shown["upper"] - shown["lower"] > widest]

    # Laid out by hand, which halves the time that a report spends on it.
    figure = style.Plot(figsize=(style.NARROW, 5.7))
    ax = figure.add_axes((0.06, 0.185, 0.88, 0.68), aspect=1, xlim=(-6.7, 6.7), ylim=(-6.7, 6.7))
    ax.set_axis_off()
    colours = PolyCollection(_outlines(shown), array=shown["probability"], norm=Normalize(0, top))
    colours.set_cmap(colormaps["YlOrRd"])
    ax.add_collection(PolyCollection(_outlines(sparse), facecolor=_SPARSE))
    ax.add_collection(colours)
    for hatch, ink in (("////", style.INK), ("\\\\\\\\", "white")):
        dark = unsure["probability"] > 0.7 * top
        part = _outlines(unsure[dark == (ink == "white")])
        ax.add_collection(PolyCollection(part, facecolor="none", edgecolor=ink, lw=0, hatch=hatch))
    ax.add_collection(
        PolyCollection(_outlines(rows), facecolor="none", edgecolor="#aab0b8", lw=0.4)
    )
    middles = np.reshape([each.mean(axis=0) for each in _outlines(sparse)], (-1, 2))
    (crosses,) = ax.plot(*middles.T, "x", color="#5b6470", ms=3.5, mew=0.8)
    words: dict[str, Any] = {
        "ha": "center",
        "va": "center",
        "path_effects": [withStroke(linewidth=2, foreground="w")],
    }
    for turn, point in enumerate(["N", "NE", "E", "SE", "S", "SW", "W", "NW"]):
        x, y = _place(45 * turn, 6.75 if turn % 2 else 6.5)
        ax.text(x, y, point, size=10, **words)
    for ring, speed in enumerate(SPEEDS, start=1):
        x, y = _place(146.25, ring)
        ax.text(x, y, f"{speed:g}", size=8.5, **words)
    ax.text(0, 0.45, "calm", size=8.5, **words)

    overall = np.average(cells["probability"], weights=cells["count"])
    _title(figure, first["station"], f"Chance of {first['event']}", first["period"])
    bar = figure.colorbar(
        colours, figure.add_axes((0.1, 0.155, 0.8, 0.02)), orientation="horizontal"
    )
    bar.ax.xaxis.set(major_locator=MaxNLocator(5), major_formatter=PercentFormatter(1, decimals=0))
    bar.ax.tick_params(labelsize=9)
    note = f"In all winds: {overall:.1%}. Rings in m/s. Wind {first['wind']}."
    figure.text(0.5, 0.085, style.wrapped(note, 62, 2), size=8.5, ha="center", va="center")
    handles: list = [Patch(facecolor="none", hatch="////"), (Patch(color=_SPARSE), crosses)]
    figure.legend(
        handles,
        [f"95% interval over {100 * widest:.0f} points", f"under {LEAST_WEEKS} weeks' evidence"],
        loc="lower center",
        ncols=2,
        frameon=False,
        fontsize=8.5,
        columnspacing=1,
        handletextpad=0.4,
    )
    return figure


def plot_cycles(table: pd.DataFrame, station: str | None = None) -> Figure:
    """A station's mean by hour of the day, day of the week and month.

    Parameters
    ----------
    table : pandas.DataFrame
        From `ex.posterior.cycles`.
    station : str, optional
        Which to draw, if the table has several.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each cycle, on one scale, with 95% intervals. A mean that rests on too few weeks
        for an interval is hollow.
    """
    rows = _of_station(table, station, "cycles", "cycle")
    first = rows.iloc[0]
    groups = rows.groupby("cycle", sort=False)
    height = 0.9 + 1.6 * len(groups)
    figure, axes = style.panels(len(groups), height=height, sharey=True)
    figure.set_layout_engine(None)  # as above
    figure.subplots_adjust(0.16, 0.5 / height, 0.97, 1 - 0.8 / height, hspace=0.48)
    for ax, (cycle, own) in zip(axes, groups, strict=True):
        means = own.set_index("position").reindex(_POSITIONS[cycle])
        ax.vlines(means.index, means["lower"], means["upper"], color=style.SKY, linewidth=3)
        ax.plot(means["mean"], "o-", ms=3.5, lw=1)
        ax.plot(means["mean"][means["lower"].isna()], "o", color=style.BLUE, mfc="white", ms=5)
        ax.set_xticks(list(_TICKS[cycle]), _TICKS[cycle].values())
        ax.set_xlim(means.index[0] - 0.5, means.index[-1] + 0.5)
        name = f"Start of the hour ({first['clock']})" if cycle == "hour" else cycle.capitalize()
        ax.set_xlabel(style.plain(name), size=9, labelpad=2)
    axes[0].yaxis.set_major_locator(MaxNLocator(4))
    figure.supylabel(style.axis_label(first["pollutant"], first["units"]), size=10, x=0.01)
    hollow = " Hollow: too few weeks for one." if rows["lower"].isna().any() else ""
    what = f"{first['statistic'].capitalize()}: its average and 95% interval.{hollow}"
    _title(figure, first["station"], what, first["period"])
    return figure


def _of_station(table: pd.DataFrame, station: str | None, maker: str, column: str) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame) or column not in table or table.empty:
        raise ExceedanceError(f"Pass the table that ex.posterior.{maker} gives.")
    names = table["station"].unique()
    if station is None and len(names) > 1:
        raise ExceedanceError(f"Choose one of the table's stations: {listing(names)}.")
    station = names[0] if station is None else station
    require_choice("station", station, names)
    return table[table["station"] == station]


def _title(figure: Figure, station: str, what: str, period: str) -> None:
    text = f"{style.shortened(str(station), 50)}\n{style.wrapped(what, 56, 2)}\n{period}"
    figure.suptitle(text, size=9.5, y=1 - 0.06 / figure.get_figheight())


def _place(degrees: float | np.ndarray, radius: float) -> np.ndarray:
    """x and y of a bearing, which runs clockwise from north."""
    return radius * np.stack(wind_components(np.asarray(degrees)), axis=-1)


def _outlines(cells: pd.DataFrame) -> list[np.ndarray]:
    """Each cell's polygon. Rings are one unit wide, around a disc for calm."""
    arc = np.linspace(-180, 180, 7) / SECTORS
    rings = np.digitize(cells["speed_from"], SPEEDS)
    return [
        np.r_[_place(middle + arc, ring), _place(middle - arc, ring + 1)]
        if ring
        else _place(np.linspace(0, 360, 49), 1)
        for middle, ring in zip(cells["direction"], rings, strict=True)
    ]
