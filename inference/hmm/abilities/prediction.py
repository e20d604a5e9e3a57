"""A fitted HMM's counts: chances of an exceedance, predictive draws and forecasts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import held_warnings, require_choice, warn
from exceedance.inference.hmm.abilities import probabilities
from exceedance.inference.hmm.abilities.draws import count_draws, lazy_draws
from exceedance.inference.hmm.abilities.estimation import Data, HMMEstimation
from exceedance.inference.hmm.abilities.forecast_days import forecast_days
from exceedance.models.draws import resolve_seed
from exceedance.models.hmm.chain import USING
from exceedance.monitoring.daily.counts import CountsLike
from exceedance.monitoring.timeaxis import DAY, Period
from exceedance.posterior import summaries
from exceedance.posterior.law.limits import exceedances


class HMMPrediction(HMMEstimation):
    """The part of `HMMFit` that predicts counts."""

    def exceedance_probabilities(
        self, data: Data = None, period: Period = None, *, using: str = "one-step"
    ) -> xr.Dataset:
        """Each day's chances of an exceedance, with the states summed out.

        station        : that a given station exceeds (the paper's π), on (time, pollutant)
        any_station    : that at least one of those operating does
        any_pollutant  : that this happens for some pollutant, on (time)
        all_pollutants : that it happens for all of them
        joint          : that it happens for exactly these pollutants, on (time, exceeded)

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
        xarray.Dataset
        """
        require_choice("value of using", using, USING)
        chains = self._chains(data, period)
        chains.require_closed_form(using)
        found = probabilities.exceedance_probabilities(chains, self._averaged(chains), using)
        return found.isel(time=chains.design.wanted)

    def predict(
        self,
        data: Data = None,
        period: Period = None,
        *,
        using: str = "one-step",
        draws: int = 1000,
        seed: int | None = None,
    ) -> xr.Dataset:
        """Lazy draws of `exceeding` on (chain, draw, time, pollutant), with `operating`.

        They are joint paths if `using` is "weather" or "smoothed".

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame, optional
            Daily counts with their covariates; by default the fitted ones.
        period : str or (first, last), optional
            The days to give. The others still inform the states.
        using : {"one-step", "weather", "smoothed"}
            Whether a day's state is inferred from the counts before it, from none, or from all.
        draws : int
            How many, over all chains.
        seed : int, optional
            Makes the result repeatable.

        Returns
        -------
        xarray.Dataset
        """
        require_choice("value of using", using, ("one-step", "weather", "smoothed"))
        chains = self._chains(data, period)
        seed = resolve_seed(seed)
        design = chains.design

        def draw(theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            return chains.draw(theta, using, rng)[design.wanted]

        shape = int(design.wanted.sum()), len(design.operating)
        values = lazy_draws(draw, self._drawn(chains, draws), shape, seed)
        return count_draws(values, design, "one-step" if using == "one-step" else "paths", seed)

    def forecast(
        self,
        data: CountsLike,
        *,
        start: Any = None,
        steps: int | None = None,
        until: Any = None,
        operating: int | Mapping[str, int] | None = None,
        draws: int = 1000,
        seed: int | None = None,
    ) -> xr.Dataset:
        """Lazy joint paths of the counts on coming days, under the weather given for them.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            The coming days' covariates, and any counts newer than the fit's. No count from `start`
            on is read.
        start : str or date, optional
            The first day; by default the day after the last count in `data`, or its first.
        steps : int, optional
            How many days; by default to the end of `data`.
        until : str or date, optional
            The last day, in place of `steps`.
        operating : int or mapping, optional
            The number of stations, for all pollutants or by name; by default the latest.
        draws : int
            How many, over all chains.
        seed : int, optional
            Makes the result repeatable.

        Returns
        -------
        xarray.Dataset
        """
        days, first = forecast_days(
            self._stored, data, self._forecast_inputs(data),
            start=start, steps=steps, until=until, operating=operating,
        )  # fmt: skip
        with held_warnings():  # of a gap before the start, which has its own warning below
            chains = self._chains(days, (first, None))
        design = chains.design
        seed = resolve_seed(seed)
        if self.model.memory and self.model.states > 1 and first - DAY not in design.times:
            warn(
                f"The data lack the day before {first:%Y-%m-%d}, so the forecast starts a new "
                "sequence, from the initial distribution. Add the days in between to carry the "
                "state over."
            )
        coming = int(design.wanted.sum())

        def draw(theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            return chains.draw_onward(theta, coming, rng)

        values = lazy_draws(draw, self._drawn(chains, draws), (coming, len(design.operating)), seed)
        return count_draws(values, design, "paths", seed)

    def expected_days(
        self,
        data: Data = None,
        period: Period = None,
        *,
        by: str | None = None,
        prob: float = 0.95,
        draws: int = 1000,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """On how many days some station exceeds, under the given weather: mean and interval.

        The paths know no counts, so `observed` is a fair comparison. `assessed` counts the days
        on which a station operates.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame, optional
            Daily counts with their covariates; by default the fitted ones.
        period : str or (first, last), optional
            The days to give. The others still inform the states.
        by : {"month", "year", "winter"}, optional
            Count within each of these.
        prob : float
            The probability of the interval.
        draws : int
            How many, over all chains.
        seed : int, optional
            Makes the result repeatable.

        Returns
        -------
        pandas.DataFrame
        """
        paths = self.predict(data, period, using="weather", draws=draws, seed=seed)
        counted = summaries.counts(exceedances(paths), by).compute()
        design = self._design(data, period)
        seen = summaries.counts(exceedances(design.counts.isel(time=design.wanted)), by)
        complete = seen["assessed"].variable == counted["assessed"].isel(chain=0, draw=0).variable
        table = summaries.summarise(counted, prob)
        table["observed"] = seen.where(complete).to_series()
        table["assessed"] = counted["assessed"].isel(chain=0, draw=0).to_series()
        return table

    def _forecast_inputs(self, data: CountsLike) -> list[str]:
        return self.model.all_covariates
