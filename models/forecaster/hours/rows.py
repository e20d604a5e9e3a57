"""The rows of the hourly equations. *Series* are the signals, followed by the deviations."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from exceedance.models.forecaster.hours.equations import STATION_TERMS, EquationTerms
from exceedance.models.forecaster.hours.series import MEMORY, NetworkSeries
from exceedance.models.forecaster.hours.terms import TERMS, calendar, guidance_terms, terms_of
from exceedance.models.forecaster.inputs import ForecasterTraining
from exceedance.models.gap_filling import mean_present


@dataclass(frozen=True)
class Climatology:
    """Long-run means on (hour, series), for use where the last weeks have no reading."""

    value: np.ndarray
    variance: np.ndarray  # of the anomaly
    spread: np.ndarray
    seen: np.ndarray  # (series,): whether it was ever measured

    def values(self, series: NetworkSeries) -> np.ndarray:
        """The series without gaps."""
        filled = np.hstack([series.city.filled, series.stations.filled])
        return np.where(np.isnan(filled), self.value[series.times.hour], filled)

    def spreads(self, series: NetworkSeries) -> np.ndarray:
        """r without gaps."""
        return np.where(np.isnan(series.spreads), self.spread[series.times.hour], series.spreads)


@dataclass(frozen=True)
class EquationRows:
    """Consecutive hours, with every missing value imputed."""

    times: pd.DatetimeIndex
    hours: np.ndarray
    shared: np.ndarray  # (time, term), as `shared_names` lists them
    own: np.ndarray  # (time, deviation, term)
    last: np.ndarray  # (time, series): the value an hour before
    change: np.ndarray
    known: np.ndarray  # whether the change was measured
    spread: np.ndarray  # r
    last_variance: np.ndarray  # of the error of `last`, where a pollutant was imputed

    @classmethod
    def of(
        cls, series: NetworkSeries, training: ForecasterTraining, climatology: Climatology
    ) -> Self:
        rows = slice(MEMORY, None)
        before = slice(MEMORY - 1, -1)
        signals = len(training.signals)
        values = climatology.values(series)
        times = series.times[rows]
        change = values[rows] - values[before]
        past = terms_of(values[:, :signals], list(TERMS), rows).reshape(len(times), -1)
        own = terms_of(values[:, signals:], STATION_TERMS, rows)
        guided = []
        if names := training.guided_pollutants:
            absent = np.full_like(series.guidance[names[0]], np.nan)
            levels = {name: mean_present(series.guidance[name], 1)[:, None] for name in names}
            guided = [guidance_terms(levels[name])[rows, 0] for name in names]
            deviations = [
                series.guidance[name] - levels[name] if name in names else absent
                for name in training.pollutants
            ]
            own = np.concatenate([own, guidance_terms(np.hstack(deviations))[rows]], axis=-1)
        imputation_share = np.hstack(
            [series.city.imputation_share[before], series.stations.imputation_share[before]]
        )
        imputation_share[:, : signals - len(training.pollutants)] = 0
        return cls(
            times,
            times.hour.values,
            np.column_stack([calendar(times), past, *guided, change[:, :signals]]),
            own,
            values[before],
            change,
            series.changes_known[rows],
            climatology.spreads(series)[rows],
            imputation_share * climatology.variance[series.times[before].hour],
        )

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def terms(self, layout: EquationTerms) -> np.ndarray:
        """An equation's terms on (unit, time, term)."""
        shared = self.shared[:, layout.shared]
        if layout.layer == "city":
            return shared[None]
        signals = self.last.shape[1] - self.own.shape[1]
        own = self.own[:, layout.columns.start - signals : layout.columns.stop - signals]
        shared = np.broadcast_to(shared, (own.shape[1], *shared.shape))
        return np.concatenate([shared, own.swapaxes(0, 1)], axis=-1)

    def gram(self, layout: EquationTerms, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[X y]ᵀ[X y] on (unit, term + 1, term + 1), each row times its weight over r².

        Also each unit's number of rows.
        """
        change = self.change[:, layout.columns].T
        known = self.known[:, layout.columns].T
        spread = self.spread[:, layout.columns].T
        joined = np.concatenate([self.terms(layout), change[..., None]], axis=-1)
        joined *= (np.sqrt(weights) / np.where(known, spread, np.inf))[..., None]
        return joined.mT @ joined, known.sum(axis=-1)
