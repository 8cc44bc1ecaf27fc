import keyword
import math

import numpy as np
import pytest

from strewn.tasks.errors import StudyError
from strewn.tasks.formula import FUNCTIONS, MAX_DEPTH, Formula


def value(text, **names):
    return Formula(text).evaluate({k: np.array([v]) for k, v in names.items()}, 1)[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("9 / 128 * x * y**2 - 5", 9 / 128 * 2 * 9 - 5),
        ("-x**2 + 7 // x + 7 % y", -4 + 3 + 1),
        ("x ** -1", 0.5),
        ("(x > 1) + (x >= 2) + (x == 2) - (y < 3)", 3),
        ("1 < x < y", 1),
        ("1 < y < x", 0),
        ("x > 1 and not y > 5 or x < 0", 1),
        ("x if x > y else 10 * y", 30),
        ("max(x, y, 2.5) + min(x, y) + hypot(x, y, 6)", 12),
        ("atan2(x, y) + erf(x) + log(e) + cos(pi)", math.atan2(2, 3) + math.erf(2)),
        ("clip(y, 0, x)", 2),
        ("  x +\n y", 5),
        ("4", 4),
        ("where(x < 0, sqrt(-x), 7)", 7),
        ("x < 0 and log(-x) > 1", 0),
    ],
)
def test_values(text, expected):
    assert value(text, x=2, y=3) == pytest.approx(expected, rel=1e-15)


def test_an_input_hides_a_constant():
    assert value("e * 2", e=0.1) == 0.2


@pytest.mark.parametrize(
    "text",
    ["n > 0", "n != 1", "not n", "n and 1", "0 or n", "1 if n else 2", "max(n, 1)", "n**0", "1**n"],
)
def test_nan_is_never_swallowed(text):
    assert math.isnan(value(text, n=math.nan))


def test_a_tower_of_powers_is_infinite_at_once():
    assert value("9**9**9**9") == math.inf


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_value_does_not_depend_on_the_length_of_its_array(name):
    formula = Formula(f"{name}({', '.join('xyx'[: FUNCTIONS[name][1] or 2])})")
    x, y = np.random.default_rng(0).uniform(0, 2, (2, 200))
    y[:50] = np.resize([2, 0.5, -1, 1, 3], 50)  # exponents for which numpy has shortcuts
    alone = [formula.evaluate({"x": x[i : i + 1], "y": y[i : i + 1]}, 1)[0] for i in range(200)]
    assert np.array_equal(formula.evaluate({"x": x, "y": y}, 200), alone, equal_nan=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x.real", "attributes"),
        ("().__class__", "attributes"),
        ("__import__('os').getcwd()", "attributes"),
        ("__import__('os')", "unknown function"),
        ("import os", "cannot read"),
        ("x[0]", "not allowed"),
        ("lambda: 1", "not allowed"),
        ("[x for x in y]", "not allowed"),
        ("'text'", "not allowed"),
        ("1j", "not allowed"),
        ("(y := 2)", "not allowed"),
        ("x ^ 2", r"\*\*"),
        ("x in y", "not allowed"),
        ("sqr(x)", 'did you mean "sqrt"'),
        ("log(x, 2)", "takes 1 argument"),
        ("max(x)", "2 or more"),
        ("x # + y", "comments"),
        ("", "cannot read"),
        ("1" + "0" * 400, "too large"),
        ("x+" * 6000 + "x", "limit is 10,000"),
        ("(" * 300 + "x" + ")" * 300, "limit of 200"),
        ("-" * 9000 + "x", "limit of 200"),
        ("x+" * MAX_DEPTH + "x", "limit of 200"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, message):
    with pytest.raises(StudyError, match=message):
        Formula(text).check({}, {})


@pytest.mark.parametrize("word", sorted({*keyword.kwlist} - {"True", "False"}))
@pytest.mark.parametrize("text", ["2 * {}", "{} * x if x > 0 and x < 1 else 0", "exp(({}))"])
def test_a_keyword_used_as_a_name_is_named(word, text):
    with pytest.raises(StudyError, match=f'"{word}" is a reserved word'):
        Formula(text.format(word))


def test_the_deepest_formula_works():
    assert value("x+" * (MAX_DEPTH - 1) + "x", x=1) == MAX_DEPTH
