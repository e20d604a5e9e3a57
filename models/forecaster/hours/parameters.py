"""The hourly equations as arrays that carry a network from one hour to the next."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from exceedance.models.forecaster.hours.equations import Equation
from exceedance.models.forecaster.hours.rows import EquationRows


def _applied(coefficients: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """(..., equation, term, draw) on (..., term, draw). One draw serves any number of terms."""
    if coefficients.shape[-1] == 1:
        return coefficients[..., 0] @ terms
    return np.einsum("...kid,...id->...kd", coefficients, terms)


@dataclass(frozen=True)
class Parameters:
    """Coefficients of the raw terms and error sds, by hour of day. The last axis is the draw."""

    city: np.ndarray  # (hour, signal, shared term before the changes, draw)
    now: np.ndarray  # (hour, signal, signal, draw): of this hour's changes
    impact: np.ndarray  # (I − now)⁻¹: how each equation moves each signal
    used: np.ndarray  # (pollutant, term): the shared terms of its station equations
    shared: np.ndarray  # (hour, pollutant, station, used term, draw)
    own: np.ndarray  # (hour, deviation, 1, own term, draw)
    sd: np.ndarray  # (hour, series, draw)

    @classmethod
    def of(cls, equations: list[Equation], draws: list[tuple[np.ndarray, np.ndarray]]) -> Self:
        """From each equation's coefficients (draw, unit, column) and variances."""
        raw = [e.on_own_scale(*values) for e, values in zip(equations, draws, strict=True)]
        size = sum(not equation.pooled for equation in equations)
        used = np.array([equation.layout.shared for equation in equations[size:]])
        count = len(raw[0][0])
        dtype = raw[0][0].dtype
        # The last signal's own change is the last shared term, and is among its stations'.
        city = np.zeros((24, size, used.max() + 1, count), dtype)
        for k, (equation, (slopes, _)) in enumerate(zip(equations[:size], raw, strict=False)):
            city[:, k, equation.layout.shared] = slopes[:, 0].transpose(1, 2, 0)
        impact = np.linalg.inv(np.eye(size) - city[:, :, -size:].transpose(0, 3, 1, 2))
        stations = np.stack([slopes.transpose(2, 1, 3, 0) for slopes, _ in raw[size:]], axis=1)
        shared, own = map(np.ascontiguousarray, np.split(stations, [used.shape[1]], axis=-2))
        return cls(
            np.ascontiguousarray(city[:, :, :-size]),
            np.ascontiguousarray(city[:, :, -size:]),
            impact.transpose(0, 2, 3, 1).astype(dtype, order="C"),
            used,
            shared,
            own.reshape(24, -1, 1, *own.shape[-2:]),
            np.concatenate([sd for _, sd in raw], axis=1).T.astype(dtype, order="C"),
        )

    @property
    def count(self) -> int:
        return self.sd.shape[-1]

    def change(self, hour: int, terms: np.ndarray, own: np.ndarray, errors: Any) -> np.ndarray:
        """Δx and Δd on (series, draw).

        `terms` are the shared ones before the changes, on (term, draw), and `own` is on
        (deviation, term, draw). `errors` are on (series, draw), in the series' units.
        """
        size = self.now.shape[1]
        city = _applied(self.impact[hour], _applied(self.city[hour], terms) + errors[:size])
        return np.concatenate([city, self._stations(hour, terms, own, city) + errors[size:]])

    def errors(
        self, hour: int, terms: np.ndarray, own: np.ndarray, change: np.ndarray
    ) -> np.ndarray:
        """The inverse of `change`."""
        city = change[: self.now.shape[1]]
        expected = _applied(self.city[hour], terms) + _applied(self.now[hour], city)
        return change - np.concatenate([expected, self._stations(hour, terms, own, city)])

    def _stations(
        self, hour: int, terms: np.ndarray, own: np.ndarray, city: np.ndarray
    ) -> np.ndarray:
        from_past = _applied(self.own[hour], own)[:, 0]
        from_city = _applied(self.shared[hour], np.concatenate([terms, city])[self.used])
        return from_city.reshape(-1, from_city.shape[-1]) + from_past

    def residuals(self, rows: EquationRows) -> np.ndarray:
        """The errors of the rows under the only draw, on (time, series)."""
        found = np.empty_like(rows.change)
        size = self.now.shape[1]
        for hour in np.unique(rows.hours):
            at = rows.hours == hour
            terms = rows.shared[at, :-size].T
            own = rows.own[at].transpose(1, 2, 0)
            found[at] = self.errors(hour, terms, own, rows.change[at].T).T
        return found
