"""Where observations fall among their predictive draws."""

import numpy as np
import xarray as xr

from exceedance.posterior.draw_arrays import sample_dims
from exceedance.posterior.verification.scores import Labelled, matched


def pit(draws: Labelled, observed: Labelled, *, seed: int = 0) -> xr.DataArray:
    """The randomised probability integral transform: each observation's rank among its draws.

    Parameters
    ----------
    draws : xarray.DataArray or pandas.Series
        Predictive draws, along `chain` and `draw`. Without those it is a point forecast.
    observed : xarray.DataArray or pandas.Series
        What was measured, matched to the draws by label. Filled values are left out.
    seed : int, default 0
        For U.

    Returns
    -------
    xarray.DataArray
        From 0 to 1, on the labels that both share; NaN where either is missing.

    Notes
    -----
    With b of M draws below the observation and e equal to it, it is (b + U (e + 1)) / (M + 1) for a
    uniform U, which is exactly uniform if the observation is one more draw.
    """
    draws, observed = matched(draws, observed)
    dims = sample_dims(draws)
    size = np.prod([draws.sizes[dim] for dim in dims])
    counts = xr.Dataset(
        {
            "below": (draws < observed).sum(dims),
            "equal": (draws == observed).sum(dims),
            "known": draws.notnull().all(dims) & observed.notnull(),
        }
    ).compute()
    uniform = np.random.default_rng(seed).random(counts["equal"].shape)
    value = (counts["below"] + (counts["equal"] + 1) * uniform) / (size + 1)
    return value.where(counts["known"]).drop_attrs().rename("pit")
