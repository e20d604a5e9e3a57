"""Independent posterior draws of the hourly equations, from their solutions.

Coefficients are drawn from their normal, and each draw's variances from their inverse gamma.
"""

from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from exceedance.inference.conjugate import InverseGamma
from exceedance.models.draws import stream
from exceedance.models.forecaster.hours.learning import HourlyEstimates
from exceedance.models.forecaster.hours.solver import Solution

type Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]


def hourly_draws(solution: Solution, count: int, rng: np.random.Generator) -> Variables:
    """The graph's variables of one equation, with their dimensions after the draw's."""
    equation = solution.equation
    beta, pooled = solution.coefficients.draw(count, rng)
    name = equation.layout.name
    weight = equation.priors.variance_rows
    squares = weight * equation.variance_scale + equation.squared_errors(beta)
    sigma2 = InverseGamma((weight + equation.rows) / 2, squares / 2).draw(rng)
    term = f"term_{name}"
    if pooled is None:
        return {f"beta_{name}": ((term,), beta[:, 0]), f"sigma2_{name}": (("hour",), sigma2[:, 0])}
    return {
        f"beta_{name}": (("station", term), beta),
        f"sigma2_{name}": (("station", "hour"), sigma2),
        f"pooled_{name}": ((term,), pooled),
    }


def hourly_posterior(
    estimates: HourlyEstimates, solutions: list[Solution], shape: tuple[int, int], seed: int
) -> xr.Dataset:
    """`shape` is the number of chains, and that of draws in each."""
    variables: Variables = {}
    with threadpool_limits(1, "blas"):
        for solution in solutions:
            rng = stream(seed, solution.equation.layout.name)
            variables |= hourly_draws(solution, shape[0] * shape[1], rng)
    return _labelled(variables, dict(estimates.groups["constant_data"].coords), shape)


def in_chains(drawn: xr.Dataset, shape: tuple[int, int]) -> xr.Dataset:
    """From draws along a first dimension."""
    variables = {str(name): (values.dims[1:], values.values) for name, values in drawn.items()}
    return _labelled(variables, dict(drawn.coords), shape)  # type: ignore[arg-type]


def _labelled(variables: Variables, coords: dict[Any, Any], shape: tuple[int, int]) -> xr.Dataset:
    arrays = {
        name: (("chain", "draw", *dims), values.astype("f4").reshape(shape + values.shape[1:]))
        for name, (dims, values) in variables.items()
    }
    return xr.Dataset(arrays, coords | {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])})
