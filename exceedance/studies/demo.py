"""The demo: tomorrow's risk, a map, and the Mexico City paper's analysis, for a simulated city."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import shapely
import xarray as xr

from exceedance.core.errors import held_warnings
from exceedance.monitoring.simulated_city import simulate_city
from exceedance.studies.forecast.study import ForecastStudy
from exceedance.studies.maps.places import PlaceSettings
from exceedance.studies.maps.study import MapStudy
from exceedance.studies.running import publish
from exceedance.studies.space_time.study import SpaceTimeStudy
from exceedance.studies.study import Results

_TITLE = "Alerts and exceedances in a simulated city"
_CREDIT = "Simulated data: no value here was measured, and the city does not exist."
_LAW = {"rules": "mexico-city-2016", "standard": "mexico-2014"}
# The record ends on an evening of the ozone season, when an agency would issue its forecast.
_FIRST_DAY = "2022-12-01"
_LAST_HOUR = "2023-04-05 19:00"
_DAYS = 181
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
_MAP: dict[str, Any] = {
    "kind": "map",
    "model": {"pollutant": "pm10"},
    "analysis": {"threshold": 75, "period": ("2023-01-01", "2023-03-31")},
}
_OUTSKIRTS = 0.04  # degrees beyond the outermost stations


def run_demo(out: Path, seed: int) -> Results:
    def analysis() -> tuple[Results, Any, dict[str, str]]:
        city = simulate_city(_DAYS, start=_FIRST_DAY, seed=seed).sel(time=slice(_LAST_HOUR))
        shared: dict[str, Any] = {"data": {"files": []}, "seed": seed}
        ahead = ForecastStudy(**_TOMORROW, **shared).analyse(city)
        past = SpaceTimeStudy(**_SO_FAR, **shared).analyse(city)
        mapped = _mapped(city, shared)
        answer, *details = past.sections
        where, maps, *_ = mapped.sections
        between = replace(where, title="Between the monitors", blocks=[*where.blocks, *maps.blocks])
        results = Results(
            [*ahead.sections, between, replace(answer, title="The months so far"), *details],
            ahead.tables
            | past.tables
            | {"places": mapped.tables["places"], "simulated_city": _tidy(city)},
            {"fit": past.fits["fit"], "forecaster": ahead.fits["fit"], "field": mapped.fits["fit"]},
            ahead.documents,
            ahead.alerts,
            files=mapped.files,
        )
        return results, city, {}

    return publish(analysis, out, "demo", title=_TITLE, credit=_CREDIT, seed=seed)


def _mapped(city: xr.Dataset, shared: dict[str, Any]) -> Results:
    """Within an outline around the stations. The map itself marks the places far from them."""
    stations = shapely.multipoints(shapely.points(city["longitude"], city["latitude"]))
    with tempfile.TemporaryDirectory() as folder, held_warnings():
        outline = Path(folder, "outline.geojson")
        outline.write_text(shapely.to_geojson(stations.convex_hull.buffer(_OUTSKIRTS)))
        places = PlaceSettings(boundaries=str(outline), spacing_km=2, sites="simulated")
        return MapStudy(**_MAP, places=places, **shared).analyse(city)


def _tidy(city: xr.Dataset) -> pd.DataFrame:
    """As a file that `ex.read` and the other commands take without any option."""
    units = {name: f"{name} ({values.attrs['units']})" for name, values in city.items()}
    zone = city.attrs["timezone"]
    return (
        city.to_dataframe().rename(columns=units).rename_axis([f"start time ({zone})", "station"])
    )
