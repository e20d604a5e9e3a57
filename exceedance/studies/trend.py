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
from exceedance.monitoring.daily.statistic import DAILY_MEAN
from exceedance.monitoring.limit_rules import ANNUAL_MEAN
from exceedance.monitoring.quantities import label
from exceedance.monitoring.standards import Standard
from exceedance.monitoring.timeaxis import DAY, times_of
from exceedance.posterior import attainment, compliance
from exceedance.posterior.law.attainment import assessable
from exceedance.posterior.source import Source, unit_change
from exceedance.reporting.document import Block, Pictures, Section, Table, Text
from exceedance.reporting.plots.trend import plot_projection
from exceedance.reporting.sections import trend as sections
from exceedance.reporting.wording import station_names
from exceedance.studies.inputs import own_files
from exceedance.studies.study import FitSettings, Results, Study

# The paths go on after the year in question, so that a late first year is found too.
_YEARS_BEYOND = 5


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

    def analyse(self, data: xr.Dataset) -> Results:
        model, analysis, name = self.model, self.analysis, self.model.pollutant
        # Whatever can be mistyped is checked before the slow work starts.
        with held_warnings():  # the fit gives them
            design = model.prepare(data, self.fit.period)
        days, last = design.days[[name]], design.times[-1]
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
        fitted = fit(model, data, period=self.fit.period, seed=self.seed, **self.fit.options)
        assert isinstance(fitted, TrendFit)
        names = station_names(days)

        first = design.times[0].year
        recent = max(last.year - analysis.recent_years + 1, first), last.year
        slopes = _slopes(fitted, [recent, (first, last.year)]).rename(names, level="station")
        trends = {level: fitted.trend(level=level) for level in ("city", "station")}
        tables = {"trend": trends["city"], "trend_by_station": trends["station"], "slopes": slopes}
        tables["changes"] = fitted.changes()
        shown = trends | {"station": trends["station"].rename(names, level="station")}
        details = [sections.past_section(shown, slopes, tables["changes"])]
        if model.interventions:
            tables["effects"] = fitted.effects()
            tables["effects_by_station"] = fitted.effects(level="station")
            details.append(sections.interventions_section(tables["effects"], _described(fitted)))
        if model.covariates:
            details.append(self._weather(fitted, standards, tables))

        until, prospects = analysis.year + _YEARS_BEYOND, []
        paths = fitted.forecast(
            data.sel(time=slice(None, f"{last:%Y-%m-%d}")), last + DAY, until=str(until),
            draws=analysis.draws, seed=self.seed, change_per_year=analysis.change_per_year,
        ).sel(station=_open_stations(days[name]))  # fmt: skip
        for number, standard in enumerate(standards, start=1):
            each, every = (
                attainment(paths, standard=standard, year=analysis.year, observed=days, level=level)
                for level in ("station", "city")
            )
            judged = assessable(Source(days), standard)[0]
            limits = [limit.description for limit in judged.limits]
            prospects.append(
                sections.Prospect(standard.name, limits, each.rename(names), every.iloc[0])
            )
            tables[f"attainment_{number}"] = pd.concat([each, every]).assign(standard=standard.name)
            tables[f"projection_{number}"] = compliance(paths, standard=judged, observed=days).table
        details.insert(0, self._projection(paths, days, standards, names))

        slope = slopes.xs("{} to {}".format(*recent), level="period").iloc[0]
        answers = [sections.improving(slope, label(name), recent, bool(model.covariates))]
        answers += [sections.on_time(x, analysis.year, analysis.change_per_year) for x in prospects]
        tables["parameters"] = fitted.summary().rename_axis("parameter")
        about: list[Block] = [Text(text) for text in fitted.notes]
        about.append(Table(tables["parameters"], "The parameters", folded=True))
        answer = sections.answer_section(answers, prospects, analysis.year, until)
        return Results(
            [answer, *details, Section("The model", about)],
            tables,
            {"fit": fitted},
            alerts=design.doubts,
            inputs=own_files(analysis.standards),
            verdict="\n".join(each.text for each in answers),
        )

    def _standard(self, source: str, days: xr.Dataset) -> Standard:
        standard, name = Standard.load(source), self.model.pollutant
        if name not in standard.pollutants:
            raise ExceedanceError(
                f"{standard.name} does not limit {name}. Name other [analysis] standards, or none: "
                "standards = []."
            )
        assessable(Source(days), standard := standard.only(name))
        return standard

    def _weather(
        self, fitted: TrendFit, standards: list[Standard], tables: dict[str, pd.DataFrame]
    ) -> Section:
        units, threshold = fitted.training.units, self.analysis.threshold
        daily = _levels(standards, fitted.training.statistic, units)
        threshold = threshold or next(iter(daily.values()), None)
        tables["weather_effects"], days = fitted.weather_effects(), None
        if threshold:
            days = tables["exceedance_days"] = fitted.exceedance_days(threshold, seed=self.seed)
        return sections.weather_section(
            tables["weather_effects"], days, f"{threshold or 0:.4g} {units}"
        )

    def _projection(
        self, paths: xr.Dataset, days: xr.Dataset, standards: list[Standard], names: dict[str, str]
    ) -> Section:
        values = paths[self.model.pollutant].sel(time=slice(None, str(self.analysis.year)))
        values = values.assign_coords(station=[names[code] for code in values["station"].values])
        days = days.assign_coords(station=[names[code] for code in days["station"].values])
        annual = standards if values.attrs["statistic"] == DAILY_MEAN else []
        figure = plot_projection(values, days, _levels(annual, ANNUAL_MEAN, values.attrs["units"]))
        caption = f"Yearly means of the {values.attrs['statistic']}"
        text = (
            f"{EXTRAPOLATED} The slope is expected to fade, and the weather is that of past years."
        )
        return Section("The years to come", [Text(text, "note"), Pictures([figure], caption)])


def _levels(standards: list[Standard], statistic: str, units: str) -> dict[str, float]:
    """Each standard's level for a statistic, in the data's units."""
    return {
        standard.name: limit.level / unit_change(units, limit, standard)[0]
        for standard in standards
        for limit in standard.limits
        if limit.statistic == statistic
    }


def _slopes(fitted: TrendFit, periods: list[tuple[int, int]]) -> pd.DataFrame:
    levels = ("city", "station") if len(fitted.stations) > 1 else ("station",)
    parts = {
        f"{first} to {last}": pd.concat(
            [fitted.slope((str(first), str(last)), level=level) for level in levels]
        )
        for first, last in periods
    }
    return pd.concat(parts, names=["period", "station"]).swaplevel()


def _open_stations(values: xr.DataArray) -> np.ndarray:
    recent = values.sel(time=slice(times_of(values)[-1] - 365 * DAY, None)).notnull().any("time")
    if len(closed := values["station"].values[~recent.values]):
        warn(f"Not projected, with no reading in the last twelve months: {listing(closed)}.")
    return values["station"].values[recent.values]


def _described(fitted: TrendFit) -> pd.DataFrame:
    rows = {
        name: {
            "from": each.start,
            "to": each.end or "still in force",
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
