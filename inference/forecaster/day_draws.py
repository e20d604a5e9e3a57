"""Draws of the coming days from a posterior: in NumPy, or from a subclass's own graph."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.inference import graph as graphs
from exceedance.models.draws import spread_draws, stream
from exceedance.models.forecaster.days.draws import ComingDay, PathNoise, drawn_departures
from exceedance.models.forecaster.days.estimates import PARAMETERS, DayEstimates
from exceedance.models.forecaster.design import Estimates
from exceedance.models.forecaster.rescaling import regression_weight

# For each posterior draw, a changed graph is sampled at so many imputations of a day's inputs.
_CASES = 5
_OBSERVED = ("network", "stations")

type Departures = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class DayDraws:
    """`parameters` are on (draw, ...), with a draw for each path of a batch."""

    days: DayEstimates
    parameters: dict[str, np.ndarray]

    @classmethod
    def of(cls, days: DayEstimates, posterior: xr.Dataset, count: int) -> Self:
        drawn = {name: posterior[name].values for name in PARAMETERS}
        flat = {name: values.reshape(-1, *values.shape[2:]) for name, values in drawn.items()}
        total = posterior.sizes["chain"] * posterior.sizes["draw"]
        picks = slice(None) if total == count else np.arange(count) * total // count
        return cls(days, {name: values[picks] for name, values in flat.items()})

    @property
    def weight(self) -> float:
        return regression_weight(self.days.stored.sizes["day"], self.days.terms.training.seasonal)

    def departures(self, coming: list[ComingDay], seed: int, *keys: int) -> Iterator[Departures]:
        """The graph's two variables on (pollutant, draw, ...), for each day in turn."""
        rng = stream(seed, "days", *keys)
        noise = PathNoise.of(self.days, len(self.parameters["network_beta"]), rng)
        for day in coming:
            yield drawn_departures(self.days, self.parameters, day, noise, rng)


@dataclass(frozen=True)
class GraphDayDraws(DayDraws):
    """The graph's own predictive draws, put in the order of the fast fit's joint draws.

    So each value has the distribution that the graph gives it, whatever that is, and together they
    are joined as the residuals are. That is ensemble copula coupling.
    """

    estimates: Estimates
    posterior: xr.Dataset

    @classmethod
    def of_graph(cls, estimates: Estimates, posterior: xr.Dataset, count: int) -> Self:
        days = estimates.days
        fast = {n: np.broadcast_to(v := days.arrays[n], (count, *v.shape)) for n in PARAMETERS}
        return cls(days, fast, estimates, posterior)

    @property
    def weight(self) -> float:
        return 1.0  # a user's graph is not shrunk toward the hourly paths

    def departures(self, coming: list[ComingDay], seed: int, *keys: int) -> Iterator[Departures]:
        own = self._drawn(coming, stream(seed, "graph", *keys)) if coming else []
        templates = super().departures(coming, seed, *keys)
        for k, (day, template) in enumerate(zip(coming, templates, strict=True)):
            network, stations = (
                _in_order(values[:, :, day.horizon, k * _CASES : (k + 1) * _CASES], order)
                for values, order in zip(own, template, strict=True)
            )
            yield network, stations

    def _drawn(self, coming: list[ComingDay], rng: np.random.Generator) -> list[np.ndarray]:
        """Each of _OBSERVED on (draw, pollutant, horizon, case, ...)."""
        from pymc.pytensorf import compile

        model = self.estimates.model
        days = self.days
        cases = zip(*(day.designs(days, _CASES, rng) for day in coming), strict=True)
        designs = [type(each[0]).joined(each) for each in cases]
        dates = pd.DatetimeIndex([day.date for day in coming]).repeat(_CASES)
        table = days.table_of([designs] * len(days.horizons.hours), dates)
        count = len(self.parameters["network_beta"]) // _CASES
        picked = spread_draws(self.posterior.roll(draw=int(rng.integers(2**16))), count)
        with graphs.quiet_pymc():
            graph = model.graph(table, self.estimates.training)  # type: ignore[attr-defined]
            if not set(_OBSERVED) <= {variable.name for variable in graph.observed_RVs}:
                raise ExceedanceError(
                    f"The graph of {type(model).__name__} must observe `network` and `stations`, "
                    "from which a forecast is made."
                )
            draws = graphs.parameter_draws(graph, picked, map(str, picked))
            inputs = graphs.parameters(graph)
            function = compile(
                inputs, [graph[name] for name in _OBSERVED], random_seed=int(rng.integers(2**31)),
                mode=graphs.INTERPRETED, on_unused_input="ignore",
            )  # fmt: skip
        arrays = [np.concatenate(draws[v.name].values).astype(v.dtype) for v in inputs]
        found = [function(*map(np.array, values)) for values in zip(*arrays, strict=True)]
        return [np.stack(each) for each in zip(*found, strict=True)]


def _in_order(values: np.ndarray, template: np.ndarray) -> np.ndarray:
    """From (draw, pollutant, case, ...) to the template's shape, and its ranks among the draws."""
    ordered = np.sort(values.swapaxes(0, 1).reshape(template.shape), axis=1)
    return np.take_along_axis(ordered, template.argsort(axis=1).argsort(axis=1), axis=1)
