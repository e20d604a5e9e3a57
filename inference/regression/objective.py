"""A regression's graph as a function of one vector, for the optimisers of point estimates."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from exceedance.core.errors import ExceedanceError, listing
from exceedance.inference import generic
from exceedance.inference.family import Request
from exceedance.inference.graph import INTERPRETED
from exceedance.models.regression.design import RegressionDesign


class Objective:
    """The log-likelihood of the standardised target.

    `positions` gives the positions of the predictor's parameters, with the spread held as its log.
    The variables that a subclass adds follow, unconstrained. In a network their priors count,
    as those of the weights do.
    """

    def __init__(self, request: Request, design: RegressionDesign) -> None:
        self.request = request
        self.model = model = request.model
        self.design = replace(design, for_fitting=True, layer_dtype="float64")
        self.size = 0
        self.positions: dict[str, np.ndarray] = {}
        sizes = {"term": len(model.covariates), "unit": model.hidden_units}
        if model.hidden_units:
            layer = self._allocate(sizes["unit"], 1 + sizes["term"])
            self.positions = {"hidden_bias": layer[:, 0], "input_weights": layer[:, 1:]}
        stems = ("intercept_z", "beta_z", "output_weights")
        for name in (*(output + stem for output in model.outputs for stem in stems), model.noise):
            if (dims := model.parameter_dims.get(name)) is not None:
                self.positions[name] = self._allocate(*(sizes[dim] for dim in dims))
        starts = {} if model._accelerated else self._added_starts()
        self.added_positions = {name: self._allocate(*v.shape) for name, v in starts.items()}
        self.start = np.zeros(self.size)
        for name, values in starts.items():
            self.start[self.added_positions[name]] = values

    def _allocate(self, *shape: int) -> np.ndarray:
        first = self.size
        self.size += int(np.prod(shape))
        return np.arange(first, self.size).reshape(shape)

    @cached_property
    def _graph(self) -> tuple[Any, list[Any]]:
        """The graph with the predictor's parameters as data, and the variables added to it."""
        import pymc as pm

        graph = generic.training_graph(self.request, self.design)
        name = type(self.model).__name__
        if lacking := [each for each in self.positions if each not in graph.named_vars]:
            raise ExceedanceError(f'{name}\'s graph has no {listing(lacking)}. Use method="nuts".')
        if graph.potentials:
            raise ExceedanceError(
                f"{name}'s graph has a Potential, which a point estimate would ignore. Use "
                'method="nuts".'
            )
        graph = pm.do(graph, {each: np.ones(at.shape) for each, at in self.positions.items()})
        ours = self.model._standardised_variables() | self.model._derived()
        return graph, [variable for variable in graph.free_RVs if variable.name not in ours]

    def _added_starts(self) -> dict[str, np.ndarray]:
        import pytensor

        graph, added = self._graph
        with pytensor.config.change_flags(mode=INTERPRETED):
            point = graph.initial_point(random_seed=0)
        values = [graph.rvs_to_values[variable] for variable in added]
        if discrete := [value.name for value in values if value in graph.discrete_value_vars]:
            raise ExceedanceError(f"An optimiser cannot find the discrete {listing(discrete)}.")
        return {value.name: point[value.name] for value in values}

    def named(self, vector: Any) -> dict[str, Any]:
        """The predictor's parameters."""
        return {
            name: np.exp(vector[at]) if name == self.model.noise else vector[at]
            for name, at in self.positions.items()
        }

    def _of_vector(self, graph: Any, outputs: list[Any]) -> tuple[Any, list[Any]]:
        import pytensor.tensor as pt
        from pytensor.graph import graph_replace

        vector = pt.dvector("parameters", shape=(self.size,))
        given = {graph[name]: values for name, values in self.named(vector).items()}
        for value in graph.value_vars:
            at = self.added_positions.get(value.name)
            if at is not None or value.ndim == 0:
                given[value] = pt.constant(0.0, dtype=value.dtype) if at is None else vector[at]
        given = {old: old.type.filter_variable(new) for old, new in given.items()}
        return vector, graph_replace(outputs, given, strict=False)

    @cached_property
    def with_gradient(self) -> Any:
        """Compiled on first use, which on a cluster is at the worker."""
        import pytensor.tensor as pt
        from pymc.pytensorf import compile

        graph, added = self._graph
        network = bool(self.model.hidden_units)
        density = graph.logp(graph.observed_RVs + (added if network else []), jacobian=False)
        vector, (value,) = self._of_vector(graph, [density])
        # For the standardised target, so that the stopping rule does not depend on its units.
        value += len(self.design.y) * pt.log(graph["target_scaling"][1])
        return compile(
            [vector], [value, pt.grad(value, vector)], mode=None if network else INTERPRETED
        )

    @cached_property
    def _results(self) -> tuple[list[str], Any]:
        from pymc.pytensorf import compile

        graph, added = self._graph
        wanted = [graph.observedlogp, *graph.replace_rvs_by_values(added)]
        vector, outputs = self._of_vector(graph, wanted)
        return [variable.name for variable in added], compile([vector], outputs, mode=INTERPRETED)

    def log_likelihood(self, vector: np.ndarray) -> float:
        """On the scale of the concentration, or of the event for a logistic model."""
        return float(self._results[1](vector)[0])

    def added(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        """The variables that a subclass adds, on their own scale."""
        names, function = self._results
        return dict(zip(names, function(vector)[1:], strict=True))
