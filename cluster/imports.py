"""Lets one thread at a time import a module for the first time.

Python locks each module apart. Two threads that enter one package by different modules then wait
for each other, and Python ends that by handing one of them a half-made module. A worker's threads
all start at once, and libraries import lazily too, so no list of modules to load beforehand would
stay whole. Every first import goes through one function of importlib, which gets a lock here.
Modules that are loaded already never reach it.
"""

import os
import sys
import threading
from importlib import _bootstrap
from typing import Any

# An import may itself be waiting for the thread that it keeps out. Once none has begun or ended
# for this long, Python's own locks take over.
_STALLED_SECONDS = 15


class _OneAtATime:
    def __init__(self, load: Any) -> None:
        self.load = load
        self.reset()

    def reset(self) -> None:
        self.lock, self.steps, self.stalled_at = threading.RLock(), 0, -1

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if _loaded(arguments[0]) or not self._take(lock := self.lock):
            return self.load(*arguments, **options)
        try:
            self.steps += 1
            return self.load(*arguments, **options)
        finally:
            self.steps += 1
            lock.release()

    def _take(self, lock: threading.RLock) -> bool:
        if lock.acquire(blocking=False):
            return True
        if self._within_an_import():  # begun before this lock was, and the holder may need it
            return False
        while (steps := self.steps) != self.stalled_at:
            if lock.acquire(timeout=_STALLED_SECONDS):
                return True
            self.stalled_at = steps
        return False

    def _within_an_import(self) -> bool:
        frame = sys._getframe().f_back
        while frame and frame.f_code is not self.load.__code__:
            frame = frame.f_back
        return frame is not None


def _loaded(name: str) -> bool:
    """`import_module` comes here even for these."""
    spec = getattr(sys.modules.get(name), "__spec__", None)
    return spec is not None and not getattr(spec, "_initializing", False)


def take_turns_importing() -> None:
    names = vars(_bootstrap)
    if hasattr(load := names.get("_find_and_load"), "__code__"):  # else it has its lock already
        names["_find_and_load"] = guarded = _OneAtATime(load)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=guarded.reset)
