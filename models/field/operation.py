"""A compiled kernel that stands for the scan in `SpaceTimeGP`'s graph.

On 69 stations and a year, the scan's gradient is too slow for NUTS, and takes minutes to compile.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.raise_op import CheckAndRaise

from exceedance.models.compiling import kernel, source_key

_USE_SCAN = 'Build the model with likelihood="scan" for this derivative.'
_PARTS = 3


@kernel(error_model="numpy")
def _filter_and_back(
    series: np.ndarray, variances: np.ndarray, rho: np.ndarray, spread: np.ndarray, noise: float
) -> tuple[np.ndarray, ...]:
    """The steps of `series_densities`, and then the chain rule through them backward."""
    days, count = series.shape
    terms = np.full(days, -0.5 * count * np.log(2 * np.pi))
    d_series = np.empty_like(series)
    d_variances = np.zeros_like(variances)
    d_rho = np.zeros(_PARTS)
    d_noise = np.zeros(1)
    d_spread = np.zeros(days)
    loading = np.ones(_PARTS)
    # Each day's state after its reading, and what the reading did to it.
    means = np.empty((days, _PARTS))
    covariances = np.empty((days, _PARTS, _PARTS))
    gains = np.empty((days, _PARTS))
    errors = np.empty(days)
    precisions = np.empty(days)
    mean = np.empty(_PARTS)
    covariance = np.empty((_PARTS, _PARTS))
    cross = np.empty(_PARTS)
    for n in range(count):
        mean[:] = 0
        covariance[:] = 0
        for i in range(_PARTS):
            covariance[i, i] = variances[i, n]
        for t in range(days):
            loading[0] = spread[t]
            error = series[t, n]
            variance = noise * spread[t] ** 2
            for i in range(_PARTS):
                cross[i] = spread[t] * covariance[i, 0] + covariance[i, 1] + covariance[i, 2]
                error = error - loading[i] * mean[i]
                variance = variance + loading[i] * cross[i]
            errors[t] = error
            precisions[t] = (precision := 1 / variance)
            terms[t] -= 0.5 * (np.log(variance) + error * error * precision)
            for i in range(_PARTS):
                gains[t, i] = gain = cross[i] * precision
                means[t, i] = mean[i] + gain * error
                mean[i] = rho[i] * means[t, i]
                for j in range(_PARTS):
                    covariances[t, i, j] = covariance[i, j] - gain * cross[j]
                    covariance[i, j] = rho[i] * rho[j] * covariances[t, i, j]
                covariance[i, i] += (1 - rho[i] ** 2) * variances[i, n]

        # From here on these hold the derivatives by what they are named after.
        mean[:] = 0
        covariance[:] = 0
        for t in range(days - 1, -1, -1):
            scaled = errors[t] * precisions[t]
            onward = 0.0
            d_variance = -0.5 * precisions[t]
            for i in range(_PARTS):
                d_variances[i, n] += (1 - rho[i] ** 2) * covariance[i, i]
                d_own = mean[i] * means[t, i] - 2 * rho[i] * variances[i, n] * covariance[i, i]
                mean[i] *= rho[i]
                pull = 0.0
                for j in range(_PARTS):
                    d_own += 2 * covariance[i, j] * rho[j] * covariances[t, i, j]
                    covariance[i, j] *= rho[i] * rho[j]
                    pull += covariance[i, j] * gains[t, j]
                d_rho[i] += d_own
                cross[i] = mean[i] * scaled - 2 * pull
                onward += mean[i] * gains[t, i]
                d_variance += pull * gains[t, i]
            d_variance += scaled * (0.5 * scaled - onward)
            d_series[t, n] = onward - scaled
            d_noise[0] += d_variance * spread[t] ** 2
            loading[0] = spread[t]
            of_field = gains[t, 0] / precisions[t]  # its covariance with the reading
            d_spread[t] += 2 * d_variance * (of_field + noise * spread[t])
            d_spread[t] -= (onward - scaled) * (means[t, 0] - gains[t, 0] * errors[t])
            for i in range(_PARTS):
                d_spread[t] += cross[i] * (covariances[t, i, 0] + gains[t, i] * of_field)
                mean[i] -= (onward - scaled) * loading[i]
                for j in range(_PARTS):
                    covariance[i, j] += 0.5 * (cross[i] * loading[j] + cross[j] * loading[i])
                    covariance[i, j] += d_variance * loading[i] * loading[j]
        for i in range(_PARTS):
            d_variances[i, n] += covariance[i, i]
    return terms, d_series, d_variances, d_rho, d_spread, d_noise


class SeriesFilter(Op):
    """The days' terms, and the gradient of their sum by each input, from one pass."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        inputs = tuple(pt.as_tensor(each).astype("float64") for each in inputs)
        return Apply(self, inputs, [pt.dvector(), *(each.type() for each in inputs)])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        *arrays, noise = (np.array(each, order="C") for each in inputs)
        for output, value in zip(outputs, _filter_and_back(*arrays, noise[0]), strict=True):
            output[0] = value

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        weights, *of_gradients = cotangents
        if not all(isinstance(each.type, DisconnectedType) for each in of_gradients):
            return [grad_not_implemented(self, i, v, _USE_SCAN) for i, v in enumerate(inputs)]
        alike = CheckAndRaise(ValueError, f"The days have different weights. {_USE_SCAN}")
        weight = alike(weights[0], pt.eq(weights, weights[0]).all())
        return [weight * gradient for gradient in outputs[1:]]


@register_funcify_and_cache_key(SeriesFilter)
def _in_numba(op: SeriesFilter, **_: Any) -> tuple[Any, str]:
    @numba_njit
    def run(series: Any, variances: Any, rho: Any, spread: Any, noise: Any) -> Any:
        # Copies have the one type, contiguous and writable, that the kernel is compiled for.
        return _filter_and_back(
            series.copy(), variances.copy(), rho.copy(), spread.copy(), noise[0]
        )

    return run, source_key(op, __file__)


def compiled_densities(
    series: Any, variances: Any, persistence: Any, spread: Any, noise: Any
) -> Any:
    return SeriesFilter()(series, variances, persistence, spread, noise[None])[0]
