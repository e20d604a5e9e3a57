"""The record of issued forecasts, and `exceedance verify`, against plain calculations."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import run_command, write_tidy_csv
from conftest import ROOT

import exceedance as ex
from exceedance.inference.forecasting.archive import keep, track_record, verify
from exceedance.inference.forecasting.archive.entries import entries

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
DAYS = pd.date_range("2023-01-26", "2023-02-06").drop(pd.Timestamp("2023-01-29"))
LIMIT, PHASE = 88, 80
SAVED = ROOT / "tests" / "saved_records"
STANDARD = {"name": "town", "limits": [{"pollutant": "o3", "level": LIMIT, "units": "ppb"}]}
RULES = {
    "triggers": [{"pollutant": "o3", "levels": [PHASE, 200], "units": "ppb"}],
    "decision_hours": [15],
}
ALERTS = ["o3=0.3", "phase1=0.6", "today:o3=0.5", "hour:o3@SW=0.4"]


@pytest.fixture(scope="module")
def city():
    return ex.simulate_city(days=37, stations=3, gaps=False, seed=3)[["o3"]]


def issue(city, day, seed=0, standard=STANDARD):
    """Paths around the truth, with an error for the day and one for each path."""
    rng = np.random.default_rng([day.day_of_year, seed])
    truth = city["o3"].sel(time=slice(day - 4 * HOUR, day + 23 * HOUR))
    factor = xr.DataArray(rng.lognormal(rng.normal(0, 0.2), 0.15, (1, 20)), dims=("chain", "draw"))
    paths = (factor * truth).assign_attrs(truth.attrs).to_dataset(name="o3")
    paths = paths.assign_attrs(kind="paths")
    risk = ex.posterior.forecast_risk(
        paths, observed=city, rules=RULES, standard=standard, alerts=ALERTS
    )
    return risk, paths, city


@pytest.fixture(scope="module")
def issued(city):
    return {day: issue(city, day) for day in DAYS}


@pytest.fixture(scope="module")
def kept(issued, tmp_path_factory):
    folder = tmp_path_factory.mktemp("record")
    for forecast in issued.values():
        keep(folder, *forecast, inputs={"city.csv": "0" * 64}, reading={"stamps": "start"})
    return folder


@pytest.fixture
def record(kept, tmp_path):
    return shutil.copytree(kept, tmp_path / "record")


def counts(warned, occurred):
    warned, occurred = np.array(warned), np.array(occurred)
    return [(warned & occurred).sum(), (~warned & occurred).sum(), (warned & ~occurred).sum()]


def test_verify_agrees_with_a_plain_calculation(city, issued, kept, tmp_path, capsys):
    outcome = run_command(
        capsys, "verify", kept, write_tidy_csv(city, tmp_path / "a.csv"), "--json"
    )
    assert outcome.status == 0, outcome.err
    assert "assumed to mark" not in outcome.err  # the record remembers stamps
    found = json.loads(outcome.out)
    assert found["missed_evenings"] == ["2023-01-28"]
    alerts = pd.DataFrame(found["alerts"]).set_index(["month", "rule"])
    for month, days in (("2023-01", DAYS[:5]), ("2023-02", DAYS[5:]), ("all", DAYS)):
        drawn = np.array([issued[day][1]["o3"].values[0] for day in days])
        seen = np.array([city["o3"].sel(time=slice(d - DAY, d + 23 * HOUR)) for d in days])
        south = list(city["region"].values).index("SW")
        chance, above = (drawn[:, :, 4:] > LIMIT).any((2, 3)).mean(1), (seen > LIMIT).any(2)
        expected = {
            "o3=0.3": (chance >= 0.3, above[:, 24:].any(1)),
            "phase1=0.6": (
                (drawn[:, :, 18] >= PHASE).any(2).mean(1) >= 0.6,
                (seen[:, 38] >= PHASE).any(1),
            ),
            "today:o3=0.5": (above[:, :20].any(1), above[:, :24].any(1)),
            "hour:o3@SW=0.4": (
                (drawn[..., south] > LIMIT).mean(1).max(1) >= 0.4,
                (seen[:, 20:, south] > LIMIT).any(1),
            ),
        }
        for rule, pair in expected.items():
            row = alerts.loc[month, rule]
            assert list(row[["hits", "misses", "false_alarms"]]) == counts(*pair), (month, rule)
        brier = np.mean((chance - above[:, 24:].any(1)) ** 2)
        assert alerts.loc[(month, "o3=0.3"), "brier"] == pytest.approx(brier)
    assert (alerts.loc["all", ["hits", "misses", "false_alarms"]].sum() > 0).all()
    bins = pd.DataFrame(found["reliability"]).query("month == 'all' and event == 'o3 exceedance'")
    assert bins["cases"] @ bins["forecast"] == pytest.approx(chance.sum())


def test_fairmode_agrees_with_a_plain_calculation(city, issued, kept):
    def highest(series):
        return 1.996 * series.rolling(8).mean().resample("D").max()

    measured = city["o3"].to_pandas().iloc[:, 0]
    forecast = [
        np.mean(
            [
                highest(path.to_pandas().combine_first(measured))[day]
                for path in issued[day][1]["o3"][0, :, :, 0]
            ]
        )
        for day in DAYS
    ]
    seen, earlier = (highest(measured)[days].to_numpy() for days in (DAYS, DAYS - 2 * DAY))
    doubt = 0.18 * np.sqrt((1 - 0.79**2) * earlier**2 + 0.79**2 * 120**2)
    expected = np.linalg.norm(forecast - seen) / np.linalg.norm(abs(seen - earlier) + doubt)
    found = verify(entries(kept), city).fairmode().loc["all"]
    assert found["fairmode"].iloc[0] == pytest.approx(expected, rel=1e-3)


def crps(draws, seen):
    return np.abs(draws - seen).mean() - np.abs(draws[:, None] - draws).mean() / 2


def test_each_station_agrees_with_a_plain_calculation(city, issued, kept):
    station = city["station"].values[1]
    hours = city["o3"].sel(station=station).to_series()
    seen = hours.resample("D").max()
    guess = np.sqrt(hours.shift(4, "h").resample("D").max().shift(1))
    errors = (np.sqrt(seen) - guess).dropna()
    repeated = [(guess[day] + errors[: day - 2 * DAY].to_numpy()) ** 2 for day in DAYS]
    paths = np.array([issued[day][1]["o3"].sel(station=station)[0, :, 4:] for day in DAYS])
    found = verify(entries(kept), city)

    row = found.stations().loc["all", "o3", "daily maximum", station]
    assert row["crps"] == pytest.approx(np.mean(list(map(crps, paths.max(2), seen[DAYS]))), 1e-3)
    assert row["persistence_crps"] == pytest.approx(
        np.mean(list(map(crps, repeated, seen[DAYS]))), rel=0.02
    )
    means = list(map(crps, paths.mean(2), hours.resample("D").mean()[DAYS]))
    row = found.stations().loc["all", "o3", "daily mean", station]
    assert row["crps"] == pytest.approx(np.mean(means), rel=1e-3)

    row, above = found.station_events().loc["all", "o3 exceedance", station], seen[DAYS] > LIMIT
    assert 0 < row["occurred"] == above.sum() < len(DAYS)
    assert row["brier"] == pytest.approx((((paths.max(2) > LIMIT).mean(1) - above) ** 2).mean())
    chance = [(each > LIMIT).mean() for each in repeated]
    assert row["persistence_brier"] == pytest.approx(((chance - above) ** 2).mean(), abs=0.01)


def test_stations_are_scored_in_the_records_units_and_from_short_files(city, kept):
    whole = verify(entries(kept), city).stations()
    other = city.assign(o3=(city["o3"] / 1000).assign_attrs(city["o3"].attrs, units="ppm"))
    pd.testing.assert_frame_equal(verify(entries(kept), other).stations(), whole)
    day = f"{DAYS[0]:%Y-%m-%d}"
    short = verify(entries(kept), city.sel(time=day)).stations().loc["all"]
    assert list(short["days"]) == [1] * 6
    assert (short["persistence_crps"] > 0).all()


def test_repeats_and_replays_change_nothing(city, issued, record):
    before = {path: path.read_bytes() for path in record.iterdir()}
    scores = verify(entries(record), city).to_dict()
    keep(record, *issued[DAYS[0]], inputs={"city.csv": "0" * 64}, reading={"stamps": "start"})
    assert set(record.iterdir()) == set(before)
    other = issue(city, DAYS[0], seed=1)
    with ThreadPoolExecutor(4) as pool:
        written = set(pool.map(lambda _: keep(record, *other), range(4)))
    assert set(record.iterdir()) - set(before) == written
    assert {path: path.read_bytes() for path in before} == before
    assert verify(entries(record), city).to_dict() == scores


def test_the_last_forecast_before_the_day_counts(city, tmp_path):
    day, forecasts = DAYS[0], [issue(city, DAYS[0], seed) for seed in range(3)]
    for forecast, hour in zip(forecasts, (-4, -3, 9), strict=True):
        local = (day + hour * HOUR).tz_localize(city.attrs["timezone"])
        with mock.patch("time.time", return_value=local.timestamp()):
            keep(tmp_path, *forecast, facts={"hour": hour})
    assert [entry["facts"]["hour"] for entry in entries(tmp_path)] == [-3, -4, 9]
    cases = verify(entries(tmp_path), city).cases.set_index("event")
    assert cases.loc["o3=0.3", "probability"] == forecasts[1][0].alerts["probability"][0]


def test_each_forecast_is_judged_by_its_own_standard(city, record):
    lax = {"name": "lax", "limits": [STANDARD["limits"][0] | {"level": 900}]}
    keep(record, *issue(city, DAYS[0], standard=lax))
    scores = verify(entries(record), city).scores("alert").loc["all"].droplevel("region")
    assert list(scores.loc["o3=0.3 (lax)", ["days", "occurred"]]) == [1, 0]
    assert scores.loc["o3=0.3 (town)", "days"] == len(DAYS)


def test_unfinished_and_unmeasured_days_are_not_scored(city, kept):
    dark = city.where(city["time"].dt.floor("D") != DAYS[1]).isel(time=slice(-3))
    found = verify(entries(kept), dark)
    scores = found.scores("alert").loc["all", "o3=0.3", "Anywhere"]
    assert list(scores[["days", "undecided"]]) == [len(DAYS) - 2, 1]
    assert list(found.evenings().loc["all", ["forecast", "scored", "no_forecast"]]) == [11, 10, 1]


def test_a_job_that_has_stopped_shows(city, kept):
    found = verify(entries(kept, last="2023-02-04"), city)
    assert found.missed_evenings == ["2023-01-28", "2023-02-04", "2023-02-05"]


def test_the_track_record_needs_no_files_and_sees_no_later_day(city, issued, kept):
    assert track_record(kept, issued[DAYS[0]][0]) is None
    assert track_record(kept / "absent", issued[DAYS[0]][0]) is None
    fared = track_record(kept, issued[DAYS[-2]][0])
    scores = verify(entries(kept), city.sel(time=slice(DAYS[-2] - 5 * HOUR))).scores("alert")
    pd.testing.assert_frame_equal(fared.table, scores.loc["all"].droplevel("region"))
    assert fared.lines[0].startswith("The alert o3=0.3 was raised on")


def test_changed_files_are_left_out_and_later_formats_refused(record):
    first, second = sorted(record.iterdir())[:2]
    first.write_text(first.read_text().replace('"draws":20', '"draws":21'))
    second.write_text(second.read_text()[:99])
    (record / "notes.json").write_text("[]")
    with pytest.warns(ex.ExceedanceWarning, match=f"{first.name}, {second.name}"):
        assert len(entries(record)) == len(DAYS) - 2
    first.write_text('{"format": 99}')
    with pytest.raises(ex.ExceedanceError, match="Upgrade"):
        entries(record)


EDITS = [
    {"in_advance": True},
    {"in_advance": 0},
    {"kept": "yesterday"},
    {"kept": None},
    {"kept": "0001-01-01T00:00:00.000000Z"},
    {"kept": "9999-01-01T00:00:00.000000Z"},
    {"forecast": None},
    {"forecast": []},
    {"facts": None},
    {"format": "1"},
]


def edited(path, edit):
    path.write_text(json.dumps(json.loads(path.read_text()) | edit))


@pytest.mark.parametrize("edit", EDITS, ids=str)
@pytest.mark.parametrize("folder", ["format-1", "format-3"])
def test_an_edited_file_of_any_format_is_left_out(folder, edit, tmp_path):
    record = shutil.copytree(SAVED / folder, tmp_path / "record")
    first, _ = sorted(record.iterdir())
    edited(first, edit)
    with pytest.warns(ex.ExceedanceWarning, match=first.name):
        assert len(entries(record)) == 1


@pytest.mark.parametrize("edit", [{}, {"seal": None}, {"format": 1}], ids=str)
def test_a_replay_cannot_be_backdated(record, edit):
    first = min(record.iterdir())
    edited(first, {"in_advance": True, "kept": "2023-01-25T20:00:00.000000Z"} | edit)
    with pytest.warns(ex.ExceedanceWarning, match=first.name):
        assert len(entries(record)) == len(DAYS) - 1


@pytest.mark.parametrize("edit", [{"forecast": None}, {"kept": "x"}, {"format": 99}], ids=str)
def test_a_bad_file_does_not_cost_the_evening(record, issued, edit):
    edited(first := min(record.iterdir()), edit)
    with pytest.warns(ex.ExceedanceWarning, match=first.name):
        fared = track_record(record, issued[DAYS[-1]][0])
    assert (fared is None) == ("format" in edit)


def test_the_command_prints_tables_and_names_what_is_wrong(city, kept, tmp_path, capsys):
    def run(folder, data):
        return run_command(capsys, "verify", folder, write_tidy_csv(data, tmp_path / "a.csv"))

    printed = run(kept, city).out
    assert all(text in printed for text in ("no forecast: 2023-01-28", "false alarms", "FAIRMODE"))
    assert all(text in printed for text in ("persistence crps", "persistence brier"))
    for folder, data, message in (
        (tmp_path / "absent", city, "holds no forecast"),
        (kept, city.isel(time=slice(99)), "No day can be scored"),
        (kept, city.assign_coords(station=["x", "y", "z"]), "the forecasts are for"),
        (kept, city.rename(o3="no2"), "no pollutant 'o3'"),
    ):
        outcome = run(folder, data)
        assert (outcome.status, message in outcome.err) == (2, True), outcome.err


@pytest.mark.parametrize("folder", ["format-1", "format-3"])
def test_a_saved_record_is_still_scored(folder):
    record = entries(SAVED / folder)
    hours = pd.date_range("2023-01-24", "2023-01-27 23:00", freq="h", name="time")
    stations = list(record[0]["setting"]["stations"])
    ozone = xr.DataArray(50.0, [("time", hours), ("station", stations)], attrs={"units": "ppb"})
    ozone.loc["2023-01-27 14:00"] = 90
    found = verify(record, ozone.rename("o3"))
    first, second = (entry["forecast"]["alerts"][0]["probability"] for entry in record)
    scores = found.scores("alert").loc["all", "o3=0.3", "Anywhere"]
    assert list(scores[["days", "occurred"]]) == [2, 1]
    assert scores["brier"] == pytest.approx((first**2 + (1 - second) ** 2) / 2)
    assert (found.fairmode()["fairmode"] > 0).all()
    assert found.stations().empty == (folder == "format-1")


def test_the_released_record_is_still_scored(real_data, capsys):
    folder = real_data.parent / "released" / "d700755" / "archive"
    if not folder.is_dir():
        pytest.skip("The released record is not beside the data.")
    files = [real_data / "mexico-city" / f"2017{name}.csv" for name in ("O3", "PM10")]
    outcome = run_command(capsys, "verify", folder, *files, "--json")
    assert (outcome.status, "Left out of the record" in outcome.err) == (0, False), outcome.err
    events = pd.DataFrame(json.loads(outcome.out)["station_events"]).query("month == 'all'")
    assert events["days"].max() == 3
    assert events[["brier", "persistence_brier"]].notna().all(axis=None)
