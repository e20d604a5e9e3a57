"""A standard's verdicts as a report shows them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from exceedance.monitoring.limit_rules import Limit
from exceedance.monitoring.quantities import label
from exceedance.monitoring.timeaxis import DAY
from exceedance.posterior.law.compliance import Compliance, row_caveats
from exceedance.posterior.law.doubts import changed, outcome
from exceedance.reporting.document import cell
from exceedance.reporting.wording import joined

# A year leads the report once some station has measured this much of it.
_MOST_OF_A_YEAR = 0.75


@dataclass(frozen=True)
class Judged:
    """`absent` are the pollutants that the standard limits and `result` leaves out."""

    result: Compliance
    absent: list[str]
    why_absent: str
    station_names: Mapping[str, str]
    last: pd.Timestamp  # of the readings

    @property
    def name(self) -> str:
        return self.result.standard.name

    @property
    def scope(self) -> str:
        """Words after the standard's name, where the verdict is not on all that it limits."""
        judged = [label(name) for name in self.result.standard.pollutants]
        return f" on {joined(judged)}" if self.absent else ""

    @cached_property
    def table(self) -> pd.DataFrame:
        """The rows of the stations and years in which anything was measured."""
        table = self.result.table
        table = table.assign(
            station=table["station"].map(self.station_names),
            caveated=table.index.isin(with_caveats(self.result).index),
            if_counted="",
            if_deducted="",
        )
        if (other := self.result.with_excluded) is not None:
            differs = changed(table, other.table)
            table.loc[differs, "if_counted"] = [
                outcome(x) for _, x in other.table[differs].iterrows()
            ]
        if (other := self.result.after_deductions) is not None:
            differs = changed(table, other.table) | (table["value"] > other.table["value"] + 5e-4)
            table.loc[differs, "if_deducted"] = [
                f"{figure(row.value)}, {row.verdict}" for row in other.table[differs].itertuples()
            ]
        present = (table["capture"] > 0) | (table["note"] != "not measured")
        return table[present.groupby([table["station"], table["year"]]).transform("any")]

    @property
    def with_excluded(self) -> "Judged | None":
        """The same with the excluded values counted, if any are excluded."""
        other = self.result.with_excluded
        return replace(self, result=other) if other else None

    @property
    def after_deductions(self) -> "Judged | None":
        """The same after the deductions, if any are made."""
        other = self.result.after_deductions
        return replace(self, result=other) if other else None

    @property
    def latest(self) -> int:
        table = (self.result.with_excluded or self.result).table
        return int(
            max(table["year"][table["capture"] >= _MOST_OF_A_YEAR], default=table["year"].max())
        )

    def binds(self, year: int) -> bool:
        return year >= (self.result.standard.applies_from or year)

    @property
    def latest_finished(self) -> int:
        """The same as `latest`, or the year before if that is not over and there is one."""
        year = self.latest
        return year - 1 if self._unfinished(year) and len(self.rows(year - 1)) else year

    def _unfinished(self, year: int) -> bool:
        return (self.last + DAY).year == year

    def when(self, year: int) -> str:
        until = f" until {self.last.day} {self.last:%B}" if self._unfinished(year) else ""
        return f"In {year}{until}"

    def rows(self, year: int) -> pd.DataFrame:
        return self.table[self.table["year"] == year]

    def overall(self, year: int) -> pd.Series:
        """Each station's verdict on all the limits."""
        verdicts = self.result.by_station["verdict"].xs(year, level="year")
        return verdicts.rename(self.station_names)[self.rows(year)["station"].unique()]

    def limit(self, row: pd.Series) -> Limit:
        return next(x for x in self.result.standard.limits if x.description == row["limit"])


def figure(value: float) -> str:
    # Never to fewer digits than it takes to tell a value from the limit beside it.
    return cell(round(value, 3), "g")


def against(row: pd.Series) -> str:
    """A row's figure, and what is allowed."""
    units = row["units"].removesuffix("s") if row["value"] == 1 else row["units"]
    return f"{figure(row['value'])} {units} against {figure(row['allowed'])} allowed"


def furthest_first(rows: pd.DataFrame) -> pd.DataFrame:
    """By the multiple of what is allowed. Where no exceedance is, each counts as one allowance."""
    multiple = rows["value"] / rows["allowed"].where(rows["allowed"] > 0, 1)
    return rows.loc[multiple.sort_values(ascending=False, kind="stable").index]


def with_caveats(result: Compliance) -> pd.DataFrame:
    """The rows that have a caveat beside the standard's, with only that in their column."""
    own = row_caveats(result)
    return result.table.assign(caveat=own)[own != ""]
