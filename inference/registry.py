"""The one list of shipped models, and how a file names a model's class."""

from importlib import import_module
from typing import Any

from exceedance.core.errors import ExceedanceError, suggest
from exceedance.models.base import Model

# Each model's module in models/. Its family is fitted in the folder of that name in inference/.
# They are imported on use, so that one model never waits for another.
MODELS = {
    "SpaceTimeAR": "space_time.model",
    "NetworkForecaster": "forecaster.model",
    "SpaceTimeGP": "field.model",
    "WeatherAdjustedTrend": "trend.model",
    "ExceedanceHMM": "hmm.model",
    "GammaGLM": "regression.model",
    "SqrtRegression": "regression.model",
    "GaussianRegression": "regression.model",
    "HeteroscedasticRegression": "regression.model",
    "LogisticRegression": "regression.model",
    "StudentTRegression": "regression.extensions",
    "DoubleGammaGLM": "regression.extensions",
}
_OWN = "a class of the user's"


def model_class(name: str) -> type[Model]:
    return getattr(import_module(f"exceedance.models.{MODELS[name]}"), name)


def _is_shipped(kind: type) -> bool:
    return kind.__module__ == f"exceedance.models.{MODELS.get(kind.__name__)}"


def family_name(kind: type) -> str | None:
    """The family of the shipped model that a class is, or descends from."""
    shipped = (MODELS[base.__name__] for base in kind.mro() if _is_shipped(base))
    return next((module.partition(".")[0] for module in shipped), None)


def specification(model: Model) -> dict[str, Any]:
    """A model as plain data."""
    name = type(model).__name__
    settings = model.model_dump(mode="json")
    if _is_shipped(type(model)):
        return {"type": name} | settings
    return {"type": _OWN, "name": name, "accelerated": model._accelerated, "settings": settings}


def restored(stored: dict[str, Any], supplied: Any, source: str) -> Model:
    """The model of a `specification`. A user's class is supplied, and never imported."""
    kind = type(supplied) if isinstance(supplied, Model) else supplied
    if kind is not None and not (isinstance(kind, type) and issubclass(kind, Model)):
        raise ExceedanceError(f"model= takes the model's class, not {supplied!r}.")
    settings = dict(stored)
    name = str(settings.pop("type", None))
    own = name == _OWN
    if own:
        name = str(stored.get("name"))
        settings = stored.get("settings", {})
        if kind is None:
            raise ExceedanceError(
                f"{source} holds your own model. Supply its class: ex.load(path, model={name}), "
                f"or to a command, --model FILE.py:{name}."
            )
    elif name not in MODELS:
        raise ExceedanceError(
            f"{source} holds a model {name!r} that this release does not know; a newer one may. "
            + suggest(name, MODELS)
        )
    kind = kind or model_class(name)
    if kind.__name__ != name or _is_shipped(kind) == own:
        whose = "your own" if own else "the shipped"
        raise ExceedanceError(
            f"{source} holds a fit of {whose} {name}, which {kind.__module__}.{kind.__name__} is "
            "not. Its posterior belongs to that model's graph."
        )
    model = kind.from_mapping(settings, source)
    if own and model._accelerated != stored.get("accelerated"):
        raise ExceedanceError(f"{name}'s graph has changed since {source} was saved. Fit it again.")
    return model


def without_retired_priors(stored: dict[str, Any]) -> dict[str, Any]:
    """Before format 3, a forecaster's `priors.day` were of regressions that are no longer used."""
    settings = stored.get("settings", stored)
    priors = settings.get("priors")
    if not (isinstance(priors, dict) and {"day", "day_nu"} <= priors.keys()):
        return stored
    settings = settings | {"priors": {name: v for name, v in priors.items() if name != "day"}}
    return stored | {"settings": settings} if "settings" in stored else settings
