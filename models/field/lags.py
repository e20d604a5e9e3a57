"""The network's own mean on the days before, as terms of `SpaceTimeGP`'s mean.

An episode over the whole region lasts longer than the contrasts between stations, which would
otherwise decide the field's one memory.
"""

import numpy as np

from exceedance.models.field.training import FieldTraining, network_mean


def lag_columns(training: FieldTraining) -> slice:
    """Where they stand among the terms."""
    first = 1 + len(training.calendar) + 2 * len(training.inputs)
    return slice(first, first + training.lags)


def lag_terms(training: FieldTraining, roots: np.ndarray) -> np.ndarray:
    """On (time, lag). Over days without any reading, the last mean fades."""
    own = training.own
    lags = training.lags
    means = np.r_[np.zeros(lags + 1), network_mean((roots - own.centre) / own.scale, own.usual)]
    for day in np.flatnonzero(np.isnan(means)):
        means[day] = own.persistence * means[day - 1]
    return means[np.arange(len(roots))[:, None] + lags - np.arange(lags)]


def lag_effects(
    training: FieldTraining, day_terms: np.ndarray, beta: np.ndarray, means: np.ndarray
) -> np.ndarray:
    """What paths gain when each day follows their own earlier days, and not the faded mean.

    `means` has the stations' mean root on (time, path), as drawn with `day_terms`.
    """
    own = training.own
    columns = lag_columns(training)
    assumed = day_terms[:, columns]
    usual = np.mean(own.usual or 0)
    effects = np.zeros(means.shape)
    drawn = (means - own.centre) / own.scale - usual
    for day in range(1, len(means)):
        for lag, coefficient in enumerate(beta[columns][:day]):
            effects[day] += coefficient * (drawn[day - 1 - lag] - assumed[day, lag])
        drawn[day] += effects[day] / own.scale
    return effects
