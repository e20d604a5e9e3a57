"""The days and the posterior draws that a fitted `WeatherAdjustedTrend` works with."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.inference.fit import Fit
from exceedance.inference.graph import INTERPRETED
from exceedance.inference.trend.changed import GraphChanges
from exceedance.models.draws import spread_draws
from exceedance.models.labels import labelled_draws
from exceedance.models.trend.design import TrendDesign
from exceedance.models.trend.model import WeatherAdjustedTrend
from exceedance.models.trend.paths import TrendDraws
from exceedance.models.trend.training import TrendTraining
from exceedance.monitoring.quantities import CAVEAT
from exceedance.monitoring.timeaxis import times_of

CARRIED = "daily_data"
_SUMMARY_DRAWS = 1000


class TrendBase(Fit):
    """What the summaries of the past and the projections share."""

    model: WeatherAdjustedTrend
    training: TrendTraining

    _mode = INTERPRETED  # a few large arrays, on which compiling gains little

    @property
    def stations(self) -> list[str]:
        """The stations that were fitted, in the order of the draws."""
        return list(self.training.stations)

    @property
    def period(self) -> tuple[str, str]:
        """The first and the last day that the fit has seen."""
        return self.training.first, self.training.last

    def _require(self, what: str, name: str) -> None:
        """A subclass's graph may lack a variable, or give it another meaning."""
        reshaped = [each for each in self._changes.reshaped if each in (name, f"own_{name}")]
        if reshaped or name not in self._draws.parameters:
            raise ExceedanceError(
                f"{what} needs the variable {(reshaped or [name])[0]} as WeatherAdjustedTrend has "
                f"it, and the graph of {type(self.model).__name__} has "
                f"{'it in another shape' if reshaped else 'none of that name'}."
            )

    @cached_property
    def _changes(self) -> GraphChanges:
        return GraphChanges.stored_in(self.idata[CARRIED].attrs)

    @cached_property
    def _draws(self) -> TrendDraws:
        count = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]
        return self._flattened(spread_draws(self.posterior, min(count, _SUMMARY_DRAWS)))

    def _flattened(self, picked: xr.Dataset) -> TrendDraws:
        days = self.idata[CARRIED].to_dataset()
        if any(self.training.regions):
            days = days.assign_coords(region=("station", np.array(self.training.regions, object)))
        days = days.assign_attrs(timezone=self.training.timezone)
        design = TrendDesign(self.training, self.model.pollutant, days, times_of(days))
        flat = {str(n): v.values.reshape(-1, *v.shape[2:]) for n, v in picked.items()}
        count = picked.sizes["chain"] * picked.sizes["draw"]
        flat |= {
            n: np.broadcast_to(v, (count, *np.shape(v))) for n, v in self._changes.fixed.items()
        }
        usable = {name: v for name, v in flat.items() if name not in self._changes.reshaped}
        return TrendDraws(self.model, design, usable, count, bool(self._changes.further))


def labelled_paths(
    design: TrendDesign, values: np.ndarray, picked: xr.Dataset,
    times: pd.DatetimeIndex, seed: int, caveat: str,
) -> xr.Dataset:  # fmt: skip
    name = design.pollutant
    attrs = design.attrs | ({CAVEAT: caveat} if caveat else {})
    values = values.reshape(picked.sizes["chain"], -1, *values.shape[1:])
    return labelled_draws(
        {name: values}, {name: attrs}, times, design.days, kind="paths", seed=seed
    )
