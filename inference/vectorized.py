"""A graph's variables for many draws at once, in NumPy, so that nothing has to be compiled."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

type Values = Mapping[Any, np.ndarray]  # for each variable of a graph, on (draw, its own shape)


def draw_together(
    outputs: Sequence[Any], given: Values, count: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """`count` independent draws of the outputs, each with its own values of the `given`.

    Where a given random variable is NaN, it is drawn too.
    """
    given = {
        variable: values.astype(variable.dtype, copy=False) for variable, values in given.items()
    }
    try:
        function = _function(outputs, given, count, rng)
    except NotImplementedError:  # a loop that draws random numbers
        function = _function(outputs, given, None, rng)
        each = [function(*(values[i, ...] for values in given.values())) for i in range(count)]
        return [np.stack(values) for values in zip(*each, strict=True)]
    found = zip(outputs, function(*given.values()), strict=True)
    return [np.broadcast_to(v, (count, *v.shape[v.ndim - out.ndim :])) for out, v in found]


def _function(
    outputs: Sequence[Any], given: Values, count: int | None, rng: np.random.Generator
) -> Callable[..., list[np.ndarray]]:
    """Of the given variables' values. Without a `count` it serves one draw at a time."""
    import pytensor
    import pytensor.tensor as pt
    from pymc.pytensorf import collect_default_updates
    from pytensor.graph import graph_inputs
    from pytensor.tensor.random.type import RandomType

    batch = () if count is None else (None,)
    inputs = {v: pt.tensor(dtype=v.dtype, shape=(*batch, *v.type.shape)) for v in given}
    partly_given = {v: inputs[v] for v in given if v.owner and np.isnan(given[v]).any()}
    known = {v: inputs[v] for v in given if v not in partly_given}
    for variable in graph_inputs(outputs, blockers=known):
        if isinstance(variable.type, RandomType):
            known[variable] = pytensor.shared(rng.spawn(1)[0], borrow=True)
    vectorized = _vectorized(outputs, known, partly_given, count)
    return pytensor.function(
        list(inputs.values()),
        [pytensor.Out(output, borrow=True) for output in vectorized],
        updates=collect_default_updates(vectorized) if count is None else None,
        mode=pytensor.compile.Mode("py", None),
        on_unused_input="ignore",
        accept_inplace=True,
    )


def _vectorized(
    outputs: Sequence[Any], known: dict[Any, Any], partly_given: dict[Any, Any], count: int | None
) -> list[Any]:
    """`vectorize_graph` would give all draws the same noise where its parameters are fixed."""
    import pytensor.tensor as pt
    from pytensor.compile.builders import OpFromGraph
    from pytensor.graph.replace import vectorize_graph
    from pytensor.graph.traversal import toposort
    from pytensor.tensor.random.op import RandomVariable
    from pytensor.tensor.random.type import RandomType
    from pytensor.tensor.shape import Shape

    known = dict(known)
    for node in toposort(outputs, blockers=list(known)):
        op = node.op
        inputs = [known.get(variable, variable) for variable in node.inputs]
        pairs = list(zip(node.inputs, inputs, strict=True))
        if count is None:
            results = _applied(node, inputs)
        elif isinstance(op, OpFromGraph):
            inner = dict(zip(op.inner_inputs, inputs, strict=True))
            results = _vectorized(op.inner_outputs, inner, {}, count)
        elif isinstance(op, RandomVariable):
            results = _independent(op, pairs, count)
        elif isinstance(op, Shape) and _is_batched(*pairs[0]):  # the same for all draws
            results = [pt.as_tensor(tuple(inputs[0].shape)[1:], dtype="int64")]
        elif any(isinstance(variable.type, RandomType) for variable in inputs):
            raise NotImplementedError
        elif any(_is_batched(*pair) for pair in pairs):
            own = [old.clone() if old.owner is None else old.type() for old in node.inputs]
            results = vectorize_graph(_applied(node, own), dict(zip(own, inputs, strict=True)))
        else:
            results = _applied(node, inputs)
        for old, new in zip(node.outputs, results, strict=True):
            if old in partly_given:
                new = pt.switch(pt.isnan(partly_given[old]), new, partly_given[old])
            known.setdefault(old, new)
    return [known.get(output, output) for output in outputs]


def _applied(node: Any, inputs: list[Any]) -> list[Any]:
    from pytensor.graph import Apply

    return Apply(node.op, inputs, [output.type() for output in node.outputs]).outputs


def _is_batched(old: Any, new: Any) -> bool:
    return getattr(new.type, "ndim", 0) > getattr(old.type, "ndim", 0)


def _independent(op: Any, pairs: list[tuple[Any, Any]], count: int) -> list[Any]:
    """A random variable's outputs, with the draws as a first axis."""
    import pytensor.tensor as pt

    (_, rng), (_, size), *rest = pairs
    parameters = [new if _is_batched(old, new) else new[None] for old, new in rest]
    if getattr(size.type, "ndim", None) is None:
        parameters[0] = pt.broadcast_to(parameters[0], (count, *tuple(parameters[0].shape)[1:]))
    else:
        size = (count, *tuple(size))
    return op.make_node(rng, size, *parameters).outputs
