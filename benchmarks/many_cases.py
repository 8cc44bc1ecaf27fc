"""Time and peak memory of studies with very many cases or areas: many_cases.py [CASES ...]."""

import json
import random
import shutil
import sys
import tempfile
from pathlib import Path

from measure import EXAMPLES, STREWN, measure

STUDY = """
[inputs]
a = { dist = "normal", mean = 0, std = 1 }
b = { dist = "normal", mean = 0, std = 1 }
k = 1
[outputs]
y = "k * a + b"
[limits]
y = { max = 2 }
[cases]
file = "cases.csv"
[design]
runs = 100
"""


def formula_cases(folder, count):
    draw = random.Random(0).random
    rows = (f"c{i},{draw():.5f},{1 + draw():.5f}\n" for i in range(count))
    (folder / "cases.csv").write_text("case,a,k\n" + "".join(rows))
    (folder / "study.toml").write_text(STUDY)
    return ["study.toml"]


def many_areas(folder, count):
    """The trajectory example, with a grid of boxes along its track."""
    shutil.copytree(EXAMPLES / "trajectory", folder, dirs_exist_ok=True)
    features = []
    for i in range(count):
        west, south = 150 + 0.2 * (i // 10), 29 + 0.2 * (i % 10)
        corners = [(0, 0), (0.2, 0), (0.2, 0.2), (0, 0.2), (0, 0)]
        ring = [[west + x, south + y] for x, y in corners]
        features.append({"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}})
    collection = {"type": "FeatureCollection", "features": features}
    (folder / "areas.geojson").write_text(json.dumps(collection))
    return ["trajectory.toml", "--runs", 1024]


def timed(make, count):
    with tempfile.TemporaryDirectory() as folder:
        return measure(*STREWN, "run", *make(Path(folder), count), cwd=folder)


if __name__ == "__main__":
    sizes = [int(float(each)) for each in sys.argv[1:]] or [10_000, 100_000]
    studies = [(f"{size:,} cases × 100 runs of a formula", formula_cases, size) for size in sizes]
    studies.append(("the trajectory example × 1,000 areas × 1,024 runs", many_areas, 1000))
    print("| study | seconds | peak MB |\n|---|---:|---:|")
    for title, make, size in studies:
        timed(make, 10)  # fills the compile cache
        result = timed(make, size)
        print(f"| {title} | {result.seconds:.1f} | {result.peak_mb:.0f} |", flush=True)
