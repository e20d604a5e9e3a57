"""The report's sections on next-day forecasts of held-out days."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from exceedance.monitoring.quantities import UNKNOWN_UNITS, label
from exceedance.posterior.verification.calibration import pit
from exceedance.posterior.verification.differences import BASELINES
from exceedance.posterior.verification.evaluation import Evaluation
from exceedance.posterior.verification.quality import (
    GRADES,
    PAPER_LIMIT,
    quality_grades,
    quality_table,
)
from exceedance.posterior.verification.scores import reliability
from exceedance.reporting.document import Block, Pictures, Section, Table, Text
from exceedance.reporting.plots import next_day as plots
from exceedance.reporting.plots.checks import plot_pit, plot_reliability
from exceedance.reporting.sections.next_day import tables
from exceedance.reporting.sections.next_day.slider import cost_slider

_DAYS_SHOWN = 100
_BINS = (0, 0.05, 0.2, 0.4, 0.6, 0.8, 1)


def event_text(evaluation: Evaluation) -> str:
    attrs = evaluation.forecasts.attrs
    units = f" {attrs['units']}" if attrs["units"] != UNKNOWN_UNITS else ""
    return f"{label(attrs['target'])} {attrs['statistic']} above {evaluation.threshold:g}{units}"


def warning_section(evaluation: Evaluation, best: str, costs: Mapping[str, float]) -> Section:
    blocks: list[Block] = [
        Text(
            "A warning pays when the probability reaches the cost of a false alarm over the sum "
            "of both costs. Move the slider to see what your own costs would have led to, on days "
            "that the model was not fitted to."
        ),
        cost_slider(evaluation, best, **costs),
        replace(tables.warnings_table(evaluation, costs), folded=True),
        replace(tables.mcnemar_table(evaluation, costs), folded=True),
    ]
    return Section("Warnings and their costs", blocks)


def comparison_section(evaluation: Evaluation, best: str) -> Section:
    differences = tables.all_differences(evaluation)
    shown = ("brier", "crps")
    difference_plots = [
        plots.plot_differences(differences.loc[s], f"{tables.SCORE_NAMES[s]} minus the lowest")
        for s in shown
    ]
    probabilities = evaluation.probabilities
    bins = {
        n: reliability(probabilities[n], evaluation.occurred, _BINS) for n in (best, *BASELINES)
    }
    figures = [plots.plot_roc(evaluation)] if evaluation.occurred.nunique() == 2 else []
    readable = differences.drop(columns="cases").rename(index=tables.SCORE_NAMES, level="score")
    blocks: list[Block] = [
        Text(f"{evaluation.forecasts.attrs['scheme']}. " + " ".join(evaluation.notes)),
        tables.scores_table(evaluation),
        Text(
            f"The choice of {best} rests on the Brier score, which judges the probabilities behind "
            "the warnings. Models tie where the 95% interval of their difference from the leader "
            "holds zero, and the simplest has the fewest parameters. The CRPS judges the forecast "
            "of the concentration itself, and can rank them otherwise."
        ),
        Pictures(
            difference_plots,
            "Differences with 95% block-bootstrap intervals. Open marks are not clear",
        ),
        Table(readable, "Differences in every score, as daily means", folded=True),
        tables.likelihood_table(evaluation),
        tables.area_table(evaluation),
        Pictures([*figures, plot_reliability(bins)], "ROC curves, and reliability"),
    ]
    return Section("Which model", blocks)


def concentration_sections(evaluation: Evaluation) -> list[Section]:
    """There are none if every model is logistic."""
    if not (ranked := tables.ranked_by_crps(evaluation)):
        return []
    first = ranked[0]
    second = ranked[-1] if len(ranked) > 1 else BASELINES[0]
    observed = evaluation.observed
    draws = evaluation.forecasts["draws"]
    # The stretch with the most exceedances, or failing any the first.
    span = pd.Timedelta(days=_DAYS_SHOWN)
    end = max(evaluation.occurred.rolling(span).sum().idxmax(), observed.index[0] + span)
    series = plots.plot_forecasts(evaluation, [first, second], (end - span, end))
    closest_day = (evaluation.probabilities[first] - 0.5).abs().idxmin()
    one_day = evaluation.draws(first)[evaluation.forecasts.attrs["target"]].sel(time=closest_day)
    ranks = {name: pit(draws.sel(model=name), observed).values for name in (first, second)}
    coverage = evaluation.table("season")["coverage"].unstack("season")
    calibration: list[Block] = [
        Pictures(
            [series],
            "Held-out forecasts where exceedances were most frequent (Dorling et al., Figure 2)",
        ),
        Pictures(
            [plots.plot_predictive(one_day, evaluation.threshold), plot_pit(ranks, bins=10)],
            f"The forecast of {first} for {closest_day:%Y-%m-%d} (Dorling et al., Figure 1), and "
            "where all observations fell among their draws: flat is calibrated",
        ),
        Table(
            coverage.loc[evaluation.concentration_names],
            "Coverage of the 90% intervals by season",
            dict.fromkeys(coverage.columns, ".1%"),
        ),
    ]
    return [Section("Concentrations", calibration), _quality_section(evaluation, first, second)]


def _quality_section(evaluation: Evaluation, first: str, second: str) -> Section:
    q = evaluation.daily_scores["quality"]
    threshold = evaluation.threshold
    crossed = quality_table(q.sel(model=first), q.sel(model=second))
    shares = {}
    for name in evaluation.concentration_names:
        grades = quality_grades(q.sel(model=name))
        passed = grades.isin(GRADES[:3])
        high = evaluation.occurred
        shares[name] = grades.value_counts(normalize=True, sort=False).to_dict() | {
            "satisfactory or better": passed.mean(),
            f"that, at most {threshold:g}": passed[~high].mean(),
            f"that, above {threshold:g}": passed[high].mean(),
        }
    summary = pd.DataFrame(shares).T.rename_axis("model")
    text = "Q grades a point forecast, and is strictest near the limit."
    if threshold != PAPER_LIMIT:
        text += f" It is written for a limit of 50, so values are multiplied by 50/{threshold:g}."
    blocks: list[Block] = [
        Text(text),
        Table(summary, "Days by grade", dict.fromkeys(summary.columns, ".1%")),
        Table(crossed, f"Grades of {first} (rows) and {second} (Stadlober et al., Table 10)"),
        Pictures(
            [plots.plot_quality(evaluation, first, second)],
            "Forecasts against observations and each other (Stadlober et al., Figure 3)",
        ),
    ]
    return Section("The quality function", blocks)


def season_section(evaluation: Evaluation, best: str, season: str, allowed: int | None) -> Section:
    counts = evaluation.season_counts(best, season, allowed)
    names = {
        "assessed": "Days", "observed": "Observed", "mean": "Predicted", "lower": "5%",
        "upper": "95%", "over_allowance": f"Draws above {allowed}",
    }  # fmt: skip
    table = counts[[name for name in names if name in counts]].rename(columns=names)
    blocks: list[Block] = [
        Text(
            "Each day's forecast knows the days before it, so these counts check the model against "
            "a season. They are no forecast made before it. Only held-out days are counted.",
            "note",
        ),
        Table(
            table,
            f"Days with {event_text(evaluation)}, by {best}",
            {names["over_allowance"]: ".1%"},
        ),
        Pictures([plots.plot_season_counts(counts, allowed)], "Predicted and observed counts"),
    ]
    return Section("Exceedance days in a season", blocks)


def without_weather_section(
    evaluation: Evaluation, no_weather: Evaluation, costs: Mapping[str, float]
) -> Section:
    before, after = (
        e.table()["brier"].drop(list(BASELINES)).min() for e in (evaluation, no_weather)
    )
    blocks: list[Block] = [
        Text(
            "The same models, given the latest weather that was known at the issue hour in place "
            f"of the target day's. The best Brier score is then {after:.4f}, against {before:.4f}. "
            "Real weather forecasts should fall between the two."
        ),
        tables.scores_table(no_weather),
        *(replace(table, folded=True) for table in tables.paper_tables(no_weather, costs)),
    ]
    return Section("Without the target day's weather", blocks)
