"""A fitted HMM's states: their probabilities, the likeliest path, and sampled paths."""

import numpy as np
import xarray as xr

from exceedance.core.errors import require_choice
from exceedance.inference.hmm.abilities.draws import lazy_draws
from exceedance.inference.hmm.abilities.estimation import Data, HMMEstimation
from exceedance.models.draws import resolve_seed
from exceedance.models.hmm.chain import USING
from exceedance.monitoring.timeaxis import Period


class HMMStates(HMMEstimation):
    """The part of `HMMFit` that decodes the states."""

    def state_probabilities(
        self, data: Data = None, period: Period = None, *, using: str = "smoothed"
    ) -> xr.DataArray:
        """P(s_t = k) on (time, state): the paper's air-quality index.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame, optional
            Daily counts with their covariates; by default the fitted ones.
        period : str or (first, last), optional
            The days to give. The others still inform the states.
        using : str
            What a day's state is inferred from: the counts of all days ("smoothed"), those up to it
            ("filtered"), those before it ("one-step"), or none ("weather").

        Returns
        -------
        xarray.DataArray
        """
        require_choice("value of using", using, USING)
        chains = self._chains(data, period)
        chains.require_closed_form(using)
        design = chains.design
        thetas = self._averaged(chains)
        total = sum(chains.at(theta).weights(using) for theta in thetas)
        coords = {"time": design.times, "state": np.arange(self.model.states)}
        result = xr.DataArray(
            total / len(thetas), coords, name="probability", attrs={"using": using}
        )
        return result.isel(time=design.wanted)

    def viterbi(self, data: Data = None, period: Period = None) -> xr.DataArray:
        """The most probable sequence of states, at `estimates`.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame, optional
            Daily counts with their covariates; by default the fitted ones.
        period : str or (first, last), optional
            The days to give. The others still inform the states.

        Returns
        -------
        xarray.DataArray
        """
        chains = self._chains(data, period)
        design = chains.design
        path = chains.at(chains.vectors(self.estimates)).viterbi()
        return xr.DataArray(path, {"time": design.times}, name="state").isel(time=design.wanted)

    def log_odds(self, data: Data = None, period: Period = None) -> xr.DataArray:
        """That a station exceeds, at `estimates`, on (time, state, pollutant).

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame, optional
            Daily counts with their covariates; by default the fitted ones.
        period : str or (first, last), optional
            The days to give. The others still inform the states.

        Returns
        -------
        xarray.DataArray
        """
        chains = self._chains(data, period)
        design = chains.design
        values = chains.at(chains.vectors(self.estimates)).logits
        states = np.arange(self.model.states)
        names = self.training.pollutants
        coords = {"state": states, "pollutant": names, "time": design.times}
        result = xr.DataArray(values, coords, name="log_odds")
        return result.transpose("time", ...).isel(time=design.wanted)

    def sample_states(
        self,
        data: Data = None,
        period: Period = None,
        *,
        draws: int = 1000,
        seed: int | None = None,
    ) -> xr.DataArray:
        """Lazy paths of the state given all counts, on (chain, draw, time).

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame, optional
            Daily counts with their covariates; by default the fitted ones.
        period : str or (first, last), optional
            The days to give. The others still inform the states.
        draws : int
            How many, over all chains.
        seed : int, optional
            Makes the result repeatable.

        Returns
        -------
        xarray.DataArray
        """
        chains = self._chains(data, period)
        seed = resolve_seed(seed)
        wanted = chains.design.wanted
        times = chains.design.times[wanted]

        def draw(theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            return chains.at(theta).draw_states("smoothed", rng)[wanted]

        paths = lazy_draws(draw, self._drawn(chains, draws), times.shape, seed)
        coords = {"chain": range(paths.shape[0]), "draw": range(paths.shape[1]), "time": times}
        return xr.DataArray(paths, coords, name="state", attrs={"seed": seed})
