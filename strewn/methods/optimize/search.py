"""SLSQP on the moments of a design method, with each constraint shifted by its known error."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from strewn.cluster.errors import SweepError
from strewn.methods.optimize.constraints import Verdict, fitted, slack, slack_gradient
from strewn.methods.optimize.evaluator import Evaluator, described
from strewn.results.optimum import SearchStep
from strewn.tasks.arrays import Floats

log = logging.getLogger(__name__)

_MOST_ITERATIONS = 40
_SATISFIED = -1e-4  # in standard deviations of the output
_STILL = 1e-5  # of the bounds' width
_SHORT = 0.01
_TRUSTED = 0.25


class _PoorDerivativesError(Exception):
    pass


@dataclass
class Search:
    """Variables run from 0 to 1 between their bounds, and slacks are in standard deviations."""

    evaluator: Evaluator
    path: list[SearchStep] = field(default_factory=list)
    converged: bool = True
    differencing: bool = False  # in place of the method's own derivatives

    def __post_init__(self) -> None:
        self.problem = problem = self.evaluator.problem
        self.width = problem.high - problem.low
        self.aims = [constraint.target for constraint in problem.constraints]
        self.shifts = np.zeros(len(self.aims))  # true slack less estimated slack
        self.scales = np.ones(len(self.aims))
        self.objective_scale = 1.0
        self._tangent: tuple[Floats, Floats, Floats] | None = None  # point, slacks and slopes

    def run(self, start: Floats) -> Floats:
        """The best point that meets the shifted constraints."""
        unit = (start - self.problem.low) / self.width
        self._rescale(unit)
        self._record(unit)
        unit = self._minimise(unit)
        if self._slacks(unit).min(initial=0) < _SATISFIED:
            unit = self._minimise(
                self._feasible_from(unit, (start - self.problem.low) / self.width)
            )
        return self._point(unit)

    def chances(self, point: Floats) -> dict[str, float | None]:
        """That each constraint holds, by the search's own method."""
        outputs = self.evaluator.outputs(point)
        found = {each.output: outputs[each.output].reliability for each in self.problem.constraints}
        return {name: each.value if each else None for name, each in found.items()}

    def note_check(self, chances: Mapping[str, float]) -> None:
        self.path[-1] = replace(self.path[-1], verified=chances)

    def correct(self, point: Floats, verdicts: list[Verdict]) -> bool:
        """Shift the constraints to agree with a sample. False if there is no call to."""

        def wrong(i: int, found: Verdict) -> bool:
            binding = self.estimated_slack(point, i) + self.shifts[i] < 1e-2 * self.scales[i]
            return found.broken or (
                found.precise and (not found.met or (binding and found.wasteful))
            )

        if not any(wrong(*pair) for pair in enumerate(verdicts)):
            return False
        for i, verdict in enumerate(verdicts):
            if verdict.precise or verdict.broken:
                self.aims[i] = verdict.aim
                self.shifts[i] = verdict.true_slack() - self.estimated_slack(point, i)
        return True

    def estimated_slack(self, point: Floats, i: int) -> float:
        constraint = self.problem.constraints[i]
        shape = fitted(self.evaluator.moments(point)[constraint.output])
        return slack(shape, constraint, self.aims[i])

    def objective_at(self, point: Floats) -> float:
        moments = self.evaluator.moments(point) if self.problem.statistics else {}
        if not math.isfinite(value := self.problem.objective(point, moments)):
            raise SweepError(f"the objective is {value} at {described(self.problem.design(point))}")
        return value

    def _point(self, unit: Floats) -> Floats:
        # Rounded, so that a rerun asks for the same stores despite noise in the last digits.
        point = self.problem.low + np.round(unit, 9) * self.width
        return np.asarray(np.clip(point, self.problem.low, self.problem.high))

    def _rescale(self, unit: Floats) -> None:
        moments = self.evaluator.moments(self._point(unit))
        stds = [moments[constraint.output][1] for constraint in self.problem.constraints]
        self.scales = np.array([std or 1.0 for std in stds])
        self.objective_scale = 1.0
        self.objective_scale = float(np.linalg.norm(self._objective_slopes(unit))) or 1.0

    def _objective(self, unit: Floats) -> float:
        return self.objective_at(self._point(unit)) / self.objective_scale

    def _objective_slopes(self, unit: Floats) -> Floats:
        """The formula is differenced, with the moments in it moved along their own derivatives."""
        point = self._point(unit)
        outputs = {output for _, output in self.problem.statistics.values()}
        moments = self.evaluator.moments(point) if outputs else {}
        slopes = {
            output: self.evaluator.slopes(point, output, self.differencing) for output in outputs
        }

        def at(moved: Floats) -> float:
            step = (moved := np.clip(moved, self.problem.low, self.problem.high)) - point
            return self.problem.objective(
                moved, {k: moments[k] + slopes[k] @ step for k in outputs}
            )

        rises = [at(point + step) - at(point - step) for step in np.diag(1e-6 * self.width)]
        lengths = np.minimum(unit + 1e-6, 1) - np.maximum(unit - 1e-6, 0)
        return np.asarray(np.array(rises) / lengths / self.objective_scale)

    def _slacks(self, unit: Floats) -> Floats:
        slacks = [self.estimated_slack(self._point(unit), i) for i in range(len(self.aims))]
        return np.asarray((slacks + self.shifts) / self.scales)

    def _watched_slacks(self, unit: Floats) -> Floats:
        """Over a short step, the slacks must move as their derivatives said."""
        slacks = self._slacks(unit)
        if self._tangent and not self.differencing:
            at, before, slopes = self._tangent
            step = unit - at
            miss = np.abs(slacks - before - slopes @ step)
            allowed = _TRUSTED * np.linalg.norm(slopes, axis=1) * np.linalg.norm(step)
            if _STILL < np.abs(step).max() < _SHORT and (miss > allowed)[before < 1].any():
                raise _PoorDerivativesError
        return slacks

    def _slack_slopes(self, unit: Floats) -> Floats:
        point, rows = self._point(unit), []
        for constraint, aim in zip(self.problem.constraints, self.aims, strict=True):
            shape = fitted(self.evaluator.moments(point)[constraint.output])
            slopes = self.evaluator.slopes(point, constraint.output, self.differencing)
            rows.append(slack_gradient(shape, constraint, aim) @ slopes)
        scaled: Floats = np.reshape(rows, (-1, len(unit))) * self.width / self.scales[:, None]
        self._tangent = unit.copy(), self._slacks(unit), scaled
        return scaled

    def _record(self, unit: Floats) -> None:
        point = self._point(unit)
        design, chances = self.problem.design(point), self.chances(point)
        if not self.path or self.path[-1].design != design:
            objective = self.objective_at(point)
            self.path.append(SearchStep(design, objective, chances))
            log.info(
                "step %d: %s, objective %.6g", len(self.path) - 1, described(design), objective
            )

    def _minimise(self, unit: Floats) -> Floats:
        constraints = [{"type": "ineq", "fun": self._watched_slacks, "jac": self._slack_slopes}]
        bounds, self._tangent = [(0.0, 1.0)] * len(unit), None
        functions = self._objective, self._objective_slopes
        try:
            found, self.converged = _slsqp(
                *functions, unit, bounds, constraints if self.aims else [], self._record
            )
        except _PoorDerivativesError:
            # SLSQP would crawl on them, and spend far more runs than differences do.
            log.info("The method's derivatives are poor here: taking differences instead.")
            assert self._tangent
            self.differencing = True
            return self._minimise(self._tangent[0])
        self._record(found)
        self._rescale(found)
        return found

    def _feasible_from(self, *starts: Floats) -> Floats:
        """Maximise the least slack, which is the last variable."""
        last = np.eye(len(self.width) + 1)[-1]
        constraint = {
            "type": "ineq",
            "fun": lambda v: self._slacks(v[:-1]) - v[-1],
            "jac": lambda v: np.hstack([self._slack_slopes(v[:-1]), -np.ones((len(self.aims), 1))]),
        }
        bounds = [*[(0.0, 1.0)] * len(self.width), (-np.inf, 0.1)]
        best = starts[0]
        for start in starts:
            first = np.append(start, min(self._slacks(start).min(), 0))
            found, _ = _slsqp(lambda v: -v[-1], lambda v: -last, first, bounds, [constraint], id)
            best = max(best, found[:-1], key=lambda unit: self._slacks(unit).min())
            if self._slacks(best).min() >= _SATISFIED:
                return best
        raise self._infeasible(best)

    def _infeasible(self, unit: Floats) -> SweepError:
        point = self._point(unit)
        chances, slacks = self.chances(point), self._slacks(unit)
        unmet = [
            f"{c.output} needs {c.target:g} and has {chances[c.output] or 0:.4g}"
            for c, value in zip(self.problem.constraints, slacks, strict=True)
            if value < _SATISFIED
        ]
        corrected = ", less the error that sampling found in it" if self.shifts.any() else ""
        return SweepError(
            f"infeasible: no design was found within the bounds that meets every limit. At the "
            f"nearest, {described(self.problem.design(point))}, {'; '.join(unmet)}{corrected}"
        )


def _slsqp(
    function: Callable[[Floats], float],
    slopes: Callable[[Floats], Floats],
    start: Floats,
    bounds: list[tuple[float, float]],
    constraints: Sequence[Mapping[str, object]],
    note: Callable[[Floats], Any],
) -> tuple[Floats, bool]:
    """The point, and whether it settled.

    A method's derivatives are not quite those of its own estimates, so near the end SLSQP's line
    search may find no descent. A point that has stopped moving is therefore taken as settled.
    """
    from scipy.optimize import minimize

    visited = [start]

    def watched(point: Floats) -> float:
        if len(visited) > 1 and 0 < np.abs(point - visited[-1]).max() < _STILL / 10:
            raise StopIteration
        return function(point)

    def accepted(point: Floats) -> Floats:
        # SLSQP asks for slopes only at the points that its line search accepts.
        visited.append(point.copy())
        note(point)
        return slopes(point)

    options = {"maxiter": _MOST_ITERATIONS, "ftol": 1e-7}
    try:
        result = minimize(
            watched,
            start,
            jac=accepted,
            method="SLSQP",
            bounds=bounds,
            constraints=constraints,
            options=options,
        )
    except StopIteration:
        return visited[-1], True
    return np.asarray(result.x), bool(result.success)
