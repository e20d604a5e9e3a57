"""The refits that `az.lfo_cv` asks for. Importing this loads ArviZ."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats import SamplingWrapper

from exceedance.core.errors import ExceedanceError
from exceedance.inference.fitting import fit
from exceedance.monitoring.timeaxis import DAY


class FutureOutWrapper(SamplingWrapper):
    """Refits an HMM to the days before an origin, and scores the later ones one step ahead.

    Positions count the days that have a count, as the fit's `log_likelihood` group does.
    """

    def __init__(self, whole: Any, options: dict[str, Any]) -> None:
        super().__init__(whole.model, whole.idata)
        self.counts, self.options = whole._stored, options
        self.days = whole._fitted.times[whole._fitted.observed]
        self.latest: Any = None

    def sel_observations(self, idx: np.ndarray) -> tuple[pd.Timestamp, pd.DatetimeIndex]:
        if not np.array_equal(idx, np.arange(np.min(idx), len(self.days))):
            raise ExceedanceError("This wrapper leaves out the future only. Use it with az.lfo_cv.")
        return self.days[idx[0]] - DAY, self.days[idx]

    def sample(self, last_day: pd.Timestamp) -> Any:
        return fit(self.model, self.counts, period=(None, last_day), method="nuts", **self.options)

    def get_inference_data(self, refit: Any) -> xr.DataTree:
        self.latest = refit
        return refit.idata

    def log_likelihood__i(self, days: pd.DatetimeIndex, idata: xr.DataTree) -> xr.DataArray:
        if idata is not self.latest.idata:
            raise ExceedanceError("Only the latest refit can be scored.")
        scored = self.latest.with_log_likelihood(self.counts, (days[0], None), terms="one-step")
        return scored.idata["log_likelihood"]["exceeding"]
