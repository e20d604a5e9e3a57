"""The prior predictive check of any model: data sets drawn from its graph."""

import html
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from exceedance.core.errors import ExceedanceError, listing, require_count
from exceedance.inference import generic
from exceedance.inference import graph as graphs
from exceedance.inference.family import Request
from exceedance.inference.fitting import family_of
from exceedance.models.base import Model
from exceedance.models.draws import resolve_seed
from exceedance.models.labels import labels_of
from exceedance.monitoring.timeaxis import Period

_STATISTICS = ["minimum", "mean", "99th percentile", "maximum"]
_TAILS = ["above the maximum", "negative", "absurd"]
_ABSURD = 5  # times the largest measured size
_RARE = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class PriorCheck:
    """The result of `prior_check`.

    Attributes
    ----------
    table : pandas.DataFrame
        For each variable, the minimum, mean, 99th percentile and maximum as `measured`, and
        their `5%`, `50%` and `95%` points among the data sets that the prior draws.
    tails : pandas.DataFrame
        For each variable, the shares of all drawn values that are `above the maximum` that was
        measured, `negative`, and `absurd`: not finite, or over five times the largest measured.
    problems : list of str
        Empty, unless over 1% of the values are absurd, or under 1% of the data sets reach the
        measured mean from either side or the measured 99th percentile.
    """

    table: pd.DataFrame
    tails: pd.DataFrame
    problems: list[str]

    @property
    def _verdict(self) -> str:
        return "\n".join(self.problems) or "The prior covers the data, and is seldom absurd."

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.4g}".format)
        tails = self.tails.to_string(float_format="{:.1%}".format)
        return f"{self._verdict}\n\n{table}\n\n{tails}"

    def _repr_html_(self) -> str:
        return (
            f'<pre style="white-space: pre-wrap">{html.escape(self._verdict)}</pre>'
            + self.table.to_html(float_format="{:.4g}".format)
            + self.tails.to_html(float_format="{:.1%}".format)
        )


@dataclass(frozen=True)
class _Observed:
    """An observed variable, with those of its values that were measured."""

    variable: Any
    known: np.ndarray
    measured: np.ndarray
    back: Callable[[np.ndarray], np.ndarray] = np.asarray


def prior_check(
    model: Model,
    data: Any,
    *,
    period: Period = None,
    draws: int = 500,
    seed: int | None = None,
    guidance: Any = None,
) -> PriorCheck:
    """Draw data sets from a model's prior, and set their tails beside those of the measurements.

    The values are drawn where there are measurements, in their units. As in `fit.predict`, a
    model with lags draws each time given the measurements before it.

    Parameters
    ----------
    model : Model
        A shipped model, or one of your own.
    data : pandas.DataFrame or xarray.Dataset
        A table of days, a network or daily counts, as for `ex.fit`.
    period : str or (first, last), optional
        The days to use, both ends included.
    draws : int
        How many data sets to draw. One is held in memory at a time.
    seed : int, optional
        Makes the result repeatable.
    guidance : xarray.Dataset, pandas.DataFrame or "measured", optional
        As for `ex.fit`.

    Returns
    -------
    PriorCheck

    Examples
    --------
    >>> import exceedance as ex
    >>> network = ex.simulate_city(days=90, stations=1)
    >>> days = ex.daily_features(network, "pm10", calendar=["weekend"]).dropna()
    >>> wide = {"intercept": ex.Prior("Normal", mu=0, sigma=10)}
    >>> model = ex.GammaGLM(target="pm10", covariates=["weekend"], priors=wide)
    >>> ex.prior_check(model, days, seed=1).problems[0][:30]
    'The prior of pm10 is too wide:'
    """
    family_of(model)  # raises unless it is a model
    require_count("draws", draws, least=100)  # fewer could not show a share of 1%
    data = model._guided(data, guidance)
    request = Request(model, data, period, "prior", resolve_seed(seed), False, {})
    graph = generic.training_graph(request, model.prepare(data, period))
    _require_no_prior_potential(graph)
    observed = _observed(graph)
    tables = {}
    tails = {}
    problems = []
    for name, drawn in _summaries(graph, observed, draws, request.seed).items():
        measured = _summary(observed[name].measured, observed[name].measured)
        points = np.quantile(drawn[_STATISTICS], [0.05, 0.5, 0.95], axis=0, method="nearest")
        tables[name] = pd.DataFrame(points.T, _STATISTICS, ["5%", "50%", "95%"])
        tables[name].insert(0, "measured", pd.Series(measured))
        tails[name] = drawn[_TAILS].mean()
        problems += _problems(name, drawn, measured)
    return PriorCheck(
        pd.concat(tables, names=["variable", "statistic"]),
        pd.DataFrame(tails).T.rename_axis("variable"),
        problems,
    )


def _require_no_prior_potential(graph: Any) -> None:
    if potentials := [potential.name for potential in graphs.prior_potentials(graph)]:
        raise ExceedanceError(
            f"The Potential {listing(potentials)} is part of the prior, and draws would ignore "
            "it. Write it as a distribution, such as pm.Truncated."
        )


def _observed(graph: Any) -> dict[str, _Observed]:
    """The outcomes in their own units, or if the graph has none, what it observes instead."""
    found = {}
    for name, outcome in labels_of(graph).outcomes.items():
        measured = np.where(outcome.cells >= 0, outcome.measured.flat[outcome.cells], np.nan)
        known = ~np.isnan(measured)
        found[name] = _Observed(graph[outcome.variable], known, measured[known], outcome.back)
    for variable in () if found else graph.observed_RVs:
        measured = graph.rvs_to_values[variable].eval(mode=graphs.INTERPRETED)
        known = ~np.isnan(measured)
        found[variable.name] = _Observed(variable, known, measured[known])
    if empty := [name for name, each in found.items() if not each.measured.size]:
        raise ExceedanceError(f"The data have no value of {listing(empty)} to check against.")
    return found


def _summaries(
    graph: Any, observed: dict[str, _Observed], draws: int, seed: int
) -> dict[str, pd.DataFrame]:
    """For each variable, a row for each data set that is drawn."""
    from pymc.pytensorf import compile

    rows: dict[str, list[dict[str, float]]] = {name: [] for name in observed}
    variables = [each.variable for each in observed.values()]
    with graphs.PYMC_LOCK:
        draw = compile([], variables, random_seed=seed, mode=graphs.INTERPRETED)
    with np.errstate(all="ignore"):  # an overflow is counted as absurd
        for _ in range(draws):
            try:
                drawn = draw()
            except (NotImplementedError, ValueError) as error:
                raise ExceedanceError(
                    f"The prior cannot be drawn from: {str(error).splitlines()[0]}. It needs "
                    "proper priors that keep each parameter in its range, and a pm.CustomDist "
                    "needs `dist` or `random`."
                ) from error
            for (name, each), values in zip(observed.items(), drawn, strict=True):
                rows[name].append(_summary(each.back(values)[each.known], each.measured))
    return {name: pd.DataFrame(found) for name, found in rows.items()}


def _summary(values: np.ndarray, measured: np.ndarray) -> dict[str, float]:
    values = np.where(np.isnan(values), np.inf, values)
    # An event that never happened may still happen.
    absurd = np.abs(values) > _ABSURD * (np.abs(measured).max() or 1)
    high = np.quantile(values, 0.99, method="nearest")
    statistics = values.min(), values.mean(), high, values.max()
    tails = np.mean(values > measured.max()), np.mean(values < 0), absurd.mean()
    return dict(zip(_STATISTICS + _TAILS, map(float, statistics + tails), strict=True))


def _problems(name: str, drawn: pd.DataFrame, measured: dict[str, float]) -> list[str]:
    found = []
    if (share := drawn["absurd"].mean()) > _RARE:
        largest = max(measured["maximum"], -measured["minimum"])
        found.append(
            f"The prior of {name} is too wide: {share:.1%} of its values are not finite, or over "
            f"{_ABSURD} times the largest measured, {largest:.4g}."
        )
    reaching = [
        ("a mean as low", "mean", drawn["mean"] <= measured["mean"]),
        ("a mean as high", "mean", drawn["mean"] >= measured["mean"]),
        (
            "a 99th percentile as high",
            "99th percentile",
            drawn["99th percentile"] >= measured["99th percentile"],
        ),
    ]
    return found + [
        f"The prior of {name} misses the data: {reached.mean():.1%} of its data sets have {words} "
        f"as the measured {measured[statistic]:.4g}."
        for words, statistic, reached in reaching
        if reached.mean() < _RARE
    ]
