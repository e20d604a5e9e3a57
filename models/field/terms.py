"""The terms of `SpaceTimeGP`'s mean, at the stations and at other places."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing
from exceedance.models.field.lags import lag_terms
from exceedance.models.field.training import FieldTraining, network_mean
from exceedance.monitoring.daily.calendar import calendar_inputs
from exceedance.monitoring.network import station_values
from exceedance.monitoring.timeaxis import times_of


@dataclass(frozen=True)
class Terms:
    """Standardised terms, as NumPy's arrays or PyTensor's.

    An input has three: the network's mean, that of the day before, and a place's departure from
    the mean. With one for all, the many small contrasts between stations would decide its
    coefficient, and the weather's effect on the whole region would be lost.
    """

    day: Any  # (time, term)
    place: Any  # (station, term)
    departure: Any  # (time, station, term)
    sizes: tuple[int, int, int]

    def mean(self, beta: Any) -> Any:
        """From coefficients on (term,) to (time, station)."""
        days, places, departures = self.sizes
        mean = (self.day @ beta[:days])[:, None] + (self.place * beta[days:][:places]).sum(axis=1)
        return mean + self.departure @ beta[days + places :] if departures else mean

    def rows(self, time: int) -> np.ndarray:
        """One day's terms on (station, term)."""
        day = np.broadcast_to(self.day[time], (len(self.place), self.sizes[0]))
        return np.concatenate([day, self.place, self.departure[time]], axis=1)

    def during(self, times: Any) -> Self:
        return replace(self, day=self.day[times], departure=self.departure[times])


def term_labels(training: FieldTraining) -> list[str]:
    inputs = list(training.inputs)
    return [
        "level",
        *training.calendar,
        *inputs,
        *(f"{name}, the day before" for name in inputs),
        *(f"network, lag {lag + 1}" for lag in range(training.lags)),
        *(t.name if t.level is None else f"{t.name}: {t.level}" for t in training.places),
        *(f"{name}, local departure" for name in local_inputs(training)),
    ]


def term_centres(training: FieldTraining) -> np.ndarray:
    """Where each term lies when its variable is 0, which depends on the training data."""
    inputs = [-each.centre / each.scale for each in training.inputs.values()]
    places = [-term.centre / term.scale for term in training.places]
    zeros = [0.0] * len(training.calendar), [0.0] * len(local_inputs(training))
    lags = [-training.own.centre / training.own.scale] * training.lags
    return np.array([1.0, *zeros[0], *inputs, *inputs, *lags, *places, *zeros[1]])


def local_inputs(training: FieldTraining) -> list[str]:
    return [name for name, each in training.inputs.items() if each.usual is not None]


def input_columns(training: FieldTraining) -> tuple[slice, slice]:
    """Where the inputs' means stand among the terms, and those of the day before."""
    first = 1 + len(training.calendar)
    count = len(training.inputs)
    return slice(first, first + count), slice(first + count, first + 2 * count)


def network_means(training: FieldTraining, days: xr.Dataset) -> pd.DataFrame:
    """Each input's standardised mean over the network; NaN on days on which no station has it."""
    means = {
        name: network_mean(each.standardised(station_values(days, name)), each.usual)
        for name, each in training.inputs.items()
    }
    return pd.DataFrame(means, times_of(days))


def station_terms(training: FieldTraining, days: xr.Dataset, roots: np.ndarray) -> Terms:
    """A gap in an input takes the station's usual departure, and the interpolated mean."""
    times = times_of(days)
    means = network_means(training, days)
    means = means.interpolate(limit_direction="both").fillna(0)
    calendar = calendar_inputs(times, training.country, (), {})[training.calendar]
    before = means.shift(1).fillna(means)
    day = np.column_stack(
        [np.ones(len(times)), calendar, means, before, lag_terms(training, roots)]
    )
    local = local_inputs(training)
    departure = np.empty((len(times), len(training.stations), len(local)))
    for column, name in enumerate(local):
        each = training.inputs[name]
        found = each.standardised(station_values(days, name)) - means[[name]].to_numpy()
        departure[..., column] = np.where(np.isnan(found), each.usual, found)
    place = place_terms(training, training.sites())
    return Terms(day, place, departure, (day.shape[1], place.shape[1], len(local)))


def place_terms(training: FieldTraining, places: xr.Dataset) -> np.ndarray:
    """On (place, term). A covariate of the place cannot be guessed, so it must be there."""
    found = np.empty((places.sizes["station"], len(training.places)))
    for column, term in enumerate(training.places):
        if term.name not in places.coords:
            raise ExceedanceError(f"The places lack the fit's covariate {term.name}. Add it.")
        values = pd.Series(places[term.name].values, places["station"].values)
        levels = [each.level for each in training.places if each.name == term.name]
        if term.level is None:
            values = pd.to_numeric(values, errors="coerce").replace([np.inf, -np.inf], np.nan)
        if values.isna().any():
            raise ExceedanceError(
                f"The covariate {term.name} is missing or unreadable at "
                f"{listing(values.index[values.isna()])}. Give it, or leave those places out."
            )
        if term.level is not None:
            if unknown := sorted(set(map(str, values)) - set(levels)):
                raise ExceedanceError(
                    f"No station has the {term.name} {listing(unknown)}, so the fit knows nothing "
                    f"of such places. It knows {listing(levels)}."
                )
            values = values.astype(str) == term.level
        found[:, column] = (values.to_numpy(float) - term.centre) / term.scale
    return found
