"""The compliance report's pictures of the wind and of the cycles."""

import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, held_warnings
from exceedance.monitoring.quantities import MONTHLY_MEAN, label
from exceedance.posterior import cycles, exceedance_by_wind
from exceedance.posterior.law.limit_check import EXCEEDED
from exceedance.posterior.patterns.wind import ASSUMED_UNITS, WIND
from exceedance.reporting.document import Block, Pictures, Section, Text
from exceedance.reporting.plots.patterns import plot_cycles, plot_exceedance_by_wind
from exceedance.reporting.sections.compliance.judged import Judged, furthest_first

# So that the report stays quick and short, however large the network.
_MOST_POLLUTANTS = 2
_MOST_YEARS = 5
_PLOTS = {"cycles": plot_cycles, "exceedance_by_wind": plot_exceedance_by_wind}


def patterns_section(
    data: xr.Dataset, judged: Judged
) -> tuple[list[Section], dict[str, pd.DataFrame]]:
    """The section, if there is anything to draw, and the tables behind its pictures."""
    rows = judged.rows(judged.latest).dropna(subset="value")
    monthly = [name for name in data if data[name].attrs.get("statistic") == MONTHLY_MEAN]
    rows = furthest_first(rows[~rows["pollutant"].isin(monthly) & (rows["capture"] > 0)])
    rows = rows.sort_values("verdict", key=lambda verdict: verdict != EXCEEDED, kind="stable")
    worst = rows.drop_duplicates("pollutant").head(_MOST_POLLUTANTS)
    years = [year for year in judged.result.by_year.index if year > judged.latest - _MOST_YEARS]
    data = data.isel(time=data["time"].dt.year.isin(years))
    blocks: list[Block] = []
    found: dict[str, list[pd.DataFrame]] = {}
    notes: list[str] = []
    for _, row in worst.iterrows():
        own, own_notes = _tables(data, judged, row)
        figures = [_PLOTS[name](own[name].assign(station=row["station"])) for name in own]
        blocks.append(Pictures(figures, f"{label(row['pollutant'])} at {row['station']}"))
        notes += own_notes
        for name, table in own.items():
            found.setdefault(name, []).append(table)
    text = (
        f"Each pollutant is shown at the station furthest over a limit in {judged.latest}, "
        f"or nearest to one, for at most {_MOST_POLLUTANTS} pollutants. The values are "
        "as measured. The intervals allow for the likeness of successive hours and days."
    )
    if "exceedance_by_wind" in found:
        text += (
            " Directions are those that the wind blew from. The level is that limit's if it is an "
            "hourly or daily one and was exceeded, and otherwise the 90th percentile. Under a "
            "daily limit, each hour's wind counts with the outcome of its day."
        )
    blocks = [Text(text), *blocks, *(Text(note, "note") for note in dict.fromkeys(notes))]
    tables = {name: pd.concat(parts, ignore_index=True) for name, parts in found.items()}
    return [Section("When the air is worst", blocks)] if tables else [], tables


def _tables(
    data: xr.Dataset, judged: Judged, row: pd.Series
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The tables for a row of the compliance table, and what must be said of the wind."""
    pollutant = row["pollutant"]
    limit = judged.limit(row)
    code = next(code for code, name in judged.station_names.items() if name == row["station"])
    by_limit = row["verdict"] == EXCEEDED and limit.form != "mean"
    standard = judged.result.standard.replace(limits=[limit]) if by_limit else None
    with held_warnings() as held:  # those about the pollutant were given with the verdict
        tables = {"cycles": cycles(data[[pollutant]].sel(station=[code]), pollutant)}
        if all(name in data and data[name].count() for name in WIND):
            # The other stations stay, since the wind may be measured at one of them.
            alone = data[[pollutant, *WIND]]
            alone[pollutant] = alone[pollutant].where(alone["station"] == code)
            try:
                tables["exceedance_by_wind"] = exceedance_by_wind(
                    alone, pollutant, standard=standard
                )
            except ExceedanceError as error:  # a fault in the wind must not cost the verdict
                return tables, [f"There is no picture of the wind. {error}"]
    return tables, [text for text, _ in held if text == ASSUMED_UNITS]
