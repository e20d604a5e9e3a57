"""Others' forecasts, placed at a network's stations as they were known."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, GuidanceWarning, warn
from exceedance.monitoring.angles import wind_components, wind_direction
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.guidance.archive import as_archive, known_guidance
from exceedance.monitoring.network import NetworkLike, as_network, own_values, station_values
from exceedance.monitoring.quantities import WEATHER_UNITS
from exceedance.monitoring.timeaxis import HOUR, hours_between

# Guidance travels with a network, in variables that have this before their names.
GUIDANCE = "guidance_"
MEASURED = "measured"  # in place of guidance: the weather as it was
PERFECT = "The guidance is the weather as measured, so this assumes a perfect weather forecast."
UNUSED = (
    "This fit has learnt from no guidance, so it is not used. Guidance needs a refit: "
    "ex.fit(model, data, guidance=archive)."
)
LEAST_DAYS = 20


def guidance_for(
    guidance: Any,
    network: xr.Dataset,
    first: pd.Timestamp,
    last: pd.Timestamp,
    issue_hour: int,
    now: pd.Timestamp | None = None,
    days_before: int = 1,
) -> xr.Dataset:
    """What was known of the days from `first` to `last`, at the network's stations.

    Guidance for other places is averaged, and stands for the whole city.
    """
    times = hours_between(first.normalize(), last.normalize() + 23 * HOUR)
    archive = as_archive(archive_of(guidance, network), network.attrs.get("timezone"))
    known = known_guidance(archive, times, issue_hour, now, days_before)
    stations = network["station"].values
    at_stations = known["station"].isin(stations).any()
    placed = known.reindex(station=stations) if at_stations else known
    variables: dict[str, Any] = {}
    for name in map(str, known):
        attrs = {"units": known[name].attrs["units"], "statistic": "hourly mean"}
        if at_stations and "station" in known[name].dims:
            variables[GUIDANCE + name] = ("time", "station"), station_values(placed, name), attrs
        else:
            variables[GUIDANCE + name] = "time", _averaged(own_values(known, name), name), attrs
    zone = {key: value for key, value in known.attrs.items() if key == "timezone"}
    return xr.Dataset(variables, {"time": times, "station": stations}, zone)


def archive_of(guidance: Any, data: NetworkLike) -> Any:
    """The guidance, or for the word "measured" the weather in the data."""
    if not isinstance(guidance, str):
        return guidance
    network = measured_only(as_network(data))
    if guidance != MEASURED:
        raise ExceedanceError(
            f'guidance takes a network of forecasts or "{MEASURED}", not {guidance!r}. Read files '
            "with ex.read_guidance."
        )
    if not (weather := measured_weather(network)):
        raise ExceedanceError(f'guidance="{MEASURED}" needs weather, and the data have none.')
    return weather


def require_forecasts(guidance: Any) -> None:
    if isinstance(guidance, str):
        raise ExceedanceError(
            f"A forecast reads nothing from its start on, so guidance={guidance!r} has no weather "
            "to take. Pass the forecasts, or the measured weather itself."
        )


@contextmanager
def optional_guidance() -> Iterator[None]:
    """An error in this block becomes a warning, so that a forecast goes on without guidance."""
    try:
        yield
    except ExceedanceError as error:
        warn(f"The guidance is not used. {error}", GuidanceWarning)


def measured_weather(network: xr.Dataset) -> xr.Dataset:
    return network[[name for name in WEATHER_UNITS if name in network]]


def _averaged(values: np.ndarray, name: str) -> np.ndarray:
    if name != "wind_direction" or values.shape[1] == 1:
        return pd.DataFrame(values).mean(axis=1).to_numpy()
    return wind_direction(*(_averaged(part, "") for part in wind_components(values)))


def is_as_measured(window: xr.Dataset, variable: str, quantity: str) -> bool:
    if quantity not in window or window[quantity].dtype.kind not in "fiu":
        return False
    given = own_values(window, variable)
    measured = own_values(window, quantity)
    if given.shape != measured.shape:
        given = _averaged(given, quantity)
        measured = _averaged(measured, quantity)
    both = ~np.isnan(given + measured)
    return bool(both.any() and np.allclose(given[both], measured[both], rtol=1e-6, atol=0))
