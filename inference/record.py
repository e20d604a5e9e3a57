"""How a fit was made."""

from importlib.metadata import version
from typing import Annotated, Any

from pydantic import Field, StringConstraints, field_validator

from exceedance.core.errors import ExceedanceError
from exceedance.core.spec import Spec
from exceedance.inference.diagnostics import Convergence
from exceedance.monitoring.indices import Index
from exceedance.monitoring.screening import Exclusion
from exceedance.monitoring.standards import AlertRules, Standard


def library_versions() -> dict[str, str]:
    names = ("exceedance", "numpy", "scipy", "xarray", "pymc", "pytensor", "nutpie", "arviz")
    return {name: version(name) for name in names}


class ScreeningSettings(Spec):
    """A study's `[screening]` table."""

    keep_suspect: bool = False
    exclude: list[Exclusion] = Field(default_factory=list)

    @field_validator("exclude", mode="before")
    @classmethod
    def _parsed(cls, given: Any) -> Any:
        try:
            return [Exclusion.parse(e) for e in (given if isinstance(given, list) else [given])]
        except ExceedanceError as error:
            raise ValueError(str(error)) from None


class PublicSettings(Spec):
    """A forecast study's `[public]` table."""

    language: str | None = None  # a code, or a catalogue's file
    agency: str = ""
    advice: dict[str, Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]] = (
        Field(default_factory=dict)
    )


class StudySettings(Spec):
    """What a fit remembers of its study, so that the daily commands need no flags.

    Standards, rules and the table of stations are held whole, since their files may not be at hand.
    """

    title: str = ""
    credit: str = ""
    reading: dict[str, Any] = Field(default_factory=dict)  # options of `ex.read`
    guidance_reading: dict[str, Any] = Field(default_factory=dict)
    screening: ScreeningSettings = ScreeningSettings()
    rules: AlertRules | None = None
    standard: Standard | None = None
    index: Index | None = None
    public: PublicSettings = PublicSettings()
    catalogue: str | None = None  # the text of the file that `public.language` names
    threshold: float | None = None  # of a next-day study
    alerts: list[str] = Field(default_factory=list)
    tested: list[str] = Field(default_factory=list)  # how its forecasts fared on held-out days
    tested_delay: int = 0  # the `delay` of that backtest, for daily values
    days: int = 1  # how many are forecast


class Record(Spec):
    """How a fit was made.

    Attributes
    ----------
    method : str
        That of `ex.fit`, or "pymc" for draws from `ex.from_pymc`.
    seed : int
        The one that was given, or drawn.
    options : dict
        The method's options, with their defaults.
    notes : list of str
        What was left out or assumed.
    convergence : Convergence or None
        The sampler's diagnostics.
    versions : dict
        Those of this package and its libraries.
    study : StudySettings or None
        For a fit from `exceedance run`: the study's title, options for reading, screening,
        standard, rules and alerts, which `exceedance forecast` and `update` use.
    origin : str or None
        After `exceedance update`, the SHA-256 of the file from which its updates began.
    doubts : list of str
        The warnings of `ex.fit`, whether or not they were shown.
    """

    method: str
    seed: int
    options: dict[str, Any] = Field(default_factory=dict)
    notes: list[str] = Field(default_factory=list)
    convergence: Convergence | None = None
    versions: dict[str, str] = Field(default_factory=library_versions)
    study: StudySettings | None = None
    origin: str | None = None
    doubts: list[str] = Field(default_factory=list)
