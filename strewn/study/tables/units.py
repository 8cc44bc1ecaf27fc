"""Units as tables write them, and the factors between them."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from strewn.tasks.errors import StudyError


class _Unit(NamedTuple):
    size: float  # in SI, with angles in degrees
    powers: tuple[int, ...]  # of length, mass, time, current and angle

    def times(self, other: "_Unit", power: int) -> "_Unit":
        powers = (a + power * b for a, b in zip(self.powers, other.powers, strict=True))
        size = self.size * other.size**power if power > 0 else self.size / other.size**-power
        return _Unit(size, tuple(powers))


def _of(size: float, m: int = 0, kg: int = 0, s: int = 0, amps: int = 0, deg: int = 0) -> _Unit:
    return _Unit(size, (m, kg, s, amps, deg))


_FOOT, _POUND, _MILE, _NAUTICAL_MILE, _GRAVITY = 0.3048, 0.45359237, 1609.344, 1852, 9.80665
_PREFIXES = {"": 1.0, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "k": 1e3, "M": 1e6, "G": 1e9}
_SI = {
    "m": _of(1, m=1),
    "g": _of(1e-3, kg=1),
    "s": _of(1, s=1),
    "A": _of(1, amps=1),
    "N": _of(1, 1, 1, -2),
    "Pa": _of(1, -1, 1, -2),
    "V": _of(1, 2, 1, -3, -1),
    "Ω": _of(1, 2, 1, -3, -2),
    "ohm": _of(1, 2, 1, -3, -2),
    "H": _of(1, 2, 1, -2, -2),
    "T": _of(1, 0, 1, -2, -1),
    "rad": _of(180 / math.pi, deg=1),
}
# Case matters in these. There is no "nm", which is a nautical mile to some.
_SYMBOLS = {
    prefix + symbol: _Unit(scale * unit.size, unit.powers)
    for prefix, scale in _PREFIXES.items()
    for symbol, unit in _SI.items()
} | {"NM": _of(_NAUTICAL_MILE, m=1)}
_WORDS = {
    word: unit
    for words, unit in {
        "m meter meters metre metres gpm": _SI["m"],
        "km kilometer kilometers kilometre kilometres": _SYMBOLS["km"],
        "ft foot feet": _of(_FOOT, m=1),
        "kft": _of(1000 * _FOOT, m=1),
        "in inch inches": _of(0.0254, m=1),
        "yd": _of(0.9144, m=1),
        "mi mile miles": _of(_MILE, m=1),
        "nmi": _of(_NAUTICAL_MILE, m=1),
        "s sec second seconds": _SI["s"],
        "min minute minutes": _of(60, s=1),
        "h hr hour hours": _of(3600, s=1),
        "mps": _of(1, m=1, s=-1),
        "fps": _of(_FOOT, m=1, s=-1),
        "kt kts kn knot knots": _of(_NAUTICAL_MILE / 3600, m=1, s=-1),
        "kph kmh kmph": _of(1 / 3.6, m=1, s=-1),
        "mph": _of(_MILE / 3600, m=1, s=-1),
        "kg": _SYMBOLS["kg"],
        "lb lbs lbm": _of(_POUND, kg=1),
        "oz": _of(_POUND / 16, kg=1),
        "slug": _of(_POUND * _GRAVITY / _FOOT, kg=1),
        "lbf": _of(_POUND * _GRAVITY, 1, 1, -2),
        "ohm ohms": _SI["Ω"],
        "volt volts": _SI["V"],
        "tesla": _SI["T"],
        "gauss": _of(1e-4, 0, 1, -2, -1),
        "° deg degs degree degrees": _of(1, deg=1),
        "rad radian radians": _SI["rad"],
        "% percent": _of(0.01),
    }.items()
    for word in words.split()
}
_NONE = ("", "-", "--", "–", "—", "1", "none", "unitless", "dimensionless")
# These are never converted. They only tell a row of units from a row of mistakes.
_OTHERS = re.compile(
    r"[μumckMGh]?(Pa|J|W|Wh|Hz|F|L|l|bar|K|mol|Nm)|°[CF]|deg[CF]|C|mb|nm|t|psi|ksi|psf|kip|rpm|ppm"
)
_TERM = re.compile(r"\s*(/|per\b|[*·⋅.]|)\s*([^\W\d_]+|[°%])(?:\^|\*\*)?([-+]?\d)?")
# Words that say only what a model assumes anyway.
_DATUM = re.compile(r"[ _]+(a?msl|asl|true|north|east)$|(?:(?<=°)|(?<=deg)) ?[NET]$", re.IGNORECASE)
_BRACKETED = re.compile(r"(.*?)[\s_]*(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^][]*)\])", re.DOTALL)


def split_title(title: str) -> tuple[str, str]:
    """The name and the unit, which may be "", of a title such as `altitude [ft]`."""
    if title.endswith(("\uff09", "\uff3d")):  # full-width, as East Asian keyboards type them
        title = title.translate(str.maketrans("\uff08\uff09\uff3b\uff3d\uff05", "()[]%"))
    found = _BRACKETED.fullmatch(title) if title.endswith((")", "]")) and len(title) < 300 else None
    return (found[1], (found[2] or found[3] or "").strip()) if found else (title, "")


def suffixed(title: str) -> list[tuple[str, str]]:
    """Each name and known unit that a title such as `speed_m/s` or `height in ft` may hold."""
    gaps = re.finditer(r"\s+in\s+|\s*[_,/]\s*|\s+", title[:300])
    splits = ((title[: gap.start()], title[gap.end() :]) for gap in gaps)
    return [(name, unit) for name, unit in splits if not is_none(unit) and _parsed(unit)]


def bare(cell: str) -> str:
    """A cell of a row of units, without its brackets."""
    name, unit = split_title(cell)
    return cell if name else unit


def is_none(unit: str) -> bool:
    return unit.casefold() in _NONE


def is_unit(text: str) -> bool:
    if is_none(text) or text.casefold() in ("n/a", "na"):  # not newtons per ampere
        return False
    parts = re.split(r"[/*·]", text)
    return _parsed(text) is not None or all(_OTHERS.fullmatch(x) or _parsed(x) for x in parts)


@lru_cache(maxsize=1024)
def _parsed(text: str) -> _Unit | None:
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("−", "-")
    text = _DATUM.sub("", text).strip()
    if is_none(text):
        return _of(1)
    if len(text) > 40:
        return None
    if squared := re.fullmatch(r"\(([^()]+)\)(?:\^|\*\*)?2", text):
        return (inner := _parsed(squared[1])) and inner.times(inner, 1)
    text = re.sub(r"^(k?m)s(?=(\^|\*\*)?-1$)", r"\1 s", text.replace("_", " ")).removesuffix(".")
    unit, at = _of(1), 0
    while at < len(text):
        term = _TERM.match(text, at)
        if not term or not (part := _SYMBOLS.get(term[2]) or _WORDS.get(term[2].casefold())):
            return None
        if term[2] == "H" and term[1] == "/":  # KM/H
            part = _WORDS["h"]
        power = int(term[3] or 1) * (-1 if term[1] in ("/", "per") else 1)
        unit, at = unit.times(part, power), term.end()
    return unit


def factor(unit: str, wanted: str) -> float:
    """What turns numbers in `unit` into numbers in `wanted`."""
    given, target = _parsed(unit), _parsed(wanted)
    assert target is not None
    needs = f"it needs {wanted} or a unit of that kind" if wanted else "it takes no unit"
    if given is None:
        raise StudyError(f'the unit "{unit}" is not one that Strewn converts; {needs}')
    if given.powers != target.powers:
        raise StudyError(f'the unit "{unit}" measures something else; {needs}')
    return given.size / target.size


def converts(unit: str, wanted: str) -> bool:
    given, target = _parsed(unit), _parsed(wanted)
    return given is not None and target is not None and given.powers == target.powers


def same_unit(first: str, second: str) -> bool:
    """However each is spelt."""
    if converts(first, second):
        return math.isclose(factor(first, second), 1)
    return first.replace(" ", "") == second.replace(" ", "")
