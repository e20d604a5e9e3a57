"""How such forecasts have fared, for the bulletin, from the readings that the record holds."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from exceedance.core.errors import ExceedanceError, held_warnings, warn
from exceedance.inference.forecasting.archive.entries import entries
from exceedance.inference.forecasting.archive.readings import recorded_readings
from exceedance.inference.forecasting.archive.verification import verify
from exceedance.monitoring.quantities import label
from exceedance.monitoring.timeaxis import DAY
from exceedance.posterior.law.risk.result import ForecastRisk
from exceedance.posterior.places import ANYWHERE
from exceedance.posterior.verification.warning_scores import LIKELY, warning_scores


@dataclass(frozen=True)
class TrackRecord:
    """The scores of a forecast's alerts, or else of its events anywhere, and a sentence on each."""

    table: pd.DataFrame
    lines: list[str]


def track_record(directory: str | Path, risk: ForecastRisk, days: int = 90) -> TrackRecord | None:
    """How the recorded forecasts under the same standard and rules have fared lately.

    Call it after `keep`, whose entry brings the newest readings. Later forecasts are not read.

    Parameters
    ----------
    directory : str or Path
        The record's folder.
    risk : ForecastRisk
        The forecast that is being issued.
    days : int, default 90
        How far to look back.

    Returns
    -------
    TrackRecord or None
        None while no day can be scored.
    """
    first, last = (f"{day:%Y-%m-%d}" for day in (risk.tomorrow - days * DAY, risk.tomorrow))
    laws = [each and each.model_dump(mode="json") for each in (risk.rules, risk.standard)]
    try:
        record = entries(directory, first, last)
    except ExceedanceError as error:  # an unreadable old file must not stop the forecast
        warn(f"The record cannot say how earlier forecasts fared. {error}")
        return None
    record = [
        entry
        for entry in record
        if [entry["setting"]["rules"], entry["setting"]["standard"]] == laws
        and entry["forecast"].get("step", "hour") == risk.step
        and pd.Timestamp(entry["forecast"]["start"]) <= risk.start
    ]
    newest = max(record, key=lambda e: (e["forecast"]["start"], e["kept"]), default=None)
    if newest is None:
        return None
    for key in ("units", "statistics"):
        record = [e for e in record if e["setting"][key] == newest["setting"][key]]
    readings = recorded_readings(record)
    if readings.to_dataarray().isnull().all():
        return None
    with held_warnings():  # of units and limits: the forecast itself has given them
        cases = verify(record, readings, by_station=False).cases
    own = cases[cases["event"].isin(list(risk.alerts["rule"]))]
    if own.empty:
        own = cases[(cases["kind"] == "event") & (cases["region"] == ANYWHERE)]
    table = warning_scores(own, ["kind", "event"]).query("days > 0")
    lines = [_sentence(kind, event, row) for (kind, event), row in table.iterrows()]
    return TrackRecord(table.droplevel("kind"), lines) if lines else None


def _sentence(kind: str, event: str, scores: pd.Series) -> str:
    days, occurred, hits, false = (
        int(scores[name]) for name in ("days", "occurred", "hits", "false_alarms")
    )
    first, _, rest = event.partition(" ")
    named = f"{label(first)} {rest}"
    subject = (
        f"The alert {event} was raised"
        if kind == "alert"
        else f"{named[0].upper()}{named[1:]} was given {LIKELY:.0%} or more"
    )
    return (
        f"{subject} on {hits + false} of {_count(days, 'recorded day')}: "
        f"{_count(hits, 'hit')}, {_count(false, 'false alarm')} and "
        f"{_count(occurred - hits, 'miss', 'es')}."
    )


def _count(number: int, noun: str, ending: str = "s") -> str:
    return f"{number} {noun}{'' if number == 1 else ending}"
