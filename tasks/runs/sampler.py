"""From a design's points to the values of a study's inputs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from strewn.tasks.arrays import Floats, Keys
from strewn.tasks.designs.base import Design
from strewn.tasks.formula import Formula, word_key
from strewn.tasks.inputs.joint import Joint
from strewn.tasks.inputs.marginal import Marginal
from strewn.tasks.runs.block import Block

# One value for each row of a block. Whole-number constants stay integers, for `range(steps)`.
Inputs = dict[str, NDArray[Any]]


Labels = tuple[str, ...] | tuple[bool, ...]  # what a model gets for 0, 1 and so on


@dataclass(frozen=True)
class Lookup:
    """A column of measured data, at the row that another input has drawn."""

    names: tuple[str]  # that input's
    values: tuple[float, ...]

    def evaluate(self, values: Mapping[str, ArrayLike], size: int) -> Floats:
        return np.array(self.values)[np.asarray(values[self.names[0]]).astype(np.int64)]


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
    derived: Mapping[str, Formula | Lookup] = field(default_factory=dict)  # in order
    labels: Mapping[str, Labels] = field(default_factory=dict)  # of inputs that are not numbers
    whole: frozenset[str] = frozenset()  # inputs that a model gets as integers

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.cases), self.replicates, self.design.runs

    @property
    def total(self) -> int:
        return math.prod(self.shape)

    @property
    def names(self) -> tuple[str, ...]:
        return *self.cases[0].inputs, *self.derived

    @property
    def stored_names(self) -> tuple[str, ...]:
        """Of the inputs that have arrays."""
        return *self.random_names, *self.derived

    @cached_property
    def words(self) -> dict[str, int]:
        """For formulas that compare an input with text."""
        each = ((name, *pair) for name, labels in self.labels.items() for pair in enumerate(labels))
        return {word_key(name, str(word)): code for name, code, word in each}

    @property
    def random_names(self) -> tuple[str, ...]:
        return self.design.settings.names

    def draw(self, block: Block) -> Inputs:
        cases = self.cases[block.cases.start : block.cases.stop]
        columns = self.design.draw([case.marginals for case in cases], block.replicates, block.runs)
        drawn: Inputs = dict(zip(self.random_names, columns, strict=True))
        for name in self.cases[0].inputs:
            if name not in drawn:
                constants: list[Any] = [case.inputs[name] for case in cases]
                drawn[name] = np.repeat(constants, block.size // len(cases))
        for name, rule in self.derived.items():
            drawn[name] = rule.evaluate({**drawn, **self.words}, block.size)
        return {name: drawn[name] for name in self.names}

    def as_given(self, name: str, values: NDArray[Any], integers: bool = True) -> NDArray[Any]:
        """What a model gets for these stored values."""
        if labels := self.labels.get(name):
            return np.asarray(np.array(labels)[values.astype(np.int64)])
        if integers and name in self.whole:  # a weighted design may fall between them
            return np.array([int(x) if x % 1 == 0 else x for x in values.tolist()], object)
        return values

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
