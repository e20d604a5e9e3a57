import numpy as np
import pandas as pd
import plain_rules as plain
import pytest
from scipy.signal import lfilter
from scipy.special import ndtri

import exceedance as ex
from exceedance.posterior import cycles, exceedance_by_wind

UNITS = {"wind_speed": "m/s", "wind_direction": "°"}


def town(size, stations=1, step="h", units=UNITS, **values):
    """From Monday 4 January 2021. Each value is broadcast to (time, station)."""
    times = pd.date_range("2021-01-04", periods=size, freq=step)
    arrays = {
        name: np.broadcast_to(np.reshape(each, (len(np.atleast_1d(each)), -1)), (size, stations))
        for name, each in values.items()
    }
    statistic = "hourly mean" if step == "h" else "daily mean"
    return plain.network(times, statistic=statistic, units=units, **arrays)


def autoregression(rng, shape, phi):
    noise = rng.normal(size=shape)
    noise[0] /= np.sqrt(1 - phi**2)
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], noise, axis=0)


def filled_cells(table):
    rows = table[table["count"] > 0].fillna({"direction": -1})
    return {(x.direction, x.speed_from): (x.count, x.probability) for x in rows.itertuples()}


def test_the_wind_table_agrees_with_a_loop():
    rng = np.random.default_rng(1)
    no2, speed, direction = rng.uniform(0, [[100], [10], [360]], (3, 3000))
    for each in (no2, speed, direction):
        each[rng.random(3000) < 0.1] = np.nan
    level = np.nanpercentile(no2, 75)
    expected = {}
    for value, fast, bearing in zip(no2, speed, direction, strict=True):
        if np.isnan(value + fast) or (fast >= 0.5 and np.isnan(bearing)):
            continue
        sector = min(np.arange(0, 361, 22.5), key=lambda middle: abs(middle - bearing)) % 360
        ring = max(edge for edge in (0, 0.5, 1.5, 3, 5, 8) if edge <= fast)
        expected.setdefault((sector if ring else -1, ring), []).append(value > level)
    data = town(3000, no2=no2, wind_speed=speed, wind_direction=direction)
    table = exceedance_by_wind(data, "no2", percentile=75)
    assert filled_cells(table) == {cell: (len(x), np.mean(x)) for cell, x in expected.items()}
    assert "percentile 75" in table["event"][0]


def test_north_calm_codes_and_other_units():
    data = town(
        7,
        units=UNITS | {"wind_speed": "km/h"},
        no2=[50, 50, 40, 10, 50, 10, 50],
        wind_speed=[10.8, 10.8, 10.8, 10.8, 0, 1.7, 10.8],
        wind_direction=[0, 360, 349, 11, np.nan, 90, 990],
    )
    table = exceedance_by_wind(data, "no2", level=40)
    assert filled_cells(table) == {(0, 3): (4, 0.5), (-1, 0): (2, 0.5)}


def test_hours_of_one_day_are_sparse_and_as_many_from_different_weeks_are_not():
    direction = np.full(168 * 21, np.nan)
    direction[:20] = 90
    direction[168::168] = 270
    data = town(len(direction), no2=80, wind_speed=2, wind_direction=direction)
    table = exceedance_by_wind(data, "no2", level=40).query("count > 0")
    assert table[["count", "weeks", "sparse"]].values.tolist() == [[20, 1, True], [20, 20, False]]
    # Wilson's lower bound for n successes in n is n / (n + z²).
    assert table["lower"].tolist() == pytest.approx([1 / 4.8415, 20 / 23.8415], abs=1e-4)


def limit(statistic, level):
    return {
        "limits": [{"pollutant": "no2", "statistic": statistic, "level": level, "units": "ug/m3"}],
        "reference": {"kelvin": 293, "kilopascal": 101.3},
    }


def test_a_daily_limit_in_other_units_gives_each_hour_its_days_outcome():
    no2 = np.repeat([10, 44, 40, 10], 12)  # days of 27 and 25 ppb: 51.7 and 47.8 µg/m³
    direction = np.repeat([90, 180, 180, 270], 12)
    data = town(48, units=UNITS | {"no2": "ppb"}, no2=no2, wind_speed=2, wind_direction=direction)
    expected = {(90, 1.5): (12, 1), (180, 1.5): (24, 0.5), (270, 1.5): (12, 0)}
    standard = limit("daily mean", 50)
    assert filled_cells(exceedance_by_wind(data, "no2", standard=standard)) == expected
    data["no2"] = data["no2"].copy(data=np.repeat([[27.0], [25.0]], 24, axis=0))
    data["no2"].attrs["statistic"] = "daily mean"
    assert filled_cells(exceedance_by_wind(data, "no2", standard=standard)) == expected


def test_a_running_mean_is_put_down_to_the_wind_of_its_own_hours():
    plume = np.arange(48) == 20
    data = town(48, no2=800 * plume, wind_speed=2, wind_direction=np.where(plume, 90, 270))
    table = exceedance_by_wind(data, "no2", standard=limit("running 8-hour mean", 50))
    # The seven hours on either side are in 1 to 7 of the eight means that exceed.
    assert filled_cells(table) == {(90, 1.5): (1, 1), (270, 1.5): (47, pytest.approx(7 / 47))}


def test_whose_wind_a_station_takes():
    direction = np.tile([90, np.nan, 270, np.nan], (48, 1))
    direction[0, 3] = 180  # a vane that ran for an hour
    data = town(48, 4, no2=50, wind_speed=2, wind_direction=direction)
    data = data.assign_coords(
        latitude=("station", [50, 50.1, 51, 50.9]), longitude=("station", [5.0] * 4)
    )

    def winds(data, **options):
        table = exceedance_by_wind(data, "no2", **options).query("count > 0")
        return table["direction"].tolist(), table["wind"].tolist()

    assert winds(data)[0] == [90, 90, 270, 270]
    assert winds(data)[1][1] == "at s0, 11 km away"
    assert winds(data, wind_from="s2")[0] == [270] * 4
    assert winds(data.drop_vars(["latitude", "longitude"]))[1][1] == "at s0"
    mast = data[list(UNITS)].isel(station=2, drop=True)
    assert winds(data.assign(mast)) == ([270] * 4, ["of the whole network"] * 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 1, "percentile": 90}, "only one"),
        ({"percentile": 0.9}, "from 1 to below 100"),
        ({"level": "50"}, "must be a number"),
        ({"statistic": "daily mean"}, "give a standard"),
        ({"standard": "eu-2030"}, "several limits"),
        ({"wind_from": "mast"}, "Unknown station with wind"),
    ],
)
def test_bad_options_are_named(options, message):
    data = town(48, no2=50, wind_speed=2, wind_direction=90)
    with pytest.raises(ex.ExceedanceError, match=message):
        exceedance_by_wind(data, "no2", **options)


def test_what_the_data_lack_is_named():
    with pytest.raises(ex.ExceedanceError, match="wind_direction"):
        exceedance_by_wind(town(48, no2=50, wind_speed=2), "no2")
    with pytest.raises(ex.ExceedanceError, match="never known at the same time"):
        exceedance_by_wind(town(48, no2=50, wind_speed=2, wind_direction=np.nan), "no2")
    with pytest.raises(ex.ExceedanceError, match="no measured value"):
        cycles(town(48, no2=np.nan), "no2")
    with pytest.raises(ex.ExceedanceError, match="needs a time zone"):
        cycles(town(48, no2=5), "no2", clock="local")


def group_means(data):
    series = data["no2"].isel(station=0).to_series()
    keys = (series.index.hour, series.index.day_of_week, series.index.month)
    return np.concatenate([series.groupby(key).mean() for key in keys])


@pytest.mark.parametrize("days", [1, 10, 364, 500])
def test_without_gaps_the_cycles_are_plain_means(days):
    data = town(24 * days, no2=np.random.default_rng(2).gamma(3, 10, 24 * days))
    table = cycles(data, "no2")
    assert table["mean"].values == pytest.approx(group_means(data))
    assert table["lower"][:24].isna().tolist() == [days <= 10] * 24


def test_gaps_in_winter_nights_and_in_a_dirty_year_leave_no_bias():
    times = pd.date_range("2021-01-04", "2022-12-31 23:00", freq="h")
    winter, first = times.month <= 3, times.year == 2021
    whole = town(len(times), no2=20 + 40 * winter + 20 * first + times.hour.values)
    lost = (winter & (times.hour == 3)) | (first & (times.month == 7))
    data = whole.where(~lost[:, None])
    assert np.abs(group_means(data) - group_means(whole)).max() > 9
    assert cycles(data, "no2")["mean"].values == pytest.approx(group_means(whole), abs=0.5)


def test_the_clock_is_named_and_can_follow_summer_time():
    data = town(24 * 200, no2=np.tile(100 * (np.arange(24) == 7), 200)).sel(time="2021-06")
    data.attrs["timezone"] = "Europe/Berlin"
    for clock, peak, name in (("standard", 7, "UTC+01:00"), ("local", 8, "Europe/Berlin")):
        top = cycles(data, "no2", clock=clock).nlargest(1, "mean").iloc[0]
        assert (top["cycle"], top["position"]) == ("hour", peak)
        assert name in top["clock"]


def cycle_coverage(step, size, phi, series, gaps=0.2):
    """Of simulated series about a seasonal mean, with whole days missing."""
    rng = np.random.default_rng(3)
    times = pd.date_range("2021-01-04", periods=size, freq=step)
    truth = 60 + 20 * np.cos(times.month.values * np.pi / 6) + 5 * (times.day_of_week < 5)
    values = truth[:, None] + 15 * autoregression(rng, (size, series), phi)
    days = (times - times[0]).days
    values[(rng.random((days[-1] + 1, series)) < gaps)[days]] = np.nan
    table = cycles(town(size, series, step, no2=values), "no2")
    true = cycles(town(size, 1, step, no2=truth), "no2").set_index(["cycle", "position"])["mean"]
    table = table.join(true.rename("true"), on=["cycle", "position"]).dropna(subset="lower")
    return table["true"].between(table["lower"], table["upper"]).groupby(table["cycle"]).mean()


def test_the_cycles_intervals_cover_autocorrelated_days_which_have_no_hours():
    covered = cycle_coverage("D", 730, 0.6, 80)
    assert list(covered.index) == ["month", "weekday"]
    assert covered.between(0.92, 0.99).all()


def wind_coverage(size, phi, series, percentile):
    """Of a simulated pollutant that ignores a persistent wind, in the cells that are not sparse."""
    rng = np.random.default_rng(4)
    east, north, no2 = (autoregression(rng, (size, series), phi) for _ in range(3))
    wind = {"wind_speed": 3 * np.hypot(east, north)}
    wind["wind_direction"] = np.degrees(np.arctan2(east, north)) % 360
    data = town(size, series, no2=100 + 10 * no2, **wind)
    table = exceedance_by_wind(data, "no2", level=100 + 10 * ndtri(percentile)).query("~sparse")
    return ((table["lower"] <= 1 - percentile) & (1 - percentile <= table["upper"])).mean()


def test_the_winds_intervals_cover_autocorrelated_hours():
    assert 0.94 < wind_coverage(8760, 0.97, 20, 0.7) < 0.985
