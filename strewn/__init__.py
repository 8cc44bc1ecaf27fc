"""Monte Carlo dispersion studies on Dask, stored in zarr, resumable.

The names here are the whole public interface. They load on first use, because every worker and
every command pays for `import strewn`.
"""

import gc
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from strewn.api.calls import check, compare, optimize, rare, resume, run, submit
    from strewn.api.result import Result, open
    from strewn.cluster.errors import SweepError
    from strewn.storage.errors import StoreError, StoreFailure
    from strewn.study.study import Study
    from strewn.tasks.errors import StudyError

__version__ = "0.2.0"
__all__ = [
    "Result",
    "StoreError",
    "StoreFailure",
    "Study",
    "StudyError",
    "SweepError",
    "check",
    "compare",
    "open",
    "optimize",
    "rare",
    "resume",
    "run",
    "submit",
]

_HOMES = {
    **dict.fromkeys(
        ("check", "compare", "optimize", "rare", "resume", "run", "submit"), "api.calls"
    ),
    **dict.fromkeys(("Result", "open"), "api.result"),
    **dict.fromkeys(("StoreError", "StoreFailure"), "storage.errors"),
    "Study": "study.study",
    "StudyError": "tasks.errors",
    "SweepError": "cluster.errors",
}


def _imported(module: str) -> Any:
    """What the libraries make meanwhile lasts, and searching it for garbage is slow."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        return import_module(module)
    finally:
        if collecting:
            gc.enable()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'strewn' has no attribute {name!r}")
    if problem := import_module("strewn.wording").platform_problem():
        raise ImportError(problem)
    found = getattr(_imported(f"strewn.{_HOMES[name]}"), name)
    if not isinstance(found, type):
        found = import_module("strewn.wording").public(found)
        found.__module__ = __name__  # where pickle is to look for it
    return globals().setdefault(name, found)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
