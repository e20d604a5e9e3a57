"""The US EPA's daily summaries, which have a row for each duration, standard and kind of event."""

from dataclasses import replace

import numpy as np
import pandas as pd

from exceedance.monitoring.reading.cells.numbers import parse_numbers
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.settings import Settings
from exceedance.monitoring.reading.table import Column, RawTable
from exceedance.monitoring.reading.vocabulary import Label, describe, key

_MONITOR_DAY = ("State Code", "County Code", "Site Num", "Site Number", "POC", "Date Local")
_MAXIMUM = "daily maximum"
_EIGHT_HOURS = "daily maximum 8-hour mean"
# An incomplete day counts if it already exceeds the standard. In the files' own units.
_LEVELS = {
    ("o3", _EIGHT_HOURS): 0.070,
    ("co", _EIGHT_HOURS): 9,
    ("co", _MAXIMUM): 35,
    ("no2", _MAXIMUM): 100,
    ("so2", _MAXIMUM): 75,
}


def with_one_row_a_day(table: RawTable, settings: Settings, notes: Notes) -> RawTable:
    """The rows that describe each monitor's day, with the right one of mean and maximum."""
    places = {key(title): index for index, title in enumerate(table.header)}
    mean = places["arithmeticmean"]
    period = places.get("sampleduration")
    if period is None or "value" in settings.columns.values():
        return table

    def texts(*titles: str) -> pd.Series:
        index = next((places[key(title)] for title in titles if key(title) in places), None)
        column = Column.of_texts([""] * len(table.lines)) if index is None else table.columns[index]
        return column.cells.take(column.codes).to_pandas()

    def numbers(cells: pd.Series) -> np.ndarray:
        return parse_numbers(Column(cells), ".").values

    written = texts("Parameter Name", "Parameter")
    duration = texts("Sample Duration")
    labels = {text: describe(settings.meaning_of(text) or text) for text in written.unique()}
    name = written.map({text: label.quantity or label.name for text, label in labels.items()})
    wanted = name.map(
        {n: settings.stated_statistic(Label(n, n), True) or "" for n in name.unique()}
    )
    day = pd.DataFrame({t: texts(t) for t in _MONITOR_DAY}).assign(name=written)
    day_code = day.groupby(list(day), sort=False).ngroup()
    kept = pd.Series(True, index=name.index)

    def drop(rows: pd.Series, reason: str, serious: bool = False) -> None:
        for variable, count in name[rows & kept].value_counts().items():
            notes.drop(str(variable), count, reason, serious=serious)
        kept[rows] = False

    def beside(rows: pd.Series) -> pd.Series:
        return (rows & kept).groupby(day_code).transform("any")

    hourly = duration == "1 HOUR"
    block = duration.str.startswith("24")
    eight = duration.str.startswith("8")
    excluded = texts("Event Type").str.contains("(?i)exclu")
    drop(excluded & beside(~excluded), "summaries that leave out exceptional events.")
    year = texts("Pollutant Standard").str[-4:].where(eight & kept, "")
    drop(eight & (year < year.groupby(day_code).transform("max")), "for an earlier standard.")
    other = "summaries of another duration; see statistic=."
    drop(hourly & (wanted != _MAXIMUM) & beside(block), other)
    by_eight = (wanted == _EIGHT_HOURS) | ((wanted == "") & (name == "o3"))
    drop(~eight & by_eight & eight.groupby(name).transform("any"), other)
    has_hours = hourly.groupby(name).transform("any")
    drop(~hourly & has_hours & (wanted == _MAXIMUM), other)
    drop(eight & has_hours & (wanted == "daily mean"), other)

    highest = texts("1st Max Value", "First Max Value")
    statistic = duration.mask(hourly | block, "daily mean")
    if highest.any():
        statistic = statistic.mask(eight, _EIGHT_HOURS).mask(
            hourly & (wanted == _MAXIMUM), _MAXIMUM
        )
    value = texts("Arithmetic Mean").mask(statistic.str.startswith(_MAXIMUM), highest)
    level = np.array([_LEVELS.get(pair, np.inf) for pair in zip(name, statistic, strict=True)])
    partial = numbers(texts("Observation Percent")) < 100 * settings.min_capture
    reason = f"in days that are less than {settings.min_capture:.0%} covered; see min_capture=."
    drop(pd.Series(partial & ~(numbers(value) > level)), reason)
    if (kept & hourly & (wanted == "") & name.isin(["no2", "so2", "co"])).any():
        text = f'the days\' means were read. For their highest hours, give statistic="{_MAXIMUM}".'
        notes.add(table.name, text)
    columns = list(table.columns)
    columns[mean] = Column(value.where(kept, ""))
    columns[period] = Column(statistic)
    # A day that is dropped stays as a gap, so that the period keeps its ends.
    return replace(table, columns=columns).take(np.flatnonzero(kept | ~beside(kept)))
