"""The share of runs in which something happened, with a 95% interval."""

import math
from functools import lru_cache
from typing import NamedTuple

from strewn.tasks.arrays import Mask
from strewn.tasks.statistics.replicates import UNSEEN_CROSSINGS, ReplicateSums, students_reach

_TAIL = 0.025
_ENOUGH_EVENTS = 30  # with fewer, the replicates' shares are too far from normal for Student's t


class Proportion(NamedTuple):
    hits: int
    count: int  # type: ignore[assignment]
    interval: tuple[float, float]
    from_replicates: bool

    @property
    def value(self) -> float:
        return self.hits / self.count

    @classmethod
    def of(cls, events: ReplicateSums, finished: Mask, misses: int = 0) -> "Proportion":
        """`misses` are further runs that are known not to be events."""
        if not misses and (scatter := events.scatter(finished)):
            # The scatter is that of the finished replicates, so the share must be theirs too.
            hits, count = map(round, events.among(finished).totals())
            # Stratified replicates can all agree by luck, and an interval of no width would lie.
            if scatter.standard_error > 1e-3 / count and min(hits, count - hits) >= _ENOUGH_EVENTS:
                error, share = max(scatter.standard_error, UNSEEN_CROSSINGS / count), hits / count
                reach = students_reach(scatter.replicates) * error
                return cls(hits, count, (max(share - reach, 0.0), min(share + reach, 1.0)), True)
        hits, count = map(round, events.totals())
        count += misses
        return cls(hits, count, clopper_pearson(hits, count), from_replicates=False)


@lru_cache(maxsize=4096)
def clopper_pearson(hits: int, count: int) -> tuple[float, float]:
    """The exact interval for independent runs. It gives a bound even when nothing hit."""
    from scipy.special import betainccinv, betaincinv

    low = betaincinv(hits, count - hits + 1, _TAIL) if hits else 0.0
    high = betainccinv(hits + 1, count - hits, _TAIL) if hits < count else 1.0
    return float(low), float(high)


def surely_above(hits: int, count: int, share: float, doubt: float) -> bool:
    """Whether so many hits would have a chance under `doubt` if their true share were `share`."""
    if hits <= share * count or math.isclose(share, 1):
        return False
    from scipy.special import betainc

    return bool(betainc(hits, count - hits + 1, share) < doubt)
