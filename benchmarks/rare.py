"""The errors of `strewn rare`: python benchmarks/rare.py [challenge | traps | island] [SEEDS]

With PEER_PYTHON set to a Python that has OpenTURNS, the challenge runs its methods too. The exit
status is 1 if the challenge misses its targets, or the island's two answers disagree.
"""

import json
import logging
import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
from distributed import Client
from measure import IMPACT

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from problems import CHALLENGE, TRAPS

import strewn

PEER = Path(__file__).parent / "peers" / "rare_with_openturns.py"
ISLAND = [[[[130.227, 17.2], [130.28, 17.2], [130.28, 17.3], [130.227, 17.3]]]]


def rms(values, truth):
    return float(np.sqrt(np.mean((np.array(values, float) / truth - 1) ** 2)))


def tried(problem, seeds, client, **rare):
    """Its RMS error, and how often its interval holds the truth, it warns, and it does either."""
    studies = (
        strewn.Study(**problem.tables(), rare=rare, design={"seed": i}) for i in range(seeds)
    )
    found = []
    for study in studies:
        with tempfile.TemporaryDirectory() as folder:
            found.append(strewn.rare(study, Path(folder, "store"), client))
    ends = np.array([each["interval"] or (0, 0) for each in found]).T
    holds = (ends[0] <= problem.probability) & (problem.probability <= ends[1])
    warns = np.array([bool(each["warnings"]) for each in found])
    error = rms([each["probability"] or 0 for each in found], problem.probability)
    return error, holds.mean(), warns.mean(), (holds | warns).mean(), found[0]["model_runs"]


def peer(problem, method, seeds):
    if not (python := os.environ.get("PEER_PYTHON")):
        return "-"
    if method == "nais" and len(problem.inputs) > 50:
        return "too slow"
    asked = json.dumps([problem.inputs, problem.margin, method, seeds])
    values, runs = json.loads(subprocess.check_output([python, PEER, asked]))
    return f"{rms(values, problem.probability):.0%} ({runs:,.0f})"


def by_form(problem, client):
    error, _, warns, _, runs = tried(problem, 1, client, method="form")
    found = "no answer" if error == 1 else f"{error:.0%}" if error < 10 else "far out"
    return f"{found} ({runs:,}){', warns' * bool(warns)}"


def challenge(seeds, client):
    print("| problem | inputs | probability | `auto` | holds | `form` | OpenTURNS subset | NAIS |")
    print("|---|" + "---:|" * 7)
    rows = []
    for name, problem in CHALLENGE.items():
        rows.append(row := tried(problem, seeds, client))
        cells = [
            name,
            len(problem.inputs),
            f"{problem.probability:.2e}",
            f"{row[0]:.1%}",
            f"{row[1]:.0%}",
        ]
        cells += [by_form(problem, client), *(peer(problem, k, seeds) for k in ("subset", "nais"))]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
    errors, holds, warns, *_ = np.array(rows).T
    print(f"\n{holds.mean():.1%} of the intervals held the truth, and {warns.mean():.1%} warned.")
    return sorted(errors)[5] <= 0.05 and errors.max() <= 0.2 and holds.mean() >= 0.9


def traps(seeds, client):
    print("| problem | inputs | `auto` | holds | warns | either | `subset` | either | `form` |")
    print("|---|" + "---:|" * 8)
    for name, problem in TRAPS.items():
        error, *shares, _ = tried(problem, seeds, client)
        subset = tried(problem, seeds, client, method="subset")
        cells = [f"{error:.1%}", *(f"{each:.0%}" for each in (*shares, subset[0], subset[3]))]
        cells = [name, str(len(problem.inputs)), *cells, by_form(problem, client)]
        print(f"| {' | '.join(cells)} |", flush=True)
    return True


def island(seeds, client):
    """Far out in the impact example's footprint, beside a plain sweep of 2e8 runs."""
    tables = tomllib.loads(IMPACT.read_text("utf-8"))
    tables["analysis"] = {"areas": {"island": ISLAND}, "quantiles": [], "sensitivity": False}
    found = strewn.rare(strewn.Study(**tables, rare={"area": "island"}), client=client)
    tables["design"] = {"method": "random", "runs": 200_000_000, "outputs_only": True}
    plain = strewn.run(strewn.Study(**tables), client=client).summary()["cases"][0]["areas"][
        "island"
    ]
    for name, each in (("10,000 runs of `rare`", found), ("2e8 plain runs", plain)):
        print(
            "{}: {:.3g}, from {:.3g} to {:.3g}".format(name, each["probability"], *each["interval"])
        )
    return (
        plain["interval"][0] <= found["interval"][1]
        and found["interval"][0] <= plain["interval"][1]
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    words = sys.argv[1:]
    count = int(words.pop()) if words and words[-1].isdigit() else 20
    part = {each.__name__: each for each in (challenge, traps, island)}[
        words[0] if words else "challenge"
    ]
    with Client(processes=False, n_workers=1, dashboard_address="127.0.0.1:0") as local:
        sys.exit(not part(count, local))
