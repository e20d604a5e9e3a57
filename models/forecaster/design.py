"""A network prepared for `NetworkForecaster`, and what both stages learn from it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, warn
from exceedance.models.forecaster import history, inputs
from exceedance.models.forecaster.days.cases import cases_of
from exceedance.models.forecaster.days.estimates import DayEstimates
from exceedance.models.forecaster.days.horizons import Horizons
from exceedance.models.forecaster.days.learning import learn_days
from exceedance.models.forecaster.days.series import DailySeries
from exceedance.models.forecaster.days.terms import Terms
from exceedance.models.forecaster.format_2 import with_earlier_days
from exceedance.models.forecaster.guidance import Guidance, choose_guidance, without_archive
from exceedance.models.forecaster.history import days_between
from exceedance.models.forecaster.hours import learning
from exceedance.models.forecaster.hours.design import HourlyDesign
from exceedance.models.forecaster.hours.learning import HourlyEstimates, learn_hours
from exceedance.models.forecaster.hours.series import with_spread_powers
from exceedance.models.forecaster.inputs import ForecasterTraining, SignalSettings
from exceedance.models.forecaster.priors import ForecasterPriors
from exceedance.models.inputs.guidance import UNUSED
from exceedance.monitoring.network import NetworkLike
from exceedance.monitoring.timeaxis import DAY, Period, times_of, within

HISTORY = "history"
RUNS = "guidance"
RECENT = "recent_data"
DAYS = "day_estimates"
# The first days only supply the usual values, and are not fitted.
_WARM_UP = 2 * DAY
_LEAST_DAYS = 20


class Settings(SignalSettings, Protocol):
    priors: ForecasterPriors
    issue_hour: int


def horizons_of(model: Settings, training: ForecasterTraining) -> Horizons:
    return Horizons.of(model.issue_hour, training.daily)


def guidance_of(
    model: Settings,
    training: ForecasterTraining,
    archive: xr.Dataset | None,
    days: pd.DatetimeIndex,
    now: pd.Timestamp | None = None,
) -> Guidance | None:
    if archive is not None and not training.guidance:
        warn(UNUSED)
    if archive is None or not training.guidance:
        return None
    return Guidance(training, archive, days, 24 - model.issue_hour, now)


@dataclass(frozen=True)
class Estimates:
    """What the graphs take as fixed, from the groups of a fit."""

    model: Settings
    training: ForecasterTraining
    groups: dict[str, xr.Dataset]

    @cached_property
    def hours(self) -> HourlyEstimates:
        own = {name: self.groups[name] for name in learning.GROUPS}
        return HourlyEstimates(self.training, self.model.priors, own)

    @cached_property
    def days(self) -> DayEstimates:
        horizons = horizons_of(self.model, self.training)
        return DayEstimates(Terms(self.training), horizons, self.model.priors, self.groups[DAYS])


@dataclass(frozen=True)
class ForecasterDesign:
    """The `times` to describe. Without estimates that are `given`, all is learnt from them.

    The `sources` also hold the weeks before, and the user's network is the last of them.
    """

    model: Settings
    training: ForecasterTraining
    sources: list[xr.Dataset]
    runs: xr.Dataset | None
    times: pd.DatetimeIndex
    notes: list[str]
    training_series: DailySeries | None = None
    given: Estimates | None = None

    @classmethod
    def to_learn_from(cls, model: Settings, data: NetworkLike, period: Period) -> Self:
        measured, archive = without_archive(data)
        network = inputs.network_for(model, measured)
        training, notes = inputs.choose_signals(model, network, period)
        if training.daily:
            _require_days(training, network)
        else:
            training = with_spread_powers(training, network)
        first = max(times_of(network)[0], pd.Timestamp(training.first) - history.REACH)
        sources = [network]
        runs = None
        if archive is not None:
            own = days_between(training.first, training.last)
            offered = Guidance(training, archive, own, 24 - model.issue_hour)
            training, more = choose_guidance(model, measured, offered)
            guidance = Guidance(training, archive, days_between(first, own[-1]), offered.notice)
            runs = guidance.runs(horizons_of(model, training).notices)
            notes = [*notes, *more]
            sources += [] if training.daily else [guidance.hourly]
        return cls.of_history(model, training, sources, runs, first, notes)

    @classmethod
    def of_history(
        cls,
        model: Settings,
        training: ForecasterTraining,
        sources: list[xr.Dataset],
        runs: xr.Dataset | None,
        first: pd.Timestamp,
        notes: list[str],
        table: xr.Dataset | None = None,
    ) -> Self:
        """For the training's period, from the readings from `first` on.

        The `table` of a fit of format 2 supplies the days before those readings.
        """
        kept = history.history_of(training, sources, first)
        series = DailySeries.of(training, [kept], days_between(first, training.last))
        if table is not None:
            series = with_earlier_days(training, table, series)
        training = history.with_seasons(training, series, runs)
        times = times_of(kept.sel(time=slice(training.first, None)))
        sources = [history.recent_data(training, sources), kept]
        return cls(model, training, sources, runs, times, notes, series)

    @classmethod
    def of_new_data(
        cls, given: Estimates, data: NetworkLike, period: Period, ahead: bool = False
    ) -> Self:
        """With the fit's own last weeks. If `ahead`, the period may run one step further."""
        model = given.model
        training = given.training
        measured, archive = without_archive(data)
        network = inputs.conform(training, measured)
        times = times_of(network)
        if ahead and period is not None:
            times = times.insert(len(times), times[-1] + training.step)
        times = times[within(times, period)]
        sources = [given.groups[RECENT], network]
        runs = given.groups.get(RUNS)
        days = days_between(times[0] - history.REACH, times[-1])
        if guidance := guidance_of(model, training, archive, days):
            assert runs is not None
            runs = guidance.runs(runs["notice"].values).combine_first(runs)
            sources[1:1] = [] if training.daily else [guidance.hourly]
        return cls(model, training, sources, runs, times, [], given=given)

    @cached_property
    def series(self) -> DailySeries:
        if self.training_series is not None:
            return self.training_series
        days = days_between(self.times[0] - history.REACH, self.times[-1])
        return DailySeries.of(self.training, self.sources, days)

    @property
    def days(self) -> pd.DatetimeIndex:
        """The days that the regressions describe."""
        first = self.times[0] if self.given else pd.Timestamp(self.training.first)
        first = max(first, self.series.days[0] + _WARM_UP)
        return days_between(min(first, self.times[-1]), self.times[-1])

    def learn_days(
        self, draws: int, seed: int, advance: Callable[[], None] = lambda: None
    ) -> tuple[dict[str, xr.Dataset], xr.Dataset]:
        """The fit's groups besides those of the hourly equations, and the days' posterior."""
        terms = Terms(self.training)
        horizons = horizons_of(self.model, self.training)
        days, posterior = learn_days(
            terms, horizons, self.model.priors, self.series, self.runs, self.days, draws, seed,
            advance,
        )  # fmt: skip
        return self.carried | {DAYS: days.stored}, posterior

    @property
    def carried(self) -> dict[str, xr.Dataset]:
        recent, kept = self.sources
        return {RECENT: recent, HISTORY: kept} | ({} if self.runs is None else {RUNS: self.runs})

    @cached_property
    def estimates(self) -> Estimates:
        if self.given is not None:
            return self.given
        groups, _ = self.learn_days(2, 0)
        if not self.training.daily:
            hours, _ = learn_hours(self.training, self.model.priors, self.sources, self.times[0])
            groups |= hours.groups
        return Estimates(self.model, self.training, groups)

    @cached_property
    def table(self) -> xr.Dataset:
        """What the days' graph takes."""
        days = self.estimates.days
        cases = cases_of(days.terms, days.horizons, self.series, self.runs, self.days)
        return days.table(cases, self.days)

    @cached_property
    def hours(self) -> HourlyDesign:
        if self.training.daily:
            raise ExceedanceError(
                "The regressions of a daily network's days give paths, and no density of each "
                "reading. Check and compare such forecasters with ex.backtest."
            )
        return HourlyDesign(self.estimates.hours, self.sources, self.times)


def _require_days(training: ForecasterTraining, network: xr.Dataset) -> None:
    window = network.sel(time=slice(training.first, training.last))
    for name in training.pollutants:
        known = ~np.isnan(window[name].values.reshape(window.sizes["time"], -1))
        if (count := known.any(axis=1).sum()) < _LEAST_DAYS:
            raise ExceedanceError(
                f"{name} has values on only {count} days of the period; at least {_LEAST_DAYS} are "
                "needed. Give a longer period: a few months, or better a year."
            )
