"""Runs a command and reports its wall time and the peak memory of its largest process."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

EXAMPLES = Path(__file__).parent.parent / "strewn" / "examples"
IMPACT = EXAMPLES / "impact" / "impact.toml"
STREWN = [sys.executable, "-m", "strewn"]


class Measurement(NamedTuple):
    seconds: float
    peak_mb: float
    output: str


def measure(*command: object, cwd: str | Path | None = None) -> Measurement:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=errors, cwd=cwd)
        # The kernel's own high-water mark, over the process and every child that it waited for.
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise RuntimeError(f"{command} failed:\n{errors.read()}")
        unit = 1e-6 if sys.platform == "darwin" else 1024e-6
        return Measurement(seconds, usage.ru_maxrss * unit, output.read())


@contextmanager
def family_peak() -> Iterator[list[float]]:
    """The most MB that this process's descendants held together, sampled 20 times a second."""
    peak, done = [0.0], threading.Event()

    def watch() -> None:
        while not done.wait(0.05):
            with suppress(psutil.Error):
                children = psutil.Process().children(recursive=True)
                peak[0] = max(peak[0], sum(each.memory_info().rss for each in children) / 1e6)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield peak
    finally:
        done.set()


def in_scratch(*command: object) -> Measurement:
    with tempfile.TemporaryDirectory() as folder:
        return measure(*command, cwd=folder)


def median_of(repeats: int, work: Callable[[], Measurement]) -> Measurement:
    return sorted(work() for _ in range(repeats))[repeats // 2]
