"""Levels of pollution by weather scenario (Stadlober et al., Tables 1, 3 and 4)."""

from collections.abc import Mapping
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.daily.days import DaysLike, as_days
from exceedance.posterior.verification.quality import PAPER_LIMIT

# Each level's upper end, as a multiple of the threshold: 30, 50, 75 and 100 for one of 50.
LEVELS = {"low": 0.6, "moderate": 1.0, "high": 1.5, "very high": 2.0, "alert": np.inf}
_QUARTERS = {4: "Oct–Dec", 1: "Jan–Mar", 2: "Apr–Jun", 3: "Jul–Sep"}


def scenario_table(
    data: DaysLike,
    target: str,
    splits: Mapping[str, float | Literal["median"]],
    *,
    threshold: float = PAPER_LIMIT,
) -> pd.DataFrame:
    """The percentage of days at each level of pollution, by weather scenario.

    A scenario is a side of each split, in one quarter of the year. Days that lack a value, and
    scenarios that never occurred, are left out.

    Parameters
    ----------
    data : pandas.DataFrame
        A row for each day, with dates, as from `ex.daily_features`.
    target : str
        The column of concentrations.
    splits : mapping of str to float or "median"
        Divides the days at a value of each named column, or at its median within each quarter.
    threshold : float, default 50
        The limit value. The levels end at 0.6, 1, 1.5 and 2 times it.

    Returns
    -------
    pandas.DataFrame
        For each scenario the percentages "low", "moderate", "high", "very high" and "alert", the
        number of `days`, and their `mean`.

    References
    ----------
    Stadlober et al., "Forecasting of Daily PM10 Concentrations in Brno and Graz by Different
    Regression Approaches", Tables 1, 3 and 4.
    """
    days = as_days(data)
    days.require_dates("The table of scenarios")
    if not 0 < threshold < np.inf:
        raise ExceedanceError(f"The levels need a threshold above zero, not {threshold!r}.")
    names = [target, *splits]
    values = pd.DataFrame({name: days.values(name) for name in names}, days.times).dropna()
    if values.empty:
        raise ExceedanceError(f"No day has all of {', '.join(names)}.")
    quarters = pd.Categorical(values.index.quarter.map(_QUARTERS), list(_QUARTERS.values()))
    keys = []
    for name, cut in splits.items():
        if cut == "median":
            above = values[name] > values[name].groupby(quarters).transform("median")
        elif isinstance(cut, Real) and np.isfinite(float(cut)):
            above = values[name] > cut
        else:
            raise ExceedanceError(f'Split {name} at a number or at "median", not at {cut!r}.')
        at = cut if isinstance(cut, str) else f"{cut:g}"
        sides = ["yes", "no"] if cut == 0 and values[name].isin([0, 1]).all() else None
        codes = pd.Categorical.from_codes((~above).astype(int), sides or [f"> {at}", f"≤ {at}"])
        keys.append(pd.Series(codes, values.index, name=name))
    keys.append(pd.Series(quarters, values.index, name="months"))
    edges = [-np.inf, *(round(threshold * share, 12) for share in LEVELS.values())]
    levels = pd.get_dummies(pd.cut(values[target], edges, labels=list(LEVELS)), dtype=float)
    table = 100 * levels.set_axis(list(LEVELS), axis=1).groupby(keys).mean()
    groups = values[target].groupby(keys)
    return table.assign(days=groups.size(), mean=groups.mean())
