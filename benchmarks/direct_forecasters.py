"""Forecasters of tomorrow's highest value itself, for `NetworkForecaster` to be judged against.

They use recent maxima; today's morning, afternoon and latest network means of ozone, NO2,
temperature, humidity and wind; the season and the weekday.
"""

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.ensemble import GradientBoostingRegressor, VotingRegressor
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from exceedance.posterior import crps

PREDICTORS = ("o3", "no2", "temperature", "humidity", "dew_point", "wind_speed")


def daily_table(network: xr.Dataset, pollutant: str, hour: int) -> tuple[pd.DataFrame, pd.Series]:
    """For each day, what was known at `hour` on the day before, and the day's highest value."""

    def by_day(hourly: pd.Series, first: int, stop: int, how: str) -> pd.Series:
        hours = hourly.index.hour
        return hourly.where((first <= hours) & (hours < stop)).resample("D").agg(how)

    highest = network[pollutant].to_pandas().max(axis=1)
    target = by_day(highest, 0, 24, "max")
    known = {
        "maximum": by_day(highest, 0, hour, "max").shift(1),
        "maximum before": target.shift(2),
        "maxima of the week": target.shift(2).rolling(7, min_periods=1).mean(),
    }
    spans = {"morning": (6, 11), "afternoon": (12, 18), "latest": (hour - 1, hour)}
    for name in dict.fromkeys([pollutant, *(name for name in PREDICTORS if name in network)]):
        mean = network[name].to_pandas().mean(axis=1)
        known |= {f"{name} {key}": by_day(mean, *s, "mean").shift(1) for key, s in spans.items()}
    angle = 2 * np.pi * target.index.day_of_year / 365.25
    known |= {f"{f.__name__} {k}": f(k * angle) for k in (1, 2) for f in (np.sin, np.cos)}
    known |= {f"weekday {day}": target.index.day_of_week == day for day in range(1, 7)}
    return pd.DataFrame(known, target.index).astype(float).ffill(), target


def guidance_table(guidance: xr.Dataset, hour: int) -> pd.DataFrame:
    """The network's means in each quarter of the day, and in the evening before."""
    means = {name: values.to_pandas().mean(axis=1) for name, values in guidance.items()}
    if "wind_direction" in means:
        speed, angle = guidance["wind_speed"], np.radians(guidance["wind_direction"])
        del means["wind_direction"]
        means |= {f.__name__: (speed * f(angle)).to_pandas().mean(axis=1) for f in (np.sin, np.cos)}
    hourly = pd.DataFrame(means)
    spans = [*((first, first + 6, 0) for first in range(0, 24, 6)), (hour, 24, 1)]
    parts = {
        first: hourly[hourly.index.hour.isin(range(first, stop))].resample("D").mean().shift(days)
        for first, stop, days in spans
    }
    table = pd.concat(parts, axis=1).ffill()
    return table.set_axis([f"forecast {name} {first}" for first, name in table], axis=1)


def _from_residuals(centres: np.ndarray, residuals: np.ndarray, power: float) -> np.ndarray:
    shares = (np.arange(1000) + 0.5) / 1000
    return np.maximum(centres + np.quantile(residuals, shares)[:, None], 0) ** (1 / power)


def guided_draws(
    network: xr.Dataset,
    guidance: xr.Dataset,
    pollutant: str,
    training: tuple[str, str],
    days: pd.DatetimeIndex,
    hour: int = 20,
) -> xr.DataArray:
    """The mean of a ridge regression and boosted trees on a root of the highest value.

    Its spread is that of its cross-validated residuals.
    """
    table, target = daily_table(network, pollutant, hour)
    power = 1 / 3 if pollutant == "pm10" else 1 / 2
    own = [name for name in table if name.startswith(("maxim", pollutant))]
    table = table.assign(**table[own] ** power).join(guidance_table(guidance, hour))
    past = table.assign(target=target**power).loc[slice(*training)].dropna()
    trees = GradientBoostingRegressor(
        n_estimators=300, learning_rate=0.03, max_depth=3, subsample=0.7, min_samples_leaf=10,
        max_features=0.3, random_state=0,
    )  # fmt: skip
    ridge = make_pipeline(StandardScaler(), RidgeCV(np.logspace(-1, 3, 13)))
    learner = VotingRegressor([("ridge", ridge), ("trees", trees)])
    x, y = past[table.columns], past["target"]
    residuals = y - cross_val_predict(learner, x, y, cv=KFold(5, shuffle=True, random_state=0))
    drawn = _from_residuals(learner.fit(x, y).predict(table.loc[days]), residuals, power)
    return xr.DataArray(drawn, {"time": days.values}, ("draw", "time"))


def station_scores(
    measured: xr.DataArray, guidance: xr.DataArray, days: pd.DatetimeIndex, hour: int = 20
) -> float:
    """The mean CRPS of each station's highest hour, by one ridge regression on square roots.

    It takes each station's and the network's recent readings and guidance, and is refitted monthly.
    """
    hourly, told = (values.to_pandas().clip(lower=0) ** 0.5 for values in (measured, guidance))
    told = told.reindex_like(hourly)
    target = hourly.resample("D").max().where(hourly.resample("D").count() >= 18)
    early, forecast = hourly[hourly.index.hour < hour].resample("D"), told.resample("D")
    terms = [early.max().shift(1), early.mean().shift(1), early.last().shift(1), target.shift(2)]
    terms += [target.shift(2).rolling(count, min_periods=1).mean() for count in (7, 28)]
    given = [forecast.max(), forecast.mean()]
    given += [*(g.shift(1) for g in given), given[0].shift(1).rolling(14, min_periods=1).mean()]
    terms = [*(term.ffill() for term in terms), *given]
    terms += [(term * 0).add(term.mean(axis=1), axis=0) for term in terms]
    weekdays = [(target * 0).add(target.index.day_of_week == day, axis=0) for day in (0, 5, 6)]
    table = pd.concat([term.stack() for term in (*terms, *weekdays, target)], axis=1)
    table, scores = table[table.iloc[:, -1].notna()], []
    dates, plain = table.index.get_level_values(0), table.columns[table.notna().mean() > 0.9]
    for month in days.to_period("M").unique():
        now = table[dates.isin(days[days.to_period("M") == month])]
        whole = now.notna().all(axis=1)
        for new, columns in ((now[whole], table.columns), (now[~whole], plain)):
            if (new := new[columns].dropna()).empty:
                continue
            past = table.loc[dates < month.start_time - pd.Timedelta(days=1), columns].dropna()
            x, y = past.to_numpy()[:, :-1], past.to_numpy()[:, -1]
            ridge = make_pipeline(StandardScaler(), RidgeCV(np.logspace(0, 3, 7))).fit(x, y)
            drawn = _from_residuals(
                ridge.predict(new.to_numpy()[:, :-1]), y - ridge.predict(x), 0.5
            )
            seen = xr.DataArray(new.to_numpy()[:, -1] ** 2, dims="case")
            scores.append(crps(xr.DataArray(drawn, dims=("draw", "case")), seen).values)
    return float(np.concatenate(scores).mean())
