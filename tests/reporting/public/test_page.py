"""What the page and the summary say, against paths whose answers are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from public_cases import notice_of, own_index, risk_of, words

from exceedance import ExceedanceError
from exceedance.monitoring.indices import Index
from exceedance.reporting.public.language import Language
from exceedance.reporting.public.levels import levels_of
from exceedance.reporting.public.page import public_page
from exceedance.reporting.public.sketch import sketch_of
from exceedance.reporting.public.summary import summary
from exceedance.reporting.sections.bulletin import Bulletin


@pytest.fixture(scope="module")
def case():
    return risk_of(alerts=["pm10=50%"])


def test_a_day_has_its_level_pollutant_chance_and_advice(case):
    text = words(public_page(notice_of(case, "en-GB")))
    assert (
        "Tomorrow Thursday, 11 July 2024 4 poor Sensitive groups should cut down on hard exercise "
        "outdoors. Others can carry on as usual. Main pollutant: particles (PM10) Highest "
        "hour: about 130 µg/m³ (probably 130 to 200) A worse level is quite possible (30%)."
    ) in text
    assert "Today Wednesday, 10 July 2024 2 fair" in text
    assert "S2 Wed 2 Thu 2 Fri 2 Sat 2 Sun 2" in text
    assert "The level rests only on PM10." in text
    assert "old measurements" not in text


def test_the_summary_has_the_alert_the_level_and_the_time_on_summer_clocks(case):
    assert summary(notice_of(case, "en-GB", agency="Agency")) == (
        "Air pollution alert. The chance that PM10 exceeds its limit on 11 July 2024 is more than "
        "99%. An alert is issued from 50%. Air quality expected on 11 July 2024 at the worst "
        "station: poor. A worse level is quite possible (30%). "
        "The level rests only on PM10. Other pollutants could make it worse. "
        "Sensitive groups should cut down on hard exercise outdoors. Others can carry on as "
        "usual. Issued on 10 July 2024 at 21:00 (UTC+02:00). Agency"
    )


@pytest.mark.parametrize(
    ("state", "said"),
    [
        ("raised", "Air pollution alert. The chance"),
        ("undecided", "not yet certain. It cannot be ruled out that PM10 exceeds"),
        ("clear", "There is no air pollution alert."),
    ],
)
def test_page_and_summary_follow_the_alerts_state(case, state, said):
    risk = replace(case[1], alerts=case[1].alerts.assign(state=state))
    notice = notice_of((case[0], risk))
    assert said in words(public_page(notice))
    assert said in summary(notice)
    disputed = replace(notice, bulletin=Bulletin(risk, believed=case[1]))
    assert ("yet to be checked" in summary(disputed)) == (state != "raised")


def test_no_one_is_told_to_enjoy_the_air_under_an_alert(case):
    text = words(public_page(notice_of(case, "en-GB")))
    assert "10 July 2024 2 fair Follow any advice that comes with the alert." in text
    assert "12 July 2024 2 fair No precautions" in text
    assert "10 July 2024 2 fair Ours" in words(
        public_page(notice_of(case, "en-GB", advice={"2": "Ours"}))
    )


def test_without_a_rule_nothing_says_that_there_is_no_alert():
    notice = notice_of(risk_of())
    assert "alert" not in words(public_page(notice))
    assert summary(notice).startswith("The chance that PM10 exceeds its limit on July 11, 2024")


def test_a_measured_phase_is_an_alert_and_names_its_station():
    trigger = {"pollutant": "pm10", "statistic": "hourly mean", "levels": [250], "units": "µg/m³"}
    notice = notice_of(risk_of(today=300, names=["Mill", "", None], rules={"triggers": [trigger]}))
    text = words(public_page(notice))
    assert "Air pollution alert. Measured PM10 has already reached alert phase I" in text
    assert "Measured at: Mill." in text
    assert "S3 Wed 2" in text


def test_a_day_that_is_over_has_its_measured_concentration():
    notice = notice_of(risk_of(start="2024-07-11", today=77), "en-GB", timezone=None)
    text = words(public_page(notice))
    assert "Issued on 10 July 2024 at 24:00 (local standard time)." in text
    assert "Today Wednesday, 10 July 2024 3 moderate" in text
    assert "Highest hour: 77 µg/m³ Measured." in text


def test_the_concentration_is_the_statistic_of_the_index():
    text = words(public_page(notice_of(risk_of(index="us", today=54))))
    assert "Daily mean: 50 µg/m³" in text  # 20 hours of 54 and 4 of 30
    assert "Highest hour" not in text


def test_stale_input_comes_first_and_past_days_are_left_out(case):
    late = notice_of(case, "en-GB", stale=True, issued_at=pd.Timestamp("2024-07-12 09:00"))
    text = words(public_page(late))
    assert "may be wrong. Last readings of PM10: 10 July 2024 at 20:00. Air pollution alert" in text
    assert "Today Friday, 12 July" in text
    assert "Thursday" not in text
    assert "old measurements" in summary(late)


def test_a_forecast_of_past_days_is_out_of_date_without_a_script(case):
    page = public_page(notice_of(case, stale=True, issued_at=pd.Timestamp("2024-09-01 09:00")))
    assert 'id="expired" class="box old" role="alert">' in page
    assert "Today" not in words(page)
    assert "Thursday, July 11, 2024 4 poor" in words(page)


def test_one_station_has_no_map_and_no_list():
    page = public_page(notice_of(risk_of(1, names=["Mill"])))
    assert "<h2>Mill</h2>" in page
    assert "<svg" not in page
    assert "<details" not in page


def test_the_map_has_north_at_the_top_and_a_true_scale(case):
    places = {"latitude": ("station", [60, 60.1, 60]), "longitude": ("station", [10, 10, 10.2])}
    network, names = case[0].assign_coords(places), {code: code for code in ("S1", "S2", "S3")}
    sketch = sketch_of(network, names)
    corner, north, east = np.array(list(sketch.points.values())) * sketch.kilometres / sketch.bar
    # At 60° a degree of latitude has 111.4 km, and one of longitude 55.8 km.
    assert north - corner == pytest.approx([0, -11.14], abs=0.05)
    assert east - corner == pytest.approx([11.16, 0], abs=0.05)
    unplaced = network.assign_coords(latitude=("station", [60, np.nan, 60]))
    assert list(sketch_of(unplaced, names).points) == ["S1", "S3"]
    assert sketch_of(network.drop_vars("latitude"), names) is None


def test_colours_and_advice_are_spread_over_an_index_without_them():
    english = Language.load("en")
    ladder = [level.advice for level in levels_of(own_index(*"abcdef"), english, {})]
    assert len(set(ladder)) == 6
    three = levels_of(own_index(*"abc"), english, {})
    assert [ladder.index(level.advice) + 1 for level in three] == [1, 3, 6]
    partly = levels_of(own_index("a", {"name": "b", "advice": 4}, "c", "d"), english, {})
    assert [ladder.index(level.advice) + 1 for level in partly] == [1, 4, 5, 6]
    many = levels_of(own_index(*"abcdefghijklmnopqrst"), english, {})
    assert len({level.colour for level in many}) == 20


def test_advice_is_given_by_a_bands_name_translation_or_number():
    index, spanish = Index.load("eu"), Language.load("es")
    levels = levels_of(index, spanish, {"1": "a", "Regular": "c", "very_poor": "e"})
    assert [level.advice for level in levels[::2]] == ["a", "c", "e"]
    with pytest.raises(ExceedanceError, match=r"'por', which is no band.*Did you mean 'poor'"):
        levels_of(index, spanish, {"por": "x"})
    with pytest.raises(ExceedanceError, match="'good' is given twice"):
        levels_of(index, spanish, {"1": "x", "good": "y"})
