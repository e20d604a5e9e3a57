"""The public page and the summary, from a study and from the evening's command."""

import json

import pandas as pd
import pytest
from commands import run_command, write_tidy_csv
from public_cases import words

import exceedance as ex
from exceedance.core.errors import held_warnings
from exceedance.monitoring.standards import Standard
from exceedance.studies.forecast.public import usual_index
from exceedance.studies.running import run_study

pytestmark = pytest.mark.filterwarnings("default::exceedance.ExceedanceWarning")
STUDY = """
kind = "forecast"
data = { files = "past.csv", stamps = "start", timezone = "Europe/Madrid", clock = "standard" }
model = { pollutants = ["pm10"] }
backtest = { skip = true }
analysis = { standard = "eu-2008", index = "eu", alerts = ["pm10=50%"], draws = 30 }

[public]
language = "own.po"
agency = "Agencia <del> aire"
advice = { poor = "Quédese en casa." }
"""
CATALOGUE = """
msgid ""
msgstr "Language: es_MX\\n"

msgid "Air quality forecast"
msgstr "Así estará el aire"
"""
START = ("--start", "2023-03-05 20:00")


@pytest.fixture(scope="module")
def city():
    return ex.simulate_city(days=64, stations=3)[["pm10"]]


@pytest.fixture(scope="module")
def folder(city, tmp_path_factory):
    folder = tmp_path_factory.mktemp("agency")
    write_tidy_csv(city.sel(time=slice("2023-02-28")), folder / "past.csv")
    write_tidy_csv(city.sel(time=slice("2023-03-01", "2023-03-05 19:00")), folder / "fresh.csv")
    (folder / "study.toml").write_text(STUDY, "utf-8")
    (folder / "own.po").write_text(CATALOGUE, "utf-8")
    with held_warnings():
        results = run_study(folder / "study.toml", folder / "study")
    assert "contaminación del aire" in results.verdict.splitlines()[0]
    (folder / "own.po").unlink()
    return folder


@pytest.fixture
def forecast(folder, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = folder / "study/fit.nc", folder / "fresh.csv"
    return lambda *flags: run_command(capsys, "forecast", *files, "--draws", 30, *flags)


def page_in(folder):
    return words((folder / "public.html").read_text("utf-8"))


def test_a_study_writes_the_page_and_its_fit_remembers_all(folder, forecast, tmp_path):
    done = forecast(*START, "--out", "out")
    for out in (folder / "study", tmp_path / "out"):
        for text in ("Agencia <del> aire Así estará el aire", "desfavorable Quédese en casa."):
            assert text in page_in(out)
    assert "Emitido el 5 de marzo de 2023 a las 8:00 p.m. (UTC+01:00)." in page_in(tmp_path / "out")
    assert "<svg" in (tmp_path / "out/public.html").read_text("utf-8")
    told = json.loads((tmp_path / "out/forecast.json").read_text("utf-8"))["summary"]
    assert "lerta por contaminación" in told
    assert done.out.startswith(f"{told}\n\n")
    assert "Public page: out/public.html" in done.out


def test_flags_override_the_study_and_old_files_are_marked(forecast, tmp_path, monkeypatch):
    now = pd.Timestamp("2023-03-06 09:00")
    monkeypatch.setattr("exceedance.inference.forecasting.operation.clock.now", lambda _: now)
    (tmp_path / "advice.toml").write_text('good = "Raus!"')
    flags = "--language", "de", "--agency", "Amt", "--advice", "advice.toml", "--out", "out"
    done, page = forecast(*flags, "--json"), page_in(tmp_path / "out")
    assert done.status == 3
    assert "veralteten Messwerten" in json.loads(done.out)["summary"]
    assert "Amt Vorhersage der Luftqualität Herausgegeben am 6. März 2023 um 09:00 Uhr" in page
    assert "Letzte Messwerte für PM10: 5. März 2023 um 19:00 Uhr." in page
    assert "gut Raus!" in page
    assert "Quédese" not in page


def test_the_studys_advice_is_not_given_for_another_index(forecast, tmp_path):
    done = forecast(*START, "--index", "india", "--language", "en", "--out", "out")
    assert "advice is for the bands of eu" in done.err
    assert "Quédese" not in page_in(tmp_path / "out")
    assert "Issued on" not in done.out


def test_a_language_without_an_index_takes_the_standards(forecast, tmp_path):
    flags = *START, "--afresh", "--stamps", "start", "--clock", "standard", "--out", "out"
    done = forecast(*flags, "--standard", "china-2012", "--language", "zh-CN")
    assert "uses the index china" in done.err
    assert "轻度污染" in page_in(tmp_path / "out")
    done = forecast(*flags, "--standard", "china-2012", "--json")
    assert json.loads(done.out)["summary"].startswith("The chance that PM10")
    assert not (tmp_path / "out/public.html").exists()


def test_the_usual_index(city):
    names = {"us-naaqs": "us", "china-2026": "china", "india-2009": "india", "who-2021": "eu"}
    with held_warnings():
        assert {name: usual_index(Standard.load(name), city).name for name in names} == names
    days = city.resample(time="D").mean()
    days["pm10"].attrs["statistic"] = "daily mean"
    with pytest.warns(ex.ExceedanceWarning, match="no public page.*hold the daily mean"):
        assert usual_index(None, days) is None


@pytest.mark.parametrize(
    ("flag", "value", "content", "fault"),
    [
        ("--language", "klingon", None, "no catalogue for the language 'klingon'"),
        ("--language", "none.po", None, "Cannot read none.po"),
        ("--language", "bad.po", "nonsense", "bad.po is not a valid gettext catalogue"),
        ("--advice", "a.toml", 'awful = "x"', "'awful', which is no band"),
        ("--advice", "a.toml", "good = 3", "a.toml: advice.good"),
        ("--advice", "a.toml", 'good = " "', "a.toml: advice.good"),
    ],
)
def test_bad_settings_are_refused_before_the_forecast(
    forecast, tmp_path, monkeypatch, flag, value, content, fault
):
    monkeypatch.delattr("exceedance.cli.forecast.command.issue")
    if content:
        (tmp_path / value).write_text(content)
    done = forecast(*START, flag, value)
    assert (done.status, done.out) == (2, "")
    assert fault in done.err


def test_a_study_refuses_a_language_before_it_fits(folder, tmp_path, monkeypatch):
    monkeypatch.delattr("exceedance.studies.forecast.study.fit")
    (folder / "bad.toml").write_text(STUDY.replace("own.po", "xx"), "utf-8")
    with held_warnings(), pytest.raises(ex.ExceedanceError, match="language 'xx'"):
        run_study(folder / "bad.toml", tmp_path)


def test_a_template_never_replaces_a_translators_work(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_command(capsys, "catalogue", "pt-BR").status == 0
    assert "Language: pt_BR" in (tmp_path / "pt-BR.po").read_text("utf-8")
    (tmp_path / "pt-BR.po").write_text("mine")
    assert run_command(capsys, "catalogue", "pt-BR").status == 2
    assert (tmp_path / "pt-BR.po").read_text() == "mine"
