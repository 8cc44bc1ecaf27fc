"""The correlation that a study asks for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from strewn.tasks.arrays import Floats

KINDS = ("pearson", "spearman")
NORMS = ("squares", "max")
MAX_CORRELATED = 100


@dataclass(frozen=True, eq=False)
class Target:
    """Over all the random inputs. A pair that the study does not name is 0, with weight 1."""

    names: tuple[str, ...]
    matrix: Floats
    weights: Floats  # of the squared errors
    kind: str = "pearson"
    method: str | None = None
    norm: str = "squares"
    tolerance: float = 0.0
    asks_reordering: bool = False  # the study sets a key that only reordering has

    @cached_property
    def linked(self) -> list[int]:
        """The inputs that are correlated with any other."""
        return np.flatnonzero(np.count_nonzero(self.matrix, axis=0) > 1).tolist()

    def pair(self, i: int, j: int) -> str:
        return f"({self.names[i]}, {self.names[j]})"
