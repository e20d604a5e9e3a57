"""What a backtest says of warnings and of limits."""

import pandas as pd
import xarray as xr

from exceedance.monitoring.quantities import label
from exceedance.posterior.places import ANYWHERE
from exceedance.posterior.verification import backtest as backtest_scores
from exceedance.posterior.verification.warning_scores import (
    LIKELY,
    reliability_tables,
    warning_scores,
)
from exceedance.reporting.document import Block, Pictures, Table
from exceedance.reporting.plots.checks import plot_reliability

HEADINGS = {
    "crps": "CRPS",
    "rmse": "RMSE",
    "coverage": "90% coverage",
    "brier": "Brier score",
    "false_alarms": "false alarms",
    "fairmode": "FAIRMODE",
}
FORMATS = {
    "90% coverage": ".0%",
    "bias": "+z.1f",
    "skill": "z.0%",
    "expected": ".1f",
    "FAIRMODE": ".2f",
}
_COUNT_FORMATS = FORMATS | {"Brier score": ".3f"}


def warning_blocks(cases: pd.DataFrame, limits: xr.Dataset) -> list[Block]:
    """Hits, misses and false alarms, and the scores of each limit's statistic."""
    alerts = cases[cases["kind"] == "alert"].rename(columns={"event": "alert"})
    events = cases[cases["kind"] == "event"]
    events = events.assign(event=events["event"].map(_worded))
    city = events["region"] == ANYWHERE
    note = (
        f"A probability of {LIKELY:.0%} or more counts as a warning. Skill is the share saved of "
        "the Brier score of a constant forecast."
    )
    groups = (
        (alerts, ["alert"], "What the alerts would have done", False),
        (events[city], ["event"], f"Days with each event anywhere. {note}", False),
        (events[~city], ["event", "region"], "Days with each event, by region", True),
    )
    blocks: list[Block] = [
        Table(warning_scores(rows, by).rename(columns=HEADINGS), caption, _COUNT_FORMATS, folded)
        for rows, by, caption, folded in groups
        if not rows.empty
    ]
    legal = events[events["event"].str.contains(r"^phase | exceedance$")]
    happened = legal[legal.groupby("event")["occurred"].transform("max") > 0]
    if tables := reliability_tables(happened):
        figures = [plot_reliability({"Forecast": table}, name) for name, table in tables.items()]
        blocks.append(Pictures(figures, "Reliability of these probabilities, with 90% intervals"))
    if limits.data_vars:
        table = backtest_scores.by_limit(limits).rename(columns=HEADINGS)
        blocks.append(Table(table, "Each limit's own statistic, at the highest station", FORMATS))
    return blocks


def _worded(event: str) -> str:
    first, _, rest = event.partition(" ")
    return f"{label(first)} {rest}"
