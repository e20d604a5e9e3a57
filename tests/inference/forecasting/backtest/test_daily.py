"""Backtests of daily paths, against forecasts that are made and scored one by one."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from field_cases import daily_network, known_fit

import exceedance as ex

DAY = pd.Timedelta(days=1)
NETWORK = daily_network(days=70, stations=4)
FITTED, TESTED = (None, "2023-02-15"), pd.date_range("2023-02-26", "2023-03-04")
PERIOD = "2023-02-26", "2023-03-04"
LIMIT = {"pollutant": "pm10", "statistic": "daily mean", "units": "µg/m³"}
FEW = {"draws": 40, "seed": 3, "progress": False}


@pytest.fixture(scope="module")
def fit():
    return known_fit(NETWORK, period=FITTED)


def one_by_one(fit, day, delay, **more):
    """The paths from the first unknown day to `day`, where there was a reading."""
    start = day - delay * DAY
    known = NETWORK.sel(time=slice(None, start - DAY))
    paths = fit.forecast(known, start, steps=delay + 1, draws=40, seed=3, **more)["pm10"]
    return paths.where(NETWORK["pm10"].notnull()).values.reshape(40, delay + 1, -1)


@pytest.mark.parametrize("delay", [0, 1])
def test_draws_warnings_and_fairmode(fit, delay):
    rules = {"triggers": [LIMIT | {"levels": [30], "consecutive": 2}]}
    law = {"standard": {"limits": [LIMIT | {"level": 45}]}, "rules": rules, "alerts": ["pm10=0.4"]}
    tested = ex.backtest(fit, NETWORK, PERIOD, delay=delay, **law, **FEW)
    paths = np.array([one_by_one(fit, day, delay) for day in TESTED])
    seen = NETWORK["pm10"].to_pandas()
    highest = np.nanmax(paths[:, :, -1], axis=-1)
    np.testing.assert_allclose(tested.daily["draws"][0, 0].T, highest, rtol=1e-6)

    cases = tested.cases.query("region == 'Anywhere'").set_index("event")
    np.testing.assert_allclose(cases.loc["pm10=0.4", "probability"], (highest > 45).mean(axis=1))
    assert list(cases.loc["pm10=0.4", "occurred"]) == list(seen.max(axis=1)[TESTED] > 45)
    eve = paths[:, :, 0] if delay else seen.loc[TESTED - DAY].to_numpy()[:, None]
    runs = ((eve >= 30) & (paths[:, :, -1] >= 30)).any(axis=-1).mean(axis=1)
    assert 0 < runs.mean() < 1
    np.testing.assert_allclose(cases.loc["phase 1", "probability"], runs)

    outcome, last = seen.loc[TESTED], seen.shift(delay + 1).loc[TESTED]
    allowed = (outcome - last).abs() + 0.28 * np.sqrt((1 - 0.25**2) * last**2 + (0.25 * 50) ** 2)
    errors = (outcome - paths[:, :, -1].mean(axis=1)).where(allowed.notna())
    indicator = np.sqrt((errors**2).sum() / (allowed**2).sum())
    np.testing.assert_allclose(tested.by_station()["fairmode"], indicator, rtol=1e-5)


@pytest.mark.parametrize("delay", [0, 1])
def test_a_run_of_three_days_is_one_stations_in_the_paths_and_in_the_outcomes(delay):
    network = daily_network(days=70, stations=4, gaps=0)
    seen = network["pm10"].to_pandas()
    seen.loc["2023-02-20":] = 20.0
    seen.loc["2023-02-24":"2023-02-27", "S1"] = seen.loc["2023-02-28":"2023-03-02", "S2"] = 36.0
    network["pm10"][...] = seen.to_numpy()
    fit = known_fit(network, period=FITTED)
    rules = {"triggers": [LIMIT | {"levels": [30], "consecutive": 3}]}
    cases = ex.backtest(fit, network, PERIOD, delay=delay, rules=rules, **FEW).cases
    cases = cases.query("region == 'Anywhere' and event == 'phase 1'")
    assert list(cases["occurred"]) == [1, 1, 0, 0, 1, 0, 0]
    expected = []
    for day in TESTED:
        paths = fit.forecast(network, day - delay * DAY, steps=delay + 1, draws=40, seed=3)
        drawn = (paths["pm10"].values.reshape(40, delay + 1, -1) >= 30).all(axis=1)
        measured = (seen.loc[day - 2 * DAY : day - (delay + 1) * DAY] >= 30).all().to_numpy()
        expected.append((drawn & measured).any(axis=1).mean())
    assert max(expected) > 0
    np.testing.assert_allclose(cases["probability"], expected)


@pytest.mark.parametrize("delay", [0, 1, 2])
def test_no_forecaster_reads_a_value_before_it_arrives(fit, delay):
    day = TESTED[-1]

    def drawn(raised_from):
        data = NETWORK.copy(deep=True)
        data["pm10"].loc[raised_from:] += 40
        tested = ex.backtest(fit, data, f"{day:%Y-%m-%d}", delay=delay, update=True, **FEW)
        return tested.daily["draws"].values

    plain = drawn(day + DAY)
    np.testing.assert_array_equal(drawn(day - delay * DAY), plain)
    moved = (drawn(day - (delay + 1) * DAY) != plain).any(axis=(1, 2, 3))
    assert moved[:2].all()  # the model and persistence do read the last day that has arrived


def test_guidance_counts_if_it_was_issued_by_the_evening():
    def archive(*runs):
        weather = NETWORK["temperature"].mean("station").to_series()
        tables = [
            (weather + error).reset_index().assign(issued=weather.index - hours * DAY / 24)
            for hours, error in runs
        ]
        return pd.concat(tables).rename(columns={"temperature": "temperature (°C)"})

    fit = known_fit(NETWORK[["pm10"]], period=FITTED, guidance=archive((36, 0)))

    def drawn(*tomorrows_runs):
        guidance = archive((36, 0), *tomorrows_runs)
        late = guidance["issued"] > guidance["time"] - DAY
        guidance = guidance[~late | (guidance["time"] == TESTED[0])]
        tested = ex.backtest(fit, NETWORK, "2023-02-26", delay=1, guidance=guidance, **FEW)
        return tested.daily["draws"][0]

    xr.testing.assert_equal(drawn((3, -20)), drawn())  # issued at 21:00
    assert drawn((5, -20)).mean() > 1.3 * drawn().mean()  # at 19:00, and much colder


def test_an_update_at_the_months_first_forecast(fit):
    tested = ex.backtest(fit, NETWORK, PERIOD, update=True, **FEW)
    later = fit.update(NETWORK.sel(time=slice(None, "2023-02-28")))
    found = tested.daily["draws"].sel(time=TESTED[-1])[0, 0]
    updated, as_it_was = (
        np.nanmax(one_by_one(f, TESTED[-1], 0), axis=(1, 2)) for f in (later, fit)
    )
    np.testing.assert_allclose(found, updated, rtol=1e-6)
    assert not np.allclose(found, as_it_was)


def test_hourly_data_are_scored_on_the_fits_statistic():
    city = ex.simulate_city(days=40, stations=3, gaps=False)
    model = ex.SpaceTimeGP(pollutant="o3", statistic="daily maximum")
    tested = ex.backtest(known_fit(city, model, "2023-01"), city, **FEW)
    highest = city["o3"].to_pandas().max(axis=1).resample("D").max()["2023-02":]
    np.testing.assert_allclose(tested.daily["observed"][0], highest)
    assert "highest daily maximum among" in repr(tested)


def test_warnings_that_name_their_days_are_told_once():
    model = ex.SpaceTimeGP(pollutant="pm10", covariates=["temperature"])
    with pytest.warns(ex.ExceedanceWarning, match="On 7 of the 7 days") as said:
        ex.backtest(known_fit(NETWORK, model, FITTED), NETWORK, PERIOD, **FEW)
    assert len(said) == 1


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"alerts": ["today:pm10=0.3"]}, "or a delay"),
        ({"alerts": ["hour:pm10=0.3"], "delay": 1}, "need hourly data"),
        ({"rules": "mexico-city-2016"}, "not assessed"),
        ({"delay": -1}, "delay must be"),
    ],
)
def test_refusals(fit, settings, cause):
    with pytest.raises(ex.ExceedanceError, match=cause):
        ex.backtest(fit, NETWORK, PERIOD, standard="eu-2008", **settings, **FEW)
