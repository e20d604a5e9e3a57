"""Simulation-based calibration of `SpaceTimeAR`'s samplers. Truths come from the PyMC priors."""

import threading
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from exceedance.inference.space_time.augmentation import sample_augmented
from exceedance.inference.space_time.fitting import sample_by_nuts
from exceedance.inference.space_time.gaps import SeriesWithGaps
from exceedance.inference.space_time.gibbs import sample_gibbs
from exceedance.inference.validation.calibration.ranks import Case, Trial
from exceedance.models.priors import Prior
from exceedance.models.space_time.design import Scaling, SpaceTimeTraining
from exceedance.models.space_time.model import SpaceTimeAR
from exceedance.models.space_time.problem import SpaceTimeProblem

_STATIONS = ["A", "B", "C", "D"]
_LAGS = [1, 2]
_TIMES = pd.date_range("2020-01-01", periods=60, freq="h")
_GAP_SHARE = 0.15
_WATCHED_GAP = (30, 0)
# Explosive series are drawn again. Selecting on the observed data leaves the posterior unchanged.
_LARGEST_VALUE = 50
_POLLUTANTS: dict[str, Any] = {
    "gibbs": {"o3": "identity", "pm10": "identity"},
    "imputing": {"o3": "identity"},
    "truncated": {"o3": "truncated"},
    "nuts": {"o3": "identity"},
    "student-t": {"o3": "identity"},
    "correlated": {"o3": "identity"},
}
# Few degrees of freedom, so that 60 hours show the tails.
_HEAVY = {"errors": "student-t", "priors": {"nu": Prior("Gamma", alpha=6, beta=1)}}
_SETTINGS: dict[str, Any] = {"student-t": _HEAVY, "correlated": _HEAVY | {"correlated": True}}
_UNIT = Scaling(units="ppb", statistic="hourly mean", mean=1, sd=1)
_lock = threading.Lock()


def _network(values: dict[str, np.ndarray]) -> xr.Dataset:
    coords = {
        "time": _TIMES,
        "station": _STATIONS,
        "latitude": ("station", [19.2, 19.3, 19.5, 19.6]),
        "longitude": ("station", [-99.0, -99.3, -99.1, -99.2]),
    }
    described = _UNIT.model_dump(include={"units", "statistic"})
    return xr.Dataset({n: (("time", "station"), v, described) for n, v in values.items()}, coords)


def _problem(case: str, values: dict[str, np.ndarray]) -> SpaceTimeProblem:
    """With one fixed scaling, so that the priors do not depend on the data."""
    model = SpaceTimeAR(
        pollutants=_POLLUTANTS[case], covariates=["weather"], lags=_LAGS, **_SETTINGS.get(case, {})
    )
    period = str(_TIMES[max(_LAGS)]), str(_TIMES[-1])
    training = SpaceTimeTraining(
        stations=_STATIONS,
        step_hours=1,
        first=period[0],
        last=period[1],
        pollutants=dict.fromkeys(model.pollutants, _UNIT),
        covariates={"weather": _UNIT},
    )
    return model.prepare(_network(values), period, training)


@cache
def _prior(case: str) -> Callable[[int], dict[str, np.ndarray]]:
    from pymc.pytensorf import collect_default_updates, compile, reseed_rngs

    ones = np.ones((len(_TIMES), len(_STATIONS)))
    graph = _problem(case, dict.fromkeys([*_POLLUTANTS[case], "weather"], ones)).pymc_model()
    variables = graph.free_RVs + graph.deterministics
    generators = list(collect_default_updates(variables))
    function = compile([], variables, mode="FAST_COMPILE")

    def draw(seed: int) -> dict[str, np.ndarray]:
        with _lock:
            reseed_rngs(generators, seed)
            return {v.name: np.array(x) for v, x in zip(variables, function(), strict=True)}

    return draw


def _series(
    truth: dict[str, np.ndarray],
    p: str,
    weather: np.ndarray,
    hidden: np.ndarray,
    lower: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Equation 1, from fixed first values."""
    beta = truth[f"beta_{p}"]
    gamma = truth[f"gamma_{p}"]
    sd = np.sqrt(truth[f"sigma2_{p}"])
    y = np.full(weather.shape, _UNIT.mean)
    for t in range(max(_LAGS), len(y)):
        lagged = y[t - np.array(_LAGS)].T - _UNIT.mean
        mean = beta[:, 0] + beta[:, 1] * (weather[t - 1] - _UNIT.mean) + (gamma * lagged).sum(1)
        if (shared := truth.get(f"shared_{p}")) is not None:
            seen = np.where(hidden[t - np.array(_LAGS)].T, np.nan, lagged)
            mean += shared @ [weather[t - 1].mean() - _UNIT.mean, *np.nanmean(seen, axis=0)]
        if np.isfinite(lower):
            y[t] = stats.truncnorm.rvs((lower - mean) / sd, np.inf, mean, sd, random_state=rng)
        else:
            y[t] = mean + sd * _errors(truth, p, rng)
    return y


def _errors(truth: dict[str, np.ndarray], p: str, rng: np.random.Generator) -> np.ndarray:
    """One time's, in units of σ."""
    size = len(_STATIONS)
    nu = truth.get(f"nu_{p}")
    rho = truth.get(f"correlation_{p}")
    if nu is None:
        return rng.standard_normal(size)
    if rho is None:
        return rng.standard_t(nu, size)
    return stats.multivariate_t.rvs(None, (1 - rho) * np.eye(size) + rho, nu, random_state=rng)


def _trial(case: str, seed: int) -> Trial:
    rng = np.random.default_rng(seed)
    shape = (len(_TIMES), len(_STATIONS))
    gappy = case not in ("gibbs", "nuts")
    lower = 0 if case == "truncated" else -np.inf
    weather = rng.normal(_UNIT.mean, 1, shape)
    hidden = rng.random(shape) < _GAP_SHARE * gappy
    hidden[: max(_LAGS)] = False
    hidden[_WATCHED_GAP] = gappy
    hidden[hidden.all(axis=1), -1] = False  # or the network would have no mean
    while True:
        truth = _prior(case)(int(rng.integers(2**31)))
        whole = {p: _series(truth, p, weather, hidden, lower, rng) for p in _POLLUTANTS[case]}
        if all(np.abs(y[~hidden]).max() < _LARGEST_VALUE for y in whole.values()):
            break
    values = {p: np.where(hidden, np.nan, y) for p, y in whole.items()} | {"weather": weather}
    problem = _problem(case, values)
    trial = {}
    run: dict[str, Any] = {"draws": 100, "tune": 60, "chains": 4, "seed": int(rng.integers(2**31))}
    if case == "truncated":  # Drawing the rejected values makes its chains slow.
        run |= {"draws": 400, "tune": 400}
    if case == "nuts":
        run |= {"draws": 600, "tune": 500, "chains": 1, "target_accept": 0.9, "progress": False}
        posterior = sample_by_nuts(problem, **run)["posterior"]
    elif gappy:
        time, station = _WATCHED_GAP
        wanted = pd.MultiIndex.from_tuples([(_TIMES[time], _STATIONS[station])])
        series = {"o3": SeriesWithGaps.of(problem, _network(values), "o3", impute=True)}
        groups = sample_augmented(problem, series, imputed_draws=400, wanted=wanted, **run)
        posterior = groups["posterior"]
        trial["a missing value"] = whole["o3"][_WATCHED_GAP], groups["imputed"]["o3"].values.ravel()
    else:
        posterior = sample_gibbs(problem, **run)
    last = list(whole)[-1]
    watched = {
        "sigma2_o3": (),
        "beta_o3": (0, 0),
        "gamma_o3": (1, 0),
        "gamma_mean_o3": (1,),
        f"beta_cov_{last}": (1, 1),
        f"psi_{last}": (2,),
        f"field_variance_{last}": (),
    } | ({f"field_loading_{last}": (0,)} if len(whole) > 1 else {})
    watched |= {name: () for name in ("nu_o3", "correlation_o3") if name in truth}
    watched |= {"shared_o3": (1,)} if "shared_o3" in truth else {}
    for name, at in watched.items():
        trial[name] = float(truth[name][at]), posterior[name].values[:, :, *at].ravel()
    return trial


CASES: dict[str, Case] = {f"space-time-{case}": partial(_trial, case) for case in _POLLUTANTS}
