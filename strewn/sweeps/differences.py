"""How a study differs from the one in a store, in the things that decide stored values."""

import difflib
import json
from collections.abc import Iterator
from itertools import islice
from typing import Any

from strewn.storage.store import SweepStore
from strewn.study.sampling import stored_sampler, stored_tables
from strewn.study.schema import Tables
from strewn.study.study import Study
from strewn.sweeps.data_changes import data_changes
from strewn.tasks.arrays import Json

_MOST = 12
_PATIENCE = (
    ("model", "max_failed"),
    ("model", "timeout"),
    ("model", "wind_doubts"),
    ("cases", "unused"),
    ("cases", "units"),
    ("design", "runs"),  # these two are compared as sizes
    ("design", "replicates"),
    ("design", "standard_error"),
    ("design", "max_runs"),
)


def deciding(tables: Tables) -> Json:
    """The study without its title, limits, analysis and the keys that only say when to stop."""
    kept = tables.to_json()
    for key in ("title", "limits", "analysis", "optimize"):
        kept.pop(key, None)
    for table, key in _PATIENCE:
        kept.get(table, {}).pop(key, None)
    # The model's own identity covers this, and does not mind where the file lies.
    if kept["model"].pop("python", None):
        kept["model"].pop("files", None)  # it is their contents that count
    if "correlation" in kept:
        kept["correlation"] = {"norm": "squares", "tolerance": 0.0} | kept["correlation"]
    return kept


def differences(store: SweepStore, study: Study) -> list[str]:
    stored, now = stored_tables(store.manifest), study.tables
    was = deciding(stored)
    # To spell out the method that was the default changes nothing.
    if stored.correlation and now.correlation and now.correlation.method:
        method = stored_sampler(store.manifest).design.correlation_method
        was["correlation"].setdefault("method", method)
    found = list(_values("", was, deciding(now)))
    for table, before, after in (
        ("inputs", stored.random_names, now.random_names),
        ("outputs", tuple(stored.outputs), tuple(now.outputs)),
    ):
        if before != after and set(before) == set(after):
            found.append(f"{table}: the order was {', '.join(before)}, and is {', '.join(after)}")
    found += _models(store.location, stored, store.manifest.model, study)
    return found if len(found) <= _MOST else [*found[:_MOST], f"and {len(found) - _MOST} more"]


def model_differences(location: str, stored: Tables, identity: Json, study: Study) -> list[str]:
    """For runs that are kept by their inputs, so that only the model decides them."""
    tables = _values("model", deciding(stored)["model"], deciding(study.tables)["model"])
    return [*tables, *_models(location, stored, identity, study)][:_MOST]


def _models(location: str, stored: Tables, identity: Json, study: Study) -> Iterator[str]:
    if _where(identity) != _where(now := study.experiment.model.identity()):
        yield f"model: was {stored.model.label}, is now {study.tables.model.label}"
    else:
        yield from _model_changes(identity, now)
        yield from data_changes(location, study.experiment.model)


def _where(identity: Json) -> tuple[Any, ...]:
    kinds = sorted(identity.keys() - {"files"})
    return kinds, *(identity.get(key) for key in ("entry", "module", "function"))


def _values(path: str, before: Any, after: Any) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(after, dict):
        for key in before | after:
            yield from _values(f"{path}.{key}".lstrip("."), before.get(key), after.get(key))
    elif isinstance(before, list) and isinstance(after, list) and len(before) > 6:
        yield from _values(f"{path}, length", len(before), len(after))
        changes = (
            i for i, pair in enumerate(zip(before, after, strict=False)) if pair[0] != pair[1]
        )
        for i in islice(changes, 1):
            yield from _values(f"{path}[{i + 1}]", before[i], after[i])
    elif before != after:
        was, now = ("absent" if value is None else json.dumps(value) for value in (before, after))
        yield f"{path}: was {was[:200]}, is now {now[:200]}"


def _model_changes(before: Json, after: Json) -> Iterator[str]:
    if before.get("version") != after.get("version"):
        yield "model: this release of Strewn corrects the built-in model's results"
    if before.get("fingerprint") != after.get("fingerprint"):
        yield "model: the function's code, a value that it uses, or Python's version has changed"
    for kind in ("sources", "digests", "outside"):
        old, new = before.get(kind, {}), after.get(kind, {})
        for file in old | new:
            if file not in old or file not in new:
                yield f"model source {file}: is {'now' if file in new else 'no longer'} used"
            elif old[file] != new[file]:
                lines = _changed_lines(old[file], new[file]) if kind == "sources" else ""
                yield f"model source {file} has changed{lines}"


def _changed_lines(before: str, after: str) -> str:
    diff = difflib.unified_diff(before.splitlines(), after.splitlines(), lineterm="", n=0)
    return "".join(f"\n      {line[:120]}" for line in islice(diff, 2, 8))
