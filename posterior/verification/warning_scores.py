"""Scores of warnings, for backtests and for the record of issued forecasts alike.

Both give a table of *cases*, with a row for each day and each event or alert. Its `probability`
is what was forecast, `warned` whether that raised a warning, and `occurred` is 1, 0 or NaN.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from exceedance.monitoring.averaging import highest_level
from exceedance.monitoring.rounding import DEFAULT_CAPTURE, required_count
from exceedance.monitoring.timeaxis import DAY
from exceedance.posterior.places import ANYWHERE
from exceedance.posterior.verification.scores import reliability

# Without a rule of its own, an event counts as warned of if it was as likely as not.
LIKELY = 0.5
# Narrow at the low end, where the forecasts of rare events lie.
BINS = (0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.9, 1)
COLUMNS = ["time", "kind", "event", "region", "threshold", "probability", "warned", "occurred"]

type Case = dict[str, Any]


class Outcomes:
    """What happened, from the table of events in the measurements."""

    def __init__(self, table: pd.DataFrame) -> None:
        groups = table.fillna({"region": ANYWHERE}).groupby(["per", "event", "region"])
        self._series = {key: rows.set_index("time")["probability"] for key, rows in groups}

    def on_day(self, event: str, region: str, day: pd.Timestamp) -> float:
        series = self._series.get(("day", event, region))
        return np.nan if series is None else float(series.get(day, np.nan))

    def in_hours(self, event: str, region: str, first: pd.Timestamp, last: pd.Timestamp) -> float:
        """Whether it happened in any of the hours; "no" needs 75% of them decided."""
        series = self._series.get(("hour", event, region))
        if series is None or not len(hours := series.loc[first:last].to_numpy()):
            return np.nan
        return float(highest_level(hours, 0, required_count(len(hours), DEFAULT_CAPTURE)))


def cases_of(
    days: Iterable[Mapping[str, Any]],
    alerts: Iterable[Mapping[str, Any]],
    outcomes: Outcomes,
    tomorrow: pd.Timestamp,
    hours: tuple[pd.Timestamp, pd.Timestamp],
) -> list[Case]:
    """One forecast's cases, from its rows for tomorrow and its alerts. It ran over `hours`."""
    cases = []
    for row in (*days, *alerts):
        region = ANYWHERE if pd.isna(row["region"]) else row["region"]
        chance = np.nan if pd.isna(row["probability"]) else row["probability"]
        threshold = row.get("threshold", LIKELY)
        case = {
            "time": tomorrow,
            "kind": "alert" if "rule" in row else "event",
            "event": row.get("rule", row["event"]),
            "region": region,
            "threshold": threshold,
            "probability": chance,
            "warned": chance >= threshold,
        }
        if row.get("per") == "hour":
            # The likeliest hour's probability is not that of the event in any hour.
            case |= {"probability": np.nan}
            case["occurred"] = outcomes.in_hours(row["event"], region, *hours)
        else:
            day = pd.Timestamp(row["time"]).floor(DAY)
            case["occurred"] = outcomes.on_day(row["event"], region, day)
        cases.append(case)
    return cases


def warning_scores(cases: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Counts and Brier scores for each group of cases. Undecided days are only counted."""
    decided = cases["occurred"].notna()
    occurred = cases["occurred"] == 1
    warned = cases["warned"].astype(bool)
    chance = cases["probability"].astype(float)
    columns = {
        "days": decided,
        "undecided": ~decided,
        "occurred": occurred,
        "hits": warned & occurred,
        "misses": ~warned & occurred,
        "false_alarms": warned & decided & ~occurred,
    }
    keys = [cases[name] for name in by]
    table = pd.DataFrame(columns).groupby(keys, sort=False).sum()
    scored = decided & chance.notna()
    chance = chance.where(scored)
    outcome = occurred.astype(float).where(scored)
    table.insert(3, "expected", chance.groupby(keys, sort=False).sum(min_count=1))
    brier = ((chance - outcome) ** 2).groupby(keys, sort=False).mean()
    rate = outcome.groupby(keys, sort=False).mean()
    return table.assign(brier=brier, skill=1 - brier / (rate * (1 - rate)).replace(0, np.nan))


def reliability_tables(cases: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The reliability of each event's probability anywhere in the city."""
    city = cases[(cases["kind"] == "event") & (cases["region"] == ANYWHERE)]
    scored = city.dropna(subset=["probability", "occurred"])
    return {
        str(event): reliability(rows["probability"], rows["occurred"], BINS)
        for event, rows in scored.groupby("event", sort=False)
    }
