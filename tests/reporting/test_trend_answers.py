"""The 2030 page's sentences, from made-up paths whose chances are known."""

import numpy as np
import pandas as pd
import plain_rules as plain
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import exceedance as ex
from exceedance.posterior.law.attainment import Attainment, assessable
from exceedance.posterior.source import Source
from exceedance.reporting.plots.trend import station_panels
from exceedance.reporting.sections.compliance.judged import Judged
from exceedance.reporting.sections.trend import answer, past
from exceedance.reporting.sections.trend.coming import coming_section
from exceedance.reporting.sections.trend.prospect import Prospect
from exceedance.reporting.wording import station_names


def days(first, last, levels):
    times = pd.date_range(str(first), f"{last}-12-31")
    values = np.array(list(levels.values())) + np.sin(np.arange(len(times)))[:, None]
    return plain.network(times, dict.fromkeys(levels), "daily mean", no2=values)


def prospect(measured, futures, hourly=None):
    """Each of `futures` is a draw."""
    data = measured if hourly is None else hourly
    standard, _ = assessable(Source(data), ex.Standard.load("eu-2030").only("no2"))
    result = ex.posterior.compliance(data, standard=standard)
    judged = Judged(result, [], "", station_names(data), measured.indexes["time"][-1])
    return Prospect(
        judged, Attainment.of(plain.as_draws(futures, "paths"), standard, measured), 2030
    )


def test_a_count_of_days_decides_and_is_plotted_beside_today():
    measured, futures = days(2022, 2023, {"Road": 30, "Park": 10}), []
    for draw in range(10):
        future = days(2024, 2031, {"Road": 12, "Park": 10})
        future["no2"][future["time"].dt.dayofyear <= 12 + draw * 2, 0] = 63  # 12 to 30 days
        futures.append(future)
    found = prospect(measured, futures)
    text = answer.on_time(found, 0).text
    assert text.startswith("Will eu-2030 be met in 2030? It could go either way.")
    assert "met at both stations is 40%" in text
    assert "The limit that decides is that on the days above 50 µg/m³." in text
    assert "put at 1 (90% interval 0 to 1). The chance is lowest at Road with 40%." in text
    assert "7 years ahead from only 2 years of data" in text
    assert "must be 20% lower" in text  # 63 must fall below 50.5
    today, roadmap = answer.today([found.measured], [found])
    assert "Road, was above a limit of eu-2030, which applies from 2030" in today.text
    assert "broke" not in today.text
    assert "roadmap? Not yet." in roadmap.text
    assert "in 2026 is 60%, and a roadmap would then be due by the end of 2028" in roadmap.text
    charts, table, _ = answer.answer_section([], [found]).blocks
    assert table.rows[0][:2] == ["Road", "40%\nneeds a cut of 20%; not probable by 2031"]
    assert table.rows[0][2:] == ["0\n2030: 20 (12 to 30)", "30\n2030: 15 (14 to 16)"]
    for figure in (charts.figures[0], coming_section([found], "").blocks[1].figures[0]):
        assert figure.get_suptitle() == "Days above 50 µg/m³: 18 allowed"


def test_a_silent_station_is_named_and_one_above_a_limit_leaves_the_answer_open():
    measured = days(2025, 2028, {"Road": 60, "Park": 10, "Farm": 8})
    measured["no2"].loc["2028":, ["Road", "Farm"]] = np.nan
    found = prospect(measured, [days(2029, 2030, {"Park": 10})] * 2)
    said = answer.on_time(found, 0)
    assert said.tone == "open"
    assert "2030? Very likely at 1 station, but not known at Road." in said.text
    assert "In 2027 it was above the limit on the annual mean, with 60 µg/m³" in said.text
    assert "Not projected, with no reading in the last twelve months: Farm." in said.text
    roadmap = answer.today([found.measured], [found])[1].text
    assert "Yes, by the end of 2028.\nNO₂ was above a limit in 2026 at Road" in roadmap
    table = answer.answer_section([], [found]).blocks[0]
    assert [row[0] for row in table.rows] == ["Road", "Park", "Farm"]


def test_a_seasonal_monitor_is_named_and_spoils_no_other_stations_chance():
    levels = {"Summer": 10, "Park": 10}
    measured, future = days(2027, 2028, levels), days(2029, 2030, levels)
    for each in (measured, future):
        each["no2"][~each["time"].dt.month.isin(range(4, 11)), 0] = np.nan
    found = prospect(measured, [future] * 2)
    text = answer.on_time(found, 0).text
    assert "met at Park is >99%" in text
    assert "too little of each year measured for a verdict: Summer." in text
    assert (
        "no verdict on 2027 and 2028 at Summer" in answer.today([found.measured], [found])[1].text
    )
    alone = prospect(measured.sel(station=["Summer"]), [future.sel(station=["Summer"])] * 2)
    assert "2030? It is not known." in answer.on_time(alone, 0).text
    assert answer.answer_section([], [alone]).blocks[0].rows[0][1] == "–\nnot projected"


def test_an_hourly_limit_that_is_exceeded_today_is_not_passed_over():
    values = 10 + np.sin(np.arange(8760))
    values[np.arange(5) * 200] = 210
    hourly = plain.network(plain.hours("2029", 8760), {"Road": None}, no2=values)
    found = prospect(days(2029, 2029, {"Road": 10}), [days(2030, 2030, {"Road": 10})] * 2, hourly)
    said = answer.on_time(found, 0)
    assert said.tone == "open"
    assert "In 2029 Road was above it, with 5 hours against 3 allowed." in said.text


def test_a_change_that_could_go_either_way_is_called_no_fall():
    rows = pd.DataFrame(
        {"mean": [-0.2, -0.01], "lower": [-0.25, -0.05], "upper": [-0.15, 0.03]}, ["ban", "zone"]
    )
    unclear = past.improving(rows.loc["zone"], "NO₂", (2014, 2023), adjusted=False).text
    assert "not clear" in unclear
    assert "fell" not in unclear
    about = pd.DataFrame(
        {"from": "2020", "to": None, "at": "Road", "control stations": [0, 3]}, rows.index
    )
    text = past.effects_answer(rows, about, "NO₂").text
    assert "A fall of 20% with ban and no clear change with zone." in text
    assert "at Road, against 3 control stations" in text
    assert "fell by 20% (90% interval 15% to 25%)" in text


@pytest.mark.parametrize("count", [2, 8])
def test_long_names_keep_apart(count):
    figure, axes = station_panels(["Amsterdam-Stadhouderskade WEST (NL49017)"] * count)
    FigureCanvasAgg(figure).draw()
    left, right = (ax.title.get_window_extent() for ax in axes[:2])
    assert left.x1 < right.x0


def test_of_two_limits_that_fail_the_one_that_needs_the_deeper_cut_decides():
    # Every day is above 50, but a cut of 20% mends that, and the annual mean needs 66%.
    measured = days(2028, 2029, {"Road": 60}).sel(time=slice(None, "2029-11"))
    future = days(2029, 2030, {"Road": 60}).sel(time=slice("2029-12", None))
    found = prospect(measured, [future] * 2)
    assert "decides is that on the annual mean" in answer.on_time(found, 0).text
    assert answer.today([found.measured], [found])[0].text.startswith("In 2028, Road was above")
