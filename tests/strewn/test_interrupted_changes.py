"""No command that changes a store hides or loses a finished run, wherever it is stopped."""

import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from harness import (
    COMMAND,
    NORMAL,
    ROOT,
    UNIT,
    assert_close,
    assert_same_arrays,
    background,
    cli_json,
    every_moment,
    flat,
    python_study,
    statistics,
    wait_until,
)

import strewn

# Runs fail for two reasons, which share a status.
TABLES = {
    "inputs": {"x": NORMAL, "w": UNIT},
    "outputs": {"y": "x + sqrt(w - 0.1)", "z": "sqrt(x + 1.2)"},
}


def study(method="random", **design):
    return strewn.Study(**TABLES, design={"method": method, **design})


def rows(store):
    strewn.open(store).export("rows.csv")
    return set(Path("rows.csv").read_text().splitlines()[1:])


def assert_readable(store, client, earlier):
    result, found = strewn.open(store), rows(store)
    summary = result.summary(client)
    assert found >= earlier
    assert summary["done"] == result.status()["done"] == len(found)
    assert summary["failed"] == result.status()["failed"]
    assert not summary["damaged"]
    table, data = pd.read_csv("rows.csv"), result.to_xarray()[["y", "run_status"]]
    y, counted = summary["cases"][0]["outputs"]["y"], table
    if y["standard_error_from"] == "replicates":  # then the mean is of the finished ones
        counted = table.groupby("replicate").filter(lambda runs: len(runs) == summary["runs"])
    assert y["mean"] == pytest.approx(counted["y"].mean())
    assert (data["run_status"] != 255).sum() == len(found)
    assert float(data["y"].mean()) == pytest.approx(table["y"].mean())
    return found


@pytest.mark.parametrize(
    ("first", "larger", "chunk_size"),
    [
        ({"runs": 40}, {"runs": 70}, 16),
        ({"runs": 40, "replicates": 2}, {"runs": 20_000}, None),
        ({"method": "lhs", "runs": 20, "outputs_only": True}, {"replicates": 3}, 16),
        ({"runs": 40}, {"standard_error": {"y": 1e-9}, "max_runs": 100}, 32),
    ],
    ids=["runs", "new chunks", "replicates", "a precision"],
)
def test_an_extension_may_stop_at_any_moment(sweep, client, monkeypatch, first, larger, chunk_size):
    answer = statistics(sweep(study(**first), store="s", chunk_size=chunk_size).summary())
    earlier, arrays = rows("s"), strewn.open("s").to_xarray().load()
    assert len(answer["failures"]) == 2
    with every_moment("s", monkeypatch, most=5) as moments:
        final = sweep(study(**first | larger), store="s").summary()
    for moment in moments:
        found = assert_readable(moment, client, earlier)
        again = sweep(study(**first), store=moment)
        assert statistics(again.summary()) == answer
        assert again.summary()["chunks"]["computed"] == 0
        assert again.to_xarray().equals(arrays)
        assert rows(moment) == found
    assert_close(
        statistics(sweep(study(**first | larger), store=moment).summary()), statistics(final)
    )
    assert_same_arrays(moment, "s")


def test_taking_an_extension_back_may_stop_at_any_moment(sweep, client, monkeypatch):
    answer, earlier = statistics(sweep(study(runs=40), store="s").summary()), rows("s")
    with every_moment("s", monkeypatch, most=60) as moments:
        sweep(study(runs=20_000), store="s")
    recut = next(each for each in moments if strewn.open(each).status()["total"] > 40)
    assert strewn.open(recut).report("partial.html", client)["done"] == 40
    with pytest.raises(strewn.StoreError, match="different study"):
        sweep(study(runs=40, seed=1), store=recut)
    with every_moment(recut, monkeypatch, most=5) as moments:
        sweep(study(runs=40), store=recut)
    assert strewn.open(recut).status()["state"] == "complete"
    assert flat(recut)["y"].shape == (40,)
    for moment in moments:
        assert_readable(moment, client, earlier)
        assert statistics(sweep(study(runs=40), store=moment).summary()) == answer


def test_a_study_with_a_precision_gives_its_answer_after_a_stricter_one(sweep, monkeypatch):
    first = study(runs=16, standard_error={"y": 0.1}, max_runs=2000)
    answer = statistics(sweep(first, store="s", chunk_size=64).summary())
    with every_moment("s", monkeypatch, most=60) as moments:
        sweep(first.with_design(standard_error={"y": 1e-9}), store="s")
    unfinished = [each for each in moments if strewn.open(each).status()["state"] == "partial"]
    assert answer["target"]["met"]
    for moment in unfinished[0], unfinished[-1]:
        assert statistics(sweep(first, store=moment).summary()) == answer


def test_a_comparison_gives_its_first_answer(client, here, monkeypatch):
    def answer(store, runs):
        found = strewn.compare(study(runs=runs), ["random", "sobol"], store, client, chunk_size=24)
        return found["cases"]

    first = answer("s", 32)
    with every_moment("s", monkeypatch, most=3) as moments:
        answer("s", 64)
    assert [answer(moment, 32) for moment in moments] == [first] * len(moments)


def test_a_retry_may_stop_at_any_moment(sweep, client, here, monkeypatch):
    source = """
        import os

        def simulate(x):
            if x < 0.3 and os.path.exists("broken"):
                raise OSError("no licence")
            return {"y": x}
    """
    flaky = strewn.Study.from_file(python_study(source, runs=20))
    Path("broken").touch()
    sweep(flaky, store="s", chunk_size=10)
    Path("broken").unlink()
    successes = {row for row in rows("s") if row.endswith(",0")}
    with every_moment("s", monkeypatch, most=5) as moments:
        assert sweep(flaky, store="s", retry_failed=True).summary()["failed"] == 0
    for moment in moments:
        assert len(assert_readable(moment, client, successes)) == 20
        assert_same_arrays(sweep(flaky, store=moment, retry_failed=True), "s")


def test_replacing_leaves_the_old_runs_or_the_new_and_never_both(sweep, monkeypatch):
    sweep(study(runs=20), store="s", chunk_size=10)
    old = rows("s")
    with pytest.raises(strewn.SweepError):
        sweep(
            **TABLES | {"outputs": {"y": "sqrt(-w)"}},
            design={"runs": 99},
            store="s",
            overwrite=True,
        )
    assert rows("s") == old
    with every_moment("s", monkeypatch) as moments:
        sweep(study(runs=20, seed=1), store="s", chunk_size=10, overwrite=True)
    new = rows("s")
    for moment in moments:
        assert rows(moment) == old or rows(moment) <= new


def test_a_replicate_is_finished_only_with_every_run(sweep, client, monkeypatch):
    from strewn.cluster.survey import surveyed
    from strewn.results.runs import run_reader
    from strewn.storage.creation import open_store

    sweep(study(runs=10, replicates=3), store="s", chunk_size=20)
    for larger, finished in (({"replicates": 4}, [1, 1, 1, 0]), ({"runs": 11}, [0, 0, 0])):
        store = shutil.copytree("s", f"s{len(finished)}")
        with every_moment(store, monkeypatch) as moments:
            sweep(study(**{"runs": 10, "replicates": 3} | larger), store=store)
        with surveyed(run_reader(open_store(str(moments[0].resolve()))), client) as (_, survey):
            assert survey.finished_replicates(0).tolist() == finished


@pytest.mark.slow
def test_ctrl_c_after_a_mistyped_size_costs_no_run(here):
    source = """
        import os, time

        def simulate(x):
            time.sleep(0.1)
            with open("calls", "a") as log:
                print(x, file=log)
            return {"y": x}
    """
    first = ["run", python_study(source, 20), "--method", "random", "--workers", 2]
    answer = cli_json(*first)
    with background([*COMMAND, *first, "--runs", "4e6"]) as process:
        wait_until(lambda: strewn.open("study.zarr").status()["total"] > 20)
        wait_until(lambda: len(list(here.glob("study.zarr/_strewn/checkpoints/*/0.0.0.bin"))))
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait() == 130
    assert strewn.open("study.zarr").status()["done"] >= 20
    made = len(np.loadtxt("calls"))
    assert statistics(cli_json(*first)) == statistics(answer)
    assert len(np.loadtxt("calls")) == made
    # The first chunk's checkpoint had at least the next two runs.
    assert cli_json(*first, "--runs", 22)["done"] >= 22
    assert len(np.loadtxt("calls")) == made


@pytest.mark.parametrize("store", ["recut", "grown"])
def test_runs_that_the_first_release_hid_come_back(sweep, client, here, store):
    """It finished 40 runs, and was interrupted in extending them."""
    shutil.copytree(ROOT / "tests/fixtures/broken_off", here, dirs_exist_ok=True)
    first = set(Path("first.csv").read_text().splitlines()[1:])
    assert assert_readable(store, client, first) == first
    assert sweep(strewn.Study.from_file("study.toml"), store=store).summary()["done"] == 40
    assert rows(store) == first
    assert not Path("calls").exists()
