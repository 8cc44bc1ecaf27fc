"""What no program can avoid, each part alone on one core. Prints their seconds."""

import json
import sys
import time
from pathlib import Path

import numpy as np
from formula import MEAN, STD

from strewn.tasks.flight.vacuum_impact import VacuumImpact

BLOCK, NAMES = 50_000, ("x", "y", "z", "vx", "vy", "vz")
rng, model, seconds = np.random.default_rng(1), VacuumImpact(), {}
states = dict(zip(NAMES, (MEAN + STD * rng.standard_normal((BLOCK, 6))).T.copy(), strict=True))
raw = rng.bytes((9 * 8 + 1) * BLOCK)
model.compute(states)
for name, work in {
    "six normals": lambda _: rng.standard_normal((6, BLOCK)),
    "kernel": lambda _: model.compute(states),
    "raw bytes": lambda i: Path(f"{i}.bin").write_bytes(raw),
}.items():
    started = time.perf_counter()
    for i in range(int(sys.argv[1]) // BLOCK):
        work(i)
    seconds[name] = time.perf_counter() - started
print(json.dumps(seconds))
