"""Readings that come late, or differ from those that a fit has seen."""

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.monitoring.network import own_values
from exceedance.monitoring.timeaxis import DAY, times_of
from exceedance.posterior.draw_arrays import is_hourly

# A value that has been through a file or a change of units keeps about so many digits.
_SAME = 1e-5


def differing(new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """Where there is a new value that fills a gap or changes one. A new gap changes nothing."""
    return ~np.isnan(new) & ~np.isclose(new, old, rtol=_SAME, atol=0)


def with_corrections(
    kept: xr.Dataset, new: xr.Dataset, times: pd.DatetimeIndex
) -> tuple[xr.Dataset, bool]:
    """The data that a fit has `kept`, at `times` and under the `new` ones, and if any changed."""
    joined = new.reindex(time=times)
    changed = False
    for name in map(str, joined):
        now = own_values(joined.reindex(time=times), name)
        old = own_values(kept.reindex(time=times), name)
        differs = differing(now, old)
        changed |= bool(differs.any())
        values = joined[name].transpose("time", ...)
        joined[name] = values.copy(data=np.where(differs, now, old).reshape(values.shape))
    return joined, changed


def without_cut_day(days: xr.Dataset, given: xr.Dataset, seen_until: pd.Timestamp) -> xr.Dataset:
    """Without the first of the `days` made of `given`, if the fit has seen it from more hours.

    Hourly files may begin within a day, or lack the evening that its running means reach into.
    """
    first = times_of(given)[0]
    cut = {}
    day = first.normalize()
    for name, values in days.items():
        running = "-hour" in values.attrs["statistic"]
        hourly = name in given and is_hourly(given[name])
        if day <= seen_until and hourly and (first > day or running):
            cut[name] = values.where(values["time"] >= day + DAY).assign_attrs(values.attrs)
    return days.assign(cut)
