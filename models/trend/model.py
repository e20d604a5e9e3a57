"""`WeatherAdjustedTrend`: its equations, priors and PyMC graph."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, field_validator, model_validator

from exceedance.models.base import Model, Scope, accelerated, same_scaling
from exceedance.models.labels import Labels
from exceedance.models.trend import design as designing
from exceedance.models.trend.design import TrendDesign, between_knots, contrasts
from exceedance.models.trend.errors import MEMORY_PRIOR, lags, learn_scaling, split
from exceedance.models.trend.interventions import Intervention
from exceedance.models.trend.training import TrendTraining, learn
from exceedance.monitoring.daily.statistic import checked_statistic
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import NetworkLike, as_network
from exceedance.monitoring.quantities import MONTHLY_MEAN
from exceedance.monitoring.timeaxis import Period, times_of, within

KNOTS_PER_YEAR = {"level": 4, "own_level": 1}
# The log-normal priors of Equation 2's scales: each one's median, and the sd of its log.
SCALES = {
    "drift": (0.06, 0.8),
    "slope_sd": (0.025, 0.5),
    "passing_sd": (0.04, 0.5),
    "own_drift": (0.02, 1.0),
    "own_slope_sd": (0.01, 0.5),
    "own_passing_sd": (0.03, 1.0),
}
# Much of ozone is the hemisphere's background, which changes slowly.
_OZONE_SCALES = SCALES | {"slope_sd": (0.0125, 0.5)}
NOISE_PRIOR = 0.25, 1.0
MEMORIES = ("memory", "own_memory")
LAGS = ("day", "month", "none")
# Given the scales and the memories, these are normal, and Equation 1 is linear in them.
LINEAR = {
    "level": ("knot",),
    "beta": ("term",),
    "effect": ("intervention",),
    "own_level": ("contrast", "own_knot"),
    "own_beta": ("own_term", "contrast"),
    "own_effect": ("intervention", "contrast"),
}
# Fits of format 2 have draws of these, whose means are their `scaling`.
SAMPLED_IN_FORMAT_2 = ("own_loading", "own_noise_sd", "noise_season")
_SCALES_IN_FORMAT_2 = {
    "drift": (0.05, 0.5),
    "slope_sd": (0.03, 0.5),
    "passing_sd": (0.04, 0.5),
    "own_drift": (0.04, 0.5),
    "own_slope_sd": (0.01, 0.5),
}
type Parameters = dict[str, Any]


@accelerated
class WeatherAdjustedTrend(Model):
    """A daily value over the years, with the weather taken out, at one station or a city's.

    For day t and station s, the log of the value is

        y[t, s] = level[t] + own_level[t, s] + x[t] · (loading[s] β + own_β[s])
                  + Σ in_force[t, i] (effect[i] + own_effect[i, s]) + e[t, s]                (1)

    The terms x hold the season, the weekday, holidays, and smooth functions of the weather less
    what is usual for the season. Each station's own part sums to zero over the stations. A
    level is linear between its knots, at which it is

        level = ∫ slope dt + drift W + transient                                             (2)

    The slope is an autoregression with memory `slope_years`. The network's is around `usual_slope`
    in the fit's years, and afterwards all of it fades. A station's W is a random walk. The
    network's reverts to its mean, with a memory of two years, so that a few unusual years are not
    taken for a lasting change. The transient component, of scale `passing_sd`, is independent at
    each knot. The network's stands for a season's unexplained weather, and is no part of the trend.

    An error is the network's, g, and the station's own, d. Each is regressed on yesterday's
    and on the last four weeks' mean:

        e[t, s] = loading[s] g[t] + d[t, s]                                                  (3)
        g[t] = memory · (g[t − 1], ḡ[t − 28 … t − 1]) + noise, and d likewise                (4)

    Past values of g and d are those that the readings show, and zero at a gap. The noise is
    normal. Its scale is `noise_sd`, times factors for the station and the season that are measured
    beforehand, as are the loadings. With monthly means t is a month, and ḡ averages six.

    Parameters
    ----------
    pollutant : str
        The variable to model.
    statistic : str, optional
        "daily mean", "daily maximum", or such as "daily maximum 8-hour mean". By default daily
        data keep their own, and hourly data give the mean. "monthly mean" fits months.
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
    usual_slope : float, optional
        The yearly change that is expected before any data, on which a short record leans. By
        default it is -0.02 for particles, nitrogen oxides, SO₂, CO and benzene, 0.01 for the mean
        of ozone, and 0 for its maxima and anything else.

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
    ['drift', 'slope_sd', 'passing_sd', 'level', 'beta', 'effect', 'noise_sd', 'memory']
    """

    pollutant: str
    statistic: str | None = None
    covariates: list[str] = Field(default_factory=list)
    interventions: dict[str, Intervention] = Field(default_factory=dict)
    country: str | None = None
    slope_years: Annotated[float, Field(ge=1, le=100)] = 10.0
    usual_slope: Annotated[float, Field(ge=-0.3, le=0.3)] | None = None

    training_type = TrendTraining
    # With other priors, NUTS samples the graph. Nothing else depends on them.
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
            `own_drift`, `own_slope_sd` and `own_passing_sd`. One that is left out is zero.
        """
        import pymc as pm

        return {
            name: pm.LogNormal(name, np.log(median), log_sd)
            for name, (median, log_sd) in self._scales(learnt).items()
        }

    def _scales(self, learnt: TrendTraining) -> dict[str, tuple[float, float]]:
        scales = _OZONE_SCALES if self.pollutant == "o3" else SCALES
        scales = scales if learnt.drift_years else _SCALES_IN_FORMAT_2
        return {name: scales[name] for name in of_network(scales, learnt)}

    def _parameters(self, learnt: TrendTraining) -> Parameters:
        import pymc as pm

        p = dict(self.priors(learnt))
        sds = self._coefficient_sds(learnt)
        for name in self._linear_shapes(learnt):
            if name in KNOTS_PER_YEAR:
                moments = self._mean(name, learnt, p), self._covariance(name, learnt, p)
                p[name] = pm.MvNormal(name, *moments, dims=LINEAR[name])
            else:
                p[name] = pm.Normal(name, 0, sds[name], dims=LINEAR[name])
        p["noise_sd"] = pm.LogNormal("noise_sd", np.log(NOISE_PRIOR[0]), NOISE_PRIOR[1])
        for name in of_network(MEMORIES, learnt):
            p[name] = pm.Dirichlet(name, MEMORY_PRIOR, dims="lag")
        return p

    def _linear_shapes(self, learnt: TrendTraining) -> dict[str, tuple[int, ...]]:
        coords = self._coords(learnt)
        return {
            name: tuple(len(coords[dim]) for dim in LINEAR[name])
            for name in of_network(LINEAR, learnt)
            if self.interventions or "effect" not in name
        }

    def _coefficient_sds(self, learnt: TrendTraining) -> dict[str, Any]:
        # The prior sd falls with the order of a harmonic or polynomial.
        order = [int(name[-1]) if name[-1].isdigit() else 1 for name in self._term_names(learnt)]
        return {"beta": 0.3 / np.array(order), "effect": 1.0, "own_beta": 0.1, "own_effect": 0.3}

    def _mean(
        self, name: str, learnt: TrendTraining, p: Parameters, years: np.ndarray | None = None
    ) -> np.ndarray:
        """Of Equation 2, at a level's knots or at other `years`. It is zero without a slope."""
        knots = learnt.knots(KNOTS_PER_YEAR[name])
        m = self.slope_years
        t = knots if years is None else years
        slope = np.log1p(learnt.usual_slope) if name == "level" and "slope_sd" in p else 0
        ahead = np.maximum(t - knots[-1], 0)
        return slope * (t - ahead - knots[-1] / 2 - m * np.expm1(-ahead / m))

    def _covariance(
        self, name: str, learnt: TrendTraining, p: Parameters, years: np.ndarray | None = None
    ) -> Any:
        """Equation 2, at a level's knots or at other `years`, with a wide prior on its start."""
        t = learnt.knots(KNOTS_PER_YEAR[name]) if years is None else years
        own = name.removesuffix("level")
        parts = _level_parts(tuple(t), self.slope_years, None if own else learnt.drift_years)
        return 0.5**2 + sum(p[own + sd] ** 2 * part for sd, part in parts.items() if own + sd in p)

    def _regressors(self, design: TrendDesign, times: pd.DatetimeIndex) -> dict[str, np.ndarray]:
        """What Equation 1 multiplies its parameters by, each on (time, column)."""
        learnt = design.training
        in_force = [each.in_force(times, learnt.monthly) for each in self.interventions.values()]
        calendar = designing.calendar_terms(times, self.country, learnt.monthly)
        return {
            name: between_knots(learnt.years(times), learnt.knots(per_year))
            for name, per_year in KNOTS_PER_YEAR.items()
        } | {
            "beta": np.c_[calendar, design.weather(times)],
            "effect": np.reshape(in_force, (-1, len(times))).T.astype(float),
        }

    def _coefficients(self, learnt: TrendTraining, p: Parameters) -> dict[str, Any]:
        """Equation 1 for each station, on (..., column, station), in PyMC and NumPy alike.

        It has the parts whose parameters are given, and lacks the `centre` of the logs.
        """
        everywhere = np.ones(len(learnt.stations))
        spread = contrasts(everywhere > 0)
        terms = self._term_names(learnt)
        chosen = np.equal.outer(terms, _own_terms(terms)).astype(float)
        treated = np.array([np.isin(learnt.stations, each) for each in learnt.treated.values()])
        among = np.array([contrasts(row) for row in treated])
        parts = {
            "level": ("level", lambda v: v[..., None] * everywhere),
            "beta": ("beta", lambda v: v[..., None] * learnt.loading),
            "effect": ("effect", lambda v: v[..., None] * treated),
            "own_level": ("own_level", lambda v: v.mT @ spread),
            "own_beta": ("beta", lambda v: chosen @ (v @ spread)),
            "own_effect": ("effect", lambda v: (v[..., None] * among).sum(axis=-2)),
        }
        found: dict[str, Any] = {}
        for name, (part, by_station) in parts.items():
            if name in p:
                found[part] = found.get(part, 0) + by_station(p[name])
        return found

    def graph(self, data: TrendDesign, learnt: TrendTraining) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        # The errors of the days before the first count too, where there are readings.
        times = learnt.with_lags(data.times)
        now = slice(learnt.window + 1, None)
        logs = data.logs(times)
        with pm.Model(coords=self._coords(learnt) | {"time": data.times}) as graph:
            p = self._parameters(learnt)
            p["beta"] = same_scaling(p["beta"], "intercept", learnt.centre + p["level"][0])
            x = self._regressors(data, times)
            coefficients = self._coefficients(learnt, p)
            regressors = pm.Data("regressors", np.hstack([x[name] for name in coefficients]))
            mean = learnt.centre + regressors @ pt.concatenate(list(coefficients.values()))
            seen = pm.Data("seen", (~np.isnan(logs)).astype(float))
            filled = np.nan_to_num(logs, nan=learnt.centre)
            parts = split(seen * (pm.Data("history", filled) - mean), seen, learnt.loading)
            past = [lags(part, learnt.window) for part in parts]
            shared, own = data.spreads(data.times)
            pm.CustomDist(
                self.pollutant,
                mean[now] + expected_errors(learnt, p, *past),
                seen[now],
                p["noise_sd"] * pm.Data("shared_spread", shared[:, None] * learnt.loading),
                p["noise_sd"] * pm.Data("own_spread", own),
                logp=_log_density,
                random=noisy,
                signature="(s),(s),(s),(s)->(s)",
                observed=pm.Data("logs", filled[now], dims=("time", "station")),
                dims=("time", "station"),
            )
        return graph

    def learn(self, data: xr.Dataset) -> TrendTraining:
        return self.prepare(data).training

    def prepare(
        self, data: NetworkLike, period: Period = None, training: TrendTraining | None = None
    ) -> TrendDesign:
        network = measured_only(as_network(data))
        name = self.pollutant
        if training is not None:
            days = designing.fitted_days(training, network, name)
            return TrendDesign(training, name, days, times_of(days)[within(times_of(days), period)])
        network = network.isel(time=within(times_of(network), period))
        values = designing.pollutant_by_day(network, name, self.statistic)
        training, notes, doubts = learn(network, values, self.covariates, self.interventions)
        if self.usual_slope is not None:
            training = training.replace(usual_slope=self.usual_slope)
        days = designing.fitted_days(training, network, name)
        days = days.sel(time=slice(training.first, training.last))
        design = TrendDesign(training, name, days, times_of(days), notes + doubts, doubts)
        x = self._regressors(design, design.times)
        regressors = np.c_[x["own_level"], x["beta"], x["effect"]]
        scaling = learn_scaling(
            design.logs(design.times), regressors, design.times, training.window
        )
        return replace(design, training=training.replace(scaling=scaling))

    @field_validator("statistic")
    @classmethod
    def _daily(cls, statistic: str | None) -> str | None:
        return statistic if statistic == MONTHLY_MEAN else checked_statistic(statistic)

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
        return [*designing.calendar_names(self.country, learnt.monthly), *learnt.climate]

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
        }

    def _derived(self) -> set[str]:
        return set(SAMPLED_IN_FORMAT_2)

    def _labels(self, prepared: TrendDesign, graph: Any) -> Labels:
        return prepared.labels()

    def _scope(self, training: TrendTraining) -> Scope:
        return Scope.of_network([self.pollutant], (training.first, training.last))


@lru_cache(maxsize=8)
def _level_parts(
    years: tuple[float, ...], slope_years: float, drift_years: float | None
) -> dict[str, np.ndarray]:
    """The covariance of each part of Equation 2, by the name of the scale that multiplies it."""
    t = np.array(years)
    m = slope_years
    walked = np.minimum.outer(t, t)
    apart = np.abs(np.subtract.outer(t, t))
    faded = np.exp(-t / m)
    return {
        "slope_sd": m**2 * (2 * walked / m - 1 + np.add.outer(faded, faded) - np.exp(-apart / m)),
        "drift": drift_years / 2 * np.exp(-apart / drift_years) if drift_years else walked,
        "passing_sd": np.eye(len(t)),
    }


def _own_terms(terms: list[str]) -> list[str]:
    """Those in which stations differ most: the weekend, and the lowest orders of each basis."""
    return [
        name
        for name in terms
        if name in ("saturday", "sunday", "season, sin 2", "season, cos 2")
        or (name.endswith(" 1") and "×" not in name)
    ]


def of_network(names: Iterable[str], learnt: TrendTraining) -> list[str]:
    """A lone station has no parameters of its own."""
    return [name for name in names if len(learnt.stations) > 1 or not name.startswith("own")]


def expected_errors(learnt: TrendTraining, p: Parameters, shared: Any, own: Any) -> Any:
    """Equations 3 and 4 without the noise, from the `lags` of g and of d.

    It is in PyMC for every day, or in NumPy for one day of every draw.
    """
    found = 0
    for name, loading, (last, mean) in (("memory", learnt.loading, shared), ("own_memory", 1, own)):
        if name in p:
            found += loading * (p[name][..., 0, None] * last + p[name][..., 1, None] * mean)
    return found


def _log_density(value: Any, expected: Any, seen: Any, shared_sd: Any, own_sd: Any) -> Any:
    """Of each day's readings, whose covariance is diagonal plus one shared direction."""
    import pytensor.tensor as pt

    errors = seen * (value - expected) / own_sd
    direction = seen * shared_sd / own_sd
    widened = 1 + (direction**2).sum(axis=-1)
    square = (errors**2).sum(axis=-1) - (errors * direction).sum(axis=-1) ** 2 / widened
    logs = (seen * pt.log(2 * np.pi * own_sd**2)).sum(axis=-1)
    return -0.5 * (logs + pt.log(widened) + square)


def noisy(
    expected: np.ndarray, seen: Any, shared_sd: np.ndarray, own_sd: np.ndarray,
    *, rng: Any, size: Any = None,
) -> np.ndarray:  # fmt: skip
    """Draws on (..., station) of that density."""
    shared = shared_sd * rng.standard_normal((*expected.shape[:-1], 1))
    return expected + shared + own_sd * rng.standard_normal(expected.shape)
