import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import exceedance as ex
from exceedance.posterior.law.risk.forecast import forecast_risk
from exceedance.reporting.document import render
from exceedance.reporting.plots.forecast import plot_fan
from exceedance.reporting.sections.bulletin import Bulletin
from exceedance.reporting.sections.forecast import day_table, detail_sections
from exceedance.reporting.sections.printed import printed

TIMES = pd.date_range("2021-05-01", periods=24 * 5, freq="h")
START = 24 * 2 + 12  # noon on 3 May
MEXICO = {"rules": "mexico-city-2016", "standard": "mexico-2014"}
PLACES = {"station": list("ABCD"), "region": ("station", ["N", "N", "$S$ <b>", "$S$ <b>"])}


def labelled(o3, pm10, times, *dims):
    dims = (*dims, "time", "station")
    variables = {"o3": (dims, o3, {"units": "ppb"}), "pm10": (dims, pm10, {"units": "µg/m³"})}
    return xr.Dataset(
        variables, PLACES | {"time": times}, {"kind": "paths"} if len(dims) > 2 else {}
    )


@pytest.fixture
def observed():
    return labelled(np.full((120, 4), 30.0), np.full((120, 4), 70.0), TIMES)


@pytest.fixture(scope="module")
def paths():
    rng = np.random.default_rng(1)
    o3 = rng.lognormal(3.6, 0.3, (1, 200, 1, 1)) * rng.lognormal(0, 0.6, (1, 200, 55, 4))
    pm10 = rng.normal(72, 20, o3.shape)
    return labelled(o3, pm10, TIMES[START : START + 55], "chain", "draw")


def chance(risk, per, time, event, region=None):
    rows = risk.table.fillna({"region": ""}).set_index(["per", "time", "event", "region"])
    return rows.loc[per, pd.Timestamp(time), event, region or ""]


def test_probabilities_are_those_counted_path_by_path(paths, observed):
    risk = forecast_risk(paths, observed=observed, **MEXICO)
    o3, pm10 = (
        np.concatenate([np.tile(observed[p][:START], (200, 1, 1)), paths[p][0]], axis=1)
        for p in ("o3", "pm10")
    )

    def running(values, hours, at):
        return values[:, at - hours + 1 : at + 1].mean(axis=1)

    for day in (2, 3):
        hours, date = range(24 * day, 24 * day + 24), TIMES[24 * day]
        peak = o3[:, [24 * day + hour for hour in (9, 14, 19)]].max(axis=(1, 2))
        dusty = np.any([running(pm10, 24, at) > 75 for at in hours], axis=0)
        smoggy = np.any([(o3[:, at] > 95) | (running(o3, 8, at) > 70) for at in hours], axis=0)
        expected = {
            ("phase 0", "N"): peak < 154,
            ("phase 1", None): (peak >= 154) & (peak < 204),
            ("phase 1 or above", None): peak >= 154,
            ("phase 2", None): peak >= 204,
            ("pm10 exceedance", "N"): dusty[:, :2].any(axis=1),
            ("o3 exceedance", None): smoggy.any(axis=1),
        }
        for key, events in expected.items():
            assert 0 < events.mean() < 1
            assert chance(risk, "day", date, *key)["probability"] == pytest.approx(events.mean())
    hour = chance(risk, "hour", TIMES[70], "pm10 exceedance")["probability"]
    assert hour == pytest.approx((running(pm10, 24, 70) > 75).any(axis=1).mean())
    assert risk.on_day().loc["phase 2", "Anywhere"] == pytest.approx((peak >= 204).mean())
    fan = risk.fans[0].quantiles.sel(region="N", time=TIMES[70], quantile=0.95)
    assert float(fan) == pytest.approx(np.quantile(o3[:, 70, :2].max(axis=1), 0.95))


def test_a_network_without_regions_gets_one_column(paths, observed):
    paths, observed = paths.drop_vars("region"), observed.drop_vars("region")
    risk = forecast_risk(paths, observed=observed, standard="mexico-2014")
    assert list(day_table(risk, risk.tomorrow)) == ["Anywhere"]


def test_no_partial_day_is_reported_as_a_whole_one(paths, observed):
    # The paths end at 18:00 on 5 May, which would pass for a day with 75% of its hours.
    risk = forecast_risk(paths, observed=observed, **MEXICO)
    assert list(risk.days.day) == [3, 4]
    assert chance(risk, "day", "2021-05-03", "phase 0")["hours_ahead"] == 12
    assert "2021-05-05 is covered only in part" in printed(Bulletin(risk))
    with pytest.raises(ex.ExceedanceError, match="does not cover the whole of 2021-05-05"):
        risk.on_day("2021-05-05")
    # A US day ends with the 8-hour mean that begins at 23:00.
    for hours, days in [(42, [3]), (43, [3, 4])]:
        short = paths[["o3"]].isel(time=slice(hours))
        assert list(forecast_risk(short, observed=observed, standard="us-naaqs").days.day) == days


def test_today_includes_what_was_measured_and_nothing_later(paths, observed):
    usual = forecast_risk(paths, observed=observed, **MEXICO)
    observed["o3"][START:] = 500
    pd.testing.assert_frame_equal(
        forecast_risk(paths, observed=observed, **MEXICO).table, usual.table
    )
    observed["o3"][START - 3, 0] = 210
    risk = forecast_risk(paths, observed=observed, **MEXICO)
    assert chance(risk, "day", "2021-05-03", "phase 2")["probability"] == 1
    assert risk.table.loc[risk.table["per"] == "hour", "time"].min() == TIMES[START]


def test_gaps_leave_paths_undecided_and_never_clear(paths, observed):
    observed["pm10"][START - 30 :] = np.nan
    risk = forecast_risk(paths, observed=observed, alerts="today:phase1=0.9", **MEXICO)
    today = chance(risk, "day", "2021-05-03", "phase 1 or above")
    assert 0 < today["probability"] == pytest.approx(1 - today["undecided"])
    assert risk.alerts["state"].tolist() == ["undecided"]
    assert chance(risk, "day", "2021-05-04", "phase 0")["undecided"] == 0
    assert f"≥{int(100 * today['probability'])}%" in printed(Bulletin(risk))


def test_alerts_are_raised_from_their_threshold_on(paths, observed):
    plain = forecast_risk(paths, observed=observed, **MEXICO)
    p = chance(plain, "day", "2021-05-04", "phase 1 or above")["probability"]
    alerts = [f"phase1={p}", f"phase 1 = {100 * p + 0.1}%", "hour:O₃@N=0.01", "today:PM10=1"]
    judged = forecast_risk(paths, observed=observed, alerts=alerts, **MEXICO)
    assert judged.alerts["state"].tolist() == ["raised", "clear", "raised", "clear"]
    hourly = plain.table.query("per == 'hour' and event == 'o3 exceedance' and region == 'N'")
    assert judged.alerts["probability"][2] == hourly["probability"].max()
    document = json.loads(json.dumps(judged.to_dict(), allow_nan=False))
    assert document["alerts"][0]["region"] is None
    assert document["alerts"][0]["time"] == "2021-05-04T00:00:00"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alerts": ["phase1>0.3"]}, "Cannot read the alert"),
        ({"alerts": ["phase1=30"]}, "less than or equal to 1"),
        ({"alerts": ["phase3=0.3"]}, "Choose from: phase1, phase2, o3, pm10"),
        ({"alerts": ["o3@W=0.3"]}, "Unknown region"),
        ({"alerts": ["soon:o3=0.3"]}, "'tomorrow', 'today' or 'hour'"),
        ({"alerts": ["o3=0.3"], "tomorrow": "2021-05-05"}, "the whole of 2021-05-05"),
        ({"rules": None, "standard": None}, "Name alert rules"),
    ],
)
def test_bad_requests_are_named(paths, observed, options, message):
    with pytest.raises(ex.ExceedanceError, match=message):
        forecast_risk(paths.isel(draw=[0]), observed=observed, **(MEXICO | options))


def test_one_step_draws_and_observations_are_refused(paths, observed):
    for data in (paths.assign_attrs(kind="one-step"), observed):
        with pytest.raises(ex.ExceedanceError, match=r"fit\.forecast"):
            forecast_risk(data, observed=observed, **MEXICO)


def test_the_report_keeps_names_as_text_and_draws_limits_in_the_datas_units(paths, observed):
    risk = forecast_risk(paths, observed=observed, standard="eu-2008")
    page = render("Risk", [Bulletin(risk).section(), *detail_sections(risk)])
    assert "$S$ &lt;b&gt;" in page
    assert "Probabilities for Tuesday 4 May 2021" in page
    assert "O₃ daily maximum 8-hour mean above 120 µg/m³ (60.1 ppb)" in page
    limit = plot_fan(risk, "o3").axes[0].lines[-1]
    assert limit.get_ydata()[0] == pytest.approx(60.1, abs=0.1)  # 120 µg/m³ in ppb


def test_drawn_gaps_decide_every_path_and_change_nothing_that_was_measured(paths, observed):
    usual = forecast_risk(paths, observed=observed, **MEXICO)
    drawn = forecast_risk(paths, observed=observed, gaps="drawn", seed=1, **MEXICO)
    pd.testing.assert_frame_equal(drawn.table, usual.table)
    observed["pm10"][START - 30 :] = np.nan
    risk = forecast_risk(
        paths, observed=observed, alerts="today:phase1=0.9", gaps="drawn", seed=1, **MEXICO
    )
    assert not risk.table["undecided"].any()
    assert risk.alerts["state"].tolist() == ["clear"]


def test_a_stations_probabilities_are_counted_from_its_own_paths(paths, observed):
    risk = forecast_risk(paths, observed=observed, **MEXICO)
    found = risk.stations.set_index(["time", "event", "station"])["probability"]["2021-05-04"]
    o3 = paths["o3"][0].sel(time="2021-05-04")
    peak = o3.isel(time=[9, 14, 19]).max("time")
    above = (paths["pm10"][0].rolling(time=24, min_periods=1).sum()).isel(time=slice(12, 36))
    above = (above + 70 * np.maximum(11 - np.arange(24), 0)[:, None]) / 24 > 75
    expected = {
        "phase 1 or above": peak >= 154,
        "phase 2": peak >= 204,
        "pm10 exceedance": above.any("time"),
    }
    for event, happens in expected.items():
        assert found.xs(event, level="event").tolist() == pytest.approx(happens.mean("draw").values)
    likeliest = expected["phase 1 or above"].mean("draw").idxmax().item()
    assert f"Likeliest at {likeliest} (" in printed(Bulletin(risk))


def test_an_alert_within_simulation_error_of_its_threshold_says_so(paths, observed):
    risk = forecast_risk(paths, observed=observed, **MEXICO)
    p = chance(risk, "day", "2021-05-04", "phase 1 or above")["probability"]
    error = np.sqrt(p * (1 - p) / 200)
    judged = risk.with_alerts([f"phase1={p + k * error:.4f}" for k in (-1, 1, 4)])
    assert judged.alerts["borderline"].tolist() == [True, True, False]
    assert printed(Bulletin(judged)).count("lies within simulation error") == 2


def test_a_monitor_that_is_not_forecast_counts_today_and_holds_up_no_verdict(paths, observed):
    paths = paths.assign(pm10=paths["pm10"].where(paths["region"] == "N"))
    observed["pm10"][START - 24 : START, 3] = 300
    with pytest.warns(ex.ExceedanceWarning, match="PM10 is measured at C, D, but not forecast"):
        risk = forecast_risk(paths, observed=observed, gaps="drawn", seed=1, **MEXICO)
    assert chance(risk, "day", "2021-05-03", "phase 1 or above")["probability"] == 1
    assert chance(risk, "day", "2021-05-04", "phase 1 or above")["undecided"] == 0
