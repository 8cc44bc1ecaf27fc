import re

import pytest
import scipy.stats
from harness import IMPACT, NORMAL, python_study, write

from strewn import Study, StudyError, check
from strewn.study.doubts import study_warnings

GOOD = {"inputs": {"x": NORMAL}, "outputs": {"y": "2 * x"}, "design": {"runs": 10}}
GEODETIC = dict.fromkeys(("altitude", "start_longitude", "v_north", "v_east"), 0)


def x(**entry):
    return {"inputs": {"x": entry}}


BAD = [
    (x(dist="normal", mean=0, sdt=1), 'inputs.x: unknown key "sdt"; did you mean "std"?'),
    (x(dist="normal", mean=0, std=-1), "inputs.x: std cannot be negative, but is -1"),
    (x(dist="normal", mean=0, std=1, variance=1), "not both std and variance"),
    (x(dist="normal", mean=0), "give one of std, variance or cv"),
    (x(dist="normal", std=1), '"mean" is missing'),
    (x(dist="normal", mean=0, cv=0.1), "undefined for a mean of 0"),
    (x(dist="normal", mean="1", std=1), 'inputs.x: mean: must be a number, not "1"'),
    (x(dist="normal", mean=True, std=1), "must be a number, not true"),
    (x(dist="normal", mean=float("nan"), std=1), "must be a finite number"),
    (x(dist="normal", mean=0, std=1e308), "too large"),
    (x(dist="normall"), 'did you mean "normal"?'),
    (x(mean=1), '"dist" is missing'),
    (x(dist="lognormal", mean=-1, std=1), "mean must be above 0"),
    (x(dist="lognormal", mean=1, log_std=1), "not a mix"),
    (x(dist="lognormal", log_mean=900, log_std=1), "too large"),
    (x(dist="uniform", min=2, max=1), "min (2) must be below max (1)"),
    (x(dist="triangular", min=0, mode=3, max=1), "mode (3) must lie"),
    (x(dist="scipy.weibul_min", c=1), 'did you mean "weibull_min"?'),
    (x(dist="scipy.describe"), "has no distribution"),
    (x(dist="scipy.weibull_min"), 'needs "c"'),
    (x(dist="scipy.weibull_min", c=-1), "is not valid"),
    (x(dist="scipy.norm", scale=-1), "is not valid"),
    (x(dist="scipy.norm", mean=1), 'unknown key "mean"'),
    ({"inputs": {"x": scipy.stats.norm}}, "named families"),
    ({"inputs": {"x": [1, 2]}}, "inputs.x: must be a number or a table"),
    ({"inputs": {"x": 1, "a b": 1}}, '"a b" is not a valid name'),
    ({"inputs": {"x": 1, "run": 1}}, '"run" is reserved'),
    ({"inputs": {"x": 1, "\u00b5": 1}}, "look-alike"),
    ({"outputs": {"y": "2 * z"}}, 'outputs.y: unknown name "z"'),
    ({"outputs": {"y": "z", "z": "x"}}, 'uses "z" before it is defined'),
    ({"outputs": {"y": "y + 1"}}, "before it is defined"),
    ({"outputs": {"x": "1"}}, "has that name already"),
    ({"outputs": {"y": 3}}, "outputs.y: must be text"),
    ({"outputs": {"y": "x.real"}}, "outputs.y: attributes are not allowed"),
    (
        {"inputs": {"E": NORMAL, "P": NORMAL}, "outputs": {"d": "P/(3*e)"}},
        'inputs.E: neither the model nor a formula takes it, and "e" in outputs.d is the constant',
    ),
    ({"inputs": {"Pi": 3}, "outputs": {"y": "2 * pi"}}, 'did you mean "Pi"?'),
    ({"inputs": {"lambda": 3}, "outputs": {"y": "2 * lambda"}}, '"lambda" is a reserved word'),
    ({"inputs": {"True": 3}, "outputs": {"y": "2 * True"}}, '"True" is a reserved word'),
    ({"inputs": {f"x{i}": 1 for i in range(1001)}}, "has 1,001 entries; the limit is 1,000"),
    (
        {"model": {"builtin": "vacuum_impact"}, "outputs": {}, "inputs": GEODETIC},
        'did you mean "start_altitude"?',
    ),
    ({"outputs": {}}, "nothing to compute"),
    ({"design": {"runs": 0}}, "design.runs: must be at least 1, not 0"),
    ({"design": {"runs": 2.5}}, "must be a whole number"),
    ({"design": {"runs": 1e13}}, "must be at most 1,000,000,000,000"),
    ({"design": {}}, "design.runs: is required"),
    ({"design": {"runs": 5, "seed": -1}}, "design.seed: must be at least 0"),
    ({"design": {"runs": 5, "method": "sobel"}}, 'did you mean "sobol"?'),
    ({"design": {"run": 5}}, 'design: unknown key "run"; did you mean "runs"?'),
    ({"limits": {"yy": {"max": 1}}}, 'limits.yy: there is no such output; did you mean "y"?'),
    ({"limits": {"x": {"max": 1}}}, "that is an input"),
    ({"limits": {"y": {}}}, 'give "min", "max" or both'),
    ({"limits": {"y": {"min": 2, "max": 1}}}, "min (2) is above max (1)"),
    ({"limits": {"y": 3}}, "limits.y: must be a table"),
    ({"analysis": {"quantiles": [0.5, 95]}}, "analysis.quantiles[2]: must be at most 1, not 95"),
    ({"analysis": {"ellipses": [{"sigma": 3}]}}, "needs outputs named latitude and longitude"),
    ({"analysis": {"ellipses": [{"sigma": 3, "probability": 0.5}]}}, "exactly one"),
    ({"model": {"builtin": "vacuum"}}, 'did you mean "vacuum_impact"?'),
    ({"model": {"builtin": "vacuum_impact"}, "outputs": {}}, "missing y, z, vx, vy, vz"),
    ({"model": {"builtin": "vacuum_impact", "python": "a.py:f"}}, "not both"),
    ({"model": {"python": "model.py"}}, 'must be "model.py:function"'),
    ({"model": {"python": "absent.py:f"}}, "there is no file"),
    ({"model": {"python": "absent.module:f"}}, 'there is no module "absent"'),
    ({"model": {"vectorized": True}}, "applies only"),
    ({"model": lambda x, load: {}}, "inputs: missing load"),
    ({"model": lambda x, /: {}}, "positional-only"),
    (
        {"model": lambda x, gain=1: {}, "inputs": {"x": 1, "gian": 2}},
        'inputs.gian: neither the model nor a formula takes it; did you mean "gain"?',
    ),
]


@pytest.mark.parametrize(("change", "message"), BAD, ids=[message for _, message in BAD])
def test_a_bad_study_says_where_and_why(change, message):
    with pytest.raises(StudyError, match=re.escape(message)):
        Study(**GOOD | change)


@pytest.mark.parametrize(
    ("formula", "tables", "warning"),
    [
        ("P", {}, "not used by any formula: E."),
        ("P * e**-2", {}, "not used by any formula: E."),
        ("E * P / e", {}, 'uses the constant "e", and not the input E'),
        ("E * e**P + 1e3", {}, None),
        ("P + 0*E", {}, None),
        ("P", {"correlation": {"pairs": [["E", "P", 0.5]]}}, None),
        ("P", {"optimize": {"minimize": "E", "bounds": {"E": [0, 1]}}}, None),
    ],
)
def test_a_spare_input_is_only_warned_of(formula, tables, warning):
    given = {"inputs": {"E": NORMAL, "P": NORMAL}, "outputs": {"y": formula}}
    found = study_warnings(Study(**GOOD | given | tables).tables)
    assert [warning in text for text in found] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def simulat(x): pass", 'no function "simulate"; did you mean "simulat"'),
        ("simulate = 3", "not a function"),
        ("def simulate(x:\n", "SyntaxError"),
        ("import not_installed_anywhere", "No module named 'not_installed_anywhere'"),
        ("import sys\nsys.exit(4)", "SystemExit"),
    ],
)
def test_a_model_that_cannot_load_is_a_bad_study(here, source, message):
    with pytest.raises(StudyError, match=message):
        Study.from_file(python_study(source))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"[desing]", 'study.toml: unknown key "desing"; did you mean "design"?'),
        (b"[inputs]\nx = 1,5", "with no comma\n    x = 1,5"),
        ("title = “A”".encode(), "straight quotes"),
        (b'\ntitle = "caf\xe9"', "line 2 is not UTF-8"),
        (b"#" * 1_000_001, "limit of 1,000,000 bytes"),
        (b"a = " + b"[" * 5000 + b"]" * 5000, "nested too deeply"),
        (b"[inputs]\nx = 1" + b"0" * 5000, "not valid TOML"),
        (b"", "design.runs: is required"),
    ],
    ids=range(8),
)
def test_a_bad_file_says_why(here, content, message):
    (here / "study.toml").write_bytes(content)
    with pytest.raises(StudyError, match=re.escape(message)):
        Study.from_file("study.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_file_may_be_saved_in_many_ways(here, encoding):
    text = IMPACT.read_text().replace("1_000_000", "1e6").replace('"lhs"', '"LHS"')
    (here / "study.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert check(Study.from_file("study.toml")) == check(Study.from_file(IMPACT))


def test_paths_are_relative_to_the_study(here):
    write("a/models/m.py", "def f(x):\n    return {'y': x + 1}")
    write("a/s.toml", '[model]\npython = "models/m.py:f"\n[inputs]\nx = 2\n[design]\nruns = 1')
    assert check(Study.from_file("a/s.toml"))["nominal"]["outputs"] == {"y": 3}


def test_check_gives_implied_moments_and_a_nominal_run():
    report = check(Study.from_file(IMPACT))
    assert report["inputs"]["x"]["std"] == 100
    assert report["inputs"]["x"]["quantiles"]["0.999"] == pytest.approx(-3373400 + 309.0232)
    assert report["nominal"]["outputs"]["flight_time"] == pytest.approx(498.71342, abs=1e-4)
