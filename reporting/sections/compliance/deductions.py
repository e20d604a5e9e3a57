"""The compliance report's section on what was deducted."""

import pandas as pd

from exceedance.monitoring.quantities import label
from exceedance.reporting.document import Block, Section, Table, Text
from exceedance.reporting.sections.compliance.judged import Judged

_MOST_OPEN_ROWS = 30
_STANDING = (
    "A deduction counts in law only once it is reported with its evidence, which this report does "
    "not check. The charts and the episodes are of the values as measured."
)


def deductions_section(judged: Judged, methods: list[str], units: dict[str, str]) -> Section:
    """How the amounts were found, and how much each station and year had deducted."""
    blocks: list[Block] = [*map(Text, methods), Text(_STANDING, "note")]
    ledger = judged.result.deductions
    assert ledger is not None
    made = ledger[ledger["deducted"] > 0]
    made = made.assign(year=made["time"].dt.year, station=made["station"].map(judged.station_names))
    made = made[made["year"].isin(judged.result.by_year.index)]
    for (name, period), rows in made.groupby(["pollutant", "period"]):
        totals = rows.groupby(["year", "station", "time"])["deducted"].sum()
        by_year = totals.groupby(["year", "station"])
        table = pd.DataFrame(
            {f"{period}s": by_year.size(), "mean amount": by_year.mean(), "largest": by_year.max()}
        )
        table = table.sort_index(level="year", ascending=False, sort_remaining=False)
        caption = f"What was deducted from {label(name)}, in {units[name]}"
        blocks.append(Table(table, caption, folded=len(table) > _MOST_OPEN_ROWS))
    if made.empty:
        blocks.append(Text("Nothing was deducted in the years of this report."))
    return Section("Deductions", blocks)
