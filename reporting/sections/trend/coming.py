"""The trend report's charts of each limit's figure, year by year."""

from matplotlib.figure import Figure

from exceedance.monitoring.limit_rules import Limit
from exceedance.posterior.law.limit_check import NOT_ASSESSED
from exceedance.reporting.document import Block, Pictures, Section, Text
from exceedance.reporting.plots.prospects import plot_years
from exceedance.reporting.plots.trend import PANELS, in_batches
from exceedance.reporting.sections.trend.prospect import Prospect
from exceedance.reporting.wording import limit_figure

_MOST_OF_A_YEAR = 0.75


def coming_section(prospects: list[Prospect], note: str) -> Section:
    """Every limit at the stations most at risk, and the one that decides at all the others."""
    blocks: list[Block] = [Text(note, "note")]
    prospects = [each for each in prospects if each.chances.size]
    for each in prospects:
        worst = list(each.chances)[:PANELS]
        where = f", at the {PANELS} stations most at risk" if each.chances.shape[1] > PANELS else ""
        charts = [_chart(each, limit, worst) for limit in each.limits]
        blocks.append(Pictures(charts, f"The limits of {each.name}{where}"))
    if prospects and (others := list(prospects[0].chances)[PANELS:]):
        first = prospects[0]
        charts = [_chart(first, first.limits[0], names) for names in in_batches(others)]
        caption = f"The {limit_figure(first.limits[0])} at the other stations, against {first.name}"
        blocks.append(Pictures(charts, caption))
    return Section("The years to come", blocks)


def _chart(prospect: Prospect, limit: Limit, stations: list[str]) -> Figure:
    coming = prospect.figures.loc[limit.description]
    coming = coming[coming.index.get_level_values("year") <= prospect.year]
    rows = prospect.measured.table
    enough = (rows["verdict"] != NOT_ASSESSED) | (rows["capture"] >= _MOST_OF_A_YEAR)
    over = rows["year"] < prospect.projected.years[0]
    measured = rows[enough & over & (rows["limit"] == limit.description)]
    return plot_years(measured, coming, limit, stations)
