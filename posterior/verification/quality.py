"""The quality function of Stadlober et al. (Equation 3), its grades and its tables."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.posterior.draw_arrays import sample_dims
from exceedance.posterior.verification.scores import Labelled, matched

GRADES = ("excellent", "good", "satisfactory", "bad", "very bad")
PAPER_LIMIT = 50


def quality(
    forecast: Any,
    observed: Any,
    *,
    threshold: float = PAPER_LIMIT,
) -> Any:
    """The quality function Q of point forecasts, from 0 to 1; higher is better.

    Parameters
    ----------
    forecast, observed : float, array, pandas.Series or xarray.DataArray
        The point forecasts y and the observations x. Two labelled arrays are matched by label.
    threshold : float, default 50
        The limit value. Values are first multiplied by 50 / `threshold`, which carries Q to other
        limits and units.

    Returns
    -------
    float, array, pandas.Series or xarray.DataArray
        Q of each case, labelled like `forecast` if both arguments have labels.

    Notes
    -----
    Q = 1 − min(|x − y| / 10d, 1), where d = 1 + ½ √(|x − 50| + |y − 50| + 100 I_A + 1000 I_B), A is
    both at most 50, and B both at least 100.

    References
    ----------
    Stadlober et al., "Forecasting of Daily PM10 Concentrations in Brno and Graz by Different
    Regression Approaches", Equation 3.

    Examples
    --------
    >>> import exceedance as ex
    >>> ex.posterior.quality([40, 45], [40, 70]).round(2)
    array([1.  , 0.29])
    """
    if not 0 < threshold < np.inf:
        raise ExceedanceError(
            f"The quality function needs a threshold above zero, not {threshold!r}."
        )
    if isinstance(forecast, Labelled) and isinstance(observed, Labelled):
        as_series = isinstance(forecast, pd.Series)
        forecast, observed = matched(forecast, observed)
        if sample_dims(forecast):
            raise ExceedanceError("Q judges point forecasts, not draws. Use fit.point_forecast.")
        values = xr.apply_ufunc(_q, forecast.compute(), observed.compute(), threshold)
        values = values.drop_attrs().rename("quality")
        return values.to_series() if as_series else values
    return _q(np.asarray(forecast, float), np.asarray(observed, float), threshold)


def _q(forecast: np.ndarray, observed: np.ndarray, threshold: float) -> np.ndarray:
    low = np.maximum(forecast, observed) <= threshold
    high = np.minimum(forecast, observed) >= 2 * threshold
    x = observed * PAPER_LIMIT / threshold
    y = forecast * PAPER_LIMIT / threshold
    d = 1 + np.sqrt(np.abs(x - 50) + np.abs(y - 50) + 100 * low + 1000 * high) / 2
    return 1 - np.minimum(np.abs(x - y) / (10 * d), 1)


def quality_grades(q: Any) -> pd.Series:
    """Each Q's grade: "excellent" from 0.8, and one lower for each 0.2, down to "very bad".

    Parameters
    ----------
    q : array, pandas.Series or xarray.DataArray
        The result of `quality`.

    Returns
    -------
    pandas.Series
        Of the categories "excellent", "good", "satisfactory", "bad" and "very bad".

    Examples
    --------
    >>> import exceedance as ex
    >>> ex.posterior.quality_grades([0.8, 0.5, 0.1]).tolist()
    ['excellent', 'satisfactory', 'very bad']
    """
    q = q.to_series() if isinstance(q, xr.DataArray) else pd.Series(q, dtype=float)
    if not q.dropna().between(0, 1).all():
        raise ExceedanceError("Q lies between 0 and 1. Pass the result of quality.")
    grades = pd.cut(q.round(12), [0, 0.2, 0.4, 0.6, 0.8, 2], right=False, labels=GRADES[::-1])
    return grades.cat.reorder_categories(GRADES).rename("grade")


def quality_table(first: Any, second: Any) -> pd.DataFrame:
    """Days by the grade of one model's Q and another's.

    Parameters
    ----------
    first, second : array, pandas.Series or xarray.DataArray
        Each model's `quality`. Only days that both have are counted.

    Returns
    -------
    pandas.DataFrame
        The grades of `first` in rows and of `second` in columns, with the margins "sum", "%" and
        "cum %".

    References
    ----------
    Stadlober et al., "Forecasting of Daily PM10 Concentrations in Brno and Graz by Different
    Regression Approaches", Table 10.
    """
    grades = pd.DataFrame({"a": quality_grades(first), "b": quality_grades(second)}).dropna()
    if grades.empty:
        raise ExceedanceError("The two models have no day in common.")
    counts = grades.groupby(["a", "b"], observed=False).size().to_numpy().reshape(5, 5)
    table = pd.DataFrame(counts.astype(float), pd.Index(GRADES, name="grade"), GRADES)
    margins = []
    for axis in (1, 0):
        sums = table.sum(axis=axis)
        percent = 100 * sums / len(grades)
        margins.append(pd.DataFrame({"sum": sums, "%": percent, "cum %": percent.cumsum()}))
    table = pd.concat([table.join(margins[0]), margins[1].T]).rename_axis("grade")
    table.loc["sum", "sum"] = len(grades)
    return table
