"""Predictive draws as Dask arrays whose numbers depend on the seed and the time alone."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import require_count

# Values in a chunk: small enough that picking a few hours from many draws generates only those.
_CHUNK_VALUES = 2**18
_DRAWS_PER_STREAM = 2500
_STAMP_ORIGIN = np.datetime64("1600-01-01", "h")

# One time's errors, from standard normal ones on (station, chain, draw) for a slice of the draws.
type Errors = Callable[[np.ndarray, np.random.Generator, slice], np.ndarray]


def spread_draws(posterior: xr.Dataset, draws: int) -> xr.Dataset:
    """Exactly `draws` posterior draws in all, evenly spaced, and repeated if there are too few.

    Chains are kept apart when `draws` divides among them, and are pooled into one otherwise.
    """
    require_count("draws", draws)
    chains = posterior.sizes["chain"]
    length = posterior.sizes["draw"]
    rows = chains if draws % chains == 0 else 1
    flat = (np.arange(draws) * (chains * length) // draws).reshape(rows, -1)
    picks = {
        "chain": xr.Variable(("chain", "draw"), flat // length),
        "draw": xr.Variable(("chain", "draw"), flat % length),
    }
    picked = posterior.drop_vars(["chain", "draw"], errors="ignore").isel(picks)
    return picked.assign_coords(chain=np.arange(rows), draw=np.arange(draws // rows))


def in_one_chain(posterior: xr.Dataset) -> xr.Dataset:
    """The posterior with its chains concatenated."""
    posterior = posterior.transpose("chain", "draw", ...)
    variables = {n: (v.dims, v.values.reshape(1, -1, *v.shape[2:])) for n, v in posterior.items()}
    return xr.Dataset(variables, posterior.drop_vars(["chain", "draw"]).coords)


def resolve_seed(seed: int | None) -> int:
    """The seed to use and to record: the one given, or a fresh one."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    require_count("seed", seed, least=0)
    return int(seed)


def stream(seed: int, name: str, *keys: int) -> np.random.Generator:
    """An independent random stream for one variable and one place in the draws."""
    entropy = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(name.encode()), *keys))
    return np.random.Generator(np.random.SFC64(entropy))


def hour_numbers(times: pd.DatetimeIndex) -> np.ndarray:
    """Each time as a non-negative key for `stream`."""
    # In hours, since the difference overflows in nanoseconds.
    return (times.values.astype("datetime64[h]") - _STAMP_ORIGIN).astype(np.int64)


def lazy_regression_draws(
    regressors: np.ndarray,
    groups: np.ndarray,
    coefficients: np.ndarray,
    deviations: np.ndarray,
    *,
    key: tuple[int, str, np.ndarray],
    finish: Callable[[np.ndarray], np.ndarray],
    errors: Errors | None = None,
) -> da.Array:
    """Draws of finish(regressors · coefficients + noise) on (chain, draw, time, station).

    `regressors` is (time, station, term), `coefficients` (station, term, chain, draw), and
    `deviations` (group, chain, draw), with `groups` giving each time's row. `key` is the seed,
    the variable's name and the times' hour numbers. Without `errors`, the noise is normal.
    """
    seed, name, hours = key
    stations, _, chains, draws = coefficients.shape
    per_block = min(draws, _DRAWS_PER_STREAM)
    time_slices = _slices(len(hours), _times_per_chunk(stations * chains * per_block))
    draw_slices = _slices(draws, per_block)
    x, theta, sd = (
        np.ascontiguousarray(a, np.float32) for a in (regressors, coefficients, deviations)
    )
    regression = _LaggedDraws(
        x, theta, sd, groups, hours, seed, name, finish, errors, time_slices, draw_slices
    )
    sizes = [tuple(part.stop - part.start for part in cuts) for cuts in (draw_slices, time_slices)]
    return da.map_blocks(
        _generate,
        # One node that every chunk shares: the graph stays small, and nothing is copied.
        dask.delayed(regression, name=f"regression-{uuid4().hex}", traverse=False),
        chunks=((chains,), *sizes, (stations,)),
        meta=np.empty((0, 0, 0, 0), dtype=np.float32),
        name=f"draws-{uuid4().hex}",
    )


def _times_per_chunk(values_per_time: int) -> int:
    """Whole days where they fit, so that daily summaries need not join chunks."""
    days = 4 * _CHUNK_VALUES // (24 * values_per_time)
    return 24 * days or max(1, _CHUNK_VALUES // values_per_time)


def _slices(size: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]


@dataclass(frozen=True)
class _LaggedDraws:
    regressors: np.ndarray
    coefficients: np.ndarray
    deviations: np.ndarray
    groups: np.ndarray
    hours: np.ndarray
    seed: int
    name: str
    finish: Callable[[np.ndarray], np.ndarray]
    errors: Errors | None
    time_slices: list[slice]
    draw_slices: list[slice]


def _generate(of: _LaggedDraws, block_id: tuple[int, ...] = ()) -> np.ndarray:
    draws = of.draw_slices[block_id[1]]
    times = of.time_slices[block_id[2]]
    theta = of.coefficients[..., draws]
    sd = of.deviations[..., draws]
    block = np.empty((times.stop - times.start, len(theta), *theta.shape[2:]), dtype=np.float32)
    for time, out in enumerate(block, times.start):
        rng = stream(of.seed, of.name, int(of.hours[time]), draws.start)
        rng.standard_normal(out=out, dtype=np.float32)
        if of.errors:
            out[:] = of.errors(out, rng, draws)
        out *= sd[of.groups[time]]
        out += np.einsum("sk,skcd->scd", of.regressors[time], theta)
    # Stations stay outermost in memory, which makes maxima over them fast.
    return of.finish(block).transpose(2, 3, 0, 1)
