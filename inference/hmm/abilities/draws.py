"""A fitted HMM's draws of counts and states, labelled and lazy."""

from collections.abc import Callable

import dask
import dask.array as da
import numpy as np
import xarray as xr

from exceedance.models.draws import stream
from exceedance.models.hmm.design import CountDesign
from exceedance.models.labels import labelled_draws

type Drawer = Callable[[np.ndarray, np.random.Generator], np.ndarray]
_CHUNK_VALUES = 2**20


def lazy_draws(draw: Drawer, thetas: np.ndarray, shape: tuple[int, ...], seed: int) -> da.Array:
    """draw(theta, rng) for `thetas` on (chain, draw, parameter), each with a stream of its own."""
    flat = thetas.reshape(-1, thetas.shape[-1])
    per_chunk = max(1, _CHUNK_VALUES // int(np.prod(shape)))

    def generate(numbers: range) -> np.ndarray:
        return np.array([draw(flat[i], stream(seed, "hmm", i)) for i in numbers], dtype=np.int32)

    def chain(numbers: range) -> da.Array:
        parts = [numbers[i : i + per_chunk] for i in range(0, len(numbers), per_chunk)]
        task = dask.delayed(generate, traverse=False)
        return da.concatenate([da.from_delayed(task(p), (len(p), *shape), np.int32) for p in parts])

    length = thetas.shape[1]
    return da.stack([chain(range(i, i + length)) for i in range(0, len(flat), length)])


def count_draws(values: da.Array, design: CountDesign, kind: str, seed: int) -> xr.Dataset:
    """The Dataset that `ex.posterior` takes, for the design's wanted days."""
    labels = design.labels(kind)
    draws = labelled_draws(
        {"exceeding": values}, {"exceeding": {}}, labels.times, labels.places, **labels.attrs
    )
    return draws.assign(labels.beside).assign_attrs(seed=seed)
