"""Which model a forecast study gets, from its `[model]` table and the step of its data."""

from typing import Any

import xarray as xr

from exceedance.core.errors import ExceedanceError, listing
from exceedance.models.field.model import SpaceTimeGP
from exceedance.models.forecaster.model import NetworkForecaster
from exceedance.monitoring.network import require_variables
from exceedance.monitoring.quantities import label
from exceedance.posterior.draw_arrays import is_hourly

_HOURLY_KEYS = set(NetworkForecaster.model_fields) - set(SpaceTimeGP.model_fields) - {"pollutants"}
_DAILY_KEYS = set(SpaceTimeGP.model_fields) - set(NetworkForecaster.model_fields)


def named_model(table: Any) -> NetworkForecaster | SpaceTimeGP:
    """For validators: `SpaceTimeGP` if the table has a key that only it takes."""
    if isinstance(table, NetworkForecaster | SpaceTimeGP):
        return table
    if not isinstance(table, dict):
        raise ValueError(f'must be a table, such as pollutants = ["pm10"], not {table!r}.')
    if not _DAILY_KEYS & set(table):
        return NetworkForecaster(**table)
    if "pollutants" in table and "pollutant" in table:
        raise ValueError("give either pollutant or pollutants.")
    return _daily_model(table)


def model_for(
    model: NetworkForecaster | SpaceTimeGP, network: xr.Dataset
) -> NetworkForecaster | SpaceTimeGP:
    """Daily values get `SpaceTimeGP`. Hourly ones get it only by naming a daily statistic."""
    require_variables(network, model.pollutants, "pollutant")
    daily = [name for name in model.pollutants if not is_hourly(network[name])]
    if isinstance(model, SpaceTimeGP):
        if not daily and model.statistic is None:
            raise ExceedanceError(
                f"{label(model.pollutant)} is hourly. To forecast its hours, give [model] only "
                f'pollutants = ["{model.pollutant}"]. To forecast one value a day, add such as '
                'statistic = "daily mean".'
            )
        return model
    if not daily:
        return model
    try:
        return _daily_model({name: getattr(model, name) for name in model.model_fields_set})
    except ValueError as error:
        named = listing(map(label, daily))
        raise ExceedanceError(f"The values of {named} are daily. [model]: {error}") from None


def _daily_model(table: dict[str, Any]) -> SpaceTimeGP:
    table = dict(table)
    if unsuited := sorted(_HOURLY_KEYS & set(table)):
        raise ValueError(f"{listing(unsuited)} is for hours, and SpaceTimeGP forecasts days.")
    if (names := table.pop("pollutants", None)) is not None:
        if isinstance(names, list) and len(names) != 1:
            raise ValueError(
                "SpaceTimeGP forecasts the days of one pollutant. Write a study for each."
            )
        table["pollutant"] = names[0] if isinstance(names, list) else names
    return SpaceTimeGP(**table)
