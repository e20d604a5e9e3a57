"""Posterior draws of `SpaceTimeGP`, in the form that the filter takes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from exceedance.core.errors import require_count
from exceedance.models.draws import spread_draws
from exceedance.models.field.kalman import Process
from exceedance.models.field.model import SpaceTimeGP
from exceedance.models.field.terms import Terms
from exceedance.models.field.training import FieldTraining


@dataclass(frozen=True)
class FieldParameters:
    """Each array starts with the draw, and the draws run chain by chain."""

    model: SpaceTimeGP
    training: FieldTraining
    values: dict[str, np.ndarray]
    chains: int

    @classmethod
    def of(
        cls,
        model: SpaceTimeGP,
        training: FieldTraining,
        posterior: xr.Dataset,
        about: int | None = None,
    ) -> Self:
        """All draws, or `about` so many, the same number from each chain."""
        chains = posterior.sizes["chain"]
        length = posterior.sizes["draw"]
        if about is not None:
            posterior = spread_draws(posterior, chains * min(length, -(-about // chains)))
        posterior = posterior.transpose("chain", "draw", ...)
        values = {str(name): v.values.reshape(-1, *v.shape[2:]) for name, v in posterior.items()}
        return cls(model, training, values, chains)

    def __len__(self) -> int:
        return len(self.values["noise_sd"])

    def __getitem__(self, draws: slice) -> Self:
        return replace(self, values={name: v[draws] for name, v in self.values.items()}, chains=1)

    def shares(self, draws: int) -> np.ndarray:
        """How many of so many paths each draw gives, on (chain, draw). Chains pool if uneven."""
        require_count("draws", draws)
        chains = 1 if draws % self.chains else self.chains
        each = len(self) // chains
        return np.tile(np.diff(np.arange(each + 1) * (draws // chains) // each), (chains, 1))

    def process(self, season: np.ndarray, km: np.ndarray | None = None) -> Process:
        """For these annual harmonics, and places at these distances or else the stations."""
        km = self.training.km() if km is None else km
        values = self.values
        correlation = np.empty((len(self), *km.shape))
        for draw, row in enumerate(correlation):
            own = {name: v[draw] for name, v in values.items()}
            row[:] = self.model._correlation_of(self.training, km, own)
        persistence = np.hstack([np.exp(-1 / values["memory"]), np.ones((len(self), 1))])
        return Process(
            correlation, values["shared_sd"], values["local_sd"], persistence, values["noise_sd"],
            self.spread(season),
        )  # fmt: skip

    def spread(self, season: np.ndarray) -> np.ndarray:
        """The season's factor, on (draw, time)."""
        return np.exp(self.values.get("spread_season", np.zeros((len(self), 2))) @ season.T)

    def means(self, terms: Terms) -> np.ndarray:
        """On (time, draw, place)."""
        return np.stack([terms.mean(beta) for beta in self.values["beta"]], axis=1)
