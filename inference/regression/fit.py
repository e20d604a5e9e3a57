"""A fitted daily regression's predictions, and its groups for ArviZ."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import (
    ExceedanceError,
    require_count,
)
from exceedance.inference import groups
from exceedance.inference.daily import graph_densities, graph_distribution
from exceedance.inference.fit import Fit, Groups
from exceedance.inference.graph import shapes
from exceedance.inference.regression.estimates import RegressionEstimates, flat_samples
from exceedance.models.draws import hour_numbers, resolve_seed, spread_draws, stream
from exceedance.models.labels import Labels, labelled_draws, one_station
from exceedance.models.regression.design import new_inputs
from exceedance.models.regression.predict import Distribution
from exceedance.monitoring.daily.days import Days, DaysLike, as_days
from exceedance.monitoring.daily.table import daily_features
from exceedance.monitoring.network import NetworkLike
from exceedance.monitoring.timeaxis import Period

_BLOCK_VALUES = 2**18


class RegressionFit(RegressionEstimates):
    """A fitted daily regression. A point fit predicts as if its estimates were the truth.

    The papers' five models predict with NumPy. Any other is drawn from its graph.
    """

    def features(self, data: NetworkLike, **changes: Any) -> pd.DataFrame:
        """`ex.daily_features` of fresh data, with the options that made the training days.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            The hourly network.
        **changes
            Options of `ex.daily_features` to change, such as `forecasts`.

        Returns
        -------
        pandas.DataFrame
        """
        if self.training.features is None:
            raise ExceedanceError("The training days did not come from ex.daily_features.")
        return daily_features(data, **(self.training.features | changes))

    def predict(
        self, data: DaysLike, period: Period = None, *, draws: int = 1000, seed: int | None = None
    ) -> xr.Dataset:
        if not self.model._accelerated:
            return Fit.predict(self._with_draws, data, period, draws=draws, seed=seed)
        require_count("draws", draws)
        days = as_days(data).during(period)
        seed = resolve_seed(seed)
        model = self.model
        training = self.training
        x = self._inputs(days)
        picked = spread_draws(self._draws[list(model.parameter_dims)], draws)
        samples = flat_samples(picked, model)
        chains = picked.sizes["chain"]

        def generate(rows: np.ndarray, hours: np.ndarray) -> np.ndarray:
            block = np.full((draws, len(rows)), np.nan)
            distribution = model.given(samples, np.nan_to_num(rows), training)
            for i in np.flatnonzero(~np.isnan(rows).any(axis=1)).tolist():
                block[:, i] = distribution.day(i).sample(stream(seed, model.target, int(hours[i])))
            return block.reshape(chains, -1, len(rows), 1)

        size = max(1, _BLOCK_VALUES // draws)
        numbers = da.arange(len(days), chunks=size)
        values = da.map_blocks(
            lambda rows: generate(x[rows], hour_numbers(days.times[rows])),
            numbers,
            new_axis=[0, 1, 3],
            chunks=((chains,), (draws // chains,), numbers.chunks[0], (1,)),
            meta=np.empty((0, 0, 0, 0)),
        )
        return labelled_draws(
            {model.target: values},
            {model.target: model._described(training)},
            days.times,
            one_station(training.station),
            kind="one-step",
            seed=seed,
            method=self.method,
        )

    def probability(
        self, data: DaysLike, threshold: float | None = None, period: Period = None
    ) -> pd.Series:
        """Each day's probability of a value above `threshold`.

        For the papers' models it is exact, and for others a share of 4,000 draws.

        Parameters
        ----------
        data : pandas.DataFrame
            A table with a row a day.
        threshold : float, optional
            In the target's units. A logistic model knows only its own.
        period : str or (first, last), optional
            The days to give; by default all.

        Returns
        -------
        pandas.Series
        """
        own = self._scope.threshold
        if own is not None and threshold not in (None, own):
            raise ExceedanceError(
                f"This logistic model knows only its threshold of {own:g}. Fit it again for "
                f"{threshold}, or use a model of the concentration."
            )
        level = threshold if own is None else own
        if level is None or not np.isfinite(level) or (level < 0 and self.training.floor):
            raise ExceedanceError(f"Give a threshold of zero or more, in {self.training.units}.")
        days = as_days(data).during(period)
        parts = [given.above(level).mean(axis=1) for _, given in self._blocks(days)]
        return pd.Series(np.concatenate(parts), days.frame.index, name="probability")

    def point_forecast(self, data: DaysLike, period: Period = None) -> pd.Series:
        """The papers' forecast: the linear predictor transformed back, with no bias correction.

        For a model that has only its graph, it is the predictive mean.

        Parameters
        ----------
        data : pandas.DataFrame
            A table with a row a day.
        period : str or (first, last), optional
            The days to give; by default all.

        Returns
        -------
        pandas.Series
        """
        if self.model.likelihood == "bernoulli":
            raise ExceedanceError("A logistic model forecasts no concentration. Use probability.")
        days = as_days(data).during(period)
        parts = [given.point().mean(axis=1) for _, given in self._blocks(days)]
        return pd.Series(np.concatenate(parts), days.frame.index, name=self.model.target)

    def log_densities(self, data: DaysLike) -> np.ndarray:
        """log p(outcome | parameters) on (day, sample); NaN where the day is incomplete.

        Parameters
        ----------
        data : pandas.DataFrame
            A table with a row a day.

        Returns
        -------
        numpy.ndarray
        """
        days = as_days(data)
        days.values(self.model.target)  # which must be there
        if not self.model._accelerated:
            return graph_densities(self._with_draws, days)
        y = self.model._known_target(days, self.training)
        known = ~np.isnan(y)
        outcome = self.model.outcome(y)[:, None]
        parts = [given.log_density(outcome[rows]) for rows, given in self._blocks(days)]
        return np.where(known[:, None], np.concatenate(parts), np.nan)

    def _likelihood_groups(self, data: DaysLike, period: Period) -> Groups:
        posterior = self.posterior
        days = as_days(data).during(period).in_order()
        name = self.model.outcome_name
        densities = self.log_densities(days)
        known = ~np.isnan(densities[:, 0])
        if not known.any():
            raise ExceedanceError(f"None of the days has both {name} and all of its inputs.")
        values = densities[known].T.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
        outcome = self.model.outcome(days.values(self.model.target))[known]
        return {
            "log_likelihood": groups.day_terms(name, values, posterior, days.times[known]),
            "observed_data": xr.Dataset({name: ("time", outcome)}, {"time": days.times[known]}),
        }

    def with_posterior_predictive(
        self,
        data: DaysLike,
        period: Period = None,
        *,
        draws: int | None = None,
        seed: int | None = None,
    ) -> Self:
        """A copy with draws of each day of `observed_data`, for ArviZ's checks.

        Parameters
        ----------
        data : pandas.DataFrame
            A table with a row a day.
        period : str or (first, last), optional
            Other days than those of `observed_data`. The log-likelihood is then of these too.
        draws : int, optional
            How many; by default one for each posterior draw.
        seed : int, optional
            Makes the result repeatable.

        Returns
        -------
        RegressionFit
        """
        fit = self if period is None else self.with_log_likelihood(data, period)
        days = as_days(data)
        observed = fit.idata["observed_data"].to_dataset().indexes["time"]
        if (rows := days.times.get_indexer(observed)).min() < 0:
            raise ExceedanceError("Pass the days that the model was fitted to.")
        every = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]
        drawn = self.predict(days[rows], draws=every if draws is None else draws, seed=seed)
        named = drawn.rename({self.model.target: self.model.outcome_name})
        return fit._with_groups(posterior_predictive=named.squeeze("station", drop=True).compute())

    def _check_groups(self, data: DaysLike, period: Period, seed: int) -> Groups:
        scored = self._with_groups(**self._likelihood_groups(data, period))
        idata = scored.with_posterior_predictive(data, seed=seed).idata
        names = ("log_likelihood", "observed_data", "posterior_predictive")
        return {name: idata[name].to_dataset() for name in names}

    @property
    def _with_draws(self) -> "RegressionFit":
        """For the graph, which takes draws: a point fit's estimates become its only one."""
        if self.has_posterior:
            return self
        idata = self._with_groups(posterior=self._draws).idata
        return _AtEstimates(self.model, idata, self.training, self.record)

    def _distribution(self, days: Days) -> Distribution:
        """On (day, sample), for all the days at once."""
        if not self.model._accelerated:
            return graph_distribution(self._with_draws, days)
        parts = [given for _, given in self._blocks(days)]
        spread = [np.broadcast_to(part.spread, part.location.shape) for part in parts]
        location = np.concatenate([part.location for part in parts])
        return replace(parts[0], location=location, spread=np.concatenate(spread))

    def _inputs(self, days: Days) -> np.ndarray:
        return new_inputs(days, self.model.covariates, self.training)

    def _blocks(self, days: Days) -> Iterator[tuple[slice, Distribution]]:
        if not self.model._accelerated:
            yield slice(None), graph_distribution(self._with_draws, days)
            return
        samples = flat_samples(self._draws, self.model)
        x = self._inputs(days)
        size = max(1, _BLOCK_VALUES // len(samples["intercept_z"]))
        for start in range(0, len(x), size):
            rows = slice(start, start + size)
            yield rows, self.model.given(samples, x[rows], self.training)


class _AtEstimates(RegressionFit):
    """A point fit. Its graph has the deterministic parameters, such as weights, fixed by pm.do."""

    def _graph(self, data: Any, period: Period) -> tuple[Any, Labels]:
        import pymc as pm

        graph, labels = super()._graph(data, period)
        point = self.posterior.isel(chain=0, draw=0)
        free = {variable.name: variable for variable in graph.free_RVs}
        settings = {n: point[n].values for n in self.model.parameter_dims if n not in free}
        unused = (self.model._standardised_variables() & free.keys()) - point.keys()
        sizes = shapes([free[name] for name in sorted(unused)])
        return pm.do(graph, settings | {name: np.ones(n) for name, n in sizes.items()}), labels
