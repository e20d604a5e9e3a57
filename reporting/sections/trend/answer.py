"""The trend report's answers on the limits: will they be met, and where do the stations stand?"""

import math

import pandas as pd

from exceedance.posterior.law.limit_check import EXCEEDED, MET
from exceedance.reporting.document import Block, Pictures, Section, Table, Text, Tone
from exceedance.reporting.plots.prospects import plot_standing
from exceedance.reporting.sections.compliance.answer import verdict
from exceedance.reporting.sections.compliance.judged import Judged, against, figure
from exceedance.reporting.sections.compliance.roadmap import counting_years, roadmap
from exceedance.reporting.sections.trend.prospect import PROBABLE, SURE, Prospect
from exceedance.reporting.wording import chance, counted, joined, limit_figure, percent

_SPREAD = ["median", "lower", "upper"]
_MOST_OPEN_STATIONS = 30


def on_time(prospect: Prospect, scenario: float) -> Text:
    """Whether a standard will be met."""
    year = prospect.year
    stations = prospect.chances.columns
    question = f"Will {prospect.name} be met in {year}?"
    if stations.empty:
        return Text(f"{question} It is not known.\n{' '.join(_left_out(prospect))}", "open")
    probability = prospect.together[year]
    word, tone = _in_words(probability)
    if len(unknown := prospect.unknown) and tone != "raised":
        word = _qualified(word, prospect, unknown)
        tone = "open"
    who = stations[0] if len(stations) == 1 else f"all {len(stations)} stations"
    who = {2: "both stations"}.get(len(stations), who)
    who = who.replace("stations", "projected stations") if prospect.unprojected else who
    basis = "Projected from the past years"
    if scenario:
        change = "cut" if scenario < 0 else "rise"
        basis += f", with a further {change} of {percent(scenario)} a year"
    lines = [f"{basis}, the chance that it is met at {who} is {chance(probability)}."]
    if prospect.without_scenario is not None:
        plain = prospect.without_scenario.judged_in(year).chances("city").loc[year].iloc[0]
        lines.append(f"Without that change it is {chance(plain)}.")
    if probability < SURE:
        lines += _what_is_lacking(prospect)
    record = prospect.measured.table["year"].nunique()
    if record < (ahead := year - prospect.measured.last.year):
        lines.append(
            f"This looks {ahead} years ahead from only {counted(record, 'year')} of data, so much "
            "of it is uncertain."
        )
    return Text(f"{question} {word}.\n{' '.join([*lines, *_left_out(prospect)])}", tone)


def _in_words(probability: float) -> tuple[str, Tone]:
    if probability >= 2 / 3:
        return ("Very likely", "clear") if probability >= SURE else ("Probably", "open")
    if probability > 1 / 3:
        return "It could go either way", "open"
    return "Very unlikely" if probability <= 1 - SURE else "Probably not", "raised"


def _qualified(word: str, prospect: Prospect, unknown: pd.DataFrame) -> str:
    """No good news stands alone while something above a limit is left out of it."""
    if silent := [name for name in unknown["station"].unique() if name in prospect.unprojected]:
        where = counted(prospect.chances.shape[1], "station")
        return f"{word} at {where}, but not known at {joined(silent, 2)}"
    return f"{word} for the limits that are projected, but not known for the others"


def _what_is_lacking(prospect: Prospect) -> list[str]:
    year = prospect.year
    own = prospect.chances.loc[prospect.year]
    limit = prospect.limits[0]
    lines = []
    if len(own) > 1:
        least, usual, most = prospect.projected.judged_in(year).stations_exceeding(year)
        named = joined([f"{name} with {chance(p)}" for name, p in own[own < 1][:3].items()])
        lines.append(
            f"The number of them above a limit is put at {usual} (90% interval {least} to {most}). "
            f"The chance is lowest at {named}."
        )
    if len(prospect.limits) > 1:
        lines.append(f"The limit that decides is that on the {limit_figure(limit)}.")
    if first := prospect.probable_later(prospect.together):
        lines.append(f"It is more likely than not to be met everywhere from {first}.")
    if (cut := prospect.projected.judged_in(year).cuts(year, SURE, "city").iloc[0]) > 0:
        lines.append(
            f"For a chance of {SURE:.0%}, levels must be {_cut(cut)} lower than projected."
        )
    return lines


def _cut(share: float) -> str:
    return f"{math.ceil(100 * share)}%"


def _left_out(prospect: Prospect) -> list[str]:
    """Every station that is not projected, and what was above a limit that is not."""
    measured = prospect.measured
    unknown = prospect.unknown
    lines = []
    in_paths = prospect.figures.index.unique("station")
    within: dict[str, list[str]] = {}
    for station in prospect.unprojected:
        reason = "no reading in the last twelve months"
        if station in in_paths:
            reason = "too little of each year measured for a verdict"
        if (rows := unknown[unknown["station"] == station]).empty:
            within.setdefault(reason, []).append(station)
            continue
        row = rows.iloc[-1]
        lines.append(
            f"{station} is not projected, with {reason}. In {row['year']} it was above the limit "
            f"on the {limit_figure(measured.limit(row))}, with {against(row)}."
        )
    lines += [f"Not projected, with {reason}: {joined(names)}." for reason, names in within.items()]
    for _, rows in unknown[~unknown["station"].isin(prospect.unprojected)].groupby("limit"):
        row = rows.loc[rows["value"].idxmax()]
        lines.append(
            f"The limit on the {limit_figure(measured.limit(row))} is not projected. In "
            f"{row['year']} {row['station']} was above it, with {against(row)}."
        )
    return lines


def today(standards: list[Judged], prospects: list[Prospect]) -> list[Text]:
    """Where the stations stand, and whether that calls for a roadmap."""
    if not standards:
        return []
    risks = {x.name: (1 - x.together.dropna()).to_dict() for x in prospects}
    roadmaps = [roadmap(each, risks.get(each.name)) for each in standards if counting_years(each)]
    return [_standing(standards), *roadmaps]


def _standing(standards: list[Judged]) -> Text:
    """Where the stations stand in the latest whole year, as a compliance report would say it."""
    first, *others = (verdict(each, standards[0].latest_finished) for each in standards)
    lead, _, rest = first.text.partition("\n")
    lines = [rest, *(other.text.partition("\n")[0] for other in others)]
    tones = {each.tone for each in (first, *others)}
    tone: Tone = "raised" if "raised" in tones else "open" if "open" in tones else "clear"
    return Text(f"{lead}\n{' '.join(lines).strip()}".strip(), tone)


def answer_section(answers: list[Text], prospects: list[Prospect]) -> Section:
    """The answers, and each station's figures today and in the year in question."""
    blocks: list[Block] = [*answers]
    for number, each in enumerate(prospects):
        if number == 0 and each.chances.shape[1] > 1:
            charts = [plot_standing(*each.of(limit), limit, each.year) for limit in each.limits]
            blocks.append(
                Pictures(charts, f"Each station against {each.name}, now and in {each.year}")
            )
        blocks.append(_station_table(each, folded=number > 0))
    if prospects:
        judged = [
            f"{x.name} stands for {'; '.join(limit.description for limit in x.limits)}."
            for x in prospects
        ]
        caveats = dict.fromkeys(text for each in prospects for text in each.projected.caveats)
        blocks.append(Text(" ".join([*judged, *caveats]), "note"))
    return Section("The answer", blocks)


def _station_table(prospect: Prospect, folded: bool) -> Table:
    year = prospect.year
    latest = prospect.measured.latest_finished
    above = list(prospect.unknown["station"].unique())
    stations = [name for name in prospect.unprojected if name in above]
    stations += [*prospect.chances, *(name for name in prospect.unprojected if name not in above)]
    cuts = prospect.projected.cuts(year, SURE, "station").rename(prospect.measured.station_names)
    title = f"chance in {year}"
    texts = {title: {name: _chance_cell(prospect, name, cuts) for name in stations}}
    tones = {title: prospect.chances.loc[year].map(_tone).to_dict()}
    for limit in prospect.limits:
        today, coming = prospect.of(limit)
        title = f"{limit_figure(limit)} in {latest} ({figure(limit.most)} allowed)"
        texts[title] = {name: _figure_cell(name, today, coming, latest, year) for name in stations}
        tones[title] = today["verdict"].map({EXCEEDED: "bad", MET: "good"}).to_dict()
    table = pd.DataFrame(texts, pd.Index(stations, name="station"))
    caption = (
        f"{prospect.name} at each station: the chance, the cut that makes it {SURE:.0%}, and each "
        f"figure as measured and as projected, with its 90% interval"
    )
    colours = pd.DataFrame(tones, table.index, table.columns, object).fillna("unknown")
    return Table(table, caption, folded=folded or len(table) > _MOST_OPEN_STATIONS, tones=colours)


def _tone(probability: float) -> str:
    return {"clear": "good", "raised": "bad"}.get(_in_words(probability)[1], "unknown")


def _chance_cell(prospect: Prospect, station: str, cuts: pd.Series) -> str:
    if station not in prospect.chances:
        return "–\nnot projected"
    chances = prospect.chances[station]
    details = [f"needs a cut of {_cut(cuts[station])}"] if cuts[station] > 0 else []
    if not (chances >= PROBABLE).any():
        details.append(f"not probable by {chances.index[-1]}")
    elif first := prospect.probable_later(chances):
        details.append(f"probable from {first}")
    return f"{chance(chances[prospect.year])}\n{'; '.join(details)}".strip()


def _figure_cell(
    station: str, today: pd.DataFrame, coming: pd.DataFrame, latest: int, year: int
) -> str:
    main = "–"
    details = []
    if station in today.index:
        row = today.loc[station]
        main = figure(row["value"])
        details += [f"in {row['year']}"] * bool(row["year"] != latest)
        details += [row["verdict"]] * (row["verdict"] not in (MET, EXCEEDED))
    if station in coming.index:
        median, lower, upper = (figure(round(x, 1)) for x in coming.loc[station, _SPREAD])
        details.append(f"{year}: {median} ({lower} to {upper})")
    return f"{main}\n{'; '.join(details)}".strip()
