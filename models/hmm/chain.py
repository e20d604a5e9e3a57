"""The hidden chain at one value of the parameters, and what it implies: states and counts.

`using` names what the state on a day is inferred from, besides the covariates:

    "smoothed"   the counts of all days
    "filtered"   the counts up to and including that day
    "one-step"   the counts before that day
    "weather"    no counts
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit

from exceedance.models.hmm import forward_backward as recursions
from exceedance.models.hmm.kernels import CountArrays, emissions, log_coefficients, transitions
from exceedance.models.hmm.parameters import ParameterLayout

USING = ("smoothed", "filtered", "one-step", "weather")
# Beyond this a probability is 0 or 1 for every purpose but the likelihood, which is not clipped.
_LARGEST_LOGIT = 300


@dataclass(frozen=True)
class HiddenChain:
    """Each day's transitions and emissions, whichever equations gave them, and the counts."""

    series: CountArrays
    log_trans: np.ndarray  # (time, from, to)
    logits: np.ndarray  # (state, pollutant, time): the log-odds that a station exceeds
    logit_rho: np.ndarray  # (state, pollutant); read only if the series is `dispersed`

    @classmethod
    def of(cls, theta: np.ndarray, series: CountArrays) -> Self:
        """By the paper's equations, from the kernel's parameter vector."""
        layout = ParameterLayout.of(series)
        logit_rho = layout.split(theta)[0][..., -1].copy()
        return cls(series, transitions(theta, series)[0], layout.logits(theta, series.x), logit_rho)

    @cached_property
    def log_emit(self) -> np.ndarray:
        """log p(y_t | s_t = k) on (time, state), without the binomial coefficients."""
        return emissions(self.logits, self.logit_rho, self.series)[0]

    def with_counts(self, y: np.ndarray, n: np.ndarray) -> Self:
        return replace(self, series=self.series._replace(y=np.ascontiguousarray(y, float), n=n))

    def one_step(self) -> np.ndarray:
        """log p(y_t | earlier days), without the binomial coefficients."""
        return recursions.forward(self.log_trans, self.log_emit)[0]

    def leave_one_out(self) -> np.ndarray:
        """log p(y_t | all other days), without the binomial coefficients."""
        return recursions.leave_one_out(self.log_trans, self.log_emit)

    def log_likelihood(self) -> float:
        return float((self.one_step() + log_coefficients(self.series)).sum())

    def viterbi(self) -> np.ndarray:
        return recursions.viterbi(self.log_trans, self.log_emit)

    def weights(self, using: str) -> np.ndarray:
        """P(s_t = k | what `using` names) on (time, state)."""
        if using == "smoothed":
            return recursions.forward_backward(self.log_trans, self.log_emit)[1]
        log_emit = np.zeros(self.log_trans.shape[:2]) if using == "weather" else self.log_emit
        terms, log_weights, _ = recursions.forward(self.log_trans, log_emit)
        if using == "filtered":
            log_weights += log_emit - terms[:, None]
        return np.exp(log_weights)

    def draw_states(self, using: str, rng: np.random.Generator) -> np.ndarray:
        """A state a day: a joint path if "smoothed" or "weather", else each day by itself."""
        uniforms = rng.random(len(self.log_trans))
        if using == "weather":
            return recursions.walk(np.exp(self.log_trans), uniforms)
        if using == "smoothed":
            return recursions.sample_path(self.log_trans, self.log_emit, uniforms)
        below = self.weights(using).cumsum(axis=1)[:, :-1]
        return (uniforms[:, None] >= below).sum(axis=1)

    def onward_states(self, uniforms: np.ndarray) -> np.ndarray:
        """A joint path of the last len(uniforms) days, given the counts before them."""
        trans = np.exp(self.log_trans[-len(uniforms) :])
        trans[0] = self.weights("one-step")[-len(uniforms)]
        return recursions.walk(trans, uniforms)

    def draw_counts(self, path: np.ndarray, n: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Counts on (time, pollutant) for the last len(path) days. `n` is on (pollutant, time)."""
        days = np.arange(-len(path), 0)
        logits = self.logits[path, :, days].clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)
        share = expit(logits)
        if self.series.dispersed:
            size = np.exp(-self.logit_rho[path].clip(-30, 30))
            # A stream of its own, so that a day's count does not depend on how many days follow.
            own = np.random.default_rng(rng.integers(2**63))
            share = own.beta(size * share, size * expit(-logits))
        return rng.binomial(n.T[days].astype(np.int64), share)

    def simulated(self, rng: np.random.Generator) -> Self:
        """With counts drawn afresh, for the same covariates and stations."""
        n = self.series.n
        return self.with_counts(self.draw_counts(self.draw_states("weather", rng), n, rng).T, n)

    def count_probabilities(self, n: np.ndarray) -> Iterator[np.ndarray]:
        """P(y = 0), P(y = 1) and so on up to the largest `n`, each on (state, pollutant, time)."""
        logits = self.logits.clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)
        p = expit(logits)
        q = expit(-logits)
        most = int(n.max())
        if self.series.dispersed:
            c = np.exp(self.logit_rho[..., None])
            factors = ((r < n) * np.log((q + r * c) / (1 + r * c)) for r in range(max(most, 1)))
            log_mass = sum(factors)
        else:
            c = np.zeros(1)
            log_mass = n * np.log(q)
        for y in range(most + 1):
            yield np.exp(np.where(y <= n, log_mass, -np.inf))
            left = (n - y).clip(1)
            log_mass = log_mass + np.log(left / (y + 1) * (p + y * c) / (q + (left - 1) * c))
