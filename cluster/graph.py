"""Feeds tasks to Dask a window at a time, and merges their results in a tree.

The tree depends on the number of items alone, so its rounding is the same for any cluster. A result
is fetched as soon as it is made. So a worker that is lost takes little with it, no worker waits for
another, and the scheduler can forget each task, however long the sweep.
"""

import logging
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from concurrent.futures import Future as Fetch
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from strewn.cluster.bundles import Bundler, Carried, Kind, Work, carry_out, task_seconds
from strewn.cluster.errors import ClusterLostError, SweepError
from strewn.cluster.handshake import code_digest
from strewn.cluster.merge_tree import MergeTree
from strewn.cluster.roll import Roll
from strewn.cluster.waiting import TICK_SECONDS, awaited, begun

if TYPE_CHECKING:
    from distributed import Client, Future

T = TypeVar("T")

_TASKS_PER_THREAD = 4
_RECOUNT_SECONDS = 5
_LARGE_BYTES = 100_000

# Dask makes a lost result again, and the roll says why. Its own warning comes once for each task.
logging.getLogger("distributed.client").addFilter(
    lambda record: not str(record.msg).startswith("Couldn't gather")
)


def _whole(result: Any) -> Any:
    return result


def _nothing(result: Any) -> None:
    return None


def _alike(index: int) -> bool:
    return True


def _unpickle(pickled: bytes) -> Any:
    return pickle.loads(pickled)


@dataclass
class Graph:
    client: "Client"
    tick: Callable[[], None] = lambda: None  # called often while waiting
    expected: int = 0  # threads, once all the workers have joined
    roll: Roll = field(default_factory=Roll)
    _threads: int = 0
    _counted: float = field(default=-_RECOUNT_SECONDS)

    def attend(self) -> None:
        """All that is due while waiting for the cluster."""
        self.tick()
        self.roll.call(self.client)

    @property
    def threads(self) -> int:
        """How many tasks can run at once. Workers come and go."""
        if time.monotonic() - self._counted > _RECOUNT_SECONDS or not self._threads:
            with explained():
                self._threads = max(sum(awaited(self.client.nthreads, self.attend).values()), 1)
            self._counted = time.monotonic()
        return self._threads

    @property
    def capacity(self) -> int:
        return max(self.threads, self.expected)

    def wait_for_a_worker(self) -> None:
        with explained():
            while not awaited(self.client.nthreads, self.attend):
                self.attend()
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

        _Pass(self, name, Work(task, _whole, 0), items, note, _alike).run()
        return [results[index] for index in range(len(items))]

    def each_here(
        self, task: Callable[[Any], Any], items: Sequence[Any], watch: Callable[[int, Any], None]
    ) -> None:
        """For items that would take longer to send than to do."""
        for index, item in enumerate(items):
            self.attend()
            watch(index, Work(task, _whole, 0).result(item))

    def reduce(
        self,
        name: str,
        task: Callable[[Any], Any],
        items: Sequence[Any],
        watch: Callable[[int, Any], None] | None = None,
        brief: Callable[[Any], Any] = _whole,
        kind: Kind = _alike,
    ) -> Any:
        """All the items' results merged. `watch` also sees each, with its index, as it comes.

        `brief` runs on the worker, and cuts a result down to what `watch` needs.
        """
        work = Work(task, brief if watch else _nothing, len(items))
        return _Pass(self, name, work, items, watch, kind).run()


class _Pass:
    def __init__(
        self,
        graph: Graph,
        name: str,
        work: Work,
        items: Sequence[Any],
        watch: Callable[[int, Any], None] | None,
        kind: Kind,
    ) -> None:
        self.graph, self.name, self.work, self.items, self.watch = graph, name, work, items, watch
        self.bundler, self.tree = Bundler(len(items), kind), MergeTree(len(items))
        self.token, self.submitted = uuid.uuid4().hex, 0
        self.sent: dict[Fetch[Carried], tuple[Future[Any], range]] = {}
        self.fetched: queue.SimpleQueue[Fetch[Carried]] = queue.SimpleQueue()

    def run(self) -> Any:
        import cloudpickle

        self.graph.roll.moved(self.name)
        # It is pickled once. A large one is sent once too, and not with every task.
        client, pickled = self.graph.client, cloudpickle.dumps(self.work)
        with explained():
            large = len(pickled) > _LARGE_BYTES
            work = client.submit(_unpickle, pickled, key=self._key("load")) if large else pickled
            try:
                while self.bundler or self.sent:
                    self._send(work)
                    self._collect()
                    self.graph.attend()
            finally:  # leave nothing queued on a cluster that outlives this sweep
                # That ends the fetches too. They must not be cancelled: a client's fetches share
                # one request, and if that is cancelled as it queues, so is every later one.
                for future, _ in self.sent.values():
                    future.release()
                if large:
                    work.release()
        return self.tree.total

    def _key(self, name: str) -> Any:
        self.submitted += 1  # Dask begins the tasks of one message in the order of their names
        return f"{name}-{self.token}", self.graph.roll.token, f"{self.submitted:012}"

    def _send(self, work: Any) -> None:
        """Many in one message, which costs the scheduler little more than one does."""
        import cloudpickle

        threads, capacity = self.graph.threads, self.graph.capacity
        room, spans = _TASKS_PER_THREAD * threads - len(self.sent), list[range]()
        while self.bundler and threads <= room > len(spans):
            spans.append(self.bundler.take(capacity))
        if not spans:
            return
        seconds, count = task_seconds(capacity), len(spans)
        # As bytes, so that Dask does not look through them at every hop.
        bundles = [
            cloudpickle.dumps((span.start, [self.items[index] for index in span], seconds))
            for span in spans
        ]
        keys = [self._key(self.name) for _ in spans]
        futures = self.graph.client.map(
            carry_out, [code_digest()] * count, [work] * count, bundles, key=keys
        )
        for future, span in zip(futures, spans, strict=True):
            fetch = begun(self.graph.client, partial(_fetched, future))
            self.sent[fetch] = future, span
            fetch.add_done_callback(self.fetched.put)

    def _collect(self) -> None:
        try:
            self._take(self.fetched.get(timeout=TICK_SECONDS))
        except queue.Empty:
            if self.graph.client.status != "running":
                raise CancelledError from None

    def _take(self, fetch: Fetch[Carried]) -> None:
        future, span = self.sent.pop(fetch)
        future.release()
        if isinstance(carried := fetch.result(), BaseException):
            raise carried
        self.graph.roll.moved(self.name)
        self.bundler.note(span, carried)
        if self.watch:
            for index, seen in enumerate(carried.seen, span.start):
                self.watch(index, seen)
        self.tree.fold(carried.nodes)


async def _fetched(future: "Future[Any]") -> Any:
    """Each on its own, so that a result which a frozen worker holds delays no other for long."""
    try:
        return await future
    except (SystemExit, KeyboardInterrupt) as error:  # a task's, which would stop the event loop
        return error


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
