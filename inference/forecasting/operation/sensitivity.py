"""Whether a forecast's answer depends on readings that may be faulty."""

from collections.abc import Callable

import pandas as pd
import xarray as xr

from exceedance.core.errors import held_warnings
from exceedance.inference.forecasting.operation.issued import ForecastSettings
from exceedance.monitoring.screening import Screening
from exceedance.monitoring.timeaxis import DAY
from exceedance.posterior.law.risk.result import ForecastRisk

RECHECKED = 3 * DAY  # older suspect readings hardly move a forecast
_LARGE_CHANGE = 0.25


def other_answers(
    risk: ForecastRisk,
    forecast: Callable[[xr.Dataset], ForecastRisk],
    screening: Screening,
    settings: ForecastSettings,
    end: pd.Timestamp,
) -> tuple[ForecastRisk | None, ForecastRisk | None]:
    """The forecast if the suspect readings are right, and if the doubted ones are faulty.

    Each is None unless the last days have such readings, and the forecast then differs clearly.
    """

    def if_different(findings: pd.DataFrame, network: xr.Dataset) -> ForecastRisk | None:
        recent = (findings["kind"] != "excluded") & (findings["last"] >= end - RECHECKED)
        if settings.screening.keep_suspect or not recent.any():
            return None
        with held_warnings():
            other = forecast(network)
        return other if _differs_clearly(risk, other) else None

    believed = if_different(screening.findings, screening.believed)
    return believed, if_different(screening.doubts, screening.distrusted)


def _differs_clearly(risk: ForecastRisk, other: ForecastRisk) -> bool:
    """Whether an alert has another state, or a day's probability for the city changes much."""
    days = [
        each.table.query("per == 'day' and region.isna()").set_index(["time", "event"])
        for each in (risk, other)
    ]
    far = (days[0]["probability"] - days[1]["probability"]).abs() >= _LARGE_CHANGE
    return bool(far.any()) or list(risk.alerts["state"]) != list(other.alerts["state"])
