import pandas as pd
import pytest
from commands import write_tidy_csv

import exceedance as ex
from exceedance.core.errors import held_warnings
from exceedance.studies.running import run_study

HOSTILE = "</script><img src=x onerror=alert(1)>"
STUDY = f"""
kind = "next-day"

[data]
files = "city.csv"
stamps = "start"

[features]
target = "pm10"
calendar = ["weekend"]
inputs.pm10_lag = {{ variable = "pm10", hours = [13, 12], delay = 1 }}
inputs.wind_speed = {{ variable = "wind_speed", forecast = true }}

[models]
GLM = {{ type = "GammaGLM", select = true }}
"{HOSTILE}" = {{ type = "SqrtRegression" }}
logistic = {{ type = "LogisticRegression" }}

[fit]
method = "paper"

[analysis]
threshold = 50
allowed = 35
miss_cost = 3
without_weather = true
"""


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write_tidy_csv(ex.simulate_city(days=730, stations=1), folder / "city.csv")
    (folder / "study.toml").write_text(STUDY)
    with held_warnings():
        run_study(folder / "study.toml", folder / "out")
    return folder / "out"


def test_a_study_takes_a_model_that_has_only_its_graph(output, tmp_path):
    models = STUDY[STUDY.index("[models]") : STUDY.index("[analysis]")]
    own = '[models]\ndouble = { type = "DoubleGammaGLM" }\n[fit]\ndraws = 100\nchains = 2\n'
    study = output.with_name("graph.toml")
    study.write_text(STUDY.replace(models, own).replace("without_weather = true", ""))
    with held_warnings():
        run_study(study, tmp_path)
    assert "log dispersion: wind_speed" in (tmp_path / "report.html").read_text()
    assert isinstance(ex.load(tmp_path / "fit.nc").model, ex.DoubleGammaGLM)


def test_the_report_has_both_papers_tables_and_labels_perfect_weather(output):
    page = (output / "report.html").read_text()
    wanted = [f"Dorling et al., Table {n}" for n in range(1, 6)]
    wanted += [
        f"Stadlober et al., {part}" for part in ("Table 1)", "Tables 6", "Table 10", "Figure 3")
    ]
    assert [text for text in [*wanted, "assume a perfect"] if text not in page] == []
    assert HOSTILE not in page
    answer = page.split("<section")[1]
    assert answer.count("<strong>Use ") == 1
    assert not [word for word in ("Brier", "CRPS", "et al.") if word in answer]
    best, weather = (
        pd.read_csv(output / "tables" / f"scores{part}.csv")["brier"].min()
        for part in ("", "_without_weather")
    )
    assert best < weather
    assert ex.load(output / "fit.nc").training.station == "CE1"


def test_the_slider_recounts_the_warnings_offline(output, browser):
    page, faults = browser.new_context(offline=True).new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog.message))
    page.goto((output / "report.html").as_uri())
    held_out = pd.read_csv(output / "tables" / "held_out.csv").set_index("model")

    def part(name):
        return page.locator(f'[data-part="{name}"]')

    def assert_counted(model, level):
        days = held_out.loc[model]
        warned, occurred = days["probability"] >= level, days["observed"] > 50
        expected = {
            "warnings": warned,
            "misses": occurred > warned,
            "false_alarms": warned > occurred,
        }
        shown = {name: int(part(name).inner_text()) for name in expected}
        assert shown == {name: flags.sum() for name, flags in expected.items()}
        return shown["warnings"]

    part("model").select_option(label="GLM")
    usual = assert_counted("GLM", 1 / 4)
    part("slider").press("End")
    assert assert_counted("GLM", 1 / 101) > usual
    part("model").select_option(label=HOSTILE)
    part("slider").press("Home")
    assert assert_counted(HOSTILE, 100 / 101) < usual
    assert faults == []

    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
