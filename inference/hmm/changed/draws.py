"""A changed graph's draws: their posterior density, and the relabelling of their states."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit

from exceedance.inference import graph as graphs
from exceedance.inference.groups import SAMPLE
from exceedance.inference.hmm.changed.chains import GraphChains
from exceedance.models.hmm.parameters import nearest_states

_REFERENCE_CANDIDATES = 20  # draws


@dataclass(frozen=True)
class GraphPosterior:
    """The posterior that a changed graph defines on its fitted days."""

    graph: Any
    chains: GraphChains
    dims: dict[str, tuple[str, ...]]  # of the paper's parameters

    @property
    def has_papers_parameters(self) -> bool:
        layout = self.chains.design.layout
        usual = layout.named(np.zeros(layout.size))
        return all(self.chains.shapes.get(name) == v.shape for name, v in usual.items())

    def log_density(self, draws: xr.Dataset) -> np.ndarray:
        """On (chain, draw), up to a constant."""
        thetas = self.chains.vectors(draws)
        with graphs.quiet_pymc(), np.errstate(all="ignore"):
            prior = graphs.log_prior(self.graph, draws[list(self.chains.shapes)])
        flat = [self.chains.at(theta).one_step().sum() for theta in np.concatenate(thetas)]
        return np.reshape(flat, thetas.shape[:2]) + prior.to_dataarray().values.sum(axis=0)

    def with_vectors(self, draws: xr.Dataset, thetas: np.ndarray) -> xr.Dataset:
        """The draws with the paper's parameters taken from the kernel's vectors."""
        values = self.chains.design.layout.named(thetas)
        return draws.assign({name: ((*SAMPLE, *self.dims[name]), v) for name, v in values.items()})

    def ordered(self, draws: xr.Dataset) -> xr.Dataset:
        """The draws with their states labelled consistently, the cleanest first.

        They are left as they are if the posterior is not invariant to relabelling.
        """
        if not self.has_papers_parameters or self.chains.design.layout.states == 1:
            return draws
        thetas = self.chains.vectors(draws)
        every = np.concatenate(thetas)
        candidates = [
            self.chains.at(theta) for theta in every[:: max(1, len(every) // _REFERENCE_CANDIDATES)]
        ]
        reference = max(candidates, key=lambda chain: chain.one_step().sum()).logits
        orders = []
        means = []
        for theta in every:
            logits = self.chains.at(theta).logits
            orders.append(nearest_states(logits, reference))
            means.append(expit(logits[orders[-1]]).mean(axis=(1, 2)))
        order = np.array(orders)[:, np.mean(means, axis=0).argsort()]
        if (np.diff(order) > 0).all():
            return draws
        relabelled = self._relabelled(draws, order.reshape(*thetas.shape[:2], -1))
        same = np.allclose(self.log_density(relabelled), self.log_density(draws), rtol=1e-9)
        return relabelled if same else draws

    def with_deterministics(self, draws: xr.Dataset) -> xr.Dataset:
        """The graph's Deterministics, recomputed for draws that have changed."""
        import pymc as pm

        kept = graphs.kept_variables(self.graph)
        names = [variable.name for variable in kept if variable in self.graph.deterministics]
        if not names:
            return draws
        with graphs.quiet_pymc():
            fresh = pm.compute_deterministics(
                draws[list(self.chains.shapes)], var_names=names, model=self.graph,
                progressbar=False, compile_kwargs={"mode": graphs.INTERPRETED},
            )  # fmt: skip
        return graphs.with_graph_labels(
            draws.drop_vars(names, errors="ignore").assign({n: fresh[n].variable for n in names}),
            self.graph,
        )

    def _relabelled(self, draws: xr.Dataset, orders: np.ndarray) -> xr.Dataset:
        """With each draw's state orders[k] called k, in the added parameters too."""
        layout = self.chains.design.layout
        thetas = layout.vector(draws)
        moved = list(map(layout.permuted, np.concatenate(thetas), np.concatenate(orders)))
        added = [name for name in self.chains.shapes if name not in self.dims]
        result = self.with_vectors(draws, np.reshape(moved, thetas.shape))
        for name in (name for name in added if "state" in draws[name].dims):
            values = draws[name].variable
            picked = values.isel(
                chain=xr.Variable("chain", np.arange(len(orders))),
                draw=xr.Variable("draw", np.arange(orders.shape[1])),
                state=xr.Variable((*SAMPLE, "state"), orders),
            )
            result[name] = picked.transpose(*values.dims)
        return result
