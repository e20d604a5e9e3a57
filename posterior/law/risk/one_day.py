"""The risk of one day at one station, from a next-day regression."""

import pandas as pd
import xarray as xr

from exceedance.monitoring.indices import Index
from exceedance.monitoring.standards import Standard
from exceedance.monitoring.timeaxis import HOUR
from exceedance.posterior.law.events import exceedance_event
from exceedance.posterior.law.index import usable_scales, warn_of_lacking
from exceedance.posterior.law.risk import concentrations
from exceedance.posterior.law.risk.bands import IndexForecast
from exceedance.posterior.law.risk.result import ForecastRisk
from exceedance.posterior.law.risk.stations import STATION_COLUMNS
from exceedance.posterior.source import Source


def one_day_risk(
    day: pd.Timestamp,
    station: str,
    pollutant: str,
    probability: float,
    standard: Standard | None,
    meaning: str,
    drawn: xr.Dataset,
    index: Index | None,
) -> ForecastRisk:
    """The risk that a model of one station's daily value gives. Its probability is exact."""
    source = Source(drawn.compute())
    days = pd.DatetimeIndex([day])
    measures = concentrations.daily_measures(source, None, None, None)
    if index is not None:
        usable_scales(source, index)
        warn_of_lacking(source, index)
    event = exceedance_event(pollutant)
    row = {
        "time": day,
        "region": pd.array([None], "str"),
        "event": event,
        "probability": probability,
    }
    table = pd.DataFrame({"per": "day"} | row | {"undecided": 0.0, "hours_ahead": 24})
    stations = pd.DataFrame(row | {"station": station})[STATION_COLUMNS]
    return ForecastRisk(
        day, day + 23 * HOUR, day, 0, None, standard, table, pd.DataFrame(), [], stations,
        {event: meaning}, "day",
        concentrations=concentrations.concentration_table(source, measures, days),
        index=IndexForecast.of(source, index, days) if index else None,
    ).with_alerts([])  # fmt: skip
