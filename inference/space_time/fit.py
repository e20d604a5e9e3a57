"""What a fitted `SpaceTimeAR` can do: summarise, predict, and add groups for ArviZ."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from exceedance.core.errors import ExceedanceError, listing, require_choice, warn
from exceedance.inference import groups
from exceedance.inference.fit import Groups
from exceedance.inference.forecasting.fit import NetworkFit
from exceedance.inference.forecasting.request import require_room
from exceedance.inference.space_time import history
from exceedance.models.draws import resolve_seed, spread_draws
from exceedance.models.labels import labelled_draws
from exceedance.models.space_time import predict as predictive
from exceedance.models.space_time.density import log_densities
from exceedance.models.space_time.design import (
    SpaceTimeTraining,
    conform,
    regression_rows,
    require_history,
)
from exceedance.models.space_time.model import SpaceTimeAR
from exceedance.models.space_time.paths import (
    BuiltInEquations,
    Equations,
    history_steps,
    simulate_paths,
)
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import NetworkLike, as_network, station_values, step_of_network
from exceedance.monitoring.timeaxis import Period, times_of, within

_STEPS_AT_ONCE = 1000


class SpaceTimeFit(NetworkFit):
    """A fitted `SpaceTimeAR`."""

    model: SpaceTimeAR
    training: SpaceTimeTraining

    @property
    def rows(self) -> pd.DataFrame:
        """For each pollutant and station, how many rows were used and how many left out."""
        return self.idata["constant_data"].to_dataset()[["used", "left_out"]].to_dataframe()

    @property
    def _step(self) -> pd.Timedelta:
        return self.training.step

    @property
    def _caveat(self) -> str:
        if self.training.step_hours > 1 and not self.model.correlated:
            return (
                "SpaceTimeAR is made for one step ahead, and draws each station's errors apart, so "
                "its maxima, and these probabilities, run too high. Use a SpaceTimeGP."
            )
        if self.training.step_hours > 1:
            return "SpaceTimeAR is made for one step ahead. For later days, use a SpaceTimeGP."
        return (
            "SpaceTimeAR is made for one step ahead. Beyond a few hours its maxima, and so these "
            "probabilities, run far too high. Use a NetworkForecaster."
        )

    def summary(self) -> pd.DataFrame:
        """Network-wide coefficients and variances, on the transformed scale.

        Returns
        -------
        pandas.DataFrame
        """
        import arviz_stats

        return arviz_stats.summary(
            self.idata, var_names=self._summarised, ci_prob=0.95, round_to="none"
        )

    def predict(
        self,
        data: NetworkLike,
        period: Period = None,
        *,
        draws: int = 1000,
        seed: int | None = None,
    ) -> xr.Dataset:
        """Lazy one-step draws on (chain, draw, time, station), `draws` in all.

        Each time conditions on the observations before it, so the period may include the one
        step after the data end. A draw is NaN where a lag or covariate is missing.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            The network, at the fit's stations or some of them.
        period : str or (first, last), optional
            The days to give; by default all.
        draws : int
            How many, over all chains.
        seed : int, optional
            Makes the result repeatable.

        Returns
        -------
        xarray.Dataset
        """
        return self._draws(data, period, spread_draws(self.posterior, draws), resolve_seed(seed))

    def forecast(
        self,
        data: NetworkLike,
        *,
        start: Any = None,
        steps: int | None = None,
        until: Any = None,
        draws: int = 1000,
        seed: int | None = None,
    ) -> xr.Dataset:
        """Joint paths on (chain, draw, time, station). Nothing from `start` on is read.

        Gaps in the history are drawn along with the paths. For the covariates, each path
        replays one of the last 14 days. A station is NaN if neither the fit nor the recent history
        has seen the pollutant there.

        Beyond a few hours this model's maxima run far too high. Use `NetworkForecaster`.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            The network, at the fit's stations or some of them.
        start : str or datetime, optional
            The first time; by default the one after the last reading of a pollutant.
        steps : int, optional
            How many times; by default 48 hours' worth.
        until : str or datetime, optional
            The last time, or the last whole day, in place of `steps`.
        draws : int
            How many, over all chains.
        seed : int, optional
            Makes the result repeatable.

        Returns
        -------
        xarray.Dataset
        """
        model = self.model
        training = self.training
        step = self.training.step
        network = conform(model, training, as_network(data))
        request = self._request(
            network, start=start, steps=steps, until=until, draws=draws, seed=seed
        )
        ahead = request.times
        seed = request.seed
        past = pd.date_range(end=ahead[0] - step, periods=history_steps(model, training), freq=step)
        picked = spread_draws(self.posterior, draws)
        require_room((len(past) + len(ahead)) * len(self.stations) * draws)
        recent = network.reindex(time=past)
        reported = {p: ~np.isnan(station_values(recent, p)).all(axis=0) for p in model.pollutants}
        if not any(each.any() for each in reported.values()):
            raise ExceedanceError(
                f"The data have no {listing(model.pollutants)} from {past[0]} to {past[-1]}. "
                "Give more recent data, or start earlier."
            )
        known = ahead[0] - times_of(network)[0]
        if known < model.longest_lag * step:
            warn(
                f"The data do not reach back to the longest lag, {model.longest_lag}, so earlier "
                "values are drawn as gaps. Give earlier data too."
            )
        paths = simulate_paths(
            model,
            training,
            recent,
            ahead,
            self._equations(picked, network, ahead),
            known=known,
            seed=seed,
        )
        for p, values in paths.items():
            values[..., ~reported[p] & self._unseen(p)] = np.nan
        return labelled_draws(paths, self._described, ahead, network, kind="paths", seed=seed)

    def update(self, data: NetworkLike) -> Self:
        """A new fit, sampled again from this one's data and `data`, which may hold new times alone.

        A reading that is late, or differs from the one that the fit has seen, replaces it. The
        result is that of `ex.fit` on all those data, with this fit's method, options and seed.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            The network, at the fit's stations or some of them.

        Returns
        -------
        SpaceTimeFit
        """
        from exceedance.inference.fitting import fit

        if self.method == "pymc":
            raise ExceedanceError(
                "This posterior was sampled with PyMC, perhaps under other priors, so it cannot be "
                "sampled again here. Fit the model with ex.fit."
            )
        new = conform(self.model, self.training, as_network(data))
        if step_of_network(new) != self._step:
            raise ExceedanceError("The fit and these data must both be hourly, or both daily.")
        if (network := history.extended(self.idata, self.model, self.training, new)) is None:
            return replace(self)
        # The longer data may need more thinning than these did.
        options = {n: v for n, v in self.record.options.items() if (n, v) != ("thin", 1)}
        options |= {"method": self.method, "seed": self.record.seed, "progress": False}
        later = fit(self.model, network, period=(self.period[0], None), **options)
        kept = {"study": self.record.study, "origin": self.record.origin}
        return replace(later, record=later.record.replace(**kept))

    def with_log_likelihood(
        self, data: NetworkLike, period: Period = None, *, by: str = "day", filled: bool = False
    ) -> Self:
        """A copy with a `log_likelihood` group, on the concentration scale, for `az.loo`.

        One-step terms of all pollutants are summed by "day", "station-day" or "station-hour".
        Filled values serve as lags, but have a term of their own only with `filled=True`.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            The network, at the fit's stations or some of them.
        period : str or (first, last), optional
            By default the fit's own.
        by : {"day", "station-day", "station-hour"}
            The blocks of the terms.
        filled : bool
            Whether filled values are scored.

        Returns
        -------
        SpaceTimeFit
            With `log_prior` too, for `az.psense_summary`.
        """
        scored = self._with_groups(**self._likelihood_groups(data, period, by, filled))
        with suppress(ExceedanceError):  # data without a row of some pollutant have no graph
            return scored._with_prior(data, period)
        return scored

    def _likelihood_groups(
        self, data: NetworkLike, period: Period, by: str = "day", filled: bool = False
    ) -> Groups:
        require_choice("block", by, ("day", "station-day", "station-hour"))
        network, times = self._times(data, period or self.period)
        measured = self._measured(network, period, times, filled)
        scored = self._scored(network, times, measured)
        time, station = np.nonzero(np.any(list(scored.values()), axis=0))
        if not time.size:
            raise ExceedanceError(
                f"No measured value from {times[0]} to {times[-1]} has all its lags and "
                "covariates. Choose another period."
            )
        spans = times if by == "station-hour" else times.normalize()
        place = np.zeros_like(station) if by == "day" else station
        numbers, labels = pd.MultiIndex.from_arrays([spans[time], place]).factorize()
        posterior = self.posterior
        groups.require_room(
            8 * len(labels) * posterior.sizes["chain"] * posterior.sizes["draw"],
            f"A log-likelihood by {by}",
            "Use larger blocks or a shorter period.",
        )
        blocks = np.full((len(times), len(self.stations)), -1)
        blocks[time, station] = numbers
        total = np.zeros((len(labels), posterior.sizes["chain"], posterior.sizes["draw"]))
        own = {p: np.where(cells, blocks, -1) for p, cells in scored.items()}
        for _, terms in self._log_densities(network, times, own, spans, filled):
            total[: len(terms)] += terms
        starts, places = (labels.get_level_values(level).values for level in (0, 1))
        along = {} if by == "day" else {"station": np.array(self.stations, dtype=object)[places]}
        seen = np.sum([np.where(scored[p], measured[p], 0) for p in scored], axis=0)
        totals = np.bincount(numbers, seen[time, station])
        terms = total.transpose(1, 2, 0)
        return {"log_likelihood": groups.block_terms(terms, posterior, starts, totals, **along)}

    def with_posterior_predictive(
        self,
        data: NetworkLike,
        period: Period = None,
        *,
        draws: int = 100,
        seed: int | None = None,
        filled: bool = False,
    ) -> Self:
        """A copy with `posterior_predictive` and `observed_data` groups, for ArviZ's checks.

        They hold concentrations at the complete rows, for `draws` posterior draws in all.
        Filled values are among them only with `filled=True`.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            The network, at the fit's stations or some of them.
        period : str or (first, last), optional
            By default the fit's own.
        draws : int
            How many, over all chains.
        seed : int, optional
            Makes the result repeatable.
        filled : bool
            Whether filled values are included.

        Returns
        -------
        SpaceTimeFit
        """
        drawn = self.predict(data, period or self.period, draws=draws, seed=seed)
        groups.require_room(drawn.nbytes, f"{draws} predictive draws", groups.FEWER)
        measured = self._measured(data, period, times_of(drawn), filled)
        return self._with_groups(**groups.matched_groups(drawn, measured, network=True))

    def _check_groups(self, data: NetworkLike, period: Period, seed: int) -> Groups:
        posterior = self.posterior
        network, times = self._times(data, period)
        drawn = self._draws(data, period, posterior, seed)
        what = f"Checks with {drawn.sizes['chain'] * drawn.sizes['draw']} draws"
        groups.require_room(3 * drawn.nbytes, what, groups.FEWER)
        terms = {}
        measured = self._measured(network, period, times)
        cells = {
            p: np.where(scored, np.arange(scored.size).reshape(scored.shape), -1)
            for p, scored in self._scored(network, times, measured).items()
        }
        for p, densities in self._log_densities(network, times, cells, times):
            # Cells that are not scored take the last entry.
            padded = np.pad(densities, [(0, 1), (0, 0), (0, 0)], constant_values=np.nan)
            terms[p] = padded[cells[p]].transpose(2, 3, 0, 1)
        return groups.matched_groups(drawn, measured, terms, network=True)

    def _held_out_groups(self, data: NetworkLike, period: Period) -> Groups:
        """The draws are averaged step by step: over a day, one may outweigh all the others."""
        first = self._with_groups(posterior=self.posterior.isel(chain=[0], draw=[0]))
        days = first._likelihood_groups(data, period)["log_likelihood"]
        network, times = self._times(data, period)
        steps = []
        for start in range(0, len(times), _STEPS_AT_ONCE):
            part = times[start : start + _STEPS_AT_ONCE]
            scored = self._scored(network, part, self._measured(network, period, part))
            blocks = {p: np.where(c, np.arange(len(part))[:, None], -1) for p, c in scored.items()}
            total = np.zeros((len(part), *(self.posterior.sizes[dim] for dim in groups.SAMPLE)))
            for _, terms in self._log_densities(network, part, blocks, part):
                total[: len(terms)] += terms
            steps.append(logsumexp(total, axis=(1, 2)) - np.log(total[0].size))
        by_day = pd.Series(np.concatenate(steps)).groupby(times.normalize()).sum()
        values = by_day[days["time"].values].to_numpy()[None, None]
        return {"log_likelihood": days.copy(data={"concentration": values})}

    def _scored(
        self, network: xr.Dataset, times: pd.DatetimeIndex, measured: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """For each pollutant, the values on (time, station) that have a density."""
        return {
            p: regression_rows(self.model, self.training, network, p, times).complete & ~np.isnan(v)
            for p, v in measured.items()
        }

    def _log_densities(
        self,
        network: xr.Dataset,
        times: pd.DatetimeIndex,
        blocks: dict[str, np.ndarray],
        spans: pd.DatetimeIndex,
        filled: bool = False,
    ) -> Iterator[tuple[str, np.ndarray]]:
        """Each pollutant's sums within its `blocks`, on (block, chain, draw)."""
        for p, own in blocks.items():
            rows = regression_rows(self.model, self.training, network, p, times)
            parameters = self._parameters(self.posterior, p, times)
            yield (
                p,
                log_densities(
                    self.model,
                    self.training,
                    rows,
                    parameters,
                    pollutant=p,
                    blocks=own,
                    spans=spans.values,
                ),
            )

    def _equations(
        self, picked: xr.Dataset, network: xr.Dataset, ahead: pd.DatetimeIndex
    ) -> Equations:
        return BuiltInEquations(
            {p: self._parameters(picked, p, ahead) for p in self.model.pollutants}
        )

    def _unseen(self, pollutant: str) -> np.ndarray:
        """The stations that had no row."""
        return self.rows.loc[pollutant, "used"].to_numpy() == 0

    @property
    def _recent(self) -> xr.Dataset | None:
        kept = history.of(self.idata, self.training)
        return None if kept is None else measured_only(kept)

    @property
    def _described(self) -> dict[str, dict[str, str]]:
        return {name: scaling.described for name, scaling in self.training.pollutants.items()}

    @property
    def _summarised(self) -> list[str]:
        stems = ["beta_mean", "gamma_mean", "sigma2", "nu", "correlation", "shared"]
        stems += ["field_variance", "field_loading"]
        names = [f"{stem}_{p}" for p in self.model.pollutants for stem in stems]
        return [name for name in names if name in self.posterior]

    def _times(self, data: NetworkLike, period: Period) -> tuple[xr.Dataset, pd.DatetimeIndex]:
        network = conform(self.model, self.training, as_network(data))
        times = times_of(network)
        step = self.training.step
        if period is not None:
            times = times.insert(len(times), times[-1] + step)
        wanted = times[within(times, period)]
        require_history(self.model, times[0], wanted[-1], step)
        return network, wanted

    def _parameters(
        self, posterior: xr.Dataset, pollutant: str, times: pd.DatetimeIndex
    ) -> predictive.Parameters:
        rows = self.idata["constant_data"].to_dataset()["rows_by_variance"].sel(pollutant=pollutant)
        if self.model.variance != "constant":
            wanted = np.unique(getattr(times, self.model.variance))
            if unseen := [int(g) for g in wanted if rows.sel(variance_group=g) == 0]:
                warn(
                    f"The fit saw no {pollutant} in {self.model.variance} {listing(unseen)}; "
                    "the pooled error variance is used there."
                )
        return predictive.Parameters.of(posterior, pollutant, rows.values.tolist())

    def _draws(
        self, data: NetworkLike, period: Period, picked: xr.Dataset, seed: int
    ) -> xr.Dataset:
        network, times = self._times(data, period)
        variables = {
            p: predictive.one_step_draws(
                self.model,
                self.training,
                network,
                times,
                self._parameters(picked, p, times),
                pollutant=p,
                seed=seed,
            )
            for p in self.model.pollutants
        }
        return labelled_draws(
            variables, self._described, times, network, kind="one-step", seed=seed
        )
