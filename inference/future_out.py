"""The refits that `az.lfo_cv` asks for. Importing this loads ArviZ."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats import SamplingWrapper

from exceedance.core.errors import ExceedanceError
from exceedance.inference.fit import Fit
from exceedance.monitoring.timeaxis import DAY


class FutureOutWrapper(SamplingWrapper):
    """Refits a model to the days before an origin, and scores the later ones one step ahead.

    Positions count the `days` that have a term. `refit` takes the last day to fit, and `terms` a
    refit and the first day to score.
    """

    def __init__(
        self,
        whole: Fit,
        days: pd.DatetimeIndex,
        refit: Callable[[str], Fit],
        terms: Callable[[Any, str], xr.DataArray],
    ) -> None:
        super().__init__(whole.model, whole.idata)
        self.days = days
        self.refit = refit
        self.terms = terms
        self.latest: Any = None

    def sel_observations(self, idx: np.ndarray) -> tuple[str, str]:
        if not np.array_equal(idx, np.arange(np.min(idx), len(self.days))):
            raise ExceedanceError("This wrapper leaves out the future only. Use it with az.lfo_cv.")
        first = self.days[idx[0]]
        return f"{first - DAY:%Y-%m-%d}", f"{first:%Y-%m-%d}"

    def sample(self, last_day: str) -> Fit:
        return self.refit(last_day)

    def get_inference_data(self, refit: Fit) -> xr.DataTree:
        self.latest = refit
        return refit.idata

    def log_likelihood__i(self, first_day: str, idata: xr.DataTree) -> xr.DataArray:
        if idata is not self.latest.idata:
            raise ExceedanceError("Only the latest refit can be scored.")
        return self.terms(self.latest, first_day)
