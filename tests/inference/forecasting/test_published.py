"""Concentrations and bands, in a forecast, its record and a backtest, against plain sums."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import run_command, write_tidy_csv

import exceedance as ex
from exceedance.inference.forecasting.archive import keep, verify
from exceedance.inference.forecasting.archive.entries import entries
from exceedance.posterior.verification.bands import band_scores
from exceedance.reporting.sections.bulletin import Bulletin
from exceedance.reporting.sections.printed import printed

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
DAYS = pd.date_range("2023-01-26", "2023-01-31")
# Each band occurs. In one band throughout, persistence could not be beaten.
OZONE, DUST = [90, 100], [75, 110]
INDEX = {
    "name": "town",
    "bands": [{"name": "low"}, {"name": "middle"}, {"name": "high"}],
    "scales": [
        {"pollutant": "o3", "units": "ppb", "upper": OZONE},
        {"pollutant": "pm10", "statistic": "daily mean", "units": "µg/m³", "upper": DUST},
    ],
}


@pytest.fixture(scope="module")
def city():
    return ex.simulate_city(days=33, stations=6, gaps=False, seed=3)[["o3", "pm10"]]


def paths_of(city, day, days=2):
    """Around the truth, with an error for the day and one for each path and station."""
    rng = np.random.default_rng(day.day_of_year)
    truth = city.sel(time=slice(day - 4 * HOUR, day + days * DAY - HOUR))
    paths = xr.Dataset(attrs={"kind": "paths"})
    for name, values in truth.items():
        factor = rng.lognormal(rng.normal(0, 0.1), 0.15, (1, 40, city.sizes["station"]))
        factor = xr.DataArray(factor, dims=("chain", "draw", "station"))
        paths[name] = (factor * values).assign_attrs(values.attrs)
    return paths


def risk_of(city, paths, standard="eu-2008", index=INDEX):
    return ex.posterior.forecast_risk(paths, observed=city, standard=standard, index=index)


def on(data, day):
    return data.sel(time=slice(day, day + 23 * HOUR))


def plain_bands(data, day):
    hours = on(data, day)
    ozone, dust = hours["o3"].max("time"), hours["pm10"].mean("time")
    return 1 + np.maximum(sum(ozone > edge for edge in OZONE), sum(dust > edge for edge in DUST))


@pytest.fixture(scope="module")
def issued(city):
    return {day: (risk_of(city, p := paths_of(city, day)), p, city) for day in DAYS}


@pytest.fixture(scope="module")
def record(issued, tmp_path_factory):
    folder = tmp_path_factory.mktemp("record")
    for forecast in issued.values():
        keep(folder, *forecast, reading={"stamps": "start"})
    return folder


def test_concentrations_are_quantiles_of_the_statistics_that_law_and_index_use(city, issued):
    risk, paths, _ = issued[DAYS[0]]
    whole = xr.concat(
        [city.sel(time=slice(None, risk.start - HOUR)), paths], "time", data_vars="all"
    )
    expected = {
        ("o3", "daily maximum 8-hour mean"): whole["o3"]
        .rolling(time=8)
        .mean()
        .resample(time="D")
        .max(),
        ("o3", "daily maximum"): whole["o3"].resample(time="D").max(),
        ("pm10", "daily mean"): whole["pm10"].resample(time="D").mean(),
    }
    table = risk.concentrations
    assert len(table) == len(expected) * 3 * (6 + 5 + 1)
    assert set(zip(table["pollutant"], table["units"], strict=True)) == {
        ("o3", "ppb"),
        ("pm10", "µg/m³"),
    }
    for row in table.itertuples():
        values = expected[row.pollutant, row.statistic].sel(time=row.time)
        there = np.ones(6, bool) if pd.isna(row.region) else city["region"].values == row.region
        there = there if pd.isna(row.station) else city["station"].values == row.station
        highest = values.isel(station=there).max("station")
        quantiles = np.quantile(highest, [0.5, 0.05, 0.95])
        assert [row.median, row.lower, row.upper] == pytest.approx(quantiles, rel=1e-6)


def test_a_pollutant_that_no_law_names_has_its_usual_statistic(city):
    own = {"limits": [{"pollutant": "o3", "level": 95, "units": "ppb"}]}
    stated = risk_of(city, paths_of(city, DAYS[0]), own, None).to_dict()
    found = {(row["pollutant"], row["statistic"]) for row in stated["concentrations"]}
    assert found == {("o3", "daily maximum"), ("pm10", "daily mean")}
    assert {row["station"] for row in stated["concentrations"]} == set(city["station"].values)
    assert "bands" not in stated


def test_the_bands_probabilities_are_shares_of_the_paths(issued):
    risk, paths, _ = issued[DAYS[0]]
    bands = plain_bands(paths, DAYS[0])
    table = risk.index.table.query("time == @DAYS[0]")
    for row in table[table["station"].notna() | table["region"].isna()].itertuples():
        own = bands.max("station") if pd.isna(row.station) else bands.sel(station=row.station)
        assert row.probability == pytest.approx(float((own == row.band).mean()))
    for row in risk.index.likeliest().query("time == @DAYS[0] and station.notna()").itertuples():
        own = bands.sel(station=row.station).values.ravel()
        assert (own == row.band).sum() == np.bincount(own).max()
        assert row.worse == pytest.approx((own > row.band).mean())


def test_the_pollutant_is_the_one_that_sets_the_band(city):
    paths = paths_of(city, DAYS[0])
    for high, low in (("pm10", "o3"), ("o3", "pm10")):
        changed = paths.assign(
            {high: xr.full_like(paths[high], 120), low: xr.full_like(paths[low], 9)}
        )
        likeliest = risk_of(city, changed).index.likeliest().query("time >= @DAYS[0]")
        assert set(zip(likeliest["name"], likeliest["pollutant"], strict=True)) == {("high", high)}


def test_paths_that_begin_at_midnight_follow_the_measured_day(city):
    paths = paths_of(city, DAYS[0]).sel(time=slice(DAYS[0], None))
    today = risk_of(city, paths).index.likeliest().query("time < @DAYS[0] and station.notna()")
    assert list(today["band"]) == list(plain_bands(city, DAYS[0] - DAY).values)
    assert set(today["probability"]) == {1}


def test_verify_scores_each_days_medians_and_bands(city, issued, record):
    found = verify(entries(record), city)
    medians, bands = found.median_scores().loc["all"], found.band_scores().loc["all", "town"]
    for ahead in (1, 2):
        errors, repeated, inside, scores = [], [], [], []
        for first, (_, paths, _) in issued.items():
            day = first + (ahead - 1) * DAY
            drawn, seen = (on(each, day)["pm10"].mean("time") for each in (paths, city))
            low, middle, high = drawn.quantile([0.05, 0.5, 0.95], ["chain", "draw"]).values
            latest = city["pm10"].sel(time=slice(first - 28 * HOUR, first - 5 * HOUR)).mean("time")
            errors.append(middle - seen.values)
            repeated.append(abs(latest - seen).values)
            inside.append((low <= seen.values) & (seen.values <= high))
            drawn, seen = plain_bands(paths, day), plain_bands(city, day)
            scores.append(
                sum(((drawn <= k).mean(["chain", "draw"]) - (seen <= k)) ** 2 for k in (1, 2))
            )
        row = medians.sort_index().loc[ahead, "pm10", "daily mean", "stations"]
        expected = [
            36,
            np.mean(errors),
            np.mean(np.abs(errors)),
            np.mean(repeated),
            np.mean(inside),
        ]
        assert list(row[["cases", "bias", "mae", "persistence_mae", "coverage"]]) == pytest.approx(
            expected
        )
        assert list(bands.loc[ahead, ["cases", "rps"]]) == pytest.approx([36, np.mean(scores)])
        assert bands.loc[ahead, "rps_skill"] > 0


def test_a_day_without_one_of_its_pollutants_is_not_scored(city, record):
    gappy = city.copy(deep=True)
    gappy["o3"].loc[DAYS[2] : DAYS[2] + 23 * HOUR, "CE1"] = np.nan
    assert list(verify(entries(record), gappy).band_scores().loc["all", "cases"]) == [35, 35]


def test_the_command_prints_both(city, record, tmp_path, capsys):
    write_tidy_csv(city, tmp_path / "air.csv")
    text = run_command(capsys, "verify", record, tmp_path / "air.csv").out
    assert "persistence mae" in text
    assert "persistence rps" in text
    found = json.loads(run_command(capsys, "verify", record, tmp_path / "air.csv", "--json").out)
    assert {row["at"] for row in found["concentrations"]} == {"stations", "regions", "the network"}
    assert sum(row["cases"] for row in found["band_reliability"]) == 2 * 36 * 3


def test_a_backtest_scores_the_bands_as_the_record_does(city, record, monkeypatch):
    def drawn(replay, fit, day):
        paths = paths_of(city, replay.days[day], 1).squeeze("chain", drop=True)
        return paths.transpose("draw", "time", "station")

    monkeypatch.setattr("exceedance.inference.forecasting.backtest.replay.Replay.forecast", drawn)
    fit = ex.fit(ex.NetworkForecaster(["o3", "pm10"]), city, period=(None, "2023-01-24"), seed=1)
    tested = ex.backtest(fit, city, (DAYS[0], f"{DAYS[-1]:%F}"), index=INDEX, draws=40, seed=1)
    recorded = verify(entries(record), city).band_scores().loc["all", "town", 1]
    assert list(tested.band_scores().loc["All stations"]) == pytest.approx(list(recorded))
    assert tested.band_reliability()["cases"].sum() == 36 * 3
    assert ex.backtest(fit, city, DAYS[0].strftime("%F"), draws=40, seed=1).band_scores().empty


def test_persistence_is_certain_of_a_band_that_never_changes(city, record):
    steady = city.map(lambda values: xr.full_like(values, 80), keep_attrs=True)
    cases = verify(entries(record), steady).bands
    assert list(cases["persistence_probability"]) == list(cases["band"] == 2)


def test_the_ranked_probability_score_by_hand():
    cases = pd.DataFrame(
        {
            "station": "A",
            "band": [1, 2, 3] * 2,
            "probability": [0.2, 0.5, 0.3, 0.6, 0.4, 0],
            "persistence_probability": [1, 0, 0, *[np.nan] * 3],
            "occurred": [0, 0, 1, 1, 0, 0],
        }
    )
    first, second = 0.2**2 + 0.7**2, 0.4**2
    expected = [2, (first + second) / 2, 2, 1 - first / 2, 0.5]
    assert list(band_scores(cases, ["station"]).loc["A"]) == pytest.approx(expected)


@pytest.mark.parametrize(("standard", "hourly"), [("eu-2008", False), ("mexico-2014", True)])
def test_a_citys_printed_forecast_opens_with_the_verdict_and_fits_a_screen(standard, hourly):
    city = ex.simulate_city(days=31, stations=24, gaps=False, seed=3)[["o3", "pm10"]]
    risk = risk_of(city, paths_of(city, DAYS[0], 4), standard).with_alerts(["pm10=0.01"])
    lines = printed(Bulletin(risk)).splitlines()
    assert lines[0] == "ALERT."
    assert len(lines) <= 50
    assert any("by the hour" in line for line in lines) == hourly
    whole = printed(Bulletin(risk), full=True)
    assert "Hour beginning" in whole
    assert all(whole.count(f"\n{name} ") == 5 for name in city["station"].values)
