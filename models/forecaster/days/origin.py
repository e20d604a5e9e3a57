"""From what is known at a forecast's start to the inputs of each coming day."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.models.forecaster.days.draws import ComingDay
from exceedance.models.forecaster.days.estimates import DayEstimates
from exceedance.models.forecaster.days.horizons import DAYS_AHEAD
from exceedance.models.forecaster.days.past import Past
from exceedance.models.forecaster.days.runs import GuidanceTerms, days_since_last
from exceedance.models.forecaster.days.series import DailySeries
from exceedance.models.forecaster.hours.terms import season
from exceedance.monitoring.timeaxis import DAY

# Beyond the last horizon, the inputs of these groups are treated as missing.
_TRANSIENT = ("last days", "last hour", "past")


def coming_days(
    days: DayEstimates,
    series: DailySeries,
    start: int,
    count: int,
    runs: xr.Dataset | None,
    errors: Callable[[int, int], np.ndarray] | None = None,
) -> list[ComingDay | None]:
    """`count` days from the series' last, on which the forecast starts at the hour `start`.

    A day that is left to the hourly equations is None. `runs` begin with the series. For a notice
    and a `days_since_last`, `errors` gives those of the guidance's terms on earlier days.
    """
    terms = days.terms
    today = len(series.days) - 1
    found: list[ComingDay | None] = []
    transient = [
        np.array([str(group).startswith(_TRANSIENT) for group in inputs.values()])
        for inputs in (terms.inputs, terms.station_inputs)
    ]

    @cache
    def past_for(rest_of_today: bool) -> Past:
        return Past(*(v[-1:] for v in vars(Past.of(series, start, rest_of_today)).values()))

    @cache
    def guidance_for(last: int) -> GuidanceTerms:
        assert runs is not None
        return GuidanceTerms.of(runs, int(runs["notice"][0]), last)

    for lead in range(count):
        if (horizon := days.horizons.serving(24 * lead - start)) is None:
            found.append(None)
            continue
        date = series.days[-1] + lead * DAY
        past = past_for(start > 0 and not lead)
        guidance = None
        earlier = np.zeros((1, len(terms.inputs)))
        if runs is not None:
            last = days_since_last(start, min(lead, DAYS_AHEAD))
            guidance = GuidanceTerms(
                *(v[[today + lead]] for v in vars(guidance_for(last)).values())
            )
            if errors is not None:
                own = errors(int(days.horizons.notices[horizon]), last)
                earlier = np.pad(own, ((0, 0), (len(terms.inputs) - own.shape[1], 0)))
        inputs, station_inputs = terms.stacked(pd.DatetimeIndex([date]), past, guidance)
        inputs = inputs[:, 0]
        station_inputs = station_inputs[:, 0]
        # Without readings in the last weeks, the training days' means are used.
        level, offsets = (
            np.where(np.isnan(values[0]), days.arrays[name][:, horizon], values[0])
            for name, values in (("level", past.level), ("offsets", past.offsets))
        )
        level[:, offsets.shape[1] :] += 0 * past.level[0, :, offsets.shape[1] :]
        if lead > DAYS_AHEAD:
            inputs[:, transient[0]] = np.nan
            station_inputs[..., transient[1]] = np.nan
            then, now = season(pd.DatetimeIndex([date, date - (lead - DAYS_AHEAD) * DAY]))
            offsets = offsets + days.arrays["season"] @ (then - now)
        found.append(
            ComingDay(date, lead, horizon, inputs, station_inputs, earlier, level, offsets)
        )
    return found
