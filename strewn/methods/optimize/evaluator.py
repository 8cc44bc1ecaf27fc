"""Sweeps at design points. Each has a store named for its point, so a rerun finds it again."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from strewn.cluster.errors import SweepError
from strewn.methods.optimize.constraints import moments_of
from strewn.methods.optimize.problem import Problem
from strewn.methods.rare.method import Searching
from strewn.results.case_summary import OutputSummary
from strewn.results.rare import RareCase
from strewn.results.summary import Summary
from strewn.storage.manifest import Manifest
from strewn.study.fields import located
from strewn.study.inputs import moves_whole, with_mean
from strewn.study.study import Study, with_tables
from strewn.sweeps.runner import Runner
from strewn.tasks.arrays import Floats
from strewn.tasks.statistics.estimate import MOMENT_NAMES

_CHECK_REPLICATES = 16


@dataclass
class Evaluator:
    study: Study
    problem: Problem
    runner: Runner
    latest: dict[str, str] = field(default_factory=dict)  # the last store of each kind
    summaries: dict[str, Summary] = field(default_factory=dict)  # by store, in the order of use
    searches: dict[str, tuple[RareCase, float]] = field(default_factory=dict)

    def runs(self, kind: str) -> int:
        searched = sum(each.model_runs for each, _ in self.searches.values()) * (kind != "search")
        return searched + sum(s.done for name, s in self.summaries.items() if name.startswith(kind))

    def outputs(self, point: Floats) -> Mapping[str, OutputSummary]:
        """By the study's own method."""
        return self._sweep("search", point, {})

    def moments(self, point: Floats) -> dict[str, Floats]:
        return {name: moments_of(entry) for name, entry in self.outputs(point).items()}

    def slopes(self, point: Floats, output: str, differencing: bool) -> Floats:
        """Of an output's four moments, shaped (4, variable). Differences fill any gap."""
        gradient, columns = self.outputs(point)[output].gradient, []
        given = {} if differencing else (gradient and gradient.by_input) or {}
        for i, name in enumerate(self.problem.names):
            entry = self.study.tables.inputs[name]
            if (own := given.get(name)) and moves_whole(entry):
                columns.append([getattr(own, moment) or 0.0 for moment in MOMENT_NAMES])
                continue
            moved, low, high = point.copy(), self.problem.low[i], self.problem.high[i]
            moved[i] += math.copysign(1e-5 * (high - low), (low + high) / 2 - point[i])
            change = self.moments(moved)[output] - self.moments(point)[output]
            columns.append((change / (moved[i] - point[i])).tolist())
        return np.array(columns).T

    def sampled(self, point: Floats, runs: int) -> Mapping[str, OutputSummary]:
        """By at most `runs` scrambled Sobol points, the same ones at every design point."""
        tables, replicates = self.study.tables, _CHECK_REPLICATES if runs >= 1024 else 1
        each = 1 << (runs // replicates).bit_length() - 1 if replicates > 1 else runs
        # A seed of its own, so that a search by sampling cannot have fitted itself to the check.
        design = {"method": "sobol", "runs": each, "replicates": replicates}
        changes: dict[str, object] = {"design": design | {"seed": tables.design.seed ^ 1 << 62}}
        if tables.correlation:
            changes["correlation"] = tables.correlation.model_copy(update={"method": "copula"})
        return self._sweep("check", point, changes)

    def searched(self, point: Floats, output: str, runs: int) -> tuple[RareCase, float]:
        """The chance of breaking one limit by `rare`, and the margin's slope where it breaks."""
        design = self.problem.design(point)
        if (name := f"{output}-{Manifest.new_id(design)}") not in self.searches:
            sizes = {"seed": self.study.tables.design.seed ^ 1 << 62}
            table = {"limit": output, "max_runs": runs}
            search = Searching(self._moved(design, design=sizes, rare=table), self.runner)
            self.searches[name] = search.result(min(runs, 10_000)).cases[0], search.slopes[0]
        return self.searches[name]

    def _moved(self, means: Mapping[str, float], /, **changes: object) -> Study:
        tables = self.study.tables
        moved = {key: with_mean(tables.inputs[key], mean) for key, mean in means.items()}
        inputs = tables.model_copy(update={"inputs": tables.inputs | moved}).to_json()["inputs"]
        return with_tables(self.study, inputs=inputs, **changes)

    def _sweep(
        self, kind: str, point: Floats, changes: dict[str, object]
    ) -> Mapping[str, OutputSummary]:
        design = self.problem.design(point)
        name = f"{kind}-{Manifest.new_id(design, changes.get('design'))}"
        if name not in self.summaries:
            analysis = {"quantiles": [], "sensitivity": kind == "search", "indices": False}
            study = self._moved(design, analysis=analysis, **changes)
            sweep = self.runner.open(study, name)
            self.summaries[name] = self.runner.complete(sweep, quiet=kind == "search")
        summary, self.latest[kind] = self.summaries[name], name
        (case,) = summary.cases
        if case.note:
            raise SweepError(
                f"there are no statistics at {described(design)}: {case.note} "
                f"({summary.failures[0].reason}). Narrow the bounds, or mend the model"
            )
        with located(self.study.file):
            self.problem.check_outputs(list(case.outputs))
        self.runner.overwrite_other_steps(name)
        return case.outputs


def described(design: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in design.items())
