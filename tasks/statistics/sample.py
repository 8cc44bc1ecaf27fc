"""The successful runs of one case, from some chunks, as statistics see them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from strewn.tasks.arrays import Floats, Ints, Mask


class Quantity(ABC):
    """A number for each run."""

    @property
    @abstractmethod
    def needs(self) -> set[str]:
        """The arrays that it is made from."""

    @abstractmethod
    def read(self, sample: "Sample") -> Floats: ...


def nearest(values: Floats, centre: float, period: float) -> Floats:
    return np.asarray(values - period * np.rint((values - centre) / period))


@dataclass(frozen=True)
class Column(Quantity):
    """An array by name. With a centre it is periodic, and taken within half a period of that."""

    name: str
    centre: float | None = None
    period: float = 0.0

    def __str__(self) -> str:
        return self.name

    def __hash__(self) -> int:
        return hash(self.name)

    @property
    def needs(self) -> set[str]:
        return {self.name}

    def read(self, sample: "Sample") -> Floats:
        values = sample.arrays[self.name]
        return values if self.centre is None else nearest(values, self.centre, self.period)


RUN_WEIGHTS = Column("run_weight")


class Groups(NamedTuple):
    """Runs that belong together. Only the first few of each group are a sample of the inputs."""

    size: int = 1
    sampled: int = 1

    def in_sample(self, runs: range) -> Mask:
        return np.asarray(np.arange(runs.start, runs.stop) % self.size < self.sampled)


ALONE = Groups()


@dataclass(slots=True)
class Sample:
    """The rows come in stretches: the next `counts[i]` are from `replicates[i]`."""

    arrays: Mapping[str, Floats]
    replicates: Ints
    counts: Ints
    spans: tuple[range, ...] = ()  # the runs of each part
    # Where runs come in groups: those in which all succeeded, with arrays shaped (group, run).
    groups: Mapping[str, Floats] = field(default_factory=dict)
    _read: dict[Quantity, Floats] = field(default_factory=dict)

    @classmethod
    def joined(cls, parts: Sequence["Sample"]) -> "Sample":
        if len(parts) == 1:
            return parts[0]
        names = parts[0].arrays
        return cls(
            {name: np.concatenate([part.arrays[name] for part in parts]) for name in names},
            np.concatenate([part.replicates for part in parts]),
            np.concatenate([part.counts for part in parts]),
            tuple(span for part in parts for span in part.spans),
            {
                name: np.concatenate([part.groups[name] for part in parts])
                for name in parts[0].groups
            },
        )

    @property
    def size(self) -> int:
        return int(self.counts[0] if len(self.counts) == 1 else self.counts.sum())

    @property
    def runs(self) -> Ints:
        """Each row's run, where there is one replicate and none failed."""
        return np.concatenate([np.arange(span.start, span.stop) for span in self.spans])

    def __getitem__(self, quantity: Quantity) -> Floats:
        if (values := self._read.get(quantity)) is None:
            values = self._read[quantity] = quantity.read(self)
        return values
