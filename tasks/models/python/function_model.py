"""What plain and vectorized Python models share."""

import uuid
from collections.abc import Iterator

import numpy as np

from strewn.tasks.arrays import Ints, Json
from strewn.tasks.models.base import Model, Signature
from strewn.tasks.models.python.messages import Fault, Reply, Request
from strewn.tasks.models.python.places import DataFolder
from strewn.tasks.models.python.session import POOL, OutdatedError
from strewn.tasks.models.python.sources import FunctionSource
from strewn.tasks.runs.batch import Batch
from strewn.tasks.runs.file_uses import own_files, work_files


class FunctionModel(Model):
    watches_files = True

    def __init__(self, source: FunctionSource, data: DataFolder, timeout: float | None) -> None:
        self.source, self.data, self.timeout = source, data, timeout
        # Each study gets fresh processes: an older one's may hold data that has since changed.
        self._key = uuid.uuid4().hex
        if (loaded := source.described()) is None:
            with POOL.session(self._key, source, data) as session:
                loaded = session.loaded
        self.parameters, self._outside, files = loaded
        # Such as a cache that loading has just made, and that workers will only read.
        self.own_files = own_files(files)

    @property
    def signature(self) -> Signature:
        return Signature(*self.parameters[:3])

    def identity(self) -> Json:
        declared = {"files": list(self.data.declared)} if self.data.declared else {}
        return self.source.identity() | {"outside": self._outside} | declared

    def prepare(self) -> None:
        with POOL.session(self._key, self.source, self.data):
            pass

    def ask(self, batch: Batch, rows: Ints, *stream: int) -> Iterator[Reply]:
        """A run's `rng` is the same in every case and on every worker."""
        signature, streams = self.signature, None
        inputs = {
            name: batch.sampler.as_given(name, values[rows], integers=not self.vectorized)
            for name, values in batch.inputs.items()
            if signature.accepts(name)
        }
        if self.parameters.takes_rng:
            first = [batch.block.position(int(rows[0]))[1:]]
            named = first if self.vectorized else map(batch.stream, rows.tolist())
            streams = np.array([(*each, *stream) for each in named])
        seed, outcome = batch.sampler.design.settings.seed, batch.outcome
        known = work_files(outcome.files)
        request = Request(self.vectorized, len(rows), inputs, outcome.returns, seed, streams, known)
        request = request._replace(folder=batch.trace.folder if batch.trace else None)
        outcome.files |= self.own_files
        for reply in self._replies(request):
            if len(reply.runs) and not outcome.names:
                batch.name_outputs(reply.returns)
            outcome.notes |= reply.notes
            outcome.files |= reply.files
            yield reply

    def _replies(self, request: Request) -> Iterator[Reply]:
        try:
            with POOL.session(self._key, self.source, self.data) as session:
                yield from session.ask(request._replace(check_data=True), self.timeout)
        except OutdatedError:
            with POOL.session(self._key, self.source, self.data, fresh=True) as session:
                yield from session.ask(request, self.timeout)


def record(batch: Batch, rows: Ints, fault: Fault) -> None:
    batch.fail(rows, fault.status, fault.reason, fault.traceback)
