"""A run of a Python model gets its own result, whatever files it and its solver write."""

import os
from pathlib import Path

import numpy as np
import pytest
from harness import flat, python_study, write

import strewn

PRELUDE = """
import os, pathlib, shutil, subprocess, tempfile, time
HERE = pathlib.Path(__file__).parent

def solve(x, source, target, fails="false"):
    script = f"sleep 0.01; if ! {fails}; then {source} > {target}; fi; sleep 0.01"
    subprocess.run(["sh", "-c", script])
"""
DECKS = {
    "relative": """
def simulate(x):
    with open("deck.txt", "w") as deck:
        deck.write(repr(x))
    solve(x, "cat deck.txt", "answer.txt", FAILS(x))
    return {"y": float(open("answer.txt").read())}
""",
    "from __file__": """
def simulate(x):
    (HERE / "deck.txt").write_text(repr(x))
    solve(x, f"cat {HERE}/deck.txt", HERE / "answer.txt", FAILS(x))
    return {"y": float((HERE / "answer.txt").read_text())}
""",
    "no deck": """
def simulate(x):
    solve(x, f"echo {x!r}", "answer.txt", FAILS(x))
    return {"y": float(open("answer.txt").read())}
""",
    "tidy": """
def simulate(x):
    if os.path.exists("answer.txt"):
        os.remove("answer.txt")
    pathlib.Path("deck.txt").write_text(repr(x))
    solve(x, "cat deck.txt", "answer.txt", FAILS(x))
    y = float(open("answer.txt").read())
    os.remove("answer.txt")
    return {"y": y}
""",
    "folder": """
def simulate(x):
    shutil.rmtree("work", ignore_errors=True)
    os.mkdir("work")
    os.chdir("work")
    pathlib.Path("deck.txt").write_text(repr(x))
    solve(x, "cat deck.txt", "answer.txt", FAILS(x))
    return {"y": float(open("answer.txt").read())}
""",
    "a folder a process": """
WORK = tempfile.mkdtemp(dir=HERE)
def simulate(x):
    pathlib.Path(WORK, "deck.txt").write_text(repr(x))
    solve(x, f"cat {WORK}/deck.txt", f"{WORK}/answer.txt", FAILS(x))
    return {"y": float(open(f"{WORK}/answer.txt").read())}
""",
    "solver in Python": """
def simulate(x):
    if FAILS(x) == "false":
        pathlib.Path("answer.txt").write_text(repr(x))
    time.sleep(0.01)
    return {"y": float(open("answer.txt").read())}
""",
}


def deck_study(kind, runs, share):
    fails = f"FAILS = lambda x: str(x < {share}).lower()"
    return python_study(PRELUDE + fails + DECKS[kind], runs)


def assert_own_results(store, share):
    data = flat(store)
    assert np.array_equal(data["y"], np.where(data["x"] < share, np.nan, data["x"]), equal_nan=True)


@pytest.mark.parametrize("kind", DECKS)
def test_each_run_has_its_own_result_or_fails_with_its_solver(sweep, kind):
    write("answer.txt", "7")
    result = sweep(strewn.Study.from_file(deck_study(kind, 40, 0.2)))
    assert_own_results(result, 0.2)
    assert all("answer.txt" in failure["reason"] for failure in result.summary()["failures"])
    assert not list(Path().glob(".strewn*"))


def test_workers_that_share_only_the_studys_folder_take_turns(here):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        for number, worker in enumerate(client.nthreads()):
            (own := here / f"tmp{number}").mkdir()
            client.run(lambda folder: os.environ.update(TMPDIR=folder), str(own), workers=[worker])
        result = strewn.run(strewn.Study.from_file(deck_study("relative", 120, 0.1)), "s", client)
    assert_own_results(result, 0.1)
    assert any("Runs took turns" in warning for warning in result.summary()["warnings"])


def test_fresh_processes_learn_the_solvers_file_from_the_store(sweep):
    path = deck_study("no deck", 10, 0.3)
    sweep(strewn.Study.from_file(path, method="random"), store="s")
    result = sweep(strewn.Study.from_file(path, method="random", runs=30), store="s")
    assert_own_results(result, 0.3)


def test_logs_and_result_files_stay_and_their_runs_do_not_wait(sweep):
    source = f"""{PRELUDE}
def simulate(x):
    with open("log.txt", "a") as log:
        print(x, file=log)
    os.makedirs("results", exist_ok=True)
    pathlib.Path(f"results/{{x}}.in").write_text(open("gain.txt").read())
    start = time.time()
    solve(x, f"sleep 0.05; cat results/{{x}}.in", f"results/{{x}}.out")
    return {{"y": float(open(f"results/{{x}}.out").read()), "start": start, "end": time.time()}}
"""
    write("gain.txt", "3")
    study = strewn.Study.from_file(python_study(source, 24))
    result = sweep(study, store="s")
    data = flat(result)
    assert (set(data["y"]), result.summary()["warnings"]) == ({3}, [])
    assert sorted(map(float, Path("log.txt").read_text().split())) == sorted(data["x"])
    assert len(os.listdir("results")) == 48
    assert (np.sort(data["start"])[1:] < np.sort(data["end"])[:-1]).any()
    for path in Path("results").iterdir():
        path.unlink()
    assert sweep(study, store="s").summary()["chunks"]["computed"] == 0


def test_a_cache_that_a_program_builds_is_no_left_over(sweep):
    source = f"""{PRELUDE}
def simulate(x):
    if not os.path.exists("mesh.txt"):
        os.system("sleep 0.1; echo 5 > $$.part; mv $$.part mesh.txt")
    os.system("true")
    return {{"y": float(open("mesh.txt").read())}}
"""
    assert set(flat(sweep(strewn.Study.from_file(python_study(source, 20))))["y"]) == {5}


def test_waiting_for_a_turn_is_no_timeout_and_no_deadlock(sweep):
    source = """
        import pathlib, time

        def simulate(x):
            files = [pathlib.Path(name) for name in ("ab" if x < 0.5 else "ba")]
            for file in files:
                file.write_text(repr(x))
                time.sleep(0.3)
            return {"y": sum(float(file.read_text()) for file in files) / 2}
    """
    assert_own_results(sweep(strewn.Study.from_file(python_study(source, 6, "timeout = 1.1"))), 0)


def test_each_run_starts_where_loading_ended(sweep):
    source = """
        import os
        os.chdir("data")

        def simulate(x):
            os.chdir("inner")
            return {"y": x * float(open("gain.txt").read())}
    """
    write("data/inner/gain.txt", "1")
    assert_own_results(sweep(strewn.Study.from_file(python_study(source, 20))), 0)


@pytest.mark.parametrize(
    "body",
    [
        """solve(x, f"echo {x!r}", "res.txt")
    os.rename("res.txt", f"{x}.kept")
    return {"y": float(open(f"{x}.kept").read())}""",
        """solve(x, f"echo {x!r}", "res.txt")
    return {"y": float(subprocess.check_output(["cat", "res.txt"]))}""",
        """script = f"echo {x!r} > run.log; sleep 0.02; cat run.log"
    return {"y": float(subprocess.check_output(script, shell=True))}""",
        """solve(x, f"echo {x!r}", "out/$$.txt")
    return {"y": float(max(HERE.glob("out/*.txt"), key=os.path.getmtime).read_text())}""",
    ],
    ids=["renamed", "read by a program", "read in a script", "newest"],
)
def test_a_result_that_python_does_not_open_by_one_name_is_the_runs_own(sweep, body):
    os.mkdir("out")
    result = sweep(
        strewn.Study.from_file(python_study(f"{PRELUDE}def simulate(x):\n    {body}", 40))
    )
    assert_own_results(result, 0)
    assert not any("side by side before" in each for each in result.summary()["warnings"])


def test_programs_with_logs_and_files_of_their_own_are_left_alone(sweep):
    source = f"""{PRELUDE}
def simulate(x):
    script = f"echo {{x}} >> calls.txt; echo > solver.log; echo {{x}} > {{x}}.out; sleep 0.05"
    subprocess.run(script, shell=True)
    y = float(subprocess.check_output(["cat", f"{{x}}.out"]))
    return {{"y": y}}
"""
    result = sweep(strewn.Study.from_file(python_study(source, 40)))
    assert_own_results(result, 0)
    assert (len(Path("calls.txt").read_text().split()), result.summary()["warnings"]) == (40, [])


def test_no_run_fails_on_a_cache_that_another_is_writing(sweep):
    source = """
        import json, time

        def simulate(x):
            time.sleep(x / 50)
            cache = json.load(open("cache.json"))
            with open("cache.json", "w") as file:
                time.sleep(0.02)
                json.dump(cache | {repr(x): x}, file)
            return {"y": x}
    """
    write("cache.json", "{}")
    assert_own_results(sweep(strewn.Study.from_file(python_study(source, 40))), 0)


def test_a_cache_that_a_first_run_finds_half_written_is_no_solvers_file(sweep):
    source = """
        import json, os, time

        def until(condition):
            deadline = time.monotonic() + 30
            while not condition() and time.monotonic() < deadline:
                time.sleep(0.001)

        try:
            os.mkdir("leader")
            leads = True
        except FileExistsError:
            leads = False

        def simulate(x):
            if leads:
                until(lambda: os.path.isdir("followed"))
            else:
                os.makedirs("followed", exist_ok=True)
                until(lambda: os.path.isdir("torn") or not os.path.getsize("cache.json"))
            try:
                cache = json.load(open("cache.json"))
            except ValueError:
                os.makedirs("torn", exist_ok=True)
                raise
            with open("cache.json", "w") as file:
                until(lambda: os.path.isdir("torn"))
                json.dump(cache | {repr(x): x}, file)
            return {"y": x}
    """
    write("cache.json", "{}")
    assert_own_results(sweep(strewn.Study.from_file(python_study(source, 40))), 0)
    assert os.path.isdir("torn")
