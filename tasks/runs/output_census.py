"""Which outputs a user's model has, judged from a sample of runs that the design alone fixes.

An output is kept, and runs that lack it fail, if the study names it or enough runs give it for the
sweep to finish. A rarer one is left out, with a warning. No single run decides.
"""

import math
from collections import Counter
from collections.abc import Sequence, Set
from dataclasses import dataclass

from strewn.tasks.runs.block import Position
from strewn.tasks.runs.sampler import Sampler

FIRST_LOOK = 4  # runs; each later look takes in twice as many
_ENOUGH = 8  # successes that agree. For a costly model, the first look has to do.
_ENOUGH_IF_LENIENT = 48  # where most runs may fail, a kept output may be rare
_MOST_IN_DOUBT = 512
_MOST_IF_COSTLY = 32  # no store holds them yet
_MOST_SOUGHT = 2048
_DEVIATIONS = 4


def sampled_position(sampler: Sampler, place: int) -> Position:
    """Each run of the design once: across the cases first, and at other points in each."""
    cases, replicates, runs = sampler.shape
    step = next(k for k in range(int(0.618 * cases) or 1, cases + 1) if math.gcd(k, cases) == 1)
    round_, turn = divmod(place, cases)
    # Only the first points of a replicate are sure to be cheap, and in few chunks.
    replicate, run = divmod((round_ + turn % 64) % (replicates * runs), runs)
    return Position(turn * step % cases, replicate, run)


@dataclass(frozen=True)
class Census:
    wanted: Set[str]
    max_failed: float

    @property
    def _most_lacking(self) -> float:
        return max(self.max_failed, 0.5)

    def outputs(self, given: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
        """`given` holds the names from each run of the sample that succeeded."""
        counts = Counter(name for names in sorted(given, key=len, reverse=True) for name in names)
        least = (1 - self._most_lacking) * len(given)
        kept = (name for name, count in counts.items() if count >= least or name in self.wanted)
        return tuple(kept) or given[0]

    def is_settled(
        self, given: Sequence[tuple[str, ...]], runs: int, costly: bool, cheap: bool
    ) -> bool:
        """Whether a sample of so many runs is enough."""
        lenient = self._most_lacking > 0.5
        counts = Counter(name for names in given for name in names)
        if self.wanted - counts.keys():  # misspelt, or rare
            return runs >= (_MOST_SOUGHT if cheap else 128 if lenient else 16)
        if runs >= (_MOST_IF_COSTLY if costly else _MOST_IN_DOUBT):
            return True
        partial = [n for name, n in counts.items() if n < len(given) and name not in self.wanted]
        share = 1 - self._most_lacking
        margin = _DEVIATIONS * math.sqrt(len(given) * share * (1 - share))
        if any(abs(count - share * len(given)) < margin for count in partial):
            return False
        return len(given) >= (FIRST_LOOK if costly else _ENOUGH_IF_LENIENT if lenient else _ENOUGH)
