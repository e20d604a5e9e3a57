"""Rounding as laws prescribe it, and comparing with a level or a share in spite of float error."""

import math
from decimal import Decimal
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike
from pydantic import PositiveFloat

from exceedance.core.errors import ExceedanceError
from exceedance.core.spec import Spec

# Relative to the value. Far below any instrument's resolution, and above a long mean's error.
EXACT = 1e-12
DEFAULT_CAPTURE = 0.75


def float_error(dtype: DTypeLike) -> float:
    """The relative error that averaging or converting may leave in values of this type."""
    return max(EXACT, 4 * float(np.finfo(np.result_type(dtype, np.float32)).eps))


def reaches(values: np.ndarray, level: float, strict: bool, error: float = EXACT) -> np.ndarray:
    """values > level, or ≥. A value within the relative `error` of the level equals it."""
    return values > level * (1 + error) if strict else values >= level * (1 - error)


class Rounding(Spec):
    """To a multiple of `to`. Halves go up by default, where NumPy would round them to even."""

    to: PositiveFloat = 1
    method: Literal["half-up", "half-even", "truncate"] = "half-up"

    def __call__(self, values: np.ndarray, error: float = EXACT) -> np.ndarray:
        steps = values / self.to
        if self.method == "truncate":
            whole = np.trunc(steps * (1 + error))
        else:
            whole = np.floor(steps + np.abs(steps) * error + 0.5)
        if self.method == "half-even":
            halfway = np.ceil(steps - np.abs(steps) * error - 0.5) < whole
            whole = whole - (halfway & (whole % 2 == 1))
        # 71 × 0.001 is not the float nearest to 0.071, but 71 / 1000 is.
        numerator, denominator = Decimal(repr(self.to)).as_integer_ratio()
        return whole * float(numerator) / float(denominator)

    def cutoff(self, level: float, strict: bool) -> tuple[float, bool]:
        """The (level, strict) that values reach before rounding if they reach these after it."""
        steps = round(level / self.to, 9)
        first = math.floor(steps) + 1 if strict else math.ceil(steps)
        lowest = (first - (0 if self.method == "truncate" else 0.5)) * self.to
        return lowest, self.method == "half-even" and first % 2 == 1

    def __str__(self) -> str:
        how = "truncated" if self.method == "truncate" else f"rounded {self.method}"
        return f"{how.replace('-', ' ')} to {self.to:g}"


def required_count(size: int, min_capture: float) -> int:
    """How many of `size` values a capture rule asks for: at least one."""
    if not 0 <= min_capture <= 1:
        raise ExceedanceError(f"min_capture is a share between 0 and 1, not {min_capture!r}.")
    return max(1, math.ceil(size * min_capture - 1e-9))
