"""The data that a fit of `SpaceTimeAR` stores, so that an update needs only what is new."""

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.inference.fit import Groups
from exceedance.inference.forecasting.corrections import differing
from exceedance.inference.forecasting.history import HISTORY, storable
from exceedance.models.space_time.design import SpaceTimeTraining
from exceedance.models.space_time.model import SpaceTimeAR
from exceedance.models.space_time.problem import SpaceTimeProblem
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import last_measured, own_values
from exceedance.monitoring.quantities import FILLED_SUFFIX
from exceedance.monitoring.timeaxis import instant, times_of


def group(problem: SpaceTimeProblem) -> Groups:
    return {HISTORY: storable(_fitted_part(problem.model, problem.training, problem.network))}


def of(idata: xr.DataTree, training: SpaceTimeTraining) -> xr.Dataset | None:
    """None for the fits of earlier releases."""
    if HISTORY not in idata:
        return None
    labels = {"station": training.stations} | (
        {"region": training.regions} if training.regions else {}
    )
    coords = {name: ("station", np.array(each, dtype=object)) for name, each in labels.items()}
    zone = {"timezone": training.timezone} if training.timezone else {}
    return idata[HISTORY].to_dataset().assign_coords(coords).assign_attrs(zone)


def extended(
    idata: xr.DataTree, model: SpaceTimeAR, training: SpaceTimeTraining, new: xr.Dataset
) -> xr.Dataset | None:
    """The fit's data merged with the `new` ones, or None if those change nothing.

    A new gap changes nothing, and a filled value never replaces a measured one.
    """
    end = instant(training.last)
    if (stored := of(idata, training)) is None and not (
        times_of(new)[0] <= instant(training.first) and end <= times_of(new)[-1]
    ):
        raise ExceedanceError(
            "This fit is from a release in which fits did not carry their data. For its first "
            f"update, give the network from {training.first} on."
        )
    kept = _fitted_part(model, training, new) if stored is None else stored
    last = max(end, last_measured(new, list(model.pollutants)) or end)
    times = pd.date_range(times_of(kept)[0], last, freq=training.step, name="time", unit="ns")
    joined = kept.reindex(time=times)
    new = new.reindex(time=times)
    layers = joined, measured_only(joined), new, measured_only(new)
    joined = joined.copy()
    changed = stored is None
    for name in (str(name) for name in kept if name in new and "time" in kept[name].dims):
        old, old_measured, now, now_measured = (own_values(each, name) for each in layers)
        if now.shape[1] > old.shape[1]:
            raise ExceedanceError(
                f"The fit has one {name} for the whole network, and these data one by station."
            )
        corrected = differing(now_measured, old_measured)
        taken = corrected | (differing(now, old) & np.isnan(old_measured))
        changed |= bool(taken.any())
        values = np.where(taken, now, old)
        like = joined[name].transpose("time", ...)
        joined[name] = like.copy(data=values.reshape(like.shape))
        filled = ~np.isnan(values) & np.isnan(old_measured) & ~corrected
        if filled.any() or name + FILLED_SUFFIX in joined.coords:
            joined.coords[name + FILLED_SUFFIX] = (
                like.dims,
                filled.reshape(like.shape).astype(np.int8),
            )
    return joined if changed else None


def _fitted_part(
    model: SpaceTimeAR, training: SpaceTimeTraining, network: xr.Dataset
) -> xr.Dataset:
    """With the lags before the period. A changed graph may read any variable."""
    names = list(dict.fromkeys([*model.pollutants, *model.covariates]))
    if model._accelerated:
        unread = [str(name) for name in network if name not in names]
        marks = [name + FILLED_SUFFIX for name in unread]
        network = network.drop_vars(unread + marks, errors="ignore")
    first = instant(training.first) - model.longest_lag * training.step
    return network.sel(time=slice(first, instant(training.last))).copy(deep=True)
