"""What a backtest says of single stations, and of the forecast beside persistence."""

import pandas as pd
import xarray as xr

from exceedance.core.errors import listing
from exceedance.monitoring.quantities import label
from exceedance.posterior.verification import backtest as backtest_scores
from exceedance.posterior.verification.stations import (
    brier_beside_persistence,
    crps_beside_persistence,
)
from exceedance.reporting.document import Block, Bullets, Pictures, Table, cell
from exceedance.reporting.plots.backtest import plot_fairmode, plot_station_skill
from exceedance.reporting.sections.backtest.warnings import FORMATS, HEADINGS

_HEADINGS = HEADINGS | {
    "persistence_crps": "persistence's CRPS",
    "crps_skill": "skill",
    "persistence_brier": "persistence's Brier score",
    "brier_skill": "skill",
}
_FORMATS = FORMATS | dict.fromkeys(["Brier score", "persistence's Brier score"], ".3f")
_CRPS = ["days", "crps", "persistence_crps", "crps_skill", "bias", "rmse", "coverage", "fairmode"]
_BRIER = ["occurred", "brier", "persistence_brier", "brier_skill"]


def losses(daily: xr.Dataset, stations: xr.Dataset) -> list[str]:
    """A sentence for each pollutant whose CRPS is above persistence's, over the stations."""
    summary = backtest_scores.summary(daily)["crps"]
    pooled = crps_beside_persistence(stations.to_dataframe(), ["pollutant"])["crps_skill"]
    lines = []
    for name in summary.index.unique("pollutant"):
        own = summary[name].iloc[0]
        persistence = summary[name]["persistence"]
        where = []
        if pooled[name] < 0:
            where.append(f"{-pooled[name]:.1%} higher at the average station")
        if own > persistence:
            where.append(f"{cell(own)} against {cell(persistence)} for the network's highest value")
        if where:
            lines.append(
                f"{_backtested(daily)}, the forecast of {label(name)} loses to persistence, which "
                f"repeats the latest values. Its error (CRPS) is {', and '.join(where)}."
            )
    return lines


def skill_lines(stations: xr.Dataset) -> list[str]:
    """For each pollutant, the scores beside persistence, and the stations that lose to it."""
    scores = stations.to_dataframe()
    crps = crps_beside_persistence(scores, ["pollutant"])["crps_skill"]
    brier = brier_beside_persistence(scores, ["pollutant"])["brier_skill"]
    skills = backtest_scores.by_station(stations)["crps_skill"].dropna()
    lines = []
    for name, own in skills.droplevel("station").groupby("pollutant", sort=False):
        found = f"a CRPS {_compared(crps[name])} that of persistence"
        if pd.notna(brier[name]):
            found += f", and a Brier score {_compared(brier[name])} it"
        lost = skills[name].index[skills[name] < 0]
        where = f"{len(lost)} of {len(own)}: {listing(lost, 6)}" if len(lost) else "none"
        lines.append(
            f"{_backtested(stations)}, {label(name)} at the stations had {found}. Stations at "
            f"which persistence had the lower CRPS: {where}."
        )
    return lines


def station_blocks(stations: xr.Dataset, named: dict[str, str]) -> list[Block]:
    """Each station's scores beside persistence, and FAIRMODE's indicator where it applies."""
    table = backtest_scores.by_station(stations)
    blocks: list[Block] = []
    if not (skill := table["crps_skill"].dropna()).empty:
        caption = "The share of persistence's CRPS that the forecast saves. Below zero it loses."
        blocks.append(Bullets(skill_lines(stations), "Each station beside persistence"))
        blocks.append(Pictures([plot_station_skill(skill)], caption))
    shown = table[_CRPS].rename(columns=_HEADINGS).rename(index=named, level="pollutant")
    blocks.append(Table(shown, "Scores of each station's own day", _FORMATS, folded=True))
    if not (brier := table[_BRIER].dropna(subset="brier")).empty:
        events = {
            name: f"{label(name)} {text}" for name, text in stations["event"].to_series().items()
        }
        shown = brier.rename(columns=_HEADINGS).rename(index=events, level="pollutant")
        shown = shown.rename_axis(index={"pollutant": "event"})
        blocks.append(Table(shown, "Brier scores at each station", _FORMATS, folded=True))
    if not (indicator := table["fairmode"].dropna()).empty:
        objectives = backtest_scores.fairmode_objective(stations).itertuples()
        caption = (
            "FAIRMODE's indicator sets the forecast's error against that of persistence, widened "
            "by the uncertainty of measurement. It should be at most 1 at 90% of the stations "
            f"that have 75% of their data. {' '.join(map(_objective, objectives))}"
        )
        blocks.append(Pictures([plot_fairmode(indicator)], caption))
    return blocks


def _backtested(scores: xr.Dataset) -> str:
    perfect = scores.attrs.get("guidance") == "perfect"
    return f"In the backtest{' with a perfect weather forecast' if perfect else ''}"


def _compared(skill: float) -> str:
    return f"{abs(skill):.0%} {'above' if skill < 0 else 'below'}"


def _objective(row: pd.Series) -> str:
    if not row.stations:
        return f"{label(row.Index)} has no such station."
    verdict = "meets" if row.met else "misses"
    return f"{label(row.Index)} {verdict} that, with {row.within} of {row.stations}."
