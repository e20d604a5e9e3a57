"""One-step predictive draws and log-likelihoods of `SpaceTimeAR`, given posterior draws."""

from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import log_ndtr

from exceedance.models import transforms
from exceedance.models.draws import hour_numbers, lazy_regression_draws
from exceedance.models.space_time.design import LaggedRows, SpaceTimeTraining, regression_rows
from exceedance.models.space_time.model import SpaceTimeAR


def predictive_variables(model: SpaceTimeAR) -> list[str]:
    """The variables of the posterior that predictions use."""
    return [f"{stem}_{p}" for p in model.pollutants for stem in ("beta", "gamma", "sigma2")]


def coefficients(posterior: xr.Dataset, pollutant: str) -> np.ndarray:
    """(β, γ) on (station, term, chain, draw)."""
    parts = [posterior[f"{name}_{pollutant}"] for name in ("beta", "gamma")]
    return np.concatenate([p.transpose("station", ..., "chain", "draw") for p in parts], axis=1)


def variances(posterior: xr.Dataset, pollutant: str, group_rows: list[int]) -> np.ndarray:
    """σ² on (group, chain, draw). A group without training rows takes the others' pooled value."""
    sigma2 = posterior[f"sigma2_{pollutant}"].transpose(..., "chain", "draw").values
    sigma2 = sigma2.reshape(-1, *sigma2.shape[-2:])
    pooled = np.average(sigma2, axis=0, weights=group_rows)
    return np.where(np.array(group_rows)[:, None, None] > 0, sigma2, pooled)


def one_step_draws(
    model: SpaceTimeAR,
    training: SpaceTimeTraining,
    network: xr.Dataset,
    times: pd.DatetimeIndex,
    parameters: tuple[np.ndarray, np.ndarray],
    *,
    pollutant: str,
    seed: int,
) -> da.Array:
    """Equation 4: lazy draws of the concentration, NaN where a lag or covariate is missing."""
    rows = regression_rows(model, training, network, pollutant, times)
    theta, sigma2 = parameters
    drawn = partial(
        lazy_regression_draws,
        rows.regressors,
        rows.groups,
        key=(seed, pollutant, hour_numbers(times)),
        finish=partial(transforms.backward, transform=model.pollutants[pollutant]),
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
    parameters: tuple[np.ndarray, np.ndarray],
    *,
    pollutant: str,
    blocks: np.ndarray,
    spans: np.ndarray,
) -> np.ndarray:
    """log p(concentration | past), summed within blocks, on (block, chain, draw).

    `blocks` numbers each (time, station) from 0, with −1 for the rows to leave out. Times with
    one label in `spans` follow each other, and a station has one block in all of them.
    """
    theta, sigma2 = parameters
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
    changes = np.flatnonzero((spans[1:] != spans[:-1]) | (np.diff(rows.groups) != 0)) + 1
    for run in np.split(np.arange(len(used)), changes):
        group, at = rows.groups[run[0]], np.flatnonzero(used[run].any(axis=0))
        errors = np.linalg.qr(joined[run].swapaxes(0, 1), mode="r") @ w
        density = np.einsum("skd,skd->sd", errors, errors)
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
    return total.reshape(-1, *shape)
