"""A case's statistics from a sample: counted and measured, with their errors."""

import math
from typing import Any

from strewn.analysis.case_summary import CaseSummary, Json, level_key
from strewn.analysis.precision import error_to_stop_on
from strewn.analysis.sensitivity import sampled_sensitivities
from strewn.tasks.distributions.gauss_rule import unusual_share
from strewn.tasks.statistics.areas import InArea
from strewn.tasks.statistics.ellipse import (
    AtMost,
    Footprint,
    offsets_from,
    probability_within,
    sigma_holding,
)
from strewn.tasks.statistics.mean import Mean, mean_of
from strewn.tasks.statistics.moments import Moments, Spread
from strewn.tasks.statistics.plans import MomentsProbe, Plan, together
from strewn.tasks.statistics.probability import (
    Proportion,
    Within,
    WithinArc,
    clopper_pearson,
    surely_above,
)
from strewn.tasks.statistics.quantiles import BUDGET, Bracket, quantiles, ranked_values
from strewn.tasks.statistics.sample import Column, Quantity
from strewn.tasks.statistics.tails import Tail, tail_of

_HEAVY = (
    "{} has a heavy tail, as far as these runs can tell. Do not trust its mean, std, standard "
    "error or derivatives; its quantiles and probabilities are sound. More runs will settle them, "
    "unless it has no mean or no variance."
)
_AGREED = (
    "{} has replicates that agree more closely than its steps allow, which proves nothing. Its "
    "standard error is that of two runs crossing a step."
)
_UNSEEN = "{} was the same in every run, though it depends on a test. A rare event may be unseen."
_RARE_INPUT = (
    "{{}} depends on {}, which is expected to leave its usual value in under 5 of these runs. Its "
    "errors do not allow for that: make more runs."
)
_UNFINISHED = (
    "Means and probabilities whose errors come from replicates leave out the unfinished ones, "
    "which are noisier."
)


class SampledCase(CaseSummary):
    def statistics(self, columns: tuple[Column, ...], raw: Moments) -> Plan[Json]:
        moments = raw
        if any(column.centre is not None for column in columns):
            moments = yield MomentsProbe(columns)
        spreads: dict[Quantity, Spread] = dict(zip(columns, moments.spreads(), strict=True))
        events: dict[Quantity, Within] = {
            column: self._event(column, spreads[column].mean)
            for column in columns
            if column.name in self.tables.limits
        }
        plans: dict[Any, Plan[Any]] = {"sensitivity": sampled_sensitivities(self, spreads, events)}
        if self.tables.analysis.ellipses:
            plans["ellipses"] = self._ellipses(raw)
        for name, probe in self.area_probes.items():
            plans["area", name] = self._area(probe)
        for column in columns:
            name, spread = column.name, spreads[column]
            whole = Bracket(spread.low, spread.high, spread.count)
            levels = self.tables.analysis.quantiles
            plans["quantiles", name] = quantiles(column, whole, levels, self._budget)
            plans["mean", name] = mean_of(column, spread, self.replication)
            plans["tail", name] = tail_of(column, spread, self._suspect(name))
            if event := events.get(column):
                plans["limit", name] = self._probability(event)
        found = yield from together(plans)
        outputs = {
            column.name: self._output(column, spreads[column], found) | derivatives
            for column, derivatives in zip(columns, found["sensitivity"], strict=True)
        }
        return {
            "outputs": outputs,
            "ellipses": found.get("ellipses", []),
            "areas": {name: found["area", name] for name in self.area_probes},
            "covariance": self.covariance_entry(moments.covariance_rows()),
        }

    @property
    def _budget(self) -> int:
        return BUDGET // (len(self.outputs) * self.cases_at_once)

    @property
    def _formula(self) -> str:
        return "independent" if self.replication.independent else "guide"

    @property
    def _done_in_finished(self) -> int:
        return self.replication.count * self.sampler.design.runs

    def _suspect(self, output: str) -> bool:
        return any(not self.case.sources[i].has_variance for i in self.dependences[output].columns)

    def _event(self, column: Column, mean: float) -> Within:
        low, high = self.bounds(column, self.tables.limits[column.name], mean)
        on_arc = column.name == "longitude" and math.isfinite(high - low)
        return (WithinArc if on_arc else Within)(column, low, high)

    def _output(self, column: Column, spread: Spread, found: dict[Any, Any]) -> Json:
        name, turn = column.name, self.turn(column, spread.mean)
        mean: Mean = found["mean", name]
        self._judge(name, spread, mean, found["tail", name])
        if column.centre is not None:
            self._note_longitudes(spread.low + turn, spread.high + turn)
        return self.blank_output(name) | {
            "mean": mean.value + turn,
            "std": spread.std,
            "skewness": spread.skewness,
            "kurtosis": spread.kurtosis,
            "min": spread.low + turn,
            "max": spread.high + turn,
            "standard_error": mean.standard_error,
            "standard_error_from": "replicates" if mean.from_replicates else self._formula,
            "replicate_std": mean.replicate_std,
            "interval_of_mean": mean.interval and [end + turn for end in mean.interval],
            "quantiles": {level_key(k): x + turn for k, x in found["quantiles", name].items()},
            **found.get(("limit", name), {}),
        }

    def _judge(self, name: str, spread: Spread, mean: Mean, tail: Tail) -> None:
        """Say where the standard error's assumptions fail."""
        if tail == Tail.HEAVY:
            self.doubt(_HEAVY, name)
        if mean.agreed_by_chance:
            self.doubt(_AGREED, name)
        if spread.std == 0 and self.dependences[name].tested:
            self.doubt(_UNSEEN, name)
        if mean.from_replicates and self._done_in_finished < self.digest.done:
            self.warnings.append(_UNFINISHED)
        columns = (i for i in self.dependences[name].columns if self.case.sources[i].discrete)
        share, rarest = min(
            ((unusual_share(self.case.sources[i]), i) for i in columns), default=(1, 0)
        )
        if share < 0.1 and share * spread.count < 5:
            self.doubt(_RARE_INPUT.format(self.sampler.random_names[rarest]), name)
        if name in self.tables.design.standard_error:
            self.errors[name] = error_to_stop_on(spread, mean, tail, self.replication, share)
            fixed = "placement" in self.sampler.design.details
            if fixed and mean.replicate_std is not None and mean.replicate_std < 1e-12 * spread.std:
                self.errors[name] = "with this placement its replicates agree whatever their bias"

    def _note_longitudes(self, west: float, east: float) -> None:
        if east - west > 300:
            self.warnings.append(
                "The longitudes go nearly round the circle, as they do about a pole, so their mean "
                "and quantiles say little. Ellipses are not affected."
            )
        elif west < -180 or east > 180:
            self.warnings.append(
                "The longitudes straddle 180°: their min, max and quantiles run on past it."
            )

    def _probability(self, event: Within) -> Plan[Json]:
        return self.share_entry(Proportion.of((yield event), self.replication.finished))

    def share_entry(self, share: Proportion) -> Json:
        entry = {
            "probability": share.value,
            "interval": list(share.interval),
            "interval_from": "replicates" if share.from_replicates else self._formula,
        }
        done = self._done_in_finished if share.from_replicates else self.digest.done
        if failed := done - share.count:
            entry["probability_with_failed"] = [share.hits / done, (share.hits + failed) / done]
        return entry

    def _ellipses(self, raw: Moments) -> Plan[list[Json]]:
        if (origin := self.footprint_origin(raw)) is None:
            return []
        spread: Moments = yield MomentsProbe(offsets_from(origin))
        footprint = Footprint.of(origin, spread.mean, spread.covariance)
        sizes, count = self.tables.analysis.ellipses, raw.count
        # The slack keeps 0.97 × 100 from being rounded up to 98 runs.
        ranks = [
            math.ceil(size.contain * count * (1 - 1e-13)) - 1 if size.contain else None
            for size in sizes
        ]
        through = {}
        if wanted := sorted({rank for rank in ranks if rank is not None}):
            # No point lies further out than √n standard deviations.
            whole = Bracket(0.0, 2 * math.sqrt(count), count)
            through = yield from ranked_values(footprint, whole, wanted, self._budget)
        sigmas = [
            size.sigma or sigma_holding(size.probability or 0) if rank is None else through[rank]
            for size, rank in zip(sizes, ranks, strict=True)
        ]
        inside = (yield AtMost(footprint, tuple(sigmas))).total.tolist()
        for size, sigma, held in zip(sizes, sigmas, inside, strict=True):
            # Clearly less: by more than chance, and by a tenth of what it claims to miss.
            missed = 1 - probability_within(sigma)
            if not size.contain and surely_above(
                count - held, count, min(1.1 * missed, 0.99), 1e-3
            ):
                self.warnings.append(
                    f"The {sigma:.3g}σ ellipse holds clearly less than the {1 - missed:.2%} "
                    "of a normal footprint. { contain = ... } gives one that holds its share."
                )
        return self.ellipse_entries(footprint, sigmas, [held / count for held in inside])

    def _area(self, probe: InArea) -> Plan[Json]:
        """A run that never lands is no unknown: it misses."""
        return self.share_entry(
            Proportion.of((yield probe), self.replication.finished, self.digest.aloft)
        )

    def blank_area(self) -> Json:
        if self.digest.succeeded or not (aloft := self.digest.aloft):
            return super().blank_area()
        return self.share_entry(
            Proportion(0, aloft, clopper_pearson(0, aloft), from_replicates=False)
        )
