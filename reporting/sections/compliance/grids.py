"""Coloured grids of figures and verdicts, with the latest year first."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from exceedance.posterior.law.limit_check import EXCEEDED, MET, NOT_ASSESSED, UNDECIDED
from exceedance.reporting.document import Block, Table
from exceedance.reporting.sections.compliance.judged import Judged, figure

_TONES = {EXCEEDED: "bad", MET: "good", NOT_ASSESSED: "unknown", UNDECIDED: "unknown"}
_MOST_OPEN_STATIONS = 30


def _grid(cells: pd.DataFrame, across: str, order: Sequence[object], caption: str) -> Table:
    """From rows with `text` and `verdict`. The stations that broke most limits come first."""
    broken = (cells["verdict"] == EXCEEDED).groupby(cells["station"], sort=False).sum()
    stations = broken.sort_values(ascending=False, kind="stable").index
    texts, verdicts = (
        cells.pivot(index="station", columns=across, values=name).reindex(stations, columns=order)
        for name in ("text", "verdict")
    )
    folded = len(texts) > _MOST_OPEN_STATIONS
    return Table(texts, caption, folded=folded, tones=verdicts.map(lambda v: _TONES.get(v, "")))


def _with_figures(rows: pd.DataFrame, capture: bool) -> pd.DataFrame:
    rows = rows[rows["value"].notna()]
    texts = [
        f"{figure(row.value)}\n{row.verdict}"
        + (f", {np.floor(100 * row.capture + 1e-9):.0f}%" if capture else "")
        + (f"; {row.allowance_left:.0f} left" if pd.notna(row.allowance_left) else "")
        + (f"; with excluded values: {row.if_counted}" if row.if_counted else "")
        + ("; depends on suspect values" if row.doubt else "")
        + ("; with a caveat" if row.caveated and not (row.if_counted or row.if_deducted) else "")
        + (f"; after deductions: {row.if_deducted}" if row.if_deducted else "")
        for row in rows.itertuples()
    ]
    return rows.assign(text=texts)


def latest_grid(standards: Sequence[Judged], year: int) -> list[Block]:
    """Every station against every limit. Several standards' limits on one statistic adjoin."""
    parts = []
    for each in standards:
        rows = _with_figures(each.rows(year), capture=False)
        prefix = f"{each.name}: " if len(standards) > 1 else ""
        parts.append(rows.assign(limit=[prefix + limit for limit in rows["limit"]]))
    if (cells := pd.concat(parts, ignore_index=True)).empty:
        return []
    alike = cells.groupby(["pollutant", "statistic"], sort=False)["limit"].unique()
    caption = f"Each station in {year}: its figure, or its days or hours above the level"
    return [_grid(cells, "limit", list(alike.explode()), caption)]


def years_grid(judged: Judged) -> Table:
    """Each station's verdict on all the limits, with how many it broke."""
    by_year = judged.table.groupby(["station", "year"], sort=False)
    broken = by_year["verdict"].agg(lambda verdicts: (verdicts == EXCEEDED).sum())

    def verdicts(overall: pd.DataFrame) -> pd.Series:
        return overall["verdict"].rename(judged.station_names, level="station")[broken.index]

    verdict = verdicts(judged.result.by_station)
    assessed = by_year["verdict"].agg(lambda verdicts: verdicts.isin([MET, EXCEEDED]).sum())
    text = broken.astype(str) + " of " + assessed.astype(str) + "\n" + verdict
    others = {
        "after deductions": judged.result.after_deductions,
        "without suspect values": judged.result.without_suspects,
        "with excluded values": judged.result.with_excluded,
    }
    for condition, other in others.items():
        if other is not None:
            instead = verdicts(other.by_station)
            text = text.where(verdict == instead, text + f"; {condition}: " + instead)
    text = text.where(~by_year["caveated"].any(), text + "; with a caveat")
    cells = pd.DataFrame({"text": text, "verdict": verdict}).reset_index()
    caption = "The limits exceeded, of those assessed, and the verdict on them all"
    return _grid(cells, "year", _latest_first(cells), caption)


def limit_grid(rows: pd.DataFrame) -> Table:
    """One limit's figures."""
    cells = _with_figures(rows, capture=True)
    caption = f"{rows['limit'].iloc[0]}, with the verdict and the share of the year measured"
    return _grid(cells, "year", _latest_first(cells), caption)


def _latest_first(cells: pd.DataFrame) -> list[int]:
    return sorted(cells["year"].unique(), reverse=True)
