"""Statistics that take several passes over a sweep, and how their partial results merge.

A plan is a generator. It yields a probe, which workers apply to every chunk; it is sent the merged
measurement; and in the end it returns its answer. `together` lets many plans share each pass.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from types import GeneratorType
from typing import Any, Protocol, Self, TypeVar, cast

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.statistics.moments import Moments
from strewn.tasks.statistics.sample import Quantity, Sample

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)


def merge(first: T, second: T) -> T:
    """None is no result, dicts merge by key, and anything else has a `merge` method."""
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, dict) and isinstance(second, dict):
        return cast(T, first | {key: merge(first.get(key), part) for key, part in second.items()})
    return cast(T, cast(Any, first).merge(second))


def merge_all(parts: Iterable[T]) -> T:
    """From left to right: rounding depends on the order, so the order is fixed."""
    return reduce(merge, parts)


@dataclass(frozen=True)
class Sum:
    """A number or an array that simply adds up."""

    total: Any

    def merge(self, other: "Sum") -> "Sum":
        return Sum(self.total + other.total)

    def to_json(self) -> Any:
        return np.asarray(self.total).tolist()

    @classmethod
    def from_json(cls, data: Any) -> "Sum":
        return cls(np.array(data))


@dataclass(frozen=True)
class Joined:
    """Values that are put end to end, along their last axis."""

    rows: Floats

    def merge(self, other: "Joined") -> "Joined":
        return Joined(np.concatenate([self.rows, other.rows], axis=-1))


class State(Protocol):
    """A partial result that a chunk's record can keep. It merges alike in any grouping."""

    def merge(self, other: Self) -> Self: ...

    def to_json(self) -> Any: ...

    @classmethod
    def from_json(cls, data: Any) -> Self: ...


AnyState = Any  # a `State`, whose type only its estimator knows
States = Mapping[str, AnyState]


class Probe(ABC):
    @property
    @abstractmethod
    def needs(self) -> set[str]:
        """The arrays that it reads."""

    @abstractmethod
    def measure(self, sample: Sample) -> Any:
        """Something that `merging.merge` can combine, from a sample that is not empty."""


Plan = Generator[Probe, Any, T]


@dataclass(frozen=True)
class ColumnProbe(Probe):
    column: Quantity

    @property
    def needs(self) -> set[str]:
        return self.column.needs


@dataclass(frozen=True)
class Several(Probe):
    probes: Mapping[Any, Probe]

    @property
    def needs(self) -> set[str]:
        return {name for probe in self.probes.values() for name in probe.needs}

    def measure(self, sample: Sample) -> dict[Any, Any]:
        return {key: probe.measure(sample) for key, probe in self.probes.items()}


@dataclass(frozen=True)
class ColumnsProbe(Probe):
    columns: tuple[Quantity, ...]

    @property
    def needs(self) -> set[str]:
        return {name for column in self.columns for name in column.needs}


class MomentsProbe(ColumnsProbe):
    def measure(self, sample: Sample) -> Moments:
        return Moments.of([sample[column] for column in self.columns])


class Gather(ColumnsProbe):
    """The values themselves, in run order. Only for samples that are known to be small."""

    def measure(self, sample: Sample) -> Joined:
        return Joined(np.array([sample[column] for column in self.columns]))


def together(plans: Mapping[K, Plan[T]]) -> Generator[Several, Any, dict[K, T]]:
    """Run plans in step, so that they take as many passes as the longest. An answer that is known
    already may stand in a plan's place.
    """
    answers: dict[K, Any] = dict(plans)
    measured = {key: None for key, plan in plans.items() if isinstance(plan, GeneratorType)}
    while True:
        probes = {}
        for key, measurement in measured.items():
            try:
                probes[key] = answers[key].send(measurement)
            except StopIteration as stop:
                answers[key] = stop.value
        if not probes:
            return answers
        measured = yield Several(probes)


def in_turn(plans: Mapping[K, Plan[T]]) -> Plan[dict[K, T]]:
    """As `together`, and quicker where the runs are in memory, so that passes cost nothing."""
    answers: dict[K, Any] = {}
    for key, plan in plans.items():
        answers[key] = (yield from plan) if isinstance(plan, GeneratorType) else plan
    return answers


def carried_out(plan: Plan[T], sample: Sample | None) -> T:
    """On all of a case's successful runs at once. With none, a plan asks for nothing."""
    measured = None
    while True:
        try:
            probe = plan.send(measured)
        except StopIteration as stop:
            answer: T = stop.value
            return answer
        assert sample is not None
        measured = probe.measure(sample)
