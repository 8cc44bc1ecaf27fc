"""Designs that must be seen whole are made once a replicate, and shared through the store."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from strewn.storage.store import SweepStore
from strewn.tasks.arrays import Floats
from strewn.tasks.designs.base import Design
from strewn.tasks.runs.block import Block
from strewn.tasks.runs.sampler import Sampler


def shared_design(sampler: Sampler, store: SweepStore) -> Design | None:
    """None unless several chunks need the same replicate. One that owns its own just makes them."""
    cases, _, parts = store.layout.grid
    return sampler.design if sampler.design.made_whole and cases * parts > 1 else None


@dataclass(frozen=True)
class MakeDesign:
    design: Design
    store: SweepStore

    def __call__(self, replicate: int) -> None:
        self.points(replicate)

    def points(self, replicate: int) -> Floats:
        try:
            return _stored(self.store, replicate).reshape(-1, self.design.runs)
        except LookupError:
            points = self.design.points(replicate)
            if self.store.token:  # a reader writes nothing
                self.store.save_design(replicate, points.astype("<f8").tobytes())
            return points


@lru_cache(maxsize=2)
def _stored(store: SweepStore, replicate: int) -> Floats:
    if (numbers := store.load_design(replicate)) is None:
        raise LookupError  # which, unlike a result, is not cached
    return np.frombuffer(numbers, "<f8")


def sampler_for(sampler: Sampler, store: SweepStore, block: Block) -> Sampler:
    if (design := shared_design(sampler, store)) is None:
        return sampler
    task = MakeDesign(design, store)
    return replace(sampler, design=design.knowing({i: task.points(i) for i in block.replicates}))
