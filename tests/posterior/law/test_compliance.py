import math
from fractions import Fraction

import numpy as np
import pandas as pd
import plain_rules as plain
import pytest

import exceedance as ex
from exceedance.posterior import compliance

NAN = np.nan
MDA8 = "daily maximum 8-hour mean"
DAYS = pd.date_range("2019-01-01", "2021-12-31")
YEAR = pd.date_range("2021-01-01", "2021-12-31")


def daily(days=YEAR, statistic="daily mean", units=plain.UNITS, **values):
    return plain.network(days, statistic=statistic, units=units, **values)


def rows(data, standard, statistic, **options):
    (pollutant,) = data.data_vars
    table = compliance(data, standard=standard, pollutants=pollutant, **options).table
    return table[table["statistic"] == statistic]


def with_high_days(*counts, high=60, low=10, size=365):
    """A station for each count."""
    return np.where(np.arange(size)[:, None] < np.array(counts), high, low).astype(float)


def test_allowed_exceedances_and_capture_decide_the_verdict():
    values = with_high_days(35, 36, 35, 35, 36, 0)
    values[311:, 2] = NAN  # 85.2% of the year
    values[310:, 3] = NAN
    values[36:, 4] = NAN
    values[:, 5] = NAN
    table = rows(daily(pm10=values), "eu-2008", "daily mean")
    assert table["verdict"].tolist() == [
        *("met", "exceeded", "met", "not assessed", "exceeded", "not assessed")
    ]
    np.testing.assert_array_equal(table["value"], [35, 36, 35, 35, 36, NAN])
    np.testing.assert_allclose(table["capture"], np.array([365, 365, 311, 310, 36, 0]) / 365)
    assert table["note"].tolist()[2:] == [
        "",
        "too little data: needs 85% of the year",
        "exceeded whatever is missing; too little data: needs 85% of the year",
        "not measured",
    ]


def test_capture_counts_the_whole_year_and_not_the_rows_present():
    (row,) = rows(daily(YEAR[:100], pm10=np.full(100, 99)), "eu-2008", "annual mean").itertuples()
    assert (row.value, row.capture, row.verdict) == (99, 100 / 365, "not assessed")


def test_an_annual_mean_is_exceeded_if_zeros_in_its_gaps_cannot_save_it():
    # 100 days of 148 make 40.55 over 365 days, and 100 days of 147 make 40.27.
    table = rows(daily(YEAR[:100], pm10=np.tile([148, 147], (100, 1))), "eu-2008", "annual mean")
    assert table["verdict"].tolist() == ["exceeded", "not assessed"]
    assert table["note"].iloc[0].startswith("exceeded whatever is missing")
    # 4,380 hours of 81 make 40.5 over 8,760 hours.
    data = plain.network(plain.hours("2021", 4380), no2=np.tile([81, 80.9], (4380, 1)))
    assert rows(data, "eu-2008", "annual mean")["verdict"].tolist() == ["exceeded", "not assessed"]
    # One whole quarter of 109 in three years makes 109 / 12 = 9.08, and one of 108 makes 9.0.
    data = daily(YEAR[:90], pm25=np.tile([109, 108], (90, 1)))
    assert rows(data, "us-naaqs", "annual mean")["verdict"].tolist() == ["exceeded", "not assessed"]


def test_an_overall_pass_is_withheld_and_a_failure_is_not():
    data = daily(pm10=with_high_days(0, 40))
    everything = compliance(data, standard="eu-2008")
    assert everything.by_station["verdict"].tolist() == ["not assessed", "exceeded"]
    assert (everything.verdict, everything.probability) == ("exceeded", None)
    clean = data.isel(station=[0])
    assert compliance(clean, standard="eu-2008").verdict == "not assessed"
    assert compliance(clean, standard="eu-2008", pollutants="pm10").verdict == "met"


def test_an_annual_mean_is_rounded_once_and_half_up():
    hours = plain.hours("2020", 8784)
    data = plain.network(hours, no2=np.tile([[40.4, 40.4], [40.58, 40.6]], (4392, 1)))
    table = rows(data, "eu-2008", "annual mean")
    assert table[["value", "verdict"]].values.tolist() == [[40, "met"], [41, "exceeded"]]
    unrounded = rows(data, "eu-2008", "annual mean", rounding=False)
    assert unrounded["value"].tolist() == pytest.approx([40.49, 40.5])
    assert set(unrounded["verdict"]) == {"exceeded"}


def test_hourly_limits_count_hours():
    data = plain.network(plain.hours("2021", 8760), no2=with_high_days(18, 19, high=201, size=8760))
    table = rows(data, "eu-2008", "hourly mean")
    assert table[["value", "units", "verdict"]].values.tolist() == [
        [18, "hours", "met"],
        [19, "hours", "exceeded"],
    ]


def test_european_ozone_averages_the_valid_years_and_needs_five_summer_months():
    counts = [(25, 25, 40, 90, 0), (25, 26, 40, 0, 0), (26, 26, 10, 0, 0)]
    sizes = (365, 366, 365)
    values = np.vstack(
        [with_high_days(*c, high=121, size=n) for c, n in zip(counts, sizes, strict=True)]
    )
    data = daily(DAYS, MDA8, {}, o3=values)
    data["o3"].loc["2019-05":"2020-12", "s2"] = NAN
    data["o3"].loc["2019-05":"2019-12", "s3"] = NAN
    data["o3"].loc["2021-04":"2021-05-04", "s3"] = NAN  # May keeps 27 days
    data["o3"].loc["2021-04":"2021-05-05", "s4"] = NAN
    table = rows(data, "eu-2008", MDA8, years=2021)
    assert table[["value", "years", "verdict"]].values.tolist() == [
        [25, 3, "met"],  # 25.33
        [26, 3, "exceeded"],  # 25.67
        [10, 1, "met"],
        [30, 3, "exceeded"],  # 2019 is not valid, but its 90 days alone are too many
        [0, 3, "not assessed"],
    ]
    assert table["exceedances"].tolist() == [26, 26, 10, 0, 0]
    assert "27 values in 5 of the 6 months of April to September" in table["note"].iloc[-1]


def by_year(data, name, station):
    known = plain.series(data, name, station)
    return [{t: v for t, v in known.items() if t.year == year} for year in (2019, 2020, 2021)]


@pytest.mark.parametrize("seed", range(2))
def test_us_design_values_match_a_loop(seed):
    rng = np.random.default_rng(seed)
    ozone = plain.punched(rng, rng.normal(0.048, 0.01, (1096, 3)).round(4), 0.05)
    fine = plain.punched(rng, rng.gamma(1.2, 7.6, (1096, 3)).round(2), 0.1)
    data = daily(DAYS, units={"o3": "ppm"}, o3=ozone, pm25=fine)
    data["o3"].attrs["statistic"] = MDA8
    table = compliance(data, standard="us-naaqs", years=2021, pollutants=["o3", "pm25"]).table
    tenth, expected = Fraction(1, 10), []
    for station in data["station"].values:
        fourth = [sorted(year.values())[-4] for year in by_year(data, "o3", station)]
        percentiles, means = [], []
        for year in by_year(data, "pm25", station):
            year = {day: plain.truncated(value, tenth) for day, value in year.items()}
            percentiles.append(sorted(year.values())[-math.ceil(len(year) / 50)])
            quarters = [[v for t, v in year.items() if (t.month - 1) // 3 == q] for q in range(4)]
            means.append(sum(plain.mean(quarter, 1) for quarter in quarters) / 4)
        expected += [
            sum(plain.truncated(1000 * value) for value in fourth) // 3,
            plain.half_up(sum(percentiles) / 3),
            plain.half_up(sum(means) / 3, tenth),
        ]
    plain.assert_same(table["value"], expected, rtol=1e-12)
    above = [value > level for value, level in zip(expected, [70, 35, 9] * 3, strict=True)]
    assert table["verdict"].tolist() == ["exceeded" if each else "met" for each in above]


def test_us_capture_rules():
    data = daily(DAYS, MDA8, o3=np.tile([60.0, 60, 60, 60, 80], (1096, 1)))
    data["o3"][:85, 1] = NAN  # 77% of one year, 92% on average
    data["o3"][:95, 2] = NAN  # 74% of one year
    data["o3"][::8, 3] = NAN  # 87% of every year
    data["o3"][::2, 4] = NAN
    table = rows(data, "us-naaqs", MDA8)
    assert table[table["year"] == 2021]["verdict"].tolist() == [
        *("met", "met", "not assessed", "not assessed", "exceeded")
    ]
    assert set(table[table["year"] < 2021]["verdict"]) == {"not assessed"}
    values = with_high_days(3, 4, 4, 0, high=[155, 155, 154.9, 0], size=1096)
    values[-24:, 3] = NAN  # 74% of the last quarter
    table = rows(daily(DAYS, pm10=values), "us-naaqs", "daily mean", years=2021)
    assert table["verdict"].tolist() == ["met", "exceeded", "met", "not assessed"]
    assert table["value"].tolist() == [1, 1.3, 0, 0]


def test_a_percentile_on_too_little_data_fails_only_if_it_must():
    values = with_high_days(3, 4, 3, 4)
    values[50:, 2:] = NAN
    table = rows(daily(pm10=values), "who-2021", "daily mean")
    assert table["verdict"].tolist() == ["met", "exceeded", "not assessed", "exceeded"]


def test_running_means_are_not_averaged_again():
    hours = plain.hours("2021", 8760)
    data = plain.network(hours, statistic="running 24-hour mean", pm10=np.full(8760, 80))
    table = compliance(data, standard="eu-2008", pollutants="pm10").table
    assert set(table["verdict"]) == {"not assessed"}
    assert table["note"][0] == "the data hold the running 24-hour mean, not the daily mean"
    assert rows(data, "mexico-2014", "running 24-hour mean")["value"].item() == 8760


def test_filled_values_count_only_when_asked():
    data = daily(pm10=np.tile([NAN, 10], (365, 1)))
    filled = ex.fill_from_neighbours(
        data.assign_coords(latitude=("station", [0, 1]), longitude=("station", [0, 0]))
    )
    paths = plain.as_draws([daily(YEAR[-5:], pm10=np.full((5, 2), 10))], "paths")
    for given, observed in ((filled, None), (paths, filled)):
        options = {"standard": "eu-2008", "pollutants": "pm10", "observed": observed}
        assert compliance(given, **options).verdict == "not assessed"
        assert compliance(given, use_filled=True, **options).verdict == "met"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("standard", "start"), [("eu-2030", "2021-12-20 14:00"), ("us-naaqs", "2021-12-21 03:00")]
)
def test_paths_are_judged_as_the_years_that_they_would_complete(standard, start):
    rng = np.random.default_rng(3)
    times = plain.hours("2019", 26304 + 12)
    future = times >= start

    def sample(size, scale):
        by_day = rng.gamma(4, scale, (size // 24 + 1, 2)).repeat(24, axis=0)[:size]
        return (by_day + rng.random((size, 2))).round(1)

    scales = {"o3": 6.5, "pm25": 2.3, "no2": 4.8}
    observed = plain.network(times, **{name: sample(len(times), x) for name, x in scales.items()})
    observed["o3"][:] = plain.punched(rng, observed["o3"].values, 0.02)
    samples = [
        plain.network(times[future], **{n: sample(future.sum(), x * k) for n, x in scales.items()})
        for k in (0.2, 1, 3, 6)
    ]
    options = {"standard": standard, "years": 2021, "pollutants": ["o3", "pm25"]}
    each = []
    for path in samples:
        completed = observed.copy(deep=True)
        completed.loc[{"time": times[future]}] = path
        each.append(compliance(completed, **options))
    draws = plain.as_draws(samples, "paths")
    result = compliance(draws, observed=observed, **options)
    for column in ("value", "exceedances", "capture"):
        expected = np.mean([one.table[column] for one in each], axis=0)
        np.testing.assert_allclose(result.table[column], expected, rtol=1e-6)
    for name in ("table", "by_station", "by_year"):
        expected = np.mean([getattr(one, name)["verdict"] == "exceeded" for one in each], axis=0)
        np.testing.assert_array_equal(getattr(result, name)["probability"], expected)
    assert "uncertain" in set(result.table["verdict"])
    assert result.probability == np.mean([one.verdict == "exceeded" for one in each])
    lazy = compliance(draws.chunk(draw=2, time=150), observed=observed, **options)
    pd.testing.assert_frame_equal(lazy.table, result.table)


def test_the_probability_of_non_compliance_is_the_binomial_tail():
    observed = plain.network(plain.hours("2021", 8760), pm10=with_high_days(33 * 24, size=8760))
    high = np.random.default_rng(0).random((4000, 10, 1)) < 0.25
    one = daily(YEAR[-10:], pm10=np.zeros(10)).expand_dims(chain=[0], draw=range(4000))
    paths = one.copy(data={"pm10": np.where(high, 60, 10)[None]}).assign_attrs(kind="paths")
    table = rows(paths, "eu-2008", "daily mean", observed=observed)
    tail = 1 - sum(math.comb(10, k) * 0.25**k * 0.75 ** (10 - k) for k in range(3))
    assert table["probability"].item() == pytest.approx(tail, abs=0.025)
    assert table[["lower", "upper", "undecided"]].values.tolist() == [[33, 38, 0]]
    annual = rows(paths, "eu-2008", "annual mean", observed=observed)
    assert annual[["capture", "verdict"]].values.tolist() == [[1, "met"]]


def test_paths_that_stop_short_can_break_a_limit_but_not_meet_it():
    observed = daily(pm10=with_high_days(34, 0))
    samples = [daily(YEAR[-9:-4], pm10=np.full((5, 2), value)) for value in (10, 60)]
    paths = plain.as_draws(samples, "paths")
    table = rows(paths, "eu-2008", "daily mean", observed=observed)
    np.testing.assert_array_equal(table[["probability", "undecided"]], [[0.5, 0.5], [NAN, 1]])
    assert set(table["note"]) == {"the paths end before the year does"}
    assert set(table["verdict"]) == {"not assessed"}
    with pytest.raises(ex.ExceedanceError, match="these are one-step draws"):
        compliance(paths.assign_attrs(kind="one-step"), standard="eu-2008", observed=observed)


def test_a_pollutant_that_the_paths_lack_is_judged_on_the_past_alone():
    observed = daily(pm10=with_high_days(40, 0), pm25=np.full((365, 2), 5))
    paths = plain.as_draws([observed[["pm25"]].isel(time=slice(-3, None))], "paths")
    table = compliance(paths, standard="eu-2008", observed=observed).table
    days = table[table["statistic"] == "daily mean"]
    assert days["verdict"].tolist() == ["exceeded", "not assessed"]
    assert days["note"].iloc[1] == "not in the paths"


def test_what_cannot_be_judged_is_named():
    data = daily(pm10=np.ones(365))
    for given, options, message in [
        (data, {"years": 2020}, "Unknown year 2020"),
        (data, {"pollutants": "pm1"}, "Did you mean 'pm10'"),
        (data.rename(pm10="dust"), {}, "the data hold dust"),
    ]:
        with pytest.raises(ex.ExceedanceError, match=message):
            compliance(given, standard="eu-2008", **options)
