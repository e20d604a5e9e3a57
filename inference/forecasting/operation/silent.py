"""The monitors that are forecast, but have stopped reporting."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import listing, warn
from exceedance.inference.forecasting.operation.timing import Timing
from exceedance.monitoring.network import station_values
from exceedance.monitoring.quantities import label
from exceedance.monitoring.timeaxis import DAY, HOUR, times_of

_SILENT_HOURS = 3


def silent_monitors(known: xr.Dataset, paths: xr.Dataset, timing: Timing) -> list[dict[str, Any]]:
    """A record of each monitor without a recent usable reading. They are also warned of."""
    times = times_of(known)
    records = []
    daily = timing.step == DAY
    since = timing.first - (DAY if daily else _SILENT_HOURS * HOUR)
    stamp, drawn = ("%d %b", "days") if daily else ("%d %b %H:%M", "hours")
    for name in map(str, paths.data_vars):
        has_paths = paths[name].isel(chain=0, draw=0).notnull().any("time").values
        read = ~np.isnan(station_values(known, name))
        ends = {
            str(station): times[read[:, column]].max()
            for column, station in enumerate(known["station"].values)
            if has_paths[column]
        }
        silent = {s: end for s, end in ends.items() if not end >= since}
        if not silent:
            continue
        named = [
            f"{station} ({'for weeks' if pd.isna(end) else f'since {end + timing.step:{stamp}}'})"
            for station, end in silent.items()
        ]
        warn(
            f"No {label(name)} from {listing(named, 30)}. The missing {drawn} are drawn from the "
            "other stations and their own past, and they are forecast too, less sharply."
        )
        records += [
            {"pollutant": name, "station": s, "last": None if pd.isna(end) else end.isoformat()}
            for s, end in silent.items()
        ]
    return records
