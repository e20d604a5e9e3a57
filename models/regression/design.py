"""From a table of days to a regression's matrices, with the checks that make them usable."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from exceedance.core.errors import ExceedanceError, listing, warn
from exceedance.core.spec import Spec
from exceedance.models.new_data import require_fitted_units
from exceedance.models.regression.terms import columns_of, contains, input_columns, input_matrix
from exceedance.monitoring.daily.days import Days
from exceedance.monitoring.quantities import UNKNOWN_UNITS

_COLLINEAR = 1e-7  # the smallest singular value, as a share of the largest
_FAR_OUTSIDE = 10  # standard deviations beyond the range of the training days


class RegressionTraining(Spec):
    """What a fit stores about its training days."""

    input_centres: list[float]
    input_scales: list[float]
    input_ranges: list[tuple[float, float]]
    input_units: dict[str, str]
    centre: float  # of the target on the model's scale
    scale: float
    floor: float | None  # half the least positive value; None if the target can be negative
    units: str
    statistic: str
    station: str
    days: int
    period: tuple[str, str] | None
    forecast_inputs: list[str]
    features: dict[str, Any] | None  # the options of `daily_features`, if it made the days
    input_mixing: list[list[float]] | None = None  # see `interaction_mixing`

    @property
    def basis(self) -> np.ndarray:
        """The matrix that takes the centred terms to the standardised inputs."""
        return np.diag(1 / np.array(self.input_scales)) @ self._mixing

    @property
    def _mixing(self) -> np.ndarray:
        return np.array(self.input_mixing or np.eye(len(self.input_scales)))

    def standardised(self, inputs: np.ndarray) -> np.ndarray:
        scaled = (inputs - np.array(self.input_centres)) / np.array(self.input_scales)
        return scaled @ self._mixing if self.input_mixing else scaled


@dataclass(frozen=True)
class RegressionDesign:
    """The days that have every input, in order: standardised inputs, and the target as measured.

    Training days have the target too. On new days it is NaN where it is not known.
    """

    days: Days
    x: np.ndarray
    y: np.ndarray
    training: RegressionTraining
    notes: list[str]
    asked: pd.DatetimeIndex  # the days to label draws with
    own_scaling: bool  # whether `training` comes from these days
    layer_dtype: str | None = None  # the precision of the compiled hidden layer, if it is used
    for_fitting: bool = False  # then no user sets the graph's data or variables


def interaction_mixing(
    days: Days, terms: Sequence[str], fixed: set[str]
) -> list[list[float]] | None:
    """The matrix that orthogonalises each scaled interaction against its lower-order terms.

    A raw product is collinear with its factors if they lie far from zero, and a prior on it would
    then mean one thing in kelvin and another in degrees. The `fixed` terms have priors on their
    own coefficients, which mixing would change.
    """
    inputs = input_matrix(days, terms)
    scaled = (inputs - inputs.mean(axis=0)) / inputs.std(axis=0)
    mixing = np.eye(len(terms))
    for i, term in enumerate(terms):
        if lower := [j for j, t in enumerate(terms) if t not in fixed and contains(days, term, t)]:
            mixing[lower, i] = -np.linalg.lstsq(scaled[:, lower], scaled[:, i])[0]
            mixing[:, i] /= (scaled @ mixing[:, i]).std()
    return None if np.array_equal(mixing, np.eye(len(terms))) else mixing.tolist()


def constant_terms(inputs: np.ndarray, terms: Sequence[str]) -> list[str]:
    flat = np.ptp(inputs, axis=0) <= 1e-12 * np.abs(inputs).max(axis=0)
    return [term for term, constant in zip(terms, flat, strict=True) if constant]


def require_independent(inputs: np.ndarray, terms: Sequence[str]) -> None:
    """Refuse inputs whose coefficients are not identified."""
    if not terms:
        return
    if constant := constant_terms(inputs, terms):
        raise ExceedanceError(
            f"{listing(constant)}: constant over the {len(inputs)} training days, so its effect "
            "cannot be estimated. Leave it out of the covariates."
        )
    scaled = (inputs - inputs.mean(axis=0)) / inputs.std(axis=0)
    _, singular, directions = np.linalg.svd(scaled, full_matrices=False)
    if singular[-1] < _COLLINEAR * singular[0]:
        involved = np.array(terms)[np.abs(directions[-1]) > 1e-4]
        raise ExceedanceError(
            f"The covariates {listing(involved)} are collinear: one is a linear combination of "
            "the others and the intercept. Leave one of them out."
        )


def stated_units(days: Days, terms: Sequence[str]) -> dict[str, str]:
    names = [name for name in columns_of(days, terms) if days.stated("units", name)]
    return {name: days.units(name) for name in names if days.units(name) != UNKNOWN_UNITS}


def new_inputs(days: Days, terms: Sequence[str], training: RegressionTraining) -> np.ndarray:
    """Standardised inputs of days to predict. A row with a missing input is all NaN."""
    for name, units in stated_units(days, terms).items():
        require_fitted_units(name, units, training.input_units.get(name))
    inputs = input_matrix(days, terms)
    complete = days.predictable(input_columns(days, terms))
    for term, values, (low, high), scale in zip(
        terms, inputs.T, training.input_ranges, training.input_scales, strict=True
    ):
        if (far := np.maximum(low - values, values - high) > _FAR_OUTSIDE * scale).any():
            warn(
                f"{term} is {values[far][0]:g} on {days.first(far)}, far outside the range of "
                f"the training days, {low:g} to {high:g}. Check its units."
            )
    return np.where(complete[:, None], training.standardised(inputs), np.nan)
