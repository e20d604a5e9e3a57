"""Each day of `SpaceTimeGP` given the readings before it, with the gaps integrated out."""

from collections.abc import Iterator

import numpy as np

from exceedance.inference.parallel import map_tasks
from exceedance.models.draws import hour_numbers, stream
from exceedance.models.field import kalman
from exceedance.models.field.design import FieldDesign
from exceedance.models.field.parameters import FieldParameters

_BATCH_VALUES = 2**19  # in the states' covariances
_THREADED_STATIONS = 50


def batch_size(stations: int) -> int:
    return max(1, _BATCH_VALUES // (3 * stations) ** 2)


def threads(stations: int) -> int | None:
    """For one draw's filter. With few stations it holds the GIL, and threads only hinder."""
    return 1 if stations < _THREADED_STATIONS else None


def one_step_draws(
    design: FieldDesign, parameters: FieldParameters, draws: int, seed: int
) -> np.ndarray:
    """On (chain, draw, time, station)."""
    shares = parameters.shares(draws)
    parts = map_tasks(_draws, _batches(parameters), design, parameters, shares.ravel(), seed)
    return np.concatenate(parts).reshape(len(shares), -1, *parts[0].shape[1:])


def log_densities(design: FieldDesign, parameters: FieldParameters) -> np.ndarray:
    """Of each day's concentrations together, on (draw, time). NaN for a day without any."""
    (outcome,) = design.labels().outcomes.values()
    terms = np.concatenate(map_tasks(_densities, _batches(parameters), design, parameters))
    terms += np.nansum(outcome.log_jacobian, axis=1)
    return np.where(np.isnan(outcome.measured).all(axis=1), np.nan, terms)


def _batches(parameters: FieldParameters) -> list[slice]:
    size = batch_size(len(parameters.training.stations))
    return [slice(first, first + size) for first in range(0, len(parameters), size)]


def _days(
    design: FieldDesign, parameters: FieldParameters, process: kalman.Process
) -> Iterator[tuple[np.ndarray, kalman.Day]]:
    """The means and the filter's steps, of the days that were asked for."""
    until = slice(design.rows.stop)
    means = parameters.means(design.terms.during(until))
    departures = (design.roots[until, None] - means)[..., None]
    for time, day in enumerate(kalman.filtered(process, departures, process.start())):
        if time >= (design.rows.start or 0):
            yield means[time], day


def _draws(
    batch: slice, design: FieldDesign, parameters: FieldParameters, shares: np.ndarray, seed: int
) -> np.ndarray:
    parameters = parameters[batch]
    count = int(shares.max())
    process = parameters.process(design.season)
    asked = process.during(design.rows)
    used = np.arange(count) < shares[batch, None]
    roots = np.empty((used.sum(), *design.roots[design.rows].shape), np.float32)
    days = zip(hour_numbers(design.times).tolist(), _days(design, parameters, process), strict=True)
    for time, (hour, (mean, day)) in enumerate(days):
        rng = stream(seed, design.pollutant, hour, batch.start)
        drawn = kalman.one_step(asked, day.before, time, count, rng)
        roots[:, time] = (drawn.mT + mean[:, None])[used]
    return design.concentrations(roots)


def _densities(batch: slice, design: FieldDesign, parameters: FieldParameters) -> np.ndarray:
    days = _days(design, parameters[batch], parameters[batch].process(design.season))
    return np.stack([day.log_density() for _, day in days], axis=1)
