"""`HMMFit`: a fitted `ExceedanceHMM`, its graph and its checks. abilities/ holds the rest."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.inference.hmm.abilities import checks
from exceedance.inference.hmm.abilities.estimation import Data
from exceedance.inference.hmm.abilities.scoring import HMMScoring
from exceedance.inference.hmm.abilities.states import HMMStates
from exceedance.models.draws import resolve_seed, stream
from exceedance.monitoring.timeaxis import Period


class HMMFit(HMMScoring, HMMStates):
    """A fitted `ExceedanceHMM`.

    A NUTS fit averages over its posterior, and an EM fit takes its estimates as exact.
    """

    def build(self, data: Data = None, period: Period = None, *, likelihood: str = "scan") -> Any:
        """The PyMC model with this fit's standardisation. Its draws know the weather alone.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame, optional
            Daily counts with their covariates; by default the fitted ones.
        period : str or (first, last), optional
            The days to give. The others still inform the states.
        likelihood : {"scan", "compiled"}
            As for the model's `build`.

        Returns
        -------
        pymc.Model
        """
        # A subclass's own `build` need not know this option.
        options = {} if likelihood == "scan" else {"likelihood": likelihood}
        counts = self._stored if data is None else data
        return self.model._rebuilt(self.training, counts, period, **options)

    def pseudo_residuals(
        self, data: Data = None, period: Period = None, *, seed: int | None = None
    ) -> xr.DataArray:
        """On (time, pollutant). Under the model each pollutant's are independent N(0, 1).

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame, optional
            Daily counts with their covariates; by default the fitted ones.
        period : str or (first, last), optional
            The days to give. The others still inform the states.
        seed : int, optional
            Makes the result repeatable.

        Returns
        -------
        xarray.DataArray
        """
        chains = self._chains(data, period)
        rng = stream(resolve_seed(seed), "residuals")
        design = chains.design
        values = checks.pseudo_residuals(chains, self._averaged(chains, 100), rng)
        coords = {"time": design.times, "pollutant": self.training.pollutants}
        return xr.DataArray(values, coords, name="pseudo_residual").isel(time=design.wanted)

    def dispersion(
        self, data: Data = None, period: Period = None, *, draws: int = 200, seed: int | None = None
    ) -> pd.DataFrame:
        """Whether stations exceed together more than the emissions allow, by pollutant.

        `variance_ratio` is the counts' variance within states over the model's, and `p_value` the
        share of `draws` simulations with one as large. `all_or_none` is the share of days on which
        every station exceeds or none does.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame, optional
            Daily counts with their covariates; by default the fitted ones.
        period : str or (first, last), optional
            The days to give. The others still inform the states.
        draws : int
            How many simulations.
        seed : int, optional
            Makes the result repeatable.

        Returns
        -------
        pandas.DataFrame
        """
        chains = self._chains(data, period)
        rng = stream(resolve_seed(seed), "dispersion")
        return checks.dispersion(chains, np.concatenate(self._drawn(chains, draws)), rng)
