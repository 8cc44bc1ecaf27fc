"""When a search cannot tell, in the words that the methods share."""

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.rare.finding import Finding
from strewn.tasks.rare.subset import Descent
from strewn.tasks.rare.trials import Budget, Search, Trials
from strewn.tasks.statistics.proportions import clopper_pearson

_VAGUE = 0.25  # a relative error
MORE = "Raise rare.max_runs."
LARGER = "Ten times the rare.max_runs explores further."
FLAT = (
    "A limit is flat: nearly all runs have the same margin, so nothing leads towards failure. "
    "Put the limit on an output that varies smoothly."
)
NOISY = "The limit is noisy: runs with the same inputs differ"
CHECK_IT = 'Check it with method = "auto".'


def nothing_found(trials: Trials, plain: Floats, descent: Descent | None) -> Finding:
    """Only plain runs give a bound that holds whatever the limit's shape."""
    failed = int(np.isnan(plain).sum())
    said = f"No failure was found. The interval is that of {len(plain):,} plain runs."
    if descent and descent.level < 1:
        reached = f" The search went on to a probability of about {descent.level:.0e}"
        said += reached + (f", and its runs ran out. {LARGER}" if descent.end == "budget" else ".")
    level = trials.has_flat_side or (descent and descent.end == "flat")
    flat = (FLAT,) if level and failed < len(plain) / 2 else ()
    return Finding(0.0, (0.0, clopper_pearson(failed, len(plain))[1]), doubts=(said, *flat))


def is_noisy(trials: Trials, scores: Floats, margins: Floats) -> Search[bool]:
    """Whether the first few of these runs, made again, move by much beside the margins' scatter."""
    again = trials.least((yield from trials.at("repeat", scores[:4])))
    with np.errstate(invalid="ignore"):
        gaps = np.abs(again - trials.least(margins[:4]))
    return bool(np.isfinite(gaps).any() and np.mean(gaps[np.isfinite(gaps)]) > 0.02)


def shortfall(error: float, budget: Budget) -> list[str]:
    spent = (
        f"The budget of {budget.most:,} runs allows no more: the relative error is {error:.2g}. "
    )
    return [spent + MORE] * (error > (budget.relative_error or _VAGUE))
