"""From a study file to its output folder."""

import json
import warnings
from collections.abc import Callable, Sequence
from contextlib import chdir
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from exceedance.core.errors import ExceedanceError, collecting_doubts, suggest, warnings_to
from exceedance.core.files import Checksum, checksum
from exceedance.core.spec import read_toml
from exceedance.inference.record import StudySettings, library_versions
from exceedance.models.base import Model
from exceedance.reporting.document import Block, Bullets, Section, Table, Text, render
from exceedance.reporting.spreadsheet import csv_bytes
from exceedance.studies.output import place, staging_folder
from exceedance.studies.study import Results, Study

# Imported on use, so that a study loads only its own model.
_KINDS = {
    "space-time": ("space_time.study", "SpaceTimeStudy"),
    "compliance": ("compliance", "ComplianceStudy"),
    "hmm": ("hmm", "HMMStudy"),
    "next-day": ("next_day.study", "NextDayStudy"),
    "forecast": ("forecast.study", "ForecastStudy"),
    "map": ("maps.study", "MapStudy"),
    "trend": ("trend", "TrendStudy"),
}

# What an analysis hands back: its results, the data it read, and their files' checksums.
Analysis = Callable[[], tuple[Results, Any, dict[str, str]]]


def load_study(path: Path, model: type[Model] | None = None) -> Study:
    """Read and check a study file, without touching its data.

    With a `model` of the user's, the table `[model]` has its settings.
    """
    settings = read_toml(path)
    kind = settings.get("kind")
    if not isinstance(kind, str) or kind not in _KINDS:
        fault = "has no key 'kind'" if kind is None else f"has the unknown kind {kind!r}"
        raise ExceedanceError(f"{path} {fault}. {suggest(kind, _KINDS)}")
    module, name = _KINDS[kind]
    study = getattr(import_module(f"exceedance.studies.{module}"), name)
    if model is not None:
        _require_suited(study, kind, model)
        if not isinstance(table := settings.get("model", {}), dict):
            raise ExceedanceError(f"{path}: model must be a table of {model.__name__}'s settings.")
        settings["model"] = model.from_mapping(table, f"{path}, [model]")
    return study.from_mapping(settings, str(path))


def _require_suited(study: type[Study], kind: str, model: type[Model]) -> None:
    """A forecast study takes any model of a network, and the others a subclass of their own."""
    field = study.model_fields.get("model")
    kinds = (get_args(field.annotation) or (field.annotation,)) if field else ()
    if not (
        bases := [each for each in kinds if isinstance(each, type) and issubclass(each, Model)]
    ):
        raise ExceedanceError(f'A study of kind = "{kind}" takes no --model.')
    if not issubclass(model, tuple(bases)):
        raise ExceedanceError(
            f'For a study of kind = "{kind}", --model must name a subclass of {bases[0].__name__}.'
        )


def run_study(
    path: Path,
    out: Path,
    data_folder: Path | None = None,
    model: type[Model] | None = None,
    model_file: dict[str, str] | None = None,
) -> Results:
    """Run a study file, and write its fit, tables and report to `out`."""
    study = load_study(path, model)
    study = study.replace(data=study.data.located(path.parent, data_folder))
    own = {path.name: checksum(path)} | (model_file or {})

    def analysis() -> tuple[Results, Any, dict[str, str]]:
        with chdir(path.parent):
            data, inputs = study.read()
            results = study.analyse(data)
            if results.fits:
                _remember(results, study.remembered(data))
        return results, data, own | inputs | results.inputs

    return publish(
        analysis, out, study.kind, title=study.title, credit=study.credit, seed=study.seed
    )


def _remember(results: Results, settings: StudySettings) -> None:
    """Every fit keeps the study's settings, and the main one also how its forecasts fared."""
    main = settings.replace(tested=results.tested, tested_delay=results.tested_delay)
    for name, fit in results.fits.items():
        record = fit.record.replace(study=main if name == "fit" else settings)
        results.fits[name] = replace(fit, record=record)


def publish(
    analysis: Analysis,
    out: Path,
    kind: str,
    *,
    title: str,
    credit: str,
    seed: int,
    doubts: Sequence[str] = (),
) -> Results:
    """Run an analysis and write all of its output to `out`, or none of it.

    `doubts` are the warnings of work that was done before.
    """
    with staging_folder(out) as staging:
        messages = list(doubts)
        with warnings_to(_show), collecting_doubts(messages):
            results, data, inputs = analysis()
        read_notes = getattr(data, "attrs", {}).get("notes", "").splitlines()
        notes = list(dict.fromkeys([*read_notes, *messages]))
        record = {"seed": seed, "versions": library_versions(), "inputs": inputs, "notes": notes}
        unconverged = [
            f"{'The fit' if name == 'fit' else name} has not converged, so do not rely on its "
            f"figures: {'; '.join(fit.problems)}."
            for name, fit in results.fits.items()
            if fit.problems
        ]
        sections = [*results.sections, _provenance(record)]
        page = render(title, sections, subtitle=credit, alerts=unconverged + results.alerts)
        (staging / "report.html").write_text(page, encoding="utf-8")
        for name, fit in results.fits.items():
            fit.save(staging / f"{name}.nc")
        for name, content in results.files.items():
            (staging / name).write_bytes(content)
        for name, table in results.tables.items():
            (staging / "tables").mkdir(exist_ok=True)
            (staging / "tables" / f"{name}.csv").write_bytes(csv_bytes(table))
        for name, document in (results.documents | {"run": record}).items():
            text = json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)
            (staging / f"{name}.json").write_text(text + "\n", encoding="utf-8")
        place(staging, kind, [each.path for each in inputs.values() if isinstance(each, Checksum)])
    return results


def _show(message: str, category: type[Warning]) -> None:
    """No filter hides a run's warnings, or makes an error of one and so costs the run."""
    warnings.showwarning(category(message), category, __file__, 0, None, "")


def _provenance(record: dict[str, Any]) -> Section:
    versions = ", ".join(f"{name} {number}" for name, number in record["versions"].items())
    blocks: list[Block] = [Bullets(record["notes"])] if record["notes"] else []
    blocks.append(Text(f"Seed {record['seed']}. Made with {versions}."))
    if record["inputs"]:
        files = pd.Series(record["inputs"], name="SHA-256").rename_axis("file").to_frame()
        blocks.append(Table(files, "Checksums of the input files", folded=True))
    return Section("Assumptions and provenance", blocks)
