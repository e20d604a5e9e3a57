"""The demo: tomorrow's risk, and the Mexico City paper's analysis, for a simulated city."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from exceedance.monitoring.simulated_city import simulate_city
from exceedance.studies.forecast.study import ForecastStudy
from exceedance.studies.running import publish
from exceedance.studies.space_time.study import SpaceTimeStudy
from exceedance.studies.study import Results

_TITLE = "Alerts and exceedances in a simulated city"
_CREDIT = "Simulated data: no value here was measured, and the city does not exist."
_LAW = {"rules": "mexico-city-2016", "standard": "mexico-2014"}
# The record ends on an evening of the ozone season, when an agency would issue its forecast.
_FIRST_DAY, _LAST_HOUR, _DAYS = "2022-12-01", "2023-04-05 19:00", 181
_TOMORROW: dict[str, Any] = {
    "kind": "forecast",
    "model": {"pollutants": ["o3", "pm10"]},
    "analysis": _LAW,
    "backtest": {"skip": True},
}
_SO_FAR: dict[str, Any] = {
    "kind": "space-time",
    "model": {
        "pollutants": {"o3": "sqrt", "pm10": "log"},
        "covariates": ["temperature", "humidity"],
    },
    "analysis": _LAW | {"fill": True, "draws": 200},
}


def run_demo(out: Path, seed: int) -> Results:
    def analysis() -> tuple[Results, Any, dict[str, str]]:
        city = simulate_city(_DAYS, start=_FIRST_DAY, seed=seed).sel(time=slice(_LAST_HOUR))
        shared: dict[str, Any] = {"data": {"files": []}, "seed": seed}
        ahead = ForecastStudy(**_TOMORROW, **shared).analyse(city)
        past = SpaceTimeStudy(**_SO_FAR, **shared).analyse(city)
        answer, *details = past.sections
        results = Results(
            [*ahead.sections, replace(answer, title="The months so far"), *details],
            ahead.tables | past.tables | {"simulated_city": _tidy(city)},
            {"fit": past.fits["fit"], "forecaster": ahead.fits["fit"]},
            ahead.documents,
            ahead.alerts,
        )
        return results, city, {}

    return publish(analysis, out, "demo", title=_TITLE, credit=_CREDIT, seed=seed)


def _tidy(city: xr.Dataset) -> pd.DataFrame:
    """As a file that `ex.read` and the other commands take without any option."""
    units = {name: f"{name} ({values.attrs['units']})" for name, values in city.items()}
    zone = city.attrs["timezone"]
    return (
        city.to_dataframe().rename(columns=units).rename_axis([f"start time ({zone})", "station"])
    )
