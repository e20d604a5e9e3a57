"""The fitted hourly equations as arrays, with the estimates that their graph takes as fixed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import linalg

from exceedance.models.forecaster.hours.equations import Equation
from exceedance.models.forecaster.hours.parameters import Parameters
from exceedance.models.forecaster.hours.rows import Climatology
from exceedance.models.forecaster.inputs import ForecasterTraining
from exceedance.models.transforms import concentrations


def parameters_in(source: xr.Dataset, equations: list[Equation]) -> Parameters:
    """From a posterior, or from estimates without draws."""

    def values(stem: str, equation: Equation) -> np.ndarray:
        drawn = source[f"{stem}_{equation.layout.name}"].values
        return drawn.reshape(-1, len(equation.rows), drawn.shape[-1])

    return Parameters.of(equations, [(values("beta", e), values("sigma2", e)) for e in equations])


@dataclass(frozen=True)
class Dynamics:
    """What the graph takes as fixed. `mean` holds the point estimates of the hourly equations."""

    training: ForecasterTraining
    nu: float
    mean: Parameters
    station_correlation: np.ndarray
    climatology: Climatology

    @cached_property
    def mixing(self) -> np.ndarray:
        """The lower Cholesky factor of the correlation of all series' errors."""
        stations = np.linalg.cholesky(self.station_correlation)
        return linalg.block_diag(np.eye(len(self.training.signals)), stations)

    @cached_property
    def owner(self) -> np.ndarray:
        """The position of each deviation's signal."""
        signals = np.arange(len(self.training.signals))[-len(self.training.pollutants) :]
        return signals.repeat(len(self.training.stations))

    def roots(self, values: np.ndarray) -> np.ndarray:
        """From series on (..., series, ·) to the readings' roots on (..., deviation, ·)."""
        return values[..., self.owner, :] + values[..., len(self.training.signals) :, :]

    def concentrations(self, roots: np.ndarray) -> np.ndarray:
        """From (time, deviation, draw) to (pollutant, draw, time, station)."""
        parts = zip(
            np.split(roots, len(self.training.powers), 1), self.training.powers, strict=True
        )
        return np.stack([concentrations(*pair) for pair in parts]).transpose(0, 3, 1, 2)

    def noise(self, rng: np.random.Generator, *shape: int) -> np.ndarray:
        """Multivariate t with unit variances and no correlation, on (..., series, draw)."""
        *lead, draws = shape
        normal = rng.standard_normal((*lead, len(self.mixing), draws), dtype=np.float32)
        scale = np.sqrt((self.nu - 2) / rng.chisquare(self.nu, (*lead, 1, draws)))
        return normal * scale.astype(np.float32)
