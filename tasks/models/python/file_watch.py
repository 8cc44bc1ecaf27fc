"""Keeps the runs in a model's process out of each other's files, and notes the data they read.

Files stay where the model puts them. A run holds a turn at each path that it overwrites, and at
each that a solver is known to, until it ends. A solver's writing cannot be heard, so it is
inferred: a file that is newer than the run which reads it was made by that run.
"""

import errno
import os
import re
import socket
import time
from collections.abc import Iterator, Set
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from strewn.tasks.errors import StudyError
from strewn.tasks.models.python.file_events import FileEvents
from strewn.tasks.models.python.file_reports import File, FileReports
from strewn.tasks.models.python.messages import PAUSED, RUN
from strewn.tasks.models.python.places import DataFolder, Places, working_folder
from strewn.tasks.models.python.shared_files import SharedFiles
from strewn.tasks.models.python.turns import GiveWay, Turns
from strewn.tasks.runs.digests import TICK_SECONDS, Stamp, stamp_of
from strewn.tasks.runs.file_uses import Did, FileUse, Span, is_marker, matches

# A model may use a new name in every run, so only so many are remembered.
_MOST_REMEMBERED = 4096
_MOST_LOOKS = 64  # in a run, of each kind
_MOST_REPEATS = 8  # in a row
_LATELY = 4  # runs. A name taken from the inputs also comes back, in the next case or sweep.
_NOTABLE_SECONDS = 1  # of waiting for turns

_TAKING_TURNS = (
    "Runs took turns, because each writes to {}. For them to run side by side, give each a folder "
    "of its own (tempfile.TemporaryDirectory)."
)


def _has_process_id(name: str) -> bool:
    return str(os.getpid()) in re.findall(r"\d{3,}", name)


@dataclass
class _Run:
    started: bool = False  # on files that others may share
    informed: bool = False  # of any solver's file, by then
    launched: float = 0  # when
    programs: int = 0
    read: set[File] = field(default_factory=set)
    missed: set[File] = field(default_factory=set)
    replaced: set[File] = field(default_factory=set)
    made: set[File] = field(default_factory=set)
    left: dict[str, Stamp | None] = field(default_factory=dict)  # solvers' files, as it found them
    absent: set[str] = field(default_factory=set)  # asked after, and not there
    listed: set[str] = field(default_factory=set)  # patterns
    picked: set[str] = field(default_factory=set)  # those that led it to a program's file
    waited: bool = False
    gave_way: bool = False


class FileWatch:
    def __init__(self, folder: DataFolder, at: Any) -> None:
        self.busy = False  # whether the run needs `end_run`; most never do
        self.eager = False  # whether it needs `begin_run`
        self.began = time.monotonic()  # the caller keeps this up to date
        self.notes: set[str] = set()
        self._folder, self._at = folder, at
        self._places, self._events = Places(folder.path), FileEvents(self)
        self._turns = Turns((folder.path, self._places.start), self._waiting)
        self._run = _Run()
        self._home: str | None = None  # where loading left the process, and each run starts
        self._at_start = True  # whether relative paths are from where the process started
        self._files: dict[str, File] = {}
        self._private: list[str] = []
        self._reports = FileReports(folder.path, self._paused)
        self._rewritten: set[str] = set()  # see `Did`
        self._remade: set[str] = set()
        self._turns_first: set[str] = set()  # taken before a run does anything
        self._torn: set[str] = set()  # read only with a turn
        self._shared = SharedFiles()
        self._proven = False  # whether a run has shown which of `_remade` this process makes
        self._repeats, self._makers, self._waited = 0, 0, 0.0

    def start(self) -> None:
        for path in self._folder.declared_files():
            file = self._files[path] = File(path, self._places.name(path, False), False, True)
            self._reports.data(file)
        self._events.listen()
        os.register_at_fork(after_in_child=lambda: setattr(self, "busy", True))

    def loaded(self) -> None:
        self._home = working_folder()
        with self.unheard():
            self._report_looks(self._run)
        self.end_run(False)

    def unheard(self) -> AbstractContextManager[None]:
        return self._events.unheard()

    def learn(self, work_files: Set[FileUse]) -> None:
        """Take in what other processes have found."""
        for use in work_files:
            path = self._places.path(use.name)
            if use.did == Did.SHARED:
                self._shared.learn(path)
                continue
            (self._remade if use.did == Did.REMADE else self._rewritten).add(path)
            self._reports.forget(path)

    def begin_run(self) -> None:
        """For a model that looks for a file and then removes it: the look cannot be heard."""
        with self.unheard(), suppress(GiveWay):
            self.busy = True
            self._start_run()

    def end_run(self, succeeded: bool) -> bool:
        """False if the run was cut short, and must be made again."""
        with self.unheard():
            run, self._run, self.busy = self._run, _Run(), False
            for file in run.missed - run.read - run.replaced:
                if stamp_of(file.path):
                    self._take_as_made(file, run)
                elif not (file.written or (succeeded and is_marker(file.name))):
                    self._reports.passing(file, Did.MISSED)
            for file in run.read:
                if file.may_change and stamp_of(file.path) != file.stamp:
                    self._reports.written(file)
            if run.gave_way:
                self._turns_first |= self._turns.held
                self.eager = True
            elif not succeeded and not run.launched and self._home:
                self._repeat_if_torn(run)
            if succeeded:
                self._report_looks(run)
            self._report_shared(run)
            self._proven |= succeeded and run.informed and bool(run.launched)
            self._repeats = self._repeats + 1 if run.gave_way else 0
            held = sorted(self._turns.held)
            self._turns.release()
            if self._home:
                with suppress(OSError):
                    os.chdir(self._home)
                self._at_start &= self._home == self._places.start
        if self._repeats > _MOST_REPEATS:
            raise StudyError(
                f"model: runs keep waiting for each other at {', '.join(held)}. Give each a folder "
                "of its own (tempfile.TemporaryDirectory)"
            )
        return not run.gave_way

    def outdated(self) -> bool:
        with self.unheard():
            return self._reports.outdated()

    def uses(self) -> set[FileUse]:
        with self.unheard():
            return self._reports.collect()

    def _repeat_if_torn(self, run: _Run) -> None:
        """A run that fails on a file which another was writing is made again, with a turn at it."""
        for file in run.read - run.replaced:
            turn = file.private or file.declared or file.path in self._turns.held
            stamp = stamp_of(file.path)
            if not turn and stamp and (not stamp.size or stamp != file.stamp or file in run.made):
                self._torn.add(file.path)
                file.made_by = file.made_by or None  # or its second try would pass for another run
                run.gave_way = True

    def _report_looks(self, run: _Run) -> None:
        """What the run's result may owe to files that were not there."""
        for given in run.absent | {file.path for file in run.missed}:
            if (file := self._file(given)) and not (file.written or is_marker(file.name)):
                self._reports.absent(file)
        for pattern in run.listed:
            data = (file for file in run.read if file.digest and not file.written)
            if any(matches(file.path, pattern) for file in data) and (file := self._file(pattern)):
                self._reports.listed(file)
        self.busy = False

    def _report_shared(self, run: _Run) -> None:
        # Runs that already take turns have all their programs' files to themselves.
        apart = any(file.replaced > 1 and not file.private for file in run.replaced)
        apart |= bool(self._turns.held & self._remade)

        def heard(path: str) -> bool:
            file = self._files.get(path)
            known = file and (file.written or file.made_by is not None)
            return bool(apart or known or _has_process_id(path))

        found, unsure = self._shared.end_run(heard, run.picked)
        for path in found:
            self._reports.work(File(path, self._places.name(path, False), False), Did.SHARED)
        if unsure:
            self._reports.passing(File(self._places.start, "./", False), Did.STIRRED)

    # What the hook hears.

    def reads(self, path: str, may_change: bool = False) -> None:
        if not (file := self._file(path)) or self._places.is_system(file.path):
            return
        run = self._run
        contested = file.replaced > 1 or file.path in self._torn
        if contested or (may_change and (file.written or not file.may_change)):
            self._take_turn(file)
        if (stamp := stamp_of(file.path)) is None:
            if not os.path.lexists(file.path):
                run.missed.add(file)
            return
        first = file not in run.read
        run.read.add(file)
        file.may_change |= may_change and not file.declared
        if file.declared:
            self._reports.data(file)
        elif file in run.replaced and not run.launched and file.path not in self._remade:
            file.rewritten += first
            if file.rewritten > max(file.reused, 1):
                self._rewritten.add(file.path)
                self._reports.work(file, Did.REWROTE)
        elif file in run.replaced or file in run.made:
            pass
        elif self._is_left_over(file, stamp):
            reason = "Another run left this file, and this run did not write it"
            raise FileNotFoundError(errno.ENOENT, reason, path)
        elif self._is_fresh(file, stamp):
            self._take_as_made(file, run)
        elif file.written or file.private or file.path in self._remade:
            file.reused += first
            if file.replaced:
                self._reports.passing(file, Did.REUSED)
        else:
            self._reports.data(file)
        file.stamp = stamp

    def appends(self, path: str) -> None:
        if file := self._file(path):
            self._reports.written(file)

    def replaces(self, path: str) -> None:
        if file := self._file(path):
            self._take_turn(file)
            file.replaced += file not in self._run.replaced
            self._run.replaced.add(file)
            self._reports.written(file)

    def removes(self, path: str) -> None:
        if file := self._file(path):
            was_there = os.path.lexists(file.path)
            self._take_turn(file)
            if was_there and not os.path.lexists(file.path):  # it was the run's before this one
                self._run.gave_way = True
                raise GiveWay
            self.eager |= bool(self._turns_first) and not file.private
            self._run.left[file.path] = None
            self._reports.written(file, Did.REMOVED)

    def moves(self, path: str) -> None:
        """To rename a solver's file is to take its result."""
        if self._run.launched and (file := self._file(path)):
            if not os.path.lexists(file.path):
                return self._take_turn(file)
            self.reads(path)
        return self.removes(path)

    def lacks(self, path: str) -> None:
        if len(self._run.absent) < _MOST_LOOKS and (file := self._file(path)):
            self._run.absent.add(file.path)

    def lists(self, pattern: str) -> None:
        if len(self._run.listed) < _MOST_LOOKS and (file := self._file(pattern)):
            self._run.listed.add(file.path)

    def launches(self, command: str = "", folder: str = "") -> None:
        self.busy, run = True, self._run
        self._start_run()
        folder = os.path.normpath(os.path.join(working_folder(), folder))
        own = folder.startswith(tuple(self._private))
        self._shared.launching(command, None if own else folder)
        if run.waited and not run.launched and not self._proven:
            time.sleep(2 * TICK_SECONDS)  # or the last run's files would look like this one's
        run.launched = run.launched or time.time()
        run.programs += 1

    def makes_private(self, path: str) -> None:
        self._private.append(os.path.abspath(path))
        del self._private[32:-32]  # the first may serve every run

    def changes_folder(self, relative: bool) -> None:
        self.busy = True
        self._at_start &= relative

    # Whose a file is.

    def _file(self, given: str) -> File | None:
        try:
            path = os.path.abspath(given)
        except OSError:  # the working folder is gone
            return None
        if not given or (path not in self._files and self._places.is_foreign(path)):
            return None
        if (file := self._files.pop(path, None) or self._reports.held.get(path)) is None:
            relative = self._at_start and not os.path.isabs(given)
            private = path.startswith(tuple(self._private))
            file = File(path, self._places.name(path, relative), private)
            if len(self._files) > _MOST_REMEMBERED:
                del self._files[next(iter(self._files))]
        self._files[path], self.busy = file, True
        return file

    def _is_left_over(self, file: File, stamp: Stamp) -> bool:
        run = self._run
        if file.path in self._rewritten:
            return True
        if run.left.get(file.path) == stamp:
            return bool(run.launched) or file.path in self._turns_first
        # Other processes cannot tell this one about a file of its own, so once has to be enough.
        same_solver = file.made_by and file.made_by <= run.programs
        return bool(file.private and same_solver and stamp == file.stamp)

    def _is_fresh(self, file: File, stamp: Stamp) -> bool:
        run = self._run
        if file.path in run.left:
            return stamp != run.left[file.path]
        if stamp == file.stamp or (file.written and not file.made_by):
            return False
        if file.digest and (not run.launched or self._reports.digest(file) == file.digest):
            return False
        lasted = time.time() - run.launched if run.launched else time.monotonic() - self.began
        return stamp.age < lasted + TICK_SECONDS

    def _take_as_made(self, file: File, run: _Run) -> None:
        self._makers += not run.made
        run.made.add(file)
        file.private |= _has_process_id(file.name)
        if run.launched and not (file.private or self._shared.was_named(file.path)):
            run.picked |= {pattern for pattern in run.listed if matches(file.path, pattern)}
        lately = file.made_by is not None and self._makers - file.made_in <= _LATELY
        again, file.made_in = lately or file.path in self._remade, self._makers
        if file.path not in self._turns.held & self._turns_first:
            now = time.time()
            self._reports.made(file, Span(socket.gethostname(), run.launched or now, now), again)
        file.made_by = file.made_by or run.programs
        if again:
            self._turns_first.add(file.path)
            self._remade.add(file.path)
            self._reports.work(file, Did.REMADE)

    # Turns.

    def _start_run(self) -> None:
        """Before it first writes or launches anything, a run needs its solvers' files to itself."""
        if (run := self._run).started:
            return
        run.started, run.informed = True, bool(self._remade)
        first = self._turns_first or (set() if self._proven else self._remade)
        for path in sorted(first | self._shared.turns):
            self._lock(path)
        for path in self._remade:
            if path in first and (stamp := stamp_of(path)) and stamp.age < 2:
                # A disk's clock may be too coarse to tell the next write from the last.
                with suppress(OSError):
                    os.utime(path, ns=(stamp.modified, stamp.modified - 2 * 10**9))
            run.left[path] = stamp_of(path)

    def _take_turn(self, file: File) -> None:
        self._start_run()
        if not file.private:
            self._lock(file.path)

    def _lock(self, path: str) -> None:
        if self._at[RUN] < 0 and self._home:
            return  # a thread of the model's, between runs: nothing would end its turn
        try:
            self._turns.take(path)
        except GiveWay:
            self._run.gave_way = True
            raise

    @contextmanager
    def _paused(self) -> Iterator[None]:
        """This time does not count towards the run's timeout."""
        self._at[PAUSED] = 1
        try:
            yield
        finally:
            self._at[PAUSED] = 0

    @contextmanager
    def _waiting(self, path: str) -> Iterator[None]:
        started = time.monotonic()
        with self._paused():
            yield
        self._run.waited, self._waited = True, self._waited + time.monotonic() - started
        file = self._files.get(path)
        shared = path in self._turns_first | self._shared.turns or (file and file.replaced)
        if shared and self._waited > _NOTABLE_SECONDS and not self.notes:
            self.notes.add(_TAKING_TURNS.format(os.path.basename(path)))
