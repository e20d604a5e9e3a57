"""Monthly means, when they are asked for as such. A network holds each on its month's first day."""

import re
from dataclasses import replace

import numpy as np

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.reading.cells.dates import calendar_part, show
from exceedance.monitoring.reading.files.header import MONTH_ALONE
from exceedance.monitoring.reading.series import MonitorSeries
from exceedance.monitoring.reading.table import Column, RawTable
from exceedance.monitoring.reading.vocabulary import role_of

_CALLED_MONTHLY = re.compile(r"(?i)[\s_]*monthly[\s_]*(mean|average|avg)?s?")


def with_months_as_dates(table: RawTable) -> RawTable:
    """A column of months such as 2021-03, or a year's and a month's, gets the first as its day."""
    header = [_CALLED_MONTHLY.sub("", title) or title for title in table.header]
    columns = list(table.columns)
    roles = [(role_of(title) or [None])[0] for title in header]
    for index, column in enumerate(columns):
        # In any other column, 2021.3 is a reading.
        dated = roles[index] in ("time", "month", "start") or (index == 0 and "time" not in roles)
        if dated and (dates := _first_days(column)):
            header[index] = "date"
            columns[index] = dates
            return replace(table, header=header, columns=columns)
    if {"year", "month"} <= set(roles) and not {"day", "time"} & set(roles):
        header.append("day")
        columns.append(Column.of_texts(["1"] * len(table.lines)))
    return replace(table, header=header, columns=columns)


def _first_days(column: Column) -> Column | None:
    cells = column.cells.to_pylist()
    found = [MONTH_ALONE.fullmatch(cell or "") for cell in cells]
    if np.array([match is None for match in found])[column.codes].mean() >= 0.5:
        return None
    months = calendar_part(Column.of_texts([m[2] or m[3] if m else "" for m in found]))
    texts = [
        f"{m[1] or m[4]}-{month:02.0f}-01" if m and month > 0 else cell
        for cell, m, month in zip(cells, found, months, strict=True)
    ]
    return Column.of_texts(texts).take(column.codes)


def on_first_days(series: MonitorSeries, lengths: np.ndarray | None) -> MonitorSeries:
    """A value with a start and an end, as a diffusion tube's, is of the month of their middle."""
    middles = series.times + (0 if lengths is None else np.nan_to_num(lengths).astype(int) // 2)
    firsts = middles.astype("M8[s]").astype("M8[M]").astype("M8[s]").astype(np.int64)
    months = np.unique(np.c_[firsts, series.times][~np.isnan(series.values)], axis=0)[:, 0]
    if len(repeated := months[1:][np.diff(months) == 0]):
        raise ExceedanceError(
            f"{series.source}: {series.name} has several dates in {show(repeated[0])[:7]}, so it "
            "holds no monthly means. Name only what does, as in "
            'statistic={"no2": "monthly mean"}.'
        )
    return replace(series, times=firsts)
