"""A compliance study's `[deductions]` table: the user's amounts, natural dust, or both."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
import xarray as xr
from pydantic import Field, field_validator, model_validator

from exceedance.core.errors import ExceedanceError
from exceedance.core.spec import Spec
from exceedance.monitoring.deductions.amounts import read_amounts
from exceedance.monitoring.deductions.dust import REACH, natural_dust
from exceedance.monitoring.deductions.dust_days import listed_days, read_days
from exceedance.monitoring.quantities import label
from exceedance.monitoring.reading.options import FileOptions
from exceedance.monitoring.screening.result import blank_impossible
from exceedance.reporting.wording import counted, joined, station_names
from exceedance.studies.inputs import own_files

type Names = Annotated[list[str], Field(min_length=1)]


def _texts(given: Any) -> Any:
    """One stands for a list of one. TOML has bare dates, and a station's code may be a number."""
    items = given if isinstance(given, list) else [given]
    return [str(x) if isinstance(x, dt.date) or type(x) is int else x for x in items]


class Dust(Spec):
    """The `[deductions.dust]` table."""

    days: str | Names  # a file, or dates
    background: Names | Annotated[dict[str, Names], Field(min_length=1)]
    percentile: Annotated[float, Field(ge=1, le=99)] = 40
    pollutant: Literal["pm10", "pm25"] = "pm10"

    @field_validator("days", mode="before")
    @classmethod
    def _dates(cls, given: Any) -> Any:
        if isinstance(given, str) and not set(given) <= set("0123456789-. "):
            return given
        days = _texts(given)
        try:
            listed_days(days)
        except ExceedanceError as error:
            raise ValueError(str(error)) from None
        return days

    @field_validator("background", mode="before")
    @classmethod
    def _stations(cls, given: Any) -> Any:
        if isinstance(given, dict):
            return {region: _texts(names) for region, names in given.items()}
        return _texts(given)


@dataclass(frozen=True)
class Deducted:
    """The amounts, and what a report says of where they come from."""

    amounts: pd.DataFrame
    methods: list[str]
    caveats: list[str]
    tables: dict[str, pd.DataFrame]
    inputs: dict[str, str]


class Deductions(Spec):
    """The `[deductions]` table. Its last four keys say how its files are read, as in `ex.read`."""

    file: str | None = None
    dust: Dust | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if self.file is None and self.dust is None:
            raise ValueError("give a file of amounts, a table [deductions.dust], or both.")
        return self

    def worked_out(self, network: xr.Dataset, folder: str) -> Deducted:
        """From the values that are not excluded. Files lie beside the study, or in `folder`."""
        options = FileOptions(**self.model_dump(exclude={"file", "dust"}))
        parts = []
        methods = []
        files = []
        tables = {}
        caveats: list[str] = []
        if self.file is not None:
            files.append(_located(self.file, folder))
            parts.append(read_amounts(files[-1], network, options))
            methods.append(f"The amounts in {Path(self.file).name} are deducted as they are given.")
        if (dust := self.dust) is not None:
            if isinstance(dust.days, str):
                files.append(_located(dust.days, folder))
                days = read_days(files[-1], options)
            else:
                days = listed_days(dust.days)
            possible, _ = blank_impossible(network, [dust.pollutant])
            amounts, tables["dust"], caveats = natural_dust(
                possible, days, dust.background, dust.percentile, dust.pollutant
            )
            parts.append(amounts)
            methods.append(_method(dust, tables["dust"], station_names(network)))
        amounts = pd.concat(parts, ignore_index=True)
        return Deducted(amounts, methods, caveats, tables, own_files(files))


def _located(name: str, folder: str) -> str:
    for path in (Path(name), Path(folder, name)):
        if path.is_file():
            return str(path)
    raise ExceedanceError(f"[deductions] There is no file {name} beside the study or its data.")


def _method(dust: Dust, workings: pd.DataFrame, names: dict[str, str]) -> str:
    stations = [names[code] for code in workings["background station"].unique()]
    return (
        f"Natural dust is deducted from {label(dust.pollutant)} on the "
        f"{counted(workings['time'].nunique(), 'day')} that the study lists. It is the daily mean "
        f"at {joined(stations)}, less percentile {dust.percentile:g} of its days without "
        f"dust within {REACH} days, and never below zero."
        + " Several background stations of one region are averaged."
        * (len(stations) > 1)
    )
