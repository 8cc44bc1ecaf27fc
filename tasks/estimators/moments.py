"""An output's spread, shape and range."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from strewn.tasks.estimators.base import (
    OUTPUT,
    CaseRuns,
    Output,
    OutputEstimator,
    OutputRuns,
    Statistic,
    known,
)
from strewn.tasks.estimators.shape import has_untried_values
from strewn.tasks.statistics.moments import Moments
from strewn.tasks.statistics.plans import State
from strewn.tasks.statistics.sample import Sample

_YES_OR_NO = (
    "{} is only ever 0 or 1, which a few points cannot measure: put [limits] on the quantity "
    "behind it, or use a sampling design."
)
_FLAT = (
    f"{OUTPUT} is constant at this design's few points, but may vary between them. Do not trust "
    "its spread or probability: check with a sampling design."
)


@dataclass(frozen=True)
class Dispersion(Statistic):
    std: float | None = None  # of a sample, with n − 1 as the divisor
    skewness: float | None = None
    kurtosis: float | None = None  # 3 for a normal
    min: float | None = None  # of a sample, as is the next
    max: float | None = None


class MomentsEstimator(OutputEstimator[Dispersion]):
    """Its state is what the designs start from, so every other estimator has it too."""

    state, key = Moments, "moments"

    @classmethod
    def update(cls, sample: Sample, outputs: Sequence[str]) -> Moments:
        return Moments.of([sample.arrays[name] for name in outputs])

    @classmethod
    def update_each(cls, samples: Sequence[Sample], outputs: Sequence[str]) -> Sequence[State]:
        """Many short samples of one length are taken together."""
        sizes = [sample.size for sample in samples]
        if len(samples) < 8 or (most := max(sizes)) > 4096:
            return super().update_each(samples, outputs)
        full = (sample for sample, size in zip(samples, sizes, strict=True) if size == most)
        together = iter(Moments.of_each(np.array([[s.arrays[k] for k in outputs] for s in full])))
        pairs = zip(samples, sizes, strict=True)
        return [next(together) if size == most else cls.update(s, outputs) for s, size in pairs]

    def of_sample(self, case: CaseRuns, runs: OutputRuns) -> Dispersion:
        _, low, high, _, *shape = runs.spread
        low, high = low + runs.turn, high + runs.turn
        doubts = () if runs.column.centre is None else runs.output.variable.doubts(low, high)
        return Dispersion(*map(known, (*shape, low, high)), doubts=doubts)

    def of_points(self, case: CaseRuns, runs: OutputRuns) -> Dispersion:
        seen, doubts = runs.seen, []
        if has_untried_values(case, runs):
            if (seen.low, seen.high) == (0, 1) and seen.two_valued:
                doubts.append(_YES_OR_NO.format(runs.column))
            if seen.high - seen.low <= 1e-14 * abs(seen.mean) and not runs.output.smooth:
                doubts.append(_FLAT)
        return Dispersion(*map(known, runs.spread[4:]), doubts=tuple(doubts))

    def of_nothing(self, output: Output) -> Dispersion:
        return Dispersion()
