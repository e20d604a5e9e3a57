"""`WeatherAdjustedTrend`: its equations, priors and PyMC graph."""

from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, field_validator, model_validator

from exceedance.models.base import Model, Scope, accelerated, same_scaling
from exceedance.models.labels import Labels
from exceedance.models.trend import design as designing
from exceedance.models.trend.design import TrendDesign, between_knots, contrasts
from exceedance.models.trend.interventions import Intervention
from exceedance.models.trend.training import TrendTraining, learn
from exceedance.models.trend.weather import annual_waves
from exceedance.monitoring.daily.statistic import checked_statistic
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import NetworkLike, as_network
from exceedance.monitoring.timeaxis import DAY, Period, times_of, within

KNOTS_PER_YEAR = {"level": 4, "own_level": 1}
MONTH = 28
# The log-normal priors of Equation 2's scales.
MEDIANS = {
    "drift": 0.05,
    "slope_sd": 0.03,
    "passing_sd": 0.04,
    "own_drift": 0.04,
    "own_slope_sd": 0.01,
}
LOG_SD = 0.5
LAGS = ("day", "month", "none")
type Parameters = dict[str, Any]


@accelerated
class WeatherAdjustedTrend(Model):
    """A daily value over the years, with the weather taken out, at one station or a city's.

    For day t and station s, the log of the value is

        y[t, s] = level[t] + own_level[t, s] + x[t] · (loading[s] β + own_β[s])
                  + Σ in_force[t, i] (effect[i] + own_effect[i, s]) + e[t, s]                (1)

    The terms x hold the season, the weekday, holidays, and smooth functions of the weather less
    what is usual for the season. Whatever is a station's own sums to zero over the stations. Each
    level is a random walk whose slope fades, and is straight between its knots:

        d level = slope dt + drift dW,     slope an autoregression with memory `slope_years`  (2)

    The network's level also has a passing part at each knot, for a season whose weather is not
    explained. It is no part of the trend, and is not carried into the coming years.

    An error is the network's, g, and the station's own, d. Each keeps some of yesterday's and of
    the last four weeks' mean:

        e[t, s] = loading[s] g[t] + d[t, s]                                                  (3)
        g[t] = memory · (g[t − 1], ḡ[t − 28 … t − 1]) + noise, and d likewise                (4)

    Past values of g and d are those that the readings show, and zero at a gap. The noise is
    normal, with a spread that follows the season.

    Parameters
    ----------
    pollutant : str
        The variable to model.
    statistic : str, optional
        "daily mean", "daily maximum", or such as "daily maximum 8-hour mean". By default daily
        data keep their own, and hourly data give the mean.
    covariates : list of str
        The weather, each taken as the network's mean. A name that ends in "wind_direction" is an
        angle, and acts together with the speed. Without any, nothing is adjusted.
    interventions : dict, optional
        For each name, (first day, last day), or the first day of a lasting one. A dict with
        `start`, `end`, and either `stations` or `controls` leaves some stations untouched.
    country : str, optional
        An ISO 3166 code, for its public holidays.
    slope_years : float
        How long a slope lasts: after so many years, 37% of it is expected to be left.

    References
    ----------
    Grange and Carslaw (2019), Using meteorological normalisation to detect interventions in air
    quality time series, Science of the Total Environment 653, do the like with random forests.

    Examples
    --------
    >>> import exceedance as ex
    >>> network = ex.simulate_city(days=730, stations=1)
    >>> model = ex.WeatherAdjustedTrend("no2", interventions={"ban": ("2024-03-01", "2024-04-15")})
    >>> [variable.name for variable in model.build(network).free_RVs]
    ['drift', 'slope_sd', 'passing_sd', 'level', 'beta', 'noise_sd', 'memory', 'noise_season',
     'effect']
    """

    pollutant: str
    statistic: str | None = None
    covariates: list[str] = Field(default_factory=list)
    interventions: dict[str, Intervention] = Field(default_factory=dict)
    country: str | None = None
    slope_years: Annotated[float, Field(ge=1, le=100)] = 10.0

    training_type = TrendTraining
    # Nothing else repeats the priors, so a subclass that changes them loses nothing.
    _hooks = ("priors",)

    def priors(self, learnt: TrendTraining) -> Parameters:
        """The priors of Equation 2's scales, made inside the graph. Time is in years.

        Parameters
        ----------
        learnt : TrendTraining
            What `learn` returned.

        Returns
        -------
        dict
            The random variables `drift`, `slope_sd` and `passing_sd`, and for a network
            `own_drift` and `own_slope_sd`.
        """
        import pymc as pm

        names = [name for name in MEDIANS if len(learnt.stations) > 1 or "own" not in name]
        return {name: pm.LogNormal(name, np.log(MEDIANS[name]), LOG_SD) for name in names}

    def _parameters(self, learnt: TrendTraining) -> Parameters:
        import pymc as pm

        p, terms = self.priors(learnt), self._term_names(learnt)
        # The finer a wave or curve, the less it is expected to matter.
        order = np.array([int(name[-1]) if name[-1].isdigit() else 1 for name in terms])
        made = [
            pm.MvNormal("level", 0, self._covariance("level", learnt, p), dims="knot"),
            pm.Normal("beta", 0, 0.3 / order, dims="term"),
            pm.LogNormal("noise_sd", np.log(0.25), 1),
            pm.Dirichlet("memory", np.array([2, 1.5, 2]), dims="lag"),
            pm.Normal("noise_season", 0, 0.3, dims="wave"),
        ]
        if self.interventions:
            made.append(pm.Normal("effect", 0, 1, dims="intervention"))
        if len(learnt.stations) > 1:
            covariance = self._covariance("own_level", learnt, p)
            made += [
                pm.MvNormal("own_level", 0, covariance, dims=("contrast", "own_knot")),
                pm.Normal("own_beta", 0, 0.1, dims=("own_term", "contrast")),
                pm.Normal("own_loading", 0, 0.25, dims="contrast"),
                pm.LogNormal("own_noise_sd", np.log(0.15), 1, dims="station"),
                pm.Dirichlet("own_memory", np.array([2, 1.5, 2]), dims="lag"),
            ]
            if self.interventions:
                made.append(pm.Normal("own_effect", 0, 0.3, dims=("intervention", "contrast")))
        return p | {variable.name: variable for variable in made}

    def _covariance(
        self, name: str, learnt: TrendTraining, p: Parameters, years: np.ndarray | None = None
    ) -> Any:
        """Equation 2, at a level's knots or at other `years`, with a wide prior on its start."""
        t = learnt.knots(KNOTS_PER_YEAR[name]) if years is None else years
        own, m = name.removesuffix("level"), self.slope_years
        walked, faded = np.minimum.outer(t, t), np.exp(-t / m)
        apart = np.exp(-np.abs(np.subtract.outer(t, t)) / m)
        sloped = m**2 * (2 * walked / m - 1 + np.add.outer(faded, faded) - apart)
        lasting = 0.5**2 + p[f"{own}drift"] ** 2 * walked + p[f"{own}slope_sd"] ** 2 * sloped
        return lasting if own else lasting + p["passing_sd"] ** 2 * np.eye(len(t))

    def _regressors(self, design: TrendDesign, times: pd.DatetimeIndex) -> dict[str, np.ndarray]:
        """What Equation 1 multiplies its parameters by, each on (time, column)."""
        learnt = design.training
        in_force = [each.in_force(times) for each in self.interventions.values()]
        return {
            name: between_knots(learnt.years(times), learnt.knots(per_year))
            for name, per_year in KNOTS_PER_YEAR.items()
        } | {
            "beta": np.c_[designing.calendar_terms(times, self.country), design.weather(times)],
            "effect": np.reshape(in_force, (-1, len(times))).T.astype(float),
        }

    def _coefficients(self, learnt: TrendTraining, p: Parameters) -> dict[str, Any]:
        """Equation 1 for each station, on (column, station), in PyMC and NumPy alike."""
        everywhere = np.ones(len(learnt.stations))
        found = {
            "level": (learnt.centre + p["level"])[:, None] * everywhere,
            "beta": p["beta"][:, None] * loading(learnt, p),
        }
        treated = np.array([np.isin(learnt.stations, each) for each in learnt.treated.values()])
        if self.interventions:
            found["effect"] = p["effect"][:, None] * treated
        if len(everywhere) > 1:
            spread, terms = contrasts(everywhere > 0), self._term_names(learnt)
            found["own_level"] = p["own_level"].T @ spread
            chosen = np.equal.outer(terms, _own_terms(terms)).astype(float)
            found["beta"] += chosen @ (p["own_beta"] @ spread)
            if self.interventions:
                among = np.array([contrasts(row) for row in treated])
                found["effect"] += (p["own_effect"][:, :, None] * among).sum(axis=1)
        return found

    def graph(self, data: TrendDesign, learnt: TrendTraining) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        # The errors of the days before the first count too, where there are readings.
        times = pd.date_range(data.times[0] - (MONTH + 1) * DAY, data.times[-1])
        logs, now = data.logs(times), slice(MONTH + 1, None)
        with pm.Model(coords=self._coords(learnt) | {"time": data.times}) as graph:
            p = self._parameters(learnt)
            p["beta"] = same_scaling(p["beta"], "intercept", learnt.centre + p["level"][0])
            x, coefficients = self._regressors(data, times), self._coefficients(learnt, p)
            regressors = pm.Data("regressors", np.hstack([x[name] for name in coefficients]))
            mean = regressors @ pt.concatenate(list(coefficients.values()))
            seen = pm.Data("seen", (~np.isnan(logs)).astype(float))
            filled = np.nan_to_num(logs, nan=learnt.centre)
            errors = Errors(learnt, p)
            past = errors.parts(seen * (pm.Data("history", filled) - mean), seen)
            sums = [part.cumsum(axis=0) for part in past]
            yesterday = [part[MONTH:-1] for part in past]
            month = [(each[MONTH:-1] - each[: -MONTH - 1]) / MONTH for each in sums]
            silent = pm.Data("after_gap", np.isnan(logs[MONTH:-1]).all(axis=1).astype(float))
            season = pm.Data("season", annual_waves(data.times, 1))
            pm.CustomDist(
                self.pollutant,
                mean[now] + errors.expected(yesterday, month),
                seen[now],
                *errors.spreads(season, silent),
                errors.loading,
                errors.own_sd,
                logp=_log_density,
                random=noisy,
                signature="(s),(s),(),(),(s),(s)->(s)",
                observed=pm.Data("logs", filled[now], dims=("time", "station")),
                dims=("time", "station"),
            )
        return graph

    def learn(self, data: xr.Dataset) -> TrendTraining:
        return self.prepare(data).training

    def prepare(
        self, data: NetworkLike, period: Period = None, training: TrendTraining | None = None
    ) -> TrendDesign:
        network, name = measured_only(as_network(data)), self.pollutant
        if training is not None:
            days = designing.fitted_days(training, network, name)
            return TrendDesign(training, name, days, times_of(days)[within(times_of(days), period)])
        network = network.isel(time=within(times_of(network), period))
        values = designing.pollutant_by_day(network, name, self.statistic)
        training, notes, doubts = learn(network, values, self.covariates, self.interventions)
        days = designing.fitted_days(training, network, name)
        days = days.sel(time=slice(training.first, training.last))
        return TrendDesign(training, name, days, times_of(days), notes + doubts, doubts)

    @field_validator("statistic")
    @classmethod
    def _daily(cls, statistic: str | None) -> str | None:
        return checked_statistic(statistic)

    @field_validator("covariates", mode="before")
    @classmethod
    def _one_name_is_a_list(cls, names: Any) -> Any:
        return [names] if isinstance(names, str) else names

    @field_validator("interventions", mode="before")
    @classmethod
    def _by_name(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError('must map names to dates, as {"ban": ("2020-03-16", "2020-05-10")}.')
        return {name: Intervention.of(each) for name, each in given.items()}

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        names = [self.pollutant, *self.covariates]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"{repeated[0]} is named twice.")
        return self

    def _term_names(self, learnt: TrendTraining) -> list[str]:
        calendar = designing.calendar_terms(pd.DatetimeIndex([learnt.first]), self.country)
        return [*calendar, *learnt.climate]

    def _coords(self, learnt: TrendTraining) -> dict[str, Any]:
        terms = self._term_names(learnt)
        return {
            "station": learnt.stations,
            "contrast": range(len(learnt.stations) - 1),
            "knot": learnt.knots(KNOTS_PER_YEAR["level"]).round(4),
            "own_knot": learnt.knots(KNOTS_PER_YEAR["own_level"]).round(4),
            "term": terms,
            "own_term": _own_terms(terms),
            "intervention": list(self.interventions),
            "lag": LAGS,
            "wave": ("sin", "cos"),
        }

    def _labels(self, prepared: TrendDesign, graph: Any) -> Labels:
        return prepared.labels()

    def _scope(self, training: TrendTraining) -> Scope:
        return Scope.of_network([self.pollutant], (training.first, training.last))


def _own_terms(terms: list[str]) -> list[str]:
    """Those in which stations differ most: the weekend, and the broadest waves and curves."""
    return [
        name
        for name in terms
        if name in ("saturday", "sunday", "season, sin 2", "season, cos 2")
        or (name.endswith(" 1") and "×" not in name)
    ]


def loading(learnt: TrendTraining, p: Parameters) -> Any:
    """How strongly each station follows the network's swings, with a mean of one."""
    if len(learnt.stations) == 1:
        return np.ones(1)
    strengths = np.exp(p["own_loading"] @ contrasts(np.ones(len(learnt.stations), bool)))
    return strengths / strengths.mean(axis=-1, keepdims=True)


class Errors:
    """Equations 3 and 4, in PyMC for every day, or in NumPy for one day of every draw."""

    def __init__(self, learnt: TrendTraining, p: Parameters) -> None:
        self.p, self.loading = p, loading(learnt, p)
        # A lone station's errors are the network's.
        self.own_sd = p.get("own_noise_sd", np.full(1, 1e-3))
        self.memories = p["memory"], p.get("own_memory", np.zeros(len(LAGS)))

    def parts(self, errors: Any, seen: Any) -> tuple[Any, Any]:
        """g on (row, 1) and d on (row, station), from errors that are zero at the gaps."""
        weight = (seen * self.loading).sum(axis=-1, keepdims=True)
        shared = errors.sum(axis=-1, keepdims=True) / (weight + 1e-12)
        return shared, errors - seen * self.loading * shared

    def expected(self, yesterday: Any, month: Any) -> Any:
        shared, own = (
            memory[..., 0, None] * day + memory[..., 1, None] * mean
            for memory, day, mean in zip(self.memories, yesterday, month, strict=True)
        )
        return self.loading * shared + own

    def spreads(self, season: Any, after_gap: Any) -> tuple[Any, Any]:
        """The sd of g's noise, and the factor on d's. After a gap, yesterday's adds to it."""
        seasonal = np.exp((season * self.p["noise_season"]).sum(axis=-1))
        shared, own = (
            seasonal / np.sqrt(1 - after_gap * memory[..., 0] ** 2) for memory in self.memories
        )
        return self.p["noise_sd"] * shared, own


def _log_density(
    value: Any, expected: Any, seen: Any, shared_sd: Any, factor: Any, *stations: Any
) -> Any:
    """Of each day's readings, whose covariance is diagonal plus one shared direction."""
    import pytensor.tensor as pt

    loadings, own_sd = (each[0] for each in stations)
    errors, precision, ratio = seen * (value - expected), own_sd**-2, (shared_sd / factor) ** 2
    along = errors @ (loadings * precision)
    widened = 1 + ratio * (seen @ (loadings**2 * precision))
    square = (errors**2 @ precision - ratio * along**2 / widened) / factor**2
    logs = seen.sum(axis=1) * pt.log(2 * np.pi * factor**2) - seen @ pt.log(precision)
    return -0.5 * (logs + pt.log(widened) + square)


def noisy(
    expected: np.ndarray, seen: Any, shared_sd: np.ndarray, factor: np.ndarray,
    loadings: np.ndarray, own_sd: np.ndarray, *, rng: Any, size: Any = None,
) -> np.ndarray:  # fmt: skip
    """Draws on (row, station) of that density."""
    shared = (shared_sd * rng.standard_normal(len(expected)))[:, None] * loadings
    return expected + shared + factor[:, None] * own_sd * rng.standard_normal(expected.shape)
