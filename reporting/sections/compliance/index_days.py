"""The compliance report's section on each year's days by the band of an index."""

import pandas as pd

from exceedance.monitoring.indices import Index
from exceedance.reporting.document import Block, Pictures, Section, Table, Text
from exceedance.reporting.plots.index_days import plot_days_by_band
from exceedance.reporting.sections.compliance.judged import Judged

_MOST_STATIONS = 30
_MOST_OPEN_ROWS = 30


def index_section(table: pd.DataFrame, index: Index, judged: Judged) -> Section:
    """`table` has the `days` and the `incomplete` ones of each `year`, `station` and `band`."""
    title = "Days by band of the index"
    wide = table.pivot(index=["year", "station"], columns="band", values=["days", "incomplete"])
    wide = wide[wide["days"].drop(columns=0).any(axis=1)]
    wide = wide.rename(index=judged.station_names, level="station")
    if wide.empty:
        return Section(title, [Text("No day of these years has enough data for a band.")])
    days = wide["days"]
    incomplete = wide["incomplete"]
    years = days.index.unique("year")
    year = judged.latest if judged.latest in years else years.max()

    mean_band = (days @ days.columns.to_numpy()) / days.drop(columns=0).sum(axis=1)
    worst = mean_band.loc[year].to_numpy().argsort(kind="stable")[::-1]
    shown = [each.loc[year].iloc[worst[:_MOST_STATIONS]] for each in (days, incomplete)]
    some = f"\nThe worst {_MOST_STATIONS} of {len(worst)} stations" * (len(worst) > _MOST_STATIONS)
    figures = [plot_days_by_band(shown[0], shown[1], index, f"{judged.when(year)}{some}")]
    if len(years) > 1:
        means = wide.groupby("year").mean().iloc[::-1]
        heading = "Each year, as the mean of its stations"
        figures.append(plot_days_by_band(means["days"], means["incomplete"], index, heading))

    names = table.drop_duplicates("band").set_index("band")["name"]
    counts = days[names.index].set_axis(names.tolist(), axis=1)
    counts.insert(len(names), "incomplete", incomplete.sum(axis=1), allow_duplicates=True)
    counts = counts.sort_index(level="year", ascending=False, sort_remaining=False)
    blocks: list[Block] = [
        Text(
            f"{index.title or index.name}: a day has the band of its worst pollutant. An "
            "incomplete day lacks a pollutant that the index needs. It is counted in the band of "
            "the others, and the true one may be worse. A day on which no pollutant has enough "
            "data has no band, and a station's year of only such days is left out."
        ),
        Pictures(figures, "Days by band, from the cleanest on the left, with the bands' numbers"),
        Table(
            counts,
            "Days by band at each station. Incomplete days are counted in their bands too.",
            folded=len(counts) > _MOST_OPEN_ROWS,
        ),
        Text(
            f"An index is no test of compliance, and nothing is deducted from it. {index.caveat}",
            "note",
        ),
    ]
    return Section(title, blocks)
