"""A table of days: one row a day, with its dates in the index, in a column, or nowhere."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, suggest, warn
from exceedance.monitoring.quantities import ONLY_STATION, assumed_units
from exceedance.monitoring.timeaxis import Period, within
from exceedance.monitoring.units import canonical

type DaysLike = pd.DataFrame | xr.Dataset | Days

_DATE_NAMES = ("date", "time", "datetime", "day")
# Rows without dates are counted in days from here, where nobody will take them for real ones.
_NOMINAL_START = pd.Timestamp("1700-01-01")
_MOST_NOMINAL = 200_000


@dataclass(frozen=True)
class Days:
    """The user's table as it was given, with a distinct date for each row."""

    frame: pd.DataFrame
    times: pd.DatetimeIndex
    dated: bool

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: np.ndarray) -> "Days":
        return Days(self.frame.iloc[rows], self.times[rows], self.dated)

    def in_order(self) -> "Days":
        return self[self.times.argsort()]

    def during(self, period: Period) -> "Days":
        if period is None:
            return self
        self.require_dates("A period")
        order = self.times.argsort()
        return self[np.sort(order[within(self.times[order], period)])]

    def require_dates(self, what: str) -> None:
        if not self.dated:
            raise ExceedanceError(f"{what} needs dates, in the index or in a column named 'date'.")

    def values(self, name: str) -> np.ndarray:
        """A column as floats, NaN where missing."""
        if name not in self.frame.columns:
            raise ExceedanceError(f"The days have no column {name!r}. {suggest(name, self.frame)}")
        column = self.frame[name]
        if isinstance(column, pd.DataFrame):
            raise ExceedanceError(f"The days have two columns named {name!r}. Rename one.")
        try:
            if column.dtype.kind in "mM":
                raise TypeError
            values = column.astype("Float64").to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            raise ExceedanceError(
                f"The column {name!r} holds text or dates, not numbers. Turn categories into "
                "0/1 columns with pandas.get_dummies, and mark missing values as NaN."
            ) from None
        if np.isinf(values).any():
            raise ExceedanceError(
                f"{name} is infinite on {self.first(np.isinf(values))}. Mark missing values as NaN."
            )
        return values

    def stated(self, key: str, name: str) -> Any:
        """A column's `units` or `statistic`, if the table's attributes give it."""
        described = self.frame.attrs.get(key)
        return described.get(name) if isinstance(described, dict) else None

    def units(self, name: str) -> str:
        """A column's units as stated, or as is usual for it."""
        units = self.stated("units", name) or assumed_units(name)
        return canonical(units) or units

    @property
    def station(self) -> str:
        return str(self.frame.attrs.get("station", ONLY_STATION))

    @property
    def span(self) -> tuple[str, str] | None:
        """The first and the last date, if the rows have dates."""
        dates = f"{self.times.min():%Y-%m-%d}", f"{self.times.max():%Y-%m-%d}"
        return dates if self.dated else None

    def with_columns(self, names: list[str]) -> "Days":
        """With an empty column for each name that the table lacks."""
        absent = {name: np.nan for name in names if name not in self.frame.columns}
        return Days(self.frame.assign(**absent), self.times, self.dated)

    def complete(self, columns: Mapping[str, np.ndarray]) -> tuple[np.ndarray, list[str]]:
        """Which days have a value in every column, and a note on the others."""
        missing, gaps = self._gaps(columns)
        note = f"{missing.sum()} of {len(self)} days were left out (missing: {gaps})."
        if missing.all():
            raise ExceedanceError(f"No day is complete: {note} Use more days or fewer covariates.")
        return ~missing, [note] if gaps else []

    def predictable(self, inputs: Mapping[str, np.ndarray]) -> np.ndarray:
        """Which days have every input, with a warning for the others."""
        missing, gaps = self._gaps(inputs)
        if missing.all():
            raise ExceedanceError(
                f"No prediction is possible for {self.first(missing)} (missing: {gaps}). Supply "
                "those inputs; the target day's weather comes from forecasts= of ex.daily_features."
            )
        if gaps:
            warn(f"There is no prediction (NaN) for {self.first(missing)} (missing: {gaps}).")
        return ~missing

    def _gaps(self, columns: Mapping[str, np.ndarray]) -> tuple[np.ndarray, str]:
        absent = {name: np.isnan(values) for name, values in columns.items()}
        counts = listing(f"{name} on {days.sum()}" for name, days in absent.items() if days.any())
        return np.any([np.zeros(len(self), bool), *absent.values()], axis=0), counts

    def first(self, mask: np.ndarray) -> str:
        """The first row at which a mask holds, and how many more there are, for a message."""
        at = int(np.argmax(mask))
        more = int(mask.sum()) - 1
        name = f"{self.times[at]:%Y-%m-%d}" if self.dated else f"row {self.frame.index[at]}"
        return f"{name} and {more} more day(s)" if more else name


def as_days(data: DaysLike) -> Days:
    """Find a table's dates and check them. The rows keep their order."""
    if isinstance(data, Days):
        return data
    if isinstance(data, xr.Dataset):
        data = _as_frame(data)
    if not isinstance(data, pd.DataFrame):
        raise ExceedanceError(
            f"Expected a DataFrame with one row a day, not {type(data).__name__}. "
            "ex.daily_features makes one from a network; for a single day use days.iloc[[-1]]."
        )
    if len(data) == 0:
        raise ExceedanceError("The table of days has no rows.")
    dates = _dates(data)
    if dates is None:
        return Days(data, _nominal_dates(data.index), dated=False)
    if dates.hasnans:
        raise ExceedanceError(f"Row {np.argmax(dates.isna()) + 1} of the days has no date.")
    times = dates.tz_localize(None).normalize().as_unit("ns").rename("time")
    if times.has_duplicates:
        raise ExceedanceError(
            f"{times[times.duplicated()][0]:%Y-%m-%d} has several rows. These models take one row "
            "a day, for one station: select a station, or use ex.daily_features on hourly data."
        )
    return Days(data, times, dated=True)


def season_labels(times: pd.DatetimeIndex, by: str) -> np.ndarray:
    """Each day's "year", or its "winter", which runs from July to June."""
    if by != "winter":
        return np.array([str(year) for year in times.year])
    years = np.where(times.month < 7, times.year - 1, times.year)
    return np.array([f"{year}/{(year + 1) % 100:02}" for year in years])


def _as_frame(network: xr.Dataset) -> pd.DataFrame:
    if network.sizes.get("station", 1) > 1:
        raise ExceedanceError("These models are for one station. Use .sel(station=...) first.")
    single = network.squeeze("station") if "station" in network.dims else network
    frame = single.reset_coords(drop=True).to_dataframe()
    for key in ("units", "statistic"):
        frame.attrs[key] = {name: v.attrs[key] for name, v in single.items() if key in v.attrs}
    if "station" in single.coords:
        frame.attrs["station"] = str(single["station"].item())
    return frame


def _dates(frame: pd.DataFrame) -> pd.DatetimeIndex | None:
    index = frame.index
    places = [index.get_level_values(level) for level in range(index.nlevels)]
    columns = [pd.Index(values) for _, values in frame.items()]
    named = [c for name in _DATE_NAMES for c in columns if str(c.name).lower() == name]
    stamps = [column for column in columns if isinstance(column, pd.DatetimeIndex)]
    for values in (*places, *named, *(stamps if len(stamps) == 1 else [])):
        if (dates := _parsed(values)) is not None:
            return dates
    if {"year", "month", "day"} <= set(frame.columns):
        return pd.DatetimeIndex(pd.to_datetime(frame[["year", "month", "day"]], errors="coerce"))
    return None


def _parsed(values: pd.Index) -> pd.DatetimeIndex | None:
    if isinstance(values, pd.PeriodIndex):
        return values.to_timestamp()
    if isinstance(values, pd.DatetimeIndex):
        return values
    present = values.dropna()
    if values.dtype.kind != "O" or present.empty:
        return None
    if all(isinstance(value, dt.date) for value in present):
        return pd.DatetimeIndex(values)
    text = values.astype(str).str.extract(r"^\s*(\d{4}-\d\d-\d\d)", expand=False)
    dates = pd.DatetimeIndex(pd.to_datetime(text, format="%Y-%m-%d", errors="coerce"))
    unread = values[dates.isna() & values.notna()]
    if unread.empty:
        return dates
    if dates.notna().any() or str(values.name).lower() in ("date", "datetime"):
        raise ExceedanceError(
            f"Cannot read {unread[0]!r} as a date. Write it as 2017-12-31, or convert the "
            "dates with pandas.to_datetime and their format."
        )
    return None


def _nominal_dates(index: pd.Index) -> pd.DatetimeIndex:
    """By row number where the index holds one, so that a row keeps its date in any selection."""
    numbered = index.dtype.kind in "iu" and index.is_unique and index.min() >= 0
    numbers = index if numbered and index.max() <= _MOST_NOMINAL else range(len(index))
    days = _NOMINAL_START.to_datetime64().astype("datetime64[D]") + np.asarray(numbers, int)
    return pd.DatetimeIndex(days, name="time").as_unit("ns")
