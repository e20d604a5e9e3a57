"""Compliance of measurements with standards, and their episodes. No model is fitted."""

from typing import Annotated, Any

import pandas as pd
import xarray as xr
from pydantic import Field, PositiveInt, field_validator

from exceedance.core.errors import held_warnings, warn
from exceedance.core.spec import Spec
from exceedance.monitoring.indices import Index
from exceedance.monitoring.network import last_measured
from exceedance.monitoring.quantities import label
from exceedance.monitoring.screening import screen
from exceedance.monitoring.standards import Standard
from exceedance.monitoring.timeaxis import times_of
from exceedance.posterior import compliance, episodes, exceedances
from exceedance.posterior.law.limit_values import mismatch, unconvertible
from exceedance.posterior.source import Source
from exceedance.reporting.document import Section
from exceedance.reporting.sections.compliance import answer, details
from exceedance.reporting.sections.compliance.deductions import deductions_section
from exceedance.reporting.sections.compliance.index_days import index_section
from exceedance.reporting.sections.compliance.judged import Judged
from exceedance.reporting.sections.compliance.patterns import patterns_section
from exceedance.reporting.wording import station_names
from exceedance.studies.deductions import Deductions
from exceedance.studies.index_days import days_by_band
from exceedance.studies.inputs import own_files
from exceedance.studies.study import Results, Study


class ComplianceAnalysis(Spec):
    """The `[analysis]` table."""

    # Presets, or TOML files beside the study file. Several stand side by side.
    standard: str | Annotated[list[str], Field(min_length=1)]
    index: str | None = None  # a preset or a TOML file, by whose bands the days are counted
    years: list[int] | None = None
    pollutants: list[str] | None = None
    rounding: bool = True
    min_episode_days: PositiveInt = 3
    amend: dict[str, dict[str, Any]] = Field(default_factory=dict)  # keys of a pollutant's limits

    @property
    def sources(self) -> list[str]:
        return [self.standard] if isinstance(self.standard, str) else self.standard

    def standards(self) -> list[Standard]:
        """With the study's changes, and told apart by their names."""
        found: list[Standard] = []
        for number, standard in enumerate(map(Standard.load, self.sources), start=1):
            for pollutant, changes in self.amend.items():
                standard = standard.amend(pollutant, **changes)
            standard.only(self.pollutants)
            if any(other.name == standard.name for other in found):
                standard = standard.replace(name=f"{standard.name} ({number})")
            found.append(standard)
        return found

    @field_validator("years", "pollutants", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        return [value] if isinstance(value, int | str) else value


class ComplianceStudy(Study):
    """A study of `kind = "compliance"`."""

    analysis: ComplianceAnalysis
    deductions: Deductions | None = None

    def read(self) -> tuple[xr.Dataset, dict[str, str]]:
        # The standards first, so that a fault in one is known before the files are read.
        self.analysis.standards()
        if self.analysis.index is not None:
            Index.load(self.analysis.index)
        network, inputs = super().read()
        return network, inputs | own_files([*self.analysis.sources, self.analysis.index])

    def screened(self, network: xr.Dataset) -> xr.Dataset:
        """Legal tables count suspect values, and are made with and without the excluded ones."""
        return network

    def analyse(self, data: xr.Dataset) -> Results:
        standards = self.analysis.standards()
        judged = []
        sections = []
        tables: dict[str, pd.DataFrame] = {}
        kept = screen(data, exclude=self.screening.exclude, variables=[])
        for sentence in kept.sentences():
            warn(f"Left out: {sentence}")
        deducted = self.deductions and self.deductions.worked_out(kept.believed, self.data.folder)
        for number, standard in enumerate(standards, start=1):
            each, own = self._judged(data, standard, deducted.amounts if deducted else None)
            judged.append(each)
            found = [
                details.limits_section(each),
                *self._days(kept.believed, each, standard, own),
                details.rules_section(each.result.standard, self.analysis.rounding, bool(deducted)),
            ]
            prefix = f"{standard.name}: " if len(standards) > 1 else ""
            sections += [Section(prefix + section.title, section.blocks) for section in found]
            tables |= {f"{name}_{number}" if number > 1 else name: own[name] for name in own}
        patterns, pattern_tables = patterns_section(kept.believed, judged[0])
        sections += patterns
        tables |= pattern_tables
        if self.analysis.index is not None:
            index = Index.load(self.analysis.index)
            years = judged[0].result.by_year.index.tolist()
            tables["index_days"] = days_by_band(kept.believed, index, years)
            sections.append(index_section(tables["index_days"], index, judged[0]))
        caveats = list(dict.fromkeys(text for each in judged for text in each.result.caveats))
        if deducted:
            units = {str(name): values.attrs.get("units", "") for name, values in data.items()}
            sections.insert(0, deductions_section(judged[0], deducted.methods, units))
            tables |= deducted.tables
            caveats += deducted.caveats
        verdicts = [x.text for each in judged for x in answer.verdicts(each, judged[0].latest)]
        return Results(
            [answer.answer_section(judged), *sections],
            tables,
            alerts=caveats,
            inputs=deducted.inputs if deducted else {},
            verdict="\n".join([*caveats, *verdicts]),
        )

    def _judged(
        self, data: xr.Dataset, standard: Standard, amounts: pd.DataFrame | None
    ) -> tuple[Judged, dict[str, pd.DataFrame]]:
        """The report's verdict is on the pollutants that the data hold, and says so."""
        named = self.analysis.pollutants
        options: dict[str, Any] = {
            "years": self.analysis.years,
            "rounding": self.analysis.rounding,
            "exclude": self.screening.exclude,
            "deductions": amounts,
        }
        result = compliance(data, standard=standard, pollutants=named, **options)
        tables = {"compliance": result.table, "verdicts": result.by_station}
        if result.deductions is not None:
            tables["deductions"] = result.deductions.reset_index(drop=True)
        limited = result.standard.pollutants
        held = [name for name in limited if name in data and data[name].count()]
        if held and held != limited and named is None:
            with held_warnings():  # the same as a moment ago
                result = compliance(data, standard=standard.only(held), **options)
            tables["verdicts_on_measured"] = result.by_station
        required = {x.pollutant for x in standard.limits if x.in_verdict == "always"}
        absent = [n for n in standard.pollutants if n in required - {*result.standard.pollutants}]
        why = "the study leaves out" if named else "the data do not hold"
        names = station_names(data)
        last = last_measured(data, held) or times_of(data)[-1]
        return Judged(result, list(map(label, absent)), why, names, last), tables

    def _days(
        self, data: xr.Dataset, judged: Judged, whole: Standard, tables: dict[str, pd.DataFrame]
    ) -> list[Section]:
        """The section on exceedance days and episodes, whose tables are added to `tables`."""
        source = Source(data)
        years = judged.result.by_year.index
        limits = [
            limit
            for limit in whole.only(self.analysis.pollutants).short_term
            if source.has(limit.pollutant)
            and data[limit.pollutant].count()
            and not mismatch(source, limit, by_day=True)
            and not unconvertible(source, limit, whole)
        ]
        if not limits:
            return []
        daily = judged.result.standard.replace(limits=limits)
        least = self.analysis.min_episode_days
        for name, level in (("episodes", "city"), ("episodes_by_station", "station")):
            runs = episodes(data, standard=daily, level=level, min_days=least)
            reported = runs["start"].dt.year.isin(years) | runs["end"].dt.year.isin(years)
            tables[name] = runs[reported].reset_index(drop=True)
        events = exceedances(data, standard=daily, level="station", per="day")
        events = events.sel(time=slice(str(years[0]), str(years[-1])))
        return [details.days_section(judged, tables["episodes"], events, least)]
