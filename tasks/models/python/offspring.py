"""Lets the processes that a model starts behave as they would in plain Python.

A spawned process imports the model afresh, and the model's source may be on no disk here. So the
folder that brought the source also gets a stub for each of its modules, and goes on `sys.path`.
"""

import importlib
import os
import pickle
import sys
import traceback
from functools import cache
from multiprocessing.reduction import ForkingPickler
from pathlib import Path
from typing import Any

from strewn.tasks.models.python.sources import ALIAS, FunctionSource, Live

SOURCE = "source.pickle"
_STUB = f"from {__name__} import adopt\n\nadopt(__file__, __name__)\n"


@cache
def source_in(folder: str) -> FunctionSource:
    source: FunctionSource = pickle.loads(Path(folder, SOURCE).read_bytes())
    if source.bundle:
        source.bundle.install()
    return source


def share(folder: str) -> None:
    """In the model's own process, before it is loaded."""
    bundle = source_in(folder).bundle
    for name in (*bundle.tops, ALIAS) if bundle else ():
        Path(folder, f"{name}.py").write_text(_STUB)
    sys.path.insert(0, folder)


def adopt(stub: str, name: str) -> None:
    """Put the real module in a stub's place."""
    source = source_in(os.path.dirname(stub))
    sys.modules.pop(name, None)
    if name == ALIAS:
        source.load()
    else:
        importlib.import_module(name)


@cache
def _members(folder: str) -> list[Any]:
    """A live callable's functions and classes, which have no module to be found in by name."""
    source = source_in(folder)
    members = source.unpickled[1] if isinstance(source, Live) else []
    places = {id(member): place for place, member in enumerate(members)}

    def by_place(pickler: ForkingPickler, value: Any) -> Any:
        place = places.get(id(value))
        return NotImplemented if place is None else (_member, (folder, place))

    if members:
        ForkingPickler.reducer_override = by_place  # type: ignore[method-assign,assignment]
    return members


def _member(folder: str, place: int) -> Any:
    return _members(folder)[place]


def load(folder: str) -> Any:
    function = source_in(folder).load()
    _members(folder)
    return function


def leave(error: BaseException | None) -> SystemExit:
    """For a forked child that has come back out of the model, which is not its to answer for."""
    if error is None or isinstance(error, SystemExit):
        return error or SystemExit()
    traceback.print_exception(error)
    return SystemExit(1)
