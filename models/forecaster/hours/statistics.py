"""The sufficient statistics of the hourly equations: sums, to which new hours are added."""

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.models.forecaster.hours.equations import Equation, layouts
from exceedance.models.forecaster.hours.rows import Climatology, EquationRows
from exceedance.models.forecaster.hours.series import NetworkSeries
from exceedance.models.forecaster.hours.terms import interpolated_by_hour
from exceedance.models.forecaster.inputs import SEASON_DAYS, ForecasterTraining
from exceedance.models.forecaster.priors import ForecasterPriors
from exceedance.monitoring.timeaxis import HOUR

_HOURS_AT_ONCE = 24 * 366
_LEAST_ROWS = 24 * 10
# The correlation of two stations is shrunk toward zero, with the weight of so many hours.
_UNCORRELATED_HOURS = 50
_LEAST_EIGENVALUE = 0.05


def chunks(first: pd.Timestamp, last: pd.Timestamp) -> list[tuple[pd.Timestamp, pd.Timestamp]]:
    """The hours from `first` to `last` in chunks, so that memory does not grow with the record."""
    starts = pd.date_range(first, last, freq=_HOURS_AT_ONCE * HOUR)
    return [(start, min(start + (_HOURS_AT_ONCE - 1) * HOUR, last)) for start in starts]


def moment_sums(series: NetworkSeries, rows: slice, pollutants: int) -> xr.Dataset:
    """What `climatology` and `is_seasonal` rest on."""
    times = series.times[rows]
    sums = {}
    at_hour = (times.hour.values == np.arange(24)[:, None]).astype(float)
    spreads = np.split(series.spreads, [series.city.measured.shape[1]], axis=1)
    layers = {"city": series.city, "station": series.stations}
    for (layer, hourly), spread in zip(layers.items(), spreads, strict=True):
        moments = np.stack([hourly.measured[rows], hourly.anomaly[rows] ** 2, spread[rows]])
        axes: tuple[str, ...] = ("moment", "hour", f"series_{layer}")
        sums[f"total_{layer}"] = axes, at_hour @ np.nan_to_num(moments)
        sums[f"count_{layer}"] = axes, at_hour @ ~np.isnan(moments)
    measured = series.reporting[rows, -pollutants:] > 0
    days = times.day_of_year.values[:, None] == np.arange(1, 367)
    sums["hours_by_day"] = ("day_of_year", "pollutant"), days.T.astype(np.float32) @ measured
    return xr.Dataset(sums)


def equation_sums(
    training: ForecasterTraining, rows: EquationRows, weights: np.ndarray
) -> xr.Dataset:
    """Each equation's packed Gram matrices by hour of day, and their numbers of rows."""
    hours = [(rows[at], weights[at]) for at in rows.hours == np.arange(24)[:, None]]
    sums: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
    for layout in layouts(training):
        parts = zip(*(part.gram(layout, weight) for part, weight in hours), strict=True)
        gram, counts = (np.stack(part, axis=1) for part in parts)
        dims = ("city" if layout.layer == "city" else "station", "hour")
        upper = np.triu_indices(gram.shape[-1])
        sums[f"gram_{layout.name}"] = (*dims, f"pair_{layout.name}"), gram[..., *upper]
        sums[f"rows_{layout.name}"] = dims, counts
    return xr.Dataset(sums)


def error_sums(errors: np.ndarray) -> xr.Dataset:
    """Over the hours that each pair of deviations shares. `errors` are 0 where unknown."""
    dims = ("deviation", "other_deviation")
    products = errors.T @ errors
    squares = errors.T**2 @ (errors != 0)
    return xr.Dataset({"error_products": (dims, products), "error_squares": (dims, squares)})


def error_correlation(sums: xr.Dataset) -> np.ndarray:
    """The correlation of the station errors: pair by pair, then made positive definite."""
    squares = sums["error_squares"].values + _UNCORRELATED_HOURS
    pairwise = sums["error_products"].values / np.sqrt(squares * squares.T)
    np.fill_diagonal(pairwise, 1)
    values, vectors = np.linalg.eigh(pairwise)
    repaired = vectors * np.maximum(values, _LEAST_EIGENVALUE) @ vectors.T
    return repaired / np.sqrt(np.outer(repaired.diagonal(), repaired.diagonal()))


def unpacked(packed: np.ndarray) -> np.ndarray:
    """Symmetric matrices from their upper triangles, which run along the last axis."""
    size = int(np.sqrt(2 * packed.shape[-1]))
    position = np.zeros((size, size), dtype=int)
    position[np.triu_indices(size)] = np.arange(packed.shape[-1])
    return np.take(packed, np.maximum(position, position.T), axis=-1)


def is_seasonal(sums: xr.Dataset) -> bool:
    """Whether every pollutant was measured through enough of the year to learn its seasons."""
    return bool(((sums["hours_by_day"].values > 0).sum(axis=0) >= SEASON_DAYS).all())


def equations(
    training: ForecasterTraining, priors: ForecasterPriors, sums: xr.Dataset
) -> list[Equation]:
    """Every equation with its data, in the order of `layouts`."""
    seasonal = is_seasonal(sums)
    found = []
    for layout in layouts(training):
        packed = sums[f"gram_{layout.name}"].values
        rows = sums[f"rows_{layout.name}"].values
        if layout.layer == "city" and layout.signal in training.pollutants:
            _require_rows(layout.signal, int(rows.sum()), training)
        found.append(Equation(layout, unpacked(packed), rows, seasonal, priors))
    return found


def _require_rows(name: str, rows: int, training: ForecasterTraining) -> None:
    if rows < _LEAST_ROWS:
        raise ExceedanceError(
            f"From {training.first} to {training.last}, {name} has only {rows} hours that follow "
            f"a measured hour and two days of history; at least {_LEAST_ROWS} are needed. Give a "
            "longer period: a few months, or better a year."
        )


def climatology(sums: xr.Dataset) -> Climatology:
    """Means by hour of day. A series without any data takes its layer's."""
    layers = []
    for layer in ("city", "station"):
        total = sums[f"total_{layer}"].values
        count = sums[f"count_{layer}"].values
        with np.errstate(invalid="ignore"):
            means = np.stack([interpolated_by_hour(moment) for moment in total / count])
            layer_means = total.sum((1, 2), keepdims=True) / count.sum((1, 2), keepdims=True)
        means = np.where(np.isnan(means), layer_means, means)
        seen = count[0].any(axis=0)
        value, variance, spread = np.nan_to_num(means)
        layers.append((value * seen, variance, spread, seen))
    return Climatology(*map(np.hstack, zip(*layers, strict=True)))
