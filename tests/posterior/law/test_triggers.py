"""Alert rules on daily means and on hours or days running, wherever rules are taken."""

import numpy as np
import pandas as pd
import plain_rules as plain
import pytest

import exceedance as ex
from exceedance.posterior import episodes, forecast_risk, phase_counts, phase_probabilities, phases
from exceedance.posterior.law.overview import phase_overview
from exceedance.reporting.sections.risk.tables import phase_tables

pytestmark = pytest.mark.filterwarnings("ignore:The (data have|forecast has) no")
NAN = np.nan
EU = "eu-2030-alerts"


def hourly(name, values, units=None):
    return plain.network(plain.hours("2021", len(values)), units=units or {}, **{name: values})


def by_day(data, rules=EU, **options):
    """Each day's phase in the city, for observations or one draw."""
    chances = phase_probabilities(phases(data, rules=rules, **options), per="day", level="city")
    return (chances * chances["phase"]).sum("phase", skipna=False).values


@pytest.mark.parametrize(
    ("rules", "name", "values", "expected"),
    [
        ("eu-2008-alerts", "o3", [180, 181, 240, 241], [0, 1, 1, 2]),
        (EU, "o3", [180, 181, 240, 241], [0, 1, 1, 2]),
        ("eu-2008-alerts", "no2", [0, 401, 401, 400, 401, 401, 401, 401], [0] * 6 + [2, 2]),
        ("eu-2008-alerts", "so2", [0, 500, 501, 501, 501, 0], [0, 0, 0, 0, 2, 0]),
        (EU, "no2", [150, 151, 200, 201, 201, 201], [0, 1, 1, 1, 1, 2]),
        (EU, "so2", [275, 276, 350, 351, 351, 351], [0, 1, 1, 1, 1, 2]),
        ("eu-2008-alerts", "no2", [0, 401, NAN, 401, 401, 0], [0, 0, 0, NAN, NAN, 0]),
    ],
)
def test_european_hourly_thresholds(rules, name, values, expected):
    np.testing.assert_array_equal(phases(hourly(name, values), rules=rules, level="city"), expected)


@pytest.mark.parametrize(("name", "level"), [("pm25", 50), ("pm10", 90)])
def test_european_daily_thresholds_from_hours_and_from_days(name, level):
    days = level + np.array([0, 1, 1, 0, 1, 1, 1, 1, NAN, 1, 0])
    expected = [0, 1, 1, 0, 1, 1, 2, 2, NAN, 1, 0]
    hours = hourly(name, (days[:, None] + np.tile([-20, 20], 12)).ravel())
    np.testing.assert_array_equal(by_day(hours), expected)
    daily = plain.network(pd.date_range("2021", periods=11), statistic="daily mean", **{name: days})
    np.testing.assert_array_equal(by_day(daily), expected)
    assert phase_counts(phases(daily, rules=EU), per="day", level="city").values.tolist() == [
        3,
        5,
        2,
    ]
    for data in (hours, daily):
        found = episodes(data, rules=EU)
        assert found[["phase", "days"]].values.tolist() == [[1, 2], [1, 4], [2, 2], [1, 1]]
        assert found["limit"][2].endswith(f"> {level} µg/m³ for 3 days running")


def test_a_run_is_one_stations_and_a_phase_stays_in_its_region():
    no2 = np.array([[0, 0, 0], [401, 0, 0], [401, 0, 0], [0, 401, 0], [0, 401, 0], [0, 401, 0]])
    so2 = np.tile([NAN, 1, NAN], (6, 1))  # not measured in B
    regions = {"a1": "A", "a2": "A", "b": "B", "c": "C"}
    idle = {name: np.c_[values, np.full(6, NAN)] for name, values in (("no2", no2), ("so2", so2))}
    called = phases(plain.network(plain.hours("2021", 6), regions, **idle), rules="eu-2008-alerts")
    np.testing.assert_array_equal(called.T, [[0, 0, 0, 0, 0, 2], [0] * 6, [NAN] * 6])


def test_mexico_city_2019_calls_above_its_levels_at_any_hour():
    ozone = hourly("o3", [154, 155, 204, 205], {"o3": "ppb"})
    assert phases(ozone, rules="mexico-city-2019", level="city").values.tolist() == [0, 1, 1, 2]
    for name, levels in (("pm10", [214, 215, 354, 355]), ("pm25", [97.4, 97.5, 150.4, 150.5])):
        called = phases(hourly(name, np.repeat(levels, 24)), rules="mexico-city-2019", level="city")
        assert called.values[23::24].tolist() == [0, 1, 1, 2]


def test_mexico_citys_preventive_phase_is_an_alert_on_a_probability():
    past, times = hourly("o3", np.ones(24), {"o3": "ppb"}), plain.hours("2021-01-02", 24)
    for high, state in ((7, "raised"), (6, "clear")):
        samples = [plain.network(times, o3=np.full(24, 142 + (n < high))) for n in range(10)]
        risk = forecast_risk(
            plain.as_draws(samples, "paths"), observed=past, alerts=["o3=70%"], fans=False,
            standard="mexico-city-2019-preventive",
        )  # fmt: skip
        assert risk.alerts["state"].item() == state


@pytest.mark.parametrize("seed", range(2))
def test_hours_running_match_a_loop(scene, seed):
    case = scene(seed, no2=[100, 200, 201, 201])
    trigger = {"pollutant": "no2", "levels": [200], "units": "ug/m3", "strict": True}
    rules = {"triggers": [trigger | {"consecutive": 3, "regions_for_city": "never"}]}

    def looped(sample):
        def run(station, time):
            own, seen = (series[id(data), station] for data in (sample, case.observed))
            times = [time - lag * plain.HOUR for lag in range(3)]
            drawn = [t == time if case.kind == "one-step" else t >= case.times[0] for t in times]
            values = [(own if new else seen).get(t) for t, new in zip(times, drawn, strict=True)]
            if any(value is not None and value <= 200 for value in values):
                return 0
            return None if None in values else 1

        regions = plain.members(plain.REGIONS, "region")
        return [
            [plain.any_of([run(s, t) for s in each], plain.half_of(each)) for each in regions]
            for t in case.times
        ]

    series = {
        (id(data), station): plain.series(data, "no2", station)
        for data in (*case.samples, case.observed)
        for station in plain.REGIONS
    }
    case.check(phases, looped, rules=rules)


@pytest.mark.parametrize("gaps", ["open", "drawn"])
def test_a_forecast_counts_the_days_and_hours_before_it(gaps):
    # Yesterday was above 90, and today's first 18 hours of 100 need more than 60 from the rest.
    past = plain.network(
        plain.hours("2021-01-01", 66), units={},
        pm10=np.repeat([10, 100, 100], [24, 24, 18]), no2=np.repeat([10, 201], [64, 2]),
    )  # fmt: skip
    samples = [
        plain.network(
            plain.hours("2021-01-03 18:00", 32), pm10=np.repeat([rest, tomorrow], [6, 26]),
            no2=np.repeat([first, 10], [1, 31]),
        )
        for rest, tomorrow, first in [(61, 91, 201), (60, 91, 10), (61, 90, 10), (61, 91, 10)]
    ]  # fmt: skip
    risk = forecast_risk(plain.as_draws(samples, "paths"), observed=past, rules=EU, gaps=gaps)
    assert risk.on_day()["Anywhere"][["phase 0", "phase 1", "phase 2"]].tolist() == [
        0.25,
        0.25,
        0.5,
    ]
    assert risk.on_day("2021-01-03")["Anywhere"]["phase 2"] == 0.25
    at_station = risk.stations[risk.stations["time"] == risk.tomorrow]
    assert at_station["probability"].tolist() == [0.75, 0.5]
    assert risk.table["undecided"].iloc[-1] == 1  # the hours of a day that the paths do not finish
    assert "PM10 daily mean above 90 µg/m³ for 3 days running" in risk.meanings["phase 2"]
    assert [fan.levels for fan in risk.fans] == [{1: [90], 2: [90]}, {1: [150], 2: [200]}]


def test_daily_paths_continue_a_run_of_measured_days():
    past = hourly("pm10", np.repeat([10, 100, 100, 0], 24))  # the last day is not yet known
    days = pd.date_range("2021-01-04", periods=2)
    paths = plain.as_draws([plain.network(days, statistic="daily mean", pm10=[91, 90])], "paths")
    assert by_day(paths, observed=past).tolist() == [2, 0]


def test_one_step_draws_of_a_day_continue_the_measured_days_in_a_report():
    seen = hourly("pm10", np.repeat([10, 100, 100, 10, 100], 24))
    draws = plain.as_draws(
        [hourly("pm10", np.full(120, 95)).isel(time=slice(72, None))], "one-step"
    )
    rules = ex.AlertRules.load(EU)
    overview = phase_overview(draws.chunk(time=20), rules, seen, draws.indexes["time"])
    assert overview.probabilities["city", "day"].values.tolist() == [[0, 0, 1], [0, 1, 0]]
    assert {name: v.shape for (name, _), v in overview.maxima.items()} == {"pm10": (1, 1, 2, 1)}


def test_a_report_has_the_maxima_of_each_statistic_that_a_pollutant_is_judged_by():
    seen = hourly("o3", np.tile([10] * 12 + [170] + [10] * 11, 3))
    triggers = [
        {"pollutant": "o3", "statistic": statistic, "levels": [150], "units": "µg/m³"}
        for statistic in ("hourly mean", "daily maximum", "running 8-hour mean", "daily mean")
    ]
    rules = ex.AlertRules.load(EU).model_dump() | {"triggers": triggers, "decision_hours": [15]}
    draws = plain.as_draws([seen.isel(time=slice(24, None))], "one-step")
    predicted, observed = (
        phase_overview(data, ex.AlertRules.model_validate(rules), seen, draws.indexes["time"])
        for data in (draws, seen)
    )
    table = phase_tables(predicted, {"observed": observed})["regional_maxima"]
    assert table.groupby("statistic")["observed"].agg(list).to_dict() == {
        "hourly mean": [10, 10],  # the peak is not at the decision hour
        "daily maximum": [170, 170],
        "running 8-hour mean": [30, 30],
        "daily mean": pytest.approx([400 / 24] * 2),
    }


def test_daily_maxima_answer_an_hourly_threshold_but_no_run_of_hours():
    days = pd.date_range("2021", periods=3)
    data = plain.network(
        days, statistic="daily maximum", units={}, o3=[180, 181, 241], no2=[500] * 3
    )
    with pytest.warns(ex.ExceedanceWarning, match="3 hours running.* is not assessed"):
        assert by_day(data, "eu-2008-alerts").tolist() == [0, 1, 2]
    with pytest.raises(ex.ExceedanceError, match="the data hold the daily maximum"):
        phases(data[["no2"]], rules="eu-2008-alerts")


def test_a_backtest_judges_runs_as_a_forecast_does():
    city = ex.simulate_city(days=40, stations=2, gaps=False)[["pm10", "no2"]]
    fit = ex.fit(
        ex.NetworkForecaster(pollutants=["pm10", "no2"]), city.isel(time=slice(720)), seed=1
    )
    means = city["pm10"].coarsen(time=24).mean().values
    level = float(np.quantile(means.max(axis=1)[28:], 0.2))
    trigger = {"pollutant": "pm10", "statistic": "daily mean", "levels": [level], "units": "ug/m3"}
    rules = {"triggers": [trigger | {"consecutive": 3}]}
    cases = ex.backtest(fit, city, rules=rules, draws=40, seed=1).cases
    cases = cases[(cases["region"] == "Anywhere") & (cases["event"] == "phase 1")]
    day, above = (cases["time"] - pd.Timestamp("2023")).dt.days.to_numpy(), means >= level
    happened = (above[day] & above[day - 1] & above[day - 2]).any(axis=1)
    assert 0 < happened.sum() < len(day)
    np.testing.assert_array_equal(cases["occurred"], happened)
    possible = above[day - 2].any(axis=1)
    assert (cases["probability"][~possible] == 0).all()
    assert (cases["probability"][happened] > 0).all()


def test_what_rules_cannot_do_is_refused():
    with pytest.raises(ex.ExceedanceError, match="running 24-hour mean"):
        ex.AlertRules.load(EU, persistent=True)
    with pytest.raises(ex.ExceedanceError, match="either a standard or alert rules"):
        episodes(hourly("o3", [1, 2]), standard="eu-2008", rules=EU)
