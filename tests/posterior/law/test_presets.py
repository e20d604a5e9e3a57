"""Each preset's rules, on values whose verdicts are worked out by hand."""

import numpy as np
import pandas as pd
import plain_rules as plain
import pytest

import exceedance as ex
from exceedance.posterior import compliance, exceedances

NAN = np.nan
MET, EXCEEDED, OPEN = "met", "exceeded", "not assessed"
MDA8 = "daily maximum 8-hour mean"
YEAR = pd.date_range("2021-01-01", "2021-12-31")
YEARS = pd.date_range("2021-01-01", "2023-12-31")
HOURS = plain.hours("2021", 8760)
US_UNITS = {"o3": "ppb", "no2": "ppb", "so2": "ppb", "co": "ppm"}
MASS = {"co": "mg/m³"}


def steady(times, name, *levels, statistic=None, units=MASS):
    """A station for each level."""
    statistic = statistic or ("hourly mean" if times.freqstr == "h" else "daily mean")
    values = {name: np.tile(levels, (len(times), 1))}
    return plain.network(times, statistic=statistic, units=units, **values)


def judged(data, standard, statistic, columns=("value", "verdict"), **options):
    """The last year's rows of one limit."""
    table = compliance(data, standard=standard, pollutants=list(data), **options).table
    rows = table[(table["statistic"] == statistic) & (table["year"] == table["year"].max())]
    return rows[columns].tolist() if isinstance(columns, str) else rows[[*columns]].values.tolist()


@pytest.mark.parametrize(
    ("standard", "name", "statistic", "level", "allowed"),
    [
        ("eu-2008", "so2", "hourly mean", 350, 24),
        ("eu-2008", "so2", "daily mean", 125, 3),
        ("eu-2008", "co", MDA8, 10, 0),
        ("eu-2030", "so2", "hourly mean", 350, 3),
        ("eu-2030", "so2", "daily mean", 50, 18),
        ("eu-2030", "co", MDA8, 10, 0),
        ("eu-2030", "co", "daily mean", 4, 18),
        ("us-naaqs", "co", "hourly mean", 35, 1),
    ],
)
def test_counted_limits_round_to_whole_numbers(standard, name, statistic, level, allowed):
    times = HOURS if statistic == "hourly mean" else YEAR
    units = US_UNITS if standard == "us-naaqs" else MASS
    data = steady(times, name, *[level + 0.49] * 2, statistic=statistic, units=units)
    data[name][:allowed, 0] = data[name][: allowed + 1, 1] = level + 0.5
    assert judged(data, standard, statistic) == [[allowed, MET], [allowed + 1, EXCEEDED]]


@pytest.mark.parametrize(
    ("standard", "name", "level", "step"),
    [
        ("eu-2030", "so2", 20, 0.5),
        ("us-naaqs", "no2", 53, 0.5),
        ("mexico-2021", "pm25", 10, 0.01),
        ("india-2009", "pm25", 40, 0.01),
        ("india-2009", "pm10", 60, 0.01),
        ("india-2009", "no2", 40, 0.01),
        ("india-2009", "so2", 50, 0.01),
    ],
)
def test_annual_limits(standard, name, level, step):
    units = US_UNITS if standard == "us-naaqs" else MASS
    data = steady(HOURS, name, level + step - 0.01, level + step, units=units)
    assert judged(data, standard, "annual mean", "verdict") == [MET, EXCEEDED]


@pytest.mark.parametrize(
    ("name", "level", "rank"),
    [("no2", 100, 8), ("so2", 75, 4)],  # of 365 days
)
def test_us_hourly_standards_take_a_percentile_of_daily_maxima(name, level, rank):
    data = steady(plain.hours("2021", 3 * 8760), name, 5, 5, 5, 5, units=US_UNITS)
    for year, excess in enumerate([0, 0, 1.5]):
        for day in range(rank):
            # Truncated to 0.1, the second station's three years average 0.47 above the level.
            hour = 8760 * year + 24 * day + 17
            data[name][hour, :2] = level + excess - np.array([0, 0.01 * (excess > 0)])
            data[name][hour, 2] = 500 if day else 5
    data[name][: 24 * 23 : 24, 3] = NAN
    data[name].loc["2023-01-01":"2023-01-23", "s3"] = NAN  # 67 of the quarter's 90 days remain
    assert judged(data, "us-naaqs", "daily maximum") == [
        *([level + 1, EXCEEDED], [level, MET], [5, MET], [5, OPEN])
    ]


def test_us_carbon_monoxide_counts_windows_that_do_not_overlap():
    data = steady(HOURS, "co", 0, 0, 0, 0, units=US_UNITS)
    data["co"][100:108, 0] = (
        20  # 9 windows hold 4 of these hours, and the first and last share none
    )
    data["co"][100:107, 1] = 20  # 8 windows do, and all overlap
    data["co"][100:108, 2] = data["co"][500:508, 2] = 9.5
    data["co"][:, 3] = 9.49
    columns = ("value", "exceedances", "verdict")
    assert judged(data, "us-naaqs", "running 8-hour mean", columns) == [
        *([2, 9, EXCEEDED], [1, 8, MET], [2, 2, EXCEEDED], [0, 0, MET])
    ]
    caveats = judged(data, "us-naaqs", "running 8-hour mean", "caveat")
    assert ["exceeded (8 periods) if every running mean" in each for each in caveats] == [
        *(False, True, False, False)
    ]


def test_us_ozone_needs_its_season_and_says_where_it_took_that_from_the_data():
    data = steady(YEARS, "o3", *[60] * 5, statistic=MDA8, units=US_UNITS)
    month = YEARS.month
    data["o3"][(month < 3) | (month > 10), 1] = NAN
    data["o3"][(month < 7) | (month > 9), 2] = NAN  # shorter than any season
    data["o3"].loc["2022-07":"2022-08", "s3"] = NAN  # 83% of the year, but 59% of its summer
    data["o3"][(month < 3) | (month > 10), 4] = NAN
    data["o3"].loc["2022-03-01":"2022-05-01", "s4"] = NAN  # 183 of 245 days are 74.7%
    assert judged(data, "us-naaqs", MDA8, "verdict") == [MET, MET, OPEN, OPEN, OPEN]
    whole, seasonal, *_ = judged(data, "us-naaqs", MDA8, "caveat")
    assert "not assessed (60 ppb) if its season is the whole year" in seasonal
    assert "season" not in whole
    stated = ex.Standard.load("us-naaqs").amend("o3", year_capture={"months": [7, 8, 9]})
    assert judged(data, stated, MDA8, "verdict") == [MET, MET, MET, OPEN, MET]


def test_us_particles_need_three_quarters_of_their_scheduled_samples():
    data, day = steady(YEARS, "pm25", *[5] * 6), np.arange(len(YEARS))
    values = data["pm25"].values
    values[day % 3 != 0, :3] = NAN
    values[: 3 * 7, 1] = NAN  # 23 of the first quarter's 30
    values[: 3 * 8, 2] = NAN  # 22
    values[day % 6 != 4, 3] = NAN
    values[day % 3 == 0, 4] = NAN  # two days in three are no schedule
    values[np.random.default_rng(0).random(len(day)) > 1 / 3, 5] = NAN
    for statistic in ("daily mean", "annual mean"):
        assert judged(data, "us-naaqs", statistic, "verdict") == [MET, MET, OPEN, MET, OPEN, OPEN]
    assert "if a sample was due every day" in judged(data, "us-naaqs", "daily mean", "caveat")[0]


def test_extra_samples_do_not_lower_the_us_percentile():
    data, day = steady(YEARS, "pm25", 5), np.arange(len(YEARS)) % 365
    # 61 scheduled samples give the second highest of the year. So do 73, of which 12 are extra.
    data["pm25"][(day % 6 != 0) & (day % 30 != 15), 0] = NAN
    data["pm25"][(day == 0) | (day == 6), 0] = 40
    assert judged(data, "us-naaqs", "daily mean") == [[40, EXCEEDED]]
    # With every third day it is the third of 122, and 30 extra samples would make it the fourth.
    data = steady(YEARS, "pm25", 5)
    data["pm25"][(day % 3 != 0) & (day % 12 != 1), 0] = NAN
    data["pm25"][np.isin(day, [0, 3, 6]), 0] = 40
    assert judged(data, "us-naaqs", "daily mean") == [[40, EXCEEDED]]


def test_us_design_values_above_the_level_stand_on_incomplete_years():
    ozone = steady(YEARS, "o3", 60, 60, 71, statistic=MDA8, units=US_UNITS)
    ozone["o3"].loc["2021", "s0"], ozone["o3"].loc["2021", "s1"] = 93, 92
    ozone["o3"][10:365] = NAN
    ozone["o3"][3:365, 2] = NAN  # no fourth highest
    assert judged(ozone, "us-naaqs", MDA8) == [[71, EXCEEDED], [70, OPEN], [71, OPEN]]

    fine = steady(YEARS, "pm25", 9.1, 9.1, 9, 36)
    fine["pm25"][(YEARS.month % 3 != 1) | (YEARS.day > 11)] = NAN  # 11 days a quarter
    fine["pm25"][0, 1] = NAN
    fine["pm25"][YEARS.day_of_year > 1, 3] = NAN
    assert judged(fine, "us-naaqs", "annual mean", "verdict") == [EXCEEDED, OPEN, OPEN, OPEN]
    assert judged(fine, "us-naaqs", "daily mean", "verdict") == [OPEN, OPEN, OPEN, EXCEEDED]
    note = judged(fine, "us-naaqs", "annual mean", "note")[0]
    assert note.startswith("exceeded on the values present")


def test_us_pm10_counts_are_scaled_for_the_days_not_sampled():
    data, day = steady(YEARS, "pm10", *[20] * 5), YEARS.day_of_year
    values = data["pm10"].values
    values[day == 1, :2] = 200
    values[(day > 75) & (day <= 90), 1:4] = NAN  # so an exceedance counts 90 / 75 = 1.2
    values[[0, 365], 2] = 200  # 2.4 / 3
    values[[0, 1, 2], 3] = 200  # 3.6 / 3, or 3.4 / 3 with the first exempt
    values[day % 6 != 1, 4] = NAN
    values[0, 4] = 200  # 90 / 15 = 6, over three years
    assert judged(data, "us-naaqs", "daily mean") == [
        *([1, MET], [1.2, OPEN], [0.8, MET], [1.2, EXCEEDED], [2, OPEN])
    ]
    assert "scaled up for the days not sampled" in judged(data, "us-naaqs", "daily mean", "note")[1]


@pytest.mark.parametrize(("name", "level"), [("so2", 40), ("co", 4)])
def test_who_days_are_judged_at_the_fourth_highest(name, level):
    data = steady(YEAR, name, level, level)
    data[name][:3, 0] = data[name][:4, 1] = level + 0.5
    assert judged(data, "who-2021", "daily mean") == [[level, MET], [level + 0.5, EXCEEDED]]


def test_the_peak_season_is_the_highest_six_months_running():
    data, month = steady(YEAR, "o3", *[30] * 5, statistic=MDA8), YEAR.month
    values = data["o3"].values
    values[(month >= 3) & (month <= 8), 0] = 60
    values[(month >= 5) & (month <= 7), 1] = 91  # 92 days, and best with 89 of February to April
    values[(month >= 10) | (month <= 3), 2] = 70  # a southern summer
    values[(month >= 6) & (month <= 8), 3] = NAN
    values[:, 4] = np.where((month >= 4) & (month <= 9), 61, NAN)
    found = judged(data, "who-2021", "peak-season mean")
    assert [verdict for _, verdict in found] == [MET, EXCEEDED, EXCEEDED, OPEN, EXCEEDED]
    assert [value for value, _ in found] == pytest.approx(
        [60, (92 * 91 + 89 * 30) / 181, 70, 30, 61]
    )
    southern = steady(YEARS[:730], "o3", 30, statistic=MDA8)
    southern["o3"].loc["2021-10":"2022-03"] = 70
    assert judged(southern, "who-2021", "peak-season mean") == [[70, EXCEEDED]]
    means = steady(YEAR, "o3", 99)
    assert judged(means, "who-2021", "peak-season mean", "verdict") == [OPEN]


@pytest.mark.parametrize(
    ("name", "statistic", "level"),
    [
        ("o3", "hourly mean", 90),
        ("o3", MDA8, 51),
        ("pm10", "daily mean", 50),
        ("pm25", "daily mean", 25),
    ],
)
def test_mexicos_norms_of_2021(name, statistic, level):
    times = HOURS if statistic == "hourly mean" else YEAR
    data = steady(times, name, level, level, statistic=statistic, units=US_UNITS)
    data[name][9, 1] = level + 1
    assert judged(data, "mexico-2021", statistic) == [[0, MET], [1, EXCEEDED]]


@pytest.mark.parametrize(
    ("standard", "years", "days", "hours"),
    [
        ("china-2012", [35, 70, 60, 40], [75, 150, 150, 80], [500, 200]),
        ("china-2026", [30, 60, 60, 40], [60, 120, 150, 80], [500, 200]),
        ("china-2031", [25, 50, 20, 30], [50, 100, 50, 50], [150, 200]),
    ],
)
def test_chinas_levels(standard, years, days, hours):
    names = ["pm25", "pm10", "so2", "no2"]
    expected = {("o3", MDA8): (160, 90), ("o3", "hourly mean"): (200, None)}
    expected |= {("co", "daily mean"): (4, 95), ("co", "hourly mean"): (10, None)}
    for name, year, day, percentile in zip(names, years, days, [95, 95, 98, 98], strict=True):
        expected |= {(name, "annual mean"): (year, None), (name, "daily mean"): (day, percentile)}
    expected |= {(n, "hourly mean"): (x, None) for n, x in zip(names[2:], hours, strict=True)}
    limits = ex.Standard.load(standard).limits
    assert {(x.pollutant, x.statistic): (x.level, x.percentile) for x in limits} == expected


def test_china_interpolates_percentiles_and_rounds_halves_to_even():
    # The 95th percentile of 365 days lies 0.8 of the way from the 20th highest to the 19th.
    data = steady(YEAR, "pm25", 20, 20, 20)
    data["pm25"][:19] = [89, 90, 500]
    data["pm25"][0, 2] = 20
    assert judged(data, "china-2012", "daily mean") == [[75, MET], [76, EXCEEDED], [20, MET]]
    halves = steady(YEAR, "pm25", 34.5, 35.5)
    assert judged(halves, "china-2012", "annual mean") == [[34, MET], [36, EXCEEDED]]
    halves = steady(YEAR, "co", 4.05, 4.06)
    assert judged(halves, "china-2012", "daily mean") == [[4, MET], [4.1, EXCEEDED]]


@pytest.mark.parametrize("seed", range(3))
def test_chinas_percentiles_are_numpys(seed):
    rng = np.random.default_rng(seed)
    data = steady(YEAR, "no2", 0, 0, 0)
    data["no2"][:] = np.where(rng.random((365, 3)) < 0.1, NAN, rng.gamma(3, 12, (365, 3)))
    found = judged(data, "china-2026", "daily mean", "value", rounding=False)
    assert found == pytest.approx(np.nanpercentile(data["no2"], 98, axis=0))


def test_china_needs_twenty_hours_a_day_and_its_days_in_each_month():
    data = steady(HOURS, "pm10", *[20] * 6)
    values, day, month = data["pm10"].values, HOURS.day, HOURS.month
    values[HOURS.hour >= 20, 0] = values[HOURS.hour >= 19, 1] = NAN
    values[(month == 2) & (day > 25), 2] = values[(month == 2) & (day > 24), 3] = NAN
    values[(month == 4) & (day > 26), 4] = NAN
    values[(day > 27) | ((month == 2) & (day > 26)), 5] = NAN  # every month, but 323 days
    assert judged(data, "china-2012", "annual mean", "verdict") == [
        MET,
        OPEN,
        MET,
        OPEN,
        OPEN,
        OPEN,
    ]


def test_chinas_capture_rule_in_words():
    rule = ex.Standard.load("china-2012").limits[0].year_capture
    assert str(rule) == "27 values (25 in February) in each month, and 324 in all"


def test_chinas_ozone_day_takes_the_windows_within_it():
    data = steady(HOURS[:48], "o3", 0, 0, 0)
    data["o3"][16:24] = 170
    data["o3"][43:, 1] = data["o3"][42:, 2] = NAN  # 14 and 13 windows keep six hours
    days = ex.posterior.daily_statistic(data, "o3", standard="china-2012", statistic=MDA8)
    np.testing.assert_array_equal(days, [[170] * 3, [0, 0, NAN]])


def test_chinas_hourly_levels_are_exceeded_but_decide_no_year():
    data = steady(HOURS, "no2", 20)
    data["no2"][5:7, 0] = [200.5, 200.6]
    assert compliance(data, standard="china-2012", pollutants="no2").verdict == MET
    assert np.flatnonzero(exceedances(data, standard="china-2012", level="city")).tolist() == [6]


@pytest.mark.parametrize(("name", "level"), [("pm25", 60), ("pm10", 100), ("no2", 80), ("so2", 80)])
def test_india_allows_two_percent_of_days_but_not_two_running(name, level):
    data = steady(YEAR, name, *[level] * 5)
    values = data[name].values
    values[:14:2, 0] = values[:16:2, 1] = level + 1  # 2% of 365 days are 7.3
    values[[30, 31], 2] = level + 1
    values[:14:2, 3], values[350:, 3] = level + 1, NAN  # 2% of 350 are 7
    values[~YEAR.day_of_week.isin([0, 3]), 4] = NAN  # twice a week makes 104
    values[[3, 6], 4] = level + 1
    assert judged(data, "india-2009", "daily mean", "verdict") == [
        *(MET, EXCEEDED, EXCEEDED, MET, EXCEEDED)
    ]
    assert judged(data, "india-2009", "daily mean", "note")[2] == "exceeded on two days running"


def test_india_needs_104_days_over_the_year():
    data = steady(YEAR, "pm10", 20, 20, 20)
    data["pm10"][~YEAR.day_of_week.isin([0, 3]), :2] = NAN
    data["pm10"][3, 1] = data["pm10"][104:, 2] = NAN
    assert judged(data, "india-2009", "annual mean", "verdict") == [MET, OPEN, OPEN]


@pytest.mark.parametrize(("name", "eight", "one"), [("o3", 100, 180), ("co", 2, 4)])
def test_indias_hours(name, eight, one):
    data = steady(HOURS, name, eight, eight * 1.01, 0, 0)
    data[name][[12, 60], 2] = data[name][[12, 36], 3] = one * 1.01
    assert judged(data, "india-2009", "running 8-hour mean", "verdict") == [MET, EXCEEDED, MET, MET]
    assert judged(data, "india-2009", "hourly mean", "verdict") == [MET, MET, MET, EXCEEDED]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("standard", "name", "scale"),
    [
        ("us-naaqs", "co", 1.5),
        ("us-naaqs", "pm10", 17),
        ("india-2009", "pm10", 13),
        ("china-2012", "pm25", 12),
        ("who-2021", "o3", 18),
    ],
)
def test_paths_are_judged_as_the_years_that_they_complete(standard, name, scale):
    rng, times = np.random.default_rng(5), plain.hours("2021", 3 * 8760)
    future = times >= "2023-12-20 14:00"

    def sample(size):
        return rng.gamma(3, scale, (size // 24 + 1, 3)).repeat(24, axis=0)[:size].round(1)

    observed = plain.network(times, units=US_UNITS, **{name: sample(len(times))})
    observed[name][:] = plain.punched(rng, observed[name].values, 0.02)
    observed[name].loc["2023-12-19":, "s0"] = 9 * scale  # an episode across the paths' start
    samples = [
        plain.network(times[future], units=US_UNITS, **{name: k * sample(future.sum())})
        for k in (0.5, 4)
    ]
    options, each = {"standard": standard, "years": 2023, "pollutants": name}, []
    for path in samples:
        completed = observed.copy(deep=True)
        completed.loc[{"time": times[future]}] = path
        each.append(compliance(completed, **options).table)
    draws = plain.as_draws(samples, "paths", float).chunk(draw=1, time=100)
    table = compliance(draws, observed=observed, **options).table
    np.testing.assert_allclose(table["value"], np.mean([t["value"] for t in each], axis=0))
    exceeded = np.mean([t["verdict"] == EXCEEDED for t in each], axis=0)
    np.testing.assert_array_equal(table["probability"].fillna(0), exceeded)


def test_an_optional_limit_can_fail_a_station_but_withholds_no_pass():
    data = plain.network(
        HOURS, units={}, **dict.fromkeys(("pm10", "pm25", "no2", "o3"), np.full((8760, 3), 4))
    )
    before = compliance(data, standard="eu-2008")
    assert (before.verdict, set(before.table["pollutant"])) == (MET, set(data))
    data["so2"] = data["pm10"].copy(data=np.full((8760, 3), NAN))
    data["so2"][:100, 1:] = [4, 400]
    result = compliance(data, standard="eu-2008")
    assert result.by_station["verdict"].tolist() == [MET, MET, EXCEEDED]
    assert "leaves out what could not be assessed: SO₂ hourly mean" in repr(result)
    for asked in (["so2"], ["pm10", "so2"]):
        result = compliance(data, standard="eu-2008", pollutants=asked)
        assert result.by_station["verdict"].tolist() == [OPEN, OPEN, EXCEEDED]
    alone = ex.Standard.load("eu-2008").only("co").replace(name="CO")
    assert compliance(steady(YEAR[:9], "co", 1, statistic=MDA8), standard=alone).verdict == OPEN
    data["so2"].attrs["units"] = "%"
    assert compliance(data, standard="eu-2008").verdict == MET
    data["o3"][:2000] = NAN  # enough of the year for the daily guideline, but not of each quarter
    assert compliance(data, standard="who-2021", pollutants="o3").verdict == MET


def test_optional_limits_leave_the_defaults_of_other_functions():
    data = plain.network(HOURS[:48], pm10=np.full(48, 60), so2=np.full(48, 400))
    events = exceedances(data, standard="eu-2008")
    assert (events.attrs["per"], events.attrs["not_assessed"]) == ("day", "pm25, no2, o3")
    assert events["pollutant"].values.tolist() == ["pm10", "so2"]
    assert ex.daily_counts(data, standard="eu-2008")["pollutant"].values.tolist() == ["pm10"]
