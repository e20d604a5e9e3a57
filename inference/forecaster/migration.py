"""A forecaster of fit format 1 or 2 in today's form.

Its hourly equations are today's. It has no regressions of the stations' days, so those are learnt
from the eight weeks of readings that it carries. Every stored array stays.
"""

import pandas as pd
import xarray as xr

from exceedance.inference.fit import Groups
from exceedance.inference.forecaster import fast_fit
from exceedance.inference.record import Record
from exceedance.models.forecaster.days.runs import runs_of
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
from exceedance.monitoring.timeaxis import HOUR, hours_between, times_of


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
    design = ForecasterDesign.of_history(model, training, [recent], runs, first, [])
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    groups = fast_fit.fitted_days(design, shape, record.seed)
    groups |= {RECENT: recent, "posterior": posterior.assign(groups["posterior"])}
    since = max(first, pd.Timestamp(training.first))
    note = (
        f"This fit is of an earlier release, and has learnt each station's days only from "
        f"{since:%Y-%m-%d} on. A refit to all its data would make the daily forecasts sharper."
    )
    return design.training, record.replace(notes=[*record.notes, note]), groups
