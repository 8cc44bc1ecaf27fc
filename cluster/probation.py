"""Keeps a model's results back until the worker has outlived them.

When a job ends or a machine shuts down, each of its processes is signalled, in no set order. A
solver may then exit with any status, and even leave a result that looks whole. Only the worker's
own survival tells such a run from a real one.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Hashable
from types import TracebackType
from typing import Self

from strewn.cluster.batch_systems import BATCH_SYSTEMS
from strewn.tasks.models.base import Model
from strewn.tasks.models.processes.children import check_abandoned
from strewn.tasks.runs.failures import Failure, failure_kind
from strewn.tasks.runs.outcome import Outcome

# The signals come within milliseconds of each other. The wait is longer wherever that is cheap.
_LEAST_SECONDS, _MOST_SECONDS = 0.1, 5
_SHARE = 0.02  # of the time that the runs took
_NEW_FAILURE_SECONDS, _NEW_FAILURE_OUTSIDE_JOBS_SECONDS = 2, 0.1

_outlived: set[Hashable] = set()  # kinds of failure that are known to be a model's own


def _kind(failure: Failure) -> Hashable:
    """An exit status counts, though other numbers in the reason do not."""
    heading = failure.reason.partition(":")[0]
    return failure_kind(failure.status, failure.reason), heading, failure.varies


def _check_worker() -> None:
    """A Dask worker that is told to stop lets its threads go on for a while."""
    from distributed import Reschedule, Status, get_worker

    check_abandoned()
    try:
        status = get_worker().status
    except ValueError:
        return
    if status in (Status.closing, Status.closed) or not threading.main_thread().is_alive():
        raise Reschedule


def _apart_from_its_scheduler() -> bool:
    from distributed import Scheduler

    return not Scheduler._instances


class Probation:
    """For one task. Leaving it waits for all that it holds."""

    def __init__(self, model: Model) -> None:
        self._applies = model.outputs is None  # others run in the worker's own process
        self._in_job = any(system.own_job() for system in BATCH_SYSTEMS.values())
        self._held: deque[tuple[float, set[Hashable], Callable[[], object]]] = deque()
        self._since = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        at: TracebackType | None,
    ) -> None:
        if error is None:
            self.release(wait=True)
        elif isinstance(error, Exception) and self._applies and self._in_job:
            time.sleep(_NEW_FAILURE_SECONDS)  # such as a model that was signalled as it loaded
            _check_worker()

    def hold(self, outcome: Outcome, save: Callable[[], object] = lambda: None) -> None:
        """Save these results once that is safe. If the next may be long in coming, wait for it."""
        if not self._applies:
            save()
            return
        now = time.monotonic()
        affordable = min(_SHARE * (now - self._since), _MOST_SECONDS)
        if self._in_job or _apart_from_its_scheduler():
            seconds = max(affordable, _LEAST_SECONDS)
        else:  # a local sweep's small chunks cannot afford the least
            seconds = min(affordable, _LEAST_SECONDS)
        if new := {*map(_kind, outcome.failures)} - _outlived:
            least = _NEW_FAILURE_SECONDS if self._in_job else _NEW_FAILURE_OUTSIDE_JOBS_SECONDS
            seconds = max(seconds, least)
        self._held.append((now + seconds, new, save))
        self.release(wait=seconds <= affordable)
        self._since = time.monotonic()

    def release(self, wait: bool = False) -> None:
        while self._held and (wait or self._held[0][0] <= time.monotonic()):
            due, failures, save = self._held.popleft()
            time.sleep(max(due - time.monotonic(), 0))
            _check_worker()
            _outlived.update(failures)
            save()
