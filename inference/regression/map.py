"""A network's regularised optimum with pruning, the estimate of Dorling et al.

Each class of weights has the penalty α Σ|w|, and α is re-estimated in each round as the number of
its non-zero weights over their Σ|w|. That integrates the Laplace prior's scale out. Each
weight is the difference of two non-negative parts, so pruned weights are exactly zero.
"""

from typing import Any

import numpy as np
from scipy import optimize

from exceedance.inference.parallel import map_tasks
from exceedance.inference.regression.ml import Optimum
from exceedance.inference.regression.objective import Objective
from exceedance.models.draws import stream
from exceedance.models.regression.predict import LOG_ROOT_TWO_PI

_ROUNDS = 8
_STEPS_PER_ROUND = 80
_LAST_STEPS = 500
_START_SPREAD = 0.3


def regularised_optimum(objective: Objective, starts: int, seed: int) -> Optimum:
    """The best of several random starts, by the regularised cost."""
    model = objective.model
    design = objective.design
    ends = map_tasks(_optimise_from, range(starts), objective, seed, threads=1)
    cost, vector = min(ends, key=lambda end: end[0])
    point = objective.named(vector) | objective.added(vector)
    weights = vector[_classes(objective) >= 0]
    if model.likelihood == "normal":  # the paper's cost lacks the density's constant
        cost -= len(design.y) * LOG_ROOT_TWO_PI
    statistics: dict[str, Any] = {
        "days": len(design.y),
        "weights": len(weights),
        "weights_kept": np.count_nonzero(weights),
        "units_kept": np.count_nonzero(point["input_weights"].any(axis=1)),
        "regularised_cost": cost,
        "log_likelihood": objective.log_likelihood(vector),
    }
    return Optimum(point, None, {name: float(value) for name, value in statistics.items()})


def _classes(objective: Objective) -> np.ndarray:
    """Each weight's class, and −1 for the other parameters."""
    classes = np.full(objective.size, -1)
    for number, name in enumerate(objective.model.weight_classes):
        classes[objective.positions[name]] = number
    return classes


def _optimise_from(start: int, objective: Objective, seed: int) -> tuple[float, np.ndarray]:
    vector = stream(seed, "start", start).normal(0, _START_SPREAD, objective.size)
    vector[objective.positions["intercept_z"] :] *= _START_SPREAD  # the outputs start near zero
    vector += objective.start
    weights = np.flatnonzero(_classes(objective) >= 0)
    classes = _classes(objective)[weights]
    penalty = np.ones(len(weights))
    for steps in (*[_STEPS_PER_ROUND] * _ROUNDS, _LAST_STEPS):
        cost, vector = _minimum(objective, vector, weights, penalty, steps)
        sizes = np.abs(vector[weights])
        kept, total = (np.bincount(classes, part)[classes] for part in (sizes > 0, sizes))
        # A class that has lost every weight keeps its last penalty.
        penalty = np.divide(kept, total, out=penalty, where=kept > 0)
    return cost, vector


def _minimum(
    objective: Objective, vector: np.ndarray, weights: np.ndarray, penalty: np.ndarray, steps: int
) -> tuple[float, np.ndarray]:
    """The search is over the vector with its `weights` positive, and their negative parts."""

    def joined(parts: np.ndarray) -> np.ndarray:
        whole = parts[: objective.size].copy()
        whole[weights] -= parts[objective.size :]
        return whole

    def cost(parts: np.ndarray) -> tuple[float, np.ndarray]:
        value, score = objective.with_gradient(joined(parts))
        if not np.isfinite(value):
            return float(np.finfo(np.float32).max), np.zeros_like(parts)
        gradient = np.concatenate([-score, score[weights] + penalty])
        gradient[weights] += penalty
        return penalty @ (parts[weights] + parts[objective.size :]) - value, gradient

    lowest = np.r_[np.where(_classes(objective) >= 0, 0, -np.inf), np.zeros(len(weights))]
    best = optimize.minimize(
        cost,
        np.maximum(np.r_[vector, -vector[weights]], lowest),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(lowest, np.inf),
        options={"maxiter": steps},
    )
    return float(best.fun), joined(best.x)
