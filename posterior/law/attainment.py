"""By when a standard is likely to be met, and what cut would meet it in a given year."""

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
from exceedance.posterior.law.compliance import ComplianceCase, worst
from exceedance.posterior.law.limit_check import check_limits
from exceedance.posterior.law.limit_values import data_caveats, mismatch
from exceedance.posterior.source import Source

# They find a cut to a tenth of a percent.
_HALVINGS = 10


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

    Only the limits that the paths can be held against count: daily paths say nothing of hourly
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
    whole = Standard.load(standard)
    held = [name for name in whole.pollutants if Source(data).has(name)]
    case = ComplianceCase.of(data, whole, observed, pollutants=held or None)
    source, year = case.source, case.years[-1] if year is None else year
    if source.kind == "observed":
        raise ExceedanceError("Attainment needs paths. For measurements, use compliance.")
    require_choice("year", year, case.years)
    judged, caveats = assessable(source, case.standard)
    meets = _meets(source, judged, case.years, level)
    probable = meets >= 0.5
    chance = meets[case.years.index(year)]
    if np.isnan(chance).all():
        raise ExceedanceError(
            f"{year} cannot be judged from paths of {times_of(source.data)[0]:%Y-%m-%d} to "
            f"{times_of(source.data)[-1]:%Y-%m-%d}. They must reach its end, and `observed` must "
            "hold any part of it, or of the years that a limit averages, before their start."
        )
    first = np.where(probable.any(axis=0), np.array(case.years)[probable.argmax(axis=0)], np.nan)
    cut = np.zeros(len(chance))
    if (chance < prob).any():
        cut = np.where(chance < prob, _cut(source, judged, year, level, prob), 0)
    names = source.data["station"].values if level == "station" else ["every station"]
    table = pd.DataFrame(
        {
            "probability": chance,
            "first_year": pd.array(first, "Int64"),
            "cut": np.where(np.isnan(chance), np.nan, cut),
        },
        pd.Index(names, name="station"),
    )
    caveats += [text for name in held for text in data_caveats(source, name)]
    table.attrs = {"year": year, "caveats": [*caveats, *filter(None, [whole.caveat])]}
    return table


def assessable(source: Source, standard: Standard) -> tuple[Standard, list[str]]:
    """The limits that these values can be held against, and a sentence on the rest."""
    faults = [mismatch(source, limit, by_day=False) for limit in standard.limits]
    if all(faults):
        raise ExceedanceError(f"No limit of {standard.name} can be judged: {faults[0]}.")
    pairs = list(zip(standard.limits, faults, strict=True))
    left = listing(limit for limit, fault in pairs if fault)
    caveat = f"Not judged, since daily values cannot tell: {left} of {standard.name}."
    usable = [limit for limit, fault in pairs if not fault]
    return standard.replace(limits=usable), [caveat] if left else []


def _meets(source: Source, standard: Standard, years: list[int], level: str) -> np.ndarray:
    """The share of draws that meet every limit, on (year, place); NaN if any is undecided."""
    states = worst(np.stack([x.states for x in check_limits(source, standard, years)]), 0)
    states = states.reshape(-1, *states.shape[-2:])
    return 1 - (worst(states, -1)[..., None] if level == "city" else states).mean(0, dtype=float)


def _cut(source: Source, standard: Standard, year: int, level: str, prob: float) -> np.ndarray:
    """By halving. It is NaN where what was measured already breaks a limit."""
    since = year - max(limit.years for limit in standard.limits)
    paths = source.data[standard.pollutants].sel(time=slice(f"{since}-12-31", str(year)))
    paths = paths.transpose(..., "station").compute()  # each station has its own cut
    observed = source.observed if times_of(source.data)[0].year > since else None
    low, high = np.zeros(1), np.ones(1)
    for _ in range(_HALVINGS):
        cut = (low + high) / 2
        kept = (1 - cut).astype(np.float32)
        lowered = paths.copy(data={name: values.data * kept for name, values in paths.items()})
        with held_warnings():  # as for the paths themselves
            enough = _meets(Source(lowered, observed), standard, [year], level)[0] >= prob - 1e-9
        low, high = np.where(enough, low, cut), np.where(enough, cut, high)
    return np.where(high < 1, high, np.nan)
