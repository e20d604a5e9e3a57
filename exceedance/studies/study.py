"""What every kind of study has, and what it hands back."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Self

import pandas as pd
import xarray as xr
from pydantic import BeforeValidator, ConfigDict, NonNegativeInt, model_validator

from exceedance.core.errors import ExceedanceError
from exceedance.core.spec import Spec
from exceedance.inference.fit import Fit
from exceedance.inference.forecasting.operation.fresh import legal_units, screened
from exceedance.inference.options import MOST_DRAWS, require_within_limits
from exceedance.inference.record import ScreeningSettings, StudySettings
from exceedance.monitoring.reading.inferences import Inference, merged
from exceedance.monitoring.screening import screen
from exceedance.monitoring.standards import AlertRules, Standard
from exceedance.monitoring.timeaxis import period_bounds
from exceedance.reporting.document import Headlines, Section
from exceedance.studies.inputs import DataFiles


def _both_ends(period: Any) -> Any:
    """One year, month or day stands for itself, with or without quotes."""
    ends = period if isinstance(period, list | tuple | None) else (str(period), str(period))
    try:
        period_bounds(ends)
    except ExceedanceError as error:
        raise ValueError(str(error)) from None
    return ends


StudyPeriod = Annotated[tuple[Any, Any] | None, BeforeValidator(_both_ends)]


@dataclass
class Results:
    """A study's output. Keys are file names without their endings; the main fit's is "fit"."""

    sections: list[Section]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    fits: dict[str, Fit] = field(default_factory=dict)
    documents: dict[str, Any] = field(default_factory=dict)  # written as JSON
    alerts: list[str] = field(default_factory=list)  # shown at the top of the report
    inputs: dict[str, str] = field(default_factory=dict)  # checksums of further files
    files: dict[str, bytes] = field(default_factory=dict)  # by their whole names
    verdict: str = ""  # printed before the headlines
    tested: list[str] = field(default_factory=list)  # how the main fit's forecasts fared
    tested_delay: int = 0  # the `delay` of that backtest

    @property
    def headlines(self) -> list[str]:
        """The first section's headline figures, a line each."""
        blocks = [block for block in self.sections[0].blocks if isinstance(block, Headlines)]
        return [
            f"{figure} {meaning}" + (f" ({'; '.join(detail.splitlines())})" if detail else "")
            for block in blocks
            for figure, meaning, detail in block.items
        ]


class FitSettings(Spec):
    """The `[fit]` table. Keys other than these are the method's options, as in `ex.fit`."""

    model_config = ConfigDict(extra="allow")

    period: StudyPeriod = None
    method: str = "auto"

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        try:
            require_within_limits(self.model_extra or {})
        except ExceedanceError as error:
            raise ValueError(str(error)) from None
        return self

    @property
    def options(self) -> dict[str, Any]:
        """The method and its options, without the period."""
        for name in ("seed", "progress", "model", "data"):
            if name in (self.model_extra or {}):
                raise ExceedanceError(f"[fit] takes no key {name!r}. The seed stands at the top.")
        return {"method": self.method} | (self.model_extra or {})


class LawAnalysis(Spec):
    """An `[analysis]` table that names alert rules, a standard, or both."""

    rules: str | None = None
    standard: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rules is None and self.standard is None:
            raise ValueError("name alert rules, a standard, or both.")
        return self

    def laws(self) -> tuple[AlertRules | None, Standard | None]:
        return (
            AlertRules.load(self.rules) if self.rules else None,
            Standard.load(self.standard) if self.standard else None,
        )


class Study(Spec):
    """The keys of every study file. Each kind adds its own tables and implements `analyse`."""

    kind: str
    title: str = "Air-quality study"
    credit: str = ""  # who published the data
    seed: NonNegativeInt = 1
    data: DataFiles
    screening: ScreeningSettings = ScreeningSettings()

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if (draws := getattr(getattr(self, "analysis", None), "draws", 0)) > MOST_DRAWS:
            raise ValueError(f"[analysis] draws is {draws:,}, above the limit of {MOST_DRAWS:,}.")
        return self

    def read(self) -> tuple[Any, dict[str, str]]:
        """What `analyse` takes, and the checksums of the files behind it."""
        network, inputs = self.data.read()
        return self.screened(network), inputs

    def screened(self, network: xr.Dataset) -> xr.Dataset:
        """Without the excluded and the suspect values, which are named."""
        screen(network, exclude=self.screening.exclude, variables=[])  # refuses a mistyped name
        return screened(network, self.screening, None)[0]

    def remembered(self, data: Any) -> StudySettings:
        """What its fits keep for the daily commands. Relative paths start at the study file."""
        analysis = getattr(self, "analysis", None)
        rules, standard = (getattr(analysis, name, None) for name in ("rules", "standard"))
        rules = AlertRules.load(rules) if rules else None
        standard = Standard.load(standard) if standard else None
        reading = self.data.portable_options(data)
        # A gas without a unit was judged in its law's, and another law must not change that.
        assumed = {
            name: Inference(unit, sure=False)
            for name, unit in legal_units([rules, standard]).items()
            if isinstance(data, xr.Dataset) and name in data
        }
        reading["inferred"] = merged({"units": assumed}, reading.get("inferred", {}))
        return StudySettings(
            title="" if self.title == Study.model_fields["title"].default else self.title,
            credit=self.credit,
            reading=reading,
            screening=self.screening,
            rules=rules,
            standard=standard,
            alerts=getattr(analysis, "alerts", []),
        )

    def analyse(self, data: Any) -> Results:
        """Fit, and build tables and sections. Relative paths start at the study file."""
        raise NotImplementedError
