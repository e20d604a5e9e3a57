"""Scores of predictive draws and of probabilities. Lower is better, unless stated.

Arguments are matched by label, and a score is NaN where the observation or the forecast is
missing. Pass measured values: filled ones (see `ex.fill_from_neighbours`) are left out.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import betaincinv

from exceedance.core.errors import ExceedanceError, require_count, require_probability
from exceedance.monitoring.quantities import FILLED_SUFFIX, UNKNOWN_UNITS
from exceedance.posterior.draw_arrays import sample_dims

Labelled: TypeAlias = xr.DataArray | pd.Series  # noqa: UP040 (isinstance needs the union itself)


def matched(forecast: Labelled, observed: Labelled) -> tuple[xr.DataArray, xr.DataArray]:
    """Both as DataArrays on the labels that they share, without filled observations."""
    first = _as_array(forecast)
    second = _as_array(observed)
    units = {array.attrs.get("units", UNKNOWN_UNITS) for array in (first, second)}
    if len(units - {UNKNOWN_UNITS}) > 1:
        raise ExceedanceError(f"Forecasts and observations differ in units: {sorted(units)}.")
    if (mark := f"{second.name}{FILLED_SUFFIX}") in second.coords:
        second = second.where(second[mark] == 0)
    cases = {dim for dim in first.dims if dim not in sample_dims(first) and first.sizes[dim] > 1}
    if extra := (cases - set(second.dims)) | (set(second.dims) - set(first.dims)):
        raise ExceedanceError(
            f"Only one of the forecasts and the observations has the dimension {extra.pop()!r}. "
            "Select or reduce it, so that each forecast has its own observation."
        )
    first, second = xr.align(first.reset_coords(drop=True), second.reset_coords(drop=True))
    if not second.size:
        raise ExceedanceError("The forecasts and the observations share no time or place.")
    return first, second


def _as_array(values: Labelled) -> xr.DataArray:
    if isinstance(values, pd.Series):
        dated = isinstance(values.index, pd.DatetimeIndex)
        values = (values.rename_axis("time") if dated else values).astype(float).to_xarray()
    if not isinstance(values, xr.DataArray):
        raise ExceedanceError(f"Expected a DataArray or a Series, not {type(values).__name__}.")
    return values


def _members(draws: xr.DataArray) -> xr.DataArray:
    if not (dims := sample_dims(draws)):
        return draws.expand_dims("member")
    stacked = draws.drop_vars(dims, errors="ignore").stack(member=dims, create_index=False)
    return stacked if stacked.chunks is None else stacked.chunk(member=-1)


def crps(draws: Labelled, observed: Labelled) -> xr.DataArray:
    """The continuous ranked probability score of each case; lower is better.

    Parameters
    ----------
    draws : xarray.DataArray or pandas.Series
        Predictive draws, along `chain` and `draw`. Without those it is a point forecast.
    observed : xarray.DataArray or pandas.Series
        What was measured, matched to the draws by label. Filled values are left out.

    Returns
    -------
    xarray.DataArray
        In the measurement's units; NaN where the observation or the forecast is missing.

    Notes
    -----
    It is mean |X − y| − mean |X − X′| / 2, over the draws X and all pairs of them, for the
    observation y. For a forecast without draws that is the absolute error.

    References
    ----------
    White et al., "Pollution State Modeling for Mexico City", Equation 7.

    Examples
    --------
    >>> import xarray as xr
    >>> import exceedance as ex
    >>> draws = xr.DataArray([[40.0], [60.0]], dims=("draw", "time"))
    >>> ex.posterior.crps(draws, xr.DataArray([50.0], dims="time")).values
    array([5.])
    """
    import scoringrules

    def score(members: np.ndarray, value: np.ndarray) -> np.ndarray:
        value = np.broadcast_to(value, members.shape[:-1])
        return scoringrules.crps_ensemble(value, members, estimator="qd")

    draws, observed = matched(draws, observed)
    return xr.apply_ufunc(
        score,
        _members(draws).astype(float),
        observed.astype(float),
        input_core_dims=[["member"], []],
        dask="parallelized",
        output_dtypes=[float],
    ).rename("crps")


def energy_score(draws: xr.DataArray, observed: xr.DataArray, over: Sequence[str]) -> xr.DataArray:
    """The CRPS of vectors; lower is better.

    Parameters
    ----------
    draws : xarray.DataArray
        Predictive draws, along `chain` and `draw`.
    observed : xarray.DataArray
        What was measured, matched to the draws by label. Filled values are left out.
    over : sequence of str
        The dimensions along which the vectors lie.

    Returns
    -------
    xarray.DataArray
        On the remaining dimensions; NaN where part of a vector is missing.

    Notes
    -----
    It is mean ‖X − y‖ − mean ‖X − X′‖ / 2, with the Euclidean norm. It depends on scale, so
    standardise quantities first. Its cost grows as draws squared.

    References
    ----------
    White et al., "Pollution State Modeling for Mexico City", Equation 9.
    """
    import scoringrules

    def score(members: np.ndarray, value: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return scoringrules.es_ensemble(value, members)

    draws, observed = matched(draws, observed)
    vectors = (
        values.drop_vars(over, errors="ignore").stack(part=over, create_index=False).astype(float)
        for values in (_members(draws), observed)
    )
    return xr.apply_ufunc(
        score,
        *(values.compute() for values in vectors),
        input_core_dims=[["member", "part"], ["part"]],
    ).rename("energy_score")


def score_draws(draws: Labelled, observed: Labelled, prob: float = 0.9) -> xr.Dataset:
    """The CRPS, the error and the coverage of each case.

    Parameters
    ----------
    draws : xarray.DataArray or pandas.Series
        Predictive draws, along `chain` and `draw`. Without those it is a point forecast.
    observed : xarray.DataArray or pandas.Series
        What was measured, matched to the draws by label. Filled values are left out.
    prob : float, default 0.9
        The central interval's probability.

    Returns
    -------
    xarray.Dataset
        `crps`; `error`, the predictive mean minus the observation; and `covered`, 1 or 0. The mean,
        mean absolute value and root mean square of `error` are the bias, MAE and RMSE. The mean of
        `covered` is the interval's coverage.

    Examples
    --------
    >>> import xarray as xr
    >>> import exceedance as ex
    >>> draws = xr.DataArray([[40.0], [60.0]], dims=("draw", "time"))
    >>> ex.posterior.score_draws(draws, xr.DataArray([70.0], dims="time")).to_dataframe()
          crps  error  covered
    time
    0     15.0  -20.0      0.0
    """
    require_probability(prob)
    draws, observed = matched(draws, observed)
    members = _members(draws)
    error = members.mean("member", skipna=False, dtype=float) - observed
    bounds = members.quantile([(1 - prob) / 2, (1 + prob) / 2], "member", skipna=False)
    lower = bounds.isel(quantile=0, drop=True)
    upper = bounds.isel(quantile=1, drop=True)
    covered = ((lower <= observed) & (observed <= upper)).where(error.notnull())
    scores = {"crps": crps(draws, observed), "error": error, "covered": covered}
    return xr.Dataset(scores).drop_attrs().compute()


def _events(probability: Labelled, occurred: Labelled) -> tuple[xr.DataArray, xr.DataArray]:
    chance, outcome = (
        values.astype(float).compute()
        for values in matched(_as_array(probability).drop_attrs(), occurred)
    )
    if sample_dims(chance) or ((chance < 0) | (chance > 1)).any():
        raise ExceedanceError("Give one probability between 0 and 1 for each case, not draws.")
    if not outcome.fillna(0).isin([0, 1]).all():
        raise ExceedanceError(
            "Outcomes must be 0, 1 or missing. Compare values with a limit first."
        )
    return chance, outcome


def decided_cases(probability: Labelled, occurred: Labelled) -> tuple[np.ndarray, np.ndarray]:
    """Probabilities and outcomes as flat arrays, of the cases that have both."""
    chance, outcome = (a.values.ravel() for a in xr.broadcast(*_events(probability, occurred)))
    known = ~np.isnan(chance + outcome)
    return chance[known], outcome[known] == 1


def brier_score(probability: Labelled, occurred: Labelled) -> xr.DataArray:
    """The Brier score of each case; lower is better.

    Parameters
    ----------
    probability : xarray.DataArray or pandas.Series
        The event's forecast probability in each case.
    occurred : xarray.DataArray or pandas.Series
        1 or True where it occurred, 0 or False where not, NaN if unknown. Matched by label.

    Returns
    -------
    xarray.DataArray
        (p − o)², for the probability p and the outcome o; NaN where either is missing.

    Examples
    --------
    >>> import pandas as pd
    >>> import exceedance as ex
    >>> ex.posterior.brier_score(pd.Series([0.9, 0.5]), pd.Series([1, 0])).values
    array([0.01, 0.25])
    """
    chance, outcome = _events(probability, occurred)
    return ((chance - outcome) ** 2).drop_attrs().rename("brier")


def log_score(probability: Labelled, occurred: Labelled) -> xr.DataArray:
    """Minus the log of the probability given to what happened; lower is better.

    Parameters
    ----------
    probability : xarray.DataArray or pandas.Series
        The event's forecast probability in each case.
    occurred : xarray.DataArray or pandas.Series
        1 or True where it occurred, 0 or False where not, NaN if unknown. Matched by label.

    Returns
    -------
    xarray.DataArray
        −log(p o + (1 − p)(1 − o)), for the probability p and the outcome o. It is infinite if what
        happened had probability zero, and NaN where either is missing.
    """
    chance, outcome = _events(probability, occurred)
    with np.errstate(divide="ignore"):
        score = -xr.apply_ufunc(np.log, chance * outcome + (1 - chance) * (1 - outcome))
    return score.drop_attrs().rename("log_score")


def reliability(
    probability: Labelled, occurred: Labelled, bins: int | Sequence[float] = 10
) -> pd.DataFrame:
    """How often the event occurred, by bin of forecast probability.

    Parameters
    ----------
    probability : xarray.DataArray or pandas.Series
        The event's forecast probability in each case.
    occurred : xarray.DataArray or pandas.Series
        1 or True where it occurred, 0 or False where not, NaN if unknown. Matched by label.
    bins : int or sequence of float, default 10
        The number of equal bins, or their edges, rising from 0 to 1.

    Returns
    -------
    pandas.DataFrame
        For each bin that has `cases`, by its lower edge: the mean `forecast` and the `observed`
        frequency. `lower` and `upper` are that frequency's 90% Jeffreys interval, for independent
        cases: quantiles of Beta(k + ½, n − k + ½) for k events in n cases, widened if need be to
        hold k / n.
    """
    if isinstance(bins, int):
        require_count("bins", bins)
    edges = np.linspace(0, 1, bins + 1) if isinstance(bins, int) else np.asarray(bins, float)
    if edges[0] != 0 or edges[-1] != 1 or (np.diff(edges) <= 0).any():
        raise ExceedanceError("The edges of the bins must rise from 0 to 1.")
    chance, outcome = decided_cases(probability, occurred)
    cases = pd.DataFrame({"forecast": chance, "observed": outcome})
    groups = cases.groupby(edges[np.digitize(chance, edges[1:-1])])
    table = groups.mean().rename_axis("from").assign(cases=groups.size())
    hits = table["observed"] * table["cases"]
    jeffreys = (hits + 0.5, table["cases"] - hits + 0.5)
    return table.assign(
        lower=np.minimum(betaincinv(*jeffreys, 0.05), table["observed"]),
        upper=np.maximum(betaincinv(*jeffreys, 0.95), table["observed"]),
    )


def roc_curve(probability: Labelled, occurred: Labelled) -> pd.DataFrame:
    """The rates of hits and false alarms, for warnings from each probability on.

    Parameters
    ----------
    probability : xarray.DataArray or pandas.Series
        The event's forecast probability in each case.
    occurred : xarray.DataArray or pandas.Series
        1 or True where it occurred, 0 or False where not, NaN if unknown. Matched by label.

    Returns
    -------
    pandas.DataFrame
        For warnings at each `threshold` or above: `hit_rate`, the share of events that are warned
        of, and `false_alarm_rate`, that of the other cases. A rate is NaN if the event never, or
        always, occurred.
    """
    chance, outcome = decided_cases(probability, occurred)
    cases = pd.DataFrame({"false_alarm_rate": ~outcome, "hit_rate": outcome})
    warned = cases.groupby(chance).sum().sort_index(ascending=False).cumsum()
    warned = warned.reindex([np.inf, *warned.index], fill_value=0)
    return (warned / cases.sum()).rename_axis("threshold")


def roc_area(probability: Labelled, occurred: Labelled) -> float:
    """The area under the `roc_curve`; higher is better.

    Parameters
    ----------
    probability : xarray.DataArray or pandas.Series
        The event's forecast probability in each case.
    occurred : xarray.DataArray or pandas.Series
        1 or True where it occurred, 0 or False where not, NaN if unknown. Matched by label.

    Returns
    -------
    float
        The share of pairs of an event and a non-event in which the event had the higher
        probability, with ties as halves. NaN unless both outcomes occur.

    Examples
    --------
    >>> import pandas as pd
    >>> import exceedance as ex
    >>> ex.posterior.roc_area(pd.Series([0.1, 0.4, 0.3, 0.8]), pd.Series([0, 0, 1, 1]))
    0.75
    """
    curve = roc_curve(probability, occurred)
    if curve.isna().any(axis=None):
        return np.nan
    return float(np.trapezoid(curve["hit_rate"], curve["false_alarm_rate"]))
