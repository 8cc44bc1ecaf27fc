"""What a model returns for each run: numbers, of which some are optional, and curves."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate

import numpy as np

from strewn.tasks.arrays import Floats

MOST_POINTS = 10_000


@dataclass(frozen=True)
class Curve:
    axis: str
    at: tuple[float, ...] = ()  # its coordinates; none until a run has shown them
    interpolated: bool = False  # from each run's own steps. It is NaN beyond their range.
    extremes: frozenset[str] = frozenset()  # "max" and "min", where a formula takes them

    def lies_at(self, coordinates: Floats) -> bool:
        """To the six digits that a solver may print. The last axis is along the curve."""
        at = np.array(self.at)
        near = np.minimum(1e-6 * np.abs(at) + 1e-9 * (at[-1] - at[0]), 1e-3 * np.gradient(at))
        return coordinates.shape[-1] == len(at) and bool((np.abs(coordinates - at) <= near).all())


@dataclass(frozen=True)
class Returns:
    names: tuple[str, ...] = ()  # none until a run has shown them
    curves: Mapping[str, Curve] = field(default_factory=dict)
    optional: tuple[str, ...] = ()  # these are NaN in a run that lacks them

    @cached_property
    def rows(self) -> dict[str, slice]:
        """Where each lies among a run's values."""
        sizes = (len(self.curves[name].at) if name in self.curves else 1 for name in self.names)
        ends = [0, *accumulate(sizes)]
        return dict(zip(self.names, map(slice, ends, ends[1:]), strict=True))

    @property
    def width(self) -> int:
        return self.rows[self.names[-1]].stop if self.names else 0

    def may_lack_values(self, name: str) -> bool:
        return name in self.optional or (name in self.curves and self.curves[name].interpolated)

    def split(self, values: Floats) -> dict[str, Floats]:
        """Views of values shaped (row, run). A curve's is shaped (run, point)."""
        each = self.rows.items()
        return {k: values[at].T if k in self.curves else values[at.start] for k, at in each}


NOTHING = Returns()
