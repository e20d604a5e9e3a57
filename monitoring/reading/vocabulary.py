"""What a column header says: a role, or a quantity with its unit and statistic."""

import re
import unicodedata
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path

from exceedance.core.spec import read_toml
from exceedance.monitoring import units
from exceedance.monitoring.quantities import GASES, PARTICLES, POLLUTANTS, WEATHER_UNITS
from exceedance.monitoring.reading.written_units import BRACKETS, RATE, split_unit

WORDS = read_toml(Path(__file__).with_name("vocabulary.toml"))
TIME_ROLES = ("start", "end", "time", "year", "month", "day", "hour", "minute")
FLAG_ROLES = ("validity", "flag")

_WINDOW = re.compile(
    r"([1-9]\d?)(h|g|hrs?|hours?|std|stunden(mittel(wert)?)?|horas|heures|ore|小时|小時|時間値?|"
    + unicodedata.normalize("NFKD", "시간)")  # as `tokens` leaves it
)
_TIME_HINTS = re.compile(r"utc|gmt|local|lst|standard|mesz|mez|cest|cet|iso8601|[dmyhs]{6,}$")
_WORD = re.compile(r"[^\W_]+")
_LONGEST_PHRASE = 6
_LONGEST_NAME = 1000  # a longer cell is a whole line, split at the wrong separator
_REMEMBERED = 2**16  # more than the widest header has cells
_CONCENTRATION = re.compile("농도|浓度|濃度")  # joined to the quantity, without a space


def tokens(text: str) -> list[str]:
    """The words of a text, without case or accents."""
    if "<" in text or not text.isascii():
        plain = unicodedata.normalize("NFKD", re.sub(r"(?i)<[/_]?su[bp]>", "", text)).casefold()
        text = "".join(c for c in plain if not unicodedata.combining(c))
    return _WORD.findall(text.casefold())


@lru_cache(maxsize=_REMEMBERED)
def key(text: str) -> str:
    """A header without case, accents, spaces and punctuation."""
    return "".join(tokens(text))


@cache
def lookup(section: str) -> dict[str, tuple[str, int]]:
    """For each word of a section of the vocabulary, its meaning and its rank there."""
    return {
        key(word): (meaning, rank)
        for meaning, words in WORDS[section].items()
        for rank, word in enumerate(words.split(", "))
    }


@cache
def cell_words(kind: str) -> frozenset[str]:
    """The lower-case cell texts that mean `kind`."""
    return frozenset(WORDS["cells"][kind].split(", "))


@lru_cache(maxsize=_REMEMBERED)
def role_of(header: str) -> tuple[str, int] | None:
    """The role that a header names and its rank, as ("time", 0) for "Time (UTC)"."""
    if len(header) > _LONGEST_NAME:
        return None
    roles = lookup("roles")
    header = header.partition("//")[0]  # a header in two languages
    bare = key(BRACKETS.sub(" ", header))
    found = roles.get(key(header)) or roles.get(bare) or roles.get(key(split_unit(header)[0]))
    if found is None:
        found = roles.get(_TIME_HINTS.sub("", bare))
        return found if found and found[0] in (*TIME_ROLES, "issued") else None
    return found


@dataclass(frozen=True)
class Label:
    """What a header or a cell says about values."""

    name: str  # the text without its unit
    quantity: str | None = None
    unit: str | None = None
    qualifiers: frozenset[str] = field(default_factory=frozenset)
    window: int = 1
    mentions: str | None = None  # a quantity named among other words
    rest: str = ""  # those other words
    method: str = ""  # an instrument named beside the quantity, as in "PM10 TEOM"

    @property
    def mentions_pollutant(self) -> bool:
        return (self.quantity or self.mentions) in POLLUTANTS


@lru_cache(maxsize=_REMEMBERED)
def describe(text: str) -> Label:
    """Read a header such as "Daily Max 8-hour Ozone Concentration (ppm)"."""
    if len(text) > _LONGEST_NAME:
        return Label(text, rest=text)
    name, unit = split_unit(text)
    found, qualifiers, window, rest = _phrases(name)
    bare = BRACKETS.sub("", name).strip()
    if rest and unit is None and bare != name and "index" not in qualifiers:
        outside = _phrases(bare)
        if not outside[3]:  # what is not understood stands in brackets, where units do
            unit = BRACKETS.findall(name)[-1].strip()
            name = bare
            found, qualifiers, window, rest = outside
        elif bare:
            unit = BRACKETS.findall(name)[-1].strip()
            name = bare
            if key(unit) == "min" or _phrases(unit)[3]:  # a unit, whatever words it has
                qualifiers, window = outside[1:3]
    quantity = found.pop() if len(found) == 1 and "index" not in qualifiers else None
    if quantity and (not rest or (quantity in POLLUTANTS and cell_words("method") >= set(rest))):
        return Label(name, quantity, unit, qualifiers, window, method=" ".join(rest))
    if unit and not re.search(r"[(\[{/%°]|pp[bm]|m-?3", text):  # "lag_c" has no unit
        name = text.strip()
        unit = None
    others = [word for word in re.findall(r"[^\W_]+", name) if key(word) in rest] or rest
    return Label(name, None, unit, qualifiers, window, quantity, " ".join(others))


def _phrases(text: str) -> tuple[set[str], frozenset[str], int, list[str]]:
    """The quantities, qualifiers and window that a text names, and its other words."""
    words = tokens(_CONCENTRATION.sub(" ", RATE.sub(r"\1", text)))
    at = 0
    found = set()
    qualifiers = set()
    window = 1
    rest = []
    while at < len(words):
        for size in range(min(_LONGEST_PHRASE, len(words) - at), 0, -1):
            phrase = "".join(words[at : at + size])
            if phrase in lookup("quantities"):
                found.add(lookup("quantities")[phrase][0])
            elif phrase in lookup("qualifiers"):
                qualifiers.add(lookup("qualifiers")[phrase][0])
            elif (match := _WINDOW.fullmatch(phrase)) and words[at].startswith(match[1]):
                rest += [phrase] if window > 1 else []  # a statistic of a statistic
                window = int(match[1])
            else:
                continue
            break
        else:
            rest.append(words[at])
        at += size
    if "mda8" in qualifiers:
        qualifiers |= {"daily", "maximum", "eight"}
    window = 8 if "eight" in qualifiers else window
    return found, frozenset(qualifiers - {"plain", "eight", "mda8"}), window, rest


def quantity_within(text: str) -> str | None:
    """The one quantity that a file name or a title mentions, as o3 in "2017O3"."""
    spaced = re.sub(r"((?:19|20)\d\d)", r" \1 ", text)
    spaced = re.sub(r"\b(No|no|Co|co|tmp|temp)\b", " ", spaced)  # as often words as quantities
    found = _phrases(spaced)[0] or _phrases(re.sub(r"\d{4}", " ", text))[0] - {"temperature"}
    return found.pop() if len(found) == 1 else None


def names_long_period(text: str) -> bool:
    """Whether a text speaks of values for months, seasons or years."""
    return bool(cell_words("long_period").intersection(tokens(text)))


def statistic_within(text: str) -> tuple[frozenset[str], int]:
    """The qualifiers and the window in hours that a title mentions."""
    return _phrases(text)[1:3]


def fits(unit: str, quantity: str) -> bool:
    """Whether a quantity can be measured in a unit."""
    kind = units.dimension(unit)
    if quantity in WEATHER_UNITS:
        also = {"radiation": "energy"}.get(quantity, "")
        return kind in (units.dimension(WEATHER_UNITS[quantity]), also)
    if quantity in PARTICLES:
        return kind == "mass"
    return kind in ("mass", "mixing") if quantity in GASES else True


def statistic_of(label: Label, daily: bool) -> str:
    """The statistic that a label names, for values a day or an hour apart."""
    extreme = next((w for w in ("maximum", "minimum", "sum") if w in label.qualifiers), None)
    usual = "sum" if label.quantity == "precipitation" else "mean"
    if daily:
        if label.window not in (1, 24):
            return f"daily {extreme + ' ' if extreme else ''}{label.window}-hour mean"
        return f"daily {extreme or usual}"
    if label.window > 1 or label.qualifiers & {"daily", "running"}:
        if "daily" in label.qualifiers and "running" not in label.qualifiers:
            return statistic_of(label, daily=True)
        hours = label.window if label.window > 1 else 24 if "daily" in label.qualifiers else None
        return f"running {f'{hours}-hour ' if hours else ''}{extreme or usual}"
    return f"hourly {extreme or usual}"
