"""The last step of every sampler: diagnostics, the record, the fit, and a warning if needed."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from exceedance.inference.diagnostics import Convergence, check_convergence
from exceedance.inference.family import Request
from exceedance.inference.fit import Fit, Groups
from exceedance.inference.options import Options

MORE_DRAWS = "Raise draws, tune or target_accept."


def sampled_fit[F: Fit](
    kind: Callable[..., F],
    request: Request,
    prepared: Any,
    groups: Groups,
    method: str,
    options: Options,
    *,
    notes: list[str] | None = None,
    convergence: Convergence | None = None,
    remedy: str = MORE_DRAWS,
) -> F:
    """By default with the notes of the `prepared` data, and the diagnostics of all variables."""
    notes = prepared.notes if notes is None else notes
    convergence = convergence or check_convergence(groups)
    record = request.record(method, options, notes, convergence=convergence)
    fit = kind(request.model, xr.DataTree.from_dict(groups), prepared.training, record)
    fit.warn_unless_converged(remedy)
    return fit
