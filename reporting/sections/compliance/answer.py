"""The compliance report's answer: who broke a limit in the latest year, and by how much."""

from collections.abc import Callable, Sequence

import pandas as pd

from exceedance.posterior.law.compliance import Compliance
from exceedance.posterior.law.doubts import changed, outcome
from exceedance.posterior.law.limit_check import EXCEEDED, MET, NOT_ASSESSED, UNDECIDED
from exceedance.reporting.document import Block, Bullets, Section, Text, Tone
from exceedance.reporting.sections.compliance.grids import latest_grid
from exceedance.reporting.sections.compliance.judged import (
    Judged,
    against,
    furthest_first,
    with_caveats,
)
from exceedance.reporting.sections.compliance.roadmap import counting_years, roadmap
from exceedance.reporting.wording import counted, joined

_MOST_NAMED = 5
_MOST_LIMITS = 2
_MOST_DOUBTS = 10


def verdicts(judged: Judged, year: int) -> list[Text]:
    """One year against one standard: as measured, and then after any deductions."""
    if (after := judged.after_deductions) is None:
        return [verdict(judged, year)]
    second = verdict(after, year, ", after deductions")
    lead, _, rest = second.text.partition("\n")
    rest = f"{rest} {_if_deducted(judged, after, year)}".strip()
    return [verdict(judged, year, ", as measured"), Text(f"{lead}\n{rest}", second.tone)]


def verdict(judged: Judged, year: int, basis: str = "") -> Text:
    """The verdict on one set of values, in a few sentences."""
    rows = judged.rows(year)
    overall = judged.overall(year)
    failed, unjudged = (overall.index[overall == each] for each in (EXCEEDED, NOT_ASSESSED))
    limits = f"{judged.name}{judged.scope}"
    when = judged.when(year)
    waiting = rows[rows["note"].str.contains(UNDECIDED)]
    passed_all = len(overall) and (overall == MET).all()
    tone: Tone = "raised" if len(failed) else "clear" if passed_all else "open"
    lines = []
    if len(failed):
        broken = _worst_first(rows)
        worst = broken.iloc[0]
        lead = f"{_who(failed, len(overall))} broke a limit of {judged.name}"
        if not judged.binds(year):
            lead = (
                f"{_who(failed, len(overall))} {'was' if len(failed) == 1 else 'were'} above a "
                f"limit of {judged.name}, which applies from {judged.result.standard.applies_from}"
            )
        if 1 < len(failed) < len(overall):
            named = list(broken["station"].unique())
            lines.append(f"They are {joined(named, _MOST_NAMED)}.")
        place = f"{worst['station']} is furthest over" if len(failed) > 1 else "Furthest over"
        lines.append(f"{place}: {judged.limit(worst)}, with {against(worst)}.")
    elif tone == "clear":
        lead = f"{_who(overall.index, len(overall))} met the limits of {limits}"
    elif (rows["verdict"] == UNDECIDED).any():
        lead = f"the verdict on {limits} is undecided, since the year is not over"
    elif (rows["verdict"] == MET).any():
        lead = (
            f"no limit of {limits} is known to be {'broken' if judged.binds(year) else 'exceeded'}"
        )
    else:
        lead = f"the data are too few for a verdict on {limits}"
    if 0 < (passed := (overall == MET).sum()) < len(overall):
        lines.append(f"Every limit was met at {counted(passed, 'station')}.")
    if len(unjudged):
        open_rows = rows[rows["station"].isin(unjudged) & (rows["verdict"] == NOT_ASSESSED)]
        lacking = [judged.limit(row) for _, row in open_rows.drop_duplicates("limit").iterrows()]
        names = joined([str(limit) for limit in lacking if not limit.optional], _MOST_LIMITS)
        where = f" at {counted(len(unjudged), 'station')}" if len(overall) > 1 else ""
        lines.append(f"There is no pass{where}, since the data do not suffice to judge {names}.")
    if len(waiting):
        lines.append(_still_open(judged, waiting))
    earlier = judged.rows(year - 1)["station"].unique()
    if len(overall) and (silent := [name for name in earlier if name not in overall.index]):
        names = joined(silent, _MOST_NAMED)
        lines.append(f"Unlike the year before, nothing was measured at {names}.")
    if (doubted := rows["doubt"] != "").any():
        lines.append("Suspect values decide some of this. The report names them.")
        broken_anyway = ((rows["verdict"] == EXCEEDED) & ~doubted).any()
        tone = "raised" if broken_anyway else "open"
    if (other := judged.with_excluded) and (counted_too := _if_counted(judged, other, year)):
        lines.append(counted_too)
        tone = "open" if tone == "clear" else tone
    return Text(f"{when}{basis}, {lead}.\n{' '.join(lines)}".strip(), tone)


def _still_open(judged: Judged, rows: pd.DataFrame) -> str:
    """What the rest of the year will decide, and where the least allowance is left."""
    text = f"The rest of the year will decide at {counted(rows['station'].nunique(), 'station')}."
    if (counts := rows.dropna(subset="allowance_left")).empty:
        return text
    # The nearest to its limit is the one that has used most of its allowance.
    used = counts["exceedances"] / (counts["exceedances"] + counts["allowance_left"] + 1)
    nearest = counts[counts["limit"] == counts.loc[used.idxmax(), "limit"]]
    limit = judged.limit(nearest.iloc[0])
    left = [
        f"{counted(row.allowance_left, limit.counted)} at {row.station}"
        for row in nearest.sort_values("allowance_left", kind="stable").itertuples()
    ]
    return f"{text} Allowance left for {limit}: {joined(left, _MOST_NAMED)}."


def _if_counted(judged: Judged, other: Judged, year: int) -> str:
    """The verdicts that an exclusion changes, both ways. A limit that it saves comes first."""
    rows = other.rows(year).sort_values("verdict", key=lambda x: x != EXCEEDED, kind="stable")
    own = judged.result.table.loc[rows.index]
    cases = [
        f"at {row['station']}, {other.limit(row)} is {outcome(own.loc[at])} without the excluded "
        f"values and {outcome(row)} with them"
        for at, row in rows[changed(own, rows)].iterrows()
    ]
    return f"Exclusions decide some of this: {_first_few(cases)}." if cases else ""


def _if_deducted(judged: Judged, after: Judged, year: int) -> str:
    """The verdicts that the deductions change, both ways."""
    rows = after.rows(year)
    own = judged.result.table.loc[rows.index]
    cases = [
        f"at {row['station']}, {after.limit(row)} is {outcome(own.loc[at])} as measured and "
        f"{outcome(row)} after them"
        for at, row in rows[changed(own, rows)].iterrows()
    ]
    if not cases:
        return "The deductions change no verdict."
    return f"The deductions change {counted(len(cases), 'verdict')}: {_first_few(cases)}."


def _first_few(cases: list[str]) -> str:
    more = f"; and {len(cases) - _MOST_LIMITS} more" if cases[_MOST_LIMITS:] else ""
    return "; ".join(cases[:_MOST_LIMITS]) + more


def _who(stations: pd.Index, total: int) -> str:
    if len(stations) == total:
        return {1: str(stations[0]), 2: "both stations"}.get(total, f"all {total} stations")
    named = f", {stations[0]}," if len(stations) == 1 else ""
    return f"{len(stations)} of {total} stations{named}"


def _worst_first(rows: pd.DataFrame) -> pd.DataFrame:
    return furthest_first(rows[rows["verdict"] == EXCEEDED])


def _broken_limits(judged: Judged, year: int) -> list[Block]:
    items = [
        f"{judged.limit(rows.iloc[0])}: at {counted(len(rows), 'station')}, "
        f"{'worst at' if len(rows) > 1 else 'namely'} {rows['station'].iloc[0]} with "
        f"{against(rows.iloc[0])}."
        for _, rows in _worst_first(judged.rows(year)).groupby("limit", sort=False)
    ]
    title = f"Limits of {judged.name} {'broken' if judged.binds(year) else 'exceeded'} in {year}"
    title += ", as measured" if judged.after_deductions else ""
    return [Bullets(items, title)] if items[1:] else []


def _roadmap(judged: Judged) -> Text:
    answer = roadmap(judged)
    if (after := judged.after_deductions) is None:
        return answer
    instead = roadmap(after).text.partition("\n")[0].partition("? ")[2]
    return Text(f"{answer.text} That is as measured. After deductions: {instead}", answer.tone)


def answer_section(standards: Sequence[Judged]) -> Section:
    """The latest year that can be judged, and any that has begun since."""
    year = standards[0].latest
    blocks: list[Block] = [text for each in standards for text in verdicts(each, year)]
    for each in standards:
        if set(counting_years(each)) & set(each.result.by_year.index):
            blocks.append(_roadmap(each))
    if absent := list(dict.fromkeys(name for each in standards for name in each.absent)):
        text = f"This is no verdict on {joined(absent)}, which {standards[0].why_absent}."
        blocks.append(Text(text, "note"))
    for each in standards:
        later = [y for y in each.result.by_year.index if y > year and len(each.overall(y))]
        texts = [answer.text for y in later for answer in verdicts(each, y)]
        blocks += [Text(text.replace("\n", " "), "note") for text in texts]
        blocks += [*_broken_limits(each, year), *doubt_blocks(each.result)]
    blocks += latest_grid(standards, year)
    blocks += [block for each in standards for block in _caveat_blocks(each.result)]
    return Section("The answer", blocks)


def doubt_blocks(result: Compliance) -> list[Block]:
    """The verdicts that depend on suspect values, if any do."""
    rows = result.table[result.table["doubt"] != ""]
    if rows.empty:
        return []
    summary = "Suspect values were counted, and decide these verdicts. Exclude any that are faulty."
    items = _listed(rows, "doubt", lambda row: f"{row.verdict}, but {row.doubt}")
    return [Text(summary, "warning"), Bullets(items)]


def _caveat_blocks(result: Compliance) -> list[Block]:
    rows = with_caveats(result)
    items = _listed(rows, "caveat", lambda row: f"{outcome(row)}. {' '.join(row.caveat.split())}")
    return [Bullets(items, f"Verdicts on {result.standard.name} with a caveat")] if items else []


def _listed(rows: pd.DataFrame, column: str, text: Callable[[pd.Series], str]) -> list[str]:
    """A line for each of the latest rows, and one that says where the others are."""
    latest = rows.sort_values("year", ascending=False, kind="stable").head(_MOST_DOUBTS)
    items = [f"{row.station}, {row.year}, {row.limit}: {text(row)}" for _, row in latest.iterrows()]
    if len(rows) > _MOST_DOUBTS:
        items.append(f"The other {len(rows) - _MOST_DOUBTS} are in the table's column {column}.")
    return items
