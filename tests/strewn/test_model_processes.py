"""Processes that a Python model starts behave as they do in plain Python."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from harness import UNIT, flat, python_study, write
from warm_models import warm_models

import strewn

POOLED = """
    import concurrent.futures, dataclasses, multiprocessing

    OFFSET = None

    @dataclasses.dataclass
    class Part:
        value: float

    def begin(offset):
        global OFFSET
        OFFSET = offset

    def work(part):
        from gains import GAIN
        return Part(GAIN * part.value + OFFSET)

    def simulate(x):
        method = {method}
        context = multiprocessing.get_context(method)
        options = dict(initializer=begin, initargs=[1])
        if method == "spawn":
            pool = concurrent.futures.ProcessPoolExecutor(1, context, **options)
        else:
            pool = context.Pool(1, **options)
        with pool:
            (part,) = pool.map(work, [Part(x)])
        return dict(y=part.value, same=type(part) is Part)
"""


def assert_pooled(store):
    data = flat(store)
    assert np.array_equal(data["y"], 3 * data["x"] + 1)
    assert data["same"].all()


@pytest.mark.parametrize(
    ("target", "file", "method"),
    [
        ("model.py", "model.py", "spawn"),
        ("pack.inner", "pack/inner.py", "forkserver"),
        ("my-model.py", "my-model.py", "spawn"),
    ],
)
def test_a_pool_finds_the_source_that_the_study_carries(sweep, target, file, method):
    write(file, POOLED.format(method=repr(method)))
    write("gains.py", "GAIN = 3")
    tables = {"inputs": {"x": UNIT}, "design": {"runs": 2}}
    study = strewn.Study(model={"python": f"{target}:simulate"}, **tables)
    write("gains.py", "GAIN = 4")
    Path(file).unlink()
    assert_pooled(sweep(study))


def test_a_pool_finds_the_functions_of_a_script(here):
    ending = """
    import strewn
    inputs = dict(x=dict(dist="uniform", min=0, max=1))
    strewn.run(strewn.Study(model=simulate, inputs=inputs, design=dict(runs=3)), "s", workers=1)
    """
    write("gains.py", "GAIN = 3")
    write("script.py", POOLED.format(method='["fork", "spawn", "forkserver"][int(3 * x)]') + ending)
    subprocess.run([sys.executable, "script.py"], check=True)
    assert_pooled("s")


@pytest.mark.parametrize("vectorized", ["false", "true"])
def test_a_forked_child_ends_as_itself(sweep, vectorized):
    source = """
        import os, sys

        def status(ending):
            if not (child := os.fork()):
                ending()
            return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])

        AT_IMPORT = status(lambda: sys.exit(4))

        def simulate(x):
            if not (child := os.fork()):
                return {"y": -1}
            codes = {"returned": os.waitpid(child, 0)[1], "at_import": AT_IMPORT}
            codes |= {"zero": status(lambda: sys.exit(0)), "raised": status(lambda: 1 / 0)}
            return {"y": x, **codes}
    """
    data = flat(
        sweep(strewn.Study.from_file(python_study(source, 4, f"vectorized = {vectorized}")))
    )
    assert np.array_equal(data["y"], data["x"])
    codes = [set(data[name]) for name in ("returned", "at_import", "zero", "raised")]
    assert codes == [{0}, {4}, {0}, {1}]


@pytest.mark.parametrize(("factor", "warned"), [(1.01, True), (1, False)])
def test_check_warns_of_a_run_that_changes_the_next(here, factor, warned):
    source = f"""
        SETTINGS = {{"gain": 2.0}}

        def simulate(x, rng):
            SETTINGS["gain"] *= {factor}
            return {{"y": SETTINGS["gain"] * x + rng.normal()}}
    """
    warnings = strewn.check(strewn.Study.from_file(python_study(source, 8)))["warnings"]
    assert ["order of the runs" in warning for warning in warnings] == [True] * warned


def test_the_tests_warm_processes_end_as_real_ones_and_share_no_random_numbers(sweep, monkeypatch):
    source = """
        import os, signal, numpy

        def simulate(x):
            if x < 0.1:
                os._exit(7)
            if x < 0.2:
                signal.raise_signal(signal.SIGUSR1)
            return {"y": numpy.random.random(), "parent": os.getppid()}
    """
    with warm_models(monkeypatch):
        result = sweep(strewn.Study.from_file(python_study(source, 20, "max_failed = 0.5")))
    assert {each["reason"]: each["count"] for each in result.summary()["failures"]} == {
        "crashed: its process exited with status 7": 2,
        "crashed: its process was killed by SIGUSR1": 2,
    }
    runs = flat(result)
    assert len(set(runs["y"][runs["x"] > 0.2])) == 16
    assert os.getpid() not in runs["parent"]
