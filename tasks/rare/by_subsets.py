"""Subset simulation alone."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from strewn.tasks.rare.doubts import (
    CHECK_IT,
    NOISY,
    is_noisy,
    nothing_found,
    shortfall,
)
from strewn.tasks.rare.finding import Events, Finding
from strewn.tasks.rare.form import DesignPoint
from strewn.tasks.rare.regions import beyond
from strewn.tasks.rare.subset import Descent, descend, pooled
from strewn.tasks.rare.trials import Budget, Search, Trials, in_step


def by_subsets(trials: Trials, budget: Budget) -> Search[Finding]:
    """As many independent descents as the budget allows."""
    size, descents = max(budget.effort // 22, 21), list[Descent]()
    first = yield from descend(
        trials, trials.stream(1), size, lambda more: trials.runs + more <= budget.most - size - 4
    )
    if not first.probability:
        return nothing_found(trials, first.first, first)
    noisy = yield from is_noisy(trials, first.scores, first.margins)
    cost = trials.runs
    descents.append(first)
    spread = max(-float(ndtri(min(first.probability, 0.5))) / 1.7, 1.5)
    wide = spread * trials.stream(0).normal(size, trials.dimension)
    wide = wide[trials.least((yield from trials.at("search", wide))) < 0]
    # Each may take two levels more than the first. Those that are run together all fit.
    while count := min((budget.most - trials.runs) // (cost + 2 * size), len(descents)):
        if (
            budget.relative_error
            and len(descents) > 3
            and pooled(descents)[1] <= budget.relative_error
        ):
            break
        streams = (trials.stream(1 + len(descents) + i) for i in range(count))
        searches = [descend(trials, each, size, _Purse(cost + size).pays) for each in streams]
        descents += yield from in_step(searches)
    value, error, reach = pooled(descents)
    interval = value * math.exp(-reach * error), min(value * math.exp(1.3 * reach * error), 1.0)
    seen, doubts = Events(trials), shortfall(error, budget)
    for each in descents:
        broken = each.least < 0
        seen.note(each.scores[broken], each.margins[broken], np.full(broken.sum(), each.level))
    regions = seen.regions([])
    known = [DesignPoint.seen(each.direction, 0) for each in regions]
    if np.count_nonzero(~beyond(wide, known, 0.3)) > 0.15 * len(wide) or trials.has_flat_side:
        doubts.append(f"There may be failure regions that no descent went to. {CHECK_IT}")
    if any(not each.probability for each in descents):
        doubts.append(f"Some descents found no failure, so the probability may be low. {CHECK_IT}")
    doubts += [f"{NOISY}, which subset simulation explores poorly. {CHECK_IT}"] * noisy
    failed = None
    if trials.failed:  # in the bulk, and on the way down
        unknown = np.mean([np.isnan(e.first).mean() + e.level * e.failed_near for e in descents])
        failed = value, min(value + float(unknown), 1.0)
        interval = interval[0], min(interval[1] * failed[1] / value, 1.0)
    return Finding(value, interval, error, failed, None, regions, tuple(doubts), True)


@dataclass
class _Purse:
    runs: int

    def pays(self, more: int) -> bool:
        self.runs -= more
        return self.runs >= 0
