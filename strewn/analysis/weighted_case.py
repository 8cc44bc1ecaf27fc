"""A case's statistics from a weighted design: moments, and what follows from a fitted shape."""

import math
from typing import Any, cast

import numpy as np

from strewn.analysis.case_summary import CaseSummary, Json, level_key
from strewn.analysis.sensitivity import missing_note, sensitivity_entry
from strewn.tasks.arrays import Floats
from strewn.tasks.designs.factorial import Factorial
from strewn.tasks.designs.taguchi import Taguchi
from strewn.tasks.designs.weighted import Weighted
from strewn.tasks.distributions.gauss_rule import has_few_values
from strewn.tasks.statistics.ellipse import Footprint, offsets_from, sigma_holding
from strewn.tasks.statistics.estimate import MOMENT_NAMES, Estimate, gradient
from strewn.tasks.statistics.moments import Moments
from strewn.tasks.statistics.pearson import NoDistributionError, Pearson
from strewn.tasks.statistics.plans import Gather, Plan, together
from strewn.tasks.statistics.sample import Column
from strewn.tasks.statistics.weighted import WEIGHT, weighted_estimate

_MOST_COUNTED = 1 << 20
_NEARLY_LINEAR = 0.95  # of the variance
_YES_OR_NO = (
    "{} is only ever 0 or 1, which a few points cannot measure: put [limits] on the quantity "
    "behind it, or use a sampling design."
)
_FLAT = (
    "{} is constant at this design's few points, but may vary between them. Do not trust its "
    "spread or probability: check with a sampling design."
)
_ALIASED = (
    "{} is not shown to be linear, so its shares and spread may be wrong: in this array an "
    'interaction of two inputs is aliased with a third. "famm" and "factorial" tell them apart.'
)
BEYOND_THE_SHAPE = (
    "{} has a limit at or beyond the end of its fitted shape, so the fit cannot see the risk "
    "there. Check the probability with a sampling design."
)
_LUMPY = (
    "{} depends on an input with few values, so it may come in lumps that one smooth shape cannot "
    "follow. Check the probability with a sampling design."
)


def _weighted_values(column: Column) -> Plan[Floats]:
    rows: Floats = (yield Gather((column, Column(WEIGHT)))).rows
    return rows


class WeightedCase(CaseSummary):
    @property
    def design(self) -> Weighted:
        return cast(Weighted, self.sampler.design)

    def obstacle(self) -> str | None:
        """The other weights mean nothing without the missing run's."""
        if (first := self.digest.first_failed) is not None and self.digest.succeeded:
            failed = self.digest.done - self.digest.succeeded
            others = f" and {failed - 1:,} more" if failed > 1 else ""
            return f"run {first}{others} failed, and a weighted design needs every run"
        if 0 < self.digest.succeeded < self.design.runs:
            return "it is not finished, and a weighted design needs every run"
        return super().obstacle()

    def statistics(self, columns: tuple[Column, ...], raw: Moments) -> Plan[Json]:
        plans: dict[str, Plan[Any]] = {
            "estimate": weighted_estimate(self.design, self.case.sources, columns),
            "ellipses": self._ellipses(raw),
        }
        if self.design.runs <= _MOST_COUNTED:
            counted = (column for column in columns if self._enumerated(column.name))
            plans["counted"] = together({c: _weighted_values(c) for c in counted})
        parts = yield from together(plans)
        estimate: Estimate = parts["estimate"]
        for name, spread in zip(self.outputs, raw.spreads(), strict=True):
            if (spread.low, spread.high) == (0, 1) and spread.two_valued and self._continuous(name):
                self.warnings.append(_YES_OR_NO.format(name))
            # The built-in models have no effect that shows only off the axes.
            known = self.tables.model.builtin and name not in self.tables.outputs
            flat = spread.high - spread.low <= 1e-14 * abs(spread.mean)
            if flat and not known and self._continuous(name):
                self.doubt(_FLAT, name)
        if self.area_probes:
            self.warnings.append("The probability of impact in an area needs a sampling design.")
        return {
            "outputs": {
                c.name: self._output(c, estimate, i, parts.get("counted", {}).get(c))
                for i, c in enumerate(columns)
            },
            "covariance": self.covariance_entry(
                [] if estimate.covariance is None else estimate.covariance.tolist()
            ),
            "ellipses": parts["ellipses"],
        }

    def _varies(self, column: int) -> bool:
        """Whether this input has values that the design does not try."""
        source = self.case.sources[column]
        if source.discrete and self.design.keeps_to_atoms(column):
            tried = cast(Factorial, self.design).sizes[column]
            return bool(np.count_nonzero(source.atoms()[1]) > tried)
        return source.resolved

    def _continuous(self, output: str) -> bool:
        return any(map(self._varies, self.dependences[output].columns))

    def _enumerated(self, output: str) -> bool:
        """Whether the runs are all of its outcomes, each weighted by its probability."""
        sources = [self.case.sources[k] for k in self.dependences[output].columns]
        return any(source.discrete for source in sources) and not self._continuous(output)

    def _counted(self, column: Column, values: Floats, weights: Floats, mean: float) -> Json:
        order = np.flatnonzero(weights > 0)[np.argsort(values[weights > 0])]
        values, through = values[order] + self.turn(column, mean), np.cumsum(weights[order])
        places = {
            k: np.searchsorted(through[:-1], k - 1e-12) for k in self.tables.analysis.quantiles
        }
        entry: Json = {"distribution": None}
        entry["quantiles"] = {level_key(k): float(values[at]) for k, at in places.items()}
        if limit := self.tables.limits.get(column.name):
            low, high = self.bounds(column, limit, mean + self.turn(column, mean))
            inside = weights[order][(values >= low) & (values <= high)]
            entry["probability"] = 1.0 if len(inside) == len(order) else float(inside.sum())
        return entry

    def _output(self, column: Column, estimate: Estimate, i: int, counted: Floats | None) -> Json:
        entry = self.blank_output(column.name)
        entry |= dict(zip(MOMENT_NAMES, estimate.moments[:, i].tolist(), strict=True))
        mean, names, chance = entry["mean"], self.sampler.random_names, None
        entry["mean"] += (turn := self.turn(column, mean))
        if counted is not None:
            entry |= self._counted(column, counted[0], counted[1], mean)
        elif shape := self._shape(column.name, estimate, i):
            entry["distribution"] = shape.name
            levels = self.tables.analysis.quantiles
            entry["quantiles"] = {level_key(k): shape.quantile(k) + turn for k in levels}
            if limit := self.tables.limits.get(column.name):
                low, high = self.bounds(column, limit, mean)
                entry["probability"] = shape.within(low, high)
                self._judge_shape(column.name, shape, low, high)
                if estimate.slopes is not None:
                    by_moment = gradient(lambda each: -each.outside(low, high), shape)
                    chance = by_moment @ estimate.slopes[:, :, i]
        else:
            entry["distribution"] = None
        if estimate.slopes is not None and self.tables.analysis.sensitivity:
            entry["sensitivity"] = sensitivity_entry(names, estimate.slopes[:, :, i], chance)
            reason = "it is correlated and not normal, or has too few values."
            entry |= missing_note(entry["sensitivity"], reason)
        if estimate.shares is not None:
            assert estimate.linear is not None
            entry |= self._anova(column.name, estimate.shares[:, i], float(estimate.linear[i]))
        return entry

    def _shape(self, output: str, estimate: Estimate, i: int) -> Pearson | None:
        try:
            return estimate.distribution(i)
        except NoDistributionError as error:
            self.warnings.append(f"{output} has no quantiles or probability: {error}.")
            return None

    def _judge_shape(self, output: str, shape: Pearson, low: float, high: float) -> None:
        sources = (self.case.sources[k] for k in self.dependences[output].columns)
        if shape.std and self._beyond_the_shape(output, shape, low, high):
            self.doubt(BEYOND_THE_SHAPE, output)
        elif shape.std and any(each.discrete and has_few_values(each) for each in sources):
            self.doubt(_LUMPY, output)

    def _beyond_the_shape(self, output: str, shape: Pearson, low: float, high: float) -> bool:
        """Whether a limit's risk is ruled out by the fit, rather than by the model."""
        sources = [self.case.sources[k] for k in self.dependences[output].columns]
        endless = any(math.isinf(end) for source in sources for end in source.support())
        thin = endless and shape.kurtosis < 2.9
        normal, reliability = Pearson(shape.mean, shape.std), self.tables.limits[output].reliability
        for side in ((low, math.inf), (-math.inf, high)):
            if side != (-math.inf, math.inf):
                risk = min(shape.outside(*side), shape.within(*side))
                usual = normal.outside(*side)
                if reliability and usual < (1 - reliability) / 100:
                    continue  # the question is whether the target is met, and that is not close
                # A bounded shape also runs thin well before it ends, which endless inputs do not.
                if not risk or (thin and risk < min(usual, 1 - usual) / 10):
                    return True
        return False

    def _anova(self, output: str, shares: Floats, linear: float) -> Json:
        design, names = cast(Taguchi, self.design), self.sampler.random_names
        anova: Json = dict(zip(names, shares.tolist(), strict=True))
        notes = []
        if correlated := [names[k] for k in design.linked]:
            anova |= dict.fromkeys(correlated)
            notes.append(f"Correlated inputs have no shares of their own: {', '.join(correlated)}.")
        if design.aliased and len(correlated) < len(names):
            notes.append("An interaction of two inputs may be aliased, and credited to a third.")
            # Two levels cannot tell a plane from a twisted surface.
            if linear < _NEARLY_LINEAR or (design.levels == 2 and not math.isnan(linear)):
                self.doubt(_ALIASED, output)
        return {
            "anova": anova if len(correlated) < len(names) else None,
            "anova_residual": float(np.maximum(1 - shares.sum(), 0)),
            "anova_note": " ".join(notes) or None,
        }

    def _ellipses(self, raw: Moments) -> Plan[list[Json]]:
        if (origin := self.footprint_origin(raw)) is None:
            return []
        spread = yield from weighted_estimate(self.design, self.case.sources, offsets_from(origin))
        assert spread.covariance is not None
        footprint = Footprint.of(origin, spread.moments[0], spread.covariance)
        sizes = self.tables.analysis.ellipses
        if any(size.contain for size in sizes):
            self.warnings.append("With no sample to count, `contain` assumes a normal footprint.")
        shares = [size.probability or min(size.contain or 0, 1 - 1e-9) for size in sizes]
        sigmas = [
            size.sigma or sigma_holding(share) for size, share in zip(sizes, shares, strict=True)
        ]
        return self.ellipse_entries(footprint, sigmas, None)
