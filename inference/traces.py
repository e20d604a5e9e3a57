"""What `pm.sample` returned, checked against the graph."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.inference import graph as graphs
from exceedance.inference.fit import Fit, Groups
from exceedance.inference.groups import SAMPLE

_UNKNOWN_PRIORS = (
    "The fit has no log_prior, which az.psense_summary needs. To give it one, call "
    "pm.stats.compute_log_prior(trace, model=graph) with the graph that you sampled, before "
    "ex.from_pymc."
)
_PROBES = 12
# A log prior that differs by less over the posterior moves no sensitivity in its second decimal.
_SAME_DENSITY = 0.005


def checked_groups(trace: Any, graph: Any, derived: Iterable[str]) -> Groups:
    """The `posterior` and any `sample_stats`, in memory and in a form that can be saved."""
    if not isinstance(trace, xr.DataTree) or "posterior" not in trace.children:
        raise ExceedanceError(
            "The third argument must be what pm.sample returned: a DataTree with a posterior."
        )
    posterior = trace["posterior"].to_dataset().compute()
    if not all(posterior.sizes.get(dim) for dim in SAMPLE):
        raise ExceedanceError(
            "The posterior needs the dimensions chain and draw. Select with lists, as in "
            "trace.sel(chain=[0])."
        )
    require_same_data(trace, graph)
    if not all(
        np.isfinite(v).all() for v in graphs.parameter_draws(graph, posterior, derived).values()
    ):
        raise ExceedanceError("Some draws are not finite, as after an interrupted run. Drop them.")
    kept = [
        variable.name for variable in graphs.kept_variables(graph) if variable.name in posterior
    ]
    groups = {"posterior": graphs.with_graph_labels(posterior[kept], graph)}
    if "sample_stats" in trace.children:
        stats = trace["sample_stats"].to_dataset()
        numbers = [n for n, v in stats.items() if v.dims == SAMPLE and v.dtype.kind in "biuf"]
        if numbers:
            groups["sample_stats"] = stats[numbers].compute()
    labels = {dim: np.arange(posterior.sizes[dim]) for dim in SAMPLE}
    return {
        name: group.sel({dim: posterior[dim] for dim in SAMPLE})
        .transpose(*SAMPLE, ...)
        .assign_coords(labels)
        .drop_attrs()
        for name, group in groups.items()
    }


def require_same_data(trace: xr.DataTree, graph: Any) -> None:
    """The fit takes its scaling from the data, so they must be those that were sampled."""
    held = {
        "observed_data": {rv.name: graph.rvs_to_values[rv] for rv in graph.observed_RVs},
        "constant_data": {variable.name: variable for variable in graph.data_vars},
    }
    for group, variables in held.items():
        for name in variables.keys() & (trace[group].keys() if group in trace.children else ()):
            ours = np.ravel(variables[name].eval(mode=graphs.INTERPRETED))
            theirs = trace[group].to_dataset()[name].values.ravel()
            if ours.shape != theirs.shape or not np.allclose(ours, theirs, equal_nan=True):
                raise ExceedanceError(
                    f"The posterior was sampled with other data: its {name} differs. Give "
                    "from_pymc the data and the period that model.build had."
                )


def with_priors_as_sampled[F: Fit](fit: F, trace: xr.DataTree, graph: Any) -> F:
    """The fit with the `log_prior` of the priors that were used, or else without one."""
    posterior = trace["posterior"].to_dataset()
    drawn = {dim: posterior[dim] for dim in SAMPLE}
    if "log_prior" in trace.children:
        terms = trace["log_prior"].to_dataset().sel(drawn).compute()
        totals = terms.sum(set(terms.dims) - set(SAMPLE), skipna=False).transpose(*SAMPLE)
        labels = {dim: fit.posterior[dim].values for dim in SAMPLE}
        return fit._with_groups(log_prior=totals.assign_coords(labels).drop_attrs())
    stats = trace["sample_stats"].to_dataset().sel(drawn) if "sample_stats" in trace else {}
    recorded = [stats[n] for n in ("lp", "logp") if n in stats and stats[n].dims == SAMPLE]
    if recorded and all(variable.name in posterior for variable in graph.free_RVs):
        if _is_density_of(graph, posterior, recorded[0].values):
            return fit
        note = "The sampler's density is not the model's, so its priors or its likelihood differ."
    else:
        note = "The trace does not show which priors were used."
    record = fit.record.replace(
        notes=[*fit.notes, f"{note} {_UNKNOWN_PRIORS}"],
        options=fit.record.options | {"log_prior": False},
    )
    return replace(fit, idata=fit.idata.drop_nodes("log_prior", errors="ignore"), record=record)


def _is_density_of(graph: Any, posterior: xr.Dataset, recorded: np.ndarray) -> bool:
    """Whether a sampler's log density, on (chain, draw), is the graph's up to a constant."""
    import pytensor

    unconstrained = []
    for variable in graph.free_RVs:
        transform = graph.rvs_to_transforms[variable]
        inputs = variable.owner.inputs
        unconstrained.append(transform.forward(variable, *inputs) if transform else variable.copy())
    with graphs.PYMC_LOCK:
        settings: dict[str, Any] = {"mode": graphs.INTERPRETED, "allow_input_downcast": True}
        forward = pytensor.function(graph.free_RVs, unconstrained, **settings)
        density = graph.compile_logp(mode=graphs.INTERPRETED)
    names = [graph.rvs_to_values[variable].name for variable in graph.free_RVs]
    arrays = [posterior[v.name].transpose(*SAMPLE, ...).values for v in graph.free_RVs]
    # From the least to the most probable draw, since two priors differ most in the tails.
    order = np.argsort(recorded, axis=None)
    picks = order[np.linspace(0, len(order) - 1, _PROBES).astype(int)]
    ours = []
    with np.errstate(all="ignore"):
        for at in zip(*np.unravel_index(picks, recorded.shape), strict=True):
            values = forward(*(np.array(each[at]) for each in arrays))
            ours.append(density(dict(zip(names, values, strict=True))))
        # Some samplers record the potential energy, which has the other sign.
        return any(np.ptp(ours - sign * recorded.flat[picks]) < _SAME_DENSITY for sign in (1, -1))
