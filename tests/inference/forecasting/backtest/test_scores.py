"""A backtest's limits, phases, alerts, stations and guidance, against plain calculations."""

import numpy as np
import pandas as pd
import pytest

import exceedance as ex
from exceedance.reporting.document import Table
from exceedance.reporting.sections.backtest.section import backtest_section

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
DAYS = pd.date_range("2023-02-21", "2023-03-04")
PERIOD, REQUEST = (DAYS[0], DAYS[-1]), {"draws": 40, "seed": 1, "progress": False}
NAMES = ["o3", "pm10"]
STANDARD = {
    "limits": [
        {"pollutant": "o3", "level": 100, "units": "ppb"},
        {"pollutant": "o3", "statistic": "daily maximum 8-hour mean", "level": 75, "units": "ppb"},
        {"pollutant": "pm10", "statistic": "daily mean", "level": 75, "units": "µg/m³"},
    ]
}
RULES = {
    "triggers": [{"pollutant": "o3", "levels": [90, 120], "units": "ppb"}],
    "decision_hours": [10, 15, 20],
}
LAW = {"standard": STANDARD, "rules": RULES}
ALERTS = ["phase1=0.3", "pm10@NE=0.5", "today:pm10=0.5", "hour:o3=0.4"]


@pytest.fixture(scope="module")
def city():
    city = ex.simulate_city(days=64, stations=3, gaps=False, seed=4)[NAMES]
    city["o3"].loc["2023-02-23 12:00":"2023-02-23 16:00", city["station"][2]] = np.nan
    city["pm10"].loc["2023-02-26 02:00":"2023-02-26 12:00", city["station"][1]] = np.nan
    return city


@pytest.fixture(scope="module")
def fit(city):
    return ex.fit(ex.NetworkForecaster(pollutants=NAMES), city, period=(None, "2023-02-19"), seed=1)


@pytest.fixture(scope="module")
def tested(fit, city):
    return ex.backtest(fit, city, PERIOD, alerts=ALERTS, **LAW, **REQUEST)


@pytest.fixture(scope="module")
def paths(fit, city):
    """Each evening's, where there was a reading."""
    drawn = {day: fit.forecast(city, day - 4 * HOUR, steps=28, draws=40, seed=1) for day in DAYS}
    return {day: each.where(city.notnull()).compute() for day, each in drawn.items()}


def frames(paths, city, name, day):
    """Each path as a table of hours and stations, after the measured hours before it."""
    past = city[name].to_pandas().loc[day - DAY : day - 5 * HOUR]
    return [pd.concat([past, path.to_pandas()]) for path in paths[day][name][0]]


def daily_mean(hours):
    return hours.resample("D").mean().where(hours.resample("D").count() >= 18)


def eight_hours(hours):
    means = hours.rolling(8, min_periods=6).mean().resample("D")
    return means.max().where(means.count() >= 18)


def crps(draws, seen):
    return np.abs(draws - seen).mean() - np.abs(draws[:, None] - draws).mean() / 2


def test_limits_are_scored_on_their_own_statistic(tested, paths, city):
    limit, series = "PM10 daily mean > 75 µg/m³", city["pm10"].to_pandas()
    seen = daily_mean(series).max(axis=1)[DAYS].to_numpy()
    drawn = np.array(
        [[daily_mean(f).loc[day].max() for f in frames(paths, city, "pm10", day)] for day in DAYS]
    )
    chance, above = (drawn > 75).mean(axis=1), seen > 75
    row = tested.warnings().loc["event", "pm10 exceedance", "Anywhere"]
    assert 0 < row["occurred"] == above.sum() < len(DAYS)
    assert row["brier"] == pytest.approx(np.mean((chance - above) ** 2))
    assert row["skill"] == pytest.approx(1 - row["brier"] / above.var())
    warned = chance >= 0.5
    expected = [(warned & above).sum(), (~warned & above).sum(), (warned & ~above).sum()]
    assert list(row[["hits", "misses", "false_alarms"]]) == expected
    score = np.mean([crps(*pair) for pair in zip(drawn, seen, strict=True)])
    assert tested.by_limit().loc[limit, "crps"] == pytest.approx(score, rel=1e-4)


def test_probabilities_and_alerts_are_those_of_the_evenings_risk(tested, paths, city):
    for day in DAYS[[0, 7, 10]]:
        risk = ex.posterior.forecast_risk(paths[day], observed=city, alerts=ALERTS, **LAW)
        cases = tested.cases[tested.cases["time"] == day].set_index(["event", "region"])
        for event in ("phase 1 or above", "phase 2", "o3 exceedance", "pm10 exceedance"):
            stated = risk.on_day().loc[event]
            np.testing.assert_allclose(cases.loc[event, "probability"][stated.index], stated)
        raised = risk.alerts["probability"] >= risk.alerts["threshold"]
        assert list(cases.loc[ALERTS, "warned"]) == list(raised)


def test_phases_and_hourly_alerts_occur_as_measured(tested, city):
    highest, scores = city["o3"].max("station").to_series(), tested.warnings().loc["alert"]
    called = [(highest[day + pd.to_timedelta([9, 14, 19], "h")] >= 90).any() for day in DAYS]
    assert scores.loc["phase1=0.3", "occurred"].item() == sum(called) > 0
    above = [(highest[day - 4 * HOUR : day + 23 * HOUR] > 100).any() for day in DAYS]
    assert scores.loc["hour:o3=0.4", "occurred"].item() == sum(above)
    assert scores.loc["hour:o3=0.4", "brier"].isna().all()


def test_each_station_is_scored_on_its_own_highest_hour(tested, paths, city):
    station = city["station"].values[2]
    drawn = [paths[day]["o3"].sel(station=station)[0, :, 4:].max("time").values for day in DAYS]
    seen = city["o3"].sel(station=station).to_series().resample("D").max()[DAYS]
    row = tested.by_station().loc["o3", station]
    errors = np.mean(drawn, axis=1) - seen
    expected = [np.mean(list(map(crps, drawn, seen))), errors.mean(), np.sqrt((errors**2).mean())]
    np.testing.assert_allclose(row[["crps", "bias", "rmse"]], expected, rtol=1e-4)


def persistence(hours, statistic, day):
    """The statistic of the 24 hours to 20:00, with the errors of earlier days, on roots."""
    seen = np.sqrt(hours.resample("D").agg(statistic))
    guess = np.sqrt(hours.shift(4, "h").resample("D").agg(statistic).shift(1))
    errors = (seen - guess)[: day - 2 * DAY].dropna()
    return np.maximum(guess[day] + errors.to_numpy(), 0) ** 2


def test_each_station_is_scored_beside_its_own_persistence(tested, paths, city):
    station = city["station"].values[0]
    ozone, particles = (city[name].sel(station=station).to_series() for name in NAMES)
    seen = ozone.resample("D").max()
    score = np.mean([crps(persistence(ozone, "max", day), seen[day]) for day in DAYS])
    row = tested.by_station().loc["o3", station]
    assert row["persistence_crps"] == pytest.approx(score, rel=0.02)
    assert row["crps_skill"] == pytest.approx(1 - row["crps"] / row["persistence_crps"])

    above = particles.resample("D").mean()[DAYS] > 75
    drawn = [paths[day]["pm10"].sel(station=station)[0, :, 4:].mean("time") for day in DAYS]
    repeated = [(persistence(particles, "mean", day) > 75).mean() for day in DAYS]
    row = tested.by_station().loc["pm10", station]
    assert row["occurred"] == above.sum()
    assert row["brier"] == pytest.approx((((np.array(drawn) > 75).mean(1) - above) ** 2).mean())
    assert row["persistence_brier"] == pytest.approx(((repeated - above) ** 2).mean(), abs=0.005)
    assert row["persistence_brier"] > 0.05


def test_without_a_limit_a_station_is_scored_on_the_lowest_threshold(fit, paths, city):
    found = ex.backtest(fit, city, PERIOD, thresholds={"o3": [95, 80]}, **REQUEST).by_station()
    station = city["station"].values[0]
    ozone = city["o3"].sel(station=station).to_series()
    above = ozone.resample("D").max()[DAYS] > 80
    drawn = np.array([paths[day]["o3"].sel(station=station)[0, :, 4:].max("time") for day in DAYS])
    repeated = [(persistence(ozone, "max", day) > 80).mean() for day in DAYS]
    row = found.loc["o3", station]
    assert row["brier"] == pytest.approx((((drawn > 80).mean(axis=1) - above) ** 2).mean())
    assert row["persistence_brier"] == pytest.approx(((repeated - above) ** 2).mean(), abs=0.005)
    assert found.loc["pm10", "brier"].isna().all()


@pytest.mark.parametrize(
    ("name", "statistic", "factor", "relative", "reference", "alpha"),
    [("o3", eight_hours, 1.996, 0.18, 120, 0.79), ("pm10", daily_mean, 1, 0.28, 50, 0.25)],
)
def test_fairmodes_indicator(
    tested, paths, city, name, statistic, factor, relative, reference, alpha
):
    measured = factor * statistic(city[name].to_pandas())
    forecast = factor * np.array(
        [np.mean([statistic(f).loc[d] for f in frames(paths, city, name, d)], axis=0) for d in DAYS]
    )
    seen, earlier = measured.loc[DAYS], measured.shift(2).loc[DAYS]
    doubt = relative * np.sqrt((1 - alpha**2) * earlier**2 + alpha**2 * reference**2)
    allowed = (seen - earlier).abs() + doubt
    expected = np.sqrt(((seen - forecast).where(allowed.notna()) ** 2).mean() / (allowed**2).mean())
    np.testing.assert_allclose(tested.by_station().loc[name, "fairmode"], expected, rtol=1e-3)


def test_the_law_changes_no_other_score(tested, fit, city):
    plain = ex.backtest(fit, city, PERIOD, **REQUEST)
    pd.testing.assert_frame_equal(plain.summary(), tested.summary())
    assert plain.by_limit().empty
    own = plain.events().xs("NetworkForecaster", level="forecaster")
    np.testing.assert_allclose(plain.warnings()["brier"], own["brier"])


def test_windows_that_run_into_the_next_day_are_whole(fit, city):
    limit = STANDARD["limits"][1] | {"day_of": "start", "first_hour": 7}
    found = ex.backtest(fit, city, "2023-03-01", standard={"limits": [limit]}, **REQUEST)
    means = city["o3"].to_pandas().rolling(8).mean()["2023-03-01 14:00":"2023-03-02 06:00"]
    assert found.limits["observed"].item() == pytest.approx(means.max(axis=None))
    assert found.limits["crps"].notnull().all()
    assert found.hourly.sizes["lead"] == 28


def test_the_report_shows_them(tested):
    section = backtest_section(
        tested.daily, tested.hourly, tested.stations, tested.limits, tested.cases
    )
    headers = {text for b in section.blocks if isinstance(b, Table) for text in b.header}
    assert {"alert", "false alarms", "limit", "FAIRMODE"} <= headers
    assert {"persistence's CRPS", "persistence's Brier score"} <= headers


def test_what_cannot_be_scored_is_refused(fit, city):
    for request, message in (
        ({"alerts": ["o3=0.5"]}, "a standard, or both"),
        ({"alerts": ["no2=0.5"], **LAW}, "event in the alert"),
        ({"standard": "eu-2080"}, "Did you mean"),
    ):
        with pytest.raises(ex.ExceedanceError, match=message):
            ex.backtest(fit, city, "2023-03-01", **request, **REQUEST)
    papers = ex.fit(ex.SpaceTimeAR(pollutants={"o3": "sqrt"}, lags=[1]), city, seed=1)
    with pytest.raises(ex.ExceedanceError, match="SpaceTimeAR takes no guidance"):
        ex.backtest(papers, city, guidance=city)


@pytest.mark.parametrize("change", [{"persistent": True}, {"clock_time": True}])
def test_alerts_that_last_and_clocks_that_change(city, change):
    """Chicago's clocks went forward on 10 March 2024."""
    moved = city[["o3"]].assign_attrs(timezone="America/Chicago")
    moved = moved.assign_coords(time=pd.date_range("2024-01-12", periods=24 * 64, freq="h"))
    rules, days = RULES | change, pd.date_range("2024-03-08", "2024-03-12")
    fit = ex.fit(ex.NetworkForecaster(pollutants=["o3"]), moved, period="2024-02", seed=1)
    cases = ex.backtest(fit, moved, days[[0, -1]].values, rules=rules, **REQUEST).cases
    for day in days[1::2]:
        paths = fit.forecast(moved, day - 4 * HOUR, steps=28, draws=40, seed=1)
        stated = ex.posterior.forecast_risk(paths, observed=moved, rules=rules).on_day()
        own = cases[(cases["time"] == day) & (cases["event"] == "phase 1 or above")]
        np.testing.assert_allclose(own["probability"], stated.loc["phase 1 or above"])
        assert own["probability"].max() > 0
