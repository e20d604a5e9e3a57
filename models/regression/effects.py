"""Standardised parameters as effects on the covariates' own scale."""

import numpy as np
from scipy import linalg

from exceedance.models.regression.design import RegressionTraining
from exceedance.models.regression.predictor import Regression
from exceedance.models.regression.scaling import (
    Parameters,
    output_scaling,
    own_intercept,
    slope_scaling,
)


def own_scale(
    model: Regression, parameters: Parameters, x: np.ndarray, training: RegressionTraining
) -> dict[str, np.ndarray]:
    """For parameters on (sample, ...): each output's `intercept` and `beta`, and `sigma`.

    A network has no coefficients. It gets `mean_slope`, its slope averaged over the days `x`,
    and the `intercept` of its mean's linear part.
    """
    found = {"intercept": own_intercept(parameters, training)}
    derivative = _mean_derivative(parameters, x) if model.hidden_units else None
    for output in model.outputs:
        transform = slope_scaling(output, training).T
        slopes = parameters.get(f"{output}beta_z", 0.0)
        if derivative is not None:
            unit_slopes = derivative * parameters[f"{output}output_weights"]
            slopes = slopes + np.einsum("su,sut->st", unit_slopes, parameters["input_weights"])
            found[f"{output}mean_slope"] = slopes @ transform
        else:
            found[f"{output}beta"] = slopes @ transform
            found[f"{output}intercept"] = own_intercept(parameters, training, output)
    if "sigma_z" in parameters:
        found["sigma"] = training.scale * parameters["sigma_z"]
    return found


def _mean_derivative(parameters: Parameters, x: np.ndarray) -> np.ndarray:
    """The activation's derivative on (sample, unit), averaged over days."""
    means = []
    for bias, weights in zip(parameters["hidden_bias"], parameters["input_weights"], strict=True):
        square = 1 + (bias[:, None] + weights @ x.T) ** 2
        means.append(np.mean(1 / (square * np.sqrt(square)), axis=1))
    return np.array(means)


def own_covariance(
    model: Regression, covariance: np.ndarray, training: RegressionTraining
) -> np.ndarray:
    """The covariance of a linear model's intercepts and coefficients on their own scale."""
    transform = linalg.block_diag(1.0, training.basis)
    transform[0, 1:] = training.standardised(np.zeros(len(training.input_centres)))
    blocks = [output_scaling(output, training)[1] * transform for output in model.outputs]
    added = len(covariance) - len(blocks) * len(transform)  # by a subclass, on their own scale
    whole = linalg.block_diag(*blocks, np.eye(added))
    return whole @ covariance @ whole.T
