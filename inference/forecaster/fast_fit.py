"""The usual fit of `NetworkForecaster`, which needs no sampler."""

from collections.abc import Callable

import pandas as pd
import xarray as xr

from exceedance.inference.fit import Groups
from exceedance.inference.forecaster.conjugate import hourly_posterior, in_chains
from exceedance.models.forecaster.design import ForecasterDesign
from exceedance.models.forecaster.hours.learning import HourlyEstimates, learn_hours

OPTIONS = {"draws": 100, "chains": 2}


def fitted_days(
    design: ForecasterDesign,
    shape: tuple[int, int],
    seed: int,
    advance: Callable[[], None] = lambda: None,
) -> Groups:
    """`shape` is the number of chains, and that of independent draws in each."""
    groups, drawn = design.learn_days(shape[0] * shape[1], seed, advance)
    return groups | {"posterior": in_chains(drawn, shape)}


def fitted_hours(
    design: ForecasterDesign,
    shape: tuple[int, int],
    seed: int,
    advance: Callable[[], None] = lambda: None,
    earlier: HourlyEstimates | None = None,
) -> Groups:
    """Of all the design's hours, or of those after `earlier`'s. A daily network has none."""
    if design.training.daily:
        return {"posterior": xr.Dataset()}
    first = design.times[0]
    if earlier is not None:
        first = pd.Timestamp(earlier.training.last) + design.training.step
    priors = design.model.priors
    estimates, solutions = learn_hours(
        design.training, priors, design.sources, first, earlier, advance
    )
    return estimates.groups | {"posterior": hourly_posterior(estimates, solutions, shape, seed)}


def both(hours: Groups, days: Groups) -> Groups:
    return hours | days | {"posterior": hours["posterior"].assign(days["posterior"])}
