"""The report's sections on phases and exceedances: Tables 4 to 6, Figures 3 to 5 of White et al.

Each takes the overview of the draws, and overviews of observations by their row label. The
first of those is the one that figures show.
"""

from collections.abc import Callable, Mapping

import pandas as pd
import xarray as xr

from exceedance.monitoring.quantities import label
from exceedance.monitoring.standards import AlertRules, Standard
from exceedance.posterior.law.overview import ByScale, ExceedanceOverview, PhaseOverview
from exceedance.posterior.summaries import proportions, summarise
from exceedance.reporting.document import Block, Bullets, Pictures, Section, Table, Text, cell
from exceedance.reporting.plots.risk import (
    plot_exceedance_shares,
    plot_phase_probabilities,
)
from exceedance.reporting.wording import phase_name

ANYWHERE = "Any"
_RISKIEST_DAYS = 10
_DECIDED = "How many hours and days had enough data to be decided"

Rows = dict[tuple[str, str], pd.Series]


def with_interval(draws: xr.DataArray, mean: str, bounds: str) -> list[str]:
    """For each label of `draws`, the mean above its interval, in the given formats."""
    return [
        "–" if pd.isna(centre) else f"{centre:{mean}}\n({lower:{bounds}}–{upper:{bounds}})"
        for centre, lower, upper in summarise(draws).itertuples(index=False)
    ]


def _across_places(
    results: ByScale, per: str, text: Callable[[xr.DataArray], list[str]]
) -> pd.Series:
    """A table row: the text of each region's result, then of the city's."""
    regions = results["region", per]
    city = results["city", per]
    return pd.Series(text(regions) + text(city), [*regions["region"].values, ANYWHERE])


def _plainly(values: xr.DataArray, spec: str) -> list[str]:
    return [cell(value, spec) for value in values.values.ravel()]


def _decided(counts: xr.DataArray) -> list[str]:
    assessed = counts["assessed"]
    return _plainly(assessed.min([dim for dim in assessed.dims if dim != "region"]), ".0f")


def riskiest_days(predicted: PhaseOverview, observed: PhaseOverview) -> list[Block]:
    """The days on which an alert was likeliest, if there are any."""

    def alert(overview: PhaseOverview) -> pd.Series:
        chances = overview.probabilities["city", "day"]
        return (1 - chances.sel(phase=0)).to_series().rename_axis("day")

    chance = alert(predicted)
    likeliest = chance[chance >= 0.05].nlargest(_RISKIEST_DAYS).sort_index()
    if likeliest.empty:
        return [Text("On no day did the probability of an alert reach 5%.")]
    met = alert(observed).map({0.0: "no", 1.0: "yes"})
    frame = pd.DataFrame({"probability": likeliest, "conditions met": met.reindex(likeliest.index)})
    return [Table(frame, "The days on which an alert was likeliest", {"probability": ".0%"})]


def phase_section(
    predicted: PhaseOverview, seen: Mapping[str, PhaseOverview], rules: AlertRules, basis: str
) -> Section:
    hours = "every hour"
    if rules.decision_hours != "any":
        hours = "the hours ending " + ", ".join(f"{hour}:00" for hour in rules.decision_hours)
    clock = "clock time" if rules.clock_time else "standard time"
    blocks: list[Block] = [
        Text(f"{rules.title or rules.name}, decided at {hours} ({clock}). {basis}"),
        *([Text(rules.caveat, "note")] if rules.caveat else []),
        Bullets([str(trigger) for trigger in rules.triggers]),
    ]
    decided: Rows = {}
    for per, unit in (("hour", "Decision hours"), ("day", "Days")):
        rows = {}
        for phase in range(rules.highest_phase + 1):
            for name, overview in {"Predicted": predicted, **seen}.items():
                counts = {scale: c.sel(phase=phase) for scale, c in overview.counts.items()}
                rows[phase_name(phase), name] = _row(counts, per, ".1f", ".0f")
        decided |= _decided_rows({"Predicted": predicted, **seen}, per)
        caption = f"Table 4. {unit} in each phase: mean and 95% interval"
        blocks.append(Table(pd.DataFrame(rows).T, caption))
    blocks.append(Table(pd.DataFrame(decided).T, _DECIDED, folded=True))
    observed = next(iter(seen.values()))
    for level, caption in (
        ("city", "Figure 3. Daily probability that a phase is the highest in any region"),
        ("region", "Figure 4. Daily probability of phase I in each region"),
    ):
        figure = plot_phase_probabilities(
            predicted.probabilities[level, "day"], observed.probabilities[level, "day"]
        )
        blocks.append(Pictures([figure], caption))
    return Section("Alert phases", blocks)


def _row(results: ByScale, per: str, mean: str, exact: str) -> pd.Series:
    def text(values: xr.DataArray) -> list[str]:
        drawn = "draw" in values.dims
        return with_interval(values, mean, exact) if drawn else _plainly(values, exact)

    return _across_places(results, per, text)


def _decided_rows(
    overviews: Mapping[str, PhaseOverview | ExceedanceOverview], per: str, **where: str
) -> Rows:
    return {
        (f"{per.title()}s", name): _across_places(
            {scale: c.sel(where) for scale, c in overview.counts.items() if scale[1] == per},
            per,
            _decided,
        )
        for name, overview in overviews.items()
    }


def exceedance_section(
    predicted: ExceedanceOverview,
    seen: Mapping[str, ExceedanceOverview],
    standard: Standard,
    basis: str,
) -> Section:
    daily = predicted.counts["city", "day"]
    pollutants = list(daily["pollutant"].values)
    blocks: list[Block] = [
        Text(f"{standard.title or standard.name}. {basis}"),
        *([Text(standard.caveat, "note")] if standard.caveat else []),
        Bullets([str(limit) for limit in standard.short_term if limit.pollutant in pollutants]),
    ]
    if absent := daily.attrs["not_assessed"]:
        blocks.append(Text(f"Limited by this standard but not assessed: {absent}.", "note"))
    overviews = {"Predicted": predicted, **seen}
    for number, pollutant in enumerate(pollutants, start=5):
        rows: Rows = {}
        decided: Rows = {}
        for (level, per), counts in predicted.counts.items():
            if level != "city" or pollutant not in counts["pollutant"]:
                continue
            for name, overview in overviews.items():
                shares = {
                    (place, per): proportions(overview.counts[place, per].sel(pollutant=pollutant))
                    for place in ("region", "city")
                }
                percent = {scale: 100 * share for scale, share in shares.items()}
                rows[f"% of {per}s", name] = _row(percent, per, ".1f", ".1f")
            decided |= _decided_rows(overviews, per, pollutant=pollutant)
        caption = f"Table {number}. {label(pollutant)} above a limit: mean and 95% interval"
        blocks.append(Table(pd.DataFrame(rows).T, caption))
        blocks.append(Table(pd.DataFrame(decided).T, _DECIDED, folded=True))
    observed = next(iter(seen.values()))
    figures = [
        plot_exceedance_shares(shares, observed.shares_by[by], pollutant)
        for by, shares in predicted.shares_by.items()
        for pollutant in shares["pollutant"].values
        if by == "month" or _varies_within_a_day(standard, pollutant)
    ]
    caption = "Figure 5. Exceedances by month and hour of day: lines predicted, marks observed"
    return Section("Exceedances", [*blocks, Pictures(figures, caption)])


def _varies_within_a_day(standard: Standard, pollutant: str) -> bool:
    limits = [limit.averaging for limit in standard.short_term if limit.pollutant == pollutant]
    return any(statistic.window < 24 and not statistic.daily for statistic in limits)
