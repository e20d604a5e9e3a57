"""What a fitted daily regression can do: summarise, test, predict, and add groups for ArviZ."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from exceedance.core.errors import (
    ExceedanceError,
    require_choice,
    require_count,
    require_probability,
)
from exceedance.inference import groups
from exceedance.inference.daily import graph_densities, graph_distribution
from exceedance.inference.fit import Fit, Groups
from exceedance.inference.graph import shapes
from exceedance.models.draws import hour_numbers, resolve_seed, spread_draws, stream
from exceedance.models.labels import Labels, labelled_draws, one_station
from exceedance.models.regression.design import RegressionTraining, new_inputs
from exceedance.models.regression.predict import Distribution
from exceedance.models.regression.predictor import Regression, label
from exceedance.models.regression.scaling import own_intercept
from exceedance.monitoring.daily.days import Days, DaysLike, as_days
from exceedance.monitoring.daily.table import daily_features
from exceedance.monitoring.network import NetworkLike
from exceedance.monitoring.timeaxis import Period

_BLOCK_VALUES = 2**18
_DIRECTION_DRAWS = 100_000

Samples = dict[str, np.ndarray]


def flat_samples(posterior: xr.Dataset, model: Regression) -> Samples:
    """The parameters that predictions need, each on (sample, ...)."""
    size = posterior.sizes["chain"] * posterior.sizes["draw"]
    arrays = {
        name: posterior[name].transpose("chain", "draw", *dims).values
        for name, dims in model.parameter_dims.items()
    }
    return {name: values.reshape(size, *values.shape[2:]) for name, values in arrays.items()}


class RegressionFit(Fit):
    """A fitted daily regression. A point fit predicts as if its estimates were the truth.

    The papers' five models predict with NumPy. Any other is drawn from its graph.
    """

    model: Regression
    training: RegressionTraining

    @property
    def has_posterior(self) -> bool:
        """False for a point fit."""
        return "posterior" in self.idata

    @property
    def statistics(self) -> pd.Series:
        """A point fit's measures of fit, such as R², deviance and dispersion."""
        if self.has_posterior:
            raise ExceedanceError(
                'Measures such as AIC belong to a point estimate. Fit with method="paper", or '
                "compare posteriors with ex.compare."
            )
        return pd.Series({name: v.item() for name, v in self.idata["statistics"].items()})

    @property
    def log_likelihood(self) -> float:
        """At the point estimate, on the scale of the concentration or of the event."""
        return float(self.statistics["log_likelihood"])

    @property
    def aic(self) -> float:
        """Akaike's criterion, for a linear model's maximum likelihood."""
        if self.model.hidden_units:
            raise ExceedanceError("AIC does not apply to a network. Use ex.evaluate.")
        return float(self.statistics["aic"])

    def summary(self) -> pd.DataFrame:
        """Each term's `estimate`, `se` and 95% interval, on the covariates' own scale.

        For a posterior they are its mean, standard deviation and quantiles. A network's terms
        are its slopes averaged over the training days. Any parameter that a subclass adds
        follows them.

        Returns
        -------
        pandas.DataFrame
        """
        if not self._has_coefficients:
            return super().summary()
        values = self._coefficients()
        if self.has_posterior:
            from arviz_stats.base import array_stats

            lower, upper = values.quantile([0.025, 0.975]).to_numpy()
            table = pd.DataFrame({"estimate": values.mean(), "se": values.std()})
            chains = values.to_numpy().T.reshape(len(table), self.posterior.sizes["chain"], -1)
            with np.errstate(all="ignore"):
                checks = {"r_hat": array_stats.rhat(chains), "ess_bulk": array_stats.ess(chains)}
            return table.assign(lower=lower, upper=upper, **checks).rename_axis("term")
        table = values.iloc[0].rename("estimate").rename_axis("term").to_frame()
        if self.model.hidden_units:
            return table.assign(se=np.nan)
        estimate, se = table["estimate"], np.sqrt(np.diag(self.covariance()))
        reference = (
            stats.t(self.statistics["degrees_of_freedom"]) if self.model.noise else stats.norm
        )
        half = reference.isf(0.025) * se
        table = table.assign(se=se, lower=estimate - half, upper=estimate + half, t=estimate / se)
        return table.assign(p_value=2 * reference.sf(table["t"].abs()))

    def covariance(self) -> pd.DataFrame:
        """The covariance of the terms of `summary`.

        Returns
        -------
        pandas.DataFrame
        """
        values = self._coefficients()
        if self.has_posterior:
            return values.cov()
        if self.model.hidden_units:
            raise ExceedanceError('A network\'s optimum has no covariance. Use method="nuts".')
        matrix = self.idata["estimates"]["covariance"].values
        return pd.DataFrame(matrix, values.columns, values.columns)

    def wald_test(self, terms: str | Sequence[str]) -> pd.Series:
        """The test that these covariates have no effect, on the mean or on the spread.

        Parameters
        ----------
        terms : str or list of str
            The covariates to test together.

        Returns
        -------
        pandas.Series
            `wald`, `df`, `critical_95` and `p_value`.
        """
        terms = [terms] if isinstance(terms, str) else list(dict.fromkeys(terms))
        for term in terms:
            require_choice("covariate", term, self.model.covariates)
        names = [label(output, term) for output in self.model.outputs for term in terms]
        covariance = self.covariance().loc[names, names].to_numpy()
        se = np.sqrt(np.diag(covariance))
        scores = self._coefficients()[names].mean().to_numpy() / se
        statistic = scores @ np.linalg.solve(covariance / np.outer(se, se), scores)
        null = stats.chi2(len(names))
        p_value = null.sf(statistic) if names else 1.0
        found = {"wald": statistic, "df": len(names), "critical_95": null.ppf(0.95)}
        return pd.Series(found | {"p_value": p_value})

    def direction(
        self, sin: str = "wind_sin", cos: str = "wind_cos", *, prob: float = 0.95
    ) -> pd.Series:
        """The wind that brings the most pollution: its `angle`, clockwise from north.

        β_sin V sin D + β_cos V cos D = `strength` × V cos(D − `angle`). The interval runs
        clockwise from `lower` to `upper`, and so may pass through north.

        Parameters
        ----------
        sin, cos : str
            The covariates V sin D and V cos D.
        prob : float
            The probability of the interval.

        Returns
        -------
        pandas.Series
            `angle`, `lower` and `upper` in degrees, and `strength`.
        """
        for term in (sin, cos):
            require_choice("covariate", term, self.model.covariates)
        require_probability(prob)
        pairs = self._coefficients()[[sin, cos]].to_numpy()
        centre = pairs.mean(axis=0)
        if not self.has_posterior:
            covariance = self.covariance().loc[[sin, cos], [sin, cos]]
            pairs = stream(0, "direction").multivariate_normal(centre, covariance, _DIRECTION_DRAWS)
        angle = np.degrees(np.arctan2(*centre))
        turns = (np.degrees(np.arctan2(*pairs.T)) - angle + 180) % 360 - 180
        lower, upper = (angle + np.quantile(turns, [(1 - prob) / 2, (1 + prob) / 2])) % 360
        return pd.Series(
            {"angle": angle % 360, "lower": lower, "upper": upper, "strength": np.hypot(*centre)}
        )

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
        days, seed = as_days(data).during(period), resolve_seed(seed)
        model, training, x = self.model, self.training, self._inputs(days)
        if self.has_posterior:
            picked = spread_draws(self.posterior[list(model.parameter_dims)], draws)
            samples, chains = flat_samples(picked, model), picked.sizes["chain"]
        else:
            samples, chains = {n: v.repeat(draws, axis=0) for n, v in self._samples().items()}, 1

        def generate(rows: np.ndarray, hours: np.ndarray) -> np.ndarray:
            block = np.full((draws, len(rows)), np.nan)
            distribution = model.given(samples, np.nan_to_num(rows), training)
            for i in np.flatnonzero(~np.isnan(rows).any(axis=1)).tolist():
                block[:, i] = distribution.day(i).sample(stream(seed, model.target, int(hours[i])))
            return block.reshape(chains, -1, len(rows), 1)

        size = max(1, _BLOCK_VALUES // draws)
        values = da.map_blocks(
            lambda rows: generate(x[rows], hour_numbers(days.times[rows])),
            numbers := da.arange(len(days), chunks=size),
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
        days, name = as_days(data).during(period).in_order(), self.model.outcome_name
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
        days, observed = as_days(data), fit.idata["observed_data"].to_dataset().indexes["time"]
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

    def _upgraded(self) -> Self:
        if not self.has_posterior or "intercept" in self.posterior or not self._has_coefficients:
            return self
        values = {name: self.posterior[name].values for name in ("intercept_z", "beta_z")}
        intercept = groups.SAMPLE, own_intercept(values, self.training)
        return self._with_groups(posterior=self.posterior.assign(intercept=intercept))

    @property
    def _has_coefficients(self) -> bool:
        """A subclass may have written a graph without them."""
        return not self.has_posterior or self.model.parameter_dims.keys() <= self.posterior.keys()

    @property
    def _with_draws(self) -> "RegressionFit":
        """For the graph, which takes draws: a point fit's estimates become its only one."""
        if self.has_posterior:
            return self
        estimates = self.idata["estimates"].to_dataset().drop_vars("covariance", errors="ignore")
        idata = self._with_groups(posterior=estimates.expand_dims(chain=[0], draw=[0])).idata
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

    def _samples(self) -> Samples:
        if self.has_posterior:
            return flat_samples(self.posterior, self.model)
        estimates = self.idata["estimates"].to_dataset()
        return {name: estimates[name].values[None] for name in self.model.parameter_dims}

    def _blocks(self, days: Days) -> Iterator[tuple[slice, Distribution]]:
        if not self.model._accelerated:
            yield slice(None), graph_distribution(self._with_draws, days)
            return
        samples, x = self._samples(), self._inputs(days)
        size = max(1, _BLOCK_VALUES // len(samples["intercept_z"]))
        for start in range(0, len(x), size):
            rows = slice(start, start + size)
            yield rows, self.model.given(samples, x[rows], self.training)

    def _coefficients(self) -> pd.DataFrame:
        """The terms of `summary` on (sample, term)."""
        if not self._has_coefficients:
            raise ExceedanceError(f"{type(self.model).__name__}'s graph has no such coefficients.")
        source = self._with_draws.posterior
        slope, columns = "mean_slope" if self.model.hidden_units else "beta", {}
        for output in self.model.outputs:
            if not self.model.hidden_units:
                columns[label(output, "intercept")] = source[f"{output}intercept"].values.ravel()
            for i, term in enumerate(self.model.covariates):
                columns[label(output, term)] = source[f"{output}{slope}"].values[..., i].ravel()
        own = {*self.model._standardised_variables(), *self.model._derived(), self.model.noise}
        for name in (name for name in source if name not in own):
            for at in np.ndindex(source[name].shape[2:]):
                key = f"{name}{list(at)}" if at else str(name)
                columns[key] = source[name].values[:, :, *at].ravel()
        return pd.DataFrame(columns)


class _AtEstimates(RegressionFit):
    """Its graph has a network's weights and the like set, since no free variable holds them."""

    def _graph(self, data: Any, period: Period) -> tuple[Any, Labels]:
        import pymc as pm

        graph, labels = super()._graph(data, period)
        point = self.posterior.isel(chain=0, draw=0)
        free = {variable.name: variable for variable in graph.free_RVs}
        settings = {n: point[n].values for n in self.model.parameter_dims if n not in free}
        unused = (self.model._standardised_variables() & free.keys()) - point.keys()
        sizes = shapes([free[name] for name in sorted(unused)])
        return pm.do(graph, settings | {name: np.ones(n) for name, n in sizes.items()}), labels
