"""Joint paths from any graph of a network: each step's draws are the next step's data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing
from exceedance.inference import graph as graphs
from exceedance.inference.own.windows import Builder, Windows, inputs_by_path
from exceedance.inference.vectorized import draw_together
from exceedance.models.labels import graph_times
from exceedance.models.prepared import Training
from exceedance.models.replay import replayed_rows
from exceedance.monitoring.timeaxis import time_format, times_of

_BATCH_VALUES = 2**22


@dataclass(frozen=True)
class PathSimulator:
    """Simulates a graph forward from a `past`, through the `times` that follow it."""

    build: Builder
    training: Training
    past: xr.Dataset
    times: pd.DatetimeIndex
    # For the step that is being drawn, a value that each station could have; NaN if it has none.
    placeholders: dict[str, np.ndarray]

    def paths(self, posterior: xr.Dataset, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """One for each of the posterior's draws, on (draw, time, station)."""
        import pytensor

        past = {str(name): values.values[None] for name, values in self.past.items()}
        known = self._window_length(past, self.past.sizes["time"])
        size = max(1, _BATCH_VALUES // (known * self.past.sizes["station"] * len(past)))
        # Recording a traceback for each variable would take a sixth of the time.
        with pytensor.config.change_flags(traceback__limit=0):
            batches = [
                self._batch(posterior.isel(draw=slice(start, start + size)), known, rng)
                for start in range(0, posterior.sizes["draw"], size)
            ]
        return {name: np.concatenate([each[name] for each in batches]) for name in batches[0]}

    def _batch(
        self, posterior: xr.Dataset, known: int, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """`known` is the number of the past's rows that are read."""
        targets = self.training.targets
        count = posterior.sizes["draw"]
        values = {}
        for name, later in self._replayed(count, rng).items():
            earlier = self.past[name].values[-known:]
            values[name] = np.hstack([np.broadcast_to(earlier, (count, *earlier.shape)), later])
        times = times_of(self.past)[-known:].append(self.times)
        for row in range(known, len(times)):
            rows = slice(row - self._window_length(values, row), row + 1)
            windows = Windows(self.past, times[rows], {n: v[:, rows] for n, v in values.items()})
            drawn, posterior = self._step(windows, posterior, rng)
            for name in targets:
                values[name][:, row] = drawn[name].reshape(values[name][:, row].shape)
        shape = count, len(self.times), -1
        return {name: values[name][:, known:].reshape(shape).astype(np.float32) for name in targets}

    def _replayed(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The future on (path, time, ...): replayed covariates, and the targets' placeholders."""
        known = self.times[0] - times_of(self.past.dropna("time", how="all"))[0]
        rows = replayed_rows(known, self.training.step, len(self.times), count, rng)
        future = {name: self.past[name].values[rows] for name in self.training.covariates}
        for name, value in self.placeholders.items():
            future[name] = np.broadcast_to(value, (*rows.shape, *value.shape))
        return future

    def _window_length(self, values: dict[str, np.ndarray], row: int) -> int:
        """One more than the graph reads, since PyTensor treats an axis of one row differently."""
        rows = (self.training.memory or 0) + 1
        if not self.training.reads_past_gaps:
            return rows
        # Far enough back for as many readings at each station, or for all that it has.
        counts = (np.cumsum(~np.isnan(each[0, row - 1 :: -1]), axis=0) for each in values.values())
        return max(rows, *(1 + int(np.minimum(n, rows).argmax(axis=0).max()) for n in counts))

    def _step(
        self, windows: Windows, posterior: xr.Dataset, rng: np.random.Generator
    ) -> tuple[dict[str, np.ndarray], xr.Dataset]:
        """Each path's last row, and the parameters with those of that time."""
        targets = self.training.targets
        time = windows.times[-1]
        graph = self._graph_of(windows.network(slice(1)))
        if graph_times(graph)[-1:].tolist() != [time]:
            raise ExceedanceError(
                f"The graph leaves out {self._formatted(time)}, and cannot draw it."
            )
        time_varying = graphs.of_other_times(graph, posterior)
        posterior = graphs.on_graph_labels(graph, posterior)
        given: dict[Any, np.ndarray] = inputs_by_path(self.build, windows, graph, targets)
        given |= {v: posterior[v.name].values[0] for v in graphs.parameters(graph)}
        drawn = draw_together(
            [*(graph[n] for n in targets), *time_varying], given, len(windows), rng
        )
        for variable, values in zip(time_varying, drawn[len(targets) :], strict=True):
            posterior[variable.name] = posterior[variable.name].copy(data=values[None])
        last = zip(targets, drawn, strict=False)
        return {name: self._on_stations(graph, name, v[:, -1], time) for name, v in last}, posterior

    def _graph_of(self, network: xr.Dataset) -> Any:
        try:
            return self.build(network)
        except Exception as error:  # the user's code, on fewer times and with other gaps
            gaps = [name for name, values in network.items() if values.isnull().any()]
            hint = f" Those times have gaps in {listing(gaps)}." if gaps else ""
            first, last = map(self._formatted, times_of(network)[[0, -1]])
            raise ExceedanceError(
                f"The graph cannot be built on {first} to {last}: {error!r}.{hint}"
            ) from error

    def _on_stations(
        self, graph: Any, name: str, drawn: np.ndarray, time: pd.Timestamp
    ) -> np.ndarray:
        """On (path, station), and NaN at the stations that have never measured the pollutant."""
        stations = pd.Index(self.training.stations)
        columns = stations.get_indexer(graph.coords.get("station") or stations)
        wanted = np.isin(np.arange(len(stations)), columns) & ~np.isnan(self.placeholders[name])
        placed = np.full((len(drawn), len(stations)), np.nan)
        placed[:, columns] = drawn.reshape(len(drawn), -1)
        if (broken := wanted & ~np.isfinite(placed).all(axis=0)).any():
            raise ExceedanceError(
                f"The graph gives no number for {name} at {listing(stations[broken])} for "
                f"{self._formatted(time)}. Either it leaves a gap in its inputs unfilled, or it "
                "cannot take a value that it has drawn, as the log cannot take a negative one."
            )
        return np.where(wanted, placed, np.nan)

    def _formatted(self, time: pd.Timestamp) -> str:
        return f"{time:{time_format(self.training.step)}}"
