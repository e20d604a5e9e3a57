"""Simulation-based calibration of both samplers of `SpaceTimeGP`.

The data are simulated by the filter's equations, and so share no code with the graph's density.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.inference.family import Request
from exceedance.inference.field.fitting import sample_posterior
from exceedance.inference.field.posterior_density import sample_collapsed
from exceedance.inference.graph import INTERPRETED, quiet_pymc
from exceedance.inference.validation.calibration.ranks import Case, Trial
from exceedance.models.draws import stream
from exceedance.models.field import kalman
from exceedance.models.field.design import FieldDesign
from exceedance.models.field.model import SpaceTimeGP
from exceedance.models.field.parameters import FieldParameters
from exceedance.models.field.priors import parameter_labels

_SHAPE = 30, 6  # days and stations
# Without a root, a simulated value below zero does no harm.
_MODEL = SpaceTimeGP(pollutant="pm10", covariates=["altitude"], calendar=["sunday"], power=1)


@cache
def _design() -> FieldDesign:
    """Fixed places and gaps. The scaling is fixed too, since the priors rest on it."""
    rng = stream(0, "places")
    days, stations = _SHAPE
    values = np.where(rng.random(_SHAPE) < 0.1, np.nan, rng.normal(30, 1, _SHAPE))
    described = {"units": "µg/m³", "statistic": "daily mean"}
    coords = {
        name: ("station", rng.uniform(least, least + 1, stations))
        for name, least in (("latitude", 47), ("longitude", 15), ("altitude", 0))
    }
    network = xr.Dataset({"pm10": (("time", "station"), values, described)}, coords)
    design = _MODEL.prepare(
        network.assign_coords(
            time=pd.date_range("2023-01-01", periods=days),
            station=[f"S{number}" for number in range(stations)],
        )
    )
    return replace(design, training=design.training.replace(seasonal_spread=True))


def _from_the_prior(design: FieldDesign, seed: int) -> xr.Dataset:
    import pymc as pm

    coords = parameter_labels(design.training)
    with quiet_pymc(), pm.Model(coords=coords) as graph:
        priors = _MODEL.parameters(design.training)
        drawn = pm.draw(list(priors.values()), random_seed=seed, mode=INTERPRETED)
    dims = [graph.named_vars_to_dims.get(name, ()) for name in priors]
    truth = xr.Dataset(dict(zip(priors, zip(dims, drawn, strict=True), strict=True)), coords)
    return truth.expand_dims(chain=1, draw=1)


def _by_nuts(design: FieldDesign, seed: int) -> xr.Dataset:
    with quiet_pymc():
        graph = _MODEL.graph(design, design.training)
    options = {"draws": 200, "tune": 200, "chains": 1, "target_accept": 0.8}
    request = Request(_MODEL, None, None, "nuts", seed, False, options)
    return sample_posterior(request, graph, options)["posterior"]


def _collapsed(design: FieldDesign, seed: int) -> xr.Dataset:
    """One chain must warm up as long as four do together, or its proposal is poor and it sticks."""
    return sample_collapsed(_MODEL, design, seed, False, draws=600, tune=600, chains=1)["posterior"]


def _trial(sample: Callable[[FieldDesign, int], xr.Dataset], seed: int) -> Trial:
    design = _design()
    truth = _from_the_prior(design, seed)
    parameters = FieldParameters.of(_MODEL, design.training, truth)
    process = parameters.process(design.season)
    rng = stream(seed, "field-sbc")
    departures = np.reshape(list(kalman.simulated_ahead(process, process.start(), 1, rng)), _SHAPE)
    departures[np.isnan(design.roots)] = np.nan
    for _ in design.times:  # each pass settles one more day, whose terms hold the days before
        values = parameters.means(design.terms)[:, 0] + departures
        design = replace(design, days=design.days.copy(data={"pm10": values}))
    drawn = sample(design, seed)
    found = {}
    for name, true in truth.items():
        labels = true[true.dims[2]].values if true.ndim > 2 else [""]
        draws = drawn[name].values.reshape(-1, len(labels)).T
        for label, value, each in zip(labels, true.values.ravel(), draws, strict=True):
            found[f"{name} {label}".strip()] = float(value), each
    return found


CASES: dict[str, Case] = {
    "field-collapsed": partial(_trial, _collapsed),
    "field-nuts": partial(_trial, _by_nuts),
}
