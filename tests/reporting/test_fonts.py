import base64
import io
import os
import re
import warnings

import pytest
from matplotlib import font_manager

import exceedance as ex
from exceedance.reporting import fonts, style
from exceedance.reporting.document import Pictures, Section, render


def figure_of(names):
    city = ex.simulate_city(days=3, stations=2)
    return ex.reporting.plot_regional_levels(city.assign_coords(region=("station", names)), "o3")


def test_an_installed_font_draws_what_the_usual_one_lacks():
    if not set(fonts.FALLBACK_FAMILIES) & set(font_manager.get_font_names()):
        reason = "no font for Chinese is installed"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    with warnings.catch_warnings(action="error"):  # Matplotlib warns of each box that it draws
        figure = figure_of(["东城区", "종로구"])
        figure.savefig(io.BytesIO(), format="png")
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_without_such_a_font_the_browser_gets_the_text(monkeypatch):
    monkeypatch.setattr(fonts, "FALLBACK_FAMILIES", ("No Such Font",))
    figures = [figure_of(["东城区", "<b>"]), figure_of(["Süd", "Центр"])]
    with warnings.catch_warnings(action="error"):
        page = render("Title", [Section("Section", [Pictures(figures, "Caption")])])
    (kind, drawing), (other, _) = re.findall(r'src="data:image/(.+?);base64,(.+?)"', page)
    assert (kind, other) == ("svg+xml", "png")
    assert ">东城区</text>" in base64.b64decode(drawing).decode()
    assert "<b>" not in base64.b64decode(drawing).decode()
    assert figures[0]._repr_png_() is None
    assert "东城区" in figures[0]._repr_svg_()


def test_a_picture_looks_for_fonts_once_and_a_later_draw_looks_again(monkeypatch):
    searched = []
    monkeypatch.setattr(style, "add_font_fallback", lambda figure: searched.append(figure) or True)
    figure, _ = style.panels()
    style.picture(figure, dpi=20)
    assert searched == [figure]
    figure.draw_without_rendering()
    assert searched == [figure, figure]
