"""A fitted HMM's groups for ArviZ: log-likelihoods, predictive draws, and leave-future-out."""

from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from exceedance.core.errors import ExceedanceError, require_choice
from exceedance.inference import groups
from exceedance.inference.fit import Fit, Groups
from exceedance.inference.hmm.abilities import checks
from exceedance.inference.hmm.abilities.draws import count_draws
from exceedance.inference.hmm.abilities.estimation import Data
from exceedance.inference.hmm.abilities.prediction import HMMPrediction
from exceedance.models.draws import stream
from exceedance.models.hmm.kernels import log_coefficients
from exceedance.monitoring.timeaxis import Period

LEAVE_ONE_OUT = "leave-one-out"
ONE_STEP = "one-step"


def summing_to(log_likelihood: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Leave-one-out `terms`, on (chain, draw, term), that add up to the likelihood and a constant.

    ArviZ reads one group in two ways: `loo` takes each term's harmonic mean over the draws, and
    power-scaling each draw's sum. Full conditionals count the dependence between days twice.
    So each term takes an equal share of the difference from the log-likelihood, less the constant
    that restores its harmonic mean. Both results are then exact.
    """
    shifted = terms + (log_likelihood - terms.sum(axis=-1))[..., None] / terms.shape[-1]
    return shifted + (logsumexp(-shifted, axis=(0, 1)) - logsumexp(-terms, axis=(0, 1)))


class HMMScoring(HMMPrediction):
    """The part of `HMMFit` that serves ArviZ."""

    def with_log_likelihood(
        self, data: Data = None, period: Period = None, *, terms: str = "leave-one-out"
    ) -> Self:
        """A copy with `log_likelihood` and `observed_data` groups, for the days with a count.

        "leave-one-out" terms are for `az.loo`, and a NUTS fit has them already. They are
        log p(y_t | all other days), with a small shift that leaves `az.loo`'s result as it is and
        makes their sum the log-likelihood plus a constant, as power-scaling needs. "one-step"
        terms, log p(y_t | earlier days), are for `az.lfo_cv`.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame, optional
            Daily counts with their covariates; by default the fitted ones.
        period : str or (first, last), optional
            The days to give. The others still inform the states.
        terms : {"leave-one-out", "one-step"}
            What a day's term conditions on.

        Returns
        -------
        HMMFit
            With `log_prior` too, for `az.psense_summary`.
        """
        return self._scored(data, period, terms)._with_prior(data, period)

    def with_posterior_predictive(
        self, data: Data = None, period: Period = None, *, draws: int = 100, seed: int | None = None
    ) -> Self:
        """A copy with one-step draws of the days that have a count, as `posterior_predictive`.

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
        HMMFit
        """
        whole = self.with_log_likelihood(data, period, terms=self._best_terms(data))
        drawn = self.predict(data, period, draws=draws, seed=seed)
        # ArviZ wants a prediction of every observed variable, and `operating` is one.
        (drawn,) = xr.broadcast(drawn.transpose(*drawn["exceeding"].dims))
        days = whole.idata["observed_data"]["time"]
        return whole._with_groups(posterior_predictive=drawn.sel(time=days).compute())

    def for_checks(
        self, data: Data = None, period: Period = None, *, draws: int = 400, seed: int | None = None
    ) -> xr.DataTree:
        """A thinned posterior with groups that match, for all of ArviZ, `loo_pit` included.

        A day's count of one pollutant has its term, and its draws, given all the other counts.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame, optional
            Daily counts with their covariates; by default the fitted ones.
        period : str or (first, last), optional
            The days to give. The others still inform the states.
        draws : int
            At most so many posterior draws are kept, the same number from each chain.
        seed : int, optional
            Makes the result repeatable.

        Returns
        -------
        xarray.DataTree
            The counts are on (time, pollutant), or along `row_exceeding` if some days lack one.
        """
        return super().for_checks(data, period, draws=draws, seed=seed)

    def lfo_wrapper(self, **options: Any) -> Any:
        """The wrapper for `az.lfo_cv`.

        Parameters
        ----------
        **options
            Options of `ex.fit` for the refits, which otherwise take this fit's.

        Returns
        -------
        arviz_stats.SamplingWrapper
        """
        from exceedance.inference.fitting import fit
        from exceedance.inference.future_out import FutureOutWrapper

        own = {n: v for n, v in self.record.options.items() if n not in ("runs", "log_prior")}
        settings: dict[str, Any] = own | {"seed": self.record.seed} | options
        counts = self._stored

        def refit(last_day: str) -> Fit:
            return fit(self.model, counts, period=(None, last_day), method="nuts", **settings)

        def terms(earlier: HMMScoring, first_day: str) -> xr.DataArray:
            scored = earlier._scored(counts, (first_day, None), ONE_STEP)
            return scored.idata["log_likelihood"].to_dataset()["exceeding"]

        return FutureOutWrapper(self, self._fitted.times[self._fitted.observed], refit, terms)

    def _scored(self, data: Data, period: Period, terms: str) -> Self:
        require_choice("kind of terms", terms, (LEAVE_ONE_OUT, ONE_STEP))
        posterior = self.posterior
        fitted_days = data is None and period is None
        if fitted_days and self._has_terms(terms):
            return self
        design = self._design(data, period)
        if not (days := design.observed).any():
            raise ExceedanceError("No day in the period has a count. Choose another.")
        values = self._daily_terms(data, period, terms)
        group = groups.day_terms("exceeding", values, posterior, design.times[days])
        group.attrs = {"terms": terms, "of_fitted_days": int(fitted_days), "sums_to_likelihood": 1}
        observed = design.counts[["exceeding", "operating"]].isel(time=days)
        observed = observed.reset_coords(drop=True).drop_attrs()
        return self._with_groups(log_likelihood=group, observed_data=observed)

    def _daily_terms(self, data: Data, period: Period, terms: str) -> np.ndarray:
        """On (chain, draw, day with a count)."""
        chains = self._chains(data, period)
        thetas = chains.vectors(self.posterior)
        days = chains.design.observed
        values = np.empty((*thetas.shape[:2], days.sum()))
        totals = np.empty(thetas.shape[:2])
        for place in np.ndindex(totals.shape):
            chain = chains.at(thetas[place])
            values[place] = chain.one_step()[days]
            totals[place] = values[place].sum()
            if terms == LEAVE_ONE_OUT:
                values[place] = chain.leave_one_out()[days]
        if terms == LEAVE_ONE_OUT:
            values = summing_to(totals, values)
        return values + log_coefficients(chains.design.series)[days]

    def _check_groups(self, data: Data, period: Period, seed: int) -> Groups:
        chains = self._chains(data, period)
        rng = stream(seed, "checks")
        design = chains.design
        thetas = chains.vectors(self.posterior)
        measured = design.labels().outcomes["exceeding"].measured
        terms, counts = np.empty((2, *thetas.shape[:2], *measured.shape))
        totals = np.empty(thetas.shape[:2])
        for place in np.ndindex(totals.shape):
            chain = chains.at(thetas[place])
            own, drawn = checks.given_all_others(chain, rng)
            terms[place] = own[design.wanted]
            counts[place] = drawn[design.wanted]
            totals[place] = chain.one_step()[design.wanted].sum()
        if (known := ~np.isnan(measured)).any():
            terms[..., known] = summing_to(totals, terms[..., known])
        draws = count_draws(counts.astype(int), design, ONE_STEP, seed)
        found = groups.matched_groups(
            draws, {"exceeding": measured}, {"exceeding": terms}, network=False
        )
        return found | {"observed_data": found["observed_data"].astype(int)}

    def _best_terms(self, data: Data) -> str:
        """The kind of terms for `az.loo`. Some changed graphs have one-step terms alone."""
        return LEAVE_ONE_OUT

    def _for_comparison(self, others: list[Fit], data: Data, period: Period) -> Self:
        kinds = {o._best_terms(data) if isinstance(o, HMMScoring) else ONE_STEP for o in others}
        if ONE_STEP in kinds:
            return self._scored(data, period, ONE_STEP)
        as_stored = data is None and self._stored_terms.get("terms") == LEAVE_ONE_OUT
        return self if as_stored else self._scored(data, period, LEAVE_ONE_OUT)

    @property
    def _stored_terms(self) -> dict[Any, Any]:
        return self.idata["log_likelihood"].attrs if "log_likelihood" in self.idata else {}

    def _has_terms(self, terms: str) -> bool:
        """Whether it holds these terms of the fitted days, in today's form."""
        stored = self._stored_terms
        current = terms == ONE_STEP or "sums_to_likelihood" in stored
        return stored.get("terms") == terms and bool(stored.get("of_fitted_days", 1)) and current

    def _upgraded(self) -> Self:
        """Earlier releases stored leave-one-out terms that power-scaling would misread."""
        fit = super()._upgraded()
        stored = self._stored_terms
        if stored.get("terms") == LEAVE_ONE_OUT and stored["of_fitted_days"]:
            return fit._scored(None, None, LEAVE_ONE_OUT)
        return fit
