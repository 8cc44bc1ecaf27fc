"""Packs a callable from a script or notebook for workers that lack the user's modules."""

import functools
import io
import sys
import threading
from pathlib import Path
from typing import Any

import cloudpickle

from strewn.tasks.errors import StudyError
from strewn.tasks.models.python.bundle import Bundle
from strewn.tasks.models.python.calls import parameters_of
from strewn.tasks.models.python.fingerprint import Fingerprint, is_users, is_users_file
from strewn.tasks.models.python.imports import follow_imports
from strewn.tasks.models.python.sources import Function, Live, users_roots
from strewn.tasks.models.python.tracebacks import reason

_REGISTRY = threading.Lock()


def capture(function: Function) -> Live:
    """The callable as it is now. The user's modules go by value, with their current state."""
    try:
        late = _late_imports(Fingerprint(function, hashing=False).imports)
        # Those that are loaded already may no longer be as their source says.
        loaded = {
            name: sys.modules[name]
            for name in (late.modules if late else ())
            if name in sys.modules
        }
        fingerprint = Fingerprint((function, loaded))
        pickled = _pickle((function, loaded), fingerprint.modules)
    except StudyError:
        raise
    except Exception as error:
        raise StudyError(
            f"the function cannot be sent to workers ({reason(error)}). Make open files, locks "
            'and connections inside it, or name it as "model.py:function"'
        ) from error
    script = getattr(sys.modules["__main__"], "__file__", None)
    folder = Path(script).resolve().parent if script and is_users_file(script) else Path.cwd()
    return Live(pickled, fingerprint.hexdigest(), parameters_of(function), late, str(folder))


def _cached(function: Function, size: int | None, typed: bool) -> Function:
    cached: Function = functools.lru_cache(size, typed)(function)
    return cached


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.members: list[Any] = []  # those that go by value

    def reducer_override(self, value: Any) -> Any:
        # A cached function pickles by name, which means nothing on a worker.
        if isinstance(value, functools._lru_cache_wrapper) and is_users(value.__module__):
            reduced = _cached, (value.__wrapped__, *value.cache_parameters().values())
        else:
            reduced = super().reducer_override(value)
        if reduced is not NotImplemented:
            self.members.append(value)
        return reduced


def _pickle(value: Any, modules: set[str]) -> bytes:
    with _REGISTRY:
        names = modules - cloudpickle.list_registry_pickle_by_value() - {"__main__"}
        registered = [sys.modules[name] for name in names if name in sys.modules]
        for module in registered:
            cloudpickle.register_pickle_by_value(module)
        try:
            pickler = _Pickler(pickled := io.BytesIO())
            pickler.dump(value)
            pickler.dump(list(pickler.members))  # as references into the first
            return pickled.getvalue()
        finally:
            for module in registered:
                cloudpickle.unregister_pickle_by_value(module)


def _late_imports(modules: set[str]) -> Bundle | None:
    """The user's source files that import statements inside the callable will ask for."""
    bundles = [Bundle.of(root, follow_imports(root, modules)) for root in users_roots(modules)]
    if not bundles:
        return None
    sources = {name: text for bundle in bundles for name, text in bundle.sources.items()}
    return Bundle(bundles[0].root, sources, bundles[0].binaries)
