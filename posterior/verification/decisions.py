"""Warnings that fit the costs of a false alarm and of a miss (Dorling et al., Sections 2 and 4)."""

from itertools import combinations
from numbers import Real

import numpy as np
import pandas as pd
import scipy  # which loads its slow `stats` only on use

from exceedance.core.errors import ExceedanceError
from exceedance.posterior.verification.scores import Labelled, decided_cases


def cost_threshold(*, false_alarm: float, miss: float) -> float:
    """The probability from which a warning pays.

    Parameters
    ----------
    false_alarm, miss : float
        The costs c_fp of a false alarm and c_fn of a miss, above zero.

    Returns
    -------
    float
        c_fp / (c_fp + c_fn).

    References
    ----------
    Dorling et al., "Maximum Likelihood Cost Functions for Neural Network Models of Air Quality
    Data", Sections 2 and 4.

    Examples
    --------
    >>> import exceedance as ex
    >>> ex.posterior.cost_threshold(false_alarm=1, miss=3)
    0.25
    """
    for name, cost in (("false_alarm", false_alarm), ("miss", miss)):
        if not (isinstance(cost, Real) and 0 < cost < np.inf):
            raise ExceedanceError(f"The cost {name} must be a number above zero, not {cost!r}.")
    return false_alarm / (false_alarm + miss)


def decide(probability: Labelled, *, false_alarm: float = 1, miss: float = 1) -> pd.DataFrame:
    """For each case, whether to warn.

    A warning is expected to cost (1 − p) c_fp, and silence p c_fn, so it is given from the
    `cost_threshold` on. Without a probability there is no decision.

    Parameters
    ----------
    probability : xarray.DataArray or pandas.Series
        The event's forecast probability in each case.
    false_alarm, miss : float, default 1
        The costs c_fp of a false alarm and c_fn of a miss, above zero.

    Returns
    -------
    pandas.DataFrame
        For each case its `probability`, whether to `warn`, and the `expected_loss` of that choice.

    References
    ----------
    Dorling et al., "Maximum Likelihood Cost Functions for Neural Network Models of Air Quality
    Data", Sections 2 and 4.

    Examples
    --------
    >>> import pandas as pd
    >>> import exceedance as ex
    >>> ex.posterior.decide(pd.Series([0.1, 0.4]), false_alarm=1, miss=3)
       probability   warn  expected_loss
    0          0.1  False            0.3
    1          0.4   True            0.6
    """
    level = cost_threshold(false_alarm=false_alarm, miss=miss)
    if not isinstance(probability, Labelled):
        raise ExceedanceError(
            f"Expected a DataArray or a Series, not {type(probability).__name__}."
        )
    chance = probability if isinstance(probability, pd.Series) else probability.to_series()
    if {"chain", "draw"} & set(chance.index.names) or not chance.dropna().between(0, 1).all():
        raise ExceedanceError("Give one probability between 0 and 1 for each case, not draws.")
    return pd.DataFrame(
        {
            "probability": chance,
            "warn": (chance >= level).astype("boolean").mask(chance.isna()),
            "expected_loss": np.minimum((1 - chance) * false_alarm, chance * miss),
        }
    )


def warning_summary(
    probability: Labelled, occurred: Labelled, *, false_alarm: float = 1, miss: float = 1
) -> pd.Series:
    """What the warnings of `decide` would have done.

    Parameters
    ----------
    probability : xarray.DataArray or pandas.Series
        The event's forecast probability in each case.
    occurred : xarray.DataArray or pandas.Series
        1 or True where it occurred, 0 or False where not, NaN if unknown. Matched by label.
    false_alarm, miss : float, default 1
        The costs c_fp of a false alarm and c_fn of a miss, above zero.

    Returns
    -------
    pandas.Series
        The numbers of `cases`, `exceedances`, `warnings`, `hits`, `misses` and `false_alarms`.
        `hit_rate` is a share of the exceedances, and `false_alarm_ratio` of the warnings. `loss` is
        what misses and false alarms cost in all, and `expected_loss` what the probabilities
        foresaw.

    References
    ----------
    Dorling et al., "Maximum Likelihood Cost Functions for Neural Network Models of Air Quality
    Data", Table 3.
    """
    chance, outcome = decided_cases(probability, occurred)
    choices = decide(pd.Series(chance), false_alarm=false_alarm, miss=miss)
    warned = choices["warn"].to_numpy(bool)
    hits = (warned & outcome).sum()
    misses = (~warned & outcome).sum()
    false = (warned & ~outcome).sum()
    summary = {
        "cases": len(chance),
        "exceedances": hits + misses,
        "warnings": hits + false,
        "hits": hits,
        "misses": misses,
        "false_alarms": false,
        "hit_rate": hits / (hits + misses) if hits + misses else np.nan,
        "false_alarm_ratio": false / (hits + false) if hits + false else np.nan,
        "loss": false * false_alarm + misses * miss,
        "expected_loss": choices["expected_loss"].sum(),
    }
    return pd.Series(summary, dtype=float)


def mcnemar(
    probabilities: pd.DataFrame, occurred: pd.Series, *, false_alarm: float = 1, miss: float = 1
) -> pd.DataFrame:
    """McNemar's test for each pair of forecasters: do their warnings err equally often?

    Parameters
    ----------
    probabilities : pandas.DataFrame
        A column for each forecaster and a row for each case. Only rows that all have are used.
    occurred : pandas.Series
        Whether the event occurred in each case.
    false_alarm, miss : float, default 1
        The costs that set the `cost_threshold` from which each warns.

    Returns
    -------
    pandas.DataFrame
        For each pair `only_first_right`, `only_second_right`, `p_value`, `exact_p_value`, and the
        one with `fewer_errors`.

    Notes
    -----
    With b and c the cases that only the first, or only the second, gets right, `p_value` refers
    max(|b − c| − 1, 0)² / (b + c) to χ² with one degree of freedom, and `exact_p_value` refers b to
    the binomial. Both take cases as independent, and count a miss and a false alarm alike.

    References
    ----------
    Dorling et al., "Maximum Likelihood Cost Functions for Neural Network Models of Air Quality
    Data", Table 4.
    """
    level = cost_threshold(false_alarm=false_alarm, miss=miss)
    if probabilities.shape[1] < 2 or probabilities.columns.has_duplicates:
        raise ExceedanceError("McNemar's test needs two or more forecasters with distinct names.")
    shared = probabilities.dropna()
    right = {}
    for name, column in shared.items():
        chance, outcome = decided_cases(column, occurred)
        right[name] = (chance >= level) == outcome
    rows = {}
    for first, second in combinations(right, 2):
        b = int((right[first] > right[second]).sum())
        c = int((right[first] < right[second]).sum())
        rows[first, second] = {
            "only_first_right": b,
            "only_second_right": c,
            "p_value": scipy.stats.chi2.sf(max(abs(b - c) - 1, 0) ** 2 / max(b + c, 1), 1),
            "exact_p_value": min(1.0, 2 * scipy.stats.binom.cdf(min(b, c), b + c, 0.5)),
            "fewer_errors": "tie" if b == c else first if b > c else second,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["first", "second"])
