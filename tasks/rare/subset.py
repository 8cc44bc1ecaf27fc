"""Subset simulation (Au and Beck 2001), by conditional sampling (Papaioannou et al. 2015)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from strewn.tasks.arrays import Floats, Ints
from strewn.tasks.rare.trials import Search, Stream, Trials, rounded
from strewn.tasks.statistics.replicates import students_reach

_CHAIN = 7  # points in a chain, so each level is a seventh of the last
_ACCEPTED = 0.35
_LEAST_PROBABILITY = 1e-16
_LEAST_GAIN = 1e-3  # of a margin's scatter, in two levels


@dataclass(frozen=True)
class Descent:
    """The last level that was reached."""

    end: Literal["reached", "flat", "stalled", "budget"]
    level: float  # its probability
    scores: Floats
    margins: Floats  # by side
    least: Floats
    ancestors: Ints  # in the first level
    first: Floats  # the first level's least margins, which are a plain sample's
    failed_near: float  # the share of the last level's new runs that failed

    @property
    def probability(self) -> float:
        return self.level * float(np.mean(self.least < 0))

    def contributions(self) -> Floats:
        """To the probability, by ancestor. They are nearly independent (Chan and Lai 2013)."""
        count = len(self.least)
        return np.bincount(self.ancestors, self.least < 0, count) * self.level / count


def pooled(descents: Sequence[Descent]) -> tuple[float, float, float]:
    """The probability, its relative error, and how many of those a 95% interval reaches."""
    parts = np.concatenate([each.contributions() for each in descents]) / len(descents)
    if not (total := float(parts.sum())):
        return 0.0, math.inf, 0.0
    squares = float(((parts / total) ** 2).sum())
    error = math.sqrt(max(squares - 1 / len(parts), 0) / max(1 - squares, 0.5))
    return total, error, students_reach(max(round(1 / squares), 3))


def descend(
    trials: Trials, stream: Stream, size: int, affords: Callable[[int], bool]
) -> Search[Descent]:
    """`affords` says whether a further level of so many runs may be made."""
    scores = rounded(stream.normal(size, trials.dimension))
    margins = yield from trials.at("subset", scores)
    if trials.scales is None:
        trials.scale_by(margins)
    least = first = trials.least(margins)
    ancestors, level, step, failed = np.arange(size), 1.0, 0.7, float(np.isnan(first).mean())
    thresholds: list[float] = []

    def ended(how: Literal["reached", "flat", "stalled", "budget"]) -> Descent:
        return Descent(how, level, scores, margins, least, ancestors, first, failed)

    while np.count_nonzero(least < 0) <= size // _CHAIN:
        ranked = np.where(np.isnan(least), np.inf, least)
        threshold = float(np.partition(ranked, size // _CHAIN)[size // _CHAIN])
        # The point that sets the threshold is dropped, or each level would add a bias (Bréhier
        # et al. 2016). Where margins come in steps, the lowest step may have to stay.
        if not (ranked < threshold).any() and 2 * np.count_nonzero(ranked == threshold) < size:
            threshold = math.nextafter(threshold, math.inf)
        if not len(seeds := np.flatnonzero(ranked < threshold)):
            return ended("stalled" if thresholds else "flat")
        thresholds.append(threshold)
        gain = thresholds[-3] - threshold if len(thresholds) > 2 else math.inf
        if level < _LEAST_PROBABILITY or gain < _LEAST_GAIN * threshold:
            return ended("stalled")
        if not affords(size - len(seeds)):
            return ended("budget")
        level *= len(seeds) / size
        seeds = seeds[np.argsort(stream.uniform(len(seeds)))]
        chains, failures, made = [(scores[seeds], margins[seeds], ancestors[seeds])], 0, 0
        while (count := min(len(seeds), size - len(seeds) - made)) > 0:
            here, before, parents = chains[-1]
            here, before, parents = here[:count], before[:count], parents[:count]
            # This move keeps the standard normal, so only the margin decides whether it is taken.
            moved = rounded(math.sqrt(1 - step**2) * here + step * stream.normal(*here.shape))
            found = yield from trials.at("subset", moved)
            taken = (trials.least(found) < threshold)[:, None]
            chains.append((np.where(taken, moved, here), np.where(taken, found, before), parents))
            step = min(step * math.exp(1.5 * (taken.mean() - _ACCEPTED)), 1.0)
            failures, made = failures + int(np.isnan(trials.least(found)).sum()), made + count
        scores, margins, ancestors = map(np.concatenate, zip(*chains, strict=True))
        least, failed = trials.least(margins), failures / made
    return ended("reached")
