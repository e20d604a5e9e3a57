"""Probing a user's graph before it is sampled. One that would predict wrongly is refused."""

from dataclasses import replace
from typing import Any

import pandas as pd

from exceedance.inference import probes
from exceedance.models.prepared import PreparedData


def examined(model: Any, prepared: PreparedData, graph: Any) -> PreparedData:
    """With a `training` that says how far back the graph reads, and which variables."""
    data = prepared.data
    training = prepared.training
    probe = probes.Probe.of(model, prepared, graph)
    whole = graph, prepared.labels(graph)
    probes.require_priors_only(probe, whole, data, None)
    if isinstance(data, pd.DataFrame):
        memory = 0 if probes.days_are_independent(probe, whole, data) else None
        return replace(prepared, training=training.replace(memory=memory))
    complete = probes.without_gaps(data)
    # First, since the other probes need the parameters' values at the times that they keep.
    probes.require_labelled_parameters(probe, probe.built(data.isel(time=slice(1, None))))
    probes.require_no_lookahead(probe, whole, data, None)
    if (memory := probes.longest_lag(probe, complete)) is None:
        return prepared
    probes.require_same_if_truncated(probe, whole, data)
    found = {
        "memory": memory,
        "reads_past_gaps": probes.reaches_past_gaps(probe, complete, memory),
        "covariates": probes.variables_read(probe, complete, training.targets, memory),
    }
    return replace(prepared, training=training.replace(**found))
