"""From a design's points to the values of a study's inputs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from strewn.tasks.arrays import Floats, Keys
from strewn.tasks.designs.base import Design
from strewn.tasks.inputs.joint import Joint
from strewn.tasks.inputs.marginal import Marginal
from strewn.tasks.runs.block import Block

# One value for each row of a block. Whole-number constants stay integers, for `range(steps)`.
Inputs = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Case:
    name: str
    inputs: Mapping[str, Marginal | float]

    @cached_property
    def marginals(self) -> tuple[Marginal, ...]:
        """The random inputs' distributions."""
        return tuple(each for each in self.inputs.values() if isinstance(each, Marginal))


@dataclass(frozen=True)
class Sampler:
    """Cases differ in their distributions, but share the design's points."""

    cases: tuple[Case, ...]
    design: Design
    replicates: int
    remarks: tuple[str, ...] = ()  # what a user should know about its design and cases

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.cases), self.replicates, self.design.runs

    @property
    def total(self) -> int:
        return math.prod(self.shape)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.cases[0].inputs)

    @property
    def random_names(self) -> tuple[str, ...]:
        return self.design.settings.names

    def draw(self, block: Block) -> Inputs:
        cases = self.cases[block.cases.start : block.cases.stop]
        columns = self.design.draw([case.marginals for case in cases], block.replicates, block.runs)
        drawn: Inputs = dict(zip(self.random_names, columns, strict=True))
        for name in self.names:
            if name not in drawn:
                constants: list[Any] = [case.inputs[name] for case in cases]
                drawn[name] = np.repeat(constants, block.size // len(cases))
        return {name: drawn[name] for name in self.names}

    def joint(self, case: int) -> Joint:
        return Joint(self.cases[case].marginals, self.design.settings.correlation)

    def weights(self, block: Block) -> Floats:
        return self.design.draw_weights([self.cases[i].marginals for i in block.cases], block.runs)

    def marks(self, inputs: Inputs, size: int) -> Keys:
        """A hash of each run's inputs, which ties a saved result to them."""
        marks = np.zeros(size, np.uint64)
        for name in self.random_names:
            marks = (marks ^ inputs[name].view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
            marks ^= marks >> np.uint64(32)
        return marks
