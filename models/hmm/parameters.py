"""The parameters of `ExceedanceHMM`: as one vector, as named arrays, and with states in order."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Any, Self

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import expit, softmax

from exceedance.models.hmm.kernels import CountArrays

_DAYS_COMPARED = 400


@dataclass(frozen=True)
class ParameterLayout:
    """Where each parameter stands in the kernel's vector. Vectors may have leading axes."""

    states: int
    pollutants: int
    terms: int
    transition_terms: int
    memory: bool
    dispersed: bool

    @classmethod
    def of(cls, series: CountArrays) -> Self:
        sizes = len(series.y), len(series.x), len(series.z)
        return cls(series.states, *sizes, series.memory, series.dispersed)

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """Of the emission, transition and initial parts."""
        others = self.states - 1
        return [
            (self.states, self.pollutants, self.terms + self.dispersed),
            (self.states if self.memory else 1, others, self.transition_terms),
            (others if self.memory else 0,),
        ]

    @property
    def size(self) -> int:
        return sum(map(prod, self.shapes))

    def split(self, theta: Any) -> list[Any]:
        """The three parts, as views. A PyTensor vector works too."""
        lead = theta.shape[:-1] if theta.ndim > 1 else ()
        ends = np.cumsum([0, *map(prod, self.shapes)]).tolist()
        return [
            theta[..., start:end].reshape((*lead, *shape))
            for start, end, shape in zip(ends, ends[1:], self.shapes, strict=False)
        ]

    def named(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        """The model's free variables."""
        emission, gamma, initial = self.split(theta)
        values = {"beta": emission[..., : self.terms]}
        if self.dispersed:
            values["logit_rho"] = emission[..., -1]
        if self.states > 1:
            values["gamma"] = gamma if self.memory else gamma[..., 0, :, :]
        if initial.shape[-1]:
            values["initial"] = softmax(-np.insert(initial, 0, 0, axis=-1), axis=-1)
        return values

    def vector(self, values: Mapping[Any, Any]) -> np.ndarray:
        """The inverse of `named`."""
        theta = np.empty((*np.shape(values["beta"])[:-3], self.size))
        emission, gamma, initial = self.split(theta)
        emission[..., : self.terms] = values["beta"]
        if self.dispersed:
            emission[..., -1] = values["logit_rho"]
        if self.states > 1:
            gamma[...] = np.reshape(np.asarray(values["gamma"]), gamma.shape)
        if initial.shape[-1]:
            logs = np.log(np.asarray(values["initial"], dtype=float).clip(np.finfo(float).tiny))
            initial[...] = logs[..., :1] - logs[..., 1:]
        return theta

    def logits(self, theta: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The log-odds that a station exceeds, on (state, pollutant, time)."""
        return self.split(theta)[0][..., : self.terms] @ x

    def permuted(self, theta: np.ndarray, order: np.ndarray) -> np.ndarray:
        """The same model, with its state order[k] called k."""
        emission, gamma, initial = self.split(theta)
        full = np.array([np.insert(row, j, 0, axis=0) for j, row in enumerate(gamma)])
        full = full[order if self.memory else [0]][:, order]
        gamma = np.array([np.delete(row - row[j], j, axis=0) for j, row in enumerate(full)])
        if initial.size:
            initial = np.insert(initial, 0, 0)[order]
            initial = initial[1:] - initial[0]
        return np.concatenate([emission[order].ravel(), gamma.ravel(), initial])


def in_order(theta: np.ndarray, series: CountArrays) -> np.ndarray:
    """With states numbered by their mean exceedance probability over all days and pollutants."""
    layout = ParameterLayout.of(series)
    return layout.permuted(theta, expit(layout.logits(theta, series.x)).mean((1, 2)).argsort())


def nearest_states(logits: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """For each state of `reference`, the nearest of `logits`. Both are on (state, ...).

    Nearest means the least squared difference in exceedance probabilities. Sorting each draw
    by itself would swap two states of similar mean, however different they are otherwise.
    """
    found, wanted = (expit(each).reshape(len(each), -1) for each in (logits, reference))
    return linear_sum_assignment(wanted @ found.T, maximize=True)[1]


def matched(thetas: np.ndarray, reference: np.ndarray, series: CountArrays) -> np.ndarray:
    """Each vector with its states relabelled as the nearest ones of `reference`."""
    layout = ParameterLayout.of(series)
    days = series.x.shape[1]
    x = series.x[:, np.linspace(0, days - 1, min(days, _DAYS_COMPARED)).astype(int)]
    wanted = layout.logits(reference, x)
    result = thetas.reshape(-1, layout.size).copy()
    for theta in result:
        order = nearest_states(layout.logits(theta, x), wanted)
        if (np.diff(order) < 0).any():
            theta[:] = layout.permuted(theta, order)
    return result.reshape(thetas.shape)
