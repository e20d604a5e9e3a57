"""The trend report on the years so far: whether the air gets better, and what moved it."""

from collections.abc import Mapping

import pandas as pd

from exceedance.reporting.document import Block, Pictures, Section, Table, Text, Tone
from exceedance.reporting.plots.trend import in_batches, plot_trend, plot_weather_effects
from exceedance.reporting.wording import counted, joined, percent

_NO_PROOF = "A change at a date is no proof of its cause."


def _change(row: pd.Series) -> str:
    if pd.isna(row["mean"]):
        return "–"
    return f"{row['mean']:+.1%}\n({row['lower']:+.1%} to {row['upper']:+.1%})"


def _direction(row: pd.Series) -> int:
    """The sign of a change, or 0 if its interval holds both."""
    return 1 if row["lower"] > 0 else -1 if row["upper"] < 0 else 0


def _in_words(row: pd.Series, per: str = "") -> str:
    """A change with its 90% interval. One that could go either way is called no fall or rise."""
    if not (sign := _direction(row)):
        return (
            f"changed by anything from a fall of {percent(row['lower'])} to a rise of "
            f"{percent(row['upper'])}{per}"
        )
    least, most = sorted(row[["lower", "upper"]], key=abs)
    return (
        f"{'rose' if sign > 0 else 'fell'} by {percent(row['mean'])}{per} (90% interval "
        f"{percent(least)} to {percent(most)})"
    )


def improving(
    slope: pd.Series,
    pollutant: str,
    years: tuple[int, int],
    adjusted: bool,
    without: pd.Series | None = None,
) -> Text:
    """From a row of `fit.slope`, and if there are interventions one `without` them."""
    answers: dict[int, tuple[str, Tone]] = {
        -1: ("Yes", "clear"),
        0: ("It is not clear", "open"),
        1: ("No, it is getting worse", "raised"),
    }
    word, tone = answers[_direction(slope)]
    lines = [f"From {years[0]} to {years[1]}, {pollutant} {_in_words(slope, ' a year')}."]
    if without is not None:
        lines.append(
            f"That includes the interventions. Apart from them, it {_in_words(without, ' a year')}."
        )
    lines.append("The weather is taken out." if adjusted else "No weather data were used.")
    return Text(f"Is the air getting better? {word}.\n{' '.join(lines)}", tone)


def effects_answer(effects: pd.DataFrame, about: pd.DataFrame, pollutant: str) -> Text:
    """From `fit.effects`, and a row on each intervention."""
    lines = []
    leads = []
    for name, row in effects.iterrows():
        own = about.loc[name]
        controls = own["control stations"]
        against = (
            f" at {own['at']}, against {counted(controls, 'control station')}" if controls else ""
        )
        span = f"from {own['from']}" + (f" to {own['to']}" if pd.notna(own["to"]) else "")
        lines.append(f"With {name} {span}, {pollutant} {_in_words(row)}{against}.")
        size = f"{'a rise' if row['mean'] > 0 else 'a fall'} of {percent(row['mean'])}"
        leads.append(f"{size if _direction(row) else 'no clear change'} with {name}")
    lead = joined(leads, 3)
    text = f"What did the interventions change? {lead[0].upper()}{lead[1:]}."
    return Text(f"{text}\n{' '.join(lines)} {_NO_PROOF}", "open")


def past_section(
    trends: Mapping[str, pd.DataFrame], slopes: pd.DataFrame, changes: pd.DataFrame, adjusted: bool
) -> Section:
    """`trends` are by level, and `slopes` has a row for each place and period."""
    several = trends["station"].index.get_level_values("station").nunique() > 1
    caption = f"The trend without {'weather and ' * adjusted}seasons, and its 90% interval"
    blocks: list[Block] = [Pictures([plot_trend(trends["city"])], caption)]
    shown = slopes.apply(_change, axis=1).unstack("period", sort=False)
    blocks.append(Table(shown, "Change a year, with its 90% interval", folded=len(shown) > 8))
    if several:
        own = trends["station"]
        charts = [plot_trend(own.loc[x]) for x in in_batches(list(own.index.unique("station")))]
        blocks.append(Pictures(charts, "Each station's trend"))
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
    table = about.assign(
        to=about["to"].fillna("still in force"), effect=effects.apply(_change, axis=1)
    )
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
