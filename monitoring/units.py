"""Spellings of units, and conversions between them."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.quantities import UNKNOWN_UNITS, label

# Each unit as (dimension, factor, offset): value in the base unit = value * factor + offset.
_UNITS = {
    "µg/m³": ("mass", 1.0, 0.0),
    "mg/m³": ("mass", 1e3, 0.0),
    "ng/m³": ("mass", 1e-3, 0.0),
    "ppb": ("mixing", 1.0, 0.0),
    "pphm": ("mixing", 10.0, 0.0),
    "ppm": ("mixing", 1e3, 0.0),
    "°C": ("temperature", 1.0, 0.0),
    "°F": ("temperature", 5 / 9, -160 / 9),
    "K": ("temperature", 1.0, -273.15),
    "m/s": ("speed", 1.0, 0.0),
    "km/h": ("speed", 1 / 3.6, 0.0),
    "mph": ("speed", 0.44704, 0.0),
    "kn": ("speed", 1852 / 3600, 0.0),
    "hPa": ("pressure", 1.0, 0.0),
    "Pa": ("pressure", 0.01, 0.0),
    "kPa": ("pressure", 10.0, 0.0),
    "mmHg": ("pressure", 1013.25 / 760, 0.0),
    "inHg": ("pressure", 1013.25 / 760 * 25.4, 0.0),
    "mm": ("length", 1.0, 0.0),
    "mm/h": ("length", 1.0, 0.0),  # over an hour; the reader scales other intervals
    "cm": ("length", 10.0, 0.0),
    "inch": ("length", 25.4, 0.0),
    "%": ("share", 1.0, 0.0),
    "okta": ("share", 12.5, 0.0),
    "°": ("angle", 1.0, 0.0),
    "W/m²": ("power", 1.0, 0.0),
    "MJ/m²": ("energy", 1.0, 0.0),
    "J/cm²": ("energy", 0.01, 0.0),
}
_SPELLINGS = {
    "µg/m³": r"(u|micro)g(ram(me)?s?)?(/|per|-)?(n?m-?3n?|cubicmet(er|re)|mc)"
    r"(lc|sc|stp|20c|25c)?|мкг/м3|微克/立方米",
    "mg/m³": r"(m|milli)g(ram(me)?s?)?(/|per|-)?(n?m-?3n?|cubicmet(er|re)|mc)|мг/м3",
    "ng/m³": r"(n|nano)g(ram(me)?s?)?(/|per)?(m-?3|cubicmet(er|re))",
    "ppb": r"ppbv?|partsperbillion|nmol(/mol|mol-1)",
    "pphm": r"pphm",
    "ppm": r"ppmv?|partspermillion|umol(/mol|mol-1)",
    "°C": r"(°|o|deg|degrees?)?c(elsius|entigrade|°)?",
    "°F": r"(°|o|deg|degrees?)?f(ahr(enheit)?)?",
    "K": r"k(elvin)?",
    "m/s": r"m/s(ec)?|ms-1|met(er|re)s(/|per)second",
    "km/h": r"km/?hr?|kph|kmh-1",
    "mph": r"mp/?h|miles(/|per)hour",
    "kn": r"kn|kts?|knots?",
    "hPa": r"hpa|mb|mbar|millibars?",
    "Pa": r"pa",
    "kPa": r"kpa",
    "mmHg": r"mmhg",
    "inHg": r"inhg",
    "mm": r"mm",
    "mm/h": r"mm(/hr?|/hour|h-1)",
    "cm": r"cm",
    "inch": r"in|inch(es)?",
    "%": r"%(rh)?|percent(relativehumidity)?",
    "okta": r"o[kc]tas?",
    "°": r"°|deg|degrees?(compass)?",
    "W/m²": r"w/?m-?2",
    "MJ/m²": r"mj/?m-?2",
    "J/cm²": r"j/?cm-?2",
}
_ANY_SPELLING = re.compile("|".join(f"(?P<u{n}>{s})" for n, s in enumerate(_SPELLINGS.values())))
# g/mol. NOx is expressed as NO2, as limits are.
_MOLAR_MASS = {"o3": 47.998, "no2": 46.006, "nox": 46.006, "no": 30.006, "so2": 64.064, "co": 28.01}
_GAS_CONSTANT = 8.314462618  # J/(mol K)

# A mass may be that of one element in the gas, or of the NO2 that the gas would make.
_NITROGEN_OXIDES = {"no": 30.0061, "no2": 46.0055, "nox": 46.0055}
_BASES = {
    "N": {gas: mass / 14.0067 for gas, mass in _NITROGEN_OXIDES.items()},
    "NO2": {gas: mass / 46.0055 for gas, mass in _NITROGEN_OXIDES.items()},
    "S": {"so2": 64.064 / 32.065},
}
_MASS = r"(?P<mass>[umn]g)"
_WITH_BASIS = (
    re.compile(rf"{_MASS}[ _(-]*(?P<basis>n|s|no2)\)?(?:[ _.*·]*/ ?|[ _.*·]+)m\W{{0,2}}3\W?"),
    re.compile(rf"{_MASS}[ /.]*m\W{{0,2}}3[ ,(]*(?:as|als) ?(?P<basis>n|s|no2)\)?"),
)
# This N is nitrogen to some publishers, and a normal cubic metre to others.
_NITROGEN_OR_NORMAL = re.compile(rf"{_MASS}(?:[ /.]*m\W{{0,2}}3[ _(-]+n\)?|nm-3)")
_FRACTION = re.compile(r"(?:0[.,](0{0,3})1|1/1(0{0,3})0) ?(?=[^\d.,])")

KNOWN_UNITS = tuple(_UNITS)


class _Unit(NamedTuple):
    """A multiple of a plain unit, and what its mass is of: as in "0.1 ppm" and "µg/m³ as N"."""

    scale: float
    plain: str
    basis: str = ""  # "N?" where it may be a normal cubic metre

    def __str__(self) -> str:
        scale = "" if self.scale == 1 else f"{self.scale:g} "
        return scale + self.plain + {"": "", "N?": " N"}.get(self.basis, f" as {self.basis}")


@lru_cache(maxsize=1024)
def _parsed(text: str) -> _Unit | None:
    text = re.sub("Â(?=[µ³²°])", "", text)  # UTF-8 that a spreadsheet once opened as Latin-1
    text = re.sub("^æg/m[3ü]$", "µg/m³", text)  # DOS text, which can pass for Windows text
    text = unicodedata.normalize("NFKC", text).lower().replace("μ", "u").replace("−", "-")
    text = re.sub(r"^[(\[](.*)[)\]]$", r"\1", text.strip()).strip()
    scale = 1.0
    if match := _FRACTION.match(text):
        scale = 10.0 ** -(1 + len(match[1] or match[2] or ""))
        text = text[match.end() :]
    basis = ""
    if match := next(filter(None, (form.fullmatch(text) for form in _WITH_BASIS)), None):
        basis = match["basis"].upper()
    elif match := _NITROGEN_OR_NORMAL.fullmatch(text):
        basis = "N?"
    text = f"{match['mass']}/m3" if match else re.sub(r"[\s.^*·_()\[\]]", "", text)
    if not (match := _ANY_SPELLING.fullmatch(text)):
        return None
    return _Unit(scale, list(_SPELLINGS)[int(str(match.lastgroup)[1:])], basis)


def canonical(text: str) -> str | None:
    """The package's spelling of a unit, or None unless it understands the whole text."""
    return str(unit) if (unit := _parsed(text)) else None


def plain(text: str) -> str:
    """A unit without its multiple and its basis: ppm for "0.1 ppm"."""
    return unit.plain if (unit := _parsed(text)) else text


def dimension(text: str) -> str | None:
    """What a unit measures: "mass" (per volume), "mixing", "speed" and so on."""
    return _UNITS[unit.plain][0] if (unit := _parsed(text)) else None


def may_be_nitrogen(quantity: str, text: str) -> bool:
    """Whether a unit leaves open if it counts the gas, or only its nitrogen."""
    unit = _parsed(text)
    return unit is not None and unit.basis == "N?" and quantity in _NITROGEN_OXIDES


def conversion(
    quantity: str, source: str, target: str, reference: tuple[float, float] | None = None
) -> tuple[float, float]:
    """(factor, offset) that take `quantity` from `source` units to `target` units.

    Going between a gas's mixing ratio and its mass per volume needs `reference`, the
    temperature in K and pressure in kPa that the volume refers to.
    """
    source = canonical(source) or source
    target = canonical(target) or target
    if source == target:
        return 1.0, 0.0
    refusal = f"Cannot convert {label(quantity)} from {source} to {target}"
    from_kind, from_factor, from_offset = _size(quantity, source, refusal)
    to_kind, to_factor, to_offset = _size(quantity, target, refusal)
    if from_kind == to_kind:
        return from_factor / to_factor, (from_offset - to_offset) / to_factor
    if {from_kind, to_kind} != {"mass", "mixing"} or quantity not in _MOLAR_MASS:
        raise ExceedanceError(f"{refusal}: they measure different things.")
    if reference is None:
        raise ExceedanceError(
            f"{refusal} without a reference temperature and pressure. "
            "Name a standard that states them."
        )
    kelvin, kilopascal = reference
    mass_per_ppb = _MOLAR_MASS[quantity] * kilopascal / (_GAS_CONSTANT * kelvin)
    bridge = mass_per_ppb if from_kind == "mixing" else 1 / mass_per_ppb
    return from_factor * bridge / to_factor, 0.0


def _size(quantity: str, text: str, refusal: str) -> tuple[str, float, float]:
    """A unit's dimension, factor and offset, as it holds for the whole of a quantity."""
    if (unit := _parsed(text)) is None:
        raise ExceedanceError(f"{refusal}. Known units: {', '.join(_UNITS)}.")
    if may_be_nitrogen(quantity, text):
        raise ExceedanceError(
            f"{refusal}: its N may be nitrogen, or a normal cubic metre. For nitrogen give the "
            f'unit as "{unit.plain} as N", and otherwise leave the N out.'
        )
    kind, factor, offset = _UNITS[unit.plain]
    if unit.basis in _BASES:
        if quantity not in _BASES[unit.basis]:
            raise ExceedanceError(f"{refusal}: it is not measured as {unit.basis}.")
        factor *= _BASES[unit.basis][quantity]
    return kind, factor * unit.scale, offset


def same_units(first: str | None, second: str | None) -> bool:
    """Whether two spellings mean one unit. A unit that is not stated agrees with any."""
    stated = {canonical(unit) or unit for unit in (first, second) if unit}
    return len(stated - {UNKNOWN_UNITS}) < 2
