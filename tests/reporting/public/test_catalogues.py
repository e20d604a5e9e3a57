import re
from io import BytesIO

import pandas as pd
import pytest
from babel.messages.extract import extract_from_dir
from babel.messages.pofile import read_po
from conftest import ROOT
from public_cases import LANGUAGES, own_index

from exceedance import ExceedanceError, ExceedanceWarning
from exceedance.monitoring.indices import Index
from exceedance.reporting.public import catalogue
from exceedance.reporting.public.language import Language

HEADER = 'msgid ""\nmsgstr "Language: {}\\n"\n\n'


@pytest.fixture(scope="module")
def used():
    """The context and the English of each message in the source, and of each preset's bands."""
    methods = [("**.py", "python"), ("**.html", "jinja2.ext:babel_extract")]
    keywords = {"say": (1,), "counted": (1, 2)}
    found = extract_from_dir(ROOT / "reporting/public", methods, keywords=keywords)
    bands = {(name, band.name) for name in Index.presets() for band in Index.load(name).bands}
    return {(None, message) for _, _, message, *_ in found} | bands


def test_these_are_all_the_languages():
    assert catalogue.languages() == LANGUAGES


@pytest.mark.parametrize("code", LANGUAGES)
def test_a_catalogue_has_each_message_with_its_placeholders(code, used):
    own = catalogue.require_shipped(code)
    messages = list(own)[1:]
    assert {(each.context, each.id) for each in messages} == used
    for each in messages:
        english, forms = (
            (each.id[0], each.string) if each.pluralizable else (each.id, [each.string])
        )
        assert len(forms) == (own.num_plurals if each.pluralizable else 1)
        assert all(forms)
        assert not each.fuzzy
        for form in forms:
            assert sorted(re.findall("{.*?}", form)) == sorted(re.findall("{.*?}", english))
    same = {each.id for each in messages if each.id == each.string}
    assert code == "en" or same <= {"{distance} km", "ozone (O₃)"}
    for name in Index.presets():
        assert len(set(Language.load(code).band_names(Index.load(name)))) == 6


@pytest.mark.parametrize(
    ("code", "tag", "today", "number", "date"),
    [
        ("es", "es", "Hoy", "0,46", "11 de julio de 2024"),
        ("es-MX", "es-MX", "Hoy", "0.46", "11 de julio de 2024"),
        ("de_CH", "de-CH", "Heute", "0.46", "11. Juli 2024"),
        ("zh-CN", "zh-CN", "今天", "0.46", "2024年7月11日"),
        ("PL", "pl", "Dziś", "0,46", "11 lipca 2024"),
        ("en-GB", "en-GB", "Today", "0.46", "11 July 2024"),
    ],
)
def test_a_regional_code_has_its_own_numbers_and_dates(code, tag, today, number, date):
    language = Language.load(code)
    found = language.say("Today"), language.number(0.456), language.date(pd.Timestamp("2024-07-11"))
    assert (language.tag, *found) == (tag, today, number, date)


def test_polish_has_three_plurals():
    count = Language.load("pl").counted
    found = [count("{count} station", "{count} stations", n) for n in (1, 3, 12, 22, 240)]
    assert found == ["1 stacja", "3 stacje", "12 stacji", "22 stacje", "240 stacji"]


def test_lists_and_percentages_are_local():
    german = Language.load("de")
    assert german.listed(list("abcdefgh"), 2) == "a, b und 6 weitere"
    assert [german.chance(p) for p in (0, 0.304)] == ["weniger als 1\xa0%", "30\xa0%"]
    assert german.percent(0.125) == "12,5\xa0%"


@pytest.mark.parametrize("code", ["xx", "pt", "zh-TW", "zh_Hant", "", "Spanish", "../en", "es-"])
def test_an_unknown_language_is_refused_with_the_remedy(code):
    with pytest.raises(ExceedanceError, match=r"de, en, es, fr, it, pl, zh.*exceedance catalogue"):
        Language.load(code)


def test_a_band_is_translated_as_its_own_index_names_it():
    chinese, spanish = Language.load("zh"), Language.load("es")
    assert chinese.band_names(Index.load("china"))[:3] == ["优", "良", "轻度污染"]
    assert [spanish.band_names(Index.load(n))[k] for n, k in (("eu", 2), ("us", 1))] == [
        "regular",
        "moderada",
    ]
    own = own_index("moderate", "unhealthy", "Fase roja")
    assert spanish.band_names(own) == ["moderada", "dañina", "Fase roja"]


def test_a_template_has_every_message_and_the_languages_plurals(used):
    czech = read_po(BytesIO(catalogue.template("cs")))
    assert {(each.context, each.id) for each in list(czech)[1:]} == used
    assert czech["{count} station"].string == ("", "", "")
    assert read_po(BytesIO(catalogue.template("es-MX")))["Today"].string == "Hoy"


def test_a_partial_catalogue_says_what_stays_in_english():
    text = catalogue.template("pt").decode().replace('"Today"\nmsgstr ""', '"Today"\nmsgstr "Hoje"')
    with pytest.warns(ExceedanceWarning, match=r"pt.po lacks \d+ of \d+ messages.*'Air quality"):
        language = Language.load("pt.po", text)
    assert (language.say("Today"), language.say("Tomorrow")) == ("Hoje", "Tomorrow")
    with pytest.warns(ExceedanceWarning, match="lacks the bands good, fair"):
        language.band_names(Index.load("eu"))


def test_a_catalogue_of_one_of_our_languages_needs_only_its_changes():
    text = HEADER.format("es_MX") + (
        'msgctxt "eu"\nmsgid "fair"\nmsgstr "aceptable"\n\n#, fuzzy\nmsgid "Today"\nmsgstr "Ayer"'
    )
    language = Language.load("own.po", text)
    assert language.band_names(Index.load("eu"))[:3] == ["buena", "aceptable", "regular"]
    assert language.say("Today") == "Hoy"


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("", "names no known language"),
        (HEADER.format("qq"), "names no known language"),
        ("<html>", "not a valid gettext catalogue"),
        (HEADER.format("es") + "msgid", "not a valid gettext catalogue"),
        (HEADER.format("es") + 'msgid "Today"\nmsgstr Hoy', "not a valid gettext catalogue"),
        (HEADER.format("es") + 'msgid "Today"\nmsgstr "Hoy', "not a valid gettext catalogue"),
        (HEADER.format("es\\nPlural-Forms: nplurals=2; plural=n +;"), "not a valid gettext"),
        *[
            (HEADER.format("es") + f'msgid "{{distance}} km"\nmsgstr "{form}"', "line 4.*braces")
            for form in ("km", "{distancia} km", "{distance km", "{distance.real}", "{distance:d}")
        ],
    ],
)
def test_a_broken_catalogue_is_refused(text, fault):
    with pytest.raises(ExceedanceError, match=f"own.po.*{fault}"):
        Language.load("own.po", text)
