"""A forecast's concentrations and bands as tables, for the report and the terminal."""

import pandas as pd

from exceedance.monitoring.quantities import UNKNOWN_UNITS, label
from exceedance.posterior.law.risk.concentrations import PLACE
from exceedance.posterior.law.risk.result import ForecastRisk
from exceedance.posterior.places import ANYWHERE
from exceedance.reporting.document import Block, Table, Text
from exceedance.reporting.wording import chance

KEY = "Concentrations are medians, with 90% intervals. A region's is that of its highest station."


def cells(risk: ForecastRisk, every_statistic: bool = True) -> pd.DataFrame:
    """A `text` for each `time`, `station`, `region` and `column`. Its second line is a detail."""
    rows = risk.concentrations
    if not every_statistic:  # the first is the standard's
        rows = rows[rows["statistic"] == rows.groupby("pollutant")["statistic"].transform("first")]
    parts = [
        rows.assign(
            column=[_heading(row.pollutant, row.statistic, row.units) for row in rows.itertuples()],
            text=[_interval(row.median, row.lower, row.upper) for row in rows.itertuples()],
        )
    ]
    if risk.index is not None:
        bands = risk.index.likeliest()
        texts = [
            f"{row.name}, {label(row.pollutant)}\n({chance(row.probability)}"
            + (f", worse {chance(row.worse)})" if row.band < len(risk.index.index.bands) else ")")
            for row in bands.itertuples()
        ]
        parts.insert(0, bands.assign(column="Likeliest band\nand pollutant", text=texts))
    return pd.concat(parts)[["time", *PLACE, "column", "text"]]


def _heading(pollutant: str, statistic: str, units: str) -> str:
    short = statistic.replace("daily maximum", "highest").replace("-hour mean", "-h mean")
    short = "highest hour" if short == "highest" else short
    return f"{label(pollutant)}{'' if units == UNKNOWN_UNITS else f' ({units})'}\n{short}"


def _interval(median: float, lower: float, upper: float) -> str:
    """To whole numbers, or for small values such as ppm to two figures."""
    form = ".0f" if abs(upper) >= 9.5 else ".1f" if abs(upper) >= 0.95 else ".3f"
    middle, low, high = (format(value, f"z{form}") for value in (median, lower, upper))
    return middle if low == high else f"{middle}\n({low}–{high})"


def grid(rows: pd.DataFrame, by: str) -> pd.DataFrame:
    """The cells as a table, in their own order."""
    table = rows.pivot(index=by, columns="column", values="text")
    table = table.reindex(index=rows[by].unique(), columns=rows["column"].unique())
    return table.fillna("").rename_axis(columns=None)


def by_day(rows: pd.DataFrame) -> pd.DataFrame:
    """The whole network's cells, a day to a row."""
    rows = rows[rows["station"].isna() & rows["region"].isna()]
    table = grid(rows, "time").sort_index()
    return table.set_axis(pd.Index([f"{d:%a} {d.day} {d:%b}" for d in table.index], name="Day"))


def by_region(rows: pd.DataFrame, day: pd.Timestamp) -> pd.DataFrame:
    """A day's cells for each region, after the whole network's."""
    rows = rows[(rows["time"] == day) & rows["station"].isna()]
    table = grid(rows.assign(Region=rows["region"].fillna(ANYWHERE)), "Region")
    return table.sort_index(key=lambda names: names != ANYWHERE, kind="stable")


def by_station(rows: pd.DataFrame, day: pd.Timestamp) -> pd.DataFrame:
    rows = rows[(rows["time"] == day) & rows["station"].notna()]
    return grid(rows, "station").rename_axis("Station")


def overview(risk: ForecastRisk) -> list[Block]:
    """For the bulletin: the network's days, and each region and station under them."""
    if (rows := cells(risk)).empty:
        return []
    blocks: list[Block] = []
    if several := rows["station"].nunique() > 1:
        blocks.append(Table(by_day(rows), "The highest station, day by day"))
    for day in pd.DatetimeIndex(rows["time"].unique()).sort_values():
        table = by_station(rows, day)
        if len(regions := by_region(rows, day)) > 1:
            table = pd.concat([regions.iloc[1:].rename("Region {}".format), table]).fillna("")
        caption = f"{'Regions and stations' if len(regions) > 1 else 'By station'}, {day:%A} "
        table = table.rename_axis("Place" if len(regions) > 1 else "Station")
        blocks.append(Table(table, f"{caption}{day.day} {day:%B}", folded=several))
    index = risk.index and risk.index.index
    named = f" Index: {index.title or index.name}. {index.caveat}" if index else ""
    return [*blocks, Text(KEY + named.rstrip(), "note")]
