"""The parts of a next-day report that rest on the fits and on the table of days."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from exceedance.core.errors import ExceedanceError, listing
from exceedance.inference.fitting import fit
from exceedance.inference.regression.fit import RegressionFit
from exceedance.inference.regression.selection import Selection
from exceedance.inference.validation.compare import compare
from exceedance.models.regression.predictor import Regression
from exceedance.models.regression.terms import input_matrix
from exceedance.monitoring.daily.days import as_days, season_labels
from exceedance.posterior.verification.decisions import cost_threshold, decide
from exceedance.posterior.verification.evaluation import Evaluation
from exceedance.posterior.verification.scenarios import LEVELS, scenario_table
from exceedance.reporting.document import Block, Headlines, Pictures, Section, Table, Text
from exceedance.reporting.plots.next_day import plot_predictive
from exceedance.reporting.sections.next_day.scores import event_text
from exceedance.reporting.wording import chance
from exceedance.studies.next_day.choice import Choice

Fits = Mapping[str, RegressionFit]
# The splits of Stadlober et al., Tables 1 and 3. The first three that the days have are used.
_USUAL_SPLITS: dict[str, Any] = {
    "temperature_difference": 0,
    "temperature": "median",
    "wind_speed": "median",
    "rain": 0,
    "cloud_cover": "median",
    "wind_afternoon": "median",
    "radiation": "median",
}
_PERFECT_WEATHER = "Measured weather stands in for its forecast, so scores assume a perfect one."


@dataclass(frozen=True)
class Part:
    section: Section
    tables: dict[str, pd.DataFrame]


def complete_days(days: pd.DataFrame, models: Mapping[str, Regression]) -> pd.DataFrame:
    """The days that have the target and every model's inputs."""
    names = [name for model in models.values() for name in (model.target, *model.covariates)]
    return days[~np.isnan(input_matrix(as_days(days), names)).any(axis=1)]


def coming_days(
    days: pd.DataFrame, fits: Fits, threshold: float, costs: Mapping[str, float]
) -> pd.DataFrame:
    """Each model's forecast of the days after the last measured one, where it has its inputs."""
    ahead = days[days.index > days.iloc[:, 0].last_valid_index()]
    found = {}
    for name, fitted in fits.items() if len(ahead) else ():
        known = ahead[~np.isnan(input_matrix(as_days(ahead), fitted.model.covariates)).any(axis=1)]
        if len(known):
            found[name] = decide(fitted.probability(known, threshold), **costs)
            if fitted.model.likelihood != "bernoulli":
                found[name]["point_forecast"] = fitted.point_forecast(known)
    return pd.concat(found, names=["model"]) if found else pd.DataFrame()


def answer_section(
    evaluation: Evaluation,
    choice: Choice,
    coming: pd.DataFrame,
    days: pd.DataFrame,
    fitted: RegressionFit,
    costs: Mapping[str, float],
    seed: int,
) -> Section:
    best = choice.name
    outcomes = evaluation.warnings(**costs)
    done = outcomes.loc[best]
    naive = outcomes.loc["persistence"]
    headlines = [
        (
            f"{done['hits']:.0f} of {done['exceedances']:.0f}",
            "exceedances would have had a warning",
            f"on {done['cases']:,.0f} days that {best} had not seen\n"
            f"Going by the latest reading: {naive['hits']:.0f}",
        ),
        (
            f"{done['false_alarms']:.0f} of {done['warnings']:.0f}",
            "warnings would have been false alarms",
            f"if a warning goes out from a chance of {cost_threshold(**costs):.0%}\n"
            f"Going by the latest reading: {naive['false_alarms']:.0f} of {naive['warnings']:.0f}",
        ),
    ]
    event = f"An exceedance is a day with {event_text(evaluation)} at {days.attrs['station']}."
    blocks: list[Block] = [Text(event)]
    if days.attrs["perfect_forecast"]:
        blocks.append(Text(_PERFECT_WEATHER, "note"))
    if best in coming.index.get_level_values(0):
        day, last = list(coming.loc[best].iterrows())[-1]
        rule = f"{'Warn' if last['warn'] else 'No warning'}: your costs call for one from"
        headlines.insert(
            0,
            (
                chance(last["probability"]),
                f"probability of an exceedance on {day:%Y-%m-%d}",
                f"{rule} {cost_threshold(**costs):.0%}",
            ),
        )
        shown = coming.rename(columns=lambda name: name.replace("_", " "))
        formats = {"probability": ".1%", "expected loss": ".3f"}
        blocks.append(Table(shown, "The days after the last measured one", formats, folded=True))
        if fitted.model.likelihood != "bernoulli":
            draws = fitted.predict(days.loc[[day]], draws=4000, seed=seed)[fitted.model.target]
            figure = plot_predictive(draws, evaluation.threshold)
            blocks.append(Pictures([figure], f"The forecast of {best} for {day:%Y-%m-%d}"))
    else:
        blocks.append(Text(f"There is no forecast of the next day, {_why_none(days)}.", "note"))
    return Section("The answer", [choice.text, Headlines(headlines), *blocks])


def held_out_record(
    evaluation: Evaluation, best: str, costs: Mapping[str, float], days: pd.DataFrame
) -> str:
    """How the recommended model's warnings fared, for the daily bulletin."""
    done = evaluation.warnings(**costs).loc[best]
    return (
        f"On {done['cases']:.0f} held-out days of its study, this model warned of "
        f"{done['hits']:.0f} of {done['exceedances']:.0f} days with {event_text(evaluation)}, with "
        f"{done['false_alarms']:.0f} false alarm(s)."
        + (f" {_PERFECT_WEATHER}" if days.attrs["perfect_forecast"] else "")
    )


def _why_none(days: pd.DataFrame) -> str:
    last = days.iloc[-1]
    if not (lacking := list(last.index[1:][last.iloc[1:].isna()])) or pd.notna(last.iloc[0]):
        return "which lies outside the season"
    lacks_weather = {*lacking} & {*days.attrs["forecast"]}
    hint = ". Name weather forecasts under [forecasts]" if lacks_weather else ""
    return f"since {last.name:%Y-%m-%d} lacks {listing(lacking)}{hint}"


def models_section(fits: Fits, selections: Mapping[str, Selection], days: pd.DataFrame) -> Part:
    """Tables 6 to 9 of Stadlober et al., and the comparison by leave-one-out."""
    blocks: list[Block] = [Text(f"Each model, fitted to all {len(days)} complete days.")]
    found: dict[str, dict[str, pd.DataFrame]] = {}

    def add(kind: str, name: str, table: pd.DataFrame, caption: str, folded: bool = True) -> None:
        found.setdefault(kind, {})[name] = table
        blocks.append(Table(table, f"{name}: {caption}", {"p_value": ".2g"}, folded))

    for name, fitted in fits.items():
        model = fitted.model
        if model.hidden_units:
            add("coefficients", name, fitted.summary(), "slopes, averaged over the days")
        elif fitted.has_posterior:
            add("coefficients", name, fitted.summary(), "posterior means and 95% intervals")
        try:
            point = fitted
            if fitted.has_posterior and not model.hidden_units:
                point = fit(model, days, method="ml", seed=0)
        except ExceedanceError as error:
            blocks.append(Text(f"{name} has no maximum-likelihood estimate. {error}", "note"))
        if not point.has_posterior:
            if not model.hidden_units:
                caption = "maximum likelihood (Stadlober et al., Tables 6 to 9)"
                add("estimates", name, point.summary(), caption, len(fits) > 2)
            measures = point.statistics.rename_axis("measure").to_frame("value")
            add("fit_statistics", name, measures, "measures of fit")
        if name in selections:
            selection = selections[name]
            tests = pd.concat([selection.steps, selection.test.to_frame("all of these").T])
            if len(selection.steps):
                add(
                    "selection",
                    name,
                    tests.rename_axis("dropped"),
                    "Wald tests of what was dropped",
                )
        for sin, cos in (("wind_sin", "wind_cos"), ("direction_sin", "direction_cos")):
            if {sin, cos} <= set(model.covariates) and (
                fitted.has_posterior or not model.hidden_units
            ):
                found.setdefault("directions", {})[name] = (
                    fitted.direction(sin, cos).to_frame(sin[:-4]).T.rename_axis("of")
                )
    tables = {kind: pd.concat(parts, names=["model"]) for kind, parts in found.items()}
    if "directions" in tables:
        caption = "The most polluted wind and its 95% interval, in degrees clockwise from north"
        blocks.append(
            Table(
                tables["directions"].droplevel("of"),
                caption,
                dict.fromkeys(("angle", "lower", "upper"), ".0f"),
            )
        )
    for outcome, is_event in (("concentration", False), ("exceedance", True)):
        alike = {n: f for n, f in fits.items() if (f.model.likelihood == "bernoulli") == is_event}
        if len(alike) > 1 and all(each.has_posterior for each in alike.values()):
            table = tables[f"leave_one_out_{outcome}"] = compare(alike, days).rename_axis("model")
            shown = table[["elpd", "se", "elpd_diff", "dse", "p", "weight"]]
            formats = dict.fromkeys(shown.columns, ".1f") | {"weight": ".2f"}
            blocks.append(
                Table(shown, f"Leave-one-out comparison for the {outcome} (ArviZ)", formats)
            )
    return Part(Section("The fitted models", blocks), tables)


def days_section(
    days: pd.DataFrame, threshold: float, season: str, splits: Mapping[str, Any] | None
) -> Part:
    """The inputs, and Tables 1 and 2 of Stadlober et al."""
    target = str(days.columns[0])
    attrs = days.attrs
    kinds = dict.fromkeys(attrs["units"], "measured by the issue hour") | {target: "target"}
    kinds |= dict.fromkeys(attrs["forecast"], "weather forecast")
    inputs = days.describe().T[["count", "mean", "min", "max"]].rename(columns={"count": "days"})
    inputs.insert(0, "units", [attrs["units"].get(name, "") for name in days.columns])
    inputs.insert(0, "kind", [kinds.get(name, "calendar") for name in days.columns])
    values = days[target].dropna()
    groups = (values > threshold).groupby(season_labels(values.index, season))
    counts = pd.DataFrame({"exceedances": groups.sum(), "days": groups.size()}).rename_axis(season)
    if splits is None:
        splits = dict([item for item in _USUAL_SPLITS.items() if item[0] in days.columns][:3])
    scenarios = scenario_table(days, target, splits, threshold=threshold)
    ends = ", ".join(f"{name} {threshold * share:g}" for name, share in list(LEVELS.items())[:-1])
    blocks: list[Block] = [
        Text(" ".join([f"Station {attrs['station']}.", *attrs["notes"].splitlines()])),
        Table(counts, f"Days above {threshold:g}, and days measured (Stadlober et al., Table 2)"),
        Table(
            scenarios,
            f"% of days at each level, by weather (Stadlober et al., Table 1). Upper ends: {ends}",
            dict.fromkeys(LEVELS, ".0f"),
            folded=len(scenarios) > 16,
        ),
        Table(inputs.rename_axis("column"), "The inputs (Dorling et al., Table 1)", folded=True),
    ]
    tables = {"observed_counts": counts, "scenarios": scenarios}
    return Part(Section("The days", blocks), tables)
