"""The days that a fit of `SpaceTimeGP` conditions on: the user's, and those that it carries."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, warn
from exceedance.models.field.days import daily_guidance
from exceedance.models.field.design import conformed, fitted_inputs
from exceedance.models.field.model import SpaceTimeGP
from exceedance.models.field.training import FieldTraining
from exceedance.models.inputs.guidance import GUIDANCE, LEAST_DAYS, UNUSED
from exceedance.models.inputs.limits import Limits, screened
from exceedance.models.transforms import POWERS
from exceedance.monitoring.network import NetworkLike, as_network, station_values
from exceedance.monitoring.timeaxis import times_of

CARRIED = "daily_data"


def carried(days: xr.Dataset) -> dict[str, xr.Dataset]:
    """The group in which a fit keeps its days."""
    return {CARRIED: days.reset_coords(drop=True).drop_attrs(deep=False)}


def own_days(model: SpaceTimeGP, training: FieldTraining, data: NetworkLike) -> xr.Dataset:
    return conformed(training, model.pollutant, model._days(data, training))


def reported(days: xr.Dataset, name: str) -> pd.DatetimeIndex:
    """The days on which any station has a value."""
    return times_of(days)[days[name].notnull().any("station").values]


def input_limits(training: FieldTraining, kept: xr.Dataset) -> dict[str, Limits]:
    """The plausible range of each input, from the days that the fit carries."""
    limits = {}
    for name in training.inputs:
        quantity = name.removeprefix(GUIDANCE)
        values = station_values(kept, name)[:, None]
        if len(np.unique(values)) > LEAST_DAYS:  # a few days, or a constant, give no range
            limits[name] = Limits.of(values, quantity, POWERS.get(quantity, 1), whole_year=False)
    return limits


def with_guidance(
    model: SpaceTimeGP,
    training: FieldTraining,
    days: xr.Dataset,
    guidance: Any,
    data: NetworkLike,
    limits: dict[str, Limits],
    since: pd.Timestamp | None = None,
    now: pd.Timestamp | None = None,
    start: pd.Timestamp | None = None,
) -> xr.Dataset:
    """With the screened guidance of the days from `since`.

    From `start` on, a forecast of a covariate also takes that covariate's place.
    """
    if guidance is None:
        return days
    times = times_of(days.sel(time=slice(since, None)))
    # The word "measured" needs the weather that the days no longer hold.
    network = as_network(data) if isinstance(guidance, str) else days
    given = xr.Dataset(
        daily_guidance(guidance, network, times, days[model.pollutant], model.issue_hour, now)
    )
    exact = [n for n in training.inputs if start is not None and GUIDANCE + n in given]
    if exact:
        given = given.assign({n: given[GUIDANCE + n].sel(time=slice(start, None)) for n in exact})
        warn(
            f"The forecast of {listing(exact)} is taken as exact, so the paths are too narrow for "
            "a real one. To learn what it is worth, fit with guidance= in place of covariates."
        )
    elif not training.guidance:
        warn(UNUSED)
    given = given.assign_coords(station=given.get("station", days["station"].values))
    found = fitted_inputs(training, given.reindex(time=times_of(days), station=training.stations))
    for name, values in found.items():
        if name in limits and values.count():
            quantity = name.removeprefix(GUIDANCE)
            values.data = screened(values.values, limits[name], quantity, times_of(days))
    return days.assign({n: v.where(v.notnull(), days[n].variable) for n, v in found.items()})


def with_carried_inputs(training: FieldTraining, days: xr.Dataset, kept: xr.Dataset) -> xr.Dataset:
    """An input that the data lack on a day is the one that the fit was given."""
    kept = kept.reindex(time=times_of(days))
    return days.assign(
        {
            name: days[name].where(days[name].notnull().any("station"), kept[name].variable)
            for name in training.inputs
        }
    )


def continued(
    model: SpaceTimeGP,
    training: FieldTraining,
    days: xr.Dataset,
    kept: xr.Dataset,
    times: pd.DatetimeIndex,
) -> xr.Dataset:
    """The days at `times`, with the fit's own readings before the first of theirs."""
    name = model.pollutant
    read = reported(days, model.pollutant)
    days = days.reindex(time=times)
    earlier = kept[name].reindex(time=times[times < read[0]] if len(read) else times)
    days[name] = days[name].fillna(earlier.reindex(time=times).variable)
    return with_carried_inputs(training, days, kept)


def warn_of_missing_inputs(training: FieldTraining, days: xr.Dataset, consequence: str) -> None:
    lacking = {name: days[name].isnull().all("station").values for name in training.inputs}
    if lacking := {name: gaps for name, gaps in lacking.items() if gaps.any()}:
        names = [
            f"{n.removeprefix(GUIDANCE)} (guidance)" if n in training.guidance else n
            for n in lacking
        ]
        dates = times_of(days)[np.any(list(lacking.values()), axis=0)].strftime("%Y-%m-%d")
        warn(f"No station has {listing(names)} on {listing(dates, 4)}. {consequence}")


def require_readings(days: xr.Dataset, name: str) -> None:
    if not len(reported(days, name)):
        first, last = times_of(days)[[0, -1]]
        raise ExceedanceError(
            f"No station has a value of {name} from {first:%Y-%m-%d} to {last:%Y-%m-%d}. A day of "
            "hourly data needs 18 hours."
        )
