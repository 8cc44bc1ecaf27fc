"""Formulas over named values. They are parsed and walked, never passed to `eval`.

NaN passes through every operation, comparisons included, so that `log(x) > 0` fails a run with
negative x instead of counting it as false.
"""

import ast
import keyword
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from strewn.tasks.arrays import Floats
from strewn.tasks.errors import StudyError, suggestion

MAX_LENGTH = 10_000
MAX_DEPTH = 200
CONSTANTS = {"pi": math.pi, "e": math.e}

Term = Callable[[Mapping[str, ArrayLike]], Any]


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    def as_number(*operands: Any) -> Any:
        unknown = reduce(np.logical_or, map(np.isnan, operands))
        return np.where(unknown, np.nan, test(*operands))

    return as_number


def _where(test: Any, yes: Any, no: Any) -> Any:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no))


def _and(left: Any, right: Any) -> Any:
    # As in Python, a false left side decides, so `x > 0 and log(x) < 1` is safe.
    return _where(left, _where(right, 1.0, 0.0), 0.0)


def _or(left: Any, right: Any) -> Any:
    return _where(left, 1.0, _where(right, 1.0, 0.0))


def _power(base: Any, exponent: Any) -> Any:
    # IEEE 754 makes 1 of NaN ** 0 and 1 ** NaN.
    if np.ndim(exponent) == 0 and np.isfinite(exponent) and exponent != 0:
        return np.power(base, exponent)
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, np.power(base, exponent))


def _special(name: str) -> Callable[[Any], Any]:
    def call(value: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(value)

    return call


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: _power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: _truth(np.logical_not),
    ast.And: _and,
    ast.Or: _or,
    ast.Lt: _truth(np.less),
    ast.LtE: _truth(np.less_equal),
    ast.Gt: _truth(np.greater),
    ast.GtE: _truth(np.greater_equal),
    ast.Eq: _truth(np.equal),
    ast.NotEq: _truth(np.not_equal),
}

_NUMPY_NAMES = (
    "abs sign sqrt cbrt exp expm1 log log2 log10 log1p floor ceil round degrees radians "
    "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh arcsin arccos arctan"
)
# Each with its number of arguments; None means two or more.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _NUMPY_NAMES.split()},
    **{name: (_special(name), 1) for name in ("erf", "erfc", "gamma")},
    "atan2": (np.arctan2, 2),
    "arctan2": (np.arctan2, 2),
    "pow": (_power, 2),
    "hypot": (np.hypot, None),
    "min": (np.minimum, None),
    "max": (np.maximum, None),
    "clip": (lambda value, low, high: np.minimum(np.maximum(value, low), high), 3),
    "where": (_where, 3),
}

_REFUSED: dict[type, str] = {
    ast.BitXor: 'write powers as "**", not "^"',
    ast.BitAnd: 'write "and", not "&"',
    ast.BitOr: 'write "or", not "|"',
    ast.Attribute: 'attributes are not allowed (write "sin(x)", not "math.sin(x)")',
}


@dataclass
class _Translator:
    """Turns a syntax tree into nested functions, refusing whatever is not plain maths."""

    names: dict[str, None] = field(default_factory=dict)
    bare: dict[str, None] = field(default_factory=dict)  # those that it takes as one number
    words: list[tuple[str, str]] = field(default_factory=list)  # names, compared with text
    reductions: list[tuple[str, tuple[str, ...]]] = field(default_factory=list)  # with their names

    def term(self, node: ast.expr) -> Term:
        match node:
            case ast.Constant(value=int() | float() as number):
                value = np.float64(number)
                return lambda values: value
            case ast.Name(id=name):
                self.names[name] = self.bare[name] = None
                return lambda values: values[name]
            case ast.Compare(
                ast.Name(name), [ast.Eq() | ast.NotEq() as test], [ast.Constant(str(word))]
            ):
                self.names[name] = None
                self.words.append((name, word))
                code = word_key(name, word)
                return _apply(
                    _operator(test), [lambda values: values[name], lambda values: values[code]]
                )
            case ast.Call(ast.Name("min" | "max" | "mean" as kind), [curve], []):
                return self._reduced(kind, curve, None)
            case ast.Call(ast.Name("at"), [curve, place], []):
                return self._reduced("at", curve, self.term(place))
            case ast.BinOp(left=left, op=operator, right=right):
                return _apply(_operator(operator), [self.term(left), self.term(right)])
            case ast.UnaryOp(op=sign, operand=operand):
                return _apply(_operator(sign), [self.term(operand)])
            case ast.BoolOp(op=connective, values=operands):
                return _fold(_operator(connective), list(map(self.term, operands)))
            case ast.Compare(left=left, ops=tests, comparators=others):
                sides = list(map(self.term, [left, *others]))
                pairs = [_apply(_operator(test), sides[i : i + 2]) for i, test in enumerate(tests)]
                return _fold(_and, pairs)
            case ast.IfExp(test=test, body=yes, orelse=no):
                return _apply(_where, list(map(self.term, [test, yes, no])))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                function, count = _function(name, len(arguments))
                return (_apply if count else _fold)(function, list(map(self.term, arguments)))
            case ast.Attribute() | ast.Call(func=ast.Attribute()):
                raise StudyError(_REFUSED[ast.Attribute])
            case ast.Yield() | ast.Await() | ast.Constant(value=None):
                raise keyword_error(re.findall(r"\w+", ast.unparse(node))[0])
        raise StudyError(
            f'"{ast.unparse(node)[:60]}" is not allowed: a formula has only numbers, names, '
            "arithmetic, comparisons and maths functions"
        )

    def _reduced(self, kind: str, curve: ast.expr, place: Term | None) -> Term:
        outer, self.bare = self.bare, {}
        term, names, self.bare = self.term(curve), tuple(self.bare), outer
        self.reductions.append((kind, names))

        def reduced(values: Mapping[str, ArrayLike]) -> Any:
            own = next(name for name in names if axis_key(name) in values)
            # A run may have no value at some points. NaN from the formula itself still fails it.
            curves = (values[name] for name in names if axis_key(name) in values)
            absent, found = np.broadcast_arrays(
                reduce(np.logical_or, map(np.isnan, curves)), term(values)
            )
            if place:
                return _at(np.asarray(values[axis_key(own)]), found, place(values))
            count = len(found) - absent.sum(axis=0)
            if kind == "mean":
                # Along each run's own row, so that the sum does not depend on the other runs.
                return np.where(absent, 0, found).T.copy().sum(axis=1) / count
            sign = 1.0 if kind == "max" else -1.0
            return np.where(
                count, sign * np.where(absent, -np.inf, sign * found).max(axis=0), np.nan
            )

        return reduced


def word_key(name: str, word: str) -> str:
    """Under which a formula looks for the number that stands for this text."""
    return f"{name}={word}"


def axis_key(curve: str) -> str:
    """Under which it looks for a curve's coordinates. The curve is shaped (point, run)."""
    return f"{curve}@"


def _at(axis: Floats, curve: Floats, place: Any) -> Any:
    """By straight lines between the points, and NaN beyond them."""
    place, runs = np.broadcast_to(place, curve.shape[1:]), np.arange(curve.shape[1])
    near = 1e-9 * (axis[-1] - axis[0])
    after = np.clip(np.searchsorted(axis, place), 1, len(axis) - 1)
    share = np.clip((place - axis[after - 1]) / (axis[after] - axis[after - 1]), 0, 1)
    left, right = curve[after - 1, runs], curve[after, runs]
    found = np.where(share == 0, left, np.where(share == 1, right, left + share * (right - left)))
    return np.where((place >= axis[0] - near) & (place <= axis[-1] + near), found, np.nan)


def _operator(node: ast.AST) -> Callable[..., Any]:
    if type(node) not in _OPERATORS:
        name = type(node).__name__
        raise StudyError(_REFUSED.get(type(node), f"the operator {name} is not allowed"))
    return _OPERATORS[type(node)]


def _function(name: str, given: int) -> tuple[Callable[..., Any], int | None]:
    if name in ("mean", "at"):
        raise StudyError("a curve is reduced as in mean(curve) or at(curve, 1.5)")
    if name not in FUNCTIONS:
        raise StudyError(f'unknown function "{name}"{suggestion(name, FUNCTIONS)}')
    function, count = FUNCTIONS[name]
    if given != count and (count or given < 2):
        raise StudyError(f"{name}() takes {count or '2 or more'} argument(s), not {given}")
    return function, count


def _apply(function: Callable[..., Any], terms: list[Term]) -> Term:
    return lambda values: function(*[term(values) for term in terms])


def _fold(function: Callable[..., Any], terms: list[Term]) -> Term:
    return lambda values: reduce(function, (term(values) for term in terms))


def keyword_error(word: str) -> StudyError:
    return StudyError(
        f'"{word}" is a reserved word (a Python keyword), so a formula cannot use it as a name; '
        f'rename it, as in "{word}_"'
    )


def _keyword_as_name(text: str) -> str | None:
    """A keyword, if the text would parse with it renamed."""
    found = [word for word in re.finditer(r"\w+", text) if keyword.iskeyword(word[0])]
    foreign = [word for word in found if word[0] not in ("if", "else", "and", "or", "not")]
    for words in filter(None, (foreign, *([word] for word in found[:50]), found)):
        renamed = text
        for word in reversed(words):
            renamed = f"{renamed[: word.end()]}_{renamed[word.end() :]}"
        try:
            ast.parse(renamed, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            continue
        return words[0][0]
    return None


def _depth(tree: ast.AST) -> int:
    level, depth = [tree], 0
    while level:
        children = (child for node in level for child in ast.iter_child_nodes(node))
        level, depth = [child for child in children if isinstance(child, ast.expr)], depth + 1
    return depth


@lru_cache(maxsize=4096)
def _translate(text: str) -> tuple[Term, _Translator]:
    if len(text) > MAX_LENGTH:
        raise StudyError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    too_deep = StudyError(f"the formula is nested deeper than the limit of {MAX_DEPTH} levels")
    if "#" in text:
        raise StudyError('"#" is not allowed: put comments outside the quotes')
    try:
        tree = ast.parse(" ".join(text.split()), mode="eval").body
    except (RecursionError, MemoryError):
        raise too_deep from None
    except (SyntaxError, ValueError) as error:
        reason = getattr(error, "msg", str(error))
        if "too many nested" in reason:
            raise too_deep from None
        if word := _keyword_as_name(" ".join(text.split())):
            raise keyword_error(word) from None
        raise StudyError(f'cannot read the formula "{text[:80]}": {reason}') from None
    if _depth(tree) > MAX_DEPTH:
        raise too_deep
    translator = _Translator()
    try:
        return translator.term(tree), translator
    except OverflowError:
        raise StudyError("a number in the formula is too large") from None


@dataclass(frozen=True)
class Formula:
    """
    >>> Formula("2 * x > 3").evaluate({"x": np.array([1.0, 2.0])}, 2)
    array([0., 1.])
    """

    text: str

    def __post_init__(self) -> None:
        _translate(self.text)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(_translate(self.text)[1].names)

    def check(self, labels: Mapping[str, Sequence[object]], axes: Mapping[str, str]) -> None:
        """That it takes each name for what it is. `axes` names each curve's, and each axis's."""
        uses = _translate(self.text)[1]
        for name, word in uses.words:
            if word not in (
                known := [each for each in labels.get(name, ()) if isinstance(each, str)]
            ):
                hint = suggestion(word, known) if known else ", since it is no input of text"
                raise StudyError(f'{name} is never "{word}"{hint}')
        for name in (*uses.bare, *(name for _, names in uses.reductions for name in names)):
            if isinstance(first := next(iter(labels.get(name, ())), None), str):
                raise StudyError(f'{name} is text; compare it, as in {name} == "{first}"')
        for name in (name for name in uses.bare if name in axes):
            raise StudyError(f"{name} is a curve; reduce it with max, min, mean or at({name}, x)")
        for kind, names in uses.reductions:
            if len(along := {axes[name] for name in names if name in axes}) > 1:
                raise StudyError(f"{kind}() mixes curves along {' and '.join(sorted(along))}")
            if not along:
                other = "" if kind in ("at", "mean") else ", or 2 or more argument(s), not 1"
                raise StudyError(f"{kind}() takes a curve{other}")

    @property
    def reduced(self) -> list[set[str]]:
        """The names within each of its reductions of a curve."""
        return [{*names} for _, names in _translate(self.text)[1].reductions]

    @property
    def extremes(self) -> set[tuple[str, str]]:
        """Each "max" or "min" that it takes of a plain curve."""
        found = _translate(self.text)[1].reductions
        return {(kind, names[0]) for kind, names in found if f"{kind}({names[0]})" in self.text}

    def evaluate(self, values: Mapping[str, ArrayLike], size: int) -> Floats:
        term, uses = _translate(self.text)
        keys = [*uses.names, *(word_key(*pair) for pair in uses.words)]
        keys += (
            key for name in uses.names if uses.reductions and (key := axis_key(name)) in values
        )
        known = {
            k: np.asarray(values[k] if k in values else CONSTANTS[k], np.float64) for k in keys
        }
        with np.errstate(all="ignore"):
            return np.full(size, term(known), np.float64)
