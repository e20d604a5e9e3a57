"""The public page on a phone."""

import re
from datetime import datetime

import pytest
from public_cases import LANGUAGES, MARKUP, notice_of, own_index, risk_of

from exceedance.reporting.public.catalogue import require_shipped
from exceedance.reporting.public.page import public_page

NAMES = [MARKUP, "X" * 70, "Łódź 东四", "S4"]
OVERFLOWING = """() => [...document.querySelectorAll("body, body *")].filter((each) => {
    const box = each.getBoundingClientRect();
    const spills = each instanceof HTMLElement && each.scrollWidth > each.clientWidth + 1;
    return box.left < 0 || box.right > innerWidth || spills;
}).map((each) => each.outerHTML.slice(0, 80))"""
ALL_TEXT = """() => {
    const copy = document.documentElement.cloneNode(true), parts = [];
    copy.querySelectorAll("style, script").forEach((each) => each.remove());
    for (const each of copy.querySelectorAll("*")) {
        parts.push(each.getAttribute("title"), each.getAttribute("aria-label"));
        parts.push(...[...each.childNodes].map((node) => node.nodeValue));
    }
    return parts.join(" ");
}"""
COLOURS = """() => [...document.querySelectorAll("h1, h2, h3, p, dd, a, strong, .level")]
.map((each) => {
    const behind = (e) => getComputedStyle(e).backgroundColor;
    let ground = each;
    while (behind(ground) == "rgba(0, 0, 0, 0)") ground = ground.parentElement;
    return [getComputedStyle(each).color, behind(ground)];
})"""


@pytest.fixture(scope="module")
def case():
    trigger = {"pollutant": "pm10", "statistic": "hourly mean", "levels": [150], "units": "µg/m³"}
    rules = {"triggers": [trigger]}
    return risk_of(4, today=160, names=NAMES, rules=rules, alerts=["pm10=50%", "phase1=20%"])


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a notice's page at 360 pixels, and finds at the end that it asked for nothing else."""
    path, requests, pages = tmp_path / "public.html", [], []

    def open_page(notice, now="2024-07-10T22:00+02:00", scripts=True):
        path.write_text(public_page(notice), encoding="utf-8")
        page = browser.new_page(
            viewport={"width": 360, "height": 740}, offline=True, java_script_enabled=scripts
        )
        pages.append(page)
        page.on("request", lambda request: requests.append(request.url))
        # What the page's own policy blocks is no request, but is reported here.
        page.on("console", lambda message: requests.append(message.text))
        page.on("pageerror", lambda error: requests.append(error.message))
        if scripts:
            page.clock.set_fixed_time(datetime.fromisoformat(now))
        page.goto(path.as_uri())
        return page

    yield open_page
    for page in pages:
        page.close()
    assert set(requests) == {path.as_uri()}


def words_of(text):
    return set(re.findall(r"[^\W\d_]{2,}", re.sub("{.*?}", " ", str(text)).lower()))


@pytest.mark.parametrize("code", LANGUAGES)
def test_each_language_fits_keeps_markup_as_text_and_has_no_english(case, opened, code):
    silent = [{"station": "S4", "pollutant": "pm10"}]
    advice = {"poor": MARKUP}
    page = opened(notice_of(case, code, agency=MARKUP, advice=advice, stale=True, silent=silent))
    assert page.evaluate(OVERFLOWING) == []
    page.evaluate("document.querySelectorAll('details').forEach((each) => each.open = true)")
    assert page.evaluate(OVERFLOWING) == []
    assert page.locator("img").count() == 0
    assert sorted(page.locator(".name").all_inner_texts()) == sorted(NAMES)
    assert page.locator(".agency").inner_text() == MARKUP
    assert page.locator("dd").nth(3).inner_text() == MARKUP
    assert page.title().endswith(MARKUP)
    assert page.locator("html").get_attribute("lang") == code

    # Each word is the catalogue's, the calendar's or the user's.
    locale = require_shipped(code).locale
    known = [each.string for each in list(require_shipped(code))[1:]]
    known += [
        *NAMES,
        MARKUP[:15],
        "X" * 15,
        "µg/m³ UTC PM",
        *locale.list_patterns["standard"].values(),
    ]
    for names in (locale.days, locale.months):
        known += [name for form in names["format"].values() for name in form.values()]
    left = words_of(page.evaluate(ALL_TEXT)) - words_of(
        " ".join(map(str, known)).replace("\\xa0", " ")
    )
    assert {word for word in left if word.isascii()} == set()


def test_240_stations_fit_and_a_dot_leads_to_its_station(opened):
    page = opened(notice_of(risk_of(240), "pl"))
    assert page.evaluate(OVERFLOWING) == []
    assert page.locator("details").count() == 240
    page.locator("article").nth(1).locator("svg a.b4").click()
    assert page.locator("details[open] .name").all_inner_texts() == ["S1"]


def test_it_reads_without_scripts(case, opened):
    page = opened(notice_of(case, stale=True), scripts=False)
    assert all(page.locator(part).first.is_visible() for part in ("#stale", "#alert", "svg"))
    assert not page.locator("#expired").is_visible()
    page.locator("summary").first.click()
    assert "Main pollutant" in page.locator("details[open]").inner_text()


@pytest.mark.parametrize(
    ("now", "relative", "expired"),
    [("10T23:59", 2, False), ("11T00:01", 0, False), ("12T02:59", 0, False), ("12T03:01", 0, True)],
)
def test_the_readers_clock_tells_when_it_is_out_of_date(case, opened, now, relative, expired):
    page = opened(notice_of(case), f"2024-07-{now}+02:00")
    assert page.locator(".relative").count() == relative
    assert page.locator("#expired").is_visible() == expired


@pytest.mark.parametrize("index", ["eu", "us", "china", "india", own_index(*"abcdefghijklmnop")])
def test_all_text_has_the_contrast_that_wcag_asks_for(opened, index):
    def luminance(colour):
        shares = [int(n) / 255 for n in re.findall(r"\d+", colour)[:3]]
        r, g, b = (s / 12.92 if s <= 0.04045 else ((s + 0.055) / 1.055) ** 2.4 for s in shares)
        return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05

    page = opened(notice_of(risk_of(index=index, alerts=["pm10=50%"]), "de", stale=True))
    pairs = [sorted(map(luminance, pair)) for pair in page.evaluate(COLOURS)]
    assert min(light / dark for dark, light in pairs) >= 4.5
    assert page.evaluate(OVERFLOWING) == []
