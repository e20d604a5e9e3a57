"""`exceedance verify`: the record of issued forecasts against what happened."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from exceedance.cli.flags import Files, with_read_flags
from exceedance.core.errors import ExceedanceError, listing

if TYPE_CHECKING:
    import pandas as pd

    from exceedance.inference.forecasting.archive.verification import Verification

_FORMATS = {
    "expected": ".1f",
    **dict.fromkeys(["brier", "persistence_brier", "rps", "persistence_rps"], ".3f"),
    **dict.fromkeys(
        ["crps", "persistence_crps", "bias", "rmse", "mae", "persistence_mae"], ".3g"
    ),  # in any units
}


@with_read_flags
def verify(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="What --archive has kept.")],
    files: Files,
    *,
    reading: dict[str, Any],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not tables.")] = False,
    afresh: Annotated[
        bool, typer.Option("--afresh", help="Do not use the record's reading options.")
    ] = False,
) -> None:
    """Score the forecasts that were issued against what happened, by month.

    The files are read as the newest forecast's were, unless flags say otherwise.
    """
    from exceedance.inference.forecasting import archive
    from exceedance.inference.forecasting.archive.entries import entries, remembered_reading
    from exceedance.monitoring.reading.reader import read_as_before

    if not (record := entries(directory)):
        raise ExceedanceError(
            f"{directory} holds no forecast. Give the folder of exceedance forecast --archive."
        )
    network, _ = read_as_before(files, {} if afresh else remembered_reading(record), reading)
    found = archive.verify(record, network)
    if found.cases.empty:
        first, last = (entry["forecast"]["tomorrow"] for entry in (record[0], record[-1]))
        times = network.indexes["time"]
        raise ExceedanceError(
            f"No day can be scored: the forecasts are for {first} to {last}, and the files run "
            f"from {times[0]} to {times[-1]}. Give files that hold the whole of such a day."
        )
    print(json.dumps(found.to_dict(), indent=2) if as_json else _as_text(found))


def _as_text(found: "Verification") -> str:
    from exceedance.posterior.places import ANYWHERE
    from exceedance.posterior.verification.bands import band_reliability
    from exceedance.posterior.verification.warning_scores import LIKELY

    events = found.scores("event")
    stations = found.fairmode()
    tables = {
        "Days": found.evenings(),
        "Alerts": found.scores("alert").droplevel("region").rename_axis(index={"event": "rule"}),
        f"Events at any station, taken as warned of from {LIKELY:.0%}": events[
            events.index.get_level_values("region") == ANYWHERE
        ].droplevel("region"),
        "Reliability: how often events occurred, by their probability": _in_all(
            found.reliability()
        ),
        "The medians' mean absolute error, and the coverage of their 90% intervals": _in_all(
            found.median_scores()
        ),
        "The bands' ranked probability score, and how often the likeliest occurred": _in_all(
            found.band_scores()
        ),
        "Reliability: how often bands occurred, by their probability": band_reliability(
            found.bands
        ),
        "Each station beside persistence. Skill is the share of persistence's score saved": (
            _in_all(found.stations())
        ),
        "Each station's exceedances, beside persistence": _in_all(found.station_events()),
        "FAIRMODE's forecast indicator, which should be at most 1": (
            stations["fairmode"].unstack("month").rename_axis(columns=None)
        ),
        "FAIRMODE's objective: at most 1 at 90% of the stations with 75% of their data": (
            found.fairmode_objective()
        ),
    }
    first, last = found.days.index[[0, -1]]
    parts = [
        f"The record from {first:%Y-%m-%d} to {last:%Y-%m-%d}. Evenings with no forecast: "
        f"{listing(found.missed_evenings) or 'none'}."
    ]
    parts += [f"{title}\n{_shown(table)}" for title, table in tables.items() if not table.empty]
    return "\n\n".join(parts)


def _in_all(table: "pd.DataFrame") -> "pd.DataFrame":
    """The rows for the whole record, without those for its months."""
    from exceedance.inference.forecasting.archive.verification import WHOLE

    return table if table.empty else table.xs(WHOLE)


def _shown(table: "pd.DataFrame") -> str:
    shown = table.copy()
    for name, column in table.select_dtypes("float").items():
        shown[name] = column.map(f"{{:{_FORMATS.get(name, '.2f')}}}".format, na_action="ignore")
    return shown.rename(columns=lambda name: name.replace("_", " ")).to_string(na_rep="")
