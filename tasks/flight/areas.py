"""The probability of impact in each of a study's areas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from strewn.tasks.arrays import Json
from strewn.tasks.errors import listed
from strewn.tasks.estimators.base import Analysis, CaseRuns, Estimator, Statistic
from strewn.tasks.estimators.probability import NONE_SEEN, Probability, counted
from strewn.tasks.flight.ellipses import POSITION
from strewn.tasks.flight.polygons import InArea, Ring
from strewn.tasks.statistics.plans import Plan, Several
from strewn.tasks.statistics.proportions import Proportion, clopper_pearson

_FAR_DEGREES = 5


@dataclass(frozen=True)
class AreaHits(Statistic):
    by_area: Mapping[str, Probability]

    def to_dict(self) -> Json:
        unseen = {"probability_note": NONE_SEEN}
        each = self.by_area.items()
        return {"areas": {k: x.to_dict() | (unseen if x.value == 0 else {}) for k, x in each}}


class AreaEstimator(Estimator[AreaHits]):
    """A run that never lands is no unknown: it misses."""

    @classmethod
    def requires(cls, asked: Any) -> dict[str, tuple[str, ...]]:
        return {"areas": POSITION} if asked.areas else {}

    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        areas = analysis.asked.areas or {}
        self.probes = {name: InArea.of(polygons) for name, polygons in areas.items()}
        self.unknown = AreaHits(dict.fromkeys(areas, Probability()))
        if areas and not analysis.sampler.design.weighted:
            self.remarks += _swapped(areas, analysis)

    def finish(self, case: CaseRuns) -> AreaHits | Plan[AreaHits]:
        return self._counted(case) if self.probes else self.unknown

    def _counted(self, case: CaseRuns) -> Plan[AreaHits]:
        finished, void = case.replication.finished, case.partial.void
        shares = {
            k: Proportion.of(x, finished, void) for k, x in (yield Several(self.probes)).items()
        }
        return AreaHits({name: Probability(*counted(case, each)) for name, each in shares.items()})

    def finish_weighted(self, case: CaseRuns) -> AreaHits:
        doubt = "The probability of impact in an area needs a sampling design."
        return replace(self.unknown, doubts=(doubt,) * bool(self.probes))

    def blank(self, case: CaseRuns) -> AreaHits:
        if case.design.weighted or case.partial.succeeded or not (void := case.partial.void):
            return self.unknown
        none = Proportion(0, void, clopper_pearson(0, void), from_replicates=False)
        return AreaHits(dict.fromkeys(self.probes, Probability(*counted(case, none))))


def _swapped(areas: Mapping[str, Sequence[Sequence[Ring]]], analysis: Analysis) -> list[str]:
    """A warning of areas that were written as latitude, longitude, and so can never be hit."""
    required = [name for name, output in analysis.outputs.items() if not output.optional]
    axes = [required.index(name) for name in POSITION[::-1]]
    seen = [each.states["moments"] for each in analysis.partials.values() if each.succeeded]
    low = np.min([each.low[axes] for each in seen], axis=0, initial=np.inf)
    high = np.max([each.high[axes] for each in seen], axis=0, initial=-np.inf)
    names = []
    for name, polygons in areas.items():
        points = np.array([point for rings in polygons for point in rings[0]])
        least, most = points.min(axis=0), points.max(axis=0)
        far = (np.maximum(least - high, low - most) > _FAR_DEGREES).all()
        if far and (least[::-1] <= high).all() and (low <= most[::-1]).all():
            names.append(f'"{name}"')
    return [
        f"Area {listed(names, 5)} lies far from every impact, but among them with its coordinates "
        "swapped. GeoJSON has the longitude first."
    ] * bool(names)
