"""What a fitted `WeatherAdjustedTrend` says of the past: the trend, and what moved it."""

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, require_choice, require_probability, warn
from exceedance.inference.forecasting.request import require_room
from exceedance.inference.trend import history
from exceedance.inference.trend.base import TrendBase, labelled_paths
from exceedance.inference.trend.history import intervals
from exceedance.models.draws import resolve_seed, spread_draws, stream
from exceedance.models.trend.training import UNADJUSTED
from exceedance.monitoring.daily.months import days_of
from exceedance.monitoring.timeaxis import DAY, Period, within


class TrendPast(TrendBase):
    """The methods that summarise the fit's own days."""

    def trend(
        self, *, level: str = "city", prob: float = 0.9, interventions: bool = True
    ) -> pd.DataFrame:
        """The series under typical weather and without its seasons.

        Parameters
        ----------
        level : {"city", "station"}
            The geometric mean of all the fit's stations, or each one while it measured.
        prob : float
            The interval's probability.
        interventions : bool
            Whether it includes the declared interventions, or is as it would be without them.

        Returns
        -------
        pandas.DataFrame
            For the middle of each month, `mean`, `lower` and `upper` as concentrations, and the
            mean of the month's `measured` values.
        """
        design = self._draws.design
        measured = pd.DataFrame(design.days[design.pollutant].to_pandas()).resample("MS").mean()
        middles = measured.index + 14 * DAY
        times = measured.index if self.training.monthly else middles
        logs = self._log_trend(level, times, interventions)
        table = intervals(xr.ufuncs.exp(logs), prob).rename(dict(zip(times, middles, strict=True)))
        table.attrs = {"pollutant": design.pollutant, "units": self.training.units}
        if level == "city":
            return table.assign(measured=measured.mean(axis=1).to_numpy())
        running = measured.ffill().notna() & measured.bfill().notna()
        table = table.assign(measured=measured.to_numpy().ravel())[running.to_numpy().ravel()]
        return table.swaplevel().loc[self.stations]

    def slope(
        self,
        period: Period = None,
        *,
        level: str = "city",
        prob: float = 0.9,
        interventions: bool = True,
    ) -> pd.DataFrame:
        """The yearly change of `trend`, by a line through its logs.

        By default it includes the effects of the declared interventions, as the air did.

        Parameters
        ----------
        period : str or (first, last), optional
            The years; by default all of the fit's.
        level : {"city", "station"}
            A station's line runs over the part of the period in which it measured.
        prob : float
            The interval's probability.
        interventions : bool
            False gives the slope that there would have been without them.

        Returns
        -------
        pandas.DataFrame
            `mean`, `lower` and `upper`, where -0.03 is a fall of 3% a year, and the probability
            that it is `falling`. `attrs["interventions"]` names those that it includes.
        """
        times = self._draws.design.times
        monthly = self.training.monthly
        times = times[within(times, period)]
        if (days := len(days_of(times) if monthly else times)) < 365:
            raise ExceedanceError(f"A slope needs a year, and the period has {days} day(s).")
        logs = self._log_trend(level, times if monthly else times[::14], interventions)
        running = history.running(self._draws.design, logs["time"]) if level != "city" else True
        slopes = history.slopes(logs, running)
        falling = (slopes < 0).where(slopes.notnull()).mean("draw")
        table = intervals(xr.ufuncs.expm1(slopes), prob).assign(falling=np.ravel(falling))
        table.attrs = {"interventions": list(self.model.interventions) if interventions else []}
        whole = ["network"] if len(self.stations) > 1 else self.stations
        return table.set_axis(whole) if level == "city" else table

    def changes(self, *, at_least: float = 0.1, prob: float = 0.9) -> pd.DataFrame:
        """When the network's level moved quickly, apart from the interventions that were given.

        A change at a date is no proof of its cause.

        Parameters
        ----------
        at_least : float
            The smallest change to list, between the half-years or else the years before and after a
            date. It must also be three times what the errors alone would give.
        prob : float
            The intervals' probability.

        Returns
        -------
        pandas.DataFrame
            By the likeliest `date` of a single step: its `earliest` and `latest`, and the change
            as `mean`, `lower` and `upper`, between so many `months` on each side.
        """
        if not 0 <= at_least < 1:
            raise ExceedanceError(f"at_least is a share from 0 to below 1, not {at_least!r}.")
        require_probability(prob)
        self._require("Finding changes", "noise_sd")
        return history.changes(self._draws, at_least, prob)

    def effects(self, *, level: str = "city", prob: float = 0.9) -> pd.DataFrame:
        """Each intervention's effect, with the weather taken out.

        It is the change during those days, against any control stations, whatever its cause.

        Parameters
        ----------
        level : {"city", "station"}
            The geometric mean of the stations that it acts on, or each of them.
        prob : float
            The interval's probability.

        Returns
        -------
        pandas.DataFrame
            `mean`, `lower` and `upper` by intervention; -0.2 is a cut of 20%.
        """
        if self.model.interventions:
            self._require("An intervention's effect", "effect")
        logs = self._at(level, history.log_effects(self._draws))
        return intervals(xr.ufuncs.expm1(logs), prob).dropna()

    def weather_effects(self, *, prob: float = 0.9) -> pd.DataFrame:
        """How each covariate moves the network's value, with the others held as they are.

        Parameters
        ----------
        prob : float
            The interval's probability.

        Returns
        -------
        pandas.DataFrame
            By `covariate` and its `value`: `mean`, `lower` and `upper` against the average day,
            where 0.2 is 20% more. A direction is that of a steady wind of the usual speed.
        """
        self._require("The weather's effect", "beta")
        table = history.weather_effects(self._draws, prob)
        table.attrs = {"units": {name: each.units for name, each in self.training.inputs.items()}}
        return table

    def adjusted(self, *, draws: int = 200, seed: int | None = None) -> xr.Dataset:
        """The fit's own days as they would have been under typical weather.

        Each reading loses its own weather's effect, and gains that of the same season in any year.

        Parameters
        ----------
        draws : int
            How many, over all chains.
        seed : int, optional
            Makes the result repeatable.

        Returns
        -------
        xarray.Dataset
            Paths on (chain, draw, time, station), with the readings' gaps, for `ex.posterior`.
        """
        self._require("Typical weather", "beta")
        if not self.model.covariates:
            warn(UNADJUSTED)
        picked = spread_draws(self.posterior, draws)
        seed = resolve_seed(seed)
        drawn = self._flattened(picked)
        rng = stream(seed, "typical weather")
        design = drawn.design
        require_room(draws * design.measured.size)
        values = np.empty((draws, *design.measured.shape), np.float32)
        for run in drawn.runs(design.times):
            own = design.weather(design.times[run]) @ drawn.of_weather
            other = drawn.resampled_weather(design.times[run], rng)
            values[:, run] = design.measured[run] * np.exp(other - own)
        return labelled_paths(design, values, picked, design.times, seed, "")

    def exceedance_days(
        self, threshold: float, *, prob: float = 0.9, draws: int = 200, seed: int | None = None
    ) -> pd.DataFrame:
        """Each year's days above a threshold, as measured and under typical weather.

        Parameters
        ----------
        threshold : float
            In the fit's units. For a standard's own rules, give `adjusted` to `ex.posterior`.
        prob : float
            The interval's probability.
        draws : int
            How many, over all chains.
        seed : int, optional
            Makes the result repeatable.

        Returns
        -------
        pandas.DataFrame
            By station and year: the `days` with a value, those `measured` above the threshold,
            and `mean`, `lower` and `upper` under typical weather.
        """
        if self.training.monthly:
            raise ExceedanceError("Monthly means cannot tell how many days were above a level.")
        name = self.model.pollutant
        seen = self._draws.design.days[name]
        drawn = self.adjusted(draws=draws, seed=seed)[name]
        days, measured, typical = (
            each.groupby("time.year").sum().transpose(..., "station", "year")
            for each in (seen.notnull(), seen > threshold, drawn > np.float32(threshold))
        )
        table = pd.DataFrame({"days": days.to_series(), "measured": measured.to_series()})
        return table.join(intervals(typical, prob)).query("days > 0")

    def _log_trend(self, level: str, times: pd.DatetimeIndex, interventions: bool) -> xr.DataArray:
        self._require("The trend", "level")
        return self._at(level, history.log_trend(self._draws, times, interventions))

    @staticmethod
    def _at(level: str, logs: xr.DataArray) -> xr.DataArray:
        require_choice("level", level, ("city", "station"))
        return logs.mean("station") if level == "city" else logs
