"""Everything that a report shows about one set of draws, gathered in one pass over them."""

from dataclasses import dataclass, fields

import dask
import pandas as pd
import xarray as xr

from exceedance.monitoring.standards import AlertRules, Standard
from exceedance.monitoring.triggers import Trigger
from exceedance.posterior import summaries
from exceedance.posterior.law.alerts import phases
from exceedance.posterior.law.limits import exceedances
from exceedance.posterior.law.phase_summaries import phase_events
from exceedance.posterior.maxima import regional_maxima

# Results keyed by (level, per), such as ("region", "day").
ByScale = dict[tuple[str, str], xr.DataArray]


@dataclass(frozen=True)
class PhaseOverview:
    counts: ByScale
    probabilities: ByScale
    # The daily regional maxima at decision hours, by each trigger's pollutant and statistic.
    maxima: dict[tuple[str, str], xr.DataArray]


@dataclass(frozen=True)
class ExceedanceOverview:
    counts: ByScale
    probabilities: ByScale  # by day only
    shares_by: dict[str, xr.DataArray]  # of each region, by "month" and by "hour"


def phase_overview(
    data: xr.Dataset, rules: AlertRules, observed: xr.Dataset, times: pd.DatetimeIndex
) -> PhaseOverview:
    """Counts and probabilities of phases over the span of `times`, for draws or observations."""
    counts = {}
    probabilities = {}
    for level in ("region", "city"):
        called = phases(data, rules=rules, observed=observed, level=level)
        for per in ("hour", "day"):
            events = _during(phase_events(called, per, level), times, per)
            counts[level, per] = summaries.counts(events)
            probabilities[level, per] = summaries.probabilities(events)
    maxima = {
        (trigger.pollutant, trigger.statistic): _during(
            _daily_maxima(data, trigger, rules, observed), times, "day"
        )
        for trigger in rules.triggers
        if trigger.pollutant in data
    }
    return _computed(PhaseOverview(counts, probabilities, maxima))


def _daily_maxima(
    data: xr.Dataset, trigger: Trigger, rules: AlertRules, observed: xr.Dataset
) -> xr.DataArray:
    """Each region's highest value of the trigger's statistic on each day."""
    window = trigger.averaging.window
    hours = None if rules.clock_time or trigger.averaging.daily else rules.start_hours
    if trigger.averaging.daily == "mean":  # the 24-hour mean that ends with the day's last hour
        window = 24
        hours = [23]
    return regional_maxima(
        data, trigger.pollutant, observed=observed, per="day", window=window, hours=hours
    )


def exceedance_overview(
    data: xr.Dataset, standard: Standard, observed: xr.Dataset, times: pd.DatetimeIndex
) -> ExceedanceOverview:
    """The same for exceedances."""
    hourly = any(
        limit.pollutant in data and not limit.averaging.daily for limit in standard.short_term
    )
    scales = ("hour", "day") if hourly else ("day",)
    events = {
        (level, per): _during(
            exceedances(data, standard=standard, observed=observed, level=level, per=per),
            times,
            per,
        )
        for level in ("station", "region", "city")
        for per in scales
    }
    return _computed(
        ExceedanceOverview(
            counts={scale: summaries.counts(each) for scale, each in events.items()},
            probabilities={
                scale: summaries.probabilities(each)
                for scale, each in events.items()
                if scale[1] == "day"
            },
            shares_by={
                by: summaries.proportions(summaries.counts(events["region", scales[0]], by))
                for by in (("month", "hour") if hourly else ("month",))
            },
        )
    )


def _during(values: xr.DataArray, times: pd.DatetimeIndex, per: str) -> xr.DataArray:
    """Observations are cut after they are judged, so that their running means reach back too."""
    return values.sel(time=slice(times[0].normalize() if per == "day" else times[0], times[-1]))


def _computed[T: (PhaseOverview, ExceedanceOverview)](lazy: T) -> T:
    """Computed together, so that each draw is generated once."""
    return type(lazy)(*dask.compute(*(getattr(lazy, part.name) for part in fields(lazy))))
