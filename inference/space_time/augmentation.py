"""The Gibbs sampler's steps for missing values and for the truncated normal.

Each chain completes the data in its own way, so each has its own [X y]ᵀ[X y]. All other steps
are those of complete data.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.inference.space_time import kernels
from exceedance.inference.space_time.errors import ErrorConditionals
from exceedance.inference.space_time.gaps import (
    NONE_REJECTED,
    CompletingConditionals,
    SeriesWithGaps,
)
from exceedance.inference.space_time.gibbs import Values, as_posterior, gibbs_states
from exceedance.models.space_time.problem import SpaceTimeProblem


class AugmentedConditionals(CompletingConditionals):
    """The conditionals given each chain's completed data, which `augment` draws anew."""

    def __init__(
        self, problem: SpaceTimeProblem, pollutant: str, series: SeriesWithGaps, chains: int
    ) -> None:
        super().__init__(problem, pollutant, series, chains)
        equations = series.equations
        start = self.completed[0]
        imputed_terms = [np.roll(series.latent, lag, axis=1) for lag in (0, *equations.lags)]
        varying_rows = equations.active & (self.truncated | np.any(imputed_terms, axis=0))
        self.varying_rows = np.argwhere(varying_rows)
        self.fixed_gram = np.zeros_like(self.gram)
        fixed = np.argwhere(equations.active & ~varying_rows)
        kernels.add_to_gram(self.fixed_gram, start, equations, fixed, NONE_REJECTED)
        # The first sweep uses the complete rows alone.
        self.grams = np.repeat(self.gram[None], chains, axis=0)

    def augment(self, values: Values, rng: np.random.Generator) -> None:
        equations = self.series.equations
        thetas = np.concatenate([values["beta"], values["gamma"]], -1)
        upper = np.repeat(self.fixed_gram[None], len(thetas), axis=0)
        unshared = np.zeros(len(equations.groups))
        for chain, (y, theta, sigma2, gram) in enumerate(
            zip(self.completed, thetas, values["sigma2"], upper, strict=True)
        ):
            rejected = NONE_REJECTED
            if self.truncated:
                rejected = kernels.draw_rejected(y, equations, theta, sigma2, rng)
            self.redraw_gaps(
                chain, theta, 1 / sigma2[None, equations.groups], unshared, rng, rejected
            )
            kernels.add_to_gram(gram, y, equations, self.varying_rows, rejected)
        self.grams = upper + np.triu(upper, 1).mT

    def _likelihood(self, values: Values) -> np.ndarray:
        weighted = np.einsum("cg,cgsij->csij", 1 / values["sigma2"], self.grams)
        return weighted[..., :-1, :]

    def _counts_and_squares(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        products = w[..., None] * w[..., None, :]
        return self.grams[..., 0, 0].sum(-1), np.einsum("csij,cgsij->cg", products, self.grams)


def sample_augmented(
    problem: SpaceTimeProblem,
    series: Mapping[str, SeriesWithGaps],
    *,
    imputed_draws: int,
    draws: int,
    tune: int,
    chains: int,
    wanted: pd.MultiIndex | None = None,
    **options: Any,
) -> dict[str, xr.Dataset]:
    """The groups `posterior` and `imputed`, which has about `imputed_draws` draws in all.

    It holds every imputed value, or those among the `wanted` pairs of time and station.
    """
    stations = np.array(problem.training.stations)
    places = {}
    for p, each in series.items():
        station, time = np.nonzero(each.imputed)
        pairs = pd.MultiIndex.from_arrays([each.times[time], stations[station]])
        chosen = slice(None) if wanted is None else pairs.isin(wanted)
        places[p] = station[chosen], time[chosen]
    kept: dict[str, list[np.ndarray]] = {p: [] for p in series}
    kind: Callable[..., CompletingConditionals] = AugmentedConditionals
    if not problem.model._paper_errors:
        kind = partial(ErrorConditionals, tune=tune)
    augmented = {p: kind(problem, p, each, chains) for p, each in series.items()}
    count = min(draws, math.ceil(imputed_draws / chains))
    picked = np.arange(count) * draws // max(count, 1)
    run = gibbs_states(augmented, problem.field, draws=draws, tune=tune, chains=chains, **options)
    states = []
    for draw, state in enumerate(run):
        states.append(state)
        if draw in picked:
            for p, conditionals in augmented.items():
                kept[p].append(conditionals.concentrations(*places[p]))
    posterior = as_posterior(problem, states)
    if not count:
        return {"posterior": posterior}
    imputed = xr.Dataset(coords={"chain": posterior["chain"], "draw": picked})
    for p, (station, time) in places.items():
        gap = f"gap_{p}"
        coords = {
            f"time_{p}": (gap, series[p].times.values[time]),
            f"station_{p}": (gap, stations[station]),
        }
        attrs = problem.training.pollutants[p].described
        imputed[p] = xr.DataArray(np.stack(kept[p], 1), coords, ("chain", "draw", gap), attrs=attrs)
    return {"posterior": posterior, "imputed": imputed}
