"""A report as plain data, and its rendering to one self-contained HTML page.

All text is escaped, so names from users' files stay text.
"""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from exceedance.reporting.style import NARROW, picture

type Tone = Literal["plain", "note", "warning", "raised", "clear", "open"]


@dataclass(frozen=True)
class Text:
    """A paragraph. A "note" is set apart, and a "warning" more strongly.

    The other tones are for an answer, which the text's first line gives.
    """

    text: str
    tone: Tone = "plain"


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]
    title: str = ""


@dataclass(frozen=True)
class Headlines:
    """The figures that answer the question, each as (figure, what it is, detail)."""

    items: Sequence[tuple[str, str, str]]


@dataclass(frozen=True)
class Table:
    """A DataFrame, with its index unless that is a bare range.

    `formats` gives format specifications by column, such as ".1%". A folded table opens on a click.
    A cell's second line, such as an interval, is set smaller. `tones` colours each cell as "good",
    "bad" or "unknown".
    """

    frame: pd.DataFrame
    caption: str
    formats: Mapping[str, str] = field(default_factory=dict)
    folded: bool = False
    tones: pd.DataFrame | None = None

    def tone(self, row: int, column: int) -> str:
        return "" if self.tones is None else self.tones.iat[row, column - self.labels]

    @property
    def labels(self) -> int:
        """How many leading columns come from the index."""
        index = self.frame.index
        return 0 if isinstance(index, pd.RangeIndex) and not index.name else index.nlevels

    @property
    def header(self) -> list[str]:
        names = [*self.frame.index.names[: self.labels], *self.frame.columns]
        return [" ".join(map(str, n)) if isinstance(n, tuple) else cell(n, "", "") for n in names]

    @property
    def rows(self) -> list[list[str]]:
        formats = [self.formats.get(str(column), "") for column in self.frame.columns]
        rows = []
        above = ()
        for key, *values in self.frame.itertuples():
            key = (key if isinstance(key, tuple) else (key,))[: self.labels]
            # An outer label is printed once for its group of rows.
            repeated = [
                i + 1 < len(key) and key[: i + 1] == above[: i + 1] for i in range(len(key))
            ]
            labels = ["" if same else cell(part) for part, same in zip(key, repeated, strict=True)]
            rows.append(labels + [cell(*pair) for pair in zip(values, formats, strict=True)])
            above = key
        return rows


@dataclass(frozen=True)
class Pictures:
    """Figures under one caption. Narrow ones stand side by side where there is room."""

    figures: Sequence[Figure]
    caption: str

    @property
    def images(self) -> list[dict[str, Any]]:
        images = []
        for figure in self.figures:
            kind, content = picture(figure, dpi=150)
            address = f"data:{kind};base64,{base64.b64encode(content).decode()}"
            images.append({"address": address, "wide": figure.get_figwidth() > NARROW})
        return images


@dataclass(frozen=True)
class Widget:
    """An interactive part: a template of the package's, which gets `data` under that name."""

    template: str
    data: Any


Block = Text | Bullets | Headlines | Table | Pictures | Widget


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


def cell(value: Any, spec: str = "", missing: str = "–") -> str:
    """A value as table text: by `spec`, or else to about three significant figures."""
    if np.ndim(value) == 0 and pd.isna(value):
        return missing
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, pd.Timestamp):
        return format(
            value, spec or ("%Y-%m-%d" if value == value.normalize() else "%Y-%m-%d %H:%M")
        )
    if not isinstance(value, int | float | np.number):
        return str(value)
    if spec:
        return format(value, spec)
    return f"{value:.0f}" if abs(float(value)) >= 100 else f"{value:.3g}"


def templates(package: str) -> Environment:
    """Those in a package's folder `templates`. Whatever they are given stays text."""
    return Environment(
        loader=PackageLoader(package),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def render(
    title: str, sections: Sequence[Section], *, subtitle: str = "", alerts: Sequence[str] = ()
) -> str:
    """The page. `alerts` stand above everything else."""
    environment = templates("exceedance.reporting")
    environment.filters["kind"] = lambda block: type(block).__name__
    page = environment.get_template("report.html")
    return page.render(title=title, subtitle=subtitle, alerts=alerts, sections=sections)
