"""Runs an executable once for each run, in a scratch folder and with no shell."""

import errno
import json
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.random import SeedSequence  # numpy would import it on first use, in any thread

from strewn.tasks.arrays import Ints, Json
from strewn.tasks.errors import StudyError
from strewn.tasks.models.base import Model, Signature
from strewn.tasks.models.command.placeholders import filled, placeholders_in
from strewn.tasks.models.command.spec import Command
from strewn.tasks.models.processes.children import Child, check_abandoned, ending, worth_retrying
from strewn.tasks.models.returned import BadReturnError, ReturnReader
from strewn.tasks.runs.batch import Batch
from strewn.tasks.runs.failures import Status
from strewn.tasks.runs.sampler import Case

_MOST_OUTPUT_BYTES = 4_000_000
_MOST_ERROR_BYTES = 4000
_KEEP = "surrogateescape"  # a template in any code page stays as it is


class _RunFailedError(Exception):
    def __init__(self, status: Status, reason: str) -> None:
        self.status, self.reason = status, reason


def _tail(file: IO[bytes], size: int) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - size, 0))
    return file.read().decode(errors="replace").removeprefix("\ufeff").strip()


def _last_object(text: str, where: str) -> Any:
    """The last JSON object that begins a line, since solvers print much else."""
    decoder, found, end = json.JSONDecoder(), None, 0
    for start in re.finditer(r"^[ \t]*(?=\{)", text, re.MULTILINE):
        if start.end() >= end:
            try:
                found, end = decoder.raw_decode(text, start.end())
            except (ValueError, RecursionError):
                found = None  # an earlier object would be a progress report, not the answer
    if found is None:
        seen = f'its last line is "{text.splitlines()[-1][:80]}"' if text else "it is empty"
        raise BadReturnError(f"{where} does not end with a JSON object: {seen}")
    return found


class CommandModel(Model):
    vectorized = False

    def __init__(self, command: Command, inputs: Collection[str], timeout: float | None) -> None:
        self.command, self.timeout = command, timeout
        self.templates = {
            name: file.data().decode(errors=_KEEP) for name, file in command.templates.items()
        }
        known, self.placeholders = [*inputs, "rng"], []
        for place, text in enumerate(command.arguments[1:], 1):
            self.placeholders += placeholders_in(text, known, f"argument {place}", lines=False)
        for name, text in self.templates.items():
            file = Path(command.templates[name].path).name
            self.placeholders += placeholders_in(text, known, file, lines=True)
        self.names = list(dict.fromkeys(each.name for each in self.placeholders))

    @property
    def signature(self) -> Signature:
        return Signature(tuple(name for name in self.names if name != "rng"))

    def identity(self) -> Json:
        return self.command.identity()

    def remarks(self, cases: Sequence[Case]) -> set[str]:
        # A format that is used many times is named where it first is.
        firsts = {each[:2]: each for each in reversed(self.placeholders) if each.name != "rng"}
        found = (each.loses(case.inputs[each.name]) for each in firsts.values() for case in cases)
        return set(filter(None, found))

    def evaluate(self, batch: Batch, rows: Ints) -> None:
        cases = batch.block.cases
        batch.outcome.notes |= self.remarks(batch.sampler.cases[cases.start : cases.stop])
        for row in rows.reshape(-1, 1):
            values = {name: batch.inputs[name][row[0]].item() for name in self.signature.required}
            if "rng" in self.names:
                stream = batch.block.position(int(row[0]))[1:]
                seed = SeedSequence(batch.sampler.design.settings.seed, spawn_key=stream)
                values["rng"] = int(seed.generate_state(1)[0]) % (2**31 - 2) + 1
            with tempfile.TemporaryFile() as errors:
                self._settle(batch, row, values, errors)
            batch.tick()

    def _settle(
        self, batch: Batch, row: Ints, values: Mapping[str, float], errors: IO[bytes]
    ) -> None:
        reader = ReturnReader(batch.outcome.names)
        try:
            numbers = reader.numbers(self._run(values, errors))
        except BadReturnError as error:
            batch.fail(row, Status.BAD_RETURN, str(error), _tail(errors, _MOST_ERROR_BYTES))
        except _RunFailedError as error:
            tail = _tail(errors, _MOST_ERROR_BYTES)
            said = (
                f": {tail.splitlines()[-1][:200]}"
                if tail and error.status != Status.TIMED_OUT
                else ""
            )
            batch.fail(row, error.status, error.reason + said, tail)
        else:
            if not batch.outcome.names:
                batch.name_outputs(reader.names)
            batch.outcome.notes |= reader.notes
            batch.succeed(row, np.array(numbers)[:, None])

    def _run(self, values: Mapping[str, float], errors: IO[bytes], attempt: int = 1) -> Any:
        with (
            tempfile.TemporaryDirectory(
                prefix="strewn-run-", ignore_cleanup_errors=True
            ) as scratch,
            tempfile.TemporaryFile() as printed,
        ):
            status = self._wait(self._start(scratch, values, printed, errors))
            if worth_retrying(status, attempt):
                return self._run(values, errors, attempt + 1)
            if status:
                raise _RunFailedError(Status.COMMAND_FAILED, f"the command {ending(status)}")
            if (name := self.command.output) is None:
                return _last_object(_tail(printed, _MOST_OUTPUT_BYTES), "standard output")
            if not Path(scratch, name).is_file():
                raise BadReturnError(f"the command wrote no file {name}")
            with Path(scratch, name).open("rb") as written:
                return _last_object(_tail(written, _MOST_OUTPUT_BYTES), name)

    def _start(
        self,
        scratch: str,
        values: Mapping[str, float],
        printed: IO[bytes],
        errors: IO[bytes],
        tries: int = 50,
    ) -> Child:
        command, (program, *arguments) = self.command, self.command.arguments
        for name, file in command.files.items():
            file.place(Path(scratch, name))
        for name, file in command.templates.items():
            file.place(
                Path(scratch, name), filled(self.templates[name], values).encode(errors=_KEEP)
            )
        if command.program and (command.program.in_place or command.program.content is None):
            program = command.program.original()
        elif command.program:
            command.program.place(copy := Path(scratch, Path(program).name))
            program = str(copy)
        arguments = [
            command.elsewhere[each].original()
            if each in command.elsewhere
            else filled(each, values)
            for each in arguments
        ]
        while True:
            try:
                return Child([program, *arguments], scratch, printed, errors)
            except OSError as error:
                # Another thread's fork may hold a fresh copy open for a moment.
                if error.errno != errno.ETXTBSY or not (tries := tries - 1):
                    hint = '; for a file beside the study, write "./NAME"' * ("/" not in program)
                    raise StudyError(
                        f"model.command: cannot run {program}: {error.strerror}{hint}"
                    ) from None
                time.sleep(0.02)

    def _wait(self, child: Child) -> int:
        deadline = time.monotonic() + (self.timeout or np.inf)
        try:
            while time.monotonic() < deadline:
                check_abandoned()
                try:
                    return child.process.wait(0.02)
                except subprocess.TimeoutExpired:
                    continue
            raise _RunFailedError(Status.TIMED_OUT, f"timed out after {self.timeout:g} s")
        finally:
            child.end()
