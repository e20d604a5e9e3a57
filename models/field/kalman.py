"""The Kalman filter and smoother of `SpaceTimeGP`'s equations, for days with any gaps.

The graph samples the gaps. Predictions integrate them out here, for a batch of draws at once.
The state holds each part at each station, and then any coefficients that are to be learnt.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from exceedance.models.field.terms import Terms


@dataclass(frozen=True)
class Process:
    """The covariance of the stations' departures from the mean. Each array starts with the draw."""

    correlation: np.ndarray  # (draw, station, station)
    shared_sd: np.ndarray  # (draw, part)
    local_sd: np.ndarray  # (draw, part)
    persistence: np.ndarray  # (draw, part)
    noise_sd: np.ndarray  # (draw,)
    spread: np.ndarray  # (draw, time): the season's factor on the field and the noise

    @property
    def stations(self) -> int:
        return self.correlation.shape[-1]

    def during(self, times: slice) -> Self:
        return replace(self, spread=self.spread[:, times])

    def noise(self, time: int) -> np.ndarray:
        """Its standard deviation on a day, on (draw, 1, 1)."""
        return (self.noise_sd * self.spread[:, time])[:, None, None]

    def covariances(self) -> np.ndarray:
        """Of each part, on (draw, part, station, station)."""
        shared = self.shared_sd[..., None, None] ** 2
        local = self.local_sd[..., None, None] ** 2
        return shared * self.correlation[:, None] + local * np.eye(self.stations)

    def blocks(self) -> list[slice]:
        size = self.stations
        return [slice(k * size, (k + 1) * size) for k in range(self.persistence.shape[1])]

    def decay(self, size: int) -> np.ndarray:
        """What is left of each element of the state after a day, on (draw, state, 1)."""
        parts = np.repeat(self.persistence, self.stations, axis=1)
        return np.pad(parts, [(0, 0), (0, size - parts.shape[1])], constant_values=1)[..., None]

    def total(self, state: np.ndarray, time: int) -> np.ndarray:
        """A day's sum of the parts: from (draw, state, any) to (draw, station, any)."""
        field, *others = (state[:, block] for block in self.blocks())
        return sum(others, self.spread[:, time, None, None] * field)

    def start(self, series: int = 1, coefficient_sd: np.ndarray | None = None) -> "State":
        """Before any reading."""
        prior = np.empty(0) if coefficient_sd is None else coefficient_sd**2
        size = self.blocks()[-1].stop + len(prior)
        covariance = np.zeros((len(self.noise_sd), size, size))
        for block, part in zip(self.blocks(), self.covariances().swapaxes(0, 1), strict=True):
            covariance[:, block, block] = part
        covariance[:, size - len(prior) :, size - len(prior) :] = np.diag(prior)
        return State(np.zeros((len(covariance), size, series)), covariance)


class State(NamedTuple):
    """What is known of a day before its readings."""

    mean: np.ndarray  # (draw, state, series)
    covariance: np.ndarray  # (draw, state, state)


class Day(NamedTuple):
    """One step of the filter. With L Lᵀ the covariance of the day's errors, `whiten` is L⁻¹."""

    before: State
    measured: np.ndarray  # the positions of the stations with a reading
    whiten: np.ndarray  # (draw, measured, measured)
    errors: np.ndarray  # (draw, measured, series), whitened
    gain: np.ndarray  # (draw, measured, state): the covariance of those with the state
    after: State

    def log_density(self) -> np.ndarray:
        """Of the day's readings given all earlier ones, on (draw,)."""
        squares = (self.errors[..., 0] ** 2).sum(axis=1) + len(self.measured) * np.log(2 * np.pi)
        return np.log(np.diagonal(self.whiten, axis1=1, axis2=2)).sum(axis=1) - squares / 2


def filtered(
    process: Process, departures: np.ndarray, state: State, terms: Terms | None = None
) -> Iterator[Day]:
    """`departures` are on (time, draw, station, series). With `terms`, β is in the state."""
    decay = process.decay(state.mean.shape[1])
    parts = process.blocks()[-1].stop
    damping = decay * decay.mT
    innovation = (1 - damping[:, :parts, :parts]) * process.start().covariance
    for time, values in enumerate(departures):
        measured = np.flatnonzero(~np.isnan(values[0, :, 0]))
        rows = None if terms is None else terms.rows(time)[measured]

        def observed(
            array: np.ndarray, at: np.ndarray = measured, x: np.ndarray | None = rows, t: int = time
        ) -> np.ndarray:
            total = process.total(array, t)[:, at]
            return total if x is None else total + x @ array[:, parts:]

        cross = observed(state.covariance)
        noise = process.noise(time) ** 2 * np.eye(len(measured))
        whiten = np.linalg.inv(np.linalg.cholesky(observed(cross.mT) + noise))
        errors = whiten @ (values[:, measured] - observed(state.mean))
        gain = whiten @ cross
        covariance = state.covariance - gain.mT @ gain
        covariance *= damping
        covariance[:, :parts, :parts] += innovation
        after = State(decay * (state.mean + gain.mT @ errors), covariance)
        yield Day(state, measured, whiten, errors, gain, after)
        state = after


def solved(
    process: Process, departures: np.ndarray, state: State, terms: Terms | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Σ⁻¹ y for the covariance Σ of all readings, with 0 in the gaps, and Xᵀ times that."""
    steps = [day[1:5] for day in filtered(process, departures, state, terms)]
    weights = np.zeros(departures.shape)
    later = np.zeros(state.mean.shape)
    decay = process.decay(later.shape[1])
    parts = process.blocks()[-1].stop
    for time, (measured, whiten, errors, gain) in reversed(list(enumerate(steps))):
        later *= decay
        weights[time][:, measured] = whiten.mT @ (errors - gain @ later)
        field, *others = process.blocks()
        later[:, field] += process.spread[:, time, None, None] * weights[time]
        for block in others:
            later[:, block] += weights[time]
        if terms is not None:
            later[:, parts:] += terms.rows(time).T @ weights[time]
    return weights, later[:, parts:]


def one_step(
    process: Process, state: State, time: int, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Joint draws of a day's departures on (draw, station, count)."""
    covariance = process.total(process.total(state.covariance, time).mT, time)
    covariance = covariance + process.noise(time) ** 2 * np.eye(process.stations)
    noise = rng.standard_normal((len(covariance), process.stations, count))
    return process.total(state.mean, time) + np.linalg.cholesky(covariance) @ noise


def simulated_ahead(
    process: Process, state: State, count: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Paths of the departures, a day at a time on (draw, station, count)."""
    draws, size = state.mean.shape[:2]
    values = state.mean + np.linalg.cholesky(state.covariance) @ rng.normal(
        size=(draws, size, count)
    )
    rho = process.persistence[..., None, None]
    values = values.reshape(draws, -1, process.stations, count)
    innovation_root = np.sqrt(1 - rho**2) * np.linalg.cholesky(process.covariances())
    for day in range(process.spread.shape[1]):
        if day:
            values = rho * values + innovation_root @ rng.standard_normal(values.shape)
        noise = rng.standard_normal((draws, process.stations, count))
        yield process.total(values.reshape(draws, size, count), day) + process.noise(day) * noise
