"""All that a map shows, from each place's own distribution and from joint paths."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from exceedance.core.errors import ExceedanceError, warn
from exceedance.monitoring.network import station_regions
from exceedance.posterior import summaries
from exceedance.posterior.law.compliance import Compliance, ComplianceCase
from exceedance.posterior.law.exposure import weighed
from exceedance.posterior.law.maps.law import MapLaw
from exceedance.posterior.law.maps.places import PROB, SAMPLE, PlaceFigures, daily_events
from exceedance.posterior.maxima import regional_maxima

WHOLE = "(whole map)"
AVERAGE_DAY = "above on the average day"
ANY_DAY = "above on at least one day"
_MOST_REGIONAL_VALUES = 10**7  # draws × days × regions, which are held at once


def failing_in(year: int) -> str:
    return f"not complying in {year}"


@dataclass(frozen=True)
class MapSummary:
    """The tables have `mean`, and the 90% interval from `lower` to `upper`."""

    law: MapLaw
    places: xr.Dataset  # of the whole period, on station
    days: xr.Dataset  # on (time, station)
    paths: int  # on which those two rest
    has_pattern: bool  # whether the places' levels can be told apart, over the period
    day_has_pattern: pd.Series
    totals: pd.Series  # by measure (places, area_km2, population) and region
    exposure: pd.DataFrame  # by case, measure and region
    exposure_by_day: pd.DataFrame | None  # by measure, time and region
    maxima: pd.DataFrame  # of the smooth field over the period, by region
    maxima_by_day: pd.DataFrame
    compliance: Compliance | None


def summarise_map(
    marginals: xr.Dataset, paths: xr.Dataset, smooth: xr.Dataset, name: str, law: MapLaw
) -> MapSummary:
    """`marginals` give the maps, and the joint `paths` the intervals of sums.

    `smooth` has the same places without their own parts, and serves for the maxima.
    """
    values = paths[name].reset_coords(drop=True)
    regions = set(station_regions(paths)) - {None}
    if WHOLE in regions:
        raise ExceedanceError(f"A region is called {WHOLE}, as the sum of all is. Rename it.")
    by_day = slice(None)
    if values.size / values.sizes["station"] * len(regions) > _MOST_REGIONAL_VALUES:
        by_day = slice(1)
        warn(f"With {len(regions):,} regions, the tables by day are for the whole map alone.")

    def everywhere(at_level: Callable[[str], Any]) -> Any:
        whole = at_level("city").expand_dims(region=[WHOLE], axis=-1)
        return xr.concat([whole, at_level("region")], "region") if regions else whole

    def summed(events: xr.DataArray) -> xr.Dataset:
        return everywhere(lambda level: weighed(events, paths, level).reset_coords(drop=True))

    highest = everywhere(
        lambda level: regional_maxima(smooth, name, per="day", level=level).reset_coords(drop=True)
    )
    own = PlaceFigures.of(marginals, name, law)
    trusted = paths["trusted"].reset_coords(drop=True)
    lazy: dict[str, Any] = {
        "contrast": _contrast(values.mean("time"), own.places["level"], trusted),
        "contrast by day": _contrast(values, own.days["level"], trusted),
        "highest": highest.max("time"),
        "highest by day": highest.isel(region=by_day),
    }
    if law.daily:
        events = daily_events(paths, name, law)
        above = summed(events)
        lazy |= {
            "ever": summed(events.max("time", skipna=False)),
            "by day": above.isel(region=by_day),
            "average": above.mean("time", skipna=False),
        }
    case = law.annual and ComplianceCase.of(paths, law.annual, None, law.years, name)
    found, totals = dask.compute(lazy, case.totals() if case else None)

    cases: dict[str, pd.DataFrame] = {}
    each_day = None
    if law.daily:
        expected = summed(own.days["probability"])
        each_day = _table(found["by day"], expected.isel(region=by_day))
        cases[AVERAGE_DAY] = _table(found["average"], expected.mean("time"))
        cases[ANY_DAY] = _table(found["ever"], summed(own.places["probability"]))
    if case:
        failing = case.judged(totals)[1].sel(pollutant=name, drop=True)
        for year in law.years:
            expected = summed(own.places[f"noncompliance_{year}"])
            cases[failing_in(year)] = _table(summed(failing.sel(year=year, drop=True)), expected)
    whole = summed(xr.DataArray(np.ones(paths.sizes["station"]), dims="station"))
    return MapSummary(
        law=law,
        places=own.places,
        days=own.days,
        paths=marginals.sizes["chain"] * marginals.sizes["draw"],
        has_pattern=bool(_stands_out(found["contrast"], own.places["level"], trusted)),
        day_has_pattern=_stands_out(
            found["contrast by day"], own.days["level"], trusted
        ).to_series(),
        totals=whole.to_dataarray("measure").to_series(),
        exposure=pd.concat(cases, names=["case"]),
        exposure_by_day=each_day,
        maxima=_summarised(found["highest"]),
        maxima_by_day=_summarised(found["highest by day"]),
        compliance=own.compliance,
    )


def _contrast(values: xr.DataArray, level: xr.DataArray, trusted: xr.DataArray) -> xr.DataArray:
    """Each draw's difference between the trusted places of the highest and the lowest `level`."""
    order = xr.DataArray(np.arange(level.sizes["station"]), dims="station")
    highest = level.where(trusted, -np.inf).argmax("station")
    lowest = level.where(trusted, np.inf).argmin("station")
    signs = (order == highest).astype(values.dtype) - (order == lowest)
    return (values * signs).sum("station", skipna=False)


def _stands_out(contrasts: xr.DataArray, level: xr.DataArray, trusted: xr.DataArray) -> Any:
    """Whether a monitor at the highest place would very likely read more than one at the lowest."""
    near = level.where(trusted)
    difference = near.max("station") - near.min("station")
    return (difference > special.ndtri(PROB) * contrasts.std(SAMPLE)) | (trusted.sum() < 2)


def _table(sums: xr.Dataset, expected: xr.Dataset) -> pd.DataFrame:
    """The intervals of the joint draws' `sums`, around the sums of the maps' own figures."""
    table = _summarised(sums.to_dataarray("measure").drop_attrs())
    return table.assign(
        mean=expected.to_dataarray("measure").transpose(*table.index.names).to_series()
    )


def _summarised(draws: xr.DataArray) -> pd.DataFrame:
    table = summaries.summarise(draws, PROB)
    order = [dim for dim in ("measure", "time", "region") if dim in draws.dims]
    return table.reorder_levels(order) if len(order) > 1 else table
