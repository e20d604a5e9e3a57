"""The recursions of a hidden Markov chain, compiled. They know nothing of counts or covariates.

    log_trans[t, j, k] = log P(s_t = k | s_{t-1} = j)
    log_emit[t, k]     = log p(y_t | s_t = k)

On the first day of a sequence, day 0 included, every row of `log_trans` holds the initial
distribution. Probabilities that multiply along time are kept as logarithms, with no floor, so
results stay exact when a transition or an emission is too unlikely for a float.
"""

from math import exp, inf, log

import numpy as np

from exceedance.models import compiling

# Loops are written out: Numba compiles them several times faster than array expressions.
kernel = compiling.kernel(error_model="numpy")


@kernel
def forward(
    log_trans: np.ndarray, log_emit: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Equations 10 to 12, normalised each day.

    terms[t]            = log p(y_t | y_{<t}); their sum is the log-likelihood
    log_predicted[t, k] = log P(s_t = k | y_{<t})
    origins[t, j, k]    = P(s_{t-1} = j | s_t = k, y_{<t})
    """
    days, states = log_emit.shape
    terms = np.empty(days)
    log_predicted = np.empty((days, states))
    origins = np.empty((days, states, states))
    previous = np.empty(states)
    for k in range(states):
        previous[k] = -log(states)
    for t in range(days):
        for k in range(states):
            top = -inf
            total = 0.0
            for j in range(states):
                top = max(top, previous[j] + log_trans[t, j, k])
            for j in range(states):
                below = previous[j] + log_trans[t, j, k] - top
                origins[t, j, k] = exp(below) if below != 0 else 1.0
                total += origins[t, j, k]
            for j in range(states):
                origins[t, j, k] /= total
            log_predicted[t, k] = top + log(total)
        top = -inf
        total = 0.0
        for k in range(states):
            previous[k] = log_predicted[t, k] + log_emit[t, k]
            top = max(top, previous[k])
        for k in range(states):
            total += exp(previous[k] - top) if previous[k] != top else 1.0
        terms[t] = top + log(total)
        for k in range(states):
            previous[k] -= terms[t]
    return terms, log_predicted, origins


@kernel
def forward_backward(
    log_trans: np.ndarray, log_emit: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The log-likelihood, and its derivatives by `log_emit` and `log_trans` (Equations 20, 21).

    smoothed[t, k] = P(s_t = k | all y)
    pairs[t, j, k] = P(s_{t-1} = j, s_t = k | all y)

    Last come the log-likelihood's daily `terms`.
    """
    terms, log_predicted, pairs = forward(log_trans, log_emit)
    days, states = log_emit.shape
    smoothed = np.zeros((days, states))
    total = 0.0
    for k in range(states):
        smoothed[-1, k] = exp(log_predicted[-1, k] + log_emit[-1, k] - terms[-1])
    for t in range(days - 1, -1, -1):
        total += terms[t]
        for j in range(states):
            for k in range(states):
                pairs[t, j, k] *= smoothed[t, k]
                if t:
                    smoothed[t - 1, j] += pairs[t, j, k]
    return total, smoothed, pairs, terms


@kernel
def log_backward(log_trans: np.ndarray, log_emit: np.ndarray) -> np.ndarray:
    """log p(y_{>t} | s_t = j), up to a constant for each day (Equations 13 to 15)."""
    days, states = log_emit.shape
    result = np.zeros((days, states))
    ahead = np.empty(states)
    for t in range(days - 1, 0, -1):
        for j in range(states):
            top = -inf
            total = 0.0
            for k in range(states):
                ahead[k] = log_trans[t, j, k] + log_emit[t, k] + (result[t, k] - result[t, 0])
                top = max(top, ahead[k])
            for k in range(states):
                total += exp(ahead[k] - top)
            result[t - 1, j] = top + log(total)
    return result


def leave_one_out(log_trans: np.ndarray, log_emit: np.ndarray) -> np.ndarray:
    """log p(y_t | y on all other days)."""
    others = forward(log_trans, log_emit)[1] + log_backward(log_trans, log_emit)
    return np.logaddexp.reduce(others + log_emit, axis=1) - np.logaddexp.reduce(others, axis=1)


def viterbi(log_trans: np.ndarray, log_emit: np.ndarray) -> np.ndarray:
    """The path that maximises P(s_0, ..., s_T | all y)."""
    best = np.zeros(log_emit.shape[1])
    origins = np.empty(log_emit.shape, dtype=np.int64)
    for t, (trans, emit) in enumerate(zip(log_trans, log_emit, strict=True)):
        scores = best[:, None] + trans
        origins[t] = scores.argmax(axis=0)
        best = scores.max(axis=0) + emit
    path = [best.argmax()]
    for origin in origins[:0:-1]:
        path.append(origin[path[-1]])
    return np.array(path[::-1])


@kernel
def walk(trans: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """A path of the chain whose probabilities are trans[t, from, to]."""
    path = np.empty(len(trans), np.int64)
    state = 0
    for t in range(len(trans)):
        origin = state
        state = 0
        left = uniforms[t] - trans[t, origin, 0]
        while left >= 0 and state < trans.shape[2] - 1:
            state += 1
            left -= trans[t, origin, state]
        path[t] = state
    return path


def sample_path(log_trans: np.ndarray, log_emit: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """A draw from P(s_0, ..., s_T | all y): the chain walked backwards from its last day."""
    terms, log_predicted, origins = forward(log_trans, log_emit)
    trans = np.empty_like(origins)
    trans[0] = np.exp(log_predicted[-1] + log_emit[-1] - terms[-1])
    trans[1:] = origins[:0:-1].transpose(0, 2, 1)
    return walk(trans, uniforms)[::-1]
