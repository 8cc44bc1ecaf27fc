"""Inputs that do not reach a solver as they are stored."""

import math
import random
import re

import pytest
from harness import NORMAL, UNIT, write

import strewn

# Like CalculiX, it reads the first 20 characters of a field.
SOLVER = (
    """awk '{ v[NR] = substr($0, 1, 20) } END { printf "{\\"f\\": %.7g}", sqrt(v[1] / v[2]) }'"""
)
INPUTS = {
    "modulus": {"dist": "normal", "mean": 7e4, "std": 2e3},
    "density": {"dist": "normal", "mean": 2.7e-9, "std": 3e-11},
}


def deck_study(deck, inputs=INPUTS):
    write("plate.inp", deck)
    write("solver", f"#!/bin/sh\n{SOLVER} job.inp").chmod(0o755)
    model = {"command": ["./solver"], "templates": {"job.inp": "plate.inp"}}
    return strewn.Study(model=model, inputs=inputs, design={"runs": 6})


@pytest.mark.parametrize(
    "density", [INPUTS["density"], {"dist": "uniform", "min": 2.6e-9, "max": 2.9e-9}]
)
def test_check_finds_a_value_that_overflows_its_field(here, density):
    inputs = INPUTS | {"density": density}
    (warning,) = strewn.check(deck_study("{modulus}\n{density}", inputs))["warnings"]
    assert re.search(r"gives f = 1\d\d\.\d+, far from .* misread density = 2\.\d{15,}e-09", warning)
    assert not strewn.check(deck_study("{modulus}\n{density:.6e}", inputs))["warnings"]


@pytest.mark.parametrize(
    ("model", "warned"),
    [
        (lambda x: {"y": x, "step": x > 0, "residual": (x + 0.1) - 0.1 - x}, False),
        (lambda x: {"y": math.sin(1e15 * x), "clock": random.SystemRandom().random()}, False),
        (lambda x: {"y": float(x if len(str(x)) <= 10 else "too wide")}, True),
    ],
)
def test_check_tells_misreading_from_steps_and_noise(model, warned):
    study = strewn.Study(model=model, inputs={"x": NORMAL}, design={"runs": 6})
    assert bool(strewn.check(study)["warnings"]) == warned


def test_a_format_that_destroys_a_spread_is_named(sweep):
    inputs = INPUTS | {"x": {"dist": "normal", "mean": 2.5e-6, "std": 1e-7}}
    study = deck_study("{modulus:.0f}\n{density:.4e}\n{x:10.4f}", inputs)
    for report in (strewn.check(study), sweep(study).summary()):
        (warning,) = (each for each in report["warnings"] if "rounds" in each)
        assert warning.startswith("plate.inp, line 3: {x:10.4f} rounds away")


@pytest.mark.parametrize(
    ("x", "style", "warned"),
    [
        ({"dist": "normal", "mean": 1e6, "std": 20}, ".3e", True),
        ({"dist": "normal", "mean": 1e6, "std": 20}, ",.1f", False),
        (2.5e-6, ".4f", True),
        (4, ".3", False),
        (0, ".4f", False),
        ({"dist": "uniform", "min": 1, "max": 4}, "d", False),
        ({"dist": "uniform", "min": 0, "max": 0.4}, "d", True),
        ({"dist": "scipy.bernoulli", "p": 0.01}, ".0f", False),
        (UNIT, ".2f", False),
    ],
)
def test_only_a_format_that_loses_much_is_flagged(x, style, warned):
    model = {"command": ["sh", "-c", """echo '{"y": 1}'""", f"{{x:{style}}}"]}
    report = strewn.check(strewn.Study(model=model, inputs={"x": x}, design={"runs": 6}))
    assert [each[:11] for each in report["warnings"]] == ["argument 3:"] * warned


@pytest.mark.parametrize("placeholder", ["{densty}", "{density:.3d}"])
def test_a_templates_error_names_its_file_and_line(here, placeholder):
    with pytest.raises(strewn.StudyError, match=re.escape(f"plate.inp, line 3: {placeholder} is")):
        deck_study(f"{{modulus}}\n\n{placeholder}")
