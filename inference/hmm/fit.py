"""What a fitted `ExceedanceHMM` can do: decode states, predict counts, and check itself."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, held_warnings, require_choice, warn
from exceedance.inference import groups
from exceedance.inference.fit import Fit, Groups
from exceedance.inference.hmm import checks, probabilities
from exceedance.inference.hmm.draws import count_draws, lazy_draws
from exceedance.inference.hmm.estimation import HMMEstimation
from exceedance.inference.hmm.forecast_days import forecast_days
from exceedance.models.draws import resolve_seed, stream
from exceedance.models.hmm import forward_backward
from exceedance.models.hmm.design import CountDesign, make_design
from exceedance.models.hmm.kernels import log_coefficients
from exceedance.models.hmm.predict import (
    USING,
    chain_terms,
    draw_counts,
    draw_onward_states,
    draw_states,
    state_weights,
)
from exceedance.monitoring.daily.counts import CountsLike
from exceedance.monitoring.timeaxis import DAY, Period
from exceedance.posterior import summaries
from exceedance.posterior.law.limits import exceedances

type Data = CountsLike | None


class HMMFit(HMMEstimation):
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
        counts = self.counts if data is None else data
        return self.model._rebuilt(self.training, counts, period, likelihood=likelihood)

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
        design, thetas = self._design(data, period), self._averaged()
        total = sum(state_weights(each, design.series, using) for each in thetas)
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
        design = self._design(data, period)
        path = forward_backward.viterbi(*chain_terms(self._vectors(self.estimates), design.series))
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
        design = self._design(data, period)
        values = design.layout.logits(self._vectors(self.estimates), design.series.x)
        states, names = np.arange(self.model.states), self.training.pollutants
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
        design, seed = self._design(data, period), resolve_seed(seed)
        times = design.times[design.wanted]

        def draw(theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            return draw_states(theta, design.series, "smoothed", rng)[design.wanted]

        paths = lazy_draws(draw, self._drawn(draws), times.shape, seed)
        coords = {"chain": range(paths.shape[0]), "draw": range(paths.shape[1]), "time": times}
        return xr.DataArray(paths, coords, name="state", attrs={"seed": seed})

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
        design = self._design(data, period)
        found = probabilities.exceedance_probabilities(self._averaged(), design, using)
        return found.isel(time=design.wanted)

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
        design, seed = self._design(data, period), resolve_seed(seed)
        series, n, wanted = design.series, design.operating, design.wanted

        def draw(theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            path = draw_states(theta, series, using, rng)
            return draw_counts(theta, series, path, n, rng)[wanted]

        values = lazy_draws(draw, self._drawn(draws), (int(wanted.sum()), len(n)), seed)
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
            self.counts, data, self.model.all_covariates,
            start=start, steps=steps, until=until, operating=operating,
        )  # fmt: skip
        with held_warnings():  # of a gap before the start, which is said better below
            design = self._design(days, (first, None))
        series, n, seed = design.series, design.operating, resolve_seed(seed)
        origin = int(design.wanted.argmax())
        if self.model.memory and self.model.states > 1 and first - DAY not in design.times:
            warn(
                f"The data lack the day before {first:%Y-%m-%d}, so the forecast starts a new "
                "sequence, from the initial distribution. Add the days in between to carry the "
                "state over."
            )

        def draw(theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            path = draw_onward_states(theta, series, origin, rng.spawn(1)[0])
            return draw_counts(theta, series, path, n, rng)

        values = lazy_draws(draw, self._drawn(draws), (n.shape[1] - origin, len(n)), seed)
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
        design, rng = self._design(data, period), stream(resolve_seed(seed), "residuals")
        values = checks.pseudo_residuals(self._averaged(100), design, rng)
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
        rng = stream(resolve_seed(seed), "dispersion")
        thetas = np.concatenate(self._drawn(draws))
        return checks.dispersion(thetas, self._design(data, period), rng)

    def with_log_likelihood(
        self, data: Data = None, period: Period = None, *, terms: str = "leave-one-out"
    ) -> Self:
        """A copy with `log_likelihood` and `observed_data` groups, for the days with a count.

        "leave-one-out" terms, log p(y_t | all other days), are for `az.loo`, and a NUTS fit has
        them already. "one-step" terms, log p(y_t | earlier days), are for `az.lfo_cv`.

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
        return self._scored(data, period, terms)._with_prior(None, None)

    def _scored(self, data: Data, period: Period, terms: str = "leave-one-out") -> Self:
        require_choice("kind of terms", terms, ("leave-one-out", "one-step"))
        thetas = self._vectors(self.posterior)
        if data is None and period is None and self._has_terms(terms):
            return self
        design = self._design(data, period)
        if not (days := design.observed).any():
            raise ExceedanceError("No day in the period has a count. Choose another.")
        values = np.empty((*thetas.shape[:2], days.sum()))
        for place in np.ndindex(thetas.shape[:2]):
            chain = chain_terms(thetas[place], design.series)
            if terms == "one-step":
                values[place] = forward_backward.forward(*chain)[0][days]
            else:
                values[place] = forward_backward.leave_one_out(*chain)[days]
        values += log_coefficients(design.series)[days]
        group = groups.day_terms("exceeding", values, self.posterior, design.times[days])
        group.attrs = {"terms": terms, "of_fitted_days": int(data is None and period is None)}
        observed = design.counts[["exceeding", "operating"]].isel(time=days)
        observed = observed.reset_coords(drop=True).drop_attrs()
        return self._with_groups(log_likelihood=group, observed_data=observed)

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
        whole = self.with_log_likelihood(data, period)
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

    def _check_groups(self, data: Data, period: Period, seed: int) -> Groups:
        design, thetas = self._design(data, period), self._vectors(self.posterior)
        rng, flat = stream(seed, "checks"), thetas.reshape(-1, thetas.shape[-1])
        both = np.array([checks.given_all_others(theta, design.series, rng) for theta in flat])
        terms, counts = (
            both[:, part, design.wanted].reshape(*thetas.shape[:2], -1, both.shape[-1])
            for part in (0, 1)
        )
        drawn = count_draws(counts.astype(int), design, "one-step", seed)
        measured = {"exceeding": design.labels().outcomes["exceeding"].measured}
        found = groups.matched_groups(drawn, measured, {"exceeding": terms}, network=False)
        return found | {"observed_data": found["observed_data"].astype(int)}

    def _for_comparison(self, others: list[Fit], data: Data, period: Period) -> Self:
        # A changed graph has one-step terms alone.
        if not all(isinstance(other, HMMFit) for other in others):
            return self._scored(data, period, "one-step")
        return self if data is None else self._scored(data, period)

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
        from exceedance.inference.hmm.future_out import FutureOutWrapper

        own = {name: value for name, value in self.record.options.items() if name != "runs"}
        return FutureOutWrapper(self, own | {"seed": self.record.seed} | options)

    def _has_terms(self, terms: str) -> bool:
        attrs = self.idata["log_likelihood"].attrs if "log_likelihood" in self.idata else {}
        return attrs.get("terms") == terms and bool(attrs["of_fitted_days"])

    def _design(self, data: Data, period: Period = None) -> CountDesign:
        if data is None and period is None:
            return self._fitted
        return make_design(self.model, self.counts if data is None else data, period, self.training)
