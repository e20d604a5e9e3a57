import numpy as np
import plain_rules as plain
import pytest

import exceedance as ex
from exceedance.posterior import phase_counts, phase_probabilities, phases

RULES = "mexico-city-2016"
ANY_HOUR = ex.AlertRules.load(RULES, decision_hours="any")
PERSISTENT = ex.AlertRules.load(RULES, persistent=True)
NAN = np.nan


def table_one(ozone, pm10):
    """The phases of the regions and then the city, from {station: value or None}."""
    regions = plain.members(plain.REGIONS, "region")

    def level(values, stations, levels):
        return max(sum(values[s] is not None and values[s] >= x for x in levels) for s in stations)

    def short(values, stations):
        return sum(values[s] is not None for s in stations) < plain.half_of(stations)

    by_ozone = level(ozone, plain.REGIONS, (154, 204))
    by_pm = [level(pm10, region, (214, 354)) for region in regions]
    everywhere = max(by_ozone, sorted(by_pm)[-2])
    ozone_short = any(short(ozone, group) for group in [*regions, plain.REGIONS])
    pm_short = [short(pm10, region) for region in regions]
    could_spread = sum(bool(phase or gap) for phase, gap in zip(by_pm, pm_short, strict=True)) > 1
    result = [
        max(everywhere, phase) or (None if ozone_short or gap or could_spread else 0)
        for phase, gap in zip(by_pm, pm_short, strict=True)
    ]
    doubt = ozone_short or any(pm_short) or short(pm10, plain.REGIONS)
    return [
        *result,
        max(by_ozone, level(pm10, plain.REGIONS, (214, 354))) or (None if doubt else 0),
    ]


@pytest.mark.parametrize("seed", range(2))
def test_phases_match_table_one(scene, seed):
    case = scene(seed, o3=[*[90] * 25, 153, 203], pm10=[*[90] * 10, 214, 354])

    def looped(sample):
        ozone, pm10 = case.means(sample, "o3", 1), case.means(sample, "pm10", 24)
        return [
            table_one({s: ozone[s][t] for s in ozone}, {s: pm10[s][t] for s in pm10})
            for t in case.times
        ]

    rows = {id(sample): looped(sample) for sample in case.samples}
    regional = case.check(phases, lambda s: [row[:-1] for row in rows[id(s)]], rules=ANY_HOUR)
    city = case.check(phases, lambda s: [r[-1] for r in rows[id(s)]], rules=ANY_HOUR, level="city")
    assert phase_counts(regional, level="city").equals(phase_counts(city))
    decided = phases(case.data, rules=RULES, **case.options)
    assert decided.equals(regional.sel(time=regional["time.hour"].isin([9, 14, 19])))


def steady(o3=50, pm10=50, days=2):
    """Three regions of one station each."""
    shape = (24 * days, 3)
    return plain.network(
        plain.hours("2017-06-01", shape[0]),
        {"a": "A", "b": "B", "c": "C"},
        o3=np.broadcast_to(o3, shape),
        pm10=np.broadcast_to(pm10, shape),
    )


@pytest.mark.parametrize(
    ("o3", "pm10", "expected"),
    [
        ([153.9, 0, 0], [213.9, 213.9, 0], [0, 0, 0]),
        ([154, 0, 0], 0, [1, 1, 1]),
        ([0, 204, 0], 0, [2, 2, 2]),
        (0, [214, 0, 0], [1, 0, 0]),
        (0, [214, 214, 0], [1, 1, 1]),
        (0, [354, 214, 0], [2, 1, 1]),
        (0, [354, 354, 0], [2, 2, 2]),
        ([154, 0, 0], [0, 0, 354], [1, 1, 2]),
        (0, [0, 0, NAN], [0, 0, NAN]),
        ([154, 0, 0], NAN, [1, 1, 1]),
        (NAN, 0, [NAN, NAN, NAN]),
    ],
)
def test_the_cases_of_table_one(o3, pm10, expected):
    data = steady(o3, pm10)
    np.testing.assert_array_equal(phases(data, rules=RULES)[-1], expected)
    for kind in ("one-step", "paths"):
        draws = plain.as_draws([data.isel(time=slice(24, None))], kind)
        if not np.isnan(pm10).all():
            result = phases(draws, rules=RULES, observed=data)
            np.testing.assert_array_equal(result[0, 0, -1], expected)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_level_is_reached_through_float_error(dtype):
    data = steady(0.154, 0)
    data["o3"].attrs["units"] = "ppm"
    assert (phases(plain.as_draws([data], "paths", dtype), rules=RULES)[0, 0, -1] == 1).all()
    rng = np.random.default_rng(0)
    tenths = rng.integers(-900, 900, (200, 24, 3))
    tenths[:, -1] -= tenths.sum(axis=1)
    days = [steady(0, (2140 + day) / 10, days=1) for day in tenths]
    result = phases(
        plain.as_draws(days, "paths", dtype),
        rules=ANY_HOUR.replace(triggers=[ANY_HOUR.triggers[1].replace(regions_for_city=9)]),
    )
    assert (result.isel(time=-1) == 1).all()


def test_a_region_without_monitors_does_not_hide_the_city():
    result = phases(steady(0, [0, 0, NAN]), rules=RULES)
    assert phase_probabilities(result, level="city").sel(phase=0)[-1] == 1


def test_probabilities_and_counts_match_a_loop():
    ozone = np.random.default_rng(1).choice([50, 154, 204], (8, 96, 3), p=[0.9, 0.07, 0.03])
    draws = plain.as_draws([steady(each, days=4) for each in ozone], "one-step")
    result = phases(draws, rules=RULES, observed=steady(days=4)).isel(time=slice(3, None))
    peaks = ozone.max(axis=2).reshape(8, 4, 24)[:, 1:, [9, 14, 19]]
    by_hour = (peaks >= 154).astype(int) + (peaks >= 204)
    for per, expected in (("hour", by_hour.reshape(8, -1)), ("day", by_hour.max(axis=2))):
        each = expected[..., None] == np.arange(3)
        probabilities, counts = phase_probabilities(result, per=per), phase_counts(result, per=per)
        assert probabilities.dims == ("time", "region", "phase")
        assert counts.dims == ("chain", "draw", "region", "phase")
        np.testing.assert_allclose(probabilities.sel(region="B"), each.mean(axis=0))
        np.testing.assert_array_equal(counts.sel(region="B")[0], each.sum(axis=1))
        assert ("caveat" in probabilities.attrs) == (per == "day")
        assert "caveat" in counts.attrs


def episode():
    """Phase II from ozone, phase I from ozone, a gap, all clear, phase I, all clear."""
    data = steady(days=3)
    for hour, value in {33: 204, 38: 154, 43: NAN, 62: 154}.items():
        data["o3"][hour, 0] = value
    return data


def test_an_alert_stays_on_until_every_station_is_known_to_be_clear():
    np.testing.assert_array_equal(phases(episode(), rules=RULES)[3:, 1], [2, 1, NAN, 0, 1, 0])
    np.testing.assert_array_equal(phases(episode(), rules=PERSISTENT)[3:, 1], [2, 2, 2, 0, 1, 0])
    regional = episode().assign(pm10=steady(pm10=[214, 0, 0], days=3)["pm10"])
    assert (phases(regional, rules=PERSISTENT)[3:] == 2).all()


@pytest.mark.parametrize("chunks", [None, {"time": 7}])
def test_paths_inherit_an_alert_and_one_step_draws_meet_the_observed_one(chunks):
    high = steady(o3=160, days=3).isel(time=slice(36, None))
    for kind, expected in (("paths", [2, 2, 2, 2, 2]), ("one-step", [2, 2, 2, 1, 1])):
        draws = plain.as_draws([high], kind)
        result = phases(
            draws.chunk(chunks) if chunks else draws, rules=PERSISTENT, observed=episode()
        )
        assert result.dims == ("chain", "draw", "time", "region")
        np.testing.assert_array_equal(result[0, 0, :, 0], expected)


def test_clock_time_moves_the_decision_hours_in_summer_only():
    rules = ex.AlertRules.load(RULES, clock_time=True)
    data = steady().assign_coords(time=plain.hours("2017-04-01", 48))  # clocks change on the 2nd
    result = phases(data.assign_attrs(timezone="America/Mexico_City"), rules=rules)
    assert result["time.hour"].values.tolist() == [9, 14, 19, 8, 13, 18]
    with pytest.raises(ex.ExceedanceError, match="timezone="):
        phases(data, rules=rules)
    with pytest.warns(ex.ExceedanceWarning, match="no summer time"):
        phases(data.assign_attrs(timezone="UTC-06:00"), rules=rules)


def test_an_absent_pollutant_is_reported():
    with pytest.warns(ex.ExceedanceWarning, match="no pm10"):
        assert phases(steady()[["o3"]], rules=RULES).attrs["not_assessed"] == "pm10"
    with pytest.raises(ex.ExceedanceError, match="not the draws"):
        phase_probabilities(steady())


def test_many_phases_in_memory_are_counted_in_chunks_to_the_same_result(monkeypatch):
    ozone = np.random.default_rng(2).choice([50, 154, NAN], (6, 48, 3), p=[0.9, 0.05, 0.05])
    result = phases(plain.as_draws([steady(each) for each in ozone], "paths"), rules=RULES)
    summaries = (phase_counts, phase_probabilities)
    whole = [summary(result, per="day") for summary in summaries]
    monkeypatch.setattr("exceedance.posterior.law.phase_summaries._CHUNK_VALUES", 40)
    for summary, expected in zip(summaries, whole, strict=True):
        assert summary(result, per="day").identical(expected)
