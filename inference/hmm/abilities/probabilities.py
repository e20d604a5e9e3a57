"""A fitted HMM's probabilities of an exceedance, averaged over parameter vectors `thetas`."""

from itertools import compress, product

import numpy as np
import xarray as xr
from scipy.special import expit

from exceedance.inference.hmm.chains import HiddenChains

_MOST_JOINT = 8  # pollutants, whose combinations double with each


def exceedance_probabilities(chains: HiddenChains, thetas: np.ndarray, using: str) -> xr.Dataset:
    design = chains.design
    n = design.operating
    names = design.training.pollutants
    patterns = list(product((0, 1), repeat=len(names))) if len(names) <= _MOST_JOINT else []
    totals: dict[str, np.ndarray] = {}
    for chain in map(chains.at, thetas):
        weights = chain.weights(using).T
        none = next(chain.count_probabilities(n))
        either = np.stack([none, 1 - none])
        in_states = {
            "station": expit(chain.logits),
            "any_station": 1 - none,
            "any_pollutant": 1 - none.prod(axis=1),
            "all_pollutants": (1 - none).prod(axis=1),
        }
        if patterns:
            joint = [either[list(each), :, range(len(names))].prod(axis=0) for each in patterns]
            in_states["joint"] = np.stack(joint, axis=1)
        for name, values in in_states.items():
            mean = np.einsum("kt,k...t->t...", weights, values) / len(thetas)
            totals[name] = totals.get(name, 0) + mean
    dims = ("time", "pollutant")
    measured = xr.DataArray(n.T > 0, dims=("time", "pollutant"))
    every = measured.all("pollutant")
    result = xr.Dataset(
        {
            "station": (dims, totals["station"]),
            "any_station": xr.DataArray(totals["any_station"], dims=dims).where(measured),
            "any_pollutant": ("time", np.where(n.any(axis=0), totals["any_pollutant"], np.nan)),
            "all_pollutants": ("time", np.where(every, totals["all_pollutants"], np.nan)),
        },
        {"time": design.times, "pollutant": names},
        {"using": using},
    )
    if patterns:
        labels = [" + ".join(compress(names, each)) or "none" for each in patterns]
        coords = {"time": design.times, "exceeded": labels}
        result["joint"] = xr.DataArray(totals["joint"], coords).where(every)
    return result
