"""The summary's derivatives with respect to each input's mean."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from strewn.analysis.case_summary import CaseSummary, Json
from strewn.tasks.arrays import Floats
from strewn.tasks.correlation.matrices import is_possible
from strewn.tasks.correlation.nataf import gaussian_for
from strewn.tasks.correlation.target import Target
from strewn.tasks.distributions.closed_form import Normal
from strewn.tasks.statistics.estimate import MOMENT_NAMES
from strewn.tasks.statistics.moments import Spread
from strewn.tasks.statistics.plans import Plan
from strewn.tasks.statistics.probability import Within
from strewn.tasks.statistics.sample import Quantity
from strewn.tasks.statistics.scores import Slopes, has_score, score_slopes

_MOST_PAIRS = 2000  # of an input and an output
_LEAST_RUNS = 30
_NO_SCORE = (
    "a sample gives no derivative for an input with bounds or steps, or one correlated with a "
    'non-normal input. "factorial" and "famm" do for the first kind.'
)


def sensitivity_entry(names: Sequence[str], moments: Floats, probability: Floats | None) -> Json:
    """For one output, from slopes shaped (4, input). An input with none gets None."""
    entry: Json = {}
    for i, name in enumerate(names):
        slopes = dict(zip(MOMENT_NAMES, moments[:, i].tolist(), strict=True))
        if probability is not None:
            slopes["probability"] = float(probability[i])
        entry[name] = None if math.isnan(slopes["mean"]) else slopes
    return entry


def missing_note(entry: Json, reason: str) -> Json:
    missing = [name for name, slopes in entry.items() if slopes is None]
    return {"sensitivity_note": f"None for {', '.join(missing)}: {reason}"} if missing else {}


@lru_cache(maxsize=4)
def _normal_mixing(target: Target) -> Floats | None:
    """Takes independent scores to those of the correlated inputs, if those are all normal."""
    block, mixing = np.ix_(target.linked, target.linked), np.eye(len(target.names))
    matrix = gaussian_for(target, [Normal(0, 1)] * len(target.names)).matrix[block]
    if not is_possible(matrix - 1e-6 * np.eye(len(matrix))):
        return None
    mixing[block] = np.linalg.inv(matrix)
    return mixing


def _usable(case: CaseSummary) -> tuple[list[int], Floats | None]:
    """The inputs that have a score, and the matrix that allows for their correlation."""
    target, sources = case.sampler.design.settings.target, case.case.sources
    usable = [i for i, source in enumerate(sources) if has_score(source)]
    if not target or not target.linked:
        return usable, None
    normal = all(i in usable and isinstance(sources[i], Normal) for i in target.linked)
    if not normal or (mixing := _normal_mixing(target)) is None:
        return [i for i in usable if i not in target.linked], None
    return usable, mixing[np.ix_(usable, usable)]


def sampled_sensitivities(
    case: CaseSummary, spreads: Mapping[Quantity, Spread], events: Mapping[Quantity, Within]
) -> Plan[list[Json]]:
    """The keys to add to each output's entry."""
    names = case.sampler.random_names
    if not case.tables.analysis.sensitivity or not names:
        return [{}] * len(spreads)
    if case.digest.succeeded < _LEAST_RUNS or len(names) * len(spreads) > _MOST_PAIRS:
        note = f"None: it takes {_LEAST_RUNS} runs, and at most {_MOST_PAIRS:,} inputs × outputs."
        return [{"sensitivity": None, "sensitivity_note": note}] * len(spreads)
    usable, mixing = _usable(case)
    inputs = {names[i]: case.case.sources[i] for i in usable}
    if not usable:
        return [_sampled_entry(names, Slopes({}, {}))] * len(spreads)
    found = yield from score_slopes(inputs, mixing, spreads, events)
    return [_sampled_entry(names, each) for each in found]


def _sampled_entry(names: Sequence[str], found: Slopes) -> Json:
    blank, noise = dict.fromkeys(names), {name: each["mean"] for name, each in found.errors.items()}
    entry: Json = {
        "sensitivity": blank | found.values,
        "sensitivity_error": blank | noise,
        "sensitivity_errors": blank | found.errors,
    }
    whole = len(found.values) == len(names)
    return entry if whole else entry | missing_note(entry["sensitivity"], _NO_SCORE)
