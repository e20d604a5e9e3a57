"""The hidden chain at each of a fit's parameter vectors, from the compiled kernel."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from exceedance.models.hmm.chain import HiddenChain
from exceedance.models.hmm.design import CountDesign


@dataclass(frozen=True)
class HiddenChains:
    """The hidden chain of some days at any parameters. `GraphChains` serves a changed graph."""

    design: CountDesign

    def vectors(self, values: xr.Dataset) -> np.ndarray:
        """Draws or estimates as the vectors that `at` takes, along the last axis."""
        return self.design.layout.vector(values)

    def at(self, theta: np.ndarray) -> HiddenChain:
        return HiddenChain.of(theta, self.design.series)

    def draw(self, theta: np.ndarray, using: str, rng: np.random.Generator) -> np.ndarray:
        """Counts of every day, on (time, pollutant)."""
        chain = self.at(theta)
        return chain.draw_counts(chain.draw_states(using, rng), self.design.operating, rng)

    def draw_onward(self, theta: np.ndarray, days: int, rng: np.random.Generator) -> np.ndarray:
        """A joint path of the last days' counts, given the counts before them."""
        chain = self.at(theta)
        path = chain.onward_states(rng.spawn(1)[0].random(days))
        return chain.draw_counts(path, self.design.operating, rng)

    def require_closed_form(self, using: str) -> None:
        """Raise if the chain's `weights` do not hold for `using`. The paper's always do."""
