"""What legal tables leave out: physically impossible values, and the user's exclusions."""

import copy
from collections.abc import Callable, Iterable
from functools import partial

import pandas as pd
import xarray as xr

from exceedance.core.errors import warn
from exceedance.monitoring.limit_rules import Limit
from exceedance.monitoring.screening import screen
from exceedance.monitoring.screening.findings import summaries
from exceedance.monitoring.screening.result import Exclusions, blank_impossible
from exceedance.posterior.source import Source

# From a network to the same with some values blank, and the findings that name them.
type Blanking = Callable[[xr.Dataset], tuple[xr.Dataset, pd.DataFrame]]
_MOST_SENTENCES = 4


def blanked(source: Source, blank: Blanking) -> tuple[Source, pd.DataFrame]:
    """The source with `blank` applied to its measurements, and all the findings."""
    other = copy.copy(source)
    found = []
    for part in ("data", "observed") if source.kind == "observed" else ("observed",):
        if (network := getattr(source, part)) is not None:
            network, findings = blank(network)
            setattr(other, part, network)
            found += [findings] if len(findings) else []
    return other, pd.concat(found).drop_duplicates() if found else pd.DataFrame()


def without_impossible(source: Source, pollutants: Iterable[str]) -> tuple[Source, pd.DataFrame]:
    """An impossible value is no measurement, so it is a gap."""
    names = [name for name in pollutants if not source.is_event(name)]
    return blanked(source, partial(blank_impossible, names=names))


def mask_impossible(source: Source, pollutants: Iterable[str]) -> Source:
    """`without_impossible`, with the findings given as warnings."""
    source, findings = without_impossible(source, pollutants)
    for sentence in sentences(findings):
        warn(sentence)
    return source


def without_excluded(source: Source, exclude: Exclusions) -> tuple[Source, pd.DataFrame]:
    def blank(network: xr.Dataset) -> tuple[xr.Dataset, pd.DataFrame]:
        screened = screen(network, exclude=exclude, variables=[])
        return screened.believed, screened.findings

    return blanked(source, blank) if exclude else (source, pd.DataFrame())


def sentences(findings: pd.DataFrame) -> list[str]:
    """The findings, summed up."""
    if findings.empty:
        return []
    return [f"Left out: {text}" for text in summaries(findings, _MOST_SENTENCES)]


def findings_for_row(findings: pd.DataFrame, row: pd.Series, limit: Limit) -> pd.DataFrame:
    """The findings whose values could enter a row of the compliance table."""
    if findings.empty:
        return findings
    # Running means reach across New Year, in either direction.
    reach = pd.Timedelta(hours=limit.reach)
    return findings[
        (findings["variable"] == row["pollutant"])
        & (findings["station"] == row["station"])
        & (findings["last"] >= pd.Timestamp(row["year"] - limit.years + 1, 1, 1) - reach)
        & (findings["first"] < pd.Timestamp(row["year"] + 1, 1, 1) + reach)
    ]
