"""Inputs that a forecast does not know, drawn from past days of the same season.

A path follows one run of past days for all inputs, so that their correlations are kept.
It starts from what is known, and that difference fades with the input's persistence.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from exceedance.models.field.lags import lag_effects
from exceedance.models.field.terms import Terms, input_columns
from exceedance.models.field.training import FieldTraining

LEAD_IN = 7  # days before the first one that is asked for
_CHOICES = 60  # for each year of the past


@dataclass(frozen=True)
class Analogues:
    """`known` and `past` hold the network's means; `known` from `LEAD_IN` days early, with NaN."""

    training: FieldTraining
    known: pd.DataFrame
    past: pd.DataFrame

    def additions(
        self, terms: Terms, beta: np.ndarray, means: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """What the drawn inputs and the paths' own past add to the stations' `means`."""
        effects = self._effects(terms, beta, means.shape[1], rng)
        return effects + lag_effects(self.training, terms.day, beta, means + effects)

    def _effects(
        self, terms: Terms, beta: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """What the drawn inputs add to the mean of `terms`, on (time, path)."""
        if self.known.iloc[LEAD_IN - 1 :].notna().all(axis=None):
            return np.zeros((len(terms.day), count))
        past = self.past.interpolate(limit_direction="both").fillna(0).to_numpy()
        apart = np.abs(self.past.index.day_of_year - self.known.index[0].day_of_year)
        nearest = np.argsort(np.minimum(apart, 366 - apart), kind="stable")
        first = rng.choice(nearest[: _CHOICES * max(1, len(past) // 365)], count)
        drawn = past[(first + np.arange(len(self.known))[:, None]) % len(past)]
        persistence = np.array([each.persistence for each in self.training.inputs.values()])
        difference = np.zeros(drawn.shape[1:])
        for values, known in zip(drawn, self.known.to_numpy(), strict=True):
            difference = np.where(np.isnan(known), persistence * difference, known - values)
            values += difference
        today, before = input_columns(self.training)
        return (drawn[LEAD_IN:] - terms.day[:, None, today]) @ beta[today] + (
            drawn[LEAD_IN - 1 : -1] - terms.day[:, None, before]
        ) @ beta[before]
