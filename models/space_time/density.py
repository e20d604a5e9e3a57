"""One-step log-likelihoods of `SpaceTimeAR`, given posterior draws."""

from functools import partial

import numpy as np
from scipy.special import log_ndtr

from exceedance.models import transforms
from exceedance.models.space_time import errors
from exceedance.models.space_time.design import LaggedRows, SpaceTimeTraining
from exceedance.models.space_time.model import SpaceTimeAR
from exceedance.models.space_time.predict import Parameters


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
    theta = parameters.theta
    sigma2 = parameters.sigma2
    shape = sigma2.shape[1:]
    theta = theta.reshape(*theta.shape[:2], -1)
    sigma2 = sigma2.reshape(len(sigma2), -1)
    normaliser = -np.log(2 * np.pi * sigma2) / 2
    half_precision = 1 / (2 * sigma2)
    floor = training.pollutants[pollutant].floor
    jacobian = transforms.log_jacobian(rows.target, model.pollutants[pollutant], floor)
    total = np.zeros((blocks.max() + 1, sigma2.shape[1]))
    used = rows.complete & (blocks >= 0)
    joined = rows.joined() * used[..., None]
    jacobian = np.where(used, jacobian, 0)
    # With w = (β, γ, −1), the errors are [X y] w. Its triangular factor gives the same squares.
    w = np.concatenate([theta, -np.ones_like(theta[:, :1])], axis=1)
    if not model._paper_errors:
        _add_densities(total, joined, w, parameters, rows.groups, np.where(used, blocks, -1))
        total += np.bincount(blocks[used], jacobian[used], len(total))[:, None]
        return total.reshape(len(total), *shape)
    changes = np.flatnonzero((spans[1:] != spans[:-1]) | (np.diff(rows.groups) != 0)) + 1
    for run in np.split(np.arange(len(used)), changes):
        group = rows.groups[run[0]]
        at = np.flatnonzero(used[run].any(axis=0))
        factor = np.linalg.qr(joined[run].swapaxes(0, 1), mode="r") @ w
        density = np.einsum("skd,skd->sd", factor, factor)
        density *= -half_precision[group]
        if model.pollutants[pollutant] == "truncated":
            for time in run:
                mean = (joined[time, :, None, :-1] @ theta)[:, 0]
                density -= used[time, :, None] * log_ndtr(mean / np.sqrt(sigma2[group]))
        counts = used[run].sum(axis=0)
        here = blocks[run].max(axis=0)[at]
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
        at = np.flatnonzero(blocks[time] >= 0)
        group = groups[time]
        residuals = (joined[time, :, None] @ w)[at, 0]
        own = blocks[time, at]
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
