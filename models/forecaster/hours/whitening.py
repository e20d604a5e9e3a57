"""The scale on which samplers see the forecaster's coefficients. It changes no distribution.

The coefficients are many, small and correlated. On their own scale, a sampler starts hundreds of
sds away and needs a thousand steps for a draw. On this one they are near a standard normal.
"""

from typing import Any

import numpy as np
from pymc.distributions.transforms import Transform


class Whitening(Transform):
    """coefficients = centre + prior mean · `slope` + z · `root`, for each unit."""

    name = "whitened"
    ndim_supp = 0

    def __init__(
        self, centre: np.ndarray, root: np.ndarray, slope: np.ndarray | None = None
    ) -> None:
        self.centre = centre
        self.root = root
        self.slope = slope

    def _centre(self, inputs: tuple[Any, ...]) -> Any:
        *_, mean, _ = inputs  # a normal variable's mean and sd come last
        return self.centre if self.slope is None else _times(mean, self.slope) + self.centre

    def forward(self, value: Any, *inputs: Any) -> Any:
        return _times(value - self._centre(inputs), np.linalg.inv(self.root))

    def backward(self, value: Any, *inputs: Any) -> Any:
        return _times(value, self.root) + self._centre(inputs)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return value.zeros_like() + np.log(self.root.diagonal(axis1=-2, axis2=-1))


def _times(rows: Any, matrices: np.ndarray) -> Any:
    return (rows[..., None, :] @ matrices)[..., 0, :]
