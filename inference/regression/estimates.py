"""A fitted daily regression's coefficients: their summary, covariance and tests."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from exceedance.core.errors import (
    ExceedanceError,
    require_choice,
    require_probability,
)
from exceedance.inference import groups
from exceedance.inference.fit import Fit
from exceedance.models.draws import stream
from exceedance.models.regression.design import RegressionTraining
from exceedance.models.regression.predictor import Regression, label
from exceedance.models.regression.scaling import own_intercept

_DIRECTION_DRAWS = 100_000


def flat_samples(posterior: xr.Dataset, model: Regression) -> dict[str, np.ndarray]:
    """The parameters that predictions need, each on (sample, ...)."""
    size = posterior.sizes["chain"] * posterior.sizes["draw"]
    arrays = {
        name: posterior[name].transpose("chain", "draw", *dims).values
        for name, dims in model.parameter_dims.items()
    }
    return {name: values.reshape(size, *values.shape[2:]) for name, values in arrays.items()}


class RegressionEstimates(Fit):
    """The part of `RegressionFit` that concerns its parameters."""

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
        estimate = table["estimate"]
        se = np.sqrt(np.diag(self.covariance()))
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
    def _draws(self) -> xr.Dataset:
        """The posterior, or a point fit's estimates as a single draw."""
        if self.has_posterior:
            return self.posterior
        estimates = self.idata["estimates"].to_dataset().drop_vars("covariance", errors="ignore")
        return estimates.expand_dims(chain=[0], draw=[0])

    def _coefficients(self) -> pd.DataFrame:
        """The terms of `summary` on (sample, term)."""
        if not self._has_coefficients:
            raise ExceedanceError(f"{type(self.model).__name__}'s graph has no such coefficients.")
        source = self._draws
        slope = "mean_slope" if self.model.hidden_units else "beta"
        columns = {}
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
