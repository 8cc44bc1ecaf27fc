"""Calls the user's function. This runs in the model's own process."""

import inspect
import os
from collections.abc import Callable
from functools import partial
from time import monotonic
from typing import Any

import numpy as np

from strewn.tasks.errors import StudyError
from strewn.tasks.models.python.file_watch import FileWatch
from strewn.tasks.models.python.generators import ArrayGenerator, OwnGenerators, SharedDrawError
from strewn.tasks.models.python.messages import RUN, Fault, Parameters, Reply, Request
from strewn.tasks.models.python.offspring import leave
from strewn.tasks.models.python.places import DataFolder
from strewn.tasks.models.python.scratch import in_scratch
from strewn.tasks.models.python.tracebacks import reason, user_traceback
from strewn.tasks.models.returned import ReturnReader
from strewn.tasks.models.returned_values import BadReturnError
from strewn.tasks.runs.failures import Status, failure_kind

_FLUSH_SECONDS = 0.25
_NO_RUNS = np.arange(0)


def parameters_of(function: Any) -> Parameters:
    if inspect.iscoroutinefunction(function) or inspect.isgeneratorfunction(function):
        raise StudyError("the function must return its outputs: it cannot be async or yield")
    try:
        parameters = inspect.signature(getattr(function, "py_func", function)).parameters
    except (TypeError, ValueError):
        return Parameters((), (), takes_any=True, takes_rng=False)
    required: list[str] = []
    optional: list[str] = []
    for name, parameter in parameters.items():
        needed = parameter.default is parameter.empty
        if parameter.kind is parameter.POSITIONAL_ONLY and needed:
            raise StudyError(f'parameter "{name}" is positional-only, but inputs go by keyword')
        named = parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
        if named and name != "rng":
            (required if needed else optional).append(name)
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    return Parameters(tuple(required), tuple(optional), takes_any, "rng" in parameters)


def _bits(request: Request, call: int) -> np.random.PCG64:
    assert request.streams is not None
    stream = request.streams[call].tolist()
    return np.random.PCG64(np.random.SeedSequence(request.seed, spawn_key=stream))


def _debugged(function: Callable[..., Any], /, **arguments: object) -> Any:
    """It stops at the function's first line, and again where it raises."""
    import pdb

    try:
        return pdb.runcall(function, **arguments)
    except Exception as error:
        pdb.post_mortem(error.__traceback__)
        raise


class Caller:
    def __init__(
        self,
        function: Callable[..., Any],
        root: str,
        at: Any,
        send: Callable[[Reply], None],
        watch: FileWatch,
        generators: OwnGenerators,
        data: DataFolder,
    ) -> None:
        """`at[RUN]` is shared with the worker, which learns from it what run crashed or hangs."""
        self.function, self.root, self.at, self._send = function, root, at, send
        self.data = data
        self.watch, self.generators, self.process = watch, generators, os.getpid()

    def answer(self, request: Request) -> None:
        self.reader = ReturnReader(request.returns)
        function = partial(_debugged, self.function) if self.data.debug else self.function
        self.call = in_scratch(function, self.data, self.watch.unheard, request.folder)
        self.traced: set[tuple[int, str]] = set()
        self.watch.learn(request.work_files)
        self.watch.began = monotonic()
        (self._together if request.together else self._each)(request)

    def _ended(self, error: BaseException | None) -> bool:
        """Tidy up after a call. False if it must be made again."""
        if os.getpid() != self.process:
            raise leave(None if isinstance(error, BadReturnError) else error) from None
        return self.watch.end_run(error is None)

    def _fault(self, error: BaseException) -> Fault:
        if isinstance(error, BadReturnError):
            return Fault(Status.BAD_RETURN, str(error))
        # A traceback is slow to make, and only the first of each kind is kept.
        text = reason(error)
        first = (kind := failure_kind(Status.RAISED, text)) not in self.traced
        self.traced.add(kind)
        return Fault(Status.RAISED, text, user_traceback(error, self.root) if first else "")

    def _reply(self, runs: Any, values: Any, faults: dict[int, Fault], **more: Any) -> None:
        self.at[RUN] = -1
        if self.watch.busy:  # a thread of the model's may have gone on
            self.watch.end_run(False)
        notes = self.reader.notes | self.generators.notes() | self.watch.notes
        self._send(
            Reply(self.reader.returns, runs, values, faults, notes, self.watch.uses(), **more)
        )

    def _each(self, request: Request) -> None:
        function, at, numbers, watch = self.call, self.at, self.reader.numbers, self.watch
        names, columns = (
            list(request.inputs),
            [values.tolist() for values in request.inputs.values()],
        )
        rows = zip(*columns, strict=True) if columns else [()] * request.size
        runs: list[int] = []
        results: list[float] = []
        faults: dict[int, Fault] = {}

        def flush(last: bool) -> float:
            values = np.array(results).reshape(len(runs), self.reader.returns.width).T
            self._reply(np.array(runs, np.int64), values, faults, last=last)
            for collected in (runs, results, faults):
                collected.clear()
            return monotonic() + _FLUSH_SECONDS

        flush_at, seeded = monotonic() + _FLUSH_SECONDS, request.streams is not None
        for run, row in enumerate(rows):
            arguments = dict(zip(names, row))  # noqa: B905  # the check would cost a tenth of a run
            if seeded:
                arguments["rng"] = np.random.Generator(_bits(request, run))
            at[RUN] = run
            if watch.eager:
                watch.begin_run()
            try:
                found = numbers(function(**arguments))
            except BaseException as error:
                if not watch.busy or self._ended(error):
                    faults[run] = self._fault(error)
            else:
                if not watch.busy or self._ended(None):
                    results += found
                    runs.append(run)
            watch.began = now = monotonic()
            if now > flush_at:
                flush_at = flush(last=False)
        flush(last=True)

    def _together(self, request: Request) -> None:
        arguments: dict[str, object] = {
            k: v.astype(np.float64 if v.dtype.kind in "if" else v.dtype)
            for k, v in request.inputs.items()
        }
        if request.streams is not None:
            kind = ArrayGenerator if request.size > 1 else np.random.Generator
            arguments["rng"] = kind(_bits(request, 0))
        self.at[RUN] = 0
        if self.watch.eager:
            self.watch.begin_run()
        try:
            with np.errstate(all="ignore"):  # NaN is reported as a failed run
                values, scalars = self.reader.arrays(self.call(**arguments), request.size)
        except SharedDrawError:
            raise
        except BaseException as error:
            if not self._ended(error):
                return self._together(request)
            self._reply(_NO_RUNS, np.empty((0, 0)), {0: self._fault(error)})
        else:
            if not self._ended(None):
                return self._together(request)
            self._reply(np.arange(request.size), values, {}, scalars=scalars)
        return None
