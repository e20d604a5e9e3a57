"""Whether the air is getting better, and whether the limits will be met in a coming year."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, PositiveFloat, field_validator

from exceedance.core.errors import ExceedanceError, held_warnings, listing, warn
from exceedance.core.spec import Spec
from exceedance.inference.fitting import fit
from exceedance.inference.trend.fit import EXTRAPOLATED, LONGEST_YEARS, TrendFit
from exceedance.models.trend.interventions import Intervention
from exceedance.models.trend.model import WeatherAdjustedTrend
from exceedance.models.trend.training import BRIEF
from exceedance.monitoring.daily.months import spread_over_days
from exceedance.monitoring.quantities import label
from exceedance.monitoring.standards import Standard
from exceedance.monitoring.timeaxis import DAY, times_of
from exceedance.posterior import compliance
from exceedance.posterior.law.attainment import Attainment, assessable
from exceedance.posterior.law.limit_values import mismatch
from exceedance.posterior.source import Source, unit_change
from exceedance.reporting.document import Block, Section, Table, Text
from exceedance.reporting.sections.compliance.judged import Judged
from exceedance.reporting.sections.trend import answer, past
from exceedance.reporting.sections.trend.coming import coming_section
from exceedance.reporting.sections.trend.prospect import Prospect
from exceedance.reporting.wording import joined, station_names
from exceedance.studies.inputs import own_files
from exceedance.studies.study import FitSettings, Results, Study

# The paths go on after the year in question, so that a late first year is found too.
_YEARS_BEYOND = 5

type Tables = dict[str, pd.DataFrame]


class TrendAnalysis(Spec):
    """The `[analysis]` table."""

    standards: list[str] = Field(default_factory=lambda: ["eu-2008", "eu-2030"])
    year: int = 2030
    change_per_year: Annotated[float, Field(gt=-1, lt=1)] = 0
    recent_years: Annotated[int, Field(ge=2)] = 10
    threshold: PositiveFloat | None = None
    draws: Annotated[int, Field(ge=20)] = 400

    @field_validator("standards", mode="before")
    @classmethod
    def _listed(cls, names: Any) -> Any:
        return [names] if isinstance(names, str) else names


class TrendStudy(Study):
    """A study of `kind = "trend"`."""

    model: WeatherAdjustedTrend
    fit: FitSettings = FitSettings()
    analysis: TrendAnalysis = TrendAnalysis()

    def screened(self, network: xr.Dataset) -> xr.Dataset:
        """Unscreened: the measured years' compliance counts suspect values. The fit does not."""
        return network

    def analyse(self, data: xr.Dataset) -> Results:
        whole = data
        data = super().screened(data)
        model = self.model
        analysis = self.analysis
        name = self.model.pollutant
        # Whatever can be mistyped is checked before the slow work starts.
        with held_warnings():  # the fit gives them
            design = model.prepare(data, self.fit.period)
        if design.training.brief:
            return self._effects_alone(data, design.doubts)
        days = spread_over_days(design.days[[name]])
        last = times_of(days)[-1]
        standards = [self._standard(each, days) for each in analysis.standards]
        if analysis.year < (last + DAY).year:
            raise ExceedanceError(
                f"[analysis] year is {analysis.year}, and the data run until {last:%Y-%m-%d}. Name "
                "a year still to come."
            )
        if analysis.year > (furthest := last.year + LONGEST_YEARS - _YEARS_BEYOND - 1):
            raise ExceedanceError(
                f"[analysis] year is {analysis.year}, and a projection from {last:%Y-%m-%d} can "
                f"judge no year after {furthest}. Look for a mistyped year."
            )
        fitted = self._fitted(data)
        names = station_names(days)

        first = design.times[0].year
        recent = max(last.year - analysis.recent_years + 1, first), last.year
        slopes = _slopes(fitted, [recent, (first, last.year)]).rename(names, level="station")
        trends = {level: fitted.trend(level=level) for level in ("city", "station")}
        tables = {"trend": trends["city"], "trend_by_station": trends["station"], "slopes": slopes}
        tables["changes"] = fitted.changes()
        shown = trends | {"station": trends["station"].rename(names, level="station")}
        details = [past.past_section(shown, slopes, tables["changes"], bool(model.covariates))]
        slope = slopes.xs("{} to {}".format(*recent), level="period").iloc[0]
        without = None
        if model.interventions:
            plain = _slopes(fitted, [recent, (first, last.year)], interventions=False)
            tables["slopes_without_interventions"] = plain.rename(names, level="station")
            without = plain.iloc[0]
        answers = [past.improving(slope, label(name), recent, bool(model.covariates), without)]
        if model.interventions:
            effects, section, more = _effects(fitted, names)
            tables |= more
            answers.append(effects)
            details.append(section)
        if model.covariates:
            section, more = self._weather(fitted, standards)
            details.append(section)
            tables |= more

        measured = [self._measured(whole, days, each) for each in standards]
        prospects = self._prospects(fitted, data, days, measured) if standards else []
        for number, each in enumerate(prospects, start=1):
            tables |= {f"{title}_{number}": table for title, table in _tables(each).items()}
        # The standards in force by that year come first, the newest first.
        prospects.sort(key=lambda each: _precedence(each.measured, analysis.year))
        measured.sort(key=lambda each: _precedence(each, analysis.year))
        if prospects:
            fading = "The slope is expected to fade, and the weather is that of past years."
            details.insert(0, coming_section(prospects, f"{EXTRAPOLATED} {fading}"))
        answers = [
            *(answer.on_time(each, analysis.change_per_year) for each in prospects),
            *answer.today(measured, prospects),
            *answers,
        ]
        tables["parameters"] = fitted.summary().rename_axis("parameter")
        about = _about(fitted, tables["parameters"])
        return Results(
            [answer.answer_section(answers, prospects), *details, about],
            tables,
            {"fit": fitted},
            alerts=design.doubts,
            inputs=own_files(analysis.standards),
            verdict="\n".join(each.text for each in answers),
        )

    def _fitted(self, data: xr.Dataset) -> TrendFit:
        fitted = fit(self.model, data, period=self.fit.period, seed=self.seed, **self.fit.options)
        assert isinstance(fitted, TrendFit)
        return fitted

    def _effects_alone(self, data: xr.Dataset, doubts: list[str]) -> Results:
        """For a series of some months, which is too short for a trend or a projection."""
        fitted = self._fitted(data)
        effects, section, more = _effects(fitted, station_names(data))
        tables = {"trend_by_station": fitted.trend(level="station")} | more
        tables["parameters"] = fitted.summary().rename_axis("parameter")
        answers = [effects, Text(BRIEF, "note")]
        return Results(
            [answer.answer_section(answers, []), section, _about(fitted, tables["parameters"])],
            tables,
            {"fit": fitted},
            alerts=doubts,
            verdict="\n".join(each.text for each in answers),
        )

    def _standard(self, source: str, days: xr.Dataset) -> Standard:
        standard = Standard.load(source)
        name = self.model.pollutant
        if name not in standard.pollutants:
            raise ExceedanceError(
                f"{standard.name} does not limit {name}. Name other [analysis] standards, or none: "
                "standards = []."
            )
        assessable(Source(days), standard := standard.only(name))
        return standard

    def _weather(self, fitted: TrendFit, standards: list[Standard]) -> tuple[Section, Tables]:
        units = fitted.training.units
        threshold = self.analysis.threshold
        daily = _levels(standards, fitted.training.statistic, units)
        threshold = threshold or next(iter(daily.values()), None)
        tables = {"weather_effects": fitted.weather_effects()}
        if threshold and not fitted.training.monthly:
            tables["exceedance_days"] = fitted.exceedance_days(threshold, seed=self.seed)
        level = f"{threshold or 0:.4g} {units}"
        days = tables.get("exceedance_days")
        return past.weather_section(tables["weather_effects"], days, level), tables

    def _measured(self, network: xr.Dataset, days: xr.Dataset, standard: Standard) -> Judged:
        """The fit's years as a compliance study judges them, hourly limits included."""
        first, last = times_of(days)[[0, -1]]
        network = network.sel(time=slice(first, f"{last:%Y-%m-%d}"))
        names = station_names(network)
        exclude = self.screening.exclude
        projected, _ = assessable(Source(days), standard)
        if any(mismatch(Source(network), limit, by_day=False) for limit in projected.limits):
            network = days  # the model says what statistic the values are
            exclude = []
        usable, _ = assessable(Source(network), standard)
        return Judged(compliance(network, standard=usable, exclude=exclude), [], "", names, last)

    def _prospects(
        self, fitted: TrendFit, data: xr.Dataset, days: xr.Dataset, standards: list[Judged]
    ) -> list[Prospect]:
        analysis = self.analysis
        last = times_of(days)[-1]
        stations = _open_stations(days[self.model.pollutant])

        def attainments(change: float) -> list[Attainment]:
            paths = fitted.forecast(
                data.sel(time=slice(None, f"{last:%Y-%m-%d}")), last + DAY,
                until=str(analysis.year + _YEARS_BEYOND), draws=analysis.draws, seed=self.seed,
                change_per_year=change,
            ).sel(station=stations)  # fmt: skip
            return [Attainment.of(paths, each.result.standard, days) for each in standards]

        projected = attainments(analysis.change_per_year)
        plain = attainments(0) if analysis.change_per_year else [None] * len(standards)
        return [
            Prospect(measured, own, analysis.year, without)
            for measured, own, without in zip(standards, projected, plain, strict=True)
        ]


def _effects(fitted: TrendFit, names: dict[str, str]) -> tuple[Text, Section, Tables]:
    tables = {"effects": fitted.effects(), "effects_by_station": fitted.effects(level="station")}
    described = _described(fitted, names)
    return (
        past.effects_answer(tables["effects"], described, label(fitted.model.pollutant)),
        past.interventions_section(tables["effects"], described),
        tables,
    )


def _about(fitted: TrendFit, parameters: pd.DataFrame) -> Section:
    blocks: list[Block] = [Text(text) for text in fitted.notes]
    return Section("The model", [*blocks, Table(parameters, "The parameters", folded=True)])


def _precedence(judged: Judged, year: int) -> tuple[bool, int]:
    return not judged.binds(year), -(judged.result.standard.applies_from or 0)


def _tables(prospect: Prospect) -> dict[str, pd.DataFrame]:
    projected = prospect.projected.judged_in(prospect.year)
    parts = [projected.table(prospect.year, answer.SURE, level) for level in ("station", "city")]
    return {
        "attainment": pd.concat(parts).assign(standard=prospect.name),
        "projection": projected.case.summed_up(projected.results)[0].table,
        "compliance": prospect.measured.result.table,
    }


def _levels(standards: list[Standard], statistic: str, units: str) -> dict[str, float]:
    """Each standard's level for a statistic, in the data's units."""
    return {
        standard.name: limit.level / unit_change(units, limit, standard)[0]
        for standard in standards
        for limit in standard.limits
        if limit.statistic == statistic
    }


def _slopes(
    fitted: TrendFit, periods: list[tuple[int, int]], interventions: bool = True
) -> pd.DataFrame:
    levels = ("city", "station") if len(fitted.stations) > 1 else ("station",)
    parts = {
        f"{first} to {last}": pd.concat(
            [
                fitted.slope((str(first), str(last)), level=level, interventions=interventions)
                for level in levels
            ]
        )
        for first, last in periods
    }
    return pd.concat(parts, names=["period", "station"]).swaplevel()


def _open_stations(values: xr.DataArray) -> np.ndarray:
    recent = values.sel(time=slice(times_of(values)[-1] - 365 * DAY, None)).notnull().any("time")
    if len(closed := values["station"].values[~recent.values]):
        warn(f"Not projected, with no reading in the last twelve months: {listing(closed)}.")
    return values["station"].values[recent.values]


def _described(fitted: TrendFit, names: dict[str, str]) -> pd.DataFrame:
    rows = {
        name: {
            "from": each.start,
            "to": each.end,
            "at": joined([names.get(code, code) for code in fitted.training.treated[name]], 3)
            if _control_count(each, fitted.stations)
            else "every station",
            "control stations": _control_count(each, fitted.stations),
        }
        for name, each in fitted.model.interventions.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("intervention")


def _control_count(intervention: Intervention, stations: list[str]) -> int:
    """Of the fitted stations. An intervention may also name some that have no readings."""
    if intervention.stations:
        return len(set(stations) - set(intervention.stations))
    return len(set(stations) & set(intervention.controls))
