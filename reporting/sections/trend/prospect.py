"""One standard's measured years and projected ones, as the report shows them side by side."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from exceedance.monitoring.limit_rules import Limit
from exceedance.posterior.law.attainment import Attainment
from exceedance.posterior.law.limit_check import EXCEEDED, NOT_ASSESSED
from exceedance.reporting.sections.compliance.judged import Judged

PROBABLE = 0.5
SURE = 0.9  # how sure an answer must be to be a plain yes or no


@dataclass(frozen=True)
class Prospect:
    """Stations go by their names in the report."""

    measured: Judged
    projected: Attainment
    year: int
    without_scenario: Attainment | None = None

    @property
    def name(self) -> str:
        return self.measured.name

    @cached_property
    def chances(self) -> pd.DataFrame:
        """On (year, station), for the stations that can be judged in `year`, the lowest first."""
        chances = self.projected.chances("station").dropna(axis=1, subset=self.year)
        nearness = self._nearness.groupby("station").max()
        ranks = pd.DataFrame({"chance": chances.loc[self.year], "room": -nearness})
        order = ranks.dropna(subset="chance").sort_values(["chance", "room"]).index
        return chances[order].rename(columns=self.measured.station_names)

    @cached_property
    def together(self) -> pd.Series:
        """Each year's chance that all of those stations meet every limit."""
        return self.projected.judged_in(self.year).chances("city").iloc[:, 0]

    @cached_property
    def figures(self) -> pd.DataFrame:
        """Those of `Attainment`, by limit, station and year."""
        return self.projected.figures.rename(self.measured.station_names, level="station")

    @cached_property
    def limits(self) -> list[Limit]:
        """The projected ones. First the one that decides: it needs the most cut, or is nearest."""
        nearness = self._nearness.groupby("limit").max()
        lacking = (self.chances.loc[self.year] < 1).any() and self.together[self.year] < SURE
        deciding = self.projected.deciding(self.year) if lacking else 0 * nearness
        return sorted(
            self.projected.standard.limits,
            key=lambda limit: (-deciding[limit.description], -nearness[limit.description]),
        )

    @cached_property
    def _nearness(self) -> pd.Series:
        """The projected figures' upper ends, as shares of what is allowed."""
        rows = self.projected.figures.xs(self.year, level="year")
        return rows["upper"] / rows["allowed"].where(rows["allowed"] > 0, 1)

    @cached_property
    def today(self) -> pd.DataFrame:
        """Each station's rows of its last year with a verdict, or else of its last year at all."""
        rows = self.measured.table.dropna(subset="value")
        settled = (rows["verdict"] != NOT_ASSESSED) & (
            rows["year"] <= self.measured.latest_finished
        )
        last = rows["year"].groupby(rows["station"]).transform("max")
        year = rows["year"].where(settled).groupby(rows["station"]).transform("max").fillna(last)
        rows = rows[rows["year"] == year]
        return rows.assign(above=(rows["verdict"] == EXCEEDED) | (rows["value"] > rows["allowed"]))

    def of(self, limit: Limit) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A limit's figures by station, today and in `year`."""
        today = self.today[self.today["limit"] == limit.description].set_index("station")
        coming = self.figures.loc[limit.description].xs(self.year, level="year")
        return today, coming.loc[self.chances.columns]

    @property
    def unprojected(self) -> list[str]:
        """The stations that have measured, and have no chance in `year`."""
        return [name for name in self.today["station"].unique() if name not in self.chances]

    @property
    def unknown(self) -> pd.DataFrame:
        """The rows of `today` that are above a limit, and of which the projection says nothing."""
        rows = self.today
        covered = rows["limit"].isin([limit.description for limit in self.limits])
        return rows[rows["above"] & ~(covered & rows["station"].isin(self.chances.columns))]

    def probable_later(self, chances: pd.Series) -> int | None:
        """The next year in which it is probable, if it is not so in `year`."""
        first = min(
            chances.index[(chances >= PROBABLE) & (chances.index >= self.year)], default=None
        )
        return None if first == self.year else first
