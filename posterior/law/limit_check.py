"""Each limit against the data: its rows of the compliance table, and the state of each draw."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import held_warnings
from exceedance.monitoring.limit_rules import ANNUAL_MEAN, Limit
from exceedance.monitoring.rounding import EXACT, float_error
from exceedance.monitoring.standards import Standard
from exceedance.monitoring.timeaxis import DAY, HOUR, times_of
from exceedance.posterior.draw_arrays import is_hourly, sample_dims
from exceedance.posterior.law.limit_values import exceeds, limit_values, mismatch, unconvertible
from exceedance.posterior.law.unfinished import WORST, ToCome, completions
from exceedance.posterior.law.years import headroom
from exceedance.posterior.law.years.figures import Parts, Year, year_figures
from exceedance.posterior.law.years.totals import YearTotals, year_totals
from exceedance.posterior.law.years.verdict import Judgement, judge
from exceedance.posterior.source import Source
from exceedance.posterior.summaries import summarise

MET = "met"
EXCEEDED = "exceeded"
NOT_ASSESSED = "not assessed"
UNCERTAIN = "uncertain"
UNDECIDED = "undecided"
# The state of a limit that the rest of the year will decide, between met (0) and exceeded (1).
OPEN = 0.5
_SCALING = (
    "exceeded with the count scaled up for the days not sampled, but not if each quarter's first "
    "exceedance is exempt from that"
)


@dataclass(frozen=True)
class Assumption:
    """Something that a verdict takes for granted."""

    statement: str  # a sentence
    otherwise: str  # the other case, as words that follow a verdict


@dataclass(frozen=True)
class Checked:
    """One limit's results."""

    limit: Limit
    rows: pd.DataFrame  # by year, and within it by station
    states: np.ndarray  # 1, 0, OPEN or NaN on (..., year, station)
    figures: np.ndarray  # what is compared with the limit, on the same
    others: dict[Assumption, pd.DataFrame]  # the rows if an assumption is wrong


def limit_totals(source: Source, standard: Standard) -> list[Parts]:
    """All that `check_limits` needs of the values. It is lazy if they are."""
    return [case.year_totals() for case in _cases(source, standard)]


def check_limits(
    source: Source,
    standard: Standard,
    years: list[int],
    totals: list[Parts] | None = None,
    to_come: ToCome | None = None,
) -> list[Checked]:
    """The results of each of the standard's limits, from `limit_totals` if those are at hand."""
    import dask

    cases = _cases(source, standard)
    if totals is None:
        # In one call, so that lazy draws are generated once for all limits.
        (totals,) = dask.compute([case.year_totals() for case in cases])
    results = []
    for limit, case, parts in zip(standard.limits, cases, totals, strict=True):
        since = (to_come or {}).get(limit.pollutant)
        if since is not None and since.year in years and not case.unusable:
            case = replace(case, to_come=since)
        others = {
            assumption: case.judged(other, parts, years)[0]
            for assumption, other in _other_interpretations(case.limit)
        }
        results.append(Checked(limit, *case.judged(case.limit, parts, years), others))
    return results


def _other_interpretations(limit: Limit) -> Iterator[tuple[Assumption, Limit]]:
    """What the limit infers from the data or leaves open, each with the limit that does not."""
    rule = limit.year_capture
    if rule.shortest_season:
        assumption = Assumption(
            "A station's season is taken to be the months in which it measures.",
            "if its season is the whole year",
        )
        yield assumption, limit.replace(year_capture=rule.replace(shortest_season=None))
    if rule.schedules:
        assumption = Assumption(
            "A station's sampling schedule is taken from the days that have values.",
            "if a sample was due every day",
        )
        yield assumption, limit.replace(year_capture=rule.replace(schedules=[]))
    if limit.no_overlap:
        assumption = Assumption(
            "Running means that overlap are counted as one exceedance.",
            "if every running mean counts",
        )
        yield assumption, limit.replace(no_overlap=False)


def _cases(source: Source, standard: Standard) -> list["_LimitCheck"]:
    past = _past(source)
    return [_LimitCheck.of(source, past, limit, standard) for limit in standard.limits]


def _past(source: Source) -> Source | None:
    if source.observed is None:
        return None
    before = source.observed.sel(time=times_of(source.observed) < times_of(source.data)[0])
    return Source(before) if before.sizes["time"] else None


@dataclass(frozen=True)
class _LimitCheck:
    """One limit, with the sources that can be compared with it."""

    source: Source
    past: Source | None
    limit: Limit
    standard: Standard
    unusable: str | None  # why `source` cannot
    to_come: pd.Timestamp | None = None  # where the measurements end before their year does

    @classmethod
    def of(
        cls, source: Source, past: Source | None, limit: Limit, standard: Standard
    ) -> "_LimitCheck":
        name = limit.pollutant
        holders = [each for each in (source, past) if each is not None and each.has(name)]
        daily = not all(is_hourly(each.values(name)) for each in holders)
        if daily and limit.statistic == ANNUAL_MEAN and limit.mean_of == "hours":
            limit = limit.replace(mean_of="days")

        def fault(data: Source) -> str | None:
            return mismatch(data, limit, by_day=False) or unconvertible(data, limit, standard)

        if past is not None and (past not in holders or fault(past)):
            past = None
        absent = "not measured" if source.kind == "observed" else "not in the paths"
        return cls(source, past, limit, standard, fault(source) if source.has(name) else absent)

    def year_totals(self) -> Parts:
        start = times_of(self.source.data)[0]
        parts = []
        limits = [self.limit]
        if self.limit.rank_short_days:
            limits = [self.limit.replace(exceeds_anyway=False), self.limit.replace(day_capture=0)]
        if not self.unusable:
            # Windows that begin on the day before may reach into the data.
            since = None if self.past is None else start.normalize() - DAY
            values = [limit_values(self.source, x, self.standard, since=since) for x in limits]
            parts.append(self._totals(self.source, *values))
            start = times_of(values[0])[0]
        if self.past is not None:
            values = [limit_values(self.past, x, self.standard) for x in limits]
            parts.append(
                self._totals(self.past, *(x.sel(time=times_of(x) < start) for x in values))
            )
        return parts

    def _totals(
        self, source: Source, values: xr.DataArray, with_short_days: xr.DataArray | None = None
    ) -> dict[int, YearTotals]:
        test = exceeds(source, self.limit)
        found = year_totals(values, self.limit, test)
        if with_short_days is None:
            return found
        second = year_totals(with_short_days, self.limit, test)
        return {year: own._replace(with_short_days=second[year]) for year, own in found.items()}

    def judged(
        self, limit: Limit, parts: Parts, years: Sequence[int]
    ) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        """The rows, states and figures, under this limit or another reading of it."""
        figures = self._figures(limit, parts, years)
        found = {year: judge(figures, limit, year, self._error) for year in years}
        rows = {year: self._rows(year, figures[year], each) for year, each in found.items()}
        states = {year: each.exceeded for year, each in found.items()}
        if self.to_come is not None:
            year = self.to_come.year
            rows[year], states[year] = self._year_to_date(limit, rows[year], states[year])
        table = pd.concat(rows.values(), ignore_index=True)
        values = np.stack([each.value for each in found.values()], axis=-2)
        return table, np.stack(list(states.values()), axis=-2).astype(np.float32), values

    @property
    def _error(self) -> float:
        if self.unusable:
            return EXACT
        return float_error(self.source.values(self.limit.pollutant).dtype)

    @cached_property
    def _completed(self) -> list[Parts]:
        """The totals if the rest of the year is at its best, and at its worst."""
        import dask

        assert self.to_come is not None
        with held_warnings():  # the measurements themselves have given them
            both = completions(self.source, self.limit, self.standard, self.to_come)
            return dask.compute([replace(self, source=each).year_totals() for each in both])[0]

    def _year_to_date(
        self, limit: Limit, rows: pd.DataFrame, states: np.ndarray
    ) -> tuple[pd.DataFrame, np.ndarray]:
        """An unfinished year's rows and states. A verdict stands if the rest cannot change it."""
        assert self.to_come is not None
        year = self.to_come.year
        best, worst = (self._figures(limit, parts, [year]) for parts in self._completed)
        at_best, at_worst = (judge(x, limit, year, self._error).exceeded for x in (best, worst))
        undecided = ((states == 0) & (at_worst != 0)) | ((states == 1) & (at_best == 0))
        states = np.where(undecided, OPEN, states)
        running = (states != 1) & (rows["capture"].to_numpy() > 0)
        left = np.where(running, headroom.exceedances_left(best, limit, year), np.nan)
        mean = headroom.share_of_the_worst(best, worst, limit, year) * WORST * limit.level
        notes = rows["note"].to_numpy(copy=True)
        # Where the year cannot be assessed however it ends, there is nothing to wait for.
        for at in np.flatnonzero(undecided | (running & np.isnan(states) & (at_best == 0))):
            note = _undecided_note(limit, self.to_come, left[at], mean[at])
            notes[at] = note if undecided[at] else f"{notes[at]}; {note}"
        rows = rows.assign(**verdicts(states[None], "observed"), note=notes, allowance_left=left)
        return rows, states

    def _figures(self, limit: Limit, parts: Parts, years: Sequence[int]) -> dict[int, Year]:
        """Those of the years, and of the earlier ones that the limit averages."""
        data = self.source.data
        shape = tuple(data.sizes[dim] for dim in (*sample_dims(data), "station"))
        figures = {}
        for year in range(years[0] - limit.years + 1, years[-1] + 1):
            own = year_figures(parts, limit, year, shape)
            figures[year] = own
            if self._unfinished(year):
                never = np.zeros(shape, dtype=bool)
                figures[year] = own._replace(
                    complete=never, data=own.data._replace(enough_to_fail=never)
                )
        return figures

    def _unfinished(self, year: int) -> bool:
        """Whether hours of the year are still to come, and have no draws."""
        times = times_of(self.source.data)
        if self.source.kind == "observed" or year < times[0].year:
            return False
        if self.unusable:
            return True
        step = HOUR if is_hourly(self.source.data[self.limit.pollutant]) else DAY
        return (times[-1] + step).year <= year

    def _rows(self, year: int, figures: Year, judgement: Judgement) -> pd.DataFrame:
        limit = self.limit
        stations = self.source.data["station"].values

        def by_station(values: np.ndarray) -> np.ndarray:
            return values.reshape(-1, len(stations))

        def always(flags: np.ndarray) -> np.ndarray:
            return by_station(flags).all(axis=0)

        value = xr.DataArray(by_station(judgement.value), dims=("draw", "station"))
        spread = summarise(value).rename(columns={"mean": "value"})
        counted = limit.form == "count"
        columns = {
            "station": stations,
            "year": year,
            "pollutant": limit.pollutant,
            "statistic": limit.statistic,
            "limit": limit.description,
            **{
                name: spread[name].to_numpy()
                for name in (["value"] if self.source.kind == "observed" else spread)
            },
            "allowed": limit.most,
            "units": f"{limit.counted}s" if counted else limit.units,
            "exceedances": by_station(figures.exceedances).mean(axis=0),
            "capture": by_station(figures.capture).mean(axis=0),
            "years": by_station(judgement.years).min(axis=0),
            **verdicts(by_station(judgement.exceeded), self.source.kind),
        }
        facts = zip(
            columns["capture"], always(judgement.complete), always(judgement.assessed), strict=True
        )
        gaps = np.array([self._shortfall(year, *each) for each in facts], dtype=object)
        despite_gaps = (columns["verdict"] == EXCEEDED) & (gaps != "")
        cases = {
            "exceeded on two days running": always(figures.two_days),
            "exceeded whatever is missing": despite_gaps & always(judgement.surely),
            "exceeded on the values present": despite_gaps,
            _SCALING: by_station(judgement.by_scaling).any(axis=0),
        }
        reasons = np.select(list(cases.values()), list(cases), "")
        notes = ["; ".join(filter(None, each)) for each in zip(reasons, gaps, strict=True)]
        left = {"allowance_left": np.nan} if self.source.kind == "observed" else {}
        return pd.DataFrame(columns | {"note": notes, "doubt": ""} | left)

    def _shortfall(self, year: int, capture: float, complete: bool, assessed: bool) -> str:
        """Why the capture rules are not met; empty if they are."""
        limit = self.limit
        if assessed:
            return ""
        if self.unusable:
            return self.unusable
        if capture == 0:
            return "not measured"
        if self._unfinished(year):
            return "the paths end before the year does"
        if not complete:
            return f"too little data: needs {limit.year_capture}"
        needed = limit.min_years or limit.years
        years = "years" if needed > 1 else "year"
        return f"too little data: needs {needed} {years} with {limit.year_capture}"


def _undecided_note(limit: Limit, since: pd.Timestamp, left: float, mean: float) -> str:
    """The note on a limit that the rest of the year will decide."""
    days = (pd.Timestamp(since.year + 1, 1, 1) - since) / DAY
    rest = _counted(days, "day") if days >= 1 else _counted(24 * days, "hour")
    note = f"undecided with {rest} to come"
    if not np.isnan(left):
        return f"{note}: {_counted(left, limit.counted)} of the allowance left"
    if not np.isnan(mean):
        return f"{note}: met if the rest averages under {np.floor(10 * mean) / 10:g} {limit.units}"
    return note


def _counted(count: float, noun: str) -> str:
    return f"{round(count):,} {noun}{'' if round(count) == 1 else 's'}"


def verdicts(states: np.ndarray, kind: str) -> dict[str, np.ndarray]:
    """Columns from states on (draw, row)."""
    exceeded = (states == 1).mean(axis=0)
    undecided = np.isnan(states).mean(axis=0)
    cases = {
        EXCEEDED: exceeded == 1,
        NOT_ASSESSED: undecided > 0,
        UNDECIDED: (states == OPEN).any(axis=0),
        MET: exceeded == 0,
    }
    verdict = np.select(list(cases.values()), list(cases), UNCERTAIN)
    if kind == "observed":
        return {"verdict": verdict}
    probability = np.where(undecided < 1, exceeded, np.nan)
    return {"verdict": verdict, "probability": probability, "undecided": undecided}
