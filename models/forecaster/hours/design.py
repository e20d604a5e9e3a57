"""The hours that the hourly equations describe, and all that they need."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.models.forecaster import inputs
from exceedance.models.forecaster.hours.equations import EquationTerms
from exceedance.models.forecaster.hours.learning import HourlyEstimates
from exceedance.models.forecaster.hours.rows import EquationRows
from exceedance.models.forecaster.hours.series import NetworkSeries
from exceedance.models.forecaster.hours.state import HourlyState
from exceedance.models.forecaster.inputs import ForecasterTraining, places_of
from exceedance.models.labels import Labels, Outcome
from exceedance.models.transforms import concentrations, zero_floor

COVARIATES = "covariates"


@dataclass(frozen=True)
class HourlyDesign:
    """`network` is the last of the `sources`, which also supply the hours before the `times`."""

    estimates: HourlyEstimates
    sources: list[xr.Dataset]
    times: pd.DatetimeIndex

    @property
    def training(self) -> ForecasterTraining:
        return self.estimates.training

    @property
    def network(self) -> xr.Dataset:
        return self.sources[-1]

    @cached_property
    def state(self) -> HourlyState:
        series = NetworkSeries.of(self.training, self.sources, self.times[0], self.times[-1])
        return HourlyState.of(self.estimates.dynamics, series)

    @property
    def hours(self) -> np.ndarray:
        """The positions of the `times` in the state."""
        return self.times[0].hour + np.arange(len(self.times))

    @cached_property
    def rows(self) -> EquationRows:
        return self.state.rows[self.hours]

    def terms(self, layout: EquationTerms) -> tuple[np.ndarray, np.ndarray]:
        """An equation's terms without this hour's changes, and which term is which signal's."""
        signals = len(self.training.signals)
        terms = self.rows.terms(layout)
        is_change = np.zeros((terms.shape[-1], signals))
        changes = np.arange(self.rows.shared.shape[1])[-signals:]
        is_change[: len(layout.shared)] = layout.shared[:, None] == changes
        return terms * ~is_change.any(axis=1), is_change

    @cached_property
    def observation_matrix(self) -> np.ndarray:
        """From the series to what is observed: the readings' roots, then the covariates."""
        series = np.eye(self.rows.last.shape[1])
        covariates = len(self.training.signals) - len(self.training.pollutants)
        return np.r_[self.estimates.dynamics.roots(series), series[:covariates]]

    @property
    def blocks(self) -> dict[str, tuple[slice, str]]:
        """Each observed variable's rows of `observation_matrix`, and its dimension."""
        size = len(self.training.stations)
        names = self.training.pollutants
        found = {name: (slice(k * size, (k + 1) * size), "station") for k, name in enumerate(names)}
        rest = slice(len(names) * size, len(self.observation_matrix))
        return found | ({COVARIATES: (rest, "covariate")} if rest.stop > rest.start else {})

    @cached_property
    def measured(self) -> list[np.ndarray]:
        """Each pollutant's readings on (time, station), where the model has a distribution."""
        found = inputs.readings(self.training, [self.network], self.times)
        names = self.training.pollutants
        monitored = np.split(self.state.monitored[self.hours], len(names), axis=1)
        return [np.where(m, found[name], np.nan) for name, m in zip(names, monitored, strict=True)]

    @cached_property
    def roots(self) -> np.ndarray:
        """`measured` on the model's scale, on (time, deviation)."""
        pairs = zip(self.measured, self.training.powers, strict=True)
        return np.hstack([np.maximum(values, 0) ** power for values, power in pairs])

    def log_jacobians(self) -> list[np.ndarray]:
        """Of each pollutant's root. At a zero it is taken at half the least positive value."""
        found = []
        for values, power in zip(self.measured, self.training.powers, strict=True):
            positive = np.where(values <= 0, zero_floor(values), values)
            found.append(np.log(power) + (power - 1) * np.log(positive))
        return found

    def observations(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The observed vector with its gaps imputed, and masks: measured, and never monitored."""
        rows = self.rows
        size = self.roots.shape[1]
        values = (rows.last + rows.change) @ self.observation_matrix.T
        known = np.c_[~np.isnan(self.roots), rows.known[:, : len(self.observation_matrix) - size]]
        values[:, :size] = np.where(known[:, :size], self.roots, values[:, :size])
        absent = np.zeros_like(known)
        absent[:, :size] = ~self.state.monitored[self.hours]
        return values, known, absent

    def labels(self) -> Labels:
        training = self.training
        outcomes = {}
        monitored = np.split(self.state.monitored[self.hours], len(training.pollutants), axis=1)
        parts = training.pollutants, self.measured, monitored, self.log_jacobians()
        for name, measured, modelled, jacobian in zip(*parts, strict=True):
            signal = training.signals[name]
            outcomes[name] = Outcome(
                name,
                signal.attrs,
                measured,
                np.arange(measured.size).reshape(measured.shape),
                partial(_concentrations, signal.power, modelled),
                jacobian,
            )
        return Labels(self.times, places_of(training, self.sources), outcomes, inputs=(COVARIATES,))


def _concentrations(power: float, modelled: np.ndarray, roots: np.ndarray) -> np.ndarray:
    return np.where(modelled, concentrations(roots, power), np.nan)
