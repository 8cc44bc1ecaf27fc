"""Time and peak memory of a long curve, whose bands must be numpy's: curves.py [RUNS [POINTS]]."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import STREWN, family_peak, measure

import strewn

MODEL = """
import numpy as np

def ring(frequency, damping):
    t = np.linspace(0, 10, {points})
    return {{"t": t, "x": np.exp(-np.outer(damping, t)) * np.cos(np.outer(frequency, t))}}
"""
STUDY = """
model = {{ python = "model.py:ring", vectorized = true }}
design = {{ runs = {runs} }}
[inputs]
frequency = {{ dist = "normal", mean = 6, std = 0.2 }}
damping = {{ dist = "lognormal", mean = 0.3, cv = 0.2 }}
[outputs]
x = {{ axis = "t" }}
undershoot = "min(x)"
"""

if __name__ == "__main__":
    given = [int(float(each)) for each in sys.argv[1:]]
    runs, points = [*given, *(100_000, 1000)[len(given) :]]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.py").write_text(MODEL.format(points=points))
        Path(folder, "study.toml").write_text(STUDY.format(runs=runs))
        with family_peak() as peak:
            result = measure(*STREWN, "run", "study.toml", "--json", cwd=folder)
        found = json.loads(result.output)["cases"][0]["curves"]["x"]
        values = strewn.open(Path(folder, "study.zarr")).to_xarray()["x"].values[0, 0]
    wanted = {level: np.quantile(values, float(level), axis=0) for level in found["quantiles"]}
    wanted |= {"mean": values.mean(axis=0), "std": values.std(axis=0, ddof=1)}
    gap = max(
        np.abs((found | found["quantiles"])[key] - each).max() for key, each in wanted.items()
    )
    print(f"{runs:,} runs of {points:,} points take {result.seconds:.1f} s.")
    print(f"The largest process held {result.peak_mb:.0f} MB, and all together {peak[0]:.0f} MB.")
    print(f"The largest difference from numpy's bands, mean and std is {gap:.1e}.")
    sys.exit(bool(gap > 1e-12))
