"""What a fitted `SpaceTimeAR` can do: summarise, predict, and add groups for ArviZ."""

from contextlib import suppress
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, require_choice, warn
from exceedance.inference import groups
from exceedance.inference.fit import Groups
from exceedance.inference.forecasting.fit import NetworkFit
from exceedance.inference.forecasting.request import require_room
from exceedance.models.draws import resolve_seed, spread_draws
from exceedance.models.labels import labelled_draws
from exceedance.models.space_time import predict as predictive
from exceedance.models.space_time.design import (
    SpaceTimeTraining,
    conform,
    regression_rows,
    require_history,
)
from exceedance.models.space_time.model import SpaceTimeAR
from exceedance.models.space_time.paths import history_steps, simulate_paths
from exceedance.monitoring.network import NetworkLike, as_network, station_values
from exceedance.monitoring.timeaxis import DAY, Period, times_of, within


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
        if self.training.step_hours > 1:
            return (
                "SpaceTimeAR is made for one step ahead, and draws each station's errors apart, so "
                "its maxima, and these probabilities, run too high. Use a SpaceTimeGP."
            )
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

        stems = (
            "beta_mean",
            "gamma_mean",
            "sigma2",
            "nu",
            "correlation",
            "field_variance",
            "field_loading",
        )
        names = [f"{stem}_{p}" for p in self.model.pollutants for stem in stems]
        present = [name for name in names if name in self.posterior]
        return arviz_stats.summary(self.idata, var_names=present, ci_prob=0.95, round_to="none")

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
        model, training, step = self.model, self.training, self.training.step
        network = conform(model, training, as_network(data))
        request = self._request(
            network, start=start, steps=steps, until=until, draws=draws, seed=seed
        )
        ahead, seed = request.times, request.seed
        past = pd.date_range(end=ahead[0] - step, periods=history_steps(model, training), freq=step)
        picked = spread_draws(self.posterior, draws)
        require_room((len(past) + len(ahead)) * len(self.stations) * draws)
        history = network.reindex(time=past)
        reported = {p: ~np.isnan(station_values(history, p)).all(axis=0) for p in model.pollutants}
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
            history,
            ahead,
            {p: self._parameters(picked, p, ahead) for p in model.pollutants},
            days_known=known // DAY,
            seed=seed,
        )
        for p, values in paths.items():
            values[..., ~reported[p] & (self.rows.loc[p, "used"].to_numpy() == 0)] = np.nan
        return labelled_draws(paths, self._described, ahead, network, kind="paths", seed=seed)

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
        rows = {
            p: regression_rows(self.model, self.training, network, p, times)
            for p in self.model.pollutants
        }
        measured = self._measured(network, period, times, filled)
        scored = {p: rows[p].complete & ~np.isnan(measured[p]) for p in rows}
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
        for p in self.model.pollutants:
            parameters = self._parameters(posterior, p, times)
            own = np.where(scored[p], blocks, -1)
            total[: own.max() + 1] += predictive.log_densities(
                self.model,
                self.training,
                rows[p],
                parameters,
                pollutant=p,
                blocks=own,
                spans=spans.values,
            )
        starts, places = (labels.get_level_values(level).values for level in (0, 1))
        along = {} if by == "day" else {"station": np.array(self.stations, dtype=object)[places]}
        seen = np.sum([np.where(scored[p], measured[p], 0) for p in rows], axis=0)
        totals, terms = np.bincount(numbers, seen[time, station]), total.transpose(1, 2, 0)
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
        posterior, (network, times) = self.posterior, self._times(data, period)
        drawn = self._draws(data, period, posterior, seed)
        what = f"Checks with {drawn.sizes['chain'] * drawn.sizes['draw']} draws"
        groups.require_room(3 * drawn.nbytes, what, groups.FEWER)
        terms, measured = {}, self._measured(network, period, times)
        for p in self.model.pollutants:
            rows = regression_rows(self.model, self.training, network, p, times)
            cells = np.arange(rows.target.size).reshape(rows.target.shape)
            cells[~rows.complete | np.isnan(measured[p])] = -1
            densities = predictive.log_densities(
                self.model, self.training, rows, self._parameters(posterior, p, times),
                pollutant=p, blocks=cells, spans=times.values,
            )  # fmt: skip
            densities = np.pad(densities, [(0, 1), (0, 0), (0, 0)], constant_values=np.nan)[
                cells.ravel()
            ]
            terms[p] = densities.transpose(1, 2, 0).reshape(drawn[p].shape)
        return groups.matched_groups(drawn, measured, terms, network=True)

    @property
    def _described(self) -> dict[str, dict[str, str]]:
        return {name: scaling.described for name, scaling in self.training.pollutants.items()}

    def _times(self, data: NetworkLike, period: Period) -> tuple[xr.Dataset, pd.DatetimeIndex]:
        network = conform(self.model, self.training, as_network(data))
        times, step = times_of(network), self.training.step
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
