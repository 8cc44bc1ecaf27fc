"""Sweeps at design points. Each has a store named for its point, so a rerun finds it again."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from strewn.cluster.errors import SweepError
from strewn.optimization.problem import Problem
from strewn.runner import Runner
from strewn.storage.inner import clear_inner, inner_store
from strewn.storage.manifest import Manifest
from strewn.study.fields import located
from strewn.study.inputs import with_mean
from strewn.study.study import Study
from strewn.target import Options
from strewn.tasks.arrays import Floats
from strewn.tasks.statistics.estimate import MOMENT_NAMES

Json = dict[str, Any]

_CHECK_REPLICATES = 16


def moments_of(entry: Json) -> Floats:
    """With a normal's shape where the method gives none."""
    normal = {"mean": math.nan, "std": 0.0, "skewness": 0.0, "kurtosis": 3.0}
    return np.array([normal[name] if entry[name] is None else entry[name] for name in MOMENT_NAMES])


@dataclass
class Evaluator:
    study: Study
    problem: Problem
    runner: Runner
    location: str
    options: Options
    differencing: bool = False  # in place of the method's own derivatives
    latest: dict[str, str] = field(default_factory=dict)  # the last store of each kind
    summaries: dict[str, Json] = field(default_factory=dict)  # by store, in the order of use

    def runs(self, kind: str) -> int:
        return sum(s["done"] for name, s in self.summaries.items() if name.startswith(kind))

    def outputs(self, point: Floats) -> Json:
        """By the study's own method."""
        return self._sweep("search", point, {})

    def moments(self, point: Floats) -> dict[str, Floats]:
        return {name: moments_of(entry) for name, entry in self.outputs(point).items()}

    def slopes(self, point: Floats, output: str) -> Floats:
        """Of an output's four moments, shaped (4, variable). Differences fill any gap."""
        known, columns = self.outputs(point)[output].get("sensitivity") or {}, []
        for i, name in enumerate(self.problem.names):
            entry = self.study._tables.inputs[name]
            # The derivatives hold the std, which a cv does not.
            if known.get(name) and "cv" not in entry and not self.differencing:
                columns.append([known[name][moment] or 0.0 for moment in MOMENT_NAMES])
                continue
            moved, low, high = point.copy(), self.problem.low[i], self.problem.high[i]
            moved[i] += math.copysign(1e-5 * (high - low), (low + high) / 2 - point[i])
            change = self.moments(moved)[output] - self.moments(point)[output]
            columns.append((change / (moved[i] - point[i])).tolist())
        return np.array(columns).T

    def sampled(self, point: Floats, runs: int) -> Json:
        """By at most `runs` scrambled Sobol points, the same ones at every design point."""
        tables, replicates = self.study._tables, _CHECK_REPLICATES if runs >= 1024 else 1
        each = 1 << (runs // replicates).bit_length() - 1 if replicates > 1 else runs
        # A seed of its own, so that a search by sampling cannot have fitted itself to the check.
        design = {"method": "sobol", "runs": each, "replicates": replicates}
        changes: Json = {"design": design | {"seed": tables.design.seed ^ 1 << 62}}
        if tables.correlation:
            changes["correlation"] = tables.to_json()["correlation"] | {"method": "copula"}
        return self._sweep("check", point, changes)

    def _sweep(self, kind: str, point: Floats, changes: Json) -> Json:
        design = self.problem.design(point)
        name = f"{kind}-{Manifest.new_id(design, changes.get('design'))}"
        if name not in self.summaries:
            inputs = self.study._tables.inputs
            inputs = inputs | {key: with_mean(inputs[key], mean) for key, mean in design.items()}
            analysis = {"quantiles": [], "sensitivity": kind == "search"}
            study = self.study._changed(inputs=inputs, analysis=analysis, **changes)
            store = inner_store(self.location, "optimize", name)
            target = self.runner.target(study, store, self.options)
            self.summaries[name] = self.runner.sweep(target, quiet=kind == "search")
        summary, self.latest[kind] = self.summaries[name], name
        (case,) = summary["cases"]
        if case["note"]:
            raise SweepError(
                f"there are no statistics at {described(design)}: {case['note']} "
                f"({summary['failures'][0]['reason']}). Narrow the bounds, or mend the model"
            )
        with located(self.study._file):
            self.problem.check_outputs(list(case["outputs"]))
        if self.options.overwrite:  # only now is the new study known to work
            clear_inner(self.location, "optimize", but=name)
            self.options = replace(self.options, overwrite=False)
        outputs: Json = case["outputs"]
        return outputs


def described(design: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in design.items())
