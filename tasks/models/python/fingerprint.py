"""A digest of a live callable: its code, and every value that it can reach.

A pickle will not do: it holds line numbers, file names, hash order and random class ids, so the
same script would look changed each time that it ran.
"""

import dis
import hashlib
import logging
import random
import site
import sys
import sysconfig
from functools import cache, cached_property
from pathlib import Path
from types import (
    BuiltinFunctionType,
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MappingProxyType,
    MemberDescriptorType,
    ModuleType,
)
from typing import Any

import cloudpickle
import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, type(...))
# Bookkeeping that Python adds to classes and modules.
_IGNORED = frozenset(
    "__builtins__ __cached__ __dataclass_fields__ __dataclass_params__ __dict__ __doc__ __file__ "
    "__firstlineno__ __loader__ __module__ __path__ __slotnames__ __spec__ __warningregistry__ "
    "__weakref__ __annotations__ _abc_impl".split()
)


@cache
def library_folders() -> tuple[Path, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    return tuple(Path(folder).resolve() for folder in folders)


def is_users(module: str | None) -> bool:
    """Whether a module is the user's own code, which workers cannot be expected to have."""
    if module is None or module == "__main__" or module not in sys.modules:
        return True
    file = getattr(sys.modules[module], "__file__", None)
    return module.partition(".")[0] != "strewn" and isinstance(file, str) and is_users_file(file)


@cache
def is_users_file(file: str) -> bool:
    path = Path(file).resolve()
    installed = "site-packages" in path.parts or any(map(path.is_relative_to, library_folders()))
    return path.suffix == ".py" and not installed


class Fingerprint:
    def __init__(self, value: Any, hashing: bool = True) -> None:
        """Without `hashing`, large arrays are skipped: only what was reached is wanted."""
        self.hashing = hashing
        self.generators: list[Any] = []  # of random numbers
        self.modules: set[str] = set()  # the user's modules that were reached
        self.imports: set[str] = set()  # modules named by import statements inside functions
        self.names: set[str] = set()  # of the globals and attributes that its code mentions
        self._seen: dict[int, tuple[int, Any]] = {}
        self._hash = hashlib.sha256()
        self._add(value)

    def hexdigest(self) -> str:
        return self._hash.hexdigest()

    def _write(self, *words: object) -> None:
        self._hash.update(repr(words).encode(errors="backslashreplace"))

    def _add(self, value: Any) -> None:
        kind = type(value)
        if kind in _PLAIN:
            self._write(value)
        elif kind in (bytes, bytearray):
            self._write(hashlib.sha256(value).digest())
        elif kind is tuple:
            self._write("tuple", len(value))
            for item in value:
                self._add(item)
        elif kind in (set, frozenset):
            self._write("set", sorted(Fingerprint(item).hexdigest() for item in value))
        elif kind is CodeType:
            self._add_code(value)
        elif isinstance(value, np.dtype | logging.Logger):
            self._write(str(getattr(value, "name", "")), str(getattr(value, "descr", "")))
        elif id(value) in self._seen:
            self._write("again", self._seen[id(value)][0])
        else:
            self._seen[id(value)] = len(self._seen), value  # held, so that its id is not reused
            self._add(self._parts(value))

    def _parts(self, value: Any) -> tuple[Any, ...]:
        kind = type(value)
        generator = np.random.RandomState | np.random.BitGenerator | random.Random
        if value is random or (isinstance(value, generator) and kind is not random.SystemRandom):
            self.generators.append(value)
        if value is np.random.mtrand._rand or value is getattr(random.random, "__self__", None):
            return ("a global generator",)  # unseeded, and held by every scipy distribution
        if kind is np.ndarray and not self.hashing:
            return ()
        if kind is list:
            return "list", *value
        if kind in (dict, MappingProxyType):
            return "dict", *value.items()
        if kind is np.ndarray:
            return (
                value.dtype,
                value.shape,
                value.tolist() if value.dtype.hasobject else value.tobytes(),
            )
        if isinstance(value, ModuleType):
            return (value.__name__, *(_members(value) if self._owned(value.__name__) else ()))
        if isinstance(value, type):
            owned = self._owned(value.__module__)
            return value.__qualname__, *((value.__bases__, *_members(value)) if owned else ())
        if kind is FunctionType:
            return self._function_parts(value)
        if isinstance(value, staticmethod | classmethod):
            return (value.__func__,)
        if isinstance(value, property):
            return value.fget, value.fset
        # numba's wrappers hold a random id, and whatever they have compiled so far.
        if hasattr(compiled := getattr(value, "_dispatcher", value), "py_func"):
            return (compiled.py_func,)
        if isinstance(value, cached_property):
            return (value.func,)
        if kind in (GetSetDescriptorType, MemberDescriptorType):
            return (value.__qualname__,)
        if kind is BuiltinFunctionType and isinstance(value.__self__, ModuleType | None):
            return value.__module__, value.__qualname__
        return self._reduced(value)

    def _reduced(self, value: Any) -> tuple[Any, ...]:
        """The pieces that pickle would rebuild it from."""
        reducer = cloudpickle.Pickler.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return reduced, getattr(value, "__wrapped__", None)
        return *reduced[:3], *(tuple(items or ()) for items in reduced[3:5])

    def _owned(self, module: str | None) -> bool:
        if owned := is_users(module):
            self.modules.add(module or "__main__")
        return owned

    def _function_parts(self, function: FunctionType) -> tuple[Any, ...]:
        cells = []
        for cell in function.__closure__ or ():
            try:
                cells.append(cell.cell_contents)
            except ValueError:
                cells.append(None)
        # A decorator's wrapper bears the module of what it wraps; its globals tell the truth.
        self._owned(function.__module__)
        if not self._owned(function.__globals__.get("__name__")):
            return function.__module__, function.__qualname__, *cells
        known = function.__globals__
        used = [(name, known[name]) for name in _global_names(function.__code__) if name in known]
        defaults = function.__defaults__, function.__kwdefaults__
        return function.__code__, *defaults, vars(function), tuple(cells), tuple(used)

    def _add_code(self, code: CodeType) -> None:
        counts = code.co_argcount, code.co_kwonlyargcount
        self._write(code.co_code, code.co_exceptiontable, code.co_names, code.co_varnames, counts)
        self._add(code.co_consts)
        self.names.update(code.co_names)
        module = ""
        for instruction in dis.get_instructions(code):
            if instruction.opname == "IMPORT_NAME":
                self.imports.add(module := instruction.argval)
            elif instruction.opname == "IMPORT_FROM":
                self.imports.add(f"{module}.{instruction.argval}")


def _members(holder: Any) -> list[tuple[str, Any]]:
    return [(name, value) for name, value in sorted(vars(holder).items()) if name not in _IGNORED]


def _global_names(code: CodeType) -> list[str]:
    loads = ("LOAD_GLOBAL", "LOAD_NAME")
    names = {step.argval for step in dis.get_instructions(code) if step.opname in loads}
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names.update(_global_names(constant))
    return sorted(names - _IGNORED)
