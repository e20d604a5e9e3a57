"""Next-day models judged on days that they were not fitted to, beside two baselines."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from exceedance.core.errors import (
    ExceedanceError,
    listing,
    require_choice,
)
from exceedance.inference.daily import graph_distribution
from exceedance.inference.fitting import fit
from exceedance.inference.parallel import map_tasks, named_task
from exceedance.inference.registry import family_name
from exceedance.inference.regression.selection import select_terms
from exceedance.inference.validation import daily_baselines as baselines
from exceedance.models.base import Model, Scope
from exceedance.models.draws import resolve_seed, stream
from exceedance.models.regression.predict import Bernoulli, Distribution
from exceedance.models.regression.predictor import Regression
from exceedance.models.regression.terms import columns_of, input_columns
from exceedance.monitoring.daily.days import Days, DaysLike, as_days, season_labels
from exceedance.monitoring.timeaxis import Period, within
from exceedance.posterior.verification.differences import BASELINES
from exceedance.posterior.verification.evaluation import Evaluation

type _Predictor = Callable[[np.ndarray], Distribution]
_DRAWS = 1000


@dataclass(frozen=True)
class _Fold:
    name: str
    train: np.ndarray
    test: np.ndarray


@dataclass(frozen=True)
class _Work:
    """What every task needs."""

    models: dict[str, Model]
    days: Days
    y: np.ndarray
    latest: np.ndarray
    threshold: float
    selected: list[str]
    seed: int
    options: dict[str, Any]


def evaluate(
    models: Mapping[str, Model],
    data: DaysLike,
    *,
    threshold: float | None = None,
    leave_out: str | None = None,
    train: Period = None,
    test: Period = None,
    period: Period = None,
    select: bool | Sequence[str] = False,
    persistence: str | None = None,
    seed: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Evaluation:
    """Fit each model on some days and forecast the others. `.table()` has all their scores.

    Models are fitted and scored on the days that are complete for all of them.

    Parameters
    ----------
    models : mapping
        Models of one target in a table of days, by name: shipped regressions, or your own.
    data : pandas.DataFrame
        A table with a row a day.
    threshold : float, optional
        The level that a day exceeds. By default that of the logistic models.
    leave_out : {"year", "winter"}, optional
        Each year (the default), or each July to June, is left out in turn.
    train, test : str or (first, last), optional
        Periods for one split instead. Alone, `test` follows the training days and `train` precedes
        the test days.
    period : str or (first, last), optional
        The days to use at all.
    select : bool or list of str
        Whether the papers' linear models, or those named, go through `select_terms` in each fold.
    persistence : str, optional
        The column with the target's latest known value.
    seed : int, optional
        Makes the result repeatable.
    progress : bool, optional
        Whether to show a progress bar; by default in terminals and notebooks.
    **options
        `method` and the other options of `ex.fit`.

    Returns
    -------
    Evaluation
    """
    if isinstance(data, xr.Dataset) and data.sizes.get("station", 1) > 1:
        raise ExceedanceError(
            "evaluate takes one station's table of days. Fit a network's model to the earlier "
            "days, and judge it with ex.backtest, or with ex.compare on a later period."
        )
    every_day = as_days(data).in_order()
    models, target = _checked(models, every_day)
    days, notes = _complete(models, target, every_day.during(period))
    scheme, folds = _folds(days, leave_out, train, test)
    scopes = [model._scope(model.prepare(days).training) for model in models.values()]
    scope = scopes[0]
    threshold = _threshold(scopes, threshold)
    if len({(each.units, each.statistic) for each in scopes}) > 1:
        raise ExceedanceError("The models state different units or statistics for their target.")
    column = persistence or baselines.persistence_column(days, target, str(scope.statistic))
    latest = baselines.latest_values(every_day, target, column)
    notes.append(f"Persistence starts from {column or 'the whole of the day before'}.")
    inputs = {name for model in models.values() for name in columns_of(days, model._inputs())}
    attrs = days.frame.attrs
    if attrs.get("perfect_forecast") and inputs & set(attrs.get("forecast", ())):
        notes.append("The target day's weather is as measured: scores assume a perfect forecast.")
    work = _Work(
        models,
        days,
        days.values(target),
        latest[every_day.times.get_indexer(days.times)],
        threshold,
        _selected(models, select),
        resolve_seed(seed),
        options,
    )
    names = [*models, *BASELINES]
    tasks = [(name, fold) for name in names for fold in folds]
    # One at a time here: a linear fit holds Python's lock, and a network's chains fill the cores.
    done = map_tasks(_forecast, tasks, work, label="Evaluating", progress=progress, threads=1)
    parts = [done[i : i + len(folds)] for i in range(0, len(done), len(folds))]
    forecasts = xr.concat([xr.concat([f for f, _ in part], "time") for part in parts], "model")
    rows = np.concatenate([fold.test for fold in folds])
    labels = np.array([fold.name for fold in folds for _ in fold.test], dtype=object)
    forecasts = forecasts.assign(observed=("time", work.y[rows])).assign_coords(
        model=np.array(names, dtype=object), time=days.times[rows], fold=("time", labels)
    )
    if one_class := [fold.name for fold in folds if len(set(work.y[fold.test] > threshold)) == 1]:
        notes.append(f"No day exceeds, or all do, in {listing(one_class)}: no ROC area of its own.")
    forecasts.attrs = {
        "target": target,
        "threshold": threshold,
        "scheme": scheme,
        "seed": work.seed,
        "dated": int(days.dated),
        "notes": "\n".join(notes),
        "problems": "\n".join(problem for _, problems in done for problem in problems),
    } | {"units": scope.units, "statistic": scope.statistic, "station": scope.station}
    return Evaluation(forecasts)


def _checked(models: Mapping[str, Model], days: Days) -> tuple[dict[str, Model], str]:
    """The models by name, and their one target."""
    if not isinstance(models, Mapping) or not models:
        raise ExceedanceError('Give the models by name: {"gamma": ex.GammaGLM(...), ...}.')
    for name, model in models.items():
        if not isinstance(model, Model) or family_name(type(model)) not in (None, "regression"):
            raise ExceedanceError(
                f"{name!r} is a {type(model).__name__}, but evaluate takes daily regressions and "
                "fits them itself. For a fit, pass fit.model."
            )
        if name in BASELINES:
            raise ExceedanceError(f"{name!r} is in every evaluation. Give that model another name.")
    if len(targets := {name for model in models.values() for name in model._targets(days)}) > 1:
        raise ExceedanceError(f"The models have different targets: {listing(sorted(targets))}.")
    return {str(name): model for name, model in models.items()}, targets.pop()


def _threshold(scopes: list[Scope], given: float | None) -> float:
    levels = {scope.threshold for scope in scopes} | {given}
    stated = sorted(float(level) for level in levels if level is not None)
    if len(stated) > 1:
        raise ExceedanceError(
            f"The thresholds {listing(f'{level:g}' for level in stated)} differ. A logistic model "
            "answers for its own alone, so give all the same."
        )
    if not stated or not 0 <= stated[0] < np.inf:
        raise ExceedanceError("Say which values exceed, with a threshold= of zero or more.")
    return stated[0]


def _selected(models: dict[str, Model], select: bool | Sequence[str]) -> list[str]:
    linear = [
        name
        for name, model in models.items()
        if isinstance(model, Regression) and not model.hidden_units
    ]
    if isinstance(select, bool):
        return [name for name in linear if select and models[name]._accelerated]
    names = [select] if isinstance(select, str) else list(select)
    for name in names:
        require_choice("linear model", name, linear)
    return names


def _complete(models: dict[str, Model], target: str, days: Days) -> tuple[Days, list[str]]:
    names = [target, *(name for model in models.values() for name in model._inputs())]
    complete, notes = days.complete(input_columns(days, names))
    return days[complete], [note.replace("left out", "left out for all models") for note in notes]


def _folds(
    days: Days, leave_out: str | None, train: Period, test: Period
) -> tuple[str, list[_Fold]]:
    days.require_dates("Holding days out")
    if train is None and test is None:
        leave_out = leave_out or "year"
        require_choice("leave_out", leave_out, ("year", "winter"))
        labels = season_labels(days.times, leave_out)
        if len(names := np.unique(labels)) < 2:
            raise ExceedanceError(
                f"The days lie in one {leave_out}, so none can be left out. Give train= and test=."
            )
        parts = [(np.flatnonzero(labels != name), np.flatnonzero(labels == name)) for name in names]
        folds = [_Fold(str(name), *part) for name, part in zip(names, parts, strict=True)]
        return f"Each {leave_out} left out in turn", folds
    if leave_out:
        raise ExceedanceError("Give either leave_out, or train and test.")
    fitted, scored = (np.flatnonzero(within(days.times, period)) for period in (train, test))
    fitted = fitted[fitted < scored[0]] if train is None else fitted
    scored = scored[scored > fitted[-1]] if test is None else scored
    if not (fitted.size and scored.size):
        raise ExceedanceError(f"No day is left to {'test' if fitted.size else 'train'} on.")
    if (both := np.isin(np.arange(len(days)), np.intersect1d(fitted, scored))).any():
        raise ExceedanceError(f"train and test overlap, on {days.first(both)}. Keep them apart.")
    spans = [
        " to ".join(days.times[rows[[0, -1]]].strftime("%Y-%m-%d")) for rows in (fitted, scored)
    ]
    return "Trained on {}, tested on {}".format(*spans), [_Fold("the test period", fitted, scored)]


def _forecast(task: tuple[str, _Fold], work: _Work) -> tuple[xr.Dataset, list[str]]:
    """One forecaster's forecasts of one fold's test days, and why its fit cannot be trusted."""
    name, fold = task
    place = f"{name}, without {fold.name}"
    with named_task(place):
        predict, problems = _forecaster(name, fold, work)
        forecasts = _summarised(predict, fold, work)
    reasons = "; ".join(problems)
    return forecasts, [f"{place}: The fit has not converged: {reasons}."] if problems else []


def _forecaster(name: str, fold: _Fold, work: _Work) -> tuple[_Predictor, list[str]]:
    """The predictive distribution as a function of the rows, and the fit's `problems`."""
    if name == "persistence":
        return partial(baselines.persistence, work.y, work.latest, fold.train), []
    if name == "climatology":
        return partial(baselines.climatology, work.y, work.days, fold.train), []
    model = work.models[name]
    days = work.days[fold.train]
    options = dict(work.options)
    if not isinstance(model, Regression):
        own = fit(model, days, seed=work.seed, progress=False, **_for_any_graph(options))
        return lambda rows: graph_distribution(own, work.days[rows]), own.problems
    if name in work.selected:
        model = select_terms(model, days).model
    if not model._accelerated:
        options = _for_any_graph(options)
    elif not model.hidden_units:
        options.pop("starts", None)
    options["log_likelihood"] = False
    fitted = fit(model, days, seed=work.seed, progress=False, **options)
    model.check_target(work.y[fold.test], work.days[fold.test])
    return lambda rows: fitted._distribution(work.days[rows]), fitted.problems


def _for_any_graph(options: dict[str, Any]) -> dict[str, Any]:
    """Without the options that concern the papers' models alone."""
    return {name: value for name, value in options.items() if name not in ("starts", "backend")}


def _summarised(predict: _Predictor, fold: _Fold, work: _Work) -> xr.Dataset:
    held_out = predict(fold.test)
    y = work.y[fold.test]
    # Common random numbers keep Monte Carlo noise out of their differences.
    rng = stream(work.seed, f"evaluation {fold.name}")
    found = {"probability": held_out.above(work.threshold).mean(axis=1)}
    if isinstance(held_out, Bernoulli):
        found |= dict.fromkeys(("point", "log_density", "constant_sd"), np.full(len(y), np.nan))
    else:
        densities = held_out.log_density(y[:, None])
        errors = predict(fold.train).point().mean(axis=1) - work.y[fold.train]
        found["point"] = held_out.point().mean(axis=1)
        found["log_density"] = special.logsumexp(densities, axis=1) - np.log(densities.shape[1])
        found["constant_sd"] = np.full(len(y), np.sqrt(np.mean(errors**2)))
    variables: dict[str, Any] = {key: ("time", values) for key, values in found.items()}
    draws = held_out.resampled(_DRAWS).sample(rng).T
    return xr.Dataset(variables | {"draws": (("draw", "time"), draws)})
