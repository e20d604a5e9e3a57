"""All that a fit keeps of the days besides its posterior, and the table that the graph takes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.models.forecaster.days.cases import Cases
from exceedance.models.forecaster.days.horizons import Horizons, weight
from exceedance.models.forecaster.days.scaling import Design, Scaling
from exceedance.models.forecaster.days.series import network_summaries, station_summaries
from exceedance.models.forecaster.days.terms import Terms, group_numbers
from exceedance.models.forecaster.priors import ForecasterPriors

REGRESSION_DIMS = ("pollutant", "horizon")
# The graph's variables, with their dimensions after REGRESSION_DIMS, and their names in the solver.
NETWORK_PARAMETERS = {
    "network_beta": (("summary", "network_term"), "theta"),
    "network_tau2": (("summary", "network_group"), "tau2"),
    "network_log_sigma": (("summary",), "a"),
    "network_delta": (("summary", "network_spread_term"), "delta"),
}
STATION_PARAMETERS = {
    "pooled_beta": (("station_summary", "pooled_term"), "theta"),
    "pooled_tau2": (("station_summary", "pooled_group"), "tau2"),
    "local_beta": (("station_summary", "station", "local_term"), "gamma"),
    "local_tau2": (("station_summary", "local_group"), "omega2"),
    "station_log_sigma": (("station_summary", "station"), "a"),
    "station_delta": (("station_summary", "station_spread_term"), "delta"),
}
PARAMETERS = NETWORK_PARAMETERS | STATION_PARAMETERS
PARTS = ("network", "pooled", "local")


def coordinates(terms: Terms, horizons: Horizons) -> dict[str, Any]:
    training = terms.training
    labels: dict[str, Iterable[str]] = {
        "pollutant": training.pollutants,
        "station": training.stations,
        "summary": network_summaries(training),
        "station_summary": station_summaries(training),
        "network_spread_term": terms.network_spread,
        "station_spread_term": terms.station_spread,
    }
    for part in PARTS:
        labels[f"{part}_term"] = getattr(terms, part)
        labels[f"{part}_group"] = group_numbers(getattr(terms, part))[1]
    return {"horizon": horizons.hours} | {k: np.array(list(v), object) for k, v in labels.items()}


def prior_centres(groups: dict[str, str], priors: ForecasterPriors) -> np.ndarray:
    return np.array([priors.day[name.partition(":")[0]] for name in group_numbers(groups)[1]])


def stacked(
    parts: Sequence[Sequence[Mapping[str, np.ndarray]]], dims: Mapping[str, tuple[str, ...]]
) -> dict[str, Any]:
    """From arrays by horizon, pollutant and name to variables on (pollutant, horizon, ...)."""
    return {
        name: (
            (*REGRESSION_DIMS, *own),
            np.array([[p[name] for p in row] for row in parts]).swapaxes(0, 1),
        )
        for name, own in dims.items()
    }


@dataclass(frozen=True)
class DayEstimates:
    """`stored` has the scalings, usual values, the errors' normal scores and point estimates."""

    terms: Terms
    horizons: Horizons
    priors: ForecasterPriors
    stored: xr.Dataset

    @cached_property
    def arrays(self) -> dict[str, np.ndarray]:
        return {str(name): values.values for name, values in self.stored.items()}

    def scaling(self, pollutant: int, horizon: int) -> Scaling:
        return Scaling(*(self.arrays[n][pollutant, horizon].astype(float) for n in Scaling.DIMS))

    def table(self, cases: Iterable[Cases], days: pd.DatetimeIndex) -> xr.Dataset:
        """What the graph takes, with this fit's scaling."""
        designs = []
        network = []
        stations = []
        for k, each in enumerate(cases):
            inputs = enumerate(zip(each.inputs, each.station_inputs, strict=True))
            designs.append([self.scaling(p, k).training_design(self.terms, *v) for p, v in inputs])
            network.append(each.network)
            stations.append(each.stations)
        return self.table_of(
            designs,
            days,
            standardised(np.stack(network, 1), self.arrays["network_sd"][:, :, None]),
            standardised(np.stack(stations, 1), self.arrays["station_sd"][:, :, None, :, None]),
        )

    def table_of(
        self,
        designs: list[list[Design]],
        days: pd.DatetimeIndex,
        network: np.ndarray | float = np.nan,
        stations: np.ndarray | float = np.nan,
    ) -> xr.Dataset:
        """`designs` are by horizon and pollutant."""
        variables = stacked([[vars(design) for design in row] for row in designs], Design.DIMS)
        coords = coordinates(self.terms, self.horizons) | {"day": days.values}
        # The terms of the network's departure are made in the graph.
        for name in ("pooled_terms", "local_terms", "station_spread_terms"):
            dims, values = variables[name]
            variables[name] = (*dims[:-1], f"known_{dims[-1]}"), values
            coords[f"known_{dims[-1]}"] = coords[dims[-1]][:-1]
        table = xr.Dataset(variables, coords)
        for name, values, dims in (
            ("network", network, (*REGRESSION_DIMS, "day", "summary")),
            ("stations", stations, (*REGRESSION_DIMS, "day", "station_summary", "station")),
        ):
            table[name] = dims, np.broadcast_to(values, [table.sizes[dim] for dim in dims])
        for part in PARTS:
            groups = getattr(self.terms, part)
            table[f"{part}_groups"] = f"{part}_term", group_numbers(groups)[0]
            table[f"{part}_centres"] = f"{part}_group", prior_centres(groups, self.priors)
        return table.assign(weight=("horizon", weight(self.horizons.hours)))


def standardised(values: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """NaN for a constant outcome, which the likelihood then leaves out."""
    return values / np.where(sd > 0, sd, np.nan)
