"""A map's tables by region: the area and population above the limit, and the highest level."""

import pandas as pd

from exceedance.posterior.law.maps.summary import WHOLE, failing_in
from exceedance.reporting.document import Block, Section, Table, Text
from exceedance.reporting.sections.maps.mapped import Mapped, amount, between, date, is_certain

_HEADINGS = {"population": "People", "area_km2": "Area in km²", "places": "Places"}
_MOST_OPEN = 25  # regions
_MOST_LISTED = 500


def regions_section(mapped: Mapped) -> Section:
    summary = mapped.summary
    blocks = list[Block]()
    count = len(summary.maxima) - 1
    shown = slice(1 if count > _MOST_LISTED else None)
    if count > _MOST_LISTED:
        blocks.append(Text(f"The {count:,} regions are in tables/exposure.csv.", "note"))
    for measure in mapped.measures:
        columns = {"in all": summary.totals[measure].map(amount)}
        if mapped.by_day and summary.exposure_by_day is not None:
            days = summary.exposure_by_day.loc[measure]
            columns |= {f"above on {date(day)}": _cells(days.loc[day]) for day in mapped.times}
        else:
            cases = summary.exposure.xs(measure, level="measure")
            names = {failing_in(year): mapped.failing(year) for year in summary.law.years}
            columns |= {names.get(c, c): _cells(cases.loc[c]) for c in cases.index.unique("case")}
        columns["too far from a monitor"] = _untrusted(mapped, measure).map(amount)
        table = pd.DataFrame(columns).reindex(summary.maxima.index)[shown]
        limit = f" with air {mapped.above}" if summary.law.daily else ""
        caption = f"{_HEADINGS[measure]}{limit}, with 90% intervals"
        blocks.append(Table(table, caption, folded=count > _MOST_OPEN))
    maxima = {"highest": _cells(summary.maxima)}
    if mapped.by_day:
        maxima = {date(day): _cells(summary.maxima_by_day.loc[day]) for day in mapped.times}
    caption = f"The highest {mapped.quantity} in the smooth field ({mapped.units})"
    return Section(
        "By region" if count else "In all",
        [
            *blocks,
            Text(
                "The maxima are of the smooth field that neighbouring places share, over all of "
                "the mapped places. They leave out what is particular to a spot, which "
                "would make a maximum grow with the number of places. A monitor can therefore read "
                "more."
            ),
            Table(pd.DataFrame(maxima)[shown], caption, folded=count > _MOST_OPEN),
        ],
    )


def _cells(rows: pd.DataFrame) -> pd.Series:
    def cell(row: pd.Series) -> str:
        return amount(row["mean"]) + ("" if is_certain(row) else f"\n{between(row)}")

    return rows.apply(cell, axis=1)


def _untrusted(mapped: Mapped, measure: str) -> pd.Series:
    places = mapped.places
    far = ~places["trusted"] * (1 if measure == "places" else places[measure])
    by_region = far.groupby(places["region"]).sum().to_dict() if "region" in places else {}
    return pd.Series(by_region | {WHOLE: far.sum()})
