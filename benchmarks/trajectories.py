"""The drag model's speed on one core, and a sweep over many small cases."""

import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np
import tomli_w
from measure import IMPACT, STREWN, in_scratch, median_of

from strewn.tasks.flight.drag_impact import DragImpact

RUNS = 20_000

if __name__ == "__main__":
    study, rng = tomllib.loads(IMPACT.read_text()), np.random.default_rng(0)
    states = {
        name: rng.normal(entry["mean"], entry["variance"] ** 0.5, RUNS)
        for name, entry in study["inputs"].items()
    }
    DragImpact().compute(states | {"ballistic_coefficient": np.full(RUNS, 500.0)})
    for beta in (500.0, 15.0, 0.5):
        started = time.perf_counter()
        _, status = DragImpact().compute(states | {"ballistic_coefficient": np.full(RUNS, beta)})
        rate = np.count_nonzero(status == 0) / (time.perf_counter() - started)
        print(f"β = {beta:g}: {rate:,.0f} runs a second")
    study["design"] = {"method": "unscented"}
    study["cases"] = {"columns": {"vx": np.linspace(-2400, -1800, 600).tolist()}}
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "cases.toml")).write_text(tomli_w.dumps(study))
        seconds = median_of(3, lambda: in_scratch(*STREWN, "run", path)).seconds
    print(f"600 cases × 13 sigma points: {seconds:.1f} s")
