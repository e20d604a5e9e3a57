"""By when a standard is likely to be met, and what cut would meet it in a given year."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import (
    ExceedanceError,
    held_warnings,
    listing,
    require_choice,
    require_probability,
)
from exceedance.monitoring.network import NetworkLike
from exceedance.monitoring.standards import Standard, StandardLike
from exceedance.monitoring.timeaxis import times_of
from exceedance.posterior.draw_arrays import sample_dims
from exceedance.posterior.law.compliance import ComplianceCase, worst
from exceedance.posterior.law.limit_check import Checked, check_limits
from exceedance.posterior.law.limit_values import data_caveats, mismatch
from exceedance.posterior.source import Source

# They find a cut to a tenth of a percent.
_BISECTIONS = 10


def attainment(
    data: xr.Dataset,
    *,
    standard: StandardLike,
    year: int | None = None,
    observed: NetworkLike | None = None,
    level: str = "station",
    prob: float = 0.9,
) -> pd.DataFrame:
    """The chance of meeting a standard in a year, when it becomes probable, and the cut needed.

    Only the limits that the paths can be compared with count: daily paths say nothing of hourly
    limits, nor of other pollutants. The attribute `caveats` names those that are left out.

    Parameters
    ----------
    data : xarray.Dataset
        Joint paths that reach the end of `year`, such as `WeatherAdjustedTrend`'s.
    standard : str, Path, dict or Standard
        A preset's name, a TOML file, or the standard itself.
    year : int, optional
        By default the paths' last.
    observed : xarray.Dataset, optional
        What was measured before the paths start, which completes their first year.
    level : {"station", "city"}
        Each station by itself, or all of them at once.
    prob : float, default 0.9
        How likely the cut is to make it.

    Returns
    -------
    pandas.DataFrame
        `probability` of meeting every limit in `year`. `first_year` of the paths in which that is
        at least a half, if there is one. `cut` is the share by which all of the paths' values
        must be lower to raise it to `prob`: 0.2 is 20%.

    Examples
    --------
    >>> import numpy as np, pandas as pd, xarray as xr
    >>> import exceedance as ex
    >>> days = pd.date_range("2029", "2030-12-31")
    >>> values = np.linspace(15, 30, 100)[:, None, None] * np.ones((len(days), 1))
    >>> paths = xr.Dataset(
    ...     {"pm10": (("draw", "time", "station"), values)},
    ...     {"time": days, "station": ["A"]}, {"kind": "paths"},
    ... )
    >>> ex.posterior.attainment(paths, standard="eu-2030").round(2)
             probability  first_year   cut
    station
    A               0.37        <NA>  0.28
    """
    require_choice("level", level, ("city", "station"))
    require_probability(prob)
    judged = Attainment.of(data, standard, observed)
    year = judged.years[-1] if year is None else year
    require_choice("year", year, judged.years)
    if judged.chances(level).loc[year].isna().all():
        times = times_of(judged.case.source.data)
        raise ExceedanceError(
            f"{year} cannot be judged from paths of {times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}. "
            "They must reach its end, and `observed` must hold any part of it, or of the years "
            "that a limit averages, before their start. Paths of a monitor that runs in some "
            "months only may also have too few days for the standard."
        )
    return judged.table(year, prob, level)


@dataclass(frozen=True)
class Attainment:
    """Paths compared with a standard once, for all that is asked of them."""

    case: ComplianceCase
    results: list[Checked]
    caveats: list[str]
    counting: np.ndarray  # which stations the level "city" is of
    _found: dict[int, "_Cuts"] = field(default_factory=dict)  # for the years that were asked for

    @classmethod
    def of(cls, data: xr.Dataset, standard: StandardLike, observed: NetworkLike | None) -> Self:
        whole = Standard.load(standard)
        held = [name for name in whole.pollutants if Source(data).has(name)]
        case = ComplianceCase.of(data, whole, observed, pollutants=held or None)
        if case.source.kind == "observed":
            raise ExceedanceError("Attainment needs paths. For measurements, use compliance.")
        usable, caveats = assessable(case.source, case.standard)
        caveats += [text for name in held for text in data_caveats(case.source, name)]
        case = replace(case, standard=usable)
        everywhere = np.ones(case.source.data.sizes["station"], bool)
        return cls(case, case.checked(), [*caveats, *filter(None, [whole.caveat])], everywhere)

    @property
    def standard(self) -> Standard:
        return self.case.standard

    @property
    def years(self) -> list[int]:
        return self.case.years

    def judged_in(self, year: int) -> Self:
        """With the level "city" of the stations that can be judged in a year."""
        judged = self.chances("station").loc[year].notna().to_numpy()
        return replace(self, counting=judged) if judged.any() else self

    def chances(self, level: str) -> pd.DataFrame:
        """The share of draws that meet every limit, on (year, place); NaN if any is undecided."""
        states = _states(self.results)
        if level == "city":
            states = worst(states[..., self.counting], -1)[..., None]
        return pd.DataFrame(1 - states.mean(0, dtype=float), self.years, self._places(level))

    def stations_exceeding(self, year: int) -> np.ndarray:
        """The 5th, 50th and 95th percentile of how many stations exceed a limit."""
        states = _states(self.results)[:, self.years.index(year), self.counting]
        return np.percentile((states == 1).sum(axis=1), [5, 50, 95], method="inverted_cdf")

    def cuts(self, year: int, prob: float, level: str) -> pd.Series:
        """What raises the chance to `prob`. It is NaN where the measurements already exceed."""
        chance = self.chances(level).loc[year]
        if not (chance < prob - 1e-9).any():
            return 0 * chance
        needed = self._cuts(year).needed
        if level == "city":
            needed = needed[:, self.counting].max(axis=1, keepdims=True)
        cut = np.quantile(needed, prob - 1e-9, axis=0, method="inverted_cdf")
        return pd.Series(cut, chance.index).where((cut < 1) & chance.notna())

    def deciding(self, year: int) -> pd.Series:
        """In how many draws and stations each limit is the last that a growing cut would meet."""
        names = [limit.description for limit in self.standard.limits]
        return pd.Series(self._cuts(year).last_met.sum(axis=(1, 2)), names)

    def table(self, year: int, prob: float, level: str) -> pd.DataFrame:
        """That of `attainment`."""
        chances = self.chances(level)
        probable = chances >= 0.5
        table = pd.DataFrame(
            {
                "probability": chances.loc[year],
                "first_year": probable.idxmax().where(probable.any()).astype("Int64"),
                "cut": self.cuts(year, prob, level),
            }
        )
        table.attrs = {"year": year, "caveats": self.caveats}
        return table

    @cached_property
    def figures(self) -> pd.DataFrame:
        """By limit, station and year: the median, a 90% interval, and the chance of exceeding."""
        index = pd.MultiIndex.from_product([self.years, self._places("station")])
        tables = {}
        for result in self.results:
            drawn, states = (x.reshape(-1, len(index)) for x in (result.figures, result.states))
            known = np.where(np.isnan(states), np.nan, drawn)
            spread = np.quantile(known, [0.5, 0.05, 0.95], axis=0, method="nearest")
            table = pd.DataFrame(spread.T, index, ["median", "lower", "upper"])
            table = table.assign(probability=states.mean(axis=0), allowed=result.limit.most)
            tables[result.limit.description] = table.swaplevel()
        return pd.concat(tables, names=["limit", "station", "year"]).sort_index()

    def _places(self, level: str) -> pd.Index:
        stations = self.case.source.data["station"].values
        return pd.Index(stations if level == "station" else ["every station"], name="station")

    def _cuts(self, year: int) -> "_Cuts":
        if year not in self._found:
            self._found[year] = self._by_bisection(year)
        return self._found[year]

    def _by_bisection(self, year: int) -> "_Cuts":
        source = self.case.source
        standard = self.standard
        since = year - max(limit.years for limit in standard.limits)
        paths = source.data[standard.pollutants].sel(time=slice(f"{since}-12-31", str(year)))
        paths = paths.transpose(*sample_dims(paths), "time", "station").compute()
        observed = source.observed if times_of(source.data)[0].year > since else None
        states = _by_limit(self.results)[:, :, self.years.index(year)]
        failing = states == 1
        high = (states != 0).any(axis=0).astype(float)
        low = np.zeros(high.shape)
        for _ in range(_BISECTIONS):
            cut = (low + high) / 2
            kept = (1 - cut).astype(np.float32)
            kept = kept.reshape(*(paths.sizes[dim] for dim in sample_dims(paths)), 1, -1)
            lowered = paths.copy(data={name: values.data * kept for name, values in paths.items()})
            with held_warnings():  # as for the paths themselves
                results = check_limits(Source(lowered, observed), standard, [year])
            states = _by_limit(results)[:, :, 0]
            enough = (states == 0).all(axis=0)
            low = np.where(enough, low, cut)
            high = np.where(enough, cut, high)
            failing = np.where(enough, failing, states == 1)
        return _Cuts(high, failing)


class _Cuts(NamedTuple):
    needed: np.ndarray  # on (draw, station); 1 where no cut suffices
    last_met: np.ndarray  # on (limit, draw, station): whether it fails under a little less


def assessable(source: Source, standard: Standard) -> tuple[Standard, list[str]]:
    """The limits that these values can be compared with, and a sentence on the rest."""
    faults = [mismatch(source, limit, by_day=False) for limit in standard.limits]
    if all(faults):
        raise ExceedanceError(f"No limit of {standard.name} can be judged: {faults[0]}.")
    pairs = list(zip(standard.limits, faults, strict=True))
    left = listing(limit for limit, fault in pairs if fault)
    caveat = f"Not judged, since daily values cannot tell: {left} of {standard.name}."
    usable = [limit for limit, fault in pairs if not fault]
    return standard.replace(limits=usable), [caveat] if left else []


def _by_limit(results: list[Checked]) -> np.ndarray:
    """Whether each is exceeded, on (limit, draw, year, station)."""
    states = np.stack([each.states for each in results])
    return states.reshape(len(results), -1, *states.shape[-2:])


def _states(results: list[Checked]) -> np.ndarray:
    return worst(_by_limit(results), 0)
