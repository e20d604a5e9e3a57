"""A year whose measurements end before it does: the best and the worst that its rest can bring."""

import copy
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.monitoring.limit_rules import Limit
from exceedance.monitoring.network import last_measured
from exceedance.monitoring.standards import Standard
from exceedance.monitoring.timeaxis import DAY, HOUR, times_of
from exceedance.posterior.draw_arrays import is_hourly
from exceedance.posterior.law.years.totals import CYCLE
from exceedance.posterior.source import Source, unit_change

# The worst that the rest of a year is taken to average, in multiples of the level. Without a bound,
# one missing hour on New Year's Eve would leave every annual mean undecided.
WORST = 25
_CYCLES = 4  # of the sampling schedule, to tell which days are due

# For each pollutant whose last year is unfinished, the first hour or day that is still to come.
type ToCome = Mapping[str, pd.Timestamp]


def still_to_come(source: Source, pollutants: Iterable[str]) -> ToCome:
    """From the last reading at any station, since files are often padded with empty rows.

    A year is over once any pollutant has a reading in a later one.
    """
    if source.kind != "observed":
        return {}
    ends = {}
    for name in filter(source.has, pollutants):
        if (last := last_measured(source.data, [name])) is not None:
            ends[name] = last + HOUR if is_hourly(source.data[name]) else last.normalize() + DAY
    year = max(((end - HOUR).year for end in ends.values()), default=None)
    return {name: end for name, end in ends.items() if (end - HOUR).year == end.year == year}


def completions(
    source: Source, limit: Limit, standard: Standard, since: pd.Timestamp
) -> tuple[Source, Source]:
    """The source with the rest of the year at zero, and with it at its worst."""
    values = source.values(limit.pollutant)
    step = HOUR if is_hourly(values) else DAY
    rest = pd.date_range(since, f"{since.year}-12-31 23:00", freq=step, name="time")
    # Only the years that the limit averages, and the one before them for its windows.
    known = values.sel(time=slice(str(since.year - limit.years), since - step))
    due = xr.DataArray(_due(values, limit, rest), [rest, values["station"]])
    factor, _ = unit_change(values.attrs["units"], limit, standard)
    whole = known.reindex(time=pd.date_range(times_of(known)[0], rest[-1], freq=step))
    due = due.reindex(time=whole["time"], fill_value=False)

    def completed(value: float) -> Source:
        other = copy.copy(source)
        filled = whole.copy(data=np.where(due.values, value, whole.values))
        other.data = filled.to_dataset().assign_attrs(source.data.attrs)
        return other

    return completed(0), completed(WORST * limit.level / factor)


def _due(values: xr.DataArray, limit: Limit, rest: pd.DatetimeIndex) -> np.ndarray:
    """Where the rest of the year will have values, on (time, station).

    That is everywhere, unless a station keeps a sampling schedule or season that the limit knows.
    """
    rule = limit.year_capture
    times = times_of(values)
    present = pd.DataFrame(values.notnull().values, times)
    due = np.ones((len(rest), present.shape[1]), dtype=bool)
    if rule.schedules:
        lately = present[(times >= rest[0] - _CYCLES * CYCLE * DAY) & (times < rest[0])]
        day = (lately.index.normalize() - rest[0].normalize()).days % CYCLE
        counts = lately.groupby(day).sum().reindex(range(CYCLE), fill_value=0).to_numpy()
        # Days that were sampled less than half as often as the best ones only made up for those.
        due &= (2 * counts >= counts.max(axis=0))[(rest - rest[0].normalize()).days % CYCLE]
    season = rule.shortest_season or rule.months
    earlier = present[(times.year < rest[0].year) & ~times.month.isin(season)]
    idle = ~earlier.groupby(earlier.index.month).any() & present[times.year < rest[0].year].any()
    return due & ~idle.reindex(rest.month, fill_value=False).to_numpy(dtype=bool)
