"""The fit of a subclass of `SpaceTimeAR`, whose draws and densities come from its own graph."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.inference import graph as graphs
from exceedance.inference import groups
from exceedance.inference.fit import Fit, Groups
from exceedance.inference.space_time.fit import SpaceTimeFit
from exceedance.inference.space_time.graph_paths import GraphEquations
from exceedance.models.draws import stream
from exceedance.models.labels import labels_of
from exceedance.models.space_time.paths import Equations
from exceedance.monitoring.network import NetworkLike
from exceedance.monitoring.quantities import FILLED_SUFFIX
from exceedance.monitoring.timeaxis import Period, times_of

# Of the variables that the unchanged graph has for each pollutant.
_STEMS = (
    *("uncentred_level", "psi", "field"),
    *(
        block + part
        for block in ("beta", "gamma")
        for part in ("", "_cov", "_precision", "_sd", "_corr_factor")
    ),
)


class ChangedSpaceTimeFit(SpaceTimeFit):
    """A fitted subclass of `SpaceTimeAR`."""

    @property
    def rows(self) -> pd.DataFrame:
        """For each pollutant and station, how many rows were used and how many left out."""
        if "constant_data" not in self.idata:
            raise ExceedanceError("This fit is from a release that did not count its rows.")
        return super().rows

    @property
    def _summarised(self) -> list[str]:
        """With what the subclass has added."""
        built_in = {f"{stem}_{p}" for stem in _STEMS for p in self.model.pollutants}
        added = [str(name) for name in self.posterior if name not in built_in]
        return list(dict.fromkeys([*super()._summarised, *added]))

    def _unseen(self, pollutant: str) -> np.ndarray:
        if "constant_data" not in self.idata:
            return np.zeros(len(self.stations), dtype=bool)
        return super()._unseen(pollutant)

    def _parameters_of(
        self, graph: Any, posterior: xr.Dataset, seed: int | None = None
    ) -> xr.Dataset:
        if not graphs.joined_along_time(graph, posterior):
            rng = stream(self.record.seed if seed is None else seed, "new times")
            posterior = graphs.drawn_anew(graph, posterior, rng)
        return super()._parameters_of(graph, posterior)

    def _draws(
        self, data: NetworkLike, period: Period, picked: xr.Dataset, seed: int
    ) -> xr.Dataset:
        network, times = self._times(data, period)
        count = picked.sizes["chain"] * picked.sizes["draw"]
        size = 8 * count * len(times) * len(self.stations) * len(self.model.pollutants)
        groups.require_room(size, f"{count} predictive draws", groups.FEWER)
        model = self.model.model_copy()
        model._draws_gaps = True
        with graphs.quiet_pymc():
            graph = model._rebuilt(self.training, *_extended_to(network, times))
        parameters = self._parameters_of(graph, picked, seed)
        return graphs.predictive_draws(graph, labels_of(graph), parameters, seed, self._mode)

    def _scored(
        self, network: xr.Dataset, times: pd.DatetimeIndex, measured: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        rows = self.model.prepare(*_extended_to(network, times), self.training).rows
        return {p: rows[p].complete & ~np.isnan(values) for p, values in measured.items()}

    def _log_densities(
        self,
        network: xr.Dataset,
        times: pd.DatetimeIndex,
        blocks: dict[str, np.ndarray],
        spans: pd.DatetimeIndex,
        filled: bool = False,
    ) -> Iterator[tuple[str, np.ndarray]]:
        if filled:
            network = network.drop_vars([p + FILLED_SUFFIX for p in blocks], errors="ignore")
        graph, labels = self._graph(*_extended_to(network, times))
        draws = self._parameters_of(graph, self.posterior)
        sums: dict[str, list[np.ndarray]] = {p: [] for p in blocks}
        for grids in graphs.LikelihoodTerms(graph, labels, self._mode).each_draw(draws):
            for p, own in blocks.items():
                sums[p].append(np.bincount(own[own >= 0], grids[p][own >= 0]))
        for p, each in sums.items():
            yield p, np.transpose(each).reshape(-1, draws.sizes["chain"], draws.sizes["draw"])

    def _held_out_groups(self, data: NetworkLike, period: Period) -> Groups:
        return Fit._held_out_groups(self, data, period)

    def _equations(
        self, picked: xr.Dataset, network: xr.Dataset, ahead: pd.DatetimeIndex
    ) -> Equations:
        known = network.sel(time=slice(None, ahead[0] - self._step))
        return GraphEquations(self.model, self.training, picked, known, ahead[0])


def _extended_to(network: xr.Dataset, times: pd.DatetimeIndex) -> tuple[xr.Dataset, Period]:
    """A network and a period for these times, of which the last may follow the data."""
    return network.reindex(time=times_of(network).union(times)), (str(times[0]), str(times[-1]))
