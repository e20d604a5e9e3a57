"""Gamma draws in single precision, for samplers that need a million in each sweep."""

import numpy as np

# Arrays of so many values stay in the processor's cache.
_AT_ONCE = 2**15


def standard_gamma(shape: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """`size` draws for each row of `shape`, which has one column or `size` of them."""
    drawn = np.empty((len(shape), size), np.float32)
    for shapes, row in zip(shape.astype(np.float32), drawn, strict=True):
        for first in range(0, size, _AT_ONCE):
            part = slice(first, first + _AT_ONCE)
            _fill(row[part], shapes if len(shapes) == 1 else shapes[part], rng)
    return drawn


def _fill(out: np.ndarray, shape: np.ndarray, rng: np.random.Generator) -> None:
    """One round of Marsaglia and Tsang's method, on whole arrays. NumPy draws what it rejects."""
    half = (len(out) + 1) // 2
    uniform = 1 - rng.random((4, half), dtype=np.float32)
    radius = np.sqrt(-2 * np.log(uniform[0]))
    angle = np.float32(2 * np.pi) * uniform[1]
    normal = np.concatenate([radius * np.cos(angle), radius * np.sin(angle)])[: len(out)]
    d = shape - 1 / 3
    with np.errstate(invalid="ignore", divide="ignore"):  # NaN is rejected
        v = 1 + normal / np.sqrt(9 * d)
        v *= v * v
        bound = normal * normal / 2 + d * (1 - v + np.log(v))
    accepted = np.log(uniform[2:]).ravel()[: len(out)] < bound
    if shape.min() < 1:  # where the method does not hold
        accepted &= shape >= 1
    np.multiply(d, v, out=out)
    again = np.flatnonzero(~accepted)
    out[again] = rng.standard_gamma(shape[0] if len(shape) == 1 else shape[again], len(again))
