"""A forecast's probabilities, as they are returned."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import pandas as pd

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.standards import AlertRules, Standard
from exceedance.monitoring.timeaxis import instant
from exceedance.monitoring.triggers import Trigger
from exceedance.posterior.fans import Fan
from exceedance.posterior.law.probability_alerts import ProbabilityAlert
from exceedance.posterior.law.risk import concentrations
from exceedance.posterior.law.risk.bands import IndexForecast
from exceedance.posterior.law.risk.measured import Call, with_calls
from exceedance.posterior.law.risk.stations import STATION_COLUMNS
from exceedance.posterior.places import ANYWHERE

_ALERT_COLUMNS = [
    "rule",
    "state",
    "event",
    "region",
    "per",
    "time",
    "probability",
    "threshold",
    "borderline",
]


@dataclass(frozen=True, repr=False)
class ForecastRisk:
    """The probabilities of a forecast.

    Attributes
    ----------
    start, last : pandas.Timestamp
        The starts of the first and the last hour that are forecast.
    tomorrow : pandas.Timestamp
        The day that is meant by that word.
    draws : int
        The number of paths.
    rules : AlertRules or None
        The alert rules that were applied.
    standard : Standard or None
        The limits that were applied.
    table : pandas.DataFrame
        A row for each `per` ("day" or "hour"), `time`, `region` and `event`. The region is missing
        for "anywhere in the city". `probability` is the share of paths with the event, and
        `undecided` the share that gaps in the measurements leave open. Days are whole:
        `hours_ahead` of their hours are forecast, and the earlier ones measured.
    alerts : pandas.DataFrame
        A row for each rule on probabilities. Its `state` is "raised", "clear" or "undecided". It
        is `borderline` if the probability lies within simulation error of the threshold.
    fans : list
        For each pollutant, the quantiles of its highest value, which `plot_fan` draws.
    stations : pandas.DataFrame
        The `probability` for each whole day (`time`), `station` and `event`. For a phase it is that
        of the station's own value reaching the phase's level at a decision hour.
    meanings : dict
        What makes each event, in words.
    step : {"hour", "day"}
        That of the paths. Daily paths give no rows by the hour.
    called : list
        The phases that the measurements of the last 24 hours call, by any pollutant of the rules.
        Each has its `pollutant`, `phase`, `stations`, `first` and `last` decision, and whether it
        is `ongoing`.
    not_assessed : list of Trigger
        The triggers that the paths cannot judge. No alert on their phases is "clear".
    unjudged : list of str
        A study's alerts for which this forecast has no probability.
    concentrations : pandas.DataFrame
        The `median`, and the `lower` and `upper` ends of the 90% interval, for each whole day
        (`time`), `station`, `pollutant` and `statistic`, in the data's `units`. The statistics are
        those that the laws and the index use. A row without a station is for the highest station
        of its `region`, or without that too, of the network.
    index : IndexForecast or None
        Its `table` has the `probability` of each `band`, for the same days and places, and the
        `pollutant` that is likeliest to set it. Its `likeliest()` has one band for each.
    """

    start: pd.Timestamp
    last: pd.Timestamp
    tomorrow: pd.Timestamp
    draws: int
    rules: AlertRules | None
    standard: Standard | None
    table: pd.DataFrame
    alerts: pd.DataFrame
    fans: list[Fan]
    stations: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=STATION_COLUMNS))
    meanings: dict[str, str] = field(default_factory=dict)
    step: Literal["hour", "day"] = "hour"
    called: list[Call] = field(default_factory=list)
    not_assessed: list[Trigger] = field(default_factory=list)
    unjudged: list[str] = field(default_factory=list)
    concentrations: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=concentrations.COLUMNS)
    )
    index: IndexForecast | None = None

    def _with_calls(self, calls: list[Call]) -> Self:
        """With these calls in place of its own. Its alerts are still to be judged."""
        highest = self.rules.highest_phase if self.rules else 0
        return replace(self, called=calls, table=with_calls(self.table, calls, highest))

    def with_alerts(self, alerts: Sequence[str]) -> Self:
        """A copy that is judged by other rules on probabilities.

        Parameters
        ----------
        alerts : sequence of str
            As for `forecast_risk`.

        Returns
        -------
        ForecastRisk
        """
        open_to = max((max(trigger.by_phase) for trigger in self.not_assessed), default=0)
        judged = [
            rule.judged(self.table, self.tomorrow, self.draws, open_to)
            for rule in parsed_alerts(alerts)
        ]
        return replace(self, alerts=pd.DataFrame(judged, columns=_ALERT_COLUMNS))

    def on_day(self, day: Any = None) -> pd.DataFrame:
        """A whole day's probabilities.

        Parameters
        ----------
        day : str or datetime, optional
            One of `days`; by default tomorrow.

        Returns
        -------
        pandas.DataFrame
            A row for each event, and a column for each region and for "Anywhere".
        """
        day = self.tomorrow if day is None else instant(day)
        rows = self.table[(self.table["per"] == "day") & (self.table["time"] == day)]
        if rows.empty:
            raise ExceedanceError(
                f"The forecast runs from {self.start} to {self.last}, and does not cover the "
                f"whole of {day:%Y-%m-%d}."
            )
        rows = rows.fillna({"region": ANYWHERE})
        order = {"index": rows["event"].unique(), "columns": rows["region"].unique()}
        return rows.pivot(index="event", columns="region", values="probability").reindex(**order)

    @property
    def days(self) -> pd.DatetimeIndex:
        """The days that are reported, each of them whole."""
        return pd.DatetimeIndex(self.table.loc[self.table["per"] == "day", "time"].unique())

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON. Times are in local standard time, and mark starts.

        Returns
        -------
        dict
            `start`, `last`, `tomorrow`, `step` and `draws`; the names of the `rules` and the
            `standard`; the events' `meanings`; and the lists of records `alerts`, `called`,
            `days`, `hours`, `stations`, `concentrations` and `regional_concentrations`; and what
            is `not_assessed`, in words. With an `index`, also `bands` and `regional_bands`.
        """

        def records(frame: pd.DataFrame) -> Any:
            return json.loads(frame.to_json(orient="records", date_format="iso", date_unit="s"))

        by_day = self.table["per"] == "day"
        return {
            "start": self.start.isoformat(),
            "last": self.last.isoformat(),
            "tomorrow": f"{self.tomorrow:%Y-%m-%d}",
            "step": self.step,
            "draws": self.draws,
            "rules": self.rules and self.rules.name,
            "standard": self.standard and self.standard.name,
            "meanings": self.meanings,
            "alerts": records(self.alerts),
            "called": [call.to_dict() for call in self.called],
            "not_assessed": [*map(str, self.not_assessed), *self.unjudged],
            "days": records(self.table[by_day].drop(columns="per")),
            "hours": records(self.table[~by_day].drop(columns=["per", "hours_ahead"])),
            "stations": records(self.stations),
            "index": self.index and self.index.described(),
        } | {name: records(table) for name, table in self._by_place().items()}

    def _by_place(self) -> dict[str, pd.DataFrame]:
        """The concentrations and the bands, each as a table of stations and one of regions."""
        tables = {"concentrations": self.concentrations}
        tables |= {"bands": self.index.table} if self.index else {}
        return {name: rows[rows["station"].notna()] for name, rows in tables.items()} | {
            f"regional_{name}": rows[rows["station"].isna()].drop(columns="station")
            for name, rows in tables.items()
        }

    def __repr__(self) -> str:
        days = [f"{day:%Y-%m-%d}\n{self.on_day(day).round(3).to_string()}" for day in self.days]
        return "\n\n".join([f"Risk from {self.start} to {self.last}, by {self.draws} paths", *days])


def parsed_alerts(alerts: Sequence[str]) -> list[ProbabilityAlert]:
    return [ProbabilityAlert.parse(a) for a in ([alerts] if isinstance(alerts, str) else alerts)]
