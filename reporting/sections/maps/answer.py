"""The opening of a map's report: the answer in plain words, and what it must be read with."""

import pandas as pd

from exceedance.posterior.law.map_summary import ANY_DAY, AVERAGE_DAY, WHOLE, failing_in
from exceedance.reporting.document import Block, Bullets, Headlines, Section, Text
from exceedance.reporting.sections.maps.mapped import NOUNS, Mapped, amount, between, date, share
from exceedance.reporting.wording import chance

type Headline = tuple[str, str, str]

_WHOLES = {"population": "the people", "area_km2": "the area", "places": "the places"}
_PREPOSITIONS = {"population": "for", "area_km2": "in", "places": "at"}
_AVERAGES = {"population": "where the average resident lives", "area_km2": "at the average spot"}


def answer_section(mapped: Mapped) -> Section:
    sentences: list[str] = []
    headlines: list[Headline] = []
    summary = mapped.summary
    if summary.law.daily:
        sentences, headlines = _each_day(mapped) if mapped.by_day else _period(mapped)
    for year in summary.law.years:
        assert summary.law.annual is not None
        rows, name = summary.exposure.loc[failing_in(year)], summary.law.annual.name
        failed = "is estimated not to have complied"
        sentences.append(f"In {year} the air {failed} with {name} {_extent(mapped, rows)}.")
        # An expected area can be a sum of small chances, with no place likely to fail.
        if (top := _highest(mapped, mapped.places[f"noncompliance_{year}"])) is not None:
            sentences.append(f"The highest chance of that is {chance(top[0])}, {top[1]}.")
        headlines.append(_headline(mapped, rows, f"where the air {failed} in {year}"))
    blocks: list[Block] = [Text(" ".join(sentences)), Headlines(headlines)]
    blocks.append(Text(f"{_trust(mapped)} {mapped.site_kinds}", "note"))
    caveats = summary.law.notes + (summary.compliance.caveats if summary.compliance else [])
    if summary.compliance:
        caveats.insert(0, "This is a model's estimate, and no legal assessment.")
    return Section("The answer", blocks + ([Bullets(caveats, "On compliance")] if caveats else []))


def _each_day(mapped: Mapped) -> tuple[list[str], list[Headline]]:
    table, sentences, headlines = mapped.summary.exposure_by_day, [], []
    assert table is not None
    verb, having = ("is expected to be", "expected to have") if mapped.ahead else ("was", "with")
    for day in mapped.times:
        rows, chances = (
            table.xs(day, level="time"),
            mapped.summary.days["probability"].sel(time=day),
        )
        sentences.append(
            f"On {day:%A} {date(day)} the {mapped.quantity} {verb} {mapped.above} "
            f"{_extent(mapped, rows)}."
        )
        if (top := _highest(mapped, pd.Series(chances.values))) is not None:
            sentences.append(f"The highest chance is {chance(top[0])}, {top[1]}.")
        headlines.append(_headline(mapped, rows, f"{having} air {mapped.above} on {date(day)}"))
    return sentences, headlines


def _period(mapped: Mapped) -> tuple[list[str], list[Headline]]:
    summary, measure, worst = mapped.summary, mapped.measures[0], mapped.worst_day
    assert summary.exposure_by_day is not None
    days = (
        summary.exposure.loc[AVERAGE_DAY, measure, WHOLE]
        * len(mapped.times)
        / mapped.total(measure)
    )
    where = _AVERAGES.get(measure, "at the average place")
    sentences = [
        f"From {mapped.span} the {mapped.quantity} was {mapped.above} on about "
        f"{amount(days['mean'])} of the {len(mapped.times):,} days, {where}."
    ]
    headlines = [
        (
            f"{amount(days['mean'])} days",
            f"{mapped.above}, {where}",
            f"90% interval {between(days)}",
        ),
        _headline(mapped, summary.exposure.loc[ANY_DAY], f"with air {mapped.above} on some day"),
    ]
    if (top := _highest(mapped, mapped.places["days"])) is not None:
        rows = summary.exposure_by_day.xs(worst, level="time")
        sentences += [
            f"The most days were about {amount(top[0])}, {top[1]}.",
            f"The worst day was {date(worst)}, when it was so {_extent(mapped, rows)}.",
        ]
        headlines.append(_headline(mapped, rows, f"with such air on the worst day, {date(worst)}"))
    return sentences, headlines


def _extent(mapped: Mapped, rows: pd.DataFrame) -> str:
    """From rows by measure and region."""
    measure = mapped.measures[0]
    part = rows.loc[(measure, WHOLE), "mean"] / mapped.total(measure)
    if part == 0:  # a share of draws is never called impossible
        part = 1e-9
    text = share(min(part, 1 - 1e-6))
    about = "about " if text[0].isdigit() else ""
    return f"{_PREPOSITIONS[measure]} {about}{text} of {_WHOLES[measure]}"


def _headline(mapped: Mapped, rows: pd.DataFrame, meaning: str) -> Headline:
    main, *others = mapped.measures
    own = rows.xs(WHOLE, level="region")
    lines = [f"90% interval {between(own.loc[main])}, out of {amount(mapped.total(main))}"]
    lines += [
        f"{amount(own.loc[name, 'mean'])} {NOUNS[name]}, {between(own.loc[name])}"
        for name in others
    ]
    return f"{amount(own.loc[main, 'mean'])} {NOUNS[main]}", meaning, "\n".join(lines)


def _highest(mapped: Mapped, values: pd.Series) -> tuple[float, str] | None:
    """The highest of the trusted places' values and where it is, unless none is above 0."""
    values = values[mapped.places["trusted"]]
    if not (values > 0).any():
        return None
    place = mapped.places.loc[values.idxmax()]
    north, east = place["latitude"], (place["longitude"] + 180) % 360 - 180
    latitude = f"{abs(north):.2f}° {'N' if north >= 0 else 'S'}"
    spot = f"{latitude}, {abs(east):.2f}° {'E' if east >= 0 else 'W'}"
    where = f"near {spot}" if mapped.layout.grid else f"at {place['station']}"
    where += f" in {place['region']}" if place.get("region") else ""
    if (ties := (values == values.max()).sum()) > 1:
        where = f"at {ties:,} places, such as {where.removeprefix('at ')}"
    return values.max(), where


def _trust(mapped: Mapped) -> str:
    far, reach = mapped.places[~mapped.places["trusted"]], f"{mapped.reach_km:.3g} km"
    if far.empty:
        return f"Every place is within {reach} of a monitor, which is as far as the map is tested."
    sums = {name: len(far) if name == "places" else far[name].sum() for name in mapped.measures}
    parts = [f"{share(x / mapped.total(name))} of {_WHOLES[name]}" for name, x in sums.items()]
    return (
        f"More than {reach} from a monitor the map is not to be trusted. That holds for "
        f"{' and '.join(parts)}. Those places are marked on the maps; they count in the sums, but "
        "are not named as the highest."
    )
