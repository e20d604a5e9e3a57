"""Making a forecast's first day whole, with the hours before its start."""

import numpy as np
import xarray as xr

from exceedance.core.errors import listing, warn
from exceedance.monitoring.quantities import label
from exceedance.monitoring.timeaxis import hours_between, times_of
from exceedance.posterior.missing_hours import with_missing_hours
from exceedance.posterior.source import Source


def with_drawn_past(source: Source, reach: int, rng: np.random.Generator) -> Source:
    """The paths from `reach` hours before their first midnight, with the missing hours drawn."""
    assert source.observed is not None
    whole = {}
    observed = source.observed.copy()
    past = times_of(source.observed)
    hours = min(max(times_of(source.data)[0].hour + reach, 1), len(past))
    for name in map(str, source.data):
        paths = source.values(name)
        if source.observes(name):
            history = source.history(paths, past)
            # A monitor without paths keeps its readings, but must not leave an event undecided.
            forecast = paths.notnull().any([dim for dim in paths.dims if dim != "station"])
            observed[name] = observed[name].where(forecast.variable)
            if new := list(paths["station"].values[history.notnull().any("time") & ~forecast]):
                warn(
                    f"{label(name)} is measured at {listing(new)}, but not forecast there. Fit "
                    "again to take that in."
                )
        else:
            history = xr.DataArray(np.nan, {"time": past, "station": paths["station"].values})
        whole[name] = with_missing_hours(paths, history, hours, rng)
    return Source(xr.Dataset(whole, attrs=source.data.attrs | {"kind": "paths"}), observed)


def from_midnight(source: Source) -> Source:
    """The paths with the measured hours of their first day before them, which make it whole."""
    start, last = times_of(source.data)[[0, -1]]
    whole = {str(name): source.hourly(str(name), since=start.normalize()) for name in source.data}
    data = xr.Dataset(whole, attrs=source.data.attrs | {"kind": "paths"})
    return Source(data.reindex(time=hours_between(start.normalize(), last)), source.observed)
