"""Largest error and time of each reordering method: normal inputs, every target 0.5."""

import itertools
import time

import numpy as np

import strewn
from strewn.tasks.runs.block import Block

METHODS = ("iman-conover", "spectral", "updated", "anneal")
NORMAL = {"dist": "normal", "mean": 0, "std": 1}


def trial(method: str, runs: int, inputs: int, seed: int) -> tuple[float, float]:
    names = [f"x{i}" for i in range(inputs)]
    started = time.perf_counter()
    study = strewn.Study(
        inputs=dict.fromkeys(names, NORMAL),
        correlation={
            "method": method,
            "pairs": [[*p, 0.5] for p in itertools.combinations(names, 2)],
        },
        outputs={"y": "x0"},
        design={"runs": runs, "seed": seed},
    )
    values = study.sampler.draw(Block(range(1), range(1), range(runs)))
    seconds = time.perf_counter() - started
    return np.abs(np.corrcoef(list(values.values())) - 0.5)[
        np.triu_indices(inputs, 1)
    ].max(), seconds


if __name__ == "__main__":
    trial("anneal", 8, 3, 0)  # compiles
    print(f"| runs × inputs | {' | '.join(METHODS)} | anneal, seconds |\n|---|{'---:|' * 5}")
    for runs, inputs in ((16, 4), (64, 6), (1000, 10), (1000, 50), (100_000, 6)):
        worst = [
            np.max([trial(m, runs, inputs, seed) for seed in range(3)], axis=0) for m in METHODS
        ]
        errors = " | ".join(f"{error:.0e}" for error, _ in worst)
        print(f"| {runs:,} × {inputs} | {errors} | {worst[-1][1]:.2f} |", flush=True)
