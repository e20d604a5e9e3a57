"""A network's regularised optimum with pruning, the estimate of Dorling et al.

Each class of weights has the penalty α Σ|w|, and α is set again and again to the number of its
weights that are not zero over their Σ|w|. That integrates the Laplace prior's scale out. Each
weight is the difference of two parts that cannot be negative, so pruned weights are exactly zero.
"""

from typing import Any

import numpy as np
from scipy import optimize

from exceedance.inference.parallel import map_tasks
from exceedance.inference.regression.ml import Optimum
from exceedance.inference.regression.objective import Objective
from exceedance.models.draws import stream
from exceedance.models.regression.predict import LOG_ROOT_TWO_PI

_ROUNDS, _STEPS_PER_ROUND, _LAST_STEPS = 8, 80, 500
_START_SPREAD = 0.3


def regularised_optimum(flat: Objective, starts: int, seed: int) -> Optimum:
    """The best of several random starts, by the regularised cost."""
    model = flat.model
    design = flat.design
    ends = map_tasks(_descend, range(starts), flat, seed, threads=1)
    cost, vector = min(ends, key=lambda end: end[0])
    point = flat.named(vector) | flat.added(vector)
    weights = vector[_classes(flat) >= 0]
    if model.likelihood == "normal":  # the paper's cost lacks the density's constant
        cost -= len(design.y) * LOG_ROOT_TWO_PI
    statistics: dict[str, Any] = {
        "days": len(design.y),
        "weights": len(weights),
        "weights_kept": np.count_nonzero(weights),
        "units_kept": np.count_nonzero(point["input_weights"].any(axis=1)),
        "regularised_cost": cost,
        "log_likelihood": flat.log_likelihood(vector),
    }
    return Optimum(point, None, {name: float(value) for name, value in statistics.items()})


def _classes(flat: Objective) -> np.ndarray:
    """Each weight's class, and −1 for what is no weight."""
    classes = np.full(flat.size, -1)
    for number, name in enumerate(flat.model.weight_classes):
        classes[flat.places[name]] = number
    return classes


def _descend(start: int, flat: Objective, seed: int) -> tuple[float, np.ndarray]:
    vector = stream(seed, "start", start).normal(0, _START_SPREAD, flat.size)
    vector[flat.places["intercept_z"] :] *= _START_SPREAD  # the outputs start near zero
    vector += flat.start
    weights = np.flatnonzero(_classes(flat) >= 0)
    classes = _classes(flat)[weights]
    penalty = np.ones(len(weights))
    for steps in (*[_STEPS_PER_ROUND] * _ROUNDS, _LAST_STEPS):
        cost, vector = _minimum(flat, vector, weights, penalty, steps)
        sizes = np.abs(vector[weights])
        kept, total = (np.bincount(classes, part)[classes] for part in (sizes > 0, sizes))
        # A class that has lost every weight keeps its last penalty.
        penalty = np.divide(kept, total, out=penalty, where=kept > 0)
    return cost, vector


def _minimum(
    flat: Objective, vector: np.ndarray, weights: np.ndarray, penalty: np.ndarray, steps: int
) -> tuple[float, np.ndarray]:
    """The search is over the vector with its `weights` positive, and their negative parts."""

    def joined(parts: np.ndarray) -> np.ndarray:
        whole = parts[: flat.size].copy()
        whole[weights] -= parts[flat.size :]
        return whole

    def cost(parts: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = flat.with_gradient(joined(parts))
        if not np.isfinite(value):
            return float(np.finfo(np.float32).max), np.zeros_like(parts)
        gradient = np.concatenate([-slope, slope[weights] + penalty])
        gradient[weights] += penalty
        return penalty @ (parts[weights] + parts[flat.size :]) - value, gradient

    lowest = np.r_[np.where(_classes(flat) >= 0, 0, -np.inf), np.zeros(len(weights))]
    best = optimize.minimize(
        cost,
        np.maximum(np.r_[vector, -vector[weights]], lowest),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(lowest, np.inf),
        options={"maxiter": steps},
    )
    return float(best.fun), joined(best.x)
