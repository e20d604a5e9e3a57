"""NUTS by nutpie, for any graph. Compiling costs more than sampling, so compiled graphs are cached.

Two graphs share compiled code if they differ in the values of their `pm.Data` alone.
"""

import gc
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Self

import xarray as xr
from threadpoolctl import threadpool_limits

from exceedance.inference import graph as graphs
from exceedance.inference.progress import is_shown

# For correlated parameters. Where they outnumber the warm-up's draws, nutpie's default of 1e-5
# takes noise for correlation, and a chain can stall.
LOW_RANK = {"adaptation": "low_rank", "mass_matrix_gamma": 0.1}
_CACHE_SIZE = 16
_STATS = ["diverging", "energy", "logp", "depth", "n_steps", "step_size"]


@dataclass(frozen=True, eq=False)
class _CacheKey:
    """What is compiled of a graph, as a function of its parameters and its shared data."""

    outputs: list[Any]
    parameters: list[Any]
    shared: list[Any]
    sizes: dict[str, tuple[int, ...]]
    started: list[str]

    @classmethod
    def of(cls, graph: Any, kept: list[Any], starts: Mapping[str, Any]) -> Self:
        from pytensor.compile import SharedVariable
        from pytensor.graph import clone_replace, graph_inputs

        # A copy, since compiling rewrites parts of the graph in place.
        outputs = clone_replace([graph.logp(), *graph.replace_rvs_by_values(kept)])
        inputs = graph_inputs([*outputs, *starts.values()])
        shared = [v for v in inputs if isinstance(v, SharedVariable) and v.name]
        return cls(outputs, graph.value_vars, shared, graphs.shapes(kept), sorted(starts))

    def matches(self, other: Self) -> bool:
        from pytensor.graph.basic import equal_computations

        ours = self.parameters + self.shared
        theirs = other.parameters + other.shared
        names = [variable.name for variable in ours]
        return (
            (self.sizes, self.started) == (other.sizes, other.started)
            and names == [variable.name for variable in theirs]
            and len(set(names)) == len(names)
            and equal_computations(self.outputs, other.outputs, ours, theirs)
        )


_compiled: deque[tuple[_CacheKey, Any]] = deque(maxlen=_CACHE_SIZE)


def sample_nuts(
    graph: Any,
    *,
    seed: int,
    progress: bool | None,
    starts: Mapping[str, Any] | None = None,
    **settings: Any,
) -> dict[str, xr.Dataset]:
    """The groups `posterior` and `sample_stats`. `settings` are those of `nutpie.sample`.

    `starts` has random tensors from which the named variables start. The others are jittered.
    """
    with graphs.PYMC_LOCK:
        with without_garbage_collection():
            import nutpie

            kept = graphs.kept_variables(graph)
            compiled = _compile(graph, kept, starts or {})
        with threadpool_limits(1, "blas"):  # its threads would compete with the chains
            trace = nutpie.sample(
                compiled, seed=seed, save_warmup=False, progress_bar=is_shown(progress), **settings
            )
    posterior = trace["posterior"].to_dataset()[[variable.name for variable in kept]]
    stats = trace["sample_stats"].to_dataset()[_STATS].drop_attrs()
    return {
        "posterior": graphs.with_graph_labels(posterior.drop_attrs(), graph),
        "sample_stats": stats.rename(logp="lp", depth="tree_depth"),
    }


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """Compiling makes millions of objects that stay, and the collector would keep visiting them."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _compile(graph: Any, kept: list[Any], starts: Mapping[str, Any]) -> Any:
    import nutpie
    import pytensor

    key = _CacheKey.of(graph, kept, starts)
    first, compiled = next((each for each in _compiled if each[0].matches(key)), (None, None))
    if first is None or compiled is None:
        # nutpie names its own mode for the density. This avoids compiling the starting point.
        with pytensor.config.change_flags(mode="FAST_COMPILE"):
            compiled = nutpie.compile_pymc_model(
                graph,
                initial_points=dict(starts),
                jitter_rvs={variable for variable in graph.free_RVs if variable.name not in starts},
                var_names=[variable.name for variable in kept],
            )
        _compiled.append((key, compiled))
        return compiled
    for old, new in zip(first.shared, key.shared, strict=True):
        old.set_value(new.get_value())  # starting points are still drawn from the first graph
        with suppress(KeyError):  # the density does not use it
            compiled = compiled.with_data(**{new.name: new.get_value()})
    return compiled
