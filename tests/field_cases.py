"""A simulated daily network with `SpaceTimeGP`'s covariance written out in full, and quick fits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

import exceedance as ex
from exceedance.core.errors import held_warnings
from exceedance.inference.field.fit import FieldFit
from exceedance.inference.field.known import carried
from exceedance.inference.record import Record
from exceedance.models.field.terms import term_centres, term_labels

TRUTH = {
    "shared_sd": [0.4, 0.15, 0.15],
    "local_sd": [0.1, 0.08, 0.12],
    "noise_sd": 0.1,
    "memory": [2.0, 40.0],
    "range_km": 60.0,
    "smoothness": 1.2,
    "spread_season": [0.9, -0.3],
}
BETA = {"level": 3.2, "sunday": -0.1, "temperature": -0.2, "altitude": -0.15}
BETA |= {"guidance_temperature": -0.2, "temperature, the day before": 0.1}
DIMS = {"shared_sd": ("part",), "local_sd": ("part",), "memory": ("passing_part",)}
DIMS["spread_season"] = ("harmonic",)


def km_between(places):
    north, east = (np.radians(np.asarray(places[name])) for name in ("latitude", "longitude"))
    points = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    return 6371.0088 * np.linalg.norm(points[:, None] - points, axis=-1)


def dense_covariance(km, days, p=TRUTH, local=None, seasonal=False):
    """Of Equations 1 to 3, on (time × place). `local` says which places have their own parts."""
    own = np.diag(np.ones(len(km)) if local is None else local)
    shared = np.exp(-((km / p["range_km"]) ** p["smoothness"]))
    lags = np.abs(np.subtract.outer(np.arange(days), np.arange(days)))
    angle = 2 * np.pi * np.arange(1, days + 1) / 365.25  # from 1 January
    w = np.exp(seasonal * np.c_[np.sin(angle), np.cos(angle)] @ p["spread_season"])
    total = p["noise_sd"] ** 2 * np.kron(np.diag(w**2), own)
    for k, memory in enumerate([*p["memory"], np.inf]):
        space = p["shared_sd"][k] ** 2 * shared + p["local_sd"][k] ** 2 * own
        total += np.kron(np.exp(-lags / memory) * (1 if k else np.outer(w, w)), space)
    return total


def daily_network(days=60, stations=6, gaps=0.05, seed=0, first="2023-01-01"):
    """Simulated daily PM10 of about 35 µg/m³, with temperature, altitude and two regions."""
    rng = np.random.default_rng(seed)
    sites = {
        "latitude": rng.uniform(47, 47.6, stations),
        "longitude": rng.uniform(15, 16, stations),
    }
    sites["altitude"] = rng.uniform(200, 800, stations)
    sites["region"] = np.array(["north", "south"] * stations, object)[:stations]
    shared = np.exp(-((km_between(sites) / TRUTH["range_km"]) ** TRUTH["smoothness"]))
    temperature = rng.normal(0, 1, (days, 1)) + rng.normal(0, 0.3, (days, stations))
    roots = (
        BETA["level"] + BETA["temperature"] * temperature + rng.normal(0, 0.1, temperature.shape)
    )
    roots += BETA["altitude"] * (sites["altitude"] - 500) / 170
    for k, kept in enumerate(np.exp(-1 / np.array([*TRUTH["memory"], np.inf]))):
        space = TRUTH["shared_sd"][k] ** 2 * shared + TRUTH["local_sd"][k] ** 2 * np.eye(stations)
        part = rng.multivariate_normal(np.zeros(stations), space, days, method="cholesky")
        for day in range(1, days):
            part[day] = kept * part[day - 1] + np.sqrt(1 - kept**2) * part[day]
        roots += part
    pm10 = np.where(rng.random(roots.shape) < gaps, np.nan, np.maximum(roots, 0) ** 3)
    dims, daily = ("time", "station"), {"statistic": "daily mean"}
    coords = {name: ("station", values) for name, values in sites.items()}
    coords["time"] = pd.date_range(first, periods=days, unit="ns")
    coords["station"] = np.array([f"S{n + 1}" for n in range(stations)], object)
    variables = {
        "pm10": (dims, pm10, daily | {"units": "µg/m³"}),
        "temperature": (dims, 10 + 5 * temperature, daily | {"units": "°C"}),
    }
    return xr.Dataset(variables, coords)


def known_fit(network, model=None, period=None, guidance=None, chains=2, draws=4, seasonal=False):
    """A fit without sampling, all of whose draws are TRUTH and BETA."""
    model = model or ex.SpaceTimeGP(pollutant="pm10")
    with held_warnings():
        design = model.prepare(model._guided(network, guidance), period)
    design = replace(design, training=design.training.replace(seasonal_spread=seasonal))
    labels = term_labels(design.training)
    beta = np.array([BETA.get(label, 0.0) for label in labels])
    values = TRUTH | {"beta": beta, "intercept": term_centres(design.training) @ beta}
    if design.training.unmapped:
        del values["range_km"], values["smoothness"]
    if not seasonal:
        del values["spread_season"]
    dims = DIMS | {"beta": ("term",)}
    posterior = xr.Dataset({name: (dims.get(name, ()), value) for name, value in values.items()})
    parts = ["field", "drift", "offset"]
    posterior = posterior.assign_coords(term=labels, part=parts, passing_part=parts[:2])
    posterior = posterior.expand_dims(chain=range(chains), draw=range(draws)).copy(deep=True)
    idata = xr.DataTree.from_dict({"posterior": posterior} | carried(design.days))
    record = Record(method="nuts", seed=0, notes=design.notes)
    return FieldFit(model, idata, design.training, record)
