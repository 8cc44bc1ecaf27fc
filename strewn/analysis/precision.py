"""Whether a sweep has reached the standard errors that its study asks for."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from strewn.study.schema import DesignTable
from strewn.tasks.statistics.mean import Mean, nearly_normal
from strewn.tasks.statistics.moments import Spread
from strewn.tasks.statistics.replicates import Replication
from strewn.tasks.statistics.tails import Tail

Json = dict[str, Any]

LEAST_REPLICATES = 8  # with fewer, a lucky agreement would end the sweep too soon
_LEAST_EVENTS = 25


def error_to_stop_on(
    spread: Spread, mean: Mean, tail: Tail, runs: Replication, unusual: float
) -> float | str:
    """The standard error, or why it cannot be believed yet.

    A rule that stops at the first small error picks out the samples that understate it: those
    that have missed a tail or a rare event. So the onus is on the sample. `unusual` is the least
    chance that a discrete input leaves its usual value.
    """
    if not spread.std > 0:
        return "it has not varied, as when a rare event is yet to be seen"
    if unusual < 1 and unusual * spread.count < _LEAST_EVENTS:
        return "too few runs have had a discrete input's rarer values"
    if tail != Tail.LIGHT:
        return "its tail may be too heavy for a standard error"
    if not nearly_normal(spread):
        return "it is too skewed, or its events too rare, for so few runs"
    if mean.from_replicates and runs.count >= LEAST_REPLICATES:
        return mean.standard_error
    if runs.independent:
        return max(mean.standard_error, spread.std / math.sqrt(spread.count))
    return f"it takes {LEAST_REPLICATES} replicates to measure"


def target_entry(design: DesignTable, cases: Sequence[Mapping[str, float | str]]) -> Json:
    """How the worst case stands against each target."""
    outputs: dict[str, Json] = {}
    for name, target in design.standard_error.items():
        found = [case[name] for case in cases if name in case] or ["no run has succeeded"]
        note = next((each for each in found if isinstance(each, str)), None)
        outputs[name] = {
            "target": target,
            "standard_error": None if note else max(found),
            "note": note,
        }
    met = all(not e["note"] and e["standard_error"] <= e["target"] for e in outputs.values())
    return {"met": met, "max_runs": design.max_runs, "outputs": outputs}


def shortfall(target: Json, done: int) -> str:
    doubts = [(name, each["note"]) for name, each in target["outputs"].items() if each["note"]]
    why = "".join(f" That of {name} is not known: {note}." for name, note in doubts[:3])
    return f"The standard error is not as small as asked, after {done:,} runs.{why}"
