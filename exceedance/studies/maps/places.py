"""A map study's `[places]`, and the checks on them that need no fit."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, field_validator, model_validator

from exceedance.core.errors import ExceedanceError, held_warnings, listing, suggest, warn
from exceedance.core.files import checksum
from exceedance.core.spec import Spec
from exceedance.models.field.places import MOST_PLACES, as_places, located
from exceedance.models.field.terms import place_terms
from exceedance.models.field.training import FieldTraining
from exceedance.monitoring.places.boundaries import read_boundaries
from exceedance.monitoring.places.grid import grid_within
from exceedance.monitoring.places.layout import Layout
from exceedance.monitoring.places.table import read_places, require_numbers, table_layout
from exceedance.posterior.law.exposure import place_weights
from exceedance.studies.inputs import DataFiles

# A cell's area and population are not what a station's columns of those names would mean.
_OF_A_CELL = ("latitude", "longitude", "region")


class PlaceSettings(Spec):
    """The `[places]` table."""

    boundaries: str | None = None  # GeoJSON, beside the study file
    region: str | None = None  # properties of its features
    population: str | None = None
    spacing_km: Annotated[float, Field(ge=0.01, le=1000)] | None = None
    table: str | None = None  # in the folder of [data]
    daily: DataFiles | None = None  # the table's covariates that change with the day
    assume: dict[str, float | str] = Field(default_factory=dict)
    sites: str = ""  # the kind of site that the monitors stand at, in words

    @field_validator("daily", mode="before")
    @classmethod
    def _files_alone(cls, given: Any) -> Any:
        return {"files": given} if isinstance(given, str | list) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.boundaries and not self.table:
            raise ValueError("name boundaries for a grid, a table of places, or both.")
        if not self.boundaries and (self.region or self.population):
            raise ValueError("region and population name properties of the boundaries.")
        if self.table and (self.spacing_km or self.population):
            raise ValueError(
                "spacing_km and population are for a grid. A table has its own column population."
            )
        if self.daily and not self.table:
            raise ValueError("daily is for the places of a table.")
        if self.daily:
            self.daily.require_no_folder("daily")
        return self

    def layout(self, folder: str) -> tuple[Layout, dict[str, str]]:
        """The places, and the checksums of the files behind them."""
        files = {self.boundaries: Path(self.boundaries)} if self.boundaries else {}
        if not self.table:
            assert self.boundaries
            boundaries = read_boundaries(Path(self.boundaries), self.region, self.population)
            layout = grid_within(boundaries, self.spacing_km, MOST_PLACES)
        else:
            if not (path := Path(folder, self.table)).is_file():
                raise ExceedanceError(f"There is no table of places {path}.")
            table = read_places(path)
            files[self.table] = path
            region = "" if self.region is None and "region" in table else self.region
            within = read_boundaries(Path(self.boundaries), region, "") if self.boundaries else None
            layout = table_layout(table, within)
        return layout, {name: checksum(path) for name, path in files.items()}

    def with_covariates(self, layout: Layout, training: FieldTraining) -> Layout:
        """With what is assumed, and checked against the stations before the slow work starts."""
        needed = list(dict.fromkeys(term.name for term in training.places))
        for name in self.assume:
            if name not in needed:
                raise ExceedanceError(
                    f"[places] assume has {name!r}, which is none of the model's covariates of "
                    f"place. {suggest(name, needed)}"
                )
            if name in layout.places:
                raise ExceedanceError(f"[places] assume has {name!r}, which the places have too.")
        held = [name for name in layout.places if name in _OF_A_CELL or not layout.grid]
        if lacking := [name for name in needed if name not in [*held, *self.assume]]:
            name = lacking[0]
            raise ExceedanceError(
                f"The model has the covariate {name}, which "
                f"{'a grid cannot know' if layout.grid else f'{self.table} lacks'}. Give a table "
                "of places with that column, take it out of the model, or map one value "
                f"everywhere, by assume = {{ {name} = ... }} under [places]."
            )
        numeric = [term.name for term in training.places if term.level is None]
        require_numbers(layout.places, numeric, self.table)
        layout = replace(layout, places=layout.places.assign(**self.assume))
        places = as_places(layout.places)
        with held_warnings():  # the paths give them
            located(training, places, np.ones(len(training.stations), bool))
        place_terms(training, places)
        place_weights(places)
        for name in numeric:
            _warn_beyond_range(name, layout.places[name], training.described[name])
        return layout

    def at(self, layout: Layout, folder: str, inputs: list[str]) -> tuple[Any, dict[str, str]]:
        """What the fit takes as `at`, and the checksums of the daily files."""
        if self.daily is None:
            return layout.places, {}
        daily, checksums = self.daily.replace(folder=folder).read()
        places = as_places(layout.places)
        named = [name for name in inputs if name in daily and "station" in daily[name].dims]
        if not named or not np.isin(places["station"], daily["station"]).any():
            found = f"{listing(daily.data_vars)} at {listing(daily['station'].values, 3)}"
            raise ExceedanceError(
                f"[places] daily has {found}. "
                f"It needs the model's daily covariates ({listing(inputs) or 'none'}) at the "
                f"table's places ({listing(places['station'].values, 3)})."
            )
        own = daily[named].reset_coords(drop=True).reindex(station=places["station"].values)
        return xr.merge([own, places], join="exact"), checksums


def _warn_beyond_range(name: str, column: pd.Series, measured: list[float]) -> None:
    values = pd.to_numeric(column)
    least = min(measured)
    most = max(measured)
    if beyond := (~values.between(least, most)).sum():
        warn(
            f"At {beyond:,} place(s) {name} is beyond the stations' range of {least:g} to "
            f"{most:g}, so its effect is extrapolated. The places have {values.min():g} to "
            f"{values.max():g}."
        )
