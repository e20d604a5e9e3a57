"""Faults as a table, and in words."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import listing, printable
from exceedance.monitoring.network import step_of_network
from exceedance.monitoring.quantities import UNKNOWN_UNITS, label
from exceedance.monitoring.screening.readings import Fault
from exceedance.monitoring.timeaxis import time_format, times_of

AREA = "(area)"
DOUBTED = "Believed, but doubtful"
_COLUMNS = {
    "variable": "str",
    "station": "str",
    "kind": "str",
    "first": "datetime64[ns]",
    "last": "datetime64[ns]",
    "count": "int64",
    "value": "float64",
    "text": "str",
}
_VERDICTS = {
    "impossible": "is impossible",
    "stuck": "is stuck",
    "spike": "is a spike",
    "drop": "is a sudden drop",
    "collapse": "is a collapse to zero",
    "scale": "is a change of scale",
    "cut": "looks cut short",
    "level": "is on another scale",
}


def findings_table(network: xr.Dataset, faults: Iterable[tuple[str, list[Fault]]]) -> pd.DataFrame:
    """A row for each fault, the latest first."""
    times = times_of(network)
    rows = []
    form = time_format(step_of_network(network))
    for name, found in faults:
        if not found:
            continue
        array = network[name]
        values = array.values.reshape(len(times), -1)
        unit = array.attrs["units"]
        stations = network["station"].values if array.ndim == 2 else [AREA]
        for fault in found:
            run = values[fault.rows, fault.station]
            station = stations[fault.station]
            first = times[fault.rows[0]]
            last = times[fault.rows[-1]]
            value = float(run[np.abs(run).argmax()])
            when = f"on {first:{form}}"
            if len(run) > 1:
                when = f"from {first:{form}} to {last:{form}} ({len(run):,} values)"
            shown = f"{value:g}" if run.min() == run.max() else f"{run.min():g} to {run.max():g}"
            shown += "" if unit == UNKNOWN_UNITS else f" {unit}"
            what = f"{label(name)} at {station}" if array.ndim == 2 else label(name)
            if fault.kind == "excluded":
                text = f"{what} {when} is excluded: {fault.reason.rstrip('.') or 'as asked'}."
            else:
                verdict = _VERDICTS[fault.kind]
                verdict = verdict.replace("is", "may be", 1) if fault.doubted else verdict
                text = f"{what}, {shown} {when}, {verdict}: {fault.reason}."
            text = printable(text[0].upper() + text[1:])
            rows.append((name, station, fault.kind, first, last, len(run), value, text))
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    return table.sort_values("last", ascending=False, kind="stable", ignore_index=True)


def summaries(findings: pd.DataFrame, most: int) -> list[str]:
    """A sentence for each variable and kind: its latest finding, and how many more there are."""
    groups = [rows for _, rows in findings.groupby(["variable", "kind"], sort=False)]
    if len(findings) <= most:
        return list(findings["text"])
    told = groups if len(groups) <= most else groups[: most - 1]
    lines = []
    for rows in told:
        rest = rows.iloc[1:]
        more = f" Likewise {rest['count'].sum():,} more at {listing(rest['station'].unique(), 6)}."
        lines.append(rows["text"].iloc[0] + (more if len(rest) else ""))
    if len(told) < len(groups):
        rest = pd.concat(groups[len(told) :])
        names = listing(map(label, rest["variable"].unique()))
        lines.append(f"Suspect or excluded too: {rest['count'].sum():,} values of {names}.")
    return [printable(line) for line in lines]
