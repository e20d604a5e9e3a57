"""From a hidden Markov model's draws to its fit, with what the search for modes found."""

from dataclasses import replace

import xarray as xr

from exceedance.core.errors import warn
from exceedance.inference import generic
from exceedance.inference.family import Request
from exceedance.inference.fit import Fit, Groups
from exceedance.inference.hmm.best_mode import BestMode
from exceedance.inference.hmm.estimates import coefficient_index
from exceedance.inference.options import Options
from exceedance.models.hmm.design import CountDesign


def at_modes(
    request: Request, design: CountDesign, best: BestMode, posterior: xr.Dataset
) -> tuple[xr.Dataset, list[str]]:
    """The group `modes` for a posterior of the paper's equations, and notes on its rivals."""
    thetas = design.layout.vector(posterior)
    index = coefficient_index(request.model, design.training.pollutants)
    return best.group(thetas), best.rivals(thetas, index)


def finished(
    kind: type[Fit],
    request: Request,
    design: CountDesign,
    groups: Groups,
    options: Options,
    notes: list[str],
) -> Fit:
    """`groups` hold the counts as `constant_data`, and the `modes`."""
    cautions = groups["modes"].attrs["cautions"].splitlines()
    for caution in cautions:
        warn(caution)
    noted = replace(design, notes=design.notes + cautions + notes)
    method = "pymc" if request.method == "pymc" else "nuts"
    # No day outside the period may inform the terms of those within it.
    own_days = replace(request, data=groups["constant_data"], period=None)
    fit = generic.finished(own_days, noted, groups, method, options, kind)
    fit.idata["log_likelihood"].attrs["of_fitted_days"] = 1
    return fit._upgraded()
