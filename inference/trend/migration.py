"""Trends of fit format 2, which sampled the errors' scaling instead of measuring it beforehand."""

import numpy as np
import xarray as xr

from exceedance.models.trend.design import contrasts
from exceedance.models.trend.errors import LONE_STATION, ErrorScaling
from exceedance.models.trend.training import TrendTraining


def with_scaling(training: TrendTraining, posterior: xr.Dataset) -> TrendTraining:
    """With the scaling of the posterior's means, if it has none."""
    if training.scaling is not None:
        return training
    means = {name: v.values for name, v in posterior.mean(["chain", "draw"]).items()}
    count = len(training.stations)
    logs = means.get("own_loading", np.zeros(count - 1)) @ contrasts(np.ones(count, bool))
    own = means["own_noise_sd"] / means["noise_sd"] if count > 1 else [LONE_STATION]
    season = means["noise_season"].tolist()
    rho = [means[name][0] if name in means else 0 for name in ("memory", "own_memory")]
    scaling = ErrorScaling(
        loading=np.exp(logs) / np.exp(logs).mean(),
        own=own,
        season=(season, season),
        after_gap=(1 - np.square(rho)) ** -0.5,
    )
    return training.replace(scaling=scaling)
