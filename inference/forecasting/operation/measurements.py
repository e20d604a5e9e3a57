"""The phases that fresh measurements call, also for stations and pollutants outside the fit."""

from dataclasses import replace

import pandas as pd
import xarray as xr

from exceedance.inference.forecasting.fit import NetworkFit
from exceedance.inference.forecasting.operation import fresh
from exceedance.inference.record import ScreeningSettings
from exceedance.monitoring.screening import Screening
from exceedance.monitoring.standards import AlertRules
from exceedance.monitoring.timeaxis import HOUR
from exceedance.posterior.law.risk.measured import Call, measured_calls


def calls_in_files(
    fit: NetworkFit,
    files: xr.Dataset,
    own: Screening,
    rules: AlertRules,
    settings: ScreeningSettings,
    window: tuple[pd.Timestamp, pd.Timestamp],
) -> list[Call]:
    """`own` is the screening of what the forecast reads. The files may hold more than that."""
    since, until = window
    files = files.sel(time=slice(since - fresh.HISTORY, until - HOUR))
    names = [name for name in dict.fromkeys(t.pollutant for t in rules.triggers) if name in files]
    others = [name for name in files["station"].values if name not in fit.stations]
    screenings = [(own, list(own.network["station"].values), list(map(str, own.network)))]
    unread = [name for name in names if name not in own.network]
    if files.sizes["time"] and names and (unread or others):
        _, rest = fresh.screened(files[names if others else unread], settings, since, most=4)
        known = [name for name in files["station"].values if name not in others]
        screenings += [(rest, known, unread), (rest, others, names)]
    calls = []
    for screening, stations, variables in screenings:
        if not stations or not variables:
            continue
        usable, believed = (
            measured_calls(each[variables].sel(station=stations), rules, since, until)
            for each in (screening.network, screening.believed)
        )
        sure = believed if settings.keep_suspect else usable
        certain = {(call.pollutant, call.phase, call.ongoing) for call in sure}
        doubtful = [c for c in believed if (c.pollutant, c.phase, c.ongoing) not in certain]
        calls += [*sure, *(replace(call, suspect=True) for call in doubtful)]
    return calls
