"""Each place's own figures on a map, from its marginal distribution."""

from dataclasses import dataclass
from typing import Any, Self

import dask
import xarray as xr

from exceedance.monitoring.quantities import label
from exceedance.posterior import summaries
from exceedance.posterior.law.compliance import Compliance, ComplianceCase
from exceedance.posterior.law.limits import exceedances
from exceedance.posterior.law.maps.law import MapLaw

PROB = 0.9
SAMPLE = ["chain", "draw"]


@dataclass(frozen=True)
class PlaceFigures:
    places: xr.Dataset  # of the whole period, on station
    days: xr.Dataset  # on (time, station)
    compliance: Compliance | None

    @classmethod
    def of(cls, marginals: xr.Dataset, name: str, law: MapLaw) -> Self:
        """From paths, and their `probability` above the law's threshold on (time, station)."""
        paths = marginals[[name]]
        values = marginals[name].reset_coords(drop=True)
        by_day = {
            "level": values.mean(SAMPLE, dtype=float),
            "level_sd": values.std(SAMPLE, dtype=float, ddof=1),
        }
        by_draw = {"level": values.mean("time", dtype=float)}
        if law.daily:
            by_day["probability"] = marginals["probability"].reset_coords(drop=True)
            by_draw["days"] = daily_events(paths, name, law).sum("time", skipna=False)
        case = law.annual and ComplianceCase.of(paths, law.annual, None, law.years, name)
        days, drawn, totals = dask.compute(by_day, by_draw, case.totals() if case else None)

        places = _interval(drawn["level"], "level")
        places["level_sd"] = drawn["level"].std(SAMPLE, ddof=1)
        if law.daily:
            # The days' probabilities are nearly exact, and bound that of any such day.
            expected = days["probability"].sum("time")
            most = days["probability"].max("time")
            ever = summaries.probabilities(drawn["days"].clip(max=1))
            places["probability"] = ever.clip(most, expected)
            places |= _interval(drawn["days"], "days") | {"days": expected}
        compliance = None
        if case:
            compliance, failing = case.judged(totals)
            for year in law.years:
                own = failing.sel(pollutant=name, year=year, drop=True)
                places[f"noncompliance_{year}"] = summaries.probabilities(own)
        return cls(
            _described(places, values, law, "mean of the period's", "on at least one day"),
            _described(days, values, law, "the day's", "on the day"),
            compliance,
        )


def daily_events(paths: xr.Dataset, name: str, law: MapLaw) -> xr.DataArray:
    assert law.daily is not None
    events = exceedances(paths, standard=law.daily, level="station", per="day")
    return events.sel(pollutant=name).reset_coords(drop=True)


def _interval(draws: xr.DataArray, name: str) -> dict[str, Any]:
    table = summaries.summarise(draws, PROB).to_xarray()
    return {name: table["mean"], f"{name}_lower": table["lower"], f"{name}_upper": table["upper"]}


def _described(
    variables: dict[str, Any], values: xr.DataArray, law: MapLaw, span: str, when: str
) -> xr.Dataset:
    """With each variable's `long_name` and `units`."""
    level = f"{span} {values.attrs['statistic']} of {label(str(values.name))}"
    limits = " or ".join(map(str, law.daily.limits)) if law.daily else ""
    meanings = {"level": level, "days": f"days with {limits}"}
    parts = {
        "": "expected value",
        "sd": "standard deviation",
        "lower": "lower end of the 90% interval",
        "upper": "upper end of the 90% interval",
    }
    found = xr.Dataset(variables).drop_attrs()
    for name, each in found.items():
        kind, _, part = str(name).partition("_")
        if kind in meanings:
            text = f"{meanings[kind]}: {parts[part]}"
        elif kind == "probability":
            text = f"probability of {limits} {when}"
        else:
            text = f"probability of not complying with {law.annual and law.annual.name} in {part}"
        each.attrs = {"long_name": text, "units": values.attrs["units"] if kind == "level" else "1"}
    return found
