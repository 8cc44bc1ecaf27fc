"""How a search asks for runs, and keeps count of them.

A search is a generator. It yields batches of points, is sent their margins, and in the end returns
its answer. So it holds no state that a kill could lose: asked the same, the store answers.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from strewn.tasks.arrays import Floats, Ints
from strewn.tasks.designs.randomness.counter import Purpose, fractions, stream_keys
from strewn.tasks.inputs.inverse_normal import inverse_normal

T = TypeVar("T")
FARTHEST = 8.0  # of a score that a search picks for itself; a marginal's digits end there
_GRAIN = 2.0**-24  # points are rounded to it, so that another machine's last digits ask the same


@dataclass(frozen=True)
class Budget:
    most: int  # runs
    effort: int  # the budget that the early stages are sized for; an extension keeps it
    relative_error: float | None = None


class Ask(NamedTuple):
    stage: str
    scores: Floats  # shaped (point, input)
    case: int


# A batch's margins are shaped (point, side of a limit). A negative one is the event, and NaN is a
# run that failed.
Search = Generator[list[Ask], list[Floats], T]


def in_step(searches: Sequence[Search[T]]) -> Search[list[T]]:
    """So that their batches are run together."""
    answers: dict[int, T] = {}
    given: dict[int, list[Floats] | None] = dict.fromkeys(range(len(searches)))
    while True:
        asks = {}
        for i, margins in given.items():
            try:
                asks[i] = searches[i].send(margins)  # type: ignore[arg-type]
            except StopIteration as stop:
                answers[i] = stop.value
        if not asks:
            return [answers[i] for i in range(len(searches))]
        found = iter((yield [ask for each in asks.values() for ask in each]))
        given = {i: [next(found) for _ in each] for i, each in asks.items()}


class Stream:
    """Counter-based random numbers, so that no library's version decides a stored point."""

    def __init__(self, seed: int, name: int) -> None:
        self._keys, self._used = stream_keys(seed, Purpose.RARE, name, range(1)), 0

    def uniform(self, count: int) -> Floats:
        self._used += count
        return np.asarray(fractions(self._keys, self._used - count, count, 52)[0])

    def normal(self, count: int, dimension: int) -> Floats:
        return inverse_normal(self.uniform(count * dimension)).reshape(count, dimension)


def rounded(scores: Floats) -> Floats:
    return np.asarray(np.rint(scores / _GRAIN) * _GRAIN + 0.0)


class Trials:
    """One case's limit state, and the runs that have been spent on it."""

    def __init__(self, dimension: int, seed: int, case: int = 0) -> None:
        self.dimension, self.seed, self.case = dimension, seed, case
        self.spent: dict[str, int] = {}  # by stage
        self.failed = 0
        self.lost = 0  # searches for a design point that came to nothing
        self.scales: Floats | None = None  # each side's spread; infinite for one that is flat

    @property
    def runs(self) -> int:
        return sum(self.spent.values())

    @property
    def has_flat_side(self) -> bool:
        return self.scales is not None and bool(np.isinf(self.scales).any())

    def stream(self, name: int) -> Stream:
        return Stream(self.seed, name)

    def at(self, stage: str, scores: Floats) -> Search[Floats]:
        return (yield from self.at_each(stage, [scores]))[0]

    def at_each(self, stage: str, batches: Sequence[Floats]) -> Search[list[Floats]]:
        found = yield [Ask(stage, rounded(each), self.case) for each in batches]
        self.spent[stage] = self.spent.get(stage, 0) + sum(map(len, batches))
        self.failed += sum(int(np.isnan(each).any(axis=1).sum()) for each in found)
        return found

    def scale_by(self, margins: Floats) -> None:
        """Limits are in units of their own, and are compared in those of their scatter."""
        columns = (each[np.isfinite(each)] for each in margins.T)
        spreads = np.array([np.std(each) if len(each) and np.ptp(each) else 0 for each in columns])
        self.scales = np.where(spreads > 0, spreads, np.inf)

    def scaled(self, margins: Floats) -> Floats:
        """A side that was flat leads nowhere, and counts only once it is broken."""
        if self.scales is None:
            return margins
        with np.errstate(invalid="ignore"):
            flat = np.where(margins < 0, -1.0, np.abs(margins) + np.inf)
            return np.where(np.isinf(self.scales), flat, margins / self.scales)

    def nearest_side(self, margins: Floats) -> Ints:
        """The one that each run comes closest to breaking, or breaks most."""
        return np.asarray(np.argmin(np.nan_to_num(self.scaled(margins), nan=np.inf), axis=1))

    def least(self, margins: Floats) -> Floats:
        """A run that breaks one limit is an event, even if it lacks another's output."""
        scaled = self.scaled(margins)
        known = np.fmin.reduce(scaled, axis=1)
        return np.asarray(np.where(known < 0, known, scaled.min(axis=1)))
