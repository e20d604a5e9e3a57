"""Which model a forecast study gets, from its `[model]` table and its data."""

from typing import Any

import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, warn
from exceedance.models.field.model import SpaceTimeGP
from exceedance.models.forecaster.model import NetworkForecaster
from exceedance.monitoring.network import require_variables
from exceedance.monitoring.quantities import label
from exceedance.posterior.draw_arrays import is_hourly

_FORECASTER_KEYS = (
    set(NetworkForecaster.model_fields) - set(SpaceTimeGP.model_fields) - {"pollutants"}
)
_FIELD_KEYS = set(SpaceTimeGP.model_fields) - set(NetworkForecaster.model_fields)


def named_model(table: Any) -> NetworkForecaster | SpaceTimeGP:
    """For validators: `SpaceTimeGP` if the table has a key that only it takes."""
    if isinstance(table, NetworkForecaster | SpaceTimeGP):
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


def model_for(
    model: NetworkForecaster | SpaceTimeGP, network: xr.Dataset, issue_hour: int
) -> NetworkForecaster | SpaceTimeGP:
    """Unless it names its own, a model learns from the guidance of the study's `issue_hour`."""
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
    if lasting := [name for name in named if name in network.coords and name != "time"]:
        warn(f"{listing(lasting)} is not used: the forecaster learns each station's own level.")
        return model.replace(covariates=[name for name in named if name not in lasting])
    return model
