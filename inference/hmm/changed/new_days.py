"""Parameters that run along time, such as a daily effect, on the days after the fitted ones."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.inference import graph as graphs
from exceedance.inference.groups import SAMPLE
from exceedance.models.labels import graph_times


@dataclass(frozen=True)
class NewDays:
    """Draws each daily parameter from its prior on the new days, given the other parameters."""

    times: pd.DatetimeIndex
    parameters: list[str]
    daily: list[str]
    function: Any

    @classmethod
    def of(cls, graph: Any, posterior: xr.Dataset, seed: int) -> Self | None:
        """None unless the graph's days extend the fitted ones: effects may add up along time."""
        import pytensor.tensor as pt
        from pymc.pytensorf import compile
        from pytensor.graph import clone_replace

        parameters, times = graphs.parameters(graph), graph_times(graph)
        daily = [
            variable
            for variable in parameters
            if tuple(graph.named_vars_to_dims.get(variable.name, ()))[:1] == ("time",)
            and variable.owner.op.ndim_supp < variable.ndim  # its days are independent
        ]
        known = posterior.sizes.get("time", 0)
        if not (daily and known < len(times) and times[:known].equals(posterior.get_index("time"))):
            return None
        inputs = {v: pt.tensor(dtype=v.dtype, shape=(None,) * v.ndim) for v in parameters}
        whole: dict[Any, Any] = {}
        for variable, given in inputs.items():
            fresh = clone_replace(variable, whole, rebuild_strict=False)
            whole[variable] = pt.concatenate([given, fresh[known:]]) if variable in daily else given
        with graphs.PYMC_LOCK:
            function = compile(
                list(inputs.values()), [whole[variable] for variable in daily], random_seed=seed,
                mode=graphs.INTERPRETED, on_unused_input="ignore", allow_input_downcast=True,
            )  # fmt: skip
        return cls(times, [v.name for v in parameters], [v.name for v in daily], function)

    def added_to(self, values: xr.Dataset) -> xr.Dataset:
        lead = tuple(values.sizes[dim] for dim in SAMPLE if dim in values.dims)
        arrays = [values[name].values for name in self.parameters]
        drawn = [self.function(*(array[place] for array in arrays)) for place in np.ndindex(lead)]
        longer = {
            name: (values[name].dims, np.reshape(each, (*lead, *each[0].shape)))
            for name, each in zip(self.daily, zip(*drawn, strict=True), strict=True)
        }
        return values.drop_dims("time").assign(longer).assign_coords(time=self.times)
