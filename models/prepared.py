"""The data that a model of the user's own is given: a table of days, or a network."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from exceedance.core.errors import ExceedanceError
from exceedance.core.spec import Spec
from exceedance.models import new_data
from exceedance.models.labels import Labels, Outcome, graph_times, grid_cells, one_station
from exceedance.monitoring.daily.days import Days, as_days
from exceedance.monitoring.daily.statistic import network_of_days
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import (
    as_network,
    require_variables,
    station_regions,
    station_values,
    step_of_network,
)
from exceedance.monitoring.timeaxis import DAY, HOUR, Period, times_of, within

type Learner = Callable[[Any], Any]

LONGEST_GAP = 70 * DAY  # across which a graph can carry a value


class Training(Spec):
    """What a fit stores about its data. `learnt` is what the model's own `learn` returned."""

    learnt: dict[str, Any]
    table: bool
    targets: list[str]
    units: dict[str, str]
    statistics: dict[str, str]
    stations: list[str]
    regions: list[str | None] | None = None
    period: tuple[str, str] | None
    timezone: str | None = None
    # How many steps back the graph reads. None if that has no bound, or was not examined.
    memory: int | None = None
    reads_past_gaps: bool = False
    covariates: list[str] = Field(default_factory=list)  # what else it reads in a network

    @property
    def step(self) -> pd.Timedelta:
        daily = all(each.startswith("daily") for each in self.statistics.values())
        return DAY if daily else HOUR

    @property
    def reach(self) -> pd.Timedelta:
        """How far before a time the data matter for it."""
        return (self.memory or 0) * self.step + (LONGEST_GAP if self.reads_past_gaps else 0 * DAY)


@dataclass(frozen=True)
class PreparedData:
    """`data` goes to the graph. `times` are those asked for, of which it may lack some."""

    data: pd.DataFrame | xr.Dataset
    times: pd.DatetimeIndex
    training: Training
    notes: list[str]

    def labels(self, graph: Any) -> Labels:
        data = self.data
        training = self.training
        if isinstance(data, xr.Dataset):
            places = data
            scored = measured_only(data).reindex(time=self.times)
            measured = {name: station_values(scored, name) for name in training.targets}
        else:
            places = one_station(training.stations[0])
            days = data.reindex(self.times)
            measured = {name: days[[name]].to_numpy(float) for name in training.targets}
        outcomes = {}
        for name, values in measured.items():
            cells = grid_cells(graph, name, self.times, places)
            attrs = {"units": training.units[name], "statistic": training.statistics[name]}
            outcomes[name] = Outcome(
                name, attrs, values, cells, gaps=self._gaps(graph, name, cells)
            )
        return Labels(self.times, places, outcomes)

    def _gaps(self, graph: Any, name: str, cells: np.ndarray) -> np.ndarray:
        if isinstance(self.data, pd.DataFrame):
            return self.data[name].reindex(graph_times(graph)).isna().to_numpy()
        stations = list(graph.coords.get("station") or self.training.stations)
        chosen = self.data[name].reindex(time=graph_times(graph), station=stations)
        return chosen.isnull().values.reshape(cells.shape)


def as_frame(days: Days) -> pd.DataFrame:
    return days.frame.set_axis(days.times)


def training_days(
    data: Any, period: Period, targets: list[str], inputs: list[str], learn: Learner
) -> PreparedData:
    """The days of the period that have every target and input."""
    days = as_days(data).during(period).in_order()
    complete, notes = days.complete({name: days.values(name) for name in targets + inputs})
    days = days[complete]
    frame = _numeric(days, targets + inputs)
    stated = {str(name): days.stated("units", name) for name in frame}
    training = Training(
        learnt=_storable(learn(frame)),
        table=True,
        targets=targets,
        units={
            name: units
            for name, units in stated.items()
            if units and (name in inputs or not inputs)
        }
        | {name: days.units(name) for name in targets},
        statistics={name: days.stated("statistic", name) or "daily mean" for name in targets},
        stations=[days.station],
        period=days.span,
    )
    return PreparedData(frame, days.times, training, notes)


def new_days(data: Any, period: Period, inputs: list[str], training: Training) -> PreparedData:
    """The days of the period that have every input. A target may be missing, or absent."""
    days = as_days(data).during(period).in_order().with_columns(training.targets)
    for name, units in training.units.items():
        new_data.require_fitted_units(name, days.stated("units", name), units)
    complete = days.predictable({name: days.values(name) for name in inputs})
    return PreparedData(
        _numeric(days[complete], training.targets + inputs), days.times, training, []
    )


def _numeric(days: Days, names: list[str]) -> pd.DataFrame:
    return as_frame(days).assign(**{name: days.values(name) for name in names})


def training_network(
    data: Any, period: Period, targets: list[str], inputs: list[str], learn: Learner
) -> PreparedData:
    network = as_network(data)
    require_variables(network, targets, "pollutant")
    require_variables(network, inputs, "covariate")
    network = network.isel(time=within(times_of(network), period))
    times = times_of(network)
    read = targets + inputs if inputs else list(map(str, network))
    training = Training(
        learnt=_storable(learn(network)),
        table=False,
        targets=targets,
        units={name: network[name].attrs["units"] for name in read},
        statistics={name: network[name].attrs["statistic"] for name in targets},
        stations=list(network["station"].values),
        regions=station_regions(network) if "region" in network.coords else None,
        period=(str(times[0]), str(times[-1])),
        timezone=network.attrs.get("timezone"),
    )
    return PreparedData(network, times, training, [])


def new_network(data: Any, period: Period, inputs: list[str], training: Training) -> PreparedData:
    """The network up to the period's end, from as far before it as the graph reads."""
    network = conformed(as_network(data), inputs, training)
    times = times_of(network)[within(times_of(network), period)]
    first = times[0] - training.reach
    if training.memory is None and training.period:
        first = min(first, pd.Timestamp(training.period[0]))
    return PreparedData(network.sel(time=slice(first, times[-1])), times, training, [])


def conformed(network: xr.Dataset, inputs: list[str], training: Training) -> xr.Dataset:
    """New data on the fit's stations and step, after checks of their units and statistics."""
    require_variables(network, training.targets, "pollutant")
    require_variables(network, [*inputs, *training.covariates], "covariate")
    if training.step == DAY and step_of_network(network) == HOUR:
        network = network_of_days(network, training.statistics)
    new_data.require_fitted_zone(network, training.timezone)
    for name in training.units.keys() & network.keys():
        new_data.require_fitted_units(name, network[name].attrs["units"], training.units[name])
    for name, statistic in training.statistics.items():
        new_data.require_fitted_statistic(name, network[name].attrs["statistic"], statistic)
    return new_data.on_fitted_stations(network, training.stations, training.regions)


def _storable(learnt: Any) -> dict[str, Any]:
    """As it will be after saving and loading, so that a loaded fit has the same graph."""
    try:
        text = json.dumps(dict(learnt), default=lambda v: np.asarray(v).tolist(), allow_nan=False)
    except (TypeError, ValueError) as error:
        raise ExceedanceError(
            "learn must return a dict of finite numbers, text, and lists or arrays of those, "
            f"since it is saved with the fit ({error})."
        ) from None
    return json.loads(text)
