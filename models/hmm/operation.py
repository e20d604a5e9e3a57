"""The compiled kernel as an operation in the graph, where it stands for the scan.

Here, unlike in the kernel, time is the first axis.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.raise_op import CheckAndRaise

from exceedance.models.compiling import source_key
from exceedance.models.hmm import forward_backward, kernels
from exceedance.models.hmm.kernels import CountArrays, score
from exceedance.models.hmm.parameters import ParameterLayout

_USE_SCAN = 'Build the model with likelihood="scan" for this derivative.'


class ForwardBackward(Op):
    """The log-likelihood's daily terms, and the gradient of their sum, from one pass."""

    __props__ = ("layout",)

    def __init__(self, layout: ParameterLayout) -> None:
        self.layout = layout

    def make_node(self, *inputs: Any) -> Apply:
        inputs = tuple(pt.as_tensor(each).astype("float64") for each in inputs)
        return Apply(self, inputs, [pt.dvector(), inputs[0].type()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        theta, x, z, y, n, first = (np.array(each.T, order="C") for each in inputs)
        layout = self.layout
        series = CountArrays(x, z, y, n, first, layout.states, layout.memory, layout.dispersed)
        _, outputs[1][0], outputs[0][0] = score(theta, series, np.empty(0, int), np.empty((0, 0)))

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        gradients = [grad_not_implemented(self, i, v, _USE_SCAN) for i, v in enumerate(inputs)]
        weights, of_gradient = cotangents
        if isinstance(of_gradient.type, DisconnectedType):
            alike = CheckAndRaise(ValueError, f"The days have different weights. {_USE_SCAN}")
            gradients[0] = alike(weights[0], pt.eq(weights, weights[0]).all()) * outputs[1]
        return gradients


@register_funcify_and_cache_key(ForwardBackward)
def _in_numba(op: ForwardBackward, **_: Any) -> tuple[Any, str]:
    states = op.layout.states
    memory = op.layout.memory
    dispersed = op.layout.dispersed

    @numba_njit
    def run(theta: Any, x: Any, z: Any, y: Any, n: Any, first: Any) -> tuple[Any, Any]:
        # Copies have the one type, contiguous and writable, that the kernel is compiled for.
        series = CountArrays(
            x.T.copy(), z.T.copy(), y.T.copy(), n.T.copy(), first.copy(),
            np.int64(states), np.bool_(memory), np.bool_(dispersed),  # type: ignore[arg-type]
        )  # fmt: skip
        _, gradient, terms = score(theta.copy(), series, np.empty(0, np.int64), np.empty((0, 0)))
        return terms, gradient

    return run, source_key(op, forward_backward.__file__, kernels.__file__, __file__)


def parameter_vector(free: dict[str, Any]) -> Any:
    """The graph's free variables in the order of `ParameterLayout`."""
    emission = free["beta"]
    if "logit_rho" in free:
        emission = pt.concatenate([emission, free["logit_rho"][..., None]], axis=-1)
    parts = [emission.ravel()]
    if "gamma" in free:
        parts.append(free["gamma"].ravel())
    if "initial" in free:
        parts.append(pt.log(free["initial"][0]) - pt.log(free["initial"][1:]))
    return pt.concatenate(parts)
