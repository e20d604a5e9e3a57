"""A backtest's phases, limits and alerts, judged in the paths as in the measurements."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, held_warnings
from exceedance.inference.forecasting.backtest.schedule import Schedule
from exceedance.monitoring.limit_rules import Measure
from exceedance.monitoring.standards import AlertRules, RulesLike, Standard, StandardLike
from exceedance.monitoring.timeaxis import DAY, HOUR, clock_times, times_of
from exceedance.posterior.law.alerts import usable_rules
from exceedance.posterior.law.events import Judged, judge
from exceedance.posterior.law.probability_alerts import ProbabilityAlert
from exceedance.posterior.law.risk.windows import overhang
from exceedance.posterior.source import Source
from exceedance.posterior.verification.stations import chance_above
from exceedance.posterior.verification.warning_scores import Case, Outcomes, cases_of

# Enough for an alert that is still on.
_HISTORY = 30 * DAY
# Paths and measurements are judged at the same stations, so one is enough. Asking for more would
# keep the thinly measured days that had an event, and drop those that had none.
_ANY_STATION = 0.0
_MOST_VALUES = 2**22

type Forecast = tuple[pd.Timestamp, xr.Dataset]  # the day forecast, and paths where it was measured


@dataclass(frozen=True)
class LawScores:
    """The scores of some forecasts."""

    cases: list[Case]
    statistics: dict[str, np.ndarray]  # each limit's highest value, on (forecast, draw)
    exceeding: dict[str, np.ndarray]  # each pollutant's probability, on (forecast, station)

    @classmethod
    def joined(cls, parts: list["LawScores"]) -> "LawScores":
        def stacked(arrays: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
            return {name: np.concatenate([each[name] for each in arrays]) for name in arrays[0]}

        return cls(
            [case for part in parts for case in part.cases],
            stacked([part.statistics for part in parts]),
            stacked([part.exceeding for part in parts]),
        )


@dataclass(frozen=True)
class LawScorer:
    """The regulations, and what happened under them."""

    measured: xr.Dataset
    step: pd.Timedelta
    rules: AlertRules | None
    standard: Standard | None
    alerts: list[ProbabilityAlert]
    pers: tuple[str, ...]
    seen: Judged
    outcomes: Outcomes
    statistics: dict[str, xr.DataArray]  # each limit's highest value, on time
    overhang: int  # the hours of the next day that the paths must also cover

    @classmethod
    def of(
        cls,
        measured: xr.Dataset,
        schedule: Schedule,
        standard: StandardLike | None,
        rules: RulesLike | None,
        alerts: Sequence[str],
    ) -> "LawScorer | None":
        """None if there is neither a standard nor rules."""
        texts = [alerts] if isinstance(alerts, str) else alerts
        wanted = list(dict.fromkeys(map(ProbabilityAlert.parse, texts)))
        if rules is None and standard is None:
            if wanted:
                raise ExceedanceError("alerts need alert rules, a standard, or both. Name them.")
            return None
        rules = None if rules is None else AlertRules.load(rules)
        if schedule.step == DAY:
            rules = rules and usable_rules(Source(measured), rules)
            whens = ("tomorrow", "today") if schedule.steps > 1 else ("tomorrow",)
            if refused := [alert for alert in wanted if alert.when not in whens]:
                raise ExceedanceError(
                    f"Daily values cannot judge the alert {refused[0]}. Alerts for an hour need "
                    "hourly data, and those for today need hourly data or a delay."
                )
        standard = None if standard is None else Standard.load(standard)
        pers = ("day", "hour") if any(alert.when == "hour" for alert in wanted) else ("day",)
        seen = judge(Source(measured), rules, standard, pers, _ANY_STATION)
        statistics = {name: values[0] for name, values in seen.statistics().items()}
        return cls(
            measured, schedule.step, rules, standard, wanted, pers, seen, Outcomes(seen.scored()),
            statistics, overhang(standard, schedule.step),
        )  # fmt: skip

    def can_join(self, waiting: list[Forecast], issued: Forecast) -> bool:
        """Whether a forecast can be judged together with others, as if it had the same date."""
        first, paths = waiting[0]
        day, _ = issued
        if self.rules and self.rules.persistent:
            return False
        if self.rules and self.rules.clock_time:
            zone = self.measured.attrs["timezone"]
            times = self._times(paths, first, DAY)
            shown = [clock_times(each, zone).hour for each in (times, times + (day - first))]
            if not shown[0].equals(shown[1]):
                return False
        return (len(waiting) + 1) * max(v.size for v in paths.values()) <= _MOST_VALUES

    def score(self, forecasts: list[Forecast]) -> LawScores:
        """The forecasts' probabilities of the laws' events.

        xarray's overhead exceeds the work on one forecast, so all are stacked along the draws.
        """
        first, paths = forecasts[0]
        with held_warnings():  # the measurements have given the same
            drawn = self._judged(forecasts)
        start, last = times_of(paths)[[0, -1]]
        count = paths.sizes["draw"]
        cases = []
        for position, (day, _) in enumerate(forecasts):
            table = drawn.scored(slice(position * count, (position + 1) * count))
            shift = day - first
            table = table[(table["per"] == "day") | (table["time"] >= start)]
            table = table.assign(time=table["time"] + shift)
            rows = table[(table["per"] == "day") & (table["time"] == day)].to_dict("records")
            alerts = [alert.judged(table, day) for alert in self.alerts]
            cases += cases_of(rows, alerts, self.outcomes, day, (start + shift, last + shift))
        highest = drawn.statistics()
        statistics = {
            name: highest[name].sel(time=first).values.reshape(-1, count)
            for name in self.statistics
        }
        exceeding = {}
        for name, above in drawn.exceeded.items():
            each = above.sel(time=first).transpose(..., "station").values
            exceeding[name] = chance_above(
                each.reshape(len(forecasts), count, -1).swapaxes(0, 1), 0
            )
        return LawScores(cases, statistics, exceeding)

    def _judged(self, forecasts: list[Forecast]) -> Judged:
        judged = Judged()
        if self.rules:
            triggers = [t for t in self.rules.triggers if t.pollutant in self.measured]
            source = self._source(forecasts, triggers, self.rules.persistent)
            judged = judge(source, self.rules, None, self.pers, _ANY_STATION)
        for name in self.standard.pollutants if self.standard else ():
            assert self.standard is not None
            own = self.standard.only(name)
            if limits := [limit for limit in own.short_term if str(limit) in self.statistics]:
                judged |= judge(self._source(forecasts, limits), None, own, self.pers, _ANY_STATION)
        return judged

    def _times(self, paths: xr.Dataset, day: pd.Timestamp, reach: pd.Timedelta) -> pd.DatetimeIndex:
        """The times that are judged, and those that their windows reach back to."""
        start, last = times_of(paths)[[0, -1]]
        whens = {alert.when for alert in self.alerts}
        first = start.normalize() if "today" in whens else start if "hour" in whens else day
        if self.rules and self.rules.persistent:
            first = min(first, start)
        if self.rules and any(trigger.averaging.daily for trigger in self.rules.triggers):
            first = first.normalize()
        return pd.date_range(first - reach, last, freq=self.step, name="time")

    def _source(
        self, forecasts: list[Forecast], measures: Sequence[Measure], remember: bool = False
    ) -> Source:
        """The forecasts' paths after their own measured hours, on the times of the first."""
        first, paths = forecasts[0]
        reach = (max(each.reach for each in measures) * HOUR).floor(self.step)
        times = self._times(paths, first, reach)
        count = paths.sizes["draw"]
        earlier = times[times < times_of(paths)[0]]
        variables = {}
        for name in dict.fromkeys(each.pollutant for each in measures):
            shape = (len(times), paths.sizes["station"], len(forecasts), count)
            values = np.empty(shape, paths[name].dtype)
            readings = self.measured[name].values
            for position, (day, own) in enumerate(forecasts):
                rows = times_of(self.measured).get_indexer(earlier + (day - first))
                past = np.where(rows[:, None] >= 0, readings[rows], np.nan)
                values[: len(earlier), :, position] = past[..., None]
                ahead = own[name].values[:, len(earlier) - len(times) :]
                values[len(earlier) :, :, position] = np.moveaxis(ahead, 0, -1)
            drawn = np.moveaxis(values.reshape(*shape[:2], -1), -1, 0)
            variables[name] = (("draw", "time", "station"), drawn, paths[name].attrs)
        places = {n: v for n, v in self.measured.coords.items() if n in ("station", "region")}
        data = xr.Dataset(variables, {"time": times} | places, self.measured.attrs | paths.attrs)
        history = self.measured.sel(time=slice(times[0] - _HISTORY, times[-1]))
        return Source(data, history if remember else None)
