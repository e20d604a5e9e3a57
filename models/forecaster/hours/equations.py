"""The hourly equations of `NetworkForecaster`: their terms, and their sums of squares."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from exceedance.models.forecaster.hours.terms import (
    CALENDAR,
    GUIDANCE_TERMS,
    HARMONIC_CYCLES,
    HARMONIC_LABELS,
    HARMONICS,
    SEASON,
    TERMS,
    WEEKDAYS,
    interpolated_by_hour,
)
from exceedance.models.forecaster.inputs import ForecasterTraining
from exceedance.models.forecaster.priors import ForecasterPriors

RECENT = ("anomaly", "change", "usual change", "usual")
CROSS_TERMS = (
    "anomaly",
    "change",
    "anomaly yesterday",
    "hours 3-6",
    "hours 7-12",
    "hours 13-18",
    "hours 19-23",
    "day",
)
STATION_TERMS = (
    "anomaly",
    "change",
    "usual change",
    "anomaly yesterday",
    "hours 3-6",
    "day",
    "week",
    "usual",
    "level",
)
_CITY_TERMS = ("now", "anomaly", "usual change", "usual")


def name_part(signal: str) -> str:
    """A signal as it is spelt in the names of the graph's variables."""
    return signal.replace(" ", "_").replace("/", "_")


def shared_names(training: ForecasterTraining) -> list[tuple[str, str]]:
    """The (signal, term) of what any equation may use. This hour's changes come last."""
    return [
        *(("", term) for term in CALENDAR),
        *((signal, term) for signal in training.signals for term in TERMS),
        *((name, term) for name in training.guided_pollutants for term in GUIDANCE_TERMS),
        *((signal, "now") for signal in training.signals),
    ]


@dataclass(frozen=True)
class EquationTerms:
    """The terms of one city signal's equation, or of one pollutant's station equations.

    The shared terms come first; a station's own terms follow.
    """

    layer: str
    signal: str
    columns: slice  # among the series: the signals, then the deviations
    shared: np.ndarray
    labels: list[str]
    groups: list[str]

    @property
    def name(self) -> str:
        return f"{self.layer}_{name_part(self.signal)}"


def layouts(training: ForecasterTraining) -> list[EquationTerms]:
    """The city's equations in the order of its signals, then the stations' by pollutant."""
    signals = list(training.signals)
    size = len(training.stations)
    wanted = [("city", name, slice(k, k + 1)) for k, name in enumerate(signals)]
    for k, name in enumerate(training.pollutants):
        first = len(signals) + k * size
        wanted.append(("station", name, slice(first, first + size)))
    own_terms = [(f"own {term}", f"own {_age(term)}") for term in STATION_TERMS]
    if training.guided_pollutants:
        own_terms += [(f"own {term}", "guidance") for term in GUIDANCE_TERMS]
    found = []
    for layer, target, columns in wanted:
        terms = {
            position: (f"{signal} {term}".strip(), group)
            for position, (signal, term) in enumerate(shared_names(training))
            if (group := _group(layer, signals, target, signal, term))
        }
        own = own_terms if layer == "station" else []
        labels, groups = map(list, zip(*terms.values(), *own, strict=True))
        found.append(EquationTerms(layer, target, columns, np.array(list(terms)), labels, groups))
    return found


def _age(term: str) -> str:
    return "recent" if term in RECENT else "earlier"


def _group(layer: str, signals: list[str], target: str, signal: str, term: str) -> str | None:
    """The prior of a shared term in the equation of `target`, or None if it is not in it."""
    if not signal:
        return "season" if term in SEASON else "weekday" if term in WEEKDAYS else term
    if term in GUIDANCE_TERMS:
        return "guidance" if layer == "city" and signal == target else None
    if layer == "station":
        if signal == target:
            return "city" if term in _CITY_TERMS else None
        return "other" if term == "anomaly" else None
    if term == "now":
        return "other now" if signals.index(signal) < signals.index(target) else None
    if signal == target:
        return f"own {_age(term)}"
    return f"other {_age(term)}" if term in CROSS_TERMS else None


@dataclass(frozen=True)
class Equation:
    """A layout with its data. Terms and target are centred by hour of day and scaled to sd 1.

    A *unit* is the city, or a station. A *column* is a term times one of the daily harmonics.
    """

    layout: EquationTerms
    raw_gram: np.ndarray
    rows: np.ndarray  # (unit, hour)
    seasonal: bool
    priors: ForecasterPriors

    @property
    def pooled(self) -> bool:
        return self.layout.layer == "station"

    @cached_property
    def _weights(self) -> np.ndarray:
        return np.maximum(self.raw_gram[:, :, 0, 0].sum(axis=0), 1e-300)

    @cached_property
    def centres(self) -> np.ndarray:
        """On (hour, term + 1)."""
        centres = self.raw_gram[:, :, 0].sum(axis=0) / self._weights[:, None]
        centres[:, 0] = 0
        centres[~self.rows.any(axis=0)] = np.nan
        return np.nan_to_num(interpolated_by_hour(centres))

    @cached_property
    def scales(self) -> np.ndarray:
        """On (term + 1,). It is zero for what does not vary, such as a lone station's deviation."""
        squares = np.einsum("uhii->i", self.raw_gram) / self._weights.sum()
        variances = squares - np.average(self.centres**2, axis=0, weights=self._weights)
        return np.sqrt(np.where(variances > 1e-12 * squares, variances, 0))

    @cached_property
    def mean_weight(self) -> float:
        """The mean of the rows' weights, by which they are divided so that they have no units."""
        return float(self._weights.sum() / self.rows.sum()) if self.rows.any() else 1.0

    @cached_property
    def _inverse_scales(self) -> np.ndarray:
        return np.divide(1, self.scales, out=np.zeros_like(self.scales), where=self.scales > 0)

    @cached_property
    def gram(self) -> np.ndarray:
        """Of the standardised terms and target, on (unit, hour, term + 1, term + 1)."""
        gram = self.raw_gram - self.raw_gram[..., :1] * self.centres[:, None, :]
        gram -= gram[..., :1, :] * self.centres[:, :, None]
        return gram * (np.outer(self._inverse_scales, self._inverse_scales) / self.mean_weight)

    @cached_property
    def columns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each column's term, harmonic and prior sd, in order of harmonic."""
        priors = self.priors.station if self.pooled else self.priors.city
        columns = [
            (term, harmonic, priors[group].wave / cycles if cycles else priors[group].mean)
            for harmonic, cycles in enumerate(HARMONIC_CYCLES)
            for term, group in enumerate(self.layout.groups)
            if cycles <= priors[group].cycles and (self.seasonal or group != "season")
        ]
        term, harmonic, sd = map(np.array, zip(*columns, strict=True))
        return term, harmonic, sd

    @property
    def labels(self) -> list[str]:
        term, harmonic, _ = self.columns
        return [
            self.layout.labels[t] + HARMONIC_LABELS[w] for t, w in zip(term, harmonic, strict=True)
        ]

    @cached_property
    def variance_scale(self) -> np.ndarray:
        """Where the prior of each hour's error variance is centred, on (hour,).

        It is half the target's variance over all units, smoothed over neighbouring hours.
        """
        sums = np.stack([self.gram[:, :, -1, -1].sum(axis=0), self.rows.sum(axis=0)])
        squares, rows = 2 * sums + np.roll(sums, 1, axis=1) + np.roll(sums, -1, axis=1)
        return (np.maximum(squares, 0) + 1) / (rows + 1) / 2

    def by_hour(self, coefficients: Any) -> Any:
        """From (..., column) to each term's coefficient on (..., hour, term). PyTensor's too."""
        term, harmonic, _ = self.columns
        # The column of each harmonic and term. Where there is none, any is taken, with weight 0.
        place = np.full((harmonic.max() + 1, len(self.layout.labels)), -1)
        place[harmonic, term] = np.arange(len(term))
        spectrum = coefficients[..., place] * (place >= 0).astype(coefficients.dtype)
        return HARMONICS[:, : harmonic.max() + 1].astype(coefficients.dtype) @ spectrum

    def squared_errors(self, coefficients: np.ndarray) -> np.ndarray:
        """From (draw, unit, column) to weighted sums of squared errors on (draw, unit, hour)."""
        slopes = self.by_hour(coefficients).transpose(1, 2, 0, 3)
        gram = self.gram
        fitted = ((slopes @ gram[..., :-1, :-1] - 2 * gram[..., -1:, :-1]) * slopes).sum(axis=-1)
        return np.maximum(gram[..., -1, -1] + fitted.transpose(2, 0, 1), 0)

    def on_own_scale(self, coefficients: Any, variances: Any) -> tuple[Any, Any]:
        """Coefficients of the raw terms on (..., hour, term), and the error's sd where r = 1."""
        dtype = coefficients.dtype
        factors = (self.scales[-1] * self._inverse_scales[:-1]).astype(dtype)
        centres = self.centres.astype(dtype)
        first = np.eye(len(self.layout.labels))[0].astype(dtype)
        slopes = self.by_hour(coefficients) * factors
        level = centres[:, -1] - (slopes * centres[:, :-1]).sum(axis=-1)
        sd = (variances * self.mean_weight) ** 0.5 * self.scales[-1]
        return slopes + level[..., None] * first, sd
