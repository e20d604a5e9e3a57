"""Simulation-based calibration of NUTS for `ExceedanceHMM`.

The priors treat the states alike, so every quantity here is free of their labels: the "lower"
state is, in each draw, the one with the lower intercept for the first pollutant.
"""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import held_warnings
from exceedance.inference.fitting import fit
from exceedance.inference.validation.calibration.ranks import Case, Trial
from exceedance.models.draws import stream
from exceedance.models.hmm.chain import HiddenChain
from exceedance.models.hmm.design import make_design
from exceedance.models.hmm.kernels import CountArrays, value_and_gradient
from exceedance.models.hmm.model import ExceedanceHMM
from exceedance.models.hmm.parameters import ParameterLayout

_DAYS = 80
_STATIONS = 6


def _trial(model: ExceedanceHMM, seed: int) -> Trial:
    rng = stream(seed, "hmm-sbc")
    dims = ("time", "pollutant")
    shape = (_DAYS, 2)
    counts = xr.Dataset(
        {
            "exceeding": (dims, np.zeros(shape)),
            "operating": (dims, np.full(shape, _STATIONS)),
            "temperature": ("time", rng.normal(size=_DAYS)),
        },
        {"time": pd.date_range("2023-01-01", periods=_DAYS), "pollutant": ["pm10", "o3"]},
    )
    design = make_design(model, counts)
    layout = design.layout
    truth = rng.normal(*model.priors.moments(layout))
    initial = layout.split(truth)[2]
    initial[:] = rng.logistic(size=initial.shape)  # the log-odds of a uniform probability
    series = HiddenChain.of(truth, design.series).simulated(rng).series
    with held_warnings():  # the priors often give separation or an empty state
        fitted = fit(
            model, counts.assign(exceeding=(dims, series.y.T)), seed=seed, progress=False,
            starts=10, chains=2, draws=400, tune=300,
        )  # fmt: skip
    draws = layout.vector(fitted.posterior).reshape(-1, layout.size)
    values = _quantities(np.vstack([truth, draws]), layout, series)
    return {name: (float(each[0]), each[1:]) for name, each in values.items()}


def _quantities(
    thetas: np.ndarray, layout: ParameterLayout, series: CountArrays
) -> dict[str, np.ndarray]:
    orders = layout.split(thetas)[0][:, :, 0, 0].argsort(axis=1)
    emission, gamma, _ = layout.split(np.array(list(map(layout.permuted, thetas, orders))))
    values = {
        "log-likelihood": np.array([value_and_gradient(theta, series)[0] for theta in thetas]),
        "pm10 intercept, lower state": emission[:, 0, 0, 0],
        "pm10 slope, upper state": emission[:, 1, 0, 1],
        "o3 intercept, upper state": emission[:, 1, 1, 0],
        "transition intercept, lower state": gamma[:, 0, 0, 0],
        "transition slope, lower state": gamma[:, 0, 0, 1],
    }
    if layout.dispersed:
        values["o3 logit_rho, lower state"] = emission[:, 0, 1, -1]
    return values


_PAPER = ExceedanceHMM(covariates=["temperature"])
CASES: dict[str, Case] = {
    "hmm-nuts": partial(_trial, _PAPER),
    "hmm-beta-binomial-nuts": partial(_trial, _PAPER.replace(emission="beta-binomial")),
    "hmm-mixture-nuts": partial(_trial, _PAPER.replace(memory=False)),
}
