"""The report's sections on a trend: whether the air gets better, and whether limits will be met."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from exceedance.reporting.document import Block, Pictures, Section, Table, Text, Tone
from exceedance.reporting.plots.trend import plot_trend, plot_weather_effects
from exceedance.reporting.wording import chance

# How sure an answer must be to be a plain yes or no.
_SURE = 0.9
_NO_PROOF = "A change at a date is no proof of its cause."


@dataclass(frozen=True)
class Prospect:
    """One standard: `ex.posterior.attainment` by station and for all at once, and its limits."""

    name: str
    limits: list[str]
    stations: pd.DataFrame
    together: pd.Series


def _percent(share: float) -> str:
    return f"{abs(share):.1%}" if abs(share) < 0.1 else f"{abs(share):.0%}"


def _change(row: pd.Series) -> str:
    if pd.isna(row["mean"]):
        return "–"
    return f"{row['mean']:+.1%}\n({row['lower']:+.1%} to {row['upper']:+.1%})"


def improving(slope: pd.Series, pollutant: str, years: tuple[int, int], adjusted: bool) -> Text:
    """The first answer, from a row of `fit.slope`."""
    falling = slope["falling"]
    tone: Tone = "open"
    word = "It is not clear"
    if max(falling, 1 - falling) >= (1 + _SURE) / 2:
        word, tone = ("Yes", "clear") if falling > 0.5 else ("No, it is getting worse", "raised")
    text = (
        f"Is the air getting better? {word}.\nFrom {years[0]} to {years[1]}, {pollutant} "
        f"{'fell' if slope['mean'] < 0 else 'rose'} by {_percent(slope['mean'])} a year"
        f"{', once the weather is taken out' if adjusted else ''} (90% interval "
        f"{slope['lower']:+.1%} to {slope['upper']:+.1%})."
        + ("" if adjusted else " There are no weather data, so nothing was adjusted.")
    )
    return Text(text, tone)


def on_time(prospect: Prospect, year: int, scenario: float) -> Text:
    """The second answer, for one standard."""
    stations, (probability, first, cut) = prospect.stations, prospect.together
    tone: Tone = "open"
    word = "It could go either way"
    if probability >= 2 / 3:
        word, tone = ("Very likely", "clear") if probability >= _SURE else ("Probably", "open")
    elif probability <= 1 / 3:
        word, tone = "Very unlikely" if probability <= 1 - _SURE else "Probably not", "raised"
    basis = "Extrapolated from these years"
    if scenario:
        basis += (
            f", with a further {'cut' if scenario < 0 else 'rise'} of {_percent(scenario)} a year"
        )
    if len(stations) == 1:
        text = f"{basis}, the chance is {chance(probability)}."
    else:
        likely, lowest = (stations["probability"] >= 0.5).sum(), stations["probability"].idxmin()
        text = (
            f"{basis}, {likely} of the {len(stations)} stations probably will. The chance that all "
            f"do is {chance(probability)}."
        )
        if probability < _SURE:
            text += f" It is lowest at {lowest} ({chance(stations['probability'].min())})."
    if pd.notna(first) and first > year:
        text += f" The first year in which it is probable is {first:.0f}."
    if cut > 0:
        text += f" To make it 90% likely, levels must be {cut:.0%} lower than projected."
    return Text(f"Will {prospect.name} be met in {year}? {word}.\n{text}", tone)


def answer_section(
    answers: list[Text], prospects: list[Prospect], year: int, until: int
) -> Section:
    blocks: list[Block] = [*answers]
    columns = {}
    for each in prospects:
        probability, first, cut = (each.stations[n] for n in ("probability", "first_year", "cut"))
        when = [f"not probable by {until}" if pd.isna(x) else f"probable from {x}" for x in first]
        columns[f"{each.name}: chance"] = probability.map(chance) + "\n" + when
        columns[f"{each.name}: cut needed"] = cut.map("{:.0%}".format).where(cut > 0)
    if prospects:
        table = pd.DataFrame(columns, prospects[0].stations.index)
        chances = pd.concat([each.stations["probability"] for each in prospects], axis=1)
        worst_first = chances.sum(axis=1).sort_values().index
        caption = f"The chance of meeting each standard in {year}, and the cut for a chance of 90%"
        blocks.append(Table(table.loc[worst_first], caption))
        caveats = [text for each in prospects for text in each.stations.attrs["caveats"]]
        judged = [f"{each.name} stands for {'; '.join(each.limits)}." for each in prospects]
        blocks.append(Text(" ".join([*judged, *dict.fromkeys(caveats)]), "note"))
    return Section("The answer", blocks)


def past_section(
    trends: Mapping[str, pd.DataFrame], slopes: pd.DataFrame, changes: pd.DataFrame
) -> Section:
    """`trends` are by level, and `slopes` has a row for each place and period."""
    several = trends["station"].index.get_level_values("station").nunique() > 1
    caption = "The trend, without weather and seasons, and its 90% interval"
    blocks: list[Block] = [Pictures([plot_trend(trends["city"])], caption)]
    shown = slopes.apply(_change, axis=1).unstack("period", sort=False)
    blocks.append(Table(shown, "Change a year, with its 90% interval", folded=len(shown) > 8))
    if several:
        blocks.append(Pictures([plot_trend(trends["station"])], "Each station's trend"))
    if changes.empty:
        blocks.append(Text("No quick change of 10% or more stands out, beside any that was given."))
    else:
        table = pd.DataFrame(
            {
                "between": [f"{a:%Y-%m-%d} and {b:%Y-%m-%d}" for a, b, *_ in changes.to_numpy()],
                "change": changes.apply(_change, axis=1),
                "months compared on each side": changes["months"],
            }
        ).rename_axis("around")
        blocks += [Table(table, "When the level changed quickly"), Text(_NO_PROOF, "note")]
    return Section("The years so far", blocks)


def interventions_section(effects: pd.DataFrame, about: pd.DataFrame) -> Section:
    table = about.assign(effect=effects.apply(_change, axis=1))
    note = f"{_NO_PROOF} Without control stations, it includes all else that changed in those days."
    return Section(
        "Interventions", [Table(table, "Effects, with 90% intervals"), Text(note, "note")]
    )


def weather_section(effects: pd.DataFrame, days: pd.DataFrame | None, above: str) -> Section:
    caption = "What each kind of weather does, with the others held as they are, and 90% intervals"
    blocks: list[Block] = [Pictures([plot_weather_effects(effects)], caption)]
    if days is not None:
        texts = [
            f"{row.mean:.0f} ({row.lower:.0f} to {row.upper:.0f})\nmeasured {row.measured}"
            for row in days.itertuples()
        ]
        table = pd.Series(texts, days.index).unstack("station", sort=False).sort_index()
        caption = f"Days above {above} under typical weather, with 90% intervals, and as measured"
        blocks.append(Table(table[::-1], caption, folded=table.shape[1] > 6))
    return Section("The weather", blocks)
