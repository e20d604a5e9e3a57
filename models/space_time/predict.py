"""One-step predictive draws of `SpaceTimeAR`, given posterior draws."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from exceedance.models import transforms
from exceedance.models.draws import hour_numbers, lazy_regression_draws
from exceedance.models.space_time import errors
from exceedance.models.space_time.design import SpaceTimeTraining, regression_rows
from exceedance.models.space_time.model import SpaceTimeAR


def predictive_variables(model: SpaceTimeAR) -> list[str]:
    """The variables of the posterior that predictions use."""
    stems = ["beta", "gamma", "sigma2"]
    stems += ["nu"] if model.errors == "student-t" else []
    stems += ["correlation", "shared"] if model.correlated else []
    return [f"{stem}_{p}" for p in model.pollutants for stem in stems]


@dataclass(frozen=True)
class Parameters:
    """One pollutant's posterior draws. Every array ends in (chain, draw)."""

    theta: np.ndarray  # (station, term, ...): β, γ, and any coefficients of the network's means
    sigma2: np.ndarray  # (group, ...)
    nu: np.ndarray | None
    rho: np.ndarray | None

    @classmethod
    def of(cls, posterior: xr.Dataset, pollutant: str, group_rows: list[int]) -> Self:
        """A variance group without training rows takes the others' pooled value."""

        def draws(stem: str, *leading: str) -> Any:
            values = posterior.get(f"{stem}_{pollutant}")
            return (
                None if values is None else values.transpose(*leading, ..., "chain", "draw").values
            )

        theta = np.concatenate([draws("beta", "station"), draws("gamma", "station")], axis=1)
        if (shared := draws("shared")) is not None:
            theta = np.concatenate([theta, np.broadcast_to(shared, theta[:, 1:].shape)], axis=1)
        sigma2 = draws("sigma2").reshape(-1, *theta.shape[2:])
        pooled = np.average(sigma2, axis=0, weights=group_rows)
        sigma2 = np.where(np.array(group_rows)[:, None, None] > 0, sigma2, pooled)
        return cls(theta, sigma2, draws("nu"), draws("correlation"))

    def errors(
        self, normal: np.ndarray, rng: np.random.Generator, draws: slice = slice(None)
    ) -> np.ndarray:
        """One time's errors in units of σ, from standard normal ones on (station, chain, draw)."""
        nu, rho = (None if each is None else each[:, draws] for each in (self.nu, self.rho))
        return errors.from_normal(normal, nu, rho, rng)


def one_step_draws(
    model: SpaceTimeAR,
    training: SpaceTimeTraining,
    network: xr.Dataset,
    times: pd.DatetimeIndex,
    parameters: Parameters,
    *,
    pollutant: str,
    seed: int,
) -> da.Array:
    """Equation 4: lazy draws of the concentration, NaN where a lag or covariate is missing."""
    rows = regression_rows(model, training, network, pollutant, times)
    rows = rows.with_network_means() if model.correlated else rows
    theta = parameters.theta
    sigma2 = parameters.sigma2
    drawn = partial(
        lazy_regression_draws,
        rows.regressors,
        rows.groups,
        key=(seed, pollutant, hour_numbers(times)),
        finish=model._back_transform(training, pollutant),
        errors=None if model._paper_errors else parameters.errors,
    )
    if model.pollutants[pollutant] == "truncated":
        mean = drawn(theta, 0 * sigma2)
        noise = drawn(0 * theta, np.ones_like(sigma2))
        by_group = np.sqrt(sigma2, dtype=np.float32).transpose(1, 2, 0)[..., None]
        sd = da.from_array(by_group, (*mean.chunks[:2], -1, 1))[:, :, rows.groups]
        data = da.map_blocks(
            transforms.above_zero, mean, sd.rechunk((*mean.chunks[:3], 1)), noise, dtype=mean.dtype
        )
    else:
        data = drawn(theta, np.sqrt(sigma2))
    return data
