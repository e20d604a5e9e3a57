"""From a trend's parameters to its past: the series, its slopes and changes, and the effects."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import norm

from exceedance.models.gap_filling import mean_present
from exceedance.models.trend import weather
from exceedance.models.trend.design import TrendDesign
from exceedance.models.trend.paths import TrendDraws
from exceedance.models.trend.training import YEAR
from exceedance.monitoring.angles import harmonics
from exceedance.monitoring.timeaxis import times_of
from exceedance.posterior.summaries import summarise

# The months and days compared on each side. Half-years see brief changes, and years smaller ones.
_SPANS = {6: 182, 12: 365}
# A listed change exceeds so many standard errors. Every day is tried, so two would be too few.
_STANDARD_ERRORS = 3


def intervals(draws: xr.DataArray, prob: float) -> pd.DataFrame:
    table = summarise(draws, prob)
    table.attrs = {}
    return table


def _labelled(values: np.ndarray, design: TrendDesign, **rows: object) -> xr.DataArray:
    coords = rows | {"station": design.days["station"].values}
    return xr.DataArray(values, coords, ("draw", *coords))


def _residuals(draws: TrendDraws, parts: tuple[str, ...]) -> np.ndarray:
    """The logs on (time, station), less the posterior mean of some parts of Equation 1."""
    design = draws.design
    x = draws.model._regressors(design, design.times)
    fitted = [x[n] @ each.mean(axis=0) for n, each in draws.coefficients.items() if n in parts]
    return design.logs(design.times) - design.training.centre - sum(fitted)


def log_trend(draws: TrendDraws, times: pd.DatetimeIndex, interventions: bool) -> xr.DataArray:
    """The levels and interventions, raised by what seasons, weather and errors add to a mean."""
    parts = ("level", "own_level", "effect")
    x = draws.model._regressors(draws.design, times)
    added = np.log(mean_present(np.exp(_residuals(draws, parts)), 0))
    logs = draws.logs({name: x[name] for name in parts if interventions or name != "effect"})
    logs += draws.design.training.centre + added - (draws.transient @ x["level"].T)[..., None]
    return _labelled(logs, draws.design, time=times.rename("time"))


def running(design: TrendDesign, times: xr.DataArray) -> xr.DataArray:
    """Which times lie between each station's first reading and its last."""
    read = design.days[design.pollutant].notnull()
    return (read.idxmax("time") <= times) & (times <= read[::-1].idxmax("time"))


def slopes(logs: xr.DataArray, used: xr.DataArray | bool) -> xr.DataArray:
    """By least squares, per year; NaN where less than about a year is used."""
    years = xr.DataArray((times_of(logs) - times_of(logs)[0]) / YEAR, [times_of(logs)]).where(used)
    years = (years - years.mean("time")).where(years.max("time") - years.min("time") > 0.9)
    return (logs * years).sum("time") / (years**2).sum("time", min_count=1)


def log_effects(draws: TrendDraws) -> xr.DataArray:
    """On (draw, intervention, station); NaN at controls, and where an effect is not identified."""
    design = draws.design
    seen = ~np.isnan(draws.design.measured)
    names = list(draws.model.interventions)
    values = np.full((len(draws), len(names), seen.shape[1]), np.nan)
    for row, (name, each) in enumerate(draws.model.interventions.items()):
        identified = np.isin(design.training.stations, design.training.treated[name])
        identified &= each.identified_by(design.times, seen, design.training.monthly)
        values[:, row, identified] = draws.coefficients["effect"][:, row, identified]
    return _labelled(values, design, intervention=np.array(names, object))


def weather_effects(draws: TrendDraws, prob: float) -> pd.DataFrame:
    training = draws.design.training
    tables = {}
    beta = pd.DataFrame(draws.of_weather.mean(axis=-1), columns=list(training.climate))
    read = draws.design.times[~np.isnan(draws.design.measured).all(axis=1)]
    average_day = weather.seasons(read).mean(axis=0)
    for name, each in training.inputs.items():
        if weather.is_direction(name):
            values = np.arange(0, 361, 15.0)
            terms = harmonics(np.radians(values), weather.HARMONICS)
        else:
            values = np.unique(np.linspace(*each.span, 25))
            terms = each.basis(values**each.power)
        names = weather.term_names(name, [name])
        usual = [average_day @ training.climate[term] for term in names]
        logs = beta[names].to_numpy() @ (terms - usual).T
        drawn = xr.DataArray(np.expm1(logs), {"value": values}, ("draw", "value"))
        tables[name] = intervals(drawn, prob)
    if not tables:
        nothing = pd.MultiIndex.from_tuples([], names=["covariate", "value"])
        return pd.DataFrame(index=nothing, columns=["mean", "lower", "upper"], dtype=float)
    return pd.concat(tables, names=["covariate"])


def changes(draws: TrendDraws, at_least: float, prob: float) -> pd.DataFrame:
    """Change points, from the adjusted days themselves, since the fitted level smooths a step."""
    times = draws.design.times
    p = draws.parameters
    days = pd.Series(mean_present(_residuals(draws, ("own_level", "beta", "effect")), 1))
    # The variance of a mean of n errors is about long_run / n, or short_run / n for small n.
    memory = p.get("memory", np.zeros((1, 2)))
    long_run = np.mean((p["noise_sd"] / (1 - memory[:, :2].sum(axis=1))) ** 2)
    short_run = np.mean((p["noise_sd"] / (1 - memory[:, :1].sum(axis=1))) ** 2)
    rows: dict[pd.Timestamp, list] = {}
    for months, length in _SPANS.items():
        span = months if draws.design.training.monthly else length
        before, after = (
            each.rolling(span, min_periods=max(span // 4, 2)).agg(["mean", "count"]).sort_index()
            for each in (days.shift(), days[::-1])
        )
        moves = (after["mean"] - before["mean"]).fillna(0).to_numpy()
        # Each side averages the transient component of a knot every three months.
        transient = 2 * np.mean(p.get("passing_sd", 0) ** 2) * 3 / months
        errors = np.sqrt(
            long_run * (1 / before["count"] + 1 / after["count"]) + transient
        ).to_numpy()
        z_scores = np.nan_to_num(np.abs(moves) / errors) * (np.abs(np.expm1(moves)) >= at_least)
        for date in rows:
            z_scores[np.abs((times - date).days) < length] = 0
        while z_scores.max() > _STANDARD_ERRORS:
            peak = int(z_scores.argmax())
            near = slice(max(peak - span, 0), peak + span)
            z_scores[near] = 0
            read = days[near].dropna()
            steps = _step_days(np.sign(moves[peak]) * read.to_numpy(), short_run, prob)
            date, *bounds = times[read.index[steps]]
            sizes = np.expm1([moves[peak], *norm.interval(prob, moves[peak], errors[peak])])
            rows.setdefault(date, [*bounds, *sizes, months])
    columns = ["earliest", "latest", "mean", "lower", "upper", "months"]
    table = pd.DataFrame(rows.values(), pd.DatetimeIndex(list(rows), name="date"), columns)
    return table.sort_index()


def _step_days(values: np.ndarray, variance: float, prob: float) -> np.ndarray:
    """The likeliest first day of one step upward, and the ends of its interval."""
    count = len(values)
    earlier = np.arange(1, len(values))
    cusum = np.maximum(-np.cumsum(values - values.mean())[:-1], 0)
    log_chance = cusum**2 * count / (earlier * (count - earlier)) / (2 * variance)
    chance = np.cumsum(np.exp(log_chance - log_chance.max()))
    first, last = np.searchsorted(chance / chance[-1], [(1 - prob) / 2, (1 + prob) / 2])
    best = log_chance.argmax()
    return 1 + np.array([best, min(first, best), max(last, best)])
