"""A network prepared for `NetworkForecaster`: the hours to describe, and all that they need."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.models.forecaster import inputs
from exceedance.models.forecaster.conditions import Conditions
from exceedance.models.forecaster.equations import EquationTerms
from exceedance.models.forecaster.guidance import choose_guidance
from exceedance.models.forecaster.inputs import ForecasterTraining, SignalSettings
from exceedance.models.forecaster.learning import Learnt, learn_hours
from exceedance.models.forecaster.priors import ForecasterPriors
from exceedance.models.forecaster.rows import EquationRows
from exceedance.models.forecaster.series import NetworkSeries, with_spread_powers
from exceedance.models.labels import Labels, Outcome
from exceedance.models.transforms import concentrations, zero_floor
from exceedance.monitoring.network import NetworkLike
from exceedance.monitoring.timeaxis import Period, hours_between, times_of, within

COVARIATES = "covariates"


@dataclass(frozen=True)
class ForecasterDesign:
    """`network` is the last of the `sources`. Without `given`, all is learnt from the `times`."""

    training: ForecasterTraining
    priors: ForecasterPriors
    sources: list[xr.Dataset]
    times: pd.DatetimeIndex
    notes: list[str]
    given: Learnt | None = None

    @classmethod
    def to_learn_from(
        cls, model: SignalSettings, priors: ForecasterPriors, data: NetworkLike, period: Period
    ) -> Self:
        network = inputs.hourly_network(data)
        training, notes = inputs.choose_signals(model, network, period)
        training, more = choose_guidance(model, network, with_spread_powers(training, network))
        times = hours_between(pd.Timestamp(training.first), pd.Timestamp(training.last))
        return cls(training, priors, [network], times, [*notes, *more])

    @classmethod
    def of_new_data(
        cls,
        known: ForecasterTraining | Learnt,
        priors: ForecasterPriors,
        data: NetworkLike,
        period: Period,
    ) -> Self:
        training = known.training if isinstance(known, Learnt) else known
        network = inputs.conform(training, data)
        times = times_of(network)[within(times_of(network), period)]
        if isinstance(known, Learnt):
            return cls(training, priors, [known.groups["recent_data"], network], times, [], known)
        training = training.replace(first=str(times[0]), last=str(times[-1]))
        return cls(training, priors, [network], times, [])

    @property
    def network(self) -> xr.Dataset:
        return self.sources[-1]

    @cached_property
    def learnt(self) -> Learnt:
        return self.given or learn_hours(self.training, self.priors, self.sources, self.times[0])[0]

    @cached_property
    def conditions(self) -> Conditions:
        series = NetworkSeries.of(self.training, self.sources, self.times[0], self.times[-1])
        return Conditions.throughout(self.learnt.dynamics, series)

    @property
    def hours(self) -> np.ndarray:
        """The positions of the `times` in the conditions."""
        return self.times[0].hour + np.arange(len(self.times))

    @cached_property
    def rows(self) -> EquationRows:
        return self.conditions.rows[self.hours]

    def terms(self, layout: EquationTerms) -> tuple[np.ndarray, np.ndarray]:
        """An equation's terms without this hour's changes, and which term is which signal's."""
        signals, terms = len(self.training.signals), self.rows.terms(layout)
        is_change = np.zeros((terms.shape[-1], signals))
        changes = np.arange(self.rows.shared.shape[1])[-signals:]
        is_change[: len(layout.shared)] = layout.shared[:, None] == changes
        return terms * ~is_change.any(axis=1), is_change

    @cached_property
    def summing(self) -> np.ndarray:
        """From the series to what is observed: the readings' roots, then the covariates."""
        series = np.eye(self.rows.last.shape[1])
        covariates = len(self.training.signals) - len(self.training.pollutants)
        return np.r_[self.learnt.dynamics.roots(series), series[:covariates]]

    @property
    def blocks(self) -> dict[str, tuple[slice, str]]:
        """Each observed variable's place among the rows of `summing`, and its dimension."""
        size, names = len(self.training.stations), self.training.pollutants
        found = {name: (slice(k * size, (k + 1) * size), "station") for k, name in enumerate(names)}
        rest = slice(len(names) * size, len(self.summing))
        return found | ({COVARIATES: (rest, "covariate")} if rest.stop > rest.start else {})

    @cached_property
    def measured(self) -> list[np.ndarray]:
        """Each pollutant's readings on (time, station), where the model has a distribution."""
        found = inputs.readings(self.training, [self.network], self.times)
        names = self.training.pollutants
        monitored = np.split(self.conditions.monitored[self.hours], len(names), axis=1)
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
        """The values of `summing` with stand-ins, which are measured, and which have no model."""
        rows, size = self.rows, self.roots.shape[1]
        values = (rows.last + rows.change) @ self.summing.T
        known = np.c_[~np.isnan(self.roots), rows.known[:, : len(self.summing) - size]]
        values[:, :size] = np.where(known[:, :size], self.roots, values[:, :size])
        absent = np.zeros_like(known)
        absent[:, :size] = ~self.conditions.monitored[self.hours]
        return values, known, absent

    def labels(self) -> Labels:
        training, outcomes = self.training, {}
        monitored = np.split(
            self.conditions.monitored[self.hours], len(training.pollutants), axis=1
        )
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


def places_of(training: ForecasterTraining, sources: list[xr.Dataset]) -> xr.Dataset:
    """The stations' coordinates and the time zone, from the last source that has them."""
    coords: dict[str, xr.Variable] = {}
    for source in sources:
        for key, coord in source.coords.items():
            if coord.dims == ("station",) and not (key in coords and coord.isnull().any()):
                coords[str(key)] = coord.variable
    return xr.Dataset(
        {}, coords, {"timezone": sources[-1].attrs.get("timezone", training.timezone)}
    )
