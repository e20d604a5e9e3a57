"""The public interface and what the stored fits predict, as plain data.

    PYTHONPATH=.:tests python -P tests/released/interface.py COMMIT

records both for a release, in a folder named after it. Later commits are tested against that.
"""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import sys
import typing
import warnings
from pathlib import Path

import numpy as np
import pydantic
import typer
from changed_fits import CASES, SAVED

import exceedance as ex
from exceedance.cli import app

RELEASES = Path(__file__).parent
# Returned by public functions, and so public with their methods and attributes.
RESULTS = (
    "Backtest", "Compliance", "Convergence", "Evaluation", "FieldFit", "ForecastRisk",
    "ForecasterFit", "HMMFit", "Inspection", "Limit", "PriorCheck", "Record", "RegressionFit",
    "Screening", "Selection", "SpaceTimeFit", "TrendFit", "Trigger",
)  # fmt: skip
# Their fields are keys of study files, or keywords of `read` and `daily_features`.
SETTINGS = (
    "ComplianceStudy", "FeatureOptions", "ForecastStudy", "HMMStudy", "MapStudy", "NextDayStudy",
    "ReadOptions", "SpaceTimeStudy", "TrendStudy",
)  # fmt: skip


def classes_by_name():
    """Wherever they live, since modules are not public."""
    found = {}
    for folder in ("inference", "monitoring", "posterior", "studies"):
        package = importlib.import_module(f"exceedance.{folder}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            members = vars(importlib.import_module(module.name))
            found |= {name: members[name] for name in RESULTS + SETTINGS if name in members}
    return found


def arguments(function):
    """Each argument's name, whether it can be positional, and its default."""
    return [
        [
            {p.VAR_KEYWORD: "**", p.VAR_POSITIONAL: "*"}.get(p.kind, p.name),
            p.kind is p.POSITIONAL_OR_KEYWORD,
            None if p.default is p.empty else repr(p.default),
        ]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def _default(field):
    if field.is_required():
        return None
    value = field.get_default(call_default_factory=True)
    # Nested settings are listed by themselves, and the versions are those that are installed.
    versions = isinstance(value, dict) and "exceedance" in value
    return "{}" if versions or isinstance(value, pydantic.BaseModel) else repr(value)


def _nested(annotation):
    if isinstance(annotation, type) and issubclass(annotation, pydantic.BaseModel):
        return [annotation]
    return [found for part in typing.get_args(annotation) for found in _nested(part)]


def keys(settings, prefix=""):
    """Each key with its default, those of nested tables included."""
    found = {}
    for name, field in settings.model_fields.items():
        found[prefix + name] = _default(field)
        for inner in _nested(field.annotation):
            found |= keys(inner, f"{prefix}{name}.")
    return found


def _members(label, kind):
    found = {}
    if issubclass(kind, pydantic.BaseModel):
        found[label] = [[name, True, _default(f)] for name, f in kind.model_fields.items()]
    if dataclasses.is_dataclass(kind):
        found |= {f"{label}.{field.name}": [] for field in dataclasses.fields(kind)}
    inherited = {*dir(pydantic.BaseModel), *dir(Exception)}
    for name in set(dir(kind)) - inherited:
        if not name.startswith("_"):
            member = getattr(kind, name)
            found[f"{label}.{name}"] = (
                arguments(member) if callable(member) and inspect.isroutine(member) else []
            )
    return found


def interface():
    signatures, classes = {}, classes_by_name()
    for module in (ex, ex.posterior, ex.reporting):
        for name in module.__all__:
            label, value = f"{module.__name__}.{name}", getattr(module, name)
            signatures[label] = arguments(value) if inspect.isfunction(value) else []
            signatures |= _members(label, value) if inspect.isclass(value) else {}
    for name in classes.keys() & RESULTS:
        signatures |= _members(name, classes[name])
    group = typer.main.get_command(app)
    flags = {
        f"{name} {flag}": repr(parameter.default)
        for name, command in ({"exceedance": group} | group.commands).items()
        for parameter in command.params
        for flag in parameter.opts
    }
    public = {name: getattr(ex, name) for name in ex.__all__}
    tables = {name: classes[name] for name in SETTINGS}
    tables |= {name: kind for name, kind in public.items() if _nested(kind)}
    found = {
        f"{name}: {key}": value for name in tables for key, value in keys(tables[name]).items()
    }
    return {"signatures": signatures, "flags": flags, "keys": found}


def predictions(name):
    """Summaries of all that a stored fit of format 1 says about its case's data."""
    fit, data = ex.load(SAVED / "format-1" / f"{name}.nc"), CASES[name][1]
    arrays = {"summary": fit.summary().select_dtypes("number").iloc[:, 0]}
    arrays |= {f"predict {k}": v for k, v in fit.predict(data, draws=40, seed=1).items()}
    if name in ("space-time", "forecaster"):
        paths = fit.forecast(data, steps=30, draws=40, seed=1)
        arrays |= {f"forecast {key}": values for key, values in paths.items()}
    elif name == "hmm":
        arrays |= {"states": fit.state_probabilities(), "viterbi": fit.viterbi()}
        arrays |= {"chances": fit.exceedance_probabilities()["any_station"]}
    else:
        arrays |= {"chances": fit.probability(data, 40), "densities": fit.log_densities(data)}
    if "posterior" in fit.idata:
        (arrays["log-likelihood"],) = fit.with_log_likelihood(data).idata["log_likelihood"].values()
    return {key: _summarised(np.asarray(values, float)) for key, values in arrays.items()}


def _summarised(values):
    """The last figure weighs each value by its place, and so sees values that have moved."""
    known = values[~np.isnan(values)]
    weighted = known @ np.linspace(0, 1, known.size) / known.size
    return [*values.shape, known.size, known.mean(), known.std(), known.max(), weighted]


def _write(path, parts):
    """An entry a line, so that a difference can be read."""
    blocks = [
        f"{json.dumps(name)}: {{\n"
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(part.items()))
        + "\n}"
        for name, part in parts.items()
    ]
    path.write_text("{\n" + ",\n".join(blocks) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ex.ExceedanceWarning)
    (folder := RELEASES / sys.argv[1]).mkdir()
    _write(folder / "interface.json", interface())
    _write(
        folder / "predictions.json",
        {name: predictions(name) for name in CASES if name != "guided-forecaster"},
    )
