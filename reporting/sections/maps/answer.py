"""The opening of a map's report: the answer in plain words, and what it must be read with."""

import numpy as np
import pandas as pd

from exceedance.posterior.law.maps.summary import ANY_DAY, AVERAGE_DAY, WHOLE, failing_in
from exceedance.reporting.document import Block, Bullets, Headlines, Section, Text
from exceedance.reporting.sections.maps.mapped import (
    NOUNS,
    Mapped,
    amount,
    between,
    date,
    is_certain,
    share,
)
from exceedance.reporting.wording import chance

type Headline = tuple[str, str, str]

_WHOLES = {"population": "the people", "area_km2": "the area", "places": "the places"}
_PREPOSITIONS = {"population": "for", "area_km2": "in", "places": "at"}
_AVERAGES = {"population": "where the average resident lives", "area_km2": "at the average spot"}
# Each as a probability, or in days.
_NEGLIGIBLE = 0.005
_TIED = 1e-6


def answer_section(mapped: Mapped) -> Section:
    sentences: list[str] = []
    headlines: list[Headline] = []
    summary = mapped.summary
    if summary.law.daily:
        sentences, headlines = _each_day(mapped) if mapped.by_day else _period(mapped)
    for year in summary.law.years:
        assert summary.law.annual is not None
        rows = summary.exposure.loc[failing_in(year)]
        standard = summary.law.annual
        failed = "is estimated not to have complied"
        judged = f"{failed} with {standard.name}"
        if mapped.is_early(year):
            failed = f"is estimated to have been above the limits of {standard.applies_from}"
            judged = f"{failed} ({standard.name}), which did not apply yet,"
        sentences.append(f"In {year} the air {judged} {_extent(mapped, rows)}.")
        # An expected area can be a sum of small chances, with no place likely to fail.
        if top := _highest(mapped, mapped.places[f"noncompliance_{year}"], paths=summary.paths):
            sentences.append(f"The highest chance of that is {chance(top[0])}{top[1]}.")
        headlines += _headline(mapped, rows, f"where the air {failed} in {year}")
    if not mapped.by_day and not summary.has_pattern:
        sentences.append(_no_pattern(mapped, mapped.places["level"], "mean levels"))
    blocks: list[Block] = [Text(" ".join(sentences)), Headlines(headlines or _levels(mapped))]
    blocks.append(Text(f"{_trust(mapped)} {mapped.site_kinds}", "note"))
    caveats = summary.law.notes + (summary.compliance.caveats if summary.compliance else [])
    if summary.compliance:
        caveats.insert(0, "This is a model's estimate, and no legal assessment.")
    return Section("The answer", blocks + ([Bullets(caveats, "On compliance")] if caveats else []))


def _each_day(mapped: Mapped) -> tuple[list[str], list[Headline]]:
    table = mapped.summary.exposure_by_day
    sentences = []
    headlines = []
    assert table is not None
    verb, having = ("is expected to be", "expected to have") if mapped.ahead else ("was", "with")
    for day in mapped.times:
        rows = table.xs(day, level="time")
        own = mapped.summary.days.sel(time=day)
        sentences.append(
            f"On {day:%A} {date(day)} the {mapped.quantity} {verb} {mapped.above} "
            f"{_extent(mapped, rows)}."
        )
        if top := _highest(mapped, pd.Series(own["probability"].values), day):
            sentences.append(f"The highest chance is {chance(top[0])}{top[1]}.")
        if not mapped.summary.day_has_pattern[day]:
            sentences.append(_no_pattern(mapped, pd.Series(own["level"].values), "levels that day"))
        headlines += _headline(mapped, rows, f"{having} air {mapped.above} on {date(day)}")
    return sentences, headlines


def _period(mapped: Mapped) -> tuple[list[str], list[Headline]]:
    summary = mapped.summary
    measure = mapped.measures[0]
    worst = mapped.worst_day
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
    headlines = []
    if not is_certain(days):
        detail = f"90% interval {between(days)}"
        headlines.append((f"{amount(days['mean'])} days", f"{mapped.above}, {where}", detail))
    ever = summary.exposure.loc[ANY_DAY]
    headlines += _headline(mapped, ever, f"with air {mapped.above} on some day")
    if top := _highest(mapped, mapped.places["days"]):
        rows = summary.exposure_by_day.xs(worst, level="time")
        sentences += [
            f"The highest expected number of such days is {amount(top[0])}{top[1]}.",
            f"The worst day was {date(worst)}, when it was so {_extent(mapped, rows)}.",
        ]
        headlines += _headline(mapped, rows, f"with such air on the worst day, {date(worst)}")
    return sentences, headlines


def _no_pattern(mapped: Mapped, levels: pd.Series, what: str) -> str:
    levels = levels[mapped.places["trusted"]]
    return (
        f"No pattern between the places can be told: their expected {what} run from "
        f"{amount(levels.min())} to {mapped.with_units(levels.max())}, which is within their "
        "uncertainty, so none is named as the worst."
    )


def _levels(mapped: Mapped) -> list[Headline]:
    """For a map on which the limit decides nothing."""
    places = mapped.places
    mean = np.average(places["level"], weights=places.get(mapped.measures[0]))
    where = _AVERAGES.get(mapped.measures[0], "at the average place")
    detail = f"{amount(places['level'].min())} to {amount(places['level'].max())} across the map"
    return [(mapped.with_units(mean), f"{mapped.quantity} on average, {where}", detail)]


def _extent(mapped: Mapped, rows: pd.DataFrame) -> str:
    """From rows by measure and region."""
    measure = mapped.measures[0]
    part = rows.loc[(measure, WHOLE), "mean"] / mapped.total(measure)
    if part == 0:  # a share of draws is never called impossible
        part = 1e-9
    text = share(min(part, 1 - 1e-6))
    about = "about " if text[0].isdigit() else ""
    return f"{_PREPOSITIONS[measure]} {about}{text} of {_WHOLES[measure]}"


def _headline(mapped: Mapped, rows: pd.DataFrame, meaning: str) -> list[Headline]:
    """None if it is surely nothing or everything, which the sentences say."""
    main, *others = mapped.measures
    own = rows.xs(WHOLE, level="region")
    if is_certain(own.loc[main]):
        return []
    lines = [f"90% interval {between(own.loc[main])}, out of {amount(mapped.total(main))}"]
    lines += [
        f"{amount(own.loc[name, 'mean'])} {NOUNS[name]}, {between(own.loc[name])}"
        for name in others
        if not is_certain(own.loc[name])
    ]
    return [(f"{amount(own.loc[main, 'mean'])} {NOUNS[main]}", meaning, "\n".join(lines))]


def _highest(
    mapped: Mapped, values: pd.Series, day: pd.Timestamp | None = None, paths: int | None = None
) -> tuple[float, str] | None:
    """The highest of the trusted places' values, and ", near ..." if there is a pattern.

    Shares of so many `paths` tie within two standard errors, or the seed would pick the place.
    """
    summary = mapped.summary
    values = values[mapped.places["trusted"]]
    if not (values >= _NEGLIGIBLE).any():
        return None
    highest = values.max()
    noise = 2 * np.sqrt(highest * (1 - highest) / paths) if paths else 0
    tied = values.index[values >= highest - noise - _TIED]
    flat = noise > 0 and len(tied) == len(values) > 1
    if flat or not (summary.has_pattern if day is None else summary.day_has_pattern[day]):
        return highest, ""
    figures = summary.places if day is None else summary.days.sel(time=day)
    deciding = figures["days" if noise and "days" in figures else "level"]  # both nearly exact
    place = mapped.places.loc[pd.Series(deciding.values)[tied].idxmax()]
    north = place["latitude"]
    east = (place["longitude"] + 180) % 360 - 180
    latitude = f"{abs(north):.2f}° {'N' if north >= 0 else 'S'}"
    spot = f"{latitude}, {abs(east):.2f}° {'E' if east >= 0 else 'W'}"
    where = f"near {spot}" if mapped.layout.grid else f"at {place['station']}"
    where += f" in {place['region']}" if place.get("region") else ""
    if len(tied) > 1:
        about = "and about as high " if noise else ""
        where = f"{about}at {len(tied):,} places, such as {where.removeprefix('at ')}"
    return highest, f", {where}"


def _trust(mapped: Mapped) -> str:
    far = mapped.places[~mapped.places["trusted"]]
    reach = f"{mapped.reach_km:.3g} km"
    if far.empty:
        return f"Every place is within {reach} of a monitor, which is as far as the map is tested."
    sums = {name: len(far) if name == "places" else far[name].sum() for name in mapped.measures}
    parts = [f"{share(x / mapped.total(name))} of {_WHOLES[name]}" for name, x in sums.items()]
    return (
        f"More than {reach} from a monitor the map is not to be trusted. That holds for "
        f"{' and '.join(parts)}. Those places are marked on the maps; they count in the sums, but "
        "are not named as the highest."
    )
