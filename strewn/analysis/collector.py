"""Keeps Python's garbage collector from searching a very large summary while it is being built."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

MANY_CASES = 2000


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
