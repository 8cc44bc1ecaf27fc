"""What a process does for the first time, when several threads or processes do it at once."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from harness import write
from services import DaskCluster

from strewn.cluster.graph import Graph

# A package whose modules import each other, as zarr's and scipy's do, slowly enough to be caught.
KNOT = {
    "knot/__init__.py": "",
    "knot/left.py": "import time\nA = 1\ntime.sleep(0.5)\nfrom knot.right import B\nC = B",
    "knot/right.py": "import time\ntime.sleep(0.5)\nfrom knot.left import A\nB = A",
}


def python(script, **environment):
    command = [sys.executable, "-c", script]
    return subprocess.check_output(command, env=os.environ | environment, text=True).strip()


def test_tasks_on_a_fresh_worker_never_see_a_half_made_module(here):
    from distributed import Client

    for name, source in KNOT.items():
        write(here / "cluster" / name, source)

    def task(number):
        import importlib
        import time

        if number % 2:
            time.sleep(0.2)
            return importlib.import_module("knot.right").B
        from knot.left import C

        return C

    with (
        DaskCluster(here / "cluster", threads=8, env={"PYTHONPATH": "."}) as cluster,
        Client(cluster.address, set_as_default=False) as client,
    ):
        client.wait_for_workers(1)
        assert Graph(client).each("t", task, range(8)) == [1] * 8


def test_an_import_that_waits_for_another_threads_import_ends(here):
    write("late.py", "")
    write(
        "eager.py",
        "import threading\nt = threading.Thread(target=__import__, args=['late'])\n"
        "t.start()\nt.join()",
    )
    script = (
        "import sys, strewn.cluster.imports as i; i._STALLED_SECONDS = 0.1; "
        "import eager; print('late' in sys.modules)"
    )
    assert python(script) == "True"


@pytest.fixture
def run_kernel(here):
    write("k.py", "from strewn.tasks.compiled import kernel\n@kernel\ndef half(x): return x / 2")
    return lambda script: python(f"from k import half\n{script}", NUMBA_CACHE_DIR=str(here / "c"))


def test_processes_that_save_a_kernel_at_once_do_not_mix_up_its_code(run_kernel):
    # Each finds no index; the first one's index lands last, and the second one's code.
    run_kernel("half(3.0)")
    indices = {path: path.read_bytes() for path in Path("c").rglob("*.nbi")}
    for path in indices:
        path.unlink()
    run_kernel("half(3j)")
    for path, content in indices.items():
        path.write_bytes(content)
    assert run_kernel("print(half(3.0), sum(half.stats.cache_hits.values()))") == "1.5 1"


def test_a_damaged_kernel_cache_is_made_again(run_kernel):
    run_kernel("half(3.0)")
    for path in Path("c").rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:20])
    script = "print(half(3.0), sum(half.stats.cache_hits.values()))"
    assert [run_kernel(script), run_kernel(script)] == ["1.5 0", "1.5 1"]
