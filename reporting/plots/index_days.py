"""Days by the band of an index, as stacked bars."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from exceedance.monitoring.indices import Index
from exceedance.reporting import style

_NO_BAND = "#eceef1"
_HATCH = "//////"
_NUMBERED_FROM = 11  # days: a narrower part has no room for its band's number


def plot_days_by_band(
    days: pd.DataFrame, incomplete: pd.DataFrame, index: Index, title: str
) -> Figure:
    """A bar for each row. The columns are the bands' numbers, with 0 for the days without one."""
    names = {n: f"{n}  {band.name}" for n, band in enumerate(index.bands, 1)} | {0: "–  no band"}
    colours = dict(zip(names, [*_colours(index), _NO_BAND], strict=True))
    figure, (ax,) = style.panels(height=1.2 + 0.1 * len(names) + 0.23 * max(len(days), 2))
    rows = np.arange(len(days))
    left = np.zeros(len(days))
    for band, colour in colours.items():
        width = days[band].to_numpy()
        ink = _ink(colour)
        ax.barh(rows, width, 0.8, left, color=colour, edgecolor=style.INK, linewidth=0.4)
        ax.barh(
            rows, incomplete[band], 0.8, left, fill=False, hatch=_HATCH, edgecolor=ink,
            linewidth=0, hatch_linewidth=0.35,
        )  # fmt: skip
        mark = str(band or "–")
        box = {"facecolor": colour, "linewidth": 0, "pad": 0.6}
        for row in rows[width >= _NUMBERED_FROM]:
            middle = left[row] + width[row] / 2
            ax.text(middle, row, mark, color=ink, size=7, ha="center", va="center", bbox=box)
        left = left + width
    ax.set_yticks(rows, [style.shortened(str(name), 22) for name in days.index], size=8)
    ax.set(xlim=(0, 368), ylim=(len(days) - 0.4, -0.6), xlabel="days")
    ax.grid(False)
    figure.suptitle(style.plain(title), fontsize=9.5)
    outline: dict[str, Any] = {"edgecolor": style.INK, "linewidth": 0.4}
    entries = [(Patch(facecolor=colours[n], **outline), name) for n, name in names.items()]
    if incomplete.to_numpy().any():
        hatched = Patch(facecolor="white", hatch=_HATCH, **outline)
        hatched.set_hatch_linewidth(0.35)
        entries.append((hatched, "incomplete"))
    style.legend(figure, entries, columns=2)
    return figure


def _colours(index: Index) -> list[str]:
    """The index's own, or else ever darker ones."""
    ramp = colormaps["YlOrRd"](np.linspace(0.05, 1, len(index.bands)))
    return [band.colour or to_hex(rgba) for band, rgba in zip(index.bands, ramp, strict=True)]


def _ink(colour: str) -> str:
    """A colour for text that can be read on this one."""
    return style.INK if np.dot(to_rgb(colour), (0.3, 0.59, 0.11)) > 0.45 else "white"
