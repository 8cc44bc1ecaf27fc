"""How often the 95% intervals hold the truth: python benchmarks/coverage.py [PART] [TRIALS]

The parts are intervals (the default), tails, derivatives, ellipses and yields. Trials go through
the product's own designs, estimators and stopping rule, but in memory. The first trial of every
cell of intervals is repeated through a real store, and must agree. The exit status is 1 if a cell
of intervals, ellipses or yields is under 90%.
"""

import logging
import math
import shutil
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

if __name__ == "coverage":  # numba looks for a package of that name, from any script in this folder
    raise ImportError("this is a benchmark, not the coverage package")

import numpy as np
from scipy import stats

import strewn
from strewn.methods.precision import at_first_size, next_size
from strewn.results.case_summary import CasePlans
from strewn.results.summary import Precision
from strewn.tasks.estimators.base import PartialStatistics
from strewn.tasks.estimators.first_pass import case_samples
from strewn.tasks.estimators.moments import MomentsEstimator
from strewn.tasks.runs.batch import Batch
from strewn.tasks.runs.block import Block
from strewn.tasks.statistics.plans import carried_out
from strewn.tasks.statistics.sample import Sample

NORMAL = {"dist": "normal", "mean": 0, "std": 1}
DESIGNS = ("random", "lhs", "tlhs", "sobol")
RUNS, REPLICATES, KILLED_AFTER = 1024, 8, 4.5  # replicates
SUM = "(a + b + c) / sqrt(3)"
# The formula, a limit or None for the mean, the truth, and the standard error to stop at.
QUANTITIES = {
    "mean of a + b + c": ("a + b + c", None, 0.0, 0.02),
    "mean of exp(a + b / 2)": ("exp(a + b / 2)", None, math.exp(0.625), 0.03),
    "mean of exp(2 a)": ("exp(2 * a)", None, math.exp(2), 0.5),
    "P = 0.1, three inputs": (SUM, stats.norm.isf(0.1), 0.1, 4e-3),
    "P = 0.1, one input": ("a", stats.norm.isf(0.1), 0.1, 4e-3),
    "P = 0.001, three inputs": (SUM, stats.norm.isf(1e-3), 1e-3, 3e-4),
    "P = 0.001, one input": ("a", stats.norm.isf(1e-3), 1e-3, 3e-4),
}


def summarised(study, blocks=None):
    """The one case's result, as if just these blocks were stored."""
    experiment, samples, status = study.experiment, [], []
    sampler, outputs = experiment.sampler, tuple(experiment.formulas)
    for block in blocks or [Block(*map(range, sampler.shape))]:
        batch = Batch.start(sampler, block)
        arrays = experiment.evaluate(batch) | batch.inputs
        status.append(batch.outcome.status())
        samples.append(case_samples(block, arrays, status[-1])[0])
    sample = Sample.joined(samples)
    states = {MomentsEstimator.key: MomentsEstimator.update(sample, outputs)}
    partial = PartialStatistics(sum(map(len, status)), sample.size, states=states)
    finished = np.bincount(sample.replicates, sample.counts, sampler.replicates) == sampler.shape[2]
    plans = CasePlans(study.tables, sampler, outputs, {0: partial})
    return carried_out(plans.plan(0, partial, finished), sample)


def finished(study):
    case = summarised(study)
    return case.to_dict(), case.warnings


def killed(study):
    whole, part = int(KILLED_AFTER), int(KILLED_AFTER % 1 * RUNS)
    spans = (range(whole), range(RUNS)), (range(whole, whole + 1), range(part))
    case = summarised(study, [Block(range(1), *span) for span in spans])
    # Every partial sweep says that it is one, and that excuses no miss.
    return case.to_dict(), [text for text in case.warnings if "unfinished" not in text]


def stopped(study):
    study = at_first_size(study, None)
    while True:
        case = summarised(study)
        target = Precision.of(study.tables.design, [case])
        if not (larger := next_size(study, target)):
            return case.to_dict(), case.warnings + target.shortfall(0)
        study = larger


STATES = {"finished": finished, "one replicate": finished, "killed": killed, "stopped": stopped}


def study_of(quantity, method, state, seed):
    formula, limit, _, error = QUANTITIES[quantity]
    design = {"method": method, "runs": RUNS, "replicates": REPLICATES, "seed": seed}
    if state == "one replicate":
        design["replicates"] = 1
    elif state == "stopped":
        targets = {"y" if limit is None else "beyond": error}
        design |= {"runs": 64, "replicates": 1, "standard_error": targets, "max_runs": 1 << 17}
    return strewn.Study(
        inputs=dict.fromkeys("abc", NORMAL),
        outputs={"y": formula}
        | ({"beyond": f"y >= {limit}"} if limit and state == "stopped" else {}),
        limits={"y": {"min": limit}} if limit else {},
        design=design,
        analysis={"quantiles": [], "sensitivity": False},
    )


def interval_in(entry):
    return entry["outputs"]["y"].get("interval", entry["outputs"]["y"]["interval_of_mean"])


def through_a_store(study, state, client):
    folder = Path(tempfile.mkdtemp(), "store")
    result = strewn.run(study, folder, client, chunk_size=RUNS // 2 if state == "killed" else None)
    if state == "killed":
        (folder / "_strewn/finished.json").unlink()
        for record in sorted(folder.glob("_strewn/commits/*"))[int(2 * KILLED_AFTER) :]:
            record.unlink()
        result = strewn.open(folder)
    entry = result.summary(client)["cases"][0]
    shutil.rmtree(folder.parent)
    return entry


def cell(quantity, method, state, trials, client):
    """The shares of trials whose interval holds the truth, that warn, and that do either."""
    counts = np.zeros(3)
    for seed in range(trials):
        study = study_of(quantity, method, state, seed)
        entry, warnings = STATES[state](study)
        low, high = interval_in(entry)
        if not seed:
            stored = interval_in(through_a_store(study, state, client))
            np.testing.assert_allclose(stored, (low, high), rtol=1e-8, atol=1e-12)
        holds = low <= QUANTITIES[quantity][2] <= high
        counts += holds, bool(warnings), holds or bool(warnings)
    return counts / trials


def intervals(trials):
    from distributed import Client

    print(f"| interval of | sweep | {' | '.join(f'`{name}`' for name in DESIGNS)} |")
    print("|---|---|" + "---:|" * len(DESIGNS))
    worst = 1.0
    with Client(processes=False, n_workers=1, dashboard_address="127.0.0.1:0") as client:
        for quantity in QUANTITIES:
            for i, state in enumerate(STATES):
                cells = [cell(quantity, method, state, trials, client) for method in DESIGNS]
                shown = [
                    f"{100 * holds:.0f}"
                    + f" ({100 * warns:.0f} warn, {100 * either:.0f} either)" * bool(warns >= 0.1)
                    for holds, warns, either in cells
                ]
                print(f"| {'' if i else quantity} | {state} | {' | '.join(shown)} |", flush=True)
                worst = min(worst, *(either for *_, either in cells))
    print(f"\nIn the worst cell, {worst:.1%} of {trials} trials held the truth or warned.")
    return worst >= 0.9


TAILS = {
    "exponential": ({"dist": "scipy.expon"}, "a"),
    "lognormal, σ = 0.5": (NORMAL, "exp(a / 2)"),
    "lognormal, σ = 1": (NORMAL, "exp(a)"),
    "Student's t, 5 degrees": ({"dist": "scipy.t", "df": 5}, "a"),
    "atan of a Cauchy input": ({"dist": "scipy.cauchy"}, "atan(a)"),
    "lognormal, σ = 2": (NORMAL, "exp(2 * a)"),
    "Pareto(1.5) input: no variance": ({"dist": "scipy.pareto", "b": 1.5}, "a"),
    "Pareto(0.8) input: no mean": ({"dist": "scipy.pareto", "b": 0.8}, "a"),
    "Cauchy input: no mean": ({"dist": "scipy.cauchy"}, "a"),
    "ratio of normals: no mean": (NORMAL, "abs(a / (1 + b / 2))"),
}


def tails(trials):
    sizes = (100, 1000, 10_000)
    print(f"| output | {' | '.join(f'{runs:,} runs' for runs in sizes)} |\n|---|---:|---:|---:|")
    for name, (first, formula) in TAILS.items():
        tables = {"inputs": {"a": first, "b": NORMAL}, "outputs": {"y": formula}}
        shares = []
        for runs in sizes:
            designs = ({"method": "random", "runs": runs, "seed": seed} for seed in range(trials))
            said = (summarised(strewn.Study(**tables, design=each)).warnings for each in designs)
            shares.append(np.mean([any("heavy tail" in text for text in each) for each in said]))
        print(f"| {name} | {' | '.join(f'{share:.0%}' for share in shares)} |", flush=True)
    return True


# The true derivatives by the mean of a, with P(y ≤ 1) for the probability.
_STD = math.sqrt(math.e**0.5 - math.e**0.25)
SLOPES = {
    "a": {"mean": 1, "std": 0, "probability": -stats.norm.pdf(1)},
    "a + 3 * b": {"mean": 1, "std": 0, "probability": -stats.norm(0, 10**0.5).pdf(1)},
    "exp(a / 2)": {"mean": math.exp(0.125) / 2, "std": _STD / 2, "probability": -stats.norm.pdf(0)},
}


def derivatives(trials):
    print(
        "| output | runs | of the mean | of the std | of a probability |\n|---|---:|---:|---:|---:|"
    )
    for formula, truths in SLOPES.items():
        tables = {"inputs": {"a": NORMAL, "b": NORMAL}, "outputs": {"y": formula}}
        for runs in (64, 1024):
            held = defaultdict(list)
            for seed in range(trials):
                design = {"method": "random", "runs": runs, "seed": seed}
                study = strewn.Study(**tables, limits={"y": {"max": 1}}, design=design)
                y = summarised(study).to_dict()["outputs"]["y"]
                for key, truth in truths.items():
                    if (error := y["sensitivity_errors"]["a"][key]) is not None:
                        held[key].append(abs(y["sensitivity"]["a"][key] - truth) < 1.96 * error)
            shown = " | ".join(f"{np.mean(held[key]):.0%}" for key in truths)
            print(f"| `{formula}` | {runs:,} | {shown} |", flush=True)
    return True


# East and north, and the standard deviations along their principal axes.
CLOUDS = {
    "normal, 3 to 1": ("2.4 * a + 0.6 * b", "1.8 * a - 0.8 * b", 3, 1),
    "normal, round": ("a", "b", 1, 1),
    "normal, 1.2 to 1": ("1.2 * a", "b", 1.2, 1),
    "curved": ("3 * a", "a * a + b", 3, 3**0.5),
    "skewed": ("5 * exp(a / 2)", "b", 5 * _STD, 1),
}


def table(rows, titles, cells):
    print(f"| {' | '.join(titles)} |\n|---|" + "---:|" * (len(titles) - 1))
    worst = 1.0
    for name, row in rows.items():
        found = [np.atleast_1d(each) for each in cells(*row)]
        shown = (", ".join(f"{100 * share:.0f}" for share in each) for each in found)
        print(f"| {name} | {' | '.join(shown)} |", flush=True)
        worst = min(worst, *map(min, found))
    return worst >= 0.9


def ellipses(trials):
    designs = [("random", 30), ("random", 200), ("random", 5000), ("sobol", 256)]

    def holds(east, north, truths, design):
        study = strewn.Study(
            inputs={"a": NORMAL, "b": NORMAL},
            outputs={"east": east, "north": north},
            analysis={"ellipses": [{"sigma": 1, "of": ["east", "north"]}], "sensitivity": False},
            design=design,
        )
        (found,) = summarised(study).to_dict()["ellipses"]
        ends = found["semi_major_interval"], found["semi_minor_interval"]
        return [low <= truth <= high for (low, high), truth in zip(ends, truths, strict=True)]

    def cells(east, north, *truths):
        for method, runs in designs:
            each = ({"method": method, "runs": runs, "seed": seed} for seed in range(trials))
            yield np.mean([holds(east, north, truths, design) for design in each], axis=0)

    return table(CLOUDS, ["cloud", *(f"`{name}`, {runs:,}" for name, runs in designs)], cells)


def yields(trials):
    """Of two outputs with a correlation of 0.8, and the same limit."""

    def holds(limit, truth, design):
        study = strewn.Study(
            inputs={"a": NORMAL, "b": NORMAL},
            outputs={"p": "a", "q": "0.8 * a + 0.6 * b"},
            limits={name: {"max": limit} for name in "pq"},
            analysis={"quantiles": [], "sensitivity": False},
            design=design,
        )
        low, high = summarised(study).to_dict()["yield"]["interval"]
        return low <= truth <= high

    def cells(limit):
        truth = stats.multivariate_normal(cov=[[1, 0.8], [0.8, 1]]).cdf([limit, limit])
        for method in DESIGNS:
            size = {"method": method, "runs": 256, "replicates": REPLICATES}
            yield np.mean([holds(limit, truth, size | {"seed": seed}) for seed in range(trials)])

    rows = {"78%": (1,), "99.0%": (2.5,)}
    return table(rows, ["yield", *(f"`{name}`" for name in DESIGNS)], cells)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    words = sys.argv[1:]
    count = int(words.pop()) if words and words[-1].isdigit() else 400
    parts = {each.__name__: each for each in (intervals, tails, derivatives, ellipses, yields)}
    sys.exit(not parts[words[0] if words else "intervals"](count))
