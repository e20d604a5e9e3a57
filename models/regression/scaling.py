"""Standardised parameters on the data's own scale, in NumPy and PyTensor alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from exceedance.models.regression.daily import MEAN
from exceedance.models.regression.design import RegressionTraining

Parameters = Mapping[str, Any]


def output_scaling(output: str, training: RegressionTraining) -> tuple[float, float]:
    """An output on its own scale is the first, plus the second times the standardised one."""
    return (training.centre, training.scale) if output == MEAN else (np.log(training.scale), 1.0)


def slope_scaling(output: str, training: RegressionTraining) -> np.ndarray:
    """The matrix that takes standardised slopes to those of the terms as they were given."""
    return output_scaling(output, training)[1] * training.basis


def terms_at_zero(p: Parameters, training: RegressionTraining, output: str) -> Any:
    """The standardised βx where every covariate is zero. A plain network has no such terms."""
    if f"{output}beta_z" not in p:
        return 0.0
    zero = training.standardised(np.zeros(len(training.input_centres)))
    return (p[f"{output}beta_z"] * zero).sum(axis=-1)


def own_intercept(p: Parameters, training: RegressionTraining, output: str = MEAN) -> Any:
    """The linear part of an output where every covariate is zero, on its own scale."""
    centre, scale = output_scaling(output, training)
    return centre + scale * (p[f"{output}intercept_z"] + terms_at_zero(p, training, output))
