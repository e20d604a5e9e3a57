"""What a fitted `WeatherAdjustedTrend` tells: the trend, what moved it, and the coming years."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.tseries.offsets import MonthEnd

from exceedance.core.errors import (
    ExceedanceError,
    listing,
    require_choice,
    require_probability,
    warn,
)
from exceedance.inference.fit import Fit
from exceedance.inference.forecasting.request import last_reading, require_room, times_from
from exceedance.inference.graph import INTERPRETED
from exceedance.inference.trend import history
from exceedance.inference.trend.changed import GraphChanges
from exceedance.inference.trend.history import intervals
from exceedance.models.draws import resolve_seed, spread_draws, stream
from exceedance.models.labels import labelled_draws
from exceedance.models.trend.design import TrendDesign
from exceedance.models.trend.model import WeatherAdjustedTrend
from exceedance.models.trend.paths import TrendDraws
from exceedance.models.trend.training import BRIEF, UNADJUSTED, YEAR, TrendTraining
from exceedance.monitoring.daily.months import days_of
from exceedance.monitoring.network import NetworkLike
from exceedance.monitoring.quantities import CAVEAT
from exceedance.monitoring.timeaxis import DAY, Period, instant, times_of, within

CARRIED = "daily_data"
EXTRAPOLATED = (
    "Coming years are extrapolated from the past trend, and know nothing of measures to come."
)
LONGEST_YEARS = 40
_LONGEST_HORIZON = LONGEST_YEARS * YEAR
_STALE = 90 * DAY
_SUMMARY_DRAWS = 1000


class TrendFit(Fit):
    """A fitted `WeatherAdjustedTrend`. It carries its own days, so most methods take no data."""

    model: WeatherAdjustedTrend
    training: TrendTraining

    _mode = INTERPRETED  # a few large arrays, on which compiling gains little

    @property
    def stations(self) -> list[str]:
        """The stations that were fitted, in the order of the draws."""
        return list(self.training.stations)

    @property
    def period(self) -> tuple[str, str]:
        """The first and the last day that the fit has seen."""
        return self.training.first, self.training.last

    def summary(self) -> pd.DataFrame:
        """The main parameters, one to a row: all but the levels and the stations' coefficients.

        Returns
        -------
        pandas.DataFrame
        """
        import arviz_stats

        main = self.posterior.drop_dims(["knot", "contrast"], errors="ignore")
        return arviz_stats.summary(main, ci_prob=0.95, round_to="none")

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
        times, monthly = self._draws.design.times, self.training.monthly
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
        picked, seed = spread_draws(self.posterior, draws), resolve_seed(seed)
        drawn, rng = self._of(picked), stream(seed, "typical weather")
        design = drawn.design
        require_room(draws * design.measured.size)
        values = np.empty((draws, *design.measured.shape), np.float32)
        for run in drawn.runs(design.times):
            own = design.weather(design.times[run]) @ drawn.of_weather
            other = drawn.other_weather(design.times[run], rng)
            values[:, run] = design.measured[run] * np.exp(other - own)
        return _paths(design, values, picked, design.times, seed, "")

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
        seen, drawn = self._draws.design.days[name], self.adjusted(draws=draws, seed=seed)[name]
        days, measured, typical = (
            each.groupby("time.year").sum().transpose(..., "station", "year")
            for each in (seen.notnull(), seen > threshold, drawn > np.float32(threshold))
        )
        table = pd.DataFrame({"days": days.to_series(), "measured": measured.to_series()})
        return table.join(intervals(typical, prob)).query("days > 0")

    def forecast(
        self,
        data: NetworkLike,
        start: Any = None,
        *,
        steps: int | None = None,
        until: Any = None,
        draws: int = 400,
        seed: int | None = None,
        change_per_year: float = 0.0,
    ) -> xr.Dataset:
        """Daily paths of the coming years: an extrapolation, with the weather of past years.

        A fit to monthly means gives months. A month in which a station's monitor does not run is
        a gap in its paths.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            The network. Its last four weeks before `start` set the first days' errors.
        start : str or datetime, optional
            The first day; by default the one after the last with a value.
        steps : int, optional
            How many days, or months; by default until the end of the next calendar year.
        until : str or datetime, optional
            The last day, in place of `steps`.
        draws : int
            How many, over all chains.
        seed : int, optional
            Makes the result repeatable.
        change_per_year : float
            A scenario on top of the trend: -0.03 is a further cut of 3% a year from `start`.

        Returns
        -------
        xarray.Dataset
            On (chain, draw, time, station), for `ex.posterior.compliance` and `attainment`.
        """
        if not -1 < change_per_year < 1:
            raise ExceedanceError(
                f"change_per_year is a share, such as -0.03 for a cut of 3%, not {change_per_year}."
            )
        self._require_projection()
        before = self.model.prepare(data, None, self.training)
        times = self._coming(before, start, steps, until)
        picked, seed = spread_draws(self.posterior, draws), resolve_seed(seed)
        require_room(draws * len(times) * len(self.stations))
        logs = self._of(picked).paths(before, times, stream(seed, "projection"))
        logs += np.log1p(change_per_year) * np.asarray((times - times[0]) / YEAR)[:, None]
        for station, months in self.training.off_season.items():
            logs[:, times.month.isin(months), self.stations.index(station)] = np.nan
        caveats = [EXTRAPOLATED]
        if (usual := self.training.usual_slope) and "slope_sd" in self._draws.parameters:
            caveats.append(
                f"The shorter the record, the more its trend leans on a usual change of "
                f"{100 * usual:+.3g}% a year."
            )
        if change_per_year:
            caveats.append(f"A further change of {100 * change_per_year:+.3g}% a year is assumed.")
        if further := self._changes.further:
            caveats.append(
                f"The model's {listing(further)} is not carried forward. What it explained in the "
                "last years is drawn with their errors."
            )
        return _paths(before, np.exp(logs, out=logs), picked, times, seed, "\n".join(caveats))

    def _require_projection(self) -> None:
        if self.training.brief:
            raise ExceedanceError(BRIEF)
        self._require("A projection", "level")
        if other := self._changes.other_laws:
            raise ExceedanceError(
                f"{type(self.model).__name__} gives {listing(other)} another distribution than "
                "WeatherAdjustedTrend does, so nothing says how it goes on after the last day."
            )

    def _coming(self, before: TrendDesign, start: Any, steps: Any, until: Any) -> pd.DatetimeIndex:
        last = pd.Timestamp(self.training.last)
        read = last_reading(before.days[[self.model.pollutant]])
        if self.training.monthly:
            last, read = last + MonthEnd(), read + MonthEnd()
        first = read + DAY if start is None else instant(start)
        if first <= last:
            warn(
                f"The fit has seen the days until {last:%Y-%m-%d}, so paths from {first:%Y-%m-%d} "
                "know their level. To test a projection, fit with a period that ends before it."
            )
        elif min(read, first) - last > _STALE:
            warn(
                f"The level is that of the fit's days, which end on {last:%Y-%m-%d}. Fit again to "
                "learn from the later ones."
            )
        until = str(first.year + 1) if steps is None and until is None else until
        days = times_from(first, steps, until, DAY, _LONGEST_HORIZON)
        if not self.training.monthly:
            return days
        if first.day != 1:
            raise ExceedanceError(f"start must be the first of a month, not {first:%Y-%m-%d}.")
        if steps is not None:
            days = times_from(
                first, None, first + MonthEnd(min(steps, 1200)), DAY, _LONGEST_HORIZON
            )
        return days[days.day == 1]

    def _log_trend(self, level: str, times: pd.DatetimeIndex, interventions: bool) -> xr.DataArray:
        self._require("The trend", "level")
        return self._at(level, history.log_trend(self._draws, times, interventions))

    def _require(self, what: str, name: str) -> None:
        """A subclass's graph may lack a variable, or give it another meaning."""
        reshaped = [each for each in self._changes.reshaped if each in (name, f"own_{name}")]
        if reshaped or name not in self._draws.parameters:
            raise ExceedanceError(
                f"{what} needs the variable {(reshaped or [name])[0]} as WeatherAdjustedTrend has "
                f"it, and the graph of {type(self.model).__name__} has "
                f"{'it in another shape' if reshaped else 'none of that name'}."
            )

    @cached_property
    def _changes(self) -> GraphChanges:
        return GraphChanges.stored_in(self.idata[CARRIED].attrs)

    @cached_property
    def _draws(self) -> TrendDraws:
        count = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]
        return self._of(spread_draws(self.posterior, min(count, _SUMMARY_DRAWS)))

    def _of(self, picked: xr.Dataset) -> TrendDraws:
        days = self.idata[CARRIED].to_dataset()
        if any(self.training.regions):
            days = days.assign_coords(region=("station", np.array(self.training.regions, object)))
        days = days.assign_attrs(timezone=self.training.timezone)
        design = TrendDesign(self.training, self.model.pollutant, days, times_of(days))
        flat = {str(n): v.values.reshape(-1, *v.shape[2:]) for n, v in picked.items()}
        count = picked.sizes["chain"] * picked.sizes["draw"]
        flat |= {
            n: np.broadcast_to(v, (count, *np.shape(v))) for n, v in self._changes.fixed.items()
        }
        usable = {name: v for name, v in flat.items() if name not in self._changes.reshaped}
        return TrendDraws(self.model, design, usable, count, bool(self._changes.further))

    @staticmethod
    def _at(level: str, logs: xr.DataArray) -> xr.DataArray:
        require_choice("level", level, ("city", "station"))
        return logs.mean("station") if level == "city" else logs


def _paths(
    design: TrendDesign, values: np.ndarray, picked: xr.Dataset,
    times: pd.DatetimeIndex, seed: int, caveat: str,
) -> xr.Dataset:  # fmt: skip
    name, attrs = design.pollutant, design.attrs | ({CAVEAT: caveat} if caveat else {})
    values = values.reshape(picked.sizes["chain"], -1, *values.shape[1:])
    return labelled_draws(
        {name: values}, {name: attrs}, times, design.days, kind="paths", seed=seed
    )
