"""Runs sweeps on one cluster, which starts only when the first has passed its checks."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

from strewn.analysis.summary import summarise
from strewn.cluster.backends.base import Backend, Connection
from strewn.cluster.backends.local import Local
from strewn.cluster.compute_task import ComputeChunk
from strewn.cluster.driver import Driver
from strewn.cluster.errors import CancelledSweepError, ClusterLostError, SweepError
from strewn.cluster.graph import Graph
from strewn.cluster.handshake import greet_workers
from strewn.cluster.presence import Presence
from strewn.cluster.progress import Progress
from strewn.display.progress import Show, after, progress_display
from strewn.display.streams import unbreakable_pipes
from strewn.growth import next_size
from strewn.storage.errors import DamagedChunk
from strewn.study.fields import count_option
from strewn.study.study import Study
from strewn.target import Options, Target
from strewn.tasks.models.python.session import POOL

log = logging.getLogger(__name__)

T = TypeVar("T")
Json = dict[str, Any]

_QUIET_SECONDS = 5
_MOST_SETBACKS = 5  # in a row, with no chunk finished in between


def checked_options(chunk_size: int | None, overwrite: bool, retry_failed: bool = False) -> Options:
    return Options(count_option("chunk size", chunk_size), overwrite, retry_failed)


class Runner(ExitStack):
    def __init__(self, study: Study, backend: Backend, progress: bool) -> None:
        super().__init__()
        if not isinstance(study, Study):
            raise TypeError("expected a Study; read a file with strewn.Study.from_file(path)")
        if isinstance(backend, Local) and study._experiment.model.outputs is None:
            backend = replace(backend, dashboard=progress)  # for a user's model, which may be slow
        self._backend, self._progress = backend, progress
        may_print = progress or study._experiment.model.outputs is None
        if may_print and self.enter_context(unbreakable_pipes()):
            POOL.close_idle()
        self._targets = self.enter_context(ExitStack())  # so locks outlast the cluster
        self._cluster = self.enter_context(ExitStack())
        self._connection: Connection | None = None
        self._done = 0

    @cached_property
    def _show(self) -> Show:
        return self._targets.enter_context(progress_display(self._progress))

    def target(self, study: Study, location: str, options: Options) -> Target:
        return self._targets.enter_context(Target(study, location, options))

    def sweep(self, target: Target, quiet: bool = False) -> Json:
        """Bring a store to completion, and return its summary. `quiet` shows only a slow one."""
        display = after(_QUIET_SECONDS, self._show) if quiet else self._show
        target.announce()
        total, first = target.study._experiment.sampler.total, target.study
        with Presence(target.location, total, target.options.token) as presence:

            def show(progress: Progress) -> None:
                self._done = progress.done
                presence.note(progress)
                display(progress)

            try:
                show(Progress("starting", 0, total))
                summary = self._complete(target, presence, show)
                reused = summary["chunks"]["reused"]
                while larger := next_size(target.study, summary):
                    target.enlarge(larger)
                    log.info(
                        "The standard error is not yet met: going on to %d runs.",
                        larger._experiment.sampler.total,
                    )
                    summary = self._complete(target, presence, show)
            except CancelledSweepError:
                target.cancelled = True
                raise
        if target.study is not first:
            chunks = summary["chunks"]
            chunks["reused"] = min(chunks["reused"], reused)
            chunks["computed"] = chunks["total"] - chunks["reused"]
        if target.window:
            log.warning(
                "%s also has finished runs of a sweep of %s. They are kept, and `strewn summary` "
                "counts them; this answer is from the %s asked for.",
                target.location,
                f"{target.sized._experiment.sampler.total:,}",
                f"{target.window.layout.runs:,}",
            )
        target.close()
        return summary

    def _complete(self, target: Target, presence: Presence, show: Show) -> Json:
        study = target.study
        store = self._persist(presence, lambda graph: target.prepare(graph, presence.token))
        task = ComputeChunk(target.sized._experiment, store, target.options.retry_failed)
        driver = Driver(task, study._tables.model.max_failed, show)

        def finish(graph: Graph) -> Json:
            survey = driver.fill(graph, target.window) if target.window else driver.run(graph)
            total = survey.store.layout.runs
            show(Progress("summarising", total, total, survey.report.tally.failed))
            return summarise(graph, survey)

        summary = self._persist(presence, lambda graph: graph.interruptibly(finish, presence.check))
        if damage := driver.survey.damage:
            log.warning("Computed %d damaged chunk(s) again: %s.", len(damage), damage[min(damage)])
        return summary

    def _persist(self, presence: Presence, work: Callable[[Graph], T]) -> T:
        """Do the work, again if the cluster dies or the storage loses a chunk under it."""
        setbacks, done, lost = 0, -1, None
        while True:
            try:
                return work(self._graph(presence, lost))
            except (ClusterLostError, DamagedChunk) as error:
                setbacks, done, lost = (
                    1 if self._done > done else setbacks + 1,
                    max(done, self._done),
                    error,
                )
                if setbacks > _MOST_SETBACKS:
                    raise
                log.warning("%s; trying again.", error)
                if isinstance(error, ClusterLostError):
                    self._connection = None
                    self._cluster.close()

    def _graph(self, presence: Presence, lost: Exception | None) -> Graph:
        if self._connection is None:
            try:
                self._connection = self._cluster.enter_context(self._backend.connect(presence))
            except SweepError as error:
                raise type(error)(f"{lost}, and {error}" if lost else error) from None
        connection = self._connection

        def tick() -> None:
            presence.check()
            connection.tend()

        def greet(graph: Graph) -> None:
            graph.wait_for_a_worker()
            greet_workers(graph.client, presence.files.location, presence.token)

        graph = Graph(connection.client, tick, connection.threads)
        if not connection.in_process:
            graph.interruptibly(greet, presence.check)
        return graph
