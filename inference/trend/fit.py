"""A fitted `WeatherAdjustedTrend`, and its projection of the coming years."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.tseries.offsets import MonthEnd

from exceedance.core.errors import ExceedanceError, listing, warn
from exceedance.inference.forecasting.request import last_reading, require_room, times_from
from exceedance.inference.trend.base import labelled_paths
from exceedance.inference.trend.past import TrendPast
from exceedance.models.draws import resolve_seed, spread_draws, stream
from exceedance.models.trend.design import TrendDesign
from exceedance.models.trend.training import BRIEF, YEAR
from exceedance.monitoring.network import NetworkLike
from exceedance.monitoring.timeaxis import DAY, instant

EXTRAPOLATED = (
    "Coming years are extrapolated from the past trend, and know nothing of measures to come."
)
LONGEST_YEARS = 40
_LONGEST_HORIZON = LONGEST_YEARS * YEAR
_STALE = 90 * DAY


class TrendFit(TrendPast):
    """A fitted `WeatherAdjustedTrend`. It carries its own days, so most methods take no data."""

    def summary(self) -> pd.DataFrame:
        """The main parameters, one to a row: all but the levels and the stations' coefficients.

        Returns
        -------
        pandas.DataFrame
        """
        import arviz_stats

        main = self.posterior.drop_dims(["knot", "contrast"], errors="ignore")
        return arviz_stats.summary(main, ci_prob=0.95, round_to="none")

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
        picked = spread_draws(self.posterior, draws)
        seed = resolve_seed(seed)
        require_room(draws * len(times) * len(self.stations))
        logs = self._flattened(picked).paths(before, times, stream(seed, "projection"))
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
        return labelled_paths(
            before, np.exp(logs, out=logs), picked, times, seed, "\n".join(caveats)
        )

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
            last = last + MonthEnd()
            read = read + MonthEnd()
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
