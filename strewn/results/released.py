"""How a typed result becomes the released JSON."""

import gc
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, is_dataclass
from typing import Any

from strewn.tasks.arrays import Json

MANY_CASES = 2000
_AS_THEY_ARE = frozenset([str, int, bool, type(None)])


@dataclass(frozen=True)
class Released:
    """A result. Its fields are its JSON's keys, unless `entries` says otherwise."""

    def entries(self) -> Json:
        return vars(self)

    def to_dict(self) -> Json:
        """A fresh copy, in strict JSON's types."""
        return dict(_strict(self))


@dataclass(frozen=True)
class SweepSize(Released):
    """What every account of a sweep starts with."""

    title: str
    method: str
    runs: int  # in a replicate
    replicates: int
    total: int  # runs, over all cases and replicates


def _strict(value: Any) -> Any:
    """With None for NaN and infinities."""
    if isinstance(value, dict):
        # Most items are fine as they are, and there may be millions: a loop saves their calls.
        copy = dict(value)
        for key, item in value.items():
            if (item - item != 0) if type(item) is float else (type(item) not in _AS_THEY_ARE):
                copy[key] = _strict(item)
        return copy
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return list(map(_strict, value))
    if is_dataclass(value):
        return _strict(value.entries() if isinstance(value, Released) else vars(value))
    return _strict(value.tolist()) if hasattr(value, "tolist") else value


@contextmanager
def collector_paused(cases: int) -> Iterator[None]:
    """A case is a hundred lasting objects and no garbage. Searches would take a fifth of all."""
    pausing = cases > MANY_CASES and gc.isenabled()
    if pausing:
        gc.disable()
    try:
        yield
    finally:
        if pausing:
            gc.enable()
