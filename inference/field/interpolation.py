"""Paths of `SpaceTimeGP` at any places, given all the readings: in memory, or lazy if large."""

from dataclasses import dataclass
from typing import Any, Self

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
from exceedance.models.field.paths import Conditioned, conditioned
from exceedance.models.field.terms import Terms
from exceedance.models.labels import labelled_draws
from exceedance.monitoring.geography import chords_km
from exceedance.monitoring.network import station_values

LEAST_PARAMETER_DRAWS = 24
_PATHS_EACH = 10
_EAGER_VALUES = 2**25
_CHUNK_VALUES = 2**24
_RECENT_DAYS = 365


@dataclass(frozen=True)
class Interpolation:
    """`stations` has, for each place, the station that it is, or −1. `others` are those −1."""

    design: FieldDesign
    parameters: FieldParameters
    stations: np.ndarray
    others: xr.Dataset
    terms: Terms | None
    local: bool
    analogues: Analogues | None
    seed: int

    @classmethod
    def of(
        cls, design: FieldDesign, parameters: FieldParameters, at: Any, seed: int, local: bool,
        analogues: Analogues | None,
    ) -> tuple[Self, xr.Dataset]:  # fmt: skip
        """With the places, which stay behind when the work goes to a cluster."""
        training = design.training
        places = design.days
        stations = np.arange(len(training.stations))
        if at is not None or not local:
            given = design.roots[: design.rows.stop][-len(design.times) - _RECENT_DAYS :]
            asked = design.roots[design.rows]
            reporting = ~np.isnan(given if np.isnan(asked).all() else asked).all(axis=0)
            places = placing.as_places(design.days if at is None else at)
            places = placing.located(training, places, reporting)
            stations = np.where(local, placing.same_stations(training, places), -1)
        others = places.isel(station=stations < 0)
        terms = None
        if others.sizes["station"]:
            during = design.terms.during(design.rows)
            covariates = parameters.model.covariates
            terms = placing.terms_at(training, others, design.times, during, covariates)
        points = _coordinates(others) if terms else xr.Dataset()
        work = cls(design, parameters, stations, points, terms, local, analogues, seed)
        return work, places.assign_attrs(design.days.attrs)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.design.times), len(self.stations)

    @property
    def chunk_paths(self) -> int:
        return max(1, _CHUNK_VALUES // max(self.shape[0] * self.shape[1], self.design.roots.size))

    def paths(self, chunk: tuple[int, int, int]) -> np.ndarray:
        """On (path, time, place), from a draw of the parameters, a first path and a count."""
        draw, number, count = chunk
        design = self.design
        rng = stream(self.seed, "field", draw, number)
        drawn = self.parameters[draw : draw + 1]
        beta = drawn.values["beta"][0]
        km = None
        if self.terms is not None:
            points = [_coordinates(design.training.sites()), self.others]
            km = chords_km(both := xr.concat(points, "station"), both)
        process = drawn.process(design.season, km)
        del km
        given = conditioned(process, design.roots - design.terms.mean(beta), count, rng)
        elsewhere = None
        if self.terms is not None:
            elsewhere = given.at_places(process.correlation[0], design.rows, self.local, rng)
        return self.values(self.roots(given, elsewhere, beta, rng))

    def roots(
        self, given: Conditioned, elsewhere: np.ndarray | None, beta: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:  # fmt: skip
        """On (path, time, place), from the departures at the stations and at the other places."""
        during = self.design.terms.during(self.design.rows)
        is_station = self.stations >= 0
        own = given.at_stations[self.design.rows] + during.mean(beta)[..., None]
        roots = np.empty((own.shape[2], *self.shape), np.float32)
        roots[..., is_station] = own[:, self.stations[is_station]].transpose(2, 0, 1)
        if self.terms is not None and elsewhere is not None:
            others = ~is_station if is_station.any() else slice(None)  # a slice is much faster
            roots[..., others] = elsewhere.transpose(2, 0, 1) + self.terms.mean(beta).astype("f4")
        if self.analogues is not None:
            roots += self.analogues.additions(during, beta, own.mean(axis=1), rng).T[..., None]
        return roots

    def values(self, roots: np.ndarray) -> np.ndarray:
        """Concentrations, with the readings copied: rounding could lift one above its limit."""
        values = self.design.concentrations(roots)
        design = self.design
        if (is_station := self.stations >= 0).any():
            read = station_values(design.days, design.pollutant)[design.rows][:, self.stations]
            np.copyto(values, read, "same_kind", ~np.isnan(read) & is_station)
        return values

    def labelled(self, values: Any, places: xr.Dataset) -> xr.Dataset:
        name = self.design.pollutant
        design = self.design
        return labelled_draws(
            {name: values}, {name: design.attrs}, design.times, places, kind="paths", seed=self.seed
        )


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
    shares = parameters.shares(draws)
    work, places = Interpolation.of(design, parameters, at, seed, local, analogues)
    shape = work.shape
    most = work.chunk_paths
    chunks = [
        (draw, first, min(most, count - first))
        for draw, count in enumerate(shares.ravel().tolist())
        for first in range(0, count, most)
    ]
    if draws * np.prod(shape) <= _EAGER_VALUES:
        parts = map_tasks(_paths, chunks, work, threads=threads(design.roots.shape[1]))
        values = np.concatenate(parts).reshape(len(shares), -1, *shape)
    else:
        shared = dask.delayed(work, traverse=False)  # one node, so that it travels once
        lazy = [
            da.from_delayed(dask.delayed(_paths)(chunk, shared), (chunk[2], *shape), np.float32)
            for chunk in chunks
        ]
        each = len(lazy) // len(shares)
        values = da.stack([da.concatenate(lazy[k : k + each]) for k in range(0, len(lazy), each)])
    return work.labelled(values, places)


def _paths(chunk: tuple[int, int, int], work: Interpolation) -> np.ndarray:
    return work.paths(chunk)


def _coordinates(places: xr.Dataset) -> xr.Dataset:
    return xr.Dataset(coords={n: places[n].variable for n in ("station", "latitude", "longitude")})
