"""The look that all plots share. Figures are made without pyplot, so none stays open."""

import io
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib.dates as mdates
import numpy as np
import xarray as xr
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from exceedance.core.errors import silenced
from exceedance.monitoring.quantities import UNKNOWN_UNITS, label
from exceedance.posterior.draw_arrays import sample_dims
from exceedance.reporting.fonts import add_font_fallback

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9")
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = COLOURS
INK = "#1c2430"
GREY = "#8a929c"
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
DASHES = ("-", "--", "-.", ":")
# Inches. A narrow figure fits a phone, and two stand side by side on a desktop.
NARROW = 4.4
WIDE = 9.0

_fallback_added = ContextVar("fallback_added", default=False)


class Plot(Figure):
    """A Matplotlib figure that shows itself in a notebook, with names in any script."""

    def draw(self, renderer: Any) -> None:
        if not _fallback_added.get():  # a user may have added text since the last draw
            add_font_fallback(self)
        super().draw(renderer)

    def _repr_png_(self) -> bytes | None:
        with _font_fallback(self) as drawable:
            return png(self, dpi=100) if drawable else None

    def _repr_svg_(self) -> str | None:
        with _font_fallback(self) as drawable:
            return None if drawable else svg(self).decode()


@contextmanager
def _font_fallback(figure: Figure) -> Iterator[bool]:
    """`add_font_fallback` once for all the draws within, of which saving a figure makes two."""
    token = _fallback_added.set(True)
    try:
        yield add_font_fallback(figure)
    finally:
        _fallback_added.reset(token)


def picture(figure: Figure, dpi: int) -> tuple[str, bytes]:
    """A media type and its content. Text that no font here can draw is left to the browser."""
    with _font_fallback(figure) as drawable:
        return ("image/png", png(figure, dpi)) if drawable else ("image/svg+xml", svg(figure))


def svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    glyphs = "Glyph .* missing|Matplotlib currently does not support"
    with silenced(glyphs), rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}):
        figure.savefig(buffer, format="svg", metadata={"Creator": None, "Date": None})
    return buffer.getvalue()


def png(figure: Figure, dpi: int) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def panels(
    rows: int = 1, columns: int = 1, *, width: float = NARROW, height: float = 3.2, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of the given size in inches, and its axes as a flat list."""
    figure = Plot(figsize=(width, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#e4e7eb", linewidth=0.6)
        ax.set_axisbelow(True)
        ax.set_prop_cycle(color=COLOURS)
        ax.tick_params(labelsize=9)
    return figure, axes


def plain(text: object) -> str:
    """A user's text, safe from being read as mathematics."""
    return str(text).replace("$", r"\$")


def wrapped(text: object, width: int, lines: int = 3) -> str:
    """The same in lines of at most `width` characters, so that titles keep apart."""
    return plain(textwrap.fill(str(text), width, max_lines=lines, placeholder="…"))


def shortened(text: str, width: int) -> str:
    """The same on one line. It loses its middle, since a station's code stands at its end."""
    return plain(text if len(text) <= width else f"{text[: width - 11]}…{text[-10:]}")


def axis_label(name: str, units: str | None) -> str:
    """A quantity with its units."""
    stated = units and units != UNKNOWN_UNITS
    return plain(f"{label(name)} ({units if stated else 'units not stated'})")


def series_style(index: int) -> dict[str, Any]:
    """Colour and marker of the index-th series, so that colour is never the only cue."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def legend(figure: Figure, entries: Sequence[tuple[Artist, object]], columns: int = 3) -> None:
    """A legend under the axes, where it hides no data."""
    figure.legend(
        [handle for handle, _ in entries],
        [plain(text) for _, text in entries],
        loc="outside lower center",
        ncols=min(columns, len(entries)),
        frameon=False,
        fontsize=9,
    )


def date_axis(ax: Axes) -> None:
    locator = mdates.AutoDateLocator(minticks=4, maxticks=13)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
    ax.margins(x=0.005)


def interval(draws: xr.DataArray, prob: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
    """The central interval over chain and draw."""
    bounds = draws.quantile([(1 - prob) / 2, (1 + prob) / 2], sample_dims(draws), skipna=False)
    return bounds.values[0], bounds.values[1]
