"""First uses under load: python benchmarks/fresh_workers.py [TRIALS].

Each trial starts a scheduler and a worker of 8 threads that have imported nothing of Strewn's, and
runs one study on them. Every fifth worker also starts with an empty numba cache.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import IMPACT, STREWN

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

from harness import python_study
from services import DaskCluster

MODEL = "def simulate(x):\n    return {'y': x * x}"


def trial(study: Path, runs: int, cold: bool) -> str | None:
    """What went wrong, if anything."""
    with tempfile.TemporaryDirectory() as folder:
        cache = {"NUMBA_CACHE_DIR": f"{folder}/numba"} if cold else None
        with DaskCluster(Path(folder, "cluster"), threads=8, env=cache) as cluster:
            flags = ["--cluster", cluster.file, "--runs", runs, "--chunk-size", runs // 32]
            command = [*STREWN, "run", study, "--store", f"{folder}/s.zarr", "--json", *flags]
            done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        return done.stderr.strip().splitlines()[-1]
    summary = json.loads(done.stdout)
    return None if (summary["done"], summary["failed"]) == (runs, 0) else "runs are missing"


if __name__ == "__main__":
    trials, failed = int(sys.argv[1]) if sys.argv[1:] else 20, False
    with tempfile.TemporaryDirectory() as home:
        os.chdir(home)
        studies = {"impact": (IMPACT, 32_000), "Python model": (python_study(MODEL).resolve(), 320)}
        for name, (study, runs) in studies.items():
            errors = [error for i in range(trials) if (error := trial(study, runs, i % 5 == 0))]
            print(f"{name}: {trials - len(errors)} of {trials} succeeded", *errors, sep="\n  ")
            failed |= bool(errors)
    sys.exit(failed)
