"""Measurements less the amounts that the law lets an agency deduct."""

import copy

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.averaging import as_floats
from exceedance.monitoring.limit_rules import ANNUAL_MEAN
from exceedance.monitoring.quantities import label
from exceedance.monitoring.standards import Standard
from exceedance.monitoring.timeaxis import times_of
from exceedance.posterior.draw_arrays import is_hourly
from exceedance.posterior.source import Source


def measurements(source: Source) -> dict[str, xr.Dataset]:
    """The parts of a source that were measured, by the name of their attribute."""
    parts = {
        "data": source.data if source.kind == "observed" else None,
        "observed": source.observed,
    }
    if not (found := {name: part for name, part in parts.items() if part is not None}):
        raise ExceedanceError("Deductions are made from measurements. Give those as observed=.")
    return found


def deducted(source: Source, amounts: pd.DataFrame) -> tuple[Source, pd.DataFrame]:
    """The source less the amounts, and those with what was `deducted`: NaN without a value."""
    other = copy.copy(source)
    taken = pd.Series(np.nan, amounts.index)
    for part, network in measurements(source).items():
        rows = amounts[amounts["pollutant"].isin(list(network.data_vars))]
        if source.kind != "observed":  # nothing in `observed` counts from the paths' start on
            rows = rows[rows["time"] < times_of(source.data)[0]]
        # Hours first, so that a day's amount meets the mean that they leave.
        series = rows.sort_values("period", ascending=False, kind="stable")
        for (name, *_), own in series.groupby(["pollutant", "period", "source"], sort=False):
            values, found = _subtracted(network[name], own)
            network = network.assign({name: values})
            taken = taken.fillna(found)
        setattr(other, part, network)
    return other, amounts.assign(deducted=taken)


def _subtracted(values: xr.DataArray, rows: pd.DataFrame) -> tuple[xr.DataArray, pd.Series]:
    """No hour's own amount takes it below zero, and no day's amount its mean.

    Single hours may fall below zero under a day's amount, or the mean would fall by less.
    """
    daily = rows["period"].iloc[0] == "day"
    if not daily and not is_hourly(values):
        raise ExceedanceError(
            f"The deductions for {label(str(values.name))} are by the hour, and the data hold the "
            f"{values.attrs['statistic']}. Give an amount for each day."
        )
    values = as_floats(values).transpose("time", "station")
    periods = times_of(values).normalize() if daily else times_of(values)
    measured = pd.DataFrame(values.to_pandas(), dtype=float)
    means = measured.groupby(periods).mean()
    asked = rows.pivot(index="time", columns="station", values="amount").reindex_like(means)
    taken = np.minimum(asked, means.clip(lower=0))
    shift = taken.reindex(periods).to_numpy()
    # 70.1 − 20.1 must be 50 and not a hair above it, in single precision too.
    size = np.ceil(np.log10(np.fmax(np.abs(measured.to_numpy()), 1e-9)))
    scale = 10 ** (np.finfo(values.dtype).precision - size)
    left = np.round((measured.to_numpy() - shift) * scale) / scale
    result = values.copy(data=np.where(shift > 0, left, values).astype(values.dtype))
    cells = pd.MultiIndex.from_frame(rows[["time", "station"]])
    return result, taken.stack().reindex(cells).set_axis(rows.index)


def remarks(ledger: pd.DataFrame, standard: Standard) -> list[str]:
    """Sentences on the amounts that were not deducted as they stand, or rest on an assumption."""

    def some(rows: pd.DataFrame) -> str:
        row = rows.iloc[0]
        when = f"{row['time']:%Y-%m-%d}" + (f" {row['time']:%H:%M}" * (row["period"] == "hour"))
        return (
            f"{len(rows):,} of the {len(ledger):,} amounts, such as that of "
            f"{label(row['pollutant'])} at {row['station']} on {when}."
        )

    found = []
    if len(rows := ledger[ledger["deducted"].isna() & (ledger["amount"] > 0)]):
        found.append(f"There is no measurement to deduct from for {some(rows)}")
    if len(rows := ledger[ledger["deducted"] < ledger["amount"] * (1 - 1e-6)]):
        found.append(f"No more is deducted than was measured, which cuts {some(rows)}")
    by_day = set(ledger["pollutant"][(ledger["period"] == "day") & (ledger["deducted"] > 0)])
    found += [
        f"A day's amount is taken off each of its hours, also for {limit}. The EU asks for amounts "
        "over the limit's own averaging period."
        for limit in standard.limits
        if limit.pollutant in by_day
        and limit.statistic != ANNUAL_MEAN
        and not limit.averaging.daily
    ]
    return found
