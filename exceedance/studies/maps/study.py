"""Maps from `SpaceTimeGP` of a past period or the coming days, with their validation."""

from functools import partial
from typing import Annotated, Any, Self

import pandas as pd
import xarray as xr
from pydantic import Field, PositiveFloat, model_validator

from exceedance.core.errors import ExceedanceError, held_warnings, warn
from exceedance.core.spec import Spec
from exceedance.inference.field.fit import FieldFit
from exceedance.inference.fitting import fit, load
from exceedance.models.field.model import SpaceTimeGP
from exceedance.models.field.places import require_map, require_same_sites
from exceedance.models.inputs.guidance import MEASURED
from exceedance.monitoring.standards import Standard
from exceedance.posterior.law.maps.law import MapLaw
from exceedance.posterior.law.maps.summary import summarise_map
from exceedance.reporting.sections.left_out import left_out_doubts, left_out_tables
from exceedance.reporting.sections.maps.answer import answer_section
from exceedance.reporting.sections.maps.mapped import Mapped
from exceedance.reporting.sections.maps.pictures import maps_section
from exceedance.reporting.sections.maps.regions import regions_section
from exceedance.reporting.sections.maps.scope import scope_section, site_kinds, tested_section
from exceedance.studies.guided import GuidedStudy
from exceedance.studies.inputs import own_files
from exceedance.studies.maps import days as choosing
from exceedance.studies.maps.files import gis_files, map_tables, place_table, place_values
from exceedance.studies.maps.places import PlaceSettings
from exceedance.studies.study import FitSettings, Results, StudyPeriod


class MapAnalysis(Spec):
    """The `[analysis]` table."""

    standard: str | None = None
    threshold: PositiveFloat | None = None
    period: StudyPeriod = None
    days: Annotated[int, Field(ge=1, le=7)] | None = None  # to forecast
    start: Any = None
    draws: Annotated[int, Field(ge=20, le=10_000)] = 200

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.standard is None and self.threshold is None:
            raise ValueError("name a standard, a threshold, or both.")
        if self.period and self.ahead:
            raise ValueError("give a period for the past, or days and start for a forecast.")
        return self

    @property
    def ahead(self) -> bool:
        return self.days is not None or self.start is not None


class MapStudy(GuidedStudy):
    """A study of `kind = "map"`."""

    model: SpaceTimeGP | None = None
    fit: FitSettings = FitSettings()
    from_fit: str | None = None
    places: PlaceSettings
    analysis: MapAnalysis

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.model is None) == (self.from_fit is None):
            raise ValueError("give either [model], or from_fit to use a saved fit.")
        if self.from_fit and self.fit != FitSettings():
            raise ValueError("[fit] has no effect beside from_fit. Leave one of them out.")
        if self.analysis.ahead and (self.guidance == MEASURED or self.places.daily):
            raise ValueError(
                "a forecast knows no measurements of its days, so it takes neither [places] daily "
                'nor guidance = "measured".'
            )
        return self

    def analyse(self, data: xr.Dataset) -> Results:
        analysis = self.analysis
        folder = self.data.folder
        # Whatever can be mistyped is checked before the slow work starts.
        standard = Standard.load(analysis.standard) if analysis.standard else None
        layout, inputs = self.places.layout(folder)
        guidance, guidance_inputs = self._read_guidance(data.attrs.get("timezone"))
        saved = self._saved()
        model = saved.model if saved else self.model
        assert model is not None
        name = model.pollutant
        times = None
        period = self.fit.period
        if analysis.ahead:
            data, times = choosing.coming(data, name, analysis.start, analysis.days or 1)
        with held_warnings():  # the fit and the paths give them
            training = saved.training if saved else model.prepare(data, period).training
            days = model.prepare(data, None, training).days
        require_same_sites(training, data)
        require_map(training)
        if times is None:
            times = choosing.past(days, name, analysis.period or period)
        elif saved and pd.Timestamp(training.last) >= times[0]:
            warn("The saved fit has seen days from the start on, which a real forecast has not.")
        law = MapLaw.of(days, name, times, standard, analysis.threshold)
        choosing.warn_of_other_windows(data[name], law)
        layout = self.places.with_covariates(layout, training)
        changing = [each for each in model.covariates if each in data.data_vars]
        at, daily_inputs = self.places.at(layout, folder, changing)

        guided = {} if guidance is None else {"guidance": guidance}
        fitted = saved or fit(
            model, data, period=period, seed=self.seed, **self.fit.options, **guided
        )
        assert isinstance(fitted, FieldFit)
        if analysis.ahead:
            draw = partial(fitted.forecast, start=times[0], steps=len(times))
        else:
            draw = partial(fitted.interpolate, period=(times[0], times[-1]))
        draw = partial(draw, data, at=at, draws=analysis.draws, seed=self.seed, guidance=guidance)
        paths = draw()
        with held_warnings():
            smooth = draw(local=False)
            marginals = fitted.marginals(
                data, at, (times[0], times[-1]), forecast=analysis.ahead, threshold=law.threshold,
                draws=analysis.draws, seed=self.seed, guidance=guidance,
            )  # fmt: skip
        summary = summarise_map(marginals, paths, smooth, name, law)
        tested = fitted.cross_validate(
            data, choosing.tested(days, name, times), seed=self.seed, guidance=guidance
        )

        values = place_values(summary, paths)
        table = place_table(layout, values, summary.days)
        scores = left_out_tables(tested, law.threshold)
        stations = choosing.reporting(days, name, times)
        kinds = site_kinds(stations, layout, [t.name for t in training.places], self.places.sites)
        mapped = Mapped(
            summary, layout, table, stations, name, analysis.ahead, fitted.reach_km, kinds
        )
        sections = [
            answer_section(mapped),
            maps_section(mapped),
            regions_section(mapped),
            tested_section(mapped, tested),
            scope_section(mapped, analysis.draws, fitted.summary()),
        ]
        own = own_files([self.from_fit, analysis.standard])
        about = {"title": self.title, "references": self.credit, "comment": kinds}
        return Results(
            sections,
            map_tables(summary, table)
            | scores
            | {"parameters": fitted.summary().rename_axis("parameter")},
            {"fit": fitted},
            alerts=choosing.silent_days(days, name, times) + left_out_doubts(scores),
            inputs=inputs | guidance_inputs | daily_inputs | own,
            files=gis_files(layout, table, values, summary.days, about),
        )

    def _saved(self) -> FieldFit | None:
        if self.from_fit is None:
            return None
        if not isinstance(saved := load(self.from_fit), FieldFit):
            raise ExceedanceError(
                f"{self.from_fit} is a fit of {type(saved.model).__name__}. A map needs one of "
                "SpaceTimeGP."
            )
        return saved
