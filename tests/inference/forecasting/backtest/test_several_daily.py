"""Daily paths of several pollutants, which differ in their statistics and their stations."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import exceedance as ex
from exceedance.inference.forecasting.archive import keep, verify
from exceedance.inference.forecasting.archive.entries import entries
from exceedance.inference.forecasting.fit import NetworkFit
from exceedance.monitoring.daily.statistic import daily_values
from exceedance.reporting.document import render
from exceedance.reporting.sections.backtest.section import backtest_section
from exceedance.reporting.sections.backtest.stations import losses

DAY = pd.Timedelta(days=1)
DAYS = pd.date_range("2023-02-20", "2023-03-05")
STATISTICS = {"pm10": "daily mean", "o3": "daily maximum 8-hour mean", "no2": "daily maximum"}
FACTORS = {"pm10": 1.0, "o3": 1.0, "no2": 2.0}
OFFSETS = xr.DataArray(np.linspace(-4, 4, 20)[None], dims=("chain", "draw"))


@pytest.fixture(scope="module")
def network():
    city = ex.simulate_city(days=66, stations=3, gaps=False, seed=2)
    days = xr.Dataset({name: daily_values(city[name], text) for name, text in STATISTICS.items()})
    days["o3"][:, 0] = np.nan
    days["pm10"].loc["2023-02-25", days["station"][1]] = np.nan
    return days.assign_attrs(city.attrs)


class Oracle(NetworkFit):
    """Its paths are what was later measured, times `FACTORS`, plus `OFFSETS`."""

    _step = DAY

    def forecast(self, data, start, steps, **_):
        truth = self.idata.sel(time=pd.date_range(start, periods=steps))
        paths = {n: (OFFSETS + FACTORS[n] * v).assign_attrs(v.attrs) for n, v in truth.items()}
        return xr.Dataset(paths, attrs={"kind": "paths"})


@pytest.fixture(scope="module")
def fit(network):
    stations = list(network["station"].values)
    training = SimpleNamespace(
        stations=stations, first="2023-01-01", last="2023-02-15", timezone=None
    )
    return Oracle(SimpleNamespace(pollutants=list(STATISTICS)), network, training, None)


def backtested(fit, network, **settings):
    period = DAYS[0], DAYS[-1]
    return ex.backtest(fit, network, period, draws=20, seed=1, progress=False, **settings)


@pytest.mark.parametrize("delay", [0, 1])
def test_each_pollutant_is_scored_at_its_own_stations(fit, network, delay):
    tested = backtested(fit, network, standard="eu-2008", alerts=["pm10=0.5"], delay=delay)
    table = tested.by_station()
    assert list(table["days"]) == [14, 13, 14, 14, 14, 14, 14, 14]
    np.testing.assert_allclose(table.loc[["pm10", "o3"], "bias"], 0, atol=1e-4)
    np.testing.assert_allclose(table.loc["no2", "bias"], network["no2"].loc[DAYS].mean("time"))
    above = (network["pm10"].loc[DAYS].round() > 50).sum("time")
    assert list(table.loc["pm10", "occurred"]) == list(above)
    assert table[["persistence_crps", "persistence_brier", "fairmode"]].notna().all(axis=None)
    assert tested.fairmode()["met"].to_dict() == {"pm10": True, "o3": True, "no2": False}
    (lost,) = losses(tested.daily, tested.stations)
    assert "NO₂ loses to persistence" in lost
    parts = tested.daily, tested.hourly, tested.stations, tested.limits, tested.cases
    assert "daily mean or daily maximum 8-hour mean" in render("", [backtest_section(*parts)])


def test_the_record_gives_the_backtests_scores(fit, network, tmp_path):
    for day in DAYS:
        paths = fit.forecast(network, day - DAY, 2)
        risk = ex.posterior.forecast_risk(paths, observed=network, standard="eu-2008", tomorrow=day)
        keep(tmp_path, risk, paths, network)
    found = verify(entries(tmp_path), network)
    table = backtested(fit, network, standard="eu-2008", delay=1).by_station()
    stations = found.stations().loc["all"].droplevel("statistic").loc[table.index]
    for name in ("days", "crps", "persistence_crps"):
        np.testing.assert_allclose(stations[name], table[name], rtol=1e-3)
    events = found.station_events().loc["all"].rename(lambda text: text.split()[0], level=0)
    for name in ("occurred", "brier", "persistence_brier"):
        np.testing.assert_allclose(events.loc[table.index, name], table[name], atol=1e-9)
    indicator = found.fairmode().loc["all"].loc[table.index, "fairmode"]
    np.testing.assert_allclose(indicator, table["fairmode"], atol=1e-4)


def test_a_pollutant_without_an_indicator_or_an_event_is_still_reported(fit, network, tmp_path):
    """FAIRMODE has no parameters for a daily mean of ozone, and rules give no exceedance."""
    means = network[["o3"]].assign(o3=network["o3"].assign_attrs(statistic="daily mean"))
    own = Oracle(SimpleNamespace(pollutants=["o3"]), means, fit.training, None)
    trigger = {"pollutant": "o3", "statistic": "daily mean", "levels": [70], "units": "ppb"}
    rules = {"triggers": [trigger]}
    tested = backtested(own, means, thresholds={}, rules=rules)
    assert tested.fairmode().empty
    parts = tested.daily, tested.hourly, tested.stations, tested.limits, tested.cases
    page = render("", [backtest_section(*parts)])
    assert "Each station beside persistence" in page
    assert "Brier scores at each station" not in page
    paths = own.forecast(means, DAYS[0], 1)
    keep(tmp_path, ex.posterior.forecast_risk(paths, observed=means, rules=rules), paths, means)
    found = verify(entries(tmp_path), means).to_dict()
    assert (found["station_events"], found["fairmode_objective"]) == ([], [])
    assert {row["days"] for row in found["stations"]} == {1}
