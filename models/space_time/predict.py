"""One-step predictive draws and log-likelihoods of `SpaceTimeAR`, given posterior draws."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import log_ndtr

from exceedance.models import transforms
from exceedance.models.draws import hour_numbers, lazy_regression_draws
from exceedance.models.space_time import errors
from exceedance.models.space_time.design import LaggedRows, SpaceTimeTraining, regression_rows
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
    theta, sigma2 = parameters.theta, parameters.sigma2
    drawn = partial(
        lazy_regression_draws,
        rows.regressors,
        rows.groups,
        key=(seed, pollutant, hour_numbers(times)),
        finish=model._back_transform(training, pollutant),
        errors=None if model._paper_errors else parameters.errors,
    )
    if model.pollutants[pollutant] == "truncated":
        mean, noise = drawn(theta, 0 * sigma2), drawn(0 * theta, np.ones_like(sigma2))
        by_group = np.sqrt(sigma2, dtype=np.float32).transpose(1, 2, 0)[..., None]
        sd = da.from_array(by_group, (*mean.chunks[:2], -1, 1))[:, :, rows.groups]
        data = da.map_blocks(
            transforms.above_zero, mean, sd.rechunk((*mean.chunks[:3], 1)), noise, dtype=mean.dtype
        )
    else:
        data = drawn(theta, np.sqrt(sigma2))
    return data


def log_densities(
    model: SpaceTimeAR,
    training: SpaceTimeTraining,
    rows: LaggedRows,
    parameters: Parameters,
    *,
    pollutant: str,
    blocks: np.ndarray,
    spans: np.ndarray,
) -> np.ndarray:
    """log p(concentration | past), summed within blocks, on (block, chain, draw).

    `blocks` numbers each (time, station) from 0, with −1 for the rows to leave out. Times with
    one label in `spans` follow each other, and a station has one block in all of them.
    """
    rows = rows.with_network_means() if model.correlated else rows
    theta, sigma2 = parameters.theta, parameters.sigma2
    shape = sigma2.shape[1:]
    theta, sigma2 = theta.reshape(*theta.shape[:2], -1), sigma2.reshape(len(sigma2), -1)
    normaliser, half_precision = -np.log(2 * np.pi * sigma2) / 2, 1 / (2 * sigma2)
    floor = training.pollutants[pollutant].floor
    jacobian = transforms.log_jacobian(rows.target, model.pollutants[pollutant], floor)
    total = np.zeros((blocks.max() + 1, sigma2.shape[1]))
    used = rows.complete & (blocks >= 0)
    joined, jacobian = rows.joined() * used[..., None], np.where(used, jacobian, 0)
    # With w = (β, γ, −1), the errors are [X y] w. Its triangular factor gives the same squares.
    w = np.concatenate([theta, -np.ones_like(theta[:, :1])], axis=1)
    if not model._paper_errors:
        _add_densities(total, joined, w, parameters, rows.groups, np.where(used, blocks, -1))
        total += np.bincount(blocks[used], jacobian[used], len(total))[:, None]
        return total.reshape(len(total), *shape)
    changes = np.flatnonzero((spans[1:] != spans[:-1]) | (np.diff(rows.groups) != 0)) + 1
    for run in np.split(np.arange(len(used)), changes):
        group, at = rows.groups[run[0]], np.flatnonzero(used[run].any(axis=0))
        factor = np.linalg.qr(joined[run].swapaxes(0, 1), mode="r") @ w
        density = np.einsum("skd,skd->sd", factor, factor)
        density *= -half_precision[group]
        if model.pollutants[pollutant] == "truncated":
            for time in run:
                mean = (joined[time, :, None, :-1] @ theta)[:, 0]
                density -= used[time, :, None] * log_ndtr(mean / np.sqrt(sigma2[group]))
        counts, here = used[run].sum(axis=0), blocks[run].max(axis=0)[at]
        if here.size and (here == here[0]).all():
            total[here[0]] += (
                density.sum(axis=0) + counts.sum() * normaliser[group] + jacobian[run].sum()
            )
        else:
            total[here] += (
                density[at]
                + counts[at, None] * normaliser[group]
                + jacobian[run].sum(axis=0)[at, None]
            )
    return total.reshape(len(total), *shape)


def _add_densities(
    total: np.ndarray,
    joined: np.ndarray,
    w: np.ndarray,
    parameters: Parameters,
    groups: np.ndarray,
    blocks: np.ndarray,
) -> None:
    """Add Student-t or correlated errors' log densities to their blocks' `total`, time by time.

    As in the graph, a correlated error's density is given those of the stations before it.
    """
    nu, rho = (None if each is None else each.ravel() for each in (parameters.nu, parameters.rho))
    sigma2 = parameters.sigma2.reshape(len(parameters.sigma2), -1)
    log_sigma = np.log(sigma2) / 2
    constants = errors.log_constant(np.arange(len(w) + 1)[:, None], nu, rho)
    for time in np.flatnonzero((blocks >= 0).any(axis=1)):
        at, group = np.flatnonzero(blocks[time] >= 0), groups[time]
        residuals, own = (joined[time, :, None] @ w)[at, 0], blocks[time, at]
        together = (own == own[0]).all()
        if rho is None:
            terms = errors.log_kernel(1, residuals**2 / sigma2[group], nu)
            terms += constants[1] - log_sigma[group]
        else:
            count = np.arange(len(at) if together else 1, len(at) + 1)
            add = partial(np.sum, keepdims=True) if together else np.cumsum
            sums = add(residuals, axis=0), add(residuals**2, axis=0)
            distances = errors.distance(count[:, None], *sums, rho) / sigma2[group]
            joint = errors.log_kernel(count[:, None], distances, nu) + constants[count]
            terms = np.diff(joint - count[:, None] * log_sigma[group], axis=0, prepend=0)
        if together:
            total[own[0]] += terms.sum(axis=0)
        else:
            total[own] += terms
