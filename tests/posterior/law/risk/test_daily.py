"""The risk of daily paths, against counts made path by path."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import exceedance as ex
from exceedance.reporting.sections.bulletin import Bulletin
from exceedance.reporting.sections.printed import printed

DAYS = pd.date_range("2023-01-01", periods=23, unit="ns")
STATIONS = {"station": ["a", "b", "c"], "region": ("station", ["N", "N", "S"])}
MEAN = {"units": "µg/m³", "statistic": "daily mean"}
TRIGGER = {"pollutant": "pm10", "statistic": "daily mean", "units": "µg/m³", "levels": [60]}
TRIGGER |= {"regions_for_city": "never"}
RULES = {"triggers": [TRIGGER, TRIGGER | {"first_phase": 2, "consecutive": 3}]}


def case(name="pm10", attrs=MEAN, scale=1):
    """Simulated: twenty measured days, and three of paths."""
    rng = np.random.default_rng(0)
    past, coming = rng.uniform(20, 40, (20, 3)), rng.uniform(20, 80, (2, 100, 3, 3))
    past[-2:] = [[70, 30, 30], [70, 30, 70]]
    dims = ("chain", "draw", "time", "station")
    paths = xr.Dataset({name: (dims, scale * coming, attrs)}, STATIONS | {"time": DAYS[20:]})
    seen = xr.Dataset({name: (dims[2:], scale * past, attrs)}, STATIONS | {"time": DAYS[:20]})
    return paths.assign_attrs(kind="paths"), seen


def test_each_day_by_station_region_and_anywhere():
    paths, seen = case()
    risk = ex.posterior.forecast_risk(paths, observed=seen, standard="eu-2008", alerts="pm10@S=0.3")
    above = np.round(paths["pm10"].values.reshape(200, 3, 3)) > 50
    assert (risk.step, risk.tomorrow, list(risk.days)) == ("day", DAYS[20], list(DAYS[20:]))
    for number, day in enumerate(DAYS[20:]):
        own = above[:, number]
        counted = [own[:, :2].any(axis=1).mean(), own[:, 2].mean(), own.any(axis=1).mean()]
        found = risk.on_day(day).loc["pm10 exceedance", ["N", "S", "Anywhere"]]
        np.testing.assert_allclose(found, counted)
    np.testing.assert_allclose(risk.stations["probability"], above.mean(axis=0).ravel())
    assert risk.alerts["probability"].item() == above[:, 0, 2].mean()
    assert risk.to_dict()["hours"] == []


def test_days_running_reach_back_into_the_measurements():
    paths, seen = case()
    risk = ex.posterior.forecast_risk(paths, observed=seen, rules=RULES)
    past = np.broadcast_to(seen["pm10"].values[-2:], (200, 2, 3))
    high = np.concatenate([past, paths["pm10"].values.reshape(200, 3, 3)], axis=1) >= 60
    for number, day in enumerate(DAYS[20:]):
        runs = high[:, number : number + 3].all(axis=1)
        found = risk.on_day(day).loc["phase 2", ["S", "Anywhere"]]
        np.testing.assert_allclose(found, [runs[:, 2].mean(), runs.any(axis=1).mean()])
    assert set(risk.table["per"]) == {"day"}


def test_what_daily_values_cannot_judge_is_named_and_gets_no_probability():
    paths, seen = case("no2", MEAN | {"statistic": "daily maximum"}, scale=3)
    with pytest.warns(ex.ExceedanceWarning) as said:
        risk = ex.posterior.forecast_risk(
            paths, observed=seen, rules="eu-2030-alerts", standard="eu-2030"
        )
    refused = [str(w.message) for w in said if "is not assessed" in str(w.message)]
    assert any("3 hours running" in text for text in refused)
    assert any("daily mean > 50" in text for text in refused)
    assert list(risk.on_day().index) == ["phase 0", "phase 1", "no2 exceedance"]
    assert "running" not in str(risk.meanings)
    assert "daily mean" not in str(risk.meanings)
    highest = paths["no2"].values[:, :, 0].max(axis=-1)
    assert risk.on_day().loc["phase 1", "Anywhere"] == (highest > 150).mean()


def test_hourly_measurements_serve_as_their_days():
    paths, seen = case()
    hours = pd.date_range(DAYS[0], DAYS[20], freq="h", inclusive="left")
    hourly = seen.reindex(time=hours, method="ffill")
    hourly["pm10"] = (hourly["pm10"] + 25 * (-1.0) ** hourly["time"].dt.hour).assign_attrs(
        MEAN, statistic="hourly mean"
    )
    by_day, by_hour = (
        ex.posterior.forecast_risk(paths, observed=each, rules=RULES) for each in (seen, hourly)
    )
    pd.testing.assert_frame_equal(by_day.table, by_hour.table)


def test_the_fan_is_of_each_days_highest_station():
    paths, seen = case()
    risk = ex.posterior.forecast_risk(paths, observed=seen, standard="eu-2008")
    fan, highest = risk.fans[0], paths["pm10"].values.max(axis=-1).reshape(200, 3)
    np.testing.assert_allclose(fan.quantiles.sel(region="")[2], np.median(highest, axis=0))
    assert fan.measured.sel(region="", time=DAYS[19]) == 70
    boxes = ex.reporting.plot_fan(risk, "pm10").axes[0].containers[-1]
    tops = [box.get_y() + box.get_height() for box in boxes]
    np.testing.assert_allclose(tops, np.quantile(highest, 0.95, axis=0))
    assert "hour" not in printed(Bulletin(risk), full=True).lower()


@pytest.mark.parametrize(
    ("days", "settings", "cause"),
    [
        ([0, 2], {}, "each day running"),
        ([0, 1], {"hours": 3}, "hours does not apply"),
        ([0, 1], {"alerts": ["hour:pm10=0.3"]}, "single hours"),
        ([0, 1], {"standard": "mexico-2014"}, "not assessed"),
    ],
)
def test_refusals(days, settings, cause):
    paths, seen = case()
    with pytest.raises(ex.ExceedanceError, match=cause):
        ex.posterior.forecast_risk(
            paths.isel(time=days), observed=seen, **{"standard": "eu-2008"} | settings
        )
