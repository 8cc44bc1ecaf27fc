"""How many runs go in a chunk."""

import math

from strewn.cluster.pilot import Pilot
from strewn.storage.layout import Layout, Shape
from strewn.storage.space import describe_bytes
from strewn.tasks.errors import StudyError

_TARGET_SECONDS = 2  # long beside a commit's 10 ms, short enough to lose
_SHORTEST_SECONDS = 0.005
_MOST_RUNS = 1 << 18
_MOST_VALUES = 1 << 22  # 32 MB
_MOST_CHUNKS = 50_000  # beyond this, checkpoints bound the loss from a kill, not chunks
_MOST_BYTES_ASKED = 1 << 30


def largest_size(arrays: int) -> int:
    # Curves are turned about on their way to the store and back, which takes further copies.
    most = _MOST_VALUES // 2 if arrays > 64 else _MOST_VALUES
    return max(min(_MOST_RUNS, most // max(arrays, 1)), 1)


def choose_layout(shape: Shape, arrays: int, pilot: Pilot, threads: int, even: bool) -> Layout:
    """`even` says that runs cost much the same, so that a few chunks a worker balance well."""
    total, cost = math.prod(shape), max(pilot.seconds_per_run, 1e-9)
    by_time = max(max(_TARGET_SECONDS, pilot.seconds_per_call) / cost, total / _MOST_CHUNKS)
    by_spread = math.ceil(total / (threads * (2 if even else 8)))
    if not pilot.outcomes:  # the cost is known, not guessed from a few runs
        by_spread = max(by_spread, int(_SHORTEST_SECONDS / cost))
    size = max(int(min(by_time, by_spread, largest_size(arrays))), 1)
    # Every chunk takes its full size on disk, so make the last one nearly full.
    for length, unit in ((shape[2], 1), (shape[1], shape[2]), (shape[0], shape[1] * shape[2])):
        if unit <= size < length * unit:
            parts = math.ceil(length / (size // unit))
            if length * unit == total and parts > threads:  # so that no worker idles at the end
                parts = math.ceil(parts / threads) * threads
            size = math.ceil(length / parts) * unit
            break
    return Layout.packing(shape, size)


def in_whole_groups(layout: Layout, group: int) -> Layout:
    cases, replicates, runs = layout.chunk_shape
    return Layout(layout.shape, (cases, replicates, -(-runs // group) * group))


def asked_layout(shape: Shape, arrays: int, size: int) -> Layout:
    layout = Layout.packing(shape, size)
    if (needed := 8 * arrays * layout.chunk_size) > _MOST_BYTES_ASKED:
        raise StudyError(
            f"a chunk of {layout.chunk_size:,} runs needs {describe_bytes(needed)} of memory; the "
            f"limit is {describe_bytes(_MOST_BYTES_ASKED)}, so use a smaller chunk size"
        )
    return layout
