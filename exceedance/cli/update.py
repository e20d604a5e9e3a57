"""`exceedance update`: a saved fit learns from fresh files."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from exceedance.cli import daily
from exceedance.cli.flags import Files, option, with_read_flags
from exceedance.cli.own_model import ModelFlag, model_class
from exceedance.core.errors import ExceedanceError
from exceedance.core.files import checksum, locked


@with_read_flags
def update(
    fit: daily.FitFile,
    files: Files,
    *,
    reading: dict[str, Any],
    out: Annotated[Path | None, option("FILE", "Write here, and leave FIT as it is.")] = None,
    guidance: daily.Guidance = None,
    exclude: daily.Exclude = None,
    keep_suspect: daily.KeepSuspect = None,
    afresh: daily.Afresh = False,
    model: ModelFlag = None,
) -> None:
    """Let a saved fit learn from new readings, and from corrected and late ones."""
    from exceedance.inference.fitting import load
    from exceedance.inference.forecasting.operation.clock import shown, unit
    from exceedance.inference.forecasting.operation.fresh import zone_of
    from exceedance.inference.forecasting.operation.updating import (
        corrected_readings,
        require_updatable,
        updated,
    )

    if not fit.is_file():
        raise ExceedanceError(f"There is no fit file {fit}.")
    target = out or fit
    kind = model_class(model)
    # The lock is taken before the fit is read, or two updates would start from the same fit.
    with locked(target):
        earlier = load(fit, model=kind)
        require_updatable(earlier)
        origin = _origin(earlier, fit)
        replaced = None
        if target.exists() and not target.samefile(fit):
            replaced = _same_fit_at(target, origin, kind)
        study = daily.remembered(earlier, afresh)
        network, _ = daily.read_fresh(earlier, study, files, reading)
        screening = daily.screening_settings(earlier, study, network, exclude, keep_suspect)
        try:
            archive = daily.read_forecasts(guidance, study, zone_of(earlier, network))
        except ExceedanceError as error:
            raise ExceedanceError(
                "The fit is unchanged, since it would learn these days without their guidance for "
                f"good. Mend that, or leave out --guidance. {error}"
            ) from None
        later = updated(earlier, network, screening, archive)
        if replaced is not None:
            _require_no_step_back(replaced, later, target)
        changed = later.idata is not earlier.idata
        if changed or out is not None:
            replace(later, record=later.record.replace(origin=origin)).save(target)
    steps = unit(earlier._step)
    before = shown(earlier.period[1], earlier._step)
    after = shown(later.period[1], later._step)
    if not changed:
        lacking = "finished day" if steps == "day" else "reading"
        print(
            f"The files have no usable {lacking} after {before}, and none that corrects or adds to "
            "those that the fit carries, so the fit is unchanged."
        )
        return
    messages = [f"Took in the {steps}s after {before}, to {after}."] if after != before else []
    if (count := corrected_readings(earlier, later)) or not messages:
        recent = f" (at least {count:,})" if count else ""
        messages.append(f"Relearnt from corrected or late readings{recent}.")
    print(*messages, f"Fit: {target}")


def _origin(fit: Any, path: Path) -> str:
    """What all states of one fit share. Two fits can have the same model, stations and seed."""
    return fit.record.origin or str(checksum(path))


def _same_fit_at(path: Path, origin: str, kind: Any) -> Any:
    from exceedance.inference.fitting import load

    try:
        found = load(path, model=kind)
    except ExceedanceError:
        raise ExceedanceError(
            f"{path} exists and is not a fit that can be read, so it is left as it is. Choose "
            "another --out, such as updated.nc."
        ) from None
    if _origin(found, path) != origin:
        raise ExceedanceError(
            f"{path} holds a different fit, so it is left as it is. Remove it, or choose another "
            "--out."
        )
    return found


def _require_no_step_back(replaced: Any, later: Any, path: Path) -> None:
    if replaced.period[1] > later.period[1]:
        raise ExceedanceError(
            f"{path} has learnt up to {replaced.period[1]}, and this update only up to "
            f"{later.period[1]}, so it is left as it is. Remove it, or choose another --out."
        )
