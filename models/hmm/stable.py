"""Numerically stable functions of PyTensor variables, with stable gradients."""

from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

_LOG_LARGE = 8.0


def log_rising(log_a: Any, count: Any) -> Any:
    """log Γ(a + count) / Γ(a), for any a.

    The first factor is separate, since a may underflow. For large a the difference of log gamma
    functions loses precision, so Stirling's series is used.
    """
    a = pt.exp(pt.minimum(log_a, _LOG_LARGE + 1))
    small = (count > 0) * (log_a + pt.gammaln(a + pt.maximum(count, 1)) - pt.gammaln(a + 1))
    a = pt.exp(pt.clip(log_a, _LOG_LARGE - 1, 100))
    large = count * (log_a - 1 - 1 / (12 * a * (a + count)))
    large += (a + count - 0.5) * pt.log1p(count / a)
    return pt.where(log_a < _LOG_LARGE, small, large)


def logsumexp(values: Any, axis: int) -> Any:
    """Shifted by hand, so that the gradient too is stable, whatever rewrites apply."""
    top = disconnected_grad(values.max(axis=axis, keepdims=True))
    return pt.log(pt.exp(values - top).sum(axis=axis)) + top.squeeze(axis)


def normalised(logits: Any) -> Any:
    return logits - logsumexp(logits, axis=-1)[..., None]


def log_choose(n: Any, y: Any) -> Any:
    """Minus infinity where y is not one of 0 to n."""
    # From a table, since a gamma function for each count would cost half as much as the kernel.
    log_factorial = pt.gammaln(pt.arange(n.max() + 1) + 1.0)
    possible = pt.clip(y, 0, n)
    value = log_factorial[n] - log_factorial[possible] - log_factorial[n - possible]
    return pt.where(pt.eq(y, possible), value, -float("inf"))
