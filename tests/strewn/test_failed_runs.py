import math
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from harness import IMPACT, UNIT, assert_same_arrays, flat, outputs, python_study

import strewn

TABLES = {"inputs": {"x": UNIT}, "design": {"runs": 200}}


def reasons(result):
    return {entry["reason"]: entry["count"] for entry in result.summary()["failures"]}


def picky(x):
    if np.any(x < 0.1):
        raise ValueError(f"too small: {np.min(x)}")
    return {"y": np.where(x > 0.95, np.nan, x), "z": x}


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("chunk_size", [None, 7])
def test_runs_fail_alone_and_are_counted_by_reason(sweep, vectorized, chunk_size):
    model = {"python": picky, "vectorized": vectorized}
    result = sweep(model=model, **TABLES, limits={"y": {"max": 0.5}}, chunk_size=chunk_size)
    data, summary = flat(result), result.summary()
    x = data["x"]
    ok, first = (x >= 0.1) & (x <= 0.95), int(np.argmax(x < 0.1))
    assert np.array_equal(data["run_status"], 1 * (x < 0.1) + 2 * (x > 0.95))
    assert np.array_equal(data["z"], np.where(ok, x, np.nan), equal_nan=True)
    assert (summary["done"], summary["failed"]) == (200, 30)
    raised = f"ValueError: too small: {x[first]} (numbers vary)"
    assert reasons(result) == {raised: 20, "output y is NaN": 10}
    example = summary["failures"][0]["example"]
    assert (example["run"], example["inputs"]) == (first, {"x": x[first]})
    assert "in picky" in example["traceback"]
    assert "leave them out" in summary["warnings"][0]
    y = outputs(result)["y"]
    assert y["mean"] == pytest.approx(x[ok].mean())
    assert (y["probability"], y["probability_with_failed"]) == (80 / 170, [0.4, 0.55])


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (lambda: None, "returned NoneType, not a dict"),
        (lambda: [3.0], "returned list, not a dict"),
        (lambda: 3.0, "returned no output y"),
        (lambda: {"other": 1}, "returned no output y"),
        (lambda: {"y": "1.5"}, "not a real number (it is str)"),
        (lambda: {"y": None}, "not a real number"),
        (lambda: {"y": np.complex128(1j)}, "not a real number"),
        (lambda: {"y": [1, 2]}, "has 2 values"),
        (lambda: {"y": np.ma.masked}, "output y is NaN"),
        (lambda: {"y": math.inf}, "output y is infinite"),
        (lambda: sys.exit(2), "SystemExit: 2"),
    ],
)
def test_whatever_a_run_does_wrong_only_that_run_fails(sweep, bad, reason):
    result = sweep(model=lambda x: bad() if x > 0.95 else {"y": x}, **TABLES)
    ((found, count),) = reasons(result).items()
    assert reason in found
    assert count == 10


def test_any_real_number_is_an_output(sweep):
    values = {"a": 1, "b": True, "c": np.float32(0.5), "d": np.array([2.0]), "e": Decimal("0.25")}
    data = flat(sweep(model=lambda x: values, **TABLES))
    assert [data[name][0] for name in values] == [1, 1, 0.5, 2, 0.25]


def test_a_formula_with_no_value_fails_the_run(sweep):
    result = sweep(outputs={"y": "x", "big": "log(x - 0.2) > -1"}, **TABLES)
    assert reasons(result) == {"formula big is NaN": 40}
    assert np.array_equal(np.isnan(flat(result)["y"]), flat(result)["x"] < 0.2)


def test_states_that_cannot_land_say_why(sweep):
    result = sweep(
        model={"builtin": "vacuum_impact", "max_failed": 0.9},
        inputs={
            **dict.fromkeys(("x", "y", "vx", "vy"), 0),
            "z": {"dist": "uniform", "min": 6356752.3142 - 1e3, "max": 6356752.3142 + 9e3},
            "vz": {"dist": "uniform", "min": 0, "max": 15e3},
        },
        design={"runs": 200},
    )
    data, found = flat(result), {key.partition(":")[0]: n for key, n in reasons(result).items()}
    escapes = (data["vz"] ** 2 > 2 * 3.986004418e14 / data["z"]) & (data["z"] > 6356752.3142)
    assert found == {"never lands": escapes.sum(), "starts underground": 20}


def test_endless_kinds_of_message_stay_bounded_and_add_up(sweep):
    def model(x):
        if x < 0.4:
            raise KeyError(
                "".join(chr(97 + int(digit)) for digit in str(x)[-8:] if digit.isdigit())
            )
        return {"y": x}

    found = reasons(sweep(model=model, **TABLES))
    assert (len(found), sum(found.values()), found["other reasons"]) == (51, 80, 30)


@pytest.mark.parametrize("vectorized", ["false", "true"])
def test_a_model_that_always_fails_stops_early_and_writes_nothing(sweep, vectorized):
    source = "def simulate(x):\n    print(file=open('calls', 'a'))\n    return {'y': 1 / 0}"
    study = strewn.Study.from_file(python_study(source, 10**7, f"vectorized = {vectorized}"))
    with pytest.raises(strewn.SweepError, match=r'(?s)with x = .*"model.py", line 3.*ZeroDivision'):
        sweep(study, store="s")
    assert len(Path("calls").read_text()) < 200
    assert not Path("s").exists()


def test_max_failed_stops_a_sweep_and_can_be_raised_without_loss(sweep):
    tables = {"inputs": {"x": UNIT}, "outputs": {"y": "sqrt(x - 0.7)"}, "design": {"runs": 20_000}}
    with pytest.raises(strewn.SweepError, match=r"max_failed = 0\.5"):
        sweep(**tables, store="s", chunk_size=500)
    status = strewn.open("s").status()
    assert status["state"] == "failed"
    assert 0 < status["done"] < 20_000
    summary = sweep(**tables, model={"max_failed": 0.8}, store="s").summary()
    assert summary["failed"] == 14_000
    assert summary["chunks"]["reused"] > 0


def test_a_sweep_with_no_success_is_never_done(sweep):
    with pytest.raises(strewn.SweepError, match="nothing to summarise"):
        sweep(model={"max_failed": 1}, outputs={"y": "sqrt(-x)"}, **TABLES, store="s")
    assert outputs(strewn.open("s"))["y"]["mean"] is None


@pytest.mark.parametrize("vectorized", ["false", "true"])
def test_retrying_reruns_only_the_failures(sweep, vectorized):
    source = """
        import os, numpy as np

        def simulate(x):
            with open("calls", "a") as log:
                print(*np.ravel(x), file=log)
            if os.path.exists("outage") and np.any(x < 0.1):
                raise OSError("no licence")
            return {"y": x * x}
    """
    path = python_study(source, 200, f"vectorized = {vectorized}", '[outputs]\nz = "y + 1"')
    study = strewn.Study.from_file(path)
    Path("outage").touch()
    assert sweep(study, store="s", chunk_size=8).summary()["failed"] == 20
    Path("outage").unlink()
    Path("calls").unlink()
    assert sweep(study, store="s").summary()["failed"] == 20
    assert sweep(study, store="s", retry_failed=True).summary()["failed"] == 0
    x = flat("s")["x"]
    assert sorted(map(float, Path("calls").read_text().split())) == sorted(x[x < 0.1])
    assert_same_arrays("s", sweep(study))


def test_retrying_a_sound_sweep_computes_nothing(sweep):
    study = strewn.Study.from_file(IMPACT, runs=50)
    sweep(study, store="s")
    assert sweep(study, store="s", retry_failed=True).summary()["chunks"]["computed"] == 0


@pytest.mark.parametrize("vectorized", ["false", "true"])
@pytest.mark.parametrize(
    ("fault", "status", "reason"),
    [
        ("ctypes.string_at(0)", 5, "crashed: its process was killed by SIGSEGV"),
        ("os._exit(3)", 5, "crashed: its process exited with status 3"),
        ("ctypes.PyDLL(None).sleep(1000)", 6, "timed out after 1 s"),  # with the GIL held
    ],
)
def test_a_crash_or_a_hang_fails_that_run_alone(sweep, vectorized, fault, status, reason):
    source = f"""
        import ctypes, os, numpy as np

        def simulate(x):
            if np.any(x > 0.95):
                {fault}
            return {{"y": 2 * x}}
    """
    path = python_study(source, 20, f"vectorized = {vectorized}\ntimeout = 1")
    result = sweep(strewn.Study.from_file(path), chunk_size=4)
    data = flat(result)
    assert reasons(result) == {reason: 1}
    assert np.array_equal(data["run_status"], status * (data["x"] > 0.95))
    assert np.array_equal(
        data["y"], np.where(data["x"] > 0.95, np.nan, 2 * data["x"]), equal_nan=True
    )
    if "SEGV" in reason:
        assert '"model.py", line 5' in result.summary()["failures"][0]["example"]["traceback"]


def test_a_kill_from_outside_is_not_blamed_on_the_run(sweep):
    source = """
        import os, pathlib

        def simulate(x):
            if x > 0.9 and not (mark := pathlib.Path(str(x))).exists():
                mark.touch()
                os.kill(os.getpid(), 9)
            return {"y": x}
    """
    assert sweep(strewn.Study.from_file(python_study(source, 20))).summary()["failed"] == 0
    assert len(list(Path().glob("0.9*"))) == 2
