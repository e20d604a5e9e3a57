"""The options of a read, and layouts, which are the same options stored under a name."""

import fnmatch
import re
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PositiveInt, field_validator

from exceedance.core.errors import ExceedanceError, suggest
from exceedance.core.spec import Spec, read_toml
from exceedance.monitoring.quantities import MONTHLY_MEAN
from exceedance.monitoring.reading.vocabulary import describe, key
from exceedance.monitoring.rounding import DEFAULT_CAPTURE
from exceedance.monitoring.timeaxis import zone
from exceedance.monitoring.year_capture import Share

Code = str | int | float
_STATISTIC = (
    r"instantaneous|(hourly|daily) (mean|sum|maximum|minimum)|monthly mean"
    r"|(running|daily maximum) [1-9]\d{0,2}-hour mean"
)
# The reader looks for these among a file's options alone. `Settings` finds a layout's others.
_LENT_BY_LAYOUT = (
    "separator", "encoding", "sheet", "header_line", "station_line", "quantity", "unreadable",
)  # fmt: skip


class FileOptions(Spec):
    """How to read one file. docs/data.md describes each option."""

    layout: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    quantity: str | None = None
    station: str | None = None
    units: dict[str, str] = Field(default_factory=dict)
    statistic: dict[str, str] = Field(default_factory=dict)
    timezone: str | None = None
    clock: str | None = None
    stamps: Literal["start", "end"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    separator: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_line: PositiveInt | None = None
    station_line: PositiveInt | None = None
    missing: list[Code] = Field(default_factory=list)
    unreadable: Literal["error", "missing"] = "error"
    below_limit: Literal["half", "limit", "zero", "missing"] | None = None
    valid_flags: list[Code] | None = None
    provisional: bool | None = None

    @property
    def monthly(self) -> bool:
        """Whether monthly means are asked for. Only then may a month stand for a date."""
        return MONTHLY_MEAN in self.statistic.values()

    @field_validator("statistic", mode="before")
    @classmethod
    def _one_for_all(cls, given: Any) -> Any:
        return {"*": given} if isinstance(given, str) else given

    @field_validator("statistic")
    @classmethod
    def _known_statistics(cls, given: dict[str, str]) -> dict[str, str]:
        for text in given.values():
            if not re.fullmatch(_STATISTIC, text):
                raise ValueError(
                    f"unknown statistic {text!r}. Write 'instantaneous', 'hourly' or 'daily' with "
                    "mean, sum, maximum or minimum, 'monthly mean', 'running N-hour mean' or "
                    "'daily maximum N-hour mean'."
                )
        return given

    @field_validator("missing", "valid_flags", mode="before")
    @classmethod
    def _one_is_a_list(cls, given: Any) -> Any:
        return [given] if isinstance(given, Code) else given

    @field_validator("timezone", "clock")
    @classmethod
    def _known_zone(cls, name: str | None, info: Any) -> str | None:
        is_clock = info.field_name == "clock"
        if name is not None and not (is_clock and name in ("standard", "local")):
            try:
                zone(name)
            except ExceedanceError as error:
                also = " Or write 'standard' or 'local'." if is_clock else ""
                raise ValueError(f"{error}{also}") from None
        return name

    def given(self) -> dict[str, Any]:
        """The options for one file that were set."""
        names = self.model_fields_set & FileOptions.model_fields.keys()
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}


class ReadOptions(FileOptions):
    """How to read several files into one network."""

    duplicates: Literal["error", "mean", "max", "first", "last", "missing", "separate"] = "error"
    resolution: Literal["hourly", "daily"] | None = None
    reference: str | dict[str, float] | None = None
    min_capture: Share = DEFAULT_CAPTURE
    per_file: dict[str, FileOptions] = Field(default_factory=dict)

    def patterns_for(self, *names: str) -> list[str]:
        """The keys of `per_file` that match any of a file's names."""
        return [
            pattern
            for pattern in self.per_file
            if any(
                name == pattern or matches(name, pattern) or matches(name, f"*/{pattern}")
                for name in names
            )
        ]

    def for_file(self, patterns: list[str], skip: tuple[str, ...] = ()) -> FileOptions:
        """The options for a file that matches `patterns`, without the shared ones in `skip`.

        The shared `timezone` is the network's, so it is not passed on as the file's own.
        """
        merged = {k: v for k, v in self.given().items() if k not in (*skip, "timezone")}
        for pattern in patterns:
            for name, value in self.per_file[pattern].given().items():
                merged[name] = merged.get(name, {}) | value if isinstance(value, dict) else value
        if merged.get("layout"):
            lent = named_layout(merged["layout"]).given()
            merged = {name: lent[name] for name in _LENT_BY_LAYOUT if name in lent} | merged
        return FileOptions(**merged)


class FileLayout(FileOptions):
    """What is known of a publisher's files, and the columns by which they are recognised."""

    title: str = ""
    signature: list[str] = Field(default_factory=list)  # all of these columns
    any_of: list[str] = Field(default_factory=list)  # and one of these
    station_columns: bool = False  # each column of values is a station
    capitals: bool = False  # whose code is written in capitals
    stations_above: bool = False  # a row above the header names the stations
    station_pattern: str | None = None  # finds the station's code within a longer name
    zones: dict[str, str] = Field(default_factory=dict)  # by the first letters of the code
    provisional_flags: list[Code] = Field(default_factory=list)
    needs_flag: bool = False  # a value without a flag is not valid
    fixed: tuple[str, ...] = ()  # shared options that are for the other files, if there are any
    weather_only: bool = False  # a table with pollutants is someone's own, whatever its columns
    as_file: bool = False  # a DataFrame of it is a download, not made by the user
    epa_summaries: bool = False
    caveats: dict[str, dict[str, str]] = Field(default_factory=dict)  # by header and cell
    source_column: str | None = None  # rows from several sources, which have options of their own
    sources: dict[str, FileOptions] = Field(default_factory=dict)  # by names, joined with spaces


def matches(name: str, pattern: str) -> bool:
    """Whether a name fits a pattern with * and ?, whatever its case."""
    return fnmatch.fnmatchcase(name.casefold(), pattern.casefold())


@cache
def layouts() -> dict[str, FileLayout]:
    """The built-in layouts by name."""
    described = read_toml(Path(__file__).with_name("layouts.toml"))
    for name, settings in described.items():
        described[name] = described.get(settings.pop("like", None), {}) | settings
    return {name: FileLayout(**settings) for name, settings in described.items()}


def named_layout(name: str) -> FileLayout:
    """A built-in layout, one in a TOML file, or for "general" none at all."""
    if name.endswith(".toml"):
        return FileLayout.from_mapping({"title": Path(name).stem} | read_toml(name), name)
    known = layouts() | {"general": FileLayout()}
    if name not in known:
        raise ExceedanceError(
            f"Unknown layout {name!r}. {suggest(name, known)} Or give the path of a .toml file."
        )
    return known[name]


def recognise(header: list[str], preamble: list[list[str]]) -> FileLayout:
    """The first layout whose columns a table has, or the general one."""
    present = {key(cell) for row in (header, *preamble) for cell in row}
    for layout in layouts().values():
        if present.issuperset(map(key, layout.signature)) and (
            not layout.any_of or present.intersection(map(key, layout.any_of))
        ):
            own = layout.weather_only and any(describe(c).mentions_pollutant for c in header)
            if not own:
                return layout
    return FileLayout()
