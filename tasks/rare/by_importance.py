"""The default method: explore, shape a density, and answer from one sample of it alone."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from strewn.tasks.rare.doubts import (
    FLAT,
    LARGER,
    MORE,
    NOISY,
    is_noisy,
    nothing_found,
    shortfall,
)
from strewn.tasks.rare.finding import Events, Finding, Region
from strewn.tasks.rare.fitting import about, fitted
from strewn.tasks.rare.form import DesignPoint
from strewn.tasks.rare.importance import Pool, Weights, block_sizes, final_sample, guarded
from strewn.tasks.rare.mixture import Bell, Mixture
from strewn.tasks.rare.regions import design_points, from_the_origin
from strewn.tasks.rare.subset import Descent, descend, pooled
from strewn.tasks.rare.trials import Budget, Search, Trials

# Of the effort: the most that may have been spent by the end of each stage.
_BY_SUBSET, _BY_SEARCH, _BY_ADAPTING = 0.42, 0.62, 0.72
_LADDER = (2.0, 3.0, 4.0, 1.5, 1.0)  # spreads to try while nothing has been found
_LEAST_EFFORT = 2000


def by_importance(trials: Trials, budget: Budget, subsets: bool = True) -> Search[Finding]:
    """Without `subsets`, FORM does the exploring."""
    effort, dimension, pool = budget.effort, trials.dimension, Pool(trials)
    size, origin, stream = max(effort // 25, 21), np.zeros(dimension), trials.stream(1)
    descent, points, doubts = None, list[DesignPoint](), list[str]()
    if subsets:
        descent = yield from descend(
            trials, stream, size, lambda more: trials.runs + more <= _BY_SUBSET * effort
        )
        scores, margins, plain = descent.scores, descent.margins, descent.first
        index = -float(ndtri(min(descent.probability or descent.level / size, 0.5)))
    else:
        yield from pool.sample("search", Mixture.of(Bell.round(origin)), stream, size)
        trials.scale_by(margins := pool.margins[0])
        scores, plain = pool.scores[0], trials.least(margins)
        points = yield from from_the_origin(trials, int(0.2 * effort))
        index = min((each.index for each in points), default=4.5)
    noisy = yield from is_noisy(trials, scores, margins)

    # A wide sample meets a distant region that no slope leads to, however many inputs there are.
    wide = float(np.clip(index / 1.7, 1.5, 3.5))
    for std, count in ((wide, max(effort // 10, size)), *((each, size) for each in _LADDER)):
        yield from pool.sample("search", Mixture.of(Bell.round(origin, std)), stream, count)
        found = len(pool.weighed()[1]) + np.count_nonzero(trials.least(margins) < 0)
        if found >= 10 or points or trials.runs + size > _BY_SEARCH * effort:
            break
    searched = np.concatenate([scores, *pool.scores]), np.concatenate([margins, *pool.margins])
    unexplored = 0.0
    if not noisy:
        room = int(min(0.2 * effort, _BY_SEARCH * effort - trials.runs))
        points, unexplored = yield from design_points(trials, *searched, points, room)
    if not (found or points or trials.failed):
        return nothing_found(trials, plain, descent)

    starts = [(0.5, about(points))] if points else []
    if descent and descent.end != "flat":
        order = np.argsort(descent.ancestors, kind="stable")
        near = order[
            descent.least[order] <= max(np.nanquantile(descent.least, 0.5, method="lower"), 0)
        ]
        starts.append((0.5, fitted(scores[near], np.ones(len(near)), points)))
    starts += [(0.2, fit)] if (fit := pool.fit(points)) else []
    density = guarded(Mixture.blend(starts or pool.densities), points, dimension, wide)
    yields, count = list[float](), max(effort // 14, 21)
    while trials.runs + count <= _BY_ADAPTING * effort:
        yields.append((yield from pool.sample("adapt", density, stream, count)))
        if fit := pool.fit(points):
            density = guarded(fit, points, dimension, wide)
        if len(yields) > 1 and yields[-1] > 0.1:
            break

    seen, blocks = Events(trials), block_sizes(budget.most - trials.runs, dimension)
    events, either = yield from final_sample(
        trials, density, list(blocks), budget.relative_error, seen.note
    )
    if not events.hits:
        return _unmeasured(
            either,
            nothing_found(trials, plain, descent),
            searched_in_vain=not (found or points or len(pool.weighed()[1])),
        )
    if trials.has_flat_side or (descent and descent.end == "flat"):
        doubts.append(f"{FLAT} A wide search looked for its failures, and may have missed some.")
    if noisy:
        doubts.append(
            f"{NOISY}. The probability allows for that, unless failure comes mostly from rare "
            "noise, which cannot be steered: make the noise an input."
        )
    thorough = len(doubts)
    if effort < _LEAST_EFFORT:
        doubts.append(f"So few runs may well miss a whole failure region. {LARGER}")
    elif points and unexplored > 0.03 and seen.share_outside(points) < unexplored / 2:
        doubts.append(
            "The search met more failure regions than it had runs to locate, and the sample may "
            f"have missed some. {LARGER}"
        )
    doubts += _disagreement(events, descent, pool)
    found_all = len(doubts) == thorough and not events.uneven
    doubts += _sample_doubts(events, budget)
    return replace(_from_weights(events, either, seen.regions(points), doubts), explored=found_all)


def _from_weights(
    events: Weights, either: Weights, regions: Sequence[Region], doubts: Sequence[str]
) -> Finding:
    bounds = min(events.mean, 1.0), min(either.mean, 1.0)
    interval = events.interval[0], max(events.interval[1], either.interval[1])
    failed = bounds if either.hits > events.hits else None
    return Finding(bounds[0], interval, events.error, failed, None, regions, tuple(doubts))


def _unmeasured(either: Weights, blank: Finding, searched_in_vain: bool) -> Finding:
    assert blank.interval
    if either.hits:
        top = max(blank.interval[1], either.interval[1])
        said = "No failure was found among the runs that succeeded, so the interval is wide."
        bounds = 0.0, min(either.mean, 1.0)
        blank = replace(blank, interval=(0.0, top), with_failed=bounds, doubts=(said,))
    missed = f"The search met failures, but the sample that was to measure them met none. {LARGER}"
    return blank if searched_in_vain else replace(blank, probability=None, doubts=(missed,))


def _sample_doubts(events: Weights, budget: Budget) -> list[str]:
    uneven = (
        f"The weights are uneven: one run carries {events.largest / events.sums[0]:.0%} of the "
        f"probability, so its interval may be too narrow. {MORE}"
    )
    return [uneven] * events.uneven + shortfall(events.error, budget)


def _disagreement(events: Weights, descent: Descent | None, pool: Pool) -> list[str]:
    """Only a higher figure is a worry: an earlier stage may well have missed a region."""
    weights = np.exp(pool.weighed()[1])
    earlier: list[tuple[str, float, float]] = []  # each stage's figure, and its relative error
    if len(weights):  # without its weightiest run, which may be luck
        error = float(1.3 * np.linalg.norm(weights) / (weights.sum() or 1))
        earlier.append(("the earlier samples", float(weights.sum() - weights.max()), error))
    if descent and descent.probability:
        value, error, _ = pooled([descent])
        earlier.append(("subset simulation", value, 0.15 + error))
    return [
        f"The stages disagree: {name} gave {value:.2g}, and the final sample {events.mean:.2g}. "
        f"It may have missed part of a failure region. {LARGER}"
        for name, value, error in earlier
        if value > events.mean * math.exp(min(3.5 * math.hypot(error, events.error), 30))
    ][:1]
