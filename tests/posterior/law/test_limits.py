import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import plain_rules as plain
import pytest
import xarray as xr

import exceedance as ex
from exceedance.posterior import (
    daily_statistic,
    exceedance_counts,
    exceedance_probabilities,
    exceedance_proportions,
    exceedances,
    summarise,
)

NAN = np.nan
MDA8 = "daily maximum 8-hour mean"


@pytest.mark.parametrize(
    ("level", "per"), [("station", "hour"), ("region", "hour"), ("region", "day"), ("city", "day")]
)
def test_exceedances_match_a_loop(scene, level, per):
    case = scene(len(level + per), spread=25, o3=[*[20] * 6, 70, 71], pm10=[*[40] * 6, 75])
    limits = {"o3": [(1, 95), (8, 70)], "pm10": [(24, 75)]}

    def expected(sample):
        means = {(p, w): case.means(sample, p, w) for p in limits for w, _ in limits[p]}

        def at_station(pollutant, station, time):
            span, needed = ([time], 1) if per == "hour" else (plain.hours_of(time), 18)
            each = [
                plain.any_of(
                    [plain.above(means[pollutant, w][station][t], x) for t in span], needed
                )
                for w, x in limits[pollutant]
            ]
            return plain.any_of(each, len(each))

        def in_places(pollutant, time):
            row = [
                plain.any_of([at_station(pollutant, s, time) for s in group], plain.half_of(group))
                for group in plain.members(plain.REGIONS, level)
            ]
            return row[0] if level == "city" else row

        times = case.times if per == "hour" else case.days
        return [[in_places(pollutant, time) for pollutant in limits] for time in times]

    options = {"standard": "mexico-2014", "level": level, "per": per}
    events = case.check(exceedances, expected, **options)
    for data in (case.data, case.data.chunk(time=30)):
        counts = exceedance_counts(data, **case.options, **options)
        np.testing.assert_array_equal(counts, events.sum("time", min_count=1))
        np.testing.assert_array_equal(counts["assessed"], events.count("time"))
    shares = exceedance_proportions(case.data, **case.options, **options)
    np.testing.assert_allclose(shares, events.mean("time"), rtol=1e-6)
    draws = [dim for dim in ("chain", "draw") if dim in events.dims]
    probabilities = exceedance_probabilities(case.data, **case.options, **options)
    np.testing.assert_allclose(probabilities, events.mean(draws, skipna=False))


@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize(
    ("standard", "pollutant", "level", "rule"),
    [
        ("eu-2008", "pm10", 50, lambda *day: plain.half_up(plain.eu_daily_mean(*day))),
        ("eu-2008", "o3", 120, lambda *day: plain.half_up(plain.eu_ozone_day(*day))),
        ("us-naaqs", "pm10", 150, lambda *day: plain.half_up(plain.eu_daily_mean(*day), 10)),
        ("us-naaqs", "pm25", 35, lambda *day: plain.half_up(plain.us_fine_particle_day(*day))),
        ("us-naaqs", "o3", 70, plain.us_ozone_day),
        ("who-2021", "o3", 100, plain.eu_ozone_day),
    ],
)
def test_daily_rules_match_a_loop(standard, pollutant, level, rule, seed):
    rng = np.random.default_rng(seed)
    times = plain.hours("2020-02-27 05:00", 120)
    by_day = rng.choice([0, 0.5, 1, 5, level, -9], (6, 4)).repeat(24, axis=0)[5:125]
    values = level + by_day + rng.choice([-0.04, 0, 0, 0.5, -0.5], by_day.shape)
    values = plain.punched(rng, values.round(2), 0.08 * seed)
    units = {"o3": "ppb"} if standard == "us-naaqs" else {}
    data = plain.network(times, units=units, **{pollutant: values})
    known = [plain.series(data, pollutant, station) for station in data["station"].values]
    expected = [[rule(each, day) for each in known] for day in times.normalize().unique()]
    exceeded = [[[plain.above(value, level) for value in row]] for row in expected]
    paths = plain.as_draws([data.isel(time=slice(30, None))], "paths").chunk(time=40)
    # The paths begin in the second day, and leave the last two days' windows unfinished.
    for given, observed, days in ((data, None, slice(None)), (paths, data, slice(1, 4))):
        options = {"standard": standard, "observed": observed}
        statistic = daily_statistic(given, pollutant, **options)
        events = exceedances(given, level="station", per="day", **options)
        for result, looped in ((statistic, expected), (events, exceeded)):
            plain.assert_same(result if observed is None else result[0, 0, :3], looped[days])


def at_station(data, standard, **options):
    return exceedances(
        data, standard=standard, level="station", per="day", **options
    ).values.ravel()


def test_us_windows_belong_to_the_day_they_start_and_european_ones_to_the_day_they_end():
    values = np.zeros(72)
    values[23:31] = 80  # 23:00 to 07:00
    data = plain.network(plain.hours("2020-07-01", 72), o3=values)
    np.testing.assert_array_equal(at_station(data, "us-naaqs"), [1, 0, NAN])
    np.testing.assert_array_equal(at_station(data, "eu-2008"), [0, 1, 0])
    draws = plain.as_draws([data], "one-step")
    np.testing.assert_array_equal(at_station(draws, "us-naaqs", observed=data), [1, 0, NAN])


def test_rounding_is_half_up_and_can_be_switched_off():
    data = plain.network(plain.hours("2020", 96), pm10=np.repeat([50, 50.4, 50.5, 51], 24))
    assert at_station(data, "eu-2008").tolist() == [0, 0, 1, 1]
    assert at_station(data, "eu-2008", rounding=False).tolist() == [0, 1, 1, 1]


def test_float32_draws_are_compared_exactly_and_their_means_within_float_error():
    just_above = np.nextafter(np.float32(95), np.float32(96))
    data = plain.network(plain.hours("2020", 2), o3=[95, just_above])
    hourly = ex.Standard.load("mexico-2014").limits[:1]
    events = exceedances(plain.as_draws([data], "paths"), standard={"limits": hourly})
    assert events.values.ravel().tolist() == [0, 1]
    tenths = np.random.default_rng(0).integers(-100, 100, (24, 300))
    tenths[-1] -= tenths.sum(axis=0)
    data = plain.network(plain.hours("2020", 24), pm10=(750 + tenths) / 10)
    for kind in ("one-step", "paths"):
        draws = plain.as_draws([data], kind)
        events = exceedances(draws, standard="mexico-2014", observed=data, level="station")
        assert (events.isel(time=-1) == 0).all()


def test_units_are_converted_at_the_standards_conditions_or_refused():
    def ozone(values, units):
        return plain.network(
            plain.hours("2020", 48), units={"o3": units}, o3=np.tile(values, (48, 1))
        )

    assert at_station(ozone([60.3, 60.4], "ppb"), "eu-2008")[:2].tolist() == [0, 1]
    assert at_station(ozone([139.2, 139.4], "µg/m³"), "us-naaqs")[:2].tolist() == [0, 1]
    assert at_station(ozone([0.0709, 0.071], "ppm"), "us-naaqs")[:2].tolist() == [0, 1]
    with pytest.raises(ex.ExceedanceError, match="reference temperature"):
        at_station(ozone([60], "ppb"), ex.Standard.load("eu-2008", reference=None))
    with pytest.raises(ex.ExceedanceError, match="from AQI to µg/m³"):
        at_station(ozone([60], "AQI"), "eu-2008")
    with pytest.warns(ex.ExceedanceWarning, match="units of O₃ are not stated"):
        at_station(ozone([60], "unknown"), "eu-2008")


def test_statistics_are_used_only_for_their_own_limit():
    days = pd.date_range("2020-06-01", periods=3)
    maxima = plain.network(days, statistic=MDA8, o3=[70, 71, NAN])
    np.testing.assert_array_equal(at_station(maxima, "us-naaqs"), [0, 1, NAN])
    with pytest.warns(ex.ExceedanceWarning, match="hourly mean > 95 ppb is not assessed"):
        np.testing.assert_array_equal(at_station(maxima, "mexico-2014"), [0, 1, NAN])
    with pytest.raises(ex.ExceedanceError, match='Use per="day"'):
        exceedances(maxima, standard="us-naaqs", per="hour")
    with pytest.raises(ex.ExceedanceError, match="hold the daily mean, not the daily maximum"):
        at_station(plain.network(days, statistic="daily mean", o3=[1, 2, 3]), "us-naaqs")
    spike = np.where(np.arange(48) == 30, 76, 10)
    running = plain.network(plain.hours("2020", 48), statistic="running 24-hour mean", pm10=spike)
    assert at_station(running, "mexico-2014").tolist() == [0, 1]
    with pytest.raises(ex.ExceedanceError, match="hold the running 24-hour mean"):
        at_station(running, "eu-2008")


def test_daily_values_may_share_a_network_with_hourly_ones():
    data = plain.network(plain.hours("2020", 48), no2=np.full(48, 10), pm10=np.full(48, NAN))
    data["pm10"].attrs["statistic"] = "daily mean"
    data["pm10"][::24, 0] = [60, 40]
    assert at_station(data, "eu-2008").tolist() == [1, 0, 0, 0]
    data["pm10"][5] = 70
    with pytest.raises(ex.ExceedanceError, match="changes within a day"):
        at_station(data, "eu-2008")


def test_filled_values_count_only_when_asked():
    values = np.tile([NAN, 90], (24, 1))
    data = plain.network(plain.hours("2020", 24), pm10=values)
    filled = ex.fill_from_neighbours(
        data.assign_coords(latitude=("station", [0, 1]), longitude=("station", [0, 0]))
    )
    np.testing.assert_array_equal(at_station(filled, "eu-2008"), [NAN, 1])
    assert at_station(filled, "eu-2008", use_filled=True).tolist() == [1, 1]
    assert at_station(filled, "eu-2008", observed=filled).tolist() == [1, 1]


def two_winters():
    days = pd.date_range("2014-12-30", periods=4).append(pd.date_range("2015-10-01", periods=3))
    values = [[60, 10, 60, NAN, 10, 10, 60], [10, 10, 10, NAN, 60, 60, 60]]
    networks = [plain.network(days, statistic="daily mean", pm10=each) for each in values]
    return plain.as_draws(networks, "one-step")


@pytest.mark.parametrize(
    "form", [lambda d: d, lambda d: d.chunk(time=2).isel(station=0, drop=True)]
)
def test_daily_draws_are_counted_by_winter(form):
    counts = exceedance_counts(form(two_winters()), standard="eu-2008", level="city", by="winter")
    assert counts["winter"].values.tolist() == ["2014/15", "2015/16"]
    assert counts[0, :, 0].values.tolist() == [[2, 1], [0, 3]]
    assert (counts["assessed"] == 3).all()
    assert "caveat" in counts.attrs
    daily = exceedance_probabilities(form(two_winters()), standard="eu-2008", level="city")
    np.testing.assert_array_equal(daily[:, 0], [0.5, 0, 0.5, NAN, 0.5, 0.5, 1])
    assert "caveat" not in daily.attrs


def test_counts_split_by_hour_month_and_year():
    times = plain.hours("2019-12-30", 96)
    values = np.random.default_rng(0).choice([100, 300], 96)
    data = plain.network(times, no2=values)
    for by in ("hour", "month", "year"):
        counts = exceedance_counts(data, standard="eu-2008", level="city", by=by)
        expected = pd.Series(values > 200).groupby(getattr(times, by)).sum()
        assert counts[0].to_series().to_dict() == expected.to_dict()
    assert counts.attrs["not_assessed"] == "pm10, pm25, o3"
    with pytest.raises(ex.ExceedanceError, match="split by hour"):
        exceedance_counts(data, standard="eu-2008", per="day", by="hour")
    with pytest.raises(ex.ExceedanceError, match="standard="):
        exceedance_counts(data)


def station_counts():
    exceeding = [[[0, 2], [1, 0], [0, 0]], [[3, 1], [1, 0], [0, 0]]]
    return xr.Dataset(
        {
            "exceeding": (("chain", "draw", "time", "pollutant"), [exceeding]),
            "operating": (("time", "pollutant"), [[3, 3], [3, 3], [0, 3]]),
        },
        {"time": pd.date_range("2020", periods=3), "pollutant": ["pm10", "o3"]},
        {"kind": "paths"},
    )


def test_counts_of_stations_need_no_standard():
    for draws in (station_counts(), station_counts().chunk(draw=1)):
        counts = exceedance_counts(draws)
        assert counts.dims == ("chain", "draw", "pollutant")
        assert counts[0].values.tolist() == [[1, 1], [2, 1]]
        assert counts["assessed"][0, 0].values.tolist() == [2, 3]
        expected = [[0.5, 1], [1, 0], [NAN, 0]]
        np.testing.assert_array_equal(exceedance_probabilities(draws, level="city"), expected)
    assert exceedance_counts(station_counts().isel(chain=0, draw=1)).values.tolist() == [2, 1]


def test_counts_of_stations_answer_nothing_else():
    for options in ({"level": "region"}, {"per": "hour"}):
        with pytest.raises(ex.ExceedanceError, match='level="city" and per="day"'):
            exceedances(station_counts(), **options)
    with pytest.warns(ex.ExceedanceWarning, match="eu-2030 is not applied"):
        exceedances(station_counts(), standard="eu-2030")
    with pytest.raises(ex.ExceedanceError, match="of eu-2008, not eu-2030"):
        exceedances(station_counts().assign_attrs(standard="eu-2008"), standard="eu-2030")


def test_events_answer_for_their_own_threshold_alone():
    draws = two_winters()
    draws["pm10"] = (draws["pm10"] > 50).where(draws["pm10"].notnull())
    draws["pm10"].attrs = {"statistic": "daily mean", "units": "mg/m³", "threshold": 0.05}
    for standard in (None, "eu-2008"):
        assert exceedance_counts(draws, standard=standard).values.ravel().tolist() == [3, 3]
    at_the_level = ex.Standard.load("eu-2008").amend("pm10", strict=False)
    for standard in ("eu-2030", "mexico-2014", at_the_level):
        with pytest.raises(ex.ExceedanceError, match="the draws are events"):
            exceedance_counts(draws, standard=standard)
    with pytest.raises(ex.ExceedanceError, match="not concentrations"):
        ex.posterior.regional_maxima(draws, "pm10", per="day")


def test_intervals_are_values_that_draws_took():
    values = xr.DataArray(np.arange(1, 201).reshape(2, 100), dims=("chain", "draw"))
    assert summarise(values).iloc[0].tolist() == [100.5, 5, 195]
    assert summarise(values.chunk(draw=7), 0.5).iloc[0].tolist() == [100.5, 50, 150]


@pytest.mark.parametrize("kind", ["one-step", "paths"])
def test_lazy_draws_are_never_held_at_once(kind):
    observed = plain.network(plain.hours("2020-12-11", 504), o3=np.full((504, 20), 60))
    shape = (1, 500, 480, 20)
    values = da.random.default_rng(0).random(shape, np.float32, chunks=(1, 50, 240, 20)) * 100
    draws = observed.isel(time=slice(24, None)).expand_dims(chain=1, draw=500)
    draws = draws.copy(deep=False, data={"o3": values}).assign_attrs(kind=kind)
    tracemalloc.start()
    exceedance_counts(draws, standard="mexico-2014", observed=observed, per="day")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.6 * values.nbytes


def test_a_day_that_paths_do_not_finish_is_not_reported_as_a_whole_one():
    values = np.tile([10, 300], (44, 1))
    data = plain.network(plain.hours("2020", 44), {"a": "A", "b": "B"}, o3=values, pm10=values)
    paths = plain.as_draws([data], "paths")
    assert at_station(data, "eu-2008")[4:].tolist() == [0, 1, 0, 1]
    np.testing.assert_array_equal(at_station(paths, "eu-2008"), [0, 1, 0, 1, NAN, NAN, NAN, 1])
    assert ex.posterior.regional_maxima(paths, "o3", per="day")[0, 0, 1].isnull().all()
    assert ex.posterior.regional_maxima(paths, "o3", per="day", hours=[9, 19]).notnull().all()
    rules = ex.AlertRules.load("mexico-city-2016", decision_hours="any")
    clear = ex.posterior.phases(paths.isel(station=[0]), rules=rules)
    assert ex.posterior.phase_probabilities(clear, per="day")[1].isnull().all()


def test_a_window_that_paths_do_not_finish_is_not_judged():
    evening = plain.network(plain.hours("2020", 24), o3=np.where(np.arange(24) >= 18, 80, 0))
    assert at_station(evening, "us-naaqs").tolist() == [1]  # six hours of a window are enough
    assert np.isnan(at_station(plain.as_draws([evening], "paths"), "us-naaqs")).all()
