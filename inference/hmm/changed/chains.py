"""The hidden chains of a changed graph: whatever it feeds into its variable `exceeding`."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from threading import Lock
from typing import Any, Self

import numpy as np
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.inference import graph as graphs
from exceedance.inference.groups import SAMPLE
from exceedance.inference.hmm.chains import HiddenChains
from exceedance.models.hmm.chain import HiddenChain
from exceedance.models.hmm.design import CountDesign
from exceedance.models.hmm.model import chain_variables

# A PyTensor function keeps its values in itself, and lazy draws are made in threads.
_LOCK = Lock()
# The recursions subtract logarithms, so an impossible event gets a finite one.
_LARGEST = 1e6


def reads_counts(graph: Any) -> bool:
    """Whether a day's equations depend on counts, as an autoregression's do."""
    from pytensor.graph import ancestors

    return graph["successes"] in set(ancestors(chain_variables(graph) or ()))


@dataclass(frozen=True)
class GraphChains(HiddenChains):
    """A vector holds all of the graph's parameters, one after another."""

    shapes: dict[str, tuple[int, ...]]
    function: Any
    reads_counts: bool
    with_new_days: Callable[[xr.Dataset], xr.Dataset] | None = None  # for daily parameters

    @classmethod
    def of(cls, graph: Any, design: CountDesign) -> Self:
        import pytensor
        from pytensor.graph import clone_replace

        if (outputs := chain_variables(graph)) is None:
            raise ExceedanceError(
                "This needs the hidden states, and the subclass's graph gives `exceeding` another "
                "distribution, which shows none. It can still predict, and be compared. To keep "
                "the states, change emission_logits or log_transitions instead."
            )
        parameters = graphs.parameters(graph)
        inputs = {v: v.type() for v in [graph["successes"], graph["uncounted"], *parameters]}
        with graphs.PYMC_LOCK:
            function = pytensor.function(
                list(inputs.values()), clone_replace(list(outputs), inputs),
                mode=graphs.INTERPRETED, on_unused_input="ignore", allow_input_downcast=True,
            )  # fmt: skip
            shapes = graphs.shapes(parameters)
        return cls(design, shapes, function, reads_counts(graph))

    def vectors(self, values: xr.Dataset) -> np.ndarray:
        if self.with_new_days:
            values = self.with_new_days(values)
        lead = [values.sizes[dim] for dim in SAMPLE if dim in values.dims]
        parts = [values[name].values.reshape(*lead, -1) for name in self.shapes]
        return np.concatenate(parts, axis=-1, dtype=float)

    def at(self, theta: np.ndarray) -> HiddenChain:
        series = self.design.series
        return self.given(theta, series.y, series.n)

    def given(self, theta: np.ndarray, y: np.ndarray, n: np.ndarray) -> HiddenChain:
        """The chain whose equations read the counts `y` of `n`, on (pollutant, time)."""
        series = self.design.series
        parts = np.split(theta, np.cumsum([prod(shape) for shape in self.shapes.values()])[:-1])
        with _LOCK:
            logits, log_trans, logit_rho = self.function(
                y.T, (self.design.operating - n).T, *map(np.reshape, parts, self.shapes.values())
            )
        states = series.states
        pollutants, days = y.shape
        logits = np.broadcast_to(logits, (days, states, pollutants)).transpose(1, 2, 0)
        log_trans = np.broadcast_to(log_trans, (days, states, states))
        arrays = (each.clip(-_LARGEST, _LARGEST) for each in (log_trans, logits, logit_rho))
        return HiddenChain(series, *(np.ascontiguousarray(each, float) for each in arrays))

    def draw(self, theta: np.ndarray, using: str, rng: np.random.Generator) -> np.ndarray:
        if self.reads_counts and using == "weather":
            return self.draw_onward(theta, len(self.design.times), rng)
        return super().draw(theta, using, rng)

    def draw_onward(self, theta: np.ndarray, days: int, rng: np.random.Generator) -> np.ndarray:
        """Counts that the equations read are fed back in.

        All days are drawn again from the same uniforms until none changes. That gives the path
        that drawing day by day would, in a few passes of the graph instead of one for each day.
        """
        if not self.reads_counts:
            return super().draw_onward(theta, days, rng)
        operating = self.design.operating
        coming = np.arange(-days, 0)
        y = self.design.series.y.copy()
        n = self.design.series.n.copy()
        y[:, coming] = 0
        n[:, coming] = operating[:, coming]
        uniforms = rng.random((days, 1 + len(y)))
        for _ in range(days):
            chain = self.given(theta, y, n)
            path = chain.onward_states(uniforms[:, 0].copy())
            masses = [each[path, :, coming] for each in chain.count_probabilities(operating)]
            drawn = (uniforms[:, 1:] >= np.cumsum(masses, axis=0)).sum(axis=0)
            drawn = np.minimum(drawn, operating.T[coming])
            if np.array_equal(drawn.T, y[:, coming]):
                break
            y[:, coming] = drawn.T
        return drawn

    def require_closed_form(self, using: str) -> None:
        if self.reads_counts and using == "weather":
            raise ExceedanceError(
                "The subclass's equations read earlier counts, so there is no formula for the "
                'weather alone. Count the draws of fit.predict(using="weather").'
            )
