"""Importance sampling: rounds that shape a density, and then one unbiased sample from it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.rare.fitting import about, effective_size, fitted, tempered
from strewn.tasks.rare.form import DesignPoint
from strewn.tasks.rare.mixture import Bell, Mixture, log_standard
from strewn.tasks.rare.trials import Search, Stream, Trials

_MOST_FITTED = 3000
_FAILED_SHARE = 0.25  # of the fit that goes to where the model fails, so that it too is measured
_BLOCK = 128
_MOST_VALUES = 1 << 21  # in a block


@dataclass
class Pool:
    """Samples from several densities, weighed as one from their blend (Veach and Guibas 1995)."""

    trials: Trials
    densities: list[tuple[float, Mixture]] = field(default_factory=list)  # with their runs
    scores: list[Floats] = field(default_factory=list)
    margins: list[Floats] = field(default_factory=list)

    def sample(self, stage: str, density: Mixture, stream: Stream, count: int) -> Search[float]:
        """Gives the effective share of it that is events."""
        scores = density.draw(stream, count, self.trials.dimension)
        margins = yield from self.trials.at(stage, scores)
        self.densities.append((count, density))
        self.scores.append(scores)
        self.margins.append(margins)
        events = scores[self.trials.least(margins) < 0]
        logs = log_standard(events) - density.log_density(events) if len(events) else np.zeros(0)
        return effective_size(np.exp(logs - logs.max(initial=-np.inf))) / count

    def weighed(self, events: bool = True) -> tuple[Floats, Floats]:
        """The events, or else the failed runs, and the logarithms of their probabilities."""
        least = self.trials.least(np.concatenate(self.margins))
        scores = np.concatenate(self.scores)[least < 0 if events else np.isnan(least)]
        logs = [math.log(count) + each.log_density(scores) for count, each in self.densities]
        return scores, log_standard(scores) - np.logaddexp.reduce(logs, axis=0)

    def fit(self, points: Sequence[DesignPoint]) -> Mixture | None:
        fits = []
        for share, events in ((1 - _FAILED_SHARE, True), (_FAILED_SHARE, False)):
            scores, logs = (each[-_MOST_FITTED:] for each in self.weighed(events))
            if len(logs):
                order = np.argsort(np.arange(len(logs)) % 2, kind="stable")
                weights = tempered(logs, min(len(logs) / 3, 30 + self.trials.dimension))
                fits.append(
                    (share, fitted(scores[order], weights[order], points if events else ()))
                )
        return Mixture.blend(fits) if fits else None


def guarded(fit: Mixture, points: Sequence[DesignPoint], dimension: int, wide: float) -> Mixture:
    """With parts that cover what the fit may have missed, and so bound the weights."""
    parts = [(0.76, fit), (0.12, fit.widened())]
    parts += ((0.025, Mixture.of(Bell.round(np.zeros(dimension), std))) for std in (1, wide))
    parts += [(0.07, about(points))] if points else []
    return Mixture.blend(parts)


@dataclass(frozen=True)
class Weights:
    """Of the runs in which something happened, summed to the first three powers."""

    runs: int = 0
    hits: int = 0
    sums: tuple[float, float, float] = (0.0, 0.0, 0.0)
    largest: float = 0.0

    def with_more(self, runs: int, weights: Floats) -> "Weights":
        first, second, third = (
            each + float((weights**k).sum()) for k, each in enumerate(self.sums, 1)
        )
        largest = float(weights.max(initial=self.largest))
        return Weights(self.runs + runs, self.hits + len(weights), (first, second, third), largest)

    @property
    def mean(self) -> float:
        return self.sums[0] / max(self.runs, 1)

    @property
    def error(self) -> float:
        """Relative."""
        if not self.sums[1]:
            return math.inf
        return math.sqrt(max(self.sums[1] / self.sums[0] ** 2 - 1 / self.runs, 0))

    @property
    def uneven(self) -> bool:
        """Whether a few runs carry it, so that a weightier one may well have been missed."""
        return self.largest > 0.05 * self.sums[0] or self.sums[0] ** 2 < 50 * self.sums[1]

    @property
    def interval(self) -> tuple[float, float]:
        """At 95%, on a log scale. The top allows for one more run like the weightiest."""
        reach = min(1.96 * self.error, 30)
        high = self.mean * math.exp(reach) + self.largest / self.runs
        return min(self.mean * math.exp(-reach), 1 - 3.7 / self.runs), min(high, 1.0)


def block_sizes(most: int, dimension: int) -> Iterator[int]:
    """A larger sample starts with the same blocks, so that it finds them in the store."""
    done, size = 0, min(_BLOCK, max(most // 4, 1))
    while done + size <= most:
        yield size
        done += size
        size *= 2 if done >= 32 * size and size * dimension < _MOST_VALUES else 1


def final_sample(
    trials: Trials,
    density: Mixture,
    blocks: Sequence[int],
    relative_error: float | None,
    note: Callable[[Floats, Floats, Floats], None],
) -> Search[tuple[Weights, Weights]]:
    """The weights of the events, and of those with the failed runs. `note` sees the events."""
    events, either, stream, at = Weights(), Weights(), trials.stream(0), 0
    while at < len(blocks):
        # With a precision to stop at, it is looked at each time the sample has grown by a quarter.
        room = max(events.runs // 4, 8 * _BLOCK) if relative_error else math.inf
        room = min(room, 8 * _MOST_VALUES / trials.dimension)
        count = max(int(np.searchsorted(np.cumsum(blocks[at:]), room, "right")), 1)
        batches = [density.draw(stream, size, trials.dimension) for size in blocks[at : at + count]]
        for scores, margins in zip(
            batches, (yield from trials.at_each("sample", batches)), strict=True
        ):
            least, at = trials.least(margins), at + 1
            kept = ~(least >= 0)
            weights = np.exp(log_standard(scores[kept]) - density.log_density(scores[kept]))
            broken = least[kept] < 0
            events = events.with_more(len(scores), weights[broken])
            either = either.with_more(len(scores), weights)
            note(scores[kept][broken], margins[kept][broken], weights[broken])
        if relative_error and events.error <= relative_error and not events.uneven:
            break
    return events, either
