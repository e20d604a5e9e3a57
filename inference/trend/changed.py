"""What a subclass's graph has done to the variables from which a trend's fit takes its answers."""

import json
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import xarray as xr
from pydantic import Field
from scipy.stats import multivariate_normal

from exceedance.core.spec import Spec
from exceedance.inference import graph as graphs
from exceedance.models.trend.model import (
    KNOTS_PER_YEAR,
    LAGS,
    MEMORIES,
    SCALES,
    WeatherAdjustedTrend,
)
from exceedance.models.trend.training import TrendTraining

_ATTRIBUTE = "graph_changes"


class GraphChanges(Spec):
    """Each field names variables of the graph."""

    fixed: dict[str, Any] = Field(default_factory=dict)  # at these values, as by `pm.do`
    reshaped: list[str] = Field(default_factory=list)
    other_laws: list[str] = Field(default_factory=list)  # levels that do not follow Equation 2
    further: list[str] = Field(default_factory=list)  # that act on the readings by themselves

    @classmethod
    def of(
        cls, model: WeatherAdjustedTrend, training: TrendTraining, graph: Any, posterior: xr.Dataset
    ) -> Self:
        from pytensor.graph import ancestors

        shapes = dict.fromkeys([*SCALES, "noise_sd"], ()) | model._linear_shapes(training)
        shapes |= dict.fromkeys(MEMORIES, (len(LAGS),))
        named = {name: graph[name] for name in shapes if name in graph.named_vars}
        free = set(graph.free_RVs)
        fixed = {
            name: variable.eval(mode=graphs.INTERPRETED)
            for name, variable in named.items()
            if not free & set(ancestors([variable]))
        }
        first = posterior.isel(chain=[0], draw=[0])
        values = {name: first[name].values[0, 0] for name in named if name in first} | fixed
        reshaped = [name for name, value in values.items() if np.shape(value) != shapes[name]]
        values = {name: value for name, value in values.items() if name not in reshaped}
        acting = set(ancestors(graph.observed_RVs, blockers=named.values()))
        return cls(
            fixed={name: value.tolist() for name, value in fixed.items()},
            reshaped=reshaped,
            other_laws=_other_distributions(model, training, graph, first, values),
            further=[
                v.name for v in graphs.parameters(graph) if v in acting and v.name not in named
            ],
        )

    @property
    def attrs(self) -> dict[str, str]:
        return {_ATTRIBUTE: self.model_dump_json()}

    @classmethod
    def stored_in(cls, attrs: Mapping[Any, Any]) -> Self:
        return cls(**json.loads(attrs.get(_ATTRIBUTE, "{}")))


def _other_distributions(
    model: WeatherAdjustedTrend,
    training: TrendTraining,
    graph: Any,
    draw: xr.Dataset,
    values: dict[str, Any],
) -> list[str]:
    """By the density of one draw. A level that is computed from other variables has none."""
    densities = graphs.log_prior(graph, graphs.parameter_draws(graph, draw, model._derived()))
    found = []
    for name in (name for name in KNOTS_PER_YEAR if name in values):
        covariance = model._covariance(name, training, values)
        if not np.ndim(covariance):  # it has none of the scales
            found.append(name)
        elif name in densities:
            expected = multivariate_normal(
                model._mean(name, training, values), covariance, allow_singular=True
            )
            if not np.isclose(densities[name].item(), np.sum(expected.logpdf(values[name]))):
                found.append(name)
    return found
