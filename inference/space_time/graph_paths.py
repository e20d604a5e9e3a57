"""The steps of a changed `SpaceTimeAR`'s paths, drawn from its own graph.

The graph is built for one time, and each path's covariates and lags take the place of its
regressors. That is exact only if the model reads the measurements in no other way,
which is checked first.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, held_warnings, listing
from exceedance.inference import graph as graphs
from exceedance.inference.vectorized import draw_together
from exceedance.models import transforms
from exceedance.models.draws import hour_numbers, in_one_chain, stream
from exceedance.models.gap_filling import with_expected_weather
from exceedance.models.labels import labels_of
from exceedance.models.space_time.design import SpaceTimeTraining, centres, regression_rows
from exceedance.models.space_time.model import SpaceTimeAR
from exceedance.models.space_time.paths import Series

# Each step builds a graph, so a station that has long been silent starts only so far back.
_MOST_EARLIER_STEPS = 12
_CHECKED_STEPS = 30


class GraphEquations:
    """`known` is the network before the `start`."""

    def __init__(
        self,
        model: SpaceTimeAR,
        training: SpaceTimeTraining,
        posterior: xr.Dataset,
        known: xr.Dataset,
        start: pd.Timestamp,
    ) -> None:
        self.model = model
        self.training = training
        self.shape = posterior.sizes["chain"], posterior.sizes["draw"]
        self.known = known.drop_vars([n for n, c in known.coords.items() if c.ndim > 1])
        self.posterior = in_one_chain(posterior)
        self._require_only_regressors(start)

    def fill_gaps(self, series: Series, weather: list[np.ndarray], seed: int) -> None:
        """With the station's daily cycle and the network's anomaly, which need no equation."""
        known = len(series.measured)
        expected = with_expected_weather(series.measured, series.times[:known], series.scaling.mean)
        series.y[:known] = expected[..., None]
        series.first_forecast = np.maximum(
            series.first_forecast, series.first_forecast.max() - _MOST_EARLIER_STEPS
        )

    def step(self, paths: list[Series], time: int, weather: list[np.ndarray], seed: int) -> None:
        now = paths[0].times[time : time + 1]
        count = self.posterior.sizes["draw"]
        graph = self._graph(self._synthetic(now[0], 1), now[0], now[0])
        time_varying = graphs.of_other_times(graph, self.posterior)
        posterior = graphs.on_graph_labels(graph, self.posterior)
        given = {v: posterior[v.name].values[0] for v in graphs.parameters(graph)}
        for series in paths:
            columns = np.broadcast_arrays(*series.regressors(time, weather))
            given |= self._inputs(graph, series.name, np.transpose(columns))
        rng = stream(seed, "paths", int(hour_numbers(now)[0]))
        observed = [graph[f"y_{series.name}"] for series in paths]
        drawn = draw_together([*observed, *time_varying], given, count, rng)
        # What was drawn for a day holds for its other hours.
        for variable, values in zip(time_varying, drawn[len(paths) :], strict=True):
            posterior[variable.name] = posterior[variable.name].copy(data=values[None])
        if time_varying:
            self.posterior = posterior.combine_first(self.posterior)
        for series, values in zip(paths, drawn, strict=False):
            if np.isnan(values).any():
                raise ExceedanceError(f"The graph draws no number for {series.name} at {now[0]}.")
            series.store(time, values.T[series.stations_to_draw(time)])

    def _inputs(self, graph: Any, pollutant: str, columns: np.ndarray) -> dict[Any, np.ndarray]:
        """The graph's data, for `Series.regressors` along the last axis."""
        names = ["regressors", "network_means"] if self.model.correlated else ["regressors"]
        parts = zip(names, np.split(columns, len(names), axis=-1), strict=True)
        return {graph[f"{name}_{pollutant}"]: values for name, values in parts}

    def _graph(self, network: xr.Dataset, first: pd.Timestamp, last: pd.Timestamp) -> Any:
        with held_warnings(), graphs.quiet_pymc():
            return self.model._rebuilt(self.training, network, (str(first), str(last)))

    def _synthetic(self, last: pd.Timestamp, steps: int, seed: int = 0) -> xr.Dataset:
        """A network that has every row of so many steps, with arbitrary values."""
        model = self.model
        training = self.training
        rng = np.random.default_rng(seed)
        times = pd.date_range(end=last, periods=steps + model.longest_lag, freq=training.step)
        network = self.known.reindex(time=times)
        for name, scaling in (training.covariates | training.pollutants).items():
            values = scaling.mean + scaling.sd * rng.random(network[name].shape)
            transform = model.pollutants.get(name, "identity")
            network[name] = network[name].copy(data=transforms.backward(values, transform))
        return network

    def _require_only_regressors(self, time: pd.Timestamp) -> None:
        """The last time of a longer graph must have the density that its regressors give it."""
        model = self.model
        training = self.training
        network = self._synthetic(time, _CHECKED_STEPS, seed=1)
        whole = self._graph(network, time - (_CHECKED_STEPS - 1) * training.step, time)
        alone = self._graph(self._synthetic(time, 1), time, time)
        point = self.posterior.isel(draw=[0])
        if graphs.joined_along_time(whole, point):
            raise ExceedanceError(
                f"{type(model).__name__} has a parameter whose times depend on each other, so it "
                "serves the fitted times alone. To forecast, make its times independent."
            )
        point = graphs.drawn_anew(whole, point, np.random.default_rng(0))
        for p in model.pollutants:
            rows = regression_rows(model, training, network, p, pd.DatetimeIndex([time]))
            own = (rows.regressors[0] + centres(model, training, p))[:, 1:]
            means = [np.broadcast_to(own.mean(axis=0), own.shape)] if model.correlated else []
            for variable, values in self._inputs(alone, p, np.hstack([own, *means])).items():
                variable.set_value(values)
            alone[f"values_{p}"].set_value(rows.target[0])
        longer, single = (_last_densities(graph, point) for graph in (whole, alone))
        if differing := [p for p in longer if not np.allclose(longer[p], single[p], 1e-6, 1e-6)]:
            raise ExceedanceError(
                f"The graph of {type(model).__name__} reads more for {listing(differing)} than the "
                "regressors of each time, so drawn values cannot be fed back to it. Take the "
                "measurements from design.regressors, or write the model as a subclass of ex.Model."
            )


def _last_densities(graph: Any, point: xr.Dataset) -> dict[str, np.ndarray]:
    """On the transformed scale."""
    labels = labels_of(graph)
    terms = graphs.LikelihoodTerms(graph, labels, graphs.INTERPRETED)
    with np.errstate(all="ignore"):
        grids = next(terms.each_draw(graphs.on_graph_labels(graph, point)))
    return {p: (grid - labels.outcomes[p].log_jacobian)[-1] for p, grid in grids.items()}
