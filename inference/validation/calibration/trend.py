"""Simulation-based calibration of both methods for `WeatherAdjustedTrend`.

The data are simulated a day at a time, as projections are, and not by the graph's density.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.inference.family import Request
from exceedance.inference.fit import Groups
from exceedance.inference.graph import INTERPRETED, quiet_pymc
from exceedance.inference.options import Options
from exceedance.inference.trend.fitting import sample_collapsed, sample_nuts
from exceedance.inference.validation.calibration.ranks import Case, Trial
from exceedance.models.draws import stream
from exceedance.models.trend.design import TrendDesign
from exceedance.models.trend.model import WeatherAdjustedTrend, noisy
from exceedance.models.trend.paths import TrendDraws
from exceedance.monitoring.timeaxis import DAY

_DAYS = pd.date_range("2022-01-01", periods=370)
_STATIONS = 3
_MODEL = WeatherAdjustedTrend(pollutant="no2").replace(
    interventions={"ban": ("2022-05-01", "2022-06-15")}
)


@cache
def _design() -> TrendDesign:
    """The scaling is fixed, since the priors rest on it. No value is raised to a floor."""
    values = stream(0, "days").lognormal(3, 0.3, (len(_DAYS), _STATIONS))
    coords = {"time": _DAYS, "station": [f"S{number}" for number in range(_STATIONS)]}
    design = _MODEL.prepare(xr.Dataset({"no2": (("time", "station"), values)}, coords))
    return replace(design, training=design.training.replace(floors=[0] * _STATIONS))


def model_logs(truth: TrendDraws, times: pd.DatetimeIndex, seed: int) -> np.ndarray:
    """Paths with the model's own normal noise, after the design's days."""
    design = truth.design
    loading = truth.design.training.loading
    assert design.training.scaling is not None
    after_gap = (times == times[0]) & np.isnan(design.logs(times[:1] - DAY)).all()
    spreads = design.training.scaling.spreads(times, after_gap)

    def noise(days: pd.DatetimeIndex, rng: np.random.Generator) -> np.ndarray:
        shared, own = (each[times.get_indexer(days)] for each in spreads)
        drawn = noisy(
            np.zeros((len(truth), *own.shape)), None, shared[:, None] * loading, own, rng=rng
        )
        return truth.parameters["noise_sd"][:, None, None] * drawn

    return truth.paths(design, times, stream(seed, "sbc"), noise).astype(float)


def _trial(sample: Callable[..., Groups], options: Options, seed: int) -> Trial:
    import pymc as pm

    design = _design()
    with quiet_pymc(), pm.Model(coords=_MODEL._coords(design.training)):
        priors = _MODEL._parameters(design.training)
        drawn = pm.draw(list(priors.values()), random_seed=seed, mode=INTERPRETED)
    truth = {name: np.asarray(value)[None] for name, value in zip(priors, drawn, strict=True)}
    (logs,) = model_logs(TrendDraws(_MODEL, design, truth, 1), design.times, seed)
    days = design.days.assign(no2=design.days["no2"].copy(data=np.exp(logs)))
    request = Request(_MODEL, None, None, "auto", seed, False, options)
    posterior = sample(request, replace(design, days=days), options)["posterior"]
    # The first of each variable's entries, since a test of each would hide a fault among them.
    return {
        name: (float(true.flat[0]), posterior[name].values.reshape(-1, true.size)[:, 0])
        for name, true in truth.items()
    }


# One chain must fit its proposal to as many draws as the four of a default fit do together.
_COLLAPSED = {"draws": 200, "tune": 600, "chains": 1}
_NUTS = {"draws": 300, "tune": 300, "chains": 1, "target_accept": 0.85}
CASES: dict[str, Case] = {
    "trend-collapsed": partial(_trial, sample_collapsed, _COLLAPSED),
    "trend-nuts": partial(_trial, sample_nuts, _NUTS),
}
