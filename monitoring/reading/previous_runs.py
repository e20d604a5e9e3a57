"""Open-Meteo's previous runs, whose columns say by their names when they were issued."""

import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing
from exceedance.monitoring.issues import ISSUED, Cells, archive_of, station_coordinates
from exceedance.monitoring.quantities import UNKNOWN_UNITS, assumed_units
from exceedance.monitoring.reading.vocabulary import describe, key

_SUFFIX = re.compile(r"_previous_day(\d{1,2})(?=$|[_\s(])")
# Open-Meteo counts a run's age from its start. It publishes most global models 4 to 6 hours after
# that, and ECMWF's open data after 7 hours and 40 minutes.
_UNTIL_PUBLISHED = np.timedelta64(8, "h")


def split_run(name: Hashable) -> tuple[str, int]:
    """A name without its `_previous_dayN`, and N. The latest run is 0."""
    match = _SUFFIX.search(str(name))
    return (_SUFFIX.sub("", str(name), count=1), int(match[1])) if match else (str(name), 0)


def previous_runs(names: Iterable[Hashable]) -> dict[Hashable, tuple[str, int]]:
    """For each name that is a previous run, our name for its variable and its age in days."""
    runs = {name: run for name in names if (run := split_run(name))[1]}
    bases = list(dict.fromkeys(base for base, _ in runs.values()))
    ours: dict[str, str] = {}
    # Of two columns for one quantity, as precipitation and rain, the nearer name is it.
    for base in sorted(bases, key=lambda base: key(describe(base).quantity or "") not in key(base)):
        quantity = describe(base).quantity
        ours[base] = quantity if quantity and quantity not in ours.values() else base
    return {name: (ours[base], days) for name, (base, days) in runs.items()}


def of_previous_runs(network: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """The archive of its previous runs, if it has any, and warnings of what was left out.

    The latest run was issued too late for use.
    """
    if ISSUED in network.coords or not (runs := previous_runs(network.data_vars)):
        return network, []
    covered = {name for name, _ in runs.values()} | {split_run(column)[0] for column in runs}
    others = [str(name) for name in network.data_vars if name not in runs]
    warnings = []
    if lost := [name for name in others if not {name, describe(name).quantity} & covered]:
        warnings.append(
            f"Left out of the guidance, since it has no previous run of them: {listing(lost)}."
        )
    times = network["time"].values
    parts: dict[Hashable, list[Cells]] = {}
    described: dict[Hashable, Any] = {}
    for column, (name, days) in runs.items():
        values = network[column].values
        index = np.nonzero(~np.isnan(values))
        time = times[index[0]]
        places = index[1] if values.ndim == 2 else None
        attrs = dict(network[column].attrs)
        latest_start = time + _length(attrs["statistic"]) - np.timedelta64(days, "D")
        issued = latest_start + _UNTIL_PUBLISHED
        parts.setdefault(name, []).append((time, issued, places, values[index]))
        if attrs["units"] == UNKNOWN_UNITS:
            attrs["units"] = assumed_units(name)
        if described.setdefault(name, attrs) != attrs:
            raise ExceedanceError(f"The previous runs of {name} differ in units or statistic.")
    cells: dict[Hashable, Any] = {
        name: tuple(None if a[0] is None else np.concatenate(a) for a in zip(*own, strict=True))
        for name, own in parts.items()
    }
    return archive_of(cells, described, station_coordinates(network), network.attrs), warnings


def _length(statistic: str) -> np.timedelta64:
    """Of a value's interval. A sum or a mean comes from the run that holds the interval's end."""
    hours = 0 if statistic == "instantaneous" else 24 if statistic.startswith("daily") else 1
    return np.timedelta64(hours, "h")
