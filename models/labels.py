"""From a graph's observed variables to the labelled draws that `ex.posterior` takes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing

_PREDICTIVE_GROUPS = ("predictions", "posterior_predictive", "prior_predictive")


def labelled_draws(
    values: Mapping[str, Any],
    described: Mapping[str, Mapping[str, Any]],
    times: pd.DatetimeIndex,
    places: xr.Dataset,
    **attrs: Any,
) -> xr.Dataset:
    """Draws from arrays on (chain, draw, time, place), and each one's units and statistic.

    `places` supplies its time zone, and its coordinates along "station", or for counts "pollutant".
    `attrs` holds at least the `kind` of the draws.
    """
    place = place_dim(places)
    dims = ("chain", "draw", "time", place)
    kind = {"kind": attrs["kind"]}
    variables = {name: (dims, v, {**described[name], **kind}) for name, v in values.items()}
    chains, draws = next(iter(values.values())).shape[:2]
    coords: dict[Any, Any] = {n: c.variable for n, c in places.coords.items() if c.dims == (place,)}
    coords |= {"chain": np.arange(chains), "draw": np.arange(draws), "time": times.rename("time")}
    zone = {"timezone": places.attrs["timezone"]} if places.attrs.get("timezone") else {}
    return xr.Dataset(variables, coords, attrs | zone)


def place_dim(places: xr.Dataset) -> str:
    return "station" if "station" in places.dims else "pollutant"


def one_station(name: str) -> xr.Dataset:
    return xr.Dataset(coords={"station": np.array([name], dtype=object)})


@dataclass(frozen=True)
class Outcome:
    """An observed variable of a graph, and where its values belong."""

    variable: str
    attrs: dict[str, Any]
    measured: np.ndarray  # on (time, place), in its own units; NaN where there is nothing to score
    cells: np.ndarray  # each value's position in `measured.flat`, or −1 outside the period
    back: Callable[[np.ndarray], np.ndarray] = np.asarray  # from the graph's scale
    log_jacobian: np.ndarray | float = 0.0  # of the transform to that scale, on (time, place)
    gaps: Any = False  # which of the variable's values are missing, if PyMC imputes them
    floor: np.ndarray | float = 0.0  # for each place: the graph has its own rule up to this value

    def placed(self, values: np.ndarray) -> np.ndarray:
        """From (chain, draw, the variable's shape) to (chain, draw, time, place), NaN elsewhere."""
        if values.shape[2:] != self.cells.shape:
            raise ExceedanceError(
                f"The draws of {self.variable} have the shape {values.shape[2:]}, but the graph "
                f"was built for {self.cells.shape}, so their times are unknown. For other data, "
                "make the graph with fit.build(data)."
            )
        grid = np.full((*values.shape[:2], self.measured.size), np.nan)
        inside = self.cells >= 0
        grid[..., self.cells[inside]] = values[..., inside]
        return grid.reshape(*values.shape[:2], *self.measured.shape)


@dataclass(frozen=True)
class Labels:
    """What a graph's observed variables describe. `beside` goes into the draws as it is."""

    times: pd.DatetimeIndex
    places: xr.Dataset
    outcomes: dict[str, Outcome]
    attrs: dict[str, Any] = field(default_factory=lambda: {"kind": "one-step"})
    beside: dict[str, Any] = field(default_factory=dict)
    inputs: tuple[str, ...] = ()  # what else the graph may observe

    def draws(self, predictive: xr.Dataset) -> xr.Dataset:
        if not self.outcomes:
            raise ExceedanceError("This graph observes no reading itself. Use fit.predict.")
        values = {}
        for name, outcome in self.outcomes.items():
            if outcome.variable not in predictive:
                raise ExceedanceError(
                    f"The draws hold {listing(predictive) or 'nothing'}, and not the graph's "
                    f"{outcome.variable}. Sample this graph, and keep it among var_names."
                )
            drawn = predictive[outcome.variable].transpose("chain", "draw", ...)
            values[name] = outcome.placed(outcome.back(drawn.values))
        described = {name: outcome.attrs for name, outcome in self.outcomes.items()}
        draws = labelled_draws(values, described, self.times, self.places, **self.attrs)
        return draws.assign(self.beside)


def graph_times(graph: Any) -> pd.DatetimeIndex:
    labels = pd.Index(np.array(graph.coords.get("time") or ()))
    if not isinstance(labels, pd.DatetimeIndex):
        raise ExceedanceError(
            'The graph must label its times: pm.Model(coords={"time": data.index}) for a table '
            'of days, or {"time": data["time"].values} for a network.'
        )
    return labels.rename("time")


def grid_cells(graph: Any, name: str, times: pd.DatetimeIndex, places: xr.Dataset) -> np.ndarray:
    """`Outcome.cells` for a variable with the dimensions "time", or "time" and the places'."""
    observed = [variable.name for variable in graph.observed_RVs]
    if name not in observed and f"{name}_observed" not in observed:
        raise ExceedanceError(
            f"The graph has no observed variable {name!r}; it observes "
            f"{listing(observed) or 'nothing'}. Name that variable after what it describes."
        )
    dims = tuple(graph.named_vars_to_dims.get(name, ()))
    place = place_dim(places)
    known = places.get_index(place)
    rows = times.get_indexer(graph_times(graph))
    if dims == ("time",) and len(known) == 1:
        return rows
    columns = known.get_indexer(graph.coords.get(place) or [None])
    if dims != ("time", place) or columns.min() < 0:
        wanted = '"time"' if len(known) == 1 else f'("time", "{place}"), with the data\'s labels'
        raise ExceedanceError(f"Give the observed variable {name!r} dims={wanted}.")
    return np.where(rows[:, None] >= 0, rows[:, None] * len(known) + columns, -1)


# Labels are made on demand, so that they follow the graph's times after `pm.set_data`.
LABELLERS: WeakKeyDictionary[Any, Callable[[Any], Labels]] = WeakKeyDictionary()


def labels_of(graph: Any) -> Labels:
    import pymc as pm

    if not isinstance(graph, pm.Model) or graph not in LABELLERS:
        raise ExceedanceError(
            "The first argument must be the graph that model.build or fit.build returned, not "
            f"{'a copy or another graph' if isinstance(graph, pm.Model) else type(graph).__name__}"
            ". It also labels the draws of a copy, such as pm.do makes."
        )
    return LABELLERS[graph](graph)


def draws_from_pymc(graph: Any, predictive: xr.DataTree | xr.Dataset) -> xr.Dataset:
    """Label PyMC's predictive draws for `ex.posterior`, in concentration units.

    Parameters
    ----------
    graph : pymc.Model
        What `fit.build` or `model.build` returned.
    predictive : xarray.DataTree or xarray.Dataset
        What `pm.sample_posterior_predictive` or `pm.sample_prior_predictive` gave for that
        graph, or its group of predictive draws.

    Returns
    -------
    xarray.Dataset
        Draws on (chain, draw, time, station), like those of `fit.predict`, with NaN where the
        graph has no value. A model of counts gives (chain, draw, time, pollutant).
    """
    labels = labels_of(graph)
    if isinstance(predictive, xr.DataTree):
        groups = [predictive[name] for name in _PREDICTIVE_GROUPS if name in predictive.children]
        predictive = (groups or [predictive])[0].to_dataset()
    if not isinstance(predictive, xr.Dataset) or not {"chain", "draw"} <= set(predictive.dims):
        raise ExceedanceError(
            "The second argument holds no predictive draws. Pass what "
            "pm.sample_posterior_predictive returned."
        )
    if "time" in predictive.indexes and not predictive.indexes["time"].equals(graph_times(graph)):
        raise ExceedanceError("The draws are of other times than the graph. Pass their own graph.")
    return labels.draws(predictive)
