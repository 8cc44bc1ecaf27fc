"""The public `compare`: one study under several designs."""

import logging
import math
import os
from collections.abc import Sequence
from typing import Any

from strewn.clusters import ClientOrAddress, ClusterFile, choose_backend
from strewn.runner import Runner, checked_options
from strewn.storage.creation import holds_store
from strewn.storage.files import locate
from strewn.storage.inner import inner_store, save_note
from strewn.study.fields import choice, located
from strewn.study.study import Study
from strewn.tasks.designs.cube import Cube
from strewn.tasks.designs.registry import DESIGNS
from strewn.tasks.errors import StudyError

log = logging.getLogger(__name__)

Json = dict[str, Any]

_FEWEST_EVENTS = 10


def compare(
    study: Study,
    methods: Sequence[str],
    store: str | os.PathLike[str],
    client: ClientOrAddress = None,
    *,
    workers: int | None = None,
    cluster: ClusterFile = None,
    chunk_size: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Json:
    """Run a study under each method, and set the results side by side.

    Each goes to a store of its own inside `store`, such as `compare.lhs`, which resumes as usual.
    """
    location = locate(store)
    with Runner(study, choose_backend(client, workers, cluster), progress) as runner:
        holds_store(location)
        variants, options = {}, checked_options(chunk_size, overwrite)
        for method in method_names(methods):
            with located(method):
                variants[method] = study.with_design(method=method, standard_error={})
        targets = {
            method: runner.target(variant, inner_store(location, "compare", method), options)
            for method, variant in variants.items()
        }
        summaries = {method: runner.sweep(target) for method, target in targets.items()}
    for method, summary in summaries.items():
        for warning in summary["warnings"]:
            log.warning("%s: %s", method, warning)
    report = comparison(summaries)
    for warning in report["warnings"]:
        log.warning("%s", warning)
    save_note(location, "compare", {"study": study._tables.to_json(), **report})
    return report


def method_names(methods: Sequence[str]) -> list[str]:
    words = methods.split(",") if isinstance(methods, str) else methods
    with located("methods"):
        if not (names := [choice(word, DESIGNS, "method") for word in words if word != ""]):
            raise StudyError("name at least one")
    return list(dict.fromkeys(names))


def comparison(summaries: dict[str, Json]) -> Json:
    sampled = [method for method in summaries if issubclass(DESIGNS[method], Cube)]

    def standing(method: str) -> tuple[int, int]:
        # Of samples of one size, the registry lists the more even ones later.
        return summaries[method]["total"], list(DESIGNS).index(method)

    reference = max(sampled, key=standing, default=None)
    cases = []
    for i, case in enumerate(next(iter(summaries.values()))["cases"]):
        entries = {method: summary["cases"][i] for method, summary in summaries.items()}
        outputs = {name: _output(summaries, entries, name, reference) for name in case["outputs"]}
        ellipses = {
            method: _ellipse(entry, entries.get(reference or ""))
            for method, entry in entries.items()
            if entry["ellipses"]
        }
        cases.append({"name": case["name"], "outputs": outputs, "ellipse": ellipses})
    blind = {
        name: None
        for case in cases
        for name, rows in case["outputs"].items()
        if reference and _blind(rows[reference])
    }
    warnings = [
        f"The reference, {reference}, has fewer than {_FEWEST_EVENTS} runs on one side of the "
        f"limits of {name}, so it cannot judge the other methods' probabilities. Give it more runs."
        for name in list(blind)[:10]
    ]
    return {"methods": summaries, "reference": reference, "cases": cases, "warnings": warnings}


def _blind(row: Json) -> bool:
    return row.get("probability") is not None and row["error"]["probability"] is None


def _noise(entry: Json, runs: int) -> Json:
    """How far a sample's own figures may be out, at 95%. None where it cannot tell."""
    noise: Json = dict.fromkeys(("mean", "std", "probability"))
    if interval := entry["interval_of_mean"]:
        noise["mean"] = max(abs(end - entry["mean"]) for end in interval)
        noise["std"] = entry["std"] * math.sqrt(max((entry["kurtosis"] or 1) - 1, 0) / runs)
    share = entry.get("probability")
    if share is not None and min(share, 1 - share) * runs > _FEWEST_EVENTS - 0.5:
        noise["probability"] = max(abs(end - share) for end in entry["interval"])
    return noise


def _judged(row: Json, noise: Json) -> Json:
    """With whether each error is more than the reference's own."""
    errors = row["error"]
    row["resolved"] = {
        key: error is not None and noise.get(key) is not None and abs(error) > noise[key]
        for key, error in errors.items()
    }
    if "probability" in errors and noise.get("probability") is None:
        errors["probability"] = None
    return row


def _against(entry: Json, reference: Json | None, keys: Sequence[str]) -> Json:
    """Each figure, and its difference from the reference's."""
    figures = {key: entry[key] for key in keys if key in entry}
    theirs = reference or {}
    errors = {
        key: None if value is None or theirs.get(key) is None else value - theirs[key]
        for key, value in figures.items()
    }
    return figures | {"error": errors}


def _ellipse(entry: Json, reference: Json | None) -> Json:
    theirs = reference["ellipses"][0] if reference and reference["ellipses"] else None
    row = _against(entry["ellipses"][0], theirs, ("semi_major_m", "semi_minor_m", "azimuth_deg"))
    if theirs:
        row["error"]["azimuth_deg"] = (row["error"]["azimuth_deg"] + 90) % 180 - 90
    if not theirs or not reference:
        return _judged(row, {})
    # For a normal footprint (Anderson 1963).
    share = 2 / math.sqrt(2 * (reference["done"] - reference["failed"]))
    major, minor = theirs["semi_major_m"], theirs["semi_minor_m"]
    turn = (
        share * math.sqrt(2) * major * minor / (major**2 - minor**2) if major > minor else math.pi
    )
    axes = {"semi_major_m": share * major, "semi_minor_m": share * minor}
    return _judged(row, axes | {"azimuth_deg": math.degrees(turn)})


def _output(
    summaries: dict[str, Json], cases: dict[str, Json], name: str, reference: str | None
) -> Json:
    entries = {method: case["outputs"][name] for method, case in cases.items()}
    errors = {
        m: _replicate_error(entry, summaries[m]["replicates"]) for m, entry in entries.items()
    }
    rows, noise = {}, {}
    if reference:
        noise = _noise(entries[reference], cases[reference]["done"] - cases[reference]["failed"])
    for method, entry in entries.items():
        row = rows[method] = _against(
            entry, entries.get(reference or ""), ("mean", "std", "probability")
        )
        if name == "longitude" and row["error"]["mean"]:
            row["error"]["mean"] = math.remainder(row["error"]["mean"], 360)
        _judged(row, noise)
        # Where random sampling was not run, its error follows from the output's spread.
        plain = errors.get("random") or (entry["std"] or 0) / math.sqrt(summaries[method]["runs"])
        error = errors[method]
        row |= {"replicate_error": error, "efficiency": (plain / error) ** 2 if error else None}
    return rows


def _replicate_error(entry: Json, replicates: int) -> Any:
    """The standard error of one replicate's mean, where it is really known."""
    if entry["standard_error_from"] != "replicates":
        return entry["standard_error"] if entry["standard_error_from"] == "independent" else None
    # They differ where replicates agree by chance.
    return max(entry["replicate_std"], entry["standard_error"] * math.sqrt(replicates))
