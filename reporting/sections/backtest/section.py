"""The report's section on a backtest."""

import pandas as pd
import xarray as xr

from exceedance.monitoring.quantities import label
from exceedance.posterior.verification import backtest as backtest_scores
from exceedance.posterior.verification.calibration import pit
from exceedance.posterior.verification.differences import BASELINES
from exceedance.posterior.verification.scores import reliability
from exceedance.posterior.verification.warning_scores import BINS
from exceedance.reporting.document import Block, Headlines, Pictures, Section, Table, Text, cell
from exceedance.reporting.plots.backtest import plot_backtest, plot_horizons
from exceedance.reporting.plots.checks import plot_pit, plot_reliability
from exceedance.reporting.sections.backtest.stations import station_blocks
from exceedance.reporting.sections.backtest.warnings import (
    FORMATS,
    HEADINGS,
    warning_blocks,
)
from exceedance.reporting.wording import with_units

_VERDICTS = {"better": "clearly better than", "worse": "clearly worse than"}


def backtest_section(
    daily: xr.Dataset,
    hourly: xr.Dataset,
    stations: xr.Dataset,
    limits: xr.Dataset,
    cases: pd.DataFrame,
) -> Section:
    """How past forecasts fared, from a backtest's attributes of the same names."""
    summary = backtest_scores.summary(daily)
    events = backtest_scores.events(daily)
    horizons = backtest_scores.by_horizon(hourly)
    step = daily.attrs["step"]
    units = {n: daily["units"].sel(pollutant=n).item() for n in summary.index.unique("pollutant")}
    named = {n: with_units(n, u) for n, u in units.items()}
    own = {name: daily.sel(pollutant=name).isel(forecaster=0) for name in units}
    blocks: list[Block] = [Headlines([_headline(name, summary.loc[name]) for name in units])]
    if daily.attrs.get("guidance") == "perfect":
        blocks.append(Text(backtest_scores.PERFECT, "warning"))
    if not cases.empty:
        blocks += warning_blocks(cases, limits)
    repeated = "24 hours" if step == "hour" else "known day"
    blocks += [
        Text(
            f"{backtest_scores.subject(daily)} Persistence repeats the last {repeated}, with its "
            "past errors. Climatology draws from earlier days at the same time of year. CRPS is "
            "the mean error of a whole distribution; lower is better. The model is level with a "
            "baseline where the interval of their difference holds zero."
        ),
        Table(_shown(summary, named), "Scores of the day's highest value", FORMATS),
        *(
            Pictures([plot_backtest(daily, n)], f"{label(n)}: each day's forecast and outcome")
            for n in units
        ),
    ]
    if hourly.sizes["lead"] > 1:
        names = horizons.index.unique("pollutant")
        figures = [plot_horizons(horizons, n, units[n], step) for n in names]
        since = ", counted from the last known day" if step == "day" else ""
        caption = f"Error by horizon{since}, for each {step}'s highest value"
        blocks.append(Pictures(figures, caption))
    ranks = {label(n): pit(d["draws"], d["observed"]).values for n, d in own.items()}
    caption = "Where outcomes fell among the model's draws. A calibrated forecast is flat."
    blocks.append(Pictures([plot_pit(ranks, 10)], caption))
    if not events.empty:
        caption = "Days above each threshold. Skill is the share of climatology's score saved."
        blocks.append(Table(_shown(events, named), caption, FORMATS))
        figures = [
            plot_reliability(
                {
                    str(who): reliability(chance.sel(forecaster=who), occurred[0], BINS)
                    for who in chance["forecaster"].values[:2]
                },
                f"{named[name]} above {level:g}",
            )
            for name, level, chance, occurred in backtest_scores.exceedances(daily)
        ]
        blocks.append(Pictures(figures, "Reliability, with 90% intervals. The diagonal is ideal."))
    if stations.data_vars:
        blocks += station_blocks(stations, named)
    return Section("How past forecasts fared", blocks)


def band_blocks(scores: pd.DataFrame, reliable: pd.DataFrame) -> list[Block]:
    """From a backtest's `band_scores` and `band_reliability`."""
    headings = {
        "rps": "ranked probability score",
        "persistence_rps": "persistence's",
        "rps_skill": "skill",
        "hit_rate": "likeliest band occurred",
    }
    formats = dict(zip(headings.values(), (".3f", ".3f", ".0%", ".0%"), strict=True))
    return [
        Table(scores.rename(columns=headings), "The index's bands, beside persistence", formats),
        Pictures(
            [plot_reliability({"All bands": reliable}, "The index's bands")],
            "Reliability. Stations share their days, so the 90% intervals are too narrow.",
        ),
    ]


def _headline(name: str, scores: pd.DataFrame) -> tuple[str, str, str]:
    model = scores.iloc[0]
    persistence = scores.loc["persistence"]
    details = [
        f"{_VERDICTS.get(scores['model is'][who], 'no clear difference from')} {who}".capitalize()
        for who in BASELINES
    ]
    return (
        cell(model["coverage"], ".0%"),
        f"of days had {label(name)} inside the 90% interval",
        "\n".join(
            [f"CRPS {cell(model['crps'])}, persistence {cell(persistence['crps'])}", *details]
        ),
    )


def _shown(table: pd.DataFrame, named: dict[str, str]) -> pd.DataFrame:
    """With readable headings, and each difference above its interval."""

    def text(difference: float, lower: float, upper: float) -> str | None:
        interval = "" if pd.isna(lower) else f"\n({cell(lower)} to {cell(upper)})"
        return None if pd.isna(difference) else cell(difference) + interval

    paired = table[["difference", "lower", "upper"]]
    shown = table.assign(difference=[text(*row) for row in paired.itertuples(index=False)])
    headings = HEADINGS | {"difference": "model minus this (95%)"}
    shown = shown.drop(columns=["lower", "upper"]).rename(columns=headings)
    shown = shown.replace({"model is": {"no clear difference": "level"}})
    return shown.rename(index=named, level="pollutant")
