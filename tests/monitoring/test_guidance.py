"""Archives of forecasts: every form gives the same one, and nothing issued too late is read."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from exceedance import ExceedanceError, ExceedanceWarning
from exceedance.monitoring.guidance.archive import as_archive, known_guidance
from exceedance.monitoring.network import as_network

HOURS = pd.date_range("2024-07-01", periods=6 * 24, freq="h", name="time")
HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)


@pytest.fixture(scope="module")
def table():
    """Runs every nine hours, each for the next 60, with a fifth of the values missing."""
    rng = np.random.default_rng(1)
    rows = [
        (issued + lead * HOUR, issued, station)
        for issued in pd.date_range("2024-06-30 02:00", periods=14, freq="9h")
        for lead in range(60)
        for station in ("A", "B")
    ]
    table = pd.DataFrame(rows, columns=["time", "issued", "station"])
    table["o3"] = np.where(rng.random(len(table)) < 0.2, np.nan, rng.uniform(1, 99, len(table)))
    return table


def by_search(table, issue_hour, now):
    result = pd.DataFrame(np.nan, HOURS, ["A", "B"])
    for (time, station), rows in table.dropna().groupby(["time", "station"]):
        limits = [time.normalize() - DAY + issue_hour * HOUR]
        if now is not None:
            limits = [now] if time.date() > now.date() else [min(limits[0], now), now]
        for limit in limits:
            if time in HOURS and (known := [r for r in rows.itertuples() if r.issued <= limit]):
                result.loc[time, station] = max(known, key=lambda row: row.issued).o3
                break
    return result.to_numpy()


@pytest.mark.parametrize("issue_hour", [0, 20, 24])
@pytest.mark.parametrize("now", [None, "2024-07-03 09:00", "2024-07-03 00:00", "2024-07-02 22:00"])
def test_the_newest_issue_in_time_is_taken(table, issue_hour, now):
    now = now and pd.Timestamp(now)
    known = known_guidance(as_archive(table), HOURS, issue_hour, now)
    np.testing.assert_array_equal(known["o3"], by_search(table, issue_hour, now))
    xr.testing.assert_identical(as_network(known), known)


def aware(table):
    times = {name: table[name].dt.tz_localize("Etc/GMT-1") for name in ("time", "issued")}
    return table.assign(
        time=times["time"].dt.tz_convert("Europe/Rome"), issued=times["issued"].dt.tz_convert("UTC")
    )


FORMS = {
    "levels": lambda t: t.set_index(["issued", "time", "station"]),
    "shuffled": lambda t: t.sample(frac=1, random_state=1).set_index("time"),
    "repeated": lambda t: pd.concat([t, t]),
    "aware": aware,
    "dimension": lambda t: t.set_index(["station", "issued", "time"]).to_xarray(),
    "array": lambda t: t.set_index(["time", "station", "issued"]).to_xarray()["o3"],
    "reversed": lambda t: as_archive(t).isel(time=slice(None, None, -1)),
    "by lead": lambda t: (
        t.assign(lead=t.time - t.issued)
        .set_index(["issued", "lead", "station"])[["o3"]]
        .to_xarray()
        .pipe(lambda d: d.assign_coords(time=d.issued + d.lead))
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_archive(table, form):
    archive = as_archive(FORMS[form](table))
    xr.testing.assert_equal(archive.sortby("station"), as_archive(table))
    assert as_archive(archive) is archive


def test_issue_times_may_differ_by_station():
    times = HOURS[24:26]
    issued = np.array([["2024-07-01T20", "2024-07-01T21"]] * 2, dtype="M8[ns]")
    both = ("time", "station")
    data = xr.Dataset(
        {"o3": (both, [[1, 2], [3, 4]]), "wind": ("time", [5, 6]), "issued": (both, issued)},
        {"time": times, "station": ["A", "B"]},
    )
    known = known_guidance(as_archive(data), times, 20)
    np.testing.assert_array_equal(known["o3"], [[1, np.nan], [3, np.nan]])
    assert known["wind"].isnull().all()
    np.testing.assert_array_equal(known_guidance(as_archive(data), times, 21)["wind"], [5, 6])


@pytest.mark.parametrize("days", [1, 3])
@pytest.mark.parametrize("issued", [False, True])
def test_daily_values_stand_at_all_their_hours(days, issued):
    frame = pd.DataFrame({"temperature": np.arange(days) + 20.0}, HOURS[::24][:days])
    frame = frame.assign(issued=frame.index - 12 * HOUR) if issued else frame
    known = known_guidance(as_archive(frame), HOURS[5:], 20)["temperature"]
    expected = np.r_[np.repeat(np.arange(days) + 20.0, 24), np.full((6 - days) * 24, np.nan)]
    np.testing.assert_array_equal(known, expected[5:])


def test_other_gaps_stay_and_text_goes():
    data = xr.Dataset(
        {"wind": ("time", [1, 2]), "run": ("time", ["a", "b"])}, {"time": HOURS[:4:3]}
    )
    known = known_guidance(as_archive(data), HOURS[:5], 20)
    assert list(known) == ["wind"]
    np.testing.assert_array_equal(known["wind"], [1, np.nan, np.nan, 2, np.nan])
    assert known_guidance(as_archive(data), HOURS[50:], 20)["wind"].isnull().all()


def test_previous_runs_are_dated_and_the_latest_is_never_used():
    runs = {"temperature_2m": 0.0, "cape": 0.0}
    runs |= {f"temperature_2m_previous_day{days}": float(days) for days in (1, 2)}
    with pytest.warns(ExceedanceWarning, match="no previous run of them: cape"):
        known = known_guidance(as_archive(pd.DataFrame(runs, HOURS)), HOURS[24:48], 20)
    assert list(known) == ["temperature"]
    # The hour to 12:00 is the last whose run, from 12:00 the day before, is out by 20:00.
    np.testing.assert_array_equal(known["temperature"], [1] * 12 + [2] * 12)


def test_guidance_moves_to_the_networks_zone(table):
    utc = aware(table).assign(time=lambda t: t.time.dt.tz_convert("UTC"))
    xr.testing.assert_equal(as_archive(utc, "Europe/Rome"), as_archive(table))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: "file.csv", "read_guidance"),
        (lambda t: pd.concat([t, t.assign(o3=t.o3 + 1)]), "several values of o3 at"),
        (lambda t: t.assign(issued=t.issued.where(t.index > 9)), "no issue time"),
        (lambda t: as_archive(t).drop_vars("issued"), "several forecasts for one time"),
        (lambda t: as_archive(t).expand_dims(member=2), "member"),
        (lambda t: as_archive(t)["o3"].rename(None), "no name"),
        (lambda t: as_archive(t)["o3"] * np.inf, "infinite"),
        (lambda t: as_archive(t).assign_coords(issued=3), "dates and times"),
    ],
)
def test_bad_guidance_is_refused(table, spoil, message):
    with pytest.raises(ExceedanceError, match=message):
        as_archive(spoil(table))
