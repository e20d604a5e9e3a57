"""Models of a network as users write them, and fits with chosen parameters that need no sampler."""

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import exceedance as ex


def network_of(values, freq="h", **others):
    times = pd.date_range("2021-01-01", periods=len(values), freq=freq)
    attrs = {"units": "ppb", "statistic": "hourly mean" if freq == "h" else "daily mean"}
    variables = {n: (("time", "station"), v, attrs) for n, v in ({"o3": values} | others).items()}
    stations = [f"S{number}" for number in range(values.shape[1])]
    return xr.Dataset(variables, {"time": times, "station": stations})


def simulated(steps=240, stations=3, freq="h", gaps=0.05, seed=1):
    rng, logs = np.random.default_rng(seed), np.zeros((steps, stations))
    for step in range(1, steps):
        logs[step] = 0.7 * logs[step - 1] + rng.normal(0, 0.3, stations)
    values = np.where(rng.random(logs.shape) < gaps, np.nan, np.exp(3.5 + logs))
    values[-1] = np.exp(3.5 + logs[-1])
    return network_of(values, freq, temperature=rng.normal(15, 3, logs.shape))


class Autoregression(ex.Model):
    """log o3 − 3.5 = phi × its lag + noise. Subclasses change the lag, or add a term."""

    pollutants: tuple[str, ...] = ("o3",)

    def lag(self, logs, network):
        return logs.shift(time=1)

    def more(self, network):
        return 0

    def observe(self, mean, sd, values):
        pm.LogNormal("o3", mean, sd, observed=values, dims=("time", "station"))

    def graph(self, network, learnt):
        lag = self.lag(np.log(network["o3"]) - 3.5, network).fillna(0).values
        coords = {"time": network["time"].values, "station": network["station"].values}
        with pm.Model(coords=coords) as graph:
            mean = 3.5 + pm.Normal("phi", 0, 0.5) * lag + self.more(network)
            self.observe(mean, pm.HalfNormal("sd"), network["o3"].values)
        return graph


def fit_at(model, data, period=None, **values):
    """A fit whose two draws have the given values, and otherwise the graph's starting point."""
    graph = model.build(data, period)
    variables = {}
    for variable in graph.free_RVs:
        if not variable.name.endswith("_unobserved"):
            shape = tuple(variable.shape.eval(mode="FAST_COMPILE"))
            dims = graph.named_vars_to_dims.get(variable.name) or ["axis"] * len(shape)
            drawn = np.broadcast_to(values.get(variable.name, 0.3), (1, 2, *shape)).astype(float)
            variables[variable.name] = ("chain", "draw", *dims), drawn
    coords = {dim: list(labels) for dim, labels in graph.coords.items()}
    posterior = xr.Dataset(variables, {"chain": [0], "draw": [0, 1]})
    posterior = posterior.assign_coords({d: v for d, v in coords.items() if d in posterior.dims})
    trace = xr.DataTree.from_dict({"posterior": posterior})
    return ex.from_pymc(model, data, trace, period=period, seed=1)
