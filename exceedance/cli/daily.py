"""What `forecast` and `update` share: their flags, laid over what the fit remembers."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from exceedance.cli.flags import option
from exceedance.core.errors import require_choice

if TYPE_CHECKING:
    import xarray as xr

    from exceedance.inference.record import ScreeningSettings, StudySettings


FitFile = Annotated[Path, typer.Argument(metavar="FIT", help="A saved fit, such as fit.nc.")]
Guidance = Annotated[
    list[str] | None, option("FILE", "Others' forecasts of weather or air. Repeatable.")
]
Exclude = Annotated[
    list[str] | None, option("WHAT", "Leave out STATION[:VARIABLE][@FIRST..LAST]. Repeatable.")
]
KeepSuspect = Annotated[
    bool | None,
    typer.Option("--keep-suspect/--screen", help="Believe suspect values, or set them aside."),
]
Afresh = Annotated[bool, typer.Option("--afresh", help="Use no setting of the fit's study.")]


def remembered(fit: Any, afresh: bool) -> "StudySettings":
    from exceedance.inference.record import StudySettings

    return StudySettings() if afresh or fit.record.study is None else fit.record.study


def read_fresh(
    fit: Any, study: "StudySettings", files: list[str], flags: dict[str, Any]
) -> tuple["xr.Dataset", dict[str, Any]]:
    """The day's files, read as the fit's own were, and the options that do so."""
    from exceedance.inference.forecasting.operation.fresh import fitted_units
    from exceedance.monitoring.reading.inferences import Inference, merged
    from exceedance.monitoring.reading.reader import read_as_before

    own = {"units": {name: Inference(unit) for name, unit in fitted_units(fit).items()}}
    if zone := getattr(fit.training, "timezone", None):
        own["timezone"] = {"": Inference(zone)}
    inferred = merged(own, study.reading.get("inferred", {}))
    return read_as_before(files, study.reading | {"inferred": inferred}, flags)


def screening_settings(
    fit: Any,
    study: "StudySettings",
    network: "xr.Dataset",
    exclude: list[str] | None,
    keep_suspect: bool | None,
) -> "ScreeningSettings":
    """The study's exclusions and the command's, whose names must fit something."""
    from exceedance.inference.forecasting.fit import NetworkFit
    from exceedance.monitoring.screening import Exclusion

    added = [Exclusion.parse(text) for text in exclude or ()]
    own = (fit.stations, fit._variables) if isinstance(fit, NetworkFit) else ([], [])
    stations = dict.fromkeys(["*", *network["station"].values, *own[0]])
    variables = dict.fromkeys([*network.data_vars, *own[1]])
    for each in added:
        require_choice(f"station in --exclude {each}:", each.station, stations)
        if each.variable:
            require_choice(f"variable in --exclude {each}:", each.variable, variables)
    keep = study.screening.keep_suspect if keep_suspect is None else keep_suspect
    return study.screening.replace(exclude=[*study.screening.exclude, *added], keep_suspect=keep)


def read_forecasts(
    files: list[str] | None, study: "StudySettings", zone: str | None, guidance: bool = True
) -> Any:
    """Others' forecasts, read as the study's were; or the word "measured"; or None."""
    from exceedance.models.inputs.guidance import MEASURED
    from exceedance.monitoring.reading.reader import read_as_before

    if not files or (guidance and files == [MEASURED]):
        return MEASURED if files else None
    zoned = {"timezone": zone} if zone and "timezone" not in study.guidance_reading else {}
    return read_as_before(files, study.guidance_reading, zoned, guidance=guidance)[0]


def guidance_or_none(files: list[str] | None, study: "StudySettings", zone: str | None) -> Any:
    """The guidance, or None with a warning if it cannot be read."""
    from exceedance.models.inputs.guidance import optional_guidance

    with optional_guidance():
        return read_forecasts(files, study, zone)
    return None
