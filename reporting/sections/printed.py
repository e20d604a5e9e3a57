"""A forecast for a terminal or a mail: the verdict first, and a city on one screen."""

import re

import pandas as pd

from exceedance.monitoring.network import WHOLE_NETWORK
from exceedance.monitoring.quantities import label
from exceedance.monitoring.timeaxis import HOUR
from exceedance.posterior.law.risk.concentrations import PLACE
from exceedance.posterior.law.risk.result import ForecastRisk
from exceedance.posterior.places import ANYWHERE
from exceedance.reporting.sections import concentrations, forecast
from exceedance.reporting.sections.bulletin import Bulletin
from exceedance.reporting.wording import anywhere, chance

_MOST_REGIONS = 6
_MOST_STATIONS = 12


def printed(bulletin: Bulletin, full: bool = False) -> str:
    """With `full` it has every station, day and statistic, and the hours."""
    risk = bulletin.risk
    parts = [bulletin.answer()]
    rows = pd.concat([_probabilities(risk), concentrations.cells(risk, full)])
    if risk.draws and len(risk.days):
        parts.append(f"The highest station, day by day\n{_shown(concentrations.by_day(rows))}")
    for day in risk.days if full else risk.days.intersection([risk.tomorrow]):
        parts += _places(risk, rows, day, full)
    if risk.step == "hour":
        parts.append(_all_hours(risk) if full or risk.tomorrow not in risk.days else _hours(risk))
    notes = [concentrations.KEY] if len(risk.concentrations) else []
    parts.append("\n".join(filter(None, [*notes, *forecast.basis(risk)])))
    # The warnings among the doubts have gone to standard error too.
    for title, lines in (("Doubtful", bulletin.all_doubts), ("So far", bulletin.fared)):
        parts += ["\n  ".join([title, *lines])] if lines else []
    return "\n\n".join(filter(None, parts))


def _probabilities(risk: ForecastRisk) -> pd.DataFrame:
    """The main events, as `concentrations.cells` are."""
    rows = pd.concat([risk.table[risk.table["per"] == "day"], risk.stations])
    rows = rows[rows["event"].isin(forecast.main_events(risk))].fillna({"undecided": 0})
    texts = [chance(*pair) for pair in zip(rows["probability"], rows["undecided"], strict=True)]
    headings = [
        re.sub(" (?=exceedance|or above)", "\n", forecast.event_name(e)) for e in rows["event"]
    ]
    return rows.assign(column=headings, text=texts)[["time", *PLACE, "column", "text"]]


def _places(risk: ForecastRisk, rows: pd.DataFrame, day: pd.Timestamp, full: bool) -> list[str]:
    """A day's regions and stations, by their probabilities and then their concentrations."""
    events = forecast.main_events(risk)
    regions = concentrations.by_region(rows, day).drop([ANYWHERE, WHOLE_NETWORK], errors="ignore")
    stations = concentrations.by_station(rows, day)
    relative = risk.concentrations[risk.concentrations["time"] == day].copy()
    relative["median"] /= relative.groupby(["pollutant", "statistic"])["median"].transform("max")
    tables = []
    more = []
    for table, name, chances, most in (
        (regions, "region", risk.table[risk.table["per"] == "day"], _MOST_REGIONS),
        (stations, "station", risk.stations, _MOST_STATIONS),
    ):
        chances = chances[(chances["time"] == day) & chances["event"].isin(events)]
        highest = [
            chances.groupby(name)["probability"].max(),
            relative.groupby(name)["median"].max(),
        ]
        keys = pd.concat(highest, axis=1).reindex(table.index)
        table = table.loc[keys.sort_values(list(keys), ascending=False, kind="stable").index]
        if len(table) > most and not full:
            more.append(f"{len(table) - most} more {name}(s)")
            table = table.head(most)
        tables.append(table.rename("Region {}".format) if name == "region" else table)
    title = f"{'Tomorrow, ' if day == risk.tomorrow else ''}{forecast.day_title(risk, day)}"
    text = f"{title}\n{_shown(pd.concat(tables).fillna('')[list(stations)].rename_axis(None))}"
    if more:
        text += f"\n--full shows {' and '.join(more)}, whose probabilities are no higher."
    if full and risk.rules:
        return [text, forecast.day_table(risk, day).rename_axis(None).to_string()]
    return [text]


def _shown(table: pd.DataFrame) -> str:
    """With each cell on one line, and each heading on two."""
    headings = pd.MultiIndex.from_tuples([name.partition("\n")[::2] for name in table])
    flat = table.map(lambda text: text.replace("\n", " ")).set_axis(headings, axis=1)
    text = flat.rename_axis(None).to_string(sparsify=False)
    return "\n".join(line.rstrip() for line in text.splitlines())


def _hours(risk: ForecastRisk) -> str:
    """For each limit on single hours, a line a day."""
    limits = risk.standard.short_term if risk.standard else []
    hours = risk.table[(risk.table["per"] == "hour") & risk.table["region"].isna()]
    hours = hours[hours["time"].dt.normalize().isin(risk.days)]
    parts = []
    for name in dict.fromkeys(each.pollutant for each in limits if each.statistic == "hourly mean"):
        own = hours[hours["event"] == f"{name} exceedance"].set_index("time")["probability"]
        title = f"{label(name)} exceedance {_where(risk)}"
        if not own.max() >= 0.01:
            parts += [f"{title} has under 1% in every hour."] if own.count() else []
            continue
        lines = [f"{title}, in percent by the hour that begins at", " " * 6]
        lines[1] += "".join(f" {hour:02}" for hour in range(24))
        for day, chances in own.groupby(own.index.normalize()):
            each = chances.reindex(pd.date_range(day, periods=24, freq=HOUR))
            lines.append(f"{day:%a %d}" + "".join(map(_percent, each)))
        parts.append("\n".join(lines))
    return "\n".join(parts)


def _percent(probability: float) -> str:
    if pd.isna(probability):
        return "   "
    return "  ." if probability < 0.01 else f"{min(100 * probability, 99):3.0f}"


def _all_hours(risk: ForecastRisk) -> str:
    """Each hour's probabilities, and the median of its highest value."""
    table = forecast.hour_table(risk)
    medians = {
        f"{label(fan.pollutant)} {fan.statistic}": fan.quantiles.sel(quantile=0.5, region="")
        .to_series()
        .rename(forecast.hour_name)
        .map("{:.3g}".format)
        for fan in risk.fans
    }
    table = pd.concat([pd.DataFrame(medians), table], axis=1)[[*table, *medians]].fillna("")
    shown = table.rename_axis("Hour beginning").reset_index().to_string(index=False)
    return f"The coming hours {_where(risk)}\n{shown}" if len(table) else ""


def _where(risk: ForecastRisk) -> str:
    return anywhere(list(risk.stations["station"].unique()), "any")
