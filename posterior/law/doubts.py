"""Whether a verdict would be another without the suspect values. Nothing is dropped from it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.monitoring.screening import screen
from exceedance.monitoring.standards import Standard
from exceedance.posterior.law.left_out import blanked, findings_for_row
from exceedance.posterior.source import Source

_NOTABLE_CHANGE = 0.05  # of a probability


def without_suspects(
    source: Source, pollutants: Sequence[str]
) -> tuple[Source, pd.DataFrame] | None:
    """The source with its suspect and doubted values blank, and their findings, if any."""

    def blank(network: xr.Dataset) -> tuple[xr.Dataset, pd.DataFrame]:
        screened = screen(network, variables=[name for name in pollutants if name in network])
        kept = {
            n: screened.network[n].where(~screened.is_doubted[n])
            for n in screened.doubts["variable"].unique()
        }
        return screened.network.assign(kept), pd.concat([screened.findings, screened.doubts])

    other, findings = blanked(source, blank)
    return (other, findings) if len(findings) else None


def changed(table: pd.DataFrame, other: pd.DataFrame) -> pd.Series:
    """Which rows of a compliance table have another verdict in `other`, or another probability."""
    differs = table["verdict"] != other["verdict"]
    if "probability" in table:
        differs |= (table["probability"] - other["probability"]).abs() > _NOTABLE_CHANGE
    return differs


def outcome(row: pd.Series) -> str:
    """A row's verdict, with its figure or its probability."""
    if pd.notna(row.get("probability")):
        return f"{row['verdict']} (probability {row['probability']:.0%})"
    figure = "" if pd.isna(row["value"]) else f" ({round(row['value'], 3):g} {row['units']})"
    return f"{row['verdict']}{figure}"


def doubts(
    table: pd.DataFrame, screened: pd.DataFrame, findings: pd.DataFrame, standard: Standard
) -> list[str]:
    """For each row of a compliance table, what changes without the suspect values, if anything."""
    limits = {limit.description: limit for limit in standard.limits}
    texts = [""] * len(table)
    for row in np.flatnonzero(changed(table, screened)):
        own = table.iloc[row]
        other = screened.iloc[row]
        causes = findings_for_row(findings, own, limits[own["limit"]])
        count = int(causes["count"].sum())
        values = "1 suspect value" if count == 1 else f"{count:,} suspect values"
        texts[row] = f"{outcome(other)} without {values}"
        if count:
            largest = (causes["count"] * causes["value"].abs()).to_numpy().argmax()
            texts[row] += f". {causes['text'].iloc[largest]}"
    return texts
