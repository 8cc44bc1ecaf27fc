"""The errors of Sobol indices: python benchmarks/indices.py [errors | speed] [TRIALS]

`speed` needs PEER_PYTHON, a Python that has SALib. The exit status is 1 if a target is missed.
"""

import json
import logging
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import tomli_w
from distributed import Client
from measure import STREWN, in_scratch, median_of

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from problems import INDEXED

import strewn

DESIGNS = [("sobol", 64), ("sobol", 256), ("lhs", 2000), ("saltelli", 256), ("saltelli", 4096)]
KINDS = ("first", "total")


def cell(problem, design, trials, client):
    """Over the trials that gave indices: the largest error, at its 95th percentile."""
    errors, held = [], []
    for seed in range(trials):
        study = strewn.Study(**problem.tables(), design=design | {"seed": seed})
        with tempfile.TemporaryDirectory() as folder:
            summary = strewn.run(study, Path(folder, "store"), client).summary()
        if found := summary["cases"][0]["outputs"]["y"]["indices"]:
            truths = np.array([problem.first, problem.total]).round(6)
            values = np.array([[each[kind] for each in found.values()] for kind in KINDS])
            ends = np.array([[each[f"{k}_interval"] for each in found.values()] for k in KINDS])
            errors.append(np.abs(values - truths).max())
            held.append((ends[..., 0] <= truths) & (truths <= ends[..., 1]))
    if not errors:
        return "withheld", 1.0
    least, given = np.mean(held, axis=0).min(), len(errors) / trials
    text = f"{np.quantile(errors, 0.95):.4f}, {least:.0%}" + f" ({1 - given:.0%} withheld)" * (
        given < 1
    )
    return text, 1 - given * (1 - least)


def errors(trials):
    print(f"| function | {' | '.join(f'`{name}`, {runs:,}' for name, runs in DESIGNS)} |")
    print("|---|" + "---:|" * len(DESIGNS))
    worst = 1.0
    with Client(processes=False, n_workers=1, dashboard_address="127.0.0.1:0") as client:
        for name, problem in INDEXED.items():
            row = [cell(problem, {"method": m, "runs": n}, trials, client) for m, n in DESIGNS]
            print(f"| {name} | {' | '.join(text for text, _ in row)} |", flush=True)
            worst = min(worst, *(share for _, share in row))
    return worst >= 0.9


def speed(trials):
    tables = INDEXED["Ishigami's"].tables() | {"design": {"method": "saltelli", "runs": 2**18}}
    with tempfile.TemporaryDirectory() as folder:
        (study := Path(folder, "study.toml")).write_text(tomli_w.dumps(tables))
        ours = median_of(5, lambda: in_scratch(*STREWN, "run", study, "--json"))
    script = Path(__file__).parent / "peers" / "with_salib.py"
    theirs = median_of(3, lambda: in_scratch(os.environ["PEER_PYTHON"], script.resolve()))
    found = json.loads(ours.output)["cases"][0]["outputs"]["y"]["indices"].values()
    mine = [[each[kind] for each in found] for kind in KINDS]
    np.testing.assert_allclose(mine, json.loads(theirs.output), atol=2e-3)
    for name, each in (("Strewn", ours), ("SALib", theirs)):
        print(f"{name}: {each.seconds:.1f} s, {each.peak_mb:.0f} MB")
    return theirs.seconds >= 5 * ours.seconds


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    words = sys.argv[1:]
    count = int(words.pop()) if words and words[-1].isdigit() else 100
    sys.exit(not {"errors": errors, "speed": speed}[words[0] if words else "errors"](count))
