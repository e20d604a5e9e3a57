"""The table of days that a fit of format 2 carries, as earlier days of today's series and runs."""

from dataclasses import replace

import numpy as np
import scipy  # which loads its subpackages only on use
import xarray as xr

from exceedance.models.forecaster.days.runs import PARTS
from exceedance.models.forecaster.days.series import DailySeries, with_wind_speed
from exceedance.models.forecaster.history import days_between
from exceedance.models.forecaster.inputs import ForecasterTraining
from exceedance.models.gap_filling import mean_present
from exceedance.monitoring.timeaxis import DAY

# After its first terms, a row of the table has each signal's mean in these hours of the day before.
_FIRST_TERMS = 15
_SPANS = ((23, 24), (21, 23), (18, 21), (15, 18), (11, 15), (5, 11), (0, 5))
# Its guidance has each signal's mean, highest and lowest value, and then PARTS less that mean.
_GUIDANCE_TERMS = 3 + len(PARTS)


def _dated(table: xr.Dataset) -> xr.Dataset:
    return table.dropna("day", subset=["date"]).set_index(day="date")


def with_earlier_days(
    training: ForecasterTraining, table: xr.Dataset, series: DailySeries
) -> DailySeries:
    """The series preceded by the table's days, for which only the network's means are known.

    The measured days are recycled in order, each shifted to the means of the date that it fills.
    """
    table = _dated(table)
    if not table.sizes["day"] or table.indexes["day"][0] >= series.days[0] or len(series.days) < 9:
        return series
    days = days_between(table.indexes["day"][0], series.days[0] - DAY)
    terms = table["terms"].reindex(day=days + DAY).values[:, 0, _FIRST_TERMS:]
    spans = terms.reshape(len(days), -1, len(training.signals))
    spans = with_wind_speed(dict(zip(training.signals, np.moveaxis(spans, -1, 0), strict=True)))
    weeks = min((len(series.days) - 2) // 7, 8)
    picks = 1 + (np.arange(len(days)) - len(days) - 1) % (7 * weeks)
    signals = series.signals[picks]
    shift = np.empty((len(days), 24, len(training.signals)))
    for k, (first, stop) in enumerate(_SPANS):
        shift[:, first:stop] = (spans[:, k] - mean_present(signals[:, first:stop], 1))[:, None]
    shift = np.where(
        np.isnan(shift), np.nan, scipy.ndimage.uniform_filter1d(np.nan_to_num(shift), 3, axis=1)
    )
    roots = np.maximum(series.roots[picks] + shift[..., -len(series.powers) :, None], 0)
    return series.after(replace(series, days=days, roots=roots, signals=signals + shift))


def with_earlier_runs(
    training: ForecasterTraining, table: xr.Dataset, runs: xr.Dataset
) -> xr.Dataset:
    """The runs preceded by the table's guidance."""
    table = _dated(table)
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
