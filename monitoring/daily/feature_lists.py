"""The papers' lists of inputs."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import xarray as xr

from exceedance.monitoring.daily.features import DAILY_STATISTICS, Feature

COLD_SEASON = (10, 11, 12, 1, 2, 3)
ISSUE_HOURS = {"graz": 12, "brno": 12, "berlin": 18}

_forecast = partial(Feature, forecast=True)


@dataclass(frozen=True)
class FeatureList:
    measured: dict[str, Feature]
    calendar: tuple[str, ...] = ()
    months: tuple[int, ...] | None = None


def paper_inputs(paper: str, target: str, issue_hour: int, reference: str | None) -> FeatureList:
    """A paper's inputs, with its lags ending at `issue_hour`."""
    last_day = (issue_hour % 24 + 1, issue_hour)
    lag = {f"{target}_lag": Feature(target, hours=last_day, delay=1)}
    if paper == "graz":
        inversion = {"temperature_difference": _forecast("temperature", minus=reference)}
        weather = {
            "wind_speed": _forecast("wind_speed"),
            "rain": _forecast("precipitation", "sum", above=0),
            "frost_lag": Feature("temperature", hours=last_day, delay=1, at_most=0),
        }
        calendar = ("saturday", "sunday", "february", "march")
        return FeatureList(lag | (inversion if reference else {}) | weather, calendar, COLD_SEASON)
    if paper == "brno":
        synoptic = partial(_forecast, hours=(0, 18), every=6)
        last_four = ((issue_hour - 18) % 24, issue_hour)
        weather = {
            "temperature_lag": Feature("temperature", hours=last_four, every=6, delay=1),
            "wind_sin": synoptic("wind_speed", component="sin"),
            "wind_cos": synoptic("wind_speed", component="cos"),
            "temperature": synoptic("temperature"),
            "cloud_cover": synoptic("cloud_cover"),
        }
        return FeatureList(
            lag | weather, ("heating", "weekend", "sunday", "february", "march"), COLD_SEASON
        )
    so_far = partial(Feature, hours=(1, issue_hour), delay=1)
    table_1 = {
        f"{target}_mean_2": Feature(target, delay=2),
        f"{target}_max_2": Feature(target, "max", delay=2),
        f"{target}_mean_1": so_far(target),
        f"{target}_max_1": so_far(target, "max"),
        "nox_mean_1": so_far("nox"),
        "nox_max_1": so_far("nox", "max"),
        "temperature": _forecast("temperature"),
        "temperature_max": _forecast("temperature", "max"),
        "radiation": _forecast("radiation"),
        "humidity": _forecast("humidity"),
        "wind_morning": _forecast("wind_speed", hours=(7, 10)),
        "wind_afternoon": _forecast("wind_speed", hours=(15, 19)),
        "direction_sin": _forecast("wind_direction", component="sin"),
        "direction_cos": _forecast("wind_direction", component="cos"),
        "radiation_balance": _forecast("radiation_balance"),
    }
    return FeatureList(table_1, ("annual_sin", "annual_cos", "day_index", "day_of_week"))


def for_daily_values(
    inputs: dict[str, Feature], network: xr.Dataset, without: Collection[str]
) -> tuple[dict[str, Feature], dict[str, str]]:
    """A paper's inputs where the data are daily, and why some of them cannot be had.

    A day's value stands for a part of that day. It gives one input, not a mean and a maximum too.
    """
    usable = dict(inputs)
    refused = {}
    taken: dict[tuple[object, ...], str] = {}
    for name, feature in inputs.items():
        if name in without or feature.variable not in network:
            continue
        if not (held := network[feature.variable].attrs["statistic"]).startswith("daily"):
            continue
        if feature.every == 1 and feature.hours[0] <= feature.hours[1]:
            feature = feature.replace(hours=(1, 24))
        if feature.how == "sum" and feature.above == 0:  # a mean above zero says the same
            feature = feature.replace(how="mean")
        key = tuple(feature.model_dump(exclude={"how"}).values())
        if feature.how != "mean" and not held.startswith(DAILY_STATISTICS[feature.how]):
            refused[name] = f"{feature.variable} is a {held}"
        elif taken.setdefault(key, name) != name:
            refused[name] = f"daily values make it the same as {taken[key]}"
        usable[name] = feature
    return usable, refused
