"""Which model a forecast study gets, from its `[model]` table and its data."""

from typing import Any

import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, warn
from exceedance.inference.registry import family_name
from exceedance.models.base import Model
from exceedance.models.field.model import SpaceTimeGP
from exceedance.models.forecaster.inputs import network_for
from exceedance.models.forecaster.model import NetworkForecaster
from exceedance.monitoring.network import require_variables
from exceedance.monitoring.quantities import label
from exceedance.posterior.draw_arrays import is_hourly

_FORECASTER_KEYS = (
    set(NetworkForecaster.model_fields) - set(SpaceTimeGP.model_fields) - {"pollutants"}
)
_FIELD_KEYS = set(SpaceTimeGP.model_fields) - set(NetworkForecaster.model_fields)


def named_model(table: Any) -> Model:
    """For validators: `SpaceTimeGP` if the table has a key that only it takes."""
    if isinstance(table, Model):
        return table
    if not isinstance(table, dict):
        raise ValueError(f'must be a table, such as pollutants = ["pm10"], not {table!r}.')
    if not (own := sorted(_FIELD_KEYS & set(table))):
        return NetworkForecaster(**table)
    if "pollutants" in table and "pollutant" in table:
        raise ValueError("give either pollutant or pollutants.")
    if unsuited := sorted(_FORECASTER_KEYS & set(table)):
        raise ValueError(
            f"{listing(unsuited)} is for NetworkForecaster, and {listing(own)} for SpaceTimeGP."
        )
    table = dict(table)
    if (names := table.pop("pollutants", None)) is not None:
        if isinstance(names, list) and len(names) != 1:
            raise ValueError(
                f"{listing(own)} is for SpaceTimeGP, which forecasts the days of one pollutant. "
                "Leave it out, or write a study for each."
            )
        table["pollutant"] = names[0] if isinstance(names, list) else names
    return SpaceTimeGP(**table)


def pollutants_on_own_step(model: Model, network: xr.Dataset) -> xr.Dataset:
    """What the model forecasts, by the hour or by the day."""
    if isinstance(model, SpaceTimeGP):
        return model._days(network)[model.pollutants]
    if isinstance(model, NetworkForecaster):
        return network_for(model, network)[model.pollutants]
    names = model._targets(network)
    require_variables(network, names, "pollutant")
    return model._on_own_step(network[names], names)


def model_for(model: Model, network: xr.Dataset, issue_hour: int) -> Model:
    """Unless it names its own, a model learns from the guidance of the study's `issue_hour`."""
    if not isinstance(model, NetworkForecaster | SpaceTimeGP):
        if family_name(type(model)) not in (None, "space_time"):
            raise ExceedanceError(f"{type(model).__name__} draws no paths of a network.")
        return model
    require_variables(network, model.pollutants, "pollutant")
    if "issue_hour" not in model.model_fields_set:
        model = model.replace(issue_hour=issue_hour)
    if isinstance(model, SpaceTimeGP):
        if is_hourly(network[model.pollutant]) and model.statistic is None:
            raise ExceedanceError(
                f"{label(model.pollutant)} is hourly. To forecast its hours, give [model] only "
                f'pollutants = ["{model.pollutant}"]. To forecast one value a day, add such as '
                'statistic = "daily mean".'
            )
        return model
    named = model.covariates or []
    if static := [name for name in named if name in network.coords and name != "time"]:
        warn(f"{listing(static)} is not used: the forecaster learns each station's own level.")
        return model.replace(covariates=[name for name in named if name not in static])
    return model
