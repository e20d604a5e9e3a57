"""A forecaster of fit format 1 or 2 in today's form. Every stored array stays.

Its hourly equations are today's. The days' regressions are learnt from the eight weeks of readings
that it carries. Format 2 also has a table with the network's means and guidance on all its days,
from which the network's regressions learn too.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import scipy  # which loads its subpackages only on use
import xarray as xr

from exceedance.inference.fit import Groups
from exceedance.inference.forecaster import fast_fit
from exceedance.inference.record import Record
from exceedance.models.forecaster.days.runs import PARTS, runs_of
from exceedance.models.forecaster.days.series import DailySeries, with_wind_speed
from exceedance.models.forecaster.design import (
    DAYS,
    RECENT,
    Estimates,
    ForecasterDesign,
    days_between,
    horizons_of,
)
from exceedance.models.forecaster.guidance import with_limits
from exceedance.models.forecaster.inputs import ForecasterTraining
from exceedance.models.gap_filling import mean_present
from exceedance.monitoring.timeaxis import DAY, HOUR, hours_between, times_of

TABLE = "days"
# After its first terms, a row of the table has each signal's mean in these hours of the day before.
_FIRST_TERMS = 15
_SPANS = ((23, 24), (21, 23), (18, 21), (15, 18), (11, 15), (5, 11), (0, 5))
# Its guidance has each signal's mean, highest and lowest value, and then PARTS less that mean.
_GUIDANCE_TERMS = 3 + len(PARTS)


def is_current(idata: xr.DataTree) -> bool:
    return DAYS in idata.children


def migrated(old: Estimates, record: Record) -> tuple[ForecasterTraining, Record, Groups]:
    """The training, the record, and the groups that are new or have gained variables."""
    model, recent, posterior = old.model, old.groups[RECENT], old.groups["posterior"]
    training = old.training.widened({str(name): v.values for name, v in recent.items()})
    first, runs = times_of(recent.dropna("time", how="all", subset=model.pollutants))[0], None
    if training.guidance:
        days = days_between(first, training.last)
        source = recent.reindex(time=hours_between(days[0], days[-1] + 23 * HOUR))
        training = with_limits(training, source)
        notices = sorted(set(horizons_of(model, training).notices.tolist()))
        runs = runs_of(training, dict.fromkeys(notices, source), days)
        runs = _with_earlier_runs(training, _dated(old.groups[TABLE]), runs)
    design = ForecasterDesign.of_history(model, training, [recent], runs, first, [], extension(old))
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    groups = fast_fit.fitted_days(design, shape, record.seed)
    groups |= {RECENT: recent, "posterior": posterior.assign(groups["posterior"])}
    gain = "now has the same readings, so a refit would gain little"
    if first > pd.Timestamp(training.first):
        gain = (
            f"has each station's readings only from {first:%Y-%m-%d} on. A refit would learn how "
            "the stations differ in all seasons, and give sharper daily forecasts"
        )
    note = f"This fit is of an earlier release. Its model of the days {gain}."
    return design.training, record.replace(notes=[*record.notes, note]), groups


def extension(old: Estimates) -> Callable[[DailySeries], DailySeries]:
    """What puts the table's days, if the fit has any, before those of its readings."""
    if TABLE not in old.groups:
        return lambda series: series
    return partial(_with_earlier_days, old.training, _dated(old.groups[TABLE]))


def _dated(table: xr.Dataset) -> xr.Dataset:
    return table.dropna("day", subset=["date"]).set_index(day="date")


def _with_earlier_days(
    training: ForecasterTraining, table: xr.Dataset, series: DailySeries
) -> DailySeries:
    """Each is one of the measured days, in turn, moved to the network's means of its own date."""
    if not table.sizes["day"] or table.indexes["day"][0] >= series.days[0] or len(series.days) < 9:
        return series
    days = days_between(table.indexes["day"][0], series.days[0] - DAY)
    terms = table["terms"].reindex(day=days + DAY).values[:, 0, _FIRST_TERMS:]
    spans = terms.reshape(len(days), -1, len(training.signals))
    spans = with_wind_speed(dict(zip(training.signals, np.moveaxis(spans, -1, 0), strict=True)))
    weeks = min((len(series.days) - 2) // 7, 8)
    picks = 1 + (np.arange(len(days)) - len(days) - 1) % (7 * weeks)
    signals, shift = series.signals[picks], np.empty((len(days), 24, len(training.signals)))
    for k, (first, stop) in enumerate(_SPANS):
        shift[:, first:stop] = (spans[:, k] - mean_present(signals[:, first:stop], 1))[:, None]
    shift = np.where(
        np.isnan(shift), np.nan, scipy.ndimage.uniform_filter1d(np.nan_to_num(shift), 3, axis=1)
    )
    roots = np.maximum(series.roots[picks] + shift[..., -len(series.powers) :, None], 0)
    return series.after(replace(series, days=days, roots=roots, signals=signals + shift))


def _with_earlier_runs(
    training: ForecasterTraining, table: xr.Dataset, runs: xr.Dataset
) -> xr.Dataset:
    terms = table["guidance"].values.reshape(table.sizes["day"], -1, _GUIDANCE_TERMS)
    parts = dict(
        zip(training.guidance, (terms[..., :1] + terms[..., 3:]).swapaxes(0, 1), strict=False)
    )
    # The table has a pollutant's own guidance as its departure from the usual.
    usual = mean_present(runs["network"].values[0], 0)
    own = np.isin(list(training.guidance), training.pollutants)[:, None]
    values = with_wind_speed(parts).swapaxes(1, 2) + np.where(own, usual, 0)
    earlier = xr.DataArray(values.astype("f4"), {"day": table["day"]}, ("day", "signal", "part"))
    return runs.combine_first(earlier.expand_dims(notice=runs["notice"]).to_dataset(name="network"))
