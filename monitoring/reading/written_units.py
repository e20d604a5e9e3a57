"""Units within headers, cells and titles. Each is taken whole, so an unknown one is refused."""

import re
from functools import lru_cache

from exceedance.monitoring import units

BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_NESTED = re.compile(r"[(\[]([^()\[\]]*\([^()]*\)[^()\[\]]*)[)\]]")
# As in "mm/day" or "veh/24h", whose time is no averaging period.
RATE = re.compile(
    r"(?i)(?<![^\W_])([ckm]?m[23²³]?|[kmuµ]?g|t|l|h|hours|min|veh\w*|cars|kfz|fz|counts?)"
    r" ?(/| per ) ?(\d* ?(h|hrs?|hours?|min)|day)(?![^\W_])"
)
_FACTOR = re.compile(
    r"""\(?(?:
    (?:(?<![a-z])(?-i:x)|[×*]|(?<!\d)/)\s?(?:10+(?:\^?-?\d)?|0[.,]0*1)  # x10, *0.1, /10
    | 10\^-?\d | \b1e-?\d+ | \btenths\b
    | (?<=[(\[])(?:10+|0[.,]0*1)(?=\s?$)  # all that is left of "(10 Pa)" without its unit
    | (?<=\()0[.,]0*1(?=\))
    )(?![\w.])\)?""",
    flags=re.IGNORECASE | re.VERBOSE,
)
_BASIS = re.compile(
    r"(?i)\(?\b(?:expressed )?(?<!such )as ([ns])\b(?!\.? (?-i:[A-Z][a-z]))\)?"
    r"|(?<=no[2x₂]|so[2₂])-([ns])\b"
)
_CONCENTRATION = re.compile(
    r"(?i)(?<![a-z])(pp[tbm]v?(?![a-z])|[a-zµμ]?mol ?/ ?mol"
    r"|[uµμmnpk]g ?\w? ?(?:[/ .]\s?[cdn]?m\W{0,2}[23²³]|/ ?(?:l|kg)\b))|/cm[3³]"
)
# In a title, "in 0.1 ppm" and "CO (0.1 ppm)" name a unit, and "limit (0.1 ppm)" an amount.
_FRACTION = re.compile(
    r"(?i)((?:\b(?:in|en|units?(?: of)?|einheit)|単位|单位)[:\s]*|\b(?:co|[ns]o[2x]?|o3) ?[(\[])?"
    r"0[.,]0*1(?!\d)"
)
_LONGEST_UNIT = 6  # words


@lru_cache(maxsize=2**16)
def split_unit(text: str) -> tuple[str, str | None]:
    """A text without the known unit that it holds in brackets or at its end, and that unit.

    Whatever else in the text changes the unit's size, as "x10" or "as N", becomes part of it.
    """
    name, unit = _split_known(text)
    if unit is None:
        return name, None
    if units.dimension(unit) == "mass" and (match := _BASIS.search(name)):
        name = name.replace(match[0], " ").strip()
        unit = f"{unit} as {(match[1] or match[2]).upper()}"
    if match := _FACTOR.search(name, 1):
        name = (name[: match.start()] + name[match.end() :]).strip()
        unit = f"{unit} {match[0].strip('()')}"
    return name, unit


def _split_known(text: str) -> tuple[str, str | None]:
    for match in (*_NESTED.finditer(text), *BRACKETS.finditer(text)):
        if unit := units.canonical(match[1]):
            return (text[: match.start()] + text[match.end() :]).strip(), unit
    for match in re.finditer(r"(?:\s+(?:in|en))?[\s_,:/-]+", text[:200], flags=re.IGNORECASE):
        if match.start() and (unit := units.canonical(text[match.end() :])):
            return text[: match.start()].strip(), unit
    return text.strip(), None


def states_a_size(text: str) -> bool:
    """Whether a text that is no known unit looks like one of concentration, or like a factor."""
    return bool(_CONCENTRATION.search(text) or _FACTOR.search(text))


def unit_of_any_header(text: str) -> str | None:
    """The unit in a header that names no quantity. An unknown one is kept, to be refused."""
    if unit := split_unit(text)[1]:
        return unit
    inside = (match[1] for match in (*_NESTED.finditer(text), *BRACKETS.finditer(text)))
    return next(filter(states_a_size, inside), text if _CONCENTRATION.search(text) else None)


def without_remark(cell: str) -> str:
    """A unit without the remark that follows it, as in "ugm-3 (Ref.eq)"."""
    bare = re.sub(r"\s*\(.*\)$", "", cell)
    changes = _FACTOR.search(cell[len(bare) :]) or _BASIS.search(cell)
    return bare if units.canonical(bare) and not (changes or units.canonical(cell)) else cell


def unit_within(text: str) -> str | None:
    """The one unit of concentration that a title mentions, known or not."""
    text = _FRACTION.sub(lambda match: match[0].replace(",", ".") if match[1] else " ", text)
    words = [word.rstrip(".") for word in re.split(r"[\s,;:()\[\]]+", text)]
    found: set[str | None] = set()
    at = 0
    while at < len(words):
        size, unit = _leading_unit(words[at : at + _LONGEST_UNIT])
        if unit:
            beside = " ".join([*words[max(at - 1, 0) : at], *words[at + size : at + size + 2]])
            factor = _FACTOR.search(beside.replace("/ ", ""))
            found.add(f"{unit} {factor[0]}" if factor else unit)
        elif _CONCENTRATION.match(words[at]) and not words[at].endswith(("2", "²")):
            found.add(words[at])
        elif "g/m" in words[at]:
            found.add(None)  # garbled
        at += size
    if len(found) != 1 or (unit := found.pop()) is None:
        return None
    basis = _BASIS.search(text) if unit == units.plain(unit) else None
    if basis and units.dimension(unit) == "mass":
        return f"{unit} as {(basis[1] or basis[2]).upper()}"
    return unit


def _leading_unit(words: list[str]) -> tuple[int, str | None]:
    """How many of the first words are a unit of concentration, and that unit."""
    for size in range(len(words), 0, -1):
        unit = units.canonical(" ".join(words[:size]))
        if unit and units.dimension(unit) in ("mass", "mixing"):
            return size, unit
    return 1, None
