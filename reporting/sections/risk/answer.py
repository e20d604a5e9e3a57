"""The answer of a space-time report: what was observed, and then what the model makes of it."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from exceedance.monitoring.quantities import label
from exceedance.posterior.law.overview import ExceedanceOverview, PhaseOverview
from exceedance.posterior.summaries import proportions, summarise
from exceedance.reporting.document import Block, Headlines, Section, Table, Text, cell

_CAVEAT = (
    "Each prediction looks one step ahead and knows the observations before it. Counts of days "
    "from such predictions are the statistic of White et al., not calibrated probabilities: a "
    "day's maximum runs high, the more so if the model takes stations' errors to be independent. "
    "Use the model to see where and when the risk was high, and the measurements for how often."
)


@dataclass(frozen=True)
class Finding:
    """A headline on the measurements, and its row in the table that sets the model beside them."""

    headline: tuple[str, str, str]
    name: str
    row: dict[str, str]


def _row(predicted: xr.DataArray, seen: Mapping[str, xr.DataArray], spec: str) -> dict[str, str]:
    mean, lower, upper = (cell(value, spec) for value in summarise(predicted).iloc[0])
    observed = {name: cell(values.item(), spec) for name, values in reversed(list(seen.items()))}
    return observed | {"Model (95% interval)": f"{mean}\n({lower} to {upper})"}


def _most_often(by_region: xr.DataArray) -> list[str]:
    values = by_region.to_series().dropna()
    if values.nunique() < 2:
        return []
    return [f"Most often in {', '.join(map(str, values.index[values == values.max()]))}"]


def alert_finding(
    predicted: PhaseOverview, seen: Mapping[str, PhaseOverview], where: str, span: str
) -> Finding:
    """The last of `seen` is what was measured, without filled values."""

    def days(overview: PhaseOverview, level: str = "city") -> xr.DataArray:
        return overview.counts[level, "day"].sel(phase=slice(1, None)).sum("phase", min_count=1)

    measured = [*seen.values()][-1]
    decided = int(measured.counts["city", "day"]["assessed"].min())
    details = [f"of {decided} with enough data, {span}", *_most_often(days(measured, "region"))]
    count = cell(days(measured).item(), ".0f")
    figure = f"{count} day{'' if count == '1' else 's'}"
    return Finding(
        (figure, f"met the conditions for an alert {where}", "\n".join(details)),
        "Days with an alert's conditions",
        _row(days(predicted), {name: days(each) for name, each in seen.items()}, ".0f"),
    )


def exceedance_findings(
    predicted: ExceedanceOverview, seen: Mapping[str, ExceedanceOverview], where: str, span: str
) -> list[Finding]:
    """Likewise, for each pollutant."""
    measured = [*seen.values()][-1]
    found = []
    for pollutant in predicted.counts["city", "day"]["pollutant"].values:
        city, regions, drawn, *observed = (
            overview.counts[level, "day"].sel(pollutant=pollutant)
            for overview, level in [
                (measured, "city"),
                (measured, "region"),
                *((each, "city") for each in (predicted, *seen.values())),
            ]
        )
        details = [
            f"{cell(city.item(), '.0f')} of {city['assessed'].item()} with enough data, {span}",
            *_most_often(proportions(regions)),
        ]
        share = cell(proportions(city).item(), ".0%")
        name = label(pollutant)
        shares = dict(zip(seen, map(proportions, observed), strict=True))
        found.append(
            Finding(
                (f"{share} of days", f"were above a limit on {name} {where}", "\n".join(details)),
                f"Days above a limit on {name}",
                _row(proportions(drawn), shares, ".0%"),
            )
        )
    return found


def answer_section(findings: list[Finding], more: list[Block]) -> Section:
    table = pd.DataFrame({each.name: each.row for each in findings}).T
    blocks: list[Block] = [
        Headlines([each.headline for each in findings]),
        Table(table, "What was observed, beside the model's count"),
        Text(_CAVEAT, "note"),
    ]
    return Section("The answer", [*blocks, *more])
