"""What is asked of a forecast, and what comes back."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from exceedance.inference.record import ScreeningSettings
from exceedance.monitoring.indices import Index
from exceedance.monitoring.network import NetworkLike
from exceedance.monitoring.standards import AlertRules, Standard
from exceedance.posterior.law.risk.result import ForecastRisk


@dataclass(frozen=True, kw_only=True)
class ForecastSettings:
    """The settings of one forecast.

    Input is stale if a pollutant's last reading ended more than `max_age` hours before `start`.
    Without a start that is before now, or if it is not `live`, before the last reading.
    """

    rules: AlertRules | None
    standard: Standard | None
    index: Index | None = None
    alerts: Sequence[str] = ()
    standing_alerts: Sequence[str] = ()  # a study's, which this forecast may not be able to judge
    start: pd.Timestamp | None = None
    days: int = 1  # whole days, from tomorrow on
    hours: int | None = None  # from the start, in place of `days`
    max_age: float
    live: bool
    draws: int
    seed: int
    weather: NetworkLike | None = None  # for a next-day regression
    guidance: Any = None  # an archive, or "measured"
    screening: ScreeningSettings = field(default_factory=ScreeningSettings)

    @property
    def laws(self) -> list[AlertRules | Standard | None]:
        """With the index as a standard, which has its units and its windows."""
        return [self.rules, self.standard, self.index.as_standard() if self.index else None]


@dataclass(frozen=True, kw_only=True)
class Issued:
    """A forecast, with all that is doubtful about it."""

    risk: ForecastRisk
    issued_at: pd.Timestamp  # in local standard time. A replay is issued at its start
    timezone: str | None
    last_readings: dict[str, pd.Timestamp | None]  # each pollutant's last step with one
    stale: str  # why the input is too old; empty if it is not
    doubts: list[str]
    findings: pd.DataFrame  # the suspect and excluded values of the last days
    observed: xr.Dataset  # the readings that it rests on
    paths: xr.Dataset = field(default_factory=xr.Dataset)
    silent: list[dict[str, Any]] = field(default_factory=list)
    believed: ForecastRisk | None = None  # with the suspect values, if that differs clearly
    distrusted: ForecastRisk | None = None  # likewise without the doubtful values

    @property
    def facts(self) -> dict[str, Any]:
        """For JSON, beside the risk's own keys."""
        last = {name: time and time.isoformat() for name, time in self.last_readings.items()}
        found = self.findings.to_json(orient="records", date_format="iso", date_unit="s")
        return {
            "stale": bool(self.stale),
            "last_readings": last,
            "doubts": self.doubts,
            "silent": self.silent,
            "suspect": json.loads(found),
            "if_believed": _answer(self.believed),
            "if_faulty": _answer(self.distrusted),
        }


def _answer(risk: ForecastRisk | None) -> dict[str, Any] | None:
    whole = risk.to_dict() if risk else None
    return whole and {key: whole[key] for key in ("start", "alerts", "days")}


def doubts_of(*read: Any) -> list[str]:
    """What was assumed in reading these data and this guidance."""
    texts = (data.attrs.get("doubts", "") for data in read if isinstance(data, xr.Dataset))
    return list(dict.fromkeys(line for text in texts for line in text.splitlines()))
