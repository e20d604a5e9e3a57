"""Paths of `SpaceTimeGP` at any places, given all the readings: in memory, or lazy if large."""

from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from exceedance.core.errors import require_count
from exceedance.inference.field.one_step import threads
from exceedance.inference.parallel import map_tasks
from exceedance.models.draws import stream
from exceedance.models.field import places as placing
from exceedance.models.field.analogues import Analogues
from exceedance.models.field.design import FieldDesign
from exceedance.models.field.parameters import FieldParameters
from exceedance.models.field.paths import conditioned
from exceedance.models.field.terms import Terms
from exceedance.models.labels import labelled_draws
from exceedance.monitoring.geography import chords_km
from exceedance.monitoring.network import station_values

LEAST_PARAMETER_DRAWS, _PATHS_EACH = 24, 10
_EAGER_VALUES, _CHUNK_VALUES = 2**25, 2**24
_RECENT_DAYS = 365


@dataclass(frozen=True)
class _Interpolation:
    """`stations` has, for each place, the station that it is, or −1. `others` are those −1."""

    design: FieldDesign
    parameters: FieldParameters
    stations: np.ndarray
    others: xr.Dataset
    terms: Terms | None
    local: bool
    analogues: Analogues | None
    seed: int

    def paths(self, chunk: tuple[int, int, int]) -> np.ndarray:
        """On (path, time, place), from a draw of the parameters, a first path and a count."""
        (draw, number, count), design = chunk, self.design
        rng, drawn = stream(self.seed, "field", draw, number), self.parameters[draw : draw + 1]
        beta, rows, km = drawn.values["beta"][0], design.rows, None
        if self.terms is not None:
            spots = [_spots(design.training.sites()), _spots(self.others)]
            km = chords_km(both := xr.concat(spots, "station"), both)
        process, mean = drawn.process(design.season, km), design.terms.mean(beta)
        del km
        given = conditioned(process, design.roots - mean, count, rng)
        roots = np.empty((count, len(design.times), len(self.stations)), np.float32)
        own = self.stations[self.stations >= 0]
        at_stations = (given.at_stations[rows] + mean[rows, :, None])[:, own]
        roots[..., self.stations >= 0] = at_stations.transpose(2, 0, 1)
        if self.terms is not None:
            found = given.at_places(process.correlation[0], rows, self.local, rng)
            found += self.terms.mean(beta)[..., None]
            roots[..., self.stations < 0] = found.transpose(2, 0, 1)
        if self.analogues is not None:
            means = given.at_stations[rows].mean(axis=1) + mean[rows].mean(axis=1, keepdims=True)
            added = self.analogues.additions(design.terms.during(rows), beta, means, rng)
            roots += added.T[..., None]
        values = design.concentrations(roots)
        # To the last digit, or a reading at a limit might come back above it.
        read = station_values(design.days, design.pollutant)[rows][:, self.stations]
        np.copyto(values, read, "same_kind", ~np.isnan(read) & (self.stations >= 0))
        return values


def parameter_draws(draws: int) -> int:
    """Each costs a pass through the data and a factor of the places' covariance."""
    require_count("draws", draws)
    return max(LEAST_PARAMETER_DRAWS, draws // _PATHS_EACH)


def interpolated(
    design: FieldDesign,
    parameters: FieldParameters,
    at: Any,
    draws: int,
    seed: int,
    local: bool,
    analogues: Analogues | None = None,
) -> xr.Dataset:
    training, shares = design.training, parameters.shares(draws)
    places, stations, terms = design.days, np.arange(len(training.stations)), None
    if at is not None or not local:
        given = design.roots[: design.rows.stop][-len(design.times) - _RECENT_DAYS :]
        asked = design.roots[design.rows]
        reporting = ~np.isnan(given if np.isnan(asked).all() else asked).all(axis=0)
        places = placing.as_places(design.days if at is None else at)
        places = placing.located(training, places, reporting)
        stations = np.where(local, placing.same_stations(training, places), -1)
    others = places.isel(station=stations < 0)
    if others.sizes["station"]:
        during, covariates = design.terms.during(design.rows), parameters.model.covariates
        terms = placing.terms_at(training, others, design.times, during, covariates)
    work = _Interpolation(
        design, parameters, stations, _spots(others) if terms else xr.Dataset(), terms, local,
        analogues, seed,
    )  # fmt: skip
    shape = len(design.times), len(stations)
    most = max(1, _CHUNK_VALUES // max(shape[0] * shape[1], design.roots.size))
    chunks = [
        (draw, first, min(most, count - first))
        for draw, count in enumerate(shares.ravel().tolist())
        for first in range(0, count, most)
    ]
    if draws * np.prod(shape) <= _EAGER_VALUES:
        parts = map_tasks(_paths, chunks, work, threads=threads(len(training.stations)))
        values = np.concatenate(parts).reshape(len(shares), -1, *shape)
    else:
        shared = dask.delayed(work, traverse=False)  # one node, so that it travels once
        lazy = [
            da.from_delayed(dask.delayed(_paths)(chunk, shared), (chunk[2], *shape), np.float32)
            for chunk in chunks
        ]
        each = len(lazy) // len(shares)
        values = da.stack([da.concatenate(lazy[k : k + each]) for k in range(0, len(lazy), each)])
    places = places.assign_attrs(design.days.attrs)
    described = {design.pollutant: design.attrs}
    return labelled_draws(
        {design.pollutant: values}, described, design.times, places, kind="paths", seed=seed
    )


def _paths(chunk: tuple[int, int, int], work: _Interpolation) -> np.ndarray:
    return work.paths(chunk)


def _spots(places: xr.Dataset) -> xr.Dataset:
    return xr.Dataset(coords={n: places[n].variable for n in ("station", "latitude", "longitude")})
