"""A forecaster of fit format 1 or 2 in today's form. Every stored array stays.

Its hourly equations are today's. The days' regressions are learnt from the eight weeks of readings
that it carries. Format 2 also has a table with the network's means and guidance on all its days,
from which the network's regressions learn too.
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
    horizons_of,
)
from exceedance.models.forecaster.format_2 import with_earlier_runs
from exceedance.models.forecaster.guidance import with_limits
from exceedance.models.forecaster.history import days_between
from exceedance.models.forecaster.inputs import ForecasterTraining
from exceedance.monitoring.timeaxis import HOUR, hours_between, times_of

TABLE = "days"


def is_current(idata: xr.DataTree) -> bool:
    return DAYS in idata.children


def migrated(old: Estimates, record: Record) -> tuple[ForecasterTraining, Record, Groups]:
    """The training, the record, and the groups that are new or have gained variables."""
    model = old.model
    recent = old.groups[RECENT]
    posterior = old.groups["posterior"]
    training = old.training.widened({str(name): v.values for name, v in recent.items()})
    first = times_of(recent.dropna("time", how="all", subset=model.pollutants))[0]
    runs = None
    if training.guidance:
        days = days_between(first, training.last)
        source = recent.reindex(time=hours_between(days[0], days[-1] + 23 * HOUR))
        training = with_limits(training, source)
        notices = sorted(set(horizons_of(model, training).notices.tolist()))
        runs = runs_of(training, dict.fromkeys(notices, source), days)
        runs = with_earlier_runs(training, old.groups[TABLE], runs)
    design = ForecasterDesign.of_history(
        model, training, [recent], runs, first, [], old.groups.get(TABLE)
    )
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
