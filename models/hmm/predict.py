"""What one parameter vector of `ExceedanceHMM` implies: states, probabilities and counts.

`using` names what the state on a day is inferred from, besides the covariates:

    "smoothed"   the counts of all days
    "filtered"   the counts up to and including that day
    "one-step"   the counts before that day
    "weather"    no counts
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from exceedance.models.hmm.forward_backward import forward, forward_backward, sample_path, walk
from exceedance.models.hmm.kernels import CountArrays, emissions, transitions
from exceedance.models.hmm.parameters import ParameterLayout

USING = ("smoothed", "filtered", "one-step", "weather")
# Beyond this a probability is 0 or 1 for every purpose but the likelihood, which is not clipped.
_LARGEST_LOGIT = 300


def chain_terms(theta: np.ndarray, series: CountArrays) -> tuple[np.ndarray, np.ndarray]:
    """`log_moves` and `log_emit`, for the recursions of forward_backward.py."""
    return transitions(theta, series)[0], emissions(theta, series)[0]


def state_weights(theta: np.ndarray, series: CountArrays, using: str) -> np.ndarray:
    """P(s_t = k | what `using` names) on (time, state)."""
    log_moves, log_emit = chain_terms(theta, series)
    if using == "smoothed":
        return forward_backward(log_moves, log_emit)[1]
    if using == "weather":
        log_emit = np.zeros_like(log_emit)
    terms, log_weights, _ = forward(log_moves, log_emit)
    return np.exp(log_weights + log_emit - terms[:, None] if using == "filtered" else log_weights)


def draw_states(
    theta: np.ndarray, series: CountArrays, using: str, rng: np.random.Generator
) -> np.ndarray:
    """A state for each day: a joint path if "smoothed" or "weather", else each day by itself."""
    uniforms = rng.random(len(series.first))
    if using == "weather":
        return walk(transitions(theta, series)[1], uniforms)
    if using == "smoothed":
        return sample_path(*chain_terms(theta, series), uniforms)
    below = state_weights(theta, series, using).cumsum(axis=1)[:, :-1]
    return (uniforms[:, None] >= below).sum(axis=1)


def draw_onward_states(
    theta: np.ndarray, series: CountArrays, start: int, rng: np.random.Generator
) -> np.ndarray:
    """A joint path from day `start` on, given the counts before it."""
    moves = transitions(theta, series)[1][start:]
    moves[0] = state_weights(theta, series, "one-step")[start]
    return walk(moves, rng.random(len(moves)))


def draw_counts(
    theta: np.ndarray,
    series: CountArrays,
    path: np.ndarray,
    n: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Counts on (time, pollutant) for the last len(path) days. `n` is on (pollutant, time)."""
    layout, days = ParameterLayout.of(series), np.arange(-len(path), 0)
    logits = layout.logits(theta, series.x)[path, :, days].clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)
    share = expit(logits)
    if layout.dispersed:
        size = np.exp(-layout.split(theta)[0][path, :, -1].clip(-30, 30))
        # A stream of its own, so that a day's count does not depend on how many days follow.
        own = np.random.default_rng(rng.integers(2**63))
        share = own.beta(size * share, size * expit(-logits))
    return rng.binomial(n.T[days].astype(np.int64), share)


def simulate(theta: np.ndarray, series: CountArrays, rng: np.random.Generator) -> CountArrays:
    """The series with counts drawn afresh, for the same covariates and stations."""
    path = draw_states(theta, series, "weather", rng)
    counts = draw_counts(theta, series, path, series.n, rng)
    return series._replace(y=np.ascontiguousarray(counts.T, dtype=float))


def count_probabilities(
    theta: np.ndarray, series: CountArrays, n: np.ndarray
) -> Iterator[np.ndarray]:
    """P(y = 0), P(y = 1) and so on up to the largest `n`, each on (state, pollutant, time)."""
    layout = ParameterLayout.of(series)
    logits = layout.logits(theta, series.x).clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)
    p, q, most = expit(logits), expit(-logits), int(n.max())
    if layout.dispersed:
        c = np.exp(layout.split(theta)[0][..., -1:])
        log_mass = sum((r < n) * np.log((q + r * c) / (1 + r * c)) for r in range(max(most, 1)))
    else:
        c, log_mass = np.zeros(1), n * np.log(q)
    for y in range(most + 1):
        yield np.exp(np.where(y <= n, log_mass, -np.inf))
        left = (n - y).clip(1)
        log_mass = log_mass + np.log(left / (y + 1) * (p + y * c) / (q + (left - 1) * c))
