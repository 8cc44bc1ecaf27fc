"""The summary's account of correlation: asked for, and achieved."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from strewn.tasks.correlation.nataf import gaussian_for
from strewn.tasks.correlation.reordering import Reordering
from strewn.tasks.designs.base import Sources
from strewn.tasks.designs.weighted import Weighted
from strewn.tasks.distributions.gauss_rule import shape_of
from strewn.tasks.sampler import Sampler
from strewn.tasks.statistics.correlation import achieved
from strewn.tasks.statistics.digest import Digest
from strewn.tasks.statistics.plans import Plan

_NOTABLE_MISS = 0.02


def cases_to_measure(sampler: Sampler, digests: Mapping[int, Digest]) -> list[int]:
    """Cases share their points, so of those with inputs of one shape the fullest speaks for all."""
    if (target := sampler.design.settings.target) is None:
        return []
    fullest: dict[Sources, tuple[int, int]] = {}
    for i, case in enumerate(sampler.cases):
        shapes = tuple(shape_of(case.sources[k]) for k in target.linked)
        standing = digests[i].succeeded if i in digests else 0, -i
        fullest[shapes] = max(fullest.get(shapes, standing), standing)
    return sorted(-i for _, i in fullest.values())


def worst_correlation(
    sampler: Sampler, entries: Mapping[int, dict[str, Any] | None]
) -> tuple[dict[str, Any] | None, list[str]]:
    """The entry of the case that is furthest from the target, and a warning if others meet it."""
    errors = {i: entry["max_error"] or 0.0 for i, entry in entries.items() if entry}
    if not errors:
        return None, []
    worst = max(errors, key=errors.__getitem__)
    name, warnings = sampler.cases[worst].name, []
    missed = errors[worst] > max(_NOTABLE_MISS, 2 * min(errors.values()))
    if missed and isinstance(sampler.design, Reordering):
        warnings.append(
            f"In case {name} the correlation misses its target by {errors[worst]:.2g}. Reordering "
            'finds one order, for the first case; method = "copula" meets each case\'s target.'
        )
    return {**(entries[worst] or {}), "case": name}, warnings


def correlation_entry(sampler: Sampler, case: int, count: int) -> Plan[dict[str, Any] | None]:
    """Measured over the `count` successful runs of one case."""
    design = sampler.design
    if (target := design.settings.target) is None:
        return None
    everything = isinstance(design, Reordering)
    columns = list(range(len(target.names))) if everything else target.linked
    found = np.full((len(columns), len(columns)), np.nan)
    if isinstance(design, Weighted):
        # Its points are placed to have the correlation, so there is no sample's luck to measure.
        if not columns:
            return None
        found = gaussian_for(target, sampler.cases[case].sources).possible[np.ix_(columns, columns)]
    elif count > 1 and len(columns) > 1:
        inputs = {target.names[i]: sampler.cases[case].sources[i] for i in columns}
        found = yield from achieved(inputs, target.kind, count)
    pairs = [
        {
            "inputs": [target.names[i], target.names[j]],
            "requested": float(target.matrix[i, j]),
            "achieved": float(found[row, column]),
        }
        for row, i in enumerate(columns)
        for column, j in enumerate(columns)
        if i < j
    ]
    errors = np.abs(found - target.matrix[np.ix_(columns, columns)])[
        np.triu_indices(len(columns), 1)
    ]
    return {
        "kind": target.kind,
        "method": design.correlation_method,
        "max_error": max(errors[~np.isnan(errors)].tolist(), default=None),
        "pairs": pairs,
        "note": design.caveat,
    }
