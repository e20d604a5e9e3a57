"""What later and corrected days change in `SpaceTimeGP`'s coefficients. Its covariance stays."""

from collections import deque

import numpy as np
import xarray as xr

from exceedance.models.field import kalman
from exceedance.models.field.design import FieldDesign
from exceedance.models.field.model import SpaceTimeGP
from exceedance.models.field.parameters import FieldParameters
from exceedance.models.field.priors import Normal
from exceedance.models.field.terms import term_centres


def moved_posterior(
    model: SpaceTimeGP,
    before: FieldDesign,
    after: FieldDesign,
    posterior: xr.Dataset,
    prior: Normal,
) -> xr.Dataset:
    """Given the covariance, β is normal. Its draws are carried from that normal for the days
    `before` to the one for the days `after`, at the covariance parameters' medians."""
    medians = posterior.median(("chain", "draw"), keepdims=True)
    process = FieldParameters.of(model, after.training, medians).process(after.season)
    centre = prior.mu
    sd = prior.sigma
    own = slice(-len(sd), None)

    def normal(design: FieldDesign) -> tuple[np.ndarray, np.ndarray]:
        departures = (design.roots - design.terms.mean(centre))[:, None, :, None]
        days = kalman.filtered(process, departures, process.start(1, sd), design.terms)
        state = deque(days, maxlen=1)[0].after
        return centre + state.mean[0, own, 0], np.linalg.cholesky(state.covariance[0, own, own])

    old_mean, old_root = normal(before)
    new_mean, new_root = normal(after)
    beta = posterior["beta"].transpose(..., "term")
    moved = new_mean + (beta.values - old_mean) @ np.linalg.solve(old_root.T, new_root.T)
    intercept = beta.dims[:2], moved @ term_centres(after.training)
    return posterior.assign(beta=beta.copy(data=moved), intercept=intercept)
