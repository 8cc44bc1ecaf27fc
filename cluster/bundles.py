"""One Dask task carries several quick items, since a task costs the scheduler milliseconds."""

import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Hashable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

from strewn.cluster.errors import SweepError
from strewn.cluster.handshake import code_problem
from strewn.cluster.merge_tree import FAN_IN, WIDEST, MergeTree, Nodes
from strewn.cluster.pulse import PULSE
from strewn.cluster.thawing import keep_thawing
from strewn.storage.staging import Superseded
from strewn.tasks.models.processes.children import Abandoned, check_abandoned, stop_when

# A task lasts this long for each thread, so the scheduler gets 100 a second from any cluster.
_SECONDS_PER_THREAD = 0.01
_SHORTEST_SECONDS, _LONGEST_SECONDS = 0.1, 20
_OVERRUN = 3  # a task that has taken this many times too long hands back its other items
_FEWEST_PER_THREAD = 4

Kind = Callable[[int], Hashable]  # of the item at an index: like kinds cost alike; None, anything


@dataclass(frozen=True)
class Carried:
    """Of a task's first items, which are usually all."""

    seen: list[Any]  # what the driver is to see of each
    nodes: Nodes
    seconds: float


@dataclass(frozen=True)
class Work:
    task: Callable[[Any], Any]
    brief: Callable[[Any], Any]
    leaves: int  # of the tree that the results merge in, or 0 if they do not

    def on(self, first: int, items: list[Any], seconds: float) -> Carried:
        seen, tree, started = [], MergeTree(self.leaves), time.monotonic()
        with suppress(Abandoned):
            for index, item in enumerate(items, first):
                result = self.result(item)
                seen.append(self.brief(result))
                if self.leaves:
                    tree.add(0, index, result)
                if time.monotonic() - started > _OVERRUN * seconds:
                    break
        return Carried(seen, tree.nodes, time.monotonic() - started)

    def result(self, item: Any) -> Any:
        while True:
            check_abandoned()
            with suppress(Superseded):
                return self.task(item)


class _Withdrawn(threading.Event):
    """Set while the scheduler does not want the task that this thread is running."""

    def __init__(self, worker: Any) -> None:
        super().__init__()
        self.worker, self.key = worker, worker.get_current_task()

    def is_set(self) -> bool:
        task, closing = self.worker.state.tasks.get(self.key), ("closing", "closed")
        return not task or task.state != "executing" or self.worker.status.name in closing


def carry_out(code: str, work: Work | bytes, bundle: bytes) -> Carried:
    from distributed import get_worker

    if problem := code_problem(code):
        raise SweepError(f"a worker {problem}")
    keep_thawing()
    with ExitStack() as stack:
        with suppress(ValueError):  # a user's own executor may not say whose it is
            stop_when(_Withdrawn(worker := get_worker()))
            stack.callback(stop_when, threading.Event())  # the thread may serve others next
            stack.enter_context(PULSE.working(worker))
        own: Work = pickle.loads(work) if isinstance(work, bytes) else work
        return own.on(*pickle.loads(bundle))


def task_seconds(threads: int) -> float:
    return min(max(_SECONDS_PER_THREAD * threads, _SHORTEST_SECONDS), _LONGEST_SECONDS)


class Bundler:
    """Cuts the items into spans, by what those before them have cost."""

    def __init__(self, count: int, kind: Kind) -> None:
        self.count, self.kind, self.upcoming = count, kind, 0
        self.returned: deque[int] = deque()
        self.costs: dict[Hashable, tuple[int, float]] = {}  # items timed, and seconds for each

    def __bool__(self) -> bool:
        return self.upcoming < self.count or bool(self.returned)

    def take(self, threads: int) -> range:
        if self.returned:
            return range(index := self.returned.popleft(), index + 1)
        start, kind = self.upcoming, self.kind(self.upcoming)
        timed, cost = self.costs.get(kind, (0, 0))
        spread = self.count // (_FEWEST_PER_THREAD * threads)
        size = max(min(int(task_seconds(threads) / max(cost, 1e-6)), timed, spread, WIDEST), 1)
        stop = start + size
        if size >= FAN_IN:  # so that the task can merge all its results
            stop -= stop % FAN_IN
        stop = min(stop, self.count)
        self.upcoming = next((i for i in range(start + 1, stop) if self.kind(i) != kind), stop)
        return range(start, self.upcoming)

    def note(self, span: range, carried: Carried) -> None:
        self.returned.extend(span[(done := len(carried.seen)) :])
        if done and (kind := self.kind(span.start)) is not None:
            timed, cost = self.costs.get(kind, (0, 0))
            latest = carried.seconds / done
            self.costs[kind] = timed + done, max(latest, (cost + latest) / 2)
