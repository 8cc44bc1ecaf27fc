import importlib
import random
import subprocess
import sys
import textwrap
import threading
from pathlib import Path

import numpy as np
import pytest
from harness import NORMAL, UNIT, assert_same_arrays, cli, flat, python_study, write
from scipy import stats

import strewn
from strewn.tasks.models.python.fingerprint import Fingerprint

TABLES = {"inputs": {"x": UNIT}, "design": {"runs": 300}}


def vectorized(function):
    return {"python": function, "vectorized": True}


def test_modules_beside_the_model_travel_and_stay_out_of_the_way(sweep):
    write("helper.py", "from pack.inner import TWO\ndef double(x):\n    return TWO * x")
    write("pack/__init__.py", "")
    write("pack/inner.py", "from . import one\nTWO = one.ONE + 1")
    write("pack/one.py", "ONE = 1")
    write("loose/part.py", "TEN = 10")
    write("named.py", "HUNDRED = 100")
    write("table.txt", "1000")
    write("unrelated.py", "SECRET = 1")
    source = """
        import dataclasses, importlib, pathlib
        from helper import double

        @dataclasses.dataclass
        class Table:
            value: "int"

        def simulate(x):
            from loose import part
            table = Table(int((pathlib.Path(__file__).parent / "table.txt").read_text()))
            named = importlib.import_module("named")
            return {"y": double(x), "z": part.TEN + named.HUNDRED + table.value}
    """
    study = strewn.Study.from_file(python_study(source))
    for path in Path().rglob("*.py"):
        path.unlink()
    result = sweep(study)
    assert np.array_equal(flat(result)["y"], 2 * flat(result)["x"])
    assert set(flat(result)["z"]) == {1110}
    assert not {"model", "helper", "pack"} & set(sys.modules)
    assert "SECRET" not in Path(result.store, "_strewn/manifest.json").read_text()


@pytest.mark.parametrize(
    "target", ["my-model.py:f", "code.py:f", "pack.inner:f", "pack/inner.py:f"]
)
def test_ways_to_name_a_function(sweep, target):
    for file in ("my-model.py", "code.py", "pack/inner.py"):
        write(file, "def f(x):\n    return {'y': -x}")
    data = flat(sweep(model={"python": target}, **TABLES))
    assert np.array_equal(data["y"], -data["x"])


def test_an_installed_package_is_fingerprinted_not_copied(sweep, here, monkeypatch):
    write("site/shipped/__init__.py", "")
    write("site/shipped/gain.py", "GAIN = 3")
    write("site/shipped/m.py", "from .gain import GAIN\ndef f(x):\n    return {'y': GAIN * x}")
    monkeypatch.syspath_prepend(here / "site")
    data = flat(sweep(model={"python": "shipped.m:f"}, **TABLES, store="s"))
    assert np.array_equal(data["y"], 3 * data["x"])
    assert "GAIN" not in Path("s/_strewn/manifest.json").read_text()
    write("site/shipped/gain.py", "GAIN = 4")
    with pytest.raises(strewn.StoreError, match=r"shipped/gain\.py has changed"):
        sweep(model={"python": "shipped.m:f"}, **TABLES, store="s")


def test_a_module_that_hides_the_standard_library_is_refused(here):
    write("random.py", "")
    with pytest.raises(strewn.StudyError, match=r"random\.py hides"):
        strewn.Study.from_file(python_study("import random"))


def test_whole_constants_stay_integers_and_formulas_may_use_other_inputs(sweep):
    result = sweep(
        model=lambda x, steps, gain=3: {"y": gain * len(range(steps))},
        inputs={"x": UNIT, "steps": 4, "extra": 0.5},
        outputs={"z": "y + extra"},
        design={"runs": 5},
    )
    assert set(flat(result)["z"]) == {12.5}


@pytest.mark.parametrize("is_vectorized", [False, True])
def test_rng_is_reproducible_at_any_chunk_size(sweep, is_vectorized):
    def noisy(x, rng):
        return {"a": rng.normal(size=np.shape(x)), "b": rng.random(np.shape(x))}

    model = {"python": noisy, "vectorized": is_vectorized}
    tables = {"model": model, "inputs": {"x": UNIT}, "design": {"runs": 1500, "replicates": 2}}
    first, *others = (sweep(**tables, chunk_size=size) for size in (None, 77, 3000))
    for other in others:
        assert_same_arrays(first, other)
    assert len(set(flat(first)["a"])) == 3000
    assert stats.kstest(flat(first)["a"], "norm").pvalue > 1e-3


def test_a_vectorized_rng_model_that_raises_is_reproducible_and_flagged(sweep):
    def noisy(x, rng):
        if (x < 0.02).any():
            raise ValueError("low")
        return {"y": rng.random(len(x))}

    first, second = (
        sweep(model=vectorized(noisy), **TABLES, chunk_size=size) for size in (None, 11)
    )
    assert_same_arrays(first, second)
    assert first.summary()["failed"] == 6
    assert any("undercounted" in warning for warning in first.summary()["warnings"])


def test_a_model_may_write_to_its_arguments(sweep):
    def model(x):
        x += 5
        return {"y": x}

    data = flat(sweep(model=vectorized(model), **TABLES))
    assert np.array_equal(data["y"], data["x"] + 5)


def test_one_number_for_many_runs_is_a_constant_only_if_it_is(sweep):
    def model(x):
        return {"constant": 2.5, "forgot_axis": np.linalg.norm([x, x])}

    data = flat(sweep(model=vectorized(model), **TABLES))
    assert set(data["constant"]) == {2.5}
    assert data["forgot_axis"] == pytest.approx(2**0.5 * data["x"])


def test_a_vectorized_model_that_mixes_runs_is_flagged(sweep):
    mixing = sweep(model=vectorized(lambda x: {"y": x / np.sum(x)}), **TABLES)
    assert "mixes runs" in mixing.summary()["warnings"][0]
    assert not sweep(model=vectorized(lambda x: {"y": x / 2}), **TABLES).summary()["warnings"]


@pytest.mark.parametrize(
    ("returned", "tables", "message"),
    [
        ("y", {"outputs": {"z": "yy"}}, 'unknown name "yy"; did you mean "y"'),
        ("y", {"limits": {"z": {"max": 1}}}, "no such output"),
        ("x", {}, "has the name of an input"),
        ("../y", {}, "not a valid name"),
    ],
)
def test_what_only_a_run_can_reveal_is_refused_before_writing(sweep, returned, tables, message):
    with pytest.raises(strewn.StudyError, match=message):
        sweep(model=lambda x: {returned: x}, **TABLES, **tables, store="s")
    assert not Path("s").exists()


def test_a_function_that_cannot_travel_is_refused():
    lock = threading.Lock()
    with pytest.raises(strewn.StudyError, match="cannot be sent to workers"):
        strewn.Study(model=lambda x: {"y": lock.locked()}, **TABLES)


def test_a_changed_closure_is_a_changed_model(sweep, client):
    def study(table):
        return strewn.Study(
            model=lambda x: {"y": x * table[1]}, inputs={"x": NORMAL}, design={"runs": 9}
        )

    sweep(study(np.array([1, 2])), store="s")
    assert sweep(study(np.array([1, 2])), store="s").summary()["chunks"]["computed"] == 0
    with pytest.raises(strewn.StoreError, match="a value that it uses"):
        sweep(study(np.array([1, 3])), store="s")
    with pytest.raises(strewn.StudyError, match=r"call strewn\.run"):
        strewn.resume("s", client)


GAIN = 1


class Scaled:
    def __call__(self, x):
        return {"y": GAIN * x}


def test_capturing_leaves_the_users_classes_alone(sweep, monkeypatch):
    for gain in (2, 10):
        monkeypatch.setitem(globals(), "GAIN", gain)
        data = flat(sweep(model=Scaled(), **TABLES))
        assert np.array_equal(data["y"], gain * data["x"])
    assert Scaled.__call__.__globals__ is globals()


def test_a_module_imported_inside_a_function_keeps_its_state(sweep, here, monkeypatch):
    monkeypatch.syspath_prepend(write("tuned.py", "K = 2").parent.resolve())
    module = importlib.import_module("tuned")
    monkeypatch.setitem(sys.modules, "tuned", module)
    module.K = 5

    def model(x):
        import tuned

        return {"y": tuned.K}

    assert set(flat(sweep(model=model, **TABLES))["y"]) == {5}
    assert sys.modules["tuned"] is module


def test_a_helper_reached_through_sys_path_is_fingerprinted(here):
    write("lib/phys.py", "K = 1")
    python_study(
        """
        import pathlib, sys
        sys.path.insert(0, str(pathlib.Path(__file__).parent / "lib"))
        from phys import K

        def simulate(x):
            return {"y": K * x}
        """
    )
    cli("run", "study.toml", "--workers", 1)
    write("lib/phys.py", "K = 100")
    assert "phys.py has changed" in cli("run", "study.toml", status=2).stderr


def test_one_draw_for_a_whole_vectorized_call_is_refused(sweep):
    with pytest.raises(strewn.StudyError, match=r"rng\.normal\(\) gave one number"):
        sweep(model=vectorized(lambda x, rng: {"y": x + rng.normal()}), **TABLES)


@pytest.mark.parametrize(
    "draw",
    [stats.norm().rvs, np.random.default_rng(1).normal, random.random, random.Random(1).random],
)
def test_a_generator_of_the_models_own_is_flagged(sweep, draw):
    summary = sweep(model=lambda x: {"y": draw()}, **TABLES).summary()
    assert "generator of its own" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("top", "draw", "warned"),
    [
        ("", "np.random.seed(rng.integers(2**32)) or np.random.normal(size=700).sum()", False),
        ("", "random.seed(int(rng.integers(2**32))) or random.random()", False),
        ("G = np.random.RandomState()", "G.seed(rng.integers(2**32)) or G.normal()", False),
        ("", "np.random.default_rng(rng).normal() + np.random.RandomState(1).normal()", False),
        ("np.random.seed(1)", "np.random.normal() + 0 * len(rng.bit_generator.state)", True),
        ("", "np.random.default_rng().normal()", True),
        ("", "np.random.RandomState().normal()", True),
        ("", "random.Random().random()", True),
    ],
)
def test_a_generator_is_flagged_unless_each_run_seeds_it(sweep, top, draw, warned):
    source = f"import random, numpy as np\n{top}\ndef simulate(x, rng):\n    return {{'y': {draw}}}"
    warnings = sweep(strewn.Study.from_file(python_study(source, 20))).summary()["warnings"]
    assert ["generator of its own" in warning for warning in warnings] == [True] * warned


def test_a_rare_branch_that_mixes_runs_is_flagged(sweep):
    model = vectorized(lambda x: {"y": x / 2 if (x > 0.999).any() else x})
    result = sweep(model=model, inputs={"x": UNIT}, design={"runs": 5000}, chunk_size=5000)
    assert "mixes runs" in result.summary()["warnings"][0]


SCRIPT = """
    import dataclasses, enum, functools, logging, math
    import numba, numpy as np, scipy.stats, scipy.interpolate
    import strewn

    class Mode(enum.Enum):
        A = 1

    @dataclasses.dataclass
    class Part:
        gain: float
        tags: frozenset

        @property
        def twice(self):
            return 2 * self.gain

    @numba.njit
    def compiled(x):
        return x + 1

    @functools.lru_cache
    def cached():
        return 4

    PART = Part(2.0, frozenset({"a", "b", "c"}))
    CURVE = scipy.interpolate.CubicSpline([0, 1, 2], [0, 1, 4])
    NOISE = scipy.stats.norm(0, 2)
    log = logging.getLogger("mine")

    def model(x, scale):
        log.debug("called")
        total = PART.twice + compiled(x) + cached() + CURVE(x) + NOISE.cdf(x) + Mode.A.value
        return {"y": scale * total + math.sin(np.abs(x))}

    with open("starts", "a") as starts:
        print("start", file=starts)
    study = strewn.Study(
        model=functools.partial(model, scale=3),
        inputs={"x": scipy.stats.uniform()},
        design={"runs": 20},
    )
"""


def test_a_script_with_no_main_guard_runs_once_and_resumes(here):
    ending = '    print(strewn.run(study, "s", workers=1).summary()["chunks"]["computed"])'
    printed = []
    for prefix in ("", "    # moved down a line\n"):
        write("script.py", prefix + SCRIPT + ending)
        printed.append(int(subprocess.check_output([sys.executable, "script.py"])))
    assert printed[0] > printed[1] == 0
    assert Path("starts").read_text().split() == ["start"] * 2


def test_any_change_that_a_function_can_reach_changes_its_fingerprint():
    def fingerprint(script):
        names = {"__name__": "__main__"}
        exec(textwrap.dedent(script.partition("    with open")[0]), names)
        return Fingerprint(names["model"]).hexdigest()

    changes = [
        ("A = 1", "A = 2"),
        ("2 * self.gain", "3 * self.gain"),
        ("x + 1", "x + 2"),
        ("return 4", "return 5"),
        ("Part(2.0", "Part(2.5"),
        ("[0, 1, 4]", "[0, 1, 5]"),
        ("norm(0, 2)", "norm(0, 3)"),
        ("math.sin", "math.cos"),
    ]
    assert fingerprint(SCRIPT) == fingerprint(SCRIPT)
    found = {fingerprint(SCRIPT.replace(*change)) for change in [("", ""), *changes]}
    assert len(found) == len(changes) + 1
