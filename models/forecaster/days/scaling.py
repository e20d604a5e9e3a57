"""From one pollutant's inputs at one horizon to its regressions' terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from exceedance.models.forecaster.days import imputation
from exceedance.models.forecaster.days.terms import BASIS_FUNCTIONS, Terms
from exceedance.models.gap_filling import mean_present

# An input is clipped at so many standard deviations, since the regressions are linear.
MAX_Z = 4
# A pollutant's own past and guidance are clipped later, so that an episode is not cut short.
_MAX_Z_OWN = 12
_LEAST_GUIDED_DAYS = 10
# An error's scale is at most so many times its outcome's sd. Where most days are zero, the
# logarithm of the scale is steep, and would extrapolate without bound.
MAX_SCALE = 2


@dataclass(frozen=True)
class Design:
    """The terms of some days, or of one day's paths."""

    network_terms: np.ndarray
    network_spread_terms: np.ndarray
    pooled_terms: np.ndarray
    local_terms: np.ndarray
    station_spread_terms: np.ndarray

    DIMS: ClassVar[dict[str, tuple[str, ...]]] = {
        "network_terms": ("day", "network_term"),
        "network_spread_terms": ("day", "network_spread_term"),
        "pooled_terms": ("day", "station", "pooled_term"),
        "local_terms": ("day", "local_term"),
        "station_spread_terms": ("day", "station", "station_spread_term"),
    }

    @classmethod
    def joined(cls, designs: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([vars(each)[name] for each in designs]) for name in cls.DIMS))


def robust_rms(values: np.ndarray) -> np.ndarray:
    """Each column's root mean square, with outliers clipped at MAX_Z times that."""
    squares = values**2
    for _ in range(3):
        squares = np.minimum(squares, MAX_Z**2 * mean_present(squares, 0))
    return np.sqrt(mean_present(squares, 0))


def inverse_rms(values: np.ndarray, least: np.ndarray | float = 0) -> np.ndarray:
    """1 / `robust_rms`, and 0 where that is only rounding error."""
    size = robust_rms(values)
    return 1 / np.where(size > 1e-6 * least + 1e-12, size, np.inf)


def _kernel(inputs: np.ndarray, landmarks: np.ndarray) -> np.ndarray:
    """A Gaussian kernel, whose length is the landmarks' typical distance from their centre."""
    length = np.square(landmarks).sum(axis=1).mean() or 1
    squares = np.square(inputs).sum(axis=1)[:, None] + np.square(landmarks).sum(axis=1)
    return np.exp((inputs @ landmarks.T - squares / 2) / length)


@dataclass(frozen=True)
class Scaling:
    """The training days' standardisation and basis. An input with the factor 0 is not used."""

    centre: np.ndarray
    factor: np.ndarray
    precision: np.ndarray
    station_factor: np.ndarray
    landmarks: np.ndarray
    projection: np.ndarray
    basis_centre: np.ndarray

    DIMS: ClassVar[dict[str, tuple[str, ...]]] = {
        "centre": ("input",),
        "factor": ("input",),
        "precision": ("input", "other_input"),
        "station_factor": ("station_input",),
        "landmarks": ("landmark", "curved_input"),
        "projection": ("landmark", "basis_function"),
        "basis_centre": ("basis_function",),
    }

    @classmethod
    def of(cls, terms: Terms, inputs: np.ndarray, station_inputs: np.ndarray) -> Self:
        centre = np.nan_to_num(mean_present(inputs, 0))
        centre[0] = 0  # the intercept
        factor = inverse_rms(inputs - centre, np.abs(centre))
        guided = is_guidance(terms)
        # A horizon that the archive seldom reaches does without it.
        factor[guided & ((~np.isnan(inputs)).sum(axis=0) < _LEAST_GUIDED_DAYS)] = 0
        scaled = _standardised(inputs, centre, factor)
        present = ~np.isnan(scaled[:, guided & (factor > 0)]).all(axis=1)
        precision = imputation.precision_of(scaled[present] if present.any() else scaled)

        # Nyström's basis functions of a Gaussian process, around some of the training days.
        kernel_inputs = imputation.expected(scaled, precision) @ terms.matrices["curved"]
        count = BASIS_FUNCTIONS if terms.training.seasonal else 0
        landmarks = kernel_inputs[np.linspace(0, len(kernel_inputs) - 1, count).astype(int)]
        projection = np.empty((0, 0))
        basis_centre = np.empty(0)
        if count:
            values, vectors = np.linalg.eigh(_kernel(landmarks, landmarks))
            # The symmetric root is the same on every machine, whatever signs the vectors have.
            projection = vectors / np.sqrt(values + 1e-3) @ vectors.T
            basis = _kernel(kernel_inputs, landmarks) @ projection
            projection *= 1 / (basis.var(axis=0).mean() ** 0.5 or 1)
            basis_centre = _kernel(kernel_inputs, landmarks).mean(axis=0) @ projection
        station_factor = inverse_rms(station_inputs.reshape(-1, station_inputs.shape[-1]))
        station_factor[list(terms.station_inputs).index("gaps")] = 1
        return cls(centre, factor, precision, station_factor, landmarks, projection, basis_centre)

    def standardised(self, inputs: np.ndarray) -> np.ndarray:
        return _standardised(inputs, self.centre, self.factor)

    def training_design(
        self, terms: Terms, inputs: np.ndarray, station_inputs: np.ndarray
    ) -> Design:
        """With each gap at its expected value. The spread allows for guidance that was imputed."""
        scaled = self.standardised(inputs)
        used = is_guidance(terms) & (self.factor > 0)
        imputed = np.isnan(scaled[:, used]).sum(axis=1) / max(used.sum(), 1)
        filled = imputation.expected(scaled, self.precision)
        return self.design(terms, filled, station_inputs, imputed)

    def design(
        self, terms: Terms, scaled: np.ndarray, station_inputs: np.ndarray, imputed: np.ndarray
    ) -> Design:
        """From standardised inputs without gaps. A station's gap counts as its usual value."""
        scaled = scaled * (self.factor > 0)
        near = np.clip(scaled, -MAX_Z, MAX_Z)
        sums = {name: near @ matrix for name, matrix in terms.matrices.items()}
        sums["linear"] = np.where(terms.pollutant_inputs, scaled, near) @ terms.matrices["linear"]
        products = sums["year"][:, :, None] * sums["interacting"][:, None]
        network = [sums["linear"], products.reshape(len(scaled), -1)]
        if len(self.landmarks):
            basis = _kernel(sums["curved"], self.landmarks) @ self.projection
            network.append(basis - self.basis_centre)

        own = np.clip(np.nan_to_num(station_inputs * self.station_factor), -MAX_Z, MAX_Z)
        own = np.broadcast_to(own, (len(scaled), *own.shape[1:]))
        names = list(terms.station_inputs)
        shared = sums["station spread"][:, None]
        pooled = [k for k, group in enumerate(terms.station_inputs.values()) if group]
        spread = own[..., [names.index(name) for name in terms.station_spread[:3]]]
        return Design(
            np.hstack(network),
            np.c_[sums["spread"], imputed],
            np.dstack([own[..., pooled], spread[..., :1] * sums["local"][:, None, 1:]]),
            sums["local"],
            np.concatenate([spread, shared.repeat(own.shape[1], axis=1)], axis=-1),
        )


def is_guidance(terms: Terms) -> np.ndarray:
    return np.array([str(group).startswith("guidance") for group in terms.inputs.values()])


def _standardised(inputs: np.ndarray, centre: np.ndarray, factor: np.ndarray) -> np.ndarray:
    scaled = np.clip((inputs - centre) * factor, -_MAX_Z_OWN, _MAX_Z_OWN)
    return np.where(factor > 0, scaled, 0)
