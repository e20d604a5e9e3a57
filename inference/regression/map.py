"""A network's regularised optimum with pruning, the estimate of Dorling et al.

Each class of weights has the penalty α Σ|w|, and α is set again and again to the number of its
weights that are not zero over their Σ|w|. That integrates the Laplace prior's scale out. Each
weight is the difference of two parts that cannot be negative, so pruned weights are exactly zero.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from exceedance.inference.parallel import map_tasks
from exceedance.inference.regression.ml import Optimum, log_likelihood_at
from exceedance.models.draws import stream
from exceedance.models.regression.design import RegressionDesign
from exceedance.models.regression.model import Regression, target_scale
from exceedance.models.regression.predict import LOG_ROOT_TWO_PI

_ROUNDS, _STEPS_PER_ROUND, _LAST_STEPS = 8, 80, 500
_START_SPREAD = 0.3


class _Likelihood:
    """The graph's log-likelihood of the standardised target, for the parameters as one vector.

    `places` gives each parameter's positions. The spread, if there is one, is held as its log.
    """

    def __init__(self, model: Regression, design: RegressionDesign) -> None:
        self.model, self.design = model, design
        inputs, units = 1 + len(model.covariates), model.hidden_units
        layer = np.arange(units * inputs).reshape(units, inputs)
        self.places = {"hidden_bias": layer[:, 0], "input_weights": layer[:, 1:]}
        self.size = layer.size
        for output in model.outputs:
            row, self.size = self.size + np.arange(inputs + units), self.size + inputs + units
            self.places |= {f"{output}intercept_z": row[0], f"{output}beta_z": row[1:inputs]}
            self.places[f"{output}output_weights"] = row[inputs:]
        if model.noise:
            self.places[model.noise], self.size = np.array(self.size), self.size + 1
        self.classes = np.full(self.size, -1)  # each weight's class
        for number, name in enumerate(model.weight_classes):
            self.classes[self.places[name]] = number

    def named(self, vector: Any) -> dict[str, Any]:
        return {
            name: np.exp(vector[at]) if name == self.model.noise else vector[at]
            for name, at in self.places.items()
        }

    @cached_property
    def with_gradient(self) -> Any:
        import pytensor.tensor as pt

        vector = pt.dvector("parameters", shape=(self.size,))
        design = replace(self.design, own_scaling=False, layer_dtype="float64")
        with self.model._empty_graph(design) as graph:
            self.model._add_outcome(self.named(vector), design)
            scale = target_scale(design)
        # Without the units of the target, so that they do not move the optimiser's last step.
        value = graph.logp() + graph.dim_lengths["time"] * pt.log(scale)
        return graph.compile_fn([value, pt.grad(value, vector)], inputs=[vector], point_fn=False)


def regularised_optimum(
    model: Regression, design: RegressionDesign, starts: int, seed: int
) -> Optimum:
    """The best of several random starts, by the regularised cost."""
    flat = _Likelihood(model, design)
    ends = map_tasks(_descend, range(starts), flat, seed, threads=1)
    cost, vector = min(ends, key=lambda end: end[0])
    point, weights = flat.named(vector), vector[flat.classes >= 0]
    if model.likelihood == "normal":  # the paper's cost lacks the density's constant
        cost -= len(design.y) * LOG_ROOT_TWO_PI
    statistics: dict[str, Any] = {
        "days": len(design.y),
        "weights": len(weights),
        "weights_kept": np.count_nonzero(weights),
        "units_kept": np.count_nonzero(point["input_weights"].any(axis=1)),
        "regularised_cost": cost,
        "log_likelihood": log_likelihood_at(model, design, point),
    }
    return Optimum(point, None, {name: float(value) for name, value in statistics.items()})


def _descend(start: int, flat: _Likelihood, seed: int) -> tuple[float, np.ndarray]:
    vector = stream(seed, "start", start).normal(0, _START_SPREAD, flat.size)
    vector[flat.places["intercept_z"] :] *= _START_SPREAD  # the outputs start near zero
    weights = np.flatnonzero(flat.classes >= 0)
    classes, penalty = flat.classes[weights], np.ones(len(weights))
    for steps in (*[_STEPS_PER_ROUND] * _ROUNDS, _LAST_STEPS):
        cost, vector = _minimum(flat, vector, weights, penalty, steps)
        sizes = np.abs(vector[weights])
        kept, total = (np.bincount(classes, part)[classes] for part in (sizes > 0, sizes))
        # A class that has lost every weight keeps its last penalty.
        penalty = np.divide(kept, total, out=penalty, where=kept > 0)
    return cost, vector


def _minimum(
    flat: _Likelihood, vector: np.ndarray, weights: np.ndarray, penalty: np.ndarray, steps: int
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

    lowest = np.r_[np.where(flat.classes >= 0, 0, -np.inf), np.zeros(len(weights))]
    best = optimize.minimize(
        cost,
        np.maximum(np.r_[vector, -vector[weights]], lowest),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(lowest, np.inf),
        options={"maxiter": steps},
    )
    return float(best.fun), joined(best.x)
