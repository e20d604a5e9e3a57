"""A graph at posterior draws: predictions, and the terms of the likelihood and of the prior.

This is all that a model without accelerators needs. PyMC loads on first use.
"""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import FILTERS_LOCK, ExceedanceError, listing, silenced
from exceedance.inference.vectorized import draw_together
from exceedance.models.labels import Labels, Outcome

# For a few evaluations, NumPy is done before Numba has compiled.
INTERPRETED = "FAST_COMPILE"
# PyTensor's settings and Python's warning filters are global, so threads take turns with them.
PYMC_LOCK = FILTERS_LOCK


def parameters(graph: Any) -> list[Any]:
    """The free variables, without those that PyMC adds for gaps in the data."""
    observed = {variable.name for variable in graph.observed_RVs}
    gaps = {f"{name.removesuffix('_observed')}_unobserved" for name in observed}
    return [variable for variable in graph.free_RVs if variable.name not in gaps]


def kept_variables(graph: Any) -> list[Any]:
    """What a fit keeps of a graph. A deterministic of the data would be stale for new data."""
    times = len(graph.coords.get("time") or ())
    by_time = {name for name, dims in graph.named_vars_to_dims.items() if "time" in dims}
    without_dims = [v for v in graph.deterministics if v.name not in graph.named_vars_to_dims]
    by_time |= {name for name, shape in shapes(without_dims).items() if times and times in shape}
    return parameters(graph) + [v for v in graph.deterministics if v.name not in by_time]


def shapes(variables: list[Any]) -> dict[str, tuple[int, ...]]:
    import pytensor

    if not variables:
        return {}
    sizes = pytensor.function([], [v.shape for v in variables], mode=INTERPRETED)()
    return {v.name: tuple(map(int, size)) for v, size in zip(variables, sizes, strict=True)}


def with_graph_labels(posterior: xr.Dataset, graph: Any) -> xr.Dataset:
    labels = {dim: _labels_along(graph, dim) for dim in posterior.dims if graph.coords.get(dim)}
    return posterior.assign_coords({dim: index.to_numpy() for dim, index in labels.items()})


def _labels_along(graph: Any, dim: Any) -> pd.Index:
    labels = pd.Index(graph.coords[dim])
    return pd.DatetimeIndex(labels) if labels.inferred_type == "date" else labels


def _other_labels(graph: Any, posterior: xr.Dataset) -> dict[Any, pd.Index]:
    """The graph's labels along those of the posterior's dimensions where they differ."""
    labels = {dim: _labels_along(graph, dim) for dim in posterior.indexes if graph.coords.get(dim)}
    return {dim: index for dim, index in labels.items() if not index.equals(posterior.indexes[dim])}


def on_graph_labels(graph: Any, posterior: xr.Dataset) -> xr.Dataset:
    """The parameters at the graph's times, and NaN at those that the posterior has not seen."""
    return posterior.reindex(_other_labels(graph, posterior))


def of_other_times(graph: Any, posterior: xr.Dataset) -> list[Any]:
    """The parameters that run along time: the graph has them at other labels than the posterior."""
    dims = _other_labels(graph, posterior).keys()
    return [v for v in parameters(graph) if dims & set(graph.named_vars_to_dims.get(v.name, ()))]


def joined_along_time(graph: Any, posterior: xr.Dataset) -> bool:
    """Whether a parameter's times depend on each other, so that new ones cannot be drawn alone."""
    from pytensor.graph import ancestors

    dims = _other_labels(graph, posterior).keys()
    time_varying = of_other_times(graph, posterior)
    for variable in time_varying:
        own = graph.named_vars_to_dims[variable.name]
        joint = getattr(variable.owner.op, "ndim_supp", None)
        if joint is None or dims & set(own[len(own) - joint :]):
            return True
    return bool(set(ancestors(graph.potentials)) & set(time_varying))


def drawn_anew(graph: Any, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """The posterior at the graph's times. At new ones, parameters come from their own equations."""
    if not (time_varying := of_other_times(graph, posterior)):
        return posterior
    posterior = on_graph_labels(graph, posterior).transpose("chain", "draw", ...)
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    known = [variable for variable in parameters(graph) if variable.name in posterior]
    given = {
        v: posterior[v.name].values.reshape(count, *posterior[v.name].shape[2:]) for v in known
    }
    for variable, values in zip(
        time_varying, draw_together(time_varying, given, count, rng), strict=True
    ):
        old = posterior[variable.name]
        posterior[variable.name] = old.copy(data=values.reshape(old.shape))
    return posterior


def unknown_terms(graph: Any, posterior: xr.Dataset, derived: Iterable[str]) -> list[str]:
    known = {*graph.named_vars, *(value.name for value in graph.value_vars), *derived}
    return [str(name) for name in posterior if name not in known]


def misfits(graph: Any, posterior: xr.Dataset) -> list[str]:
    """The parameters that the posterior has with other sizes or labels than the graph."""
    found = []
    for name, shape in shapes([v for v in parameters(graph) if v.name in posterior]).items():
        drawn = posterior[name].transpose("chain", "draw", ...)
        labelled = [dim for dim in drawn.dims[2:] if graph.coords.get(dim)]
        if drawn.shape[2:] != shape or not all(
            drawn.get_index(dim).equals(_labels_along(graph, dim)) for dim in labelled
        ):
            found.append(name)
    return found


def parameter_draws(graph: Any, posterior: xr.Dataset, derived: Iterable[str]) -> xr.Dataset:
    """The posterior's draws of the graph's parameters, if it is a posterior of that graph."""
    names = [v.name for v in parameters(graph) if v.name in posterior or v.name not in derived]
    if unknown := unknown_terms(graph, posterior, derived):
        raise ExceedanceError(
            f"The posterior has {listing(unknown)}, which the model's graph does not, so "
            "predictions would ignore it. Write that term into a subclass of the model, and pass "
            "that. If it is only computed from the others, drop it from the posterior."
        )
    if lacking := [name for name in names if name not in posterior]:
        raise ExceedanceError(
            f"The posterior lacks {listing(lacking)} of the model's graph. Sample that very graph, "
            "and keep all of its free variables."
        )
    if other := misfits(graph, posterior):
        raise ExceedanceError(
            f"The posterior's {listing(other)} has other sizes or labels than in the graph of "
            "these data. A variable that belongs to certain times serves those alone, unless its "
            "times are independent of each other."
        )
    return posterior[names].transpose("chain", "draw", ...)


@contextmanager
def quiet_pymc() -> Iterator[None]:
    """Without PyMC's warnings about imputed gaps and Potentials, which are intended here.

    A Potential that is not a prior is refused before the graph is sampled.
    """
    from pymc.exceptions import ImplicitFreezeWarning, ImputationWarning

    logger = logging.getLogger("pymc")
    with silenced(ImputationWarning, ImplicitFreezeWarning, "The effect of Potentials"):
        level = logger.level
        logger.setLevel(logging.WARNING)
        try:
            yield
        finally:
            logger.setLevel(level)


def predictive_draws(
    graph: Any, labels: Labels, draws: xr.Dataset, seed: int, mode: str | None = None
) -> xr.Dataset:
    import pymc as pm

    names = [outcome.variable for outcome in labels.outcomes.values()]
    with quiet_pymc():
        drawn = pm.sample_posterior_predictive(
            draws, graph, var_names=names, random_seed=seed, progressbar=False,
            return_inferencedata=False, compile_kwargs={"mode": mode},
        )  # fmt: skip
    arrays = {
        name: (("chain", "draw", *(f"{name} {axis}" for axis in range(v.ndim - 2))), v)
        for name, v in drawn.items()
    }
    return labels.draws(xr.Dataset(arrays)).assign_attrs(seed=seed)


def _log_densities(graph: Any, observed: Any = None) -> tuple[dict[str, Any], dict[str, Any]]:
    """Each free variable's value on its own scale, and each variable's log density there."""
    from pymc.logprob import conditional_logp

    values = {rv: rv.type(rv.name) for rv in graph.free_RVs}
    observed = observed or {rv.name: graph.rvs_to_values[rv] for rv in graph.observed_RVs}
    both = values | {rv: observed[rv.name].copy() for rv in graph.observed_RVs}
    terms = conditional_logp(both)
    return {rv.name: v for rv, v in values.items()}, {rv.name: terms[v] for rv, v in both.items()}


def observed_variable(graph: Any, outcome: Outcome) -> tuple[Any, np.ndarray]:
    """The variable that is observed, and its values' cells. PyMC splits one that has gaps."""
    if (whole := graph[outcome.variable]) in graph.observed_RVs:
        return whole, outcome.cells
    return graph[f"{outcome.variable}_observed"], outcome.cells[~outcome.gaps]


def _independent_of_gaps(terms: Any, variable: Any, gaps: Any, outcome: Outcome) -> Any:
    """Remove the formal dependence of a univariate variable's terms on its missing values."""
    from pytensor.graph import graph_replace

    if getattr(variable.owner.op, "ndim_supp", None) != 0:
        return terms
    placeholder = np.ones(np.sum(outcome.gaps), gaps.dtype)
    return graph_replace(terms, {gaps: gaps.type.filter_variable(placeholder)}, strict=False)


def without_idle_gaps(graph: Any) -> Any:
    """For sampling: missing values on which nothing depends would only slow NUTS down."""
    import pymc as pm
    from pytensor.graph import ancestors

    gaps = [variable for variable in graph.free_RVs if variable not in parameters(graph)]
    others = [variable for variable in graph.basic_RVs if variable not in gaps]
    used = set(ancestors([*others, *graph.potentials, *kept_variables(graph)]))
    # Where PyMC draws the values and the gaps in one operation, it needs both.
    unused = [gap for gap in gaps if gap not in used and gap.owner not in {v.owner for v in others}]
    ones = {name: np.ones(shape, graph[name].dtype) for name, shape in shapes(unused).items()}
    return pm.do(graph, ones) if ones else graph


class LikelihoodTerms:
    """The log-likelihood of each measured value, in its own units, on (time, place).

    A time's values may have one term together. `joint` names those outcomes, which have the
    term in their first place. `observed` has other values for the observed variables, by name.
    """

    def __init__(
        self, graph: Any, labels: Labels, mode: str | None = None, observed: Any = None
    ) -> None:
        from pymc.pytensorf import compile
        from pytensor.graph import ancestors

        self.outcomes = labels.outcomes
        self.cells = {}
        self.joint = set()
        values, densities = _log_densities(graph, observed)
        terms = []
        for name, outcome in self.outcomes.items():
            variable, self.cells[name] = observed_variable(graph, outcome)
            terms.append(densities[variable.name])
            if terms[-1].ndim == self.cells[name].ndim - 1 == 1:
                self.joint.add(name)
            elif terms[-1].ndim != self.cells[name].ndim:
                raise ExceedanceError(f"The graph's {variable.name} has no term for each time.")
            if (hidden := f"{outcome.variable}_unobserved") in values and name not in self.joint:
                terms[-1] = _independent_of_gaps(terms[-1], variable, values[hidden], outcome)
        needed = set(ancestors(terms))
        self.inputs = [value for value in values.values() if value in needed]
        if gaps := {v.name for v in self.inputs} - {v.name for v in parameters(graph)}:
            raise ExceedanceError(f"The likelihood depends on {listing(gaps)}. Fill those gaps.")
        with PYMC_LOCK:
            self.function = compile(self.inputs, terms, mode=mode)

    def each_draw(self, draws: xr.Dataset) -> Iterator[dict[str, np.ndarray]]:
        """NaN where there is no term. The draws come chain by chain."""
        arrays = [draws[value.name].values.astype(value.dtype) for value in self.inputs]
        for at in np.ndindex(draws.sizes["chain"], draws.sizes["draw"]):
            terms = self.function(*(np.array(values[at]) for values in arrays))
            yield {name: self._placed(name, t) for name, t in zip(self.cells, terms, strict=True)}

    def _placed(self, name: str, terms: np.ndarray) -> np.ndarray:
        outcome = self.outcomes[name]
        cells = self.cells[name]
        grid = np.full(outcome.measured.shape, np.nan)
        known = ~np.isnan(outcome.measured)
        if name in self.joint:
            inside = cells[:, 0] >= 0
            grid[cells[inside, 0] // grid.shape[1], 0] = terms[inside]
            grid[:, 0] += np.where(known, outcome.log_jacobian, 0).sum(axis=1)
            return np.where(known.any(axis=1, keepdims=True), grid, np.nan)
        grid.flat[cells[cells >= 0]] = terms[cells >= 0]
        return np.where(known, grid + outcome.log_jacobian, np.nan)


def prior_potentials(graph: Any) -> list[Any]:
    """The Potentials that involve no observed value, and so belong to the prior."""
    from pytensor.graph import ancestors

    return [p for p in graph.potentials if not set(ancestors([p])) & set(graph.observed_RVs)]


def log_prior(graph: Any, draws: xr.Dataset) -> xr.Dataset:
    """Each parameter's and each Potential's whole log density, on (chain, draw)."""
    import pytensor
    from pytensor.graph import graph_replace, vectorize_graph

    values, densities = _log_densities(graph)
    terms = {variable.name: densities[variable.name] for variable in parameters(graph)}
    given = {rv: values[rv.name] for rv in graph.free_RVs}
    for potential in prior_potentials(graph):
        terms[potential.name] = graph_replace(potential, given, strict=False)
    shape = draws.sizes["chain"], draws.sizes["draw"]
    stacks = {
        name: pytensor.tensor.tensor(
            dtype=values[name].dtype, shape=(None, *values[name].type.shape)
        )
        for name in map(str, draws)
    }
    totals = vectorize_graph(
        [term.sum() for term in terms.values()], {values[name]: stacks[name] for name in stacks}
    )
    function = pytensor.function(
        list(stacks.values()), totals, mode=INTERPRETED, allow_input_downcast=True,
        on_unused_input="ignore",
    )  # fmt: skip
    flat = [v.values.reshape(shape[0] * shape[1], *v.shape[2:]) for v in draws.values()]
    found = (
        np.broadcast_to(total, len(flat[0])).reshape(shape).copy() for total in function(*flat)
    )
    variables = {name: (("chain", "draw"), total) for name, total in zip(terms, found, strict=True)}
    return xr.Dataset(variables, {dim: draws[dim].values for dim in ("chain", "draw")})
