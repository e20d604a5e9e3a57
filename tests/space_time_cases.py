"""Networks simulated from known parameters by a plain loop that shares no code with the model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

import exceedance as ex

TRANSFORMS = {"o3": "sqrt", "pm10": "log", "no2": "identity"}
FORWARD = {"o3": np.sqrt, "pm10": np.log, "no2": np.asarray}
BACKWARD = {"o3": np.square, "pm10": np.exp, "no2": np.asarray}
LAGS = [1, 3]
_MEANS = {"o3": 7.0, "pm10": 3.5, "no2": 30.0}
SPREADS = {"o3": 0.6, "pm10": 0.3, "no2": 4.0}


@dataclass(frozen=True)
class Case:
    """A network, and each pollutant's true (intercept, slope, lag 1, lag 3) by station."""

    network: xr.Dataset
    truth: dict


def simulate(stations=5, hours=400, seed=0, gaps=0.02, noise=lambda time: 1.0, errors=None):
    """`noise` multiplies the error's standard deviation at each time.

    `errors` draws one time's errors from a generator, in place of standard normal ones.
    """
    rng = np.random.default_rng(seed)
    times = pd.date_range("2021-01-25", periods=hours, freq="h")
    temperature = 15 + 5 * rng.standard_normal((hours, stations))
    variables = {"temperature": (("time", "station"), temperature, {"units": "°C"})}
    truth = {}
    for name, spread in SPREADS.items():
        first, third = rng.normal([[0.5], [0.2]], 0.04, (2, stations))
        slope = spread * rng.normal(0.05, 0.01, stations)
        mean = _MEANS[name] + spread * rng.normal(0, 0.5, stations)
        intercept = mean * (1 - first - third) - 15 * slope
        y = np.tile(mean, (hours, 1))
        for t in range(3, hours):
            y[t] = intercept + slope * temperature[t - 1] + first * y[t - 1] + third * y[t - 3]
            drawn = errors(rng) if errors else rng.standard_normal(stations)
            y[t] += spread * noise(times[t]) * drawn
        y[rng.random(y.shape) < gaps] = np.nan
        units = "µg/m³" if name == "pm10" else "ppb"
        variables[name] = (("time", "station"), BACKWARD[name](y), {"units": units})
        truth[name] = np.stack([intercept, slope, first, third], axis=1)
    coords = {
        "time": times,
        "station": [f"S{i}" for i in range(stations)],
        "region": ("station", ["north" if i % 2 else "south" for i in range(stations)]),
        "latitude": ("station", rng.uniform(19.2, 19.6, stations)),
        "longitude": ("station", rng.uniform(-99.3, -98.9, stations)),
    }
    return Case(xr.Dataset(variables, coords), truth)


def model_of(*pollutants, **settings):
    """The model that `simulate` draws from, for ozone and PM10 unless others are named."""
    transforms = {name: TRANSFORMS[name] for name in pollutants or ("o3", "pm10")}
    usual = {"pollutants": transforms, "covariates": ["temperature"], "lags": LAGS}
    return ex.SpaceTimeAR(**(usual | settings))


def one_step_mean(fit, network, name):
    """Equation 1's mean on (chain, draw, time, station), by labelled arithmetic."""
    y, beta = network[name].copy(data=FORWARD[name](network[name])), fit.posterior[f"beta_{name}"]
    weather = network["temperature"].shift(time=1) - fit.training.covariates["temperature"].mean
    mean = beta.sel(term="level", drop=True) + beta.sel(term="temperature", drop=True) * weather
    for lag in LAGS:
        gamma = fit.posterior[f"gamma_{name}"].sel({f"lag_{name}": lag}, drop=True)
        mean = mean + gamma * (y.shift(time=lag) - fit.training.pollutants[name].mean)
    if fit.model.correlated:
        lagged = [y.shift(time=lag) - fit.training.pollutants[name].mean for lag in LAGS]
        for k, values in enumerate([weather, *lagged]):
            shared = fit.posterior[f"shared_{name}"].isel({f"mean_of_{name}": k}, drop=True)
            mean = mean + shared * values.mean("station")
    return mean.transpose("chain", "draw", "time", "station")


# Interpreted PyTensor: compiling a graph costs far more than these tests evaluate.
INTERPRETED = "FAST_COMPILE"


def log_density(pymc_model):
    """The model's joint log-density, as a function of its variables on their own scales."""
    from pymc.model.transform.conditioning import remove_value_transforms

    plain = remove_value_transforms(pymc_model)
    function = plain.compile_logp(mode=INTERPRETED, sum=False)
    names = [variable.name for variable in plain.free_RVs]
    return lambda point: sum(map(np.sum, function({name: point[name] for name in names})))
