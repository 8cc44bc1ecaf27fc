"""Feeds tasks to Dask a window at a time, and merges their results in a tree on the workers.

The tree depends on the number of tasks alone, so its rounding is the same for any cluster. Only the
top of it is folded in the driver: that lets the scheduler forget everything below, and keeps its
memory flat however long the sweep.
"""

import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar

from strewn.cluster.errors import ClusterLostError, SweepError
from strewn.cluster.handshake import code_digest, code_problem
from strewn.cluster.waiting import TICK_SECONDS, awaited
from strewn.tasks.statistics.plans import merge, merge_all

if TYPE_CHECKING:
    from distributed import Client, Future

T = TypeVar("T")

FAN_IN = 16
_LEVELS = 2
_TASKS_PER_THREAD = 4
_RECOUNT_SECONDS = 5
_LARGE_BYTES = 100_000


def _merge(*parts: Any) -> Any:
    return merge_all(parts)


def _unpickle(pickled: bytes) -> Any:
    return pickle.loads(pickled)


def _call(code: str, task: Callable[[Any], Any] | bytes, item: Any) -> Any:
    if problem := code_problem(code):
        raise SweepError(f"a worker {problem}")
    return (_unpickle(task) if isinstance(task, bytes) else task)(item)


@dataclass
class Graph:
    client: "Client"
    tick: Callable[[], None] = lambda: None  # called often while waiting
    expected: int = 0  # threads, once all the workers have joined
    _threads: int = 0
    _counted: float = field(default=-_RECOUNT_SECONDS)

    @property
    def threads(self) -> int:
        """How many tasks can run at once. Workers come and go."""
        if time.monotonic() - self._counted > _RECOUNT_SECONDS or not self._threads:
            with explained():
                self._threads = max(sum(self.client.nthreads().values()), 1)
            self._counted = time.monotonic()
        return self._threads

    @property
    def capacity(self) -> int:
        return max(self.threads, self.expected)

    def wait_for_a_worker(self) -> None:
        with explained():
            while not self.client.nthreads():
                self.tick()
                time.sleep(TICK_SECONDS)

    def interruptibly(self, work: Callable[["Graph"], T], check: Callable[[], None]) -> T:
        """Do the work while `check` or a signal can end the wait, whatever it is stuck in.

        Work that is left behind stops at its next tick.
        """
        left, ended = threading.Event(), threading.Event()

        def tick() -> None:
            if left.is_set():
                raise SweepError("the sweep has stopped")
            self.tick()

        def run() -> T:
            try:
                with explained():
                    return work(replace(self, tick=tick))
            finally:
                ended.set()

        try:
            return awaited(run, check)
        finally:
            left.set()
            ended.wait(4 * TICK_SECONDS)  # to withdraw its tasks

    def each(
        self,
        name: str,
        task: Callable[[Any], Any],
        items: Sequence[Any],
        watch: Callable[[int, Any], None] = lambda index, result: None,
    ) -> list[Any]:
        """Every item's result, in order. `watch` sees each as it comes."""
        results: dict[int, Any] = {}

        def note(index: int, result: Any) -> None:
            results[index] = result
            watch(index, result)

        _Pass(self, name, task, items, note, reducing=False).run()
        return [results[index] for index in range(len(items))]

    def reduce(
        self,
        name: str,
        task: Callable[[Any], Any],
        items: Sequence[Any],
        watch: Callable[[int, Any], None] | None = None,
    ) -> Any:
        """All the items' results merged. `watch` also sees each, with its index, as it comes."""
        return _Pass(self, name, task, items, watch, reducing=True).run()


class _Pass:
    def __init__(
        self,
        graph: Graph,
        name: str,
        task: Callable[[Any], Any],
        items: Sequence[Any],
        watch: Callable[[int, Any], None] | None,
        reducing: bool,
    ) -> None:
        self.graph, self.name, self.items = graph, name, items
        self.task, self.watch, self.reducing = task, watch, reducing
        self.token = uuid.uuid4().hex
        self.submitted = 0
        self.finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self.leaves: dict[Future[Any], int] = {}
        self.levels: list[list[Future[Any]]] = [[] for _ in range(_LEVELS)]
        self.tops: list[Future[Any]] = []
        self.total: Any = None

    def run(self) -> Any:
        with explained():
            try:
                self._run()
            except BaseException:
                self._release()
                raise
        return self.total

    def _run(self) -> None:
        payload, upcoming = self._payload(), 0
        while upcoming < len(self.items) or self.leaves or self.tops:
            window = _TASKS_PER_THREAD * self.graph.threads
            while upcoming < len(self.items) and len(self.leaves) < window:
                leaf = self._submit(self.name, _call, code_digest(), payload, self.items[upcoming])
                leaf.add_done_callback(self.finished.put)
                self.leaves[leaf] = upcoming
                upcoming += 1
                if self.reducing:
                    self._grow(leaf, last=upcoming == len(self.items))
            self._collect()
            self.graph.tick()

    def _payload(self) -> Any:
        """The task, pickled once. A large one is sent once too, and not with every item."""
        import cloudpickle

        pickled = cloudpickle.dumps(self.task)
        return self._submit("load", _unpickle, pickled) if len(pickled) > _LARGE_BYTES else pickled

    def _submit(
        self, name: str, function: Any, *arguments: Any, priority: int = 0
    ) -> "Future[Any]":
        self.submitted += 1
        key = (f"{name}-{self.token}", self.submitted)
        return self.graph.client.submit(function, *arguments, key=key, priority=priority)

    def _grow(self, node: "Future[Any]", last: bool) -> None:
        for level in self.levels:
            level.append(node)
            if len(level) < FAN_IN and not last:
                return
            node = self._submit("merge", _merge, *level, priority=1) if len(level) > 1 else node
            level.clear()
        node.add_done_callback(self.finished.put)
        self.tops.append(node)

    def _collect(self) -> None:
        try:
            future = self.finished.get(timeout=TICK_SECONDS)
        except queue.Empty:
            if self.graph.client.status != "running":
                raise CancelledError from None
        else:
            if future in self.leaves and self.watch:
                self.watch(self.leaves[future], self._result(future))
            elif future.status in ("error", "cancelled"):
                self._result(future)
            self.leaves.pop(future, None)
        while self.tops and self.tops[0].done():
            self.total = merge(self.total, self._result(self.tops[0]))
            del self.tops[0]

    def _result(self, future: "Future[Any]") -> Any:
        """Its worker may have died since, and then it is made again, which takes workers."""
        return awaited(future.result, self.graph.tick)

    def _release(self) -> None:
        """Leave nothing queued on a cluster that outlives this sweep."""
        for future in (
            *self.leaves,
            *self.tops,
            *(node for nodes in self.levels for node in nodes),
        ):
            future.release()


@contextmanager
def explained() -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.client import ClosedClientError
    from distributed.comm.core import CommClosedError

    try:
        yield
    except KilledWorker:
        raise ClusterLostError("workers keep dying; they may be short of memory") from None
    except (CancelledError, ClosedClientError, CommClosedError, OSError) as error:
        if (
            isinstance(error, OSError)
            and not isinstance(error, CommClosedError)
            and "connect" not in str(error)
        ):
            raise
        raise ClusterLostError("lost the connection to the scheduler") from None
