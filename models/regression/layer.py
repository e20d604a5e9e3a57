"""A network's predictors as one compiled operation: the accelerator of `Regression.predictors`.

As a plain graph, a hidden layer and its gradient take six times as long. `x` is on
(1 + term, day), with ones in its first row, and sets the precision. `first` has a row for each
hidden unit and then for each output: its bias, and its weights on the terms. `second` is on
(output, unit).
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from exceedance.models.compiling import kernel, source_key

# Sums may be reordered into vector instructions, but infinities and NaN keep their meaning.
_compiled = kernel(fastmath={"reassoc", "contract"}, error_model="numpy")


@_compiled
def _add(total: np.ndarray, weight: float, row: np.ndarray) -> None:
    for i in range(len(total)):
        total[i] += weight * row[i]


@_compiled
def _eight_dots(left: tuple[np.ndarray, ...], right: tuple[np.ndarray, ...]) -> tuple[Any, ...]:
    """Of two rows with four, at once, since reading the values costs more than multiplying them."""
    a, b = left
    w, x, y, z = right
    aw = ax = ay = az = bw = bx = by = bz = a.dtype.type(0)
    for i in range(len(a)):
        aw += a[i] * w[i]
        ax += a[i] * x[i]
        ay += a[i] * y[i]
        az += a[i] * z[i]
        bw += b[i] * w[i]
        bx += b[i] * x[i]
        by += b[i] * y[i]
        bz += b[i] * z[i]
    return aw, ax, ay, az, bw, bx, by, bz


@_compiled
def _row(rows: np.ndarray, k: int) -> np.ndarray:
    return rows[min(k, len(rows) - 1)]


@_compiled
def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left @ right.T, over which BLAS takes longer when it is so thin."""
    found = np.empty((len(left), len(right)))
    for r in range(0, len(left), 2):
        for c in range(0, len(right), 4):
            four = right[c], _row(right, c + 1), _row(right, c + 2), _row(right, c + 3)
            dots = _eight_dots((left[r], _row(left, r + 1)), four)
            for i in range(min(2, len(left) - r)):
                for k in range(min(4, len(right) - c)):
                    found[r + i, c + k] = dots[4 * i + k]
    return found


@_compiled
def _as_type(values: np.ndarray, like: np.ndarray) -> np.ndarray:
    """A loop, which Numba compiles much faster than `astype`."""
    copy = np.empty(values.shape, like.dtype)
    for row in range(len(values)):
        for i in range(values.shape[1]):
            copy[row, i] = values[row, i]
    return copy


@_compiled
def _forward(
    x: np.ndarray, first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The predictors on (output, day), and the hidden units' values and slopes."""
    outputs, units = second.shape
    days = x.shape[1]
    real = x.dtype.type
    # One product gives the hidden units' totals and the outputs' linear parts.
    totals = _as_type(first, x) @ x
    slopes = np.empty((units, days), x.dtype)
    for u in range(units):
        value = totals[u]
        slope = slopes[u]
        for i in range(days):
            shrink = real(1) / math.sqrt(real(1) + value[i] * value[i])
            value[i] = value[i] * shrink
            slope[i] = shrink * shrink * shrink
        for o in range(outputs):
            _add(totals[units + o], real(second[o, u]), value)
    return _as_type(totals[units:], second), totals[:units], slopes


@_compiled
def _backward(
    x: np.ndarray, second: np.ndarray, values: np.ndarray, slopes: np.ndarray, by_output: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradients by `first` and `second`, by back-propagation."""
    outputs, units = second.shape
    real = x.dtype.type
    upstream = _as_type(by_output, x)
    by_total = np.zeros((units + outputs, x.shape[1]), x.dtype)
    for u in range(units):
        row = by_total[u]
        slope = slopes[u]
        for o in range(outputs):
            weight = real(second[o, u])
            by_own = upstream[o]
            for i in range(len(row)):
                row[i] += weight * by_own[i] * slope[i]
    for o in range(outputs):
        _add(by_total[units + o], real(1), upstream[o])
    return _products(by_total, x), _products(upstream, values)


class Forward(Op):
    __props__ = ()

    def make_node(self, x: Any, first: Any, second: Any) -> Apply:
        kept = [pt.matrix(dtype=x.dtype) for _ in range(2)]
        return Apply(self, [x, first, second], [pt.dmatrix(), *kept])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        for output, value in zip(outputs, _forward(*inputs), strict=True):
            output[0] = value

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        x, _, second = inputs
        by_weights = Backward()(x, second, *outputs[1:], cotangents[0])
        return [grad_not_implemented(self, 0, x), *by_weights]


class Backward(Op):
    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [pt.dmatrix(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        outputs[0][0], outputs[1][0] = _backward(*inputs)


@register_funcify_and_cache_key(Forward)
def _forward_in_numba(op: Forward, **_: Any) -> tuple[Any, str]:
    @numba_njit
    def forward(x: Any, first: Any, second: Any) -> Any:
        return _forward(np.ascontiguousarray(x), first, second)

    return forward, source_key(op, __file__)


@register_funcify_and_cache_key(Backward)
def _backward_in_numba(op: Backward, **_: Any) -> tuple[Any, str]:
    @numba_njit
    def backward(x: Any, second: Any, values: Any, slopes: Any, by_output: Any) -> Any:
        rows = np.ascontiguousarray  # a copy only if they are not so already
        return _backward(rows(x), second, rows(values), rows(slopes), by_output)

    return backward, source_key(op, __file__)


def compiled_predictors(
    p: Mapping[str, Any], outputs: Sequence[str], x: np.ndarray, dtype: str
) -> list[Any]:
    """What `Regression.predictors` gives for the standardised inputs `x`, on (day, term)."""
    inputs = pytensor.shared(np.array(np.r_[[np.ones(len(x))], x.T], dtype, order="C"), "layer_x")
    biases = pt.concatenate([p["hidden_bias"], pt.stack([p[f"{o}intercept_z"] for o in outputs])])
    linear = [p.get(f"{o}beta_z", np.zeros(x.shape[1]))[None] for o in outputs]
    weights = pt.concatenate([p["input_weights"], *linear])
    first = pt.concatenate([biases[:, None], weights], axis=1)
    totals = Forward()(inputs, first, pt.stack([p[f"{o}output_weights"] for o in outputs]))[0]
    return [totals[row] for row in range(len(outputs))]
