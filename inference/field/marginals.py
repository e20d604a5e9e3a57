"""Each place's own distribution under `SpaceTimeGP`, without the noise that would spoil a map.

Given the stations' shared parts, a place's root is normal. So a day's probability is an average of
exact ones. For a period's figures every place gets the same random numbers, scaled by its
conditional standard deviation, and the paths come in antithetic pairs.
"""

from dataclasses import dataclass

import dask
import dask.array as da
import numpy as np
import xarray as xr
from scipy import special

from exceedance.inference.field.interpolation import Interpolation
from exceedance.models.draws import stream
from exceedance.models.field.design import FieldDesign
from exceedance.models.field.kalman import Process
from exceedance.models.field.paths import autoregression, conditioned, mirrored
from exceedance.models.transforms import root
from exceedance.monitoring.geography import chords_km

# Small maps get more draws, for about the same work.
_PARAMETER_DRAWS = (40, 200)
_FILTER_WORK = 3e10
_PATHS = (400, 4000)
_VALUES = 2**26
_STATION_WORK = 8  # a station's day against a place's


def parameter_draws(design: FieldDesign) -> int:
    """Each costs a pass of the filter, in which a day has the overhead of 75 stations."""
    days, stations = design.roots.shape
    return int(np.clip(_FILTER_WORK / (days * (stations + 75) ** 3), *_PARAMETER_DRAWS))


@dataclass(frozen=True)
class _Marginals:
    work: Interpolation
    km: np.ndarray  # (other place, station), after a first row of zeros
    station_km: np.ndarray
    threshold: float | None

    def chunk(self, draw: int, first: int, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two paths for each of the standard normal `offsets`, and their summed probabilities."""
        work = self.work
        design = self.work.design
        rng = stream(work.seed, "marginals", draw, first)
        drawn = work.parameters[draw : draw + 1]
        beta = drawn.values["beta"][0]
        process = drawn.process(design.season, self.station_km)
        departures = design.roots - design.terms.mean(beta)
        given = conditioned(process, departures, 2 * len(offsets), rng, antithetic=True)
        own = {name: values[0] for name, values in drawn.values.items()}
        correlation = drawn.model.correlation(self.km, own)
        kriged, loadings = given.kriged(correlation[1:], design.rows)
        means = work.roots(given, kriged, beta, rng)
        unexplained = np.maximum(correlation[0, 0] - (loadings**2).sum(axis=1), 0)
        sizes = np.zeros(
            (4, len(work.stations)), np.float32
        )  # a station has no conditional variance
        sizes[:3, work.stations < 0] = np.sqrt(
            process.shared_sd.T**2 * unexplained + process.local_sd.T**2
        )
        sizes[3, work.stations < 0] = process.noise_sd
        series, factors = _series(process.during(design.rows), offsets, rng)
        values = work.values(means + series @ sizes)
        if self.threshold is None:
            return values, np.zeros(work.shape)
        sd = np.sqrt(factors**2 @ sizes**2)
        means -= np.float32(root(np.array(self.threshold), design.training.power))
        means /= np.where(sd > 0, sd, 1)
        chances = special.ndtr(means, out=means)
        chances[..., work.stations >= 0] = values[..., work.stations >= 0] > self.threshold
        return values, chances.sum(axis=0, dtype=float)


def _series(
    process: Process, offsets: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The three parts and the noise on (path, time, part), and their sd on (time, part)."""
    spread = process.spread[0]
    field, drift, _ = process.persistence[0].tolist()
    shape = len(spread), len(offsets)
    parts = [autoregression(field, shape, rng), autoregression(drift, shape, rng)]
    parts += [np.broadcast_to(offsets, shape), autoregression(0, shape, rng)]
    factors = np.where([True, False, False, True], spread[:, None], 1).astype(np.float32)
    return np.ascontiguousarray(mirrored(np.array(parts, np.float32)).T * factors), factors


def marginals(
    work: Interpolation, places: xr.Dataset, threshold: float | None, draws: int | None
) -> xr.Dataset:
    """Lazy paths of at least so many `draws`, and the `probability` above a `threshold`."""
    training = work.design.training
    shape = work.shape
    size = max(shape[0] * shape[1], _STATION_WORK * work.design.roots.size)
    wanted = max(draws or 0, int(np.clip(_VALUES / size, *_PATHS)))
    pairs = -(-wanted // (2 * len(work.parameters)))
    offsets = _stratified((len(work.parameters), pairs), stream(work.seed, "offsets"))
    km = chords_km(places.isel(station=work.stations < 0), training.sites())
    task = _Marginals(work, np.pad(km, [(1, 0), (0, 0)]), training.km(), threshold)
    shared = dask.delayed(task, traverse=False)
    most = max(1, work.chunk_paths // 2)
    paths = []
    chances = []
    for draw, first in ((d, f) for d in range(len(offsets)) for f in range(0, pairs, most)):
        own = offsets[draw, first : first + most]
        values, summed = dask.delayed(_Marginals.chunk, nout=2)(shared, draw, first, own)
        paths.append(da.from_delayed(values, (2 * len(own), *shape), np.float32))
        chances.append(da.from_delayed(summed, shape, float))
    found = work.labelled(da.concatenate(paths)[None], places)
    if threshold is None:
        return found
    probability = da.stack(chances).sum(axis=0) / (2 * offsets.size)
    return found.assign(probability=(("time", "station"), probability, {"units": "1"}))


def _stratified(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Stratified half-normal draws. The offset gets these since it dominates annual figures."""
    count = shape[0] * shape[1]
    return special.ndtri(0.5 + (rng.permutation(count) + rng.random(count)) / (2 * count)).reshape(
        shape
    )
