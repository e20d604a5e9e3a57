"""Rank-normalised split R-hat and bulk effective sample size (Vehtari et al. 2021).

These are ArviZ's numbers, for all of a variable's entries at once. For a large posterior, loading
ArviZ and its loop over the entries would take as long as the sampling.
"""

import numpy as np
import scipy  # which loads its subpackages only on use

_ENTRIES_AT_ONCE = 64


def r_hat_and_ess(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each entry of draws on (entry, chain, draw). NaN where they are undefined."""
    r_hat, ess = np.full((2, len(values)), np.nan)
    if (half := values.shape[-1] // 2) < 2:
        return r_hat, ess
    for first in range(0, len(values), _ENTRIES_AT_ONCE):
        part = slice(first, first + _ENTRIES_AT_ONCE)
        halves = values[part, :, :half], values[part, :, -half:]
        split = np.concatenate(halves, axis=1, dtype=float)
        folded = np.abs(split - np.median(split, axis=(1, 2), keepdims=True))
        scores = _normal_scores(split)
        with np.errstate(all="ignore"):
            ess[part] = _effective_size(scores)
            if values.shape[1] > 1:
                r_hat[part] = np.fmax(_r_hat(scores), _r_hat(_normal_scores(folded)))
    broken = np.isnan(values).any(axis=(1, 2))
    return np.where(broken, np.nan, r_hat), np.where(broken, np.nan, ess)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Of the ranks over all chains. Ties share their mean rank."""
    flat = values.reshape(len(values), -1)
    size = flat.shape[1]
    order = np.argsort(flat)
    ordered = np.take_along_axis(flat, order, 1)
    positions = np.arange(size)
    edges = np.pad(ordered[:, 1:] != ordered[:, :-1], ((0, 0), (1, 1)), constant_values=True)
    first = np.maximum.accumulate(np.where(edges[:, :-1], positions, 0), axis=1)
    last = np.minimum.accumulate(np.where(edges[:, 1:], positions, size)[:, ::-1], axis=1)[:, ::-1]
    table = scipy.special.ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, table[first + last], 1)
    return scores.reshape(values.shape)


def _r_hat(values: np.ndarray) -> np.ndarray:
    between = values.mean(axis=2).var(axis=1, ddof=1)
    within = values.var(axis=2, ddof=1).mean(1)
    return np.sqrt(between / within + 1 - 1 / values.shape[2])


def _effective_size(values: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence."""
    length = values.shape[2]
    size = values[0].size
    means = values.mean(axis=2, keepdims=True)
    padded = scipy.fft.next_fast_len(2 * length)
    power = (np.abs(scipy.fft.rfft(values - means, padded)) ** 2).mean(axis=1)
    covariance = scipy.fft.irfft(power, padded)[:, :length] / length
    variance = covariance[:, :1]
    rho = 1 - (variance * length / (length - 1) - covariance) / (variance + means.var(1, ddof=1))
    rho[:, 0] = 1
    count = max((length - 3) // 2, 0) + 1
    even = rho[:, : 2 * count : 2]
    pairs = even + rho[:, 1 : 2 * count : 2]
    summed = np.logical_and.accumulate(pairs > 0, axis=1) & (np.arange(count) < count - 1)
    end = np.arange(len(values)), summed.sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs, axis=1).sum(axis=1, where=summed) - 1
    time += np.where(pairs[end] >= 0, even[end], np.maximum(even[end], 0))
    constant = np.ptp(values, axis=(1, 2)) == 0
    return np.where(constant, size, size / np.maximum(time, 1 / np.log10(size)))
