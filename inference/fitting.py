"""`fit`, `from_pymc` and `load`: the three ways from any model to its kind of fit."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import xarray as xr

from exceedance.core.errors import ExceedanceError, collecting_doubts, require_choice
from exceedance.inference import generic, registry
from exceedance.inference.family import Family, Request
from exceedance.inference.groups import SAMPLE
from exceedance.inference.record import Record
from exceedance.inference.storage import read_fit_file
from exceedance.inference.traces import checked_groups, with_priors_as_sampled
from exceedance.models.base import Model
from exceedance.models.draws import resolve_seed
from exceedance.monitoring.timeaxis import Period


def family_of(model: Any) -> Family:
    if not isinstance(model, Model):
        given = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
        raise ExceedanceError(
            f"The first argument must be a model ({', '.join(registry.MODELS)}, or one of "
            f"a subclass of ex.Model), not {given}."
        )
    if (name := registry.family_name(type(model))) is None:
        return import_module("exceedance.inference.own.fitting").FAMILY
    family = import_module(f"exceedance.inference.{name}.fitting").FAMILY
    return family if model._accelerated else family.changed or family


def fit(
    model: Model,
    data: Any,
    *,
    period: Period = None,
    method: str = "auto",
    seed: int | None = None,
    progress: bool | None = None,
    guidance: Any = None,
    **options: Any,
) -> Any:
    """Fit a model to data.

    Parameters
    ----------
    model : Model
        A shipped model, or one of your own.
    data : pandas.DataFrame or xarray.Dataset
        A table of days, a network or daily counts, as the model needs.
    period : str or (first, last), optional
        The days to fit, both ends included. A shipped model's lags may reach back before them.
    method : str
        "auto" picks the model's usual method. Each model's page lists the others.
    seed : int, optional
        Makes the fit repeatable. Without one, a fresh seed is drawn and recorded.
    progress : bool, optional
        Whether to show a progress bar; by default in terminals and notebooks.
    guidance : xarray.Dataset, pandas.DataFrame or "measured", optional
        For `NetworkForecaster` and `SpaceTimeGP`, an archive of others' forecasts of weather or
        concentrations, from which they learn its bias and weight. "measured" takes the data's own
        weather for one, and so assumes a perfect forecast.
    **options
        The method's own, such as `draws` (per chain), `tune`, `chains` and `target_accept`.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import exceedance as ex
    >>> network = ex.simulate_city(days=90, stations=1)
    >>> days = ex.daily_features(network, "pm10", calendar=["weekend"])
    >>> model = ex.SqrtRegression(target="pm10", covariates=["weekend"])
    >>> list(ex.fit(model, days, method="ml").summary().index)
    ['intercept', 'weekend']
    """
    family = family_of(model)
    data = model._guided(data, guidance)
    known = dict.fromkeys(name for defaults in family.methods.values() for name in defaults)
    request = Request(model, data, period, method, resolve_seed(seed), progress, options)
    if family.nuts_only and not model._accelerated:
        generic.require_nuts(request)
    for name in options:
        require_choice(f"option for fitting {type(model).__name__}", name, known)
    doubts: list[str] = []
    with collecting_doubts(doubts):
        fitted = family.fit(request)
    return replace(fitted, record=fitted.record.replace(doubts=doubts)) if doubts else fitted


def from_pymc(
    model: Model,
    data: Any,
    trace: xr.DataTree,
    *,
    period: Period = None,
    seed: int | None = None,
    guidance: Any = None,
) -> Any:
    """Make a full fit of a posterior that you sampled from `model.build(data)` yourself.

    The sampler and the priors may be any. The likelihood must be the model's: a posterior with
    further terms is refused, since predictions would ignore them. After other priors than the
    model's, the fit has a `log_prior` only if the trace has one.

    Parameters
    ----------
    model : Model
        The model whose graph was sampled.
    data : pandas.DataFrame or xarray.Dataset
        What the graph was built on.
    trace : xarray.DataTree
        What `pm.sample` returned.
    period : str or (first, last), optional
        The period that the graph was built on.
    seed : int, optional
        For the search for a hidden Markov model's best mode, after which the states of every
        draw are numbered.
    guidance : xarray.Dataset, pandas.DataFrame or "measured", optional
        The guidance that the graph was built on.

    Returns
    -------
    Fit
        Of the kind that `ex.fit` gives, with the method "pymc".
    """
    family = family_of(model)
    data = model._guided(data, guidance)
    prepared = model.prepare(data, period)
    request = Request(model, data, period, "pymc", resolve_seed(seed), False, {}, trace)
    graph = generic.training_graph(request, prepared)
    groups = checked_groups(trace, graph, model._derived())
    request.options.update({f"{dim}s": groups["posterior"].sizes[dim] for dim in SAMPLE})
    return with_priors_as_sampled(family.from_draws(request, prepared, groups), trace, graph)


def load(path: str | Path, *, model: type[Model] | None = None) -> Any:
    """Read a fit written by `fit.save`. Loading runs no code from the file.

    Parameters
    ----------
    path : str or pathlib.Path
        The file.
    model : type, optional
        The model's class, if it is one of your own.

    Returns
    -------
    Fit
    """
    idata, description = read_fit_file(Path(path))
    specification = description["specification"]
    if description["format"] < 3:
        specification = registry.without_retired_priors(specification)
    restored = registry.restored(specification, model, str(path))
    training = restored.training_type.from_mapping(description["training"], str(path))
    record = Record.from_mapping(description["record"], str(path))
    return family_of(restored).fit_type(restored, idata, training, record)._upgraded()
