"""Font fallback for names in scripts that Matplotlib's own font lacks, such as Chinese."""

from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

FALLBACK_FAMILIES = (
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "WenQuanYi Zen Hei", "Droid Sans Fallback"),  # Linux
    *("Noto Sans Thai", "Noto Sans Devanagari", "Noto Sans Bengali", "Noto Sans Tamil"),
    *("Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI", "Leelawadee UI"),  # Windows
    *("PingFang SC", "Hiragino Sans", "Apple SD Gothic Neo", "Arial Unicode MS"),  # macOS
)


@cache
def _characters(family: str) -> frozenset[str]:
    file = font_manager.findfont(font_manager.FontProperties(family=[family]))
    return frozenset(map(chr, font_manager.get_font(file).get_charmap()))


def add_font_fallback(figure: Figure) -> bool:
    """Add the fallback families to the texts that need them. Returns whether all can be drawn."""
    for ax in figure.axes:  # ticks get their texts only when asked
        ax.get_xticklabels(), ax.get_yticklabels()
    texts = [text for text in figure.findobj(Text) if _lacks_glyphs(text)]
    # Matplotlib logs a warning for each family that is not installed.
    installed = sorted(
        set(FALLBACK_FAMILIES).intersection(font_manager.get_font_names()),
        key=FALLBACK_FAMILIES.index,
    )
    for text in texts:
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *installed])))
    return not any(map(_lacks_glyphs, texts))


def _lacks_glyphs(text: Text) -> bool:
    return any(
        not any(character in _characters(family) for family in text.get_fontfamily())
        for character in text.get_text()
        if not character.isascii() and character.isprintable()
    )
