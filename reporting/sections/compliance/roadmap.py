"""Whether measurements above limits that are still to come call for a roadmap, and by when."""

from collections.abc import Iterable, Mapping

from exceedance.monitoring.quantities import label
from exceedance.posterior.law.limit_check import EXCEEDED, MET
from exceedance.reporting.document import Text
from exceedance.reporting.sections.compliance.judged import Judged
from exceedance.reporting.wording import chance, joined

_MOST_NAMED = 5
_QUESTION = "Do the measurements call for a roadmap?"


def counting_years(judged: Judged) -> range:
    """The years in which an exceedance calls for one. Most standards have none."""
    standard = judged.result.standard
    if standard.roadmap is None or standard.applies_from is None:
        return range(0)
    return range(standard.roadmap.first_year, standard.applies_from)


def roadmap(judged: Judged, risks: Mapping[int, float] | None = None) -> Text:
    """`risks` has each projected year's chance that some station is above a limit."""
    rule = judged.result.standard.roadmap
    years = counting_years(judged)
    assert rule is not None
    rows = judged.table[judged.table["year"].isin(years)]
    rule_text = (
        f"Under {judged.name}, a year from {years[0]} to {years[-1]} above a limit of {years.stop} "
        f"calls for one within {rule.within_years} years"
    )
    if len(above := rows[rows["verdict"] == EXCEEDED]):
        firsts = above[above["year"] == above.groupby("pollutant")["year"].transform("min")]
        lines = [
            f"{label(name)} was above a limit in {year} at "
            f"{joined(list(own['station'].unique()), _MOST_NAMED)}, so its roadmap is due by the "
            f"end of {year + rule.within_years}."
            for (year, name), own in firsts.groupby(["year", "pollutant"])
        ]
        lines.append(
            f"{rule_text}, unless a baseline scenario shows that the measures in force suffice. An "
            "extrapolated trend is no such scenario."
        )
        due = firsts["year"].min() + rule.within_years
        return Text(f"{_QUESTION} Yes, by the end of {due}.\n{' '.join(lines)}", "raised")
    lines = [f"{rule_text}."]
    if rows.empty:
        word = "Not yet" if judged.last.year < years[0] else "It is not known"
        lines.append("The data hold none of those years.")
    elif (rows["verdict"] == MET).all():
        word = "Not so far"
        lines.append(f"Every station was within the limits in {_years(rows['year'])}.")
    else:
        word = "Not so far"
        unsettled = rows[rows["verdict"] != MET]
        where = joined(list(unsettled["station"].unique()), _MOST_NAMED)
        lines.append(
            "No station is known to have been above one. There is no verdict on "
            f"{_years(unsettled['year'])} at {where}."
        )
    if year := next((year for year in years if year in (risks or {})), None):
        assert risks is not None
        lines.append(
            f"The chance that a projected station is above one in {year} is {chance(risks[year])}, "
            f"and a roadmap would then be due by the end of {year + rule.within_years}."
        )
    return Text(f"{_QUESTION} {word}.\n{' '.join(lines)}", "open")


def _years(years: Iterable[int]) -> str:
    return joined([str(year) for year in sorted(set(years))])
