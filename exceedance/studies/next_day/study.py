"""The analyses of Stadlober et al. and of Dorling et al., for any station."""

import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import pandas as pd
import xarray as xr
from pydantic import Field, NonNegativeInt, PositiveFloat, model_validator

from exceedance.core.spec import Spec
from exceedance.inference.fitting import fit
from exceedance.inference.parallel import named_task
from exceedance.inference.record import StudySettings
from exceedance.inference.regression.fit import RegressionFit
from exceedance.inference.regression.selection import Selection, select_terms
from exceedance.inference.validation.evaluate import evaluate
from exceedance.models.regression.predictor import Regression
from exceedance.models.regression.terms import columns_of
from exceedance.monitoring.daily.days import as_days
from exceedance.monitoring.daily.table import FeatureOptions, daily_features
from exceedance.posterior.verification.decisions import cost_threshold
from exceedance.posterior.verification.evaluation import Evaluation
from exceedance.reporting.sections.next_day import scores as sections
from exceedance.reporting.sections.next_day.tables import result_tables
from exceedance.studies.inputs import DataFiles
from exceedance.studies.next_day import parts
from exceedance.studies.next_day.candidates import Candidate, default_candidates
from exceedance.studies.next_day.choice import parameter_count, recommend
from exceedance.studies.study import FitSettings, Results, Study, StudyPeriod


class NextDayAnalysis(Spec):
    """The `[analysis]` table."""

    threshold: PositiveFloat
    allowed: NonNegativeInt | None = None  # exceedance days in a season
    false_alarm_cost: PositiveFloat = 1
    miss_cost: PositiveFloat = 1
    season: Literal["year", "winter"] | None = None
    train: StudyPeriod = None
    test: StudyPeriod = None
    persistence: str | None = None
    without_weather: bool = False  # evaluate again with the latest weather in place of forecasts
    scenarios: dict[str, float | Literal["median"]] | None = None

    @property
    def costs(self) -> dict[str, float]:
        return {"false_alarm": self.false_alarm_cost, "miss": self.miss_cost}


@dataclass(frozen=True)
class NextDayData:
    network: xr.Dataset
    forecasts: xr.Dataset | None

    @property
    def attrs(self) -> dict[str, str]:
        """What the readers assumed, for the report."""
        read = [data for data in (self.network, self.forecasts) if data is not None]
        return {"notes": "\n".join(filter(None, (data.attrs.get("notes") for data in read)))}


class NextDayStudy(Study):
    """A study of `kind = "next-day"`."""

    features: FeatureOptions
    forecasts: DataFiles | None = None
    models: Annotated[dict[str, Candidate], Field(min_length=1)] | None = None
    fit: FitSettings = FitSettings()
    analysis: NextDayAnalysis

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.forecasts:
            self.forecasts.require_no_folder("[forecasts]")
        return self

    def read(self) -> tuple[NextDayData, dict[str, str]]:
        network, inputs = super().read()
        if self.forecasts is None:
            return NextDayData(network, None), inputs
        forecasts, more = self.forecasts.replace(folder=self.data.folder).read()
        return NextDayData(network, forecasts), inputs | more

    def remembered(self, data: NextDayData) -> StudySettings:
        """Its costs become an alert, raised from the probability at which a warning pays."""
        analysis = self.analysis
        forecasts = self.forecasts
        options = {}
        if forecasts:
            options = forecasts.replace(folder=self.data.folder).portable_options(data.forecasts)
        return (
            super()
            .remembered(data.network)
            .replace(
                threshold=analysis.threshold,
                alerts=[f"{self.features.target}={cost_threshold(**analysis.costs):.12f}"],
                guidance_reading=options,
            )
        )

    def analyse(self, data: NextDayData) -> Results:
        analysis = self.analysis
        settings = dict(self.features)
        days = daily_features(data.network, forecasts=data.forecasts, **settings)
        candidates = self.models or default_candidates(self.features.paper)
        models = {name: c.model(name, days, analysis.threshold) for name, c in candidates.items()}
        selected = [name for name, candidate in candidates.items() if candidate.select]
        season = analysis.season or ("winter" if _spans_new_year(days) else "year")
        used = as_days(days).during(self.fit.period).frame
        described = parts.days_section(used, analysis.threshold, season, analysis.scenarios)

        def evaluated(table: pd.DataFrame) -> Evaluation:
            split = analysis.train is not None or analysis.test is not None
            return evaluate(
                {name: _on_inputs_of(table, model) for name, model in models.items()}, table,
                threshold=analysis.threshold, leave_out=None if split else season,
                train=analysis.train, test=analysis.test, period=self.fit.period, select=selected,
                persistence=analysis.persistence, seed=self.seed, **self.fit.options,
            )  # fmt: skip

        evaluation = evaluated(days)
        no_weather = None
        if analysis.without_weather:
            no_weather = evaluated(daily_features(data.network, **settings | {"weather": "latest"}))
        complete = parts.complete_days(used, models)
        selections = {name: select_terms(models[name], complete) for name in selected}
        fits = {
            name: self._fitted(name, model, complete, selections) for name, model in models.items()
        }

        choice = recommend(evaluation, {n: parameter_count(f, complete) for n, f in fits.items()})
        best = choice.name
        coming = parts.coming_days(days, fits, analysis.threshold, analysis.costs)
        explained = parts.models_section(fits, selections, complete)
        found = [
            parts.answer_section(
                evaluation, choice, coming, days, fits[best], analysis.costs, self.seed
            ),
            sections.warning_section(evaluation, best, analysis.costs),
            sections.comparison_section(evaluation, best),
            *sections.concentration_sections(evaluation),
            sections.season_section(evaluation, best, season, analysis.allowed),
            *(
                [sections.without_weather_section(evaluation, no_weather, analysis.costs)]
                if no_weather
                else []
            ),
            explained.section,
            described.section,
        ]
        tables = result_tables(evaluation, analysis.costs, season, analysis.allowed)
        if no_weather:
            again = result_tables(no_weather, analysis.costs, season, analysis.allowed)
            tables |= {f"{name}_without_weather": table for name, table in again.items()}
        tables |= explained.tables | described.tables | {"days": days}
        tables |= {} if coming.empty else {"forecast": coming}
        problems = evaluation.problems + (no_weather.problems if no_weather else [])
        alert = (
            f"{len(problems)} fit(s) to the folds have not converged. The last section lists them."
        )
        alerts = [alert] if problems else []
        tested = [parts.held_out_record(evaluation, best, analysis.costs, days)]
        files = _by_file_name(fits, best)
        verdict = choice.text.text
        return Results(found, tables, files, alerts=alerts, verdict=verdict, tested=tested)

    def _fitted(
        self, name: str, model: Regression, days: pd.DataFrame, selections: dict[str, Selection]
    ) -> RegressionFit:
        model = selections[name].model if name in selections else model
        options: dict[str, Any] = self.fit.options | {"log_likelihood": False}
        if not model.hidden_units:
            options.pop("starts", None)
        with named_task(name):
            return fit(model, days, seed=self.seed, **options)


def _on_inputs_of(days: pd.DataFrame, model: Regression) -> Regression:
    """The model without those forecast inputs that merely repeat another in these days."""
    repeats = set(days.attrs["forecast"]) - set(days.attrs["inputs"])
    table = as_days(days)
    return model._keeping(
        [t for t in model.covariates if repeats.isdisjoint(columns_of(table, [t]))]
    )


def _spans_new_year(days: pd.DataFrame) -> bool:
    """Whether the months kept are a cold season, which a calendar year would cut in two."""
    months = set(days.index.month)
    return {12, 1} <= months and not months & {6, 7}


def _by_file_name(fits: dict[str, RegressionFit], best: str) -> dict[str, Any]:
    names: dict[str, Any] = {"fit": fits[best]}
    for number, (name, fitted) in enumerate(fits.items(), start=1):
        if name != best:
            names[f"fit-{number}-{re.sub(r'[^A-Za-z0-9]+', '-', name)[:40]}".strip("-")] = fitted
    return names
