"""The cases that the days' regressions learn from: for each horizon, a row for each day."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.models.forecaster.days.horizons import Horizons, start_and_lead
from exceedance.models.forecaster.days.past import Past
from exceedance.models.forecaster.days.runs import GuidanceTerms, days_since_last
from exceedance.models.forecaster.days.series import DailySeries, lagged
from exceedance.models.forecaster.days.terms import Terms
from exceedance.models.gap_filling import mean_present


@dataclass(frozen=True)
class Cases:
    """One horizon's, on (pollutant, day, ...). NaN is unknown."""

    inputs: np.ndarray
    station_inputs: np.ndarray
    level: np.ndarray  # (·, ·, summary)
    offsets: np.ndarray  # (·, ·, summary, station)
    network: np.ndarray  # the stations' mean departure from their usual values; like `level`
    stations: np.ndarray  # each station's departure less that mean; like `offsets`


def cases_of(
    terms: Terms,
    horizons: Horizons,
    series: DailySeries,
    runs: xr.Dataset | None,
    days: pd.DatetimeIndex,
) -> Iterator[Cases]:
    """Those of some of the series' `days`, for each horizon in turn."""
    rows = series.days.get_indexer(days)
    pasts: dict[tuple[int, int], Past] = {}
    outcomes: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    runs = None if runs is None else runs.reindex(day=series.days.values)
    for hours, notice in zip(horizons.hours.tolist(), horizons.notices.tolist(), strict=True):
        start, lead = start_and_lead(hours)
        first = 0 if lead else start
        if (start, first) not in pasts:
            pasts[start, first] = Past.of(series, start, today=first > 0)
        if first not in outcomes:
            outcomes[first] = series.outcomes(first)
        known = pasts[start, first]
        past = Past(*(lagged(getattr(known, field.name), lead) for field in fields(known)))
        guidance = None
        if runs is not None:
            guidance = GuidanceTerms.of(runs, notice, days_since_last(start, lead))
        own, shape = outcomes[first]
        count = own.shape[2]
        departures = own - past.level[..., :count, None] - past.offsets
        reporting = (~np.isnan(departures)).sum(axis=-1)
        operating = (~np.isnan(past.offsets)).sum(axis=-1)
        common = np.where(2 * reporting >= operating, mean_present(departures, -1), np.nan)
        shape = shape - past.level[..., count:] + 0 * common[..., :1]  # a gap where `common` is
        # A single reporting station has no departure from the network.
        deviations = np.where(reporting[..., None] > 1, departures - common[..., None], np.nan)
        by_day = past.level, past.offsets, np.concatenate([common, shape], axis=-1), deviations
        arrays = *terms.stacked(series.days, past, guidance), *(v.swapaxes(0, 1) for v in by_day)
        yield Cases(*(values[:, rows] for values in arrays))
